"""The words in which scenarios are written."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from fishstate.errors import InputError

_NUMBER = r"(?:[0-9]{1,15}\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?"
_POINT = r"f01|fmax|fmsy(?:-lower|-upper)?|fpa|flim|f[1-9][0-9]?(?:\.[0-9]+)?"
_SHORT = {
    "no-fishing": "f=0",
    "status-quo": "multiplier=1",
    "recent-mean": "recent=1",
    "tac": "tac+0%",
}
_SHORT |= {"msy-rule": "msy-rule=fmsy", "catch=tac": "tac+0%"}
OF_THE_US = ("ofl", "abc", "p-star", "fraction", "sloping", "rebuild")


class Target(NamedTuple):
    """What sets one year's fishing. `value` is a number, or the name of a reference point."""

    kind: str
    value: float | str


class Scenario(NamedTuple):
    """A target for each year in turn."""

    name: str
    targets: tuple[Target, ...]


def parse_scenario(text: str) -> Scenario:
    name = re.sub(r"\s*=\s*", "=", " ".join(text.lower().split())).replace("_", "-")
    return Scenario(name, tuple(_target(part, text) for part in name.split(" then ")))


def table_scenarios(texts: Iterable[str]) -> list[Scenario]:
    """Each one once, with that which is the advice first."""
    by_name = {scenario.name: scenario for scenario in map(parse_scenario, texts)}
    return sorted(by_name.values(), key=lambda own: own.name not in ("msy-rule", "abc"))


def _target(part: str, text: str) -> Target:
    words = _SHORT.get(part, part).replace("f0.1", "f01")
    kinds = "f|multiplier|recent|catch|landings|ssb|rule|msy-rule|scaled"
    if match := re.fullmatch(rf"({kinds})=({_NUMBER})", words):
        return Target(match[1], float(match[2]))
    if match := re.fullmatch(rf"(?:(f|rule|msy-rule|scaled)=)?({_POINT})%?", words):
        return Target(match[1] or "f", match[2].replace("-", "_"))
    if match := re.fullmatch(r"ssb=(blim|bpa|btrigger|same)", words):
        return Target("ssb", match[1])
    if (match := re.fullmatch(rf"tac([+-]{_NUMBER})%", words)) and float(match[1]) >= -100:
        return Target("tac", 1 + float(match[1]) / 100)
    if words in OF_THE_US:
        return Target(words, 0.0)
    raise InputError(
        f"{text!r} is not a scenario. Write no-fishing, status-quo, f=0.3, multiplier=0.8, "
        "catch=5000, landings=4000, ssb=blim, tac+15%, a reference point (f01, fmax, fmsy, f40), "
        "msy-rule, or rule=TARGET such as rule=fmsy. Join those of several years with then."
    )
