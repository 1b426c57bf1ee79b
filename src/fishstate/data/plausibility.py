"""Values that are allowed, but look like slips or may not mean what they seem to."""

from collections.abc import Iterator

import numpy as np

from fishstate.data.fleets import Fleet, Survey, title
from fishstate.data.judging import closed_years, fished_ages
from fishstate.data.pooling import earlier_plus_groups, vanishing_years
from fishstate.data.repairs import zero_biology
from fishstate.data.stock import Stock
from fishstate.data.summing import MOST_UNAGED, catch_weights, fleet_catches, total_catch
from fishstate.data.table import median_present
from fishstate.errors import spans

_FACTOR = 5
"""A year's biology is doubted if it differs from the usual by more than this factor."""


def doubts(
    stock: Stock, *, zero_catch_is_missing: bool = False, sums_fleets: bool = True
) -> list[str]:
    """A warning for everything in the stock, as it stands, that could mislead any model."""
    return [
        *_odd_years(stock),
        *zero_biology(stock),
        *_no_catch(stock, zero_catch_is_missing),
        *_moved_plus_groups(stock),
        *_missing_cvs(stock),
        *(_fleet_gaps(stock) if sums_fleets else ()),
    ]


def _odd_years(stock: Stock) -> Iterator[str]:
    """Warnings of years whose weights or natural mortality seem to be in another unit."""
    tables = {
        "stock weights": stock.stock_weights.values,
        "catch weights": catch_weights(stock),
        "natural mortalities": stock.natural_mortality.values,
    }
    for name, values in tables.items():
        logs = np.log(np.where(values > 0, values, np.nan))
        shift = median_present(logs - median_present(logs), axis=1)
        if (odd := stock.years[np.abs(shift) > np.log(_FACTOR)]).size:
            yield (
                f"The {name} in {spans(odd)} differ from the other years' more than {_FACTOR} "
                "times over. Check their unit."
            )


def _no_catch(stock: Stock, is_missing: bool) -> Iterator[str]:
    """Warnings of years with zero catch, and of ages whose catch is never reported."""
    closed = stock.years[closed_years(stock)]
    if closed.size and is_missing:
        yield (
            f"With data_as_given, the zero catch of {spans(closed)} is missing instead, as in SAM, "
            "and a catch is estimated there. If fishing stopped, turn that setting off."
        )
    elif closed.size:
        yield (
            f"The catch is zero in {spans(closed)}, which is taken to mean no fishing. If it is "
            "unknown, leave it blank."
        )
    is_reported = (total_catch(stock).at_age.values > 0).any(axis=0)
    if (ages := stock.ages[fished_ages(stock) & ~is_reported]).size:
        yield (
            f"The catch of age {spans(ages)} is blank in every year. It is taken to be unknown, "
            "and fished like the age before. Enter 0 if none is caught, or set plus_age if a "
            "younger age includes it."
        )


def _moved_plus_groups(stock: Stock) -> Iterator[str]:
    """Warnings of years in which a younger age seems to have been the plus group."""
    for source in _sources(stock):
        if source.at_age is None:
            continue
        moved = earlier_plus_groups(source.at_age, is_catch=isinstance(source, Fleet))
        for age, years in moved.items():
            yield (
                f"{title(source)}: the ages above {age} are blank in {spans(years)}, and age {age} "
                "is large enough to include them, but it is fitted as one age. If it was the plus "
                f"group then, set plus_age = {age}, or blank it."
            )
        if (years := vanishing_years(source.at_age)).size:
            yield (
                f"{title(source)}: the old ages are all 0 in {spans(years)}, although those fish "
                "were common a year before. If they were not aged, blank them. If a younger age "
                "includes them, make that the plus_age."
            )


def _missing_cvs(stock: Stock) -> Iterator[str]:
    for source in _sources(stock):
        total, cv = source.annual.column("total"), source.annual.column("cv")
        if (cv > 0).any() and (years := stock.years[(total > 0) & ~(cv > 0)]).size:
            yield (
                f"{title(source)}: the CV is 0 or blank in {spans(years)}, where the median of the "
                "others stands in. To leave a value out, blank the value itself."
            )


def _fleet_gaps(stock: Stock) -> Iterator[str]:
    """Warnings of gaps in one fleet's catch that affect the sum of the fleets."""
    if len(stock.catch) == 1:
        return
    catches = fleet_catches(stock)
    for fleet, unknown, unaged in zip(stock.catch, catches.unknown, catches.unaged, strict=True):
        aged = stock.ages[np.isfinite(fleet.at_age.values).any(axis=0)]
        if aged.size and aged[-1] < stock.ages[-1]:
            yield (
                f"The catch of {fleet.name} has no ages above {aged[-1]}, and is taken to have no "
                f"such fish. If age {aged[-1]} includes them, set plus_age = {aged[-1]}."
            )
        if unknown.any():
            yield (
                f"The catch of {fleet.name} is missing in {spans(stock.years[unknown])}, so the "
                "sum of the fleets is too. Enter 0 where it took nothing."
            )
        if unaged.any():
            yield (
                f"The catch of {fleet.name} has no ages in {spans(stock.years[unaged])}. It takes "
                f"the other fleets' where up to {MOST_UNAGED:.0%} of a year's catch has none; "
                "beyond that the year has no ages."
            )


def _sources(stock: Stock) -> list[Fleet | Survey]:
    return [*stock.catch, *stock.surveys]
