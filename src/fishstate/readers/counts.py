"""A table of tag recoveries, with a row per period and region."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.data.counts import UNGROUPED, Counts, faults, require_size
from fishstate.data.table import Array
from fishstate.errors import InputError, listing, located
from fishstate.readers.tables import Table, TableSource, header_key, read_table

_LABELS = ("group", "region", "replicate")
_KNOWN = ("period", "count", "exposure", "year", *_LABELS)
_BETWEEN_SEASONS = 1e6
"""The time put between joined seasons, so that a kernel never reaches across."""


def read_counts(source: TableSource, name: str = "") -> Counts:
    """Read ``period``, ``region`` and ``count``, and whichever are there of ``replicate``,
    ``group``, ``exposure`` and ``year``."""
    table = read_table(source, ("count", "period"))
    table.require("region")
    with located(table.place):
        count, exposure = _values(table)
        labels = list(zip(*(_labels(table, key) for key in _LABELS), strict=True))
        series = sorted(set(labels), key=lambda label: [natural_order(text) for text in label])
        column, periods, times, calendar = _periods(table)
        groups, regions = ({label[k] for label in series} for k in (0, 1))
        require_size(len(series), len(groups), len(regions), len(periods))
        place = {label: k for k, label in enumerate(series)}
        cell = np.array([place[label] for label in labels]) * len(periods) + column
        _require_distinct(table, cell)
        grid = np.full((2, len(series) * len(periods)), np.nan)
        grid[:, cell] = count, exposure
        unused = [header for header in table.headers if header_key(header) not in _KNOWN]
        notes = list(table.notes)
        if unused:
            notes.append(f"Columns not used: {listing(unused)}.")
        cautions = _look_alikes(series)
        if absent := grid.shape[1] - len(cell):
            remark = (
                f"{absent:,} combinations of series and period have no row, and are taken as not "
                "sampled. If they were sampled and held no tags, add rows with a count of 0."
            )
            if (count == 0).any():
                notes.append(remark)
            else:  # a table with no zeros at all has probably left them out
                cautions.append(remark)
        used = int(np.isfinite(count).sum())
        dropped = {"not_sampled": len(count) - used} if used < len(count) else {}
        if table.find("exposure"):
            unit = "unit of exposure"
        elif table.find("replicate"):
            unit = "replicate and period"
        else:
            unit = "period"
        return Counts(
            series,
            periods,
            grid[0].reshape(len(series), -1),
            grid[1].reshape(len(series), -1),
            times=times,
            calendar=calendar,
            unit=unit,
            records={"read": len(count), "used": used, "dropped": dropped},
            name=name,
            notes=notes,
            cautions=cautions,
        )


def natural_order(text: str) -> list[tuple[str, float]]:
    """A key that sorts ``area 2`` before ``area 10``."""
    parts = re.findall(r"([^0-9]*)([0-9]+(?:\.[0-9]+)?)?", text)
    return [*((word, float(digits or -1)) for word, digits in parts), (text, 0)]


def _refuse(table: Table, header: str, faulty: NDArray[np.bool_], rule: str) -> None:
    """Raise for the first row that is `faulty`, if there is one."""
    if faulty.any():
        row = int(np.argmax(faulty))
        raise InputError(
            f"{table.place}, line {table.rows[row][0]}, column {header!r}: found "
            f"{table.texts(header)[row]!r:.60}, but {rule}."
        )


def _values(table: Table) -> tuple[Array, Array]:
    header = table.require("count")
    count = table.numbers(header)
    exposure = table.numbers(given) if (given := table.find("exposure")) else np.ones(len(count))
    count[(count == 0) & (exposure == 0)] = np.nan
    for faulty, key, rule in faults(count, exposure):
        if (faulty := faulty & ~np.isnan(count)).any():
            _refuse(table, table.require(key), faulty, rule)
    return count, exposure


def _labels(table: Table, key: str) -> list[str]:
    if (header := table.find(key)) is None:
        return [UNGROUPED] * len(table.rows)
    texts = [" ".join(text.split()) for text in table.texts(header)]
    _refuse(table, header, np.array([not text for text in texts]), f"every row needs a {key}")
    return texts


def _look_alikes(series: list[tuple[str, ...]]) -> list[str]:
    """Cautions on names that differ only in case, spacing or a damaged letter."""
    cautions = []
    for key, names in zip(_LABELS, zip(*series, strict=True), strict=True):
        first: dict[str, str] = {}
        for name in dict.fromkeys(names):
            plain = re.sub(r"[\s_\ufffd]", "", name.casefold())
            if (other := first.setdefault(plain, name)) != name:
                cautions.append(
                    f"The {key}s {other!r} and {name!r} are kept apart. If they are one, spell "
                    "them alike."
                )
    return cautions[:5]


def _whole_numbers(table: Table, key: str) -> NDArray[np.int64]:
    header = table.require(key)
    values = table.numbers(header)
    is_whole = (values == np.round(values)) & (np.abs(values) < 1e9)
    _refuse(table, header, ~is_whole, f"every row needs its {key} as a whole number")
    return values.astype(np.int64)


def _periods(
    table: Table,
) -> tuple[NDArray[np.int64], NDArray[np.int64], Array, list[tuple[int, int]]]:
    """Each row's column, and the columns' numbers, times and places in the calendar."""
    given = _whole_numbers(table, "period")
    first, length = int(given.min()), int(np.ptp(given)) + 1
    years = _whole_numbers(table, "year") if table.find("year") else np.zeros_like(given)
    seasons, season = np.unique(years, return_inverse=True)
    require_size(1, 1, 1, len(seasons) * length)
    steps = np.arange(len(seasons) * length)
    if len(seasons) == 1:
        return given - first, first + steps, steps.astype(float), []
    calendar = [(int(year), first + k) for year in seasons for k in range(length)]
    times = steps + steps // length * _BETWEEN_SEASONS
    return season * length + given - first, steps + 1, times, calendar


def _require_distinct(table: Table, cell: NDArray[np.int64]) -> None:
    is_repeat = pd.Index(cell).duplicated()
    if is_repeat.any():
        row = int(np.argmax(is_repeat))
        earlier = np.flatnonzero(cell == cell[row])[0]
        raise InputError(
            f"{table.place}, line {table.rows[row][0]}: this period and region are repeated from "
            f"line {table.rows[earlier][0]}. Keep one row, or tell them apart with a column "
            "'replicate', 'group' or 'year'."
        )
