"""The lengths that the settings select, in classes."""

from dataclasses import replace

import numpy as np

from fishstate import limits
from fishstate.data.lengths import Lengths
from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Array
from fishstate.length_analysis.settings import LengthSettings

_MOST_USUAL_CLASSES = 150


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
    data = data.holding(table[is_kept])
    return replace(data, are_lower_bounds=False) if settings.length_offset else data


def recorded_width(data: Lengths) -> float:
    """The commonest step from one length to the next."""
    steps = np.diff(np.unique(data.frame()["length"])).round(6)
    if not (steps := steps[steps > 0]).size:
        raise InputError("all the fish have one length, which says nothing of the stock.")
    values, counts = np.unique(steps, return_counts=True)
    return float(values[counts.argmax()])


def past_a_multiple(data: Lengths) -> float:
    """How far most lengths lie above a multiple of the recorded width: 3 for 23, 28 and 33."""
    lengths, width = np.unique(data.frame()["length"]), recorded_width(data)
    rests = (lengths - width * np.floor(lengths / width + 1e-6)).round(6)
    values, counts = np.unique(rests, return_counts=True)
    return float(values[counts.argmax()])


def usual_width(data: Lengths) -> float:
    """The recorded width; or if that is very fine, a round width that gives about 50 classes."""
    width, longest = recorded_width(data), longest_fish(data)
    if longest / width <= _MOST_USUAL_CLASSES:
        return width
    rounds = 10 ** np.floor(np.log10(longest / 50)) * np.array([1, 2, 5, 10])
    return float(rounds[np.abs(np.log(longest / 50 / rounds)).argmin()])


def on_grid(data: Lengths, width: float, reach: float) -> tuple[Array, Array]:
    """The edges of classes from 0 to the one that holds `reach` or the longest fish, and numbers.

    The numbers are (year, class). Classes that the table names, such as 23-27, keep their own
    edges, and the first then starts a little above 0.
    """
    table, origin = data.frame(), 0.0
    if data.are_lower_bounds:
        origin = past_a_multiple(data)
    lower, numbers = data.holding(table.assign(length=table["length"] - origin)).by_year(width)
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
    return origin + width * np.arange(count + 1), grid


def longest_fish(data: Lengths) -> float:
    """The length that one fish in a thousand exceeds, which a slip of the hand does not move."""
    lengths, numbers = data.by_year()
    shares = (numbers / numbers.sum(axis=1, keepdims=True)).mean(axis=0)
    return float(lengths[np.searchsorted(shares.cumsum(), 0.999)])
