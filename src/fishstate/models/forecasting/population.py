"""A fitted stock carried forward by its model's own equations, for any model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from fishstate.data.stock import Stock
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.beliefs import Belief, lags_used
from fishstate.modelling.distributions import Chance, Repeatable
from fishstate.modelling.dynamics import Key, Step, pairs
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import Projection, drawn_history
from fishstate.models.fish.fishery import AgeStructured, Fishery, times_assessed
from fishstate.models.forecasting.outlook import Outlook, future_data
from fishstate.models.settings import Model
from fishstate.results.fit import Fit, key_series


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

    def chance(self, draws: int) -> Repeatable:
        return Chance(self.rng, draws, noiseless=1 if self.noise else draws).repeatable()

    def drawing(self, belief: Belief) -> Belief:
        """The source of the draws of the fitted stock. Here it is the fit's `belief` itself."""
        return belief

    def first_recruits(self, history: Mapping[int, Step], draws: int) -> Array | None:
        """The recruits of the year after the fitted `history`, or None for the model's."""
        return self.resampled(draws)

    def resampled(self, draws: int) -> Array | None:
        """A past recruitment for each draw, or None if the model is to supply them."""
        if self.recruits is None:
            return None
        chosen = self.rng.choice(self.recruits, (1, 1, draws))
        chosen[..., : 1 if self.noise else draws] = self.recruits.mean()
        return chosen


NO_NOISE = Future(np.random.default_rng(0), noise=False)
"""A future in which nothing is left to chance."""


@dataclass(frozen=True, kw_only=True)
class Population:
    """Draws of a stock at the start of the fishing `year`. Draw 0 is the point estimate.

    `fishing` is one value per draw of the fit's own measure of fishing mortality (``fbar`` or
    ``fishing_mortality``), and every method returns one value per draw.

    Attributes:
        recent_fishing: The mean F of the years that the forecast averages.
        last_fishing: The latest estimate of F.
        history: The fitted time steps of the draws by year, as far back as was asked.
        year_start: The fraction of the calendar year at which a fishing year begins.
    """

    year: int
    recent_fishing: Array
    last_fishing: Array
    history: Mapping[int, Step]
    year_start: float = 0.0

    if TYPE_CHECKING:

        @property
        def model(self) -> Fishery: ...

    def fished(self, fishing: Array) -> Step:
        """This year's time step, with every quantity of the model, under this fishing."""
        raise NotImplementedError

    def following(self, fishing: Array, chance: Repeatable, recruits: Array | None) -> Self:
        """The population a year later, with these `recruits` or else the model's own."""
        raise NotImplementedError

    def equilibrium(self, fishing: Array) -> tuple[Array, Array]:
        """The yield and biomass that constant fishing settles at; NaN if there are none."""
        raise NotImplementedError

    def expected(self) -> Self:
        """The stock as a forecaster would see it, who knows nothing of this year's noise."""
        return self

    def estimated_fishing(self) -> Array:
        """The fit's own F in this year, or else its latest."""
        raise NotImplementedError

    def open_to_advice(self) -> Self:
        """With all of this year's fishing still to be chosen, even where a survey has seen it."""
        return self

    def unmanaged_fishing(self) -> Array:
        """This year's F as the model's own process has it, if the model `forecasts_fishing`."""
        raise NotImplementedError

    def with_unmanaged_selectivity(self) -> Self:
        """With the selectivity of `unmanaged_fishing`, in place of the recent mean."""
        raise NotImplementedError

    def per_recruit(self, fishing: Array) -> tuple[Array, Array]:
        """Equilibrium yield and spawning biomass per recruit, if the model `has_recruits`."""
        raise NotImplementedError

    def equilibrium_recruitment(self, spawners_per_recruit: Array) -> Array | None:
        """Recruitment that replaces itself, or None if the model has no equilibrium."""
        return None

    def quantity(self, fishing: Array, name: str) -> Array:
        return self.by_draw(self.fished(fishing)[name])

    def catch(self, fishing: Array) -> Array:
        """This year's catch in weight."""
        return self.quantity(fishing, "catch")

    def spawning_biomass(self, fishing: Array) -> Array:
        return self.quantity(fishing, "spawning_biomass")

    def recruitment(self, fishing: Array) -> Array:
        return self.quantity(fishing, "recruitment")

    def advanced(self, fishing: Array, future: Future) -> Self:
        """The population a year later."""
        recruits = future.resampled(len(fishing))
        return self.following(fishing, future.chance(len(fishing)), recruits)

    def by_draw(self, value: Value) -> Array:
        return np.broadcast_to(np.ravel(value), self.recent_fishing.shape)


class Allocation(NamedTuple):
    """Fixed shares of the catch in weight.

    Attributes:
        parts: By fleet, its share of each row of the model's ``catch_by_fleet``.
        wanted: By fleet, its share of the whole catch.
    """

    parts: Array
    wanted: Array


_ALLOCATING_STEPS = 8


@dataclass(frozen=True, kw_only=True)
class YearlyPopulation(Population):
    """The population of a model whose time step is a year.

    Attributes:
        pattern: How the fishing is shared out, as over ages.
        data_of: The model's data in any year, as they are assumed to be.
        foreseen: By year, the states that the fit has estimated or itself forecasts.
        allocation: Any fixed shares, which the fleets' parts of the `pattern` are scaled to meet.
        fitted_fishing: By year after the last catch, the fit's estimate of F.
    """

    projection: Projection[Fishery]
    pattern: Value
    data_of: Callable[[int], dict[Key, Array]]
    foreseen: Mapping[int, Mapping[Key, Value]]
    fitted_fishing: Mapping[int, Array]
    allocation: Allocation | None = None

    @property
    def model(self) -> Fishery:
        return self.projection.numeric.model

    def fished(self, fishing: Array) -> Step:
        if self.allocation is None:
            return self._under_pattern(fishing, self.pattern)
        model, (parts, wanted) = self.model, self.allocation
        assert isinstance(model, AgeStructured)
        efforts = np.ones((len(wanted), 1, 1))
        for _ in range(_ALLOCATING_STEPS):  # each fleet's catch is nearly in proportion to its F
            weights = np.tensordot(parts.T, efforts, 1) + 1e-300
            pattern = self.pattern * weights
            pattern = pattern / model.over_fleets(pattern)[model.fbar_rows].mean(axis=0)
            caught = self._under_pattern(fishing + 1e-9, pattern).catch_by_fleet
            taken = efforts * np.tensordot(parts, caught / weights, 1)
            last_efforts = efforts
            efforts = efforts * wanted[:, None, None] / (taken / taken.sum(axis=0) + 1e-300)
        shares = last_efforts * np.tensordot(parts, caught / weights, 1) / caught.sum(axis=0)
        return self._under_pattern(fishing, pattern).give({"fleet_shares": shares})

    def _under_pattern(self, fishing: Array, pattern: Value) -> Step:
        return self.projection.at(self.model.controls(fishing[None, None], pattern))

    def following(self, fishing: Array, chance: Repeatable, recruits: Array | None) -> Self:
        return self.after(self.fished(fishing), chance, recruits)

    def after(self, last: Step, chance: Repeatable, recruits: Array | None) -> Self:
        """The population a year later, where `last` is this year's time step."""
        model, known = self.model, self.foreseen.get(self.year + 1, {})

        def resampling(now: Step, name: Key, drawn: Value) -> Value:
            if name in known:
                return known[name]
            if recruits is not None and name == model.recruit_state:
                return model.with_recruits(now, drawn, recruits)
            return drawn

        usual = model.controls(self.recent_fishing[None, None], self.pattern)
        later = self.under(self.data_of(self.year + 1)).projection.after(
            last, usual, chance, resampling
        )
        return replace(self, year=self.year + 1, projection=later)

    def estimated_fishing(self) -> Array:
        return self.fitted_fishing.get(self.year, self.last_fishing)

    def unmanaged_fishing(self) -> Array:
        return self.by_draw(self.projection.at({})[self.model.series[1]])

    def with_unmanaged_selectivity(self) -> Self:
        return replace(self, pattern=self.model.fishing_pattern([self.projection.at({})]))

    def under(self, data: Mapping[Key, Array]) -> Self:
        """With other data in this year. What they lack is as in the last year with catch."""
        return replace(self, projection=self.projection.under(data))

    def per_recruit(self, fishing: Array) -> tuple[Array, Array]:
        settled = replace(self, projection=replace(self.projection, redraw=None))
        caught, spawners = self.model.per_recruit(settled.fished(fishing))
        return self.by_draw(caught), self.by_draw(spawners)

    def equilibrium_recruitment(self, spawners_per_recruit: Array) -> Array | None:
        recruits = self.model.equilibrium_recruitment(spawners_per_recruit)
        return None if recruits is None else self.by_draw(recruits)

    def equilibrium(self, fishing: Array) -> tuple[Array, Array]:
        if not self.model.has_recruits:
            return self._settled(fishing)
        caught, spawners = self.per_recruit(fishing)
        recruits = self.equilibrium_recruitment(spawners)
        scale = np.nan if recruits is None else recruits
        return caught * scale, spawners * scale

    def _settled(self, fishing: Array) -> tuple[Array, Array]:
        """The yield and biomass at which the model settles when it is run on without noise."""
        stock, noiseless = self, NO_NOISE.chance(len(fishing))
        for _ in range(30):
            before = stock.spawning_biomass(fishing)
            for _ in range(10):
                stock = stock.following(fishing, noiseless, None)
            change = np.abs(stock.spawning_biomass(fishing) - before)
            if not (change > 1e-7 * self.spawning_biomass(fishing)).any():
                break
        return stock.catch(fishing), stock.spawning_biomass(fishing)


def recent_future(fit: Fit) -> Future:
    """A future with no noise. An age model gets the median of its last ten recruitments."""
    if not isinstance(fit.data, Stock):
        return NO_NOISE
    return replace(
        NO_NOISE, recruits=np.median(fit.series["recruitment"].to_numpy()[-10:, :1], axis=0)
    )


def selectivity_years(fit: Fit, window: range) -> list[int]:
    """The years of `window`; or after a closure, as many of the last years that had fishing."""
    fishing = fit.series[key_series(fit)[1]]
    years = fishing.index.to_numpy()
    open_years = years[(years <= window[-1]) & (fishing["estimate"].to_numpy() > 0)].tolist()
    is_closed = open_years and open_years[-1] < window[0]
    return open_years[-len(window) :] if is_closed else list(window)


def final_population(
    fit: Fit,
    problem: Problem[Fishery],
    belief: Belief,
    window: range,
    draws: int,
    future: Future,
    outlook: Outlook,
) -> YearlyPopulation:
    """The stock in the year after the last catch, with its F averaged over `window`."""
    times, (size, fishing) = problem.dynamics.times.tolist(), problem.dynamics.series[:2]
    last, fished = fit.values["last_catch_year"], selectivity_years(fit, window)
    depth = max(lags_used(problem, lambda model, now: dict(pairs(model.step(now.earlier(1), now)))))
    first = max(min(fished[0], last - depth, outlook.since or last, *outlook.replaced), times[0])

    numeric, steps = drawn_history(
        problem, future.drawing(belief), first - times[0], draws, future.rng
    )
    numeric.model.prepare_forecast(numeric, float(fit.series[size]["estimate"].median()))
    history = dict(enumerate(steps, start=first))
    model = problem.numeric(numeric.x[0]).model if outlook.is_official else numeric.model
    pattern = model.fishing_pattern([history[year] for year in fished])
    if outlook.is_official:  # only the states are uncertain
        numeric, pattern = problem.numeric(numeric.x[0]), np.array(pattern, ndmin=3)[..., :1]
        numeric.model.is_drawn = True

    is_optimum = isinstance(fit.settings, Model) and fit.settings._is_optimum()

    estimates = fit.series[fishing]["estimate"].to_dict() if is_optimum else {}

    def rates(year: int) -> Any:
        """The draws of a year's F, scaled so that draw 0 is the F that the fit reports.

        That estimate may have used later data than a filter's did.
        """
        drawn = np.ravel(history[year][fishing]) + np.zeros(draws)
        reported = estimates.get(year, 0)
        return drawn * reported / drawn[0] if reported > 0 and drawn[0] > 0 else drawn

    # A forecast of any year that a survey has seen after the last catch starts from its estimate.
    last_estimated = times[times_assessed(problem, fit.data) - 1]
    if outlook.from_last_catch:
        last_estimated = last
    for year in outlook.replaced:
        _replace_year_class(history, year, last_estimated, model, future.resampled(draws))
    start = min(last + 1, last_estimated)
    foreseen: dict[int, dict[Key, Value]] = {}
    if model.fields:
        foreseen = {year: {"biology": step.biology} for year, step in history.items()}
    for year in range(start + 1, last_estimated + 1):
        foreseen[year] = {name: history[year][name] for name in problem.states}
    past = tuple(history[max(start - lag, first)] for lag in range(1, depth + 1))
    states = {name: history[start][name] for name in problem.states}
    data_of = future_data(fit, problem.dynamics, outlook.biology_years or window, outlook)
    population = YearlyPopulation(
        year=start,
        recent_fishing=np.mean([*map(rates, window)], axis=0),
        last_fishing=rates(start if model.forecasts_fishing else last),
        history=history,
        projection=Projection(numeric, last - times[0], data_of(start), states, past),
        pattern=pattern,
        data_of=data_of,
        foreseen=foreseen,
        fitted_fishing={
            year: rates(year) for year in range(last + 1, last_estimated) if rates(year)[0] > 0
        },
    )
    if start > last:
        return population
    recruits = future.first_recruits(history, draws)
    return population.after(history[last], future.chance(draws), recruits)


def _replace_year_class(
    history: Mapping[int, Step], year: int, until: int, model: Fishery, recruits: Array | None
) -> None:
    """Scale the fish that recruited in `year`, at each later age, to have been these `recruits`."""
    assert isinstance(model, AgeStructured) and recruits is not None
    factor = recruits / history[year].recruitment
    for age, step in enumerate(history[later] for later in range(year, until + 1)):
        factors = np.ones(np.broadcast_shapes(step.numbers.shape, factor.shape))
        factors[age] = factor[0]
        step.give(model.states_with_numbers(step.numbers * factors))
