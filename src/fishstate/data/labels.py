"""Year and age labels, from headers and from the DataFrames that users pass in."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.table import Label, YearTable
from fishstate.errors import InputError, located
from fishstate.settings import coerce

YEAR_HEADERS = ("year", "yr", "years")

Tabular: TypeAlias = "YearTable | pd.DataFrame | pd.Series[Any]"

_AGE = re.compile(r"(?:ages?|a|x)?[\s._-]*(\d{1,6})(?:\.0)?\s*(?:\+|\.|_?plus|p)?", re.IGNORECASE)


def parse_age(header: object) -> int | None:
    """The age in a header such as ``3``, ``Age 3``, ``X3`` or ``10+``."""
    text = str(header).strip()
    match = None if text.startswith(("-", ".")) else _AGE.fullmatch(text)
    return int(match[1]) if match else None


def parse_ages(headers: Iterable[object]) -> list[int]:
    """The age that each header names."""
    ages = []
    for header in headers:
        if (age := parse_age(header)) is None:
            raise InputError(
                f"column {header!r} is not an age. Head the columns with ages, "
                "such as 3, Age 3 or 10+, and remove any others."
            )
        ages.append(age)
    return ages


def ends_in_plus_group(headers: Iterable[object]) -> bool:
    """Whether a header marks its age as including all older ones, as ``10+`` does."""
    return any(str(header).strip().lower().endswith(("+", "plus")) for header in headers)


def checked_units(units: Mapping[str, str]) -> Mapping[str, str]:
    with located("units"):
        checked: Mapping[str, str] = coerce(units, Mapping[str, str])
    return checked


def year_table(table: Tabular) -> YearTable:
    """`table`, whose years are its index or a column, with its columns named as text."""
    if isinstance(table, YearTable):
        return table
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"found {type(table).__name__}, but a table indexed by year is needed.")
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    keys = [name for name in frame.columns if str(name).strip().lower() in YEAR_HEADERS]
    if keys:
        frame = frame.set_index(keys[0])
    elif isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0:
        raise InputError("the table has no years. Give it a column 'year', or years as its index.")
    try:
        years = frame.index.to_numpy(dtype=float)
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the table must hold only numbers, indexed by year ({error}).") from None
    return YearTable.from_rows(years, [str(name) for name in frame.columns], values)


def age_table(table: Tabular) -> YearTable:
    """`table` with consecutive ages as its columns."""
    given = year_table(table)
    first = given.columns[0]
    if isinstance(first, int) and given.columns == tuple(range(first, first + len(given.columns))):
        limits.require_within(len(given.columns), limits.AGES, "ages")
        return given
    labelled = YearTable(given.first_year, parse_ages(given.columns), given.values)
    if labelled.ages.min() > 1000:
        raise InputError("the columns look like years. Give a row per year and a column per age.")
    ages: list[Label] = list(range(labelled.ages.min(), labelled.ages.max() + 1))
    limits.require_within(len(ages), limits.AGES, "ages")
    return YearTable(given.first_year, ages, labelled.on(given.years, ages))
