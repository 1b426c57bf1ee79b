"""The one place where data are selected and judged, before any model sees them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fishstate.data import editing, plus_group, repairs
from fishstate.data.editing import D, catch_years, index_years, remarked
from fishstate.data.fleets import Fleet
from fishstate.data.frame import Frame
from fishstate.data.remarks import Remarks
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, listing, located, spans
from fishstate.settings import STATE_SPACE, coerce

CATCH_TOTALS = ("total-catch", "total-landings")
OF_THE_FISHERY = (*CATCH_TOTALS, "catch", "fbar")
"""What an index may measure that is not the stock."""


@dataclass(frozen=True)
class Needs:
    """What a model of numbers at age can make of the data.

    Attributes:
        takes_totals: It fits each year's total, with its CV, through a selectivity.
        sums_ages: It can predict a survey's plus group that starts younger than the stock's.
        summed_surveys: The surveys whose oldest age the model's settings make a plus group.
        takes_any_index: It fits indices of spawning grounds, and of the fishery itself.
        sums_fleets: It needs the catch of all fleets as one.
    """

    takes_totals: bool = True
    sums_ages: bool = True
    summed_surveys: tuple[str, ...] = ()
    takes_any_index: bool = True
    sums_fleets: bool = True


def selected(data: D, first_year: int | None, last_year: int | None, drop: Collection[str]) -> D:
    """The years and indices that are asked for and have observations. Nothing else is judged."""
    if drop:
        data = editing.without_indices(data, drop)
    if not len(data.years):  # rows that are not years
        if (first_year, last_year) != (None, None):
            raise InputError("first_year and last_year need a column of whole years. Remove them.")
        return data
    first = data.years[0] if first_year is None else first_year
    last = data.years[-1] if last_year is None else last_year
    data = editing.between(data, first, last)
    seen: dict[str, list[int]] = index_years(data)
    if not catch_years(data):
        raise InputError(f"there is no catch in {spans(data.years)}.")
    remarks = Remarks()
    if empty := [name for name, years in seen.items() if not years]:
        if not isinstance(data, Stock) and len(empty) == len(seen):
            raise InputError(f"no index has values in {spans(data.years)}. Use other years.")
        data = editing.without_indices(data, empty)
        remarks.notes += [f"Index {name} has no values in these years: left out." for name in empty]
    known = [*catch_years(data), *(year for years in seen.values() for year in years)]
    blank = [year for year in data.years if not min(known) <= year <= max(known)]
    if blank and not isinstance(data, Frame) and not getattr(data, "timed", None):
        data = editing.between(data, min(known), max(known))
        remarks.add(f"There are no observations in {spans(blank)}: left out.")
    return remarked(data, remarks)


def judged(stock: Stock, needs: Needs, plus_age: int | None, *, as_given: bool = False) -> Stock:
    """The stock as a model is to see it, with a remark on every change.

    Judging a stock a second time changes nothing.
    """
    if not needs.takes_any_index:
        stock = _with_indices_of_the_stock(stock)
    if not as_given:
        stock = repairs.repaired(stock)
    if plus_age and plus_age < stock.ages[-1]:
        # Averaging over the plus group would hide zeros in the biology of the old ages.
        stock = remarked(stock, Remarks(warnings=list(repairs.zero_biology(stock, plus_age))))
    if plus_age:
        stock = plus_group.with_plus_group(stock, plus_age, needs.summed_surveys)
    if as_given:
        return stock
    if len(stock.catch) > 1 and needs.sums_fleets:
        stock = repairs.with_summable_fleets(stock)
    if not needs.takes_totals:
        stock = repairs.without_ignored_values(stock)
    return stock if needs.sums_ages else plus_group.without_early_plus_groups(stock)


def file_measures(stock: Stock) -> Mapping[str, str]:
    """What each index with no ages measures, where that came with the data."""
    key = f"{STATE_SPACE}biomass_indices"
    with located(f"the data's defaults.{key}"):
        measures: Mapping[str, str] = coerce(stock.defaults.get(key, {}), Mapping[str, str])
    return measures


def _with_indices_of_the_stock(stock: Stock) -> Stock:
    measures = file_measures(stock)
    names = [s.name for s in stock.surveys if s.by_window or measures.get(s.name) in OF_THE_FISHERY]
    if not names:
        return stock
    warning = (
        f"{listing(names)}: only the state-space model fits an index of a spawning ground or of "
        "the fishery, so it is left out."
    )
    return remarked(editing.without_indices(stock, names), Remarks(warnings=[warning]))


def series_gaps(data: CatchSeries) -> list[str]:
    """A sentence for each gap in the catch or the CVs, for a model that allows none."""
    messages = []
    gaps = data.years[:-1][np.isnan(data.catch.values[:-1, 0])]
    crossing = []
    if data.timed:
        rows = data.timed.frame()
        crossing = rows.query("series == 'catch' and end > year + 1.001")["time"].tolist()
    if gaps.size and crossing:
        messages.append(
            f"catch at {crossing[0]:g} runs over the new year, but this model has "
            "calendar years. Give a table with a row for each fishing year, or fit "
            "surplus-production."
        )
    elif gaps.size:
        messages.append(
            f"catch is missing in {spans(gaps)}. The model needs every year's catch: enter 0 "
            "where none was taken, or your best estimate, or set first_year and last_year."
        )
    for name in data.index_names:
        cv = data.cv.column(name)
        lacking = np.isfinite(data.indices.column(name)) & np.isnan(cv)
        if lacking.any() and np.isfinite(cv).any():
            messages.append(
                f"index {name} has no CV in {spans(data.years[lacking])}. "
                "Give one for every value, or for none."
            )
    return messages


def closed_years(stock: Stock, fleet: Fleet | None = None) -> NDArray[np.bool_]:
    """By year, whether the catch is reported as nothing at all, so that F is 0."""
    fleet = fleet or total_catch(stock)
    total, is_caught = fleet.annual.column("total"), (fleet.at_age.values > 0).any(axis=1)
    return np.asarray(
        (repairs.is_all_zero(fleet.at_age) | (total == 0)) & ~is_caught & ~(total > 0)
    )


def fished_ages(stock: Stock, fleet: Fleet | None = None) -> NDArray[np.bool_]:
    """By age, whether it is fished.

    An age is fished if it has catch, or if it is blank in every year and a younger age has catch.
    """
    numbers = (fleet or total_catch(stock)).at_age.values[~closed_years(stock, fleet)]
    is_caught = (numbers > 0).any(axis=0)
    return np.asarray(is_caught | (np.isnan(numbers).all(axis=0) & (is_caught.cumsum() > 0)))


def sampled_ages(stock: Stock) -> NDArray[np.bool_]:
    """By age, whether it belongs in the catch's compositions, which a file may limit."""
    with located("the data's defaults.sampled_ages"):
        first, last = coerce(stock.defaults.get("sampled_ages", (0, 10**6)), tuple[int, int])
    return np.asarray((stock.ages >= first) & (stock.ages <= last))
