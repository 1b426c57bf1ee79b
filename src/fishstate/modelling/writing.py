"""What a user writes a model with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any, ClassVar, TypeAlias

import casadi as ca
import numpy as np
import pandas as pd

from fishstate.errors import InputError
from fishstate.inference import symbolic
from fishstate.inference.parameters import LOG, Linear, Logit, Parameter, Transform
from fishstate.inference.symbolic import (
    Value,
    exp,
    is_symbolic,
    log,
    maximum,
    minimum,
    sqrt,
    total,
)
from fishstate.modelling import counts, distributions
from fishstate.modelling.dynamics import Dynamics
from fishstate.settings import EMPTY

__all__ = ["exp", "log", "maximum", "minimum", "sqrt", "total"]

Start: TypeAlias = float | Callable[[pd.DataFrame], Any]
"""A number, or a function that gives it from the data."""


class Model(Dynamics):
    """A model of your own. Its attributes are parameters and states, and its methods its equations.

    Give it ``step(self, last, now)`` and ``observe(self, now)``, and if you like ``first(self,
    now)``. Each returns a dictionary of distributions: by state, or by column of the data. A time
    step has each state and column as an attribute, and each other method that takes just ``now``.

    Args:
        settings: Those that every model has, such as ``fixed`` and ``priors``, and ``method``.

    Attributes:
        report: Names of methods to report by year, beside the states.
    """

    report: ClassVar[tuple[str, ...]] = ()
    _settings: Mapping[str, Any] = EMPTY

    def __init__(self, **settings: Any) -> None:
        self._settings = settings


@dataclass(frozen=True)
class State:
    """A hidden quantity with `size` entries at each time.

    Attributes:
        positive: It is estimated through its logarithm.
        start: A guess at it, for all times or by time. Default: 1 if it is positive, and else 0.
    """

    size: int = 1
    positive: bool = False
    start: Start | None = None


@dataclass(frozen=True)
class Declared:
    start: Start

    def _scale(self, start: float) -> Transform:
        raise NotImplementedError

    def parameter(self, name: str, data: pd.DataFrame) -> Parameter:
        start = self.start(data) if callable(self.start) else self.start
        if not isinstance(start, Number):
            raise InputError(
                f"the start of {name} must be one number. Give each its own parameter."
            )
        start = float(start)  # type: ignore[arg-type]
        item = Parameter(
            name, start, self._scale(start), edge="lower" if isinstance(self, Positive) else None
        )
        if not np.isfinite(item.transform.working(start)):
            low, high = item.natural_range()
            raise InputError(
                f"{name} starts at {start:g}, but must lie strictly between {low:g} and {high:g}."
            )
        return item


class Positive(Declared):
    """A parameter above zero, with its starting value or a function that gives it from the data."""

    def _scale(self, start: float) -> Transform:
        return LOG


class Real(Declared):
    """A parameter of either sign. Its start should be of the right size, if it is far from 1."""

    def _scale(self, start: float) -> Transform:
        return Linear(max(abs(start), 1.0))


@dataclass(frozen=True)
class Between(Declared):
    """A parameter that lies between `lower` and `upper`."""

    lower: float = 0.0
    upper: float = 1.0

    def _scale(self, start: float) -> Transform:
        return Logit(self.lower, self.upper)


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    """In place of ``if``, which cannot be used on a state or a parameter."""
    choose = ca.if_else if is_symbolic(condition, if_true, if_false) else np.where
    return choose(condition, if_true, if_false)


def stack(*values: Value) -> Value:
    """Several values, or a list of them, as one with an entry for each."""
    is_list = len(values) == 1 and isinstance(values[0], list | tuple)
    return symbolic.stack(*(values[0] if is_list else values))


def Normal(mean: Value, sd: Value) -> Any:
    """For an observation, or for a ``State()``."""
    return distributions.Normal(mean, sd)


def LogNormal(median: Value, sd: Value) -> Any:
    """For an observation, or for a positive state. `sd` is that of the logarithm."""
    return distributions.LogNormal(median, sd)


def Poisson(mean: Value) -> Any:
    """For a count."""
    return counts.Poisson(mean)


def NegativeBinomial(mean: Value, k: Value) -> Any:
    """For a count whose variance is mean + mean² / `k`."""
    return counts.NegativeBinomial(mean, k / (k + mean))
