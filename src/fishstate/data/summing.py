"""The catch of all fleets as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import ANNUAL_COLUMNS, LANDING_TABLES, Fleet, Survey
from fishstate.data.pooling import sum_present
from fishstate.data.stock import Stock
from fishstate.data.table import Array, YearTable

MOST_UNAGED = 0.25
"""The share of a year's catch that may lack ages, and take those of the rest."""


class FleetCatches(NamedTuple):
    """By fleet and year: the catch in weight, and the gaps that a sum has to deal with.

    Attributes:
        unknown: No catch is given, although another fleet has one, and this fleet had before.
        unaged: There is a catch, but no numbers at age.
    """

    weight: Array
    unknown: NDArray[np.bool_]
    unaged: NDArray[np.bool_]


def fleet_catches(stock: Stock) -> FleetCatches:
    """A fleet's catch in weight is its total, or else the sum over its ages."""
    by_age = sum_present(fleet_numbers(stock) * _weights(stock), 2)
    totals = np.stack([fleet.annual.column("total") for fleet in stock.catch])
    weight = np.where(np.isnan(totals), by_age, totals)
    known = np.isfinite(weight)
    unknown = ~known & (known.cumsum(axis=1) > 0) & known.any(axis=0)
    return FleetCatches(weight, unknown, np.isnan(by_age) & (totals > 0))


def catch_weights(stock: Stock) -> Array:
    """Mean weight of a fish caught, over all fleets: years by ages."""
    weights = total_catch(stock).weights
    assert weights is not None  # a Stock gives every fleet weights
    return weights.values


def total_catch(stock: Stock) -> Fleet:
    """All fleets as one. A year in which one fleet's catch is unknown is missing."""
    if len(stock.catch) == 1:
        return stock.catch[0]
    numbers, catches = fleet_numbers(stock), fleet_catches(stock)
    total, cv, sample_size, effort = np.stack([f.annual.values.T for f in stock.catch], axis=1)
    summed = np.where(catches.unknown.any(axis=0), np.nan, sum_present(catches.weight, 0))
    scale = np.where(summed == 0, 1.0, summed)
    unaged = np.nansum(catches.weight * catches.unaged, axis=0) / scale
    raised = sum_present(numbers, 0) / np.where(unaged <= MOST_UNAGED, 1 - unaged, np.nan)[:, None]
    # A fleet whose total is to be ignored is still not so uncertain that it loosens all the others.
    cv = np.where((cv <= 1).any(axis=0), np.minimum(cv, 1), cv)
    summed_cv = np.sqrt(sum_present((cv * total) ** 2, 0)) / np.where(summed > 0, summed, np.nan)
    given = np.where(np.isnan(total).all(axis=0), np.nan, summed)
    annual = np.column_stack(
        [given, summed_cv, sum_present(sample_size, 0), sum_present(effort, 0)]
    )
    shares = np.nan_to_num(numbers)
    shares += np.where(shares.sum(axis=0) == 0, 1, 0)  # with no catch, the fleets count equally
    template, landings = stock.maturity, {}
    if has_discards(stock):
        fraction, *weights = np.stack([landing_tables(fleet) for fleet in stock.catch], axis=1)
        parts = (shares, shares * (fraction + 1e-12), shares * (1 - fraction + 1e-12))
        for key, table, amounts in zip(LANDING_TABLES, (fraction, *weights), parts, strict=True):
            landings[key] = template.holding(np.average(table, weights=amounts, axis=0))
    return Fleet(
        "catch",
        template.holding(raised),
        weights=template.holding(np.average(_weights(stock), weights=shares, axis=0)),
        annual=YearTable(template.first_year, ANNUAL_COLUMNS, annual),
        **landings,  # type: ignore[arg-type]
    )


def has_discards(stock: Stock) -> bool:
    """Whether the data say how much of the catch is landed."""
    return any(fleet.landed_fraction for fleet in stock.catch)


def landing_tables(fleet: Fleet) -> Array:
    """The fleet's `LANDING_TABLES`, each by year and age, with their defaults."""
    assert fleet.weights is not None
    if fleet.landed_fraction:
        fraction = fleet.landed_fraction.values
    else:
        fraction = np.where(np.isnan(fleet.weights.values), np.nan, 1.0)
    weights = [
        (table or fleet.weights).values for table in (fleet.landing_weights, fleet.discard_weights)
    ]
    return np.array([fraction, *weights])


def fleet_numbers(stock: Stock) -> Array:
    """The numbers caught, by fleet, year and age.

    A summed catch is shared among its fleets in proportion to their catch of that age in other
    years.
    """
    numbers = np.stack([fleet.at_age.values for fleet in stock.catch])
    for summed in stock.summed_catch:
        is_member = np.array([fleet.name in summed.sum_of for fleet in stock.catch])
        usual = np.nansum(numbers[is_member], axis=1, keepdims=True) + 1e-12
        is_blank = np.isnan(numbers[is_member]).all(axis=(0, 2))[:, None]
        numbers[is_member] = np.where(
            is_blank, summed.at_age.values * usual / usual.sum(axis=0), numbers[is_member]
        )
    return numbers


def _weights(stock: Stock) -> Array:
    return np.stack([fleet.weights.values for fleet in stock.catch if fleet.weights])


def fleet_shares(stock: Stock, years: Sequence[int], *, in_weight: bool) -> Array:
    """Each fleet's share of the catch of each age in these years: (fleet, age)."""
    amounts = fleet_numbers(stock) * (_weights(stock) if in_weight else 1)
    sums = np.nansum(amounts[:, np.isin(stock.years, years)], axis=1) + 1e-100
    return np.asarray(sums / sums.sum(axis=0))


SAM_ESTIMATES = "sam_estimates"
"""The key of a stock's defaults that has what SAM estimated, and a `checksum` of its data."""


def checksum(stock: Stock) -> float:
    """A number that changes with any observation, or with the biology."""
    sources: list[Fleet | Survey] = [*stock.catch, *stock.summed_catch, *stock.surveys]
    tables = [stock.natural_mortality, stock.maturity, stock.stock_weights]
    tables += [table for source in sources for table in (source.at_age, source.annual) if table]
    return float(sum(np.log1p(table.values[table.values > 0]).sum() for table in tables))
