"""One replicate's data, as they stand when it is assessed."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstate.advice.closed_loop.observing import Observer, latest
from fishstate.advice.closed_loop.sources import Name
from fishstate.data.editing import Data, Source, simulated_name
from fishstate.data.fleets import ANNUAL_COLUMNS, FLEET_TABLES, Fleet, observed_years
from fishstate.data.series import CatchSeries, with_timed
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.table import Array, YearTable, assign
from fishstate.inference.symbolic import Index
from fishstate.models.fish.fishery import is_weight, mean_weights
from fishstate.models.forecasting.span import NEARLY


class _Row(NamedTuple):
    """An observation with its own time, as in `Timed`."""

    series: str
    time: float
    value: float | None
    duration: float
    sd_multiplier: float

    def overlaps(self, series: str, start: float, end: float) -> bool:
        return self.series == series and self.time < end and self.time + self.duration > start


class Records:
    """The real `data`, and all that has since been observed of a block of replicates.

    The assessment is given the means of the `recent` years as the biology of later ones.
    """

    def __init__(self, data: Data, observer: Observer, recent: Sequence[int]) -> None:
        self._data, self._observer, self._recent = data, observer, list(recent)
        self._seen: dict[Name, dict[int, Array]] = {name: {} for name in observer.series}
        self._last_stock: tuple[object, Stock] | None = None

    def add(self, year: int, values: Mapping[Name, Array]) -> None:
        for name, by_draw in values.items():
            self._seen[name][year] = by_draw

    def known(self, name: Name, year: int) -> tuple[Index, Array]:
        """In the assessment of this year: a table's years, and its values by year, column, draw."""
        series = self._observer.series[name]
        table = series.source.table
        years = np.arange(table.first_year, max(year + series.lead, series.last + 1))
        values = table.on(years)[:, :, None] + np.zeros(len(series.correlation))
        for seen in self._seen[name].keys() & set(years.tolist()):
            values[seen - years[0]] = self._seen[name][seen]
        return years, values

    def index(self, name: str, year: int) -> "pd.DataFrame | None":
        """An index by year and draw, as the assessment of `year` has it. None if it has lapsed.

        Ages are summed in weight, and times of year averaged. Effort that has its own times becomes
        catch over effort.
        """
        names = [key for key in self._seen if (key.kind, key.owner) == ("index", name)]
        if not names:
            return None
        parts = [self._summed(key, year) for key in names if key.table == names[-1].table]
        index = (sum(parts[1:], parts[0]) / len(parts)).dropna()
        if name == "effort" and self._observer.series[names[-1]].source.during:
            catches = [self._summed(key, year) for key in self._seen if key.kind == "catch"]
            return (sum(catches[1:], catches[0]) / (index * len(parts))).dropna()
        return index

    def has_news(self, name: str, year: int, *, is_first: bool) -> bool:
        """Whether the assessment of this year has a value of an index that the last one lacked."""
        now, before = self.index(name, year), self.index(name, year - 1)
        assert now is not None and before is not None
        if not is_first:
            return len(now) > len(before)
        leads = [s.lead for key, s in self._observer.series.items() if key.owner == name]
        return bool(now.index[-1] >= year - 1 + min(leads))

    def _summed(self, name: Name, year: int) -> pd.DataFrame:
        (years, values), series = self.known(name, year), self._observer.series[name]
        is_current = np.isfinite(series.catchability[:, 0])
        values, weights = values[:, is_current], np.ones(len(is_current))
        if name.table == "at_age" and isinstance(self._data, Stock):
            by_age = self._mean(self._data.stock_weights, "stock_weights")
            weights = by_age[series.source.table.ages - self._data.ages[0]]
        sums = np.nansum(values * weights[is_current, None], axis=1)
        is_seen = np.isfinite(values[..., 0]).any(axis=1)
        return pd.DataFrame(sums[is_seen], pd.Index(years[is_seen], name="year"))

    def data(self, draw: int, year: int) -> Data:
        """What the assessment of this year has."""
        tables, data = {}, self._data
        for name, series in self._observer.series.items():
            years, values = self.known(name, year)
            tables[name] = YearTable(years[0], series.source.table.columns, values[..., draw])
        if isinstance(data, CatchSeries) and data.timed:
            return with_timed(replace(data, name=simulated_name(data)), self._timed(data, tables))
        last = max(data.years[-1], *(table.years[-1] for table in tables.values()))
        years = np.arange(data.years[0], last + 1)
        if isinstance(data, Stock):
            return self._stock_of_year(data, tables, years, year)
        totals = {name.owner: table.on(years)[:, 0] for name, table in tables.items()}
        if isinstance(data, CatchSeries):
            return _yearly_series(data, totals, years)
        frame = self._with_means(data.yearly, "", years).frame()
        blank = {name: data.yearly.on(years, [name])[:, 0] for name in data.index_names}
        table = YearTable(years[0], data.yearly.columns, frame.assign(**blank | totals))
        return replace(data, table=table, name=simulated_name(data))

    def _mean(self, table: YearTable, name: str) -> Array:
        if is_weight(name):
            return mean_weights(table.values, np.array(self._recent) - table.first_year)
        return np.asarray(np.nanmean(table.on(self._recent), axis=0))

    def _with_means(self, table: YearTable, name: str, years: Index) -> YearTable:
        values = table.on(years)
        values[years > self._data.years[-1]] = self._mean(table, name)
        return YearTable(years[0], table.columns, values)

    def _stock_of_year(
        self, stock: Stock, tables: Mapping[Name, YearTable], years: Index, year: int
    ) -> Stock:
        """A year's replicates differ only in their observations, so the rest is made once."""
        gaps = year, [np.isnan(table.values).tobytes() for table in tables.values()]
        if self._last_stock is None or self._last_stock[0] != gaps:
            self._last_stock = gaps, self._stock(stock, tables, years)
            return self._last_stock[1]
        other = copy(self._last_stock[1])
        catch = tuple(_observing(fleet, tables) for fleet in other.catch)
        assign(other, catch=catch, surveys=tuple(_observing(s, tables) for s in other.surveys))
        return other

    def _stock(self, stock: Stock, tables: Mapping[Name, YearTable], years: Index) -> Stock:
        biology: dict[str, Any] = {
            key: self._with_means(table, key, years)
            for key in (*BIOLOGY, "january_weights")
            if (table := getattr(stock, key))
        }
        return replace(
            stock,
            catch=tuple(self._continued(fleet, tables, years) for fleet in stock.catch),
            surveys=tuple(self._continued(survey, tables, years) for survey in stock.surveys),
            name=simulated_name(stock),
            as_given={},
            **biology,
        )

    def _continued(self, source: Source, tables: Mapping[Name, YearTable], years: Index) -> Source:
        """A fleet or survey with its new observations, and the errors and weights of its last."""
        changed: dict[str, Any] = _tables_of(source, tables)
        if not changed:
            return source
        last = observed_years(source)[-1]
        seen = np.concatenate([table.observed_years for table in changed.values()])
        annual = _repeated(source.annual, years, seen[seen > last], _last_known(source.annual))
        values = annual.values.copy()
        with_total = changed.pop("total", source.annual)
        values[:, ANNUAL_COLUMNS.index("total")] = with_total.on(years)[:, 0]
        changed["annual"] = annual.holding(values)
        totals = YearTable(source.annual.first_year, ["total"], source.annual.values[:, :1])
        observed = source.at_age or getattr(source, "by_window", None) or totals
        for key in ("observation_weights", "log_variances"):
            if table := getattr(source, key):
                table = YearTable(
                    table.first_year, observed.columns, table.on(table.years, observed.columns)
                )
                changed[key] = _repeated(table, years, years[years > last], latest(table, observed))
        if table := source.correlations:
            changed["correlations"] = _repeated(
                table, years, years[years > last], table.on([last])[0]
            )
        for key in ("weights", *FLEET_TABLES):
            if table := getattr(source, key, None):
                changed[key] = self._with_means(table, key, years)
        return replace(source, **changed)

    def _timed(self, data: CatchSeries, tables: Mapping[Name, YearTable]) -> list[Any]:
        """The real rows and the new. A whole interval takes the place of a reported part of it."""
        assert data.timed
        real = [row for row in map(_Row._make, data.timed.rows) if row.value is not None]
        new: list[_Row] = []
        for name, table in tables.items():
            series = self._observer.series[name]
            assert series.source.during is not None
            start, end = series.source.during
            values = table.values[:, 0]
            is_new = (table.years > series.last) & ~np.isnan(values)
            times = table.years[is_new] + self._observer.span.year_start + start
            multiplier = latest(series.source.weights, series.source.table)[0] ** -0.5
            new += [
                _Row(name.owner, time, value, end - start, multiplier)
                for time, value in zip(times.tolist(), values[is_new].tolist(), strict=True)
            ]
            if end > start and len(times):
                first, last = times[0] + NEARLY, times[0] + end - start - NEARLY
                real = [row for row in real if not row.overlaps(name.owner, first, last)]
        return real + new


def _tables_of(source: Source, tables: Mapping[Name, YearTable]) -> dict[str, YearTable]:
    """The observations of one fleet or survey, by the name of their table."""
    owner = "catch" if isinstance(source, Fleet) else "index", source.name
    return {name.table: t for name, t in tables.items() if (name.kind, name.owner) == owner}


def _observing(source: Source, tables: Mapping[Name, YearTable]) -> Source:
    """A fleet or survey with other observations, which have the same gaps as its present ones."""
    other = copy(source)
    for key, table in _tables_of(source, tables).items():
        if key == "total":
            values = source.annual.values.copy()
            values[:, ANNUAL_COLUMNS.index("total")] = table.on(source.annual.years)[:, 0]
            assign(other, annual=source.annual.holding(values))
        else:
            present = getattr(source, key)
            assign(other, **{key: present.holding(table.on(present.years, present.columns))})
    return other


def _last_known(table: YearTable) -> Array:
    """The last finite value in each column."""
    rows = len(table.years) - 1 - np.isfinite(table.values)[::-1].argmax(axis=0)
    return np.asarray(table.values[rows, np.arange(len(rows))])


def _repeated(table: YearTable, years: Index, new: Index, row: Array) -> YearTable:
    """The table on these years, with this `row` in the `new` ones."""
    values = table.on(years)
    values[new - years[0]] = row
    return YearTable(years[0], table.columns, values)


def _yearly_series(data: CatchSeries, totals: Mapping[str, Array], years: Index) -> CatchSeries:
    indices = data.indices.over(years).frame()
    indices = indices.assign(**{name: totals[name] for name in totals.keys() & {*indices}})
    cvs = np.where(np.isnan(data.cv.on(years)), _last_known(data.cv), data.cv.on(years))
    return replace(
        data,
        catch=YearTable(years[0], ["catch"], totals["catch"][:, None]),
        indices=YearTable(years[0], data.index_names, indices),
        cv=YearTable(years[0], data.cv.columns, cvs),
        name=simulated_name(data),
    )
