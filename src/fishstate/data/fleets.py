"""What a fishing fleet caught and what a survey saw."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from fishstate.data.labels import Tabular, age_table, ends_in_plus_group, year_table
from fishstate.data.table import YearTable, assign
from fishstate.errors import InputError, located, unknown

ANNUAL_COLUMNS = ("total", "cv", "sample_size", "effort")


@dataclass(frozen=True, init=False)
class Fleet:
    """The catch of one fishing fleet.

    Args:
        name: The fleet's name.
        at_age: Numbers caught, by year and age.
        weights: Mean weight of a fish in the catch, by year and age.
        annual: By year, any of the columns ``total`` (catch in weight), its ``cv``, the
            ``sample_size`` of the age composition, and ``effort``.
    """

    name: str
    at_age: YearTable
    weights: YearTable | None
    annual: YearTable

    def __init__(
        self,
        name: str,
        at_age: Tabular,
        *,
        weights: "Tabular | None" = None,
        annual: "Tabular | None" = None,
    ) -> None:
        with located(f"catch {name!r}"):
            numbers = _amounts(at_age)
            assign(self, name=str(name), at_age=numbers, annual=_annual(annual, numbers))
        with located(f"weights of catch {name!r}"):
            assign(self, weights=None if weights is None else _amounts(weights))


@dataclass(frozen=True, init=False)
class Survey:
    """An index of abundance: numbers at age, an annual total, or both.

    Args:
        name: The survey's name.
        at_age: The index in numbers, by year and age; None for an index with no ages.
        timing: The middle of its season, as a fraction of the year.
        annual: By year, any of the columns ``total`` (the index over all ages), its ``cv``, and
            the ``sample_size`` of the age composition.
        total_in: Whether ``total`` measures weight or numbers.
        weights: Mean weights at age behind a total in weight, if not the stock's.
        plus_group: Whether its oldest age includes all older fish. A header ``5+`` says so too.
    """

    name: str
    at_age: YearTable | None
    timing: float
    annual: YearTable
    total_in: Literal["weight", "numbers"]
    weights: YearTable | None
    plus_group: bool

    def __init__(
        self,
        name: str,
        at_age: "Tabular | None" = None,
        *,
        timing: float,
        annual: "Tabular | None" = None,
        total_in: Literal["weight", "numbers"] = "weight",
        weights: "Tabular | None" = None,
        plus_group: bool = False,
    ) -> None:
        with located(f"survey {name!r}"):
            if not isinstance(timing, Real) or not 0 <= timing <= 1:
                raise InputError(f"timing is {timing}, but must be one fraction of the year.")
            is_marked = ends_in_plus_group(getattr(at_age, "columns", ()))
            assign(self, plus_group=bool(plus_group) or is_marked)
            if total_in not in ("weight", "numbers"):
                raise unknown("total_in", total_in, ("weight", "numbers"))
            numbers = None if at_age is None else _amounts(at_age)
            assign(self, name=str(name), at_age=numbers, timing=float(timing), total_in=total_in)
            assign(self, annual=_annual(annual, numbers))
            assign(self, weights=None if weights is None else _amounts(weights))


def title(source: Fleet | Survey) -> str:
    """How a message that starts with a fleet or survey names it."""
    if isinstance(source, Survey):
        return f"Survey {source.name}"
    return "Catch" if source.name == "catch" else f"Catch of {source.name}"


def observed_years(source: Fleet | Survey) -> list[int]:
    """Years in which a fleet or survey has numbers at age or a total."""
    years = set(source.annual.years[np.isfinite(source.annual.column("total"))].tolist())
    if source.at_age is not None:
        years.update(source.at_age.observed_years.tolist())
    return sorted(years)


def _amounts(table: Tabular) -> YearTable:
    amounts = age_table(table)
    amounts.require(amounts.values >= 0, "it cannot be negative. Leave a missing value blank")
    return amounts


def _annual(annual: "Tabular | None", at_age: YearTable | None) -> YearTable:
    if annual is not None:
        given = year_table(annual)
        for column in set(given.columns) - set(ANNUAL_COLUMNS):
            raise unknown("annual column", column, ANNUAL_COLUMNS)
        given.require(given.values >= 0, "it cannot be negative. Leave a missing value blank")
        return YearTable(given.first_year, ANNUAL_COLUMNS, given.on(given.years, ANNUAL_COLUMNS))
    if at_age is None:
        raise InputError("it has no data. Give at_age, or annual with a column 'total'.")
    blank = np.full((len(at_age.values), len(ANNUAL_COLUMNS)), np.nan)
    return YearTable(at_age.first_year, ANNUAL_COLUMNS, blank)
