"""The extended Kalman filter of a model with few states, as one symbolic graph.

The equations are linearised at the latest estimate of the states. Whatever they wrap in `plug_in`
is taken as known there. Each observation must have its own independent normal error. The steps
are those of `inference.kalman`, with T and z the slopes of `step` and `observe` (Harvey 1989,
section 3.7). The objective is Σ ½ (log 2πf + v² / f), over the prediction errors v with variance f.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import casadi as ca
import numpy as np

from fishstate.inference import kalman
from fishstate.inference.kalman import States
from fishstate.inference.symbolic import Array, Compiled, Value, column, function, marking, symbol
from fishstate.modelling.dynamics import Dynamics, Statements, Step, pairs
from fishstate.modelling.problem import Problem
from fishstate.modelling.simulation import advance
from fishstate.modelling.tracing import Trace, cached


@dataclass(frozen=True)
class Run:
    """One pass of the filter, by time.

    Attributes:
        errors, variances: Of each observation's prediction from all before it.
        costs: The objective of each observation, and last the penalty; at first, the prior.
        loadings, gains: Of each observation, by state; 0 where it is missing.
    """

    predicted: States
    filtered: States
    transitions: Array
    errors: Array
    variances: Array
    costs: Array
    loadings: Array
    gains: Array

    def stages(self) -> dict[str, States]:
        """The states given all the data, the data up to their time, and earlier data alone."""
        kept = np.broadcast_to(np.eye(self.gains.shape[2]), self.transitions.shape)
        score, information = 0 * self.predicted.mean, np.zeros(kept.shape)
        for k, (error, variance) in enumerate(zip(self.errors.T, self.variances.T, strict=True)):
            slope = self.loadings[:, [k]] @ kept
            score += slope[:, 0] * (error / variance)[:, None]
            information += slope.mT * slope / variance[:, None, None]
            kept = kept - self.gains[:, k, :, None] * slope
        carried = self.transitions[1:] @ kept[:-1]
        smoothed = kalman.smooth_from_scores(self.predicted, carried, score, information)
        return {"": smoothed, "_filtered": self.filtered, "_predicted": self.predicted}


class _Symbols:
    """Noise as symbols, in which a draw can be differentiated."""

    def __init__(self) -> None:
        self.made: list[Value] = []

    def normal(self, count: int) -> Value:
        self.made.append(symbol("noise", count))
        return self.made[-1]


class ExtendedFilter:
    """The likelihood of a problem, or with `squares` just the sum of its squared errors.

    Least squares takes each time's estimate as exact from then on, so it carries no covariance.
    """

    def __init__(self, problem: Problem[Dynamics], *, squares: bool = False) -> None:
        self.problem, self._trace, self._squares = problem, Trace(problem), squares
        model, mean = self._trace.model, symbol("mean", problem.width)
        first, now = self._trace.step(0), self._trace.step(0)
        start, _, first_root = self._linearised(first, lambda: model.first(first), mean)
        last = problem.give_states(self._trace.step(1), mean)
        predicted, transition, root = self._linearised(now, lambda: model.step(last, now), mean)
        # States that no noise ever reaches need no covariance.
        if first_root.nnz() + root.nnz() == 0:
            transition = 0 * transition
        reached: Value = ca.horzcat(first_root, root, transition)
        self._uncertain = uncertain = sorted(set(reached.sparsity().row()))
        transition = transition[uncertain, uncertain]
        lower = ca.SX.sym("spread", ca.Sparsity.lower(len(uncertain)))
        noise = root[uncertain, :] @ root[uncertain, :].T
        if squares:
            transition = 0 * transition
        spread = kalman.predict_covariance(ca.tril2symm(lower), transition, noise)
        first_spread = first_root[uncertain, :] @ first_root[uncertain, :].T
        opening = self._updated(start, first_spread, 0 * transition)
        opening[1][-1] = model.prior()
        inputs = self._trace.inputs(*opening, *self._updated(predicted, spread, transition))
        carried = column([mean, lower.nz[:]])
        arguments = [carried, self._trace.x, inputs.data]

        def build() -> Callable[[int], list[ca.Function]]:
            parts = inputs.expressions[: len(opening)], inputs.expressions[len(opening) :]
            one, later = (function("time", arguments, outputs) for outputs in parts)
            return lru_cache(8)(partial(_chained, one, later))

        graphs = cached("filter", arguments, inputs.expressions, build)
        self._objective, self._run = map(Compiled, graphs(problem.length))
        self._objective.inputs[1][...] = self._run.inputs[1][...] = inputs.table

    def objective(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._objective(x)
        return value.item(), gradient[0].copy()

    def run(self, x: Array) -> Run:
        carried, costs, mean, *matrices, by_series = (v.copy() for v in self._run(x))
        (length, width), uncertain = mean.shape, np.array(self._uncertain, dtype=int)
        whole = np.zeros((3, length, width, width))
        whole[:, :, uncertain[:, None], uncertain] = np.reshape(
            matrices, (3, length, len(uncertain), len(uncertain))
        )
        by_series = by_series.reshape(length, costs.shape[1] - 1, -1)
        slopes = np.zeros((2, *by_series.shape[:2], width))
        slopes[..., uncertain] = np.split(by_series[..., 2:], 2, axis=2)
        stages = States(mean, whole[0]), States(carried[:, :width], whole[1])
        return Run(*stages, whole[2], by_series[..., 0], by_series[..., 1], costs, *slopes)

    def _linearised(
        self, now: Step, statements: Callable[[], Statements], mean: Value
    ) -> list[Value]:
        """The expected states, and their slopes in the last states and in the noise."""
        noise = _Symbols()
        with marking("plug_in") as marks:
            advance(self.problem, now, statements(), noise)
        states, shocks = self.problem.working(now), column(noise.made)
        parts: Value = [ca.SX(states), ca.jacobian(states, mean), ca.jacobian(states, shocks)]
        for name, value in reversed([(shocks, ca.SX.zeros(shocks.shape)), *marks]):
            parts = ca.substitute(parts, [name], [value])
        return [ca.sparsify(part) for part in parts]

    def _updated(self, predicted: Value, spread: Value, transition: Value) -> list[Value]:
        """The outputs of one time, from its `predicted` states and their covariance `spread`.

        First comes the filtered mean and covariance for the next time, then the costs, and then
        what only `run` reports.
        """
        problem, model, uncertain = self.problem, self._trace.model, self._uncertain
        at = symbol("at", problem.width)
        now = problem.give_states(self._trace.step(0), at)
        mean: Value = ca.densify(predicted)
        covariance, costs, by_series = spread, [], []
        for key, law in pairs(model.observe(now)):
            seen = now["seen", key]
            gap = now.on_scale(("value", key), logs=law.on_logs) - law.centre(seen)
            error, loading = ca.substitute(
                [gap, -ca.jacobian(gap, at)[:, uncertain].T], [at], [mean]
            )
            variance, shared = law.sd**2, covariance @ loading
            if uncertain:
                moved, covariance, variance = kalman.observe(
                    mean[uncertain], covariance, loading, error, variance, seen
                )
                mean = ca.SX(mean)
                mean[uncertain] = moved
            cost = error**2 / variance if self._squares else kalman.normal_deviance(error, variance)
            costs.append(seen * cost)
            by_series += [error, variance, seen * loading, shared * (seen / variance)]
        penalty = model.penalty(problem.give_states(self._trace.step(0), mean))
        carried = column([mean, ca.tril(ca.densify(covariance)).nz[:]])
        matrices = [ca.vec(matrix) for matrix in (spread, covariance, transition.T)]
        return [carried, column([*costs, penalty]), predicted, *matrices, column(by_series)]


def _chained(first: ca.Function, later: ca.Function, length: int) -> list[ca.Function]:
    """Functions of the parameters and data: the objective with its gradient, and every output."""
    x, data = ca.MX.sym("x", first.numel_in(1)), ca.MX.sym("data", first.numel_in(2), length)

    def outputs(opening: ca.Function, step: ca.Function) -> list[Value]:
        start = opening(ca.MX.zeros(first.numel_in(0)), x, data[:, 0])
        rest = step.mapaccum(length - 1)(start[0], x, data[:, 1:])
        return [ca.horzcat(*pair) for pair in zip(start, rest, strict=True)]

    def lean(graph: ca.Function) -> ca.Function:
        carried, costs, *_ = graph(*graph.sx_in())
        return function("lean", graph.sx_in(), [carried, ca.sum1(costs)])

    value = ca.sum2(outputs(lean(first), lean(later))[1])
    return [
        ca.Function("objective", [x, data], [value, ca.densify(ca.gradient(value, x))]),
        ca.Function("run", [x, data], outputs(first, later)),
    ]
