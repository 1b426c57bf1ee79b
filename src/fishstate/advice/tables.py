"""The tables of advice that follow from its forecast and its fit."""

import numpy as np
import pandas as pd

from fishstate.advice.settings import AdviceSettings
from fishstate.data.reported import reported_catch
from fishstate.data.series import CatchSeries
from fishstate.inference.symbolic import Array
from fishstate.results.fit import Fit, key_series, last_estimate_years

_NEXT_YEAR = {"ssb": "ssb_next", "ssb_lower": "ssb_next_lower", "ssb_upper": "ssb_next_upper"}


def scenario_table(
    fit: Fit, settings: AdviceSettings, forecast: pd.DataFrame, year: int, words: list[str]
) -> pd.DataFrame:
    """A row for each scenario: its catch and F in the advice `year`, and the stock a year later."""
    now, later = (forecast[forecast["year"] == y].reset_index(drop=True) for y in (year, year + 1))
    outcome = later.filter([*_NEXT_YEAR, "ssb_change", "probability_below_limit", "b_over_bmsy"])
    outcome = outcome.rename(columns=_NEXT_YEAR)
    unwanted = [*outcome, "ssb_lower", "ssb_upper", *now.filter(regex="^recruitment")]
    table = pd.concat([now.drop(columns=unwanted, errors="ignore"), outcome], axis=1)
    table.insert(1, "basis", words)
    last = fit.series[key_series(fit)[0]]["estimate"][fit.values["last_catch_year"]]
    table["ssb_change_from_last"] = table["ssb_next"] / last - 1
    last_year = {"tac_change": settings.last_tac, "advice_change": settings.last_advice}
    for name, before in last_year.items():
        if before is not None:  # a change from nothing is undefined
            table[name] = table["catch"] / (before or np.nan) - 1
    return table


def history_table(fit: Fit) -> pd.DataFrame:
    """The summary of the stock to its last estimate, with the reported catch beside the fitted.

    The fitted landings and discards are scaled to add up to the fitted catch. In some files their
    weights do not average to those of the catch, and the reported parts then do not add up.
    """
    names = dict(zip(("ssb", "f"), key_series(fit), strict=True))
    others = ("recruitment", "total_biomass", "catch", "landings", "discards")
    names |= {name: name for name in others if name in fit.series}
    columns: dict[str, pd.Series[float]] = {}
    last_catch = fit.values["last_catch_year"]
    for key, name in names.items():
        is_of_stock = key in ("ssb", "recruitment", "total_biomass")
        series = fit.series[name].loc[: last_estimate_years(fit)[0] if is_of_stock else last_catch]
        columns[key] = series["estimate"]
        columns |= {f"{key}_{end}": series[end] for end in ("lower", "upper")}
    table = pd.DataFrame(columns)
    if "discards" in table:
        parts = table["landings"] + table["discards"]
        factor = (table["catch"] / parts.where(parts > 0)).fillna(1)
        scaled = [
            name + end for name in ("landings", "discards") for end in ("", "_lower", "_upper")
        ]
        table[scaled] = table[scaled].mul(factor, axis=0)
    reported = reported_catch(fit.data).loc[:last_catch].dropna(axis=1, how="all")
    return table.join(reported.add_prefix("reported_")).reset_index()


def past_catches(fit: Fit) -> Array:
    """The catch in weight by year: as fitted, or as reported if the fit has no such series."""
    if "catch" in fit.series:
        return fit.series["catch"]["estimate"].loc[: fit.values["last_catch_year"]].to_numpy()
    assert isinstance(fit.data, CatchSeries)
    return fit.data.catch.values[:, 0]
