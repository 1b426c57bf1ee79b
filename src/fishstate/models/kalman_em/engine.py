"""The Kalman filter and EM model's defaults, its choice of order, and its fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.fleets import Survey
from fishstate.data.stock import Stock
from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Gaussian, filter_beliefs
from fishstate.modelling.dynamics import Key
from fishstate.modelling.problem import Problem
from fishstate.models.checks.surveys import powers_to_try, survey_checks, survey_fits
from fishstate.models.fish.covariates import inline_covariates
from fishstate.models.fitting.engine import Engine, Simulation, simulated
from fishstate.models.fitting.preparation import (
    ageless_measures,
    fbar_ages,
    with_known_catchabilities,
)
from fishstate.models.fitting.steps import FitOptions, finished_fit
from fishstate.models.kalman_em import checks, search
from fishstate.models.kalman_em.exploitation import inline_exploitation
from fishstate.models.kalman_em.iterated import IteratedSystem
from fishstate.models.kalman_em.log_search import LogFitting
from fishstate.models.kalman_em.method import LinearSystem
from fishstate.models.kalman_em.outputs import Results
from fishstate.models.kalman_em.search import Fitting, Optimum
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.smoothness import widened
from fishstate.models.kalman_em.statement import USUAL_START, StatedModel
from fishstate.results.fit import Fit

Stated = Problem[StatedModel]
_ORDERS = {"recruitment_order": range(4), "exploitation_order": range(1, 4)}
_NO_WEIGHT = 10.0
"""An order with a higher ΔAIC is left out of the intervals."""


class Rival(NamedTuple):
    """An order that was not chosen."""

    aic: float
    fitting: Fitting
    optimum: Optimum


class KalmanEMEngine(Engine[KalmanEM, StatedModel]):
    def with_defaults(self, model: KalmanEM, data: Stock) -> KalmanEM:
        for key in ("adult_age", "plateau_age"):
            if (age := getattr(model, key)) is not None and age not in data.ages:
                raise InputError(
                    f"setting {key}: found {age}, but the ages are {spans(data.ages)}."
                )
        is_mature, order = data.maturity.values.mean(axis=0) >= 0.5, model.recruitment_order
        adult_age = int(data.ages[is_mature.argmax() if is_mature.any() else -1])
        asks_for_logs = (
            model.exploitation or model.exploitation_order != 1 or model._of_the_log_form()
        )
        if not (data.surveys or model.errors or asks_for_logs):  # the log form needs a survey
            model = replace(model, errors="constant")
        is_constant, is_walk = model._form() == "constant", model.transition == "survival"
        averages = model.smoothness_uncertainty
        model = replace(
            model,
            errors=model._form(),  # type: ignore[arg-type]
            covariance=model.covariance or ("diagonal" if is_constant else "equal"),
            year_effects=not is_constant if model.year_effects is None else model.year_effects,
            smoothness_uncertainty=not is_constant if averages is None else averages,
            starts=model.starts or (3 if is_constant else 1),
            exploitation=inline_exploitation(model, data)
            or ("separable" if is_constant else "drifting"),
            covariates=inline_covariates(model.covariates),
            biomass_indices=ageless_measures(model.biomass_indices, data),
            fbar_ages=fbar_ages(model, data),
            adult_age=adult_age if model.adult_age is None else model.adult_age,
            plateau_age=int(data.ages[-2]) if model.plateau_age is None else model.plateau_age,
            recruitment_order=int(is_walk and model.recruitment == "trend")
            if order is None
            else order,
        )

        def catchability(survey: Survey, age: int | None, selectivity: float) -> tuple[str, float]:
            return f"catchability[{survey.name}{'' if age is None else f',{age}'}]", selectivity

        return with_known_catchabilities(model, data, catchability)

    def problem_of(self, fit: Fit) -> Stated:
        settings = _with_orders_of(fit.settings, fit)  # type: ignore[arg-type]
        return self.problem(settings, fit.data)

    def fit(self, model: KalmanEM, data: Stock, options: FitOptions) -> Fit:
        fitting, optima, tables, rivals = _best_order(model, data, options)
        is_constant = model.errors == "constant"
        best = search.best_optimum(optima, model.gradient_limit)
        if not np.isfinite(best.estimate.value):
            raise InputError(
                "the likelihood cannot be computed at the starting values. Look for a slip of "
                "units in the settings fixed and initial."
            )
        final = fitting.with_errors(best) if options.errors else best
        if len(optima) > 1 or not is_constant:
            tables["starts"] = _starts(fitting, optima, best)
        fitting.at(final)
        results = Results(fitting, final.estimate)
        verdicts = checks.fit_checks(results, is_settled=final.is_settled)
        if len(optima) > 1:
            verdicts += checks.start_checks(tables["starts"])
        states = results.beliefs[""].states
        surveys = (
            survey_fits(fitting.problem, final.estimate.x, states, data) if options.extras else []
        )
        verdicts += survey_checks(surveys, model, data, results.smoothed["fbar"])
        costs = fitting.system.by_series(results.costs)
        components = {
            fitting.problem.dynamics.observed[k].source[1]: float(v.sum()) for k, v in costs.items()
        }
        likelihood = None if checks.is_collapsed(results) else "normal numbers at age"
        if not is_constant:
            components["(other)"] = final.estimate.value - sum(components.values())
            likelihood = f"{results.run.seen.sum()} values with {model.errors} errors"
        state = {} if final.path is None else {"path": final.path}
        if results.added is not None:
            state["smoothness"] = results.added
        averaged = rivals if model.smoothness_uncertainty and options.errors else []
        return finished_fit(
            model,
            data,
            options,
            final.estimate,
            series=results.series(_series_of(averaged)),
            tables=results.tables() | tables,
            observations=int(results.run.seen.sum()),
            likelihood=likelihood,
            components=components,
            state=state,
            checks=verdicts,
            notes=checks.data_notes(fitting),
            values={
                **{key: getattr(fitting.settings, key) for key in _ORDERS},
                "powers_to_try": {} if is_constant else powers_to_try(surveys, model),
                "trace": list(final.trace),
            },
        )

    def built_in_prior(self, fit: Fit, name: str) -> float:
        """The cost of the prior that the log form has on each variance; 0 for any other name."""
        stated = self.problem_of(fit).dynamics
        for blocks in (*stated.process_errors.values(), *stated.measurement_errors):
            for block in blocks:
                if name in block.names[: block.variance_count]:
                    return block.prior(np.array([fit.parameters["estimate"][name]]))[0]
        return 0.0

    def belief(self, fit: Fit, problem: Stated) -> Gaussian:
        system, x, covariance = _saved(fit, problem)
        errors = system.filter(problem.parameters.natural(x)).smoothed_errors
        belief = replace(filter_beliefs(system.stages, x, covariance)[""], errors=errors)
        return widened(belief, fit._state["smoothness"]) if "smoothness" in fit._state else belief

    def residuals(self, fit: Fit, problem: Stated, rng: np.random.Generator) -> dict[Key, Array]:
        system, x, _ = _saved(fit, problem)
        by_series = system.by_series(system.filter(problem.parameters.natural(x)).one_by_one()[0])
        return {name: by_series[name] for name in problem.dynamics.reported}

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """Under constant errors, a new stock from the first year's mean, which stops at zero.

        The log form draws its states given the data, since free random walks leave any real stock.
        """
        problem = self.problem_of(fit)
        (system, x, _), stated = _saved(fit, problem), problem.dynamics
        run, numeric = system.filter(problem.parameters.natural(x)), problem.numeric(x)
        states = system.smoothed(run).mean[: problem.length]
        if "path" in fit._state:
            held = numeric.values(states + run.smoothed_errors(0, 1, rng)[0], *problem.states)
            return simulated(problem, fit.data, x, held, rng)
        held = {name: np.ravel(first)[None] for name, first in numeric.model.first_values.items()}
        held |= numeric.values(states, *problem.states.keys() & {"climate"})
        problem = Problem(replace(stated, stock=replace(stated.stock, amount=True)))
        return simulated(problem, fit.data, x, held, rng)


def _fitting_class(model: KalmanEM) -> type[Fitting]:
    return Fitting if model.errors == "constant" else LogFitting


ENGINE = KalmanEMEngine(
    lambda model, stock: _fitting_class(model).stated(model, stock, USUAL_START)
)


def _saved(fit: Fit, problem: Stated) -> tuple[LinearSystem, Array, Array]:
    """The fit's system, and its working parameters and their covariance in the problem's order."""
    order = fit.parameters.index.get_indexer(pd.Index(problem.parameters.names))
    x, system = fit._state["x"][order], _fitting_class(fit.settings).method_for(problem)  # type: ignore[arg-type]
    if isinstance(system, IteratedSystem):
        system.move_to(fit._state["path"], x)
    return system, x, fit._state["covariance"][np.ix_(order, order)]


def _with_orders_of(model: KalmanEM, fit: Fit) -> KalmanEM:
    """The settings with any order that AIC is to choose taken from `fit`."""
    return replace(model, **{k: fit.values[k] for k in _ORDERS if getattr(model, k) == "aic"})


def _best_order(
    model: KalmanEM, stock: Stock, options: FitOptions
) -> tuple[Fitting, list[Optimum], dict[str, pd.DataFrame], list[Rival]]:
    """The model and its optima, for the orders that are set or that AIC prefers.

    With them come the tables of AIC, and the other orders that converged. Recruitment's is chosen
    first. A refit keeps the orders of the fit that it starts from.
    """
    model = model if options.start is None else _with_orders_of(model, options.start)
    wanted = [key for key in _ORDERS if getattr(model, key) == "aic"]
    first: dict[str, Any] = dict.fromkeys(wanted, 1)
    model, tables, tried = replace(model, **first), {}, {}

    @cache
    def solved(settings: KalmanEM) -> tuple[Fitting, list[Optimum]]:
        fitting = _fitting_class(settings)(settings, stock)
        return fitting, fitting.optima(options)

    for key in wanted:
        rows, choices = [], {k: replace(model, **{key: k}) for k in _ORDERS[key]}  # type: ignore[arg-type]
        for order, settings in choices.items():
            best = search.best_optimum(solved(settings)[1], model.gradient_limit)
            value, count = best.estimate.value, int(best.estimate.parameters.free.sum())
            if best.is_within(model.gradient_limit):
                tried[settings] = Rival(2 * (value + count), solved(settings)[0], best)
            rows.append(
                (order, value, count, 2 * (value + count), best.is_within(model.gradient_limit))
            )
        columns = ["order", "objective", "n_parameters", "aic", "converged"]
        tables[f"{key}s"] = pd.DataFrame(rows, columns=columns)
        model = choices[min(rows, key=lambda row: (not row[4], row[3]))[0]]
    chosen = tried.pop(model, None)
    rivals = (
        [rival._replace(aic=rival.aic - chosen.aic) for rival in tried.values()] if chosen else []
    )
    return *solved(model), tables, rivals


def _series_of(rivals: list[Rival]) -> list[tuple[float, Mapping[str, pd.DataFrame]]]:
    """The ΔAIC and the series of each rival that has any weight, and has standard errors."""
    weighted: list[tuple[float, Mapping[str, pd.DataFrame]]] = []
    for rise, fitting, optimum in (rival for rival in rivals if rival.aic < _NO_WEIGHT):
        estimate = fitting.with_errors(optimum).estimate
        if np.isfinite(estimate.covariance).all():
            weighted.append((rise, Results(fitting, estimate).series([])))
    return weighted


def _starts(fitting: Fitting, optima: list[Optimum], best: Optimum) -> pd.DataFrame:
    """Where each start led, with the spawning biomass and mean F of the last year with catch."""
    rows, last = [], catch_years(fitting.stock)[-1] - fitting.stock.years[0]
    for k, optimum in enumerate(optima, start=1):
        estimate, final = optimum.estimate, dict.fromkeys(("ssb", "fbar"), np.nan)
        if np.isfinite(estimate.value):
            states = fitting.at(optimum).stages(estimate.x)[""].mean
            values = fitting.problem.numeric(estimate.x).values(states, *final)
            final = {name: values[name][last, 0] for name in final}
        verdict = {
            "converged": optimum.is_within(fitting.settings.gradient_limit),
            "chosen": optimum is best,
        }
        rows.append({"start": k, "objective": estimate.value} | final | verdict)
    return pd.DataFrame(rows)
