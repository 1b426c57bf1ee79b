"""What a fit knows of the parameters and states, and the uncertainty of whatever follows.

About an optimum this is the delta method, by differences. The points are the estimate and a small
step along each column of a square root of the joint covariance, so a quantity's variance is the
sum of its squared slopes along them. For a posterior, the points are its draws.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fishstate.inference.estimation import normal_draws, square_root
from fishstate.inference.kalman import States
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Dynamics, Key, Step
from fishstate.modelling.problem import Problem
from fishstate.results.tables import interval

STEP = 1e-6
"""The share of a standard deviation over which the delta method takes its differences."""

Quantities: TypeAlias = Callable[[Dynamics, Step], Mapping[Key, Value]]


class Summary(NamedTuple):
    """A quantity by time and entry, with 95% limits."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


class Belief:
    def points(self, index: Any = None) -> tuple[Array, Array]:
        """Parameters by point, and states by point, row of `index`, column of it, and entry.

        Together they show the joint uncertainty of the times in each row of `index`. By default
        each time has a row to itself.
        """
        raise NotImplementedError

    def centre(self) -> Array:
        """The states by time at the first of the `points`."""
        return self.points()[1][0, :, 0]

    def summary(self, values: Array, *, positive: bool = True) -> Summary:
        """A quantity's estimate, standard error and limits, from its values at the points."""
        raise NotImplementedError

    def draws(self, first: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws of the parameters, and of the states from time `first`. Draw 0 is central."""
        raise NotImplementedError


class _DeltaMethod(Belief):
    """Point 0 is the estimate, and each other lies `STEP` from it in an independent direction."""

    def summary(self, values: Array, *, positive: bool = True) -> Summary:
        se = np.linalg.norm(values[1:] - values[0], axis=0) / STEP
        if len(values) == 1:  # a fit with no standard errors
            se = se + np.nan
        return Summary(values[0], se, *interval(values[0], se, positive=positive))


@dataclass(frozen=True)
class Gaussian(_DeltaMethod):
    """Normal parameters, and states that are normal given them and follow them linearly.

    Attributes:
        covariance: Of the parameters; NaN if there is none, when errors are unknown.
        slopes: Of the states in the parameters, (time, entry, parameter).
        spread: For rows of times, the covariance of their states given the parameters.
        errors: For (first time, count, generator), draws of the states less their means.
    """

    x: Array
    covariance: Array
    states: Array
    slopes: Array
    spread: Callable[[Any], Array]
    errors: Callable[[int, int, np.random.Generator], Array]

    def centre(self) -> Array:
        return self.states

    def points(self, index: Any = None) -> tuple[Array, Array]:
        index = _each_time(self.states) if index is None else index
        if not np.isfinite(self.covariance).all():
            return self.x[None], self.states[index][None]
        states, spread = self.states[index], self.spread(index)
        if not np.isfinite(spread).all():
            return self.x[None], states[None]
        outer = directions_of(self.covariance)
        inner = np.moveaxis(square_root(spread), 2, 0).reshape(-1, *states.shape)
        moved = np.moveaxis(self.slopes[index] @ outer.T, 3, 0)
        shifts = np.vstack([np.zeros((1 + len(inner), len(self.x))), outer])
        return self.x + STEP * shifts, states + STEP * np.vstack([0 * states[None], inner, moved])

    def draws(self, first: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        x = normal_draws(self.x, self.covariance, count, rng)
        errors = self.errors(first, count, rng)
        errors[0] = 0
        moved = np.moveaxis(np.nan_to_num(self.slopes[first:]) @ (x - self.x).T, 2, 0)
        return x, self.states[first:] + moved + errors


@dataclass(frozen=True)
class Paths(Belief):
    """Parameters, and the states at every time that go with them, a row for each point."""

    x: Array
    states: Array

    def points(self, index: Any = None) -> tuple[Array, Array]:
        return self.x, self.states[:, _each_time(self.states[0]) if index is None else index]


class Directions(_DeltaMethod, Paths):
    """Jointly normal parameters and states, given as the points of the delta method."""

    def draws(self, first: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        noise = rng.standard_normal((count, len(self.x) - 1)) / STEP
        noise[0] = 0
        x, states = (
            v[0] + np.tensordot(noise, v[1:] - v[0], 1) for v in (self.x, self.states[:, first:])
        )
        return x, states


class Sample(Paths):
    """Draws from a posterior. The estimate is their mean."""

    def summary(self, values: Array, *, positive: bool = True) -> Summary:
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        return Summary(values.mean(axis=0), values.std(axis=0, ddof=1), lower, upper)

    def draws(self, first: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each draw in turn, in random order."""
        order = np.resize(rng.permutation(len(self.x)), count - 1)
        x, states = (
            np.vstack([v.mean(axis=0)[None], v[order]]) for v in (self.x, self.states[:, first:])
        )
        return x, states


class SkewedSample(Sample):
    """The estimate is the median. Ratios such as B/Bmsy have tails that would carry off a mean."""

    def summary(self, values: Array, *, positive: bool = True) -> Summary:
        return super().summary(values)._replace(estimate=np.median(values, axis=0))


def _each_time(states: Array) -> Any:
    return np.arange(len(states))[:, None]


def directions_of(covariance: Array) -> Array:
    """Independent directions, as rows, whose outer products add up to `covariance`."""
    return square_root(covariance).T[np.diag(covariance) > 0]


def filter_beliefs(
    stages: Callable[[Array], Mapping[str, States]], x: Array, covariance: Array
) -> dict[str, Gaussian]:
    """A belief for each of the stages that a Kalman filter gives for any parameters.

    It knows the states of one time at once, and its draws have errors in just the last.
    """
    by_stage, varying = stages(x), np.flatnonzero(np.diag(covariance) > 0)
    means = np.array([stage.mean for stage in by_stage.values()])
    moved = np.zeros((*means.shape, len(x)))
    for k in varying:
        shifted = stages(x + STEP * (np.arange(len(x)) == k))
        moved[..., k] = (np.array([stage.mean for stage in shifted.values()]) - means) / STEP

    def belief(stage: States, stage_slopes: Array) -> Gaussian:
        def errors(first: int, count: int, rng: np.random.Generator) -> Array:
            drawn = np.zeros((count, *stage.mean[first:].shape))
            drawn[:, -1] = normal_draws(drawn[0, -1], stage.covariance[-1], count, rng)
            return drawn

        return Gaussian(
            x, covariance, stage.mean, stage_slopes, lambda at: stage.covariance[at[:, 0]], errors
        )

    return dict(zip(by_stage, map(belief, by_stage.values(), moved), strict=True))


def lags_used(problem: Problem[Dynamics], quantities: Quantities) -> list[int]:
    """How far before each time the states lie on which the quantities depend."""
    lags: set[int] = set()

    def states(lag: int) -> Array:
        lags.add(lag)
        return np.ones((1, problem.width))

    numeric = problem.at_start
    quantities(numeric.model, numeric.steps(states, [0]))
    return sorted(lags)
