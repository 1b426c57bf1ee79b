"""Intervals that integrate over ζ, where the thesis puts in its estimate.

The thesis notes that this is what hierarchical Bayes would add. Given ζ, x = Aλ has the density
xⁿ e⁻ˣ z / (x + z)² over its integral m(z), with z = Aζ. Eq. 5.2's likelihood of ζ is the product of
the regions' m. So x has the mixture of those densities, weighted by that likelihood and by a prior
of 1/√ζ, which is Jeffreys' for a Poisson rate and stays proper where nothing was recovered.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fishstate.data.table import Array
from fishstate.indices.recoveries.posterior import LEVEL, log_range

_LOG_ZETAS = np.linspace(-9, 9, 55)
"""The grid of log ζ that is integrated over, measured from the log of its estimate."""
_POINTS = 600
_LOWER_TAILS = np.linspace(0, 1 - LEVEL, 101)[:-1]


def limits(count: Array, exposure: Array, raw: Array, used: Array) -> Array:
    """The shortest 95% intervals of λ, stacked on a first axis; NaN with no exposure.

    Args:
        count, exposure: Pooled, by region and period.
        raw, used: By period, the estimate of ζ, and its trend. The likelihood keeps its shape,
            and is moved from the first to the second.
    """
    intervals = np.full((2, *count.shape), np.nan)
    for t in np.flatnonzero((exposure > 0).any(axis=0)):
        is_exposed = exposure[:, t] > 0
        n, a = count[is_exposed, t], exposure[is_exposed, t]
        centre = raw[t] if raw[t] > 0 else 1 / a.sum()
        zetas = centre * np.exp(_LOG_ZETAS)
        log_weights = np.log(_densities(n, a, zetas)[2]).sum(axis=0) + _LOG_ZETAS / 2
        if raw[t] > 0 and used[t] > 0:
            zetas *= used[t] / raw[t]
        logs, densities, masses = _densities(n, a, zetas)
        weights = np.exp(log_weights - log_weights.max()) / masses
        mixtures = (densities * weights[:, None]).sum(axis=2)
        intervals[:, is_exposed, t] = np.transpose([*map(_shortest, logs, mixtures)]) / a
    return intervals


def _densities(n: Array, a: Array, zetas: Array) -> tuple[Array, Array, Array]:
    """By region: a grid of log x, the density on it for each ζ up to a factor, and its sum."""
    z = np.outer(a, zetas)
    logs = np.linspace(log_range(n, z[:, 0])[0], log_range(n, z[:, -1])[1], _POINTS, axis=1)
    x, z = np.exp(logs), z[:, None]
    poisson = (n[:, None] + 1) * logs - x
    poisson = np.exp(poisson - poisson.max(axis=1, keepdims=True))
    densities = poisson[:, :, None] * z / (x[:, :, None] + z) ** 2
    return logs, densities, densities.sum(axis=1) + 1e-300


def _shortest(logs: Array, density: Array) -> tuple[float, float]:
    """The shortest 95% interval of x, from the `density` of log x on the grid `logs`."""
    below = cumulative_trapezoid(density, initial=0)
    below /= below[-1]
    lower, upper = np.exp(np.interp([_LOWER_TAILS, _LOWER_TAILS + LEVEL], below, logs))
    lower[0] = 0
    best = (upper - lower).argmin()
    return float(lower[best]), float(upper[best])
