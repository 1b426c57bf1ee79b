"""Derivatives of a cost that adds up along a recursion driven by latent values.

Each stage turns a state x and its own latent values u into the next state and a cost. The Hessian
H of the total cost in all the latent values is dense, since each acts on every later stage. A
Riccati recursion factors it stage by stage all the same, in time linear in their number.

With the next state x' = s(x, u), its costate λ and the curvature P' of all later costs in it,

    Q = ∇²(cost + λᵀs) + ∇sᵀ P' ∇s        in (x, u)
    P = Q_xx − Q_xu Q_uu⁻¹ Q_ux           log det H = Σ log det Q_uu

from the last stage back to the first (Dunn and Bertsekas 1989). The gain −Q_uu⁻¹ Q_ux then gives
Newton's step, or a draw, in one pass forward.

A point is one vector: the parameters, the first stage's latent values, then each later stage's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from fishstate.inference.symbolic import Value, function, symbol

_UNROLLED = 40_000
"""Operations up to which a gradient is worth laying out as one flat expression."""


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage, as symbols and expressions of them. The first stage has an empty state.

    Attributes:
        shared: Symbols for whatever depends on the parameters alone.
        pivots: Symbols, each with the scalar expression that it stands for, which may use those
            before it. A sum that ties all the states together belongs here: what is left has a
            sparse Hessian, which is far cheaper.
    """

    state: Value
    latent: Value
    shared: Value
    data: Value
    following: Value
    cost: Value
    pivots: Sequence[tuple[Value, Value]] = ()

    @property
    def inputs(self) -> list[Value]:
        return [self.state, self.latent, self.shared, self.data]

    def whole(self, expression: Value) -> Value:
        """`expression` with the pivots written out."""
        return ca.substitute(ca.SX(expression), *self._resolved)

    @cached_property
    def advance(self) -> ca.Function:
        return function("advance", self.inputs, [self.whole(self.following)])

    @cached_property
    def adjoint(self) -> ca.Function:
        """From the next state's costate: this one's, the other slopes, and the cost."""
        total = self.cost + ca.dot(self._costate, self.following)
        total, cost = ca.vertsplit(self.whole(ca.vertcat(total, self.cost)))
        slopes = self._slopes(total, self.inputs[:3])
        return function("adjoint", [self._costate, *self.inputs], [*slopes, cost])

    @cached_property
    def pull(self) -> ca.Function:
        """The chain rule through the recursion, adding a direct slope in this stage's state."""
        direct = symbol("direct", self.state.numel())
        total = ca.dot(self._costate, self.whole(self.following)) + ca.dot(direct, self.state)
        slopes = self._slopes(total, self.inputs[:3])
        return function("pull", [self._costate, *self.inputs, direct], slopes)

    @cached_property
    def factor(self) -> ca.Function:
        """One step back: the costate and curvature, this stage's gains, and ½ log det."""
        later, damping, earlier, half_log_det, gains = self._riccati
        outputs = [earlier, _packed(*gains), half_log_det]
        return function("factor", [later, *self.inputs, damping], outputs)

    @cached_property
    def factor_slopes(self) -> ca.Function:
        """The reverse of `factor` for ½ log det, which runs forward in time."""
        inputs = self.factor.sx_in()[:-1]
        earlier, _, half_log_det = self.factor(*inputs, 0)
        weight = symbol("weight", earlier.numel())
        slopes = self._slopes(half_log_det + ca.dot(weight, earlier), inputs[:4])
        # Looking for repeats in a graph this large takes longer than it would ever save.
        return ca.Function("factor_slopes", [weight, *inputs], [ca.densify(s) for s in slopes])

    @cached_property
    def spread(self) -> ca.Function:
        """One step of the product with a root of H⁻¹: the shifts in next state and latents."""
        gains = [ca.SX.sym("gain", part.sparsity()) for part in self._riccati[-1]]
        jacobian, feedback, root, *pivot_slopes = gains
        shift, noise = symbol("shift", self.state.numel()), symbol("noise", self.latent.numel())
        moved = feedback @ shift + root @ noise
        shifts = ca.vertcat(shift, moved)
        for slopes in pivot_slopes:
            shifts = ca.vertcat(shifts, slopes @ shifts)
        return function("spread", [shift, noise, _packed(*gains)], [jacobian @ shifts, moved])

    @cached_property
    def _resolved(self) -> tuple[Value, Value]:
        names, values = ca.SX(0, 1), ca.SX(0, 1)
        for name, value in self.pivots:
            values = ca.vertcat(values, ca.substitute(value, names, values))
            names = ca.vertcat(names, name)
        return names, values

    @cached_property
    def _costate(self) -> Value:
        return symbol("costate", self.following.numel())

    @staticmethod
    def _slopes(total: Value, variables: list[Value]) -> list[Value]:
        ends = [0]
        for variable in variables:
            ends.append(ends[-1] + variable.numel())
        return list(ca.vertsplit(ca.gradient(total, ca.vertcat(*variables)), ends))

    def _quadratic(self, later: Value) -> tuple[Value, Value, list[Value]]:
        """The gradient and Hessian in state and latent values, given the next state's curvature.

        Also the Jacobians of the next state and of each pivot, in those and the pivots before.
        """
        variables = ca.vertcat(self.state, self.latent, *(name for name, _ in self.pivots))
        hessian, gradient = ca.hessian(self.cost + ca.dot(self._costate, self.following), variables)
        jacobians = [ca.jacobian(self.following, variables)]
        hessian = ca.tril(hessian + jacobians[0].T @ (later @ jacobians[0]))
        for _, value in reversed(self.pivots):
            variables, rest = variables[:-1], slice(variables.numel() - 1)
            pivot_hessian, slopes = ca.hessian(value, variables)
            slopes = ca.sparsify(slopes)
            cross = (hessian[-1, rest].T + 0.5 * hessian[-1, -1] * slopes) @ slopes.T
            hessian = hessian[rest, rest] + ca.tril(gradient[-1] * pivot_hessian + cross + cross.T)
            gradient = gradient[rest] + gradient[-1] * slopes
            jacobians.insert(1, slopes.T)
        return gradient, ca.densify(ca.tril2symm(hessian)), jacobians

    @cached_property
    def _riccati(self) -> tuple[Value, Value, Value, Value, list[Value]]:
        size, count, damping = self.state.numel(), self.latent.numel(), symbol("damping")
        lower = ca.SX.sym("curvature", ca.Sparsity.lower(self._costate.numel()))
        gradient, hessian, jacobians = self._quadratic(ca.tril2symm(lower))
        root, cross, half_log_det = ca.SX(), ca.SX(0, size), ca.SX(0)
        if count:
            upper = ca.chol(hessian[size:, size:] + damping * ca.SX.eye(count))
            root, half_log_det = ca.solve(upper, ca.SX.eye(count)), ca.sum1(ca.log(ca.diag(upper)))
            cross = root.T @ hessian[size:, :size]
        curvature = ca.tril(hessian[:size, :size] - cross.T @ cross)
        earlier = _packed(ca.densify(gradient[:size, 0]), curvature)
        parts = [earlier, half_log_det, jacobians[0], -root @ cross, root, *jacobians[1:]]
        parts = ca.substitute(parts, *([part] for part in self._resolved))
        return _packed(self._costate, lower), damping, parts[0], parts[1], parts[2:]


def _packed(*matrices: Value) -> Value:
    """The entries that are not known to be zero, as one column."""
    return ca.vertcat(*(matrix.nz[:].reshape((-1, 1)) for matrix in matrices))


class Recursion:
    """A first stage and `length` repeats of another, as functions of a point and the data.

    Args:
        prepare: Gives the stages' shared values from the parameters.
    """

    def __init__(self, prepare: ca.Function, first: Stage, step: Stage, length: int) -> None:
        self._prepare, self._first, self._step, self._length = prepare, first, step, length
        self.parameters: int = prepare.numel_in(0)
        self.latents: int = first.latent.numel() + length * step.latent.numel()
        point = ca.MX.sym("point", self.parameters + self.latents)
        data = [
            ca.MX.sym("first", first.data.numel()),
            ca.MX.sym("data", step.data.numel(), length),
        ]
        self.inputs: list[Value] = [point, *data]
        self._theta = point[: self.parameters]
        shared, (opening, latent) = prepare(self._theta), self._split(point[self.parameters :])
        self._opening = [ca.MX(0, 1), opening, shared, data[0]]
        start, rest = first.advance(*self._opening), [latent, ca.repmat(shared, 1, length), data[1]]
        states = ca.horzcat(start, step.advance.mapaccum(length)(start, *rest))
        self._steps = [states[:, :length], *rest]

    def mapped(self, outputs: Value) -> ca.Function:
        """A function that gives these expressions of the repeated stage, a column per stage."""
        stage = function("outputs", self._step.inputs, [self._step.whole(outputs)])
        return ca.Function("outputs", self.inputs, [stage.map(self._length)(*self._steps)])

    @cached_property
    def gradient(self) -> ca.Function:
        """The cost, and its gradient in the whole point."""
        costates, latent, shared, cost = self._back(self._step.adjoint)
        _, opening, more, first_cost = self._first.adjoint(costates[:, 0], *self._opening)
        slopes = self._joined(ca.sum2(shared) + more, opening, latent)
        return ca.Function("gradient", self.inputs, [ca.sum2(cost) + first_cost, slopes])

    @cached_property
    def quick_gradient(self) -> ca.Function:
        """`gradient`, slower to build and quicker to run many thousands of times."""
        if self._length * self._step.adjoint.n_instructions() > _UNROLLED:
            return self.gradient
        return self.gradient.expand("gradient", {"cse": True})

    @cached_property
    def factor(self) -> ca.Function:
        """With damping added to H: ½ log det H (NaN unless positive definite), and the gains."""
        damping = ca.MX.sym("damping")
        carried, gains, halves = self._back(self._step.factor, ca.repmat(damping, 1, self._length))
        _, opening, half = self._first.factor(carried[:, 0], *self._opening, damping)
        outputs = [ca.sum2(halves) + half, opening, gains, carried]
        return ca.Function("factor", [*self.inputs, damping], outputs)

    @cached_property
    def log_det_gradient(self) -> ca.Function:
        """The gradient of ½ log det H, given the last output of `factor`."""
        carried = ca.MX.sym("carried", *self.factor.size_out(3))
        first, step, none = self._first, self._step, ca.MX(0, 1)
        weight, _, opening, shared = first.factor_slopes(none, carried[:, 0], *self._opening)
        later = ca.horzcat(carried[:, 1:], ca.MX.zeros(carried.size1(), 1))
        sweep = step.factor_slopes.mapaccum(self._length)
        _, direct, latent, yearly = sweep(weight, later, *self._steps)
        costates, via_state, pulled = self._back(step.pull, direct)
        _, via_start, more = first.pull(costates[:, 0], *self._opening, none)
        shared += ca.sum2(yearly + pulled) + more
        slopes = self._joined(shared, opening + via_start, latent + via_state)
        return ca.Function("log_det_gradient", [*self.inputs, carried], [slopes])

    @cached_property
    def root(self) -> ca.Function:
        """R times a vector, given the gains, where R is triangular and R Rᵀ is H⁻¹."""
        noise = ca.MX.sym("noise", self.latents)
        gains = [ca.MX.sym("gains", *self.factor.size_out(k)) for k in (1, 2)]
        opening, later = self._split(noise)
        shift, moved = self._first.spread(ca.MX(0, 1), opening, gains[0])
        _, rest = self._step.spread.mapaccum(self._length)(shift, later, gains[1])
        return ca.Function("root", [noise, *gains], [ca.vertcat(moved, ca.vec(rest))])

    @cached_property
    def solve(self) -> ca.Function:
        """H⁻¹ times a vector, given the gains."""
        vector, *gains = self.root.mx_in()
        noise = ca.MX.sym("noise", self.latents)
        transposed = ca.gradient(ca.dot(vector, self.root(noise, *gains)), noise)
        half = ca.substitute(transposed, noise, ca.MX.zeros(self.latents))
        return ca.Function("solve", [vector, *gains], [self.root(half, *gains)])

    def _split(self, latents: Value) -> tuple[Value, Value]:
        count = self._first.latent.numel()
        opening, later = ca.vertsplit(latents, [0, count, self.latents])
        return opening, ca.reshape(later, -1, self._length)

    def _back(self, stage: ca.Function, *more: Value) -> list[Value]:
        """Run `stage` from last to first, carrying its first output from zero."""
        columns = [matrix[:, ::-1] for matrix in (*self._steps, *more)]
        outputs = stage.mapaccum(self._length)(ca.MX.zeros(stage.numel_in(0)), *columns)
        return [matrix[:, ::-1] for matrix in outputs]

    def _joined(self, shared: Value, opening: Value, latent: Value) -> Value:
        """Slopes in the shared and latent values as one gradient in the point."""
        theta = self._prepare.reverse(1)(self._theta, self._opening[2], shared)
        return ca.densify(ca.vertcat(theta, opening, ca.vec(latent)))
