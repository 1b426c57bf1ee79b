"""Draws of the stock after its last catch, and how they are carried forward."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.inference.estimation import normal_draws, slopes, square_root
from fishstate.inference.state_equations import Mapped
from fishstate.inference.symbolic import Array
from fishstate.models import biology
from fishstate.models.kalman_em.equations import SUMMARIES, Shape
from fishstate.models.kalman_em.problem import Problem
from fishstate.models.kalman_em.recruitment import Named
from fishstate.models.population import AgePopulation, LifeTable, selectivity_years
from fishstate.models.protocol import Future


@dataclass(frozen=True)
class AdditiveRenewal:
    """Recruitment from its parts, with covariates at their mean and a value for each draw.

    Attributes:
        level: This year's recruits apart from the spawners' share. It may be negative.
        shocks: The process errors that the next year brings, by draw and state.
    """

    shape: Shape
    c: Named
    level: Array
    parts: Named
    shocks: Array

    def advanced(self, future: Future) -> Self:
        level, parts = self.shape.recruitment.advanced(self.level, self.parts, self.c)
        shocked = {
            name: list(np.array(values) + self.shocks[:, self.shape.states[name]].T)
            for name, values in parts.items()
        }
        return replace(self, level=level + self.shocks[:, 0], parts=shocked)

    def recruits(self, spawners: Array) -> Array:
        added = self.shape.recruitment.from_spawners(spawners, self.c)
        return np.asarray(np.maximum(self.level + added, 0))

    def equilibrium(self, spawners_per_recruit: Array) -> Array | None:
        form, c = self.shape.recruitment, self.c
        if form.order > 0:  # a trend wanders, and settles nowhere
            return None
        if form.relation == "ricker" or form.relation == "beverton-holt":
            curve = c["recruitment_a"][0], c["recruitment_b"][0]
            recruits = biology.replacing_recruitment(form.relation, *curve, spawners_per_recruit)
        else:
            kept = 1 - form.from_spawners(spawners_per_recruit, c)
            recruits = c["mean_recruitment"][0] / np.where(kept > 0, kept, np.nan)
        return np.asarray(np.maximum(recruits, 0))


@dataclass(frozen=True, kw_only=True)
class AdditivePopulation(AgePopulation):
    """A population whose recruits and survivors get their errors together, from the `root` of Q."""

    root: Array

    def advanced(self, fishing: Array, future: Future) -> Self:
        assert isinstance(self.renewal, AdditiveRenewal)
        shocks = future.normal(len(self.numbers), len(self.root)) @ self.root.T

        def disturb(numbers: Array, _: Future) -> Array:
            return np.maximum(numbers + shocks[:, : numbers.shape[1]], 0)

        ready = replace(self, renewal=replace(self.renewal, shocks=shocks), disturb=disturb)
        return replace(AgePopulation.advanced(ready, fishing, future), disturb=None)


def final_population(
    problem: Problem, x: Array, covariance: Array, window: range, draws: int, future: Future
) -> AdditivePopulation:
    stock, shape = problem.stock, problem.shape
    year = catch_years(stock)[-1] + 1
    last = year - int(stock.years[0])
    births = np.maximum(np.arange(last - shape.recruitment_age, last), 0)
    averaged = np.array(window) - stock.years[0]
    fished = selectivity_years(stock, window) - stock.years[0]
    first = int(min(*fished, *births, last))
    values, states = _draws(problem, x, covariance, range(first, last + 1), draws, future.rng)

    def derived(t: int) -> Array:
        places = problem.slots[t] + len(x) * np.arange(draws)[:, None]
        by_draw = Mapped(problem.graphs.derived, places, np.tile(problem.data[t], (draws, 1)))
        return by_draw.linearised(values.ravel(), states[:, t - first])[0]

    recent = np.array([derived(t) for t in averaged])
    rates = np.mean([derived(t)[:, len(SUMMARIES) :] for t in fished], axis=0)
    mean_rate = rates[:, shape.fbar_ages[0] : shape.fbar_ages[1] + 1].mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        selectivity = rates / mean_rate
    c = {name: list(values[:, places].T) for name, places in problem.places.items()}
    relation = shape.recruitment.relation
    if relation == "ricker" or relation == "beverton-holt":
        smoothed = problem.filter(values[0]).smoothed()[0].mean[:-1]
        ssb = problem.derived.linearised(values[0], smoothed)[0][:, SUMMARIES.index("ssb")]
        drawn = c["recruitment_a"][0], c["recruitment_b"][0]
        a, b = biology.straightened_curve(relation, *drawn, float(np.median(ssb)))
        c |= {"recruitment_a": [a], "recruitment_b": [b]}
    life = LifeTable.averaged(stock, window)
    if shape.has_one_mortality:
        life = replace(
            life, natural_mortality=np.outer(c["natural_mortality"], np.ones(shape.ages))
        )
    now = states[:, -1]
    parts = {name: list(now[:, shape.states[name]].T) for name in shape.recruitment.parts}
    numbers = np.maximum(now[:, : shape.ages], 0)
    # Only a survey after the last catch has seen that year's recruits.
    if year > stock.years[-1] and (recruits := future.resampled(draws)) is not None:
        numbers[:, 0] = recruits
    return AdditivePopulation(
        year,
        numbers,
        selectivity,
        recent[:, :, SUMMARIES.index("fbar")].mean(axis=0),
        life,
        AdditiveRenewal(shape, c, now[:, 0], parts, np.zeros(now.shape)),
        tuple(np.maximum(derived(t)[:, SUMMARIES.index("ssb")], 0) for t in births),
        pulse=True,
        root=square_root(problem.covariances(values[0])[0]),
    )


def _draws(
    problem: Problem,
    x: Array,
    covariance: Array,
    times: range,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Parameters (draws, parameters), and the states (draws, times, states) that go with them."""
    parameters = problem.parameters

    def path(point: Array) -> Array:
        return problem.filter(parameters.natural(point)).smoothed()[0].mean[times].ravel()

    varying = np.flatnonzero(np.diag(covariance) > 0)
    points = normal_draws(x, covariance, draws, rng)
    spread = problem.filter(parameters.natural(x)).joint_covariance(times[0], times[-1])
    states = normal_draws(path(x), spread, draws, rng)
    if varying.size and draws > 1:
        states += (points - x)[:, varying] @ slopes(path, x, varying).T
    points[:, varying] = np.clip(points, parameters.lower, parameters.upper)[:, varying]
    return parameters.natural(points), states.reshape(draws, len(times), -1)
