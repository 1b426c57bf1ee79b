"""What a model states: its parameters, states, data, process and observations.

The equations are plain Python. They run once on symbols to make a likelihood, and on arrays to
simulate, forecast and report. Either way a value has a row for each entry, such as each age, so
indexing and arithmetic mean the same in both; `stack` and `total` join and sum rows.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Value, exp, log

Key: TypeAlias = Hashable
Statements: TypeAlias = Mapping[Key, Value] | Iterable[tuple[Key, Value]]
"""By name, a distribution or an exact value. A generator may use what it has already stated."""


@dataclass(frozen=True)
class State:
    """A hidden quantity with `size` entries at each time.

    Attributes:
        positive: It is estimated through its logarithm.
        amount: It is estimated on its natural scale, but a draw below zero becomes zero.
        skewed: It is estimated on its natural scale, but a forecast starts from lognormal draws.
    """

    size: int = 1
    positive: bool = False
    amount: bool = False
    skewed: bool = False


@dataclass(frozen=True, eq=False)
class Observed:
    """A series of observations.

    Attributes:
        values: A row per time, and a column per entry. NaN is missing.
        source: The number and name of what made them, for the tables.
        labels: Of the columns, such as their ages; None for a single column that has none.
        positive: Whether they are fitted through their logarithms, so that 0 is missing too.
        amount: Whether a draw below zero becomes zero.
        apart: Whether to work out its density only at the times that have any of it, which pays
            if that is costly.
        by_entry: As `apart`, but entry by entry, where they are independent and all of one form.
        has_residuals: False to leave it out of the one-step residuals.
    """

    values: Array
    source: tuple[int, str]
    labels: Sequence[int] | None = None
    positive: bool = False
    amount: bool = False
    apart: bool = False
    by_entry: bool = False
    has_residuals: bool = True

    @property
    def seen(self) -> Value:
        return self.values > 0 if self.positive else np.isfinite(self.values)


@dataclass(frozen=True)
class Vector:
    """Parameters and constants as one value with a row for each. A name used twice is shared."""

    entries: Sequence[Parameter | float]


@dataclass(frozen=True, eq=False)
class Varying:
    """Data whose entries are parameters: `index` gives, by time, the place of each in `items`.

    An index of −1 stands for the value that is 0 on the working scale.
    """

    items: Sequence[Parameter]
    index: NDArray[np.intp]


class Part:
    """An object whose attributes may be parameters, vectors of them, or further parts.

    While the equations run, each such attribute holds its value instead.
    """


def positive(start: float) -> Value:
    """A parameter above zero, named after the attribute that holds it."""
    return Parameter("", start)


class Dynamics(Part):
    """A model. Its attributes are its parameters and states; its methods are its equations.

    Any method that takes just a time step is a quantity of that step: ``now.ssb`` calls
    ``ssb(now)``, once.

    Attributes:
        times: The label of each time step.
        data: What is known, by name, with a row per time step.
        observed: The series that `observe` gives distributions for.
        is_drawn: True in a simulation or a forecast, which need none of a method's approximations.
        sd_of_exact: For a method that needs noise in every state, the sd that it gives to the logs
            of states that follow exactly.
        reach: How many steps back its observations and reported quantities look.
        fields: Any Gaussian fields among its states, whose determinants the objective needs.
        outside_equations: The attributes that no equation reads, such as starting values. A model
            that lists them is traced only once for all its refits.
    """

    outside_equations: ClassVar[tuple[str, ...] | None] = None
    is_drawn = False
    sd_of_exact = 0.0
    reach = 0
    fields: Sequence[Any] = ()
    times: NDArray[np.int64]
    data: dict[Key, Value]
    observed: dict[Key, Observed]

    def first(self, now: "Step") -> Statements:
        """The states at the first time. One that is left out has a flat prior."""
        return {}

    def step(self, last: "Step", now: "Step") -> Statements:
        """How the states follow from those before."""
        raise NotImplementedError

    def observe(self, now: "Step") -> Statements:
        """The distribution of each series in `observed`."""
        raise NotImplementedError

    def equation_of(self, name: str) -> Callable[["Step"], Value]:
        """The method that gives this quantity of a time step."""
        method: Callable[[Step], Value] = getattr(self, name)
        return method

    def penalty(self, now: "Step") -> Value:
        """A cost that steers the search away from impossible states, and is 0 elsewhere."""
        return 0.0

    def prior(self) -> Value:
        """The negative log density of any prior that is not on one parameter's working scale."""
        return 0.0


class Step:
    """One time step. Its states, data and derived quantities are attributes, or items by key.

    Setting a quantity overrides its equation, which is how a forecast chooses the fishing.

    Attributes:
        read: Every key that has been asked for.
    """

    def __init__(
        self,
        model: Dynamics,
        data: Callable[[Key], Value | None],
        earlier: Callable[[int], "Step"] | None = None,
    ) -> None:
        self._model, self._data, self._earlier = model, data, earlier
        self._given: dict[Key, Value] = {}
        self._derived: dict[Key, Value] = {}
        self.read: set[Key] = set()

    def earlier(self, steps: int) -> "Step":
        """The time step so many before this one, or the first if there is none."""
        if not steps:
            return self
        if self._earlier is None:
            raise ValueError("only the last time step can be used here: keep older ones in a state")
        return self._earlier(steps)

    def give(self, values: Mapping[Any, Value]) -> "Step":
        """Set states or other quantities, on their natural scale."""
        for key, value in values.items():
            self._given[key] = value
            self._given.pop(("log", key), None)
        self._derived.clear()
        return self

    def give_log(self, key: Key, logs: Value) -> None:
        self.give({key: exp(logs)})
        self._given["log", key] = logs

    def on_scale(self, key: Key, *, logs: bool) -> Value:
        """A quantity, or its logarithm."""
        if logs and ("log", key) in self._given:
            return self._given["log", key]
        return log(self[key]) if logs else self[key]

    def copy(self, earlier: Callable[[int], "Step"] | None = None) -> "Step":
        """The same step, with other steps before it."""
        other = Step(self._model, self._data, earlier)
        other._given, other._derived = dict(self._given), dict(self._derived)
        return other

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, key: Key) -> Value:
        self.read.add(key)
        if key in self._given:
            return self._given[key]
        if key not in self._derived:
            value = self._data(key)
            self._derived[key] = self._model.equation_of(str(key))(self) if value is None else value
        return self._derived[key]


def pairs(statements: Statements) -> Iterable[tuple[Key, Value]]:
    return statements.items() if isinstance(statements, Mapping) else statements
