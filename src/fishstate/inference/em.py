"""The EM algorithm, accelerated by squared extrapolation (SQUAREM; Varadhan and Roland 2008).

With M the map of one E-step and M-step, r = M(x) − x and v = M(M(x)) − 2 M(x) + x, a cycle tries

    x + 2 a r + a² v,      a = ‖r‖ / ‖v‖,

and then one more plain step. x is the vector of working parameters.
"""

from collections import deque
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fishstate.inference.symbolic import Array

Step: TypeAlias = Callable[[Array], tuple[float, Array]]
"""The objective at a point (from the E-step), and the point to which the M-step moves it."""


def accelerated_em(
    step: Step, start: Array, lower: Array, upper: Array, *, tolerance: float, cycles: int
) -> tuple[Array, list[float]]:
    """The last point, and the objective at each point that was accepted.

    A cycle takes two steps and extrapolates along them, keeping the result only if it is better.
    It stops when a cycle gains less than `tolerance`, or when a plain step fails to gain, as it
    can where the E-step is approximate.
    """
    x = np.clip(start, lower, upper)
    value, first = _tried(step, x)
    trace, reach = [value], 4.0
    if not np.isfinite(value):
        return x, trace
    for _ in range(cycles):
        before = value
        plain, second = _tried(step, first)
        if not plain < value:
            break
        change, curvature = first - x, second - 2 * first + x
        length = float(
            np.clip(np.linalg.norm(change) / (np.linalg.norm(curvature) + 1e-150), 1, reach)
        )
        leap = np.clip(x + 2 * length * change + length**2 * curvature, lower, upper)
        settled = _tried(step, leap)[1]
        landed, onward = _tried(step, settled)
        trace.append(plain)
        if landed < plain:
            x, value, first = settled, landed, onward
            trace.append(landed)
            if length == reach:
                reach *= 4
        else:
            x, value, first = first, plain, second
            reach = max(length / 4, 1.0)
        if before - value < tolerance:
            break
    return x, trace


def _tried(step: Step, x: Array) -> tuple[float, Array]:
    try:
        with np.errstate(all="ignore"):
            value, moved = step(x)
    except np.linalg.LinAlgError:
        return np.inf, x
    return (value, moved) if np.isfinite(value) and np.isfinite(moved).all() else (np.inf, x)


class Anderson:
    """Anderson's acceleration of an iteration toward a fixed point, from its last few steps.

    With the last changes in the point as the columns of X, and those in the plain step g as the
    columns of G, the step is g − (X + G) w, where w minimises ‖g − G w‖ (Walker and Ni 2011).
    """

    def __init__(self, memory: int) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=memory + 1)

    def step(self, point: Array, plain: Array) -> Array:
        """A better step from `point` than the iteration's own `plain` one."""
        self._history.append((point, plain))
        moves, changes = np.diff(np.array(self._history), axis=0).transpose(1, 2, 0)
        weights = np.linalg.lstsq(changes, plain, rcond=1e-8)[0]
        return np.asarray(plain - (moves + changes) @ weights)
