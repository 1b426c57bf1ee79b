"""The data of a model that a user wrote."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fishstate.data.rows import YEAR, RowTable
from fishstate.data.table import Array, YearTable
from fishstate.settings import EMPTY


@dataclass(frozen=True)
class Frame:
    """A table of numbers with a row for each year, or else one of any rows.

    Attributes:
        index_names: The columns that the model observes.
        equations: The user's model. It travels with its data, but is never saved.
    """

    table: YearTable | RowTable
    index_names: tuple[str, ...]
    name: str = ""
    units: Mapping[str, str] = EMPTY
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    excluded: tuple[str, ...] = field(default=(), compare=False)
    equations: Any = field(default=None, compare=False, repr=False, metadata={"saved": False})

    def __post_init__(self) -> None:
        for key in ("index_names", "notes", "warnings", "excluded"):
            object.__setattr__(self, key, tuple(getattr(self, key)))

    @property
    def years(self) -> NDArray[np.int64]:
        """The years of the table. Empty if its rows have no years."""
        return self.table.years

    @property
    def rows(self) -> RowTable:
        return self.table if isinstance(self.table, RowTable) else RowTable.of_years(self.table)

    @property
    def yearly(self) -> YearTable:
        """The numbers by year, for data that have one row for each."""
        return self.table.by_year() if isinstance(self.table, RowTable) else self.table

    def years_with(self, names: Collection[str]) -> list[int]:
        """The years in which any of these columns has a value."""
        rows = self.rows
        if (years := rows.row_years) is None:
            return []
        values = np.hstack([rows[name].values for name in names])
        return sorted(set(years[np.isfinite(values).any(axis=1)].tolist()))

    def replacing(self, values: dict[str, Array]) -> Self:
        """A copy with other values, of shape (row, entry), for the columns of these names."""
        rows = self.rows.replacing(values)
        return replace(self, table=rows if isinstance(self.table, RowTable) else rows.by_year())

    def withheld(self, after: Mapping[str, float]) -> Self:
        """A copy with each named column blank after its year. A year of −∞ blanks every row."""
        rows = self.rows
        years = rows[YEAR].values if len(self.years) else np.zeros((len(rows), 1))
        blanked = {
            name: np.where(years > last_year, np.nan, rows[name].values)
            for name, last_year in after.items()
            if name in rows.columns
        }
        return self.replacing(blanked)
