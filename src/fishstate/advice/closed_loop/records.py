"""One replicate's data, as they stand when it is assessed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.closed_loop.observing import Name, Observer
from fishstate.data.editing import Data, Source, simulated_name
from fishstate.data.fleets import ANNUAL_COLUMNS, ERROR_TABLES, FLEET_TABLES, Fleet, observed_years
from fishstate.data.series import CatchSeries, with_timed
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.table import Array, YearTable
from fishstate.data.timed import TOTALS


class Records:
    """The real `data`, and all that has since been observed of a block of replicates.

    The assessment is given the means of the `recent` years as the biology of later ones.
    """

    def __init__(self, data: Data, observer: Observer, recent: Sequence[int]) -> None:
        self._data, self._observer = data, observer
        self._recent = list(recent)
        self._seen: dict[Name, dict[int, Array]] = {name: {} for name in observer.series}

    def add(self, year: int, values: Mapping[Name, Array]) -> None:
        for name, own in values.items():
            self._seen[name][year] = own

    def known(self, name: Name, year: int) -> tuple[Any, Array]:
        """In the assessment of this year: a table's years, and its values by year, column, draw."""
        series = self._observer.series[name]
        years = np.arange(series.table.first_year, max(year + series.lead, series.last + 1))
        values = series.table.on(years)[:, :, None] + np.zeros(len(series.links))
        for own in self._seen[name].keys() & set(years.tolist()):
            values[own - years[0]] = self._seen[name][own]
        return years, values

    def index(self, name: str, year: int) -> tuple[Any, Array] | None:
        """The years that have it, and its values by year and draw. Ages are summed in weight."""
        own = [key for key in self._seen if key[:2] == ("index", name)]
        if not own:
            return None
        years, values = self.known(own[-1], year)
        is_current = np.isfinite(self._observer.series[own[-1]].catchability[:, 0])
        values, weights = values[:, is_current], np.ones(len(is_current))
        if own[-1][2] == "at_age" and isinstance(self._data, Stock):
            ages = self._observer.series[own[-1]].table.ages
            weights = self._data.stock_weights.on(self._recent, ages).mean(axis=0)
        sums = np.nansum(values * weights[is_current, None], axis=1)
        is_seen = np.isfinite(values[..., 0]).any(axis=1)
        return years[is_seen], sums[is_seen]

    def data(self, draw: int, year: int) -> Data:
        """What the assessment of this year has."""
        tables = {}
        for name, series in self._observer.series.items():
            years, values = self.known(name, year)
            tables[name] = YearTable(years[0], series.table.columns, values[..., draw])
        last = max(self._data.years[-1], *(table.years[-1] for table in tables.values()))
        years, data = np.arange(self._data.years[0], last + 1), self._data
        if isinstance(data, Stock):
            return self._stock(data, tables, years)
        totals = {name[1]: table.on(years)[:, 0] for name, table in tables.items()}
        if isinstance(data, CatchSeries):
            return _series(data, totals, years)
        frame = self._with_means(data.table, years).frame()
        blank = {name: data.table.on(years, [name])[:, 0] for name in data.index_names}
        table = YearTable(years[0], data.table.columns, frame.assign(**blank | totals))
        return replace(data, table=table, name=simulated_name(data))

    def _with_means(self, table: YearTable, years: Any) -> YearTable:
        values = table.on(years)
        values[years > self._data.years[-1]] = np.nanmean(table.on(self._recent), axis=0)
        return YearTable(years[0], table.columns, values)

    def _stock(self, stock: Stock, tables: Mapping[Name, YearTable], years: Any) -> Stock:
        def continued(source: Source) -> Source:
            kind = "catch" if isinstance(source, Fleet) else "index"
            own = {key[2]: t for key, t in tables.items() if key[:2] == (kind, source.name)}
            if not own:
                return source
            new = np.concatenate([table.observed_years for table in own.values()])
            last = observed_years(source)[-1]
            annual = _repeated(source.annual, years, new[new > last]).values.copy()
            totals = own.pop("total", source.annual).on(years)[:, 0]
            annual[:, ANNUAL_COLUMNS.index("total")] = totals
            changed: dict[str, Any] = own | {"annual": YearTable(years[0], ANNUAL_COLUMNS, annual)}
            for key in ERROR_TABLES:
                if table := getattr(source, key):
                    changed[key] = _repeated(table, years, years[years > last])
            for key in ("weights", *FLEET_TABLES):
                if table := getattr(source, key, None):
                    changed[key] = self._with_means(table, years)
            return replace(source, **changed)

        biology: dict[str, Any] = {
            key: self._with_means(table, years)
            for key in (*BIOLOGY, "january_weights")
            if (table := getattr(stock, key))
        }
        return replace(
            stock,
            catch=tuple(map(continued, stock.catch)),
            surveys=tuple(map(continued, stock.surveys)),
            name=simulated_name(stock),
            as_given={},
            **biology,
        )


def _repeated(table: YearTable, years: Any, new: Any) -> YearTable:
    """The table on these years, with each column's last value in the `new` ones."""
    values, is_known = table.on(years), np.isfinite(table.values)
    last = len(is_known) - 1 - is_known[::-1].argmax(axis=0)
    values[new - years[0]] = table.values[last, np.arange(len(last))]
    return YearTable(years[0], table.columns, values)


def _series(data: CatchSeries, totals: Mapping[str, Array], years: Any) -> CatchSeries:
    if data.timed:
        return with_timed(replace(data, name=simulated_name(data)), _timed(data, totals, years))
    indices = data.indices.over(years).frame()
    indices = indices.assign(**{name: totals[name] for name in totals.keys() & {*indices}})
    return replace(
        data,
        catch=YearTable(years[0], ["catch"], totals["catch"][:, None]),
        indices=YearTable(years[0], data.index_names, indices),
        cv=_repeated(data.cv, years, years[years > data.years[-1]]),
        name=simulated_name(data),
    )


def _timed(data: CatchSeries, totals: Mapping[str, Array], years: Any) -> pd.DataFrame:
    """Each series keeps the times and the shares of its last full year."""
    assert data.timed
    parts = [data.timed.frame().dropna(subset="value")]
    for name, values in totals.items():
        rows = parts[0][parts[0]["series"] == name]
        model = rows.groupby("year").size().tail(3)[::-1].idxmax()
        pattern = rows[rows["year"] == model]
        weights = pattern["value"].clip(lower=1e-100)
        shares = weights / (weights.sum() if name in TOTALS else weights.mean())
        values = totals["catch"] / values if name == "effort" else values
        for year, value in zip(years, values, strict=True):
            if year > rows["year"].max() and np.isfinite(value):
                times = pattern["time"] + year - model
                parts.append(pattern.assign(time=times, value=value * shares))
    return pd.concat(parts)
