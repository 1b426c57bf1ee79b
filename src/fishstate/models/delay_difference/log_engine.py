"""The log form fitted by Laplace's approximation, with its results and checks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.errors import FoldError, spans
from fishstate.inference.estimation import Estimate
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Belief, filter_beliefs
from fishstate.modelling.dynamics import pairs
from fishstate.modelling.linearised import filter_stages
from fishstate.modelling.problem import Problem
from fishstate.modelling.tables import Estimates
from fishstate.models.delay_difference import outputs
from fishstate.models.delay_difference.log_statement import (
    StatedLogModel,
    state_log_model,
)
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import SCALE_REMEDY, by_index, with_defaults
from fishstate.models.fitting.engine import Truth
from fishstate.models.fitting.laplace_engine import LaplaceEngine, Solution, solved
from fishstate.models.fitting.steps import FitOptions, configured, require_determined
from fishstate.results.checks import Check, failure, size_checks, warning
from fishstate.results.fit import Fit
from fishstate.results.tables import parameter_row, parameter_table, series_table

Stated = Problem[StatedLogModel]
_STAGED = ("biomass", "fishing_mortality", "exploitation_rate")
_UNKNOWN = 10.0
"""A relative standard error that only says that the filter has not yet started."""
_CATCH_MISSED, _START_MISSED = 0.1, 2.5


class LogEngine(LaplaceEngine[DelayDifference, StatedLogModel]):
    def with_defaults(self, model: DelayDifference, data: CatchSeries) -> DelayDifference:
        return with_defaults(model, data)

    def fit(self, model: DelayDifference, data: CatchSeries, options: FitOptions) -> Fit:
        fit = super().fit(model, data, options)
        if not (options.extras and np.isfinite(fit.objective)):
            return fit
        return replace(fit, series={**fit.series, **_staged(fit, self.problem_of(fit))})

    def fallback(self, given: DelayDifference, failed: Fit) -> DelayDifference | None:
        """The normal form, whose filter needs no mode, unless the user chose this one."""
        has_no_mode = any(c.name in ("arithmetic", "states") for c in failed.checks)
        return replace(given, errors="normal") if has_no_mode and given.errors is None else None

    def solution(
        self, problem: Stated, model: DelayDifference, data: CatchSeries, options: FitOptions
    ) -> Solution:
        # The catch settles its own sd, but only the indices can show the stock's size.
        items = configured(problem.parameters.items, model, data)
        of_indices = Parameters([item for item in items if item.name != "exploitation_sd"])
        indexed = int(np.isfinite(data.indices.values).sum())
        require_determined(indexed, of_indices, "set catchability, or hold some with fixed")
        try:
            return solved(problem, model, data, options, is_patient=True)
        except FoldError:
            raise FoldError(
                "Two histories of the stock fit alike, so Laplace's approximation fails. That "
                "happens where many years have no index. Set a later first_year, or normal errors."
            ) from None

    def why_no_mode(self, data: Any) -> str:
        return (
            "The biomass cannot supply the catch and fit the indices too, so the fit cannot start. "
            "Check the catch for a slip of units, and any parameter that you have fixed."
        )

    def results(
        self,
        model: DelayDifference,
        data: CatchSeries,
        estimate: Estimate,
        problem: Stated,
        belief: Belief,
    ) -> dict[str, Any]:
        estimates, numeric = Estimates(problem, belief, data.years), problem.numeric(estimate.x)
        series, observations = _series(estimates, data, "recruitment"), estimates.observations()
        rows = _normal_terms(problem, estimate, belief, data, observations)
        share, autocorrelations = outputs.correlations(numeric.model.life)
        checks = [
            *outputs.assumption_checks(model, data, numeric.model.life),
            *size_checks(series["biomass"], SCALE_REMEDY),
        ]
        if np.isfinite(estimate.value):
            fishing = series["fishing_mortality"]["estimate"]
            checks += outputs.fishing_checks(
                model, fishing, series["exploitation_rate"]["estimate"]
            )
            checks += _fit_checks(problem, estimate.x, belief.centre(), observations)
        else:
            checks = [failure("states", self.why_no_mode(data))]
        return {
            "series": series,
            "tables": {
                "parameters": parameter_table(
                    estimate, rows | outputs.life_rows(problem, estimate)
                ),
                "observations": observations,
                "autocorrelations": autocorrelations,
            },
            "checks": checks,
            "notes": [*outputs.prior_notes(problem, estimate), *_start_notes(problem)],
            "likelihood": None,  # it has priors
            "values": {
                "recruitment_correlation": share,
                "last_catch_year": int(data.catch.observed_years[-1]),
            },
        }

    def truth(self, fit: Fit, problem: Stated, rng: np.random.Generator) -> Truth:
        """A new stock under the fit's F."""
        x, states = self.estimates(fit, problem)
        return x, problem.numeric(x).values(states, "fishing")


LOG_ENGINE = LogEngine(state_log_model)


def _series(estimates: Estimates, data: CatchSeries, *more: str) -> dict[str, pd.DataFrame]:
    """Fishing is left blank in the years after the last catch."""
    series = {}
    for name, (estimate, se, *_) in estimates.summaries(*_STAGED, *more).items():
        if not more:  # a filtered or predicted series
            se = np.where(se > _UNKNOWN * np.abs(estimate), np.nan, se)
        if name in _STAGED[1:]:
            estimate, se = (
                np.where(np.isnan(data.catch.values), np.nan, v) for v in (estimate, se)
            )
        series[name] = series_table(data.years, estimate[:, 0], se[:, 0])
    return series


def _staged(fit: Fit, problem: Stated) -> dict[str, pd.DataFrame]:
    """The filtered and predicted series, of the model linearised at its fit."""
    assert isinstance(fit.data, CatchSeries)
    state, series = fit._state, dict[str, pd.DataFrame]()
    stages = partial(filter_stages, problem, states=state["states"])
    for suffix, belief in filter_beliefs(stages, state["x"], state["covariance"]).items():
        of_stage = _series(Estimates(problem, belief, fit.data.years), fit.data)
        series |= {name + suffix: table for name, table in of_stage.items()}
    return series


def _normal_terms(
    problem: Stated, estimate: Estimate, belief: Belief, data: CatchSeries, fitted: pd.DataFrame
) -> dict[str, tuple[float, ...]]:
    """What the fit implies for the parameters of the paper's form.

    A lognormal error with the sd σ has the variance level² (exp σ² − 1).
    """
    before = Estimates(problem, belief, problem.dynamics.times[:1])
    first = before.summaries("biomass")["biomass"]
    model = problem.numeric(estimate.x).model
    variances = {"process_variance": model.mean_recruitment**2 * np.expm1(model.recruitment_sd**2)}
    for k, name in enumerate(by_index("measurement_variance", None, data)[0]):
        levels = fitted.loc[fitted["name"] == data.index_names[k], "predicted"]
        variances[name] = (levels**2).mean() * np.expm1(model.index_sd[k] ** 2)
    rows = {name: parameter_row(value.item(), np.nan) for name, value in variances.items()}
    return {"initial_biomass": parameter_row(first.estimate.item(), first.se.item())} | rows


def _start_notes(problem: Stated) -> list[str]:
    if "initial_f_share" not in problem.places:
        return []
    return [
        "The stock is taken to start near its equilibrium under some share of the first year's F, "
        "which rests partly on a prior. If you know how it was fished, set virgin or initial_f."
    ]


def _fit_checks(problem: Stated, x: Array, states: Array, fitted: pd.DataFrame) -> Iterator[Check]:
    """The catch should be taken as reported, and the first year lie near its equilibrium."""
    catch, numeric = fitted[fitted["name"] == "catch"], problem.numeric(x)
    limit = max(_CATCH_MISSED, 5 * numeric.model.catch_sd.item())
    is_missed = np.abs(np.log(catch["predicted"] / catch["observed"])) > limit
    if is_missed.any():
        message = (
            f"The biomass cannot supply the catch in {spans(catch.loc[is_missed, 'year'])}. Check "
            "that catch for a slip of units, and any catchability or biomass that you have fixed."
        )
        yield failure("catch", message)
    now = numeric.steps(states, [0])
    law = dict(pairs(numeric.model.first(now)))["survivors"]
    errors, sd = law.standardised(now.on_scale("survivors", logs=True))
    if abs(errors.item()) > _START_MISSED:
        message = (
            f"The stock starts at {np.exp(errors * sd).item():.2g} times the equilibrium that is "
            "assumed, and the data may want it further off. Set initial_f or virgin, or free the "
            "start by holding initial_sd at 1 with fixed."
        )
        yield warning("start", message)
