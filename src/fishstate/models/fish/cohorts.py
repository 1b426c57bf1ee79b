"""A rough history of a stock from its catch alone, to start a search from."""

import numpy as np

from fishstate.inference.symbolic import Array
from fishstate.models.fish import biology

_USUAL_F = 0.4


def cohort_analysis(reported: Array, natural: Array) -> tuple[Array, Array]:
    """Rough numbers and F by year and age, by Pope's approximation."""
    catch = without_gaps(reported)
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


def without_gaps(catch: Array) -> Array:
    """The catch with gaps interpolated on the log scale, and a trace where there is never any."""
    rows, trace = np.arange(len(catch)), 1e-3 * catch[catch > 0].min(initial=1e9)
    filled = np.full(catch.shape, trace)
    for age, seen in enumerate(catch.T > 0):
        if seen.any():
            filled[:, age] = np.exp(np.interp(rows, rows[seen], np.log(catch[seen, age])))
        elif age > 0 and np.isnan(catch[:, age]).all():
            filled[:, age] = filled[:, age - 1] / 2
    return filled
