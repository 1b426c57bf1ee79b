"""The operating model: a fit's own equations, with random recruitment and biology."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.closed_loop.streams import FirstYear, RandomStreams
from fishstate.advice.equilibrium.recruitment import (
    Recruitment,
    fitted_curves,
    resampled_counts,
    stock_recruit_pairs,
)
from fishstate.advice.equilibrium.years import drawn_years
from fishstate.data.stock import Stock
from fishstate.inference.symbolic import Array
from fishstate.modelling.distributions import Repeatable
from fishstate.modelling.dynamics import Key, Step
from fishstate.models.forecasting.outlook import TABLES, Outlook, past_biology
from fishstate.models.forecasting.population import NO_NOISE, Population, YearlyPopulation
from fishstate.models.running.run import engine_of
from fishstate.results.fit import Fit


class OperatingModel:
    """The truth for a block of replicates.

    Attributes:
        years: Those from which biology and selectivity are drawn.
        start: The stock in the `first_year`, which is the one before the first under the rule.
        history: The fitted years by draw, each of which knows the one ``following``.
        past_spawners: By year before the first, and draw.
    """

    def __init__(
        self, fit: Fit, settings: EvaluationSettings, streams: RandomStreams, first_year: int
    ) -> None:
        self.fit, self.streams, self.years = fit, streams, drawn_years(fit, settings)
        self._curves = self._recruitment_curves(settings)
        if self._curves:
            self._deviations = self._curves.factors(
                streams.normal("recruitment", settings.years + 1)
            )
        biology, selectivity = self.years
        future = FirstYear(
            np.random.default_rng(0), streams=streams, recruiting=self._first_recruits
        )
        outlook = Outlook(biology, since=int(fit.data.years[0]), landed_years=selectivity)
        window = range(selectivity[0], selectivity[-1] + 1)
        stock = engine_of(fit).population(fit, window, streams.draws, future, outlook)
        self.history = dict(stock.history)
        # Where surveys go on after the catch, the years between are as the fit estimates them.
        while stock.year < first_year:
            fishing = stock.estimated_fishing()
            self.history[stock.year] = stock.fished(fishing)
            stock = stock.following(fishing, streams.process(stock.year + 1), None)
            stock = replace(stock, last_fishing=fishing)
        self.start = stock
        for year, step in self.history.items():
            step.give({"following": self.history.get(year + 1) or stock.fished(stock.last_fishing)})
        self.past_spawners = {
            year: stock.by_draw(step.spawning_biomass)
            for year, step in self.history.items()
            if year < first_year
        }
        self._drawn_years: dict[int, tuple[dict[Key, Array], Array]] = {}

    def _recruitment_curves(self, settings: EvaluationSettings) -> Recruitment | None:
        """Each draw's stock-recruit curve. None if the truth keeps its model's recruitment."""
        if not isinstance(self.fit.data, Stock) or settings.curves == ("model",):
            return None
        pairs = stock_recruit_pairs(self.fit, settings.recruitment_years)
        counts = np.ones((self.streams.draws, len(pairs)))
        if "estimates" not in self.streams.silent:
            generators = self.streams.generators("curves")
            counts[1:] = np.vstack([resampled_counts(len(pairs), 1, g) for g in generators])
        return fitted_curves(pairs, counts, settings.curves, settings.autocorrelation)

    @property
    def _recruit_age(self) -> int:
        assert isinstance(self.fit.data, Stock)
        return int(self.fit.data.ages[0])

    def _first_recruits(self, history: Mapping[int, Step]) -> Array | None:
        """Recruits from the curve for the year after the last catch, if no survey has seen it."""
        if self._curves is None:
            return None
        born = self.fit.values["last_catch_year"] + 1 - max(self._recruit_age, 1)
        return self._recruits(np.ravel(history[max(born, min(history))].ssb), self._deviations[0])

    def _recruits(self, parents: Array, deviations: Array) -> Array:
        assert self._curves is not None
        return np.asarray(self._curves.median(np.maximum(parents, 1e-100)) * deviations)[None, None]

    def following(
        self, stock: Population, fishing: Array, spawners: Mapping[int, Array]
    ) -> Population:
        """The stock a year later. `spawners` has every year up to this one."""
        year = stock.year + 1
        deviations = self._deviations[year - self.start.year] if self._curves else np.ones(1)
        later = self._stepped(stock, fishing, spawners, self.streams.process(year), deviations)
        if not isinstance(self.fit.data, Stock) or "biology" in self.streams.silent:
            return later
        assert isinstance(later, YearlyPopulation)
        if year not in self._drawn_years:
            self._drawn_years[year] = self._drawn_biology(later)
        data, selectivity = self._drawn_years[year]
        return replace(later.under(data), pattern=selectivity)

    def expected(
        self, stock: Population, fishing: Array, spawners: Mapping[int, Array]
    ) -> Population:
        """The stock a year later as a forecaster would have it: with mean biology, and no noise."""
        later = self._stepped(stock, fishing, spawners, NO_NOISE.chance(len(fishing)), np.ones(1))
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
        if self._recruit_age:
            parents = spawners[max(stock.year + 1 - self._recruit_age, min(spawners))]
        else:  # they are born in the year that is about to start
            parents = stock.following(fishing, chance, None).spawning_biomass(fishing)
        return stock.following(fishing, chance, self._recruits(parents, deviations))

    def _drawn_biology(self, stock: YearlyPopulation) -> tuple[dict[Key, Array], Array]:
        """Each draw takes its biology from one past year, and its selectivity from another."""
        model, shares = stock.model, ndtr(self.streams.normal("biology", 2, stock.year))
        biology, selectivity = (
            np.minimum(share * len(years), len(years) - 1).astype(int)
            for share, years in zip(shares, self.years, strict=True)
        )
        means = stock.data_of(stock.year)
        data = dict(means)
        for name in means.keys() & {*TABLES, "january_weights"}:
            years = np.array(self.years.biology)[biology]
            if name == "landed_fraction":
                years = np.array(self.years.selectivity)[selectivity]
            data[name] = past_biology(model, name, years, means).T[:, None]
        patterns = [model.fishing_pattern([stock.history[year]]) for year in self.years.selectivity]
        by_year = np.array([pattern + np.zeros(self.streams.draws) for pattern in patterns])
        return data, np.take_along_axis(by_year, selectivity[None, None, None], 0)[0]
