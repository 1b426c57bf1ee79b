"""Numbers at length by year; and those with a series of catch and an index, for ICES' rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.table import Array, YearTable, assign
from fishstate.errors import InputError
from fishstate.settings import EMPTY


@dataclass(frozen=True)
class Lengths:
    """A row for each year and length that has any fish, in order.

    Attributes:
        rows: The year, the length as it was recorded, and the number.
        unit: Of length, if the table names one.
        are_single_fish: Whether the numbers count fish that were measured, and are not raised.
        are_lower_bounds: Whether the table names its classes, as ``20-24``, so that each length is
            known to be the lower end of one.
    """

    rows: tuple[tuple[int, float, float], ...]
    name: str = ""
    unit: str = ""
    are_single_fish: bool = False
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    are_lower_bounds: bool = False

    def __post_init__(self) -> None:
        rows = tuple((int(year), float(length), float(n)) for year, length, n in self.rows)
        if not rows:
            raise InputError("there are no fish in the table of lengths.")
        limits.require_within(len(rows), limits.LENGTH_ROWS, "pairs of a year and a length")
        limits.require_within(rows[-1][0] - rows[0][0] + 1, limits.YEARS, "years")
        assign(self, rows=rows, notes=tuple(self.notes), warnings=tuple(self.warnings))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.rows), columns=["year", "length", "number"])

    def holding(self, table: pd.DataFrame) -> Self:
        return replace(self, rows=tuple(table.itertuples(index=False, name=None)))

    @property
    def years(self) -> list[int]:
        return sorted({year for year, _, _ in self.rows})

    def by_year(self, width: float | None = None) -> tuple[Array, Array]:
        """The lengths in order, and the numbers (year, length).

        With a `width`, each length L becomes the lower edge of its class, w floor(L / w).
        """
        table = self.frame()
        if width:
            table["length"] = width * np.floor(table["length"] / width + 1e-9)
        wide = table.pivot_table("number", "year", "length", "sum", fill_value=0.0)
        return wide.columns.to_numpy(float), wide.to_numpy(float)


@dataclass(frozen=True)
class IndexSeries:
    """What a rule for a stock with few data rests on.

    Attributes:
        table: By year: ``index``, ``catch``, ``landings``, ``discards``, ``advice``,
            ``advice_landings`` and ``advice_discards``. NaN is missing.
        index_name: The index's own name.
    """

    table: YearTable
    index_name: str
    lengths: Lengths | None = None
    name: str = ""
    units: Mapping[str, str] = EMPTY
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        assign(self, notes=tuple(self.notes), warnings=tuple(self.warnings))
