"""SPiCT's forecast: the fitted process goes on, with log F shifted by known amounts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from fishstate.data.series import CatchSeries
from fishstate.errors import NotConvergedError
from fishstate.inference.symbolic import Array, Index, Value
from fishstate.modelling.banded import banded_laplace, belief_at
from fishstate.modelling.beliefs import Belief, Sample, SkewedSample, Summary
from fishstate.modelling.dynamics import Key, Step
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import continued
from fishstate.modelling.tables import Estimates
from fishstate.models.forecasting.conditional import ConditionalForecast, Quantity
from fishstate.models.forecasting.span import DataSpan
from fishstate.models.surplus_production.settings import SurplusProduction
from fishstate.models.surplus_production.statement import StatedProduction, state_model
from fishstate.results.fit import Fit

_NO_FISHING = 1e-12
"""Stands for an F of 0, which has no logarithm."""


@dataclass(frozen=True, kw_only=True)
class ProductionForecast(ConditionalForecast):
    """The fitted model carried on, with F multiplied by a known factor λ at chosen steps.

    At such a step k, log λ is added to the mean of log F(k) given log F(k − 1).

    Attributes:
        is_posterior: The paths are draws from a posterior. Otherwise there is one, the mode.
        by_mean: A chosen F is the mean over the seasons, and not the F of its first step.
        known: The paths up to the last shift, from which they are carried on.
        shifts: log λ, by row of the grid.
        assumed: The start, duration and size of each catch that is observed besides the data.
    """

    fit: Fit
    span: DataSpan
    stated: StatedProduction
    seed: int
    is_posterior: bool
    by_mean: bool
    known: Sample
    shifts: Mapping[int, float] = field(default_factory=dict)
    assumed: tuple[tuple[float, float, float], ...] = ()

    @property
    def has_seasons(self) -> bool:
        return self.stated.is_smooth

    @property
    def observes_catch(self) -> bool:
        return not self.is_posterior

    def fished(self, year: int, rate: float, *, from_start: bool) -> Self:
        row = self._first_open_row(year)
        if not from_start:
            row = max(row, self._row(self.span.estimates_end))
        if row >= self._row(self.span.start_of(year + 1)):
            return self
        shifted = self._shifted(row, rate)
        # A survey after the shift pulls F away from it, so the shift is corrected until F holds.
        if shifted._has_later_data:
            for _ in range(3):
                shifted = shifted._shifted(row, rate)
        return shifted

    def catching(self, year: int, rate: float, catch: float) -> Self:
        if not self.observes_catch:
            return self.fished(year, rate, from_start=False)
        observed = self._observing(year, rate, catch - self._taken(year))
        # The new observation revises what was taken earlier in the year, and so what is left.
        for _ in range(8):
            remainder = catch - observed._taken(year)
            if abs(remainder - observed.assumed[-1][2]) < 1e-3 * catch or remainder <= 0:
                break
            observed = self._observing(year, rate, remainder)
        return observed

    def _taken(self, year: int) -> float:
        """The catch of this year up to where the catch data end."""
        rows = np.arange(self._row(self.span.start_of(year)), self._first_open_row(year))
        if not rows.size:
            return 0.0
        rates = self._at_rows(self._belief, "catch_rate", rows)[0]
        return float(rates.sum()) * self.stated.step_length

    def _observing(self, year: int, rate: float, remainder: float) -> Self:
        """The forecast with a catch of `remainder` observed over the rest of the year.

        `rate` is a guess at the F that takes it.
        """
        start, row = max(self.span.start_of(year), self.span.catch_end), self._first_open_row(year)
        assumed = (*self.assumed, (start, self.span.start_of(year + 1) - start, remainder))
        settings, data = self.fit.settings, self.fit.data
        assert isinstance(settings, SurplusProduction) and isinstance(data, CatchSeries)
        stated = state_model(settings, data, self.stated.grid.until, assumed)
        guess = self._shifted(row, rate)._carried_on
        observed = replace(self, stated=stated, assumed=assumed, known=guess)
        return replace(observed, known=observed._paths)

    def unchanged_fishing(self, year: int) -> float:
        return self._fishing_at(self._first_open_row(year))

    def central(self, name: Quantity, year: int) -> float:
        paths = self._belief if self._has_later_data else self._carried_on
        values = self._values(paths, name, year)
        return float(np.median(values) if self.is_posterior else values[0])

    def summary(self, name: Quantity, year: int) -> Summary:
        return self._belief.summary(self._values(self._belief, name, year))

    def quantile(self, name: Quantity, year: int, share: float) -> float:
        if self.is_posterior:
            return float(np.quantile(self._values(self._belief, name, year), share))
        estimate, se, _, _ = self.summary(name, year)
        return float(estimate * np.exp(ndtri(share) * se / estimate))

    def probability_below(self, name: Quantity, year: int, value: float) -> float:
        if self.is_posterior:
            return float(np.mean(self._values(self._belief, name, year) < value))
        estimate, se, _, _ = self.summary(name, year)
        return float(ndtr(np.log(max(value, 1e-300) / estimate) * estimate / se))

    def _row(self, time: float) -> int:
        return int(self.stated.grid.nearest(time))

    def _first_open_row(self, year: int) -> int:
        """The first step of a fishing year whose catch is not in the data."""
        return self._row(max(self.span.start_of(year), self.span.catch_end))

    def _fishing_at(self, row: int) -> float:
        name = "fishing_mortality_season_free" if self.by_mean else "fishing_mortality"
        values = self._at_rows(self._paths, name, np.array([row]))
        return float(np.median(values))

    def _shifted(self, row: int, rate: float) -> Self:
        """The forecast with the shift at this `row` that brings F there to `rate`."""
        shift = float(np.log(max(rate, _NO_FISHING) / self._fishing_at(row)))
        states = self._paths.states[:, : row + 1].copy()
        states[:, -1, self._problem.columns["log_rate"]] += shift
        shifts = {**self.shifts, row: self.shifts.get(row, 0.0) + shift}
        return replace(self, known=Sample(self.known.x, states), shifts=shifts)

    @property
    def _has_later_data(self) -> bool:
        """Whether an observation follows the `known` paths, so that the mode must be solved."""
        last_known = self.known.states.shape[1] - 1
        return not self.is_posterior and last_known < self._row(self.span.estimates_end)

    @cached_property
    def _problem(self) -> Problem[StatedProduction]:
        problem = Problem(self.stated)
        for row, shift in self.shifts.items():
            problem.tables["management"][row] = shift
        return problem

    @cached_property
    def _carried_on(self) -> Sample:
        """The known paths to the end of the grid: with process noise only for a posterior."""
        rng = np.random.default_rng([self.seed, self.known.states.shape[1]])
        noise = rng if self.is_posterior else None
        return SkewedSample(*continued(self._problem, self.known.x, self.known.states, noise))

    @cached_property
    def _belief(self) -> Belief:
        """The states and their uncertainty: the posterior's paths, or the mode solved again."""
        if self.is_posterior:
            return self._carried_on
        state = self.fit._state
        laplace = banded_laplace(self._problem, self._carried_on.states[0])
        if (mode := laplace.mode(state["x"])) is None:
            raise NotConvergedError("cannot forecast from this fit: its biomass has no best path.")
        return belief_at(self._problem, laplace, mode, state["covariance"])

    @cached_property
    def _paths(self) -> Sample:
        """The posterior's paths, or the mode."""
        if self.is_posterior:
            return self._carried_on
        return Sample(self.known.x, self._belief.states[None])  # type: ignore[attr-defined]

    def _at_rows(self, belief: Belief, name: str, rows: Index) -> Array:
        """A quantity of the model, by point of the belief and row of the grid."""
        return Estimates(self._problem, belief, rows, rows).values(name)[name][:, :, 0]

    def _values(self, belief: Belief, name: Quantity, year: int) -> Array:
        """A quantity of one fishing year, at each point of the belief."""
        first = self._row(self.span.start_of(year))
        last = first + self.stated.grid.steps_per_year - 1
        if name == "fishing":
            return self._fishing_of(belief, year, last)
        row = last if name == "catch" else first  # a year's catch is known at its last step
        return self._at_rows(belief, name, np.array([row]))[:, 0]

    def _fishing_of(self, belief: Belief, year: int, last: int) -> Array:
        """The F chosen for a year whose `last` step is given.

        Where later data make F change within the year, it is the mean from the choice onwards.
        """
        chosen = max([self._first_open_row(year), *(row for row in self.shifts if row <= last)])
        if chosen > last:  # the year's whole catch is in the data
            chosen = self._row(self.span.start_of(year))
        elif chosen + 1 >= self._row(self.stated.grid.data_end):
            last = chosen

        def mean(model: object, now: Step) -> dict[Key, Value]:
            lags = range(last - chosen + 1)
            return {
                "f": sum(now.earlier(k).fishing_mortality_season_free for k in lags) / len(lags)
            }

        rows = np.array([last])
        return Estimates(self._problem, belief, rows, rows).evaluate(mean)["f"][:, 0, 0]
