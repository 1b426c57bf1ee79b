"""New data from old: fewer years, ages or indices, and the sum of the fleets."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import ANNUAL_COLUMNS, Fleet, Survey, observed_years
from fishstate.data.frame import Frame
from fishstate.data.intervals import TIME_TOLERANCE
from fishstate.data.remarks import Remarks, still_true
from fishstate.data.rows import YEAR
from fishstate.data.series import CatchSeries, with_timed
from fishstate.data.stock import Stock
from fishstate.data.table import Array, YearTable
from fishstate.data.tags import TAGS, Tags
from fishstate.errors import InputError, spans, unknown

Data: TypeAlias = Stock | CatchSeries | Frame
D = TypeVar("D", bound=Data)
Source = TypeVar("Source", Fleet, Survey)


def remarked(data: D, remarks: Remarks) -> D:
    """The data with these notes and warnings added to those that they already carry."""
    if not (remarks.notes or remarks.warnings):
        return data
    both = Remarks([*data.notes, *remarks.notes], [*data.warnings, *remarks.warnings])
    return replace(data, **both.fields())  # type: ignore[arg-type]


def catch_years(data: Data) -> list[int]:
    """Years for which the catch is known."""
    if isinstance(data, Frame):
        columns = [str(name) for name in data.table.columns if name != YEAR]
        # A user's model may have no catch. Then any column counts.
        return data.years_with(["catch"] if "catch" in columns else columns)
    if isinstance(data, CatchSeries) and data.timed:
        return _timed_years(data, "catch")
    if isinstance(data, CatchSeries):
        return [int(year) for year in data.catch.observed_years]
    return sorted(
        {year for fleet in (*data.catch, *data.summed_catch) for year in observed_years(fleet)}
    )


def index_years(data: Data) -> dict[str, list[int]]:
    """Years in which each index was observed."""
    if isinstance(data, Stock):
        return {survey.name: observed_years(survey) for survey in data.surveys}
    if isinstance(data, CatchSeries) and data.timed:
        return {name: _timed_years(data, name) for name in data.index_names}
    if isinstance(data, Frame):
        return {name: data.years_with([name]) for name in data.index_names}
    seen = np.isfinite(data.indices.on(data.years, data.index_names)).T
    return {n: data.years[mask].tolist() for n, mask in zip(data.index_names, seen, strict=True)}


def _timed_years(data: CatchSeries, name: str) -> list[int]:
    assert data.timed
    table = data.timed.frame()
    series, values, years = (table[key].to_numpy() for key in ("series", "value", "year"))
    return sorted(set(years[(series == name) & (values >= 0)].tolist()))


def source_years(data: Data) -> dict[str, list[int]]:
    """Years in which each index was observed, and years in which any tags were looked for."""
    if isinstance(data, Stock) and data.tags:
        return index_years(data) | {TAGS: sorted({*map(int, data.tags.column("recapture_year"))})}
    return index_years(data)


def between(data: D, first: int, last: int) -> D:
    """Only the years from `first` to `last`."""
    years = data.years[(data.years >= first) & (data.years <= last)]
    if not years.size:
        raise InputError(f"no data lie between {first} and {last}: they cover {spans(data.years)}.")
    if len(years) == len(data.years):
        return data
    notes, warnings = still_true(data.notes, years), still_true(data.warnings, years)
    data = replace(data, notes=notes, warnings=warnings)
    if isinstance(data, Frame):
        return replace(data, table=data.table.over(years))
    if isinstance(data, CatchSeries) and data.timed:
        return with_timed(data, data.timed.frame().query("@first <= year <= @last"))
    if isinstance(data, CatchSeries):
        catch, indices, cv = (table.over(years) for table in (data.catch, data.indices, data.cv))
        return replace(data, catch=catch, indices=indices, cv=cv)
    sources: dict[str, Any] = {
        key: tuple(
            _edited(source, lambda table: table.over(years)) for source in getattr(data, key)
        )
        for key in ("catch", "summed_catch", "surveys")
    }
    if data.tags:
        is_kept = data.tags.column("release_year") >= years[0]
        is_known = (data.tags.column("recapture_year") <= last) | (last >= data.years[-1])
        sources["tags"] = data.tags.where(is_kept & is_known)
    # Biology of years after a cut was not known then.
    end = last if last < data.years[-1] else np.inf
    as_given = {
        key: table.over(kept_years)
        for key, table in data.as_given.items()
        if (kept_years := table.years[(table.years >= years[0]) & (table.years <= end)]).size
    }
    return replace(data, **sources, as_given=as_given)


def without_indices(data: D, names: Collection[str]) -> D:
    """The data less these indices. Naming one that is already gone does nothing."""
    if isinstance(data, Stock) and data.tags and TAGS in names:
        data = replace(data, tags=None, excluded=(*data.excluded, TAGS))
    if absent := set(names) - {*data.index_names, *data.excluded}:
        raise unknown("index", next(iter(absent)), data.index_names)
    kept = [name for name in data.index_names if name not in names]
    excluded = (*data.excluded, *(name for name in data.index_names if name in names))
    if isinstance(data, Stock):
        return replace(
            data, surveys=tuple(s for s in data.surveys if s.name in kept), excluded=excluded
        )
    if not kept:
        raise InputError("every index was dropped, and the model needs one.")
    if isinstance(data, Frame):
        blank = data.withheld(dict.fromkeys(names, -np.inf))
        return replace(blank, index_names=tuple(kept), excluded=excluded)
    timed = data.timed and data.timed.where(~data.timed.frame()["series"].isin(names))
    indices, cv = (
        YearTable(table.first_year, kept, table.on(data.years, kept))
        for table in (data.indices, data.cv)
    )
    return replace(data, indices=indices, cv=cv, excluded=excluded, timed=timed)


def withheld(data: D, after: dict[str, int]) -> D:
    """The data with each named index blank after its year. Shapes stay as they are."""
    if isinstance(data, Frame):
        return data.withheld(after)
    if isinstance(data, CatchSeries) and data.timed:
        table = data.timed.frame()
        return with_timed(
            data,
            table.assign(value=table["value"].mask(table["year"] > table["series"].map(after))),
        )
    if isinstance(data, CatchSeries):
        ends = np.array([after.get(name, data.years[-1]) for name in data.index_names])
        values = np.where(data.years[:, None] > ends, np.nan, data.indices.values)
        return replace(data, indices=data.indices.holding(values))
    surveys = tuple(_ended(s, after[s.name]) if s.name in after else s for s in data.surveys)
    tags: Tags | None = data.tags and data.tags.where(
        data.tags.column("recapture_year") <= after.get(TAGS, np.inf)
    )
    excluded = data.excluded
    if data.tags and not tags:
        excluded = (*excluded, TAGS)
    return replace(data, surveys=surveys, tags=tags, excluded=excluded)


def index_ends(data: Data, peel: int) -> dict[str, int]:
    """The last year of each index that would have been known `peel` years earlier.

    A series that runs to the last catch or beyond loses its last `peel` years. One that stopped
    before then loses only the years past the catch's new end.
    """
    last = catch_years(data)[-1]
    return {name: max([last, *years]) - peel for name, years in source_years(data).items()}


def peeled(data: D, peel: int) -> D:
    """What would have been known `peel` years earlier."""
    if isinstance(data, Frame):
        return between(data, data.years[0], data.years[-1] - peel)
    if isinstance(data, CatchSeries) and data.timed:
        # By time, as in SPiCT: a catch counts from just before its end, and effort from its start.
        table = data.timed.frame()
        ends = (table["end"] - 1 / 16).clip(lower=table["time"])
        cut = ends[table["value"] > 0].max() - peel + TIME_TOLERANCE
        return with_timed(
            data, table[ends.where(table["series"] != "effort", table["time"]) <= cut]
        )
    return known_until(data, catch_years(data)[-1] - peel, index_ends(data, peel))


def known_until(data: D, catch_end: int, lasts: dict[str, int]) -> D:
    """Yearly data whose catch ends in `catch_end`, and each index in its year of `lasts`."""
    assert not isinstance(data, Frame)
    data = between(withheld(data, lasts), data.years[0], max([catch_end, *lasts.values()]))
    if isinstance(data, Stock):
        catch, summed_catch = (
            tuple(_ended(fleet, catch_end) for fleet in fleets)
            for fleets in (data.catch, data.summed_catch)
        )
        return replace(data, catch=catch, summed_catch=summed_catch)
    return replace(data, catch=_blank(data.catch, data.years > catch_end))


def simulated_name(data: Data) -> str:
    return f"{data.name.removesuffix(' (simulated)')} (simulated)".strip()


def simulated(stock: Stock, fleets: Sequence[Fleet], values: Sequence[Array]) -> Stock:
    """The stock with these `fleets`, and simulated `values` for each of them and each survey.

    The real totals, CVs and sample sizes go.
    """
    return replace(
        stock,
        catch=tuple(map(holding, fleets, values)),
        summed_catch=(),
        surveys=tuple(map(holding, stock.surveys, values[len(fleets) :])),
        name=simulated_name(stock),
        notes=(),
        warnings=(),
    )


def holding(source: Source, values: Array) -> Source:
    """A fleet or survey with other observations. One with no ages takes a column of totals."""
    annual = np.full(source.annual.values.shape, np.nan)
    annual[:, ANNUAL_COLUMNS.index("effort")] = source.annual.column("effort")
    tables = _tables(source)
    if not tables:
        annual[:, ANNUAL_COLUMNS.index("total")] = np.ravel(values)
    changed: dict[str, Any] = {key: table.holding(values) for key, table in tables.items()}
    return replace(source, **changed, annual=source.annual.holding(annual))


def _tables(source: Fleet | Survey) -> dict[str, YearTable]:
    """The source's observations at age or by time window, by the name of their field."""
    return {key: table for key in ("at_age", "by_window") if (table := getattr(source, key, None))}


def _blank(table: YearTable, rows: NDArray[np.bool_]) -> YearTable:
    return table.holding(np.where(rows[:, None], np.nan, table.values))


def blanked(source: Source, rows: NDArray[np.bool_]) -> Source:
    """The fleet or survey with nothing in these `rows` of the stock's years."""
    return _edited(source, lambda table: _blank(table, rows))


def _ended(source: Source, year: int) -> Source:
    """The fleet or survey with nothing after `year`."""
    return blanked(source, source.annual.years > year)


def _edited(source: Source, edit: Callable[[YearTable], YearTable]) -> Source:
    """The fleet or survey with `edit` applied to each of its tables of observations."""
    changed: dict[str, Any] = {key: edit(table) for key, table in _tables(source).items()}
    return replace(source, **changed, annual=edit(source.annual))
