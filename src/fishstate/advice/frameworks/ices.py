"""Advice as ICES gives it: the MSY rule, and for surplus production its percentile rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from scipy.optimize import brentq

from fishstate.advice.forecast.base import ForecastYear
from fishstate.advice.forecast.conditional import ConditionalForecaster
from fishstate.advice.forecast.table import FishedYear
from fishstate.advice.frameworks.base import Findings, Framework
from fishstate.advice.points.record import Measure, Point, ReferencePoints, Source
from fishstate.advice.points.simulated import Simulated, simulated_points
from fishstate.advice.scenarios import Kind, Target
from fishstate.advice.settings import AdviceSettings, filled
from fishstate.advice.solving import highest_rate
from fishstate.advice.status import StatusPoints
from fishstate.advice.timeline import Timeline
from fishstate.data.stock import Stock
from fishstate.errors import NotConvergedError
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.results.checks import Check, warning
from fishstate.results.result import Result

_OF_THE_RULE = ("fmsy", "btrigger", "blim")


def scaled_rate(framework: Framework, target: float, year: ForecastYear) -> float:
    """F = target × min(1, B / MSY Btrigger). The line runs to the origin, and not to Blim.

    Where fishing comes before spawning, B depends on F, and the two are solved together.
    """
    (trigger,) = framework.points.required("btrigger")

    def excess(rate: float) -> float:
        return rate - target * min(1, framework.tested_spawners(year, rate) / trigger)

    if not excess(target) > 0:
        return target
    return float(brentq(excess, 0, target, xtol=1e-9))


def rate_of_msy_rule(framework: Framework, target: Target, year: ForecastYear) -> float:
    """The scaled F. For ``msy-rule`` it is lowered, if need be to 0, to leave the stock at Blim.

    The stock that is tested is next year's, or this year's if most fishing precedes spawning.
    """
    points = framework.points
    if target.kind == Kind.SCALED:
        return scaled_rate(framework, target.value, year)
    _, limit = points.required("btrigger", "blim")
    spawners = year.spawners if _spawns_late(framework) else year.next_spawners
    scaled = scaled_rate(framework, target.value, year)
    return highest_rate(lambda rate: limit - spawners(rate), scaled)


def _spawns_late(framework: Framework) -> bool:
    """Whether more than half of the year's fishing comes before spawning."""
    stock, options = framework.fit.data, framework.options
    if not isinstance(stock, Stock):
        return False
    years = framework.timeline.span.recent_years(options.average_years)
    if options.biology_years:
        years = range(options.biology_years[0], options.biology_years[1] + 1)
    return bool(stock.f_before_spawning.on(years).mean() > 0.5)


def rule_checks(framework: Framework, forecasts: Mapping[str, list[FishedYear]]) -> list[Check]:
    """Warn where Blim, and not the MSY rule's line, sets the advice."""
    if "msy-rule" not in forecasts:
        return []
    points, advised = framework.points, forecasts["msy-rule"][0].target.value
    scaled = scaled_rate(framework, points["fmsy"].estimate, framework.advised_stock)
    if advised > scaled - 1e-6:
        return []
    outcome = f"is lowered to {advised:.3g}"
    if advised == 0:
        outcome = "even no fishing does not reach it, so the advice is zero"
    message = f"The MSY rule's F of {scaled:.3g} would leave the stock below Blim, and {outcome}."
    return [warning("rule", message)]


class Ices(Framework):
    name = "ices"
    rounds_as_ices = True
    limit_name = "Blim"

    def forecast_defaults(self) -> dict[str, Any]:
        defaults = super().forecast_defaults() | {"match": "median"}
        if "recruitment" in self.fit.series:
            years = self.fit.series["recruitment"].index[-10:].tolist()
            defaults["recruitment_years"] = years[0], years[-1]
        return defaults

    @cached_property
    def _simulated(self) -> Simulated:
        return simulated_points(self.fit, self.equilibrium, self.agreed, _OF_THE_RULE)

    @cached_property
    def points(self) -> ReferencePoints:
        return self.fit_points | self._simulated.points | self.agreed

    def point_value(self, name: str) -> float:
        if name == "fmsy":  # ICES does not advise on a deterministic one
            return (self._simulated.points | self.agreed).required(name)[0]
        return super().point_value(name)

    def usual_scenarios(self) -> list[str]:
        points = self._simulated.points | self.agreed
        fmsy, trigger, _ = points.required(*_OF_THE_RULE)
        ends = [name for name in ("fmsy_lower", "fmsy_upper") if name in points]
        scenarios = ["msy-rule", "fmsy", *ends]
        if self.tested_spawners(self.advised_stock, fmsy) < trigger:
            scenarios += [f"scaled={name}" for name in ends]
        scenarios += ["no-fishing", *(name for name in ("fpa", "flim") if name in points)]
        scenarios += ["status-quo"]
        scenarios += [f"ssb={name}" for name in ("blim", "bpa", "btrigger") if name in points]
        scenarios += ["ssb=same"]
        if self.settings.last_tac:
            scenarios += ["tac-20%", "tac-15%", "tac", "tac+15%", "tac+20%"]
        return scenarios

    def beside_a_plan(self) -> list[str]:
        """ICES' usual rows if their points are known. A plan itself needs none of them."""
        points = self._simulated.points | self.agreed
        if all(name in points for name in _OF_THE_RULE):
            return self.usual_scenarios()
        return ["no-fishing", "status-quo"]

    def rate_of_rule(self, target: Target, year: ForecastYear) -> float:
        return rate_of_msy_rule(self, target, year)

    @staticmethod
    def status_points(points: ReferencePoints, settings: AdviceSettings) -> StatusPoints:
        """MSY Btrigger and Fmsy; but the model's Bmsy, where the trigger is a share of that."""
        if "btrigger" in points and points["btrigger"].source == Source.DERIVED:
            return StatusPoints("bmsy", "fmsy")
        # A deterministic Fmsy, which comes with its unfished biomass, is none of ICES' points.
        is_deterministic = "b0" in points and points["fmsy"].source == Source.FIT
        return StatusPoints(
            points.first_of("btrigger", "blim"), None if is_deterministic else "fmsy"
        )

    @staticmethod
    def sentence(advice: Result, year: str, amount: str) -> str:
        limit = f"no more than {amount}" if advice.tables["scenarios"]["catch"][0] > 0 else "zero"
        return f"Under the MSY approach, the catch in {year} should be {limit}."

    def findings(self, forecasts: Mapping[str, list[FishedYear]]) -> Findings:
        return Findings(checks=(*self._simulated.checks, *rule_checks(self, forecasts)))


@dataclass(frozen=True, kw_only=True)
class PercentileRule:
    """The settings of the percentile rule, with their defaults."""

    percentile: float = 35.0
    trigger_fraction: float = 0.5
    limit_fraction: float = 0.3
    seasonal_f: Literal["start", "mean"] = "start"

    def points(self, fitted: ReferencePoints) -> ReferencePoints:
        """Blim and MSY Btrigger, as shares of the Bmsy among the `fitted` points."""
        shares = {"blim": self.limit_fraction, "btrigger": self.trigger_fraction}
        bmsy = Point(Measure.BIOMASS, Source.DERIVED, reason="A share of Bmsy.")
        return ReferencePoints(
            {
                name: replace(bmsy, estimate=share * fitted["bmsy"].estimate, share_of_bmsy=share)
                for name, share in shares.items()
            }
        )


class IcesPercentile(Ices):
    """For surplus production: a percentile of the catch at Fmsy × min(1, B / 0.5 Bmsy)."""

    @cached_property
    def rule(self) -> PercentileRule:
        return filled(PercentileRule, self.settings)

    def forecast_defaults(self) -> dict[str, Any]:
        return super().forecast_defaults() | {"intermediate": None}

    def rule_options(self) -> dict[str, Any]:
        return vars(self.rule)

    def unused(self) -> dict[str, str]:
        unused = super().unused()
        for key, name in {"limit_fraction": "blim", "trigger_fraction": "btrigger"}.items():
            if name in self.agreed:
                unused[key] = "that biomass has an agreed value"
        if not self.plan:
            unused["rule_year"] = "the percentile rule tests the stock as its year begins"
        if not self.forecaster.stock.has_seasons:
            unused["seasonal_f"] = "this fit has no curve through four seasons"
        if not any(target.kind == Kind.MSY_RULE for target in self._all_targets()):
            unused["percentile"] = "no scenario is msy-rule"
        return unused

    @property
    def _uses_fmsy(self) -> bool:
        return any(target.point == "fmsy" for target in self._all_targets())

    def _all_targets(self) -> list[Target]:
        table = [target for scenario in self.scenarios() for target in scenario.targets]
        return [*self.named_targets(), *table]

    @cached_property
    def timeline(self) -> Timeline:
        """As in SPiCT, advice is by default for the first whole year after all the data."""
        is_within_a_year = self.options.intermediate is not None and self.assumed is None
        return Timeline.of(
            self.fit,
            self._assumed_years,
            advice_start=self.settings.advice_start,
            after_all_data=not is_within_a_year,
        )

    @cached_property
    def forecaster(self) -> ConditionalForecaster:
        return ConditionalForecaster(
            self.fit,
            self.options,
            self.timeline,
            self.seed,
            last_year=self.timeline.advice_year + max(map(self.years_of, self.scenarios())) - 1,
            by_mean=self.rule.seasonal_f == "mean",
            uses_recent_f=any(target.kind == Kind.RECENT for target in self._all_targets()),
        )

    @cached_property
    def points(self) -> ReferencePoints:
        fitted = self.fit_points
        if not fitted["fmsy"].is_defined:
            raise NotConvergedError(
                f"this fit has no Fmsy, and so gives no advice. {fitted['fmsy'].reason} Give "
                "growth_rate a prior."
            )
        if "fmsy" not in self.agreed and fitted["fmsy"].estimate > HIGHEST_F and self._uses_fmsy:
            raise NotConvergedError(
                f"this fit's Fmsy of {fitted['fmsy'].estimate:.3g} is not plausible, so it gives "
                "no advice. Give growth_rate a prior."
            )
        return fitted | self.rule.points(fitted) | self.agreed

    def point_value(self, name: str) -> float:
        return Framework.point_value(self, name)

    def usual_scenarios(self) -> list[str]:
        return ["msy-rule", "fmsy", "status-quo", "no-fishing"]

    def beside_a_plan(self) -> list[str]:
        return self.usual_scenarios()

    def rate_of_rule(self, target: Target, year: ForecastYear) -> float:
        """No fishing below Blim. ``msy-rule`` is the F whose median catch is the percentile."""
        if year.spawners_over(self.points["blim"], 0) < 1:
            return 0.0
        rate = target.value * min(1, year.spawners_over(self.points["btrigger"], 0))
        if target.kind == Kind.SCALED or rate == 0:
            return rate
        return year.rate_for_catch(year.catch_quantile(rate, self.rule.percentile / 100))

    def findings(self, forecasts: Mapping[str, list[FishedYear]]) -> Findings:
        bmsy = self.points["bmsy"].estimate
        trigger, limit = (self.points[name].estimate / bmsy for name in ("btrigger", "blim"))
        words = (
            f"The advice is percentile {self.rule.percentile:g} of the catch at Fmsy. That F falls "
            f"in a line to the origin below {trigger:.3g} of Bmsy, and is zero below {limit:.3g} "
            "of Bmsy."
        )
        return Findings(words=(words,))
