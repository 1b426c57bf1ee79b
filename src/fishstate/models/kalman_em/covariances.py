"""The blocks of Q and R: their parameters, matrices, gradients and M-steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fishstate.inference.filtering import triangular_root
from fishstate.inference.maximisation import mean_square
from fishstate.inference.parameters import Linear, Parameter
from fishstate.inference.symbolic import Array
from fishstate.models.kalman_em.settings import Covariance

FLOOR = 1e-6
"""The variance that counts as zero, over the squared usual size of what varies."""


@dataclass(frozen=True, eq=False)
class Block:
    """The covariance of some rows of an equation's errors.

    A full one is L Lᵀ plus the floor, with L lower triangular and free in sign. A singular matrix
    is then an ordinary point, which the search can reach and where the Hessian exists.

    Attributes:
        stem, owner, labels: For names, such as ``measurement``, ``catch`` and each row's age.
        sizes: The usual size of each row's quantity.
        seen: (years, rows): which errors count.
    """

    stem: str
    owner: str
    labels: tuple[str, ...]
    form: Covariance
    rows: NDArray[np.intp]
    sizes: Array
    seen: NDArray[np.bool_]

    def name(self, kind: str, *labels: str) -> str:
        tag = ",".join(filter(None, [self.owner, *labels]))
        return f"{self.stem}_{kind}[{tag}]" if tag else f"{self.stem}_{kind}"

    @cached_property
    def square(self) -> tuple[NDArray[np.intp], ...]:
        """The block's place in the whole matrix."""
        return np.ix_(self.rows, self.rows)

    @cached_property
    def _triangle(self) -> tuple[NDArray[np.intp], ...]:
        return np.tril_indices(len(self.rows))

    def parameters(self, cv: float, remedy: str) -> list[Parameter]:
        """Its parameters, starting at uncorrelated errors with this `cv`."""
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
                remedy=remedy,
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

    def pull(self, values: Array, gradient: Array) -> Array:
        """The gradient in its parameters, from that in the whole matrix or in its diagonal."""
        if self.form == "full":
            return np.asarray(2 * (gradient[self.square] @ self._factor(values))[self._triangle])
        own = gradient[self.rows] if gradient.ndim == 1 else gradient[self.rows, self.rows]
        return own.sum(keepdims=True) if self.form == "equal" else own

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
