"""Draws of the stock after its last catch, from the joint uncertainty of states and parameters."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.inference.estimation import linear_sds, normal_draws
from fishstate.inference.laplace import Laplace, Mode
from fishstate.inference.symbolic import Array
from fishstate.models.biology import straightened_curve
from fishstate.models.population import (
    AgePopulation,
    CurveRenewal,
    LifeTable,
    Renewal,
    selectivity_years,
)
from fishstate.models.protocol import Future
from fishstate.models.state_space.equations import SERIES
from fishstate.models.state_space.problem import Problem
from fishstate.models.state_space.structure import NONE


@dataclass(frozen=True)
class RandomWalk:
    """Log recruitment that wanders from its last value, and so has no equilibrium."""

    level: Array
    sd: Array

    def advanced(self, future: Future) -> Self:
        return replace(self, level=self.level * future.lognormal(self.sd, mean_one=False))

    def recruits(self, spawners: Array) -> Array:
        return self.level

    def equilibrium(self, spawners_per_recruit: Array) -> None:
        return None


def final_population(
    problem: Problem,
    laplace: Laplace,
    mode: Mode,
    covariance: Array,
    window: range,
    draws: int,
    future: Future,
) -> AgePopulation:
    stock, structure = problem.stock, problem.structure
    years, ages, lag = stock.years.tolist(), structure.ages, int(stock.ages[0])
    start = min(catch_years(stock)[-1] + 1, years[-1])
    fished = selectivity_years(stock, window) if structure.has_closures else np.array(window)
    first = max(min(int(fished[0]), start - lag), years[0])
    thetas = normal_draws(mode.theta, covariance, draws, future.rng)
    count = (years[-1] - first + 1) * structure.states
    states = np.exp(laplace.last_states(mode, thetas, count, future.rng)).reshape(
        draws, -1, structure.states
    )
    state_of = np.array(structure.f_state)
    numbers, fishing = states[:, :, :ages], states[:, :, ages + state_of] * (state_of != NONE)
    usual, fishing = fishing, fishing * problem.is_open[first - years[0] :, None]

    def in_year(year: int) -> tuple[Array, Array, LifeTable]:
        year = max(year, first)
        life = LifeTable.of_year(stock, year)
        return numbers[:, year - first], fishing[:, year - first], life

    def pattern(rates: Array) -> tuple[Array, Array]:
        mean = rates[:, structure.fbar].mean(axis=1)
        return rates / mean[:, None], mean

    past = [
        (n * life.spawning_output(f)).sum(axis=1)
        for n, f, life in map(in_year, range(start - lag, start))
    ]
    alive, rates, life = in_year(start)
    sd = linear_sds(thetas[:, structure.n_sd])
    renewal: Renewal = RandomWalk(alive[:, 0], sd[:, 0])
    if structure.curve:
        a, b = thetas[:, structure.curve[0]], np.exp(thetas[:, structure.curve[-1]])
        ssb = problem.outputs_at(mode.states.reshape(len(years), -1))[:, SERIES.index("ssb")]
        a, b = straightened_curve(structure.mean_curve, a, b, float(np.median(ssb)))
        renewal = CurveRenewal(structure.mean_curve, a, b, sd[:, 0], curve_is_mean=False)
    selectivity, fbar = pattern(usual[:, start - first])[0], pattern(rates)[1]
    population = AgePopulation(
        start,
        alive,
        selectivity,
        fbar,
        life,
        renewal,
        tuple(past),
        plus_group=structure.observers[0].plus_group,
        disturb=partial(_survival_error, sd),
    )
    if start == catch_years(stock)[-1]:
        population = population.advanced(fbar, future)
    selectivity = pattern(fishing[:, fished - first].mean(axis=1))[0]
    recent = pattern(fishing[:, np.array(window) - first].mean(axis=1))[1]
    life = LifeTable.averaged(stock, window)
    return replace(population, selectivity=selectivity, recent_fishing=recent, life=life)


def _survival_error(sd: Array, numbers: Array, future: Future) -> Array:
    return np.asarray(numbers * np.exp(sd * future.normal(*numbers.shape)))
