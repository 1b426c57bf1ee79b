"""One year of a simulated forecast: the F that meets a target in the draws, and what follows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from fishstate.advice.forecast.base import (
    Fishing,
    ForecastYear,
    Thresholds,
)
from fishstate.advice.forecast.practices import Survivors
from fishstate.advice.scenarios import Kind, Target
from fishstate.advice.solving import PerDraw, highest_rate, root_between
from fishstate.inference.symbolic import Array, total
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.forecasting.population import (
    Future,
    Population,
    YearlyPopulation,
)

_REPORTED = {
    "ssb": "spawning_biomass",
    "recruitment": "recruitment",
    "landings": "landings",
    "f_landings": "landed_fishing",
}
"""By column of the forecast besides the catch and F, the model's name for it."""


def random_draws(values: Array) -> Array:
    """The draws less draw 0, which has no noise and counts only when it is alone."""
    return values[1:] if len(values) > 1 else values


def median(values: Array) -> float:
    return float(np.median(random_draws(values)))


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What all years and scenarios of one forecast share.

    Attributes:
        future: The chance events between a year and the next, the same whenever they are asked for.
        by_median: One factor scales F in all draws, until the median meets the target.
        is_official: As working groups forecast. A multiplier is then of the year before, and a
            year that a survey has seen keeps its own F at age for its catch.
        walks: F at age goes on with its random walk.
        fleets: By name, a fleet's share of the catch in weight in each row of ``catch_by_fleet``.
        is_weighted: Targets and results are in F weighted by numbers, and not the plain mean.
        survivors: The discards that live.
    """

    future: Callable[[int], Future]
    by_median: bool
    is_official: bool
    walks: bool
    last_estimated_year: int
    thresholds: Thresholds
    fleets: Mapping[str, Array]
    is_weighted: bool = False
    survivors: Survivors = field(default_factory=Survivors)


@dataclass(frozen=True)
class DrawnYear(ForecastYear):
    """The draws at the start of a year.

    Attributes:
        status_quo: By draw, the F that carries on from the year before.
        levels: Each draw's F over the median F. They are 1 where every draw meets the target.
    """

    stock: Population
    assumed: Assumptions
    status_quo: Array
    levels: Array

    @classmethod
    def first(cls, stock: Population, assumed: Assumptions) -> Self:
        rates = stock.last_fishing
        if assumed.walks and median(rates) > 0:
            rates = stock.unmanaged_fishing()
        if assumed.by_median and median(rates) > 0:
            return cls(stock, assumed, rates, rates / median(rates))
        return cls(stock, assumed, rates, np.ones(len(rates)))

    @property
    def year(self) -> int:
        return self.stock.year

    def open_to_advice(self) -> Self:
        return replace(self, stock=self.stock.open_to_advice())

    @cached_property
    def _caught_from(self) -> Population:
        """The stock whose catch is reported. As in SAM, it has the year's F at age, if known."""
        stock, assumed = self.stock, self.assumed
        if not (assumed.is_official and stock.model.forecasts_fishing):
            return stock
        is_estimated = stock.year <= assumed.last_estimated_year and median(stock.last_fishing) > 0
        return stock.with_unmanaged_selectivity() if assumed.walks or is_estimated else stock

    @cached_property
    def _weighting(self) -> Array:
        """By draw, the reported F over the model's mean F. A weighted F is Σ N F / Σ N."""
        if not self.assumed.is_weighted:
            return np.ones(len(self.levels))
        rates, model = self.stock.recent_fishing + 0.01, self.stock.model
        assert isinstance(model, AgeStructured)
        now, ages = self._caught_from.fished(rates), model.fbar_rows
        weighted = total((now.numbers * now.fishing)[ages]) / total(now.numbers[ages])
        return self.stock.by_draw(weighted) / rates

    @cached_property
    def _per_rate(self) -> Array:
        """By draw, the model's mean F for each unit of a target."""
        weighting = median(self._weighting) if self.assumed.by_median else self._weighting
        return self.levels / weighting

    def _caught(self, rates: Array) -> dict[str, Array]:
        """By draw, the whole catch, with any discards that survive, and its parts."""
        now, survivors = self._caught_from.fished(rates), self.assumed.survivors
        dead = self.stock.by_draw(now.catch)
        if survivors == Survivors():
            return {"catch": dead}
        landed = self.stock.by_draw(now.landings)
        return {
            "catch": survivors.catch(dead, landed),
            "landings": survivors.landings(dead, landed),
            "dead_catch": dead,
        }

    def after(self, fishing: Fishing) -> Self:
        return self._after(fishing.rates)

    def _after(self, rates: Array) -> Self:
        """The next year. Status quo keeps a weighted F, which takes another mean F each year."""
        later = self._advanced(rates)
        if not self.assumed.is_weighted:
            return later
        return replace(later, status_quo=later.status_quo * self._weighting / later._weighting)

    def _advanced(self, rates: Array) -> Self:
        future = self.assumed.future(self.year)
        if not self.assumed.walks:
            return replace(self, stock=self.stock.advanced(rates, future), status_quo=rates)
        later = self._caught_from.advanced(rates, future)
        step = later.unmanaged_fishing() / self.stock.unmanaged_fishing()
        levels = self.levels * step if self.assumed.by_median else self.levels
        return replace(self, stock=later, status_quo=rates * step, levels=levels / median(levels))

    def spawner_quantile(self, rate: float, share: float) -> float:
        spawners = self.stock.spawning_biomass(rate * self._per_rate)
        return float(np.quantile(random_draws(spawners), share))

    def spawners(self, rate: float) -> float:
        return median(self.stock.spawning_biomass(rate * self._per_rate))

    def _next_spawners(self, rates: Array) -> Array:
        later = self._after(rates)
        return later.stock.spawning_biomass(later.status_quo if self.assumed.is_weighted else rates)

    def next_spawners(self, rate: float) -> float:
        return median(self._next_spawners(rate * self._per_rate))

    def catch_quantile(self, rate: float, share: float) -> float:
        return float(np.quantile(random_draws(self._caught(rate * self._per_rate)["catch"]), share))

    def rate_for_catch(self, catch: float) -> float:
        return highest_rate(lambda rate: self.catch_quantile(rate, 0.5) - catch)

    def fishing(self, target: Target) -> Fishing:
        stock, value = self.stock, target.value

        def wanted(rates: Array) -> Array:
            return np.full(len(rates), value)

        def taken(rates: Array) -> Array:
            if target.kind == Kind.LANDINGS and self.assumed.survivors.rate is None:
                return self._caught_from.quantity(rates, "landings")
            return self._caught(rates)[str(target.kind)]

        match target.kind:
            case Kind.SAME_SSB:
                return self._where_equal(target, stock.spawning_biomass, self._next_spawners)
            case Kind.SSB:
                return self._where_equal(target, wanted, self._next_spawners)
            case Kind.CATCH | Kind.LANDINGS if value > 0:
                return self._where_equal(target, taken, wanted)
            case Kind.MULTIPLIER if self.assumed.is_official:
                return Fishing(target, value * self.status_quo)
            case Kind.MULTIPLIER | Kind.RECENT:
                return Fishing(target, value * stock.recent_fishing)
            case Kind.ESTIMATED:
                return Fishing(target, stock.estimated_fishing())
            case Kind.RULE:
                spawners = stock.spawning_biomass(value * self._per_rate)
                tested = median(spawners) if self.assumed.by_median else spawners
                return Fishing(
                    target, value * self._per_rate * self.assumed.thresholds.share_of_f(tested)
                )
            case _:
                return Fishing(target, value * self._per_rate)

    def _where_equal(self, target: Target, rising: PerDraw, falling: PerDraw) -> Fishing:
        """The F at which two functions of F meet, or else the nearest end of its range."""
        if self.assumed.by_median:

            def gap(rate: float) -> float:
                rates = rate * self._per_rate
                return median(rising(rates)) - median(falling(rates))

            rate = highest_rate(gap)
            return Fishing(target, rate * self._per_rate, 1.0 if rate in (0, HIGHEST_F) else 0.0)

        def gaps(rates: Array) -> Array:
            return rising(rates) - falling(rates)

        lowest, highest = np.zeros(len(self.levels)), np.full(len(self.levels), HIGHEST_F)
        is_over, is_short = gaps(lowest) > 0, gaps(highest) < 0
        rates = np.select(
            [is_over, is_short], [lowest, highest], root_between(gaps, lowest, highest)
        )
        return Fishing(
            target, rates, float(np.mean(random_draws(np.where(is_over | is_short, 1.0, 0.0))))
        )

    def row(self, fishing: Fishing) -> dict[str, float]:
        now, by_draw = self._caught_from.fished(fishing.rates), self.stock.by_draw
        values = {"catch": by_draw(now.catch), "f": by_draw(fishing.rates)}
        values |= {column: by_draw(now[name]) for column, name in _REPORTED.items()}
        if self.assumed.survivors != Survivors():
            values |= self._caught(fishing.rates)
        if self.assumed.survivors.rate is not None:  # these discards are not known by age
            landed = values["landings"] / np.where(values["dead_catch"], values["dead_catch"], 1)
            values["f_landings"] = values["f"] * landed
        values |= {name: values[name] * self._weighting for name in ("f", "f_landings")}
        values["discards"] = values["catch"] - values["landings"]
        is_allocated = isinstance(self.stock, YearlyPopulation) and self.stock.allocation
        for k, (name, parts) in enumerate(self.assumed.fleets.items()):
            if is_allocated:
                share = now.fleet_shares[k]
            else:
                share = total(now.catch_by_fleet * parts[:, None, None]) / (now.catch + 1e-300)
            values[f"catch[{name}]"] = values["catch"] * by_draw(share)
        row = dict[str, float](year=self.year)
        for name, value in values.items():
            keys = (name, f"{name}_lower", f"{name}_upper")
            row |= zip(keys, np.quantile(random_draws(value), [0.5, 0.025, 0.975]), strict=True)
        # As advice sheets give them, so that the parts add up.
        row["discards"] = row["catch"] - row["landings"]
        row["f_discards"] = row["f"] - row["f_landings"]
        limit = self.assumed.thresholds.limit.estimate
        is_below = np.where(np.isnan(values["ssb"]), np.nan, values["ssb"] < limit)
        row["probability_below_limit"] = float(np.mean(random_draws(is_below)))
        return row | {"shortfall": fishing.unmet}
