"""Next year's fit from this year's, with only the work that a harvest rule needs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.editing import Data, catch_years
from fishstate.errors import FoldError
from fishstate.inference.estimation import Search
from fishstate.inference.optimise import Objective
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.banded import banded_laplace
from fishstate.modelling.beliefs import Directions
from fishstate.modelling.problem import Problem
from fishstate.models.fish.fishery import Fishery
from fishstate.models.fitting.engine import Engine, F, M, Update
from fishstate.models.fitting.folds import watching_for_folds
from fishstate.models.fitting.steps import FitOptions, configured, starting_point
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import recent_future
from fishstate.models.settings import Model
from fishstate.results.checks import convergence_checks


def quickly_updated(
    engine: Engine[M, F],
    problem: Problem[F],
    model: M,
    data: Data,
    before: Update,
    average_years: int,
    *,
    may_fold: bool,
) -> Update | None:
    """`Engine.updated`, for a model whose states have a banded Hessian.

    It starts from last year's parameters, curvature and states. None if that leads to no optimum.
    """
    last = before.fit
    states = last._state["states"]
    if states.shape[1] == problem.width:
        states = states[np.minimum(np.arange(problem.length), len(states) - 1)]
    else:
        states = problem.dynamics.initial_states()
    parameters, start, curvature = _start(problem, model, data, states, before)
    laplace = banded_laplace(problem, states)
    objective: Objective = laplace
    if may_fold:
        objective = watching_for_folds(laplace, parameters, is_patient=True)
    try:
        near, x = Search(objective, parameters, 0.0).nearly(start, curvature)
    except FoldError:
        return None
    if x is None or (mode := laplace.known_mode(near.x)) is None:
        return None
    if any(check.status == "fail" for check in convergence_checks(near, np.inf, 1.0)):
        return None

    states = laplace.moved(mode, x).reshape(states.shape)
    fit = replace(
        last,
        data=data,
        series=_series(problem, data, x, states),
        tables={"parameters": pd.DataFrame(index=parameters.names)},
        values={"last_catch_year": catch_years(data)[-1]},
        _state={"x": x, "hessian": near.curvature, "states": states},
    )
    span = replace(engine.span(fit), year_start=before.stock.year_start)
    stock = engine.population_of(
        fit,
        problem,
        Directions(x[None], states[None]),
        span.recent_years(average_years),
        1,
        recent_future(fit),
        Outlook(year_start=span.year_start),
    )
    return Update(fit, stock, parameters)


def _start(
    problem: Problem[Fishery], model: Model, data: Data, states: Array, before: Update
) -> tuple[Parameters, Array, Array | None]:
    """The parameters, their working values and a guess at their Hessian."""
    known, stated = before.parameters, problem.parameters
    if known is not None and known.names == stated.names:
        is_newly_fixed = known.free & ~stated.free
        if not is_newly_fixed.any():
            return known, before.fit._state["x"], before.fit._state["hessian"]
    parameters = configured(problem.dynamics.initial_guess(problem, states), model, data)
    return parameters, *starting_point(parameters, FitOptions(start=before.fit))


def _series(
    problem: Problem[Fishery], data: Data, x: Array, states: Array
) -> dict[str, pd.DataFrame]:
    """The series that a forecast of an age model reads."""
    if not problem.dynamics.has_recruits:
        return {}
    years, columns = pd.Index(data.years, name="year"), pd.Index(["estimate"])
    values = problem.numeric(x).values(states, *problem.dynamics.series[:2], "recruitment")
    return {str(k): pd.DataFrame(v[: len(years)], years, columns) for k, v in values.items()}
