"""The catch in weight by year, as the data report it."""

import numpy as np
import pandas as pd

from fishstate.data.editing import Data
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, has_discards, landing_tables, total_catch


def reported_catch(data: Data) -> pd.DataFrame:
    """The ``catch``, and any ``landings`` and ``discards``. NaN in a year with none reported.

    The catch is the data's total, or else the sum of numbers times weights. Discards are what the
    landings leave of it, since the weights of the parts need not average to those of the whole.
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
        fraction, weights, _ = landing_tables(fleet)
        landed = np.nansum(numbers * fraction * weights, axis=1)
        share = np.minimum(landed / np.where(summed > 0, summed, np.nan), 1)
        table["landings"] = np.where(table["catch"] == 0, 0, share * table["catch"])
        table["discards"] = table["catch"] - table["landings"]
    return table
