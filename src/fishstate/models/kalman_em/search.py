"""From starting points to the maximum likelihood: accelerated EM, then a quasi-Newton finish."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fishstate.errors import InputError
from fishstate.inference.em import accelerated_em
from fishstate.inference.estimation import Estimate, Search
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.models.fitting import search_for, starting_point
from fishstate.models.kalman_em.problem import Problem
from fishstate.models.protocol import FitOptions
from fishstate.progress import track

EM_CYCLES, EM_GAIN = 15, 0.3
"""EM hands over after this many cycles, or when one gains less log-likelihood than this."""
_STARTS = ((0.1, 0.1, 0.5), (0.6, 0.5, 0.1))
"""The final exploitation rate and the CVs of process and measurement, for the next starts."""


@dataclass(frozen=True)
class Optimum:
    """An estimate, and the objective at each iteration on the way to it."""

    estimate: Estimate
    trace: tuple[float, ...]

    def is_within(self, gradient_limit: float) -> bool:
        return bool(np.abs(self.estimate.gradient).max() <= gradient_limit)


def optima(problem: Problem, options: FitOptions) -> list[Optimum]:
    """Where each start leads, without standard errors."""
    parameters = problem.parameters
    start, curvature = starting_point(parameters, options)
    if options.start is not None:
        return [descend(problem, start, curvature, em=bool(options.jitter))]
    starts = [start]
    rng = np.random.default_rng(options.seed)
    for k in range(0 if options.jitter or not options.extras else problem.model.starts - 1):
        rate, process, noise = _STARTS[k] if k < len(_STARTS) else rng.uniform(0.05, 0.7, 3)
        guess = zip(parameters, problem.guessed(rate, (process, noise)), strict=True)
        starts.append(np.array([own.transform.working(other.start) for own, other in guess]))
    return [descend(problem, x) for x in track(starts, "Starting points", len(starts))]


def best_of(found: list[Optimum], gradient_limit: float) -> Optimum:
    """The lowest of those that converged, if any did. Among equals, the first."""
    settled = [o for o in found if o.is_within(gradient_limit)] or found
    lowest = min(o.estimate.value for o in settled)
    return next(o for o in settled if not o.estimate.value > lowest + 1e-3)


def descend(
    problem: Problem, x: Array, curvature: Array | None = None, *, em: bool = True
) -> Optimum:
    """The local optimum from `x`.

    Selectivity is held at 1 for one age. If another age presses on 1, it takes that place.
    """
    parameters = problem.parameters
    x = np.where(parameters.free, np.clip(x, parameters.lower, parameters.upper), parameters.start)
    candidates = _scalable(problem)
    reference = max(candidates, key=lambda k: x[k], default=None)
    parameters, x = _with_reference(problem, reference, x)
    trace: list[float] = []
    if em:
        step = partial(problem.em_step, parameters)
        limits = (
            np.where(parameters.free, limit, x) for limit in (parameters.lower, parameters.upper)
        )
        x, trace = accelerated_em(step, x, *limits, tolerance=EM_GAIN, cycles=EM_CYCLES)
        if curvature is None and np.isfinite(trace[-1]):
            curvature = _curvature(problem, x)

    tried, objective = {reference}, _Watched(problem, trace)
    while True:
        try:
            estimate = search_for(objective, parameters, problem.model).optimum(x, curvature)
        except _SpentError:
            return Optimum(_stopped_at(problem, parameters, objective.best), tuple(trace))
        pressing = [k for k in candidates if k not in tried and estimate.x[k] >= 0]
        if not pressing or not np.isfinite(estimate.value):
            return Optimum(estimate, tuple(trace))
        gradient = problem.objective(estimate.x)[1]
        tried.add(reference := min(pressing, key=lambda k: gradient[k]))
        parameters, x = _with_reference(problem, reference, estimate.x)


def _curvature(problem: Problem, x: Array) -> Array:
    """A first guess at the Hessian.

    Exploitation is known far more sharply where the catch has little error. A share of its
    information in the complete data halves the evaluations that the search needs.
    """
    parameters = problem.parameters
    curvature = np.diag([float(item.information) for item in parameters])
    block = np.concatenate([problem.places["exploitation"], problem.places["selectivity"]])
    values = parameters.natural(x)
    complete = problem.regressions(problem.filter(values))[1].normal_equations(values, block)[0]
    slopes = np.array([parameters.items[k].transform.slope(x[k]) for k in block.tolist()])
    complete = np.diag(complete) if complete.ndim == 1 else complete
    curvature[np.ix_(block, block)] += 0.2 * complete * np.outer(slopes, slopes)
    return curvature


def with_errors(problem: Problem, optimum: Optimum) -> Optimum:
    """The optimum polished, and with its covariance unless the search is lost."""
    estimate, trace = optimum.estimate, optimum.trace
    search = search_for(_Watched(problem, []), estimate.parameters, problem.model)
    try:
        estimate = search.with_errors(estimate)
    except _SpentError:
        return optimum
    return Optimum(estimate, (*trace, estimate.value) if estimate.value < trace[-1] else trace)


class _SpentError(Exception):
    """A search has used far more evaluations than one that converges needs."""


class _Watched:
    """The objective, which notes each new low in `trace` and has a budget."""

    def __init__(self, problem: Problem, trace: list[float]) -> None:
        self._problem, self._trace = problem, trace
        self._left = 1000 + 15 * len(problem.parameters)
        self.best, self._lowest = problem.parameters.start, np.inf

    def __call__(self, x: Array) -> tuple[float, Array]:
        self._left -= 1
        if self._left < 0:
            raise _SpentError
        value, gradient = self._problem.objective(x)
        total = value + self._problem.parameters.prior(x)[0]
        if total < self._lowest and np.isfinite(gradient).all():
            self.best, self._lowest = x.copy(), total
            if not self._trace or total < self._trace[-1]:
                self._trace.append(total)
        return value, gradient


def _stopped_at(problem: Problem, parameters: Parameters, x: Array) -> Estimate:
    return Search(problem.objective, parameters, tolerance=np.inf).optimum(x)


def _scalable(problem: Problem) -> list[int]:
    """The selectivities of which one must be held at 1; none if the user has done so."""
    items = {int(k): problem.parameters.items[k] for k in problem.places["selectivity"]}
    highest = 1 / problem.inputs.rate.max()
    for item in items.values():
        if max(item.start if item.fixed else 0, item.upper or 0) > highest:
            raise InputError(
                f"{item.name} cannot be above {highest:.4g}, or more fish would be caught than "
                "there are. Correct it in fixed or bounds."
            )
    if problem.shape.form == "effort":
        return []
    if any(item.fixed and item.start == 1 for item in items.values()):
        return []
    return [k for k, item in items.items() if not item.fixed and item.upper == 1 and not item.prior]


def _with_reference(problem: Problem, reference: int | None, x: Array) -> tuple[Parameters, Array]:
    if reference is None:
        return problem.parameters, x
    items, x = list(problem.parameters), x.copy()
    items[reference], x[reference] = replace(items[reference], start=1.0, fixed=True), 0
    return Parameters(items), x
