"""The delay-difference model fitted by the extended Kalman filter, with its results and checks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.errors import InputError, spans
from fishstate.inference.estimation import Estimate, delta_variance, with_hessian
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Gaussian, filter_beliefs
from fishstate.modelling.dynamics import Key
from fishstate.modelling.extended_filter import ExtendedFilter, Run
from fishstate.modelling.problem import Problem
from fishstate.modelling.tables import Estimates
from fishstate.models.delay_difference import search
from fishstate.models.delay_difference.equations import CATCH, DelayDifferenceModel
from fishstate.models.delay_difference.growth import read_weights
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import (
    ASSUMED_MORTALITY,
    ASSUMED_RHO,
    SCALE_REMEDY,
    state_model,
)
from fishstate.models.engine import Engine, Truth
from fishstate.models.fitting import (
    FitOptions,
    configured,
    finished_fit,
    require_determined,
    search_for,
)
from fishstate.results.checks import Check, failure, size_checks, warning
from fishstate.results.fit import Fit
from fishstate.results.tables import parameter_row, parameter_table, series_table
from fishstate.settings import InlineTable

Stated = Problem[DelayDifferenceModel]
_LAGS = 10


class DelayDifferenceEngine(Engine[DelayDifference, DelayDifferenceModel]):
    def with_defaults(self, model: DelayDifference, data: CatchSeries) -> DelayDifference:
        if model.exploitation is None:
            model = replace(
                model, exploitation="input" if model._asks_for_the_paper() else "random-walk"
            )
        if model.weight_at_age is None:
            return replace(model, recruitment_age=model.recruitment_age or 1)
        ages, weights = read_weights(model.weight_at_age)
        rows = tuple(zip(ages.tolist(), weights.tolist(), strict=True))
        age = model.recruitment_age or max(int(ages.min()), 1)
        return replace(
            model, weight_at_age=InlineTable(("age", "weight"), rows), recruitment_age=age
        )

    def fit(self, model: DelayDifference, data: CatchSeries, options: FitOptions) -> Fit:
        problem, is_kalman = self.problem(model, data), model.method == "kalman"
        parameters = configured(problem.parameters.items, model, data)
        count = sum(int(own.seen.sum()) for own in problem.dynamics.observed.values())
        free = int(parameters.free.sum())
        # The catch settles its own sd, but only the indices can show the stock's size.
        own = Parameters([item for item in parameters if item.name != "exploitation_sd"])
        indexed = int(np.isfinite(data.indices.values).sum())
        require_determined(indexed, own, "set some: virgin, catchability or the variances")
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
        sources = [own.source[1] for own in stated.observed.values()]
        likelihood = "normal index" + " and changes in catch" * (CATCH in stated.observed)
        share, tables["autocorrelations"] = _correlations(stated)
        checks = [*_supply_checks(model, problem, estimate, run), *_assumption_checks(model)]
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
            likelihood=likelihood if is_kalman and not stated.cv_ratio_prior else None,
            notes=_prior_notes(problem, estimate),
            values={
                "recruitment_correlation": share,
                "last_catch_year": int(data.catch.observed_years[-1]),  # a part of one is not used
            },
            components=dict(zip(sources, costs.tolist(), strict=True)),
            checks=checks,
            state=state,
        )

    def belief(self, fit: Fit, problem: Stated) -> Gaussian:
        """That of the filter, which follows the parameters linearly as the fit's intervals do.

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
        seen = np.hstack([own.seen for own in problem.dynamics.observed.values()])[1:]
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
        found = stage.summaries(*names, *["recruitment"] * (not suffix))
        is_supplied = (found.pop("lacking").estimate == 0) & (found["biomass"].estimate > 0)
        defined = np.where(is_supplied & np.isfinite(data.catch.values), 1, np.nan)
        for name, (estimate, se, *_) in found.items():
            factor = defined if name in names[1:] else 1
            series[name + suffix] = series_table(
                data.years, *np.hstack([estimate * factor, se * factor]).T
            )
    return series


def _correlations(stated: DelayDifferenceModel) -> tuple[float, pd.DataFrame]:
    """Appendix 1: of unfished biomass with its year's recruitment, and with itself at each lag."""
    covariances = stated.life.stationary_covariance(np.exp(-stated.life.natural), _LAGS + 1)[0, :-1]
    table = {"lag": np.arange(_LAGS + 1), "correlation": covariances / covariances[0]}
    return float(covariances[0] ** -0.5), pd.DataFrame(table)


def _prior_notes(problem: Stated, estimate: Estimate) -> list[str]:
    if (prior := problem.dynamics.cv_ratio_prior) is None:
        return []
    found = np.ravel(problem.numeric(estimate.x).model.cv_ratio()).item()
    return [
        "An index can seldom tell process from measurement error, so the variances rest partly on "
        f"a prior: the CV of recruitment is {prior[0]:g} times the index's, within a factor of "
        f"{np.exp(1.96 * prior[1]):.2g}. The estimate is {found:.2g} times. cv_ratio_prior sets it."
    ]


def _derived(problem: Stated, estimate: Estimate) -> dict[str, tuple[float, ...]]:
    """Rows for the parameters that follow from the others, and for those that are settings."""
    rows = {}
    names = ["mean_recruitment", *["process_variance"] * (not problem.dynamics.least_squares)]
    for name in (name for name in names if name not in problem.places):

        def quantity(x: Array, name: str = name) -> Array:
            return np.ravel(getattr(problem.numeric(x).model, name))

        se = float(np.sqrt(delta_variance(quantity, estimate)[0]))
        rows[name] = parameter_row(quantity(estimate.x).item(), se, fixed=se == 0)
    for name, value in zip(
        ("natural_mortality", "rho", "omega"), problem.dynamics.life, strict=True
    ):
        rows[name] = parameter_row(value, np.nan, fixed=True)
    return rows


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
    found = problem.numeric(estimate.x).values(
        run.filtered.mean, "fishing_mortality", "exploitation_rate"
    )
    if (heavy := years[1:][found["fishing_mortality"][1:, 0] > 2]).size:
        message = f"F is above 2 in {spans(heavy)}: the catch takes nearly the whole stock."
        yield warning("catch", f"{message} Check that catch, and the index around it.")
    if found["exploitation_rate"].max() < 1e-3:
        message = "The catch never takes a thousandth of the estimated biomass."
        is_scaled = model.catchability is not None or model.fixed or model.priors
        yield (warning if is_scaled else failure)("scale", f"{message} {SCALE_REMEDY}")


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
    if model.method == "least-squares-both":
        messages.append(
            "Kimura and others found least squares with both errors unstable: it treats every "
            "recruitment as a parameter, and its sum falls as catchability rises. Prefer kalman."
        )
    variances = (model.process_variance, model.measurement_variance, model.variance_ratio)
    if model.method == "least-squares" and any(value is not None for value in variances):
        messages.append("Least squares has no process error: the variance settings are not used.")
    return [warning("assumptions", message) for message in messages]
