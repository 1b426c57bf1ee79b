"""Whether reference points are in order, and on the scale of the stock."""

from collections.abc import Iterator

import numpy as np

from fishstate.advice.points.record import SETTINGS, Measure, ReferencePoints, Source
from fishstate.inference.symbolic import Array
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, estimated_biomass
from fishstate.results.text import in_words, shown

_RISING = (
    ("blim", "bpa"),
    ("blim", "btrigger"),
    ("bpa", "btrigger"),
    ("blim", "target_biomass"),
    ("fmsy_lower", "fmsy"),
    ("fmsy", "fmsy_upper"),
    ("fmsy", "fpa"),
    ("fmsy_upper", "fpa"),
    ("fmsy", "flim"),
    ("fpa", "flim"),
)
"""In each pair, the first may not be above the second."""
_ROUNDING = 1.02


def point_checks(fit: Fit, points: ReferencePoints) -> list[Check]:
    return [*_order_checks(points), *_scale_checks(fit, points)]


def _order_checks(points: ReferencePoints) -> Iterator[Check]:
    for names in _RISING:
        low, high = map(points.value, names)
        if low is None or high is None or low <= high * _ROUNDING:
            continue
        sources = {points[name].source for name in names}
        lower_name, _ = names
        is_agreed = Source.AGREED in sources and Source.FIT not in sources
        if lower_name == "blim" or is_agreed:
            first, second = (
                f"{in_words(name)} ({shown(points[name].estimate)}, {points[name].source})"
                for name in names
            )
            message = f"{first} is above {second}, but should not be. Check both."
            yield warning("order of points", message[0].upper() + message[1:])


def _scale_checks(fit: Fit, points: ReferencePoints) -> Iterator[Check]:
    biomass = np.asarray(estimated_biomass(fit), dtype=float)
    for name, point in points.items():
        if point.measure == Measure.BIOMASS and point.source in (Source.AGREED, Source.EQUILIBRIUM):
            subject = f"{SETTINGS.get(name, name)} is"
            yield from scale_checks(subject, point.estimate, biomass, "the estimates of the stock")


def scale_checks(subject: str, value: float, past: Array, what: str) -> list[Check]:
    """Warn of an amount so far from all `past` ones that it is probably in another unit.

    That is over 5 times the highest, or under a tenth of the lowest or a hundredth of the median.
    """
    past = past[past > 0]
    if not value > 0 or not past.size:
        return []
    if max(past.min() / 10, np.median(past) / 100) <= value <= 5 * past.max():
        return []
    ratio = value / np.median(past)
    factor = f"{shown(ratio)} times" if ratio > 1 else f"1/{shown(float(round(1 / ratio)))} of"
    message = (
        f"{subject} {shown(value)}, but {what} run from {shown(past.min())} to "
        f"{shown(past.max())}: it is {factor} their median. Is it in the unit of the data?"
    )
    return [warning("unit", message)]
