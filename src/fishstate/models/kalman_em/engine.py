"""The Kalman filter and EM model's defaults, its choice of order, and its fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.fleets import Survey
from fishstate.data.stock import Stock
from fishstate.errors import InputError, spans
from fishstate.inference.estimation import normal_draws
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Gaussian, filter_beliefs
from fishstate.modelling.dynamics import Key
from fishstate.modelling.problem import Problem
from fishstate.models.covariates import inline_covariates
from fishstate.models.engine import Engine, Simulation, simulated
from fishstate.models.fitting import FitOptions, finished_fit
from fishstate.models.kalman_em import checks, search
from fishstate.models.kalman_em.exploitation import inline_exploitation
from fishstate.models.kalman_em.method import LinearSystem
from fishstate.models.kalman_em.outputs import Results
from fishstate.models.kalman_em.search import Fitting, Optimum
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.statement import StatedModel, state_model
from fishstate.models.preparation import ageless_measures, fbar_ages, with_known_catchabilities
from fishstate.results.fit import Fit

Stated = Problem[StatedModel]


class KalmanEMEngine(Engine[KalmanEM, StatedModel]):
    def with_defaults(self, model: KalmanEM, data: Stock) -> KalmanEM:
        for key in ("adult_age", "plateau_age"):
            if (age := getattr(model, key)) is not None and age not in data.ages:
                raise InputError(
                    f"setting {key}: found {age}, but the ages are {spans(data.ages)}."
                )
        is_mature, order = data.maturity.values.mean(axis=0) >= 0.5, model.recruitment_order
        adult_age = int(data.ages[is_mature.argmax() if is_mature.any() else -1])
        model = replace(
            model,
            exploitation=inline_exploitation(model, data),
            covariates=inline_covariates(model.covariates),
            biomass_indices=ageless_measures(model.biomass_indices, data),
            fbar_ages=fbar_ages(model, data),
            adult_age=adult_age if model.adult_age is None else model.adult_age,
            plateau_age=int(data.ages[-2]) if model.plateau_age is None else model.plateau_age,
            recruitment_order=int(model.recruitment == "trend") if order is None else order,
        )

        def catchability(survey: Survey, age: int | None, selectivity: float) -> tuple[str, float]:
            return f"catchability[{survey.name}{'' if age is None else f',{age}'}]", selectivity

        return with_known_catchabilities(model, data, catchability)

    def problem_of(self, fit: Fit) -> Stated:
        settings = replace(fit.settings, recruitment_order=fit.values["recruitment_order"])  # type: ignore[call-arg]
        return self.problem(settings, fit.data)  # type: ignore[arg-type]

    def fit(self, model: KalmanEM, data: Stock, options: FitOptions) -> Fit:
        fitting, found, tables = _best_order(model, data, options)
        best = search.best_of(found, model.gradient_limit)
        if not np.isfinite(best.estimate.value):
            raise InputError(
                "the likelihood cannot be computed at the starting values. Look for a slip of "
                "units in the settings fixed and initial."
            )
        final = fitting.with_errors(best) if options.errors else best
        results = Results(fitting, final.estimate)
        verdicts = checks.fit_checks(results)
        if len(found) > 1:
            tables["starts"] = _starts(fitting, found, best)
            verdicts += checks.start_checks(tables["starts"])
        costs = fitting.system.by_series(results.run.one_by_one()[1])
        return finished_fit(
            model,
            data,
            options,
            final.estimate,
            series=results.series(),
            tables=results.tables() | tables,
            observations=int(results.run.seen.sum()),
            likelihood=None if checks.is_collapsed(results) else "normal numbers at age",
            components={str(name): float(own.sum()) for name, own in costs.items()},
            checks=verdicts,
            notes=checks.data_notes(fitting),
            values={
                "recruitment_order": fitting.settings.recruitment_order,
                "trace": list(final.trace),
            },
        )

    def belief(self, fit: Fit, problem: Stated) -> Gaussian:
        system, (x, covariance) = LinearSystem(problem), _saved(fit, problem)

        def errors(first: int, count: int, rng: np.random.Generator) -> Array:
            joint = system.filter(problem.parameters.natural(x)).joint_covariance(
                first, problem.length - 1
            )
            return normal_draws(0 * joint[0], joint, count, rng).reshape(count, -1, problem.width)

        return replace(filter_beliefs(system.stages, x, covariance)[""], errors=errors)

    def residuals(self, fit: Fit, problem: Stated, rng: np.random.Generator) -> dict[Key, Array]:
        system, values = LinearSystem(problem), problem.parameters.natural(_saved(fit, problem)[0])
        return system.by_series(system.filter(values).one_by_one()[0])

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """A new stock, from the first year's estimated mean. Its numbers stop at zero."""
        stated = self.problem_of(fit).dynamics
        problem = Problem(replace(stated, stock=replace(stated.stock, amount=True)))
        x = _saved(fit, problem)[0]
        first = problem.numeric(x).model.first_values
        return simulated(
            problem, fit.data, x, {k: np.ravel(v)[None] for k, v in first.items()}, rng
        )


ENGINE = KalmanEMEngine(state_model)


def _saved(fit: Fit, problem: Stated) -> tuple[Array, Array]:
    """The fit's working parameters and their covariance, in the problem's order."""
    order = fit.parameters.index.get_indexer(pd.Index(problem.parameters.names))
    return fit._state["x"][order], fit._state["covariance"][np.ix_(order, order)]


def _best_order(
    model: KalmanEM, stock: Stock, options: FitOptions
) -> tuple[Fitting, list[Optimum], dict[str, pd.DataFrame]]:
    """The model and its optima, for the order of recruitment that is set or that AIC prefers.

    A refit keeps the order of the fit that it starts from.
    """
    order = model.recruitment_order
    if order == "aic" and options.start is not None:
        order = options.start.values["recruitment_order"]
    orders = [order] if isinstance(order, int) else range(4)
    fittings = [Fitting(replace(model, recruitment_order=k), stock) for k in orders]
    solved = [(fitting, fitting.optima(options)) for fitting in fittings]
    if len(solved) == 1:
        return *solved[0], {}
    rows = []
    for k, (_, found) in enumerate(solved):
        best = search.best_of(found, model.gradient_limit)
        value, count = best.estimate.value, int(best.estimate.parameters.free.sum())
        rows.append((k, value, count, 2 * (value + count), best.is_within(model.gradient_limit)))
    table = pd.DataFrame(rows, columns=["order", "objective", "n_parameters", "aic", "converged"])
    chosen = min(rows, key=lambda row: (not row[4], row[3]))[0]
    return *solved[chosen], {"recruitment_orders": table}


def _starts(fitting: Fitting, found: list[Optimum], best: Optimum) -> pd.DataFrame:
    """Where each start led, with the spawning biomass and mean F of the last year with catch."""
    rows, last = [], catch_years(fitting.stock)[-1] - fitting.stock.years[0]
    for k, optimum in enumerate(found, start=1):
        estimate, final = optimum.estimate, dict.fromkeys(("ssb", "fbar"), np.nan)
        if np.isfinite(estimate.value):
            states = fitting.system.stages(estimate.x)[""].mean
            values = fitting.problem.numeric(estimate.x).values(states, *final)
            final = {name: values[name][last, 0] for name in final}
        verdict = {
            "converged": optimum.is_within(fitting.settings.gradient_limit),
            "chosen": optimum is best,
        }
        rows.append({"start": k, "objective": estimate.value} | final | verdict)
    return pd.DataFrame(rows)
