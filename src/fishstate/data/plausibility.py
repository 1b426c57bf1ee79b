"""Values that are allowed, but look like slips."""

import numpy as np
import pandas as pd

from fishstate.data.stock import Stock
from fishstate.data.summing import MOST_UNAGED, catch_weights, fleet_catches
from fishstate.errors import spans

_FACTOR = 5


def doubts(stock: Stock) -> list[str]:
    """A sentence for biology that stands far out in some years, and for gaps in one fleet."""
    tables = {
        "stock weights": stock.stock_weights.values,
        "catch weights": catch_weights(stock),
        "natural mortalities": stock.natural_mortality.values,
    }
    found = []
    for name, values in tables.items():
        logs = pd.DataFrame(np.log(np.where(values > 0, values, np.nan)))
        shift = (logs - logs.median()).median(axis=1).to_numpy()
        if (odd := stock.years[np.abs(shift) > np.log(_FACTOR)]).size:
            found.append(
                f"The {name} in {spans(odd)} differ from the other years' more than {_FACTOR} "
                "times over. Check their unit."
            )
    barren = ~(stock.maturity.values * stock.stock_weights.values).any(axis=1)
    if barren.any():
        found.append(
            f"Spawning biomass is zero in {spans(stock.years[barren])}, since no age has both "
            "maturity and weight then. Check those tables."
        )
    return found + _fleet_gaps(stock) if len(stock.catch) > 1 else found


def _fleet_gaps(stock: Stock) -> list[str]:
    found, catches = [], fleet_catches(stock)
    for fleet, unknown, unaged in zip(stock.catch, catches.unknown, catches.unaged, strict=True):
        if unknown.any():
            found.append(
                f"The catch of {fleet.name} is missing in {spans(stock.years[unknown])}, so the "
                "sum of the fleets is too. Enter 0 where it took nothing."
            )
        if unaged.any():
            found.append(
                f"The catch of {fleet.name} has no ages in {spans(stock.years[unaged])}. It takes "
                f"the other fleets' where up to {MOST_UNAGED:.0%} of a year's catch has none; "
                "beyond that the year has no ages."
            )
    return found
