"""The Poisson, exponential and inverse-exponential hierarchy, for many cells at once.

Equation numbers are those of Yee (1988). A count is Poisson with intensity λ (eq. 4.1), λ is
exponential with mean β (eq. 4.2), and β is inverse exponential with scale ζ (eq. 4.3). With β
integrated out, λ has the prior density ζ / (λ + ζ)² (eq. 4.7).

With a pooled count n, exposure A, x = Aλ and z = Aζ, the posterior of x is proportional to
xⁿ e⁻ˣ / (x + z)². Its integral times z is the marginal likelihood of ζ (eq. 4.9). Integrals are
taken over u = log x, where the density is log-concave, and relative to its peak, so no count
overflows.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from fishstate.data.table import Array

LEVEL = 0.95
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_DEPTH = 25.0
"""The fall in log density past which the tails are left out."""
_PIECE = 4_000
_SMALLEST_LOG = -200.0


def mode(count: Array, z: Array, power: float = 0.0) -> Array:
    """The peak of x's density, which is A times the mode of λ in eq. 5.3.

        x = [b + √(b² + 4 n z)] / 2, with b = n − 2 − z

    With `power` 1, n + 1 takes the place of n, which gives the x at the peak of log x's density.
    """
    n = count + power
    b = n - 2 - z
    root = np.sqrt(b * b + 4 * n * z)
    # The second form avoids cancellation where b is negative.
    return np.where(b >= 0, (b + root) / 2, 2 * n * z / np.where(b < 0, root - b, 1))


def _log_density(u: Array, peak: Array, n: Array, z: Array) -> Array:
    """log of xⁿ e⁻ˣ / (x + z)² at x = `peak` × exp(u), less its value at `peak`."""
    prior = -2 * np.log((peak * np.exp(u) + z) / (peak + z))
    return np.asarray(n * u - peak * np.expm1(u) + prior)


def _root(function: Callable[..., Array], low: Array, high: Array, *args: Array) -> Array:
    """Each element's root between `low` and `high`, or NaN where none was found."""
    solution = find_root(
        function, (low, high), args=args, tolerances={"xatol": 1e-9, "xrtol": 1e-9}
    )
    return np.asarray(np.where(solution.success, solution.x, np.nan))


def _support(peak: Array, n: Array, z: Array) -> tuple[Array, Array]:
    """Limits of u, measured from the `peak` of log x's density, that hold all the mass."""

    def reach(sign: int) -> Array:
        # Newton's method on a concave function stays beyond the root, so any step is a bound.
        u = sign * np.minimum(np.sqrt(2 * _DEPTH / peak), 60 if sign < 0 else np.log1p(40 / peak))
        for _ in range(6):
            x = peak * np.exp(u)
            u = u - (_log_density(u, peak, n + 1, z) + _DEPTH) / (n + 1 - x - 2 * x / (x + z))
        return np.asarray(u)

    return reach(-1), reach(1)


def log_range(n: Array, z: Array) -> tuple[Array, Array]:
    """The limits of log x that hold all the mass."""
    peak = mode(n, z, 1)
    low, high = _support(peak, n, z)
    return np.log(peak) + low, np.log(peak) + high


def _terms(low: Array, high: Array, peak: Array, n: Array, z: Array) -> tuple[Array, Array]:
    """Quadrature nodes from `low` to `high`, and the mass that each stands for."""
    half = (high - low)[:, None] / 2
    u = low[:, None] + half * (1 + _NODES)
    return u, half * _WEIGHTS * np.exp(_log_density(u, peak[:, None], n[:, None] + 1, z[:, None]))


def _whole(peak: Array, n: Array, z: Array) -> tuple[Array, Array, Array]:
    """The lowest u of the support, and quadrature nodes and masses over the whole support."""
    low, high = _support(peak, n, z)
    zero = np.zeros_like(low)
    left, right = _terms(low, zero, peak, n, z), _terms(zero, high, peak, n, z)
    return low, np.hstack([left[0], right[0]]), np.hstack([left[1], right[1]])


def _in_pieces(function: Callable[[Array, Array], Array], n: Array, z: Array) -> Array:
    """`function` of each distinct pair (n, z), a piece at a time to bound the memory."""
    # Each pair is packed into one complex number, so that `unique` can find the repeats.
    pairs, which = np.unique(n + 1j * z, return_inverse=True)
    pieces = np.array_split(pairs, len(pairs) // _PIECE + 1)
    return np.concatenate([function(piece.real, piece.imag) for piece in pieces])[which]


def _score(n: Array, z: Array) -> Array:
    """The slope of a region's log marginal likelihood (eq. 4.9) in log ζ.

    It is the posterior mean of (x − z) / (x + z).
    """
    peak = mode(n, z, 1)
    _, u, mass = _whole(peak, n, z)
    x = peak[:, None] * np.exp(u)
    return np.asarray((mass * (x - z[:, None]) / (x + z[:, None])).sum(axis=1) / mass.sum(axis=1))


def fit_zeta(count: Array, exposure: Array) -> Array:
    """The ζ that maximises eq. 5.2 in each period, from (regions, periods) pooled values.

        L(ζ) ∝ ∏ over regions of ∫ λⁿ exp(−Aλ) ζ / (λ + ζ)² dλ

    Each region's term is log-concave in log ζ, so there is one maximum, where the regions' scores
    add up to 0. It is at 0 where nothing was recovered, and NaN where no region has exposure.
    """
    zeta = np.where((exposure > 0).any(axis=0), 0.0, np.nan)
    periods = np.flatnonzero((count > 0).any(axis=0))
    if not periods.size:
        return zeta

    def slope(log_zeta: Array, period: Array) -> Array:
        n, a = count[:, period.astype(int)], exposure[:, period.astype(int)]
        scores = np.zeros_like(a)
        scores[a > 0] = _in_pieces(_score, n[a > 0], (a * np.exp(log_zeta))[a > 0])
        return np.asarray(scores.sum(axis=0))

    n, a = count[:, periods], exposure[:, periods]
    # Below `low` the regions with recoveries outweigh the rest; above `high` every slope falls.
    low = np.log(np.minimum(n.sum(axis=0), 1) / a.sum(axis=0)) - 8
    high = np.log(np.divide(n + 1, a, out=np.zeros_like(a), where=a > 0).max(axis=0)) + 1
    zeta[periods] = np.exp(_root(slope, low, high, periods.astype(float)))
    return zeta


def _interval(n: Array, z: Array) -> Array:
    """The 95% highest-density limits a and b of x, of shape (cells, 2) (eq. 5.4).

        ∫ from a to b of xⁿ e⁻ˣ / (x + z)² dx = 0.95 × the same from 0 to ∞

    The density is equal at a and b, unless the mode is at zero, where a is 0. The search is over
    u = log(x / `peak`).
    """
    peak = mode(n, z, 1)
    low, nodes, mass = _whole(peak, n, z)
    high, wanted = nodes[:, -1], LEVEL * mass.sum(axis=1)
    log_mode = np.log(np.maximum(mode(n, z) / peak, np.exp(_SMALLEST_LOG)))

    def lower_limit(upper: Array, peak: Array, n: Array, z: Array, log_mode: Array) -> Array:
        """The point below the mode that has the density of `upper`, or -inf if there is none."""

        def excess(u: Array, height: Array, peak: Array, n: Array, z: Array) -> Array:
            return _log_density(u, peak, n, z) - height

        args = np.array([_log_density(upper, peak, n, z), peak, n, z])
        floor = np.full_like(upper, _SMALLEST_LOG)
        lower = np.where(excess(floor, *args) < 0, log_mode, -np.inf)
        inside = np.isfinite(lower) & (excess(log_mode, *args) > 0)
        if inside.any():
            lower[inside] = _root(excess, floor[inside], log_mode[inside], *args[:, inside])
        return lower

    def mass_over_wanted(
        upper: Array, low: Array, wanted: Array, log_mode: Array, peak: Array, n: Array, z: Array
    ) -> Array:
        lower = np.minimum(np.maximum(lower_limit(upper, peak, n, z, log_mode), low), upper)
        return np.asarray(_terms(lower, upper, peak, n, z)[1].sum(axis=1) - wanted)

    least = np.maximum(log_mode, low)
    upper = _root(mass_over_wanted, least, high, low, wanted, log_mode, peak, n, z)
    lower = lower_limit(upper, peak, n, z, log_mode)
    return peak[:, None] * np.exp(np.column_stack([lower, upper]))


def means(count: Array, exposure: Array, zeta: Array) -> Array:
    """The posterior mean of λ. Integration by parts gives

        E[λ] = (n − score) / A

    with the score of `_score`. So at the ζ of `fit_zeta`, where the regions' scores cancel, the
    means of x add up to the count.
    """
    z = exposure * zeta
    result = np.where((exposure > 0) & (z == 0), 0.0, np.nan)
    if (known := z > 0).any():
        scores = _in_pieces(_score, count[known], z[known])
        result[known] = (count[known] - scores) / exposure[known]
    return result


def intensities(count: Array, exposure: Array, zeta: Array) -> Array:
    """The mode of λ (eq. 5.3) and its 95% limits (eq. 5.4), stacked on a first axis.

    All three are 0 where ζ is 0, and NaN where there is no exposure.
    """
    z = exposure * zeta
    result = np.where((exposure > 0) & (z == 0), 0.0, np.nan) * np.ones((3, *count.shape))
    if (known := z > 0).any():
        limits = _in_pieces(_interval, count[known], z[known]).T
        result[:, known] = np.vstack([mode(count[known], z[known]), limits]) / exposure[known]
    return result
