"""Next year's fit from this year's, with only the work that a harvest rule needs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.stock import Stock
from fishstate.errors import NotConvergedError
from fishstate.inference.estimation import Search
from fishstate.modelling.banded import Terms
from fishstate.modelling.beliefs import Directions
from fishstate.modelling.problem import Problem
from fishstate.models.fitting.engine import Update
from fishstate.models.fitting.steps import FitOptions, configured, starting_point
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import final_population, recent_future
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.statement import StatedModel, state_model
from fishstate.results.fit import last_years

_GRADIENT = 0.02
"""That at which the search stops. It moves the estimate of biomass by about 0.01%."""


def updated(model: StateSpace, stock: Stock, before: Update, average_years: int) -> Update:
    last = before.fit
    problem, states = Problem(state_model(model, stock)), last._state["states"]
    if states.shape[1] == problem.width:
        states = states[np.minimum(np.arange(problem.length), len(states) - 1)]
    else:
        states = problem.dynamics.initial_states()
    parameters = configured(problem.dynamics.initial_guess(problem, states), model, stock)
    is_traced = before.kept and _form(before.kept.problem) == _form(problem)
    terms = before.kept if is_traced else Terms(problem)
    laplace = terms.laplace(problem, states)
    start, curvature = starting_point(parameters, FitOptions(start=last))
    estimate = Search(laplace, parameters, _GRADIENT).optimum(start, curvature)
    mode = laplace.known_mode(estimate.x) if np.isfinite(estimate.value) else None
    if mode is None or estimate.largest_gradient > _GRADIENT:
        raise NotConvergedError("The search did not reach an optimum.")
    states, years = mode.states.reshape(states.shape), pd.Index(stock.years, name="year")
    values = problem.numeric(estimate.x).values(states, "ssb", "fbar", "recruitment")
    fit = replace(
        last,
        data=stock,
        series={
            str(k): pd.DataFrame(v[: len(years)], years, ["estimate"]) for k, v in values.items()
        },
        tables={"parameters": pd.DataFrame(index=parameters.names)},
        values={"last_catch_year": catch_years(stock)[-1]},
        _state={"x": estimate.x, "hessian": estimate.curvature, "states": states},
    )
    belief, window = Directions(estimate.x[None], states[None]), last_years(fit, average_years)
    return Update(
        fit, final_population(fit, problem, belief, window, 1, recent_future(fit), Outlook()), terms
    )


def _form(problem: Problem[StatedModel]) -> object:
    """All that more years of data can change in the equations."""
    model = problem.dynamics
    return (
        problem.parameters.names,
        {key: table.shape[1] for key, table in problem.tables.items()},
        [(series.apart, bool(series.seen.any())) for series in model.observed.values()],
        [(fleet.rows, fleet.errors.longest_gap, fleet.errors.gap_rows) for fleet in model.fleets],
        [field.length for field in model.fields],
    )
