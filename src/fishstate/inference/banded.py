"""A symmetric banded matrix that is a sum of small pieces: its factor and part of its inverse.

The factor is Cholesky's, H = L Lᵀ. The band of Z = H⁻¹ follows from L by Takahashi's recursion
(Rue and Held 2005, section 2.3), here by blocks, from the last back to the first:

    G(k) = −L(k + 1, k) L(k, k)⁻¹
    Z(k + 1, k) = Z(k + 1, k + 1) G(k)
    Z(k, k) = L(k, k)⁻ᵀ L(k, k)⁻¹ + G(k)ᵀ Z(k + 1, k)
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from fishstate.inference.symbolic import Array, Index

_LEAST_BLOCK = 24
"""Smaller blocks are joined, since the loop over them would cost more than their arithmetic."""


class Band:
    """The layout of a matrix with entries at (`rows`, `columns`) and their mirror images.

    Storage is LAPACK's lower band, with a row here for each column of the matrix. The matrix must
    be block tridiagonal in blocks of `block`; it is padded with ones to a whole number of blocks.
    """

    def __init__(self, size: int, block: int, rows: Index, columns: Index) -> None:
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        block *= max(_LEAST_BLOCK // block, 1)
        self.size, self.block = size, block
        self._count = -(-size // block)
        self._padded = self._count * block
        self._width = int((high - low).max()) + 1
        self._places = (low * self._width + high - low).ravel()
        if (high // block - low // block).max() > 1:
            raise ValueError("the matrix is not block tridiagonal")
        # Where each block of the factor lies in the band; the last slot is always zero.
        starts = block * np.arange(self._count)[:, None, None]
        i, j = starts + np.arange(2 * block)[:, None], starts + np.arange(block)
        inside = (i >= j) & (i - j < self._width) & (i < self._padded)
        blocks = np.where(inside, j * self._width + i - j, self._padded * self._width)
        self._diagonal_blocks, self._blocks_below = (
            blocks[:, :block].copy(),
            blocks[:, block:].copy(),
        )
        self.entries = self.locate(rows, columns)

    def locate(self, rows: Index, columns: Index) -> Index:
        """Where these entries lie in the result of `inverse`."""
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        first = low // self.block * self.block
        return np.asarray((first * 2 + high - first) * self.block + low - first)

    def assemble(self, values: Array) -> Array:
        """The band whose entries are the sums of `values` at their places."""
        band = np.bincount(self._places, values.ravel(), self._padded * self._width)
        matrix = band.reshape(self._padded, self._width).astype(float, copy=False)
        matrix[self.size :, 0] = 1.0
        return matrix

    def factor(self, band: Array, damping: float = 0.0) -> Array | None:
        """The Cholesky factor of H + damping × I, or None if that is not positive definite."""
        if damping:
            band = band.copy()
            band[:, 0] += damping
        factor, failed = lapack.dpbtrf(band.T, lower=1)
        return None if failed else np.asarray(factor.T)

    def half_log_det(self, factor: Array) -> float:
        return float(np.log(factor[:, 0]).sum())

    def solve(self, factor: Array, right: Array) -> Array:
        """The matrix's inverse times a vector, or times the columns of a matrix."""
        if self._padded > self.size:
            right = np.concatenate([right, np.zeros((self._padded - self.size, *right.shape[1:]))])
        return np.asarray(lapack.dpbtrs(factor.T, right, lower=1)[0][: self.size])

    def half_solve(self, factor: Array, right: Array) -> Array:
        """The factor's inverse times the columns of a matrix."""
        return np.asarray(lapack.dtbtrs(factor[: self.size].T, right, uplo="L")[0])

    def inverse(self, factor: Array) -> Array:
        """The inverse's diagonal blocks and those just below, flat, by a backward recursion."""
        padded = np.append(factor, 0.0)
        roots = padded.take(self._diagonal_blocks)
        for upper in roots.mT:  # LAPACK inverts it in place, as it is stored by columns
            lapack.dtrtri(upper, 0, 0, 1)
        gains = padded.take(self._blocks_below) @ roots
        np.negative(gains, out=gains)
        inverse = np.empty((self._count, 2 * self.block, self.block))
        diagonal, below = inverse[:, : self.block], inverse[:, self.block :]
        np.matmul(roots.mT, roots, out=diagonal)
        below[-1] = 0.0
        later = diagonal[-1]
        backward = (stack[-2::-1] for stack in (diagonal, below, gains, gains.mT))
        for current, lower, gain, transposed in zip(*backward, strict=True):
            later.dot(gain, lower)
            current += transposed.dot(lower)
            later = current
        return inverse.ravel()

    def tail_noise(self, factor: Array, noise: Array) -> Array:
        """Standard normal rows, made draws of the last variables with the inverse as covariance."""
        count, spare = noise.shape[1], self._padded - self.size
        right = np.vstack([noise.T, np.zeros((spare, len(noise)))])
        solved, _ = lapack.dtbtrs(factor[self.size - count :].T, right, uplo="L", trans="T")
        return np.asarray(solved[:count].T)


def shared_band(size: int, block: int, rows: Index, columns: Index) -> Band:
    """A `Band`, laid out once for a series of fits whose matrices have the same entries."""
    return _band(size, block, np.array([rows, columns], np.intp).tobytes())


@lru_cache(maxsize=2)
def _band(size: int, block: int, places: bytes) -> Band:
    return Band(size, block, *np.frombuffer(places, np.intp).reshape(2, -1))
