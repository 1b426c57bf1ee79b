"""Reference points from a population's equilibrium under constant fishing."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstate.advice.solving import first_fall, slope
from fishstate.inference.symbolic import Array
from fishstate.models.biology import HIGHEST_F
from fishstate.models.population import Population, YearlyPopulation

_MSY_POINTS = ("fmsy", "bmsy", "msy", "b0")
_FAR_BEYOND = 100
"""An unfished biomass this many times the largest estimated comes from a curve that never bends."""


class Point(NamedTuple):
    """A reference point. Whatever is undefined is NaN, and `reason` says why."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    reason: str = ""


def reference_points(
    stock: Population, percentages: Iterable[float], mean_recruitment: float, largest_biomass: float
) -> dict[str, Point]:
    """Every reference point, by name. Draw 0 gives the estimate, and the others the interval."""
    if isinstance(stock, YearlyPopulation) and stock.model.has_recruits:
        points = _per_recruit_points(stock, percentages, mean_recruitment, largest_biomass)
    else:
        points = _production_points(stock)
    points["status_quo"] = _point(stock.recent_fishing)
    if stock.recent_fishing[0] < 1e-12:
        points["status_quo"] = Point(0.0, 0.0, 0.0, "There was no fishing in those years.")
    return points


def _production_points(stock: Population) -> dict[str, Point]:
    """Each equilibrium can be costly, so the peak is found by golden section in log F."""
    zero = np.zeros(len(stock.recent_fishing))

    def landed(logs: Array) -> Array:
        return np.nan_to_num(stock.equilibrium(np.exp(logs))[0])

    low, high, share = np.log(1e-3) + zero, np.log(HIGHEST_F) + zero, (5**0.5 - 1) / 2
    inner = low + (1 - share) * (high - low)
    best = landed(inner)
    for _ in range(22):
        other = low + high - inner
        # Past a collapse every yield is next to nothing, so a tie goes to the lower F.
        is_better = (found := landed(other)) > best * np.where(
            other < inner, 1 - 1e-9, 1 + 1e-9
        ) - (other < inner) * 1e-300
        worse, inner = np.where(is_better, inner, other), np.where(is_better, other, inner)
        best = np.where(is_better, found, best)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
    rate = np.where(inner > np.log(0.999 * HIGHEST_F), np.inf, np.exp(inner))
    return _points_at(stock, rate) | {"b0": _point(stock.equilibrium(zero)[1])}


def _per_recruit_points(
    stock: YearlyPopulation,
    percentages: Iterable[float],
    mean_recruitment: float,
    largest_biomass: float,
) -> dict[str, Point]:
    zero = np.zeros(len(stock.recent_fishing))
    draws, gain = len(zero), slope(lambda fishing: stock.per_recruit(fishing)[0])
    origin, unfished = gain(zero), stock.per_recruit(zero)[1]
    beyond = f"up to F = {HIGHEST_F:g}."
    f01 = first_fall(lambda fishing: gain(fishing) - 0.1 * origin, draws)
    points = {
        "f01": _point(f01, f"Yield per recruit keeps rising steeply {beyond}"),
        "fmax": _point(first_fall(gain, draws), f"Yield per recruit has no maximum {beyond}"),
    }
    for percent in percentages:
        target = percent / 100 * unfished
        rate = first_fall(lambda f, target=target: stock.per_recruit(f)[1] - target, draws)  # type: ignore[misc]
        reason = f"Spawning biomass per recruit stays above {percent:g}% {beyond}"
        points[f"f{percent:g}"] = _point(rate, reason)
    points |= _msy_points(stock, unfished, largest_biomass)
    points["spr0"] = _point(unfished)
    reason = "It takes recruitment as known: the mean of the estimates."
    points["b40"] = Point(0.4 * float(unfished[0]) * mean_recruitment, reason=reason)
    return points


def is_rate(name: str) -> bool:
    """Whether the reference point of this name is a fishing mortality."""
    return name[0] == "f" or name == "status_quo"


def curves(stock: Population, points: dict[str, Point]) -> pd.DataFrame:
    """Per-recruit and equilibrium values over a range of F that shows every reference point."""
    rates = [point.estimate for name, point in points.items() if is_rate(name)]
    highest = min(1.5 * np.nanmax([0.2, *rates]), HIGHEST_F)
    rows = []
    per_recruit = getattr(stock, "per_recruit", None) if "spr0" in points else None
    for rate in np.linspace(0, highest, 61):
        fishing = np.full(len(stock.recent_fishing), rate)
        found = (
            *(per_recruit(fishing) if per_recruit else (fishing, fishing)),
            *stock.equilibrium(fishing),
        )
        rows.append([rate, *(x[0] for x in found)])
    table = pd.DataFrame(
        rows, columns=["f", "yield_per_recruit", "ssb_per_recruit", "yield", "ssb"]
    )
    table = table if per_recruit else table.drop(columns=["yield_per_recruit", "ssb_per_recruit"])
    return (
        table
        if np.isfinite(points["b0"].estimate) or not per_recruit
        else table.drop(columns=["yield", "ssb"])
    )


def _msy_points(
    stock: YearlyPopulation, unfished: Array, largest_biomass: float
) -> dict[str, Point]:
    recruits = stock.equilibrium_recruitment(unfished)
    reason = ""
    if recruits is None:
        reason = "This model's recruitment has no equilibrium. Fit a curve, or run equilibrium."
    elif not recruits[0] > 0:
        reason = "On the fitted curve the stock dies out even with no fishing."
    elif recruits[0] * unfished[0] > _FAR_BEYOND * largest_biomass:
        reason = "The stock-recruit curve does not bend within reach of the data."
    if recruits is None or reason:
        return dict.fromkeys(_MSY_POINTS, Point(reason=reason))
    rate = first_fall(slope(lambda fishing: stock.equilibrium(fishing)[0]), len(unfished))
    return _points_at(stock, rate) | {"b0": _point(recruits * unfished)}


def _points_at(stock: Population, rate: Array) -> dict[str, Point]:
    # A yield that merely stops rising, as at the largest share of biomass, has no peak.
    yields = [stock.equilibrium(np.where(np.isfinite(rate), k * rate, 0))[0] for k in (1, 1.05)]
    rate = np.where((rate > 0) & np.isclose(yields[0], yields[1], rtol=1e-9, atol=0), np.inf, rate)
    is_defined = np.isfinite(rate)
    points = {"fmsy": _point(rate, f"Equilibrium yield has no maximum up to F = {HIGHEST_F:g}.")}
    caught, spawners = stock.equilibrium(np.where(is_defined, rate, 0))
    for name, values in {"bmsy": spawners, "msy": caught}.items():
        points[name] = (
            _point(np.where(is_defined, values, np.nan)) if is_defined[0] else points["fmsy"]
        )
    return points


def _point(values: Array, reason: str = "") -> Point:
    """Infinity is beyond the range searched; a NaN could lie on either side of the interval."""
    if np.isnan(values[0]):
        return Point(reason="It cannot be computed from this fit's estimates.")
    if not 0 < values[0] < np.inf:
        return Point(reason=reason if values[0] > 0 else "It is zero.")
    drawn = values[1:]
    lower = np.quantile(np.where(np.isnan(drawn), -np.inf, drawn), 0.025, method="nearest")
    upper = np.quantile(np.where(np.isnan(drawn), np.inf, drawn), 0.975, method="nearest")
    if np.isfinite([lower, upper]).all():
        reason = "It follows from inputs that the fit takes as known." * bool(lower == upper)
        return Point(float(values[0]), float(lower), float(upper), reason)
    limits = (float(limit) if np.isfinite(limit) else np.nan for limit in (lower, upper))
    share = np.mean(~np.isfinite(drawn))
    return Point(float(values[0]), *limits, f"It is undefined in {share:.0%} of the draws.")  # type: ignore[arg-type,call-arg]
