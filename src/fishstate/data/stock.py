"""An age-structured stock: catch fleets, surveys and biology on common years and ages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate import limits
from fishstate.data.fleets import FLEET_TABLES, Fleet, Survey, title
from fishstate.data.labels import Tabular, age_table, checked_units, parse_ages
from fishstate.data.pooling import pooled, stops_short
from fishstate.data.remarks import Remarks
from fishstate.data.table import Array, YearTable, assign, nearest
from fishstate.data.tags import TAGS, Tags
from fishstate.errors import InputError, listing, located, spans, unknown
from fishstate.settings import EMPTY, FrozenMap

Biology: TypeAlias = "Tabular | float | Sequence[float]"
Labels: TypeAlias = NDArray[np.int64]

PROPORTIONS = ("maturity", "f_before_spawning", "m_before_spawning")
BIOLOGY = ("natural_mortality", "stock_weights", *PROPORTIONS)
_STAND_IN = "There are no {} weights: the {} weights stand in for them, which can distort {}."
_FARTHEST = 3
"""Biology that is taken from more years away than this gets a warning."""


@dataclass(frozen=True, init=False)
class Stock:
    """Catch at age, surveys and biology.

    Tables are DataFrames with a row per year and a column per age. Biology may also be one
    number, or one number per age. Everything is matched by label, and `notes` and `warnings` say
    what was extended or dropped to make the tables agree. The oldest age is a plus group.

    Args:
        catch: Numbers caught by year and age, or a list of `Fleet`.
        natural_mortality: Per year.
        maturity: Proportion mature.
        stock_weights: Mean weight of a fish in the stock. Default: the catch weights.
        catch_weights: For fleets with no weights of their own. Default: the stock weights.
        january_weights: For total biomass at the start of the year. Default: the stock weights.
        surveys: The indices of abundance.
        summed_catch: Totals of several fleets, for years before they were told apart.
        tags: A table with the columns ``release_year``, ``year_class``, ``recapture_year``,
            ``released``, ``scanned``, ``recaptured`` and, if there are several, ``type``.
        f_before_spawning: Share of the year's fishing mortality that comes before spawning.
        m_before_spawning: The same for natural mortality.
        name: The stock's name, for reports.
        units: The unit of ``"numbers"``, ``"biomass"`` and each survey, where known.
        defaults: Settings that came with the data, which models use where the user sets none.
        notes: What was changed or left out in reading.
        warnings: The same, where it could move the estimate of the stock. Every fit repeats them.
        excluded: Names of surveys that settings have dropped.
        as_given: Filled in here: each table of biology that has gaps or later years, as it was.
    """

    catch: tuple[Fleet, ...]
    surveys: tuple[Survey, ...]
    natural_mortality: YearTable
    maturity: YearTable
    stock_weights: YearTable
    january_weights: YearTable | None
    f_before_spawning: YearTable
    m_before_spawning: YearTable
    name: str
    units: Mapping[str, str]
    defaults: Mapping[str, Any]
    notes: tuple[str, ...] = field(compare=False)
    warnings: tuple[str, ...] = field(compare=False)
    excluded: tuple[str, ...] = field(compare=False)
    summed_catch: tuple[Fleet, ...] = ()
    tags: Tags | None = None
    as_given: Mapping[str, YearTable] = field(default=EMPTY, compare=False)

    def __init__(
        self,
        catch: "Tabular | Sequence[Fleet]",
        *,
        natural_mortality: Biology,
        maturity: Biology,
        stock_weights: "Biology | None" = None,
        catch_weights: "Biology | None" = None,
        january_weights: "Biology | None" = None,
        surveys: Sequence[Survey] = (),
        f_before_spawning: Biology = 0.0,
        m_before_spawning: Biology = 0.0,
        name: str = "",
        units: Mapping[str, str] = EMPTY,
        defaults: Mapping[str, Any] = EMPTY,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        excluded: Sequence[str] = (),
        summed_catch: Sequence[Fleet] = (),
        tags: "pd.DataFrame | Tags | None" = None,
        as_given: Mapping[str, YearTable] = EMPTY,
    ) -> None:
        fleets = list(catch) if isinstance(catch, Sequence) else [Fleet("catch", catch)]
        _check_sources(fleets, surveys)
        _check_sums(fleets, summed_catch)
        remarks = Remarks(notes, warnings)
        grid = _Grid(
            [*fleets, *summed_catch], surveys, [natural_mortality, maturity, stock_weights], remarks
        )
        if stock_weights is None:
            stock_weights = fleets[0].weights if catch_weights is None else catch_weights
            if stock_weights is None:
                raise InputError("there are no weights at age. Give stock or catch weights.")
            remarks.add(_STAND_IN.format("stock", "catch", "spawning biomass"), warn=True)
        given = (natural_mortality, stock_weights, maturity, f_before_spawning, m_before_spawning)
        for key, table in zip(BIOLOGY, given, strict=True):
            assign(self, **{key: grid.biology(key, table, grid.is_counted)})
        january = (
            None if january_weights is None else grid.biology("january_weights", january_weights)
        )
        assign(self, january_weights=january)
        assign(self, catch=tuple(grid.fleet(f, catch_weights, self.stock_weights) for f in fleets))
        assign(self, surveys=tuple(filter(None, map(grid.survey, surveys))))
        assign(self, summed_catch=tuple(map(grid.caught, summed_catch)), tags=grid.tags(tags))
        if self.tags and TAGS in self.index_names:
            raise InputError(f"a survey is named {TAGS}, as the tags are. Rename it.")
        assign(self, name=str(name), units=checked_units(units), defaults=FrozenMap(defaults))
        assign(self, **remarks.fields(), excluded=tuple(excluded))
        assign(self, as_given=FrozenMap({**grid.as_given, **as_given}))

    @property
    def years(self) -> Labels:
        """Every year, in order."""
        return self.maturity.years

    @property
    def ages(self) -> Labels:
        """Every age, in order."""
        return self.maturity.ages

    @property
    def index_names(self) -> tuple[str, ...]:
        """The name of each survey."""
        return tuple(survey.name for survey in self.surveys)

    def __repr__(self) -> str:
        return (
            f"<Stock {self.name!r}: years {spans(self.years)}, ages {spans(self.ages)}, "
            f"surveys {list(self.index_names)}>"
        )


def _check_sources(fleets: Sequence[Fleet], surveys: Sequence[Survey]) -> None:
    if not fleets or not all(isinstance(fleet, Fleet) for fleet in fleets):
        raise InputError("catch must be a year-by-age table, or a list of Fleet.")
    if not isinstance(surveys, Sequence) or not all(isinstance(s, Survey) for s in surveys):
        raise InputError("surveys must be a list of Survey.")
    limits.require_within(len(fleets) + len(surveys), limits.SERIES, "fleets and surveys")
    if not all(survey.name.strip() for survey in surveys):
        raise InputError("a survey has no name. Give each one a name.")
    names = ["catch", *(survey.name for survey in surveys)]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"the name {listing(repeated)} is used twice. Rename one survey.")


def _check_sums(fleets: Sequence[Fleet], sums: Sequence[Fleet]) -> None:
    names = [fleet.name for fleet in fleets]
    for fleet in fleets:
        if fleet.sum_of:
            raise InputError(f"{fleet.name} is a sum of fleets. Give it under summed_catch.")
    for summed in sums:
        if not isinstance(summed, Fleet) or len(set(summed.sum_of)) < 2:
            raise InputError("each summed catch must be a Fleet whose sum_of names two or more.")
        if absent := set(summed.sum_of) - set(names):
            error = unknown("fleet", next(iter(absent)), names)
            raise InputError(f"summed catch {summed.name!r}: {error}")


def fleet_table(table: str, fleet: Fleet) -> str:
    """The key in `Stock.as_given` of one of a fleet's tables."""
    return f"{table}[{fleet.name}]"


def biology_as_given(stock: Stock, key: str, table: YearTable) -> YearTable:
    """One of the stock's tables with its gaps blank again, and with any later years."""
    if (given := stock.as_given.get(key)) is None:
        return table
    years = np.arange(table.first_year, given.years[-1] + 1)
    values, filled = given.on(years, table.columns), table.on(years)
    values = np.where(np.isnan(values) | np.isnan(filled), values, filled)
    return YearTable(table.first_year, table.columns, values)


def _without_rounding_error(proportions: YearTable) -> YearTable:
    """A proportion that was computed, or summed from rounded parts, can lie just outside 0 to 1."""
    values = proportions.values
    inside = np.clip(values, 0, 1)
    return proportions.holding(np.where(np.abs(values - inside) < 1e-4, inside, values))


class _Grid:
    """Puts tables on the stock's years and ages, keeping a note of every change."""

    def __init__(
        self,
        fleets: Sequence[Fleet],
        surveys: Sequence[Survey],
        biology: Sequence["Biology | None"],
        remarks: Remarks,
    ) -> None:
        caught = [fleet.at_age for fleet in fleets]
        seen = [survey.at_age for survey in surveys if survey.at_age is not None]
        tables = [*caught, *seen, *(survey.annual for survey in surveys)]
        first, last = min(t.first_year for t in tables), max(int(t.years[-1]) for t in tables)
        limits.require_within(last - first + 1, limits.YEARS, f"years ({first} to {last})")
        youngest, oldest = min(t.ages[0] for t in caught), max(t.ages[-1] for t in caught)
        # A survey may see fish too young to be caught, if their biology is known.
        known = [age_table(t).ages[0] for t in biology if isinstance(t, YearTable | pd.DataFrame)]
        if seen and known:
            youngest = min(youngest, max(min(t.ages[0] for t in seen), *known))
        limits.require_within(oldest - youngest + 1, limits.AGES, "ages")
        if oldest == youngest:
            raise InputError("the catch has one age. Use surplus-production or delay-difference.")
        self.years: Labels = np.arange(first, last + 1)
        self.ages: Labels = np.arange(youngest, oldest + 1)
        self.remarks = remarks
        self.as_given: dict[str, YearTable] = {}
        # Old ages with no catch, in a year that has some, are too rare for their biology to matter.
        has_catch = np.any([table.on(self.years, self.ages) > 0 for table in caught], axis=0)
        is_older = has_catch[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
        self.is_counted = ~(is_older & has_catch.any(axis=1, keepdims=True))

    def table(self, values: Array) -> YearTable:
        return YearTable(self.years[0], self.ages.tolist(), values)

    def _is_on_grid(self, table: object) -> TypeGuard[YearTable]:
        """Whether it is a table of just the stock's years and ages."""
        return (
            isinstance(table, YearTable)
            and (table.first_year, len(table.values)) == (self.years[0], len(self.years))
            and list(table.columns) == self.ages.tolist()
        )

    def biology(
        self, key: str, given: Biology, used: NDArray[np.bool_] | bool = True, kept_as: str = ""
    ) -> YearTable:
        """The table of biology `given`, on the stock's years and ages, with its gaps filled.

        A gap that is filled from far away is a warning only in the cells that are `used`. A table
        that had gaps or later years is kept in `as_given`, under `kept_as` or else `key`.
        """
        most = 1 if key in (*PROPORTIONS, "landed_fraction") else np.inf
        if self._is_on_grid(given) and ((given.values >= 0) & (given.values <= most)).all():
            return given  # as every table is when a stock is rebuilt for a refit
        subject = key.replace("_", " ")
        with located(subject):
            table = whole = self.table(self._values(subject, given))
            if isinstance(given, YearTable | pd.DataFrame):
                by_age = age_table(given)
                years = np.arange(self.years[0], max(by_age.years[-1], self.years[0]) + 1)
                whole = self.table(by_age.on(years, self.ages))
            if most == 1:
                whole, table = map(_without_rounding_error, (whole, table))
                whole.require(whole.values <= 1, "a proportion must lie between 0 and 1")
            whole.require(whole.values >= 0, "it cannot be negative")
            filled = self.table(self._filled(subject, table.values, used))
        if whole != filled and (kept_as or key in BIOLOGY):
            self.as_given[kept_as or key] = whole
        return filled

    def fleet(self, fleet: Fleet, shared: "Biology | None", stock_weights: YearTable) -> Fleet:
        """The fleet on the stock's years and ages. `shared` is for one with no weights."""
        weights = shared if fleet.weights is None else fleet.weights
        if weights is None:
            whose = "catch" if fleet.name == "catch" else f"{fleet.name} catch"
            self.remarks.add(_STAND_IN.format(whose, "stock", "catch advice"), warn=True)
            weights = stock_weights
        if isinstance(weights, YearTable | pd.DataFrame):
            # Ages that only a survey sees need no catch weight.
            unfished = self.ages < fleet.at_age.ages[0]
            by_age = age_table(weights)
            years = np.arange(self.years[0], max(by_age.years[-1], self.years[0]) + 1)
            given = by_age.on(years, self.ages)
            fallback = stock_weights.on(np.minimum(years, self.years[-1]))
            weights = self.table(np.where(unfished & np.isnan(given), fallback, given))
        fleet = self.caught(fleet)
        is_caught = fleet.at_age.values > 0
        weights = self.biology("catch_weights", weights, is_caught, fleet_table("weights", fleet))
        tables = {key: self._of_fleet(key, fleet, weights) for key in FLEET_TABLES}
        return replace(fleet, weights=weights, **tables)  # type: ignore[arg-type]

    def caught(self, fleet: Fleet) -> Fleet:
        """The fleet with its numbers and totals on the stock's years and ages."""
        numbers = self.table(fleet.at_age.on(self.years, self.ages))
        return replace(fleet, at_age=numbers, annual=fleet.annual.over(self.years))

    def _of_fleet(self, key: str, fleet: Fleet, weights: YearTable) -> YearTable | None:
        """One of the fleet's `FLEET_TABLES`, on the stock's years and ages.

        An age that the table lacks is all landed, at the catch's weight, and none of it is caught
        before spawning.
        """
        if (table := getattr(fleet, key)) is None:
            return None
        values = table.on(table.years, self.ages)
        is_absent = np.isnan(table.on(self.years, self.ages)).all(axis=0)
        fallback: Array | float
        if key == "landed_fraction":
            fallback = 1.0
        elif key == "f_before_spawning":
            fallback = 0.0
        else:
            fallback = weights.on(np.clip(table.years, self.years[0], self.years[-1]))
        values = np.where(is_absent, fallback, values)
        table = YearTable(table.first_year, self.ages.tolist(), values)
        # These tables usually end with the catch, so gaps earn a remark only where there is catch.
        remarks, is_caught = self.remarks, fleet.at_age.values > 0
        if not (np.isnan(table.on(self.years)) & is_caught).any():
            self.remarks = Remarks()
        filled = self.biology(key, table, is_caught, fleet_table(key, fleet))
        self.remarks = remarks
        return filled

    def tags(self, given: "pd.DataFrame | Tags | None") -> Tags | None:
        if given is None:
            return None
        tags = given if isinstance(given, Tags) else Tags(given)
        released = tags.column("release_year")
        is_inside = np.isin(released, self.years) & (
            released - tags.column("year_class") >= self.ages[0]
        )
        if not is_inside.all():
            self.remarks.add(
                f"Tags released in {spans(released[~is_inside])} lie outside the stock's years or "
                "ages, and are left out.",
                warn=True,
            )
        return tags.where(is_inside)

    def survey(self, survey: Survey) -> Survey | None:
        """The survey on the stock's years and ages, or None if all its ages are too young."""
        table = survey.at_age
        if table is not None and table.ages[-1] > self.ages[-1]:
            older = spans(table.ages[table.ages > self.ages[-1]])
            text = f"Survey {survey.name}: age {older} added to the plus group."
            if is_short := not survey.plus_group and stops_short(table, self.ages[-1]):
                text += (
                    f" Age {table.ages[-1]} is still common, so unless it includes the older fish "
                    f"that sum is incomplete. Then remove its ages from {self.ages[-1]} up."
                )
            self.remarks.add(text, warn=is_short)
            table = pooled(table, self.ages[-1], title(survey), self.remarks)
        if table is not None and table.ages[0] < self.ages[0]:
            kept = table.ages[table.ages >= self.ages[0]]
            self.remarks.add(
                f"Survey {survey.name}: age {spans(table.ages[table.ages < self.ages[0]])} "
                "dropped, being younger than the stock's tables. To use it, add its biology.",
                warn=True,
            )
            if not kept.size:
                return None
            table = YearTable(table.first_year, kept.tolist(), table.on(table.years, kept))
        return replace(
            survey,
            at_age=None if table is None else table.over(self.years),
            annual=survey.annual.over(self.years),
            by_window=survey.by_window and survey.by_window.over(self.years),
            weights=survey.weights and self.biology(f"weights of {survey.name}", survey.weights),
        )

    def _values(self, subject: str, given: Biology) -> Array:
        """A number, a row or a table as an array of (year, age), with NaN in any gaps."""
        if isinstance(given, YearTable | pd.DataFrame):
            table = age_table(given)
            if (unused := np.setdiff1d(table.ages, self.ages)).size:
                self.remarks.add(f"The {subject} of age {spans(unused)} is not used.")
            return table.on(self.years, self.ages)
        if isinstance(given, pd.Series):
            given = given.set_axis(parse_ages(given.index)).reindex(self.ages).tolist()
        try:
            row = np.asarray(given, dtype=float)
            return np.broadcast_to(row, (len(self.years), len(self.ages))).copy()
        except (TypeError, ValueError):
            raise InputError(
                f"give one number, one for each of ages {spans(self.ages)}, or a year-by-age table."
            ) from None

    def _filled(self, subject: str, values: Array, used: NDArray[np.bool_] | bool) -> Array:
        """`values` with each gap filled from the nearest year, and a remark on that."""
        missing = np.isnan(values)
        if missing.all(axis=0).any():
            raise InputError(
                f"there is no value for age {spans(self.ages[missing.all(axis=0)])} in "
                f"{spans(self.years)}. The table must cover the ages and years of the catch."
            )
        if not missing.any():
            return values
        donors = np.column_stack([nearest(~gaps) for gaps in missing.T])
        distance = np.abs(donors - np.arange(len(values))[:, None]) * used
        whole = missing.all(axis=1)
        partial = missing & ~missing.all(axis=1, keepdims=True)
        places = [spans(self.years[whole])] if whole.any() else []
        if partial.any():
            years, ages = self.years[partial.any(axis=1)], self.ages[partial.any(axis=0)]
            places.append(f"{spans(years)} at age {spans(ages)}")
        self.remarks.add(
            f"Missing {subject} in {' and '.join(places)}: taken from the nearest year.",
            self.years[missing.any(axis=1)],
            warn=bool(distance.max() > _FARTHEST),
        )
        return np.take_along_axis(values, donors, axis=0)
