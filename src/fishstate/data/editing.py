"""New data from old: fewer years, ages or indices, and the sum of the fleets."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import ANNUAL_COLUMNS, Fleet, Survey, observed_years
from fishstate.data.series import CatchSeries
from fishstate.data.stock import BIOLOGY, Stock, pooled, sum_present
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, spans, unknown

Data: TypeAlias = Stock | CatchSeries
D = TypeVar("D", Stock, CatchSeries, Data)
Source = TypeVar("Source", Fleet, Survey)


def noted(data: D, note: str) -> D:
    """The data with one more note."""
    return replace(data, notes=(*data.notes, note))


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


def with_plus_group(stock: Stock, plus_age: int) -> Stock:
    """The stock with `plus_age` and older as one group, its biology averaged by numbers caught."""
    if not stock.ages[0] < plus_age <= stock.ages[-1]:
        raise InputError(f"plus_age is {plus_age}, but must be one of {spans(stock.ages[1:])}.")
    if plus_age == stock.ages[-1]:
        return stock
    old = stock.ages >= plus_age

    def averaged(table: YearTable, numbers: Array) -> YearTable:
        shares = np.nan_to_num(numbers[:, old])
        shares[shares.sum(axis=1) == 0, 0] = 1.0
        mean = np.average(table.values[:, old], weights=shares, axis=1)
        values = np.column_stack([table.values[:, ~old], mean])
        return YearTable(table.first_year, [*stock.ages[~old], plus_age], values)

    def collapsed(source: Source) -> Source:
        table = source.at_age
        numbers = source.at_age.values if isinstance(source, Fleet) else caught
        return replace(
            source,
            at_age=pooled(table, plus_age) if table and table.ages[-1] > plus_age else table,
            weights=source.weights and averaged(source.weights, numbers),
        )

    caught = total_catch(stock).at_age.values
    return replace(
        stock,
        catch=tuple(map(collapsed, stock.catch)),
        surveys=tuple(map(collapsed, stock.surveys)),
        notes=(*stock.notes, f"Ages {spans(stock.ages[old])} are pooled as the plus group."),
        **{key: averaged(getattr(stock, key), caught) for key in BIOLOGY},  # type: ignore[arg-type]
    )


def catch_weights(stock: Stock) -> Array:
    """Mean weight of a fish caught, over all fleets: years by ages."""
    weights = total_catch(stock).weights
    assert weights is not None  # a Stock gives every fleet weights
    return weights.values


def total_catch(stock: Stock) -> Fleet:
    """All fleets as one. A year's ages are missing if any fleet that fished lacks them."""
    if len(stock.catch) == 1:
        return stock.catch[0]
    numbers = np.stack([fleet.at_age.values for fleet in stock.catch])
    weights = np.stack([fleet.weights.values for fleet in stock.catch if fleet.weights])
    total, cv, sample_size, effort = np.stack([fleet.annual.values for fleet in stock.catch]).T
    unsampled = (np.isnan(numbers).all(axis=2) & (total.T > 0)).any(axis=0)
    shares = np.nan_to_num(numbers)
    shares += shares.sum(axis=0) == 0
    summed = sum_present(total, 1)
    spread = np.sqrt(sum_present((cv * total) ** 2, 1)) / np.where(summed > 0, summed, np.nan)
    annual = np.column_stack([summed, spread, sum_present(sample_size, 1), sum_present(effort, 1)])
    template = stock.maturity
    return Fleet(
        "catch",
        _blank(template.holding(sum_present(numbers, 0)), unsampled),
        weights=template.holding(np.average(weights, weights=shares, axis=0)),
        annual=YearTable(template.first_year, ANNUAL_COLUMNS, annual),
    )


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
        name=f"{stock.name} (simulated)".strip(),
        notes=(),
    )


def _blank(table: YearTable, rows: NDArray[np.bool_]) -> YearTable:
    return table.holding(np.where(rows[:, None], np.nan, table.values))


def _ended(source: Source, year: int) -> Source:
    return _edited(source, lambda table: _blank(table, table.years > year))


def _edited(source: Source, edit: Callable[[YearTable], YearTable]) -> Source:
    return replace(source, at_age=source.at_age and edit(source.at_age), annual=edit(source.annual))
