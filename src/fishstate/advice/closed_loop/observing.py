"""Future observations of the operating model, as precise and as late as the real ones.

Errors are lognormal. Each replicate takes their sds, and their correlation along ages, from how
the real data lie about its own drawn history.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.sources import Level, Name, Source, sources_of
from fishstate.data.table import YearTable
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.distributions import Chain
from fishstate.modelling.dynamics import Step
from fishstate.modelling.problem import by_time
from fishstate.models.running.run import engine_of
from fishstate.results.fit import Fit

_LAPSED = 3
"""A series that has gone unobserved for so many years of catch has ended."""


@dataclass(frozen=True)
class Series:
    """How one table goes on: log value = log(catchability × level) + sd × error.

    Attributes:
        last, every: The last year with real data, and the years between observations.
        lead: Its latest year at the time of an assessment, less that of the last whole catch.
        catchability, sd: By column and draw. A column that is not observed has no catchability.
        correlation: By draw, that between the errors of neighbouring columns.
        errors_of: Series with the same name here have the same errors.
    """

    source: Source
    level: Level
    last: int
    every: int
    lead: int
    catchability: Array
    sd: Array
    correlation: Array
    errors_of: Name


class Observer:
    """Observes a block of replicates in the ways that the data of an `assessment` were gathered."""

    def __init__(self, truth: OperatingModel, assessment: Fit) -> None:
        self._truth, self.span = truth, engine_of(truth.fit).span(truth.fit)
        by_name = {source.name: self._series(source) for source in sources_of(assessment, truth)}
        self.series = {name: series for name, series in by_name.items() if series}

    def observe(self, year: int, now: Step, reported: float) -> dict[Name, Array]:
        """This year's values by column and draw. Only the share `reported` of the catch is seen."""
        values = {}
        for name, series in self.series.items():
            if year <= series.last or (year - series.last) % series.every:
                continue
            noise = self._truth.streams.normal(
                "observations", len(series.sd), year, series.errors_of
            )
            errors = Chain(series.correlation[None, None]).correlated(noise[:, None])[:, 0]
            level = self._by_draw(series.level(now)) * (reported if name.kind == "catch" else 1)
            values[name] = level * series.catchability * np.exp(series.sd * errors)
        return values

    def _by_draw(self, value: Value) -> Array:
        return by_time(value, 1, self._truth.streams.draws)[:, 0].T

    def _series(self, source: Source) -> Series | None:
        """How a table of observations goes on in the future. None if it has lapsed."""
        table, last_catch = source.table, self.span.first_open_year - 1
        observed = table.years[(table.values > 0).any(axis=1)]
        if not observed.size or (last := int(table.observed_years[-1])) <= last_catch - _LAPSED:
            return None
        if source.whole and (shared := self._series(source.whole)):
            return replace(shared, source=source, level=source.levels[0], last=last)
        every, lead = 1, min(last - last_catch, 1)
        if source.name.kind == "index" and len(observed) > 1:
            every = min(int(np.diff(observed[-4:]).min()), 5)
        if every > 1 or source.name.kind == "catch":
            lead = max(lead, 0)
        level, catchability, sd, correlation = self._errors(source, observed)
        is_current = (table.on(observed[-5:]) > 0).any(axis=0, keepdims=True).T
        catchability = np.where(is_current, catchability, np.nan)
        return Series(source, level, last, every, lead, catchability, sd, correlation, source.name)

    def _errors(self, source: Source, observed: Any) -> tuple[Level, Array, Array, Array]:
        """The level that the real data follow, and their catchability, sd and correlation.

        An observation of weight w has the variance σ² / w, unless the data give its variance.
        """
        history, draws, table = self._truth.history, self._truth.streams.draws, source.table
        next_weights = np.nan_to_num(latest(source.weights, table), nan=1.0)[:, None]
        if source.sd is not None:
            sd = source.sd / np.sqrt(next_weights) * np.ones(draws)
            return source.levels[0], np.ones_like(sd), sd, np.zeros(draws)
        years = [year for year in observed if year in history]

        def log_ratios(level: Level) -> Any:
            true = np.array([self._by_draw(level(history[year])) for year in years])
            return np.ma.masked_invalid(np.log(table.on(years)[:, :, None] / true))

        candidates = [log_ratios(level) for level in source.levels]
        best = int(np.argmin([logs[..., 0].std() for logs in candidates]))
        logs = candidates[best]
        variances = _on(source.variances, table, years)[:, :, None]
        weights = np.nan_to_num(_on(source.weights, table, years), nan=1.0)[:, :, None]
        if (variances > 0).any():
            weights = np.where(variances > 0, np.nanmedian(variances) / variances, weights)
        weights = np.ma.masked_where(logs.mask, np.broadcast_to(weights, logs.shape))

        log_catchability = np.ma.zeros(logs.shape[1:])
        if source.catchability != "known":
            over = 0 if source.catchability == "column" else (0, 1)
            log_catchability += (weights * logs).sum(axis=over) / weights.sum(axis=over)
        errors = (logs - log_catchability) * np.ma.sqrt(weights)
        free = errors.count(axis=0) - (1 if source.catchability == "column" else 0)
        sd = np.ma.sqrt((errors**2).sum(axis=0) / np.maximum(free, 1))
        correlation = np.zeros(draws)
        if len(sd) > 1:
            scaled = errors / sd
            correlation = (scaled[:, 1:] * scaled[:, :-1]).reshape(-1, draws).mean(axis=0).filled(0)
        next_variances = latest(source.variances, table)[:, None]
        sd = np.where(
            next_variances > 0, np.sqrt(next_variances), sd.filled(0) / np.sqrt(next_weights)
        )
        catchability = np.exp(log_catchability.filled(np.nan))
        return source.levels[best], catchability, sd, np.clip(correlation, -0.95, 0.95)


def _on(given: YearTable | None, table: YearTable, years: Any) -> Array:
    """Weights or variances in these years, for each column of the `table` that they are of."""
    if given is None:
        return np.full((len(years), len(table.columns)), np.nan)
    return given.on(years, table.columns) if len(table.columns) > 1 else given.on(years)[:, :1]


def latest(given: YearTable | None, table: YearTable) -> Array:
    """By column of the `table`, the weight or variance of its last observation; NaN for none.

    Future observations have that one, both as they are drawn and as the assessment is told.
    """
    last_rows = len(table.years) - 1 - (table.values > 0)[::-1].argmax(axis=0)
    return np.asarray(_on(given, table, table.years)[last_rows, np.arange(len(last_rows))])
