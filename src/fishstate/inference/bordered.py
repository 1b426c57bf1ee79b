"""A sparse symmetric matrix as a band with a border: its factor, and part of its inverse.

With the variables reordered, the matrix is

    H = | A   C |      A is (n, n) and banded, C is (n, m), and D is (m, m).
        | Cᵀ  D |

The border holds the few variables that meet many others, such as site effects beside a trend.
Reverse Cuthill-McKee orders the rest, so that independent groups become small blocks along the
band. With W = A⁻¹C and the Schur complement S = D − CᵀW (Rue and Held 2005, section 2.4),

    log det H = log det A + log det S,     H⁻¹ = | A⁻¹ + W S⁻¹ Wᵀ   −W S⁻¹ |
                                                 | −S⁻¹ Wᵀ           S⁻¹   |

Time and memory are linear in n.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from fishstate import limits
from fishstate.inference.banded import Band
from fishstate.inference.symbolic import Array, Index

_ALL_DENSE = 30
"""With no more variables than this, all go in the border."""
_CELLS_AT_ONCE = 2**22


class Parts(NamedTuple):
    """A as `Band` keeps it, C, and the lower triangle of D."""

    band: Array
    side: Array
    corner: Array


class Factor(NamedTuple):
    """The Cholesky factor of A, W = A⁻¹C, and the lower Cholesky factor of S."""

    band: Array
    gains: Array
    corner: Array


class _Ordering(NamedTuple):
    """The variables of the band in order, the block that each lies in, and the band's width."""

    inner: Index
    blocks: Index
    width: int


class Bordered:
    """The layout of a matrix with entries at (`rows`, `columns`) and their mirror images.

    Args:
        kinds: A number for each variable. Those of one kind go in the border together, or not.
    """

    def __init__(self, kinds: Index, rows: Index, columns: Index) -> None:
        size = len(kinds)
        ordering = _cheapest_ordering(kinds, rows, columns)
        self._inner, self._blocks, self._width = ordering
        self._outer = np.setdiff1d(np.arange(size), self._inner)
        n, m = self._sizes = len(self._inner), len(self._outer)
        cells = n * (3 * self._width + m) + m * m
        limits.require_within(cells, limits.LINKED_EFFECTS, "links among the states and effects")
        place = np.argsort(np.concatenate([self._inner, self._outer]))
        low, high = np.sort([place[rows], place[columns]], axis=0)
        # Many rows of data share an entry, so each is worked on once.
        keys, self.entries = np.unique(low * size + high, return_inverse=True)
        self._low, self._high = np.divmod(keys, max(size, 1))
        self._in_band, self._in_corner = self._high < n, self._low >= n
        self._in_side = ~(self._in_band | self._in_corner)
        # The diagonal is there whatever the terms, and an empty band has one idle variable.
        diagonal = np.arange(max(n, 1))
        self._band = Band(
            len(diagonal),
            max(self._width, 1),
            np.concatenate([self._low[self._in_band], diagonal]),
            np.concatenate([self._high[self._in_band], diagonal]),
        )

    def assemble(self, values: Array) -> Parts:
        """The matrix whose entries are the sums of `values` at their places."""
        (n, m), low, high = self._sizes, self._low, self._high
        sums = np.bincount(self.entries, values.ravel(), len(low))
        side, corner = np.zeros((n, m)), np.zeros((m, m))
        side[low[self._in_side], high[self._in_side] - n] = sums[self._in_side]
        corner[high[self._in_corner] - n, low[self._in_corner] - n] = sums[self._in_corner]
        diagonal = np.zeros(n) if n else np.ones(1)
        band = self._band.assemble(np.concatenate([sums[self._in_band], diagonal]))
        return Parts(band, side, corner)

    def factor(self, matrix: Parts, damping: float = 0.0) -> Factor | None:
        """The factor of H + damping × I, or None if that is not positive definite."""
        if (band := self._band.factor(matrix.band, damping)) is None:
            return None
        gains = self._band.solve(band, matrix.side) if matrix.side.size else matrix.side
        schur = matrix.corner - matrix.side.T @ gains + damping * np.eye(len(matrix.corner))
        try:
            return Factor(band, gains, np.asarray(np.linalg.cholesky(schur)))
        except np.linalg.LinAlgError:
            return None

    def half_log_det(self, factor: Factor) -> float:
        return self._band.half_log_det(factor.band) + float(np.log(np.diag(factor.corner)).sum())

    def solve(self, factor: Factor, right: Array) -> Array:
        """H⁻¹ times a vector, or times the columns of a matrix."""
        solved, inner = np.empty(right.shape), right[self._inner]
        outer = self._corner_solve(factor, right[self._outer] - factor.gains.T @ inner)
        solved[self._outer] = outer = self._corner_solve(factor, outer, transposed=True)
        if inner.size:
            solved[self._inner] = self._band.solve(factor.band, inner) - factor.gains @ outer
        return solved

    def half_solve(self, factor: Factor, right: Array) -> Array:
        """A matrix X with XᵀX = rightᵀ H⁻¹ right."""
        inner = right[self._inner]
        outer = self._corner_solve(factor, right[self._outer] - factor.gains.T @ inner)
        return np.vstack(
            [self._band.half_solve(factor.band, inner) if inner.size else inner, outer]
        )

    def inverse(self, factor: Factor) -> Array:
        """H⁻¹ where H has entries. Index it with `entries`."""
        (n, m), low, high = self._sizes, self._low, self._high
        root = self._corner_solve(factor, np.eye(m))
        corner = root.T @ root
        side = -factor.gains @ corner
        inverse, in_band = np.empty(len(low)), self._in_band
        inverse[in_band] = self._band.inverse(factor.band)[self._band.entries[: in_band.sum()]]
        inverse[in_band] -= np.einsum("ij,ij->i", side[low[in_band]], factor.gains[high[in_band]])
        inverse[self._in_side] = side[low[self._in_side], high[self._in_side] - n]
        inverse[self._in_corner] = corner[low[self._in_corner] - n, high[self._in_corner] - n]
        return inverse

    def variances(self, factor: Factor, slopes: sparse.csr_array) -> Array:
        """g H⁻¹ gᵀ for each row g of `slopes`.

        That is a A⁻¹ aᵀ + (b − aW) S⁻¹ (b − aW)ᵀ, with a its part in the band and b the rest.
        """
        inner, outer = slopes[:, self._inner], slopes[:, self._outer]
        variances = self._band_variances(factor.band, inner)
        step = max(_CELLS_AT_ONCE // max(len(self._outer), 1), 1)
        for rows in (slice(start, start + step) for start in range(0, len(variances), step)):
            left = outer[rows].toarray() - inner[rows] @ factor.gains
            variances[rows] += (self._corner_solve(factor, left.T) ** 2).sum(axis=0)
        return variances

    def noise(self, factor: Factor, rng: np.random.Generator) -> Array:
        """A draw from N(0, H⁻¹): the border's, and then the band's given that."""
        n, m = self._sizes
        drawn = np.empty(n + m)
        outer = self._corner_solve(factor, rng.standard_normal(m), transposed=True)
        drawn[self._outer] = outer
        if n:
            in_band = self._band.tail_noise(factor.band, rng.standard_normal((1, n)))[0]
            drawn[self._inner] = in_band - factor.gains @ outer
        return drawn

    def _band_variances(self, factor: Array, slopes: sparse.csr_array) -> Array:
        """a A⁻¹ aᵀ for each row a of `slopes`.

        The band of A⁻¹ is enough for a row whose entries in each block lie within the band's
        width of each other. Any other row takes a solve.
        """
        (count, n), slopes = slopes.shape, slopes.sorted_indices()
        if not slopes.nnz:
            return np.zeros(count)
        high = np.arange(n)[:, None] + np.arange(self._width + 1)
        low, high = np.nonzero(high < n)[0], high[high < n]
        values = self._band.inverse(factor)[self._band.locate(low, high)]
        lower = sparse.csr_array((np.where(low == high, 1, 2) * values, (high, low)), shape=(n, n))
        variances: Array = np.asarray(((slopes @ lower) * slopes).sum(axis=1), dtype=float)

        row, place = np.repeat(np.arange(count), np.diff(slopes.indptr)), slopes.indices
        starts = np.flatnonzero(np.diff(row * n + self._blocks[place], prepend=-1))
        spans = np.maximum.reduceat(place, starts) - place[starts]
        far, step = np.unique(row[starts[spans > self._width]]), max(_CELLS_AT_ONCE // n, 1)
        for rows in (far[start : start + step] for start in range(0, len(far), step)):
            variances[rows] = (self._band.half_solve(factor, slopes[rows].toarray().T) ** 2).sum(
                axis=0
            )
        return variances

    @staticmethod
    def _corner_solve(factor: Factor, right: Array, *, transposed: bool = False) -> Array:
        if not right.size:
            return right
        trans: Any = "T" if transposed else "N"
        return np.asarray(
            linalg.solve_triangular(factor.corner, right, trans, lower=True, check_finite=False)
        )


def _cheapest_ordering(kinds: Index, rows: Index, columns: Index) -> _Ordering:
    """Kinds of variable move to the border in turn, those with the most neighbours first.

    A factor then takes about n (w + m)² + m³ / 3 operations, for a band of width w.
    """
    size, none = len(kinds), np.zeros(0, np.intp)
    if size <= _ALL_DENSE:
        return _Ordering(none, none, 0)
    graph = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
    graph = (graph + graph.T).tocsr()
    neighbours = np.bincount(kinds, np.diff(graph.indptr)) / np.maximum(np.bincount(kinds), 1)
    busiest = np.argsort(-neighbours, kind="stable")

    def cost(ordering: _Ordering) -> float:
        n, m = len(ordering.inner), size - len(ordering.inner)
        return n * (ordering.width + m) ** 2 + m**3 / 3

    choices = (np.flatnonzero(~np.isin(kinds, busiest[:k])) for k in range(len(busiest)))
    return min((_banded(graph, inner) for inner in choices if inner.size), key=cost)


def _banded(graph: Any, inner: Index) -> _Ordering:
    """These variables in the narrower of their own order and reverse Cuthill-McKee's."""
    subgraph = graph[inner][:, inner]
    pairs, blocks = subgraph.tocoo(), csgraph.connected_components(subgraph, directed=False)[1]

    def ordered(order: Index) -> _Ordering:
        order = order[np.argsort(blocks[order], kind="stable")]
        place = np.argsort(order)
        width = np.abs(place[pairs.row] - place[pairs.col]).max(initial=0)
        return _Ordering(inner[order], blocks[order].astype(np.intp), int(width))

    reordered = csgraph.reverse_cuthill_mckee(subgraph, symmetric_mode=True).astype(np.intp)
    return min(
        ordered(np.arange(len(inner))), ordered(reordered), key=lambda ordering: ordering.width
    )
