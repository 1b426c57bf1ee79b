"""The overfishing limit and the acceptable biological catch of the US councils."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

from fishstate.advice.forecast.base import ForecastYear
from fishstate.advice.forecast.drawn import DrawnForecaster
from fishstate.advice.forecast.drawn_year import DrawnYear
from fishstate.advice.forecast.table import FishedYear
from fishstate.advice.frameworks import ices
from fishstate.advice.frameworks.base import Findings, Framework
from fishstate.advice.points.deterministic import msy_checks
from fishstate.advice.points.record import SETTINGS, Measure, Point, ReferencePoints, Source
from fishstate.advice.scenarios import OF_THE_US, Kind, Scenario, Target, parse_scenario
from fishstate.advice.settings import AdviceSettings, filled
from fishstate.advice.solving import highest_rate
from fishstate.advice.status import StatusPoints, status_of
from fishstate.data.stock import Stock
from fishstate.errors import InputError, located
from fishstate.results.checks import Check, warning
from fishstate.results.fit import estimated_biomass
from fishstate.results.result import Result
from fishstate.results.text import in_words, shown

_LEAST_SD = 0.5
"""The least sd of log OFL, since an assessment is known to understate that uncertainty."""
_LONGEST_WAIT = 100


@dataclass(frozen=True, kw_only=True)
class CouncilRules:
    """The settings in which councils differ, with their defaults."""

    proxy: str = "f40"
    target_biomass: float | None = None
    overfished_fraction: float = 0.5
    abc: Literal["p-star", "fraction", "sloping", "40-10"] = "p-star"
    p_star: float = 0.4
    ofl_sd: float | None = None
    buffers: Mapping[str, float] | None = None
    abc_fraction: float = 0.75
    slope_cutoff: float = 0.05
    rebuild_year: int | None = None
    rebuild_probability: float = 0.5


class UnitedStates(Framework):
    name = "us"

    @cached_property
    def rules(self) -> CouncilRules:
        return filled(CouncilRules, self.settings)

    def forecast_defaults(self) -> dict[str, Any]:
        defaults = super().forecast_defaults()
        if "recruitment" in self.fit.series:
            years = self.fit.series["recruitment"].index.tolist()
            defaults["recruitment_years"] = years[0], years[-1]
        return defaults

    def rule_options(self) -> dict[str, Any]:
        return vars(self.rules)

    def named_targets(self) -> list[Target]:
        return [*super().named_targets(), parse_scenario(self.rules.proxy).targets[0]]

    def unused(self) -> dict[str, str]:
        unused = super().unused()
        targets = [target for scenario in self.scenarios() for target in scenario.targets]
        kinds = {target.kind for target in targets}
        if Kind.ABC in kinds or self.rules.abc == "sloping":
            kinds.add(Kind(self.rules.abc))
        if "fmsy" in self.agreed:
            unused["proxy"] = "fmsy has an agreed value"
        elif "spr0" not in self.fit_points and self.rules.proxy != "fmsy":
            unused["proxy"] = "this model has no recruits, so its own Fmsy is used"
        if self.rules.rebuild_year is None:
            unused["rebuild_probability"] = "there is no rebuild_year"
        needs = {
            **{key: {Kind.P_STAR, Kind.FORTY_TEN} for key in ("p_star", "ofl_sd", "buffers")},
            "abc_fraction": {Kind.FRACTION, Kind.SLOPING},
            "slope_cutoff": {Kind.SLOPING},
        }
        unused |= {key: "no scenario has its rule" for key in needs if not needs[key] & kinds}
        if self.rules.buffers:
            unused |= dict.fromkeys(("p_star", "ofl_sd"), "the buffers are set by year")
        named = {target.point for target in (*targets, *self.named_targets())}
        for name in {"fmsy_lower", "fmsy_upper", "fpa", "flim", "bpa"} - named:
            unused[SETTINGS[name]] = "it is one of ICES' points, and no scenario names it"
        if not kinds & {Kind.RULE, Kind.MSY_RULE, Kind.SCALED} and "btrigger" not in named:
            unused["trigger_biomass"] = "it is one of ICES' points, and no scenario names it"
        return unused

    # Reference points and status

    @cached_property
    def points(self) -> ReferencePoints:
        """The usual points, with the F of the overfishing limit and the target biomass."""
        points, name = super().points, self._proxy
        if points.value(name) is None:
            reason = points[name].reason if name in points else "Set its agreed value."
            raise InputError(f"the overfishing limit needs {name}, which is undefined. {reason}")
        if self.options.weighted_f and isinstance(self.fit.data, Stock) and name not in self.agreed:
            raise InputError(
                f"setting weighted_f: the fit's own {in_words(name)} is a plain mean F. Set fmsy "
                "to a value that was agreed for the weighted F, or remove weighted_f."
            )
        limit_f = replace(points[name], source=Source.DERIVED, reason=f"It is {in_words(name)}.")
        target = Point(Measure.BIOMASS, Source.DERIVED)
        if self.rules.target_biomass:
            estimate = self.rules.target_biomass
            target = replace(target, source=Source.AGREED, estimate=estimate, reason="As set.")
        elif name == "fmsy" and points[name].source == Source.FIT:
            target = replace(points["bmsy"], source=Source.DERIVED, reason="It is Bmsy.")
        else:
            assert isinstance(self.forecaster, DrawnForecaster)
            estimate = self.forecaster.long_term_spawners(limit_f.estimate)
            target = replace(target, estimate=estimate, reason="The stock that this F settles at.")
        if not target.estimate > 0:
            raise InputError(
                f"at F = {shown(limit_f.estimate)} the stock dies out, so it has no target. Set "
                "target_biomass, or a lower fmsy."
            )
        return points | {"overfishing_f": limit_f, "target_biomass": target}

    @property
    def _proxy(self) -> str:
        if "fmsy" in self.agreed or "spr0" not in self.fit_points:
            return "fmsy"
        return str(parse_scenario(self.rules.proxy).targets[0].point)

    def limit(self) -> tuple[Point, str]:
        if "blim" in self.points:
            return super().limit()
        share = self.rules.overfished_fraction
        overfished = share * self.points["target_biomass"].estimate
        return Point(Measure.BIOMASS, Source.DERIVED, overfished), f"{share:g} of the target"

    @staticmethod
    def status_points(points: ReferencePoints, settings: AdviceSettings) -> StatusPoints:
        share = filled(CouncilRules, settings).overfished_fraction
        return StatusPoints("target_biomass", "overfishing_f", share)

    # The rules

    def usual_scenarios(self) -> list[str]:
        scenarios = ["abc", "ofl", "p-star", "fraction", "sloping"]
        if self.rules.abc == "40-10":
            scenarios.insert(3, "40-10")
        if self.rules.rebuild_year is not None:
            scenarios.append("rebuild")
        return [*scenarios, "status-quo", "no-fishing"]

    def years_of(self, scenario: Scenario) -> int:
        years = super().years_of(scenario)
        if scenario.name == "rebuild":
            return max(years, self._years_to_rebuild + 1)
        return years

    def goes_on(self, target: Target) -> bool:
        """Yearly buffers and the 40-10 rule set the catch of every year of advice."""
        is_yearly = bool(self.rules.buffers) or self.rules.abc == "40-10"
        return is_yearly and target.kind in OF_THE_US

    def rate_of_rule(self, target: Target, year: ForecastYear) -> float:
        """The F of a rule. Every row is an F, so that a smaller catch has the smaller risk."""
        if target.kind not in OF_THE_US:
            return ices.rate_of_msy_rule(self, target, year)
        rules, limit_f = self.rules, self.points["overfishing_f"].estimate
        match target.kind:
            case Kind.ABC:
                usual = self.rate_of_rule(Target(Kind(rules.abc)), year)
                return usual if rules.rebuild_year is None else min(usual, self._rebuilding_f)
            case Kind.OFL:
                return self._overfishing_f(year)
            case Kind.P_STAR:
                return year.rate_for_catch(self._overfishing_limit(year) * self._buffer(year))
            case Kind.FORTY_TEN:
                catch = self._overfishing_limit(year) * self._buffer(year)
                return year.rate_for_catch(catch * self._forty_ten(year))
            case Kind.FRACTION:
                return rules.abc_fraction * limit_f
            case Kind.SLOPING:
                return rules.abc_fraction * limit_f * self._slope(year)
            case _:
                return self._rebuilding_f

    def _buffer(self, year: ForecastYear) -> float:
        """ABC / OFL: the setting ``buffers`` for this year, or else exp(σ Φ⁻¹(P*))."""
        if not self.rules.buffers:
            return float(np.exp(self._sd(year) * ndtri(self.rules.p_star)))
        so_far = [key for key in self.rules.buffers if int(key) <= year.year]
        if not so_far:
            raise InputError(f"setting buffers: there is none for {year.year}. Add it.")
        return self.rules.buffers[max(so_far, key=int)]

    def _forty_ten(self, year: ForecastYear) -> float:
        """(d − 0.1) / 0.3 × 0.4 / d, kept from 0 to 1, where d is the stock over the unfished."""
        depletion = year.spawners(self.points["overfishing_f"].estimate) / self._unfished
        return float(np.clip((depletion - 0.1) / 0.3 * 0.4 / depletion, 0, 1))

    @cached_property
    def _unfished(self) -> float:
        """The unfished biomass of the 40-10 rule. An agreed target is taken as 40% of it."""
        if self.rules.target_biomass:
            return self.rules.target_biomass / 0.4
        assert isinstance(self.forecaster, DrawnForecaster)
        return self.forecaster.long_term_spawners(0.0)

    def _slope(self, year: ForecastYear) -> float:
        """(B / target − cutoff) / (1 − cutoff), kept from 0 to 1."""
        points = self.points
        ratio = year.spawners_over(points["target_biomass"], points["overfishing_f"].estimate)
        return float(np.interp(ratio, [self.rules.slope_cutoff, 1], [0, 1]))

    def _overfishing_f(self, year: ForecastYear) -> float:
        """The F of the overfishing limit. Under the sloping rule it falls along that line."""
        rate = self.points["overfishing_f"].estimate
        return rate * self._slope(year) if self.rules.abc == "sloping" else rate

    def _overfishing_limit(self, year: ForecastYear) -> float:
        return year.catch_quantile(self._overfishing_f(year), 0.5)

    def _sd(self, year: ForecastYear) -> float:
        """σ, the sd of log OFL: as set, or half the range that holds 68% of its draws."""
        if self.rules.ofl_sd is not None:
            return self.rules.ofl_sd
        low, high = (year.catch_quantile(self._overfishing_f(year), p) for p in (0.16, 0.84))
        return max(float(np.log(high / low)) / 2, _LEAST_SD) if low > 0 else _LEAST_SD

    # Rebuilding

    @property
    def _years_to_rebuild(self) -> int:
        deadline, first = self.rules.rebuild_year, self.timeline.advice_year
        if deadline is None or not first < deadline <= first + _LONGEST_WAIT:
            with located("setting rebuild_year"):
                raise InputError(f"give a year from {first + 1} to {first + _LONGEST_WAIT}.")
        return deadline - first

    def _gaps_to_target(self, rate: float) -> Iterator[float]:
        """From the advice year on, how far below its target the stock is under a constant F.

        The stock is the quantile that is exceeded with the probability that is asked for.
        """
        year, share = self.advised_stock, 1 - self.rules.rebuild_probability
        assert isinstance(year, DrawnYear)
        while True:
            yield self.points["target_biomass"].estimate - year.spawner_quantile(rate, share)
            year = year.after(year.fishing(Target(Kind.F, rate)))

    @cached_property
    def _rebuilding_f(self) -> float:
        """The highest constant F that reaches the target by the deadline."""
        years = self._years_to_rebuild
        return highest_rate(lambda rate: next(islice(self._gaps_to_target(rate), years, None)))

    def _rebuilding(self) -> Findings:
        rules, rate, first = self.rules, self._rebuilding_f, self.timeline.advice_year
        gaps = enumerate(islice(self._gaps_to_target(0), _LONGEST_WAIT + 1), start=first)
        earliest = next((year for year, gap in gaps if gap <= 0), None)
        binds = rate < self.rate_of_rule(Target(Kind(rules.abc)), self.advised_stock)
        values = {"rebuilding_f": rate, "earliest_rebuilt": earliest, "rebuilding_binds": binds}
        if rate == 0:
            when = f"until {earliest}" if earliest else f"within {_LONGEST_WAIT} years"
            message = (
                f"Even with no fishing the stock is not rebuilt {when}, so the acceptable "
                "biological catch is zero. Check rebuild_year."
            )
            words = f"No F rebuilds by {rules.rebuild_year}."
            return Findings(values, (words,), (warning("rebuild", message),))
        words = (
            f"F = {shown(rate)} rebuilds by {rules.rebuild_year} with a probability of "
            f"{rules.rebuild_probability:.0%}. The acceptable biological catch is no more than its "
            "catch."
        )
        checks: tuple[Check, ...] = ()
        if rate > self.points["overfishing_f"].estimate:
            message = (
                "The F that rebuilds in time is above the overfishing limit, which then binds."
            )
            checks = (warning("rebuild", message),)
        return Findings(values, (words,), checks)

    # The result

    @staticmethod
    def sentence(advice: Result, year: str, amount: str) -> str:
        values = advice.values["us"]
        if not advice.tables["scenarios"]["scenario"][0].startswith("abc"):
            return ices.Ices.sentence(advice, year, amount)
        reason = ", which rebuilds the stock in time" if values.get("rebuilding_binds") else ""
        if values.get("rebuilding_f") == 0:
            reason = ", since the stock cannot be rebuilt in time"
        return (
            f"For {year}, the acceptable biological catch is {amount}{reason}, and the overfishing "
            f"limit {shown(values['ofl'])}."
        )

    def findings(self, forecasts: Mapping[str, list[FishedYear]]) -> Findings:
        rules, year, points = self.rules, self.advised_stock, self.points
        status = status_of(self.fit, points, self.status_points(points, self.settings))
        values = {
            "ofl": self._overfishing_limit(year),
            "ofl_sd": self._sd(year),
            "limit_f": self._overfishing_f(year),
            "target_biomass": points["target_biomass"].estimate,
            "biomass_over_target": status.biomass_ratio,
            "is_overfished": status.overfished,
        }
        buffer = f"P* is {rules.p_star:g} with an sd of {values['ofl_sd']:.2f}"
        if rules.buffers:
            buffer = f"This year's buffer is {self._buffer(year):g}"
        if rules.abc == "40-10":
            buffer += (
                f", the 40-10 rule multiplies the catch by {self._forty_ten(year):.3g} for an "
                f"unfished biomass of {shown(self._unfished)}"
            )
        words = (
            f"The overfishing limit is the catch at F = {shown(values['limit_f'])}.",
            f"The target biomass is {shown(values['target_biomass'])}, and the stock is overfished "
            f"under {rules.overfished_fraction:g} of it.",
            f"The acceptable biological catch is by {rules.abc}. {buffer}, and the fraction of F "
            f"is {rules.abc_fraction:g}. Councils differ in these.",
        )
        checks = ices.rule_checks(self, forecasts)
        if self._proxy == "fmsy" and "fmsy" not in self.agreed:
            checks += msy_checks(points, estimated_biomass(self.fit).max())
        more = Findings() if rules.rebuild_year is None else self._rebuilding()
        return Findings(
            {"us": {**values, **more.values}}, words + more.words, (*checks, *more.checks)
        )
