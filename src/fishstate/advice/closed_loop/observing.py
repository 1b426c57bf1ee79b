"""Future observations of the operating model, as good and as late as the real ones.

Each replicate takes its catchabilities and errors from how the real data lie about its own drawn
history. So any fit can be observed for any model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.data.editing import Data, catch_years
from fishstate.data.fleets import Survey
from fishstate.data.frame import Frame
from fishstate.data.stock import Stock
from fishstate.data.summing import fleet_shares
from fishstate.data.table import YearTable
from fishstate.inference.symbolic import Array, Value, total
from fishstate.modelling.distributions import Chain
from fishstate.modelling.dynamics import Step
from fishstate.modelling.problem import by_time
from fishstate.results.fit import key_series, last_years

Name: TypeAlias = tuple[str, str, str]
"""``catch`` or ``index``; the name of the fleet or index; and the table."""
Level: TypeAlias = Callable[[Step], Value]
_LAPSED = 3
"""A series that has gone unobserved for so many years of catch has ended."""


class _Source(NamedTuple):
    """A table of observations, and what it may measure. The closest of the `levels` is taken."""

    name: Name
    table: YearTable
    levels: list[Level]


@dataclass(frozen=True)
class Series:
    """How one table goes on.

    Attributes:
        last, every: The last year with real data, and the years between observations.
        lead: Its latest year at the time of an assessment, less that of the catch.
        catchability, sd: By column and draw; NaN for a column that is not observed.
        links: By draw, the correlation between the errors of neighbouring columns.
    """

    table: YearTable
    level: Level
    last: int
    every: int
    lead: int
    catchability: Array
    sd: Array
    links: Array


class Observer:
    """Observes a block of replicates in the ways that `data` were gathered."""

    def __init__(self, truth: OperatingModel, data: Data) -> None:
        self._truth, self._data, self._last_catch = truth, data, catch_years(data)[-1]
        sources = self._by_age(data) if isinstance(data, Stock) else self._totals(data)
        found = {source.name: self._series(source) for source in sources}
        self.series = {name: series for name, series in found.items() if series}

    def observe(self, year: int, now: Step, reported: float) -> dict[Name, Array]:
        """This year's values by column and draw. Only the share `reported` of the catch is seen."""
        values = {}
        for name, series in self.series.items():
            if year > series.last and not (year - series.last) % series.every:
                noise = self._truth.luck.normal("observations", len(series.sd), year, name)
                errors = Chain(series.links[None, None]).correlated(noise[:, None])[:, 0]
                level = self._by_draw(series.level(now)) * (reported if name[0] == "catch" else 1)
                values[name] = level * series.catchability * np.exp(series.sd * errors)
        return values

    def _by_draw(self, value: Value) -> Array:
        return by_time(value, 1, self._truth.luck.draws)[:, 0].T

    def _totals(self, data: Any) -> Iterator[_Source]:
        sizes = {key_series(self._truth.fit)[0], "total_biomass"} & set(self._truth.fit.series)
        table = data.table if isinstance(data, Frame) else data.indices
        catch = table if isinstance(data, Frame) else data.catch
        yield _Source(("catch", "catch", "total"), _column(catch, "catch"), [_quantity("catch")])
        for name in (name for name in data.index_names if name != "catch"):
            levels = [*map(_quantity, sorted(sizes))]
            yield _Source(("index", name, "total"), _column(table, name), levels)

    def _by_age(self, stock: Stock) -> Iterator[_Source]:
        model = self._truth.start.model  # type: ignore[attr-defined]
        shares = fleet_shares(stock, last_years(self._truth.fit, 3), in_weight=False)
        is_apart = model.fleet_names == tuple(fleet.name for fleet in stock.catch)

        def caught(k: int, now: Step) -> Value:
            if is_apart:
                return model.of_fleet(now.caught_by_fleet, k)
            return now.caught * shares[k][:, None, None]

        def in_weight(k: int, now: Step) -> Value:
            weights = model.of_fleet(now.catch_weights, k if is_apart else 0)
            return total(caught(k, now) * weights)

        def at_age(survey: Survey, now: Step) -> Value:
            assert survey.at_age
            alive, rows = model.alive(now, survey.timing), survey.at_age.ages - stock.ages[0]
            seen = alive[rows]
            seen[-1] += survey.plus_group * alive[rows[-1] + 1 :].sum(axis=0)
            return seen

        def ageless(survey: Survey, measure: str, now: Step) -> Value:
            alive = model.alive(now, survey.timing)
            if measure == "exploitable":
                return total(alive * now.stock_weights * (now.fishing + 1e-9) / (now.fbar + 1e-9))
            return model.sighted(now, measure, alive, now.stock_weights)

        for k, fleet in enumerate(stock.catch):
            yield _Source(("catch", fleet.name, "at_age"), fleet.at_age, [partial(caught, k)])
            totals = _column(fleet.annual, "total")
            yield _Source(("catch", fleet.name, "total"), totals, [partial(in_weight, k)])
        for survey in stock.surveys:
            name = "index", survey.name
            if survey.at_age:
                yield _Source((*name, "at_age"), survey.at_age, [partial(at_age, survey)])
            if survey.by_window:
                yield _Source((*name, "by_window"), survey.by_window, [_quantity("ssb")])
            measures = ("spawning", "total", "exploitable", "numbers")
            levels: list[Level] = [partial(ageless, survey, measure) for measure in measures]
            yield _Source((*name, "total"), _column(survey.annual, "total"), levels)

    def _series(self, source: _Source) -> Series | None:
        history, (name, table, levels) = self._truth.start.history, source
        is_catch, observed = name[0] == "catch", table.years[(table.values > 0).any(axis=1)]
        last = int(table.observed_years[-1]) if table.observed_years.size else 0
        if not observed.size or last <= self._last_catch - _LAPSED:
            return None
        years = [year for year in observed if year in history]
        if is_catch and not isinstance(self._data, Stock):
            sd = self._truth.fit.parameters["estimate"].get("catch_sd", 0.0)
            ones = np.ones((1, self._truth.luck.draws))
            return Series(table, levels[0], last, 1, 0, ones, sd * ones, 0 * ones[0])

        def ratios(level: Level) -> Any:
            true = np.array([self._by_draw(level(history[year])) for year in years])
            return np.ma.masked_invalid(np.log(table.on(years)[:, :, None] / true))

        candidates = [ratios(level) for level in levels]
        best = int(np.argmin([own[..., 0].std() for own in candidates])) if levels[1:] else 0
        logs = candidates[best]
        errors = logs - logs.mean(axis=0)
        sd = np.sqrt((errors**2).sum(axis=0) / np.maximum(errors.count(axis=0) - 1, 1))
        scaled = errors / sd
        links = np.zeros(self._truth.luck.draws)
        if len(sd) > 1:
            links = (scaled[:, 1:] * scaled[:, :-1]).reshape(-1, len(links)).mean(axis=0).filled(0)
        is_seen = (table.on(observed[-5:]) > 0).any(axis=0, keepdims=True).T
        catchability = np.exp(logs.mean(axis=0).filled(np.nan) * (not is_catch))
        every = (
            1 if is_catch else int(np.diff(observed[-4:], prepend=observed[0] - 99).min(initial=5))
        )
        lead = min(last - self._last_catch, 1)
        return Series(
            table,
            levels[best],
            last,
            every if len(observed) > 1 else 1,
            max(lead, 0) if every > 1 or is_catch else lead,
            np.where(is_seen, catchability, np.nan),
            sd.filled(0),
            np.clip(links, -0.95, 0.95),
        )


def _column(table: YearTable, name: str) -> YearTable:
    return YearTable(table.first_year, [name], table.on(table.years, [name]))


def _quantity(name: str) -> Level:
    return lambda now: now[name]
