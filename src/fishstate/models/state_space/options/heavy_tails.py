"""Heavy tails, which keep an outlier from steering the fit.

Errors are first made independent, with a variance of 1. With the chance p, each of these z is then
Student's t with 3 degrees of freedom, so that its density is

    (1 − p) × normal(z) + p × t₃(z)

`Normal` computes that density from its argument `heavy`, which is p. This module has the p of the
process errors. That of a fleet's observations is `Errors.heavy`.
"""

from dataclasses import dataclass

import numpy as np

from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Value
from fishstate.modelling.dynamics import Part, Step, Vector
from fishstate.models.state_space.inputs import Inputs


@dataclass
class HeavyTails(Part):
    """The chance that a process error has a heavy tail. None stands for normal errors.

    Attributes:
        numbers: p for log N, by age.
        fishing: p for log F.
        has_years_after_data: Whether biology as a process takes the model past its last data.
    """

    numbers: Value | None
    fishing: float | None
    has_years_after_data: bool

    def of_numbers(self, now: Step, ages: slice) -> Value | None:
        return None if self.numbers is None else self._this_year(now, self.numbers[ages])

    def of_fishing(self, now: Step) -> Value | None:
        return None if self.fishing is None else self._this_year(now, self.fishing)

    def _this_year(self, now: Step, chance: Value) -> Value:
        """p is 0 after the data, because Laplace's method integrates normal errors to exactly 1."""
        return chance * now.is_assessed if self.has_years_after_data else chance


def process_heavy_tails(inputs: Inputs) -> HeavyTails:
    settings, ages = inputs.settings, inputs.ages
    chances = settings.n_heavy_tails
    if len(chances) not in (0, 1, len(ages)):
        raise InputError(
            f"setting n_heavy_tails: give one share, or one each for ages {spans(ages)}."
        )
    return HeavyTails(
        numbers=Vector(np.resize(chances, len(ages)).tolist()) if any(chances) else None,
        fishing=settings.f_heavy_tails or None,
        has_years_after_data=bool(settings.biology_processes),
    )
