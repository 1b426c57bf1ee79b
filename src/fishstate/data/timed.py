"""Catch, effort and indices with their own times, a row for each observation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.intervals import SLACK, is_closed
from fishstate.data.table import YearTable, assign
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
            numbers = table.reindex(columns=COLUMNS[1:]).astype(float)
            table = numbers.assign(series=table["series"].astype(str)).reset_index(drop=True)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"give a table with the columns {listing(COLUMNS)}.") from None
        is_total = table["series"].isin(TOTALS)
        table["duration"] = table["duration"].fillna(1.0).where(is_total, 0.0)
        table["sd_multiplier"] = table["sd_multiplier"].fillna(1.0)
        ordered = table.assign(order=pd.factorize(table["series"])[0]).sort_values(
            ["order", "time"]
        )
        ends = ordered["time"] + ordered["duration"].clip(lower=2 * SLACK)
        overlaps = ends.groupby(ordered["series"]).shift() > ordered["time"] + SLACK
        has_bad_duration = is_total & ~table["duration"].between(SLACK, 5)
        faults = {
            "its time must be a year, such as 1998.5": ~(table["time"].abs() < 1e5),
            "its value is infinite": np.isinf(table["value"]),
            "its duration must be above 0, and at most 5 years": has_bad_duration,
            "its sd_multiplier must be above 0": ~table["sd_multiplier"].between(1e-6, 1e6),
            "it overlaps the one before, whose duration is 1 unless it is given": overlaps,
        }
        for rule, is_wrong in faults.items():
            if is_wrong.any():
                row = table[is_wrong.sort_index()].iloc[0]
                raise InputError(f"{row['series']} at {row['time']:g}: {rule}. Correct it.")
        if not (table.query("series == 'catch'")["value"] > 0).any():
            raise InputError("there is no series named catch with a value above 0. Add it.")
        limits.require_within(int(np.ptp(table["time"])), limits.YEARS, "years")
        cells = ordered[list(COLUMNS)].astype(object).where(ordered.notna(), None)
        assign(self, rows=tuple(map(tuple, cells.to_numpy().tolist())))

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
        table = self.frame()
        years = np.arange(
            table["year"].min(),
            max(table["year"].max(), np.ceil(table["end"].max() - SLACK) - 1) + 1,
        ).astype(int)
        inside = table[table["value"].notna() & (table["end"] <= table["year"] + 1 + SLACK)]
        names = [name for name in table["series"].unique() if name != "catch"]
        if not names:
            raise InputError("there is no index of abundance or effort beside the catch. Add one.")

        def by_year(rows: pd.DataFrame, column: str, how: str) -> pd.DataFrame:
            wide = rows.groupby(["year", "series"])[column].agg(how).unstack()
            return wide.reindex(index=years, columns=["catch", *names])

        seen = inside[inside["value"] > 0]
        reported = inside[inside["value"] >= 0]
        covered = by_year(reported, "duration", "sum").add(_closed_shares(table, years), axis=0)
        totals = by_year(reported, "value", "sum").where(covered > 1 - 1e-3)
        indices = by_year(seen, "value", "mean")[names]
        if "effort" in names:
            indices["effort"] = (
                totals["catch"] / totals["effort"].where(totals["effort"] > 0)
            ).where(totals["catch"] > 0)
        sds = by_year(seen, "sd_multiplier", "mean")[names]
        sds = (sds / sds.max()).where(indices.notna() & (sds.max() > sds.min()))
        return (
            YearTable(years[0], ["catch"], totals[["catch"]]),
            YearTable(years[0], names, indices),
            YearTable(years[0], names, sds),
        )


def _closed_shares(table: pd.DataFrame, years: Any) -> "pd.Series[float]":
    """The share of each year that has no catch reported because the season is closed."""
    catch, parts = table.query("series == 'catch' and value >= 0"), 156  # whole months and weeks
    times = years[:, None] + (np.arange(parts) + 0.5) / parts
    closed = is_closed(catch, times.ravel()).reshape(times.shape)
    return pd.Series(closed.mean(axis=1) + closed.any(axis=1) / parts, years)


@lru_cache(maxsize=8)
def _frame(rows: tuple[tuple[Any, ...], ...]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows), columns=COLUMNS).astype({"value": float})
    years = np.floor(table["time"] + SLACK).astype(int)
    return table.assign(year=years, end=table["time"] + table["duration"])
