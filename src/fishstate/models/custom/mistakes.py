"""A trial of a user's model, which puts what goes wrong in the user's own terms."""

import re
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.frame import Frame
from fishstate.errors import InputError, listing, spans, unknown
from fishstate.inference.symbolic import is_symbolic, rows, tracing
from fishstate.modelling import writing
from fishstate.modelling.banded import banded_laplace
from fishstate.modelling.counts import Poisson
from fishstate.modelling.distributions import Distribution, Normal
from fishstate.modelling.dynamics import Dynamics, State, pairs
from fishstate.modelling.problem import Problem, by_time, joint_costs
from fishstate.modelling.tracing import Trace
from fishstate.models.custom.joining import own_classes
from fishstate.models.custom.roles import symbolic_step
from fishstate.models.custom.statement import RESERVED, declarations, stated

_OURS = "exp, log, sqrt, minimum, maximum, total and where from fishstate.modelling"
_LIBRARIES = (str(Path(writing.__file__).parents[1]), "site-packages", "<")


@contextmanager
def in_users_terms(model: object, known: list[str]) -> Iterator[None]:
    """Turn whatever a user's equations raise into an `InputError` that shows the line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not any(part in f.filename for part in _LIBRARIES[:2])]
        own = [f for f in own if not f.filename.endswith("contextlib.py")]
        place = (
            f"{type(model).__name__}.{own[-1].name}, line {own[-1].lineno}"
            if own
            else type(model).__name__
        )
        line = f" ({own[-1].line})" if own and own[-1].line else ""
        raise InputError(
            f"{place}{line}: {_explained(error, model, known, own[-1].line if own else '')}"
        ) from error


def _explained(error: Exception, model: Any, known: list[str], line: str | None) -> str:
    text, declared = str(error), declarations(model)
    parameters = [name for name, item in declared.items() if isinstance(item, writing.Declared)]
    known = [name for name in known if name not in parameters]
    for owner, name in re.findall(r"\b(self|now|last)\.(\w+)\b(?!\()", line or ""):
        if owner == "self" and name in known:
            return f"{name} has a value in each year, so write now.{name} or last.{name}."
        if owner != "self" and name in parameters:
            return f"{name} is a parameter, so write self.{name}."
    if isinstance(error, AttributeError) and isinstance(error.obj, Dynamics):
        return str(unknown("state, column or method", error.name, known))
    if "truth value" in text and not any(word in (line or "") for word in ("np.", "numpy.")):
        return (
            "the equations run once for all years, on symbols, so if, and, or, min and max cannot "
            "test a state, a parameter or the data. Use where(condition, a, b), minimum or maximum."
        )
    if any(word in text for word in ("SX", "truth value", "casadi", "ufunc", "symbolic")):
        return (
            "this function cannot take the symbols that stand for states and parameters. Use "
            f"{_OURS}."
        )
    return f"{type(error).__name__}: {text}"


@tracing()
def observed_columns(data: Frame) -> dict[str, bool]:
    """Run the equations on symbols. For each column observed: whether it is fitted through logs."""
    model, columns = data.equations, [str(name) for name in data.table.columns]
    with in_users_terms(model, [*(stated_names := declarations(model) if model else {}), *columns]):
        for name in (
            name
            for name in RESERVED
            if name in stated_names or any(name in vars(c) for c in own_classes(type(model)))
        ):
            raise InputError(f"the name {name} has a use of its own in every model. Rename yours.")
        if model and not any(isinstance(item, writing.State) for item in stated_names.values()):
            raise InputError(
                f"{type(model).__name__} has no state. Add one, as in level = State()."
            )
        problem = Problem(stated(data, {}))
        for method in ("step", "observe"):
            if getattr(type(model), method) is getattr(Dynamics, method):
                raise InputError(f"{type(model).__name__} has no method {method}. Add it.")
        trace = Trace(problem)

        at = partial(symbolic_step, trace)
        sizes = {name: state.size for name, state in problem.states.items()}
        first = _laws("first", trace.model.first(at(0)), sizes)
        later = _laws("step", trace.model.step(at(1), at(0)), sizes)
        for name, law in (*first.items(), *later.items()):
            if not isinstance(law, Normal) or law.on_logs != problem.states[name].positive:
                raise InputError(
                    f"the state {name} cannot be {type(law).__name__}. Use Normal for a State(), "
                    "and LogNormal for a State(positive=True)."
                )
        for name in sizes.keys() - later.keys():
            raise InputError(
                f"step gives the state {name} no distribution. Return one for it, as in "
                f'{{"{name}": Normal(last.{name}, self.sd)}}.'
            )
        laws = _laws("observe", trace.model.observe(at(0)), dict.fromkeys(columns, 1))
        if not laws:
            raise InputError(
                "observe returns nothing. Give a distribution for a column of the data."
            )
        for name in (name for name, law in laws.items() if isinstance(law, Poisson)):
            counts = data.table.column(name)
            if (wrong := data.years[(counts < 0) | (counts % 1 > 0)]).size:
                raise InputError(
                    f"the counts in {name} must be whole numbers from 0 up, and are not in "
                    f"{spans(wrong)}. Correct them, or use another distribution."
                )
        for name in problem.dynamics.report:
            at(0)[name]
        return {name: law.on_logs for name, law in laws.items()}


def _laws(method: str, statements: object, sizes: Mapping[str, int]) -> dict[str, Distribution]:
    if not isinstance(statements, Mapping | Iterator):
        raise InputError(f"{method} must return a dictionary of distributions, by name.")
    laws = {}
    for name, law in pairs(statements):
        if name not in sizes:
            raise InputError(
                f"{method}: {unknown('column' if method == 'observe' else 'state', name, sizes)}"
            )
        if not isinstance(law, Distribution):
            raise InputError(
                f"{method} gives {name} a value, but it needs a distribution, such as "
                f"Normal(value, sd). What follows exactly from the states can be a method of the "
                f"model instead."
            )
        for part in (getattr(law, key, 0) for key in ("mean", "sd")):
            if isinstance(part, State) or (callable(part) and not is_symbolic(part)):
                raise InputError(
                    f"{method} gives {name} a state or method of self. For its value in a year, "
                    f"write now.NAME or last.NAME."
                )
        if rows(getattr(law, "mean", 0)) not in (1, sizes[str(name)]):
            raise InputError(f"{method}: the mean of {name} must have {sizes[str(name)]} entries.")
        laws[str(name)] = law
    return laws


def require_finite(problem: Problem[Dynamics], x: np.ndarray, states: np.ndarray) -> None:
    """At the start, the density must be finite, and the same on symbols as on numbers."""
    numeric, times = problem.numeric(x), problem.dynamics.times
    with np.errstate(all="ignore"), in_users_terms(problem.dynamics, []):
        try:
            costs = joint_costs(numeric.model, numeric.steps(states))
        except TypeError as error:  # on symbols, the math module gives NaN without a word
            raise ValueError(
                f"the math module cannot take states or parameters. Use {_OURS}."
            ).with_traceback(error.__traceback__) from None
    for key, cost in costs.items():
        if (wrong := times[~np.isfinite(by_time(cost, len(times))[0]).all(axis=1)]).size:
            term = f"the state {key[1]}" if isinstance(key, tuple) and key[1:] else str(key)
            frame = pd.DataFrame(problem.dynamics.data, times)
            blank = frame.columns[frame.loc[wrong[0] - 1 : wrong[0]].isna().any()]
            names = [str(name).removeprefix("reported_") for name in blank]
            gaps = f"{listing(names)} is blank then or the year before: if it is used, fill it in. "
            raise InputError(
                f"the density of {term} is not finite at the starting values, in {spans(wrong)}. "
                f"{gaps * bool(names)}Look for a mean or sd that is not above 0 where it must be, "
                "or a poor start for a state."
            )
    whole = sum(by_time(cost, len(times)).sum() for cost in costs.values())
    if not np.isclose(banded_laplace(problem, states).joint_cost(x), whole, rtol=1e-8):
        raise InputError(
            "the equations give one answer on numbers and another on symbols. Use only "
            f"arithmetic, and {_OURS}."
        )
