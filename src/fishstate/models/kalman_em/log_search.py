"""The log form's search: EM with a moving path, and then Newton's steps to the fixed point."""

from dataclasses import replace

import numpy as np

from fishstate.data.stock import Stock
from fishstate.inference.em import Anderson
from fishstate.inference.estimation import Search
from fishstate.inference.optimise import difference_hessian, positive_definite
from fishstate.inference.symbolic import Array
from fishstate.models.fitting.steps import FitOptions, search_for
from fishstate.models.kalman_em.iterated import IteratedSystem
from fishstate.models.kalman_em.log_statement import state_log_model
from fishstate.models.kalman_em.search import Fitting, Optimum
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.statement import StatedModel

DAMPING, EM_ITERATIONS = 0.6, 10
"""During EM the path moves this share of the way to the smoothed one."""
_ROUNDS, _STEPS = 6, 20
"""The Hessian is found anew in each round."""
_SETTLED = 1e-6
"""A change in the path's logs that counts as none."""


class LogFitting(Fitting):
    system: IteratedSystem

    @staticmethod
    def stated(settings: KalmanEM, stock: Stock, start: tuple[float, ...]) -> StatedModel:
        return state_log_model(settings, stock, start)

    @staticmethod
    def method_for(problem: object) -> IteratedSystem:
        return IteratedSystem(problem)  # type: ignore[arg-type]

    def optima(self, options: FitOptions) -> list[Optimum]:
        self._first_path, earlier = self.system.path, options.start
        if earlier and earlier._state["path"].shape[1] == self.problem.width and not options.jitter:
            path = earlier._state["path"]
            self._first_path = path[
                np.clip(self.stock.years - earlier.data.years[0], 0, len(path) - 1)
            ]
        return super().optima(options)

    def descend(self, x: Array, curvature: Array | None = None, *, em: bool = True) -> Optimum:
        parameters, system, free = self.parameters, self.system, self.parameters.free
        x = parameters.allowed(x)
        path, values = self._first_path, []
        search = search_for(system.objective, parameters, self.settings)
        for iteration in range(EM_ITERATIONS if em else 3):
            value, gradient, change = self._pass(x, path)
            values.append(value)
            path = path + DAMPING * np.clip(change, -self._reach, self._reach)
            if em and iteration > 1:
                x = system.m_step(parameters, x, gradient)
        is_settled = False
        if em:  # EM would now creep
            system.move_to(path, x)
            x = Search(system.objective, parameters, 0.5).optimum(x, self._information(x)).x
        for _ in range(_ROUNDS):
            system.move_to(path, x)
            if curvature is None:
                curvature = np.zeros((len(x), len(x)))
                curvature[np.ix_(free, free)] = difference_hessian(search, x[free])
            if not np.isfinite(curvature).all():
                break
            x, path, is_settled = self._newton(x, path, positive_definite(curvature, 1.0), values)
            if is_settled:
                break
            curvature = None
        system.move_to(path, x)
        estimate = Search(system.objective, parameters, np.inf).optimum(x)
        lows = np.minimum.accumulate(np.nan_to_num(values, nan=np.inf))
        trace = (*sorted(set(lows[lows > estimate.value].tolist()), reverse=True), estimate.value)
        return Optimum(estimate, trace, path, is_settled)

    def with_errors(self, optimum: Optimum) -> Optimum:
        self.at(optimum)
        if not optimum.is_settled:
            return optimum
        # An infinite tolerance means no polish, which would move the path.
        search = Search(self.system.objective, self.parameters, np.inf)
        return replace(optimum, estimate=search.with_errors(optimum.estimate))

    def at(self, optimum: Optimum) -> IteratedSystem:
        assert optimum.path is not None
        self.system.move_to(optimum.path, optimum.estimate.x)
        return self.system

    def _information(self, x: Array) -> Array:
        """A guess at the Hessian."""
        guess = np.diag(self.parameters.information)
        return guess + np.diag(self.system.catchability_information(x))

    @property
    def _reach(self) -> Array:
        """How far each state may move at once: 1 if it is a log, or else its own size."""
        reach = np.ones(self.problem.width)
        for name in self.problem.states.keys() & {"past_spawners", "climate"}:
            columns = self.problem.columns[name]
            reach[columns] = np.maximum(np.abs(self._first_path[:, columns]).max(), 1)
        return reach

    def _pass(self, x: Array, path: Array) -> tuple[float, Array, Array]:
        """The objective and gradient about `path`, and the way from it to the smoothed path."""
        self.system.move_to(path, x)
        run = self.system.filter(self.parameters.natural(x))
        (value, gradient), (cost, slope) = self.system.evaluated(x, run), self.parameters.prior(x)
        return value + cost, gradient + slope, self.system.smoothed(run).mean - path

    def _newton(
        self, x: Array, path: Array, hessian: Array, values: list[float]
    ) -> tuple[Array, Array, bool]:
        """Move both together, extrapolating once the steps are short."""
        parameters, reach, mixing = self.parameters, self._reach, Anderson(8)
        tolerance = min(self.settings.gradient_limit / 4, 2e-5)
        for _ in range(_STEPS):
            value, gradient, change = self._pass(x, path)
            values.append(value)
            is_held = np.where(gradient > 0, x <= parameters.lower, x >= parameters.upper)
            moving, step, change = parameters.free & ~is_held, np.zeros(len(x)), change / reach
            if not np.isfinite(value + change.sum()):
                break
            if (
                np.abs(gradient[moving]).max(initial=0) < tolerance
                and np.abs(change).max() < _SETTLED
            ):
                return x, path, True
            step[moving] = -np.linalg.solve(hessian[np.ix_(moving, moving)], gradient[moving])
            whole = np.append(step, change)
            if (longest := np.abs(whole).max()) > 0.3:
                mixing = Anderson(8)
                whole = np.append(
                    step * min(1, 0.5 / np.abs(step).max(initial=1e-9)),
                    DAMPING * change.clip(-1, 1),
                )
            else:
                whole = mixing.step(np.append(x, path / reach), whole)
                whole *= min(1, max(0.3, longest) / np.abs(whole).max())
            x = parameters.allowed(x + whole[: len(x)] * moving)
            path = path + whole[len(x) :].reshape(path.shape) * reach
        return x, path, False
