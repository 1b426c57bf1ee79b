"""The surplus production model's defaults, search and forecasts."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.data.timed import SLACK
from fishstate.errors import FoldError, InputError, unknown
from fishstate.inference.estimation import Estimate
from fishstate.modelling.beliefs import Belief, Sample
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import drawn_history
from fishstate.models.fitting import FitOptions
from fishstate.models.laplace_engine import LaplaceEngine, Solution, solved
from fishstate.models.outlook import Outlook
from fishstate.models.population import Future, Population
from fishstate.models.span import DataSpan
from fishstate.models.surplus_production import outputs
from fishstate.models.surplus_production.forecast import ProductionForecast
from fishstate.models.surplus_production.grid import data_span, observations
from fishstate.models.surplus_production.population import production_population
from fishstate.models.surplus_production.settings import SurplusProduction
from fishstate.models.surplus_production.statement import (
    SCALE_REMEDY,
    StatedProduction,
    state_model,
)
from fishstate.results.fit import Fit

_OTHER_STARTS = ((2.0, 1.0), (1.0, 3.0), (0.5, 1.0), (3.0, 5.0))
"""Factors on productivity and on the size of the stock, for when the usual start fails."""


class ProductionEngine(LaplaceEngine[SurplusProduction, StatedProduction]):
    has_checklist = True
    has_conditional_forecast = True

    def with_defaults(self, model: SurplusProduction, data: CatchSeries) -> SurplusProduction:
        known = ["catch", *data.index_names, *data.excluded]
        for key in ("robust", "index_timing"):
            for name in set(getattr(model, key)) - set(known[key != "robust" :]):
                raise InputError(f"setting {key}: {unknown('series', name, known)}")
        if model.index_timing and data.timed:
            raise InputError("setting index_timing: these data have their own times. Remove it.")
        table = observations(data, model.index_timing).dropna(subset="value")
        catch = table.query("series == 'catch'")
        if min(len(catch), len(table) - len(catch)) < 5:
            raise InputError(
                "the model needs at least five catches, and five values of an index or of effort."
            )
        priors, is_bayes = dict(model.priors), model.method == "bayes"
        if is_bayes:  # without these the posterior would have no upper limit
            weak = {
                "carrying_capacity": (10 * (catch["value"] / catch["duration"]).mean(), 1.5),
                "growth_rate": (0.4, 1.0),
            }
            weak |= dict.fromkeys(("biomass_sd", "fishing_sd"), (0.15, 1.0))
            priors = {name: own for name, own in weak.items() if name not in model.fixed} | priors
        return replace(
            model,
            priors=priors,
            seasons=model.seasons or (4 if catch["duration"].min() <= 0.25 + SLACK else 1),
            steps_per_year=model.steps_per_year
            or (
                4
                if is_bayes
                and catch["duration"].min() > 0.24
                and not table.assign(q=(4 * table["time"]).round())
                .duplicated(["series", "q"])
                .any()
                else 16
            ),
        )

    def solution(
        self,
        problem: Problem[StatedProduction],
        model: SurplusProduction,
        data: Any,
        options: FitOptions,
    ) -> Solution:
        """The first of several starts that ends at a proper optimum.

        The approximation falls without limit where the states' Hessian is nearly singular, so the
        lowest of all the ends would not do.
        """
        model, first, error = replace(model, priors={}), None, None  # the equations have the priors
        for factors in (None, *_OTHER_STARTS):
            try:
                found = solved(
                    problem, _started(model, problem, factors), data, options, may_fold=True
                )
            except FoldError:
                error = FoldError(
                    f"Every start led to where biomass has no single best path. {SCALE_REMEDY}"
                )
                continue
            estimate, first = found.estimate, first or found
            is_flat = estimate.largest_gradient <= model.gradient_limit
            if options.jitter or (
                np.isfinite(estimate.value) and is_flat and not estimate.undetermined
            ):
                return found
            options = replace(options, start=None)
        if first is None:
            raise error or FoldError()
        return first

    def results(
        self,
        model: SurplusProduction,
        data: Any,
        estimate: Estimate,
        problem: Problem[StatedProduction],
        belief: Belief,
    ) -> dict[str, Any]:
        return outputs.results(model, data, estimate, problem, belief)

    def one_step_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
        problem = self.problem_of(fit)
        found, placed = self.residuals(fit, problem, rng), problem.dynamics.placed
        values = [
            found[name][row, 0] for name, row in zip(placed["series"], placed["row"], strict=True)
        ]
        table = placed.rename(columns={"series": "name"})[["name", "time"]].assign(residual=values)
        return fit.tables["observations"][["year", "fleet", "name", "age", "time"]].merge(table)

    def span(self, fit: Fit) -> DataSpan:
        assert isinstance(fit.settings, SurplusProduction) and isinstance(fit.data, CatchSeries)
        return data_span(observations(fit.data, fit.settings.index_timing))

    def reference_points(self, fit: Fit) -> pd.DataFrame:
        return fit.parameters.filter(["fmsy", "bmsy", "msy"], axis=0)

    def population(
        self, fit: Fit, window: range, draws: int, future: Future, outlook: Outlook | None = None
    ) -> Population:
        problem, outlook = self.problem_of(fit), outlook or Outlook()
        grid, span = problem.dynamics.grid, self.span(fit)
        if outlook.year_start is not None:
            span = replace(span, year_start=outlook.year_start)
        first = window[0]
        if outlook.since is not None:
            first = max(min(first, outlook.since), span.year_from(grid.start))
        first_row = int(grid.nearest(span.start_of(first)))
        belief = future.drawing(self.belief(fit, problem))
        numeric, steps = drawn_history(problem, belief, first_row, draws, future.rng)
        return production_population(
            numeric,
            dict(enumerate(steps, start=first_row)),
            span,
            range(first, span.last_estimated_year + 1),
            window,
            future.chance(draws)().normal(grid.steps_per_year),
        )

    def conditional_forecast(
        self, fit: Fit, span: DataSpan, last_year: int, seed: int, *, by_mean: bool
    ) -> ProductionForecast:
        assert isinstance(fit.settings, SurplusProduction) and isinstance(fit.data, CatchSeries)
        until, state = math.ceil(span.start_of(last_year + 1)), fit._state
        stated = state_model(fit.settings, fit.data, until)
        paths = Sample(state["x"][None], state["states"][None])
        if is_posterior := "draws" in state:
            paths = self.belief(fit, self.problem_of(fit))  # type: ignore[assignment]
        end = int(stated.grid.nearest(span.estimates_end))
        return ProductionForecast(
            fit=fit,
            span=span,
            stated=stated,
            seed=seed,
            is_posterior=is_posterior,
            by_mean=by_mean,
            known=Sample(paths.x, paths.states[:, : end + 1]),
        )


def _started(
    model: SurplusProduction,
    problem: Problem[StatedProduction],
    factors: tuple[float, float] | None,
) -> SurplusProduction:
    if factors is None:
        return model
    growth, size = factors
    scales = {"deterministic_msy": growth, "growth_rate": growth / size, "carrying_capacity": size}
    scales |= {"catchability": 1 / size, "effort_catchability": 1 / size}
    starts = {
        p.name: p.start * scales[stem]
        for p, stem in zip(problem.parameters, problem.parameters.stems, strict=True)
        if stem in scales
    }
    return replace(model, initial=starts)


ENGINE = ProductionEngine(state_model)
