"""Distributions of counts, and of proportions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, ndtri, pdtr

from fishstate.inference.symbolic import Array, Value, expm1, log, total
from fishstate.modelling.compositions import NODES, WEIGHTS, log_gamma
from fishstate.modelling.distributions import Chance, Distribution, Evidence, Noise


@dataclass(frozen=True)
class Poisson(Distribution):
    """Counts with this `mean`."""

    mean: Value

    def cost(self, value: Value, seen: Value) -> Value:
        """−log p = μ − y log μ + log y!."""
        return total(seen * (self.mean - value * log(self.mean) + log_gamma(value + 1)))

    def draw(self, noise: Noise) -> Value:
        assert isinstance(noise, Chance)
        means = self.mean + np.zeros((1, 1, noise.draws))
        return noise.rng.poisson(np.minimum(self._rates(means, noise.rng), 1e15)).astype(float)

    def band(self) -> tuple[Value, Value]:
        return self.mean, (self.mean / self._dispersion()) ** 0.5

    def evidence(self, value: Value, seen: Value) -> Evidence:
        weight = seen * self._dispersion()
        return Evidence(np.log(self.mean), weight * (value - self.mean), weight * self.mean)

    def residuals(
        self, value: Array, seen: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        """A randomised quantile of each count's forecast, so that small ones may look normal."""
        means = np.exp(mean + np.sqrt(variance) * NODES)
        below, upto = (self._at_most(count, means) @ WEIGHTS for count in (value - 1, value))
        below = np.where(value[..., 0] > 0, below, 0)
        position = below + rng.random(below.shape) * (upto - below)
        return np.asarray(ndtri(np.clip(position, 1e-7, 1 - 1e-7))[..., None])

    def chance_of_any(self) -> Value:
        """The probability of a count above zero, 1 − P(0)."""
        return -expm1(-self.mean)

    def _dispersion(self) -> Value:
        """The mean over the variance."""
        return 1.0

    def _rates(self, means: Array, rng: np.random.Generator) -> Array:
        """The Poisson rates from which counts with these `means` are drawn."""
        return means

    def _at_most(self, count: Array, means: Array) -> Any:
        """P(Y ≤ count), at each of these `means`."""
        return pdtr(count, means)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Counts with this `mean`, whose variance is the mean over `dispersion`, between 0 and 1."""

    dispersion: Value

    def size(self, mean: Value) -> Value:
        """The size k for which the variance is mean + mean² / k."""
        return mean * (self.dispersion / (1 - self.dispersion))

    def cost(self, value: Value, seen: Value) -> Value:
        """p = Γ(y + k) / (Γ(k) y!) dᵏ (1 − d)ʸ, where d is the dispersion."""
        size = self.size(self.mean)
        ways = log_gamma(value + size) - log_gamma(size) - log_gamma(value + 1)
        return -total(
            seen * (ways + size * log(self.dispersion) + value * log(1 - self.dispersion))
        )

    def chance_of_any(self) -> Value:
        return -expm1(self.size(self.mean) * log(self.dispersion))

    def _dispersion(self) -> Value:
        return self.dispersion

    def _rates(self, means: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.gamma(self.size(means), 1 / self.dispersion - 1))

    def _at_most(self, count: Array, means: Array) -> Any:
        return betainc(self.size(means), count + 1, self.dispersion)


@dataclass(frozen=True)
class Beta(Distribution):
    """Proportions with the shapes `a` and `b`, and so the mean a / (a + b)."""

    a: Value
    b: Value

    def cost(self, value: Value, seen: Value) -> Value:
        """p = yᵃ⁻¹ (1 − y)ᵇ⁻¹ Γ(a + b) / (Γ(a) Γ(b))."""
        # A missing value is held as 0, which has no logarithm.
        inside = value + 0.5 * (1 - seen)
        powers = (self.a - 1) * log(inside) + (self.b - 1) * log(1 - inside)
        return total(
            seen * (log_gamma(self.a) + log_gamma(self.b) - log_gamma(self.a + self.b) - powers)
        )

    def draw(self, noise: Noise) -> Value:
        assert isinstance(noise, Chance)
        return noise.rng.beta(self.a, self.b)
