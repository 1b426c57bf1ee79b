"""The steps that every model's fit has in common."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from fishstate.data.editing import Data, catch_years
from fishstate.data.stock import Stock
from fishstate.errors import InputError, NotConvergedError, unknown
from fishstate.inference.estimation import Estimate, Search
from fishstate.inference.optimise import Objective, positive_definite
from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.symbolic import Array
from fishstate.models.preparation import data_checks, data_notes
from fishstate.models.protocol import Engine, FitOptions
from fishstate.models.settings import Model
from fishstate.results.checks import Check, convergence_checks, failure
from fishstate.results.fit import Fit
from fishstate.results.tables import long_table, parameter_table, series_table

BREAKDOWNS = (np.linalg.LinAlgError, ArithmeticError)


def model_of(fit: Fit) -> Model:
    assert isinstance(fit.settings, Model)
    return fit.settings


def engine_of(fit: Fit) -> Engine:
    return model_of(fit)._engine()


def run_fit(model: Model, data: Data, options: FitOptions) -> Fit:
    """Fit complete settings, with BLAS on one thread: more only slow such small matrices.

    Numerical trouble that no model foresaw ends as a fit that did not converge.
    """
    engine = model._engine()
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        try:
            return engine.fit(model, data, options)
        except BREAKDOWNS as error:
            return _broken_down(model, data, options, error)


def breakdown(error: Exception) -> str:
    """The cause of a numerical failure, in the user's terms."""
    return (
        f"The arithmetic broke down ({type(error).__name__}: {error}). That happens where the data "
        "leave a variance or the stock's size undetermined, or hold an extreme value. Look for "
        "a series that is very short, constant or in other units, or hold the variances with fixed."
    )


@contextmanager
def from_estimates(fit: Fit, purpose: str) -> Iterator[None]:
    """For work that starts from a fit's estimates: raises `NotConvergedError` if it cannot."""
    if not fit._state["x"].size:
        raise NotConvergedError(f"cannot {purpose} from a fit with no estimates. {fit.warnings[0]}")
    try:
        with np.errstate(all="ignore"):
            yield
    except BREAKDOWNS as error:
        raise NotConvergedError(f"cannot {purpose} from this fit. {breakdown(error)}") from None


def _broken_down(model: Model, data: Data, options: FitOptions, error: Exception) -> Fit:
    """A fit with no estimates, which says why."""
    blank = np.full(len(data.years), np.nan)
    names = ("ssb", "fbar") if isinstance(data, Stock) else ("biomass", "fishing_mortality")
    columns = dict.fromkeys(("observed", "predicted", "lower", "upper", "residual"), blank)
    nothing = Estimate(Parameters([]), blank[:0], np.inf, blank[:0], np.zeros((0, 0)))
    return assembled(
        model,
        data,
        options,
        nothing,
        series={name: series_table(data.years, blank, blank) for name in (*names, "recruitment")},
        tables={"observations": long_table(data.years, None, (1, "catch"), **columns)},
        observations=0,
        likelihood=None,
        components=None,
        checks=[failure("arithmetic", breakdown(error))],
    )


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def configured(items: Sequence[Parameter], model: Model) -> Parameters:
    """The model's parameters with the user's fixed values, starts, bounds and priors."""
    by_name = {item.name: item for item in items}
    for key in ("initial", "bounds", "priors", "fixed"):
        for name, given in getattr(model, key).items():
            if name not in by_name:
                raise InputError(f"setting {key}: {unknown('parameter', name, by_name)}")
            item = by_name[name]
            if key == "bounds":
                by_name[name] = replace(item, lower=given[0], upper=given[1], edge="both")
                continue
            value = given[0] if key == "priors" else given
            if not np.isfinite(item.transform.working(value)):
                low, high = item.natural_range()
                raise InputError(
                    f"setting {key}: {name} is {value:g}, but must lie strictly between "
                    f"{low:g} and {high:g}."
                )
            if key == "priors":
                by_name[name] = replace(item, prior=given)
            elif key == "fixed" or not item.fixed:
                by_name[name] = replace(item, start=value, fixed=key == "fixed")
    return Parameters(list(by_name.values()))


def search_for(objective: Objective, parameters: Parameters, model: Model) -> Search:
    """A search that aims well inside the gradient that counts as converged."""
    return Search(objective, parameters, min(model.gradient_limit / 2, 5e-5))


def starting_point(parameters: Parameters, options: FitOptions) -> tuple[Array, Array | None]:
    """Working values and a guess at the Hessian, warm and jittered as `options` ask."""
    start, curvature = parameters.start.copy(), None
    if options.start is not None:
        state = options.start._state
        names = list(options.start.parameters.index[: len(state["x"])])
        pairs = [(k, names.index(n)) for k, n in enumerate(parameters.names) if n in names]
        here, there = np.array(pairs, dtype=int).reshape(-1, 2).T
        start[here] = np.where(parameters.free[here], state["x"][there], start[here])
        if "hessian" in state and np.isfinite(state["hessian"]).all():
            curvature = np.diag([item.information for item in parameters])
            curvature[np.ix_(here, here)] = state["hessian"][np.ix_(there, there)]
            curvature = positive_definite(curvature, floor=0.1)
    if options.jitter:
        noise = np.random.default_rng(options.seed).standard_normal(len(start))
        start += options.jitter * noise * parameters.free
    return start, curvature


def estimated(
    objective: Objective, parameters: Parameters, model: Model, options: FitOptions
) -> Estimate:
    """The optimum from the start that `options` ask for, with its covariance if they ask."""
    search = search_for(objective, parameters, model)
    found = search.optimum(*starting_point(parameters, options))
    return search.with_errors(found) if options.errors else found


def assembled(
    model: Model,
    data: Data,
    options: FitOptions,
    estimate: Estimate,
    *,
    series: Mapping[str, pd.DataFrame],
    tables: Mapping[str, pd.DataFrame],
    observations: int,
    likelihood: str | None,
    components: Mapping[str, float] | None,
    checks: Iterable[Check] = (),
    notes: Iterable[str] = (),
    values: Mapping[str, Any] | None = None,
    state: Mapping[str, Array] | None = None,
    is_optimum: bool = True,
) -> Fit:
    """A fit with the checks, figures and saved state that all models have.

    Args:
        tables: May hold its own ``parameters``, whose first rows must be those of `estimate`.
        observations: How many were fitted.
        likelihood: Names the kind of density that the objective is. AIC compares two fits only
            if this and their data agree. None if the objective is no maximised likelihood.
        components: The objective by data source, where it divides that way.
        is_optimum: False where the checks of gradient and Hessian do not apply, as to a posterior.
    """
    free = int(estimate.parameters.free.sum())
    likelihood = None if model.priors else likelihood
    hessian = {} if estimate.hessian is None else {"hessian": estimate.hessian}
    ranges = np.array([item.natural_range() for item in estimate.parameters])
    checks = [*checks, *data_checks(model, data)]
    # Where nothing could be computed, the model's own account of why is the better one.
    has_reason = not np.isfinite(estimate.value) and any(c.status == "fail" for c in checks)
    if is_optimum and not has_reason:
        checks += convergence_checks(estimate, model.gradient_limit, model.correlation_limit)
        if options.errors and estimate.hessian is None and np.isfinite(estimate.value):
            message = "No Hessian was found, so there are no standard errors. Simplify the model."
            checks.append(failure("hessian", message))
    return Fit(
        model=model._name,
        settings=model,
        data=data,
        seed=options.seed,
        objective=estimate.value,
        checks=tuple(checks),
        notes=(*data_notes(model, data), *notes),
        series=series,
        tables={"parameters": parameter_table(estimate), **tables},
        values={
            "n_parameters": free,
            "n_observations": observations,
            "likelihood": likelihood,
            "aic": 2 * estimate.value + 2 * free if likelihood else None,
            "components": None if components is None else dict(components),
            "last_catch_year": catch_years(data)[-1],
            **(values or {}),
        },
        _state={
            "x": estimate.x,
            "covariance": estimate.covariance,
            **hessian,
            "ranges": ranges,
            **(state or {}),
        },
    )
