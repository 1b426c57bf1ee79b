"""SAM's own estimates, where the data came with them: a check on the fit, and an alternative.

The two programs have one likelihood. So SAM's objective and biomass are ours at its parameters.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from fishstate.data.stock import Stock
from fishstate.data.summing import SAM_ESTIMATES, checksum
from fishstate.errors import InputError, located
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.banded import banded_laplace
from fishstate.modelling.problem import Problem
from fishstate.models.checks.optima import SAME, Optimum
from fishstate.models.fitting.laplace_engine import last_biomass
from fishstate.models.fitting.steps import configured
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.statement import StatedModel
from fishstate.results.checks import Check, warning
from fishstate.results.text import shown
from fishstate.settings import coerce

_NOT_THE_MODEL = {
    *("optimum", "initial", "fbar_ages", "units", "encoding", "files", "file_settings"),
    *("gradient_limit", "correlation_limit"),
}
_SAME_BIOMASS = 0.01
_AT_ZERO = 0.002
"""An sd under this is on the plateau that reaches down to zero."""
_PRESSED = 0.05
"""A gradient above this at SAM's optimum means that a bound held the parameter there."""


class SavedOptimum(NamedTuple):
    """At SAM's estimates: the parameters, with their working values and gradient."""

    optimum: Optimum
    parameters: Parameters
    x: Array
    gradient: Array


def saved_estimates(stock: Stock) -> dict[str, float]:
    """SAM's estimates by parameter. There are none if the file had just starting values."""
    with located(f"the data's defaults.{SAM_ESTIMATES}"):
        saved = stock.defaults.get(SAM_ESTIMATES, {})
        if not isinstance(saved, Mapping):
            raise InputError("it must be a table. Remove it.")
        return dict(coerce(saved.get("parameters", {}), Mapping[str, float]))


def is_as_saved(model: StateSpace, of_file: StateSpace, stock: Stock) -> bool:
    """Whether these are the model and the data that SAM fitted. Both settings are complete."""
    if model.optimum == "sam":  # it holds some parameters at SAM's values
        held = {name: x for name, x in model.fixed.items() if model.initial.get(name) != x}
        model = replace(model, fixed=held)
    names = {item.name for item in fields(StateSpace)} - _NOT_THE_MODEL
    is_same_model = all(getattr(model, name) == getattr(of_file, name) for name in names)
    saved_sum = stock.defaults[SAM_ESTIMATES].get("checksum", np.nan)
    return is_same_model and bool(np.isclose(checksum(stock), saved_sum, rtol=1e-7, atol=0))


def saved_optimum(
    problem: Problem[StatedModel], model: StateSpace, stock: Stock
) -> SavedOptimum | None:
    """The likelihood at SAM's estimates. None if one is lacking, or the states have no mode."""
    states, saved = starting_states(problem, stock), saved_estimates(stock)
    parameters = configured(problem.dynamics.initial_guess(problem, states), model, stock)
    if any(not item.fixed and item.name not in saved for item in parameters):
        return None
    working = [item.transform.working(saved.get(item.name, item.start)) for item in parameters]
    inside = np.clip(working, parameters.lower, parameters.upper)
    x = np.where(parameters.free, inside, parameters.start)
    laplace = banded_laplace(problem, states)
    value, gradient = laplace(x)
    if not np.isfinite(value) or (mode := laplace.mode(x)) is None:
        return None
    biomass = last_biomass(problem, stock, x, mode.states)
    return SavedOptimum(Optimum(float(value), biomass), parameters, x, gradient)


def starting_states(problem: Problem[StatedModel], stock: Stock) -> Array:
    """SAM's numbers and F, if they were kept: with heavy tails the states have several modes."""
    states = problem.dynamics.initial_states()
    with located(f"the data's defaults.{SAM_ESTIMATES}"):
        saved = coerce(
            stock.defaults[SAM_ESTIMATES].get("states", ()), tuple[tuple[float, ...], ...]
        )
    if saved and len(saved) <= len(states) and {*map(len, saved)} == {len(saved[0])}:
        states[: len(saved), : len(saved[0])] = np.array(saved)[:, : states.shape[1]]
    return states


def at_saved_optimum(model: StateSpace, saved: SavedOptimum) -> StateSpace:
    """Settings that start at SAM's estimates, and hold those that a search would move from."""
    parameters = saved.parameters
    values = dict(zip(parameters.names, parameters.natural(saved.x).tolist(), strict=True))
    free = {item.name: values[item.name] for item in parameters if not item.fixed}
    held = {
        item.name: free[item.name]
        for item, slope in zip(parameters, saved.gradient, strict=True)
        if not item.fixed
        and (abs(slope) > _PRESSED or (item.edge == "lower" and free[item.name] < _AT_ZERO))
    }
    return replace(model, initial=free, fixed={**model.fixed, **held})


def comparison(ours: Optimum, theirs: Optimum, year: int) -> Check:
    change = ours.biomass / theirs.biomass - 1
    if abs(ours.objective - theirs.objective) <= SAME and abs(change) <= _SAME_BIOMASS:
        return Check("sam", "pass", "This fit reproduces SAM's estimates, as the file saved them.")
    cause = "This search missed SAM's optimum, which is the better."
    if ours.objective < theirs.objective + SAME:
        cause = (
            "SAM stopped at another optimum, or at a bound that the file does not hold, or the "
            "file's estimates are from an earlier run."
        )
    message = (
        f"This is not the optimum that SAM saved. The objective is {ours.objective:.2f} here and "
        f"{theirs.objective:.2f} at SAM's estimates. Spawning biomass in {year} is "
        f"{shown(ours.biomass)} here and {shown(theirs.biomass)} in SAM ({change:+.1%}). {cause} "
        "For SAM's, set optimum = sam."
    )
    return warning("sam", message)


def refusal(reason: str) -> InputError:
    return InputError(f"setting optimum: sam needs SAM's own estimates, but {reason}. Remove it.")
