"""Parameters, and the transforms between their natural and working scales."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from fishstate.inference.symbolic import Array, Value, column, exp

RANGE = 20.0
"""How far a log or logit may move from its start, where no bound is given."""
FLAT = 0.01
"""The curvature that goes with a standard error of 10 on the working scale."""


class Transform(Protocol):
    """A rising map from an unbounded working scale, on which 1 is a large step."""

    def natural(self, working: Value) -> Value: ...

    def working(self, natural: float) -> float:
        """Infinite at the ends of the natural range, and NaN outside it."""
        ...

    def slope(self, working: float) -> float:
        """The derivative of `natural`."""
        ...


@dataclass(frozen=True)
class Log:
    """For a positive parameter."""

    def natural(self, working: Value) -> Value:
        return exp(working)

    def working(self, natural: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.log(natural))

    def slope(self, working: float) -> float:
        return float(np.exp(working))


@dataclass(frozen=True)
class Logit:
    """For a parameter between two limits."""

    low: float = 0.0
    high: float = 1.0

    def natural(self, working: Value) -> Value:
        return self.low + (self.high - self.low) / (1 + exp(-working))

    def working(self, natural: float) -> float:
        with np.errstate(all="ignore"):
            return float(np.log(natural - self.low) - np.log(self.high - natural))

    def slope(self, working: float) -> float:
        return float((self.high - self.low) / (2 + 2 * np.cosh(working)))


@dataclass(frozen=True)
class Linear:
    """For a parameter of either sign, whose plausible changes are about `scale`."""

    scale: float = 1.0

    def natural(self, working: Value) -> Value:
        return working * self.scale

    def working(self, natural: float) -> float:
        return natural / self.scale

    def slope(self, working: float) -> float:
        return self.scale


LOG = Log()


@dataclass(frozen=True)
class Parameter:
    """One number to estimate. Sharing is using the same parameter in several places.

    Attributes:
        start: A sensible value on the natural scale, or the value itself if `fixed`.
        lower, upper: Bounds on the natural scale.
        prior: Median on the natural scale, and standard deviation on the working scale.
        edge: The end of its range at which the model still makes sense, as zero does for many
            variances. Reaching it is a warning; reaching any other end is a failure.
        collapses: Whether the method itself lets the objective fall without limit at that edge.
            Otherwise that means the data are fitted exactly, which is a failure.
        may_vanish: Whether it is a variance without which the model is a simpler, sound one. At
            zero it is then only a note.
        remedy: What to try when the data do not determine it.
        at_lower, at_upper: What it means if it runs to that end, and what to try then instead.
        information: A guess at the objective's curvature on the working scale.
        shifts_mean: Whether it moves a mean, and not a variance. That only speeds the search.
        flat: The curvature under which it is undetermined. The least of a model's serves for all.
    """

    name: str
    start: float
    transform: Transform = LOG
    fixed: bool = False
    lower: float | None = None
    upper: float | None = None
    prior: tuple[float, float] | None = None
    edge: Literal["lower", "upper", "both"] | None = None
    remedy: str = "Hold it at a plausible value with the setting fixed, or give it a prior."
    information: float = 10.0
    collapses: bool = False
    at_lower: str = ""
    at_upper: str = ""
    shifts_mean: bool = False
    flat: float = FLAT
    may_vanish: bool = False

    def natural_range(self) -> Array:
        """The ends of the range that the transform allows."""
        return np.asarray(self.transform.natural(np.array([-np.inf, np.inf])))

    def bounds(self) -> tuple[float, float]:
        """Bounds on the working scale."""
        start = self.transform.working(self.start)
        reach = np.inf if isinstance(self.transform, Linear) else RANGE
        given = [
            np.nan if x is None else self.transform.working(x) for x in (self.lower, self.upper)
        ]
        low = given[0] if np.isfinite(given[0]) else np.fmin(start, given[1]) - reach
        high = given[1] if np.isfinite(given[1]) else np.fmax(start, given[0]) + reach
        return float(low), float(high)


class Parameters:
    """An ordered set of parameters, as vectors on the working scale."""

    def __init__(self, items: Sequence[Parameter]) -> None:
        self.items = tuple(items)
        self.names = [item.name for item in items]
        self.stems = [name.partition("[")[0] for name in self.names]
        self.free = np.array([not item.fixed for item in items], dtype=bool)
        self.start = np.array([item.transform.working(item.start) for item in items])
        self.information: Array = np.array([item.information for item in items], dtype=float)
        with np.errstate(invalid="ignore"):
            self.lower, self.upper = np.array([item.bounds() for item in items]).reshape(-1, 2).T
        self._by_transform: dict[Transform, list[int]] = {}
        for k, item in enumerate(items):
            self._by_transform.setdefault(item.transform, []).append(k)
        # A fixed parameter keeps its prior, so that a profile is of the same objective as its fit.
        priors = [(k, p.transform, p.prior) for k, p in enumerate(items) if p.prior]
        self._with_prior = [k for k, _, _ in priors]
        self._prior_mean = np.array([scale.working(prior[0]) for _, scale, prior in priors])
        self._prior_sd = np.array([prior[1] for _, _, prior in priors])

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def natural(self, working: Array) -> Array:
        """Values on the natural scale; the last axis of `working` runs over parameters."""
        values = np.empty(np.shape(working))
        for transform, places in self._by_transform.items():
            values[..., places] = transform.natural(working[..., places])
        return values

    def slopes(self, working: Array) -> Array:
        """The derivative of each natural value in its working value."""
        return np.array([p.transform.slope(w) for p, w in zip(self.items, working, strict=True)])

    def allowed(self, working: Array) -> Array:
        """The nearest values within the bounds, with each fixed parameter at its fixed value."""
        return np.where(self.free, np.clip(working, self.lower, self.upper), self.start)

    def natural_symbols(self, working: Value) -> Value:
        """As `natural`, for a column of symbols."""
        return column([item.transform.natural(working[k]) for k, item in enumerate(self.items)])

    def prior_curvature(self) -> Array:
        """The Hessian of `prior`: 1 / sd² on the diagonal, for each parameter that has one."""
        return np.diag([item.prior[1] ** -2 if item.prior else 0.0 for item in self.items])

    def prior(self, working: Array) -> tuple[float, Array]:
        """The negative log density of the priors, and its gradient."""
        gradient = np.zeros(len(self))
        if not self._with_prior:
            return 0.0, gradient
        z = (working[self._with_prior] - self._prior_mean) / self._prior_sd
        gradient[self._with_prior] = z / self._prior_sd
        return float(np.sum(0.5 * z**2 + np.log(self._prior_sd * np.sqrt(2 * np.pi)))), gradient
