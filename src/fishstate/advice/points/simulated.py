"""The points of an equilibrium, used only while what they rest on still holds."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fishstate.advice.points.agreed import stated_to, without_conflict
from fishstate.advice.points.record import SETTINGS, ReferencePoints, Source, named_point
from fishstate.errors import listing
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit
from fishstate.results.result import Result
from fishstate.results.text import in_words, shown

_RESTING_ON = {
    "blim": ("bpa", "btrigger", "fpa", "flim", "fmsy", "fmsy_lower", "fmsy_upper"),
    "btrigger": ("fpa", "fmsy", "fmsy_lower", "fmsy_upper"),
    "fmsy": ("fmsy_lower", "fmsy_upper"),
}
"""By point, those that the simulation works out from it. Fmsy is capped at Fpa, which is Fp05."""
_ROUNDING = {"blim": 1e-9, "btrigger": 0.02, "fmsy": 0.025}
"""An agreed value within this share of the simulated one is that value, rounded."""


class Simulated(NamedTuple):
    points: ReferencePoints
    checks: list[Check]


def equilibrium_points(equilibrium: Result | None) -> ReferencePoints:
    """The points of `SETTINGS` to which an equilibrium gives a value above zero."""
    if equilibrium is None:
        return ReferencePoints()
    results, points = equilibrium.values["reference_points"], {}
    for name in SETTINGS:
        estimate = results["fp05" if name == "fpa" else name]["estimate"]
        if estimate is not None and estimate > 0:
            reason = "From the equilibrium simulation."
            points[name] = named_point(name, Source.EQUILIBRIUM, estimate, reason)
    return ReferencePoints(points)


def stated_points(equilibrium: Result | None, agreed: ReferencePoints) -> ReferencePoints:
    """The Blim and Btrigger that an equilibrium was given, if in order with the `agreed` ones."""
    later = {SETTINGS[name]: point.estimate for name, point in agreed.items()}
    stated = without_conflict(stated_to(equilibrium), later)
    points = equilibrium_points(equilibrium)
    return ReferencePoints({name: points[name] for name in points if SETTINGS[name] in stated})


def changed_inputs(equilibrium: Result, agreed: ReferencePoints) -> list[str]:
    """The agreed points that differ from the values on which the equilibrium rests."""
    points = equilibrium_points(equilibrium)
    return [
        name
        for name in _RESTING_ON
        if name in agreed
        and not np.isclose(agreed[name].estimate, points.value(name) or 0, _ROUNDING[name], 0)
    ]


def holding_points(equilibrium: Result | None, agreed: ReferencePoints) -> ReferencePoints:
    """The equilibrium's points, less those that rest on a value that is no longer agreed."""
    if equilibrium is None:
        return ReferencePoints()
    lost = {
        name for changed in changed_inputs(equilibrium, agreed) for name in _RESTING_ON[changed]
    }
    points = equilibrium_points(equilibrium)
    kept = ReferencePoints({name: points[name] for name in points if name not in lost})
    return kept | stated_points(equilibrium, agreed)


def simulated_points(
    fit: Fit, equilibrium: Result | None, agreed: ReferencePoints, needed: Collection[str]
) -> Simulated:
    """The points of an equilibrium that go with the `agreed` ones.

    If a `needed` point rests on another Blim or Btrigger, the equilibrium is simulated again.
    """
    if equilibrium is None:
        return Simulated(ReferencePoints(), [])
    points, checks = holding_points(equilibrium, agreed), []
    changed = [name for name in changed_inputs(equilibrium, agreed) if name != "fmsy"]
    if changed and any(name not in points | agreed for name in needed):
        equilibrium = _simulated_again(fit, equilibrium, agreed)
        points = holding_points(equilibrium, agreed)
        used = " and ".join(f"{in_words(name)} {shown(agreed[name].estimate)}" for name in changed)
        message = f"The run's equilibrium does not rest on {used}, so it was simulated again."
        checks.append(warning("equilibrium", message))
    lost = [name for name in equilibrium_points(equilibrium) if name not in points | agreed]
    if lost:
        inputs = " and ".join(map(in_words, changed_inputs(equilibrium, agreed)))
        message = (
            f"The equilibrium's {listing(map(in_words, lost))} rest on another {inputs} than the "
            "agreed one, and are not used. Set their agreed values too."
        )
        checks.append(warning("equilibrium", message))
    if any(name not in agreed for name in needed):  # its doubts are then doubts about the advice
        doubts = [check for check in equilibrium.checks if check.name in ("limit", "extrapolation")]
        checks += [
            replace(check, message=f"From the equilibrium: {check.message}") for check in doubts
        ]
    return Simulated(points, checks)


def _simulated_again(fit: Fit, earlier: Result, agreed: ReferencePoints) -> Result:
    from fishstate.advice.equilibrium.run import equilibrium

    stated = stated_points(earlier, agreed) | agreed
    changes = {SETTINGS[name]: stated.value(name) or None for name in ("blim", "btrigger")}
    return equilibrium(fit, seed=earlier.seed or 0, **vars(earlier.settings) | changes)
