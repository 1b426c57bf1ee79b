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
from fishstate.models.kalman_em.settings import Covariance

FLOOR = 1e-6
"""The variance that counts as zero, over the squared usual size of what varies."""


PRIOR_COUNT = 4
"""How many errors the prior on a relative variance is worth."""
_REMEDIES = {
    True: "At zero the fit follows those data exactly. Hold it with fixed, or a prior.",
    False: "If you know its size, hold it with fixed or give it a prior.",
}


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
            raise InputError(
                f"too few years for a full covariance: {self.owner or 'the process'} has {years} "
                f"at its least observed age, and its {len(self.rows)} ages need at least {needed}. "
                f"Set {'measurement_' * bool(self.owner)}covariance to diagonal, or pool ages with "
                "plus_age."
            )
        items = [replace(item, collapses=collapses) for item in self._parameters(cv)]
        return replace(self, names=tuple(item.name for item in items), values=Vector(items))

    def _parameters(self, cv: float) -> list[Parameter]:
        counts = self.seen.sum(axis=0)
        if self.form == "full":
            return [
                Parameter(
                    self.name("factor", self.labels[i], self.labels[j]),
                    cv * self.sizes[i] * (i == j),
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
                remedy=_REMEDIES[self.stem == "measurement"],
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
        if self.form != "full":
            return np.eye(len(self.rows)) * values
        factor = self._factor(values)
        return np.asarray(factor @ factor.T + np.diag(FLOOR * self.sizes**2))

    def gradient(self, values: Array, gradient: Array) -> Array:
        """The gradient in its parameters, from that in the whole matrix or in its diagonal."""
        if self.form == "full":
            return np.asarray(2 * (gradient[self.square] @ self._factor(values))[self._triangle])
        own = gradient[self.rows] if gradient.ndim == 1 else gradient[self.rows, self.rows]
        return own.sum(keepdims=True) if self.form == "equal" else own

    def prior(self, variances: Array) -> tuple[float, Array]:
        """The cost of `PRIOR_COUNT` errors of the usual size, less its least, and its gradient."""
        if self.usual_sd is None:
            return 0.0, 0 * variances
        ratios = self.usual_sd**2 / variances
        costs = PRIOR_COUNT / 2 * (ratios - np.log(ratios) - 1)
        return float(costs.sum()), PRIOR_COUNT / 2 * (1 - ratios) / variances

    def maximised(self, values: Array, squares: Array) -> Array:
        """The M-step (eqs. 24 and 32), from each year's expected squared errors."""
        if self.form == "full":
            mean = mean_square(
                squares[:, self.rows][:, :, self.rows], self.seen, self.matrix(values)
            )
            spread, axes = np.linalg.eigh(mean / np.outer(self.sizes, self.sizes))
            root = self.sizes[:, None] * axes * np.sqrt(np.maximum(spread - FLOOR, 1e-6 * FLOOR))
            return triangular_root(root)[self._triangle]
        own = squares[:, self.rows] if squares.ndim == 2 else squares[:, self.rows, self.rows]
        axis = None if self.form == "equal" else 0
        counts = self.seen.sum(axis=axis)
        return np.where(
            counts > 0, (own * self.seen).sum(axis=axis) / np.maximum(counts, 1), values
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
            logs = self.mean + np.log(np.maximum(1 + logs - self.mean, 0.01 * self.of_state))
        return logs if self.of_state else np.exp(logs)
