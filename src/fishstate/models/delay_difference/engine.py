"""The paper's form fitted by the extended Kalman filter, with its results and checks."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.errors import InputError, spans
from fishstate.inference.estimation import Estimate, with_hessian
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Gaussian, filter_beliefs
from fishstate.modelling.dynamics import Key
from fishstate.modelling.extended_filter import ExtendedFilter, Run
from fishstate.modelling.problem import Problem
from fishstate.modelling.tables import Estimates
from fishstate.models.delay_difference import outputs, search
from fishstate.models.delay_difference.equations import CATCH, DelayDifferenceModel
from fishstate.models.delay_difference.log_engine import LOG_ENGINE
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import (
    SCALE_REMEDY,
    state_model,
    with_defaults,
)
from fishstate.models.fitting.engine import Engine, Truth
from fishstate.models.fitting.steps import (
    FitOptions,
    configured,
    finished_fit,
    require_determined,
    search_for,
)
from fishstate.results.checks import Check, failure, size_checks
from fishstate.results.fit import Fit
from fishstate.results.tables import parameter_table, series_table

Stated = Problem[DelayDifferenceModel]


class DelayDifferenceEngine(Engine[DelayDifference, DelayDifferenceModel]):
    def with_defaults(self, model: DelayDifference, data: CatchSeries) -> DelayDifference:
        return with_defaults(model, data)

    def for_settings(self, model: DelayDifference) -> Engine[Any, Any]:
        return LOG_ENGINE if model.errors == "lognormal" else self

    def fit(self, model: DelayDifference, data: CatchSeries, options: FitOptions) -> Fit:
        problem, is_kalman = self.problem(model, data), model.method == "kalman"
        parameters = configured(problem.parameters.items, model, data)
        count = sum(int(observed.seen.sum()) for observed in problem.dynamics.observed.values())
        free = int(parameters.free.sum())
        # The catch settles its own sd, but only the indices can show the stock's size.
        of_indices = Parameters([item for item in parameters if item.name != "exploitation_sd"])
        indexed = int(np.isfinite(data.indices.values).sum())
        require_determined(indexed, of_indices, "set some: virgin, catchability or the variances")
        if model.priors and not is_kalman:
            raise InputError("priors need a likelihood. Use the method kalman, or bounds.")
        method = _filter(problem)
        estimate = search.best_estimate(method, parameters, model, options)
        if options.errors:
            estimate = search_for(method.objective, parameters, model).with_errors(estimate)
        run = method.run(estimate.x)
        costs, variance, state = run.costs[:, :-1].sum(axis=0), 1.0, {}
        if not is_kalman:
            # The sum of squares is the negative log-likelihood times twice the residual variance.
            variance = costs.sum() / (count - free)
            state["objective_scale"] = np.array(scale := 2 * max(variance, 1e-12))
            if estimate.hessian is not None:
                estimate = with_hessian(estimate, estimate.hessian / scale)
        noise = np.ravel(problem.numeric(estimate.x).model.measurement_variance) * variance
        state["noise"] = problem.tables["relative_variance"][1:] * noise

        beliefs = filter_beliefs(lambda x: method.run(x).stages(), estimate.x, estimate.covariance)
        stages = {
            suffix: Estimates(problem, belief, data.years) for suffix, belief in beliefs.items()
        }
        series = _series(stages, data)
        tables = {"parameters": parameter_table(estimate, _derived(problem, estimate))}
        tables["observations"] = stages[""].observations(variance)
        stated = problem.dynamics
        sources = [observed.source[1] for observed in stated.observed.values()]
        has_prior = stated.cv_ratio_prior or model.survival_error
        likelihood = "normal index"
        if CATCH in stated.observed:
            likelihood += " and changes in catch"
        life = problem.numeric(estimate.x).model.life
        share, tables["autocorrelations"] = outputs.correlations(life)
        checks = [
            *_supply_checks(model, problem, estimate, run),
            *outputs.assumption_checks(model, data, life),
        ]
        checks += size_checks(series["biomass"], SCALE_REMEDY)
        if options.extras and np.isfinite(estimate.value):
            checks += search.separation_checks(method, estimate, model)
            if model.likelihood_surface:
                values = dict(tables["parameters"]["estimate"])
                tables["likelihood_surface"] = search.likelihood_surface(model, data, values)
        return finished_fit(
            model,
            data,
            options,
            estimate,
            series=series,
            tables=tables,
            observations=count,
            likelihood=likelihood if is_kalman and not has_prior else None,
            notes=outputs.prior_notes(problem, estimate),
            values={
                "recruitment_correlation": share,
                "last_catch_year": int(data.catch.observed_years[-1]),  # a part of one is not used
            },
            components=dict(zip(sources, costs.tolist(), strict=True)),
            checks=checks,
            state=state,
        )

    def belief(self, fit: Fit, problem: Stated) -> Gaussian:
        """The filtered states, which follow the parameters linearly as the fit's intervals do.

        Running the filter at each draw would not do: the likelihood's ridge is curved, so many
        draws lie where the data rule out.
        """
        method, state = _filter(problem), fit._state
        return filter_beliefs(
            lambda x: {"": method.run(x).filtered}, state["x"], state["covariance"]
        )[""]

    def residuals(self, fit: Fit, problem: Stated, rng: np.random.Generator) -> dict[Key, Array]:
        run = _filter(problem).run(fit._state["x"])
        variances = run.variances[1:] * fit._state.get("objective_scale", 2) / 2
        seen = np.hstack([series.seen for series in problem.dynamics.observed.values()])[1:]
        errors = np.where(seen, run.errors[1:] / np.sqrt(variances), np.nan)
        return dict(zip(problem.dynamics.observed, errors.T, strict=True))

    def truth(self, fit: Fit, problem: Stated, rng: np.random.Generator) -> Truth:
        """A new stock under the data's catches, or under the fit's F if that is a random walk.

        Least squares has the variance of its residuals.
        """
        if CATCH in problem.dynamics.observed:
            fishing = fit.series["fishing_mortality"]["estimate"].fillna(0)
            held = np.append(problem.dynamics.initial_f, fishing)
            return fit._state["x"], {"fishing_mortality": held}
        if problem.dynamics.least_squares and not problem.dynamics.on_logs:
            raise InputError("least-squares-both has no variances to simulate with. Use kalman.")
        noise = np.vstack([fit._state["noise"][0], fit._state["noise"]])
        return fit._state["x"], {"relative_variance": noise} if problem.dynamics.on_logs else {}


ENGINE = DelayDifferenceEngine(state_model)


def _filter(problem: Stated) -> ExtendedFilter:
    return ExtendedFilter(problem, squares=problem.dynamics.least_squares)


def _series(stages: dict[str, Estimates], data: CatchSeries) -> dict[str, pd.DataFrame]:
    """F and the exploitation rate are undefined where a biomass could not supply the catch."""
    series = {}
    for suffix, stage in stages.items():
        names = ["biomass", "fishing_mortality", "exploitation_rate", "lacking"]
        only_smoothed = [] if suffix else ["recruitment"]
        summaries = stage.summaries(*names, *only_smoothed)
        is_supplied = (summaries.pop("lacking").estimate == 0) & (summaries["biomass"].estimate > 0)
        defined = np.where(is_supplied & np.isfinite(data.catch.values), 1, np.nan)
        for name, (estimate, se, *_) in summaries.items():
            factor = defined if name in names[1:] else 1
            series[name + suffix] = series_table(
                data.years, *np.hstack([estimate * factor, se * factor]).T
            )
    return series


def _derived(problem: Stated, estimate: Estimate) -> dict[str, tuple[float, ...]]:
    """Rows for the parameters that follow from the others, and for those that are settings."""
    names = ["mean_recruitment"]
    if not problem.dynamics.least_squares:
        names.append("process_variance")
    rows = {
        name: outputs.derived_row(problem, estimate, attrgetter(name))
        for name in names
        if name not in problem.places
    }
    return rows | outputs.life_rows(problem, estimate)


def _supply_checks(
    model: DelayDifference, problem: Stated, estimate: Estimate, run: Run
) -> Iterator[Check]:
    years = problem.dynamics.times
    if (short := years[1:][run.costs[1:, -1] > 0]).size:
        message = (
            f"The biomass cannot supply the catch in {spans(short)}. Check that catch for a slip "
            "of units, and any catchability or biomass that you have fixed."
        )
        yield failure("catch", message)
        return
    rates = problem.numeric(estimate.x).values(
        run.filtered.mean, "fishing_mortality", "exploitation_rate"
    )
    by_year = (pd.Series(values[1:, 0], years[1:]) for values in rates.values())
    yield from outputs.fishing_checks(model, *by_year)
