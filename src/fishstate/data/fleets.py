"""What a fishing fleet caught and what a survey saw."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fishstate.data.labels import Tabular, age_table, ends_in_plus_group, year_table
from fishstate.data.table import Array, YearTable, assign
from fishstate.errors import InputError, located, unknown
from fishstate.settings import coerce

ANNUAL_COLUMNS = ("total", "cv", "sample_size", "effort")

ERROR_TABLES = ("observation_weights", "log_variances", "correlations")
LANDING_TABLES = ("landed_fraction", "landing_weights", "discard_weights")
FLEET_TABLES = (*LANDING_TABLES, "f_before_spawning")


@dataclass(frozen=True, init=False)
class Fleet:
    """The catch of one fishing fleet.

    Args:
        name: The fleet's name.
        at_age: Numbers caught, by year and age.
        weights: Mean weight of a fish in the catch, by year and age.
        annual: By year, any of the columns ``total`` (catch in weight), its ``cv``, the
            ``sample_size`` of the age composition, and ``effort``.
        landed_fraction: The share of the numbers that is landed, by year and age. Default: all.
        landing_weights, discard_weights: Of a fish landed or discarded. Default: `weights`.
        f_before_spawning: This fleet's own, if it is not the stock's.
        observation_weights: By year and age, what the variance of a log is divided by.
        log_variances: By year and age, the variance of a log, where it is known.
        correlations: Of the errors, by year, with a column such as ``1-2`` for each pair of ages.
        sum_of: In a stock's ``summed_catch``, the names of the fleets whose total this is.
    """

    name: str
    at_age: YearTable
    weights: YearTable | None
    annual: YearTable
    landed_fraction: YearTable | None = None
    landing_weights: YearTable | None = None
    discard_weights: YearTable | None = None
    f_before_spawning: YearTable | None = None
    observation_weights: YearTable | None = None
    log_variances: YearTable | None = None
    correlations: YearTable | None = None
    sum_of: tuple[str, ...] = ()

    def __init__(
        self,
        name: str,
        at_age: Tabular,
        *,
        weights: "Tabular | None" = None,
        annual: "Tabular | None" = None,
        landed_fraction: "Tabular | None" = None,
        landing_weights: "Tabular | None" = None,
        discard_weights: "Tabular | None" = None,
        f_before_spawning: "Tabular | None" = None,
        observation_weights: "Tabular | None" = None,
        log_variances: "Tabular | None" = None,
        correlations: "Tabular | None" = None,
        sum_of: Sequence[str] = (),
    ) -> None:
        with located(f"catch {name!r}"):
            numbers = _amounts(at_age)
            assign(self, name=str(name), at_age=numbers, annual=_annual(annual, numbers))
            assign(self, **_errors(numbers, observation_weights, log_variances, correlations))
            assign(self, sum_of=coerce(sum_of, tuple[str, ...]))
        given = (weights, landed_fraction, landing_weights, discard_weights, f_before_spawning)
        for key, table in zip(("weights", *FLEET_TABLES), given, strict=True):
            with located(f"{key.replace('_', ' ')} of catch {name!r}"):
                assign(self, **{key: None if table is None else _amounts(table)})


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
        by_window: In place of `at_age`, an index of one spawning ground, with a column for each
            time window of the season. Such surveys share out the spawning biomass between them.
        observation_weights, log_variances, correlations: As for a `Fleet`. An index with no ages
            has one column of each of the first two.
    """

    name: str
    at_age: YearTable | None
    timing: float
    annual: YearTable
    total_in: Literal["weight", "numbers"]
    weights: YearTable | None
    plus_group: bool
    by_window: YearTable | None = None
    observation_weights: YearTable | None = None
    log_variances: YearTable | None = None
    correlations: YearTable | None = None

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
        by_window: "Tabular | None" = None,
        observation_weights: "Tabular | None" = None,
        log_variances: "Tabular | None" = None,
        correlations: "Tabular | None" = None,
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
            windows = None if by_window is None else _amounts(by_window)
            if numbers and windows:
                raise InputError("it has both ages and time windows. Give one of them.")
            assign(self, by_window=windows, annual=_annual(annual, numbers or windows))
            assign(
                self,
                **_errors(numbers or windows, observation_weights, log_variances, correlations),
            )
            assign(self, weights=None if weights is None else _amounts(weights))


def title(source: Fleet | Survey) -> str:
    """How a message that starts with a fleet or survey names it."""
    if isinstance(source, Survey):
        return f"Survey {source.name}"
    return "Catch" if source.name == "catch" else f"Catch of {source.name}"


def observed_years(source: Fleet | Survey) -> list[int]:
    """Years in which a fleet or survey has numbers at age or a total."""
    years = set(source.annual.years[np.isfinite(source.annual.column("total"))].tolist())
    if table := source.at_age or getattr(source, "by_window", None):
        years.update(table.observed_years.tolist())
    return sorted(years)


def correlation_matrices(table: YearTable, years: ArrayLike, ages: Sequence[int]) -> Array:
    """By year, the matrix of a table of correlations; NaN in a year that has none."""
    pairs = [f"{min(a, b)}-{max(a, b)}" for a in ages for b in ages]
    values = table.on(years, pairs).reshape(-1, len(ages), len(ages))
    is_given = np.isfinite(values).any(axis=(1, 2), keepdims=True)
    return np.where(is_given, np.nan_to_num(values) + np.eye(len(ages)), np.nan)


def _errors(observed: YearTable | None, *tables: "Tabular | None") -> dict[str, YearTable | None]:
    """The `ERROR_TABLES` by name, checked. `observed` is None for an index with no ages."""
    checked: dict[str, YearTable | None] = dict.fromkeys(ERROR_TABLES)
    for key, given in zip(ERROR_TABLES, tables, strict=True):
        if given is None:
            continue
        with located(key.replace("_", " ")):
            if key == "correlations":
                checked[key] = _correlations(year_table(given), observed)
                continue
            table = age_table(given) if observed else year_table(given)
            if not observed and len(table.columns) > 1:
                raise InputError("an index with no ages takes one column. Remove the others.")
            table.require(table.values > 0, "it must be above 0. Leave it blank if there is none")
            checked[key] = (
                table if observed else YearTable(table.first_year, ["total"], table.values)
            )
    if (weights := checked["observation_weights"]) and (variances := checked["log_variances"]):
        is_alone = np.isnan(variances.on(weights.years, weights.columns))
        weights.require(is_alone, "that observation has a variance too. Give it one or the other")
    return checked


def _correlations(table: YearTable, observed: YearTable | None) -> YearTable:
    pairs = [re.fullmatch(r"([0-9]{1,3})-([0-9]{1,3})", str(name)) for name in table.columns]
    if not observed or not all(pair and int(pair[1]) < int(pair[2]) for pair in pairs):
        raise InputError("head each column with a younger and an older age, such as 1-2.")
    matrices = correlation_matrices(table, table.years, observed.ages.tolist())
    for year, matrix in zip(table.years, matrices, strict=True):
        if np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] < 1e-10:
            raise InputError(f"those of {year} are not positive definite. Correct or blank them.")
    return table


def _amounts(table: Tabular) -> YearTable:
    """A table of numbers or weights at age, none of which may be negative."""
    amounts = age_table(table)
    amounts.require(amounts.values >= 0, "it cannot be negative. Leave a missing value blank")
    return amounts


def _annual(annual: "Tabular | None", at_age: YearTable | None) -> YearTable:
    """A table with all the `ANNUAL_COLUMNS`, blank where they were not given."""
    if annual is not None:
        given = year_table(annual)
        if unexpected := set(given.columns) - set(ANNUAL_COLUMNS):
            raise unknown("annual column", next(iter(unexpected)), ANNUAL_COLUMNS)
        given.require(given.values >= 0, "it cannot be negative. Leave a missing value blank")
        return YearTable(given.first_year, ANNUAL_COLUMNS, given.on(given.years, ANNUAL_COLUMNS))
    if at_age is None:
        raise InputError("it has no data. Give at_age, or annual with a column 'total'.")
    blank = np.full((len(at_age.values), len(ANNUAL_COLUMNS)), np.nan)
    return YearTable(at_age.first_year, ANNUAL_COLUMNS, blank)
