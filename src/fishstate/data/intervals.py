"""The intervals over which catch is reported: times that were rounded, and closed seasons."""

import calendar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.data.table import Array

TIME_TOLERANCE = 1e-6
"""Times that differ by less than this are the same."""
_ROUNDING = {12: 0.008, 24: 0.005, 52: 0.002}
"""How far a rounded time may lie from a whole month, half-month or week, in years.

The key is the number of such parts in a year. Calendar months differ by up to 0.007.
"""
_YEARS_AROUND = 8
"""How many years before and after a gap are searched for the same gap."""
_YEARS_RUNNING = 4
"""A gap that comes in so many years running is no accident of reporting."""


def unrounded(times: Array, durations: Array) -> tuple[Array, Array, int] | None:
    """Exact starts and durations, and the parts of a year, if all lie near months or weeks.

    So 1990.083, lasting 0.083, is February. None if there is nothing to change.
    """
    if not (durations < 0.99).any():
        return None
    for parts, tolerance in _ROUNDING.items():
        starts, lengths = (np.round(x * parts) / parts for x in (times, durations))
        error = max(np.abs(starts - times).max(), np.abs(lengths - durations).max())
        if error <= tolerance and (lengths > 0).all():
            return (starts, lengths, parts) if error > 1e-9 else None
    return None


def gaps_between(catch: pd.DataFrame) -> Array:
    """A row with the start and end of each time that the catches, in order of time, leave out."""
    gaps = np.column_stack([catch["end"].to_numpy()[:-1], catch["time"].to_numpy()[1:]])
    return np.asarray(gaps[gaps[:, 1] > gaps[:, 0] + TIME_TOLERANCE])


def closed_seasons(catch: pd.DataFrame) -> Array:
    """The gaps between catches that last under a year, and recur at the same time of year."""
    gaps = gaps_between(catch)
    is_short = gaps[:, 1] - gaps[:, 0] < 1 - TIME_TOLERANCE
    if not is_short.any():
        return gaps[:0]
    parts_of_years = _parts_of_years(catch)
    years_apart = np.arange(-_YEARS_AROUND, _YEARS_AROUND + 1)

    def recurs(time: float) -> bool:
        times = np.add(time, years_apart[:, None], dtype=float)
        within = (gaps[:, 0] < times) & (times < gaps[:, 1])
        # A year with no report at all does not break the run, but is no evidence for it either.
        breaks = np.cumsum(within.sum(axis=1) == 0)
        is_in_run = breaks == breaks[_YEARS_AROUND]
        count = within[is_in_run][:, is_short].sum()
        # Two years are enough if no year that is told by its parts has a catch at that time.
        is_ever_open = _is_within(times, parts_of_years).any()
        return bool(count >= (_YEARS_RUNNING if is_ever_open else 2))

    short = gaps[is_short]
    # The dates of a season vary, so it is enough that any part of a gap recurs.
    parts = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
    is_recurring = [any(map(recurs, start + parts * (end - start))) for start, end in short]
    return np.asarray(short[np.array(is_recurring, dtype=bool)])


def is_closed(catch: pd.DataFrame, times: Array) -> NDArray[np.bool_]:
    """Whether the fishery is closed at each of these times, which are not ends of intervals.

    The catches may not say, as in a forecast or in a year with one catch or none. Then the
    fishery is as it was at that time of year in most of the last three years that do say. With no
    earlier such year, the first later one decides.
    """
    closures = closed_seasons(catch)
    if not len(closures):
        return np.zeros(len(times), dtype=bool)
    first, last = catch["time"].min(), catch["end"].max()
    years = np.arange(np.floor(first) - 1, np.ceil(last) + 1)
    same_season = years + times[:, None] % 1
    was_closed = _is_within(same_season, closures)
    is_known = was_closed | _is_within(same_season, _parts_of_years(catch))
    closed = []
    for time, candidates, shut, known in zip(times, same_season, was_closed, is_known, strict=True):
        now, before = np.abs(candidates - time) < 0.5, candidates < time - 0.5
        if (known & now).any():
            votes = shut[now]
        elif (known & before).any():
            votes = shut[known & before][-3:]
        else:
            votes = shut[known][:1]
        closed.append(2 * votes.sum() > len(votes))
    return np.array(closed, dtype=bool)


def _parts_of_years(catch: pd.DataFrame) -> Array:
    """The start and end of each catch that lasts under a year."""
    intervals = catch[["time", "end"]].to_numpy()
    return np.asarray(intervals[intervals[:, 1] - intervals[:, 0] < 1 - TIME_TOLERANCE])


def _is_within(times: Array, intervals: Array) -> NDArray[np.bool_]:
    """Whether each time lies in one of the `intervals`, which are in order and do not overlap."""
    if not len(intervals):
        return np.zeros(times.shape, dtype=bool)
    row = np.searchsorted(intervals[:, 0], times, side="right") - 1
    return np.asarray((row >= 0) & (times < intervals[row, 1]))


def day_in_words(time: float) -> str:
    """The day of its year, as in ``1 July``, with months of equal length."""
    months, rest = divmod(12 * (time % 1) + 0.01, 1)
    return f"{1 + int(30 * rest)} {calendar.month_name[1 + int(months) % 12]}"
