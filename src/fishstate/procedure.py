"""One settings file for a stock's whole procedure, and each command's share of it.

A command's settings stand under its name, such as ``[advise]``. Those of fit, diagnose, advise,
rule and lengths may also stand at the top, beside ``model``.
"""

from collections.abc import Mapping
from typing import Any

from fishstate.errors import InputError
from fishstate.length_analysis.settings import OF_LBSPR
from fishstate.settings import Settings, annotations_of

SECTIONS = (
    *("fit", "diagnose", "equilibrium", "advise", "evaluate", "export", "pool", "study"),
    *("rule", "lengths"),
)
_FROM_THE_ADVICE = {
    "equilibrium": ("limit_biomass", "trigger_biomass"),
    "evaluate": ("limit_biomass", "plan"),
}
"""Agreed figures are stated once, for the advice, and serve these commands too."""


def with_rule_section(settings: Mapping[str, Any]) -> dict[str, Any]:
    """``rule`` names a command and its chief setting, so ``rule = "rfb"`` goes under itself."""
    if isinstance(settings.get("rule"), str):
        return {**settings, "rule": {"rule": settings["rule"]}}
    return dict(settings)


def under(settings: Mapping[str, Any], command: str) -> dict[str, Any]:
    if not isinstance(own := settings.get(command, {}), Mapping):
        raise InputError(f"{command} must be a table of settings, as under a line [{command}].")
    return dict(own)


def share_of(file: Mapping[str, Any], command: str, cls: type[Settings]) -> dict[str, Any]:
    """The settings of one `command`. A key that no command has is kept, for `cls` to refuse."""
    if command not in SECTIONS:
        return dict(file)
    file = with_rule_section(file)
    known, section = annotations_of(cls), under(file, command)
    top = {key: value for key, value in file.items() if key not in (*SECTIONS, "model")}
    others = _top_level_keys(command) if set(top) - set(known) or len(top) < len(file) else set()
    found = {key: value for key, value in top.items() if key in known or key not in others}
    is_whole = len(top) < len(file) or len(found) < len(top)
    if command in ("rule", "lengths"):  # the life history is stated once, for both
        other = under(file, "lengths" if command == "rule" else "rule")
        of_both = {key for key in known if key not in OF_LBSPR or command == "lengths"}
        section = {
            key: other[key] for key in other.keys() & of_both - {*found, "class_width"}
        } | section
    elif is_whole and command not in ("fit", "diagnose", "advise"):
        # There, years and replicates at the top are those of the advice and the diagnostics.
        found = {key: value for key, value in found.items() if key not in others}
        stated = top | under(file, "advise")
        shared = {key: stated[key] for key in _FROM_THE_ADVICE.get(command, ()) if key in stated}
        if command == "export" and (units := (top | under(file, "fit")).get("units")):
            shared["units"] = units
        section = shared | section
    for key in sorted(found.keys() & section.keys()):
        raise InputError(f"{key} is set both at the top and under [{command}]. Keep one.")
    return found | section


def _top_level_keys(command: str) -> set[str]:
    """Those that belong to the other commands."""
    from fishstate.advice.category_3.settings import RuleSettings
    from fishstate.advice.settings import AdviceSettings
    from fishstate.diagnostics.settings import DiagnoseSettings
    from fishstate.models.registry import MODELS, model_class

    classes: dict[str, list[type[Settings]]] = {
        "fit": [model_class(name) for name in MODELS],
        "diagnose": [DiagnoseSettings],
        "advise": [AdviceSettings],
        "rule": [RuleSettings],
    }
    others = (cls for name, own in classes.items() if name != command for cls in own)
    return {key for cls in others for key in annotations_of(cls)}
