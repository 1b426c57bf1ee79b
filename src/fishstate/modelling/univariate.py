"""Distributions of single values. Each states its density, and SciPy gives its quantiles."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from fishstate.inference.symbolic import Array, Value, log, log1p, rows, total
from fishstate.modelling import counts
from fishstate.modelling.compositions import log_gamma
from fishstate.modelling.distributions import Distribution, Fitted, LogNormal, Noise
from fishstate.modelling.elementwise import softplus

_LEAST_CHANCE = 1e-12


class ByQuantiles(Distribution):
    """A distribution that draws, and gives residuals, through SciPy's distribution function F."""

    def in_scipy(self) -> Any:
        """The same distribution as an object of ``scipy.stats``."""
        raise NotImplementedError

    def chances(self, value: Array) -> tuple[Array, Array]:
        """P(Y < value) and P(Y ≤ value)."""
        upto = self.in_scipy().cdf(value)
        return upto, upto

    def draw(self, noise: Noise) -> Value:
        """F⁻¹(Φ(z)), so that no noise gives the median."""
        distribution = self.in_scipy()
        return distribution.ppf(ndtr(noise.normal(rows(distribution.mean()))))

    def residuals_given_states(self, value: Array, seen: Array, rng: np.random.Generator) -> Array:
        """Φ⁻¹ of a uniform draw between the two `chances` (Dunn and Smyth 1996)."""
        below, upto = self.chances(value)
        return _normal_score(below + rng.random(below.shape) * (upto - below))

    def fitted(self, value: Array, seen: Array) -> Fitted:
        distribution, middle = self.in_scipy(), np.mean(self.chances(value), axis=0)
        lower, upper = distribution.ppf(0.025), distribution.ppf(0.975)
        return Fitted(distribution.mean(), lower, upper, _normal_score(middle))


def _normal_score(chance: Array) -> Array:
    return np.asarray(ndtri(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)))


def _stats() -> Any:
    from scipy import stats  # it is slow to import, and a search has no need of it

    return stats


@dataclass(frozen=True)
class StudentT(ByQuantiles):
    """`mean` + `sd` × T, where T has Student's distribution. `sd` is only its scale."""

    mean: Value
    sd: Value
    df: Value

    def cost(self, value: Value, seen: Value) -> Value:
        """−log p = log(s √(νπ)) + log Γ(ν/2) − log Γ((ν + 1)/2) + (ν + 1)/2 log(1 + z²/ν)."""
        z, df = (value - self.mean) / self.sd, self.df
        constant = (
            log(self.sd) + 0.5 * log(df * np.pi) + log_gamma(df / 2) - log_gamma((df + 1) / 2)
        )
        return total(seen * (constant + (df + 1) / 2 * log1p(z**2 / df)))

    def in_scipy(self) -> Any:
        return _stats().t(self.df, self.mean, self.sd)

    def fitted(self, value: Array, seen: Array) -> Fitted:
        return super().fitted(value, seen)._replace(predicted=self.mean)  # it may have no mean


@dataclass(frozen=True)
class Gamma(ByQuantiles):
    """Positive values with this `mean`, and the variance mean² / `shape`."""

    mean: Value
    shape: Value

    def cost(self, value: Value, seen: Value) -> Value:
        """−log p = log Γ(a) + a log(μ / a) + a y / μ − (a − 1) log y."""
        # A missing value is held as 0, which has no logarithm.
        y, a = value + (1 - seen), self.shape
        cost = log_gamma(a) + a * (log(self.mean) - log(a) + y / self.mean) - (a - 1) * log(y)
        return total(seen * cost)

    def in_scipy(self) -> Any:
        return _stats().gamma(self.shape, scale=self.mean / self.shape)


@dataclass(frozen=True)
class Beta(ByQuantiles, counts.Beta):
    def in_scipy(self) -> Any:
        return _stats().beta(self.a, self.b)


@dataclass(frozen=True)
class Binomial(ByQuantiles):
    """The successes in so many `trials`, each with the chance p = 1 / (1 + exp(−`logit`))."""

    trials: Value
    logit: Value

    def cost(self, value: Value, seen: Value) -> Value:
        """−log p = −log C(n, y) + y log(1 + exp(−η)) + (n − y) log(1 + exp(η))."""
        n, y = self.trials, value
        ways = log_gamma(n + 1) - log_gamma(y + 1) - log_gamma(n - y + 1)
        return total(seen * (y * softplus(-self.logit) + (n - y) * softplus(self.logit) - ways))

    def in_scipy(self) -> Any:
        return _stats().binom(self.trials, expit(self.logit))

    def chances(self, value: Array) -> tuple[Array, Array]:
        return self.in_scipy().cdf(value - 1), self.in_scipy().cdf(value)


@dataclass(frozen=True)
class Hurdle(ByQuantiles):
    """Zero, or with the chance 1 / (1 + exp(−`logit`)) a value from `positive` that is not zero."""

    logit: Value
    positive: Distribution

    def cost(self, value: Value, seen: Value) -> Value:
        """−log(1 − p) for a zero, and else −log p − log f(y) + log(1 − f(0))."""
        is_above = seen * (value > 0)
        cost = total(is_above * softplus(-self.logit) + (seen - is_above) * softplus(self.logit))
        if self.positive.on_logs:
            value = log(value + (1 - is_above))
        cost = cost + self.positive.cost(value, is_above)
        if isinstance(self.positive, counts.Poisson):
            cost = cost + total(is_above * log(self.positive.chance_of_any()))
        return cost

    def in_scipy(self) -> "_Hurdled":
        match self.positive:
            case LogNormal(median, sd):
                amounts = _stats().lognorm(sd, scale=median)
            case counts.NegativeBinomial(mean, dispersion):
                amounts = _stats().nbinom(self.positive.size(mean), dispersion)
            case counts.Poisson(mean):
                amounts = _stats().poisson(mean)
            case _:
                assert isinstance(self.positive, ByQuantiles)
                amounts = self.positive.in_scipy()
        return _Hurdled(expit(self.logit) / amounts.sf(0), expit(-self.logit), amounts)

    def chances(self, value: Array) -> tuple[Array, Array]:
        before = value - 1 if isinstance(self.positive, counts.Poisson) else value
        return np.where(value > 0, self.in_scipy().cdf(before), 0), self.in_scipy().cdf(value)


class _Hurdled(NamedTuple):
    """Above zero, P(Y > y) is `factor` times what it is for the `amounts`."""

    factor: Array
    chance_of_zero: Array
    amounts: Any

    def mean(self) -> Any:
        return self.factor * self.amounts.mean()

    def cdf(self, value: Array) -> Any:
        return 1 - self.factor * self.amounts.sf(value)

    def ppf(self, chance: Any) -> Any:
        above = self.amounts.isf(np.minimum((1 - chance) / self.factor, 1))
        return np.where(chance <= self.chance_of_zero, 0.0, above)
