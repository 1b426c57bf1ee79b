"""The words in which scenarios are written."""

import re
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from fishstate.errors import InputError


class Kind(StrEnum):
    """What sets a year's fishing."""

    # A forecast meets these itself.
    F = "f"
    MULTIPLIER = "multiplier"
    RECENT = "recent"
    ESTIMATED = "estimated"
    CATCH = "catch"
    LANDINGS = "landings"
    SSB = "ssb"
    SAME_SSB = "same-ssb"
    RULE = "rule"
    # A framework turns these into one of those.
    TAC = "tac"
    MSY_RULE = "msy-rule"
    SCALED = "scaled"
    PLAN = "plan"
    OFL = "ofl"
    ABC = "abc"
    P_STAR = "p-star"
    FRACTION = "fraction"
    SLOPING = "sloping"
    FORTY_TEN = "40-10"
    REBUILD = "rebuild"


OF_THE_US = (
    Kind.OFL,
    Kind.ABC,
    Kind.P_STAR,
    Kind.FRACTION,
    Kind.SLOPING,
    Kind.FORTY_TEN,
    Kind.REBUILD,
)
OF_A_RATE = (Kind.F, Kind.RULE, Kind.MSY_RULE, Kind.SCALED)
"""The kinds whose value is an F."""

MOST_SCENARIOS = 500
_NUMBER = r"(?:[0-9]{1,15}\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?"
_PERCENTAGE = r"[1-9][0-9]?(?:\.[0-9]+)?"
_RATE_POINT = rf"f01|fmax|fmsy(?:-lower|-upper)?|fpa|flim|f{_PERCENTAGE}"
_SHORT = {
    "no-fishing": "f=0",
    "status-quo": "multiplier=1",
    "recent-mean": "recent=1",
    "tac": "tac+0%",
    "catch=tac": "tac+0%",
    "msy-rule": "msy-rule=fmsy",
}


class Target(NamedTuple):
    """One year's fishing. Its value is a number, or that of the reference `point` named."""

    kind: Kind
    value: float = 0.0
    point: str | None = None


STATUS_QUO = Target(Kind.MULTIPLIER, 1.0)
AS_ESTIMATED = Target(Kind.ESTIMATED)


class Scenario(NamedTuple):
    """A target for each year in turn."""

    name: str
    targets: tuple[Target, ...]


def parse_scenario(text: str) -> Scenario:
    name = re.sub(r"\s*=\s*", "=", " ".join(text.lower().split())).replace("_", "-")
    return Scenario(name, tuple(_target(part, text) for part in name.split(" then ")))


def expanded(texts: Iterable[str]) -> list[str]:
    """The scenarios, with any grid f=FIRST:LAST:STEP written out as one for each F."""
    scenarios = []
    for text in texts:
        grid = re.fullmatch(
            rf"f=({_NUMBER}):({_NUMBER}):({_NUMBER})", "".join(text.lower().split())
        )
        if grid is None:
            scenarios.append(text)
            continue
        first, last, step = map(float, grid.groups())
        if not (step > 0 and 0 <= (last - first) / step < MOST_SCENARIOS):
            raise InputError(
                f"{text!r} is no grid of up to {MOST_SCENARIOS} values. Write f=FIRST:LAST:STEP, "
                "such as f=0:0.5:0.01."
            )
        count = int((last - first) / step + 1e-6) + 1
        scenarios += [f"f={first + k * step:.10g}" for k in range(count)]
    return scenarios


def table_scenarios(texts: Iterable[str]) -> list[Scenario]:
    """The scenarios without repeats. A plan comes first, then any other advice, then the rest."""
    by_name = {scenario.name: scenario for scenario in map(parse_scenario, expanded(texts))}

    def rank(scenario: Scenario) -> tuple[bool, bool]:
        return advice_kind(scenario.name) != Kind.PLAN, advice_kind(scenario.name) is None

    return sorted(by_name.values(), key=rank)


def advice_kind(text: str) -> Kind | None:
    """The rule of a scenario that is a framework's advice; None for any other scenario."""
    first = parse_scenario(text).targets[0]
    is_advice = first in (Target(Kind.MSY_RULE, point="fmsy"), Target(Kind.ABC), Target(Kind.PLAN))
    return first.kind if is_advice else None


def spr_percentage(point: str | None) -> float | None:
    """35 for the point ``f35``; None for a point of another kind."""
    match = re.fullmatch(rf"f({_PERCENTAGE})", point or "")
    return float(match[1]) if match else None


def _target(part: str, text: str) -> Target:
    words = _SHORT.get(part, part).replace("f0.1", "f01")
    kinds = "f|multiplier|recent|catch|landings|ssb|rule|msy-rule|scaled"
    if match := re.fullmatch(rf"({kinds})=({_NUMBER})", words):
        return Target(Kind(match[1]), float(match[2]))
    if match := re.fullmatch(rf"(?:(f|rule|msy-rule|scaled)=)?({_RATE_POINT})%?", words):
        percentage = spr_percentage(match[2])
        point = f"f{percentage:g}" if percentage else match[2].replace("-", "_")
        return Target(Kind(match[1] or "f"), point=point)
    if match := re.fullmatch(r"ssb=(blim|bpa|btrigger)", words):
        return Target(Kind.SSB, point=match[1])
    if words == "ssb=same":
        return Target(Kind.SAME_SSB)
    if (match := re.fullmatch(rf"tac([+-]{_NUMBER})%", words)) and float(match[1]) >= -100:
        return Target(Kind.TAC, 1 + float(match[1]) / 100)
    if words in (*OF_THE_US, Kind.PLAN):
        return Target(Kind(words))
    raise InputError(
        f"{text!r} is not a scenario. Write no-fishing, status-quo, f=0.3, multiplier=0.8, "
        "catch=5000, landings=4000, ssb=blim, tac+15%, a reference point (f01, fmax, fmsy, f40), "
        "msy-rule, plan, or rule=TARGET such as rule=fmsy. Join several years' with then."
    )
