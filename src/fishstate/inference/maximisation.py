"""M-steps for a state-space model.

The transition and the observation are both regressions on the state: a target, less an equation's
value, is a normal error. Given the smoothed moments, their expected log-likelihood is quadratic
in any coefficients that enter linearly, and is greatest at the errors' mean square.

For a target y, an equation g with slopes G in the state, and the state's smoothed mean m and
covariance P, that square is (Shumway and Stoffer 1982)

    (y − g(m)) (y − g(m))ᵀ + G P Gᵀ + Var y − G Cov(x, y) − Cov(y, x) Gᵀ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fishstate.inference.kalman import States
from fishstate.inference.state_equations import Mapped
from fishstate.inference.symbolic import Array


@dataclass(frozen=True)
class Regression:
    """One equation with the moments from an E-step. A curved one is linearised at the means.

    Attributes:
        target: Its means, (times, rows).
        precision: Of the errors, (times, rows) or (times, rows, rows); 0 for what does not count.
        spread, cross: The target's covariance, and that with the state, unless it was observed.
    """

    equation: Mapped
    states: States
    target: Array
    precision: Array
    spread: Array | None = None
    cross: Array | None = None

    def squares(self, parameters: Array, *, diagonal: bool) -> Array:
        """The expected outer product of each time's errors, or only its `diagonal`."""

        def outer(left: Array, right: Array) -> Array:
            return np.asarray((left * right).sum(axis=2) if diagonal else left @ right.mT)

        values, slopes = self.equation.linearised(parameters, self.states.mean)
        errors = (self.target - values)[:, :, None]
        squares = outer(errors, errors) + outer(slopes @ self.states.covariance, slopes)
        if self.spread is not None and self.cross is not None:
            of_target = np.diagonal(self.spread, axis1=1, axis2=2) if diagonal else self.spread
            squares += of_target - outer(slopes, self.cross) - outer(self.cross, slopes)
        return squares

    def normal_equations(self, parameters: Array, block: NDArray[np.intp]) -> tuple[Array, Array]:
        """The Gauss-Newton curvature and the gradient of the expected loss, in a `block`.

        A curvature that is diagonal, as for a parameter in each year, comes as that diagonal.
        """
        size, equation, states = len(block), self.equation, self.states
        position = np.full(len(parameters), size)
        position[block] = np.arange(size)
        rows, columns, slots = equation.graph.sensitivity[1]
        where = position[equation.places[:, slots]]
        used = (where < size).any(axis=0)
        if not used.any():
            return np.zeros(size), np.zeros(size)
        rows, columns, where = rows[used], columns[used], where[:, used]
        change = equation.sensitivity(parameters, states.mean)[:, used]

        values, slopes = equation.linearised(parameters, states.mean)
        excess = slopes @ states.covariance - (0 if self.cross is None else self.cross)
        excess = np.concatenate([excess, (values - self.target)[:, :, None]], axis=2)
        moments = np.zeros((len(values), *np.add(states.covariance.shape[1:], 1)))
        moments[:, :-1, :-1], moments[:, -1, -1] = states.covariance, 1
        if self.precision.ndim == 2:
            p, q = np.nonzero(rows[:, None] == rows)
            weighted, weights = self.precision[:, :, None] * excess, self.precision[:, rows[p]]
        else:
            p, q = np.nonzero(np.abs(self.precision).sum(axis=0)[np.ix_(rows, rows)])
            weighted, weights = self.precision @ excess, self.precision[:, rows[p], rows[q]]
        pairs = change[:, p] * change[:, q] * weights * moments[:, columns[p], columns[q]]
        terms = change * weighted[:, rows, columns]
        gradient = np.bincount(where.ravel(), terms.ravel(), size + 1).astype(float)[:size]
        counted = (where[:, p] < size) & (where[:, q] < size)
        first, second, pairs = where[:, p][counted], where[:, q][counted], pairs[counted]
        if (first == second).all():
            return np.bincount(first, pairs, size).astype(float), gradient
        curvature = np.bincount(first * size + second, pairs, size**2).astype(float)
        return curvature.reshape(size, size), gradient


def best_coefficients(
    regressions: Sequence[Regression],
    parameters: Array,
    block: NDArray[np.intp],
    bounds: tuple[Array, Array],
) -> Array:
    """The `parameters` with `block` solving its normal equations within `bounds`.

    This is the exact conditional maximum where the equations are linear in the block.
    """
    parts = [regression.normal_equations(parameters, block) for regression in regressions]
    curvatures, gradients = zip(*parts, strict=True)
    diagonal = np.sum([part if part.ndim == 1 else np.diag(part) for part in curvatures], axis=0)
    informed = diagonal > 0
    block, scale = block[informed], np.sqrt(diagonal[informed])
    gradient = np.sum(gradients, axis=0)[informed] / scale
    step = -gradient
    if matrices := [part[np.ix_(informed, informed)] for part in curvatures if part.ndim == 2]:
        curvature = np.sum(matrices, axis=0) / np.outer(scale, scale)
        np.fill_diagonal(curvature, 1 + 1e-12)
        low, high = ((limit[block] - parameters[block]) * scale for limit in bounds)
        step = -np.linalg.solve(curvature, gradient)
        if ((step < low) | (step > high)).any():  # clipping is right only for a diagonal matrix
            from scipy.optimize import lsq_linear

            root = np.linalg.cholesky(curvature)
            step = lsq_linear(root.T, root.T @ step, (low, high), method="bvls").x
    moved = parameters.copy()
    moved[block] = np.clip(parameters[block] + step / scale, bounds[0][block], bounds[1][block])
    return moved


def mean_square(squares: Array, seen: NDArray[np.bool_], covariance: Array) -> Array:
    """The mean of `Regression.squares` over the times with any row seen.

    Errors that were not seen at such a time are inferred from the others under the present
    `covariance` (Shumway and Stoffer 1982).
    """
    whole, some = seen.all(axis=1), seen.any(axis=1)
    total = squares[whole].sum(axis=0)
    for t in np.flatnonzero(some & ~whole):
        known = np.ix_(seen[t], seen[t])
        slopes = np.linalg.solve(covariance[known], covariance[seen[t]]).T
        total += covariance + slopes @ (squares[t][known] - covariance[known]) @ slopes.T
    return np.asarray(total / some.sum())
