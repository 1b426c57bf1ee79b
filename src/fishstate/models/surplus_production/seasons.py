"""How fishing is spread over the year, and the steps that the catch's intervals need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishstate.data.intervals import (
    TIME_TOLERANCE,
    closed_seasons,
    day_in_words,
    gaps_between,
    is_closed,
)
from fishstate.data.timed import TOTALS
from fishstate.inference.symbolic import Array, Index
from fishstate.models.surplus_production.grid import Grid, catches
from fishstate.models.surplus_production.settings import SurplusProduction

_STEPS = (16, 24, 20, 18, 36, 48, 52, 60)
"""The numbers of steps in a year to try, in order of preference."""
_STEPS_FOR_SAMPLING = (4, 6, 12)
_MOST_SEASONS = 12
_RECURRING = 3
"""The years in which an interval must come, to count as a season."""
_CLOSED = 1e-9
"""What multiplies F in a closed season, since 0 has no logarithm."""


class SeasonalPattern(NamedTuple):
    """At step i of the grid, log F is the random walk plus `weights`[i] · φ + `log_opening`[i].

    Attributes:
        weights: By step and seasonal parameter φ.
        log_opening: Far below zero in a closed season. Its exponential has a mean of 1 over the
            `usual_year`.
        usual_year: The rows of the grid in a calendar year after the data.
        is_smooth: Whether the pattern is SPiCT's curve through four seasons, and not a level for
            each season.
    """

    weights: Array
    log_opening: Array
    usual_year: Index
    is_smooth: bool


def pattern_on(grid: Grid, table: pd.DataFrame, settings: SurplusProduction) -> SeasonalPattern:
    """The seasonal pattern on this grid, for a table of `observations`."""
    catch, middles = catches(table), grid.times + 0.5 / grid.steps_per_year
    usual_year = grid.nearest(grid.until - 1) + np.arange(grid.steps_per_year)
    usual_year = np.minimum(usual_year, len(middles) - 1)
    is_open = np.ones(len(middles), dtype=bool)
    if settings.recurring_gaps == "closed" and len(closed_seasons(catch)):
        is_open = ~is_closed(catch, middles)
        short = catch[catch["duration"] < 1 - TIME_TOLERANCE]
        for row, steps in grid.placed(short)[["row", "steps"]].to_numpy():
            is_open[row + 1 - steps : row + 1] = True
    share_open = max(is_open[usual_year].mean(), 1 / grid.steps_per_year)
    log_opening = np.log(np.where(is_open, 1 / share_open, _CLOSED))
    count = settings.seasons or 1
    is_smooth = count == 4 and bool(is_open.all())
    if is_smooth:
        weights = _splines(grid)
    else:
        starts = season_starts(catch) if count > 1 else np.zeros(1)
        if len(starts) != count:
            starts = np.arange(count) / count
        season = (np.searchsorted(starts, middles % 1) - 1) % count
        # The first season that is ever open has φ = 0, and the others are relative to it.
        weights = np.asarray(season[:, None] == np.unique(season[is_open])[1:], dtype=float)
    return SeasonalPattern(weights, log_opening, usual_year, is_smooth)


def _splines(grid: Grid) -> Array:
    """By time, the weights of the last three of four quadratic B-splines around the year."""
    within = np.floor((grid.times + TIME_TOLERANCE) % 1 * grid.steps_per_year) / grid.steps_per_year
    z = (4 * within[:, None] - np.arange(1, 4) + 2) % 4
    return np.select([z < 1, z < 2, z < 3], [z**2 / 2, 0.75 - (z - 1.5) ** 2, (3 - z) ** 2 / 2])


def season_starts(catch: pd.DataFrame) -> Array:
    """The fractions of the year at which seasons begin.

    A season is a catch interval of under a year that has another such interval in the year before
    or after it, and that begins at the same time of year again and again.
    """
    short = catch[catch["duration"] < 1 - TIME_TOLERANCE]
    shared = short["time"].diff().lt(0.9) | short["time"].diff(-1).gt(-0.9)
    counts = (short["time"][shared].round(4) % 1).round(4).value_counts()
    return np.sort(counts.index[counts >= max(_RECURRING, counts.max() / 4)].to_numpy(float))


def chosen_seasons(catch: pd.DataFrame) -> int:
    """The default number of seasons: one for each catch interval of a usual year."""
    return int(np.clip(len(season_starts(catch)), 1, _MOST_SEASONS))


def chosen_steps(table: pd.DataFrame, *, is_sampled: bool) -> int:
    """The default steps in a year: the first number that makes every interval whole steps.

    Sampling is slow, and so has fewer, as long as each observation has a step to itself.
    """
    seen = table.dropna(subset="value")
    if is_sampled:
        for steps in _STEPS_FOR_SAMPLING:
            rows = seen.assign(row=(steps * seen["time"]).round())
            if not misfit_of_steps(seen, steps) and not rows.duplicated(["series", "row"]).any():
                return steps
    return next((steps for steps in _STEPS if not misfit_of_steps(seen, steps)), 48)


def misfit_of_steps(table: pd.DataFrame, steps_per_year: int) -> float:
    """The largest share by which whole steps miss the duration of a catch or an effort."""
    totals = table[table["series"].isin(TOTALS)].dropna(subset="value")
    steps = totals["duration"].to_numpy() * steps_per_year
    misfit = float(np.max(np.abs(steps - np.round(steps)) / steps))
    return misfit if misfit > 1e-4 else 0.0


def recent_unknown_gaps(table: pd.DataFrame, settings: SurplusProduction) -> list[str]:
    """In words, the parts of the last three years that have no catch and are no closed season."""
    if settings.recurring_gaps == "missing":
        return []
    catch = catches(table)
    closed, since = closed_seasons(catch)[:, 0], catch["end"].max() - 3
    return [
        f"{start:.2f} to {end:.2f}"
        for start, end in gaps_between(catch)
        if start > since and end - start < 1 - TIME_TOLERANCE and start not in closed
    ]


def in_words(table: pd.DataFrame, settings: SurplusProduction) -> Iterator[str]:
    """Notes on how the fit treats catches that last under a year, and recurring gaps."""
    catch = catches(table)
    if (catch["duration"] < 1 - TIME_TOLERANCE).any():
        seasons = "no seasonal pattern" if settings.seasons == 1 else f"{settings.seasons} seasons"
        yield (
            f"Some catches last under a year. The fit has {settings.steps_per_year} steps a year, "
            f"and F has {seasons}. The settings steps_per_year and seasons change that."
        )
    if settings.recurring_gaps == "closed" and len(closures := closed_seasons(catch)):
        start, end = map(day_in_words, closures[-1])
        yield (
            f"A gap in the catch recurs each year, last from {start} to {end}. It is "
            "taken as a closed season, with no fishing, in any years with one catch and in the "
            "forecast too. If that catch is just unknown, set recurring_gaps = missing."
        )
