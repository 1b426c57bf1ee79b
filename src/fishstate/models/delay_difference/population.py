"""The delay-difference stock carried forward: for forecasts and for simulated data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fishstate.inference.estimation import linear_sds, normal_draws, slopes
from fishstate.inference.symbolic import Array, Value
from fishstate.models import biology
from fishstate.models.delay_difference.equations import Life, Renewal
from fishstate.models.delay_difference.problem import Problem
from fishstate.models.protocol import Future


@dataclass(frozen=True)
class BiomassPopulation:
    """A `Population` of recruited biomass, all of which counts as spawning.

    Attributes:
        biomass: A row per draw: this year's biomass, then the years before.
        recruits: This year's recruitment.
        earlier: Last year's survival.
        sd: Of recruitment, which is normal about its mean, as in the fit.
    """

    year: int
    life: Life
    renewal: Renewal
    lag: int
    sd: Array
    biomass: Array
    recruits: Array
    earlier: Array
    recent_fishing: Array

    @classmethod
    def of(cls, problem: Problem, values: dict[str, Value], year: int, state: Array) -> Self:
        """From parameters and states (biomass at each lag, then the deviation), a row per draw."""
        shape, ones = problem.shape, np.ones(len(state))
        unfished, steepness = values["mean_recruitment"] * ones, values.get("steepness")
        renewal = Renewal.of(shape.curve, problem.life, unfished, steepness)
        lag = shape.recruitment_lag
        sd = np.sqrt(values.get("process_variance", 0.0)) * ones
        recruits = renewal(state[:, lag]) + state[:, -1]
        earlier = problem.initial_survival * ones
        return cls(year, problem.life, renewal, lag, sd, state[:, :-1], recruits, earlier, 0 * ones)

    def catch(self, fishing: Array) -> Array:
        return np.asarray(biology.baranov_catch(self.biomass[:, 0], fishing, self.life.natural))

    def spawning_biomass(self, fishing: Array) -> Array:
        return self.biomass[:, 0]

    def recruitment(self, fishing: Array) -> Array:
        return self.recruits

    def advanced(self, fishing: Array, future: Future) -> Self:
        """Biomass that a normal recruitment would take below zero is zero: the stock is gone."""
        survival = biology.survival(fishing, self.life.natural)
        recruits = future.resampled(len(fishing))
        if recruits is None:
            noise = self.sd * future.normal(len(fishing))
            recruits = self.renewal(self.biomass[:, self.lag - 1]) + noise
        now, before = self.biomass[:, :2].T
        grown = self.life.carried_over(now, before, self.recruits, survival, self.earlier)
        biomass = np.column_stack([np.maximum(grown + recruits, 0), self.biomass[:, :-1]])
        return replace(
            self, year=self.year + 1, biomass=biomass, recruits=recruits, earlier=survival
        )

    def per_recruit(self, fishing: Array) -> tuple[Array, Array]:
        biomass = self.life.biomass_per_recruit(fishing)
        return biology.baranov_catch(biomass, fishing, self.life.natural), biomass

    def equilibrium_recruitment(self, spawners_per_recruit: Array) -> Array:
        curve = self.renewal
        recruits = biology.replacing_recruitment(
            curve.curve, curve.a, curve.b, spawners_per_recruit
        )
        return np.asarray(np.maximum(recruits, 0))


def final_population(
    problem: Problem, x: Array, covariance: Array, window: range, draws: int, future: Future
) -> BiomassPopulation:
    """Draws that are normal in the logs of the final biomass, of F and of the curve's terms.

    These follow the parameters linearly, as the fit's own intervals do. Running the filter at each
    draw would not do: the likelihood's ridge is curved, so many draws lie where the data rule out.
    """
    years, life, rng = problem.data.years, problem.life, future.rng
    rows, last = np.array(window) - years[0], len(years) - 1

    def quantities(theta: Array) -> Array:
        trace = problem.trace(theta)
        state = trace.filtered.mean[last]
        stock = BiomassPopulation.of(problem, problem.quantities(theta), 0, state[None])
        curve = [np.exp(stock.renewal.a), stock.renewal.b, stock.sd]
        fishing, _ = life.fishing(problem.catch, trace.filtered.mean[:, 0])
        positive = np.concatenate([*curve, state[:-1], fishing[[last - 1, *rows]]])
        return np.append(np.log(np.maximum(positive, 1e-300)), state[-1])

    varying, trace = np.flatnonzero(np.diag(covariance) > 0), problem.trace(x)
    shifts = (normal_draws(x, covariance, draws, rng) - x)[:, varying]
    drawn = quantities(x) + shifts @ slopes(quantities, x, varying).T
    a, log_b, log_sd = drawn[:, :3].T
    logs, log_fishing = np.hsplit(drawn[:, 3:-1], [problem.shape.lags])
    mean, spread = trace.filtered.mean[last], trace.filtered.covariance[last]
    noise = normal_draws(0 * mean, spread, draws, rng)
    biomass, fishing = np.exp(logs + noise[:, :-1] / mean[:-1]), np.exp(log_fishing)
    typical, curve = float(np.median(trace.filtered.mean[:, 0])), problem.shape.curve
    renewal = Renewal(curve, *biology.straightened_curve(curve, a, np.exp(log_b), typical))
    # A final year with an index but no catch is where the projection starts.
    if is_fished := rows[-1] == last:
        fishing[:, -1], _ = life.fishing(problem.catch[last], biomass[:, 0])
    now = BiomassPopulation(
        year=int(years[last]),
        life=life,
        renewal=renewal,
        lag=problem.shape.recruitment_lag,
        sd=linear_sds(log_sd),
        biomass=biomass,
        recruits=renewal(biomass[:, problem.shape.recruitment_lag]) + drawn[:, -1] + noise[:, -1],
        earlier=biology.survival(fishing[:, 0], life.natural),
        recent_fishing=fishing[:, 1:].mean(axis=1),
    )
    return now.advanced(fishing[:, -1], future) if is_fished else now


def simulated_history(
    problem: Problem, x: Array, noise: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """A stock from the stationary prior under the data's catches, and indices of it.

    `noise` is each observation's variance, on the log scale for least squares. A catch that the
    simulated stock cannot supply is cut to what it can.
    """
    values, life = problem.quantities(x), problem.life
    mean = np.append(np.full(problem.shape.lags, values["initial_biomass"]), 0)
    # Draw 0 of a population never gets noise, so draw 1 is the simulation.
    state = normal_draws(mean, values.get("process_variance", 0.0) * problem.prior, 2, rng)
    stock, future = BiomassPopulation.of(problem, values, 0, state), Future(rng)
    if problem.is_kalman:
        stock = stock.advanced(np.full(2, problem.model.initial_f), future)
    rows = []
    for wanted in problem.catch:
        fishing, _ = life.fishing(wanted, stock.biomass[:, 0])
        rows.append([stock.biomass[1, 0], fishing[1], stock.recruits[1], stock.catch(fishing)[1]])
        stock = stock.advanced(fishing, future)
    names = ("biomass", "fishing_mortality", "recruitment", "catch")
    history = dict(zip(names, np.array(rows).T, strict=True))
    expected = np.outer(history["biomass"], [values[n] for n in problem.named("catchability")])
    errors = np.sqrt(noise) * rng.standard_normal(expected.shape)
    return history | {
        "indices": expected + errors if problem.is_kalman else expected * np.exp(errors)
    }
