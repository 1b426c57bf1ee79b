"""The search for the parameters of a user's model, whose scales the package cannot know."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.frame import Frame
from fishstate.inference.estimation import Estimate
from fishstate.inference.optimise import Objective
from fishstate.inference.parameters import LOG, Linear, Parameter, Parameters
from fishstate.inference.symbolic import Array
from fishstate.models.custom.settings import Custom
from fishstate.models.fitting.laplace_engine import is_proper
from fishstate.models.fitting.steps import BY_PARAMETER, FitOptions, configured, search_for

_SDS_IN_A_UNIT = 3.0
_MOST_RESCALINGS = 3
_LARGE_GROWTH = 30.0
"""A standard deviation that ends at this multiple of its start has changed its scale."""


def with_settings(
    items: list[Parameter], model: Custom, data: Frame
) -> tuple[Parameters, Objective]:
    """The parameters under the user's settings, and what their priors add to the objective.

    A name without brackets stands for all its entries. The sd of a prior on a ``Real`` is in the
    parameter's own unit, so the objective has its density on that scale.
    """
    entries: dict[str, list[str]] = {}
    for item in items:
        entries.setdefault(item.name.partition("[")[0], []).append(item.name)
    expanded: dict[str, Any] = {}
    for key in BY_PARAMETER:
        # Names with brackets go last, so that a setting for one entry overrides that for all.
        given = sorted(getattr(model, key).items(), key=lambda pair: "[" in pair[0])
        expanded[key] = {entry: x for name, x in given for entry in entries.get(name, [name])}
    parameters, constant = list(configured(items, replace(model, **expanded), data)), 0.0
    for k, item in enumerate(parameters):
        if item.prior and isinstance(item.transform, Linear) and not model.relative_priors:
            parameters[k] = replace(
                item, prior=(item.prior[0], item.prior[1] / item.transform.scale)
            )
            constant += np.log(item.transform.scale)
    return Parameters(parameters), lambda x: (constant, np.zeros(len(x)))


def rescaled(objective: Objective, first: Estimate, model: Custom, options: FitOptions) -> Estimate:
    """The optimum, if a search failed only because a ``Real`` is far from the size of its start.

    Each such parameter is searched again in units that its curvature gives. The result counts if
    the objective rises to both sides of it, as it does not on the way to infinity.
    """
    is_real = np.array([isinstance(p.transform, Linear) and not p.fixed for p in first.parameters])
    if is_proper(first, model) or not is_real.any() or not np.isfinite(first.value):
        return first
    x = first.x
    for _ in range(_MOST_RESCALINGS):
        units = np.ones(len(x))
        for k in np.flatnonzero(is_real).tolist():
            units[k] = _unit(objective, first.parameters, x, k)
        estimate = _searched_in(units, objective, first.parameters, x, model, options)
        if not np.isfinite(estimate.value):
            break
        x = estimate.x
        shifts = np.diag(units)[is_real]
        neighbours = (
            _with_priors(objective, first.parameters, x + s)[0] for s in (*shifts, *-shifts)
        )
        if is_proper(estimate, model) and all(value > estimate.value + 0.5 for value in neighbours):
            return estimate
    return first


def with_sds_in_scale(
    objective: Objective, first: Estimate, model: Custom, options: FitOptions
) -> Estimate:
    """The better of `first` and a second search, if one sd has grown far and left others behind.

    Beside a much larger sd the likelihood is flat in a small one, so a search cannot raise it.
    """
    items, x = first.parameters.items, first.x.copy()
    is_sd = np.array([p.transform == LOG and bool(p.lower) and not p.fixed for p in items], bool)
    growth = np.where(is_sd, x - first.parameters.start, np.nan)
    if not np.isfinite(first.value) or not (growth > np.log(_LARGE_GROWTH)).any():
        return first
    if not (is_left_behind := growth < np.nanmax(growth) - np.log(_LARGE_GROWTH)).any():
        return first
    x[is_left_behind] = first.parameters.start[is_left_behind] + np.nanmax(growth)
    search = search_for(objective, first.parameters, model)
    if not (second := search.optimum(x)).value < first.value - 0.01:
        return first
    return search.with_errors(second) if options.errors else second


def _with_priors(objective: Objective, parameters: Parameters, x: Array) -> tuple[float, Array]:
    """The objective and its gradient at `x`, with the priors added."""
    (value, gradient), (prior, slope) = objective(x), parameters.prior(x)
    return value + prior, gradient + slope


def _unit(objective: Objective, parameters: Parameters, x: Array, k: int) -> float:
    """A few standard errors of parameter `k`, with the others held."""
    step = 1e-5 * max(abs(x[k]), 1e-4)
    ends = (
        _with_priors(objective, parameters, x + s * np.eye(len(x))[k])[1][k] for s in (step, -step)
    )
    curvature = abs(np.subtract(*ends)) / (2 * step)
    return float(_SDS_IN_A_UNIT / np.sqrt(curvature)) if 1e-20 < curvature < np.inf else 1.0


def _searched_in(
    units: Array,
    objective: Objective,
    parameters: Parameters,
    start: Array,
    model: Custom,
    options: FitOptions,
) -> Estimate:
    """A search from `start` in which each parameter is measured in its entry of `units`.

    The estimate is on the usual working scale, except for its gradient, which is per unit.
    """
    items = list(parameters)
    for k in np.flatnonzero(units != 1):
        item, scale = items[k], Linear(items[k].transform.slope(0) * units[k])
        prior = item.prior and (item.prior[0], item.prior[1] / units[k])
        items[k] = replace(item, transform=scale, prior=prior)
    # A prior's density is per unit too.
    constant = sum(np.log(unit) for item, unit in zip(items, units, strict=True) if item.prior)

    def in_units(z: Array) -> tuple[float, Array]:
        value, gradient = objective(z * units)
        return value + constant, gradient * units

    search = search_for(in_units, Parameters(items), model)
    estimate = search.optimum(start / units)
    estimate = search.with_errors(estimate) if options.errors else estimate
    squares = np.outer(units, units)
    return replace(
        estimate,
        parameters=parameters,
        x=estimate.x * units,
        covariance=estimate.covariance * squares,
        hessian=None if estimate.hessian is None else estimate.hessian / squares,
        curvature=None,
    )
