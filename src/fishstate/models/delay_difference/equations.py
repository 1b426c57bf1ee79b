"""The delay-difference equations, for arrays or symbols. Numbers are those of the paper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fishstate.inference.symbolic import Array, Value, exp, maximum, minimum
from fishstate.models import biology


class Life(NamedTuple):
    """Natural mortality and Brody growth."""

    natural: Value
    rho: Value
    omega: Value

    def biomass_per_recruit(self, fishing: Value) -> Value:
        """Equilibrium biomass per unit of recruitment; with no fishing, the inverse of eq. 4."""
        s = biology.survival(fishing, self.natural)
        return (1 - self.rho * self.omega * s) / ((1 - s) * (1 - self.rho * s))

    def carried_over(
        self, biomass: Value, before: Value, recruits: Value, survival: Value, earlier: Value
    ) -> Value:
        """Next year's biomass less its recruits (eq. 2).

        `biomass`, `recruits` and `survival` are this year's; `before` and `earlier` are last
        year's biomass and survival.
        """
        grown = (1 + self.rho) * biomass - self.rho * (earlier * before + self.omega * recruits)
        return survival * grown

    def fishing(self, catch: Value, biomass: Value) -> tuple[Value, Value]:
        """The F that takes `catch` (eq. 5), and how much biomass is lacking to supply it."""
        highest = biology.baranov_catch(1, biology.HIGHEST_F, self.natural)
        share = minimum(catch / maximum(biomass, 1e-100), highest)
        lacking = maximum(catch / highest - biomass, 0)
        return biology.fishing_for_catch(share, self.natural), lacking


@dataclass(frozen=True)
class Renewal:
    """Mean recruitment as a function of earlier biomass."""

    curve: biology.Curve
    a: Value
    b: Value

    @classmethod
    def of(cls, curve: biology.Curve, life: Life, unfished: Value, steepness: Value) -> "Renewal":
        virgin = unfished * life.biomass_per_recruit(0)
        return cls(curve, *biology.curve_from_steepness(curve, unfished, virgin, steepness))

    def __call__(self, biomass: Value) -> Value:
        return exp(biology.log_recruitment(self.curve, self.a, self.b, maximum(biomass, 1e-100)))


def stationary_covariance(life: Life, survival: float, lags: int) -> Array:
    """Covariance of (B_t, ..., B_{t−lags+1}, n_t) per unit of recruitment variance (Appendix 1).

    n_t is the recruitment deviation. It is solved as the fixed point of the state's recursion,
    which gives the appendix's autocovariances at any lag.
    """
    transition, unit = np.eye(lags + 1, k=-1), np.eye(3)
    transition[lags] = 0
    transition[0, [0, 1, lags]] = life.carried_over(unit[0], unit[1], unit[2], survival, survival)
    shock = np.zeros(lags + 1)
    shock[[0, lags]] = 1
    system = np.eye(transition.size) - np.kron(transition, transition)
    solved = np.linalg.solve(system, np.outer(shock, shock).ravel())
    return np.asarray(solved, dtype=float).reshape(transition.shape)
