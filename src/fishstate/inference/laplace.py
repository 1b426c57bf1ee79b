"""The Laplace approximation, with exact gradients (Kristensen and others 2016).

With f(u, θ) the joint negative log density of n states u and the parameters θ, û(θ) its minimum in
u, and H its Hessian in u there, the marginal negative log-likelihood is

    F(θ) = f(û, θ) + ½ log det H − ½ n log 2π.

With W held at H⁻¹, g = f + ½ tr(W H) has the same first derivatives as that. The mode moves by
dû/dθ = −H⁻¹ ∂²f/∂u∂θ, so

    dF/dθ = ∂g/∂θ − (∂²f/∂θ∂u) H⁻¹ ∂g/∂u.

f is a sum over rows, such as years, of a few terms. Each sees a few states, some parameters and
its row's data, and is differentiated once for all its rows. H is then sparse, W is needed only
where H has entries, and all the work is linear in the rows.
"""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Protocol

import casadi as ca
import numpy as np

from fishstate.inference.kalman import LOG_2PI
from fishstate.inference.optimise import Objective
from fishstate.inference.symbolic import Array, Compiled, Index, Value, column, function, symbol
from fishstate.inference.vectorised import Schedule, Vectorised, scheduled

_TIGHTEST, _LOOSEST = 1e-10, 1e-3
_ROUNDING_LIMITED = 1e-6
"""A Newton step this small that fails to shrink is rounding error."""
_MAX_NEWTON_STEPS = 150
_LONGEST_STEP = 3.0
_FEWEST_ROWS = 24
"""With fewer, it does not pay to have NumPy evaluate a term."""
_function = partial(function, is_lean=False)
"""Finding the repeats in these graphs takes longer than a fit spends on computing them twice."""


class Sparse(Protocol):
    """How H is stored and factored: `banded.Band` or `bordered.Bordered`."""

    entries: Index

    def assemble(self, values: Array) -> Any: ...
    def factor(self, matrix: Any, /, damping: float = 0.0) -> Any: ...
    def half_log_det(self, factor: Any) -> float: ...
    def solve(self, factor: Any, right: Array) -> Array: ...
    def half_solve(self, factor: Any, right: Array) -> Array: ...
    def inverse(self, factor: Any) -> Array: ...


class Term:
    """One row's negative log density `value`, and its derivatives."""

    def __init__(self, states: Value, parameters: Value, data: Value, value: Value) -> None:
        gradient = ca.gradient(value, states)
        hessian = ca.tril(ca.jacobian(gradient, states, {"symmetric": True}))
        mixed = ca.jacobian(gradient, parameters)
        self.hessian_at, self.mixed_at = _places(hessian), _places(mixed)
        self._inputs, self._value = [states, parameters, data], value
        entries = hessian.nz[:]
        self.newton = _function("newton", self._inputs, [value, gradient, entries])
        # With W held at H⁻¹, ½ tr(W H) has the same derivatives as ½ log det H.
        weights = symbol("weights", hessian.nnz())
        slopes = ca.gradient(value + ca.dot(weights, entries), column([states, parameters]))
        outputs = [slopes[: states.numel()], slopes[states.numel() :], mixed.nz[:]]
        self.outer = _function("outer", [*self._inputs, weights], outputs)
        self._schedules: dict[str, Schedule | None] = {}

    def schedule(self, graph: ca.Function) -> Schedule | None:
        if graph.name() not in self._schedules:
            self._schedules[graph.name()] = scheduled(graph)
        return self._schedules[graph.name()]

    @cached_property
    def in_parameters(self) -> tuple[ca.Function, Index]:
        """The second derivatives in the parameters, and where they lie in the lower triangle."""
        hessian = ca.tril(ca.hessian(self._value, self._inputs[1])[0])
        return _function("curvature", self._inputs, [hessian.nz[:]]), _places(hessian)


def _places(matrix: Value) -> Index:
    return np.array(matrix.sparsity().get_triplet(), dtype=np.intp).reshape(2, -1)


@dataclass(frozen=True)
class Mode:
    """The most probable states at `theta`, and the approximation about them.

    Attributes:
        factor, inverse: Of the states' Hessian, as its `Sparse` keeps them.
        mixed: The second derivatives in a state and a parameter that are not zero.
        distance: How far from the mode those were worked out.
    """

    theta: Array
    states: Array
    value: float
    gradient: Array
    factor: Any
    inverse: Array
    mixed: Array
    distance: float


class Piece:
    """A `Term` summed over the rows of `data`.

    Args:
        state_index: For each row, the position of each of the term's states among all states.
        parameter_index: The same for parameters. One past the last stands for the constant 0.
    """

    def __init__(self, term: Term, state_index: Index, parameter_index: Index, data: Array) -> None:
        self.term, self.data = term, data
        self.state_index, self.parameter_index = state_index, parameter_index
        self.newton = self._mapped(term.newton)

    @cached_property
    def outer(self) -> Compiled | Vectorised:
        return self._mapped(self.term.outer)

    @cached_property
    def in_parameters(self) -> Compiled | Vectorised:
        return self._mapped(self.term.in_parameters[0], is_rare=True)

    def _mapped(self, graph: ca.Function, *, is_rare: bool = False) -> Compiled | Vectorised:
        """A function of one term's inputs, for all rows at once, with the data in place."""
        count = len(self.data)
        schedule = self.term.schedule(graph) if count >= _FEWEST_ROWS and not is_rare else None
        compiled = Vectorised(schedule, count) if schedule else Compiled(graph.map(count))
        compiled.inputs[2][...] = self.data
        return compiled


class Laplace:
    """The marginal negative log-likelihood of a sum of pieces.

    Args:
        start: Starting values of the states.
        layout: Gives the storage of H, from the row and column of each term's entries.
        constant: Any part of the objective that depends on the parameters alone.
        may_stride: Whether the states may be on any scale, and not just logs. The longest Newton
            step then grows for as long as it succeeds.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        start: Array,
        layout: Callable[[Index, Index], Sparse],
        constant: Objective | None = None,
        *,
        may_stride: bool = False,
    ) -> None:
        self._may_stride = may_stride
        self.pieces, self.start, self._constant = pieces, start, constant

        def joined(part: Callable[[Piece], Index]) -> Any:
            return _flat(map(part, pieces))

        rows = joined(lambda p: p.state_index[:, p.term.hessian_at[0]])
        columns = joined(lambda p: p.state_index[:, p.term.hessian_at[1]])
        self.hessian = layout(rows, columns)
        is_diagonal = joined(lambda p: np.tile(np.equal(*p.term.hessian_at), len(p.data)))
        # A state that enters a term twice puts both mirror images of an entry on the diagonal.
        self._doubling = np.where((rows == columns) & ~is_diagonal, 2.0, 1.0)
        self._trace_weights = np.where(is_diagonal, 0.5, 1.0)
        ends = np.cumsum([0, *(len(p.data) * p.term.hessian_at.shape[1] for p in pieces)]).tolist()
        self._spans = [slice(start, end) for start, end in pairwise(ends)]
        self._states, self._parameters = (
            joined(lambda p: p.state_index),
            joined(lambda p: p.parameter_index),
        )
        self._mixed_states = joined(lambda p: p.state_index[:, p.term.mixed_at[0]])
        self._mixed_parameters = joined(lambda p: p.parameter_index[:, p.term.mixed_at[1]])
        self._last: Mode | None = None
        self._best: Mode | None = None

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """Value and gradient; the value is infinite if the states have no mode to be found."""
        mode = self.mode(theta, exact=False)
        return (np.inf, np.zeros(len(theta))) if mode is None else (mode.value, mode.gradient)

    def mode(self, theta: Array, *, exact: bool = True) -> Mode | None:
        """Solve for the states, starting from a solution at nearby parameters if there is one."""
        known = [mode for mode in (self._last, self._best) if mode is not None]
        near = min(known, key=lambda mode: float(np.abs(mode.theta - theta).max()), default=None)
        starts, tolerance = [self.start], _TIGHTEST
        if near is not None and near.distance < _TIGHTEST and np.array_equal(near.theta, theta):
            self._last = near
            return near
        if near is not None:
            starts = [self.moved(near, theta), near.states]
            # After a long step the value is not needed to many digits.
            moved = float(np.abs(theta - near.theta).max())
            tolerance = _TIGHTEST if exact else min(max(1e-3 * moved, _TIGHTEST), _LOOSEST)
        with np.errstate(all="ignore"):
            self._set(theta)
            solutions = (self._solve(start, tolerance) for start in starts)
            solution = next(filter(None, solutions), None)
            mode = None if solution is None else self._approximation(theta, *solution)
        if mode is None or not np.isfinite(mode.value + mode.gradient.sum()):
            return None
        self._last = mode
        if self._best is None or mode.value <= self._best.value:
            self._best = mode
        return mode

    def afresh(self) -> "Laplace":
        """The same likelihood, with no memory of the modes that it has found."""
        other = copy(self)
        other._last = other._best = None
        return other

    def known_mode(self, theta: Array) -> Mode | None:
        """The mode that a search has just found there, or else a new one."""
        known = (m for m in (self._last, self._best) if m and np.array_equal(m.theta, theta))
        return next(known, None) or self.mode(theta)

    def joint_cost(self, theta: Array) -> float:
        """The joint negative log density at the starting states."""
        self._set(theta)
        return self._joint(self.start)[0]

    def _set(self, theta: Array) -> None:
        with_zero = np.append(theta, 0.0)
        for piece in self.pieces:
            piece.newton.inputs[1][...] = with_zero[piece.parameter_index]

    def _joint(self, states: Array) -> tuple[float, Array, Array]:
        by_piece = (piece.newton(states[piece.state_index]) for piece in self.pieces)
        values, gradients, entries = map(_flat, zip(*by_piece, strict=True))
        return float(values.sum()), _summed(self._states, gradients, len(states)), entries

    def _solve(
        self, states: Array, tolerance: float
    ) -> tuple[Array, Array, float, float, Any] | None:
        """Damped Newton: the states, the step left and its size, the joint value, the factor."""
        value, gradient, entries = self._joint(states)
        damping, before, longest = 0.0, np.inf, _LONGEST_STEP
        if not np.isfinite(value):
            return None
        for _ in range(_MAX_NEWTON_STEPS):
            matrix = self.hessian.assemble(entries * self._doubling)
            factor = self.hessian.factor(matrix)
            if factor is not None:
                step = self.hessian.solve(factor, gradient)
                # Under a tiny variance a tiny step still changes H, and only the gradient shows it.
                size = float(
                    max(np.abs(step).max(initial=0), np.abs(gradient).max(initial=0) / 1e3)
                )
                if size < tolerance or before / 2 < size < _ROUNDING_LIMITED:
                    return states, step, size, value, factor
                before = size
            if factor is None or damping:
                damping, step = self._damped(matrix, gradient, damping or 0.1)
            length = first_length = min(1.0, longest / np.abs(step).max())
            for _ in range(12):
                trial, slope, entries = self._joint(states - length * step)
                if trial <= value + 1e-11 * (1 + abs(value)):
                    break
                length /= 3
            else:
                return None
            states, value, gradient = states - length * step, trial, slope
            if self._may_stride and length == first_length < 1:
                longest *= 2
            damping = damping / 10 if damping > 1e-2 else 0.0
        return None

    def _damped(self, matrix: Any, gradient: Array, damping: float) -> tuple[float, Array]:
        """Levenberg's step (H + λI)⁻¹ g, with the λ that it took to make that go downhill."""
        for _ in range(30):
            if (factor := self.hessian.factor(matrix, damping)) is not None:
                return damping, self.hessian.solve(factor, gradient)
            damping *= 5
        return damping, np.full(len(gradient), np.nan)

    def _approximation(
        self, theta: Array, states: Array, step: Array, distance: float, joint: float, factor: Any
    ) -> Mode:
        size, count = len(states), len(theta) + 1
        inverse = self.hessian.inverse(factor)
        weights = inverse[self.hessian.entries] * self._trace_weights
        by_piece = (
            piece.outer(
                *piece.newton.inputs[:2],
                None,
                piece_weights.reshape(len(piece.data), piece.term.hessian_at.shape[1]),
            )
            for piece, piece_weights in zip(
                self.pieces, (weights[rows] for rows in self._spans), strict=True
            )
        )
        in_states, in_parameters, mixed = map(_flat, zip(*by_piece, strict=True))
        slope = _summed(self._states, in_states, size)
        joint_slope = _summed(self._states, _flat(p.newton.outputs[1] for p in self.pieces), size)
        value: Any = joint + self.hessian.half_log_det(factor) - 0.5 * size * LOG_2PI
        # The step not taken changes the value by this much, to second order in the joint density.
        value -= (slope - joint_slope / 2) @ step
        # The mode moves with the parameters, which one solve accounts for.
        through_states = mixed * self.hessian.solve(factor, slope)[self._mixed_states]
        gradient = _summed(self._parameters, in_parameters, count)
        gradient -= _summed(self._mixed_parameters, through_states, count)
        if self._constant is not None:
            extra, extra_slope = self._constant(theta)
            value, gradient[:-1] = value + extra, gradient[:-1] + extra_slope
        return Mode(
            theta.copy(),
            states - step,
            float(value),
            gradient[:-1],
            factor,
            inverse,
            mixed,
            distance,
        )

    def moved(self, mode: Mode, theta: Array) -> Array:
        """The states at `theta`, to first order from `mode`."""
        push = mode.mixed * np.append(theta - mode.theta, 0.0)[self._mixed_parameters]
        return mode.states - self.hessian.solve(
            mode.factor, _summed(self._mixed_states, push, len(mode.states))
        )

    def _cross(self, mode: Mode) -> Array:
        """Second derivatives of the joint density in the states (rows) and the parameters."""
        size, count = len(mode.states), len(mode.theta) + 1
        places = self._mixed_parameters * size + self._mixed_states
        return _summed(places, mode.mixed, size * count).reshape(count, size)[:-1].T

    def sensitivity(self, mode: Mode) -> Array:
        """Derivatives of the states (rows) in the parameters."""
        return -self.hessian.solve(mode.factor, self._cross(mode))

    def curvatures(self, theta: Array) -> tuple[Array, Array] | None:
        """The joint density's Hessian in the parameters, and what moving the states takes from it.

        Their difference is the objective's Hessian, but for that of the log determinant.
        """
        if (mode := self.known_mode(theta)) is None:
            return None
        count, lower = len(theta) + 1, np.zeros((len(theta) + 1) ** 2)
        for piece in self.pieces:
            parameters = np.append(theta, 0.0)[piece.parameter_index]
            (values,) = piece.in_parameters(mode.states[piece.state_index], parameters)
            rows, columns = piece.term.in_parameters[1]
            places = piece.parameter_index[:, rows] * count + piece.parameter_index[:, columns]
            lower += _summed(places, values * np.where(rows == columns, 0.5, 1), count**2)
        half = lower.reshape(count, count)[:-1, :-1]
        whitened = self.hessian.half_solve(mode.factor, self._cross(mode))
        return half + half.T, whitened.T @ whitened


def _summed(places: Index, values: Array, size: int) -> Array:
    """`values` added up at their `places` in a vector."""
    return np.bincount(places.ravel(), values.ravel(), size).astype(float, copy=False)


def _flat(arrays: Iterable[Any]) -> Any:
    return np.concatenate([array.ravel() for array in arrays])
