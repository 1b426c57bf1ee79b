"""The state-space model behind the model protocol."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.judging import closed_years, fished_ages
from fishstate.data.stock import Stock
from fishstate.errors import NotConvergedError, spans
from fishstate.inference.estimation import Estimate
from fishstate.inference.laplace import Laplace, Mode
from fishstate.inference.symbolic import Array
from fishstate.models.fitting import assembled, estimated
from fishstate.models.protocol import FitOptions, Future, Population, Simulation
from fishstate.models.state_space import filtering, outputs
from fishstate.models.state_space.equations import SERIES
from fishstate.models.state_space.problem import Problem
from fishstate.models.state_space.projection import final_population
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.start import parameters_of, starting_states, with_sds_scaled
from fishstate.models.state_space.structure import NONE, with_defaults
from fishstate.results.checks import Check, failure, size_checks, warning
from fishstate.results.fit import Fit

__all__ = ["fit", "one_step_residuals", "population", "simulate", "with_defaults"]


def fit(model: StateSpace, stock: Stock, options: FitOptions) -> Fit:
    problem = Problem(model, stock)
    states = starting_states(problem)
    parameters = parameters_of(problem, states)
    if options.start is not None and options.start.data == stock and not options.jitter:
        states = options.start._state["states"]
    laplace = problem.laplace(states)
    estimate = estimated(laplace, parameters, model, options)
    for factor in (2.0, 0.3):  # the states may have a mode only under other variances
        if not np.isfinite(estimate.value):
            estimate = estimated(laplace, with_sds_scaled(parameters, factor), model, options)
    mode = laplace.mode(estimate.x) if np.isfinite(estimate.value) else None
    if mode is None:
        estimate = replace(estimate, value=np.inf)
        values = se = np.full((len(states), problem.year.outputs.size1_out(0)), np.nan)
        components = None
    else:
        states = mode.states.reshape(states.shape)
        values, se = laplace.moments(problem.year.outputs, mode, estimate.covariance)
        parts = laplace.mapped(problem.year.components)(*laplace.local(mode.states, mode.theta))
        fleets = parts[0].sum(axis=0)[:-1]
        components = dict(zip(problem.fleet_names, fleets.tolist(), strict=True))
        components["(process)"] = mode.value - float(fleets.sum())
    series = outputs.series_of(problem, values, se)
    return assembled(
        model,
        stock,
        options,
        estimate,
        series=series,
        tables=outputs.tables_of(problem, estimate, values, se),
        observations=int(problem.seen.sum()),
        likelihood=f"normal logs of {problem.seen.sum()} observations at age",
        components=components,
        checks=[*_state_checks(problem, estimate, series["ssb"]), *_data_checks(problem)],
        notes=_notes(problem),
        values={"fbar_ages": list(model.fbar_ages or ())},
        state={"states": states},
    )


def one_step_residuals(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    problem = _problem(fit)
    residuals = filtering.one_step_residuals(problem, fit._state["states"], fit._state["x"])
    return outputs.by_fleet(problem, residual=residuals)


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    """New observations of states that are drawn given the data.

    Such states are as rough as the model says, unlike the estimates, and stay near the real stock,
    unlike random walks run freely for decades.
    """
    problem, laplace, mode = _solved(fit)
    states = laplace.last_states(mode, np.tile(mode.theta, (2, 1)), len(mode.states), rng)[1]
    return simulation(problem, states.reshape(len(problem.seen), -1), mode.theta, rng)


def simulation(
    problem: Problem, states: Array, theta: Array, rng: np.random.Generator
) -> Simulation:
    """Data like the problem's, from `states` by year and working parameters `theta`."""
    values = problem.outputs_at(states)
    truth = {name: pd.Series(values[:, k], problem.stock.years) for k, name in enumerate(SERIES)}
    return Simulation(filtering.simulated_stock(problem, states, theta, rng), truth)


def population(fit: Fit, window: range, draws: int, future: Future) -> Population:
    return final_population(*_solved(fit), fit._state["covariance"], window, draws, future)


def _solved(fit: Fit) -> tuple[Problem, Laplace, Mode]:
    problem = _problem(fit)
    laplace = problem.laplace(fit._state["states"])
    if (mode := laplace.mode(fit._state["x"])) is None:
        raise NotConvergedError("this fit has no estimate of the stock to start from.")
    return problem, laplace, mode


def _problem(fit: Fit) -> Problem:
    assert isinstance(fit.settings, StateSpace) and isinstance(fit.data, Stock)
    return Problem(fit.settings, fit.data)


def _state_checks(problem: Problem, estimate: Estimate, ssb: pd.DataFrame) -> list[Check]:
    if not np.isfinite(estimate.value):
        return [failure("states", _why_no_states(problem))]
    return size_checks(ssb, "Hold a catchability with fixed, or give it a prior.")


def _why_no_states(problem: Problem) -> str:
    """The usual cause is an oldest age that nothing sees in the first year, whose prior is flat."""
    stock, caught = problem.stock, problem.catch > 0
    regular = caught[0] & (caught.sum(axis=0) >= 0.9 * caught.any(axis=1).sum())
    if (blank := stock.ages[np.isnan(problem.catch).all(axis=0) & fished_ages(stock)]).size:
        return (
            f"The catch of age {spans(blank)} is blank in every year, so nothing determines how "
            "many such fish there were, and the fit cannot start. Give that catch, or use the "
            "catch-at-age model; if a younger age includes it, make that the plus_age."
        )
    if not caught[0, -1] and regular[1:].any():
        unseen = stock.ages[np.flatnonzero(caught[0])[-1] + 1 :]
        return (
            f"There is no catch of age {spans(unseen)} in the first year, {stock.years[0]}, so "
            "nothing determines how many such fish there were, and the fit cannot start. "
            f"Pool the old ages: set plus_age = {stock.ages[regular][-1]}."
        )
    complete = stock.years[caught[:, list(problem.structure.observers[0].ages)].all(axis=1)]
    later = (
        f"set first_year = {complete[0]}, "
        if complete.size and complete[0] > stock.years[0]
        else ""
    )
    return (
        "The data do not determine the numbers and F at age, so the fit cannot start. Check any "
        f"fixed or initial values; then {later}set a younger plus_age, or share more f_states."
    )


def _sparse_ages(problem: Problem) -> list[int]:
    """Fished ages with catch in under half of the years that have any."""
    seen = problem.seen[:, problem.columns[0]]
    ages = problem.stock.ages[list(problem.structure.observers[0].ages)]
    return [int(age) for age in ages[seen.sum(axis=0) < seen.any(axis=1).sum() / 2]]


def _data_checks(problem: Problem) -> list[Check]:
    stock, catch, messages = problem.stock, problem.catch, []
    if (closed := stock.years[closed_years(stock) & problem.is_open]).size:
        messages.append(
            f"With data_as_given, the zero catch of {spans(closed)} is missing instead, as in SAM, "
            "and a catch is estimated there. If fishing stopped, turn that setting off."
        )
    if keys := problem.model.unknown_keys:
        messages.append(
            f"SAM's configuration has ${', $'.join(keys)}, which is not known here and is taken to "
            "be switched off. Check the spelling, and what it does in your version of SAM."
        )
    last = catch_years(stock)[-1]
    if (problem.layout.scales[last - stock.years[0]] < len(problem.layout.names)).any():
        messages.append(
            f"The catch of {last} is scaled for misreporting. Estimated and advised catches are "
            "true removals, and a quota must allow for the part that goes unreported."
        )
    unfished = np.array(problem.structure.f_state) == NONE
    if (ignored := stock.ages[unfished & (catch > 0).any(axis=0)]).size:
        messages.append(f"Age {spans(ignored)} has catch but is in no f_states: its F is 0.")
    if sparse := _sparse_ages(problem):
        messages.append(
            f"Age {spans(sparse)} has catch in under half of the years. Zeros count as missing, "
            "which overstates the catch of rare ages. For old ages, set a younger plus_age."
        )
    return [warning("data", message) for message in messages]


def _notes(problem: Problem) -> list[str]:
    stock, notes = problem.stock, []
    tables = [
        problem.catch[problem.is_open],
        *((s.at_age or s.annual).values for s in stock.surveys),
    ]
    for name, table in zip(problem.fleet_names, tables, strict=True):
        if zeros := int((table == 0).sum()):
            notes.append(f"Zeros in {name} are taken as missing: {zeros}.")
    for survey, own in zip(stock.surveys, problem.columns[1:], strict=True):
        unaged = (survey.annual.column("total") > 0) & ~problem.seen[:, own].any(axis=1)
        if unaged.any():
            notes.append(
                f"{survey.name} has no ages in {spans(stock.years[unaged])}: not used then."
            )
    return notes
