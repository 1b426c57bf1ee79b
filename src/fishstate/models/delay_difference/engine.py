"""The delay-difference model behind the model protocol."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.errors import InputError, spans
from fishstate.inference.estimation import Estimate, with_hessian
from fishstate.inference.symbolic import Array
from fishstate.models.delay_difference import outputs, search
from fishstate.models.delay_difference.growth import read_weights
from fishstate.models.delay_difference.population import final_population, simulated_history
from fishstate.models.delay_difference.problem import ASSUMED_MORTALITY, ASSUMED_RHO, Problem
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.fitting import assembled, search_for
from fishstate.models.protocol import FitOptions, Future, Population, Simulation
from fishstate.results.checks import Check, failure, size_checks, warning
from fishstate.results.fit import Fit
from fishstate.results.tables import long_table
from fishstate.settings import InlineTable


def with_defaults(model: DelayDifference, data: CatchSeries) -> DelayDifference:
    if model.weight_at_age is None:
        return replace(model, recruitment_age=model.recruitment_age or 1)
    ages, weights = read_weights(model.weight_at_age)
    table = InlineTable(("age", "weight"), tuple(zip(ages.tolist(), weights.tolist(), strict=True)))
    age = model.recruitment_age or max(int(ages.min()), 1)
    return replace(model, weight_at_age=table, recruitment_age=age)


def fit(model: DelayDifference, data: CatchSeries, options: FitOptions) -> Fit:
    problem = Problem(model, data)
    parameters = search.parameters_of(problem)
    count, free = int(problem.seen.sum()), int(parameters.free.sum())
    if count <= free:
        raise InputError(
            f"{count} index values cannot determine {free} parameters. Add years, or set some "
            "of them: virgin, catchability or the variances."
        )
    if model.priors and not problem.is_kalman:
        raise InputError("priors need a likelihood. Use the method kalman, or bounds.")
    estimate = search.best_estimate(problem, parameters, options)
    if options.errors:
        estimate = search_for(problem.objective, parameters, model).with_errors(estimate)
    state = {"noise": _noise(problem, estimate)}
    if not problem.is_kalman:
        # The sum of squares is the negative log-likelihood times twice the residual variance.
        scale = 2 * max(outputs.residual_variance(problem, estimate), 1e-12)
        state["objective_scale"] = np.array(scale)
        if estimate.hessian is not None:
            estimate = with_hessian(estimate, estimate.hessian / scale)
    trace = problem.trace(estimate.x)
    series, tables = outputs.series_and_tables(problem, estimate)
    checks = [*_supply_checks(problem, estimate), *_assumption_checks(model)]
    checks += size_checks(series["biomass"], search.SCALE_REMEDY)
    if options.extras and np.isfinite(estimate.value):
        checks += search.separation_checks(problem, estimate)
        if model.likelihood_surface:
            tables["likelihood_surface"] = search.likelihood_surface(problem, estimate)
    return assembled(
        model,
        data,
        options,
        estimate,
        series=series,
        tables=tables,
        observations=count,
        likelihood="normal index" if problem.is_kalman else None,
        components=dict(zip(data.index_names, trace.terms.sum(axis=0).tolist(), strict=False)),
        checks=checks,
        state=state,
    )


def one_step_residuals(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    problem = _problem(fit)
    trace = problem.trace(fit._state["x"])
    residuals = trace.errors / np.sqrt(
        trace.variances if problem.is_kalman else fit._state["noise"]
    )
    return pd.concat(
        long_table(fit.data.years, None, (k + 2, name), residual=residuals[:, k])
        for k, name in enumerate(fit.data.index_names)
    )


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    return simulation(_problem(fit), fit._state["x"], fit._state["noise"], rng)


def simulation(problem: Problem, x: Array, noise: Array, rng: np.random.Generator) -> Simulation:
    """Data like the problem's, from working parameters `x` and measurement variances `noise`."""
    data, history = problem.data, simulated_history(problem, x, noise, rng)
    indices, catch = history.pop("indices"), history.pop("catch")[:, None]
    simulated = replace(
        data,
        catch=data.catch.holding(catch + 0 * data.catch.values),
        indices=data.indices.holding(np.where(problem.seen & (indices > 0), indices, np.nan)),
        name=f"{data.name} (simulated)".strip(),
    )
    return Simulation(simulated, {k: pd.Series(v, data.years) for k, v in history.items()})


def population(fit: Fit, window: range, draws: int, future: Future) -> Population:
    state = fit._state
    return final_population(_problem(fit), state["x"], state["covariance"], window, draws, future)


def _problem(fit: Fit) -> Problem:
    assert isinstance(fit.settings, DelayDifference) and isinstance(fit.data, CatchSeries)
    return Problem(fit.settings, fit.data)


def _noise(problem: Problem, estimate: Estimate) -> Array:
    """The measurement variance of every observation."""
    if not problem.is_kalman:
        return problem.weights * outputs.residual_variance(problem, estimate)
    return problem.weights * [estimate.natural[n] for n in problem.named("measurement_variance")]


def _supply_checks(problem: Problem, estimate: Estimate) -> list[Check]:
    trace, years = problem.trace(estimate.x), problem.data.years
    if (short := years[trace.terms[:, -1] > 0]).size:
        message = (
            f"The biomass cannot supply the catch in {spans(short)}. Check that catch for a slip "
            "of units, and any catchability or biomass that you have fixed."
        )
        return [failure("catch", message)]
    checks = []
    if (heavy := years[-np.log(trace.survival) - problem.life.natural > 2]).size:
        message = f"F is above 2 in {spans(heavy)}: the catch takes nearly the whole stock."
        checks.append(warning("catch", f"{message} Check that catch, and the index around it."))
    if (problem.catch / trace.filtered.mean[:, 0]).max() < 1e-3:
        message = "The catch never takes a thousandth of the estimated biomass."
        is_scaled = problem.model.catchability is not None or problem.model.fixed
        status = warning if is_scaled or problem.model.priors else failure
        checks.append(status("scale", f"{message} {search.SCALE_REMEDY}"))
    return checks


def _assumption_checks(model: DelayDifference) -> list[Check]:
    messages = []
    if model.natural_mortality is None:
        messages.append(
            f"natural_mortality was not set, so {ASSUMED_MORTALITY} is assumed. "
            "The results depend on it: set it for this stock."
        )
    if model.rho is None and model.weight_at_age is None:
        messages.append(
            f"rho was not set, so {ASSUMED_RHO:g} (linear growth in weight) is assumed. "
            "Set rho and omega, or give weight_at_age."
        )
    variances = (model.process_variance, model.measurement_variance, model.variance_ratio)
    if model.method == "least-squares" and any(value is not None for value in variances):
        messages.append("Least squares has no process error: the variance settings are not used.")
    return [warning("assumptions", message) for message in messages]
