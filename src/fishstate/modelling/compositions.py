"""Distributions of the shares in a sample, such as an age composition."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit, ndtri

from fishstate.inference.kalman import LOG_2PI
from fishstate.inference.symbolic import Array, Value, bottleneck, exp, log, maximum, total
from fishstate.modelling.distributions import Chain, Chance, Distribution, Evidence, Noise, Normal

_ROBUST_FLOOR = 0.001
"""Added to each class's likelihood in `RobustMultinomial`, to limit the cost of an outlier."""
NODES = np.linspace(-5, 5, 101)
WEIGHTS = np.exp(-0.5 * NODES**2) / np.exp(-0.5 * NODES**2).sum()
"""With the `NODES`, a grid for averaging over a standard normal variable."""
_LARGEST_SAMPLE = 10_000
_MULTINOMIAL = 1e7
"""A concentration beyond which a Dirichlet adds nothing to a multinomial's variance."""


def log_gamma(x: Value) -> Value:
    """log Γ(x), which CasADi lacks, good to 1e-9 for any x above 0.

    It is Stirling's series at x + 5, less log(x (x + 1) ... (x + 4)).
    """
    z = x + 5
    inverse = 1 / z**2
    series = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / z
    outer = x * (x + 4)
    steps = outer * (outer + 3) * (x + 2)  # x (x + 1) (x + 2) (x + 3) (x + 4)
    return (z - 0.5) * log(z) - z + 0.5 * LOG_2PI + series - log(steps)


@dataclass(frozen=True)
class Multinomial(Distribution):
    """The shares in a sample of `size` from the `expected` amounts of the classes `used`.

    A time with no sample has a size of 0, and costs nothing. For residuals, a sample is a chain
    of binomial counts: each class against all later ones. A count's residual is a randomised
    quantile of its forecast, so small counts are not forced to look normal. The last class
    follows from the others, and has none.
    """

    expected: Value
    used: Value
    size: Value

    def shares(self) -> Value:
        """The expected shares, raised for classes that are not used so that they have logs."""
        whole = bottleneck(total(self.used * self.expected) + (self.size == 0))
        return self.expected * (1 / whole) + (1 - self.used)

    def concentration(self) -> Value:
        """The concentration of the Dirichlet that a sample's shares follow. Here they are fixed."""
        return np.inf

    def effective_size(self) -> Value:
        """The size of a plain multinomial sample whose shares would vary as much."""
        return self.size / (1 + (self.size - 1) / (1 + self.concentration()))

    def cost(self, value: Value, seen: Value) -> Value:
        """−log p = Σ log n(k)! − log N! − Σ n(k) log share(k), for the counts n."""
        counts = value * seen * self.size
        return self._constant(counts) - total(counts * log(self.shares()))

    def draw(self, noise: Noise) -> Value:
        """A sample's shares times the expected total. With no sample, the expected amounts."""
        assert isinstance(noise, Chance) and noise.draws == 1
        amounts, used = np.array(self.expected), np.ravel(self.used) > 0
        if size := float(np.ravel(self.size)[0]):
            shares = self.shares()[used].ravel()
            if np.isfinite(concentration := self.concentration()).all():
                shares = noise.rng.dirichlet(np.ravel(concentration) * shares)
            counts = noise.rng.multinomial(max(round(size), 1), shares / shares.sum())
            amounts[used] = (counts / counts.sum() * amounts[used].sum())[:, None, None]
        return amounts

    def evidence(self, value: Value, seen: Value) -> Evidence:
        """Each class as a binomial count out of those left, whose predictor is its logit."""
        expected, counts = self.expected * self.used, value * seen * self.size
        remaining, left = _from_here_on(expected), _from_here_on(counts)
        logits = np.log(expected / (remaining - expected))
        is_informative = (self.used > 0) & (_from_here_on(self.used) > 1) & (left > 0)
        logits, alpha = np.where(is_informative, logits, 0), self._alphas(remaining)
        share, weight = expit(logits), np.where(is_informative, (1 + alpha) / (left + alpha), 0)
        return Evidence(
            logits, weight * (counts - left * share), weight * left * share * (1 - share)
        )

    def residuals(
        self, value: Array, seen: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        counts, residuals = value * seen * self.size, np.full(mean.shape, np.nan)
        alphas = self._alphas(_from_here_on(self.expected * self.used))
        for t in np.flatnonzero(np.isfinite(mean).any(axis=0)):
            whole = _whole(counts[:, t, 0], rng)
            for k in np.flatnonzero(np.isfinite(mean[:, t, 0]) & (_from_here_on(whole) > 0)):
                logits = mean[k, t] + np.sqrt(variance[k, t]) * NODES
                residuals[k, t] = _quantile(
                    int(whole[k]), whole[k:].sum(), logits, alphas[k, t, 0], rng
                )
        return residuals

    def _alphas(self, remaining: Array) -> Array:
        """The concentration that is left for each class and those after it."""
        return np.asarray(np.fmin(self.concentration() * remaining / remaining[0], _MULTINOMIAL))

    def _constant(self, counts: Value) -> Value:
        """Σ log n(k)! − log N!, or 0 if there is no sample."""
        return (self.size > 0) * (total(log_gamma(counts + 1)) - log_gamma(self.size + 1))


@dataclass(frozen=True)
class DirichletMultinomial(Multinomial):
    """A multinomial whose shares vary as a Dirichlet with concentration `theta` times the size."""

    theta: Value

    def concentration(self) -> Value:
        return self.theta * (self.size + (self.size == 0))

    def cost(self, value: Value, seen: Value) -> Value:
        """p = N! Γ(A) / Γ(N + A) Π Γ(n(k) + a(k)) / (n(k)! Γ(a(k))) (Thorson and others 2017)."""
        counts, whole = value * seen * self.size, self.concentration()
        alphas = whole * self.shares()
        classes = total(log_gamma(alphas + counts) - log_gamma(alphas))
        return self._constant(counts) + log_gamma(whole + self.size) - log_gamma(whole) - classes


@dataclass(frozen=True)
class RobustMultinomial(Multinomial):
    """Fournier's normal approximation, which gives up on outliers. It has no constant."""

    def cost(self, value: Value, seen: Value) -> Value:
        shares = value * seen
        precision = self.size / ((1 - shares) * shares + 1 / maximum(total(self.used), 1))
        closeness = exp(-0.5 * precision * (shares - self.shares()) ** 2)
        return -total(self.used * log(closeness + _ROBUST_FLOOR))


@dataclass(frozen=True)
class LogisticNormal(Distribution):
    """Shares in proportion to the `expected` amounts times lognormal errors.

    Neighbouring errors correlate by `rho`. Only the ratios of the shares that are `seen` count, so
    a share of zero is missing. The density is that of the logs of those ratios (Francis 2014).
    """

    expected: Value
    seen: Value
    sd: Value
    rho: Value
    on_logs = True

    def shares(self) -> Value:
        return self.expected / total(self.seen * self.expected)

    def effective_size(self) -> Value:
        """The size of a multinomial sample whose shares would vary as much, to first order."""
        shares, steps = self.seen * self.shares(), np.arange(len(self.expected))
        linked = (
            np.array(self.rho, ndmin=4) ** np.abs(steps - steps[:, None])[..., None, None] * shares
        ).sum(1)
        variances = (shares * self.sd) ** 2 * (1 - 2 * linked + total(shares * linked))
        return total(shares * (1 - shares)) / total(variances)

    @property
    def _chain(self) -> Chain:
        return Chain(self.rho + 0 * self.expected[:1])

    def _standardised(self, value: Value, seen: Value) -> tuple[Value, Value, Value]:
        """Independent errors, their slope in a factor that all amounts share, and their sds."""
        errors = (value - log(self.expected + (1 - seen))) * (1 / self.sd)
        errors, sd = self._chain.conditioned(errors, seen)
        slopes = self._chain.conditioned(1 + 0 * seen, seen)[0]
        return errors * (seen / sd), slopes * (seen / sd), sd

    def cost(self, value: Value, seen: Value) -> Value:
        errors, slopes, sd = self._standardised(value, seen)
        is_sampled = total(seen) > 0
        precision = total(slopes**2) + (1 - is_sampled)
        squares = total(errors**2) - total(errors * slopes) ** 2 / precision
        scales = (total(seen) - is_sampled) * (log(self.sd) + 0.5 * LOG_2PI)
        return 0.5 * (squares + log(precision)) + total(seen * log(sd)) + scales

    def draw(self, noise: Noise) -> Value:
        errors = self._chain.correlated(noise.normal(len(self.expected)))
        return self.expected * exp(self.sd * errors)

    def evidence(self, value: Value, seen: Value) -> Evidence:
        """Each class is compared with those before it, so the first gives no evidence."""
        errors, slopes, _ = self._standardised(value, seen)
        precision, product = (np.cumsum(x, axis=0) - x for x in (slopes**2, errors * slopes))
        is_informative = seen * (precision > 1e-12)
        precision = np.where(is_informative, precision, 1)
        innovations = (
            is_informative
            * (errors - slopes * product / precision)
            / np.sqrt(1 + slopes**2 / precision)
        )
        return Evidence(-innovations, innovations, is_informative, self.sd)

    residuals = Normal.residuals


def _from_here_on(amounts: Array) -> Array:
    """For each class, the sum of its amount and those of all later classes."""
    return np.cumsum(amounts[::-1], axis=0)[::-1]


def _whole(counts: Array, rng: np.random.Generator) -> Array:
    """The counts rounded at random without bias. Whole ones are kept."""
    size = round(float(np.clip(counts.sum(), 1, _LARGEST_SAMPLE)))
    running = np.floor(np.round(np.cumsum(counts) * size / counts.sum(), 6) + rng.random())
    return np.asarray(np.diff(running, prepend=0), dtype=float)


def _quantile(
    count: int, size: float, logits: Array, alpha: float, rng: np.random.Generator
) -> float:
    """The normal quantile of a beta-binomial count, mixed over the `logits` at the nodes."""
    a, b, below = alpha * expit(logits), alpha * expit(-logits), np.arange(count)[:, None]
    ratios = np.log((size - below) / (below + 1) * (below + a) / (size - below - 1 + b))
    log_at_zero = betaln(a, b + size) - betaln(a, b)
    probabilities = np.exp(np.vstack([log_at_zero, ratios]).cumsum(axis=0)) @ WEIGHTS
    position = probabilities[:-1].sum() + rng.random() * probabilities[-1]
    return float(ndtri(np.clip(position, 1e-7, 1 - 1e-7)))
