"""The surplus production model's defaults, search and forecasts."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.errors import FoldError, InputError, unknown
from fishstate.inference.estimation import Estimate, linear_sds
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Belief, Sample
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import drawn_history
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.fitting.engine import Rung, Update
from fishstate.models.fitting.laplace_engine import (
    LaplaceEngine,
    Solution,
    best_of_starts,
    is_proper,
    solved,
    wants_more_starts,
)
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.fitting.updating import quickly_updated
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import Future, Population
from fishstate.models.forecasting.span import DataSpan
from fishstate.models.surplus_production import outputs
from fishstate.models.surplus_production.forecast import ProductionForecast
from fishstate.models.surplus_production.grid import data_span, observations
from fishstate.models.surplus_production.population import production_population
from fishstate.models.surplus_production.priors import ladder, with_prior_set
from fishstate.models.surplus_production.seasons import chosen_seasons, chosen_steps
from fishstate.models.surplus_production.settings import SurplusProduction
from fishstate.models.surplus_production.statement import (
    SCALE_REMEDY,
    StatedProduction,
    state_model,
)
from fishstate.results.fit import Fit


class _Start(NamedTuple):
    """Factors on the usual productivity and size of the stock, and a shape."""

    growth: float = 1.0
    size: float = 1.0
    shape: float | None = None


_OTHER_STARTS = (_Start(2.0, 1.0), _Start(1.0, 3.0), _Start(0.5, 1.0), _Start(3.0, 5.0))
"""For when the usual start fails."""
_SKEWED_START = _Start(shape=0.5)
_SECOND_START = _Start(growth=2.0, size=0.7)


_TIGHT = 0.005


class ProductionEngine(LaplaceEngine[SurplusProduction, StatedProduction]):
    derived_with_priors = ("growth_rate",)
    has_checklist = True
    has_conditional_forecast = True

    def with_defaults(self, model: SurplusProduction, data: CatchSeries) -> SurplusProduction:
        known = ["catch", *data.index_names, *data.excluded]
        for key, allowed in {"robust": known, "index_timing": known[1:]}.items():
            for name in getattr(model, key):
                if name not in allowed:
                    raise InputError(f"setting {key}: {unknown('series', name, allowed)}")
        if model.index_timing and data.timed:
            raise InputError("setting index_timing: these data have their own times. Remove it.")
        table = observations(data, model.index_timing).dropna(subset="value")
        catch = table.query("series == 'catch'")
        if min(len(catch), len(table) - len(catch)) < 5:
            raise InputError(
                "the model needs at least five catches, and five values of an index or of effort."
            )
        priors, is_bayes = with_prior_set(model), model.method == "bayes"
        if is_bayes:  # without these the posterior would have no upper limit
            weak = {
                "carrying_capacity": (10 * (catch["value"] / catch["duration"]).mean(), 1.5),
                "growth_rate": (0.4, 1.0),
            }
            weak |= dict.fromkeys(("biomass_sd", "fishing_sd"), (0.15, 1.0))
            priors = {
                name: prior for name, prior in weak.items() if name not in model.fixed
            } | priors
        # The parameters season[1] to season[3] are those of the four seasons, unless it is said.
        names_seasons = any(name.startswith("season[") for name in model._named())
        return replace(
            model,
            priors=priors,
            seasons=model.seasons or (4 if names_seasons else chosen_seasons(catch)),
            steps_per_year=model.steps_per_year or chosen_steps(table, is_sampled=is_bayes),
        )

    def solution(
        self,
        problem: Problem[StatedProduction],
        model: SurplusProduction,
        data: Any,
        options: FitOptions,
    ) -> Solution:
        """The first of several starts that ends at a proper optimum, or a better one from another.

        The approximation falls without limit where the states' Hessian is nearly singular, so the
        lowest of all the ends would not do.
        """
        model = replace(model, priors={})  # the equations have the priors
        is_thorough = model.optimum == "best"
        starts = [None, _SKEWED_START, *_OTHER_STARTS] if is_thorough else [None, *_OTHER_STARTS]
        first, tries_again = None, is_thorough and wants_more_starts(options)

        def is_plausible(x: Array) -> bool:
            return bool(np.ravel(problem.numeric(x).model.fmsy)[0] <= HIGHEST_F)

        for start in starts:
            started = _started(model, problem, start)
            try:
                solution = solved(
                    problem, started, data, options, may_fold=True, is_patient=is_thorough
                )
            except FoldError:
                options = replace(options, start=None)
                continue
            first = first or solution
            if is_proper(solution.estimate, model) and tries_again and not model.initial:
                second = _started(model, problem, _SECOND_START)
                return best_of_starts(
                    solution, [second], problem, data, may_fold=True, is_plausible=is_plausible
                )
            if options.jitter or is_proper(solution.estimate, model):
                return solution
            options = replace(options, start=None)
        if first is None:
            raise FoldError(
                f"Every start led to where biomass has no single best path. {SCALE_REMEDY}"
            )
        return first

    def holding(self, model: SurplusProduction, name: str, value: float) -> SurplusProduction:
        """A quantity that is no parameter is held by a very tight prior."""
        if name == "shape":
            model = replace(model, shape_gamma_prior=None, peak_prior=None)
        if name in self.derived_with_priors:
            return replace(model, priors={**model.priors, name: (value, _TIGHT)})
        return super().holding(model, name, value)

    def prior_ladder(self, model: SurplusProduction, data: Any) -> list[Rung]:
        return ladder(model, data)

    def results(
        self,
        model: SurplusProduction,
        data: Any,
        estimate: Estimate,
        problem: Problem[StatedProduction],
        belief: Belief,
    ) -> dict[str, Any]:
        return outputs.results(model, data, estimate, problem, belief)

    def lean_results(
        self,
        model: SurplusProduction,
        data: Any,
        estimate: Estimate,
        problem: Problem[StatedProduction],
        belief: Belief,
    ) -> dict[str, Any]:
        return outputs.lean_results(estimate, problem, belief)

    def one_step_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
        problem = self.problem_of(fit)
        residuals, placed = self.residuals(fit, problem, rng), problem.dynamics.placed
        values = [
            residuals[name][row, 0]
            for name, row in zip(placed["series"], placed["row"], strict=True)
        ]
        table = placed.rename(columns={"series": "name"})[["name", "time"]].assign(residual=values)
        return fit.tables["observations"][["year", "fleet", "name", "age", "time"]].merge(table)

    def span(self, fit: Fit) -> DataSpan:
        assert isinstance(fit.settings, SurplusProduction) and isinstance(fit.data, CatchSeries)
        table = observations(fit.data, fit.settings.index_timing)
        return data_span(table, gaps_are_closed=fit.settings.recurring_gaps == "closed")

    def reference_points(self, fit: Fit) -> pd.DataFrame:
        return fit.parameters.filter(["fmsy", "bmsy", "msy"], axis=0)

    def updated(
        self, model: SurplusProduction, data: Any, before: Update, average_years: int
    ) -> Update:
        without_priors = replace(model, priors={})  # the equations have the priors
        problem = self.problem(model, data)
        update = quickly_updated(
            self, problem, without_priors, data, before, average_years, may_fold=True
        )
        return update or super().updated(model, data, before, average_years)

    def population_of(
        self,
        fit: Fit,
        problem: Problem[StatedProduction],
        belief: Belief,
        window: range,
        draws: int,
        future: Future,
        outlook: Outlook,
    ) -> Population:
        grid, span = problem.dynamics.grid, self.span(fit)
        if outlook.year_start is not None:
            span = replace(span, year_start=outlook.year_start)
        first = window[0]
        if outlook.since is not None:
            first = max(min(first, outlook.since), span.year_from(grid.start))
        first_row = int(grid.nearest(span.start_of(first)))
        belief = future.drawing(belief)
        numeric, steps = drawn_history(problem, belief, first_row, draws, future.rng)
        if "draws" not in fit._state:
            numeric.model.biomass_sd = linear_sds(numeric.model.biomass_sd)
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
            by_mean=by_mean or not stated.is_smooth,
            known=Sample(paths.x, paths.states[:, : end + 1]),
        )


def _started(
    model: SurplusProduction,
    problem: Problem[StatedProduction],
    start: _Start | None,
) -> SurplusProduction:
    if start is None:
        return model
    growth, size, shape = start
    scales = {"deterministic_msy": growth, "growth_rate": growth / size, "carrying_capacity": size}
    scales |= {"catchability": 1 / size, "effort_catchability": 1 / size}
    starts = {
        p.name: p.start * scales[stem]
        for p, stem in zip(problem.parameters, problem.parameters.stems, strict=True)
        if stem in scales
    }
    return replace(model, initial=starts | ({"shape": shape} if shape else {}))


ENGINE = ProductionEngine(state_model)
