"""The length-based spawning potential ratio, with growth-type groups (Hordyk and others 2016).

The stock is at equilibrium, and selectivity is logistic in length. A point has the parameters
log(S50 / L∞), log((S95 − S50) / L∞) and log(F/M). Arrays have a first axis of points.

The peer's form has three oddities, each under ``if self.as_peer``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, expit

from fishstate.inference.many_minima import minimise_many
from fishstate.inference.symbolic import Array, Index
from fishstate.length_analysis.indicators import length_at_capture

_GROUPS = 13
_FLOOR = 1e-6
"""Added to each share, so that a class with no fish has a logarithm."""
_KNIFE_EDGE = 1 / 25
"""The least S95 − S50, in classes. The classes cannot tell a sharper rise from it."""
_SEARCH_UNIT = 0.05
"""Of S50 and S95 − S50, as a share of L∞."""
_TOLERANCE = 1e-10


def ogive(length: Array, half: Array | float, most: Array | float) -> Array:
    """The logistic curve that is 0.5 at `half`, and 0.95 at `most`."""
    return np.asarray(expit(np.log(19) * (length - half) / (most - half)))


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups of fish that grow toward the lengths λ, evenly spaced from L∞ − 2σ to L∞ + 2σ."""

    edges: Array
    asymptotic: float
    sd: float
    count: int

    @cached_property
    def lengths(self) -> Array:
        return self.asymptotic + self.sd * np.linspace(-2, 2, self.count)

    @cached_property
    def recruits(self) -> Array:
        shares = np.exp(-0.5 * np.linspace(-2, 2, self.count) ** 2)
        return np.asarray(shares / shares.sum())

    @cached_property
    def _log_room(self) -> Array:
        """(group, class): log((λ − upper edge) / (λ − lower edge)). None grow to λ."""
        room = self.lengths[:, None] - self.edges
        with np.errstate(all="ignore"):
            return np.where(room[:, 1:] > 0, np.log(room[:, 1:] / room[:, :-1]), -1e100)

    def standing(self, z: Array) -> Array:
        """Per recruit, (point, group, class), under Z/k by point and class.

        The share ((λ − upper) / (λ − lower))ᶻ survives a class, which holds (entering − leaving) /
        z.
        """
        z = np.maximum(z, 1e-90)[:, None]
        logs = z * self._log_room
        leaving = np.exp(np.maximum(logs.cumsum(axis=2), -700))
        numbers = np.empty(logs.shape)
        numbers[..., 0] = -np.expm1(logs[..., 0])
        np.subtract(leaving[..., :-1], leaving[..., 1:], out=numbers[..., 1:])
        numbers *= self.recruits[:, None]
        numbers /= z
        return numbers


@dataclass(frozen=True, eq=False)
class Lbspr:
    """The model for length classes with these `edges`, from about 0. `maturity` is L50 and L95."""

    edges: Array
    asymptotic: float
    m_over_k: float
    growth_cv: float
    maturity: tuple[float, float] | None
    fecundity_power: float
    as_peer: bool

    @cached_property
    def midpoints(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def width(self) -> float:
        return float(self.edges[1] - self.edges[0])

    @cached_property
    def _groups(self) -> Groups:
        return Groups(self.edges, self.asymptotic, self.growth_cv * self.asymptotic, _GROUPS)

    def natural(self, points: Array) -> tuple[Array, Array, Array]:
        """S50, S95 and F/M, each (point, 1)."""
        half, rise, ratio = np.exp(points).T[:, :, None]
        return half * self.asymptotic, (half + rise) * self.asymptotic, ratio

    def shares(self, points: Array) -> Array:
        """Each class's share of the catch, in proportion to selectivity × standing numbers."""
        half, most, ratio = self.natural(points)
        selected = ogive(self.midpoints, half, most)
        z = self.m_over_k * (1 + ratio * selected)
        if self.as_peer:  # it reads mortality at the lower edge, and has no M in the first class
            fishing = ratio * ogive(self.edges[:-1], half, most)
            z = self.m_over_k * np.hstack([fishing[:, :1], 1 + fishing[:, 1:]])
        caught = selected * self._groups.standing(z).sum(axis=1)
        return np.asarray(caught / (caught.sum(axis=1, keepdims=True) + 1e-300))

    def objective(self, points: Array, observed: Array) -> Array:
        """For each fish: (1 + h) Σ o log((o + ε) / (P + ε)), for the observed shares o.

        The penalty h keeps u = S50 / L∞ from 1. It is the density of Beta(5, 0.01), or u from 1 up.
        """
        misfit = (observed * np.log((observed + _FLOOR) / (self.shares(points) + _FLOOR))).sum(
            axis=1
        )
        u = np.exp(points[:, 0])
        under = np.where(u < 1, u, 0.5)
        density = np.exp(4 * np.log(under) - 0.99 * np.log1p(-under) - betaln(5, 0.01))
        return np.asarray(misfit * (1 + np.where(u < 1, density, u)))

    def spr(self, points: Array) -> Array:
        """Eggs per recruit over those with no fishing. Each group matures in scale with its λ."""
        if self.maturity is None:
            return np.full(len(points), np.nan)
        (half, most, ratio), groups, lengths = self.natural(points), self._groups, self.midpoints
        if self.as_peer:  # its groups depend on the unit, and it reads selectivity a class too low
            width = self.width
            count = max(_GROUPS, int(np.ceil((4 * groups.sd + 1) / width)))
            groups, lengths = Groups(self.edges, self.asymptotic, groups.sd, count), lengths - width
        z = self.m_over_k * (1 + ratio * ogive(lengths, half, most))
        scale = groups.lengths[:, None] / self.asymptotic
        mature = ogive(self.midpoints, self.maturity[0] * scale, self.maturity[1] * scale)
        eggs = mature * self.midpoints**self.fecundity_power
        fished, unfished = (
            (groups.standing(mortality) * eggs).sum(axis=(1, 2))
            for mortality in (z, 0 * z[:1] + self.m_over_k)
        )
        return np.asarray(fished / unfished)

    def starts(self, numbers: Array) -> Array:
        """Six starting points for each year, as (year, start, parameter).

        Local minima are common, mostly where selectivity is a knife edge.
        """
        width, mode = self.width, self.midpoints[numbers.argmax(axis=1)]
        capture, ones = length_at_capture(self.midpoints, numbers), np.ones(len(numbers))
        natural = [
            [np.maximum(half, width / 2) / self.asymptotic, rise / self.asymptotic, ratio * ones]
            for half in (capture - width / 2, capture, mode)
            for rise, ratio in ((width * ones, 1), (mode / 5, 2))
        ]
        return np.log(natural).transpose(2, 0, 1)

    def fitted(self, numbers: Array, starts: Array) -> tuple[Array, Array, Array]:
        """By year: the best point from its `starts`, its objective, and whether it converged.

        The search has S50 and S95 − S50 as lengths, in which a knife edge is a straight valley.
        """
        shares, (years, tries, _) = numbers / numbers.sum(axis=1, keepdims=True), starts.shape

        def as_points(searched: Array) -> Array:
            return np.hstack([np.log(searched[:, :2] * _SEARCH_UNIT), searched[:, 2:]])

        def objectives(searched: Array, problems: Index) -> Array:
            points = as_points(searched)
            step = max(60_000 // (_GROUPS * len(self.edges)), 1)  # so many fit in the cache
            parts = (slice(k, k + step) for k in range(0, len(points), step))
            return np.concatenate(
                [self.objective(points[k], shares[problems[k] // tries]) for k in parts]
            )

        first = starts.reshape(-1, 3).copy()
        first[:, :2] = np.exp(first[:, :2]) / _SEARCH_UNIT
        sharpest = max(_KNIFE_EDGE * self.width / self.asymptotic, 1e-4)
        lower = np.array([1e-3 / _SEARCH_UNIT, sharpest / _SEARCH_UNIT, np.log(1e-6)])
        upper = np.array([2 / _SEARCH_UNIT, 5 / _SEARCH_UNIT, np.log(1e3)])
        minima, values, has_ended = minimise_many(objectives, first, lower, upper, _TOLERANCE)
        best = tries * np.arange(years) + values.reshape(years, tries).argmin(axis=1)
        return as_points(minima[best]), values[best], has_ended[best]
