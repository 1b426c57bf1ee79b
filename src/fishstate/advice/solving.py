"""Roots of a function of F, for every draw at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from fishstate.inference.symbolic import Array
from fishstate.models.fish.biology import HIGHEST_F

PerDraw: TypeAlias = Callable[[Array], Array]

_GRID = np.geomspace(1e-4, HIGHEST_F, 70)
_SMOOTH = 0.005
"""Under this F, which is well below any natural mortality, no curve of yield turns twice."""


def highest_rate(gap: Callable[[float], float], most: float = HIGHEST_F) -> float:
    """The highest F up to `most` at which a rising `gap` is not above zero; 0 if there is none."""
    if gap(most) <= 0:
        return most
    return float(brentq(gap, 0, most, xtol=1e-8)) if gap(0) < 0 else 0.0


def root_between(function: PerDraw, low: Array, high: Array) -> Array:
    """For each draw, the root in its bracket; NaN where the function does not change sign."""

    def on_some(values: Array, draws: np.ndarray) -> Array:
        all_draws = high.copy()
        all_draws[draws] = values
        return np.asarray(function(all_draws)[draws])

    tolerances = {"xatol": 1e-10, "xrtol": 1e-10}
    roots = find_root(on_some, (low, high), args=(np.arange(len(low)),), tolerances=tolerances)  # type: ignore[call-overload]
    return np.where(roots.success, roots.x, np.nan)


def first_fall(function: PerDraw, draws: int, above_until: float = _SMOOTH) -> Array:
    """The lowest F at which the function falls to zero.

    That is 0 where it is never above zero, and infinity where it stays above up to `HIGHEST_F`.
    It is NaN where the function is undefined. If the function is above zero at `above_until`, it is
    taken to be so at every lower F.
    """
    start = int(np.clip(_GRID.searchsorted(above_until) - 1, 0, len(_GRID) - 1))
    if not (function(np.full(draws, _GRID[start])) > 0).all():
        start = 0
    on_grid, is_above = [np.ones(draws)] * start, np.ones(draws, dtype=bool)
    for fishing in _GRID[start:]:
        on_grid.append(function(np.full(draws, fishing)))
        is_above &= on_grid[-1] > 0
        if not is_above.any():
            break
    values = np.array(on_grid)
    fallen = ~(values > 0)
    first = fallen.argmax(axis=0)
    root = root_between(function, _GRID[np.maximum(first, 1) - 1], _GRID[np.maximum(first, 1)])
    at_once = np.where(np.isnan(values[0]), np.nan, 0.0)
    return np.where(fallen.any(axis=0), np.where(first == 0, at_once, root), np.inf)


def highest_point(function: PerDraw, draws: int) -> Array:
    """The F at which a function with one peak is highest; infinity if that is at `HIGHEST_F`.

    It is found by golden section in log F, which needs few evaluations.
    """

    def height(logs: Array) -> Array:
        return np.nan_to_num(function(np.exp(logs)))

    low, high = np.full(draws, np.log(1e-3)), np.full(draws, np.log(HIGHEST_F))
    inner = low + (3 - 5**0.5) / 2 * (high - low)
    best = height(inner)
    for _ in range(22):
        other = low + high - inner
        other_height = height(other)
        # Past a collapse every yield is next to nothing, so a tie goes to the lower F.
        is_better = np.where(
            other < inner, other_height >= best * (1 - 1e-9), other_height > best * (1 + 1e-9)
        )
        worse, inner = np.where(is_better, inner, other), np.where(is_better, other, inner)
        best = np.where(is_better, other_height, best)
        low, high = np.where(worse < inner, worse, low), np.where(worse < inner, high, worse)
    return np.where(inner > np.log(0.999 * HIGHEST_F), np.inf, np.exp(inner))


def slope(function: PerDraw) -> PerDraw:
    """The derivative in F, by central differences."""
    return lambda fishing: (function(fishing + 1e-6) - function(fishing - 1e-6)) / 2e-6


def fishing_for(catch: PerDraw, wanted: Array, guess: Array, most: float) -> Array:
    """The F that takes each draw's `wanted` catch, or `most` if that takes less.

    The log of catch is nearly straight in the log of F, so a few secant steps do.
    """
    log_wanted, log_most = np.log(np.maximum(wanted, 1e-300)), np.log(most)
    log_f = np.log(np.clip(np.nan_to_num(guess), 1e-3, most))
    gap, secant = np.log(catch(np.exp(log_f))) - log_wanted, 0.85
    is_unsolved = wanted > 0
    for _ in range(60):
        proposed = np.minimum(log_f - np.clip(gap / secant, -3, 3), log_most)
        step = np.where(is_unsolved, proposed - log_f, 0)
        log_f, is_unsolved = log_f + step, np.abs(step) > 1e-6
        if not is_unsolved.any():
            break
        before, gap = gap, np.log(catch(np.exp(log_f))) - log_wanted
        secant = np.clip((gap - before) / np.where(is_unsolved, step, 1), 0.02, 2)
    return np.where(wanted > 0, np.exp(log_f), 0.0)
