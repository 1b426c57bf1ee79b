"""Reference points from the fit alone: its parameters, and its equilibrium at constant F."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.advice.points.record import Measure, Point, ReferencePoints, Source
from fishstate.advice.solving import first_fall, highest_point, slope
from fishstate.inference.symbolic import Array
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.forecasting.population import Population
from fishstate.models.running.run import engine_of
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit

_MSY_MEASURES = {
    "fmsy": Measure.FISHING,
    "bmsy": Measure.BIOMASS,
    "msy": Measure.CATCH,
    "b0": Measure.BIOMASS,
}
_FAR_BEYOND = 100
"""An unfished biomass this many times the largest estimated comes from a curve that never bends."""


def fitted_points(fit: Fit) -> ReferencePoints:
    """The reference points that the model estimates with its parameters, such as Fmsy."""
    points = {}
    for name, row in engine_of(fit).reference_points(fit).to_dict("index").items():
        point = Point(_MSY_MEASURES[str(name)], Source.FIT)
        if row["estimate"] > 0:
            point = replace(point, estimate=row["estimate"], lower=row["lower"], upper=row["upper"])
        else:
            point = replace(point, reason="The noise in biomass outweighs its growth.")
        points[str(name)] = point
    return ReferencePoints(points)


def deterministic_points(
    stock: Population, percentages: Iterable[float], mean_recruitment: float, largest_biomass: float
) -> ReferencePoints:
    """Draw 0 of the `stock` gives each estimate, and the other draws its interval."""
    if stock.model.has_recruits:
        points = _per_recruit_points(stock, percentages, mean_recruitment, largest_biomass)
    else:
        rate = highest_point(lambda fishing: stock.equilibrium(fishing)[0], _draws(stock))
        unfished = stock.equilibrium(np.zeros(_draws(stock)))[1]
        points = _points_at_msy(stock, rate) | {"b0": _summary(Measure.BIOMASS, unfished)}
    points["status_quo"] = _summary(Measure.FISHING, stock.recent_fishing)
    if stock.recent_fishing[0] < 1e-12:
        reason = "There was no fishing in those years."
        points["status_quo"] = Point(Measure.FISHING, Source.FIT, 0.0, 0.0, 0.0, reason)
    return ReferencePoints(points)


def _draws(stock: Population) -> int:
    return len(stock.recent_fishing)


def _per_recruit_points(
    stock: Population, percentages: Iterable[float], mean_recruitment: float, largest_biomass: float
) -> dict[str, Point]:
    """The points of a model with recruits.

    With Y(F) the yield and S(F) the spawning biomass per recruit,

    Y'(F0.1) = 0.1 Y'(0);  Y'(Fmax) = 0;  S(F40%) = 0.4 S(0);  B40% = 0.4 S(0) × mean recruitment.
    """
    draws, no_fishing = _draws(stock), np.zeros(_draws(stock))
    gain = slope(lambda fishing: stock.per_recruit(fishing)[0])
    first_gain, unfished = gain(no_fishing), stock.per_recruit(no_fishing)[1]
    beyond = f"up to F = {HIGHEST_F:g}."
    f01 = first_fall(lambda fishing: gain(fishing) - 0.1 * first_gain, draws)
    fmax = first_fall(gain, draws, above_until=float(np.nan_to_num(f01).min()))
    points = {
        "f01": _summary(Measure.FISHING, f01, f"Yield per recruit keeps rising steeply {beyond}"),
        "fmax": _summary(Measure.FISHING, fmax, f"Yield per recruit has no maximum {beyond}"),
    }
    for percent in percentages:
        reason = f"Spawning biomass per recruit stays above {percent:g}% {beyond}"
        rate = _fishing_that_leaves(stock, percent / 100 * unfished)
        points[f"f{percent:g}"] = _summary(Measure.FISHING, rate, reason)
    points |= _points_on_the_curve(stock, unfished, largest_biomass)
    points["spr0"] = _summary(Measure.PER_RECRUIT, unfished)
    points["b40"] = Point(
        Measure.BIOMASS,
        Source.DERIVED,
        0.4 * float(unfished[0]) * mean_recruitment,
        reason="It takes recruitment as known: the mean of the estimates.",
    )
    return points


def _fishing_that_leaves(stock: Population, spawners_per_recruit: Array) -> Array:
    return first_fall(
        lambda fishing: stock.per_recruit(fishing)[1] - spawners_per_recruit, _draws(stock)
    )


def _points_on_the_curve(
    stock: Population, unfished: Array, largest_biomass: float
) -> dict[str, Point]:
    """Fmsy, Bmsy, MSY and B0, on the fit's stock-recruit curve. `unfished` is S(0)."""
    recruits = stock.equilibrium_recruitment(unfished)
    if recruits is None:
        reason = "This model's recruitment has no equilibrium. Fit a curve, or run equilibrium."
    elif not recruits[0] > 0:
        reason = "On the fitted curve the stock dies out even with no fishing."
    elif recruits[0] * unfished[0] > _FAR_BEYOND * largest_biomass:
        reason = "The stock-recruit curve does not bend within reach of the data."
    else:
        rate = first_fall(slope(lambda fishing: stock.equilibrium(fishing)[0]), len(unfished))
        return _points_at_msy(stock, rate) | {"b0": _summary(Measure.BIOMASS, recruits * unfished)}
    return {name: Point(kind, Source.FIT, reason=reason) for name, kind in _MSY_MEASURES.items()}


def _points_at_msy(stock: Population, rate: Array) -> dict[str, Point]:
    # A yield that merely stops rising, as at the largest share of biomass, has no peak.
    yields = [stock.equilibrium(np.where(np.isfinite(rate), k * rate, 0))[0] for k in (1, 1.05)]
    rate = np.where((rate > 0) & np.isclose(yields[0], yields[1], rtol=1e-9, atol=0), np.inf, rate)
    is_defined = np.isfinite(rate)
    reason = f"Equilibrium yield has no maximum up to F = {HIGHEST_F:g}."
    points = {"fmsy": _summary(Measure.FISHING, rate, reason)}
    caught, spawners = stock.equilibrium(np.where(is_defined, rate, 0))
    for name, values in {"bmsy": spawners, "msy": caught}.items():
        if is_defined[0]:
            points[name] = _summary(_MSY_MEASURES[name], np.where(is_defined, values, np.nan))
        else:
            points[name] = replace(points["fmsy"], measure=_MSY_MEASURES[name])
    return points


def _summary(measure: Measure, values: Array, if_infinite: str = "") -> Point:
    """A point with its estimate from draw 0, and its 95% interval from the other draws.

    Infinity is beyond the range searched. A NaN could lie on either side of the interval, so it
    counts against both ends.
    """
    undefined = Point(measure, Source.FIT)
    if np.isnan(values[0]):
        return replace(undefined, reason="It cannot be computed from this fit's estimates.")
    if not 0 < values[0] < np.inf:
        return replace(undefined, reason=if_infinite if values[0] > 0 else "It is zero.")
    drawn, reason = values[1:], ""
    lower = np.quantile(np.where(np.isnan(drawn), -np.inf, drawn), 0.025, method="nearest")
    upper = np.quantile(np.where(np.isnan(drawn), np.inf, drawn), 0.975, method="nearest")
    if not np.isfinite([lower, upper]).all():
        reason = f"It is undefined in {np.mean(~np.isfinite(drawn)):.0%} of the draws."
    elif lower == upper:
        reason = "It follows from inputs that the fit takes as known."
    lower, upper = (float(limit) if np.isfinite(limit) else np.nan for limit in (lower, upper))
    return Point(measure, Source.FIT, float(values[0]), lower, upper, reason)


def is_just_fmax(points: ReferencePoints) -> bool:
    """Whether the fit's Fmsy takes no account of recruitment, which then never falls."""
    fmsy, fmax = points.value("fmsy"), points.value("fmax")
    if fmsy is None or fmax is None or points["fmsy"].source != Source.FIT:
        return False
    return bool(np.isclose(fmsy, fmax, rtol=1e-3))


def msy_checks(points: ReferencePoints, largest_biomass: float) -> list[Check]:
    """Warnings about the Fmsy that comes from the fit."""
    checks = []
    if is_just_fmax(points):
        message = (
            "Recruitment does not fall with the stock in this model, so Fmsy is just Fmax and "
            "may be too high. Prefer f40 or f01."
        )
        checks.append(warning("fmsy", message))
    if (ratio := (points.value("b0") or 0) / largest_biomass) > 10:
        message = (
            f"Unfished biomass is {ratio:.0f} times the largest estimated: MSY rests on "
            "extrapolating far beyond the data."
        )
        checks.append(warning("fmsy", message))
    return checks


def long_term_curves(stock: Population, points: ReferencePoints) -> pd.DataFrame:
    """Per-recruit and equilibrium values over a range of F that shows every reference point."""
    marked = [point.estimate for point in points.values() if point.measure == Measure.FISHING]
    highest, rows = min(1.5 * np.nanmax([0.2, *marked]), HIGHEST_F), []
    for rate in np.linspace(0, highest, 61):
        fishing, row = np.array([rate]), {"f": rate}
        if stock.model.has_recruits:
            caught, spawners = stock.per_recruit(fishing)
            row |= {"yield_per_recruit": caught[0], "ssb_per_recruit": spawners[0]}
        if points.value("b0") or not stock.model.has_recruits:
            caught, spawners = stock.equilibrium(fishing)
            row |= {"yield": caught[0], "ssb": spawners[0]}
        rows.append(row)
    return pd.DataFrame(rows)
