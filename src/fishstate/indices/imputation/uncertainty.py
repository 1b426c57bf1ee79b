"""The uncertainty of filled values, by data augmentation (Tanner and Wong 1987).

Chains alternate between drawing the gaps given the mean and covariance, and drawing those given
the completed table.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fishstate.data.table import Array
from fishstate.indices.imputation.estimate import Normal, relaxation_time
from fishstate.indices.imputation.normal import Gaps
from fishstate.progress import track

LEAST_FREEDOM = 3
"""With fewer degrees of freedom a prediction has no finite standard error."""


@dataclass(frozen=True)
class Sample:
    """(chains, years, series) completed tables, and the means and variances they were drawn at."""

    completed: Array
    means: Array
    variances: Array


def rank(gaps: Gaps) -> Array:
    """For each series, how many others come before it when the fullest are put first."""
    return np.argsort(np.argsort(gaps.missing.sum(axis=0), kind="stable")).astype(float)


def degrees_of_freedom(gaps: Gaps, normal: Normal) -> Array:
    """The degrees of freedom of each series' regression on the fuller ones.

        ν = n − 1 − (1 − w)(b + 2 l) + w b + ridge, and at least `LEAST_FREEDOM`

    Here n is the series' observed years, b the number of fuller series, l the mean number of
    emptier series observed in its gaps, and w the share of the least variance that the ridge
    supplies.

    For monotone gaps and no ridge, ν is that of least squares, so the intervals are exactly
    Student's. An emptier series that helps to predict a gap adds one to the precision's degrees of
    freedom where it should take one away, hence the 2. As w goes to 1, ν moves to that of the
    ridge's inverse-Wishart prior.
    """
    before, missing = rank(gaps), gaps.missing.astype(float)
    helping = missing.T @ (1 - missing) * (before[None, :] > before[:, None])
    later = helping.sum(axis=1) / np.maximum(missing.sum(axis=0), 1)
    from_prior = min(normal.ridge / (len(missing) + normal.ridge) / normal.least_variance, 1)
    spent = (1 - from_prior) * (before + 2 * later) - from_prior * before - normal.ridge
    return np.asarray(np.maximum((1 - missing).sum(axis=0) - 1 - spent, LEAST_FREEDOM))


class Augmentation:
    """Markov chains of completed tables, started at the estimate and run past their burn-in."""

    def __init__(self, gaps: Gaps, normal: Normal, generator: np.random.Generator) -> None:
        self._gaps = gaps
        self._chains = int(np.clip(200_000 // gaps.footprint, 1, 100))
        self._relaxation_time = int(np.ceil(relaxation_time(gaps, normal)))
        self._samples = self._run(normal, generator)
        burn_in = 4 * self._relaxation_time
        for _ in track(islice(self._samples, burn_in), "Settling", burn_in):
            pass

    def samples(self) -> Iterator[Sample]:
        """Enough successive samples for standard errors: 4,000, or from 200 in a large table."""
        wanted = int(np.clip(80_000_000 // self._gaps.footprint, 200, 4_000))
        steps = max(math.ceil(wanted / self._chains), 4 * self._relaxation_time)
        return track(islice(self._samples, steps), "Standard errors", steps)

    def draws(self, count: int) -> Array:
        """(count, years, series) completed tables, far enough apart to be independent."""
        rounds, spacing = math.ceil(count / self._chains), 3 * self._relaxation_time
        spaced = islice(self._samples, spacing - 1, rounds * spacing, spacing)
        return np.concatenate([s.completed for s in track(spaced, "Drawing", rounds)])[:count]

    def _run(self, normal: Normal, generator: np.random.Generator) -> Iterator[Sample]:
        """Samples without end. Each step draws the gaps, then the precision, then the mean.

        The precision is Wishart about the inverse of the completed table's sum of squares, and the
        mean is normal about that table's mean, with covariance Σ / years.
        """
        gaps, chains = self._gaps, self._chains
        years, count = gaps.values.shape
        place = rank(gaps).astype(int)
        order = np.argsort(place)
        degrees = (degrees_of_freedom(gaps, normal) + gaps.missing.sum(axis=0))[order]
        mean = np.tile(normal.mean, (chains, 1))
        precision = np.tile(normal.precision, (chains, 1, 1))
        # The least ridge keeps a chain from sticking at a singular covariance.
        prior = max(normal.ridge, 1e-3 * years * normal.least_variance) * np.eye(count)
        while True:
            given = gaps.conditional(mean, precision)
            means = mean[:, None, :] + given.residuals
            completed = means + gaps.noise(given, generator)
            yield Sample(completed, means, gaps.variances(given))
            centre = completed.mean(axis=1)
            centred = (completed - centre[:, None, :])[:, :, order]
            # Bartlett's decomposition, with each series' own degrees of freedom.
            bartlett = np.tril(generator.standard_normal((chains, count, count)), -1)
            bartlett[:, range(count), range(count)] = np.sqrt(
                generator.chisquare(degrees, (chains, count))
            )
            root = bartlett @ np.linalg.inv(np.linalg.cholesky(centred.mT @ centred + prior))
            error = np.linalg.solve(root, generator.standard_normal((chains, count, 1)))
            mean = centre + error[:, place, 0] / np.sqrt(years)
            precision = root[:, :, place].mT @ root[:, :, place]
