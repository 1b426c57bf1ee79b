"""The grid of times, and where each observation falls on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from fishstate.data.intervals import TIME_TOLERANCE, closed_seasons, is_closed
from fishstate.data.series import CatchSeries
from fishstate.data.timed import TOTALS, Timed
from fishstate.errors import InputError
from fishstate.inference.symbolic import Array, Index
from fishstate.models.forecasting.span import NEARLY, DataSpan
from fishstate.models.surplus_production.settings import SurplusProduction


def observations(data: CatchSeries, timing: Mapping[str, float]) -> pd.DataFrame:
    """A row for each observation, as in `Timed`, whether the data are timed or yearly.

    A yearly index's CVs become sd multipliers, relative to their mean. A value of 0 is missing.
    """
    table = (data.timed or _timed(data, timing)).frame()
    values = table["value"].to_numpy()
    if (values <= 0).any():
        table["value"] = np.where(values > 0, values, np.nan)
    return table


def _timed(data: CatchSeries, timing: Mapping[str, float]) -> Timed:
    names, count = ["catch", *data.index_names], len(data.years)
    multipliers = [np.ones(count)]
    for name in data.index_names:
        cv = data.cv.column(name)
        multipliers.append(cv / np.nanmean(cv) if np.isfinite(cv).any() else cv)
    offsets = [0.0, *(timing.get(name, 0.0) for name in data.index_names)]
    columns = {
        "series": np.repeat(names, count),
        "time": np.add.outer(offsets, data.years).ravel(),
        "value": np.hstack([data.catch.values, data.indices.values]).T.ravel(),
        "sd_multiplier": np.concatenate(multipliers),
    }
    return Timed(pd.DataFrame(columns))


def _seen(table: pd.DataFrame, column: str) -> Array:
    """A column of a table of `observations`, in the rows that have a value."""
    return table[column].to_numpy()[~np.isnan(table["value"].to_numpy())]


def catches(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a table of `observations` that have a catch."""
    is_catch = (table["series"].to_numpy() == "catch") & ~np.isnan(table["value"].to_numpy())
    return table.take(np.flatnonzero(is_catch))


def data_span(table: pd.DataFrame, *, gaps_are_closed: bool) -> DataSpan:
    """How far the catch and the estimates reach, for a table of `observations`.

    The fishing year is that of the last catch that lasts a whole year. Where all are shorter, it
    begins when the catch does if the catch covers a whole number of years, and else in January.
    """
    catch, last_seen = catches(table), float(_seen(table, "end").max())
    times, ends, durations = (catch[key].to_numpy() for key in ("time", "end", "duration"))
    start, end = float(times.min()), float(ends.max())
    whole_years = times[np.abs(durations - 1) < NEARLY]
    if gaps_are_closed and len(closed_seasons(catch)):
        return _span_with_closures(catch, last_seen)
    if len(whole_years):
        year_start = float(whole_years.max()) % 1
    elif abs(end - start - round(end - start)) < NEARLY:
        year_start = start % 1
    else:
        year_start = 0.0
    if not NEARLY < year_start < 1 - NEARLY:
        year_start = 0.0
    return DataSpan(start, end, last_seen, round(year_start, 4), is_continuous=True)


def _span_with_closures(catch: pd.DataFrame, last_seen: float) -> DataSpan:
    """The fishing year begins in January, unless an open season runs over the new year.

    The catch of a closed season is known to be nothing, so the catch data reach across it.
    """
    start, end = float(catch["time"].min()), float(catch["end"].max())
    year_start, new_year = 0.0, np.floor(end) + 1
    if not is_closed(catch, new_year + np.array([-NEARLY, NEARLY])).any():
        recent = closed_seasons(catch)[-3:]
        year_start = round(float(recent[np.argmax(recent[:, 1] - recent[:, 0]), 1]) % 1, 4)
    span = DataSpan(start, end, last_seen, year_start, is_continuous=True)

    def is_closed_from(first: float, last: float) -> bool:
        return bool(is_closed(catch, np.arange(first + NEARLY, last - NEARLY, 0.01)).all())

    if is_closed_from(earlier := span.start_of(span.year_of(start)), start):
        start = earlier
    if is_closed_from(end, later := span.start_of(span.year_from(end))):
        end = later
    return replace(span, catch_start=start, catch_end=end, estimates_end=max(last_seen, end))


@dataclass(frozen=True)
class Grid:
    """Times from `start`, so many to the year, to the last that is not beyond the year `until`.

    Attributes:
        data_start, data_end: The first time of any observation, and the last end of one.
    """

    start: float
    steps_per_year: int
    until: int
    data_start: float
    data_end: float

    @classmethod
    def of(cls, table: pd.DataFrame, settings: SurplusProduction, until: int | None = None) -> Self:
        """The grid for a table of `observations`.

        As in SPiCT it starts with the first observation. Where seasons must begin at points of the
        grid, it starts a whole number of steps before the first catch.
        """
        catch, steps = catches(table), settings.steps_per_year
        assert steps is not None
        first, end = float(_seen(table, "time").min()), float(_seen(table, "end").max())
        has_closures = settings.recurring_gaps == "closed" and len(closed_seasons(catch)) > 0
        if has_closures:
            span = data_span(table, gaps_are_closed=True)
            first, end = min(first, span.catch_start), span.estimates_end
        start = first
        if has_closures or settings.seasons not in (1, 4):
            first_catch = float(catch["time"].min())
            start = first_catch - np.ceil((first_catch - first) * steps - TIME_TOLERANCE) / steps
        start -= round(settings.spin_up_years * steps) / steps
        return cls(start, steps, until or int(np.ceil(end - TIME_TOLERANCE)) + 1, first, end)

    @cached_property
    def times(self) -> Array:
        count = int((self.until - self.start) * self.steps_per_year + TIME_TOLERANCE) + 1
        return self.start + np.arange(count) / self.steps_per_year

    def nearest(self, times: Any) -> Index:
        """The row of the grid that is nearest to each time. A tie goes to the earlier row."""
        steps = (np.asarray(times) - self.start) * self.steps_per_year
        return np.asarray(
            np.clip(np.ceil(steps - 0.5 - TIME_TOLERANCE), 0, len(self.times) - 1), int
        )

    @property
    def years(self) -> Index:
        """The calendar years that start on the grid, from the first with data."""
        return np.arange(int(np.ceil(self.data_start - TIME_TOLERANCE)), self.until + 1)

    def placed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The observations, with the ``row`` of each and the ``steps`` that it covers.

        A total covers as many steps as there are points in its interval, from the last point at
        or before its start. Its row is the last of them.
        """
        is_on_grid = table["time"].to_numpy() >= self.start - TIME_TOLERANCE
        is_on_grid &= table["end"].to_numpy() <= self.times[-1] + TIME_TOLERANCE
        table = table.copy() if is_on_grid.all() else table[is_on_grid].copy()
        series, times, ends = (table[key].to_numpy() for key in ("series", "time", "end"))
        first, last = ((x - self.start) * self.steps_per_year for x in (times, ends))
        steps = (np.ceil(last - TIME_TOLERANCE) - np.ceil(first - TIME_TOLERANCE)).astype(int)
        is_total = np.isin(series, TOTALS)
        rows = np.where(is_total, np.floor(first + TIME_TOLERANCE) + steps - 1, self.nearest(times))
        table["row"], table["steps"] = rows.astype(int), steps
        is_crowded = is_total & (steps == 0)
        is_crowded[1:] |= (series[1:] == series[:-1]) & (rows[1:] == rows[:-1])
        if is_crowded.any():
            row = table[is_crowded].iloc[0]
            raise InputError(
                f"{row['series']} at {row['time']:g} has no step of the grid to itself. Raise "
                "steps_per_year, or join it with its neighbour."
            )
        return table
