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
        """The distribution of each year's gaps given its observed values (Brodziak's eq. 3).

        With m the missing series and o the observed ones, the paper has

            E[x_m] = μ_m + Σ_mo Σ_oo⁻¹ (x_o − μ_o)
            Cov[x_m] = Σ_mm − Σ_mo Σ_oo⁻¹ Σ_om

        In terms of the `precision` P = Σ⁻¹ these are μ_m − P_mm⁻¹ P_mo (x_o − μ_o) and P_mm⁻¹,
        which are computed here. `mean` is (..., series), and `precision` is (..., series, series).
        """
        residuals = np.where(self.missing, 0.0, self.values - mean[..., None, :])
        weighted_residuals = residuals @ precision
        covariances = []
        for rows, columns in self.groups:
            covariance = np.linalg.inv(precision[..., columns[:, :, None], columns[:, None, :]])
            residuals[..., rows, columns] = -np.einsum(
                "...ij,...j->...i", covariance, weighted_residuals[..., rows, columns]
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
        """The negative log-likelihood of the observed values, with its constants.

        A year with k observed values adds

            [k log 2π + log det Σ_oo + (x_o − μ_o)ᵀ Σ_oo⁻¹ (x_o − μ_o)] / 2

        where log det Σ_oo = −log det P − log det Cov[x_m]. The quadratic form equals rᵀ P r, with r
        the residuals of the completed row.
        """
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
