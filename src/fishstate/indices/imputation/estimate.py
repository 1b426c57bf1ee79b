"""The mean and covariance of a standardised table with gaps, by EM."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fishstate.data.table import Array
from fishstate.indices.imputation.normal import Gaps
from fishstate.inference.em import accelerated_em

SINGULAR = 1e-5
"""The variance of a combination of standardised series below which it counts as none."""
TOLERANCE = 1e-5
"""The largest relative change that one more step may make to a converged estimate."""
_ROUNDING = 1e-10
_CYCLES = 10


@dataclass(frozen=True)
class Normal:
    """The estimated mean and covariance of the standardised series.

    Attributes:
        mean, covariance: Of shapes (series,) and (series, series).
        ridge: The years of data that the ridge prior was worth, or 0 for none.
        iterations: The EM steps taken.
        change: The largest relative change that the last step made.
    """

    mean: Array
    covariance: Array
    ridge: float
    iterations: int = 0
    change: float = np.inf

    @cached_property
    def precision(self) -> Array:
        return np.asarray(np.linalg.inv(self.covariance), dtype=float)

    @cached_property
    def least_variance(self) -> float:
        """The least variance of any combination of the series: the smallest eigenvalue."""
        return float(np.linalg.eigvalsh(self.covariance)[0])

    @property
    def is_singular(self) -> bool:
        """Whether some combination of the series has lost its variance, or is still losing it."""
        floor = SINGULAR if self.change <= TOLERANCE else 100 * SINGULAR
        return not self.ridge and self.least_variance < floor

    def filled(self, gaps: Gaps) -> Array:
        """The table with each gap at its expectation."""
        return self.mean + gaps.conditional(self.mean, self.precision).residuals


def em_step(gaps: Gaps, ridge: float, point: Array) -> tuple[float, Array]:
    """The objective at `point`, and the next point of EM (Brodziak's eqs. 3 and 4).

    A point is the mean μ stacked on the covariance Σ, flattened. The E step (eq. 3) gives each
    of the N years its completed row x̂ and the covariance C of its gaps. The M step is

        μ' = sum(x̂) / N
        Σ' = [sum((x̂ − μ')(x̂ − μ')ᵀ + C) + r I] / (N + r)

    which is eq. 4 where the `ridge` r is 0. The prior adds r years in which the series have unit
    variance and no correlation, and so adds r (log det Σ + trace Σ⁻¹) / 2 to the objective.
    """
    years, count = gaps.values.shape
    mean, covariance = point[:count], point[count:].reshape(count, count)
    root = np.linalg.cholesky(covariance)
    whiten = np.linalg.inv(root)
    precision = whiten.T @ whiten
    conditional = gaps.conditional(mean, precision)
    shift = conditional.residuals.mean(axis=0)
    centred = conditional.residuals - shift
    scatter = centred.T @ centred + gaps.summed_covariance(conditional) + ridge * np.eye(count)
    penalty = ridge * (np.log(np.diag(root)).sum() + np.trace(precision) / 2)
    next_point = np.append(mean + shift, (scatter + scatter.T) / (2 * (years + ridge)))
    return gaps.objective(conditional, precision) + float(penalty), next_point


def fit_normal(
    gaps: Gaps, ridge: float, start: Normal | None = None, *, rough: bool = False
) -> Normal:
    """Maximise the likelihood. `rough` stops sooner, for the many fits of a validation."""
    count = gaps.values.shape[1]
    start = start or Normal(np.zeros(count), np.eye(count), ridge)
    point, step = np.append(start.mean, start.covariance), partial(em_step, gaps, ridge)
    free = np.full(point.size, np.inf)
    tolerance = (1e-7 if rough else 1e-15) * gaps.values.size
    iterations = 0
    for _ in range(3 if rough else 50):
        point, trace = accelerated_em(step, point, -free, free, tolerance=tolerance, cycles=_CYCLES)
        iterations += len(trace) - 1
        # One plain step more shows how far from done it is, or the singularity that stopped it.
        before, point, iterations = point, step(point)[1], iterations + 1
        mean, covariance = point[:count], point[count:].reshape(count, count)
        variances, axes = np.linalg.eigh(covariance)
        if variances[0] < (_ROUNDING if ridge else SINGULAR):
            least = np.maximum(variances, _ROUNDING)
            return Normal(mean, axes * least @ axes.T, 0.0, iterations)
        whiten = axes / np.sqrt(variances)
        moved = (point - before).reshape(-1, count) @ whiten
        change = max(np.abs(moved[0]).max(), np.abs(whiten.T @ moved[1:]).max())
        if change <= TOLERANCE * (100 if rough else 0.01) or len(trace) < _CYCLES:
            break
    return Normal(mean, covariance, ridge, iterations, float(change))


def relaxation_time(gaps: Gaps, normal: Normal) -> float:
    """How many plain EM steps shrink an error by the factor e, at the slowest.

    This is 1 / (1 − ρ), with ρ the ratio of the sizes of two successive steps. It is one over the
    smallest fraction of information that is observed, and it also says how many steps data
    augmentation needs to forget where it was.
    """
    point, sizes = np.append(normal.mean + 0.01, normal.covariance * 1.02), []
    for _ in range(20):
        moved = em_step(gaps, normal.ridge, point)[1]
        sizes.append(float(np.linalg.norm(moved - point)))
        point = moved
        if sizes[-1] < 1e-7:
            return 2.0
    return 1 / (1 - float(np.clip(sizes[-1] / sizes[-2], 0.5, 0.99)))
