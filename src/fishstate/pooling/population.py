"""The distribution of θ among stocks, from their profiles fₛ.

With θₛ ~ N(μ, τ²), the marginal likelihood is Πₛ ∫ exp(−fₛ(θ)) N(θ; μ, τ) dθ.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import brentq, minimize_scalar

from fishstate.inference.symbolic import Array
from fishstate.pooling.profile import REACH, Profile
from fishstate.results.checks import SUPPORT

_STEP = 0.002
_WIDEST = 4.0
"""The largest τ that is tried."""
_TAU_PRIOR = 1.0
"""The sd of a half-normal prior on τ. It serves the averages below, and not the estimate of τ."""
_TAUS = _WIDEST * np.linspace(0, 1, 49) ** 2


class Range(NamedTuple):
    """An estimate of θ, μ or τ with 95% limits, which are NaN where the data set none."""

    estimate: float
    lower: float
    upper: float


class Population:
    """The likelihood of μ and τ. On an even grid of θ, each stock's integral is a Gaussian blur."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        low, high = min(p.theta[0] for p in profiles), max(p.theta[-1] for p in profiles)
        self.theta = np.arange(low - REACH, high + REACH, _STEP)
        self._rises = np.array([profile.at(self.theta) for profile in profiles])
        self._likelihoods = np.exp(-self._rises)
        self._is_inside = [
            (p.theta[0] <= self.theta) & (self.theta <= p.theta[-1]) for p in profiles
        ]
        self._by_tau = np.array([_blurred(self._likelihoods, tau) + 1e-300 for tau in _TAUS])

    def _objective(self, tau: float) -> Array:
        """The negative log marginal likelihood at this τ, for each μ of the grid."""
        marginals = _blurred(self._likelihoods, tau, points=100)
        return np.asarray(-np.log(marginals + 1e-300).sum(axis=0))

    def estimates(self) -> tuple[Range, Range]:
        """μ and τ by maximum likelihood, with their profile intervals."""
        surface = -np.log(self._by_tau).sum(axis=1)
        k = int(surface.min(axis=1).argmin())
        around = _TAUS[max(k - 1, 0)], _TAUS[min(k + 1, len(_TAUS) - 1)]

        def lowest(tau: float) -> float:
            return float(self._objective(tau).min())

        tau = min(0.0, float(minimize_scalar(lowest, bounds=around).x), key=lowest)
        by_mean, least = self._objective(tau), lowest(tau)
        mean = _range(self.theta, np.minimum(surface.min(axis=0), by_mean))
        lower = _crossing(lambda x: lowest(x) - least, tau, 0.0)
        upper = _crossing(lambda x: lowest(x) - least, tau, _WIDEST)
        spread = Range(tau, 0.0 if np.isnan(lower) else lower, upper)
        return mean._replace(estimate=float(self.theta[by_mean.argmin()])), spread

    def alone(self) -> list[Range]:
        """Each stock's own estimate and profile interval."""
        pairs = zip(self._rises, self._is_inside, strict=True)
        return [_range(self.theta[inside], rises[inside]) for rises, inside in pairs]

    def pooled(self) -> tuple[list[Range], Range]:
        """Each stock's θ given all the data, and that of a new stock.

        Both are averaged over μ and τ, whose estimates from a few stocks would make them too sure.
        """
        heights = np.log(self._by_tau).sum(axis=1)
        weights = np.exp(heights - heights.max())
        weights *= (np.gradient(_TAUS) * np.exp(-0.5 * (_TAUS / _TAU_PRIOR) ** 2))[:, None]
        new, others = np.zeros(len(self.theta)), np.zeros(self._likelihoods.shape)
        for tau, by_mean, marginals in zip(_TAUS, weights, self._by_tau, strict=True):
            new += _blurred(by_mean, tau)
            others += _blurred(by_mean / marginals, tau)  # what the other stocks say of each
        stocks = [self._quantiles(density) for density in others * self._likelihoods]
        return stocks, self._quantiles(new)

    def _quantiles(self, density: Array) -> Range:
        below = (density.cumsum() - density / 2) / density.sum()
        return Range(*np.interp([0.5, 0.025, 0.975], below, self.theta).tolist())


def _blurred(values: Array, tau: float, points: int = 20) -> Array:
    """∫ values(θ) N(θ; μ, τ) dθ, for each μ of the grid. Beyond the grid they stay level.

    A narrow blur first makes them smooth enough to keep only about so many `points` to each τ.
    """
    if tau < _STEP / 4:
        return values
    every = max(int(tau / _STEP / points), 1)
    if every == 1:
        return np.asarray(gaussian_filter1d(values, tau / _STEP, mode="nearest", truncate=8))
    coarse = gaussian_filter1d(values, every, mode="nearest", truncate=6)[..., ::every]
    rest = np.sqrt((tau / _STEP / every) ** 2 - 1)
    coarse = gaussian_filter1d(coarse, rest, mode="nearest", truncate=8)
    places = np.arange(values.shape[-1])
    logs = np.log(np.atleast_2d(coarse) + 1e-300)
    return np.exp([np.interp(places, places[::every], row) for row in logs]).reshape(values.shape)


def _range(theta: Array, objective: Array) -> Range:
    """The lowest point, and the outermost that are within `SUPPORT` of it."""
    within = np.flatnonzero(objective <= objective.min() + SUPPORT)
    lower = theta[within[0]] if within[0] > 0 else np.nan
    upper = theta[within[-1]] if within[-1] < len(theta) - 1 else np.nan
    return Range(float(theta[objective.argmin()]), float(lower), float(upper))


def _crossing(rise: Callable[[float], float], inner: float, outer: float) -> float:
    if rise(outer) <= SUPPORT:
        return np.nan
    return float(brentq(lambda x: rise(x) - SUPPORT, inner, outer, xtol=1e-3))
