"""Folds: where the states' mode is about to split, and the Laplace approximation fails."""

import numpy as np

from fishstate.errors import FoldError
from fishstate.inference.optimise import Objective
from fishstate.inference.parameters import Linear, Parameter, Parameters
from fishstate.inference.symbolic import Array

_NARROW_SD = 0.015


def watching_for_folds(
    laplace: Objective, parameters: Parameters, *, is_patient: bool
) -> Objective:
    """Toward a fold the objective keeps falling, and its gradient grows instead of shrinking.

    An sd near zero makes a narrow valley, whose walls are steep too. A patient watch then waits
    to see whether the search comes off them.
    """
    lowest, flattest, alarms, free_sds = np.inf, np.inf, 0, is_free_sd(parameters)

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal lowest, flattest, alarms
        value, gradient = laplace(x)
        if value < lowest - 1e-3:
            lowest, steepest = value, np.abs(gradient).max()
            flattest = min(flattest, steepest)
            alarms = alarms + 1 if steepest > 150 and steepest > 15 * flattest else 0
            is_narrow = is_patient and (parameters.natural(x)[free_sds] < _NARROW_SD).any()
            if alarms >= (4 if is_narrow else 1):
                raise FoldError(
                    "The numbers at age have two modes, so the approximation fails. Try a younger "
                    "plus_age."
                )
        return value, gradient

    return objective


def is_free_sd(parameters: Parameters) -> list[bool]:
    return [not item.fixed and is_sd(item) for item in parameters]


def is_sd(item: Parameter) -> bool:
    return item.name.partition("[")[0].endswith("_sd") and not isinstance(item.transform, Linear)
