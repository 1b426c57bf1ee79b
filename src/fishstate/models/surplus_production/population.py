"""A fitted stock carried forward a fishing year at a time, by the model's own short steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.distributions import Repeatable
from fishstate.modelling.dynamics import Step
from fishstate.modelling.problem import Numeric
from fishstate.models.forecasting.population import Population
from fishstate.models.forecasting.span import DataSpan
from fishstate.models.surplus_production.equations import ProductionModel, YearPath
from fishstate.models.surplus_production.statement import StatedProduction


@dataclass(frozen=True)
class EstimatedYear:
    """A fishing year that the data reach into.

    Attributes:
        path: The fit's biomass and F through the year, by draw.
        caught_steps: How many of its first steps have their catch in the data. They keep their F.
        seen_steps: How many lie before the last observation. They keep their biomass.
    """

    path: YearPath
    caught_steps: int
    seen_steps: int


@dataclass(frozen=True, kw_only=True)
class ProductionPopulation(Population):
    """`fishing` is the mean F of a year, which keeps its seasonal pattern.

    Attributes:
        seasons: What multiplies F at each step of a fishing year. Their mean is 1.
        noise: The standard normal process error of each of this year's steps, by draw.
    """

    model: ProductionModel
    seasons: Sequence[Value]
    log_biomass: Array
    noise: Array
    estimated: Mapping[int, EstimatedYear]

    def _path(self, fishing: Array) -> YearPath:
        known = self.estimated.get(self.year)
        logs, rates = [self.log_biomass], []
        for k, season in enumerate(self.seasons):
            if known and k < known.caught_steps:
                rates.append(known.path.fishing[k])
            else:
                rates.append(fishing * season)
            if known and k < known.seen_steps:
                logs.append(known.path.log_biomass[k + 1])
            else:
                logs.append(self.model.grown(logs[k], rates[k]) + self._step_sd * self.noise[k])
        return YearPath(logs, rates)

    @property
    def _step_sd(self) -> Value:
        return self.model.biomass_sd * self.model.step_length**0.5

    def fished(self, fishing: Array) -> Step:
        return _year_step(self.model, self._path(fishing), fishing)

    def following(self, fishing: Array, chance: Repeatable, recruits: Array | None) -> Self:
        noise, end = chance().normal(len(self.noise)), self._path(fishing).log_biomass[-1]
        return replace(self, year=self.year + 1, log_biomass=end, noise=noise)

    def expected(self) -> Self:
        return replace(self, noise=0 * self.noise)

    def estimated_fishing(self) -> Array:
        if (known := self.estimated.get(self.year)) is None:
            return self.last_fishing
        return self.by_draw(_mean_fishing(known.path, self.seasons, known.caught_steps))

    def open_to_advice(self) -> Self:
        """The steps that a survey has seen keep their estimated process error."""
        if (known := self.estimated.get(self.year)) is None:
            return self
        logs, noise = known.path.log_biomass, self.noise.copy()
        for k in range(known.caught_steps, known.seen_steps):
            expected = self.model.grown(logs[k], known.path.fishing[k])
            noise[k] = (logs[k + 1] - expected)[0] / self._step_sd[0]
        opened = replace(known, seen_steps=known.caught_steps)
        return replace(self, noise=noise, estimated={self.year: opened})

    def equilibrium(self, fishing: Array) -> tuple[Array, Array]:
        """Where production equals the catch: B = K (1 − F (n − 1) / r)^(1 / (n − 1))."""
        model = self.model
        left = np.maximum(1 - fishing * model.shape_less_one / model.growth_rate, 0)
        biomass = self.by_draw(model.carrying_capacity * left ** (1 / model.shape_less_one))
        return fishing * biomass, biomass


def production_population(
    draws: Numeric[StatedProduction],
    steps: Mapping[int, Step],
    span: DataSpan,
    years: range,
    window: range,
    noise: Array,
) -> ProductionPopulation:
    """The stock in the first fishing year whose catch is not all in the data.

    Args:
        steps: The draws of the states, by row of the grid.
        years: The fishing years that those cover.
        window: The years of recent F.
    """
    model, grid = draws.model, draws.model.grid
    count, first = grid.steps_per_year, span.first_open_year
    factors, turn = model.seasonal_factors, round(span.year_start * count)
    mean_factor = sum(factors) / count
    seasons = [factors[(k + turn) % count] / mean_factor for k in range(count)]

    def row(time: float) -> int:
        return int(grid.nearest(time))

    def path(year: int) -> YearPath:
        rows = np.minimum(row(span.start_of(year)) + np.arange(count + 1), max(steps))
        return YearPath(
            [steps[k].log_biomass for k in rows], [steps[k].fishing_mortality for k in rows[:-1]]
        )

    def steps_before(time: float, year: int) -> int:
        return int(np.clip(row(time) - row(span.start_of(year)), 0, count))

    paths = {year: path(year) for year in years}
    rates = {year: _mean_fishing(paths[year], seasons, 0) for year in years}
    return ProductionPopulation(
        year=first,
        year_start=span.year_start,
        recent_fishing=np.ravel(np.mean([rates[year] for year in window], axis=0)),
        last_fishing=np.ravel(steps[row(span.catch_end) - 1].fishing_mortality_season_free),
        history={year: _year_step(model, paths[year], rates[year]) for year in years},
        model=model,
        seasons=seasons,
        log_biomass=paths[first].log_biomass[0],
        noise=noise,
        estimated={
            year: EstimatedYear(paths[year], steps_before(span.catch_end, year), seen)
            for year in range(first, years.stop)
            if (seen := steps_before(span.estimates_end, year))
        },
    )


def _mean_fishing(path: YearPath, seasons: Sequence[Value], first_step: int) -> Value:
    """Mean F from `first_step` to the end of the year, with the seasonal pattern taken out."""
    return sum(path.fishing[first_step:]) / sum(seasons[first_step:])


def _year_step(model: ProductionModel, path: YearPath, fishing: Value) -> Step:
    """A whole fishing year as one time step."""
    now = Step(model, lambda key: None).give({"log_biomass": path.log_biomass[0], "path": path})
    return now.give(
        {
            "fishing_mortality": fishing,
            "catch": model.catch_during(now, 0, 1),
            "recruitment": np.nan,
        }
    )
