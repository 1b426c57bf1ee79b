"""The settings that a run remembers from its last advice."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from fishstate.advice.points.agreed import remembered_points
from fishstate.advice.points.record import SETTINGS
from fishstate.advice.settings import AdviceSettings
from fishstate.results.result import Result
from fishstate.settings import InlineTable, as_plain

_NEVER_REMEMBERED = ("force", "remember")
_AGREED_BESIDES = ("target_biomass", "last_tac", "last_advice", "plan")
"""Facts about the stock, which hold under any framework as its reference points do."""


def remembered_settings(
    advice: Result | None, equilibrium: Result | None, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings of the last `advice` that are not `given` now.

    Under another framework only the agreed figures carry over, since the defaults differ.
    """
    if advice is None or not given.get("remember", True):
        return {}
    last = vars(advice.settings) | {"framework": advice.values.get("framework", "plain")}
    keys = list(_AGREED_BESIDES)
    if given.get("framework") in (None, last["framework"]):
        keys = [item.name for item in fields(AdviceSettings) if item.name not in SETTINGS.values()]
    settings = {
        key: last[key]
        for key in keys
        if last[key] not in (None, ()) and key not in _NEVER_REMEMBERED
    }
    settings |= remembered_points(advice, equilibrium, given)
    return {key: value for key, value in settings.items() if key not in given}


def remembered_words(remembered: Mapping[str, Any]) -> list[str]:
    if not remembered:
        return []
    values = ", ".join(f"{key} = {_written(value)}" for key, value in remembered.items())
    return [f"Remembered from the run's last advice: {values}. To forget, set remember = false."]


def _written(value: Any) -> str:
    if isinstance(value, InlineTable):
        return "its table"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(as_plain(value))
