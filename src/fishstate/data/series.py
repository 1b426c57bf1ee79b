"""Annual catch with one or more indices of abundance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fishstate import limits
from fishstate.data.labels import Tabular, checked_units, year_table
from fishstate.data.remarks import Remarks
from fishstate.data.table import YearTable, assign
from fishstate.data.timed import Timed
from fishstate.errors import InputError, located, spans, unknown
from fishstate.settings import EMPTY


@dataclass(frozen=True, init=False)
class CatchSeries:
    """Catch in weight for every year, and indices of biomass that may have gaps.

    Args:
        catch: One column, indexed by year. Only surplus-production allows gaps before the last.
        indices: A column per index, indexed by year.
        cv: Coefficients of variation, with a column for each index that has them.
        name: The stock's name, for reports.
        units: The unit of ``"biomass"`` and of each index, where known.
        notes: What was changed or left out in reading.
        warnings: The same, where it could move the estimate of the stock. Every fit repeats them.
        excluded: Names of indices that settings have dropped.
        timed: Filled in by the reader of a long table: each observation with its own time.
    """

    catch: YearTable
    indices: YearTable
    cv: YearTable
    name: str
    units: Mapping[str, str]
    notes: tuple[str, ...] = field(compare=False)
    warnings: tuple[str, ...] = field(compare=False)
    excluded: tuple[str, ...] = field(compare=False)
    timed: Timed | None = None

    def __init__(
        self,
        catch: Tabular,
        indices: Tabular,
        *,
        cv: "Tabular | None" = None,
        name: str = "",
        units: Mapping[str, str] = EMPTY,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        excluded: Sequence[str] = (),
        timed: Timed | None = None,
    ) -> None:
        landed, observed = year_table(catch), year_table(indices)
        if len(landed.columns) != 1:
            raise InputError("catch must be one column, indexed by year.")
        limits.require_within(len(observed.columns), limits.SERIES, "indices")
        years = np.arange(
            min(landed.first_year, observed.first_year),
            max(landed.years[-1], observed.years[-1]) + 1,
        )
        landed = YearTable(years[0], ["catch"], landed.on(years))
        landed.require(landed.values >= 0, "a catch cannot be negative. Correct it")
        observed = observed.over(years)
        observed.require(observed.values >= 0, "an index cannot be negative. Leave it blank")
        remarks = Remarks(notes, warnings)
        for column in observed.columns:
            if (zeros := years[observed.column(column) == 0]).size:
                text = f"Index {column} is zero in {spans(zeros)}: taken as missing."
                remarks.add(f"{text} If it was just very low, enter that.", zeros, warn=True)
        observed = observed.holding(np.where(observed.values > 0, observed.values, np.nan))
        with located("CV"):
            spread = _aligned_cv(cv, observed)
        assign(self, catch=landed, indices=observed, cv=spread, name=str(name), timed=timed)
        assign(self, units=checked_units(units), **remarks.fields(), excluded=tuple(excluded))

    @property
    def years(self) -> NDArray[np.int64]:
        """Every year, in order."""
        return self.catch.years

    @property
    def index_names(self) -> tuple[str, ...]:
        """The name of each index."""
        return tuple(str(column) for column in self.indices.columns)


C = TypeVar("C", bound=CatchSeries)


def with_timed(data: C, rows: Any) -> C:
    """The data with other timed observations. An index that is left with none stays, blank."""
    timed = Timed(rows)
    if lost := [name for name in data.index_names if name not in {row[0] for row in timed.rows}]:
        blanks = [(name, timed.rows[0][1], None, None, None) for name in lost]
        timed = Timed([*timed.rows, *blanks])
    catch, *tables = timed.yearly()
    indices, cv = (
        YearTable(t.first_year, data.index_names, t.on(t.years, data.index_names)) for t in tables
    )
    return replace(data, catch=catch, indices=indices, cv=cv, timed=timed)


def _aligned_cv(cv: "Tabular | None", indices: YearTable) -> YearTable:
    if cv is None:
        return indices.holding(np.full(indices.values.shape, np.nan))
    given = year_table(cv)
    if unexpected := set(given.columns) - set(indices.columns):
        raise unknown("index", next(iter(unexpected)), map(str, indices.columns))
    seen = np.isfinite(indices.values)
    table = indices.holding(np.where(seen, given.on(indices.years, indices.columns), np.nan))
    table.require(table.values > 0, "a CV must be above zero")
    table.require(table.values < 5, "a CV is a fraction. Write 20% as 0.2, or head it NAME_cv (%)")
    return table
