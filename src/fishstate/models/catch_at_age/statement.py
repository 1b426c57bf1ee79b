"""The model for given settings and a stock, with starting values taken roughly from the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.data.editing import Data, simulated_name
from fishstate.data.pooling import sum_present
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import State, Vector
from fishstate.modelling.problem import Problem
from fishstate.modelling.simulation import History
from fishstate.models.catch_at_age.equations import CatchAtAgeModel, MeanBiology
from fishstate.models.catch_at_age.observations import Sampling
from fishstate.models.catch_at_age.parameters import SCALE_REMEDY, STARTING_F
from fishstate.models.catch_at_age.processes import Processes
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.catch_at_age.sources import Sources
from fishstate.models.fish.biology import survivorship
from fishstate.models.fish.cohorts import cohort_analysis
from fishstate.models.fish.fishery import biology_tables, fbar_rows, mean_biology, with_gaps_of
from fishstate.models.fish.mortality import mortality_factor

SD_OF_EXACT = 0.01
"""The error of survival with which a model with many random effects has a banded Hessian."""


@dataclass(eq=False, kw_only=True)
class StatedModel(CatchAtAgeModel):
    """The model with the data as it sees them: `samples` has the catch, then each index.

    Attributes:
        steady_numbers: Per recruit at each age, under the starting F.
        reported: By fleet, the numbers caught.
    """

    outside_equations = ("samples", "steady_numbers", "notes", "reported")

    samples: tuple[Sampling, ...]
    steady_numbers: Array
    notes: tuple[str, ...]
    reported: tuple[Array, ...]

    def initial_states(self) -> Array:
        """The states by cohort analysis. Each fleet has its share of every F."""
        numbers, fishing = cohort_analysis(
            sum_present(np.array(self.reported), 0), self.data["natural_mortality"]
        )
        # A trace of each fleet's mean catch keeps its log F finite in a year when it has none.
        trace = 1e-3 * np.nansum(self.reported, axis=(1, 2))[:, None] / len(numbers)
        caught = np.nansum(self.reported, axis=2) + trace
        fbar = fishing[:, self.fbar_rows].mean(axis=1)
        levels = np.log((caught / caught.sum(axis=0)).T * fbar[:, None])
        spawners = (numbers * self.data["stock_weights"] * self.data["maturity"]).sum(axis=1)
        past = np.repeat(np.log(spawners + 1e-9)[:, None], self.past_spawners.size, axis=1)
        logs, drift = np.log(numbers), np.zeros((len(numbers), self.drift.size))
        states = np.hstack([logs[:, :1], levels, logs[:, 1:], past, drift])
        # The older ages must follow from the younger, as the equations have it.
        problem = Problem(self)
        held = problem.at_start.values(states, "recruits", "log_fishing", "older", "level")
        held |= {"older": held["older"][:1], "drift": drift}
        history = History(
            problem,
            problem.parameters.start,
            held,
            np.random.default_rng(0),
            len(states),
            observes=False,
        )
        for name in problem.states.keys() & {"older", "past_spawners"}:
            states[:, problem.columns[name]] = np.log(history[name])
        return states

    def simulated(self, data: Data, history: History) -> Data:
        """Each source gets its total, and numbers at age that add up to it, with the same gaps."""
        assert isinstance(data, Stock)
        fleets = data.catch if len(self.gears) > 1 else (total_catch(data),)
        sources: list[Any] = [*fleets, *data.surveys]
        for k, (sample, source) in enumerate(zip(self.samples, self.sources, strict=True)):
            amounts, key = np.zeros(sample.weights.shape), (source.name, "ages")
            amounts[:, source.rows] = history["value", key] if key in self.observed else 1.0
            if source.name in self.observed:
                totals = history["value", source.name][:, 0]
            elif source.is_by_age:
                amounts *= sample.used | ~sample.used.any(axis=1, keepdims=True)
                totals = (amounts * sample.weights).sum(axis=1) * (sample.total != 0)
            else:
                totals = (history["caught"] * sample.weights).sum(axis=1)
            sums = (amounts * sample.weights).sum(axis=1)
            scale = with_gaps_of(sample.total, totals / np.where(sums > 0, sums, 1))
            numbers = amounts * scale[:, None]
            annual, at_age = sources[k].annual.values.copy(), sources[k].at_age
            annual[:, 0] = with_gaps_of(annual[:, 0], totals)
            if at_age is not None:
                at_its_ages = numbers[:, np.isin(data.ages, at_age.ages)]
                at_age = at_age.holding(with_gaps_of(at_age.values, at_its_ages))
            sources[k] = replace(
                sources[k], at_age=at_age, annual=sources[k].annual.holding(annual)
            )
        return replace(
            data,
            catch=tuple(sources[: len(fleets)]),
            surveys=tuple(sources[len(fleets) :]),
            name=simulated_name(data),
        )


def state_model(settings: CatchAtAge, stock: Stock) -> StatedModel:
    data = biology_tables(stock)
    # With no mortality at all the plus group would have no equilibrium.
    data["natural_mortality"] = np.maximum(data["natural_mortality"], 1e-4)
    natural = data["natural_mortality"].mean(axis=0)
    per_recruit = survivorship(np.exp(-natural - STARTING_F)).ravel()
    sources = Sources(settings, stock, data, per_recruit)
    catch = sources.whole_catch()
    recruits = _steady_recruits(catch, per_recruit, data["catch_weights"].mean(axis=0))
    stated_sources, processes = sources.stated(recruits), Processes(sources)
    is_exact, fleets = settings.fishing == "exact-catch", sources.fleets
    mean = mean_biology(data, np.arange(len(stock.years)))
    stated = StatedModel(
        times=stock.years,
        data=data,
        observed=sources.observed,
        fbar_rows=fbar_rows(settings.fbar_ages, stock),
        pulse=settings.catch_equation == "exploitation",
        fishing_form=settings.fishing,
        composition=str(settings.composition),
        curve_name=settings.recruitment,
        is_penalized=settings.method != "likelihood",
        mean_biology=MeanBiology(
            Vector(natural.tolist()),
            Vector(mean["m_before_spawning"].tolist()),
            Vector((mean["stock_weights"] * mean["maturity"] * (stock.ages > 0)).tolist()),
        ),
        sigma_r_prior=None if "sigma_r" in settings.fixed else settings.sigma_r_prior,
        recruits=State(positive=True),
        log_fishing=State(0 if is_exact else len(fleets)),
        older=State(len(stock.ages) - 1, positive=True),
        level_before=State(1 if is_exact and np.isnan(catch.total).any() else 0),
        past_spawners=State(
            0 if settings.recruitment == "constant" else int(stock.ages[0]), positive=True
        ),
        drift=State(sources.drifts),
        mean_recruitment=Parameter("mean_recruitment", recruits, remedy=SCALE_REMEDY),
        **processes.recruitment(),
        **processes.first_year(),
        **processes.fishing(),
        **processes.drift_and_survival(),
        gears=sources.gears,
        reported=tuple(fleet.at_age.values for fleet in fleets),
        sources=stated_sources,
        samples=tuple(sources.samples),
        steady_numbers=per_recruit,
        notes=tuple(sources.notes),
    )
    del stated.mortality_factor  # it goes last, since the methods count on the first two places
    stated.mortality_factor = mortality_factor(settings)
    if sources.drifts or len(fleets) > 1 or settings.survival_error:
        stated.sd_of_exact = SD_OF_EXACT
    return stated


def _steady_recruits(catch: Sampling, per_recruit: Array, weights: Array) -> float:
    """The yearly recruits that would supply the mean catch at the starting F."""
    if not catch.seen.any():
        raise InputError("the catch is zero or missing in every year, so nothing sets the scale.")
    caught = STARTING_F * per_recruit * (catch.selectivity_guess(per_recruit) + 1e-3)
    return float(catch.total[catch.seen].mean() / max(caught @ weights, 1e-300))
