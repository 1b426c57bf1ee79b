"""From starting points to the maximum likelihood: accelerated EM, then a quasi-Newton finish."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.inference.em import accelerated_em
from fishstate.inference.estimation import Estimate, Search
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.problem import Problem
from fishstate.models.fitting.steps import (
    FitOptions,
    configured,
    require_determined,
    search_for,
    starting_point,
)
from fishstate.models.kalman_em.constant_statement import state_model
from fishstate.models.kalman_em.method import LinearSystem
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.statement import USUAL_START, StatedModel
from fishstate.progress import track

EM_CYCLES, EM_GAIN = 15, 0.3
"""EM hands over after this many cycles, or when one gains less log-likelihood than this."""
_STARTS = ((0.1, 0.1, 0.5), (0.6, 0.5, 0.1))
"""The final exploitation rate and the CVs of process and measurement, for the next starts."""


@dataclass(frozen=True)
class Optimum:
    """An estimate, and the objective at each iteration on the way to it.

    Attributes:
        path, is_settled: For the log form, the states about which it is linearised, and whether
            they stopped moving.
    """

    estimate: Estimate
    trace: tuple[float, ...]
    path: Array | None = None
    is_settled: bool = True

    def is_within(self, gradient_limit: float) -> bool:
        return self.is_settled and bool(self.estimate.largest_gradient <= gradient_limit)


def best_optimum(optima: list[Optimum], gradient_limit: float) -> Optimum:
    """The lowest of the optima that converged, or of all if none did. Among equals, the first."""
    settled = [o for o in optima if o.is_within(gradient_limit)] or optima
    lowest = min(o.estimate.value for o in settled)
    return next(o for o in settled if not o.estimate.value > lowest + 1e-3)


class Fitting:
    """One stock under complete settings, with a number as their order of recruitment."""

    def __init__(self, settings: KalmanEM, stock: Stock) -> None:
        self.settings, self.stock = settings, stock
        self.problem = problem = Problem(self.stated(settings, stock, USUAL_START))
        self.system = self.method_for(problem)
        self.parameters = configured(problem.dynamics.initial_guess(problem), settings, stock)

    @staticmethod
    def stated(settings: KalmanEM, stock: Stock, start: tuple[float, ...]) -> StatedModel:
        return state_model(settings, stock, start)

    @staticmethod
    def method_for(problem: Problem[StatedModel]) -> LinearSystem:
        return LinearSystem(problem)

    def at(self, optimum: Optimum) -> LinearSystem:
        """The system whose likelihood `optimum` maximises."""
        return self.system

    def optima(self, options: FitOptions) -> list[Optimum]:
        """Where each start leads, without standard errors."""
        parameters, remedy = self.parameters, "use known exploitation rates or an equal covariance"
        require_determined(int(np.isfinite(self.system.observed).sum()), parameters, remedy)
        start, curvature = starting_point(parameters, options)
        if options.start is not None:
            return [self.descend(start, curvature, em=bool(options.jitter))]
        starts = [start]
        rng = np.random.default_rng(options.seed)
        count = (self.settings.starts or 1) if options.extras and not options.jitter else 1
        for k in range(count - 1):
            rough = _STARTS[k] if k < len(_STARTS) else tuple(rng.uniform(0.05, 0.7, 3))
            problem = Problem(self.stated(self.settings, self.stock, rough))
            guess = zip(parameters, problem.dynamics.initial_guess(problem), strict=True)
            starts.append(np.array([item.transform.working(other.start) for item, other in guess]))
        return [self.descend(x) for x in track(starts, "Starting points", len(starts))]

    def descend(self, x: Array, curvature: Array | None = None, *, em: bool = True) -> Optimum:
        """The local optimum from `x`.

        Selectivity is held at 1 for one age. If another age presses on 1, it takes that place.
        """
        x = self.parameters.allowed(x)
        candidates = self._scalable()
        reference = max(candidates, key=lambda k: x[k], default=None)
        parameters, x = self._with_reference(reference, x)
        trace: list[float] = []
        if em:
            step = partial(self.system.em_step, parameters)
            limits = (
                np.where(parameters.free, limit, x)
                for limit in (parameters.lower, parameters.upper)
            )
            x, trace = accelerated_em(step, x, *limits, tolerance=EM_GAIN, cycles=EM_CYCLES)
            if curvature is None and np.isfinite(trace[-1]):
                curvature = self._curvature(x)

        tried, objective = {reference}, _Watched(self.system, self.parameters, trace)
        while True:
            try:
                estimate = search_for(objective, parameters, self.settings).optimum(x, curvature)
            except _SpentError:
                stopped = Search(self.system.objective, parameters, np.inf).optimum(objective.best)
                return Optimum(stopped, tuple(trace))
            pressing = [k for k in candidates if k not in tried and estimate.x[k] >= 0]
            if not pressing or not np.isfinite(estimate.value):
                return Optimum(estimate, tuple(trace))
            gradient = self.system.objective(estimate.x)[1]
            tried.add(reference := min(pressing, key=lambda k: gradient[k]))
            parameters, x = self._with_reference(reference, estimate.x)

    def _curvature(self, x: Array) -> Array:
        """A first guess at the Hessian.

        Exploitation is known far more sharply where the catch has little error. A share of its
        information in the complete data halves the evaluations that the search needs.
        """
        parameters = self.parameters
        curvature = np.diag(parameters.information)
        block = self.system.places("exploitation", "selectivity")
        values = parameters.natural(x)
        complete = self.system.regressions(self.system.filter(values))[1].normal_equations(
            values, block
        )[0]
        slopes = parameters.slopes(x)[block]
        complete = np.diag(complete) if complete.ndim == 1 else complete
        curvature[np.ix_(block, block)] += 0.2 * complete * np.outer(slopes, slopes)
        return curvature

    def with_errors(self, optimum: Optimum) -> Optimum:
        """The optimum polished, and with its covariance unless the search is lost."""
        estimate, trace = optimum.estimate, optimum.trace
        search = search_for(
            _Watched(self.system, self.parameters, []), estimate.parameters, self.settings
        )
        try:
            estimate = search.with_errors(estimate)
        except _SpentError:
            return optimum
        return Optimum(estimate, (*trace, estimate.value) if estimate.value < trace[-1] else trace)

    def _scalable(self) -> list[int]:
        """The selectivities of which one must be held at 1; none if the user has done so."""
        items = {int(k): self.parameters.items[k] for k in self.system.places("selectivity")}
        highest = 1 / self.problem.dynamics.fishery.rate.max()
        for item in items.values():
            if max(item.start if item.fixed else 0, item.upper or 0) > highest:
                raise InputError(
                    f"{item.name} cannot be above {highest:.4g}, or more fish would be caught than "
                    "there are. Correct it in fixed or bounds."
                )
        if self.problem.dynamics.fishery.form == "effort":
            return []
        if any(item.fixed and item.start == 1 for item in items.values()):
            return []
        return [
            k for k, item in items.items() if not item.fixed and item.upper == 1 and not item.prior
        ]

    def _with_reference(self, reference: int | None, x: Array) -> tuple[Parameters, Array]:
        if reference is None:
            return self.parameters, x
        items, x = list(self.parameters), x.copy()
        items[reference], x[reference] = replace(items[reference], start=1.0, fixed=True), 0
        return Parameters(items), x


class _SpentError(Exception):
    """A search has used far more evaluations than one that converges needs."""


class _Watched:
    """The objective, which notes each new low in `trace` and has a budget."""

    def __init__(self, system: LinearSystem, parameters: Parameters, trace: list[float]) -> None:
        self._system, self._parameters, self._trace = system, parameters, trace
        self._left = 1000 + 15 * len(parameters)
        self.best, self._lowest = parameters.start, np.inf

    def __call__(self, x: Array) -> tuple[float, Array]:
        self._left -= 1
        if self._left < 0:
            raise _SpentError
        value, gradient = self._system.objective(x)
        total = value + self._parameters.prior(x)[0]
        if total < self._lowest and np.isfinite(gradient).all():
            self.best, self._lowest = x.copy(), total
            if not self._trace or total < self._trace[-1]:
                self._trace.append(total)
        return value, gradient
