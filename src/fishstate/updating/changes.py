"""What differs between last year's data and this year's, as each fit saw them."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishstate.data.editing import Data, catch_years, source_years
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.frame import Frame
from fishstate.data.lengths import IndexSeries
from fishstate.data.series import CatchSeries
from fishstate.data.stock import BIOLOGY, Stock, biology_as_given, fleet_table
from fishstate.data.table import YearTable

Cells: TypeAlias = dict[tuple[int, int | None], float]
"""The values of one table, by year and any age."""
_ROUNDING = 1e-9


def data_changes(old: Data | IndexSeries, new: Data | IndexSeries) -> pd.DataFrame:
    """Each cell that was revised, filled in or removed, in the years that its table had."""
    before, after, rows = dict(_tables(old)), dict(_tables(new)), []
    for name, cells in before.items():
        if not cells or name not in after:
            continue
        last = max(year for year, _ in cells)
        for year, age in sorted(cells.keys() | after[name].keys()):
            was, now = cells.get((year, age), np.nan), after[name].get((year, age), np.nan)
            if year <= last and not np.isclose(was, now, rtol=_ROUNDING, atol=0):
                rows.append((name, year, age, was, now))
    table = pd.DataFrame(rows, columns=["table", "year", "age", "old", "new"])
    return table.astype({"year": int, "age": "Int64", "old": float, "new": float})


def series_changes(old: Data, new: Data) -> dict[str, Any]:
    """The new years of each series, and the series that came or went."""
    before, after = ({"catch": catch_years(x)} | source_years(x) for x in (old, new))
    later = {
        name: [year for year in years if year > before[name][-1]]
        for name, years in after.items()
        if before.get(name)
    }
    fleets = [
        {fleet.name for fleet in getattr(x, "catch", ())} if isinstance(x, Stock) else set()
        for x in (old, new)
    ]
    was, now = before.keys() | fleets[0], after.keys() | fleets[1]
    return {
        "new_years": {name: years for name, years in later.items() if years},
        "series_added": sorted(now - was),
        "series_removed": sorted(was - now),
    }


def _tables(data: Data | IndexSeries) -> Iterator[tuple[str, Cells]]:
    if isinstance(data, IndexSeries):
        yield from _cells("", data.table)
        if data.lengths:
            lengths, numbers = data.lengths.by_year()
            means = zip(data.lengths.years, numbers @ lengths / numbers.sum(axis=1), strict=True)
            yield "mean of all lengths", {(year, None): mean for year, mean in means}
    elif isinstance(data, Frame):
        yield from _cells("", data.yearly)
    elif isinstance(data, CatchSeries) and data.timed:
        rows = data.timed.frame().dropna(subset="value")
        rows["part"] = rows.groupby(["series", "year"]).cumcount() + 1
        for series, of_series in rows.groupby("series"):
            for part, cells in of_series.groupby("part"):
                name = f"{series}, part {part} of the year" if part != 1 else str(series)
                pairs = zip(cells["year"], cells["value"], strict=True)
                yield name, {(int(year), None): value for year, value in pairs}
    elif isinstance(data, CatchSeries):
        for name, table in (("", data.catch), ("", data.indices), ("cv", data.cv)):
            yield from _cells(name, table)
    else:
        for key in (*BIOLOGY, "january_weights"):
            if table := getattr(data, key):
                yield from _cells(key, biology_as_given(data, key, table))
        sources: list[Fleet | Survey] = [*data.catch, *data.summed_catch, *data.surveys]
        for source in sources:
            yield from _of_source(data, source)
        if data.tags:
            totals = data.tags.frame().groupby("recapture_year")["recaptured"].sum()
            yield "tags recaptured", {(int(str(y)), None): n for y, n in totals.items()}


def _of_source(stock: Stock, source: Fleet | Survey) -> Iterator[tuple[str, Cells]]:
    for item in fields(source):
        if isinstance(table := getattr(source, item.name), YearTable):
            if isinstance(source, Fleet):
                table = biology_as_given(stock, fleet_table(item.name, source), table)
            is_main_table = item.name in ("at_age", "annual")
            yield from _cells(source.name if is_main_table else f"{source.name} {item.name}", table)
    if isinstance(source, Survey):
        yield f"{source.name} timing (of every year)", {(int(stock.years[0]), None): source.timing}


def _cells(name: str, table: YearTable) -> Iterator[tuple[str, Cells]]:
    """The cells of a table by age. Each column that is not an age counts as a separate table."""
    by_age: Cells = {}
    for column in table.columns:
        pairs = zip(table.years.tolist(), table.column(column).tolist(), strict=True)
        known = [(year, value) for year, value in pairs if not np.isnan(value)]
        if isinstance(column, str):
            yield f"{name} {column}".strip(), {(year, None): value for year, value in known}
        else:
            by_age |= {(year, int(column)): value for year, value in known}
    if by_age:
        yield name, by_age
