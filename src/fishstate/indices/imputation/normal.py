"""Rows of a multivariate normal table, given the values that were observed in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fishstate.data.table import Array


@dataclass(frozen=True)
class Conditional:
    """The missing values given the observed ones, under one or a stack of parameters.

    Attributes:
        residuals: (..., years, series) values less the mean, with each gap at its expectation.
        covariances: For each of `Gaps.groups`, (..., rows, missing, missing).
    """

    residuals: Array
    covariances: list[Array]


class Gaps:
    """A year-by-series table with NaN in its gaps.

    Years with equally many gaps form a group, whose algebra is done in one call. Working from
    the precision matrix, a year costs the cube of its gaps and not of its observed values.
    """

    def __init__(self, values: Array) -> None:
        self.values = values
        self.missing = np.isnan(values)
        sizes = self.missing.sum(axis=1)
        self.groups: list[tuple[NDArray[np.intp], NDArray[np.intp]]] = []
        """Row numbers (rows, 1), and the columns missing in each (rows, missing)."""
        for size in np.unique(sizes[sizes > 0]):
            rows = np.flatnonzero(sizes == size)
            self.groups.append((rows[:, None], np.nonzero(self.missing[rows])[1].reshape(-1, size)))
        self.footprint = int(values.size + values.shape[1] ** 2 + (sizes**2).sum())
        """How many numbers one pass over the table holds, as a measure of its cost."""

    def conditional(self, mean: Array, precision: Array) -> Conditional:
        """Brodziak's eq. 3, for any gaps. `mean` is (..., series)."""
        residuals = np.where(self.missing, 0.0, self.values - mean[..., None, :])
        pull = residuals @ precision
        covariances = []
        for rows, columns in self.groups:
            covariance = np.linalg.inv(precision[..., columns[:, :, None], columns[:, None, :]])
            residuals[..., rows, columns] = -np.einsum(
                "...ij,...j->...i", covariance, pull[..., rows, columns]
            )
            covariances.append(np.asarray(covariance, dtype=float))
        return Conditional(residuals, covariances)

    def variances(self, given: Conditional) -> Array:
        """(..., years, series) conditional variances, which are zero where observed."""
        variances = np.zeros_like(given.residuals)
        for (rows, columns), covariance in zip(self.groups, given.covariances, strict=True):
            variances[..., rows, columns] = np.diagonal(covariance, axis1=-2, axis2=-1)
        return variances

    def summed_covariance(self, given: Conditional) -> Array:
        """The conditional covariances of all years, added into one series-by-series matrix."""
        count = self.values.shape[1]
        total = np.zeros(count * count)
        for (_, columns), covariance in zip(self.groups, given.covariances, strict=True):
            places = columns[:, :, None] * count + columns[:, None, :]
            total += np.bincount(places.ravel(), covariance.ravel(), count * count)
        return total.reshape(count, count)

    def objective(self, given: Conditional, precision: Array) -> float:
        """The negative log-likelihood of the observed values, with its constants."""
        log_determinants = -len(self.values) * np.linalg.slogdet(precision)[1] - sum(
            np.linalg.slogdet(covariance)[1].sum() for covariance in given.covariances
        )
        squares = np.sum(given.residuals @ precision * given.residuals)
        return float((~self.missing).sum() * np.log(2 * np.pi) + log_determinants + squares) / 2

    def noise(self, given: Conditional, generator: np.random.Generator) -> Array:
        """(..., years, series) random departures of the gaps from their expectations."""
        noise = np.zeros_like(given.residuals)
        for (rows, columns), covariance in zip(self.groups, given.covariances, strict=True):
            normal = generator.standard_normal(covariance.shape[:-1])
            noise[..., rows, columns] = np.einsum(
                "...ij,...j->...i", np.linalg.cholesky(covariance), normal
            )
        return noise
