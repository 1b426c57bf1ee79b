"""The immutable table, labelled by year, from which the data objects are built."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fishstate import limits
from fishstate.errors import InputError, listing

Array: TypeAlias = NDArray[np.float64]
Label: TypeAlias = int | str


@dataclass(frozen=True, init=False, eq=False)
class YearTable:
    """Numbers for consecutive years, with a column per age or named series. NaN is missing."""

    first_year: int
    columns: tuple[Label, ...]
    values: Array

    def __init__(self, first_year: int, columns: Sequence[Label], values: ArrayLike) -> None:
        array = np.array(values, dtype=float, order="C")
        if array.ndim != 2 or array.shape[1] != len(columns) or not array.size:
            raise InputError("the table is empty, or its rows do not match its columns.")
        limits.require_within(len(array), limits.YEARS, "years")
        if np.isinf(array).any():
            raise InputError("the table holds an infinite value. Leave a missing value blank.")
        labels = tuple(label if isinstance(label, str) else int(label) for label in columns)
        if repeated := sorted({str(x) for x in labels if labels.count(x) > 1}):
            raise InputError(f"column {listing(repeated)} appears more than once. Keep one.")
        array.flags.writeable = False
        assign(self, first_year=int(first_year), columns=labels, values=array)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, YearTable)
            and (self.first_year, self.columns) == (other.first_year, other.columns)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((self.first_year, self.columns, self.values.shape))

    @classmethod
    def from_rows(cls, years: ArrayLike, columns: Sequence[Label], rows: ArrayLike) -> "YearTable":
        """A table from rows in any order. Years that have no row are missing."""
        labels = np.asarray(years, dtype=float)
        if not labels.size:
            raise InputError("the table has no rows.")
        if not ((labels == np.round(labels)) & (np.abs(labels) < 1e6)).all():
            raise InputError("every year must be a whole number, such as 1998.")
        unique, counts = np.unique(labels.astype(int), return_counts=True)
        if (counts > 1).any():
            raise InputError(f"year {listing(unique[counts > 1])} is repeated. Keep one row each.")
        count = int(unique[-1] - unique[0]) + 1
        limits.require_within(count, limits.YEARS, f"years ({unique[0]} to {unique[-1]})")
        values = np.full((count, len(columns)), np.nan)
        values[labels.astype(int) - unique[0]] = rows
        return cls(unique[0], columns, values)

    @property
    def years(self) -> NDArray[np.int64]:
        return np.arange(self.first_year, self.first_year + len(self.values))

    @property
    def ages(self) -> NDArray[np.int64]:
        """The columns of a year-by-age table."""
        return np.array(self.columns, dtype=np.int64)

    @property
    def observed_years(self) -> NDArray[np.int64]:
        """Years with at least one value."""
        return self.years[np.isfinite(self.values).any(axis=1)]

    def column(self, label: Label) -> Array:
        return self.values[:, self.columns.index(label)]

    def on(self, years: ArrayLike, columns: Sequence[Label] | NDArray[Any] | None = None) -> Array:
        """A new array for these `years` and `columns`, with NaN where the table has none."""
        wanted = self.columns if columns is None else list(columns)
        rows = np.asarray(years) - self.first_year
        rows = np.where((rows >= 0) & (rows < len(self.values)), rows, -1)
        places = [self.columns.index(x) if x in self.columns else -1 for x in wanted]
        padded = np.full((len(self.values) + 1, len(self.columns) + 1), np.nan)
        padded[:-1, :-1] = self.values
        return padded[rows][:, places]

    def over(self, years: NDArray[np.int64]) -> "YearTable":
        """The table cut or padded to these consecutive years."""
        return YearTable(years[0], self.columns, self.on(years))

    def holding(self, values: ArrayLike) -> "YearTable":
        """A table with the same labels and other values."""
        return YearTable(self.first_year, self.columns, values)

    def frame(self) -> pd.DataFrame:
        """A copy as a DataFrame indexed by year."""
        index = pd.Index(self.years, name="year")
        return pd.DataFrame(self.values.copy(), index=index, columns=list(self.columns))

    def require(self, holds: NDArray[np.bool_], rule: str) -> None:
        """Raise for the first value that is present and for which `holds` is false."""
        faults = np.argwhere(~holds & ~np.isnan(self.values))
        if not len(faults):
            return
        row, column = faults[0]
        label, value = self.columns[column], self.values[row, column]
        place = f"column {label!r}" if isinstance(label, str) else f"age {label}"
        raise InputError(f"year {self.first_year + row}, {place}: found {value:.12g}, but {rule}.")


def nearest(known: ArrayLike) -> NDArray[np.intp]:
    """For each position, the nearest that is `known`; of two, the earlier."""
    places = np.flatnonzero(known)
    return places[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(np.size(known)))]


def assign(instance: object, **values: object) -> None:
    """Set the fields of a frozen dataclass from its own constructor."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def median_present(values: Array, axis: int = 0) -> Any:
    """The median of the values that are present. With none it is NaN, and no warning."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    middle = np.maximum(np.concatenate([count - 1, count], axis) // 2, 0)
    return np.take_along_axis(ordered, middle, axis).mean(axis)
