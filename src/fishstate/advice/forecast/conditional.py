"""A forecast that the model's likelihood gives, with no draws."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from fishstate.advice.forecast.base import (
    Fishing,
    Forecaster,
    ForecastOptions,
    ForecastYear,
    Thresholds,
)
from fishstate.advice.points.deterministic import fitted_points
from fishstate.advice.points.record import Point, ReferencePoints
from fishstate.advice.scenarios import Kind, Target
from fishstate.advice.solving import highest_rate
from fishstate.advice.timeline import Timeline
from fishstate.errors import InputError
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.forecasting.conditional import ConditionalForecast, Quantity
from fishstate.models.running.run import engine_of
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit
from fishstate.results.text import shown

_COLUMNS: dict[str, Quantity] = {"catch": "catch", "f": "fishing", "ssb": "biomass"}
_AVERAGING = ("average_years", "selectivity_years")


def _is_a_catch(target: Target) -> bool:
    return target.kind in (Kind.CATCH, Kind.LANDINGS) and target.value > 0


@dataclass(frozen=True)
class ConditionalYear(ForecastYear):
    """The forecast so far, at the start of the year of this `number`.

    Attributes:
        is_advised: False for an intermediate year, whose assumed catch is one more observation.
    """

    stock: ConditionalForecast
    number: int
    thresholds: Thresholds
    fmsy: float
    window: range
    is_advised: bool = False
    _outcomes: dict[tuple[Target, float], ConditionalForecast] = field(
        default_factory=dict, init=False
    )

    @property
    def year(self) -> int:
        return self.number

    def open_to_advice(self) -> Self:
        return replace(self, is_advised=True)

    def _fished(self, rate: float) -> ConditionalForecast:
        return self.stock.fished(self.year, rate, from_start=self.is_advised)

    def spawners(self, rate: float) -> float:
        return self.stock.central("biomass", self.year)

    def spawners_over(self, point: Point, rate: float) -> float:
        if point.share_of_bmsy:
            return self.stock.central("b_over_bmsy", self.year) / point.share_of_bmsy
        return super().spawners_over(point, rate)

    def next_spawners(self, rate: float) -> float:
        return self._fished(rate).central("biomass", self.year + 1)

    def catch_quantile(self, rate: float, share: float) -> float:
        return self._fished(rate).quantile("catch", self.year, share)

    def rate_for_catch(self, catch: float) -> float:
        return highest_rate(lambda rate: self._fished(rate).central("catch", self.year) - catch)

    def fishing(self, target: Target) -> Fishing:
        stock, value = self.stock, target.value
        match target.kind:
            case Kind.CATCH | Kind.LANDINGS if value > 0:
                return self._within_range(target, self._rate_for_assumed_catch(value))
            case Kind.SSB | Kind.SAME_SSB:
                wanted = value if target.kind == Kind.SSB else self.spawners(0)
                rate = highest_rate(lambda rate: wanted - self.next_spawners(rate))
                return self._within_range(target, rate)
            case Kind.MULTIPLIER:
                rate = value * stock.unchanged_fishing(self.year)
            case Kind.ESTIMATED:
                rate = stock.unchanged_fishing(self.year)
            case Kind.RECENT:
                rate = value * float(np.mean([stock.central("fishing", y) for y in self.window]))
            case Kind.RULE:
                rate = value * float(self.thresholds.share_of_f(self.spawners(value)))
            case _:
                rate = value
        return Fishing(target, np.array([rate]))

    def _rate_for_assumed_catch(self, catch: float) -> float:
        """Where the catch is to be an observation, the F is only a start for solving the states."""
        if self.is_advised or not self.stock.observes_catch:
            return self.rate_for_catch(catch)
        return replace(self, is_advised=True).rate_for_catch(catch)

    def _within_range(self, target: Target, rate: float) -> Fishing:
        return Fishing(target, np.array([rate]), 1.0 if rate in (0, HIGHEST_F) else 0.0)

    def _outcome(self, fishing: Fishing) -> ConditionalForecast:
        target, rate = fishing.target, float(fishing.rates[0])
        if (target, rate) not in self._outcomes:
            if _is_a_catch(target) and not self.is_advised and not fishing.unmet:
                outcome = self.stock.catching(self.year, rate, target.value)
            elif rate == self.stock.unchanged_fishing(self.year):
                outcome = self.stock
            else:
                outcome = self._fished(rate)
            self._outcomes[target, rate] = outcome
        return self._outcomes[target, rate]

    def after(self, fishing: Fishing) -> Self:
        return replace(self, stock=self._outcome(fishing), number=self.year + 1)

    def row(self, fishing: Fishing) -> dict[str, float]:
        outcome, row = self._outcome(fishing), dict[str, float](year=self.year)
        # Advice for a year that a survey has seen does not change the stock at its start.
        start = self.stock if self.is_advised else outcome
        for column, name in _COLUMNS.items():
            estimate, _, lower, upper = (start if name == "biomass" else outcome).summary(
                name, self.year
            )
            row |= {
                column: float(estimate),
                f"{column}_lower": float(lower),
                f"{column}_upper": float(upper),
            }
        # An F of 0 is forecast as a tiny one, whose catch and F are reported as 0.
        for column in ("catch", "f"):
            if row[column] < 1e-9 * (row["ssb"] if column == "catch" else 1):
                row |= dict.fromkeys((column, f"{column}_lower", f"{column}_upper"), 0.0)
        limit = self.thresholds.limit
        if limit.share_of_bmsy is None:
            risk = start.probability_below("biomass", self.year, limit.estimate)
        else:
            risk = start.probability_below("b_over_bmsy", self.year, limit.share_of_bmsy)
        return row | {
            "b_over_bmsy": float(start.summary("b_over_bmsy", self.year).estimate),
            "f_over_fmsy": row["f"] / self.fmsy,
            "landings": row["catch"],
            "shortfall": fishing.unmet,
            "probability_below_limit": risk,
        }


class ConditionalForecaster(Forecaster):
    """Forecasts to the end of `last_year`. With `by_mean`, a target F is the seasons' mean."""

    def __init__(
        self,
        fit: Fit,
        options: ForecastOptions,
        timeline: Timeline,
        seed: int,
        *,
        last_year: int,
        by_mean: bool,
        uses_recent_f: bool,
    ) -> None:
        for key in ("recruitment_years", "forecast_biology"):
            if getattr(options, key) is not None:
                raise InputError(f"setting {key}: this model has no ages or recruits. Remove it.")
        self._fit, self._timeline = fit, timeline
        self._uses_recent_f = uses_recent_f
        self._window = timeline.window(
            "selectivity_years", options.selectivity_years, options.average_years
        )
        self.stock = engine_of(fit).conditional_forecast(
            fit, timeline.span, last_year, seed, by_mean=by_mean
        )

    def fit_points(self, percentages: Iterable[float]) -> ReferencePoints:
        return fitted_points(self._fit)

    def first_year(self, points: ReferencePoints, limit: Point) -> ConditionalYear:
        thresholds, fmsy = Thresholds(limit, points.value("btrigger")), points["fmsy"].estimate
        return ConditionalYear(
            self.stock, self._timeline.first_year, thresholds, fmsy, self._window
        )

    def unused(self) -> dict[str, str]:
        used = ("intermediate", "years", *(_AVERAGING if self._uses_recent_f else ()))
        reason = "this forecast comes from the model's likelihood, with no draws or recent means"
        return {item.name: reason for item in fields(ForecastOptions) if item.name not in used}

    def is_updated_by(self, target: Target) -> bool:
        return _is_a_catch(target) and self.stock.observes_catch

    def in_words(self) -> list[str]:
        return ["F stays at its last estimate wherever nothing else is assumed."]

    def checks(self) -> list[Check]:
        year = self._timeline.advice_year
        ratio = self.stock.central("fishing", year) / self.stock.unchanged_fishing(year)
        if abs(ratio - 1) < 0.02:
            return []
        message = (
            "As in SPiCT, each target is the F at the start of the year. The year's mean F is then "
            f"{shown(ratio)} times the target. To make it the mean, set seasonal_f = mean."
        )
        return [warning("seasons", message)]
