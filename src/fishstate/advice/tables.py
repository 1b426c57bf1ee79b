"""The tables of advice that follow from its forecast and its fit."""

import numpy as np
import pandas as pd

from fishstate.advice.settings import AdviceSettings
from fishstate.data.series import CatchSeries
from fishstate.inference.symbolic import Array
from fishstate.results.fit import Fit, key_series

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
    for name, before in {
        "tac_change": settings.last_tac,
        "advice_change": settings.last_advice,
    }.items():
        if before is not None:  # a change from nothing is undefined
            table[name] = table["catch"] / (before or np.nan) - 1
    return table


def history_table(fit: Fit) -> pd.DataFrame:
    """The summary of the stock, to the last year with catch."""
    names = dict(zip(("ssb", "f"), key_series(fit), strict=True))
    others = ("recruitment", "total_biomass", "catch", "landings", "discards")
    names |= {name: name for name in others if name in fit.series}
    columns: dict[str, pd.Series[float]] = {}
    for key, name in names.items():
        series = fit.series[name].loc[: fit.values["last_catch_year"]]
        columns[key] = series["estimate"]
        columns |= {f"{key}_{end}": series[end] for end in ("lower", "upper")}
    return pd.DataFrame(columns).reset_index()


def past_catches(fit: Fit) -> Array:
    """In weight, by year."""
    if "catch" in fit.series:
        return fit.series["catch"]["estimate"].loc[: fit.values["last_catch_year"]].to_numpy()
    assert isinstance(fit.data, CatchSeries)
    return fit.data.catch.values[:, 0]
