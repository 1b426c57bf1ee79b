"""A quasi-Newton minimiser with bounds, for objectives that can fail to evaluate.

SciPy's BFGS takes steps long enough to break a nested solve and does not recover from the NaN
that follows. This one caps each step and treats a failed evaluation as a step too far.

It is projected BFGS (Nocedal and Wright 2006, chapters 6 and 18). The step is −B⁻¹g in the
parameters that no bound holds. After a step s that changed the gradient by y,

    B ← B + y yᵀ / (sᵀy) − B s sᵀB / (sᵀB s),

with y moved toward B s, as Powell proposed, if sᵀy < 0.2 sᵀB s.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fishstate.inference.symbolic import Array

Objective: TypeAlias = Callable[[Array], tuple[float, Array]]
"""Value and gradient. A value that is not finite means that it could not be evaluated."""
Slope: TypeAlias = Callable[[Array], Array]
IsNear: TypeAlias = Callable[[Array, Array], bool]
"""From the next step and the gradient, whether a search is near enough to the minimum to stop."""

LONGEST_STEP = 1.0
_ROUNDING = 1e-11
_NESTED_NOISE = 1e-6
"""How far rounding can move a marginal likelihood in which an sd has gone to almost zero."""
_MOST_FAILURES = 100
"""A search that keeps running into points with no value is going nowhere, and slowly."""
_FAR = 0.3
"""After a step this long, what was learned of the curvature is out of date."""


@dataclass(frozen=True)
class Minimum:
    """Where the search stopped. The gradient is zero where a bound holds the parameter.

    `pressure` is the gradient that such a bound holds back, and `curvature` the search's own
    estimate of the Hessian. `untaken` is its next step, if it stopped because it was near.
    """

    x: Array
    value: float
    gradient: Array
    pressure: Array | float = 0.0
    curvature: Array | None = None
    untaken: Array | None = None

    @property
    def largest_gradient(self) -> float:
        return float(np.abs(self.gradient).max(initial=0)) if np.isfinite(self.value) else np.inf


def minimise(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    curvature: Array,
    *,
    tolerance: float,
    max_iterations: int = 1000,
    is_near: IsNear | None = None,
    guide: Callable[[Array], Array | None] | None = None,
) -> Minimum:
    """Projected BFGS from `start`, with `curvature` as the first guess at the Hessian.

    A `guide` gives a new guess at any point, which is taken after each long step. The search ends
    when no gradient is above `tolerance`, or when `is_near` says so of its next step and the
    gradient.
    """
    failures = 0

    def counted(x: Array) -> tuple[float, Array]:
        nonlocal failures
        value, gradient = objective(x) if failures < _MOST_FAILURES else (np.inf, x)
        if not np.isfinite(value):
            failures += 1
        return value, gradient

    x = np.clip(start, lower, upper)
    value, gradient = _evaluate(objective, x)
    hessian, is_fresh, untaken = curvature.copy(), True, None
    for _ in range(max_iterations):
        if not np.isfinite(value):
            break
        moving = ~_held(x, gradient, lower, upper)
        if np.abs(gradient[moving]).max(initial=0) <= tolerance:
            break
        step = _newton_step(hessian, gradient, moving, x, lower, upper)
        if is_near and is_near(step, gradient):
            untaken = np.clip(x + step, lower, upper) - x
            break
        better = _line_search(counted, Minimum(x, value, gradient), step, lower, upper)
        if better is None:
            if is_fresh:
                break
            hessian, is_fresh, guide = np.diag(np.maximum(np.diag(hessian), 1e-3)), True, None
            continue
        if guide and np.abs(better.x - x).max() > _FAR and (guess := guide(better.x)) is not None:
            hessian = guess
        hessian, is_fresh = _bfgs_update(hessian, better.x - x, better.gradient - gradient), False
        x, value, gradient = better.x, better.value, better.gradient
    held = _held(x, gradient, lower, upper)
    return Minimum(
        x, value, np.where(held, 0.0, gradient), np.where(held, gradient, 0.0), hessian, untaken
    )


def _differences(objective: Objective, x: Array, step: float = 1e-5) -> Iterator[Slope]:
    """Ways to find how the gradient changes along a direction.

    Forward differences come first. Noise in the gradient shows as a matrix that is not symmetric,
    and then longer central differences replace them.
    """

    def gradient(shift: Array) -> Array:
        return _evaluate(objective, x + shift)[1]

    here, longer = gradient(0 * x), 30 * step
    yield lambda direction: (gradient(step * direction) - here) / step
    yield (
        lambda direction: (
            (gradient(longer * direction) - gradient(-longer * direction)) / (2 * longer)
        )
    )


def difference_hessian(objective: Objective, x: Array, step: float = 1e-5) -> Array:
    """The Hessian by differences of the exact gradient; NaN where that fails."""
    hessian = None
    for slope in _differences(objective, x, step):
        differenced = np.reshape([*map(slope, np.eye(len(x)))], (len(x), len(x)))
        if hessian is None or np.isfinite(differenced).all():
            hessian = differenced
        if _is_symmetric(hessian):
            break
    assert hessian is not None
    return (hessian + hessian.T) / 2


def corrected_hessian(
    objective: Objective,
    x: Array,
    guess: Array,
    is_good: NDArray[np.bool_],
    guess_error: float,
    checks: int = 2,
) -> Array | None:
    """The Hessian from fewer differences, where a `guess` is nearly right for one block of it.

    The other columns are differenced. The guess is wrong along only a few directions of the block,
    and as in Lanczos' method each difference points to the next. That goes on until one such
    direction, and then `checks` random ones in a row, find the guess right to `guess_error` in the
    Frobenius norm. The result is None if the differences fail.
    """
    hessian, units, block = guess.copy(), np.eye(len(x)), np.ix_(is_good, is_good)
    for slope in _differences(objective, x):
        hessian[~is_good] = np.reshape([*map(slope, units[~is_good])], (-1, len(x)))
        hessian[np.ix_(is_good, ~is_good)] = hessian[np.ix_(~is_good, is_good)].T
        if not np.isfinite(hessian).all():
            return None
        if _is_symmetric(hessian):
            break
    hessian = (hessian + hessian.T) / 2
    variances, axes = np.linalg.eigh(np.linalg.inv(positive_definite(hessian, 1e-3))[block])
    # Directions are in standard errors, so that an error is a share of the curvature.
    sds, size = np.sqrt(np.abs(variances)), len(variances)
    rng = np.random.default_rng(0)
    direction, done = np.eye(size)[-1], np.zeros((0, size))
    # This counts random directions. The first one that is right was not drawn at random.
    passed = -1
    while len(done) < size and passed < checks:
        shift = axes @ (sds * direction)
        length = np.linalg.norm(shift)
        slopes = length * slope(shift / length @ units[is_good])[is_good]
        error = sds * (axes.T @ (slopes - hessian[block] @ shift))
        error -= done.T @ (done @ error)
        change = np.outer(error - direction * (direction @ error) / 2, direction)
        hessian[block] += (axes / sds) @ (change + change.T) @ (axes / sds).T
        is_right = np.linalg.norm(error) * np.sqrt(size - len(done)) < guess_error
        done, passed = np.vstack([done, direction]), passed + 1 if is_right else -1
        direction = (
            rng.standard_normal(size) if is_right else error + 1e-6 * rng.standard_normal(size)
        )
        direction -= done.T @ (done @ direction)
        direction /= np.linalg.norm(direction) or 1
    return hessian if np.isfinite(hessian).all() else None


def _is_symmetric(hessian: Array) -> bool:
    scale = np.sqrt(np.abs(np.diag(hessian)) + 0.1)
    return not (np.abs(hessian - hessian.T) > 3e-3 * np.outer(scale, scale)).any()


def positive_definite(matrix: Array, floor: float = 1e-6) -> Array:
    """The symmetric `matrix` with its eigenvalues made positive, and at least `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(np.abs(values), floor)) @ vectors.T)


def _evaluate(objective: Objective, x: Array) -> tuple[float, Array]:
    with np.errstate(all="ignore"):
        value, gradient = objective(x)
    if np.isfinite(value) and np.isfinite(gradient).all():
        return float(value), np.array(gradient)
    return np.inf, np.full(len(x), np.nan)


def _held(x: Array, gradient: Array, lower: Array, upper: Array) -> NDArray[np.bool_]:
    return ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))


def _newton_step(
    hessian: Array, gradient: Array, moving: NDArray[np.bool_], x: Array, lower: Array, upper: Array
) -> Array:
    while True:
        step, block, damping = np.zeros(len(x)), hessian[np.ix_(moving, moving)], 1e-12
        # Damping shortens the step along flat directions, where scaling would stall all others.
        while moving.any():
            damped = block + (damping + 1e-14 * block.max()) * np.eye(len(block))
            step[moving] = -np.linalg.solve(damped, gradient[moving])
            longest = np.abs(step).max()
            if not longest > LONGEST_STEP:
                break
            flatness = -(gradient @ step) / (step @ step)
            damping = max(2 * damping, damping + flatness * (1.1 * longest / LONGEST_STEP - 1))
        blocked = moving & _held(x, -step, lower, upper)
        if not blocked.any():
            return step
        moving = moving & ~blocked


def _line_search(
    objective: Objective, here: Minimum, step: Array, lower: Array, upper: Array
) -> Minimum | None:
    """A better point along `step`, by backtracking. None if there is none, or it leads uphill."""
    length, slope = 1.0, float(here.gradient @ step)
    if not slope < 0:
        return None
    noise = _ROUNDING * (1 + abs(here.value))
    for _ in range(20):
        x = np.clip(here.x + length * step, lower, upper)
        value, gradient = _evaluate(objective, x)
        rise = value - here.value
        # Close to the minimum the value changes by less than rounding, but the slope still tells.
        is_flatter = rise <= max(100 * noise, _NESTED_NOISE) and abs(gradient @ step) < 0.7 * -slope
        if is_flatter or rise < min(1e-4 * float(here.gradient @ (x - here.x)), -noise / 100):
            return Minimum(x, value, gradient)
        if abs(length * slope) < noise / 1000:
            break
        curvature = 2 * (rise - slope * length)
        length *= (
            float(np.clip(-slope * length / curvature, 0.1, 0.5)) if 0 < curvature < np.inf else 0.3
        )
    return None


def _bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    expected = hessian @ step
    assumed, measured = step @ expected, step @ change
    if not assumed > 0:
        return hessian
    if measured < 0.2 * assumed:  # Powell's damping keeps the matrix positive definite
        share = 0.8 * assumed / (assumed - measured)
        change = share * change + (1 - share) * expected
    gained = np.outer(change, change) / (step @ change)
    return np.asarray(hessian + gained - np.outer(expected, expected) / assumed)
