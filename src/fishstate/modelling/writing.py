"""What a user declares in a model: its parameters, states and effects."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeAlias

import pandas as pd

from fishstate.inference.parameters import LOG, Linear, Logit, Transform
from fishstate.settings import EMPTY

Start: TypeAlias = float | Sequence[float] | Callable[[pd.DataFrame], Any]
"""A number, one for each entry, or a function that gives either from the data."""
By: TypeAlias = str | tuple[str, ...]
"""The name of an axis or of several: a column of the data, a table's, or one of ``axes``."""


class Model:
    """A model of your own. Its attributes are what is estimated, and its methods its equations.

    ``observe(self, now)`` returns a dictionary of distributions, by column of the data. So do
    ``step(self, last, now)`` and ``first(self, now)`` for any states, and ``effects(self, row)``
    for any effects. A row has each state and column as an attribute, and each other method that
    takes just a row.

    Args:
        settings: Those that every model has, such as ``fixed`` and ``priors``, and ``method``.

    Attributes:
        report: Names of methods to report with their standard errors.
        axes: By name, the labels of any axis that the data do not give.
    """

    report: ClassVar[tuple[str, ...]] = ()
    axes: ClassVar[Mapping[str, Sequence[Any]]] = EMPTY
    _settings: Mapping[str, Any] = EMPTY

    def __init__(self, **settings: Any) -> None:
        self._settings = settings

    def first(self, now: Any) -> Mapping[str, Any]:
        """The states in the first year. One that is left out has a flat prior."""
        return {}


class Declaration:
    """Anything that is estimated."""

    by: By

    @property
    def axis_names(self) -> tuple[str, ...]:
        return (self.by,) if isinstance(self.by, str) else tuple(self.by)


@dataclass(frozen=True)
class Hidden(Declaration):
    """A quantity that is integrated out of the likelihood: a state or an effect."""

    size: int = 1
    positive: bool = False
    start: Start | None = None
    _: KW_ONLY
    by: By = ()


class State(Hidden):
    """A hidden quantity with a value in each year, or one for each label of the axes `by`.

    Attributes:
        size: How many entries it has, along an axis with no labels.
        positive: It is estimated through its logarithm.
        start: A guess at it, for all years or by year. Default: 1 if it is positive, and else 0.
    """

    misuse = "a state has a value in each year, so write now.NAME or last.NAME, and not self.NAME."


@dataclass(frozen=True, init=False)
class Effect(Hidden):
    """A random effect: a hidden quantity for each level of the columns `by`, constant in time.

    The other arguments are as for a `State`.
    """

    def __init__(
        self, by: By = (), *, size: int = 1, positive: bool = False, start: Start | None = None
    ) -> None:
        super().__init__(size, positive, start, by=by)


@dataclass(frozen=True)
class Declared(Declaration):
    """A parameter, or one for each label of the axes `by`."""

    start: Start
    _: KW_ONLY
    by: By = ()

    def scale(self, start: float) -> Transform:
        raise NotImplementedError


class Positive(Declared):
    """A parameter above zero, with its starting value or a function that gives it from the data."""

    def scale(self, start: float) -> Transform:
        return LOG


class Real(Declared):
    """A parameter of either sign, with its starting value."""

    def scale(self, start: float) -> Transform:
        return Linear(max(abs(start), 1.0))


@dataclass(frozen=True)
class Between(Declared):
    """A parameter that lies between `lower` and `upper`."""

    lower: float = 0.0
    upper: float = 1.0

    def scale(self, start: float) -> Transform:
        return Logit(self.lower, self.upper)


@dataclass(frozen=True)
class Correlation(Declaration):
    """A matrix of correlations among the labels of the axis `by`, each free. It starts at none."""

    by: str
