"""The intervals over which catch is reported: times that were rounded, and closed seasons."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.data.table import Array

SLACK = 1e-6
"""Times that differ by less than this are the same."""
_ROUNDING = {12: 0.008, 24: 0.005, 52: 0.002}
"""By parts of a year, how far a time may lie from one. Calendar months differ by up to 0.007."""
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
    return np.asarray(gaps[gaps[:, 1] > gaps[:, 0] + SLACK])


def closed_seasons(catch: pd.DataFrame) -> Array:
    """Those of `gaps_between` that last under a year, and recur at the same time of year."""
    gaps = gaps_between(catch)
    is_short = gaps[:, 1] - gaps[:, 0] < 1 - SLACK
    years_apart = np.arange(1 - _YEARS_RUNNING, _YEARS_RUNNING)

    def recurs(middle: float) -> bool:
        times = middle + years_apart[:, None]
        within = (gaps[:, 0] < times) & (times < gaps[:, 1])
        # A year with no report at all does not break the run, but is no evidence for it either.
        is_gap, is_short_gap = within.sum(axis=1) > 0, within[:, is_short].sum(axis=1) > 0
        runs = [slice(k, k + _YEARS_RUNNING) for k in range(_YEARS_RUNNING)]
        return any(is_gap[run].all() and is_short_gap[run].sum() >= 3 for run in runs)

    short = gaps[is_short]
    return np.asarray(short[np.array([recurs(x) for x in short.mean(axis=1)], dtype=bool)])


def is_closed(catch: pd.DataFrame, times: Array) -> NDArray[np.bool_]:
    """Whether the fishery is closed at each of these times, which are not ends of intervals.

    Where the catches say nothing, as in a missing year or in a forecast, it is as it was a whole
    number of years before: in most of the last three that they do cover, or else in the first.
    """
    closures = closed_seasons(catch)
    if not len(closures):
        return np.zeros(len(times), dtype=bool)
    first, last = catch["time"].min(), catch["end"].max()
    years = np.arange(np.floor(first) - 1, np.ceil(last) + 1)
    alike = years + times[:, None] % 1
    was_closed = _is_within(alike, closures)
    is_known = was_closed | _is_within(alike, catch[["time", "end"]].to_numpy())
    closed = []
    for time, others, shut, known in zip(times, alike, was_closed, is_known, strict=True):
        now, before = np.abs(others - time) < 0.5, others < time - 0.5
        if (known & now).any():
            votes = shut[now]
        elif (known & before).any():
            votes = shut[known & before][-3:]
        else:
            votes = shut[known][:1]
        closed.append(2 * votes.sum() > len(votes))
    return np.array(closed, dtype=bool)


def _is_within(times: Array, intervals: Array) -> NDArray[np.bool_]:
    """`intervals` are in order, and do not overlap."""
    row = np.searchsorted(intervals[:, 0], times, side="right") - 1
    return np.asarray((row >= 0) & (times < intervals[row, 1]))


def in_months(start: float, end: float) -> str:
    """An interval within a year or so, as in ``1 January to 1 July``."""
    days = [pd.Timestamp(2001, 1, 1) + _into_year(time % 1) for time in (start, end)]
    return " to ".join(f"{day.day} {day.month_name()}" for day in days)


def _into_year(fraction: float) -> pd.DateOffset:
    months, rest = divmod(12 * fraction + 1e-4, 1)
    return pd.DateOffset(months=int(months), days=int(30 * rest))
