"""What can be wrong with advice, or with the fit behind it."""

import numpy as np
import pandas as pd

from fishstate.advice.reference import Point
from fishstate.errors import NotConvergedError
from fishstate.models.biology import HIGHEST_F
from fishstate.models.population import Population, YearlyPopulation
from fishstate.results.checks import Check, failure, warning
from fishstate.results.fit import Fit
from fishstate.results.text import shown

_FAR_BEYOND_THE_RECORD = 2


def fit_checks(fit: Fit, *, force: bool) -> list[Check]:
    """The fit's own warnings. Raises `NotConvergedError` for one that failed, unless forced."""
    if fit.converged:
        return [warning("fit", f"From the fit: {message}") for message in fit.warnings]
    if not force or not np.isfinite(fit.objective):
        forcing = ", or force it to get figures that are marked" * bool(np.isfinite(fit.objective))
        raise NotConvergedError(
            f"no advice is given from a fit that did not converge. {fit.warnings[0]} "
            f"Mend the fit{forcing}."
        )
    message = "FORCED from a fit that did not converge: the ranges may be far too narrow."
    return [failure("fit", f"{message} {fit.warnings[0]}")]


def draw_checks(stock: Population) -> list[Check]:
    """Warn where the draws are not centred on the estimate, as when a fit is far from normal."""
    spawners = stock.spawning_biomass(stock.recent_fishing)
    if abs(np.log(ratio := np.median(spawners[1:]) / spawners[0])) < 0.15:
        return []
    message = (
        f"The median of the draws of {stock.year}'s biomass is {ratio:.2f} times its estimate, so "
        "the fit's uncertainty is large or far from normal. Compare with stochastic = false."
    )
    return [warning("draws", message)]


def forecast_checks(fit: Fit, forecast: pd.DataFrame, kinds: dict[str, set[str]]) -> list[Check]:
    """`kinds` has those of each scenario's targets."""
    checks = []
    for name, rows in forecast[forecast["shortfall"] > 0].groupby("scenario", sort=False):
        share, year = rows["shortfall"].iloc[0], rows["year"].iloc[0]
        message = (
            f"Under {name} the stock cannot supply the catch in {share:.1%} of draws in {year}, "
            f"and at most {rows['shortfall'].max():.1%} in any year. Those draws are fished at F = "
            f"{HIGHEST_F:g}."
        )
        if "ssb" in kinds[str(name)]:
            message = (
                f"No F from 0 to {HIGHEST_F:g} meets {name} in {share:.0%} of draws: the "
                "nearest is shown."
            )
        checks.append(warning("supply", message))
    if not np.isfinite(forecast[["catch", "f", "ssb"]]).all(axis=None):
        message = "Some forecasts are undefined: the fit is too uncertain, or the years too many."
        checks.append(failure("forecast", message))
    if "recruitment" in fit.series:
        record, highest = (
            fit.series["recruitment"]["estimate"].max(),
            forecast["recruitment_upper"].max(),
        )
        if highest > _FAR_BEYOND_THE_RECORD * record:
            message = (
                f"Forecast recruitment reaches {shown(highest)} within its 95% range, against a "
                f"record of {shown(record)}, so the upper limits are too high. Set "
                "recruitment_years."
            )
            checks.append(warning("recruitment", message))
        recent = fit.series["recruitment"]["estimate"].tail(10)
        if (
            usual := forecast["recruitment"].median()
        ) > recent.max() and usual > 2 * recent.median():
            message = (
                f"Forecast recruitment is about {shown(usual)}, above any of the last ten years, "
                f"whose median is {shown(recent.median())}. If those are the better guide, set "
                f"recruitment_years to them."
            )
            checks.append(warning("recent recruitment", message))
    return checks


def msy_checks(
    points: dict[str, Point], central: Population, largest_biomass: float
) -> list[Check]:
    checks = []
    if np.isfinite(points["fmsy"].estimate) and "spr0" in points:
        assert isinstance(central, YearlyPopulation)
        spawners = np.array([points["spr0"].estimate])
        high, low = (central.equilibrium_recruitment(spawners * share) for share in (1, 0.2))
        if high is not None and low is not None and np.isclose(low[0], high[0], rtol=1e-3):
            message = (
                "Recruitment does not fall with the stock in this model, so Fmsy is just Fmax and "
                "may be too high. Prefer f40 or f01."
            )
            checks.append(warning("fmsy", message))
    if (ratio := points["b0"].estimate / largest_biomass) > 10:
        message = f"Unfished biomass is {ratio:.0f} times the largest estimated"
        checks.append(
            warning("fmsy", f"{message}: MSY rests on extrapolating far beyond the data.")
        )
    return checks
