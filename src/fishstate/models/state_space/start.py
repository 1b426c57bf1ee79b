"""Starting values, and what to try when a parameter is undetermined."""

from dataclasses import replace
from functools import partial

import numpy as np

from fishstate.inference.parameters import Linear, Parameter
from fishstate.inference.symbolic import Array
from fishstate.models import biology

_USUAL_F = 0.4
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


def cohort_analysis(reported: Array, natural: Array) -> tuple[Array, Array]:
    """Rough numbers and F by year and age, by Pope's approximation."""
    catch = _without_gaps(reported)
    numbers = catch / biology.baranov_catch(1, _USUAL_F, natural)
    for _ in range(2):  # the second pass starts from the first's recent shares caught
        for row in range(len(catch) - 2, -1, -1):
            survivors = numbers[row + 1, 1:].copy()
            survivors[-1] *= catch[row, -2] / catch[row, -2:].sum()
            half = np.exp(natural[row, :-1] / 2)
            numbers[row, :-1] = (survivors * half + catch[row, :-1]) * half
        shares = catch / numbers * np.exp(natural / 2)
        numbers[-1] = catch[-1] * np.exp(natural[-1] / 2) / np.median(shares[-10:], axis=0)
    return numbers, -np.log1p(-np.minimum(shares, 0.9))


def _without_gaps(catch: Array) -> Array:
    """The catch with gaps interpolated on the log scale, and a trace where there is never any."""
    rows, filled = np.arange(len(catch)), np.full(catch.shape, 1e-3 * catch[catch > 0].min())
    for age, seen in enumerate(catch.T > 0):
        if seen.any():
            filled[:, age] = np.exp(np.interp(rows, rows[seen], np.log(catch[seen, age])))
        elif age and np.isnan(catch[:, age]).all():
            filled[:, age] = filled[:, age - 1] / 2
    return filled
