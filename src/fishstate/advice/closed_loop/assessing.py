"""What the managers believe of the stock in the year for which they set a limit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.records import Records
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.equilibrium.recruitment import autoregressive
from fishstate.advice.solving import PerDraw, fishing_for
from fishstate.errors import InputError, NotConvergedError
from fishstate.inference.symbolic import Array
from fishstate.models.fitting.engine import Update
from fishstate.models.forecasting.population import Population, recent_future
from fishstate.models.running.run import BREAKDOWNS, breakdown, engine_of, model_of
from fishstate.results.fit import Fit


class Assessed(NamedTuple):
    """Spawning biomass and catch at any F, and by draw the reason for a fit that failed."""

    spawners: PerDraw
    catch: PerDraw
    failures: Mapping[int, str] = {}


class TrueState(NamedTuple):
    """The truth in the year of an assessment.

    Attributes:
        stock, fishing, following: The truth in this year, its F, and the truth in the next.
        spawners: The true ones, by year.
        quota: The catch that is expected in this year.
    """

    stock: Population
    fishing: Array
    following: Population
    spawners: Mapping[int, Array]
    quota: Array


def perfect(now: TrueState) -> Assessed:
    stock = now.following.expected()
    return Assessed(stock.spawning_biomass, stock.catch)


class Shortcut:
    """The stock is seen too large or too small, and forecast through this year's catch."""

    def __init__(self, truth: OperatingModel, settings: EvaluationSettings) -> None:
        noise = truth.streams.normal("assessment", settings.years)
        logs = settings.assessment_sd * autoregressive(noise, settings.assessment_autocorrelation)
        self._truth, self._errors = truth, settings.assessment_bias * np.exp(logs)
        self._most = settings.highest_f

    def __call__(self, now: TrueState) -> Assessed:
        stock, error = now.stock.expected(), self._errors[now.stock.year - self._truth.start.year]
        fishing = fishing_for(stock.catch, now.quota / error, now.fishing / error, self._most)
        later = self._truth.expected(stock, fishing, now.spawners)
        return Assessed(
            lambda rate: error * later.spawning_biomass(rate),
            lambda rate: error * later.catch(rate),
        )


class Refits:
    """Each replicate's data are fitted again, starting from its last fit that converged."""

    def __init__(
        self, first: Fit, records: Records, settings: EvaluationSettings, first_year: int
    ) -> None:
        self._records, self._settings, self._first_year = records, settings, first_year
        self._engine, self._last = engine_of(first), dict[int, Update]()
        window = self._engine.span(first).recent_years(settings.average_years)
        self._real = Update(first, self._engine.population(first, window, 1, recent_future(first)))

    def __call__(self, now: TrueState) -> Assessed:
        stocks, failures = dict[int, Population](), {}
        for draw in range(1, len(now.quota)):
            try:
                stocks[draw] = self._forecast(draw, now.stock.year, now.quota[draw : draw + 1])
            except (InputError, NotConvergedError) as error:
                failures[draw] = str(error)
            except (*BREAKDOWNS, ValueError, RuntimeError) as error:
                failures[draw] = breakdown(error)

        def each(name: str) -> PerDraw:
            def values(rates: Array) -> Array:
                by_draw = np.full(len(rates), np.nan)
                for draw, stock in stocks.items():
                    by_draw[draw] = stock.quantity(rates[draw : draw + 1], name)[0]
                return by_draw

            return values

        return Assessed(each("spawning_biomass"), each("catch"), failures)

    def _forecast(self, draw: int, year: int, quota: Array) -> Population:
        update = self._last.get(draw, self._real)
        if year > self._first_year:
            model, data = model_of(update.fit), self._records.data(draw, year)
            update = self._engine.updated(model, data, update, self._settings.average_years)
            self._last[draw] = update
        stock, future = update.stock, recent_future(update.fit)
        while stock.year <= year:  # more than once where the data end with a closure
            wanted = quota if stock.year == year else np.zeros(1)
            fishing = fishing_for(stock.catch, wanted, stock.last_fishing, self._settings.highest_f)
            stock = stock.advanced(fishing, future)
        if not np.isfinite(stock.catch(np.full(1, 0.1))).all():
            raise NotConvergedError("The fit gives no forecast.")
        return stock
