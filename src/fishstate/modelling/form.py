"""The form of a model's equations, by which a refit knows that it need not trace them again.

Equations get their data from the time step, so the data are inputs of their graph. Whatever else
can shape that graph is an attribute of the model, or the layout of its tables.
"""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from enum import Enum
from typing import Any, TypeVar

import numpy as np

from fishstate.inference.parameters import Parameter
from fishstate.modelling.dynamics import Dynamics, Part
from fishstate.modelling.problem import Problem

T = TypeVar("T")
_traced: OrderedDict[object, Any] = OrderedDict()
_MOST_TRACED = 16
_PLAIN = (str, int, float, type(None), np.generic, Enum, range, frozenset)


class _UnknownError(Exception):
    """An attribute is of a kind whose effect on the equations cannot be told."""


def form_of(problem: Problem[Dynamics]) -> object:
    """Equal for two problems that differ only in their data, their years and their starts.

    None if that cannot be told, as of a user's model, whose equations may read anything.
    """
    model = problem.dynamics
    if model.outside_equations is None:
        return None
    left_out = {"times", "data", "observed", *model.outside_equations}
    attributes = {name: value for name, value in vars(model).items() if name not in left_out}
    observed = {
        key: (series.positive, series.apart, series.by_entry, series.apart and series.seen.any())
        for key, series in model.observed.items()
    }
    tables = {key: table.shape[1] for key, table in problem.tables.items()}
    varying = {key: (t.index.shape[1], t.items[:1]) for key, t in problem.varying.items()}
    try:
        return type(model), _frozen([attributes, observed, tables, varying, problem.places])
    except _UnknownError:
        return None


def traced_once(method: str, problem: Problem[Dynamics], trace: Callable[[], T]) -> T:
    """What `trace` makes of this problem, or made of an earlier one of the same form."""
    if (form := form_of(problem)) is None:
        return trace()
    key = method, form
    result: T = _traced.pop(key, None) or trace()
    _traced[key] = result
    if len(_traced) > _MOST_TRACED:
        _traced.popitem(last=False)
    return result


def forget_forms() -> None:
    _traced.clear()


def _frozen(thing: Any) -> object:
    if isinstance(thing, _PLAIN):
        return thing
    if isinstance(thing, Parameter):  # its value is an input, even if it is fixed
        return Parameter, thing.name, thing.transform
    if isinstance(thing, list | tuple):
        return tuple(map(_frozen, thing))
    if isinstance(thing, Mapping):
        return tuple((key, _frozen(value)) for key, value in thing.items())
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return thing.shape, thing.dtype, thing.tobytes()
    if isinstance(thing, slice):
        return slice, thing.start, thing.stop, thing.step
    if isinstance(thing, Part) or is_dataclass(thing):
        return type(thing), _frozen(vars(thing))
    raise _UnknownError
