"""Equations of fish populations that the models share. They take arrays or symbols."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

from fishstate.inference.symbolic import (
    Value,
    exp,
    iterated,
    log,
    maximum,
    minimum,
    rows,
    stack,
    total,
)
from fishstate.modelling.dynamics import Part

CurveName: TypeAlias = Literal["constant", "ricker", "beverton-holt"]
HIGHEST_F = 5.0
"""A catch that needs more than this counts as one that the stock cannot supply."""
OLDEST_SD = 0.2
"""In `oldest_alike`, the sd of the log ratio of a survey's two oldest catchabilities."""


def survival(fishing: Value, natural: Value, fraction: Value = 1.0) -> Value:
    """The share still alive after this `fraction` of the year."""
    return exp(-(fishing + natural) * fraction)


def baranov_catch(numbers: Value, fishing: Value, natural: Value) -> Value:
    """Catch, in the unit of `numbers`, when fishing and natural mortality act together all year."""
    mortality = fishing + natural + 1e-300  # with no mortality at all the catch is 0, not 0/0
    return numbers * fishing / mortality * (1 - exp(-mortality))


def baranov_slope(fishing: Value, natural: Value) -> Value:
    """The derivative of `baranov_catch` per fish with respect to `fishing`."""
    mortality = fishing + natural
    return natural / mortality**2 * (1 - exp(-mortality)) + fishing / mortality * exp(-mortality)


def fishing_for_catch(
    catch: Value, biomass: Value, natural: Value, selectivity: Value = 1.0, start: Value = 0.0
) -> Value:
    """The F, at a selectivity of 1, that takes this `catch` from the `biomass` at each age.

    The catch is concave in F, so Newton's steps rise steadily from a `start` below the root.
    """

    def step(fishing: Value) -> Value:
        rates = fishing * selectivity
        gap = catch - total(baranov_catch(biomass, rates, natural))
        return fishing + gap / total(biomass * selectivity * baranov_slope(rates, natural))

    return iterated(step, start, 8)


def aged(survivors: Value, add: Callable[[Value, Value], Value] | None = operator.add) -> Value:
    """The survivors a year on, from the second age up.

    `add` joins the plus group's own survivors to those that enter it. With None they are lost.
    """
    entering = survivors[-2:-1]
    return stack(survivors[:-2], add(entering, survivors[-1:]) if add else entering)


def log_sum(one: Value, other: Value) -> Value:
    """The log of the sum of two numbers that are given as logs."""
    return one + log(1 + exp(other - one))


def survivorship(survival: Value, *, plus_group: bool = True) -> Value:
    """Numbers at age per recruit, under constant yearly `survival` at each age."""
    numbers = [1 + 0 * survival[0]]
    for age in range(rows(survival) - 1):
        numbers.append(numbers[-1] * survival[age])
    if plus_group:  # the sum of a geometric series over all older ages
        numbers[-1] = numbers[-1] / (1 - survival[-1])
    return stack(*numbers)


def oldest_alike(younger: Value, oldest: Value) -> Value:
    """The cost of a prior that a survey sees its two oldest ages about equally well.

    If the survey and the fishery were both free to miss old fish, there could be any number of
    old fish.
    """
    return 0.5 * (log(oldest / younger) / OLDEST_SD) ** 2


def logistic_selectivity(age: Value, age_50: Value, slope: Value) -> Value:
    """Selectivity that rises through a half at `age_50`."""
    return 1 / (1 + exp(-slope * (age - age_50)))


@dataclass
class Curve(Part):
    """Log recruitment from spawners S.

    It is a (constant), a + log S − bS (Ricker), a + log S − log(1 + bS) (Beverton-Holt), or
    a + log min(S / b, 1) (hockey stick).
    """

    name: CurveName | Literal["hockey-stick"]
    a: Value
    b: Value = 0.0

    @classmethod
    def from_steepness(
        cls, name: CurveName, unfished_recruits: Value, unfished_spawners: Value, steepness: Value
    ) -> Self:
        """The curve through the unfished point.

        Steepness is the share of unfished recruitment at a fifth of the unfished spawners.
        """
        if name == "constant":
            return cls(name, log(unfished_recruits))
        per_spawner = log(unfished_recruits / unfished_spawners)
        if name == "ricker":
            gain = 1.25 * log(5 * steepness)
            return cls(name, gain + per_spawner, gain / unfished_spawners)
        ratio = 4 * steepness / (1 - steepness)
        return cls(name, log(ratio) + per_spawner, (ratio - 1) / unfished_spawners)

    def log_recruits(self, spawners: Value) -> Value:
        if self.name == "constant":
            return self.a
        if self.name == "hockey-stick":
            return self.a + log(minimum(spawners / self.b, 1))
        crowding = self.b * spawners if self.name == "ricker" else log(1 + self.b * spawners)
        return self.a + log(spawners) - crowding

    def recruits(self, spawners: Value) -> Value:
        """Recruitment, even from spawners of zero or less, which additive errors can give."""
        return exp(self.log_recruits(maximum(spawners, 1e-100)))

    def replacing_recruits(self, spawners_per_recruit: Value) -> Value:
        """The recruitment that replaces itself; 0 if the stock dies out."""
        if self.name == "constant":
            return exp(self.a) + 0 * spawners_per_recruit
        if self.name == "hockey-stick":
            return exp(self.a) * (exp(self.a) * spawners_per_recruit >= self.b)
        surplus = self.a + log(spawners_per_recruit)
        spawners = (surplus if self.name == "ricker" else exp(surplus) - 1) / self.b
        return maximum(spawners / spawners_per_recruit, 0)

    def straightened(self, spawners: float) -> Self:
        """Draws of a and log b from their normal approximation, bent onto the likelihood's ridge.

        The data fix recruitment at typical `spawners` far better than a or b, and the ridge that
        this makes is curved. So log recruitment there is what is kept normal, and in Ricker's
        curve, which is linear in b, b itself. Draw 0 must be the estimate.
        """
        if self.name in ("constant", "hockey-stick"):
            return self
        estimate = self.b[..., :1]
        shift, crowding = log(self.b / estimate), estimate * spawners
        slope = crowding if self.name == "ricker" else crowding / (1 + crowding)
        level = replace(self, b=estimate).log_recruits(spawners) - slope * shift
        b = estimate * maximum(1 + shift, 1e-9) if self.name == "ricker" else self.b
        return replace(self, a=level - replace(self, a=0, b=b).log_recruits(spawners), b=b)
