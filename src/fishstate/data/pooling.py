"""Sums over old ages, in which a missing value must not pass for a zero."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from fishstate.data.remarks import NEGLIGIBLE, Remarks
from fishstate.data.table import Array, YearTable
from fishstate.errors import spans

_SHORTEST_SPELL = 3
"""A plus group is moved for a run of years. Shorter runs of blank old ages are just gaps."""


def sum_present(values: Array, axis: int) -> Array:
    """The sum of the values that are present; missing only where all are."""
    return np.where(np.isnan(values).all(axis=axis), np.nan, np.nansum(values, axis=axis))


def missing_share(parts: Array) -> Array:
    """For each row, the share of its sum that its missing parts make up in the other rows."""
    sums = np.nansum(parts, axis=1, keepdims=True)
    shares, counted = parts / np.where(sums > 0, sums, np.nan), np.isfinite(parts) & (sums > 0)
    usual = np.nansum(shares, axis=0) / np.maximum(counted.sum(axis=0), 1)
    return np.asarray(np.isnan(parts) @ usual)


def stops_short(table: YearTable, plus_age: int) -> bool:
    """Whether the fish older than the table's last age would add much to the plus group.

    With d the ratio of the last age's sum N to that of the age before, they number N d / (1 − d).
    """
    sums = np.nansum(table.values, axis=0)
    decline = min(sums[-1] / sums[-2], 0.9) if len(sums) > 1 and sums[-2] > 0 else 0.5
    return bool(
        sums[-1] * decline / (1 - decline) > NEGLIGIBLE * sums[table.ages >= plus_age].sum()
    )


def vanishing_years(table: YearTable) -> NDArray[np.int64]:
    """Runs of years whose old ages are all 0, although those fish were common a year before."""
    values = np.nan_to_num(table.values)
    sums = values.sum(axis=1, keepdims=True)
    is_beyond = (values[:, ::-1].cumsum(axis=1)[:, ::-1] == 0) & (table.values == 0) & (sums > 0)
    before = (values / np.where(sums > 0, sums, 1))[:-1, :-1]
    is_lost = np.append(False, (before * is_beyond[1:, 1:]).sum(axis=1) > NEGLIGIBLE)
    runs = [list(rows) for lost, rows in groupby(range(len(values)), lambda r: is_lost[r]) if lost]
    rows = [row for run in runs if len(run) >= _SHORTEST_SPELL for row in run]
    # An age that is never caught is beyond the gear, not lost.
    return table.years[[row for row in rows if (is_beyond[row] & values.any(axis=0)).any()]]


def earlier_plus_groups(table: YearTable, *, is_catch: bool) -> dict[int, NDArray[np.int64]]:
    """By age, the years in which that age holds the older fish too, whose cells are blank.

    Files do not mark this, so the numbers must show it: against its year class a year before, the
    last age given is as large as a whole plus group is in the nearest complete years. With nothing
    to compare, a catch is taken to be complete, and a survey to have missed the old fish.
    """
    rows = np.flatnonzero(np.isfinite(table.values).any(axis=1))
    if not rows.size:
        return {}
    oldest = [int(np.flatnonzero(np.isfinite(row))[-1]) for row in table.values[rows]]
    values = table.values[:, : max(oldest) + 1]
    years_by_age: dict[int, list[int]] = {}
    for last, pairs in groupby(zip(oldest, rows, strict=True), key=lambda pair: pair[0]):
        spell = np.array([row for _, row in pairs])
        if not 0 < last < max(oldest) or len(spell) < _SHORTEST_SPELL:
            continue
        tables = (
            np.column_stack([yardstick, values[:, last:]])
            for yardstick in _year_classes(values, last)
        )
        evidence = np.fmin.reduce([_likeness_to_a_sum(table, spell) for table in tables])
        if evidence > 0.55 or (is_catch and np.isnan(evidence)):
            years_by_age.setdefault(int(table.ages[last]), []).extend(table.years[spell])
    return {age: np.array(years) for age, years in years_by_age.items()}


def _year_classes(values: Array, age: int) -> tuple[Array, Array]:
    """Two yardsticks for each year class at `age`: its size a year before, and that size reduced as
    the next younger class was. Changes in fishing distort the first, and noise the second.
    """
    before = np.vstack([np.nan * values[0], np.where(values[:-1] > 0, values[:-1], np.nan)])
    decline = values[:, age - 1] / before[:, age - 2] if age > 1 else 1.0
    return before[:, age - 1], before[:, age - 1] * decline


def _likeness_to_a_sum(values: Array, spell: NDArray[np.intp]) -> float:
    """How like a plus group the last age given is in the rows of `spell`.

    The columns of `values` are a yardstick for the year class, that age, and the older ages. The
    result is 0 if that age is as large as one age is in the nearest complete years, 1 if it is as
    large as their sum from that age up, and NaN if there is nothing to compare.
    """
    is_usable = (values[:, 0] > 0) & (values[:, 1] > 0)
    complete = np.flatnonzero(is_usable & np.isfinite(values).all(axis=1))
    near = values[complete[np.argsort(np.abs(complete - spell.mean()))[:15]]]
    in_spell = values[spell[is_usable[spell]]]
    if not len(near) or not len(in_spell):
        return np.nan
    single = np.log(near[:, 1] / near[:, 0]).mean()
    summed = np.log(near[:, 1:].sum(axis=1) / near[:, 0]).mean()
    if summed - single < 0.3:  # the two cannot be told apart through sampling error
        return 0.0
    return float((np.log(in_spell[:, 1] / in_spell[:, 0]).mean() - single) / (summed - single))


def pooled(
    table: YearTable, plus_age: int, who: str, remarks: Remarks, *, is_catch: bool = False
) -> YearTable:
    """Numbers at age with `plus_age` and all older ages summed.

    A sum that lacks a part is missing, unless that part is negligible or lies in a younger age
    that was the plus group then. An age that the table never has is no part of its sums.
    """
    young = table.ages < plus_age
    parts = table.values[:, ~young].copy()
    for age, years in earlier_plus_groups(table, is_catch=is_catch).items():
        if age >= plus_age:
            parts[np.ix_(np.isin(table.years, years), table.ages[~young] > age)] = 0
            remarks.add(
                f"{who}: the ages above {age} are blank in {spans(years)}, and age {age} is large "
                "enough to include them, so it is taken as the plus group then. If it is not, "
                "blank it too.",
                years,
                warn=True,
            )
    sums, lacking = sum_present(parts, 1), missing_share(parts)
    is_partial = np.isfinite(sums) & (lacking > 0)
    if (years := table.years[is_partial & (lacking > NEGLIGIBLE)]).size:
        remarks.add(
            f"{who}: some of ages {spans(table.ages[~young])} are missing in {spans(years)}, so "
            "their sum is missing too. Enter 0 for an age at which there were none.",
            years,
            warn=True,
        )
    if (years := table.years[is_partial & (lacking <= NEGLIGIBLE)]).size:
        remarks.add(f"{who}: rare old ages are missing in {spans(years)}, and count as 0.", years)
    values = np.column_stack([table.values[:, young], np.where(lacking > NEGLIGIBLE, np.nan, sums)])
    return YearTable(table.first_year, [*table.ages[young], plus_age], values)
