"""Negative log densities of the observations, on symbols."""

from dataclasses import dataclass
from math import log, pi
from typing import Literal, TypeAlias

import casadi as ca
import numpy as np

from fishstate.inference.symbolic import Array, Value

Composition: TypeAlias = Literal["multinomial", "dirichlet-multinomial", "robust"]

_ROBUST_FLOOR = 0.001


def normal(error: Value, log_sd: Value) -> Value:
    return 0.5 * (error * ca.exp(-log_sd)) ** 2 + log_sd + 0.5 * log(2 * pi)


def log_gamma(x: Value) -> Value:
    """Stirling's series five steps up, good to 1e-9 for any x above 0. CasADi lacks it."""
    z = x + 5
    inverse = 1 / z**2
    series = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / z
    steps = x * (x + 1) * (x + 2) * (x + 3) * (x + 4)
    return (z - 0.5) * ca.log(z) - z + 0.5 * log(2 * pi) + series - ca.log(steps)


def composition_data(
    kind: Composition, shares: Array, used: Array, size: Array
) -> dict[str, Array]:
    """The fields of a `Sample`, by year, from observed `shares` of the ages `used`."""
    counts = shares * size[:, None]
    if kind == "robust":
        ages = np.maximum(used.sum(axis=1, keepdims=True), 1)
        precision = size[:, None] / ((1 - shares) * shares + 1 / ages)
        return {"amounts": shares, "used": used, "size": size, "fixed": precision / 2}
    constant = (ca.sum2(log_gamma(ca.DM(counts + 1))) - log_gamma(ca.DM(size + 1))).full()
    return {"amounts": counts, "used": used, "size": size, "fixed": constant * (size > 0)[:, None]}


@dataclass(frozen=True)
class Sample:
    """One year's age composition. A year with no sample has a size of 0, and costs nothing.

    Attributes:
        amounts: Counts at age, or shares for the robust likelihood.
        used: 1 for each age that is part of the sample.
        fixed: What depends on the data alone: the constant, or the robust likelihood's weights.
    """

    amounts: Value
    used: Value
    size: Value
    fixed: Value

    def total(self, expected: Value) -> Value:
        """Of the `expected` numbers at the ages used; 1 if there are none."""
        return ca.dot(self.used, expected) + (self.size == 0)

    def multinomial(self, shares: Value) -> Value:
        return self.fixed - ca.dot(self.amounts, ca.log(self._positive(shares)))

    def dirichlet_multinomial(self, shares: Value, theta: Value) -> Value:
        """The Dirichlet's concentration is `theta` times the sample size."""
        concentration = theta * (self.size + (self.size == 0))
        alphas = concentration * self._positive(shares)
        ages = ca.sum1(log_gamma(alphas + self.amounts) - log_gamma(alphas))
        return self.fixed + log_gamma(concentration + self.size) - log_gamma(concentration) - ages

    def robust(self, shares: Value) -> Value:
        """Appendix A's likelihood, which has no constant."""
        closeness = ca.exp(-self.fixed * (self.amounts - shares) ** 2)
        return -ca.dot(self.used, ca.log(closeness + _ROBUST_FLOOR))

    def _positive(self, shares: Value) -> Value:
        """The shares, raised at ages that are not used so that their logs are finite."""
        return shares + (1 - self.used)
