"""Catches that were misreported by an unknown factor: reported catch = true catch / scale.

The scale is a parameter for each group of years and ages in `catch_scaling`, and 1 elsewhere. It
is the same for every gear.
"""

from fishstate.data.summing import total_catch
from fishstate.errors import located
from fishstate.inference.symbolic import Value, stack
from fishstate.modelling.dynamics import Step
from fishstate.models.state_space.inputs import Inputs


def reported(now: Step, gears: int) -> Value:
    """By gear and age, the numbers caught as they are reported."""
    return now.caught_by_fleet / stack(*[now.catch_scale] * gears)


def add_scales(inputs: Inputs, is_fished: list[bool]) -> None:
    """Add the table ``catch_scale``, if any year is scaled. `is_fished` is by age."""
    seen = (total_catch(inputs.stock).at_age.values > 0) & is_fished
    with located("setting catch_scaling"):
        words = inputs.settings.catch_scaling
        scales = inputs.by_year_and_age("catch_scale", "", words, inputs.ages, seen)
    if scales:
        inputs.data["catch_scale"] = scales
