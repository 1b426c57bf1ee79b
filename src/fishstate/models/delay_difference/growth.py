"""Brody growth from weights at age (eq. 1)."""

import numpy as np

from fishstate.errors import InputError, located
from fishstate.inference.symbolic import Array
from fishstate.readers.tables import TableSource, read_table


def read_weights(source: TableSource) -> tuple[Array, Array]:
    """Ages and weights, a pair for each fish or each age."""
    table = read_table(source, keys=("age",))
    ages, weights = table.numbers(table.require("age")), table.numbers(table.require("weight"))
    known = np.isfinite(ages) & np.isfinite(weights)
    with located(table.place):
        if (weights[known] <= 0).any() or (ages[known] % 1 != 0).any():
            raise InputError("ages must be whole numbers, and weights above zero.")
        if len(set(ages[known])) < 3 or np.ptp(ages[known]) > 200:
            raise InputError("estimating growth needs weights for 3 to 200 ages.")
    return ages[known], weights[known]


def brody_growth(ages: Array, weights: Array, recruitment_age: int) -> tuple[float, float]:
    """Least-squares ρ and ω, from the weights at and above the age of recruitment.

    The weight a year before recruitment is kept at or above zero, which is Deriso's form.
    """
    from scipy.optimize import least_squares

    recruited = ages >= recruitment_age
    if len(set(ages[recruited])) < 3:
        raise InputError(
            f"setting weight_at_age: estimating growth needs three ages from {recruitment_age} up."
        )
    since = (ages[recruited] - recruitment_age).astype(int)
    scaled = weights[recruited] / weights[recruited].mean()

    def errors(x: Array) -> Array:
        before, gain, rho = x
        # (1 − ρ^(1+j)) / (1 − ρ) as a sum, which also holds at ρ = 1.
        return np.asarray(
            before + gain * np.cumsum(rho ** np.arange(since.max() + 1))[since] - scaled
        )

    start = [scaled.min() / 2, scaled.min() / 2, 0.9]
    solution = least_squares(errors, start, bounds=(0, [np.inf, np.inf, 3]), xtol=1e-14, ftol=1e-14)
    before, gain, rho = solution.x
    if not solution.success or gain < 1e-6:
        raise InputError(
            "setting weight_at_age: the weights do not rise with age along a Brody curve. "
            "Check them, or set rho and omega."
        )
    return float(rho), float(before / (before + gain))
