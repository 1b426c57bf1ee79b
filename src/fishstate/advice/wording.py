"""Scenarios in words, for the first column of a table of advice."""

from fishstate.advice.scenarios import Kind, Scenario, Target
from fishstate.advice.timeline import Timeline
from fishstate.results.text import in_words


def scenario_in_words(scenario: Scenario, timeline: Timeline, is_official: bool) -> str:
    targets = enumerate(scenario.targets, start=timeline.advice_year)
    return ", then ".join(_words(target, timeline, year, is_official) for year, target in targets)


def _words(target: Target, timeline: Timeline, year: int, is_official: bool) -> str:
    value = in_words(target.point) if target.point else f"{target.value:,.10g}"
    factor = "" if target.value == 1 else f"{value} × "
    last, this, following = (timeline.name(year + k) for k in (-1, 0, 1))
    change = "" if target.value == 1 else f" {100 * (target.value - 1):+.4g}%"
    return {
        Kind.F: f"F = {value}",
        Kind.MULTIPLIER: f"F = {factor}F {last}" if is_official else f"F = {factor}status quo",
        Kind.RECENT: f"F = {factor}recent mean",
        Kind.CATCH: f"Catch = {value}",
        Kind.LANDINGS: f"Landings = {value}",
        Kind.SSB: f"SSB {following} = {value}",
        Kind.SAME_SSB: f"SSB {following} = SSB {this}",
        Kind.TAC: f"Last TAC{change}",
        Kind.RULE: f"Rule with F = {value}",
        Kind.MSY_RULE: "MSY approach"
        if target.point == "fmsy"
        else f"MSY approach with F = {value}",
        Kind.SCALED: f"F = {value} × SSB {this} / MSY Btrigger",
        Kind.ABC: "Acceptable biological catch",
        Kind.OFL: "Overfishing limit",
        Kind.P_STAR: "ABC by P*",
        Kind.FRACTION: "ABC by a fraction of F",
        Kind.SLOPING: "ABC by the sloping rule",
        Kind.FORTY_TEN: "ABC by P*, under the 40-10 rule",
        Kind.PLAN: "Management plan",
        Kind.REBUILD: "F that rebuilds",
    }[target.kind]
