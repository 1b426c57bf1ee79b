"""What can be wrong with a table of lengths, for the indicators and for ICES' rules alike."""

from collections.abc import Iterator

import numpy as np

from fishstate.data.lengths import Lengths
from fishstate.errors import spans
from fishstate.length_analysis.selection import (
    longest_fish,
    past_a_multiple,
    recorded_width,
    usual_width,
)
from fishstate.length_analysis.settings import LengthSettings
from fishstate.results.checks import Check, warning
from fishstate.results.text import shown

_OTHER_UNIT = (0.25, 2.5)
"""The longest fish over L∞ is far outside this if one is in millimetres and the other is not."""
_LONGEST_OVER_MEAN = 1.5
"""Roughly L∞ over the mean length in a catch."""
_FEWEST_FISH = 100
_PILED_UP = 0.02
"""The share of a year's fish from which a last class that is fuller than the one before matters."""
_MOST_EMPTY = 0.2
"""The share of the classes that may be empty, among those that span 95% of a year's fish."""


def length_checks(
    whole: Lengths, data: Lengths, settings: LengthSettings, reference_length: float | None = None
) -> Iterator[Check]:
    """`data` are those of the `whole` table that the settings select."""
    yield from (warning("data", text) for text in whole.warnings)
    if absent := sorted({*settings.drop_years} - {*whole.years}):
        yield warning("settings", f"drop_years has no effect on {spans(absent)}: no lengths.")
    yield from _unit_checks(data, settings, reference_length)
    years, (_, numbers) = np.array(data.years), data.by_year()
    is_small = (numbers.sum(axis=1) < _FEWEST_FISH) & data.are_single_fish
    if is_small.any():
        yield warning(
            "sample",
            f"In {spans(years[is_small])}, fewer than {_FEWEST_FISH} fish were measured, too few "
            "to judge by. Set drop_years to leave them out.",
        )
    if numbers.shape[1] > 1:
        yield from _class_checks(data, settings, ~is_small)


def _unit_checks(
    data: Lengths, settings: LengthSettings, reference_length: float | None
) -> Iterator[Check]:
    longest, unit = longest_fish(data), f" {data.unit}" if data.unit else ""
    if reference_length:
        name, given = "reference_length", reference_length
        asymptotic = _LONGEST_OVER_MEAN * reference_length
    else:
        assert settings.asymptotic_length
        name, given = "asymptotic_length", settings.asymptotic_length
        asymptotic = given
    if not _OTHER_UNIT[0] < longest / asymptotic < _OTHER_UNIT[1]:
        message = (
            f"The lengths and the life history seem to be in different units: the fish reach "
            f"{shown(longest)}{unit}, and {name} is {shown(given)}. Give both in one unit, or "
            "every figure here is wrong."
        )
        yield warning("unit of length", message)
    lengths, numbers = data.by_year()
    means = numbers @ lengths / numbers.sum(axis=1)
    ratios = means / np.median(means)
    if len(odd := np.array(data.years)[(ratios <= 0.25) | (ratios >= 4)]):
        message = (
            f"The lengths of {spans(odd)} seem to be in another unit than the others'. Check them."
        )
        yield warning("unit of length", message)


def _class_checks(
    data: Lengths, settings: LengthSettings, is_judged: np.ndarray
) -> Iterator[Check]:
    """The methods take all classes to have one width, and to start at multiples of it."""
    step, years = recorded_width(data), np.array(data.years)
    width = settings.class_width or usual_width(data)
    steps_a_class = width / step
    if steps_a_class < 10 and abs(steps_a_class - round(steps_a_class)) > 0.01:
        message = (
            f"The lengths are recorded in steps of {step:g}, so classes of {width:g} hold unequal "
            "numbers of steps. Use a multiple of that."
        )
        yield warning("classes", message)
        return
    # A lower bound is 0 past a multiple of the step, and a midpoint 0.5, or 0.4 as 22 is of 20-24.
    rest = past_a_multiple(data) / step
    is_usual = rest < 0.01 or 0.39 < rest < 0.51
    if steps_a_class < 3 and not is_usual and not data.are_lower_bounds:
        first = data.frame()["length"].min()
        lower = width * np.floor(first / width)
        message = (
            f"Classes are taken to start at multiples of {width:g}, so the length {first:g} stands "
            f"for {lower:g} to {lower + width:g}. If the classes start elsewhere, name each in the "
            f"table, as {first:g}-{first + step:g}."
        )
        yield warning("classes", message)

    edges, numbers = data.by_year(width)
    is_piled, is_uneven = np.zeros((2, len(years)), bool)
    for row, shares in enumerate(numbers / numbers.sum(axis=1, keepdims=True)):
        filled = shares[shares > 0]
        is_piled[row] = len(filled) > 2 and filled[-1] > max(_PILED_UP, 1.5 * filled[-2])
        low, high = np.searchsorted(shares.cumsum(), [0.025, 0.975])
        spanned = round((edges[high] - edges[low]) / width) + 1
        is_uneven[row] = np.count_nonzero(shares[low : high + 1]) < (1 - _MOST_EMPTY) * spanned
    if (is_piled & is_judged).any():
        message = (
            f"In {spans(years[is_piled & is_judged])} the last class seems to hold all the longer "
            "fish too. They are taken to be no longer than that class, so fishing looks heavier "
            "than it is. Give their lengths, or set drop_years."
        )
        yield warning("classes", message)
    if (is_uneven & is_judged).any():
        message = (
            f"In {spans(years[is_uneven & is_judged])} many classes of width {width:g} are empty "
            "between full ones, as when the table's classes are of unequal widths. Set class_width "
            "to the widest."
        )
        yield warning("classes", message)
