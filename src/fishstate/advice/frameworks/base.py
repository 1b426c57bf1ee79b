"""What all frameworks do alike, and what each must say for itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from fishstate.advice.forecast.base import Forecaster, ForecastOptions, ForecastYear
from fishstate.advice.forecast.drawn import DrawnForecaster
from fishstate.advice.forecast.table import FishedYear, projected
from fishstate.advice.plan import Plan
from fishstate.advice.points.agreed import agreed_points
from fishstate.advice.points.record import SETTINGS, Measure, Point, ReferencePoints, Source
from fishstate.advice.points.simulated import stated_points
from fishstate.advice.scenarios import (
    AS_ESTIMATED,
    OF_A_RATE,
    OF_THE_US,
    STATUS_QUO,
    Kind,
    Scenario,
    Target,
    spr_percentage,
    table_scenarios,
)
from fishstate.advice.settings import AdviceSettings, filled, intermediate_scenario
from fishstate.advice.solving import highest_rate
from fishstate.advice.status import StatusPoints
from fishstate.advice.timeline import Timeline
from fishstate.errors import InputError, located
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.running.run import engine_of
from fishstate.results.checks import Check
from fishstate.results.fit import Fit, estimated_biomass
from fishstate.results.result import Result

LOWEST_ESTIMATED = "the lowest estimated"
_OF_EVERY_FRAMEWORK = (
    *("framework", "remember", "force", "scenarios", "advice_start", "last_tac", "last_advice"),
    *("extra_scenarios", "plan", "cap_intermediate", "rule_year"),
    *SETTINGS.values(),
)


class Findings(NamedTuple):
    """What a framework adds to its advice: values for the JSON, sentences and checks."""

    values: Mapping[str, Any] = {}
    words: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()


class Framework(ABC):
    """One framework at work on one fit.

    Attributes:
        options: Those of the forecast, with this framework's defaults.
        agreed: The reference points that the settings give.
    """

    name: ClassVar[str]
    is_official: ClassVar[bool] = True
    """Whether it forecasts as working groups do, and writes an advice sheet."""
    rounds_as_ices: ClassVar[bool] = False
    limit_name: ClassVar[str] = "limit"

    def __init__(
        self, fit: Fit, settings: AdviceSettings, seed: int, equilibrium: Result | None
    ) -> None:
        self.fit, self.settings, self.seed, self.equilibrium = fit, settings, seed, equilibrium
        self.options = filled(ForecastOptions, settings, **self.forecast_defaults())
        self.assumed = intermediate_scenario(self.options.intermediate)
        self.agreed = agreed_points(vars(settings))
        self.plan = Plan.of(settings.plan) if settings.plan else None

    # What each framework says for itself

    def forecast_defaults(self) -> dict[str, Any]:
        """This framework's defaults, where they differ from those of `ForecastOptions`."""
        average_years = len(engine_of(self.fit).span(self.fit).recent_years(5))
        return {
            "years": 1,
            "draws": 10_000,
            "intermediate": "status-quo",
            "average_years": average_years,
        }

    def rule_options(self) -> dict[str, Any]:
        """The settings that only this framework has, with their defaults."""
        return {}

    @abstractmethod
    def usual_scenarios(self) -> list[str]:
        """The rows of the framework's table, when the user names none."""

    @abstractmethod
    def rate_of_rule(self, target: Target, year: ForecastYear) -> float:
        """The F that a harvest rule gives, such as ``msy-rule`` or ``abc``."""

    @staticmethod
    @abstractmethod
    def status_points(points: ReferencePoints, settings: AdviceSettings) -> StatusPoints:
        """The points that the stock's status is judged by."""

    @staticmethod
    @abstractmethod
    def sentence(advice: Result, year: str, amount: str) -> str:
        """The advice in a sentence, for a catch of this `amount`."""

    def findings(self, forecasts: Mapping[str, list[FishedYear]]) -> Findings:
        return Findings()

    # The three records

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(
            self.fit,
            self._assumed_years,
            advice_start=self.settings.advice_start,
            from_last_catch=self.options.forecast_start == "last-catch",
        )

    @property
    def _assumed_years(self) -> int:
        return len(self.assumed.targets) if self.assumed else 0

    @cached_property
    def forecaster(self) -> Forecaster:
        return DrawnForecaster(
            self.fit, self.options, self.timeline, self.seed, is_official=self.is_official
        )

    @cached_property
    def fit_points(self) -> ReferencePoints:
        """The fit's points, with F at 40% and at every other percentage that the settings name."""
        named = [spr_percentage(target.point) for target in self.named_targets()]
        percentages = {40.0, *self.options.spr_percentages, *filter(None, named)}
        return self.forecaster.fit_points(sorted(percentages))

    @cached_property
    def points(self) -> ReferencePoints:
        return self.fit_points | stated_points(self.equilibrium, self.agreed) | self.agreed

    def limit(self) -> tuple[Point, str]:
        """The biomass that the risk is about, and where it came from, in words."""
        if "blim" in self.points:
            reason = self.points["blim"].reason
            return self.points["blim"], reason[0].lower() + reason[1:-1]
        lowest = float(estimated_biomass(self.fit).min())
        return Point(Measure.BIOMASS, Source.DERIVED, lowest), LOWEST_ESTIMATED

    # Settings

    def named_targets(self) -> list[Target]:
        return [
            target for scenario in self.settings._named_scenarios() for target in scenario.targets
        ]

    def unused(self) -> dict[str, str]:
        """By setting that has no effect here, the reason."""
        used = {*_OF_EVERY_FRAMEWORK, *vars(self.options), *self.rule_options()}
        others = [item.name for item in fields(self.settings) if item.name not in used]
        reason = f"the framework {self.name} has no use for it with this model"
        unused = dict.fromkeys(others, reason) | self.forecaster.unused()
        kinds = {target.kind for scenario in self.scenarios() for target in scenario.targets}
        if not self.timeline.intermediate_years:
            unused["cap_intermediate"] = "there is no intermediate year"
        if not kinds & {Kind.MSY_RULE, Kind.SCALED, Kind.PLAN}:
            unused["rule_year"] = "no scenario is the MSY rule or a plan"
        if Kind.PLAN not in kinds:
            unused["plan"] = "no scenario is plan"
        return unused

    def defaults_used(self) -> dict[str, Any]:
        """The values of the settings that were left out, and that have an effect."""
        unused, options = self.unused(), vars(self.options) | self.rule_options()
        return {
            key: value
            for key, value in options.items()
            if key not in unused and getattr(self.settings, key) is None
        }

    # From scenarios to forecasts

    def point_value(self, name: str) -> float:
        if name in SETTINGS and name not in self.fit_points:
            return self.points.required(name)[0]
        if (value := self.points.value(name)) is None:
            reason = (
                self.points[name].reason if name in self.points else "This model has no recruits."
            )
            raise InputError(f"{name} is undefined. {reason}")
        return value

    def resolved(self, target: Target, year: ForecastYear, before: Sequence[FishedYear]) -> Target:
        """A target that a forecast can meet itself: a number, with no name or harvest rule."""
        if target.point:
            target = Target(target.kind, self.point_value(target.point))
        if target.kind in OF_A_RATE and target.value > HIGHEST_F:
            raise InputError(f"F can be at most {HIGHEST_F:g}, but this one is {target.value:.3g}.")
        if target.kind == Kind.TAC:
            if self.settings.last_tac is None:
                raise InputError("it needs the setting last_tac.")
            return Target(Kind.CATCH, target.value * self.settings.last_tac)
        if target.kind == Kind.PLAN:
            return self._by_the_plan(year, before)
        if target.kind == Kind.RULE and None in map(self.points.value, ("blim", "btrigger")):
            raise InputError(
                "a rule needs both limit_biomass (which may be 0) and trigger_biomass."
            )
        if target.kind in OF_THE_US and (
            self.name != "us" or year.year < self.timeline.advice_year
        ):
            raise InputError("it is for the advice year of the framework us.")
        if target.kind in (Kind.MSY_RULE, Kind.SCALED, *OF_THE_US):
            return Target(Kind.F, self.rate_of_rule(target, year))
        return target

    def tested_spawners(self, year: ForecastYear, rate: float) -> float:
        """The spawning biomass that a rule tests against its trigger, under this F in `year`."""
        if self.settings.rule_year != "intermediate" or year.year != self.timeline.advice_year:
            return year.spawners(rate)
        if not self.intermediate_years:
            raise InputError("setting rule_year: there is no intermediate year. Set intermediate.")
        return self.intermediate_years[-1].row["ssb"]

    def _by_the_plan(self, year: ForecastYear, before: Sequence[FishedYear]) -> Target:
        """Where fishing comes before spawning, the plan's F and the biomass are solved together."""
        if (plan := self.plan) is None:
            raise InputError("it needs the setting plan.")
        rate = highest_rate(lambda f: f - float(plan.rate(self.tested_spawners(year, f))), plan.f)
        if not plan.limits_change or year.year < self.timeline.advice_year:
            return Target(Kind.F, rate)
        last = before[-1].row["catch"] if before else self.settings.last_tac
        if last is None:
            raise InputError("the plan's limits of change need the setting last_tac.")
        catch, spawners = year.catch_quantile(rate, 0.5), self.tested_spawners(year, rate)
        stable = float(plan.stabilised(catch, last, spawners))
        return Target(Kind.F, rate) if stable == catch else Target(Kind.CATCH, stable)

    def _capped(self, target: Target, year: ForecastYear, before: Sequence[FishedYear]) -> Target:
        """An intermediate year's target, or the last TAC if that is to cap its catch and does."""
        target, tac = self.resolved(target, year, before), self.settings.last_tac
        if not self.settings.cap_intermediate or year.year != self.timeline.advice_year - 1:
            return target
        assert tac is not None
        return Target(Kind.CATCH, tac) if year.row(year.fishing(target))["catch"] > tac else target

    def intermediate_targets(self) -> list[Target]:
        """One for each year before the advice. Years that the user does not name are at status quo.

        In a year that a survey has seen, status quo is the fit's own estimate of that year's F.
        """
        timeline, targets = self.timeline, []
        named = list(self.assumed.targets) if self.assumed else []
        for k, year in enumerate(timeline.intermediate_years):
            target = named[k] if k < len(named) else STATUS_QUO
            is_rest_of_year = k == 0 and timeline.is_partly_caught and not named
            if target == STATUS_QUO and (timeline.is_surveyed(year) or is_rest_of_year):
                target = AS_ESTIMATED
            targets.append(target)
        return targets

    @cached_property
    def _up_to_the_advice(self) -> tuple[list[FishedYear], ForecastYear]:
        first = self.forecaster.first_year(self.points, self.limit()[0])
        with located("setting intermediate"):
            years, advised = projected(
                first, self.intermediate_targets(), self._capped, goes_on=True
            )
        return years, advised.open_to_advice()

    @property
    def intermediate_years(self) -> list[FishedYear]:
        return self._up_to_the_advice[0]

    @property
    def advised_stock(self) -> ForecastYear:
        """The stock at the start of the advice year."""
        return self._up_to_the_advice[1]

    def scenarios(self) -> list[Scenario]:
        texts = list(self.settings.scenarios)
        if not texts:
            texts = ["plan", *self.beside_a_plan()] if self.plan else self.usual_scenarios()
        return table_scenarios([*texts, *(self.settings.extra_scenarios or ())])

    def beside_a_plan(self) -> list[str]:
        """The usual rows that go with a plan's."""
        return self.usual_scenarios()

    def goes_on(self, target: Target) -> bool:
        """Whether the last target of a scenario holds in its later years. If not, its F does."""
        return not self.is_official

    def years_of(self, scenario: Scenario) -> int:
        """How many years to project: those of the advice, and one more to show what they leave."""
        return max(self.options.years, len(scenario.targets)) + 1

    def forecast(self, scenario: Scenario) -> list[FishedYear]:
        """From the advice year on. After its last target F stays, unless that target `goes_on`."""
        later = scenario.targets[-1] if self.goes_on(scenario.targets[-1]) else STATUS_QUO
        targets = [*scenario.targets, *[later] * (self.years_of(scenario) - len(scenario.targets))]
        stock = self.advised_stock
        with located(f"scenario {scenario.name}"):
            return projected(stock, targets, self.resolved, goes_on=False)[0]
