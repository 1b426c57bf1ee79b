"""Releases of tagged fish, and the recaptures from each in the catch that was scanned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.table import Array, assign
from fishstate.errors import InputError, listing, located

TAGS = "tags"
"""The name by which settings and diagnostics refer to a stock's tags."""
COLUMNS = (
    "release_year",
    "year_class",
    "recapture_year",
    "released",
    "scanned",
    "recaptured",
    "type",
)


@dataclass(frozen=True, init=False)
class Tags:
    """A row for each year class of a release, and each year in which its tags were looked for."""

    rows: tuple[tuple[float, ...], ...]

    def __init__(self, rows: Any) -> None:
        with located(TAGS):
            values = _numbers(rows)
            limits.require_within(len(values), limits.TAG_ROWS, "rows")
            release, born, recapture, released, scanned, recaptured, kind = values.T
            labels = np.array([release, born, recapture, kind])
            is_in_order = (born <= release) & (release <= recapture)
            rules = {
                "every cell needs a number": np.isfinite(values).all(axis=1),
                "years and the type must be whole numbers": (labels % 1 == 0).all(axis=0),
                "the year class, release and recapture must be in that order": is_in_order,
                "the numbers released and scanned must be above 0": (released > 0) & (scanned > 0),
                "the number recaptured cannot be negative": recaptured >= 0,
            }
            for rule, holds in rules.items():
                if not holds.all():
                    raise InputError(f"row {holds.argmin() + 1}: {rule}. Correct it, or remove it.")
        assign(self, rows=tuple(map(tuple, values.tolist())))

    def column(self, name: str) -> Array:
        return np.array(self.rows)[:, COLUMNS.index(name)]

    def frame(self) -> pd.DataFrame:
        """A copy as a DataFrame."""
        whole = dict.fromkeys((*COLUMNS[:3], "type"), int)
        return pd.DataFrame(list(self.rows), columns=list(COLUMNS)).astype(whole)

    def where(self, is_kept: Any) -> "Tags | None":
        """Only these rows, or None if that leaves none."""
        return Tags(np.array(self.rows)[is_kept]) if np.any(is_kept) else None


def _numbers(rows: Any) -> Array:
    if isinstance(rows, pd.DataFrame):
        rows = rows if "type" in rows else rows.assign(type=1)
        if missing := [name for name in COLUMNS if name not in rows]:
            raise InputError(f"there is no column {listing(missing)}. Add it.")
        rows = rows[list(COLUMNS)]
    try:
        values = np.array(rows, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.shape[1:] != (len(COLUMNS),) or not values.size:
        raise InputError(f"give a table of numbers with the columns {listing(COLUMNS)}.")
    return values
