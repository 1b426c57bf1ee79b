"""The surplus production model's defaults, search and forecasts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.data.timed import SLACK
from fishstate.errors import FoldError, InputError, unknown
from fishstate.inference.estimation import Estimate
from fishstate.modelling.beliefs import Belief
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import drawn_history
from fishstate.models.fitting import FitOptions
from fishstate.models.laplace_engine import LaplaceEngine, Solution, solved
from fishstate.models.outlook import Outlook
from fishstate.models.population import Future, Population
from fishstate.models.surplus_production import outputs
from fishstate.models.surplus_production.grid import observations
from fishstate.models.surplus_production.population import ProductionPopulation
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

    def population(
        self, fit: Fit, window: range, draws: int, future: Future, outlook: Outlook | None = None
    ) -> Population:
        problem = self.problem_of(fit)
        grid, year = problem.dynamics.grid, fit.values["last_catch_year"] + 1
        years = range(
            max(min(window[0], (outlook and outlook.since) or year), grid.years[0]), year + 1
        )
        rows = grid.nearest(years)
        numeric, steps = drawn_history(
            problem, future.drawing(self.belief(fit, problem)), rows[0], draws, future.rng
        )
        history = {y: steps[row - rows[0]] for y, row in zip(years, rows, strict=True)}
        rates = [
            np.ravel(step.fishing_mortality_season_free) for step in steps[: rows[-1] - rows[0]]
        ]
        return ProductionPopulation(
            year=year,
            recent_fishing=np.mean(
                rates[
                    int(grid.nearest(window[0])) - rows[0] : int(grid.nearest(window[-1] + 1))
                    - rows[0]
                ],
                axis=0,
            ),
            last_fishing=rates[-1],
            history=history,
            model=numeric.model,
            log_biomass=history[year].log_biomass,
            noise=future.chance(draws)().normal(grid.steps_per_year),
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
