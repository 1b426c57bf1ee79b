"""The steps that every model's fit has in common."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fishstate.data.editing import Data, catch_years
from fishstate.data.series import CatchSeries
from fishstate.data.slips import slips
from fishstate.data.stock import Stock
from fishstate.data.tags import TAGS
from fishstate.errors import InputError, unknown
from fishstate.inference.estimation import Curvatures, Estimate, Search
from fishstate.inference.optimise import Objective, positive_definite
from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.symbolic import Array
from fishstate.models.checks.outliers import outlier_notes
from fishstate.models.fitting.preparation import data_checks, data_notes
from fishstate.models.settings import AgeStructuredModel, Model
from fishstate.results.checks import (
    WENT_TO_ZERO,
    Check,
    convergence_checks,
    failure,
    merged_by_remedy,
    warning,
    worst_first,
)
from fishstate.results.fit import Fit
from fishstate.results.tables import parameter_table

M = TypeVar("M", bound=Model)
BY_PARAMETER = ("initial", "bounds", "priors", "fixed")


@dataclass(frozen=True)
class FitOptions:
    """How to run one fit, as opposed to what the model is.

    Attributes:
        seed: For any random numbers.
        start: A fit of the same model to similar data, to start from.
        jitter: Standard deviation of noise added to the starting values, on the working scale.
        errors: False to skip standard errors, which are then NaN.
        extras: False to skip what only a person reads, such as profiles and further starts.
        is_lean: True for one refit among many. It then has its series, parameters and verdict, but
            may lack other tables and warnings.
        jobs: How many cores may be used.
    """

    seed: int = 1
    start: Fit | None = None
    jitter: float = 0.0
    errors: bool = True
    extras: bool = True
    is_lean: bool = False
    jobs: int = 1

    @property
    def is_refit(self) -> bool:
        """Whether it follows a known optimum for a program, which needs errors to only about 1%."""
        return self.start is not None and not self.extras


def restricted(model: M, keep: Callable[[str], bool]) -> M:
    """The settings without what they say of the parameters that are not kept."""
    kept: dict[str, Any] = {
        key: {name: given for name, given in getattr(model, key).items() if keep(name)}
        for key in BY_PARAMETER
    }
    return replace(model, **kept)


def configured(items: Sequence[Parameter], model: Model, data: Data) -> Parameters:
    """The model's parameters with the user's fixed values, starts, bounds and priors.

    Those for an index that was left out are ignored.
    """
    by_name = {item.name: item for item in items}

    def is_of_use(name: str) -> bool:
        tags = f",{name.partition('[')[2][:-1]},"
        if name.startswith("tag_"):
            tags += f"{TAGS},"
        return name in by_name or not any(f",{index}," in tags for index in data.excluded)

    model = restricted(model, is_of_use) if data.excluded else model
    for key in BY_PARAMETER:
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


def require_determined(observations: int, parameters: Parameters, remedy: str) -> None:
    if observations <= (free := int(parameters.free.sum())):
        raise InputError(
            f"{observations} observations cannot determine {free} parameters. Add years, or "
            f"{remedy}."
        )


def search_for(
    objective: Objective,
    parameters: Parameters,
    model: Model,
    curvatures: Curvatures | None = None,
    *,
    is_guided: bool = True,
) -> Search:
    """A search that aims well inside the gradient that counts as converged."""
    return Search(
        objective, parameters, min(model.gradient_limit / 2, 5e-5), curvatures, is_guided=is_guided
    )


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
            curvature = np.diag(parameters.information)
            curvature[np.ix_(here, here)] = state["hessian"][np.ix_(there, there)]
            curvature = positive_definite(curvature, floor=0.1)
    if options.jitter:
        noise = np.random.default_rng(options.seed).standard_normal(len(start))
        start += options.jitter * noise * parameters.free
    return start, curvature


def estimated(
    objective: Objective,
    parameters: Parameters,
    model: Model,
    options: FitOptions,
    curvatures: Curvatures | None = None,
) -> Estimate:
    """The optimum from the start that `options` ask for, with its covariance if they ask."""
    search = search_for(objective, parameters, model, curvatures)
    return searched_from(search, *starting_point(parameters, options), options)


def searched_from(
    search: Search, start: Array, curvature: Array | None, options: FitOptions
) -> Estimate:
    """The optimum, with as much of its covariance as `options` ask for."""
    if not options.errors:
        return search.optimum(start, curvature)
    if options.is_refit:
        return search.quick_estimate(start, curvature)
    return search.with_errors(search.optimum(start, curvature))


def finished_fit(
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
    if isinstance(model, AgeStructuredModel):
        values = {"fbar_ages": list(model.fbar_ages or ()), **(values or {})}
    ranges = np.array([item.natural_range() for item in estimate.parameters])
    checks, notes = list(checks), list(notes)
    if not options.is_lean:
        checks += data_checks(model, data)
        notes = [*data_notes(model, data), *notes]
    if options.extras:
        notes += outlier_notes(tables.get("observations"))
        if isinstance(data, Stock | CatchSeries):
            checks += [warning("slip", message) for message in slips(data)]
    # Where nothing could be computed, the model's own account of why is the better one.
    has_reason = not np.isfinite(estimate.value) and any(c.status == "fail" for c in checks)
    if is_optimum and not has_reason:
        checks += convergence_checks(estimate, model.gradient_limit, model.correlation_limit)
        notes += [check.message for check in checks if WENT_TO_ZERO in check.message]
        if options.errors and estimate.hessian is None and np.isfinite(estimate.value):
            message = "No Hessian was found, so there are no standard errors. Simplify the model."
            checks.append(failure("hessian", message))
    return Fit(
        model=model._name,
        settings=model,
        data=data,
        seed=options.seed,
        objective=estimate.value,
        checks=worst_first(merged_by_remedy(checks, (p.remedy for p in estimate.parameters))),
        notes=tuple(notes),
        series=series,
        tables={"parameters": parameter_table(estimate), **tables},
        values={
            "n_parameters": free,
            "n_observations": observations,
            "likelihood": likelihood,
            "aic": 2 * estimate.value + 2 * free if likelihood else None,
            "components": None if components is None else dict(components),
            "last_catch_year": max(catch_years(data), default=None),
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
