"""The operating model: a fit's own equations, with random recruitment and biology."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from fishstate.advice.closed_loop.chance import FirstYear, Luck
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.stochastic.recruitment import (
    fitted_curves,
    resampled_counts,
    stock_recruit_pairs,
)
from fishstate.advice.stochastic.years import drawn_years
from fishstate.data.stock import Stock
from fishstate.inference.symbolic import Array
from fishstate.modelling.distributions import Repeatable
from fishstate.modelling.dynamics import Key, Step
from fishstate.models.outlook import TABLES, Outlook
from fishstate.models.population import CALM, Population, YearlyPopulation
from fishstate.models.running import engine_of
from fishstate.results.fit import Fit


class OperatingModel:
    """The truth for a block of replicates.

    Attributes:
        life: The years from which biology is drawn.
        start: The stock in the year after the last catch.
        past_spawners: By year before that, and draw.
    """

    def __init__(self, fit: Fit, settings: EvaluationSettings, luck: Luck) -> None:
        self.fit, self.luck = fit, luck
        self.life, self._fished = drawn_years(fit, settings)
        self._curves = None
        if isinstance(fit.data, Stock) and settings.curves != ("model",):
            pairs, self._lag = (
                stock_recruit_pairs(fit, settings.recruitment_years),
                fit.data.ages[0],
            )
            counts = np.ones((luck.draws, len(pairs)))
            if "estimates" not in luck.silent:
                own = [resampled_counts(len(pairs), 1, g) for g in luck.generators("curves")]
                counts[1:] = np.vstack(own)
            self._curves = fitted_curves(pairs, counts, settings.curves, settings.autocorrelation)
            self._deviations = self._curves.factors(luck.normal("recruitment", settings.years + 1))
        window = range(self._fished[0], self._fished[-1] + 1)
        future = FirstYear(np.random.default_rng(0), luck=luck, recruiting=self._first_recruits)
        outlook = Outlook(self.life, since=int(fit.data.years[0]))
        self.start = start = engine_of(fit).population(fit, window, luck.draws, future, outlook)
        self.past_spawners = {
            year: start.by_draw(step.spawning_biomass)
            for year, step in start.history.items()
            if year < start.year
        }
        self._seasons: dict[int, tuple[dict[Key, Array], Array]] = {}

    def _first_recruits(self, history: Mapping[int, Step]) -> Array | None:
        """Where no survey has seen the year after the last catch."""
        if self._curves is None:
            return None
        last = self.fit.values["last_catch_year"]
        parents = np.ravel(history[max(last + 1 - max(self._lag, 1), min(history))].ssb)
        return self._recruits(parents, self._deviations[0])

    def _recruits(self, parents: Array, deviations: Array) -> Array:
        assert self._curves is not None
        return np.asarray(self._curves.median(np.maximum(parents, 1e-100)) * deviations)[None, None]

    def following(
        self, stock: Population, fishing: Array, spawners: Mapping[int, Array]
    ) -> Population:
        """The stock a year later. `spawners` has every year up to this one."""
        year = stock.year + 1
        deviations = self._deviations[year - self.start.year] if self._curves else np.ones(1)
        later = self._stepped(stock, fishing, spawners, self.luck.process(year), deviations)
        if not isinstance(self.fit.data, Stock) or "biology" in self.luck.silent:
            return later
        assert isinstance(later, YearlyPopulation)
        data, pattern = self._season(later)
        return replace(later.under(data), pattern=pattern)

    def expected(
        self, stock: Population, fishing: Array, spawners: Mapping[int, Array]
    ) -> Population:
        """The same as a forecaster would have it: with mean biology, and no noise."""
        later = self._stepped(stock, fishing, spawners, CALM.chance(len(fishing)), np.ones(1))
        if isinstance(later, YearlyPopulation) and isinstance(self.start, YearlyPopulation):
            return replace(later, pattern=self.start.pattern)
        return later

    def _stepped(
        self,
        stock: Population,
        fishing: Array,
        spawners: Mapping[int, Array],
        chance: Repeatable,
        deviations: Array,
    ) -> Population:
        if self._curves is None:
            return stock.following(fishing, chance, None)
        if self._lag:
            parents = spawners[max(stock.year + 1 - self._lag, min(spawners))]
        else:  # they are born in the year that is about to start
            parents = stock.following(fishing, chance, None).spawning_biomass(fishing)
        return stock.following(fishing, chance, self._recruits(parents, deviations))

    def _season(self, stock: YearlyPopulation) -> tuple[dict[Key, Array], Array]:
        """Each draw takes its biology from one past year, and its selectivity from another."""
        if stock.year not in self._seasons:
            model, shares = stock.model, ndtr(self.luck.normal("biology", 2, stock.year))
            life, fished = (
                np.minimum(share * len(years), len(years) - 1).astype(int)
                for share, years in zip(shares, (self.life, self._fished), strict=True)
            )
            data = dict(stock.data_of(stock.year))
            for name in data.keys() & {*TABLES, "january_weights"}:
                is_landed = name == "landed_fraction"
                years = np.array(self._fished)[fished] if is_landed else np.array(self.life)[life]
                values = model.data[name][years - model.times[0]]
                is_unknown = (values == 0) & str(name).endswith("weights")
                data[name] = np.where(is_unknown, data[name], values).T[:, None]
            patterns: list[Any] = [model.fishing_pattern([stock.history[y]]) for y in self._fished]
            by_year = np.array([own + np.zeros(len(life)) for own in patterns])
            self._seasons[stock.year] = (
                data,
                np.take_along_axis(by_year, fished[None, None, None], 0)[0],
            )
        return self._seasons[stock.year]
