"""New data from old: fewer years, ages or indices, and the sum of the fleets."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import ANNUAL_COLUMNS, Fleet, Survey, observed_years
from fishstate.data.remarks import Remarks, still_true
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, spans, unknown

Data: TypeAlias = Stock | CatchSeries
D = TypeVar("D", Stock, CatchSeries, Data)
Source = TypeVar("Source", Fleet, Survey)


def remarked(data: D, remarks: Remarks) -> D:
    """The data with these notes and warnings after their own."""
    if not (remarks.notes or remarks.warnings):
        return data
    both = Remarks([*data.notes, *remarks.notes], [*data.warnings, *remarks.warnings])
    return replace(data, **both.fields())  # type: ignore[arg-type]


def catch_years(data: Data) -> list[int]:
    """Years for which the catch is known."""
    if isinstance(data, CatchSeries):
        return [int(year) for year in data.catch.observed_years]
    return sorted({year for fleet in data.catch for year in observed_years(fleet)})


def index_years(data: Data) -> dict[str, list[int]]:
    """Years in which each index was observed."""
    if isinstance(data, Stock):
        return {survey.name: observed_years(survey) for survey in data.surveys}
    seen = np.isfinite(data.indices.values).T
    return {n: data.years[mask].tolist() for n, mask in zip(data.index_names, seen, strict=True)}


def between(data: D, first: int, last: int) -> D:
    """Only the years from `first` to `last`."""
    years = data.years[(data.years >= first) & (data.years <= last)]
    if not years.size:
        raise InputError(f"no data lie between {first} and {last}: they cover {spans(data.years)}.")
    if len(years) == len(data.years):
        return data
    notes, warnings = still_true(data.notes, years), still_true(data.warnings, years)
    data = replace(data, notes=notes, warnings=warnings)
    if isinstance(data, CatchSeries):
        catch, indices, cv = (table.over(years) for table in (data.catch, data.indices, data.cv))
        return replace(data, catch=catch, indices=indices, cv=cv)
    return replace(
        data,
        catch=tuple(_edited(fleet, lambda table: table.over(years)) for fleet in data.catch),
        surveys=tuple(_edited(survey, lambda table: table.over(years)) for survey in data.surveys),
    )


def without_indices(data: D, names: Collection[str]) -> D:
    """The data less these indices. Naming one that is already gone does nothing."""
    for name in set(names) - {*data.index_names, *data.excluded}:
        raise unknown("index", name, data.index_names)
    kept = [name for name in data.index_names if name not in names]
    excluded = (*data.excluded, *(name for name in data.index_names if name in names))
    if isinstance(data, Stock):
        return replace(
            data, surveys=tuple(s for s in data.surveys if s.name in kept), excluded=excluded
        )
    if not kept:
        raise InputError("every index was dropped, and the model needs one.")
    indices, cv = (
        YearTable(table.first_year, kept, table.on(data.years, kept))
        for table in (data.indices, data.cv)
    )
    return replace(data, indices=indices, cv=cv, excluded=excluded)


def withheld(data: D, after: dict[str, int]) -> D:
    """The data with each named index blank after its year. Shapes stay as they are."""
    if isinstance(data, CatchSeries):
        ends = np.array([after.get(name, data.years[-1]) for name in data.index_names])
        values = np.where(data.years[:, None] > ends, np.nan, data.indices.values)
        return replace(data, indices=data.indices.holding(values))
    surveys = tuple(_ended(s, after[s.name]) if s.name in after else s for s in data.surveys)
    return replace(data, surveys=surveys)


def index_ends(data: Data, peel: int) -> dict[str, int]:
    """The last year of each index that would have been known `peel` years earlier.

    A series that runs to the last catch or beyond loses its last `peel` years. One that stopped
    before then loses only the years past the catch's new end.
    """
    last = catch_years(data)[-1]
    return {name: max([last, *years]) - peel for name, years in index_years(data).items()}


def peeled(data: D, peel: int) -> D:
    """What would have been known `peel` years earlier."""
    catch_end = catch_years(data)[-1] - peel
    ends: dict[str, int] = index_ends(data, peel)
    data = between(withheld(data, ends), data.years[0], max([catch_end, *ends.values()]))
    if isinstance(data, Stock):
        return replace(data, catch=tuple(_ended(fleet, catch_end) for fleet in data.catch))
    return replace(data, catch=_blank(data.catch, data.years > catch_end))


def simulated_name(data: Data) -> str:
    return f"{data.name.removesuffix(' (simulated)')} (simulated)".strip()


def simulated(stock: Stock, catch: Array, indices: Sequence[Array]) -> Stock:
    """The stock with simulated numbers at age for one fleet, and values for each survey.

    A survey with no ages takes a single column of totals. The real totals, CVs and sample sizes go.
    """

    def holding(source: Source, values: Array) -> Source:
        annual = np.full(source.annual.values.shape, np.nan)
        if source.at_age is None:
            annual[:, ANNUAL_COLUMNS.index("total")] = np.ravel(values)
        annual[:, -1] = source.annual.column("effort")
        at_age = source.at_age and source.at_age.holding(values)
        return replace(source, at_age=at_age, annual=source.annual.holding(annual))

    return replace(
        stock,
        catch=(holding(total_catch(stock), catch),),
        surveys=tuple(map(holding, stock.surveys, indices)),
        name=simulated_name(stock),
        notes=(),
        warnings=(),
    )


def _blank(table: YearTable, rows: NDArray[np.bool_]) -> YearTable:
    return table.holding(np.where(rows[:, None], np.nan, table.values))


def blanked(source: Source, rows: NDArray[np.bool_]) -> Source:
    """The fleet or survey with nothing in these `rows` of the stock's years."""
    return _edited(source, lambda table: _blank(table, rows))


def _ended(source: Source, year: int) -> Source:
    return blanked(source, source.annual.years > year)


def _edited(source: Source, edit: Callable[[YearTable], YearTable]) -> Source:
    return replace(source, at_age=source.at_age and edit(source.at_age), annual=edit(source.annual))
