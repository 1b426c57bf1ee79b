"""Reference points and catch scenarios, with no rule singled out."""

from collections.abc import Mapping
from typing import Any

from fishstate.advice.forecast.base import ForecastYear
from fishstate.advice.forecast.table import FishedYear
from fishstate.advice.frameworks import ices
from fishstate.advice.frameworks.base import Findings, Framework
from fishstate.advice.points.deterministic import is_just_fmax, msy_checks
from fishstate.advice.points.record import Measure, ReferencePoints
from fishstate.advice.scenarios import Target
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.status import StatusPoints
from fishstate.results.fit import estimated_biomass
from fishstate.results.result import Result


class Plain(Framework):
    name = "plain"
    is_official = False

    def forecast_defaults(self) -> dict[str, Any]:
        return {}

    def usual_scenarios(self) -> list[str]:
        rates = [
            name
            for name, point in self.points.items()
            if point.measure == Measure.FISHING and point.is_defined and name != "status_quo"
        ]
        scenarios = ["no-fishing", "status-quo", *rates]
        target = self.points.first_of("fmsy", "f40")
        if target and "blim" in self.points and "btrigger" in self.points:
            scenarios.append(f"rule={target}")
        return scenarios

    def rate_of_rule(self, target: Target, year: ForecastYear) -> float:
        return ices.rate_of_msy_rule(self, target, year)

    @staticmethod
    def status_points(points: ReferencePoints, settings: AdviceSettings) -> StatusPoints:
        """An Fmsy that is just Fmax would flatter the stock, so F40% serves in its place."""
        if is_just_fmax(points):
            return StatusPoints(points.first_of("btrigger", "b40", "blim"), points.first_of("f40"))
        biomass = points.first_of("btrigger", "bmsy", "b40", "blim")
        return StatusPoints(biomass, points.first_of("fmsy", "f40"))

    @staticmethod
    def sentence(advice: Result, year: str, amount: str) -> str:
        return ices.Ices.sentence(advice, year, amount)

    def findings(self, forecasts: Mapping[str, list[FishedYear]]) -> Findings:
        checks = msy_checks(self.points, estimated_biomass(self.fit).max())
        return Findings(checks=(*checks, *ices.rule_checks(self, forecasts)))
