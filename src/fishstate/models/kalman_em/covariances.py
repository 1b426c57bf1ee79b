"""The blocks of Q and R: their parameters, matrices, gradients and M-steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fishstate.errors import InputError
from fishstate.inference.estimation import square_root
from fishstate.inference.filtering import triangular_root
from fishstate.inference.maximisation import mean_square
from fishstate.inference.parameters import Linear, Parameter
from fishstate.inference.symbolic import Array, Value, rows
from fishstate.modelling.distributions import Distribution, Noise
from fishstate.modelling.dynamics import Part, Vector
from fishstate.models.fish.correlations import age_correlation, year_share
from fishstate.models.kalman_em.settings import Covariance

FLOOR = 1e-6
"""The variance that counts as zero, over the squared usual size of what varies."""


PRIOR_COUNT = 4
"""How many errors the prior on a relative variance is worth."""
_MEASUREMENT_REMEDY = "At zero the fit follows those data exactly. Hold it with fixed, or a prior."
_PROCESS_REMEDY = "If you know its size, hold it with fixed or give it a prior."


@dataclass(eq=False)
class Block(Part):
    """The covariance of some rows of an equation's errors.

    A full one is L Lᵀ plus the floor, with L lower triangular and free in sign. A singular matrix
    is then an ordinary point, which the search can reach and where the Hessian exists.

    Attributes:
        stem, owner, labels: For names, such as ``measurement``, ``catch`` and each row's age.
        sizes: The usual size of each row's quantity.
        seen: (years, rows): which errors count.
        names, values: Of its parameters.
        usual_sd: For errors that are relative to their level, that of the prior on each variance.
        is_chained: Rows i and j correlate by ρ^|i − j|.
        has_year_effect: The share λ of each row's variance is common to all rows. With both, the
            correlation is λ + (1 − λ) ρ^|i − j|. ρ and λ follow the variances among the values.
    """

    stem: str
    owner: str
    form: Covariance
    labels: tuple[str, ...]
    rows: NDArray[np.intp]
    sizes: Array
    seen: NDArray[np.bool_]
    names: tuple[str, ...] = ()
    values: Value = None
    usual_sd: float | None = None
    is_chained: bool = False
    has_year_effect: bool = False

    @property
    def is_diagonal(self) -> bool:
        return not (self.form == "full" or self.is_chained or self.has_year_effect)

    @property
    def variance_count(self) -> int:
        """How many of its values are variances, unless it is full."""
        return 1 if self.form == "equal" else len(self.rows)

    def name(self, kind: str, *labels: str) -> str:
        tag = ",".join(filter(None, [self.owner, *labels]))
        stem = f"relative_{self.stem}" if self.usual_sd else self.stem
        return f"{stem}_{kind}[{tag}]" if tag else f"{stem}_{kind}"

    @cached_property
    def square(self) -> tuple[NDArray[np.intp], ...]:
        """The block's place in the whole matrix."""
        return np.ix_(self.rows, self.rows)

    @cached_property
    def _triangle(self) -> tuple[NDArray[np.intp], ...]:
        return np.tril_indices(len(self.rows))

    def with_parameters(self, cv: float, *, collapses: bool) -> Self:
        """The block with its parameters, which start at uncorrelated errors with this `cv`."""
        years, needed = int(self.seen.sum(axis=0).min()), 2 * len(self.rows) + 1
        if self.form == "full" and years < needed:
            setting = "measurement_covariance" if self.owner else "covariance"
            raise InputError(
                f"too few years for a full covariance: {self.owner or 'the process'} has {years} "
                f"at its least observed age, and its {len(self.rows)} ages need at least {needed}. "
                f"Set {setting} to diagonal, or pool ages with plus_age."
            )
        items = [replace(item, collapses=collapses) for item in self._parameters(cv)]
        if self.is_chained:
            items.append(age_correlation(self.owner, int(self.seen.sum())))
        if self.has_year_effect:
            items.append(year_share(self.owner, int((self.seen.sum(axis=1) > 1).sum())))
        return replace(self, names=tuple(item.name for item in items), values=Vector(items))

    def _parameters(self, cv: float) -> list[Parameter]:
        counts = self.seen.sum(axis=0)
        if self.form == "full":
            return [
                Parameter(
                    self.name("factor", self.labels[i], self.labels[j]),
                    cv * self.sizes[i] if i == j else 0.0,
                    Linear(0.2 * self.sizes[i]),
                    edge="lower" if i == j else None,
                    remedy="A full covariance asks much of the data: use a diagonal one.",
                    information=counts[i] / 2,
                )
                for i, j in zip(*self._triangle, strict=True)
            ]
        groups = list(zip(self.labels, self.sizes, self.sizes, counts, strict=True))
        if self.form == "equal":
            groups = [("", np.sqrt(np.mean(self.sizes**2)), self.sizes.min(), counts.sum())]
        return [
            Parameter(
                self.name("variance", label),
                float(cv * size) ** 2,
                fixed=not count,
                lower=FLOOR * float(least) ** 2,
                edge="lower",
                remedy=_MEASUREMENT_REMEDY if self.stem == "measurement" else _PROCESS_REMEDY,
                information=1 + count / 8,
            )
            for label, size, least, count in groups
        ]

    def _factor(self, values: Array) -> Array:
        factor = np.zeros((len(self.rows),) * 2)
        factor[self._triangle] = values
        return factor

    def matrix(self, values: Array) -> Array:
        """The covariance, from the block's parameters on their natural scale."""
        if self.is_diagonal:
            return np.eye(len(self.rows)) * values
        if self.form == "full":
            factor = self._factor(values)
            return np.asarray(factor @ factor.T + np.diag(FLOOR * self.sizes**2))
        products, rho, share = self._correlated(values)
        return np.asarray(products * (share + (1 - share) * rho**self._gaps))

    @cached_property
    def _gaps(self) -> NDArray[np.intp]:
        """|i − j|, for each pair of rows i and j."""
        return np.asarray(np.abs(self.rows[:, None] - self.rows))

    def _correlated(self, values: Array) -> tuple[Array, float, float]:
        """The matrix σᵢσⱼ, the correlation ρ of neighbours, and the year effect's share λ."""
        sd = np.sqrt(values[: self.variance_count]) * np.ones(len(self.rows))
        rho = values[self.variance_count] if self.is_chained else 0.0
        return np.outer(sd, sd), rho, values[-1] if self.has_year_effect else 0.0

    def _correlated_gradient(self, values: Array, gradient: Array) -> Array:
        """The gradient in the variances, ρ and λ, from the `gradient` in the block's matrix."""
        (products, rho, share), gaps = self._correlated(values), self._gaps
        by_row = (gradient * self.matrix(values)).sum(axis=1) / np.diag(products)
        parts = [by_row.sum()] if self.form == "equal" else by_row.tolist()
        if self.is_chained:
            slopes = (1 - share) * gaps * rho ** np.maximum(gaps - 1, 0)
            parts.append((gradient * products * slopes).sum())
        if self.has_year_effect:
            parts.append((gradient * products * (1 - rho**gaps)).sum())
        return np.array(parts)

    def gradient(self, values: Array, gradient: Array) -> Array:
        """The gradient in its parameters, from that in the whole matrix or in its diagonal."""
        if self.form == "full":
            return np.asarray(2 * (gradient[self.square] @ self._factor(values))[self._triangle])
        if not self.is_diagonal:
            return self._correlated_gradient(values, gradient[self.square])
        diagonal = gradient[self.rows] if gradient.ndim == 1 else gradient[self.rows, self.rows]
        return diagonal.sum(keepdims=True) if self.form == "equal" else diagonal

    def prior(self, values: Array) -> tuple[float, Array]:
        """The cost of `PRIOR_COUNT` errors of the usual size, less its least, and its gradient.

        For a variance V and the usual V₀ it is n/2 (V₀/V − log(V₀/V) − 1).
        """
        gradient = np.zeros(len(values))
        if self.usual_sd is None:
            return 0.0, gradient
        variances = values[: self.variance_count]
        ratios = self.usual_sd**2 / variances
        gradient[: len(variances)] = PRIOR_COUNT / 2 * (1 - ratios) / variances
        return float(PRIOR_COUNT / 2 * (ratios - np.log(ratios) - 1).sum()), gradient

    def maximised(self, values: Array, squares: Array) -> Array:
        """The M-step (eqs. 24 and 32), from each year's expected squared errors."""
        if self.form == "full":
            mean = mean_square(
                squares[:, self.rows][:, :, self.rows], self.seen, self.matrix(values)
            )
            spread, axes = np.linalg.eigh(mean / np.outer(self.sizes, self.sizes))
            root = self.sizes[:, None] * axes * np.sqrt(np.maximum(spread - FLOOR, 1e-6 * FLOOR))
            return triangular_root(root)[self._triangle]
        by_row = squares[:, self.rows] if squares.ndim == 2 else squares[:, self.rows, self.rows]
        axis = None if self.form == "equal" else 0
        counts = self.seen.sum(axis=axis)
        return np.where(
            counts > 0, (by_row * self.seen).sum(axis=axis) / np.maximum(counts, 1), values
        )


@dataclass(frozen=True)
class Additive(Distribution):
    """Normal errors about `mean`, in the rows that its blocks cover.

    Every draw of the parameters has the covariance of the first, which is the estimate.
    """

    mean: Value
    blocks: list[Block]

    def covariance(self) -> Array:
        matrix = np.zeros((rows(self.mean),) * 2)
        for block in self.blocks:
            matrix[block.square] = block.matrix(block.values[:, 0, 0])
        return matrix

    def band(self) -> tuple[Value, Value]:
        return self.mean, np.sqrt(np.diag(self.covariance()))[:, None, None]

    def draw(self, noise: Noise) -> Value:
        errors = noise.normal(rows(self.mean))
        return self.mean + np.tensordot(square_root(self.covariance()), errors, 1)


@dataclass(frozen=True)
class Relative(Additive):
    """Errors about the log level `mean`: normal in the log, or else in proportion to the level.

    Attributes:
        of_state: Whether a draw is a log too.
    """

    is_proportional: bool = False
    of_state: bool = False

    @property
    def on_logs(self) -> bool:  # type: ignore[override]
        return not self.is_proportional

    def band(self) -> tuple[Value, Value]:
        mean, sd = super().band()
        return (np.exp(mean), np.exp(mean) * sd) if self.is_proportional else (mean, sd)

    def draw(self, noise: Noise) -> Value:
        logs = super().draw(noise)
        if self.is_proportional:  # a stock keeps a hundredth of its level, and an observation none
            least = 0.01 if self.of_state else 0.0
            logs = self.mean + np.log(np.maximum(1 + logs - self.mean, least))
        return logs if self.of_state else np.exp(logs)
