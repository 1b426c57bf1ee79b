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
    """The settings, with a top-level ``rule = "rfb"`` moved into the section ``[rule]``.

    The word ``rule`` names both a command and that command's chief setting.
    """
    if isinstance(settings.get("rule"), str):
        return {**settings, "rule": {"rule": settings["rule"]}}
    return dict(settings)


def under(settings: Mapping[str, Any], command: str) -> dict[str, Any]:
    """The settings in the section of one `command`, such as ``[advise]``."""
    if not isinstance(section := settings.get(command, {}), Mapping):
        raise InputError(f"{command} must be a table of settings, as under a line [{command}].")
    return dict(section)


def share_of(file: Mapping[str, Any], command: str, cls: type[Settings]) -> dict[str, Any]:
    """The settings of one `command`. A key that no command has is kept, for `cls` to refuse."""
    if command not in SECTIONS:
        return dict(file)
    file = with_rule_section(file)
    known, section = annotations_of(cls), under(file, command)
    top = {key: value for key, value in file.items() if key not in (*SECTIONS, "model")}
    has_sections = len(top) < len(file)  # or names its model
    # Finding the other commands' keys imports every model's settings, so it is done only at need.
    others = _top_level_keys(command) if has_sections or set(top) - set(known) else set()
    from_top = {key: value for key, value in top.items() if key in known or key not in others}
    is_whole_procedure = has_sections or len(from_top) < len(top)
    if command in ("rule", "lengths"):  # the life history is stated once, for both
        other = under(file, "lengths" if command == "rule" else "rule")
        of_both = {key for key in known if key not in OF_LBSPR or command == "lengths"}
        borrowed = (other.keys() & of_both) - {*from_top, "class_width"}
        section = {key: other[key] for key in borrowed} | section
    elif is_whole_procedure and command not in ("fit", "diagnose", "advise"):
        # In such a file, years and replicates at the top are for the advice and the diagnostics.
        from_top = {key: value for key, value in from_top.items() if key not in others}
        stated = top | under(file, "advise")
        shared = {key: stated[key] for key in _FROM_THE_ADVICE.get(command, ()) if key in stated}
        if command == "export" and (units := (top | under(file, "fit")).get("units")):
            shared["units"] = units
        section = shared | section
    if twice := from_top.keys() & section.keys():
        raise InputError(f"{min(twice)} is set both at the top and under [{command}]. Keep one.")
    return from_top | section


def _top_level_keys(command: str) -> set[str]:
    """The keys that may stand at the top of a file for commands other than `command`."""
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
    others = (cls for name, of_command in classes.items() if name != command for cls in of_command)
    return {key for cls in others for key in annotations_of(cls)}
