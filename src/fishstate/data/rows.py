"""A table whose rows need not be years: hauls, fish, or years with tables by age."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate import limits
from fishstate.data.table import Array, YearTable, assign
from fishstate.errors import InputError

YEAR = "year"


@dataclass(frozen=True, eq=False)
class Variable:
    """One column, or a table of them. NaN is missing.

    Attributes:
        values: Of shape (row, entry). A single column has one entry.
        levels: For a column of text, its distinct words. A value is then a position among them.
        axis, labels: For a table, what its columns are, such as age, and the label of each.
    """

    name: str
    values: Array
    levels: tuple[str, ...] = ()
    axis: str = ""
    labels: tuple[int | float | str, ...] = ()

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=float)
        values = values.reshape(len(values), max(len(self.labels), 1))
        if np.isinf(values).any():
            raise InputError(
                f"column {self.name!r} holds an infinite value. Leave a missing value blank."
            )
        values.flags.writeable = False
        assign(self, values=values, levels=tuple(self.levels), labels=tuple(self.labels))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Variable)
            and (self.name, self.levels, self.labels) == (other.name, other.levels, other.labels)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((self.name, self.values.shape))

    def shown(self, values: Array) -> Any:
        """These `values` of the variable as the user gave them: words, integers or floats."""
        if self.levels:
            return np.array([*self.levels, None], object)[np.nan_to_num(values, nan=-1).astype(int)]
        is_whole = np.isfinite(values).all() and (values % 1 == 0).all()
        return values.astype(np.int64) if is_whole and np.abs(values).max() < 2**53 else values


@dataclass(frozen=True)
class RowTable:
    """Variables with a value in each row. One named ``year`` gives the rows their years.

    Attributes:
        numbers: Each row's place in the user's data, counted from 1.
    """

    variables: tuple[Variable, ...]
    numbers: tuple[int, ...]

    def __post_init__(self) -> None:
        assign(self, variables=tuple(self.variables), numbers=tuple(map(int, self.numbers)))
        if not self.numbers or not self.variables:
            raise InputError("the table is empty.")
        if any(len(variable.values) != len(self) for variable in self.variables):
            raise InputError("the table's columns are of different lengths.")
        limits.require_within(
            sum(variable.values.size for variable in self.variables), limits.CELLS, "cells"
        )

    @classmethod
    def of_years(cls, table: YearTable) -> "RowTable":
        columns = [Variable(str(name), table.column(name)) for name in table.columns]
        years = Variable(YEAR, table.years.astype(float))
        return cls((years, *columns), tuple(range(1, len(table.years) + 1)))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, name: str) -> Variable:
        return self.variables[self.columns.index(name)]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def row_years(self) -> NDArray[np.int64] | None:
        """Each row's year, if every row has a whole one."""
        if YEAR not in self.columns or self[YEAR].levels:
            return None
        years = self[YEAR].values[:, 0]
        is_whole = (years % 1 == 0).all() and np.ptp(years) < limits.YEARS
        return years.astype(np.int64) if is_whole else None

    @property
    def years(self) -> NDArray[np.int64]:
        """Every year from the first to the last. Empty if the rows have no years."""
        years = self.row_years
        return np.arange(0) if years is None else np.arange(years.min(), years.max() + 1)

    @property
    def is_yearly(self) -> bool:
        """Whether it has one row for each year, in order."""
        return self.row_years is not None and np.array_equal(self.row_years, self.years)

    def place(self, rows: Sequence[int] | NDArray[np.intp]) -> tuple[str, list[int]]:
        """How a message names these rows: by their years, or else by their numbers."""
        if self.is_yearly:
            return "", self.years[rows].tolist()
        return "row ", [self.numbers[row] for row in rows]

    def taking(self, rows: NDArray[np.intp]) -> "RowTable":
        """The rows at these positions."""
        variables = tuple(
            replace(variable, values=variable.values[rows]) for variable in self.variables
        )
        return RowTable(variables, tuple(self.numbers[row] for row in rows))

    def over(self, years: NDArray[np.int64]) -> "RowTable":
        """The rows of these years."""
        return self.taking(np.flatnonzero(np.isin(self[YEAR].values[:, 0], years)))

    def replacing(self, values: dict[str, Array]) -> "RowTable":
        """A copy with other values for the variables of these names."""
        variables = (
            replace(old, values=values.get(old.name, old.values)) for old in self.variables
        )
        return replace(self, variables=tuple(variables))

    def by_year(self) -> YearTable:
        """The numbers of a yearly table, with a column such as ``catch[3]`` for each age."""
        kept = [each for each in self.variables if each.name != YEAR and not each.levels]
        names = []
        for variable in kept:
            if variable.labels:
                names += [f"{variable.name}[{label}]" for label in variable.labels]
            else:
                names.append(variable.name)
        return YearTable(self.years[0], names, np.hstack([variable.values for variable in kept]))

    def frame(self) -> pd.DataFrame:
        """A DataFrame, indexed by year if it `is_yearly`. Tables get columns on two levels."""
        columns: dict[tuple[str, Any], Any] = {}
        for variable in self.variables:
            if variable.labels:
                for label, values in zip(variable.labels, variable.values.T, strict=True):
                    columns[variable.name, label] = values
            elif variable.name != YEAR or not self.is_yearly:
                columns[variable.name, ""] = variable.shown(variable.values[:, 0])
        index = pd.Index(self.years, name=YEAR) if self.is_yearly else None
        frame = pd.DataFrame(columns, index)
        axes = {variable.axis for variable in self.variables if variable.labels}
        if not axes:
            return frame.droplevel(1, axis=1)
        frame.columns.names = [None, axes.pop() if len(axes) == 1 else None]
        return frame
