"""The uncertainty of a fit, as points at which to evaluate whatever is wanted."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fishstate.inference.dense_laplace import DenseLaplace
from fishstate.inference.estimation import square_root
from fishstate.inference.symbolic import Array
from fishstate.results.tables import interval

STEP = 1e-6


class Summary(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Normal:
    """The delta method. Row 0 of `points` is the estimate, and each other row lies `STEP`
    standard deviations from it in an independent direction. With no others, errors are unknown.
    """

    points: Array

    def summary(self, values: Array, *, positive: bool = True) -> Summary:
        """Of a quantity, from its `values` at the points."""
        se = np.linalg.norm(values[1:] - values[0], axis=0) / STEP
        se = se if len(values) > 1 else se + np.nan
        return Summary(values[0], se, *interval(values[0], se, positive=positive))

    def draws(self, values: Array, count: int, rng: np.random.Generator) -> Array:
        """Rows of jointly normal quantities. Row 0 is the estimate."""
        noise = rng.standard_normal((count, len(values) - 1))
        noise[0] = 0
        return np.asarray(values[0] + noise @ (values[1:] - values[0]) / STEP)


@dataclass(frozen=True)
class Sampled:
    """Posterior draws, a row of `points` each. The estimate is the mean."""

    points: Array

    def summary(self, values: Array, *, positive: bool = True) -> Summary:
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        return Summary(values.mean(axis=0), values.std(axis=0, ddof=1), lower, upper)

    def draws(self, values: Array, count: int, rng: np.random.Generator) -> Array:
        """Each posterior draw in turn, in random order. Row 0 is their mean."""
        order = np.resize(rng.permutation(len(values)), count - 1)
        return np.vstack([values.mean(axis=0), values[order]])


Uncertainty: TypeAlias = Normal | Sampled


def directions_of(covariance: Array) -> Array:
    """Independent directions, as rows, whose outer products add up to `covariance`."""
    return square_root(covariance).T[np.diag(covariance) > 0]


def about_mode(laplace: DenseLaplace, mode: Array, covariance: Array) -> Normal:
    """The latent values given the parameters, and the parameters with the mode following them."""
    if not np.isfinite(covariance).all():
        return Normal(mode[None])
    root, slopes = laplace.conditional(mode)
    outer = directions_of(covariance)
    directions = np.block([[outer, outer @ slopes.T], [0 * slopes, root.T]])
    if not np.isfinite(directions).all():
        return Normal(mode[None])
    return Normal(np.vstack([mode, mode + STEP * directions]))
