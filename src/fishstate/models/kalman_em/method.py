"""The stated model as the paper's linear system: its likelihood, gradient and EM step."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fishstate.inference.filtering import Filter, System
from fishstate.inference.kalman import States
from fishstate.inference.maximisation import Regression, best_coefficients
from fishstate.inference.parameters import Parameters
from fishstate.inference.state_equations import Equations, Mapped
from fishstate.inference.symbolic import Array, column, symbol
from fishstate.modelling.dynamics import Key, pairs
from fishstate.modelling.problem import Problem
from fishstate.modelling.tracing import Trace, cached
from fishstate.models.kalman_em.covariances import Additive, Block
from fishstate.models.kalman_em.equations import KalmanEMModel

Places = NDArray[np.intp]
_LINEAR_TOGETHER = (
    "catchability",
    "effect",
    "mean_recruitment",
    "recruitment_slope",
    "transition",
    "persistence",
)


class LinearSystem:
    """A problem's transition and observation equations, with their covariances Q and R.

    ``x`` is always the parameters on their working scale, and ``values`` on their natural one.

    Attributes:
        observed: By year, every series side by side.
        process_blocks, noise_blocks: Of Q and R, with their rows in those whole matrices.
    """

    def __init__(self, problem: Problem[KalmanEMModel]) -> None:
        self.problem, self.parameters = problem, problem.parameters
        trace, state = Trace(problem, natural=True), symbol("state", problem.width)
        now = problem.give_states(trace.step(0), state)
        following = dict(pairs(trace.model.step(now, trace.step(-1))))

        def equation(laws: list[Additive]) -> tuple[Mapped, list[Block]]:
            inputs = trace.inputs(column([law.mean for law in laws]))
            symbols = state, inputs.parameters, inputs.data
            build = partial(Equations, inputs.expressions[0], *symbols)
            graph = cached("mean", symbols, inputs.expressions, build)
            starts = np.cumsum([0, *(law.mean.numel() for law in laws)])
            blocks = [
                replace(b, rows=b.rows + k)
                for law, k in zip(laws, starts, strict=False)
                for b in law.blocks
            ]
            return Mapped(graph, inputs.places, inputs.table), blocks

        self.transition, self.process_blocks = equation(
            [following[name] for name in problem.states]
        )
        self.observation, self.noise_blocks = equation(
            [law for _, law in pairs(trace.model.observe(now))]
        )
        self.observed = np.hstack([series.values for series in problem.dynamics.observed.values()])
        self.is_linear = self.transition.graph.is_linear and self.observation.graph.is_linear

        stated = problem.dynamics
        first = [entry for name in problem.states for entry in stated.first_values[name].entries]
        places = np.array([problem.places.get(getattr(entry, "name", ""), -1) for entry in first])
        self._first_places = np.flatnonzero(places >= 0), places[places >= 0]
        self._first_constants = np.array(
            [0.0 if k >= 0 else x for k, x in zip(places, first, strict=True)]
        )
        self.first_covariance = np.diag(
            np.concatenate([np.ravel(stated.first_sd[k]) for k in problem.states]) ** 2
        )

    def first_mean(self, values: Array) -> Array:
        mean = self._first_constants.copy()
        mean[self._first_places[0]] = values[self._first_places[1]]
        return mean

    def places(self, *stems: str) -> Places:
        """Where the parameters of these kinds lie."""
        return np.flatnonzero(np.isin(self.parameters.stems, stems))

    def of(self, block: Block) -> Places:
        return np.array([self.problem.places[name] for name in block.names])

    def by_series(self, table: Array) -> dict[Key, Array]:
        """A table with the columns of `observed`, split by series."""
        series = self.problem.dynamics.observed
        ends = np.cumsum([observed.values.shape[1] for observed in series.values()])
        return dict(zip(series, np.split(table, ends[:-1], axis=1), strict=True))

    def covariances(self, values: Array) -> tuple[Array, Array]:
        """Q and R."""
        process, noise = (np.zeros((n, n)) for n in (self.problem.width, self.observed.shape[1]))
        for matrix, blocks in ((process, self.process_blocks), (noise, self.noise_blocks)):
            for block in blocks:
                matrix[block.square] = block.matrix(values[self.of(block)])
        return process, noise

    def system(self, values: Array) -> System:
        mean, (process, noise) = self.first_mean(values), self.covariances(values)
        transition = self.transition.equation(values)
        observation = self.observation.equation(values)
        noise = self.for_filter(noise)
        return System(mean, self.first_covariance, transition, process, observation, noise)

    def for_filter(self, noise: Array) -> Array:
        """R, or just its diagonal if that is all, which the filter is quicker with."""
        return np.diag(noise) if all(block.is_diagonal for block in self.noise_blocks) else noise

    def filter(self, values: Array) -> Filter:
        return Filter(self.system(values), self.observed)

    def stages(self, x: Array) -> dict[str, States]:
        """The states given all the data, those up to their year, and those before it."""
        run = self.filter(self.parameters.natural(x))
        stages = {"": self.smoothed(run), "_filtered": run.filtered, "_predicted": run.predicted}
        years = self.problem.length
        return {
            key: States(states.mean[:years], states.covariance[:years])
            for key, states in stages.items()
        }

    def smoothed(self, run: Filter) -> States:
        return run.smoothed()[0]

    def objective(self, x: Array) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        try:
            run = self.filter(self.parameters.natural(x))
        except np.linalg.LinAlgError:
            return np.inf, np.full(len(x), np.nan)
        return self.evaluated(x, run)

    def value(self, x: Array, run: Filter) -> float:
        """The objective of the filter's `run` at `x`."""
        return run.objective

    def evaluated(self, x: Array, run: Filter) -> tuple[float, Array]:
        values, by = self.parameters.natural(x), run.gradient()
        gradient = self.transition.gradient(values, run.filtered_means, by.transition)
        gradient += self.observation.gradient(values, run.predicted_means[:-1], by.observation)
        gradient[self._first_places[1]] += by.mean[self._first_places[0]]
        for matrix, blocks in ((by.process, self.process_blocks), (by.noise, self.noise_blocks)):
            for block in blocks:
                gradient[self.of(block)] += block.gradient(values[self.of(block)], matrix)
        return run.objective, gradient * self.parameters.slopes(x)

    def regressions(self, run: Filter) -> tuple[Regression, Regression]:
        """The E-step: the transition and the observation, with the smoothed moments."""
        states, lagged = run.smoothed()
        now, precision = States(states.mean[:-1], states.covariance[:-1]), np.zeros(lagged.shape)
        for block in self.process_blocks:
            precision[:-1, block.rows[:, None], block.rows] = np.linalg.inv(
                run.system.process[block.square]
            )
        later = states.mean[1:], precision, states.covariance[1:], lagged
        return (
            Regression(self.transition, now, *later),
            Regression(self.observation, now, np.nan_to_num(self.observed), run.whiten.precision),
        )

    def maximisers(self) -> list[tuple[Places, int]]:
        """Sets of coefficients to solve for in turn, each with its number of Gauss-Newton steps."""
        linear = [self.places("exploitation"), self.places("selectivity")]  # eqs. 34 and 33
        linear += [
            self.places(*_LINEAR_TOGETHER),
            *self.places("autocorrelation", "angle_autocorrelation")[:, None],
        ]
        curved = [
            (self.places("natural_mortality"), 5),
            (self.places("recruitment_a", "recruitment_b"), 3),
        ]
        return [
            (coefficients, steps)
            for coefficients, steps in (*((x, 1) for x in linear), *curved)
            if coefficients.size
        ]

    def em_step(self, parameters: Parameters, x: Array) -> tuple[float, Array]:
        """The objective at `x`, and where one cycle of conditional M-steps leads.

        A parameter with a prior is left for the quasi-Newton search.
        """
        values = parameters.natural(x)
        run = self.filter(values)
        regressions = self.regressions(run)
        is_free = parameters.free & [item.prior is None for item in parameters]
        low, high = parameters.natural(np.array([parameters.lower, parameters.upper]))
        low, high = np.where(is_free, low, values), np.where(is_free, high, values)
        for coefficients, steps in self.maximisers():
            if not is_free[coefficients].any():
                continue
            for _ in range(steps):
                values = best_coefficients(
                    regressions, values, coefficients[is_free[coefficients]], (low, high)
                )
        moved, (states, places) = values.copy(), self._first_places
        moved[places] = regressions[0].states.mean[0, states]  # eq. 25
        for regression, blocks in zip(
            regressions, (self.process_blocks, self.noise_blocks), strict=True
        ):
            squares = regression.squares(values, diagonal=all(b.form != "full" for b in blocks))
            for block in blocks:
                if block.form != "full" or is_free[self.of(block)].all():
                    moved[self.of(block)] = block.maximised(values[self.of(block)], squares)
        moved = np.clip(moved, low, high)
        working = [item.transform.working(v) for item, v in zip(parameters, moved, strict=True)]
        inside = np.clip(working, parameters.lower, parameters.upper)
        return run.objective + parameters.prior(x)[0], np.where(is_free, inside, x)
