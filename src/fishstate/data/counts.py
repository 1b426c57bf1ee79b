"""Counts of tag recoveries by period, for series named by group, region and replicate."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fishstate import limits
from fishstate.data.table import Array, assign
from fishstate.errors import InputError
from fishstate.settings import EMPTY, FrozenMap

LARGEST_COUNT = 1e9
EXPOSURE_RANGE = (1e-12, 1e12)
UNGROUPED = "all"
"""The name of the one group or replicate of counts that name none."""


def require_size(series: int, groups: int, regions: int, periods: int) -> None:
    """Refuse a table that is too large, before it is built."""
    limits.require_within(periods, limits.PERIODS, "periods from the first to the last")
    limits.require_within(
        groups * regions * periods, limits.ESTIMATES, "groups × regions × periods"
    )
    limits.require_within(series * periods, limits.CELLS, "series × periods")


@dataclass(frozen=True, init=False, eq=False)
class Counts:
    """Recoveries and the exposure that produced them.

    Args:
        series: The group, region and replicate of each row of `count`.
        periods: The number of each column, rising.
        count: (series, periods) whole numbers. NaN is "not sampled"; 0 is "none found".
        exposure: As `count`: what the intensity is multiplied by to give the expected count.
        times: Where each period lies in time, in ordinary periods. Default: `periods`.
        calendar: For joined seasons, each period's year and its number within that year.
        dates: Each period's first day, where it is known.
        unit: What an intensity is per, in words.
        records: How many records were ``read`` and ``used``, and those ``dropped`` by reason.
        notes: What was changed or left out in reading.
        cautions: Findings in reading that bear on the result.
    """

    series: tuple[tuple[str, str, str], ...]
    periods: NDArray[np.int64]
    count: Array
    exposure: Array
    times: Array
    calendar: tuple[tuple[int, int], ...]
    dates: tuple[str, ...]
    unit: str
    records: Mapping[str, Any]
    name: str
    notes: tuple[str, ...]
    cautions: tuple[str, ...]

    def __init__(
        self,
        series: Sequence[Sequence[str]],
        periods: ArrayLike,
        count: ArrayLike,
        exposure: ArrayLike,
        *,
        times: ArrayLike | None = None,
        calendar: Sequence[Sequence[int]] = (),
        dates: Sequence[str] = (),
        unit: str = "period",
        records: Mapping[str, Any] = EMPTY,
        name: str = "",
        notes: Sequence[str] = (),
        cautions: Sequence[str] = (),
    ) -> None:
        labels = tuple(
            (str(group), str(region), str(replicate)) for group, region, replicate in series
        )
        period_numbers = np.array(periods, dtype=np.int64)
        period_times = np.array(period_numbers if times is None else times, dtype=float)
        counts, exposures = np.array(count, dtype=float), np.array(exposure, dtype=float)
        assign(
            self,
            series=labels,
            periods=period_numbers,
            count=counts,
            exposure=exposures,
            times=period_times,
        )
        assign(self, calendar=tuple((int(year), int(part)) for year, part in calendar))
        assign(self, dates=tuple(map(str, dates)))
        assign(self, unit=str(unit), records=FrozenMap(deepcopy(dict(records))), name=str(name))
        assign(self, notes=tuple(notes), cautions=tuple(cautions))
        self._check()
        exposures[np.isnan(counts)] = 0
        for array in (period_numbers, period_times, counts, exposures):
            array.flags.writeable = False

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(group for group, _, _ in self.series))

    @property
    def regions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(region for _, region, _ in self.series))

    def _check(self) -> None:
        length = len(self.periods)
        if (
            {self.count.shape, self.exposure.shape} != {(len(self.series), length)}
            or self.times.shape != (length,)
            or len(self.calendar) not in (0, length)
            or len(set(self.series)) < len(self.series)
        ):
            raise InputError("the counts do not match their series and periods.")
        require_size(len(self.series), len(self.groups), len(self.regions), length)
        if not ((np.diff(self.periods) > 0).all() and (np.diff(self.times) > 0).all()):
            raise InputError("the periods must be in rising order.")
        sampled = ~np.isnan(self.count)
        if not sampled.any():
            raise InputError("nothing was sampled. Enter 0 where a sample held no tags.")
        for faulty, _, rule in faults(self.count[sampled], self.exposure[sampled]):
            if faulty.any():
                raise InputError(f"{rule}.")


def faults(count: Array, exposure: Array) -> list[tuple[NDArray[np.bool_], str, str]]:
    """The rules that sampled cells must keep.

    For each rule: which cells break it, the column at fault, and the rule in words.
    """
    low, high = EXPOSURE_RANGE
    whole_rule = (
        "a count must be a whole number. Give the tags actually recovered, not expanded "
        "estimates, and put the sampling fraction in a column 'exposure'"
    )
    exposure_rule = (
        f"a count needs an exposure from {low:g} to {high:g}. Give one, or leave the count blank "
        "if the period was not sampled"
    )
    return [
        (count < 0, "count", "a count cannot be negative. Leave it blank if it was not sampled"),
        (count != np.round(count), "count", whole_rule),
        (count > LARGEST_COUNT, "count", f"a count can be at most {LARGEST_COUNT:,.0f}"),
        (~((exposure >= low) & (exposure <= high)), "exposure", exposure_rule),
    ]
