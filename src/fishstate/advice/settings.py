"""Settings of the advice, and the words in which scenarios are written."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from fishstate import limits
from fishstate.errors import InputError
from fishstate.settings import Settings, setting

_NUMBER = r"(?:[0-9]{1,15}\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?"
_POINT = r"f01|fmax|fmsy|f[1-9][0-9]?(?:\.[0-9]+)?"


class Scenario(NamedTuple):
    """What sets each year's fishing: `kind` is ``f``, ``multiplier``, ``catch`` or ``rule``.

    `value` is a number, or for ``f`` and ``rule`` the name of a reference point.
    """

    name: str
    kind: str
    value: float | str


def parse_scenario(text: str) -> Scenario:
    name = re.sub(r"\s*=\s*", "=", text.strip().lower()).replace("_", "-")
    words = {"no-fishing": "f=0", "status-quo": "multiplier=1"}.get(name, name).replace(
        "f0.1", "f01"
    )
    if match := re.fullmatch(rf"(f|multiplier|catch|rule)=({_NUMBER})", words):
        return Scenario(name, match[1], float(match[2]))
    if match := re.fullmatch(rf"(?:(f|rule)=)?({_POINT})%?", words):
        return Scenario(name, match[1] or "f", match[2])
    raise InputError(
        f"{text!r} is not a scenario. Write no-fishing, status-quo, f=0.3, multiplier=0.8, "
        "catch=5000, a reference point (f01, fmax, fmsy, f40), or rule=TARGET such as rule=fmsy."
    )


@dataclass(frozen=True, kw_only=True)
class AdviceSettings(Settings):
    """Reference points and catch scenarios."""

    average_years: int = setting(
        3,
        "The last years with catch over which biology, selectivity and status quo F are averaged.",
        minimum=1,
        maximum=limits.YEARS,
    )
    scenarios: tuple[str, ...] = setting(
        (),
        "Any of no-fishing, status-quo, f=0.3, multiplier=0.8, catch=5000, f01, fmax, fmsy, f40 "
        "(or another percentage) and rule=TARGET. Default: the first two and each reference point.",
    )
    intermediate: str | None = setting(
        None,
        "A scenario for the year after the last catch; advice is then for the year after that. "
        "Default: advice is for the year after the last catch.",
    )
    years: int = setting(3, "Years of advice to project.", minimum=1, maximum=1000)
    draws: int = setting(2000, "Draws of the uncertainty.", minimum=20, maximum=limits.DRAWS)
    stochastic: bool = setting(True, "False projects the point estimate with no noise.")
    recruitment_years: tuple[int, int] | None = setting(
        None, "Resample future recruitment from these years. Default: use the model's recruitment."
    )
    spr_percentages: tuple[float, ...] = setting(
        (40.0,),
        "Percentages of unfished spawning biomass per recruit at which to find F.",
        minimum=1,
        maximum=99,
    )
    limit_biomass: float | None = setting(
        None,
        "Spawning biomass to stay above; the rule stops fishing there. Default, for the risk "
        "only: the lowest that was estimated.",
        minimum=0,
    )
    trigger_biomass: float | None = setting(
        None, "Spawning biomass under which the rule cuts F.", above=0
    )
    force: bool = setting(False, "Give advice from a fit that did not converge, marked as such.")

    def _check(self) -> None:
        limits.require_within(len(self.scenarios), 200, "scenarios")
        limits.require_within(len(self.spr_percentages), 100, "spr_percentages")
        work = self.draws * self.stochastic * self.years * max(len(self.scenarios), 6)
        limits.require_within(work, limits.FORECAST_STEPS, "draws times years times scenarios")
        texts = [*self.scenarios, *filter(None, [self.intermediate])]
        has_rule = "rule" in [parse_scenario(text).kind for text in texts]
        if has_rule and None in (self.limit_biomass, self.trigger_biomass):
            raise InputError(
                "a rule needs both limit_biomass (which may be 0) and trigger_biomass."
            )
        if self.trigger_biomass is not None and self.trigger_biomass <= (self.limit_biomass or 0):
            raise InputError("trigger_biomass must be above limit_biomass.")
