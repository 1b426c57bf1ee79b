"""An age-structured population carried forward, for every model of numbers at age."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from fishstate.data.judging import closed_years
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.summing import catch_weights
from fishstate.inference.symbolic import Array, Value
from fishstate.models import biology
from fishstate.models.protocol import Future


@dataclass(frozen=True)
class LifeTable:
    """Biology by age, named as in `Stock`. Any of it may also have a row per draw or year."""

    natural_mortality: Array
    stock_weights: Array
    maturity: Array
    f_before_spawning: Array
    m_before_spawning: Array
    catch_weights: Array
    january_weights: Array

    @classmethod
    def by_year(cls, stock: Stock) -> Self:
        """The stock's biology with a row per year."""
        tables = {name: getattr(stock, name).values for name in BIOLOGY}
        january = (stock.january_weights or stock.stock_weights).values
        return cls(**tables, catch_weights=catch_weights(stock), january_weights=january)

    @classmethod
    def averaged(cls, stock: Stock, years: range) -> Self:
        """The stock's mean biology over `years`.

        Files give a weight of 0 for an age that was not seen. The mean leaves those out, and with
        no others takes the last weight that is known.
        """
        tables, rows = vars(cls.by_year(stock)), np.array(years) - stock.years[0]
        means = {name: table[rows].mean(axis=0) for name, table in tables.items()}
        for name in ("stock_weights", "catch_weights"):
            for age, weights in enumerate(tables[name].T):
                if (known := weights[rows][weights[rows] > 0]).size or weights.any():
                    means[name][age] = known.mean() if known.size else weights[weights > 0][-1]
        return cls(**means)

    @classmethod
    def of_year(cls, stock: Stock, year: int) -> Self:
        """The stock's biology in one year, as it is given."""
        return cls(*(table[year - stock.years[0]] for table in vars(cls.by_year(stock)).values()))

    def spawning_output(self, fishing: Value) -> Value:
        """Spawning biomass per fish alive at the start of the year, under F at age."""
        timing = self.f_before_spawning, self.m_before_spawning
        return biology.spawning_output(
            self.stock_weights, self.maturity, fishing, self.natural_mortality, *timing
        )


def selectivity_years(stock: Stock, window: range) -> Array:
    """The years whose F at age a forecast keeps: `window`, or else the last ones with fishing."""
    is_open = ~closed_years(stock) & (stock.years <= window[-1])
    if is_open[stock.years >= window[0]].any() or not is_open.any():
        return np.array(window)
    return np.asarray(stock.years[is_open][-len(window) :])


class Renewal(Protocol):
    """How a population gets its recruits. Arrays have one value per draw."""

    def advanced(self, future: Future) -> Self:
        """The process a year on, with that year's chance events drawn."""
        ...

    def recruits(self, spawners: Array) -> Array:
        """This year's recruits, given the spawning biomass of the year of their birth."""
        ...

    def equilibrium(self, spawners_per_recruit: Array) -> Array | None: ...


@dataclass(frozen=True)
class CurveRenewal:
    """Lognormal recruitment about a curve, which is its mean or else its median."""

    curve: biology.Curve
    a: Array
    b: Array
    sd: Array
    curve_is_mean: bool
    factor: Array | float = 1.0

    def advanced(self, future: Future) -> Self:
        return replace(self, factor=future.lognormal(self.sd, mean_one=self.curve_is_mean))

    def recruits(self, spawners: Array) -> Array:
        with np.errstate(divide="ignore"):
            expected = np.exp(biology.log_recruitment(self.curve, self.a, self.b, spawners))
        return np.asarray(expected * self.factor)

    def equilibrium(self, spawners_per_recruit: Array) -> Array:
        recruits = biology.replacing_recruitment(self.curve, self.a, self.b, spawners_per_recruit)
        return np.asarray(np.maximum(recruits, 0))


def _aged(survivors: Array, *, plus_group: bool) -> Array:
    """Survivors a year older, with no recruits yet. The last axis is age."""
    numbers = np.zeros_like(survivors)
    numbers[..., 1:] = survivors[..., :-1]
    numbers[..., -1] += plus_group * survivors[..., -1]
    return numbers


@dataclass(frozen=True)
class AgePopulation:
    """A `Population` of numbers at age. Arrays have a row per draw.

    Attributes:
        selectivity: Fishing at age, scaled to a mean of 1 over the ages of mean F.
        pulse: True if the catch is taken before natural mortality, as a share of each age in
            proportion to selectivity. Mean F is then −log(1 − mean share).
        past_spawners: Spawning biomass in the years before, latest last: one for each year of
            age at recruitment.
        disturb: Adds the process error of survival to the numbers at age.
        unborn: Whether this year's recruits, at age 0, still wait on this year's spawning.
    """

    year: int
    numbers: Array
    selectivity: Array
    recent_fishing: Array
    life: LifeTable
    renewal: Renewal
    past_spawners: tuple[Array, ...]
    pulse: bool = False
    plus_group: bool = True
    disturb: Callable[[Array, Future], Array] | None = None
    unborn: bool = False

    def catch(self, fishing: Array) -> Array:
        rates = self._rates(fishing)
        return self._yield(self._numbers(rates), rates)

    def spawning_biomass(self, fishing: Array) -> Array:
        rates = self._rates(fishing)
        return self._spawners(self._numbers(rates), rates)

    def recruitment(self, fishing: Array) -> Array:
        return self._numbers(self._rates(fishing))[:, 0]

    def advanced(self, fishing: Array, future: Future) -> Self:
        rates = self._rates(fishing)
        now = self._numbers(rates)
        past = (*self.past_spawners, self._spawners(now, rates))[1:]
        survivors = now * biology.survival(rates, self.life.natural_mortality)
        numbers = _aged(survivors, plus_group=self.plus_group)
        if self.disturb is not None:
            numbers = self.disturb(numbers, future)
        renewal, recruits = self.renewal.advanced(future), future.resampled(len(numbers))
        if recruits is None and past:
            recruits = renewal.recruits(past[0])
        numbers[:, 0] = 0 if recruits is None else recruits
        later = replace(self, year=self.year + 1, numbers=numbers, past_spawners=past)
        return replace(later, renewal=renewal, unborn=recruits is None)

    def per_recruit(self, fishing: Array) -> tuple[Array, Array]:
        rates = self._rates(fishing)
        survival = biology.survival(rates, self.life.natural_mortality)
        numbers = np.ones_like(survival)
        numbers[:, 1:] = np.cumprod(survival[:, :-1], axis=1)
        if self.plus_group:
            numbers[:, -1] /= 1 - survival[:, -1]
        return self._yield(numbers, rates), self._spawners(numbers, rates)

    def equilibrium_recruitment(self, spawners_per_recruit: Array) -> Array | None:
        return self.renewal.equilibrium(spawners_per_recruit)

    def _rates(self, fishing: Array) -> Array:
        """F at age."""
        if not self.pulse:
            return self.selectivity * fishing[:, None]
        return -np.log1p(-np.minimum(self.selectivity * -np.expm1(-fishing[:, None]), 1 - 1e-9))

    def _numbers(self, rates: Array) -> Array:
        if not self.unborn:
            return self.numbers
        recruits = self.renewal.recruits(self._spawners(self.numbers, rates))
        return np.column_stack([recruits, self.numbers[:, 1:]])

    def _yield(self, numbers: Array, rates: Array) -> Array:
        natural = 0.0 if self.pulse else self.life.natural_mortality
        caught = biology.baranov_catch(numbers, rates, natural)
        return np.asarray((caught * self.life.catch_weights).sum(axis=1))

    def _spawners(self, numbers: Array, rates: Array) -> Array:
        return np.asarray((numbers * self.life.spawning_output(rates)).sum(axis=1))
