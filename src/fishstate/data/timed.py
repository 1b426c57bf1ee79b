"""Catch, effort and indices with their own times, a row for each observation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.intervals import TIME_TOLERANCE, is_closed
from fishstate.data.table import Array, YearTable, assign
from fishstate.errors import InputError, listing

COLUMNS = ("series", "time", "value", "duration", "sd_multiplier")
TOTALS = ("catch", "effort")
"""The series that are totals over an interval. Any other is an index, seen at an instant."""


@dataclass(frozen=True, init=False)
class Timed:
    """Rows of `COLUMNS`, by series and time. A value that is not above zero is missing."""

    rows: tuple[tuple[Any, ...], ...]

    def __init__(self, rows: Any) -> None:
        table = (
            rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows), columns=COLUMNS)
        )
        limits.require_within(len(table), limits.TIMED_ROWS, "observations")
        try:
            series = np.array([str(name) for name in table["series"].tolist()], dtype=object)
            time, value, duration, multiplier = (_numbers(table, key) for key in COLUMNS[1:])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"give a table with the columns {listing(COLUMNS)}.") from None
        is_total = np.isin(series, TOTALS)
        duration = np.where(is_total, np.where(np.isnan(duration), 1.0, duration), 0.0)
        multiplier = np.where(np.isnan(multiplier), 1.0, multiplier)
        order = np.lexsort((time, pd.factorize(series)[0]))
        later, earlier = order[1:], order[:-1]
        ends, overlaps = (
            time + np.maximum(duration, 2 * TIME_TOLERANCE),
            np.zeros(len(time), dtype=bool),
        )
        overlaps[later] = (series[later] == series[earlier]) & (
            ends[earlier] > time[later] + TIME_TOLERANCE
        )
        has_bad_duration = is_total & ((duration < TIME_TOLERANCE) | (duration > 5))
        faults = {
            "its time must be a year, such as 1998.5": ~(np.abs(time) < 1e5),
            "its value is infinite": np.isinf(value),
            "its duration must be above 0, and at most 5 years": has_bad_duration,
            "its sd_multiplier must be above 0": (multiplier < 1e-6) | (multiplier > 1e6),
            "it overlaps the one before, whose duration is 1 unless it is given": overlaps,
        }
        for rule, is_wrong in faults.items():
            if is_wrong.any():
                row = is_wrong.argmax()
                raise InputError(f"{series[row]} at {time[row]:g}: {rule}. Correct it.")
        if not (value[series == "catch"] > 0).any():
            raise InputError("there is no series named catch with a value above 0. Add it.")
        limits.require_within(int(np.ptp(time)), limits.YEARS, "years")
        values = np.where(np.isnan(value), None, value)  # type: ignore[call-overload]
        columns = (
            column[order].tolist() for column in (series, time, values, duration, multiplier)
        )
        assign(self, rows=tuple(zip(*columns, strict=True)))

    def frame(self) -> pd.DataFrame:
        """The rows, with the ``year`` in which each begins and the time of its ``end``."""
        return _frame(self.rows).copy()

    def where(self, is_kept: Any) -> Self:
        return type(self)(self.frame()[is_kept])

    def yearly(self) -> tuple[YearTable, YearTable, YearTable]:
        """Catch, indices and their relative sds by calendar year.

        A total needs the whole of its year, but for a closed season. Effort becomes an index, as
        catch over effort.
        """
        table = _frame(self.rows)
        series, value, year, end = (table[k].to_numpy() for k in ("series", "value", "year", "end"))
        years = np.arange(
            year.min(), int(max(year.max(), np.ceil(end.max() - TIME_TOLERANCE) - 1)) + 1
        )
        names = [name for name in dict.fromkeys(series) if name != "catch"]
        if not names:
            raise InputError("there is no index of abundance or effort beside the catch. Add one.")
        is_inside = end <= year + 1 + TIME_TOLERANCE

        def sums(name: str, column: Array, is_used: Any) -> Array:
            """Of a column over the rows of a series in each year; NaN in a year that has none."""
            rows = (series == name) & is_inside & is_used
            places = year[rows] - years[0]
            counts = np.bincount(places, minlength=len(years))
            return np.where(counts > 0, np.bincount(places, column[rows], len(years)), np.nan)

        def means(name: str, column: Array) -> Array:
            return sums(name, column, value > 0) / sums(name, np.ones(len(value)), value > 0)

        closed = _closed_shares(table[(series == "catch") & (value >= 0)], years)

        def totals(name: str) -> Array:
            covered = sums(name, table["duration"].to_numpy(), value >= 0) + closed
            return np.where(covered > 1 - 1e-3, sums(name, value, value >= 0), np.nan)

        catch, multipliers = totals("catch"), table["sd_multiplier"].to_numpy()
        indices, sds = np.full((2, len(years), len(names)), np.nan)
        for k, name in enumerate(names):
            if name == "effort":
                effort = totals(name)
                np.divide(catch, effort, out=indices[:, k], where=(catch > 0) & (effort > 0))
            else:
                indices[:, k] = means(name, value)
            sd = means(name, multipliers)
            largest = np.fmax.reduce(sd)
            if largest > np.fmin.reduce(sd):
                sds[:, k] = np.where(np.isnan(indices[:, k]), np.nan, sd / largest)
        return (
            YearTable(years[0], ["catch"], catch[:, None]),
            YearTable(years[0], names, indices),
            YearTable(years[0], names, sds),
        )


def _numbers(table: pd.DataFrame, column: str) -> Array:
    if column not in table:
        return np.full(len(table), np.nan)
    return table[column].to_numpy(float, na_value=np.nan)


def _closed_shares(catch: pd.DataFrame, years: Any) -> Array:
    """The share of each year that has no catch reported because the season is closed."""
    parts = 156  # whole months and weeks
    times = years[:, None] + (np.arange(parts) + 0.5) / parts
    closed = is_closed(catch, times.ravel()).reshape(times.shape)
    return np.asarray(closed.mean(axis=1) + closed.any(axis=1) / parts)


@lru_cache(maxsize=8)
def _frame(rows: tuple[tuple[Any, ...], ...]) -> pd.DataFrame:
    series, *numbers = zip(*rows, strict=True)
    columns = dict(zip(COLUMNS[1:], np.array(numbers, dtype=float), strict=True))
    years = np.floor(columns["time"] + TIME_TOLERANCE).astype(int)
    ends = columns["time"] + columns["duration"]
    return pd.DataFrame({"series": list(series), **columns, "year": years, "end": ends})
