"""Distributions. Each knows its density, how to draw from itself, and its residuals."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from scipy.special import ndtr

from fishstate.inference.kalman import LOG_2PI
from fishstate.inference.symbolic import Array, Value, exp, log, rows, sqrt, stack, total


class Noise(Protocol):
    """The source of the random numbers for a draw."""

    def normal(self, count: int) -> Value:
        """`count` rows of independent standard normal values."""
        ...


Repeatable: TypeAlias = Callable[[], Noise]
"""Gives the same random numbers whenever it is called."""


@dataclass(frozen=True)
class Chance:
    """Random numbers for `draws` at once. The first `noiseless` of the draws get no noise."""

    rng: np.random.Generator
    draws: int = 1
    noiseless: int = 0

    def normal(self, count: int) -> Array:
        noise = self.rng.standard_normal((count, 1, self.draws))
        noise[..., : self.noiseless] = 0
        return noise

    def repeatable(self) -> Repeatable:
        seed = int(self.rng.integers(2**63))
        return lambda: replace(self, rng=np.random.default_rng(seed))


class Evidence(NamedTuple):
    """What each entry of an observation says of one predictor, given the entries before it.

    Attributes:
        predictor: The quantity through which the states affect the entry, such as a log mean.
        score, information: The slope and curvature of the entry's log-likelihood in the predictor.
        unit: The size of one unit of the predictor, on the scale of the model's states.
    """

    predictor: Value
    score: Value
    information: Value
    unit: Value = 1.0


class Fitted(NamedTuple):
    """Each entry's prediction, the 95% range of an observation, and its residual."""

    predicted: Value
    lower: Value
    upper: Value
    residual: Value


@dataclass(frozen=True)
class _ChanceByRow(Chance):
    """Random numbers for so many `rows` of data at once."""

    rows: int = 1

    def normal(self, count: int) -> Array:
        return self.rng.standard_normal((count, self.rows, 1))


class Distribution:
    """In these methods `value` is a logarithm if `on_logs`, and `seen` is 0 where it is missing."""

    on_logs: ClassVar[bool] = False

    def cost(self, value: Value, seen: Value) -> Value:
        """The negative log density of the entries that were seen."""
        raise NotImplementedError

    def draw(self, noise: Noise) -> Value:
        """A draw on the natural scale."""
        raise NotImplementedError

    def band(self) -> tuple[Value, Value] | None:
        """Each entry's mean and sd, if it is normal, for the plots of fits."""
        return None

    def evidence(self, value: Value, seen: Value) -> Evidence:
        raise NotImplementedError

    def residuals(
        self, value: Array, seen: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        """Standard normal residuals, given the normal forecast of each predictor in `evidence`."""
        raise NotImplementedError

    def residuals_given_states(self, value: Array, seen: Array, rng: np.random.Generator) -> Array:
        """Standard normal residuals, if the states are known. NaN where there is none."""
        evidence = self.evidence(value, seen)
        known = np.where(evidence.information > 0, evidence.predictor, np.nan)
        return self.residuals(value, seen, known, np.zeros(known.shape), rng)

    def redrawn(self, value: Array, seen: Array, rng: np.random.Generator) -> Array:
        """New observations in the place of these, on the natural scale."""
        return np.asarray(self.draw(_ChanceByRow(rng, rows=value.shape[1])))

    def fitted(self, value: Array, seen: Array) -> Fitted:
        """The predictions and residuals of a distribution that has no `band`."""
        return Fitted(np.nan, np.nan, np.nan, np.nan)


class Correlation(Protocol):
    """How errors of variance 1 depend on each other, entry by entry."""

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        """Each error less its mean given the errors seen before it, and its sd given them."""
        ...

    def correlated(self, noise: Value) -> Value:
        """Errors with this correlation, made from independent standard normal `noise`."""
        ...


@dataclass(frozen=True)
class Chain:
    """Neighbours correlate by their row of `links`, and others by the product of those between.

    Given the error e before it, an error has the mean ρ e and the variance 1 − ρ².
    Knowing the `longest_gap` between two entries that are seen keeps the derivatives sparse.
    """

    links: Value
    longest_gap: int | None = None

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        count = rows(errors)
        links = [self.links[min(k, rows(self.links) - 1)] for k in range(count - 1)]
        known = [seen[k] if rows(seen) > 1 else seen for k in range(count - 1)]
        means, variances = [0.0], [1.0]
        for end in range(1, count):
            # Each follows from the one before, unless the chain may start afresh further back.
            is_whole = self.longest_gap is None or end <= self.longest_gap + 1
            mean, variance = (means[-1], variances[-1]) if is_whole else (0.0, 1.0)
            for k in range(end - 1 - (0 if is_whole else self.longest_gap or 0), end):
                mean = links[k] * (known[k] * errors[k] + (1 - known[k]) * mean)
                variance = 1 - links[k] ** 2 * (1 - (1 - known[k]) * variance)
            means.append(mean)
            variances.append(variance)
        return errors - stack(*means), sqrt(stack(*variances))

    def correlated(self, noise: Value) -> Value:
        errors, rest = [noise[0]], sqrt(1 - self.links**2)
        for k in range(rows(noise) - 1):
            row = min(k, rows(self.links) - 1)
            errors.append(self.links[row] * errors[k] + rest[row] * noise[k + 1])
        return stack(*errors)


@dataclass(frozen=True)
class Equal:
    """Every pair correlates by `rho`.

    Given n errors, the next has the mean w times their sum and the variance 1 − n ρ w, where
    w = ρ / (1 + (n − 1) ρ).
    """

    rho: Value

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        means, variances, before, count = [0.0], [1.0], 0.0, 0.0
        for k in range(rows(errors) - 1):
            is_seen = seen[k] if rows(seen) > 1 else 1.0
            before, count = before + is_seen * errors[k], count + is_seen
            weight = self.rho / (1 + (count - 1) * self.rho)
            means.append(weight * before)
            variances.append(1 - count * self.rho * weight)
        return errors - stack(*means), sqrt(stack(*variances))

    def correlated(self, noise: Value) -> Value:
        count = rows(noise)
        mean = total(noise) / count
        return sqrt(1 - self.rho) * (noise - mean) + sqrt(1 + (count - 1) * self.rho) * mean


@dataclass(frozen=True)
class Common:
    """Errors e = √λ u + √(1 − λ) r, where λ is the `share` of a term u common to all entries.

    The remainder r has the correlation `rest`. With r made independent, each entry is w u plus an
    independent error. So each is conditioned on those before it by the regression that they give
    for u.
    """

    share: Value
    rest: Correlation | None = None

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        loadings = sd = 1 + 0 * errors
        if self.rest:
            (errors, sd), (loadings, _) = (
                self.rest.conditioned(x, seen) for x in (errors, loadings)
            )
        independent_variance = (1 - self.share) * sd**2
        mean, variance, innovations, variances = 0.0, self.share, [], []
        for k in range(rows(errors)):
            innovations.append(errors[k] - loadings[k] * mean)
            variances.append(independent_variance[k] + loadings[k] ** 2 * variance)
            gain = (seen[k] if rows(seen) > 1 else seen) * loadings[k] * variance / variances[k]
            mean, variance = mean + gain * innovations[k], variance * (1 - gain * loadings[k])
        return stack(*innovations), sqrt(stack(*variances))

    def correlated(self, noise: Value) -> Value:
        """Each error is what those before it predict, plus its innovation."""
        errors = [0 * noise[k] for k in range(rows(noise))]
        for k in range(rows(noise)):
            less_mean, sd = self.conditioned(stack(*errors), 1.0)
            errors[k] = sd[k] * noise[k] - less_mean[k]
        return stack(*errors)


Triangle: TypeAlias = list[list[Value]]
"""A symmetric matrix as its rows up to the diagonal."""


@dataclass(frozen=True)
class Matrix:
    """Any correlations, or covariances, by the factors L D Lᵀ of the part that is seen."""

    lower: Triangle

    def _swept(self, seen: Value) -> tuple[Triangle, list[Value]]:
        """L below its diagonal, and the diagonal of D.

        Row i of L is the regression of entry i on the innovations of the entries before it, and
        D(i) is the variance that remains.
        """
        remaining = [list(row) for row in self.lower]
        slopes: Triangle = [[] for _ in remaining]
        for k in range(len(remaining)):
            weight = (seen[k] if rows(seen) > 1 else seen) / remaining[k][k]
            for i in range(k + 1, len(remaining)):
                slopes[i].append(remaining[i][k] * weight)
                for j in range(k + 1, i + 1):
                    remaining[i][j] = remaining[i][j] - slopes[i][k] * remaining[j][k]
        return slopes, [row[-1] for row in remaining]

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        slopes, variances = self._swept(seen)
        innovations: list[Value] = []
        for k, row in enumerate(slopes):
            innovations.append(errors[k] - sum(map(operator.mul, row, innovations)))
        return stack(*innovations), sqrt(stack(*variances))

    def correlated(self, noise: Value) -> Value:
        slopes, variances = self._swept(1.0)
        innovations = [sqrt(variance) * noise[k] for k, variance in enumerate(variances)]
        return stack(*(sum(map(operator.mul, [*row, 1.0], innovations)) for row in slopes))


@dataclass(frozen=True)
class Blocks:
    """Independent sets of entries, each with a correlation or without. No entry may be missing."""

    places: Sequence[slice]
    parts: Sequence[Correlation | None]

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        errors_by_block, sds = [], []
        for place, part in zip(self.places, self.parts, strict=True):
            if part:
                conditioned, sd = part.conditioned(errors[place], seen)
            else:
                conditioned, sd = errors[place], 1 + 0 * errors[place]
            errors_by_block.append(conditioned)
            sds.append(sd)
        return stack(*errors_by_block), stack(*sds)

    def correlated(self, noise: Value) -> Value:
        pairs = zip(self.places, self.parts, strict=True)
        return stack(
            *(part.correlated(noise[place]) if part else noise[place] for place, part in pairs)
        )


@dataclass(frozen=True)
class Normal(Distribution):
    """Normal errors about `mean`. A single `sd` serves every entry.

    With the chance `heavy`, a standardised error is instead Student's t with 3 degrees of freedom.
    """

    mean: Value
    sd: Value
    correlation: Correlation | None = None
    heavy: Value | None = field(default=None, kw_only=True)

    def standardised(self, value: Value, seen: Value = 1.0) -> tuple[Value, Value]:
        """Errors that are independent and standard normal, and the sd that each was divided by."""
        errors = (value - self.centre(seen)) * (1 / self.sd)
        if self.correlation is None:
            return errors, self.sd
        errors, sd = self.correlation.conditioned(errors, seen)
        return errors * (1 / sd), self.sd * sd

    def centre(self, seen: Value = 1.0) -> Value:
        """The mean, on the scale on which the errors are normal."""
        return self.mean

    def cost(self, value: Value, seen: Value = 1.0) -> Value:
        """Σ ½ z² + log sd + ½ log 2π, with each z and sd given the entries before it."""
        errors, sd = self.standardised(value, seen)
        if self.heavy is not None:
            squares = errors**2
            normal = exp(-0.5 * (squares + LOG_2PI))
            student = 6 * 3**0.5 / np.pi / (3 + squares) ** 2
            return total(seen * (log(sd) - log((1 - self.heavy) * normal + self.heavy * student)))
        return total(seen * (0.5 * errors**2 + (log(sd) + 0.5 * LOG_2PI)))

    def draw(self, noise: Noise) -> Value:
        errors = noise.normal(max(rows(self.mean), rows(self.sd)))
        if self.heavy is not None:
            chance, *others = (noise.normal(rows(errors)) for _ in range(4))
            student = errors / sqrt(sum(x**2 for x in others) / 3 + 1e-300)
            errors = np.where(ndtr(chance) < self.heavy, student, errors)
        errors = self.correlation.correlated(errors) if self.correlation else errors
        return self.centre() + self.sd * errors

    def band(self) -> tuple[Value, Value]:
        if isinstance(self.correlation, Matrix):
            return self.centre(), self.sd * sqrt(
                stack(*(row[-1] for row in self.correlation.lower))
            )
        return self.centre(), self.sd

    def evidence(self, value: Value, seen: Value) -> Evidence:
        errors, sd = self.standardised(value, seen)
        return Evidence(-errors, errors, seen, sd)

    def residuals(
        self, value: Array, seen: Array, mean: Array, variance: Array, rng: np.random.Generator
    ) -> Array:
        return np.asarray(-mean / np.sqrt(variance + 1))

    def with_mean(self, mean: Value) -> Self:
        return replace(self, mean=mean)


@dataclass(frozen=True)
class LogNormal(Normal):
    """Normal errors in the logarithm. `mean` is the median, or its log if `from_log`.

    The density is that of the logarithm, with no Jacobian.
    """

    from_log: bool = False
    on_logs = True

    def centre(self, seen: Value = 1.0) -> Value:
        # What is not seen may be predicted at 0, and must still have a logarithm.
        return self.mean if self.from_log else log(self.mean + (1 - seen))

    def draw(self, noise: Noise) -> Value:
        return exp(super().draw(noise))


@dataclass(frozen=True, kw_only=True)
class Contaminated(LogNormal):
    """With the chance `share` the sd is as given, and otherwise it is `factor` times that."""

    share: Value
    factor: Value

    def cost(self, value: Value, seen: Value = 1.0) -> Value:
        errors, sd = self.standardised(value, seen)
        wide = 0.5 * (errors / self.factor) ** 2  # taken outside the sum, which cannot then vanish
        mixture = self.share * exp(wide - 0.5 * errors**2) + (1 - self.share) / self.factor
        return total(seen * (wide - log(mixture / sd) + 0.5 * LOG_2PI))

    def draw(self, noise: Noise) -> Value:
        is_usual = ndtr(noise.normal(rows(self.mean))) < self.share
        return LogNormal.draw(replace(self, sd=self.sd * np.where(is_usual, 1, self.factor)), noise)


@dataclass(frozen=True)
class MeanLogNormal(Normal):
    """Lognormal errors, where `mean` is the log of the mean and not of the median.

    A draw with no noise gives the mean.
    """

    on_logs = True

    def centre(self, seen: Value = 1.0) -> Value:
        return self.mean - 0.5 * self.sd**2

    def draw(self, noise: Noise) -> Value:
        logs = super().draw(noise)
        # Draws that got no noise lie at the median, and are raised to the mean.
        return exp(logs + 0.5 * self.sd**2 * (logs == self.centre()))


@dataclass(frozen=True)
class Shocks(Distribution):
    """The `mean` plus a standard normal multiple of each of the `effects`.

    There may be fewer effects than entries, so it has no density: it is for Kalman filters.
    """

    mean: Value
    effects: Sequence[Value]

    def draw(self, noise: Noise) -> Value:
        shocks = noise.normal(len(self.effects))
        return self.mean + sum(effect * shocks[k] for k, effect in enumerate(self.effects))
