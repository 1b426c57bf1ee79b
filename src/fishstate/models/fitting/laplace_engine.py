"""The engine of any model in which every state has noise."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fishstate.data.editing import Data
from fishstate.errors import NotConvergedError
from fishstate.inference.banded import Band
from fishstate.inference.estimation import Estimate
from fishstate.inference.laplace import Laplace
from fishstate.inference.optimise import Objective
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.banded import banded_laplace, belief_at
from fishstate.modelling.beliefs import Belief, Directions, Gaussian, Sample, SkewedSample
from fishstate.modelling.problem import Problem
from fishstate.modelling.tables import Estimates
from fishstate.models.checks.optima import SAME, Optimum, optima_checks
from fishstate.models.fish.fishery import Fishery
from fishstate.models.fitting.engine import Engine, F, M, Truth
from fishstate.models.fitting.folds import is_free_sd, is_sd, watching_for_folds
from fishstate.models.fitting.sampling import can_sample, sampled, some_modes, with_posterior
from fishstate.models.fitting.steps import (
    FitOptions,
    configured,
    estimated,
    finished_fit,
    search_for,
    starting_point,
)
from fishstate.models.settings import Model
from fishstate.results.checks import Check, failure, size_checks
from fishstate.results.fit import Fit

_MOST_STEPS_A_PARAMETER = 8
_TINY_SD = 0.001


class LaplaceEngine(Engine[M, F]):
    """It fits by the banded Laplace approximation, and needs nothing but the stated model."""

    def fit(self, model: M, data: Any, options: FitOptions) -> Fit:
        problem = self.problem(model, data)
        is_sampled = not model._is_optimum()
        solution = self.solution(
            problem, model, data, replace(options, errors=options.errors or is_sampled)
        )
        estimate, belief, states = solution.estimate, solution.belief, solution.states
        observed, components = problem.dynamics.observed, None
        if np.isfinite(estimate.value):
            costs = problem.numeric(estimate.x).costs(states)
            components = {series.source[1]: costs[key] for key, series in observed.items()}
            likelihood = estimate.value - estimate.parameters.prior(estimate.x)[0]
            components["(process)"] = likelihood - sum(components.values())
        count = sum(int(series.seen.sum()) for series in observed.values())
        parts: dict[str, Any] = {"observations": count, "likelihood": f"{count} values"}
        parts |= {"components": components, "state": {"states": states}}
        if is_sampled and can_sample(estimate):
            chains, estimate = sampled(solution.laplace, estimate, model, options.seed)
            belief = _posterior(problem, states, chains.points, options.seed)
            parts |= self.results(model, data, estimate, problem, belief)
            parts = with_posterior(parts, chains, estimate)
            return finished_fit(model, data, options, estimate, **parts)
        results = self.lean_results if options.is_lean else self.results
        parts |= results(model, data, estimate, problem, belief)
        parts["checks"] = [*parts.get("checks", ()), *solution.checks]
        told = [check.message for check in solution.checks if check.status != "warn"]
        parts["notes"] = [*parts.get("notes", ()), *told]
        return finished_fit(model, data, options, estimate, **parts)

    def solution(self, problem: Problem[F], model: M, data: Any, options: FitOptions) -> "Solution":
        return solved(problem, model, data, options)

    def results(
        self, model: M, data: Any, estimate: Estimate, problem: Problem[F], belief: Belief
    ) -> dict[str, Any]:
        """The series, tables and checks of a fit, as arguments for `finished_fit`."""
        return self.usual_results(data, estimate, Estimates(problem, belief, data.years))

    def lean_results(
        self, model: M, data: Any, estimate: Estimate, problem: Problem[F], belief: Belief
    ) -> dict[str, Any]:
        """At least the series of `results`, and those of its checks that can fail a fit."""
        return self.results(model, data, estimate, problem, belief)

    def usual_results(self, data: Any, estimate: Estimate, estimates: Estimates) -> dict[str, Any]:
        tables = {"observations": estimates.observations()}
        return self.series_and_verdict(data, estimate, estimates) | {"tables": tables}

    def series_and_verdict(
        self, data: Any, estimate: Estimate, estimates: Estimates
    ) -> dict[str, Any]:
        names = estimates.problem.dynamics.series  # type: ignore[attr-defined]
        series = estimates.series(*names)
        checks = size_checks(
            series[names[0]], "Hold a catchability with fixed, or give it a prior."
        )
        if not np.isfinite(estimate.value):
            checks = [failure("states", self.why_no_mode(data))]
        return {"series": series, "tables": {}, "checks": checks}

    def why_no_mode(self, data: Any) -> str:
        return (
            "The data do not determine the states, so the fit cannot start. Check initial values."
        )

    def belief(self, fit: Fit, problem: Problem[F]) -> Belief:
        if "draws" in fit._state:
            return _posterior(problem, fit._state["states"], fit._state["draws"], fit.seed or 0)
        return self._about_mode(fit, problem)

    def _about_mode(self, fit: Fit, problem: Problem[F]) -> Gaussian:
        laplace = banded_laplace(problem, fit._state["states"])
        if (mode := laplace.mode(fit._state["x"])) is None:
            raise NotConvergedError("this fit has no estimate of the stock to start from.")
        return belief_at(problem, laplace, mode, fit._state["covariance"])

    def truth(self, fit: Fit, problem: Problem[F], rng: np.random.Generator) -> Truth:
        """States drawn given the data.

        They are as rough as the model says, unlike the estimates, and stay near the real stock,
        unlike random walks run freely for decades.
        """
        belief = self._for_simulations(fit, "belief", lambda: self._about_mode(fit, problem))
        states = belief.states + belief.errors(0, 1, rng)[0]
        return belief.x, problem.numeric(belief.x).values(states, *problem.states)


class Solution(NamedTuple):
    """An optimum, with its marginal likelihood, its uncertainty and the states by time.

    The estimate's value is infinite if the states have no mode.
    """

    estimate: Estimate
    laplace: Laplace
    belief: Belief
    states: Array
    checks: tuple[Check, ...] = ()


def is_proper(estimate: Estimate, model: Model) -> bool:
    """Whether a search has ended at an optimum."""
    is_flat = estimate.largest_gradient <= model.gradient_limit
    return bool(np.isfinite(estimate.value) and is_flat and not estimate.undetermined)


def wants_more_starts(options: FitOptions) -> bool:
    """Whether to search from other starts too. A refit follows the optimum that it starts from."""
    return options.extras and options.start is None and not options.jitter


def last_biomass(problem: Problem[Fishery], data: Data, x: Array, states: Array) -> float:
    """The model's main measure of biomass, in the last year with any data."""
    name, times = problem.dynamics.series[0], problem.dynamics.times
    row = np.abs(times - data.years[-1]).argmin()
    path = states.reshape(problem.length, problem.width)
    return float(problem.numeric(x).values(path, name)[name][row, 0])


class _KnownEndError(Exception):
    """A search has come so near a known optimum that it would end there."""


def best_of_starts(
    best: Solution,
    starts: Sequence[Model],
    problem: Problem[Fishery],
    data: Data,
    *,
    may_fold: bool = False,
    is_plausible: Callable[[Array], bool] = lambda x: True,
) -> Solution:
    """The lowest proper optimum, of the `best` so far and those from other `starts`, with a check.

    Another optimum counts only if it `is_plausible`, or if the first was not either.
    """
    first = best.estimate
    ends = [Optimum(first.value, last_biomass(problem, data, first.x, best.states))]
    for model in starts:
        laplace, parameters = best.laplace.afresh(), first.parameters
        start = configured(parameters.items, replace(model, fixed={}), data).start
        objective = _short_search(laplace, first)
        if may_fold or problem.dynamics.sd_of_exact:
            objective = watching_for_folds(objective, parameters, is_patient=False)
        try:
            other = search_for(objective, parameters, model, laplace.curvatures).optimum(start)
            is_better = is_proper(other, model) and other.value < best.estimate.value - SAME
            if is_better:
                other = search_for(laplace, parameters, model, laplace.curvatures).with_errors(
                    other
                )
            if not is_proper(other, model) or (mode := laplace.mode(other.x)) is None:
                continue
            if is_plausible(first.x) and not is_plausible(other.x):
                continue
            ends.append(Optimum(other.value, last_biomass(problem, data, other.x, mode.states)))
            if is_better:
                belief = belief_at(problem, laplace, mode, other.covariance)
                best = Solution(other, laplace, belief, belief.states)
        except _KnownEndError:
            ends.append(ends[0])
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
    return best._replace(checks=tuple(optima_checks(ends, len(starts) + 1)))


def _short_search(laplace: Laplace, known: Estimate) -> Objective:
    """`laplace`, made to raise an error when a search on it should stop.

    That is within a standard error of the `known` optimum, or when the search is getting nowhere.
    """
    count = itertools.count()
    height = known.value - known.parameters.prior(known.x)[0]

    def objective(x: Array) -> tuple[float, Array]:
        if next(count) > _MOST_STEPS_A_PARAMETER * len(x):
            raise ArithmeticError
        value, gradient = laplace(x)
        if not np.isfinite(value):  # such points are very slow
            raise ArithmeticError
        if known.hessian is not None:
            rise = (x - known.x) @ known.hessian @ (x - known.x) / 2
            if 0 <= rise < 0.5 and -SAME < value - height < 0.5 and abs(x - known.x).max() < 1:
                raise _KnownEndError
        return value, gradient

    return objective


def _posterior(problem: Problem[Fishery], states: Array, draws: Array, seed: int) -> Sample:
    """Evenly spaced draws of the parameters, each with states from its normal approximation."""
    laplace, rng = banded_laplace(problem, states), np.random.default_rng([seed, 1])
    band = laplace.hessian
    assert isinstance(band, Band)
    paths = [
        (
            mode.theta,
            mode.states + band.tail_noise(mode.factor, rng.standard_normal((1, states.size)))[0],
        )
        for mode in some_modes(laplace, draws)
    ]
    x, drawn = map(np.array, zip(*paths, strict=True))
    return SkewedSample(x, drawn.reshape(-1, *states.shape))


def solved(
    problem: Problem[Fishery],
    model: Model,
    data: Data,
    options: FitOptions,
    states: Array | None = None,
    *,
    may_fold: bool = False,
    is_patient: bool = False,
    marked: Callable[[Parameters], Parameters] | None = None,
) -> Solution:
    """One search, from these `states` or the model's own guess.

    `marked` may say which of the parameters shift a mean, where the model itself does not.
    """
    states = problem.dynamics.initial_states() if states is None else states
    parameters = configured(problem.dynamics.initial_guess(problem, states), model, data)
    if marked is not None:
        parameters = marked(parameters)
    if options.start is not None and not options.jitter:
        states = _earlier_states(options.start, data, states)
    laplace = banded_laplace(problem, states)
    objective: Objective = laplace
    if may_fold or problem.dynamics.sd_of_exact:
        objective = watching_for_folds(laplace, parameters, is_patient=is_patient)
    estimate = searched(laplace, objective, parameters, model, options)
    if np.isfinite(estimate.value) and (mode := laplace.mode(estimate.x)):
        belief = belief_at(problem, laplace, mode, estimate.covariance)
        return Solution(estimate, laplace, belief, belief.states)
    unknown = Directions(estimate.x[None], np.nan * states[None])
    return Solution(replace(estimate, value=np.inf), laplace, unknown, states)


def _earlier_states(start: Fit, data: Data, guess: Array) -> Array:
    """The states of `start`, if they begin in the same year and reach far enough; else `guess`."""
    states: Array = start._state["states"]
    if start.data == data:
        return states
    is_alike = states.ndim == 2 and states.shape[1] == guess.shape[1] and len(states) >= len(guess)
    return states[: len(guess)] if is_alike and start.data.years[0] == data.years[0] else guess


def searched(
    laplace: Laplace,
    objective: Objective,
    parameters: Parameters,
    model: Model,
    options: FitOptions,
) -> Estimate:
    """The optimum of `objective`, which is `laplace` or watches it. Infinite if none is found."""
    _approach_tiny_sds(laplace, parameters, options)
    curvatures = laplace.curvatures if any(item.shifts_mean for item in parameters) else None
    estimate = estimated(objective, parameters, model, options, curvatures)
    for factor in (2.0, 0.3):  # the states may have a mode only under other variances
        if not np.isfinite(estimate.value):
            estimate = estimated(laplace, _with_sds_scaled(parameters, factor), model, options)
    return estimate


def _approach_tiny_sds(laplace: Laplace, parameters: Parameters, options: FitOptions) -> None:
    """Under an sd near zero the states' mode is hard to find from afar, so lead up to it."""
    x = starting_point(parameters, options)[0]
    is_tiny = (parameters.natural(x) < _TINY_SD) & np.array([*map(is_sd, parameters)], bool)
    if is_tiny.any() and laplace.mode(x, exact=False) is None:
        for sd in (0.1, 0.01, _TINY_SD):
            laplace.mode(np.where(is_tiny, np.log(sd), x), exact=False)


def _with_sds_scaled(parameters: Parameters, factor: float) -> Parameters:
    """The parameters with every free standard deviation started at `factor` times its value."""
    pairs = zip(parameters, is_free_sd(parameters), strict=True)
    return Parameters([replace(p, start=p.start * factor) if sd else p for p, sd in pairs])
