"""The log form's method: the filter and smoother, linearised about the smoothed path.

With the path held, the model is linear and its likelihood exact. A fit is a path and parameters
such that the path is the smoothed one, and the parameters maximise that likelihood.
"""

import numpy as np

from fishstate.inference.filtering import Filter, Linear, System
from fishstate.inference.kalman import States
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.problem import Problem
from fishstate.models.fish.biology import OLDEST_SD, oldest_alike
from fishstate.models.kalman_em.covariances import PRIOR_COUNT
from fishstate.models.kalman_em.log_statement import StatedLogModel
from fishstate.models.kalman_em.method import LinearSystem


class IteratedSystem(LinearSystem):
    """A system whose equations are the tangents at `path`, which `move_to` sets."""

    def __init__(self, problem: Problem[StatedLogModel]) -> None:
        super().__init__(problem)
        series = [problem.dynamics.observed[fleet.name] for fleet in problem.dynamics.fleets]
        self._fish = slice(sum(table.values.shape[1] for table in series))
        self._reported, self._is_proportional = self.observed, problem.dynamics.is_proportional
        self.observed = self.observed.copy()
        fish = self._reported[:, self._fish]
        if not self._is_proportional:
            self.observed[:, self._fish] = np.log(np.where(fish > 0, fish, np.nan))
        self.path = problem.dynamics.rough_path(problem)
        self._stretch, self._shift = np.ones(self.path.shape), np.zeros(self.path.shape)
        self._constant = 0.0
        pairs = [by_age.entries[-2:] for by_age in problem.dynamics.catchabilities[1:]]
        places = [[problem.places[q.name] for q in pair if not q.fixed] for pair in pairs]
        self._oldest = np.array([pair for pair in places if len(pair) == 2], int).reshape(-1, 2).T

    def move_to(self, path: Array, x: Array) -> None:
        """Linearise about `path`. Proportional errors take their level from it, at `x`."""
        self.path = path
        if not self._is_proportional:
            return
        # To first order, a natural error over its level is an error in the log.
        values, fish, stock = self.parameters.natural(x), self._fish, self.problem.columns["stock"]
        level = self.observation.linearised(values, path)[0][:, fish]
        self.observed[:, fish] = level + self._reported[:, fish] * np.exp(-level) - 1
        self._constant = float(level[np.isfinite(self._reported[:, fish])].sum())
        expected, on_path = self.transition.linearised(values, path)[0][:-1, stock], path[1:, stock]
        self._stretch[:-1, stock] = np.exp(expected - on_path)
        self._shift[:-1, stock] = on_path - 1 + self._stretch[:-1, stock] * (1 - expected)

    def system(self, values: Array) -> System:
        mean, (process, noise) = self.first_mean(values), self.covariances(values)
        following, moves = self.transition.linearised(values, self.path)
        if self._is_proportional:
            following = self._shift + self._stretch * following
            moves = self._stretch[:, :, None] * moves
            process = self._stretch[:, :, None] * process * self._stretch[:, None]
        transition, observation = (
            Linear(slope, value - (slope @ self.path[:, :, None])[:, :, 0])
            for value, slope in ((following, moves), self.observation.linearised(values, self.path))
        )
        noise = self.for_filter(noise)
        return System(mean, self.first_covariance, transition, process, observation, noise)

    def smoothed(self, run: Filter) -> States:
        return run.smoothed_without_inverse()

    def value(self, x: Array, run: Filter) -> float:
        """The objective, with the priors on the variances and on the oldest catchabilities."""
        values, blocks = self.parameters.natural(x), (*self.process_blocks, *self.noise_blocks)
        priors = sum(block.prior(values[self.of(block)])[0] for block in blocks)
        oldest = oldest_alike(*values[self._oldest]).sum()
        return float(run.objective + self._constant + priors + oldest)

    def evaluated(self, x: Array, run: Filter) -> tuple[float, Array]:
        values, filter_gradient, stretch = self.parameters.natural(x), run.gradient(), self._stretch
        gradient = np.zeros(len(x))
        for equation, (in_value, in_slope), means, factor in (
            (self.transition, filter_gradient.transition, run.filtered_means, stretch),
            (
                self.observation,
                filter_gradient.observation,
                run.predicted_means[:-1],
                np.ones((1, 1)),
            ),
        ):
            in_slope = in_slope + in_value[:, :, None] * (means - self.path)[:, None]
            weights = factor * in_value, factor[:, :, None] * in_slope
            gradient += equation.gradient(values, self.path, weights)
        process = filter_gradient.process
        if self._is_proportional:
            process = (stretch[:, :, None] * process * stretch[:, None]).sum(axis=0)
        for matrix, blocks in (
            (process, self.process_blocks),
            (filter_gradient.noise, self.noise_blocks),
        ):
            for block in blocks:
                places = self.of(block)
                gradient[places] += (
                    block.gradient(values[places], matrix) + block.prior(values[places])[1]
                )
        gradient *= self.parameters.slopes(x)
        younger, oldest = self._oldest
        gaps = (x[oldest] - x[younger]) / OLDEST_SD
        gradient[oldest] += gaps / OLDEST_SD
        gradient[younger] -= gaps / OLDEST_SD
        return self.value(x, run), gradient

    def m_step(self, parameters: Parameters, x: Array, gradient: Array) -> Array:
        """The M-steps of the variances and catchabilities.

        The gradient holds the smoothed errors and their squares, by Fisher's identity. So this
        gives each variance (Σ E[error²] + 4σ₀²) / (n + 4), and moves each log q by its mean error.
        """
        moved = x.copy()
        for block in (*self.process_blocks, *self.noise_blocks):
            counts = block.seen.sum(axis=None if block.form == "equal" else 0) + PRIOR_COUNT
            places = self.of(block)[: block.variance_count]
            moved[places] += np.log(np.maximum(1 - 2 * gradient[places] / counts, 0.1))
        information = self.catchability_information(x)
        moved -= np.divide(gradient, information, out=np.zeros(len(x)), where=information > 0)
        return parameters.allowed(moved)

    def catchability_information(self, x: Array) -> Array:
        """By parameter, the information on each log q if the states were known."""
        stated, information = self.problem.dynamics, np.zeros(len(x))
        noise = np.diag(self.covariances(self.parameters.natural(x))[1])
        precision = self.by_series(np.isfinite(self.observed) / noise)
        for fleet, catchability in zip(stated.fleets[1:], stated.catchabilities[1:], strict=True):
            places = [self.problem.places[item.name] for item in catchability.entries]
            information[places] = precision[fleet.name].sum(axis=0)
        information[self._oldest] += 2 / OLDEST_SD**2
        return information
