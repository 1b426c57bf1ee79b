"""The Kalman filter and EM model behind the model protocol."""

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.inference.symbolic import Array
from fishstate.models.fitting import assembled
from fishstate.models.kalman_em import checks, search
from fishstate.models.kalman_em.equations import SUMMARIES
from fishstate.models.kalman_em.inputs import completed
from fishstate.models.kalman_em.outputs import Estimates, by_fleet
from fishstate.models.kalman_em.problem import Problem
from fishstate.models.kalman_em.projection import final_population
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.simulation import simulation
from fishstate.models.protocol import FitOptions, Future, Population, Simulation
from fishstate.results.fit import Fit


def with_defaults(model: KalmanEM, stock: Stock) -> KalmanEM:
    return completed(model, stock)


def fit(model: KalmanEM, stock: Stock, options: FitOptions) -> Fit:
    problem, found, tables = _best_order(model, stock, options)
    best = search.best_of(found, model.gradient_limit)
    if not np.isfinite(best.estimate.value):
        raise InputError(
            "the likelihood cannot be computed at the starting values. Look for a slip of units "
            "in the settings fixed and initial."
        )
    final = search.with_errors(problem, best) if options.errors else best
    estimate = final.estimate
    run = problem.filter(problem.parameters.natural(estimate.x))
    estimates = Estimates(problem, estimate, run)
    verdicts = checks.fit_checks(estimates, run)
    if len(found) > 1:
        tables["starts"] = _starts(problem, found, best)
        verdicts += checks.start_checks(tables["starts"])
    inputs, terms = problem.inputs, run.one_by_one()[1].sum(axis=0)
    return assembled(
        model,
        stock,
        options,
        estimate,
        series=estimates.series(),
        tables=estimates.tables() | tables,
        observations=int(inputs.seen.sum()),
        likelihood=None if checks.is_collapsed(estimates, run) else "normal numbers at age",
        components={n: float(terms[inputs.columns(k)].sum()) for k, n in enumerate(inputs.fleets)},
        checks=verdicts,
        notes=checks.data_notes(problem),
        values={
            "fbar_ages": list(model.fbar_ages or ()),
            "recruitment_order": problem.shape.recruitment.order,
            "trace": list(final.trace),
        },
    )


def one_step_residuals(fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    problem, values = _restored(fit)
    return by_fleet(problem, residual=problem.filter(values).one_by_one()[0])


def simulate(fit: Fit, rng: np.random.Generator) -> Simulation:
    return simulation(*_restored(fit), rng)


def population(fit: Fit, window: range, draws: int, future: Future) -> Population:
    state = fit._state
    return final_population(
        _restored(fit)[0], state["x"], state["covariance"], window, draws, future
    )


def _restored(fit: Fit) -> tuple[Problem, Array]:
    assert isinstance(fit.settings, KalmanEM) and isinstance(fit.data, Stock)
    problem = Problem(fit.settings, fit.data, fit.values["recruitment_order"])
    return problem, problem.parameters.natural(fit._state["x"])


def _best_order(
    model: KalmanEM, stock: Stock, options: FitOptions
) -> tuple[Problem, list[search.Optimum], dict[str, pd.DataFrame]]:
    """The problem and its optima, for the order of recruitment that is set or that AIC prefers.

    A refit keeps the order of the fit that it starts from.
    """
    order = model.recruitment_order
    if order == "aic" and options.start is not None:
        order = options.start.values["recruitment_order"]
    if isinstance(order, int):
        return *_solved(model, stock, order, options), {}
    solved = [_solved(model, stock, k, options) for k in range(4)]
    rows = []
    for k, (_, found) in enumerate(solved):
        best = search.best_of(found, model.gradient_limit)
        value, count = best.estimate.value, int(best.estimate.parameters.free.sum())
        rows.append((k, value, count, 2 * (value + count), best.is_within(model.gradient_limit)))
    table = pd.DataFrame(rows, columns=["order", "objective", "n_parameters", "aic", "converged"])
    chosen = min(rows, key=lambda row: (not row[4], row[3]))[0]
    return *solved[chosen], {"recruitment_orders": table}


def _solved(
    model: KalmanEM, stock: Stock, order: int, options: FitOptions
) -> tuple[Problem, list[search.Optimum]]:
    problem = Problem(model, stock, order)
    count, free = int(problem.inputs.seen.sum()), int(problem.parameters.free.sum())
    if count <= free:
        raise InputError(
            f"{count} observations cannot determine {free} parameters. Add years, or use fewer "
            "parameters: known exploitation rates, or an equal covariance."
        )
    return problem, search.optima(problem, options)


def _starts(problem: Problem, found: list[search.Optimum], best: search.Optimum) -> pd.DataFrame:
    """Where each start led, with the spawning biomass and mean F of the last year with catch."""
    rows, last = [], catch_years(problem.stock)[-1] - problem.stock.years[0]
    for k, optimum in enumerate(found, start=1):
        estimate, final = optimum.estimate, np.full(len(SUMMARIES), np.nan)
        if np.isfinite(estimate.value):
            values = problem.parameters.natural(estimate.x)
            states = problem.filter(values).smoothed()[0].mean[:-1]
            final = problem.derived.linearised(values, states)[0][last]
        row = {"start": k, "objective": estimate.value}
        row |= {name: final[SUMMARIES.index(name)] for name in ("ssb", "fbar")}
        converged = optimum.is_within(problem.model.gradient_limit)
        rows.append(row | {"converged": converged, "chosen": optimum is best})
    return pd.DataFrame(rows)
