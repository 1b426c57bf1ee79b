"""The catch in weight by year, as the data report it."""

import numpy as np
import pandas as pd

from fishstate.data.editing import Data
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, has_discards, landing_tables, total_catch


def reported_catch(data: Data) -> pd.DataFrame:
    """The ``catch``, and any ``landings`` and ``discards``. NaN in a year with none reported.

    Each is the sum of its numbers times its own weights, unless the data give the catch's total.
    So the parts add up to the catch only where their weights average to those of the catch.
    """
    table = pd.DataFrame({"catch": np.nan}, pd.Index(data.years, name="year"))
    if isinstance(data, CatchSeries):
        table["catch"] = data.catch.values[:, 0]
    if not isinstance(data, Stock):
        return table
    fleet = total_catch(data)
    numbers, given = fleet.at_age.values, fleet.annual.column("total")
    summed = np.nansum(numbers * catch_weights(data), axis=1)
    summed[np.isnan(numbers).all(axis=1)] = np.nan
    table["catch"] = np.where(np.isnan(given), summed, given)
    if has_discards(data):
        fraction, landed, discarded = landing_tables(fleet)
        parts = {"landings": fraction * landed, "discards": (1 - fraction) * discarded}
        for name, weights in parts.items():
            table[name] = np.where(np.isnan(summed), np.nan, np.nansum(numbers * weights, axis=1))
    return table
