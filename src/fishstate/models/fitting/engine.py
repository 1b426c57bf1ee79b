"""A stated model at work. Diagnostics, advice and studies use nothing else of a model."""

import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from fishstate.data.editing import Data
from fishstate.errors import NotConvergedError
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Belief
from fishstate.modelling.dynamics import Key
from fishstate.modelling.problem import Problem
from fishstate.modelling.residuals import one_step_residuals
from fishstate.modelling.tables import by_series
from fishstate.models.fish.fishery import Fishery, times_assessed
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.forecasting.conditional import ConditionalForecast
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import (
    Future,
    Population,
    final_population,
    recent_future,
)
from fishstate.models.forecasting.span import DataSpan
from fishstate.models.settings import Model
from fishstate.results.fit import Fit

M = TypeVar("M", bound=Model)
T = TypeVar("T")
F = TypeVar("F", bound=Fishery)
Truth: TypeAlias = tuple[Array, dict[Key, Array]]


@dataclass(frozen=True)
class Simulation:
    """Simulated data, and the true series behind them by year, named as in a fit."""

    data: Data
    series: Mapping[str, "pd.Series[float]"]


class Rung(NamedTuple):
    """A step of a ladder of priors: its settings, what it adds, and any warning that it needs.

    One that `is_last_resort` is tried only if no fit before it has converged.
    """

    model: Model
    words: str
    warning: str = ""
    is_last_resort: bool = False


class Engine(Generic[M, F]):
    """Joins a model's settings, its statement and a method of estimation.

    A subclass supplies `fit`, `belief` and `truth`. Residuals, simulations and forecasts follow.

    Args:
        state: Gives the model for complete settings and the data.
    """

    has_checklist: ClassVar[bool] = False
    """Whether ICES' checklist for accepting a surplus production fit applies."""
    has_conditional_forecast: ClassVar[bool] = False
    """Whether it has `conditional_forecast`, and with it ICES' percentile rule."""
    tries_density: ClassVar[bool] = True
    """Whether every fit tries its ``powers_to_try``. If not, only ``assess`` does."""
    derived_with_priors: ClassVar[tuple[str, ...]] = ()
    """Quantities that follow from the parameters, but which `holding` can hold all the same."""

    def __init__(self, state: Callable[[M, Any], F]) -> None:
        self._state = state
        self._last_simulated: tuple[weakref.ref[Fit], dict[str, Any]] | None = None

    def with_defaults(self, model: M, data: Any) -> M:
        """The settings with every default that depends on the data filled in.

        Tables named by path are read in. Doing this twice changes nothing.
        """
        return model

    def for_settings(self, model: M) -> "Engine[Any, Any]":
        """The engine that serves these settings, where a model's forms have different methods."""
        return self

    def prior_ladder(self, model: M, data: Any) -> list[Rung]:
        """What ``assess`` tries in turn in place of these settings, until a fit is accepted."""
        return []

    def fallback(self, given: M, failed: Fit) -> M | None:
        """Settings to try instead, where a default of those `given` has led to a `failed` fit."""
        return None

    def holding(self, model: M, name: str, value: float) -> M:
        """The settings with a parameter held, and any default prior on it made flat."""
        fixed, priors = {**model.fixed, name: value}, {**model.priors, name: (value, 1.0)}
        return replace(model, fixed=fixed, priors=priors)  # a prior at its centre costs the same

    def built_in_prior(self, fit: Fit, name: str) -> float:
        """What the objective has of a prior on this parameter that no setting takes out."""
        return 0.0

    def problem(self, model: M, data: Data) -> Problem[F]:
        return Problem(self._state(model, data))

    def problem_of(self, fit: Fit) -> Problem[F]:
        return self.problem(fit.settings, fit.data)  # type: ignore[arg-type]

    def parameters_of(self, fit: Fit) -> Parameters:
        return self.problem_of(fit).parameters

    def fit(self, model: M, data: Any, options: FitOptions) -> Fit:
        """Fit complete settings to data in which any index may have no observation left."""
        raise NotImplementedError

    def belief(self, fit: Fit, problem: Problem[F]) -> Belief:
        """What the fit knows of the parameters and states."""
        raise NotImplementedError

    def estimates(self, fit: Fit, problem: Problem[F]) -> tuple[Array, Array]:
        """The fit's working parameters and states."""
        return fit._state["x"], fit._state["states"]

    def residuals(
        self, fit: Fit, problem: Problem[F], rng: np.random.Generator
    ) -> dict[Key, Array]:
        """One-step residuals by series, time and entry. A method that filters overrides this."""
        return one_step_residuals(problem, *self.estimates(fit, problem), rng)

    def one_step_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
        """Each observation's standardised error given all before it, by year, fleet and age.

        A `long_table` with the column ``residual``, which is NaN where there is none.
        """
        problem, years = self.problem_of(fit), fit.data.years
        residuals, end = self.residuals(fit, problem, rng), times_assessed(problem, fit.data)
        columns = {
            key: {"residual": values[:end][-len(years) :]} for key, values in residuals.items()
        }
        return by_series(problem, years, columns, ["residual"])

    def process_residuals(self, fit: Fit, rng: np.random.Generator) -> pd.DataFrame | None:
        """Standardised process errors, in the form of `one_step_residuals`, if it has them."""
        return None

    def truth(self, fit: Fit, problem: Problem[F], rng: np.random.Generator) -> Truth:
        """The working parameters of a simulation, and whatever it holds, by time."""
        raise NotImplementedError

    def simulate(self, fit: Fit, rng: np.random.Generator) -> Simulation:
        """A new stock and observations of it, with the fit as the truth and the same gaps."""
        problem = self._for_simulations(fit, "problem", partial(self.problem_of, fit))
        return simulated(problem, fit.data, *self.truth(fit, problem, rng), rng)

    def _for_simulations(self, fit: Fit, name: str, work: Callable[[], T]) -> T:
        """The result of `work`, which is done just once for a series of simulations from a fit."""
        last = self._last_simulated
        if last is None or last[0]() is not fit:
            self._last_simulated = last = weakref.ref(fit), dict[str, Any]()
        if name not in last[1]:
            last[1][name] = work()
        result: T = last[1][name]
        return result

    def span(self, fit: Fit) -> DataSpan:
        """How far the fit's catch and its estimates reach."""
        first, last = int(fit.data.years[0]), int(fit.data.years[-1])
        return DataSpan(first, fit.values["last_catch_year"] + 1, last)

    def reference_points(self, fit: Fit) -> pd.DataFrame:
        """The rows of the fit's parameters that are reference points, such as ``fmsy``."""
        return fit.parameters.iloc[:0]

    def conditional_forecast(
        self, fit: Fit, span: DataSpan, last_year: int, seed: int, *, by_mean: bool
    ) -> ConditionalForecast:
        """To the end of `last_year`. With `by_mean`, a chosen F is the mean over the seasons."""
        raise NotImplementedError

    def population(
        self, fit: Fit, window: range, draws: int, future: Future, outlook: Outlook | None = None
    ) -> Population:
        """The stock in the year after the last catch, with its fishing averaged over `window`."""
        problem = self.problem_of(fit)
        belief = self.belief(fit, problem)
        return self.population_of(fit, problem, belief, window, draws, future, outlook or Outlook())

    def population_of(
        self,
        fit: Fit,
        problem: Problem[F],
        belief: Belief,
        window: range,
        draws: int,
        future: Future,
        outlook: Outlook,
    ) -> Population:
        """`population`, for a caller that already has the fit's problem and belief."""
        return final_population(fit, problem, belief, window, draws, future, outlook)

    def updated(self, model: M, data: Any, before: "Update", average_years: int) -> "Update":
        """A quick fit to the data of the one `before` and a year more, for a closed loop."""
        last = before.fit
        fit = self.fit(
            model, data, FitOptions(start=last, errors=False, extras=False, is_lean=True)
        )
        if not fit.converged:
            raise NotConvergedError(fit.warnings[0])
        curvature = {key: last._state[key] for key in last._state.keys() & {"hessian"}}
        is_alike = len(fit._state["x"]) == len(last._state["x"])
        fit = replace(fit, _state={**fit._state, **(curvature if is_alike else {})})
        year_start = before.stock.year_start
        window = replace(self.span(fit), year_start=year_start).recent_years(average_years)
        outlook = Outlook(year_start=year_start)
        return Update(fit, self.population(fit, window, 1, recent_future(fit), outlook))


class Update(NamedTuple):
    """A fit, which may hold only what the next one starts from, and its estimate of the stock.

    `parameters` are those of the fit, with their bounds and priors, if next year's may reuse them.
    """

    fit: Fit
    stock: Population
    parameters: Parameters | None = None


def simulated(
    problem: Problem[Fishery],
    data: Data,
    x: Array,
    held: Mapping[Key, Array],
    rng: np.random.Generator,
) -> Simulation:
    """Data like these, from working parameters `x`, with the quantities in `held` as given."""
    history = problem.dynamics.history(problem, data, x, held, rng)
    return Simulation(
        problem.dynamics.simulated(data, history), problem.dynamics.true_series(data, history)
    )
