"""ICES' definitions of the stochastic reference points."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstate.advice.equilibrium.search import Search
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.results.fit import Fit, last_years

_NAMES = (
    *("fmsy", "fmsy_lower", "fmsy_upper", "fp05", "flim"),
    *("blim", "bpa", "btrigger", "fmsy_uncapped", "msy", "bmsy"),
)
_LEAST_CREDIBLE_SD, _USUAL_SD = 0.1, 0.2
"""An sd of log spawning biomass under the first of these is replaced by the second."""
_RANGE = 0.95
"""The share of the landings at Fmsy that the ends of its range give."""


class Defined(NamedTuple):
    """A point, and its definition or else why it is NaN."""

    estimate: float
    basis: str


def stochastic_points(fit: Fit, search: Search) -> dict[str, Defined]:
    limit, landings = search.settings.limit_biomass, search.yield_curve()
    peak = float(landings.index[int(landings.argmax())])
    points = dict.fromkeys(_NAMES, Defined(np.nan, "It needs limit_biomass."))
    points["fmsy_uncapped"] = Defined(
        peak, "The peak of median landings, with advice error and no rule."
    )
    if limit:
        points |= _biomass_points(fit, search, limit, peak)
        points |= _precautionary_rates(search, limit, points["btrigger"].estimate)
    cap = points["fp05"].estimate
    if not 0 < peak < 0.999 * HIGHEST_F or not landings.max() > 0:
        no_peak = Defined(np.nan, f"Landings have no peak up to F = {HIGHEST_F:g}.")
        points["fmsy_uncapped"] = no_peak
        if not cap < peak:
            return points | dict.fromkeys(
                ("fmsy", "fmsy_lower", "fmsy_upper", "msy", "bmsy"), no_peak
            )
    return points | _msy_points(search, landings, peak, cap)


def _msy_points(
    search: Search, landings: "pd.Series[float]", peak: float, cap: float
) -> dict[str, Defined]:
    def capped(rate: float, basis: str) -> Defined:
        return Defined(cap, f"{basis} Capped at Fp05.") if cap < rate else Defined(rate, basis)

    fmsy = capped(peak, "The peak of median landings.")
    msy = float(np.interp(fmsy.estimate, landings.index, landings))
    near = landings.index[landings >= _RANGE * msy]
    return {
        "fmsy": fmsy,
        "fmsy_lower": Defined(float(near[0]), "The lowest F with 95% of the landings at Fmsy."),
        "fmsy_upper": capped(float(near[-1]), "The highest F with 95% of the landings at Fmsy."),
        "msy": Defined(msy, "Median landings at Fmsy."),
        "bmsy": Defined(search.median_spawners(fmsy.estimate), "Median spawning biomass at Fmsy."),
    }


def _precautionary_rates(search: Search, limit: float, trigger: float) -> dict[str, Defined]:
    rates = {
        "fp05": Defined(
            search.fp05(limit, trigger),
            "A 5% risk of being below Blim, with advice error and the rule. It is Fpa.",
        ),
        "flim": Defined(
            search.flim(limit), "An even chance of being below Blim, on a curve that breaks there."
        ),
    }
    never = Defined(np.nan, f"The risk stays lower than that up to F = {HIGHEST_F:g}.")
    return {name: never if np.isnan(rate.estimate) else rate for name, rate in rates.items()}


def _biomass_points(fit: Fit, search: Search, limit: float, fmsy: float) -> dict[str, Defined]:
    """Bpa = Blim × exp(1.645 σ), where σ is the sd of the log of the last spawning biomass."""
    settings, last = search.settings, fit.series["ssb"].iloc[-1]
    sd = last["se"] / last["estimate"]
    if settings.biomass_sd is not None:
        sd = settings.biomass_sd
    elif not sd >= _LEAST_CREDIBLE_SD:
        sd = _USUAL_SD
    margin = float(np.exp(1.645 * sd))
    trigger = Defined(limit * margin, "Bpa.")
    recent_fishing = fit.series["fbar"]["estimate"][list(last_years(fit, 5))]
    if settings.trigger_biomass:
        trigger = Defined(settings.trigger_biomass, "As set.")
    elif (recent_fishing <= fmsy).all():
        low = min(search.fifth_percentile_of_spawners(fmsy), last["estimate"] / margin)
        if low > trigger.estimate:
            basis = "The 5th percentile of spawning biomass at Fmsy, or that of today's if lower."
            trigger = Defined(float(low), basis)
    return {
        "blim": Defined(limit, "As set."),
        "bpa": Defined(limit * margin, f"Blim × exp(1.645 × {sd:.3g})."),
        "btrigger": trigger,
    }
