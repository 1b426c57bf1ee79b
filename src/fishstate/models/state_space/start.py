"""Starting values, and what to try when a parameter is undetermined."""

from dataclasses import replace
from functools import partial

from fishstate.inference.parameters import Linear, Parameter

_parameter = partial(Parameter, "", information=1.0)


def _sd(start: float, remedy: str, at_zero: str = "") -> Parameter:
    item = _parameter(start, lower=1e-4, upper=100, edge="lower", remedy=remedy)
    return replace(item, at_lower=f"{at_zero} {remedy}".strip())


_UNLINK = "Share it with other ages, or remove the fleet from observation_correlations."
USUAL = {
    "f_sd": _sd(0.25, "Share it with other ages in f_variances, or hold it with fixed."),
    "recruitment_sd": _sd(0.7, "Hold it at a plausible value with fixed, or give it a prior."),
    "survival_sd": _sd(
        0.2, "If survival has no process error, hold it at a small value, such as 0.01, with fixed."
    ),
    "observation_sd": _sd(
        0.4,
        "Share the variance with other ages in observation_variances, hold it with fixed, or "
        "leave out a short survey with drop_indices.",
        "The model then follows those observations exactly.",
    ),
    "f_correlation": _parameter(
        0.6,
        lower=-0.9999,
        upper=0.9999,
        edge="both",
        information=0.05,
        remedy="Hold it with fixed, or set f_correlation to independent.",
        at_upper="F changes alike at all ages. Hold it near that value with fixed, or use fewer "
        "f_states.",
    ),
    "correlation_distance": _parameter(
        1.0,
        lower=1e-4,
        upper=50,
        edge="both",
        information=0.2,
        remedy=_UNLINK,
        at_upper=f"A long distance means independent errors. {_UNLINK}",
    ),
    "catchability": _parameter(
        1.0,
        information=4.0,
        remedy="Share it with a neighbouring age in catchabilities, or set a younger plus_age.",
    ),
    "catchability_power": _parameter(
        1.0, information=400.0, remedy="Remove it from catchability_powers."
    ),
    "catch_scale": _parameter(
        1.0,
        information=8.0,
        remedy="Scale fewer years, or group them, in catch_scaling: some must be trusted.",
    ),
    "recruitment_a": _parameter(
        0.0, Linear(), remedy="Set recruitment to constant or random-walk."
    ),
    "recruitment_b": _parameter(
        1.0,
        edge="both",
        information=0.2,
        remedy="The data do not show where the stock-recruit curve bends, so do not rely on its "
        "Fmsy. Hold b with fixed, or set recruitment to random-walk.",
    ),
}
"""By kind of parameter. Its information is that from one observation or process error."""
