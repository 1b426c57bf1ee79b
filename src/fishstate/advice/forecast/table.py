"""The years of each scenario, as one table, and what can be wrong with them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstate.advice.forecast.base import ForecastYear
from fishstate.advice.scenarios import Kind, Target
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.results.checks import Check, failure, warning
from fishstate.results.fit import Fit
from fishstate.results.text import shown

_FAR_BEYOND_THE_RECORD = 2


class FishedYear(NamedTuple):
    """A year of a forecast, and the target, as a number, that its fishing was to meet."""

    target: Target
    row: dict[str, float]


def projected(
    year: ForecastYear,
    targets: Sequence[Target],
    resolve: Callable[[Target, ForecastYear, Sequence[FishedYear]], Target],
    *,
    goes_on: bool,
) -> tuple[list[FishedYear], ForecastYear]:
    """A year for each target; and the year after the last if the forecast `goes_on`.

    `resolve` makes a target a number, given its year and those before it.
    """
    years: list[FishedYear] = []
    for k, target in enumerate(targets, start=1):
        fishing = year.fishing(resolve(target, year, years))
        years.append(FishedYear(fishing.target, year.row(fishing)))
        if goes_on or k < len(targets):
            year = year.after(fishing)
    return years, year


def forecast_table(scenarios: Mapping[str, Sequence[FishedYear]]) -> pd.DataFrame:
    """A row for each scenario and year."""
    rows = [{"scenario": name} | year.row for name, years in scenarios.items() for year in years]
    table = pd.DataFrame(rows)
    before = table.groupby("scenario")["ssb"].shift()
    return table.assign(ssb_change=table["ssb"] / before.where(before > 0) - 1)


def unmet_target(name: str, years: Sequence[FishedYear]) -> str | None:
    """What is wrong with the first of these years whose target no F can meet."""
    unmet = [year for year in years if year.row["shortfall"] > 0]
    if not unmet:
        return None
    (target, row), most = unmet[0], max(year.row["shortfall"] for year in unmet)
    share, when = row["shortfall"], int(row["year"])
    if target.kind in (Kind.SSB, Kind.SAME_SSB):
        return (
            f"No F from 0 to {HIGHEST_F:g} meets {name} in {share:.0%} of draws: the nearest is "
            "shown."
        )
    wanted, taken = shown(target.value), row[str(target.kind)]
    if taken > target.value * (1 + 1e-6):
        return f"Under {name} the catch in {when} is {wanted}, but {shown(taken)} is already taken."
    message = f"Under {name} the stock cannot supply the catch in {share:.1%} of draws in {when}"
    if most > share:
        message += f", and up to {most:.1%} in later years"
    message += f". Those draws are fished at F = {HIGHEST_F:g}"
    if share > 0.5:
        message += f", which takes {shown(taken)} of the {wanted} asked for"
    return f"{message}."


def forecast_checks(fit: Fit, forecast: pd.DataFrame) -> Iterator[Check]:
    if not np.isfinite(forecast[["catch", "f", "ssb"]]).all(axis=None):
        message = "Some forecasts are undefined: the fit is too uncertain, or the years too many."
        yield failure("forecast", message)
    if "recruitment" not in fit.series:
        return
    estimates = fit.series["recruitment"]["estimate"]
    future = forecast[forecast["year"] > estimates.index[-1]]
    if (highest := future["recruitment_upper"].max()) > _FAR_BEYOND_THE_RECORD * estimates.max():
        message = (
            f"Forecast recruitment reaches {shown(highest)} within its 95% range, against a record "
            f"of {shown(estimates.max())}, so the upper limits are too high. Set recruitment_years."
        )
        yield warning("recruitment", message)
    recent, usual = estimates.tail(10), future["recruitment"].median()
    if usual > recent.max() and usual > 2 * recent.median():
        message = (
            f"Forecast recruitment is about {shown(usual)}, above any of the last ten years, whose "
            f"median is {shown(recent.median())}. If those are the better guide, set "
            "recruitment_years to them."
        )
        yield warning("recent recruitment", message)
