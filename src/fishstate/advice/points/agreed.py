"""The points that users have stated, which a run remembers from one command to the next."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from fishstate.advice.points.record import SETTINGS, ReferencePoints, Source, named_point
from fishstate.data.codec import encode
from fishstate.results.fit import Fit
from fishstate.results.result import Result

_OF_AN_EQUILIBRIUM = ("limit_biomass", "trigger_biomass")


def agreed_points(settings: Mapping[str, Any]) -> ReferencePoints:
    """The reference points that these `settings` give, by the names in `SETTINGS`."""
    return ReferencePoints(
        {
            name: named_point(name, Source.AGREED, settings[key], "As set.")
            for name, key in SETTINGS.items()
            if settings.get(key) is not None
        }
    )


def stated_to(equilibrium: Result | None) -> dict[str, float]:
    """The Blim and MSY Btrigger that an equilibrium was given, by the names of the settings."""
    if equilibrium is None:
        return {}
    values = {key: getattr(equilibrium.settings, key) for key in _OF_AN_EQUILIBRIUM}
    return {key: value for key, value in values.items() if value is not None}


def remembered_points(
    advice: Result | None, equilibrium: Result | None, given: Mapping[str, Any]
) -> dict[str, float]:
    """The settings of points that the last `advice` had, less any that have since been replaced.

    The settings now `given` come first, and then those of an `equilibrium` that was run after the
    advice.
    """
    if advice is None:
        return {}
    values = {key: getattr(advice.settings, key) for key in SETTINGS.values()}
    later = stated_to(equilibrium) if is_later(equilibrium, advice) else {}
    later = {key: value for key, value in later.items() if value != values[key]} | dict(given)
    kept = {key: x for key, x in values.items() if x is not None and key not in later}
    return without_conflict(kept, later)


def agreed_biomasses(fit: Fit, given: Mapping[str, Any]) -> dict[str, float]:
    """The run's Blim and MSY Btrigger, for a new equilibrium that is not `given` them.

    A trigger that was agreed beside another Blim is left behind.
    """
    advised = remembered_points(fit.advice, fit.equilibrium, {})
    advised = {key: advised[key] for key in _OF_AN_EQUILIBRIUM if key in advised}
    agreed = without_conflict(stated_to(fit.equilibrium), advised) | advised
    if given.get("limit_biomass", agreed.get("limit_biomass")) != agreed.get("limit_biomass"):
        return {}
    return without_conflict({key: x for key, x in agreed.items() if x and key not in given}, given)


def without_conflict(earlier: Mapping[str, float], later: Mapping[str, Any]) -> dict[str, float]:
    """The `earlier` settings, less a Blim or Btrigger that is out of order with a `later` one."""
    kept = dict(earlier)
    if kept.get("trigger_biomass", float("inf")) < (later.get("limit_biomass") or 0):
        del kept["trigger_biomass"]
    if kept.get("limit_biomass", 0) > (later.get("trigger_biomass") or float("inf")):
        del kept["limit_biomass"]
    return kept


def is_later(equilibrium: Result | None, part: Result) -> bool:
    """Whether this is another equilibrium than the one that the run had when `part` was made."""
    return equilibrium is not None and signature(equilibrium) != part.values.get("equilibrium")


def signature(equilibrium: Result | None) -> str | None:
    """A short text that differs between equilibria, and stays the same through saving."""
    if equilibrium is None:
        return None
    content = [equilibrium.values["reference_points"], stated_to(equilibrium)]
    return hashlib.sha256(json.dumps(encode(content)).encode()).hexdigest()[:16]
