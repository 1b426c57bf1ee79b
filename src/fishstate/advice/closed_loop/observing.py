"""Future observations of the operating model, as good and as late as the real ones.

Each replicate takes its catchabilities and errors from how the real data lie about its own drawn
history. So any fit can be observed for any model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.data.editing import catch_years
from fishstate.data.fleets import Survey
from fishstate.data.frame import Frame
from fishstate.data.stock import Stock
from fishstate.data.summing import fleet_shares, total_catch
from fishstate.data.table import YearTable
from fishstate.inference.symbolic import Array, Value, total
from fishstate.modelling.distributions import Chain
from fishstate.modelling.dynamics import Step
from fishstate.modelling.problem import by_time
from fishstate.results.fit import Fit, key_series, last_years

Name: TypeAlias = tuple[str, str, str]
"""``catch`` or ``index``; the name of the fleet or index; and the table."""
Level: TypeAlias = Callable[[Step], Value]
_MEASURES = ["spawning", "total", "exploitable", "numbers"]
"""What an index with no ages may measure, where the truth does not say."""
_LAPSED = 3
"""A series that has gone unobserved for so many years of catch has ended."""


class _Source(NamedTuple):
    """A table of observations, and what it may measure. The closest of the `levels` is taken."""

    name: Name
    table: YearTable
    levels: list[Level]
    whole: "_Source | None" = None
    """For one of several fleets that the truth fishes as one: their sum, whose errors it shares."""


@dataclass(frozen=True)
class Series:
    """How one table goes on.

    Attributes:
        last, every: The last year with real data, and the years between observations.
        lead: Its latest year at the time of an assessment, less that of the catch.
        catchability, sd: By column and draw; NaN for a column that is not observed.
        links: By draw, the correlation between the errors of neighbouring columns.
        stream: Series with the same one have the same errors.
    """

    table: YearTable
    level: Level
    last: int
    every: int
    lead: int
    catchability: Array
    sd: Array
    links: Array
    stream: Name


class Observer:
    """Observes a block of replicates in the ways that the data of an `assessment` were gathered."""

    def __init__(self, truth: OperatingModel, assessment: Fit) -> None:
        self._truth, self._data = truth, assessment.data
        self._last_catch, start = catch_years(self._data)[-1], truth.start
        for year, step in start.history.items():
            step.give(
                {"following": start.history.get(year + 1) or start.fished(start.last_fishing)}
            )
        self.series: dict[Name, Series] = {}
        data = self._data
        for source in self._by_age(data) if isinstance(data, Stock) else self._totals(assessment):
            if series := self._series(source):
                self.series[source.name] = series

    def observe(self, year: int, now: Step, reported: float) -> dict[Name, Array]:
        """This year's values by column and draw. Only the share `reported` of the catch is seen."""
        values = {}
        for name, series in self.series.items():
            if year > series.last and not (year - series.last) % series.every:
                noise = self._truth.luck.normal("observations", len(series.sd), year, series.stream)
                errors = Chain(series.links[None, None]).correlated(noise[:, None])[:, 0]
                level = self._by_draw(series.level(now)) * (reported if name[0] == "catch" else 1)
                values[name] = level * series.catchability * np.exp(series.sd * errors)
        return values

    def _by_draw(self, value: Value) -> Array:
        return by_time(value, 1, self._truth.luck.draws)[:, 0].T

    def _totals(self, assessment: Fit) -> Iterator[_Source]:
        data: Any = assessment.data
        timings = dict(getattr(assessment.settings, "index_timing", {}))
        if getattr(data, "timed", None):
            rows = data.timed.frame()
            timings = dict(
                ((rows["time"] + rows["end"]) / 2 - rows["year"]).groupby(rows["series"]).mean()
            )
        sizes = {key_series(self._truth.fit)[0], "total_biomass"} & set(self._truth.fit.series)
        table = data.table if isinstance(data, Frame) else data.indices
        catch = table if isinstance(data, Frame) else data.catch
        yield _Source(("catch", "catch", "total"), _column(catch, "catch"), [_quantity("catch")])
        for name in (name for name in data.index_names if name != "catch"):
            levels: list[Level] = [
                partial(_during, size, timings.get(name, 0)) for size in sorted(sizes)
            ]
            yield _Source(("index", name, "total"), _column(table, name), levels)

    def _by_age(self, stock: Stock) -> Iterator[_Source]:
        model = self._truth.start.model  # type: ignore[attr-defined]
        settings = self._truth.fit.settings
        stated, plus_groups = (getattr(settings, k, {}) for k in ("biomass_indices", "plus_groups"))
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
            seen, is_sum = alive[rows], survey.plus_group or plus_groups.get(survey.name, False)
            seen[-1] += is_sum * alive[rows[-1] + 1 :].sum(axis=0)
            return seen

        def over_ages(survey: Survey, now: Step) -> Value:
            assert survey.at_age
            catchability = np.nan_to_num(self.series["index", survey.name, "at_age"].catchability)
            weights = now.stock_weights[survey.at_age.ages - stock.ages[0]]
            in_unit = weights if survey.total_in == "weight" else 1
            return total(at_age(survey, now) * catchability[:, None] * in_unit)

        def ageless(survey: Survey, measure: str, now: Step) -> Value:
            if measure in ("spawning", "catch", "fbar", "total-catch", "total-landings"):
                return now["ssb" if measure == "spawning" else measure.removeprefix("total-")]
            if measure == "exploitable":
                shares = (now.fishing + 1e-9) / total(now.fishing + 1e-9)
                return total(model.alive(now, 0.5) * model.of_fleet(now.catch_weights, 0) * shares)
            return model.sighted(now, measure, model.alive(now, survey.timing), now.stock_weights)

        summed = total_catch(stock)
        wholes = (
            _Source(("catch", "", "at_age"), summed.at_age, [_quantity("caught")]),
            _Source(("catch", "", "total"), _column(summed.annual, "total"), [_quantity("catch")]),
        )
        for k, fleet in enumerate(stock.catch):
            tables = fleet.at_age, _column(fleet.annual, "total")
            for whole, table, level in zip(wholes, tables, (caught, in_weight), strict=True):
                name = "catch", fleet.name, whole.name[2]
                yield _Source(name, table, [partial(level, k)], None if is_apart else whole)
        for survey in stock.surveys:
            owner = "index", survey.name
            if survey.at_age:
                yield _Source((*owner, "at_age"), survey.at_age, [partial(at_age, survey)])
            if survey.by_window:
                yield _Source((*owner, "by_window"), survey.by_window, [_quantity("ssb")])
            measures = [stated[survey.name]] if survey.name in stated else _MEASURES
            levels: list[Level] = [partial(ageless, survey, measure) for measure in measures]
            if (*owner, "at_age") in self.series:
                levels = [partial(over_ages, survey)]
            yield _Source((*owner, "total"), _column(survey.annual, "total"), levels)

    def _series(self, source: _Source) -> Series | None:
        history, (name, table, levels, whole) = self._truth.start.history, source
        is_catch, observed = name[0] == "catch", table.years[(table.values > 0).any(axis=1)]
        last = int(table.observed_years[-1]) if table.observed_years.size else 0
        if not observed.size or last <= self._last_catch - _LAPSED:
            return None
        if whole and (shared := self._series(whole)):
            return replace(shared, table=table, level=levels[0], last=last)
        years = [year for year in observed if year in history]
        if is_catch and not isinstance(self._data, Stock):
            sd = self._truth.fit.parameters["estimate"].get("catch_sd", 0.0)
            ones = np.ones((1, self._truth.luck.draws))
            return Series(table, levels[0], last, 1, 0, ones, sd * ones, 0 * ones[0], name)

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
            name,
        )


def _column(table: YearTable, name: str) -> YearTable:
    return YearTable(table.first_year, [name], table.on(table.years, [name]))


def _quantity(name: str) -> Level:
    return lambda now: now[name]


def _during(name: str, timing: float, now: Step) -> Value:
    """After this fraction of the year, on the way to its value in the next."""
    return now[name] ** (1 - timing) * now.following[name] ** timing if timing else now[name]
