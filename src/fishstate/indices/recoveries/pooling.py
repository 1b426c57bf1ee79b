"""Pooling counts and exposure over neighbouring periods: the thesis's window, and the kernel."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from fishstate.data.table import Array

SEARCH = 5
"""How many periods the thesis searches for a count to stand in for a missing one."""
OPENING = 2
"""How many unsampled periods the thesis lets open or close a season."""
WINDOWS = 2.0 ** np.arange(-1, 5.1, 0.5)
"""The kernel windows that cross-validation chooses among."""
_CUT = 1e-3
"""Kernel weights below this are zero."""
REACH = 3
"""How far an unsampled period may be from a sampled one and have an estimate, at any window."""


def thesis_window(count: Array, exposure: Array, window: int) -> tuple[Array, Array]:
    """Sums over a moving window of (series, periods) values, with the rules of section 5.2.

    A missing count left of the centre is replaced by the nearest one before the window, and any
    other by the nearest one after it. With none in reach, and beyond both ends, it is zero. A
    replacement brings its own exposure; a zero takes the mean of its series.
    """
    half, length = window // 2, count.shape[1]
    sampled = ~np.isnan(count)
    usual = exposure.sum(axis=1, keepdims=True) / np.maximum(sampled.sum(axis=1, keepdims=True), 1)
    margin = half + SEARCH
    values = np.array([count, np.where(sampled, exposure, np.nan)])
    padded = np.pad(values, ((0, 0), (0, 0), (margin, margin)), constant_values=np.nan)

    def at(offset: int) -> Array:
        return padded[:, :, margin + offset : margin + offset + length]

    zero = np.array([np.zeros_like(count), np.broadcast_to(usual, count.shape)])
    before = after = zero
    for step in range(margin, half, -1):
        before = np.where(np.isnan(at(-step)), before, at(-step))
        after = np.where(np.isnan(at(step)), after, at(step))
    total = np.zeros_like(values)
    for offset in range(-half, half + 1):
        total += np.where(np.isnan(at(offset)), before if offset < 0 else after, at(offset))
    total[:, :, ~binary_dilation(sampled.sum(axis=0), iterations=OPENING)] = 0
    return total[0], total[1]


def _weighted(values: Array, times: Array, window: float) -> Array:
    """Sums along the last axis, with weights exp(−π (distance / window)²).

    The weights integrate to `window`, so it is the number of periods that are pooled in effect.
    """
    total = values.copy()
    for lag in range(1, len(times)):
        weights = np.exp(-np.pi * ((times[lag:] - times[:-lag]) / window) ** 2)
        weights[weights < _CUT] = 0
        if not weights.any():
            break
        total[..., lag:] += weights * values[..., :-lag]
        total[..., :-lag] += weights * values[..., lag:]
    return total


def neighbours(sampled: NDArray[np.bool_], times: Array) -> tuple[NDArray[np.intp], Array]:
    """The nearest sampled column on either side of each cell, and how far away in time it is.

    Both are (2, regions, periods). A sampled cell is its own neighbour, and where a side has
    none the distance is infinite.
    """
    steps = np.arange(len(times))
    before = np.maximum.accumulate(np.where(sampled, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(sampled, steps, len(steps))[:, ::-1], axis=1)[:, ::-1]
    columns = np.array([before, after])
    return columns % len(steps), np.round(np.abs(np.append(times, np.inf)[columns] - times))


def kernel_window(
    count: Array, exposure: Array, times: Array, windows: Array
) -> tuple[Array, Array]:
    """Weighted sums of (regions, periods) values, with each region's own window.

    An unsampled period adds nothing. Its own window is widened until it reaches a sampled one;
    past `REACH` periods and half a window from any, it is left without exposure.
    """
    values = np.array([count, exposure])
    distance = neighbours(exposure > 0, times)[1].min(axis=0)
    of_region = np.broadcast_to(windows[:, None], count.shape)
    used = np.where(
        distance <= np.maximum(REACH, of_region / 2), np.maximum(of_region, 2 * distance), 0
    )
    total = np.zeros_like(values)
    for window in np.unique(used[used > 0]):
        total[:, used == window] = _weighted(values, times, window)[:, used == window]
    return total[0], total[1]


def cross_validation(count: Array, exposure: Array, times: Array) -> Array:
    """(windows, regions) Poisson log-likelihood of each recovery as predicted without it.

    With c and e a period's count and exposure, and n and A their weighted sums, a period adds

        c log((n − 1/2) / (A + p)) − e (n + 1/2) / (A + p)

    Leaving out one recovery, and not its whole period, lets large counts choose no smoothing. Half
    a recovery, with the exposure p that gives it at the region's mean rate, is added, so that a
    lone one is not impossible.
    """
    totals = count.sum(axis=1, keepdims=True)
    prior = 0.5 * exposure.sum(axis=1, keepdims=True) / np.maximum(totals, 1)
    scores = []
    for window in WINDOWS:
        n, a = _weighted(np.array([count, exposure]), times, window)
        scale = np.where(exposure > 0, a + prior, 1)
        fit = count * np.log(np.maximum(n - 0.5, 0.5) / scale) - exposure * (n + 0.5) / scale
        scores.append(np.where(totals[:, 0] > 0, fit.sum(axis=1), 0))
    return np.array(scores)


def choose_windows(scores: Array) -> Array:
    """A window for each region, from its own scores and the other regions'.

    The group's scores, scaled to a few units, settle the matter for a region with little to say.
    """
    shared = scores.sum(axis=1, keepdims=True)
    shared = np.maximum(shared - shared.max(), -1e3)
    # With no recovery at all every window scores alike; the thesis's three periods then stand.
    tie = -1e-6 * np.abs(np.log(WINDOWS / 3))[:, None]
    return np.asarray(WINDOWS[(scores - np.log1p(-shared) + tie).argmax(axis=0)])
