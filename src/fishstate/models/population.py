"""A fitted stock carried forward by its model's own equations, for any model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.beliefs import Belief, lags_used
from fishstate.modelling.distributions import Chance
from fishstate.modelling.dynamics import Key, Step, pairs
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import Projection, drawn_history
from fishstate.models.fishery import Fishery, times_assessed
from fishstate.results.fit import Fit


@dataclass(frozen=True)
class Future:
    """The chance events of a projection. Draw 0 never gets noise: it is the point estimate.

    Attributes:
        noise: False for a projection with no process error and mean recruitment.
        recruits: Past recruitments to resample, in place of the model's own recruitment.
    """

    rng: np.random.Generator
    noise: bool = True
    recruits: Array | None = None

    def chance(self, draws: int) -> Chance:
        return Chance(self.rng, draws, calm=1 if self.noise else draws)

    def resampled(self, draws: int) -> Array | None:
        """A past recruitment for each draw, or None if the model is to supply them."""
        if self.recruits is None:
            return None
        chosen = self.rng.choice(self.recruits, (1, 1, draws))
        chosen[..., : self.chance(draws).calm] = self.recruits.mean()
        return chosen


@dataclass(frozen=True)
class Population:
    """Draws of a stock at the start of `year`. Draw 0 is the point estimate.

    `fishing` is one value per draw of the fit's own measure of fishing mortality (``fbar`` or
    ``fishing_mortality``), and every method returns one value per draw.

    Attributes:
        recent_fishing: Its mean over the years that the forecast averages.
        foreseen: By year, the states that the fit itself forecasts.
    """

    year: int
    projection: Projection[Fishery]
    pattern: Value
    recent_fishing: Array
    foreseen: Mapping[int, Mapping[Key, Value]]

    @property
    def _model(self) -> Fishery:
        return self.projection.numeric.model

    def fished(self, fishing: Array) -> Step:
        """This year under this fishing."""
        return self.projection.at(self._model.controls(fishing[None, None], self.pattern))

    def catch(self, fishing: Array) -> Array:
        """This year's catch in weight."""
        return self._by_draw(self.fished(fishing).catch)

    def spawning_biomass(self, fishing: Array) -> Array:
        return self._by_draw(self.fished(fishing)[self._model.series[0]])

    def recruitment(self, fishing: Array) -> Array:
        return self._by_draw(self.fished(fishing).recruitment)

    def advanced(self, fishing: Array, future: Future) -> Self:
        """The population a year later."""
        return self.after(self.fished(fishing), future)

    def after(self, last: Step, future: Future) -> Self:
        """The population in the year after `last`, which stands for this one."""
        model, draws = self._model, len(self.recent_fishing)
        recruits, known = future.resampled(draws), self.foreseen.get(self.year + 1, {})

        def resampling(now: Step, name: Key, drawn: Value) -> Value:
            is_replaced = recruits is not None and name == model.recruit_state
            return (
                model.with_recruits(now, drawn, recruits) if is_replaced else known.get(name, drawn)
            )

        usual = model.controls(self.recent_fishing[None, None], self.pattern)
        later = self.projection.after(last, usual, future.chance(draws), resampling)
        return replace(self, year=self.year + 1, projection=later)

    def per_recruit(self, fishing: Array) -> tuple[Array, Array]:
        """Equilibrium yield and spawning biomass per unit of recruitment."""
        settled = replace(self, projection=replace(self.projection, redraw=None))
        caught, spawners = self._model.per_recruit(settled.fished(fishing))
        return self._by_draw(caught), self._by_draw(spawners)

    def equilibrium_recruitment(self, spawners_per_recruit: Array) -> Array | None:
        """Recruitment that replaces itself, or None if the model has no equilibrium."""
        recruits = self._model.equilibrium_recruitment(spawners_per_recruit)
        return None if recruits is None else self._by_draw(recruits)

    def _by_draw(self, value: Value) -> Array:
        return np.broadcast_to(np.ravel(value), self.recent_fishing.shape)


def final_population(
    fit: Fit, problem: Problem[Fishery], belief: Belief, window: range, draws: int, future: Future
) -> Population:
    """The stock in the year after the last catch, with its data averaged over `window`."""
    times, (size, fishing) = problem.dynamics.times, problem.dynamics.series[:2]
    year = fit.values["last_catch_year"]
    last, recent = int(year - times[0]), np.array(window) - times[0]
    # After a closure, selectivity is that of the last years that had any fishing.
    open_years = fit.series[fishing].loc[: window[-1]].query("estimate > 0").index.to_numpy()
    is_closed = open_years.size and open_years[-1] < window[0]
    fished = open_years[-len(window) :] - times[0] if is_closed else recent
    depth = max(lags_used(problem, lambda model, now: dict(pairs(model.step(now.earlier(1), now)))))
    first = max(min(fished[0], last - depth), 0)

    numeric, steps = drawn_history(problem, belief, first, draws, future.rng)
    model = numeric.model
    model.prepare_forecast(numeric, float(fit.series[size]["estimate"].median()))
    data = numeric.data([last], model.future_data(recent) | {"is_first": np.zeros(1)})
    pattern = model.fishing_pattern([steps[t - first] for t in fished])
    status_quo = np.mean([np.ravel(steps[t - first][fishing]) + np.zeros(draws) for t in recent], 0)

    # A survey after the last catch has seen that year.
    start = min(last + 1, times_assessed(problem, fit.data) - 1)
    past = tuple(steps[max(start - lag - first, 0)] for lag in range(1, depth + 1))
    states = {name: steps[start - first][name] for name in problem.states}
    projection = Projection(numeric, data, states, past)
    later = zip(times[first:].tolist(), steps, strict=True) if model.fields else ()
    fields: dict[int, dict[Key, Value]] = {year: {"biology": step.biology} for year, step in later}
    population = Population(int(times[start]), projection, pattern, status_quo, fields)
    return population if start > last else population.after(steps[last - first], future)
