"""The tables of an assessment's data, and what each of them sees of the operating model.

An index that the truth was itself fitted to is seen as that fit's own equations have it, with
each replicate's catchabilities. Any other gets the plainest definition that suits it, and its
catchability from how it lies about the truth. So any fit can be observed for any model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.frame import Frame
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import fleet_shares, total_catch
from fishstate.data.table import Array, YearTable
from fishstate.data.timed import TOTALS
from fishstate.errors import InputError
from fishstate.inference.symbolic import Value, total
from fishstate.modelling.dynamics import Step
from fishstate.models.fish.fishery import AgeStructured, mean_weights
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.forecasting.span import NEARLY, DataSpan
from fishstate.models.running.run import engine_of, model_of
from fishstate.results.fit import Fit, key_series

Level: TypeAlias = Callable[[Step], Value]
"""From a year of the truth, a value for each column of a table."""


class Name(NamedTuple):
    """A table of a fleet or an index. A series seen several times a year has a `part` for each."""

    kind: Literal["catch", "index"]
    owner: str
    table: str
    part: int = 0


@dataclass(frozen=True)
class Source:
    """A table of observations by fishing year.

    Attributes:
        levels: What it may measure. That which the real data follow most closely is taken.
        catchability: ``known`` if the level has it already; else one is needed for the whole
            ``table``, or for each ``column``.
        weights, variances: Of the logs, in the shape of the table, where the data give them.
        sd: Of the log of an observation of weight 1, if it is not to come from the residuals.
        whole: For one of several fleets that the truth fishes as one: their sum, whose errors it
            shares.
        during: The start and end of an observation that has its own time, within its year.
    """

    name: Name
    table: YearTable
    levels: list[Level]
    catchability: Literal["known", "table", "column"]
    weights: YearTable | None = None
    variances: YearTable | None = None
    sd: float | None = None
    whole: "Source | None" = None
    during: tuple[float, float] | None = None


def sources_of(assessment: Fit, truth: OperatingModel) -> Iterator[Source]:
    data = assessment.data
    if isinstance(data, Stock):
        yield from _catches_at_age(data, truth)
        for survey in data.surveys:
            yield from _survey_tables(survey, data, truth)
    elif isinstance(data, CatchSeries) and data.timed:
        for name in ("catch", *data.index_names):
            yield from _timed_parts(name, assessment, truth)
    else:
        yield from _yearly_totals(assessment, truth)


def _column(table: YearTable, name: str) -> YearTable:
    return YearTable(table.first_year, [name], table.on(table.years, [name]))


def _quantity(name: str) -> Level:
    return lambda now: now[name]


def _weights_of(cvs: YearTable) -> YearTable | None:
    """Weights from CVs: in inverse proportion to the variances of the logs, 1 at their median."""
    variances = np.log1p(np.where(cvs.values > 0, cvs.values, np.nan) ** 2)
    return cvs.holding(np.nanmedian(variances) / variances) if (variances > 0).any() else None


# Data by age


def _catches_at_age(stock: Stock, truth: OperatingModel) -> Iterator[Source]:
    model = truth.start.model
    assert isinstance(model, AgeStructured)
    shares = fleet_shares(stock, truth.years.selectivity, in_weight=False)
    is_apart = model.fleet_names == tuple(fleet.name for fleet in stock.catch)

    def numbers(k: int | None, now: Step) -> Value:
        if k is not None and is_apart:
            return model.of_fleet(now.reported_by_fleet, k)
        summed = model.over_fleets(now.reported_by_fleet)
        return summed if k is None else summed * shares[k][:, None, None]

    def weight(k: int | None, now: Step) -> Value:
        if k is None:
            return now.catch
        return total(numbers(k, now) * model.of_fleet(now.catch_weights, k if is_apart else 0))

    def tables(
        fleet: Fleet, k: int | None, wholes: tuple[Source | None, ...]
    ) -> tuple[Source, ...]:
        owner = "" if k is None else fleet.name
        return (
            Source(
                Name("catch", owner, "at_age"),
                fleet.at_age,
                [partial(numbers, k)],
                "known",
                fleet.observation_weights,
                fleet.log_variances,
                whole=wholes[0],
            ),
            Source(
                Name("catch", owner, "total"),
                _column(fleet.annual, "total"),
                [partial(weight, k)],
                "known",
                whole=wholes[1],
            ),
        )

    wholes: tuple[Source | None, ...] = (None, None)
    if not is_apart and len(stock.catch) > 1:
        wholes = tables(total_catch(stock), None, wholes)
    for k, fleet in enumerate(stock.catch):
        yield from tables(fleet, k, wholes)


def _survey_tables(survey: Survey, stock: Stock, truth: OperatingModel) -> Iterator[Source]:
    model, start, fitted = truth.start.model, truth.start, truth.fit.data
    assert isinstance(model, AgeStructured) and isinstance(fitted, Stock)
    totals = _column(survey.annual, "total")
    errors = survey.observation_weights, survey.log_variances
    rows = survey.at_age.ages - stock.ages[0] if survey.at_age else np.arange(len(stock.ages))

    def expected(table: str, now: Step) -> Value:
        values = model.expected_index(now, survey.name, 0, 0)[table]
        return values[rows] if table == "by_stock_age" else values

    modelled: list[str] = []
    if survey in fitted.surveys:
        modelled = list(model.expected_index(start.fished(start.last_fishing), survey.name, 0, 0))

    def source(table: str, values: YearTable, others: list[Level]) -> Source:
        name, given = Name("index", survey.name, table), errors
        if table == "total" and (survey.at_age or not any(errors)):
            given = _weights_of(_column(survey.annual, "cv")), None
        if table in modelled:
            return Source(name, values, [partial(expected, table)], "known", *given)
        if table == "at_age" and "by_stock_age" in modelled:
            # Beside a total, the numbers at age are only a composition, on a scale of their own.
            scale: Literal["table", "known"] = "table" if totals.observed_years.size else "known"
            return Source(name, values, [partial(expected, "by_stock_age")], scale, *given)
        return Source(name, values, others, "column", *given)

    def at_age(now: Step) -> Value:
        alive = model.alive(now, survey.timing)
        seen = alive[rows]
        if survey.plus_group:
            seen[-1] += alive[rows[-1] + 1 :].sum(axis=0)
        return seen

    def weights(now: Step) -> Value:
        if survey.weights is None:
            return now.stock_weights
        recent = np.array(truth.years.biology) - survey.weights.first_year
        return mean_weights(survey.weights.values, recent)[:, None, None]

    def over_ages(now: Step) -> Value:
        """The survey's own ages, as its real numbers lie about the truth's."""
        in_unit = weights(now)[rows] if survey.total_in == "weight" else 1
        return total(at_age(now) * selectivity[:, None, None] * in_unit)

    def index_of_kind(kind: FleetKind, now: Step) -> Value:
        if kind is FleetKind.EXPLOITABLE_BIOMASS:
            shares = (now.fishing + 1e-9) / total(now.fishing + 1e-9)
            return total(model.alive(now, 0.5) * model.of_fleet(now.catch_weights, 0) * shares)
        return model.index_level(now, kind, model.alive(now, survey.timing), weights(now))

    measures: list[Level] = [_quantity("ssb")]
    kinds = FleetKind.TOTAL_BIOMASS, FleetKind.EXPLOITABLE_BIOMASS, FleetKind.TOTAL_NUMBERS
    measures += [partial(index_of_kind, kind) for kind in kinds]
    if survey.at_age:
        yield source("at_age", survey.at_age, [at_age])
        years = [year for year in survey.at_age.observed_years if year in truth.history]
        if years and totals.observed_years.size:
            true = np.sum([at_age(truth.history[year])[:, 0, 0] for year in years], axis=0)
            selectivity = np.nansum(survey.at_age.on(years), axis=0) / true
            measures = [over_ages]
    if survey.by_window:
        yield source("by_window", survey.by_window, [_quantity("ssb")])
    yield source("total", totals, measures)


# Data with no ages


def _yearly_totals(assessment: Fit, truth: OperatingModel) -> Iterator[Source]:
    data = assessment.data
    assert isinstance(data, CatchSeries | Frame)
    if isinstance(data, Frame) and not isinstance(data.table, YearTable):
        raise InputError(
            "the loop cannot add years to a model's tables or text. Set assessment to shortcut, "
            "and use no rule that reads the data."
        )
    catch = data.yearly if isinstance(data, Frame) else data.catch
    name = Name("catch", "catch", "total")
    yield Source(name, _column(catch, "catch"), [_quantity("catch")], "known", sd=_catch_sd(truth))
    for index in (index for index in data.index_names if index != "catch"):
        is_fitted = _is_fitted_to(truth.fit, assessment, index)
        timing = model_of(truth.fit if is_fitted else assessment)._index_timing().get(index, 0.0)
        is_effort = index == "effort" and engine_of(assessment).span(assessment).is_continuous
        levels, is_known = _index_levels(
            index, (0, 1) if is_effort else (timing, timing), is_fitted, truth
        )
        yield Source(
            Name("index", index, "total"),
            _column(data.yearly if isinstance(data, Frame) else data.indices, index),
            levels,
            "known" if is_known else "column",
            None if isinstance(data, Frame) else _weights_of(_column(data.cv, index)),
        )


def _timed_parts(series: str, assessment: Fit, truth: OperatingModel) -> Iterator[Source]:
    """A series goes on at the times of year that it last had."""
    data, span = assessment.data, engine_of(truth.fit).span(truth.fit)
    assert isinstance(data, CatchSeries) and data.timed
    rows = data.timed.frame().query("series == @series and value > 0")
    if rows.empty:
        return
    rows["year"] = [
        span.year_of(time) if series in TOTALS else _year_at(span, time) for time in rows["time"]
    ]
    rows["start"] = (rows["time"] - rows["year"] - span.year_start).clip(lower=0)
    pattern = _last_pattern(rows, span.first_open_year if series in TOTALS else None)
    nearest = np.abs(rows["start"].to_numpy()[:, None] - pattern["start"].to_numpy()).argmin(axis=1)
    for part, (start, duration, value) in enumerate(
        pattern[["start", "duration", "value"]].to_numpy()
    ):
        during = (float(start), min(float(start + duration), 1.0))
        alike = rows[(nearest == part) & ((rows["duration"] - duration).abs() < NEARLY)]
        by_year = alike.groupby("year")[["value", "sd_multiplier"]].mean()
        table = YearTable.from_rows(by_year.index, ["total"], by_year[["value"]])
        weights = YearTable.from_rows(by_year.index, ["total"], by_year[["sd_multiplier"]] ** -2)
        if series == "catch":
            level = partial(_catch_during, truth, during, value / pattern["value"].sum())
            name, sd = Name("catch", series, "total", part), _catch_sd(truth)
            yield Source(name, table, [level], "known", weights, sd=sd, during=during)
            continue
        is_fitted = _is_fitted_to(truth.fit, assessment, series)
        levels, is_known = _index_levels(series, during, is_fitted, truth)
        name = Name("index", series, "total", part)
        yield Source(name, table, levels, "known" if is_known else "column", weights, during=during)


def _year_at(span: DataSpan, time: float) -> int:
    """The fishing year of an instant, which has not been rounded as the ends of intervals are."""
    return int(np.floor(time - span.year_start + 1e-6))


def _last_pattern(rows: pd.DataFrame, first_open_year: int | None) -> pd.DataFrame:
    """The rows of the fullest of the last three years. A total's year must be over."""
    if first_open_year is not None and (rows["year"] < first_open_year).any():
        rows = rows[rows["year"] < first_open_year]
    counts = rows.groupby("year").size().tail(3)
    return rows[rows["year"] == counts[::-1].idxmax()]


def _catch_during(
    truth: OperatingModel, during: tuple[float, float], share: float, now: Step
) -> Value:
    """A truth with yearly steps takes the `share` of its catch then that the real fishery did."""
    catch = truth.start.model.catch_during(now, *during)
    return share * now.catch if catch is None else catch


def _index_levels(
    name: str, during: tuple[float, float], is_fitted: bool, truth: OperatingModel
) -> tuple[list[Level], bool]:
    """What an index or effort may measure, and whether that has its catchability in it."""
    model, stock, (start, end) = truth.start.model, truth.start, during
    is_effort, has_steps = end > start, engine_of(truth.fit).span(truth.fit).is_continuous
    now = stock.fished(stock.last_fishing)
    if is_fitted and (has_steps or not is_effort) and model.expected_index(now, name, start, end):
        return [lambda now: model.expected_index(now, name, start, end)["total"]], True

    def level(size: str, now: Step) -> Value:
        biomass = model.size_at(now, size, (start + end) / 2)
        return _catch_during(truth, during, end - start, now) / biomass if is_effort else biomass

    sizes = sorted({key_series(truth.fit)[0], "total_biomass"} & set(truth.fit.series))
    return [partial(level, size) for size in sizes], False


def _is_fitted_to(truth: Fit, assessment: Fit, name: str) -> bool:
    """Whether the truth has the very index that the assessment has under this name."""

    def values(fit: Fit) -> Array | None:
        data = fit.data
        if isinstance(data, Stock) or name not in data.index_names:
            return None
        column = (data.yearly if isinstance(data, Frame) else data.indices).column(name)
        return column[np.isfinite(column)]

    ours, theirs = values(truth), values(assessment)
    return ours is not None and theirs is not None and np.array_equal(ours, theirs)


def _catch_sd(truth: OperatingModel) -> float:
    """The sd of the log of an observed catch. It is 0 if the truth takes the catch as exact."""
    return float(truth.fit.parameters["estimate"].get("catch_sd", 0.0))
