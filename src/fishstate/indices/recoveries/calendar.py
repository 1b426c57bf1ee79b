"""The periods into which dates fall: weeks, months, or the thesis's Table 3.4."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fishstate.data.table import Array

Integers: TypeAlias = NDArray[np.int64]

_WEEKS_BEFORE_MARCH = 9
_WINTER = 40


def first_day(year: Integers, month: Integers | int = 1) -> Integers:
    """The first of a month, in days from 1970."""
    months = np.asarray((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return months.astype("datetime64[D]").astype(np.int64)


def week_start(day: Integers, *, from_monday: bool = False) -> Integers:
    """The Sunday, or Monday, on or before each day. 1 January 1970 was a Thursday."""
    weekday = (day + (3 if from_monday else 4)) % 7
    return day - weekday


def period_of(day: Integers, period_by: str) -> tuple[Integers, Integers]:
    """The year and the period within it of each day.

    Weeks run from Sunday, and week 1 holds 1 January. The thesis's periods 1 to 39 are weeks 10
    to 48, since its statistical months have 5, 4 and 4 weeks in each quarter; period 40 is the
    winter that follows them.
    """
    last = day if period_by == "month" else week_start(day) + 6
    years, month = np.divmod(last.astype("datetime64[D]").astype("datetime64[M]").astype(int), 12)
    year = years + 1970
    if period_by == "month":
        return year, month + 1
    week = (last - first_day(year)) // 7 + 1
    if period_by == "week":
        return year, week
    period = week - _WEEKS_BEFORE_MARCH
    # The weeks before March belong to the winter of the year before.
    is_early = period < 1
    year = np.where(is_early, year - 1, year)
    return year, np.where(is_early, _WINTER, np.minimum(period, _WINTER))


@dataclass(frozen=True)
class Axis:
    """Seasons joined end to end.

    Attributes:
        year, period: The place in the calendar of each column.
        times: Each column's middle, in weeks or months, so that the gap between seasons shows.
    """

    year: Integers
    period: Integers
    times: Array
    _start: int
    _columns: Integers

    @classmethod
    def over(
        cls, years: Integers, days: Integers, period_by: str, season: tuple[int, int]
    ) -> "Axis":
        """The periods of `season` that lie in calendar `years`, or hold one of `days`."""
        ends = np.concatenate([first_day(years), first_day(years + 1), days])
        every = np.arange(ends.min() - 100, ends.max() + 100)
        year, period = period_of(every, period_by)
        key = year * 100 + period
        is_covered = np.isin(period_of(every, "month")[0], years) | np.isin(every, days)
        keys = np.unique(key[is_covered & (period >= season[0]) & (period <= season[1])])
        columns = np.where(np.isin(key, keys), np.searchsorted(keys, key), -1)
        middles = np.bincount(columns + 1, every)[1:] / np.bincount(columns + 1)[1:]
        times = keys // 100 * 12.0 + keys % 100 if period_by == "month" else middles / 7
        return cls(keys // 100, keys % 100, times, int(every[0]), columns)

    def dates(self) -> list[str]:
        """The first day of each column, as in 1984-07-15."""
        columns, places = np.unique(self._columns, return_index=True)
        return [str(np.datetime64(int(self._start + k), "D")) for k in places[columns >= 0]]

    def column(self, day: Integers) -> Integers:
        """The column of each day, or -1 for one outside the seasons."""
        place = day - self._start
        inside = (place >= 0) & (place < len(self._columns))
        return np.where(inside, self._columns[np.where(inside, place, 0)], -1)
