"""The reference points and the rows of an ICES advice sheet."""

from fishstate.advice.reference import Point
from fishstate.advice.scenarios import Scenario, Target
from fishstate.advice.settings import AdviceSettings
from fishstate.errors import InputError, listing
from fishstate.results.result import Result
from fishstate.results.text import in_words

SETTINGS = {
    "fmsy": "fmsy",
    "fmsy_lower": "fmsy_lower",
    "fmsy_upper": "fmsy_upper",
    "fpa": "fpa",
    "flim": "flim",
    "blim": "limit_biomass",
    "bpa": "precautionary_biomass",
    "btrigger": "trigger_biomass",
}
"""By reference point, the setting that gives it."""


def agreed_points(settings: AdviceSettings, equilibrium: Result | None) -> dict[str, Point]:
    """Those that are set, and otherwise those of `equilibrium`."""
    simulated, points = equilibrium.values["reference_points"] if equilibrium else {}, {}
    for name, key in SETTINGS.items():
        found = simulated.get("fp05" if name == "fpa" else name, {}).get("estimate")
        if (value := getattr(settings, key)) is not None:
            points[name] = Point(value, reason="As set.")
        elif found is not None and found > 0:
            points[name] = Point(found, reason="From the equilibrium simulation.")
    return points


def require(points: dict[str, Point], *names: str) -> None:
    if missing := [SETTINGS[name] for name in names if name not in points]:
        raise InputError(
            f"this advice needs {listing(missing)}. Set the agreed values, or for an age model "
            "first run fishstate equilibrium with a limit_biomass."
        )


def usual_scenarios(
    settings: AdviceSettings, points: dict[str, Point], is_below_trigger: bool
) -> list[str]:
    rates = [name for name in ("fmsy", "fmsy_lower", "fmsy_upper") if name in points]
    return [
        "msy-rule",
        *rates,
        *(f"scaled={name}" for name in rates[1:] if is_below_trigger),
        "no-fishing",
        *(name for name in ("fpa", "flim") if name in points),
        "status-quo",
        *(f"ssb={name}" for name in ("blim", "bpa", "btrigger") if name in points),
        "ssb=same",
        *(["tac-20%", "tac-15%", "tac", "tac+15%", "tac+20%"] if settings.last_tac else ()),
    ]


def basis_in_words(scenario: Scenario, year: int, is_official: bool) -> str:
    """For the first column of a table of advice for `year`."""
    return ", then ".join(
        _words(own, year + k, is_official) for k, own in enumerate(scenario.targets)
    )


def _words(target: Target, year: int, is_official: bool) -> str:
    kind, value = target
    if isinstance(value, str):
        text = f"SSB {year}" if value == "same" else in_words(value)
    else:
        text = f"{value:,.10g}"
    factor = "" if value == 1 else f"{text} × "
    return {
        "f": f"F = {text}",
        "multiplier": f"F = {factor}" + (f"F {year - 1}" if is_official else "status quo"),
        "recent": f"F = {factor}recent mean",
        "catch": f"Catch = {text}",
        "landings": f"Landings = {text}",
        "ssb": f"SSB {year + 1} = {text}",
        "tac": "Last TAC"
        + ("" if isinstance(value, str) or value == 1 else f" {100 * (value - 1):+.4g}%"),
        "rule": f"Rule with F = {text}",
        "msy-rule": "MSY approach" + f" with F = {text}" * (value != "fmsy"),
        "scaled": f"F = {text} × SSB {year} / MSY Btrigger",
        "abc": "Acceptable biological catch",
        "ofl": "Overfishing limit",
        "p-star": "ABC by P*",
        "fraction": "ABC by a fraction of F",
        "sloping": "ABC by the sloping rule",
        "rebuild": "F that rebuilds",
    }[kind]
