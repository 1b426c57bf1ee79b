"""Newton's method on many small problems at once, with derivatives by differences.

Each problem has a few parameters. Its step is −|H|⁻¹g, where |H| has the eigenvalues of the Hessian
made positive (Nocedal and Wright 2006, section 3.4), shortened until the objective falls.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from fishstate.inference.symbolic import Array, Index

Objectives = Callable[[Array, Index], Array]
"""From points (count, parameters), and the problem that each belongs to: their values (count,)."""
_DIFFERENCE = 3e-5
_LONGEST_STEP = 1.0
_MOST_STEPS = 200


def minimise_many(
    objectives: Objectives, starts: Array, lower: Array, upper: Array, tolerance: float
) -> tuple[Array, Array, Any]:
    """The minima, their values, and whether each search ended with a gain under `tolerance`."""
    x, active = np.clip(starts, lower, upper), np.arange(len(starts))
    values = objectives(x, active)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        steps = _newton_steps(objectives, x[active], values[active], active, lower, upper)
        before, waiting = values[active], active
        for _ in range(12):
            trial = np.clip(x[waiting] + steps, lower, upper)
            at_trial = objectives(trial, waiting)
            is_lower = at_trial < values[waiting]
            x[waiting[is_lower]], values[waiting[is_lower]] = trial[is_lower], at_trial[is_lower]
            waiting, steps = waiting[~is_lower], steps[~is_lower] / 3
            if not waiting.size:
                break
        active = active[before - values[active] > tolerance]
    return x, values, ~np.isin(np.arange(len(x)), active)


def _newton_steps(
    objectives: Objectives, x: Array, values: Array, problems: Index, lower: Array, upper: Array
) -> Array:
    count, size = x.shape
    units, pairs = _DIFFERENCE * np.eye(size), list(combinations(range(size), 2))
    directions = np.vstack([units, *(units[i] + units[j] for i, j in pairs)])
    points = (x[:, None] + np.vstack([directions, -directions])).reshape(-1, size)
    shifted = objectives(points, problems.repeat(2 * len(directions))).reshape(count, 2, -1)
    up, down = np.nan_to_num(shifted - values[:, None, None]).transpose(1, 0, 2)
    gradient, second_differences = (up - down)[:, :size] / (2 * _DIFFERENCE), up + down
    hessian = second_differences[:, None, :size] * np.eye(size)
    for k, (i, j) in enumerate(pairs, start=size):
        hessian[:, i, j] = hessian[:, j, i] = (
            second_differences[:, k] - second_differences[:, i] - second_differences[:, j]
        ) / 2
    is_free = ~(((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0)))
    hessian *= is_free[:, None] * is_free[:, :, None] / _DIFFERENCE**2
    curvatures, axes = np.linalg.eigh(hessian)
    along = np.einsum("nij,ni->nj", axes, gradient * is_free)
    # Along a flat direction the step is cut short, without slowing the others.
    lengths = along / np.maximum(np.abs(curvatures), np.abs(along) / _LONGEST_STEP + 1e-300)
    return np.asarray(-np.einsum("nij,nj->ni", axes, lengths))
