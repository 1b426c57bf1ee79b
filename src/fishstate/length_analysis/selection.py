"""The lengths that the settings select, and what can be wrong with them."""

from collections.abc import Iterator

import numpy as np

from fishstate import limits
from fishstate.data.lengths import Lengths
from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Array
from fishstate.length_analysis.settings import LengthSettings
from fishstate.results.checks import Check, warning
from fishstate.results.text import shown

_MOST_USUAL_CLASSES = 150
_OTHER_UNIT = (0.25, 2.5)
"""The longest fish over L∞ is far outside this if one is in millimetres and the other is not."""


def selected(data: Lengths, settings: LengthSettings, last_year: int | None) -> Lengths:
    """With the offset added, less the fish that are too short and the years that are not wanted."""
    table = data.frame()
    table["length"] += settings.length_offset
    is_kept = (table["length"] >= settings.min_length) & ~table["year"].isin(settings.drop_years)
    is_kept &= table["year"].between(settings.first_year or -np.inf, last_year or np.inf)
    if not is_kept.any():
        raise InputError(
            f"no lengths are left. They cover {spans(data.years)}, and run up to "
            f"{table['length'].max():g}. Check the years and min_length."
        )
    return data.holding(table[is_kept])


def recorded_width(data: Lengths) -> float:
    """The commonest step from one length to the next."""
    steps = np.diff(np.unique(data.frame()["length"])).round(6)
    if not (steps := steps[steps > 0]).size:
        raise InputError("all the fish have one length, which says nothing of the stock.")
    values, counts = np.unique(steps, return_counts=True)
    return float(values[counts.argmax()])


def usual_width(data: Lengths) -> float:
    """That of the data; or if that is very fine, a round one that gives about 50 classes."""
    width, longest = recorded_width(data), longest_fish(data)
    if longest / width <= _MOST_USUAL_CLASSES:
        return width
    rounds = 10 ** np.floor(np.log10(longest / 50)) * np.array([1, 2, 5, 10])
    return float(rounds[np.abs(np.log(longest / 50 / rounds)).argmin()])


def on_grid(data: Lengths, width: float, reach: float) -> tuple[Array, Array]:
    """The edges of classes from 0 to the one that holds `reach` or the longest fish, and numbers.

    The numbers are (year, class).
    """
    lower, numbers = data.by_year(width)
    places = np.round(lower / width).astype(int)
    count = max(int(reach / width + 1e-9), places.max()) + 1
    if count > limits.LENGTH_CLASSES:
        raise InputError(
            f"{count:,} classes of width {width:g} are more than the limit of "
            f"{limits.LENGTH_CLASSES:,}. Check that the lengths, up to {lower.max():g}, and "
            "asymptotic_length are in one unit, or set a wider class_width."
        )
    grid = np.zeros((len(numbers), count))
    grid[:, places] = numbers
    return width * np.arange(count + 1), grid


def longest_fish(data: Lengths) -> float:
    """The length that one fish in a thousand exceeds, which a slip of the hand does not move."""
    lengths, numbers = data.by_year()
    shares = (numbers / numbers.sum(axis=1, keepdims=True)).mean(axis=0)
    return float(lengths[np.searchsorted(shares.cumsum(), 0.999)])


def length_checks(data: Lengths, settings: LengthSettings, yardstick: float) -> Iterator[Check]:
    """`yardstick` is L∞, or the length that stands in for it."""
    longest, unit = longest_fish(data), f" {data.unit}" if data.unit else ""
    if not _OTHER_UNIT[0] < longest / yardstick < _OTHER_UNIT[1]:
        message = (
            f"The lengths and the life history seem to be in different units: the fish reach "
            f"{shown(longest)}{unit}, against {shown(yardstick)}. Give both in one unit, or every "
            "figure here is wrong."
        )
        yield warning("unit of length", message)
    lengths, numbers = data.by_year()
    means = numbers @ lengths / numbers.sum(axis=1)
    if odd := [
        y for y, x in zip(data.years, means / np.median(means), strict=True) if not 0.25 < x < 4
    ]:
        message = (
            f"The lengths of {spans(odd)} seem to be in another unit than the others'. Check them."
        )
        yield warning("unit of length", message)
    if settings.class_width and len(lengths) > 1:
        ratio = settings.class_width / recorded_width(data)
        if ratio < 10 and abs(ratio - round(ratio)) > 0.01:
            message = (
                f"The lengths are recorded in steps of {recorded_width(data):g}, so classes of "
                f"{settings.class_width:g} hold unequal numbers of steps. Use a multiple of that."
            )
            yield warning("classes", message)
