"""The optimum from a grid of starts, and profiles over the two variances."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.inference.estimation import Estimate
from fishstate.inference.optimise import Objective
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.extended_filter import ExtendedFilter
from fishstate.modelling.problem import Problem
from fishstate.models.delay_difference.equations import CATCH, DelayDifferenceModel
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import VARIANCE_REMEDY, state_model
from fishstate.models.fitting.steps import FitOptions, search_for, starting_point
from fishstate.results.checks import SUPPORT, Check, warning


def best_estimate(
    method: ExtendedFilter, parameters: Parameters, model: DelayDifference, options: FitOptions
) -> Estimate:
    """The lowest of the minima from the most promising starts, without standard errors."""
    search = search_for(method.objective, parameters, model)
    start, curvature = starting_point(parameters, options)
    if options.start is not None:
        warm = search.optimum(start, curvature)
        if options.jitter or warm.largest_gradient <= search.tolerance:
            return warm
    depletions = (1.0,) if model.virgin else (1.2, 0.6, 0.25)
    grid = sorted((_best_size(method, parameters, d) for d in depletions), key=lambda pair: pair[0])
    starts = [x for _, x in grid]
    if model.initial:
        starts.append(start)
    optima = [search.optimum(x) for x in starts]
    lowest = min(estimate.value for estimate in optima)
    # Among equal minima the first is kept, so that rounding does not choose between them.
    return next(estimate for estimate in optima if not estimate.value > lowest + 1e-7)


def _best_size(
    method: ExtendedFilter, parameters: Parameters, depletion: float
) -> tuple[float, Array]:
    """The objective and the start at the best of several stock sizes, with q by eq. 7."""
    stems, dynamics = np.array(parameters.stems), method.problem.dynamics
    assert isinstance(dynamics, DelayDifferenceModel)
    indices = [series for key, series in dynamics.observed.items() if key != CATCH]
    logs = np.log(np.hstack([series.values for series in indices]))
    precision = np.isfinite(logs) / dynamics.data["relative_variance"]
    slopes = np.flatnonzero(stems == "catchability")
    is_fitted = parameters.free[slopes] & precision.any(axis=0)
    growth = np.isin(stems, ["initial_biomass", "mean_recruitment"]) + 2.0 * (
        stems == "process_variance"
    )
    # With these shifts the filter ignores the indices, and has no process error.
    blind = 40.0 * (stems == "measurement_variance") - 40 * (stems == "process_variance")
    if blind.any():
        blind[slopes] -= 40
    scored, sees_recruits = [], np.isin(dynamics.index_names, dynamics.recruitment_indices)
    for size in np.log(np.geomspace(0.3, 10, 9)):
        shifts = size * growth + np.log(depletion) * (stems == "initial_biomass")
        x = parameters.start + shifts * parameters.free
        biomass = np.maximum(
            method.run(x + blind).filtered.mean[:, 0], 1e-3 * dynamics.data["unit"]
        )
        per_recruit = dynamics.given_life.biomass_per_recruit(0)
        shares = [1 / per_recruit if of_recruits else 1.0 for of_recruits in sees_recruits]
        gaps = np.nansum((logs - np.log(np.outer(biomass, shares))) * precision, axis=0)
        x[slopes[is_fitted]] = (gaps / precision.sum(axis=0))[is_fitted]
        scored.append((np.nan_to_num(method.objective(x)[0], nan=np.inf), x))
    return min(scored, key=lambda pair: pair[0])


def _lowest(
    objective: Objective,
    parameters: Parameters,
    model: DelayDifference,
    x: Array,
    held: Mapping[str, float],
) -> float:
    """The least objective with some parameters held at natural values."""
    items = [
        replace(p, start=held[p.name], fixed=True) if p.name in held else p for p in parameters
    ]
    return search_for(objective, Parameters(items), model).optimum(x).value


def separation_checks(
    method: ExtendedFilter, estimate: Estimate, model: DelayDifference
) -> list[Check]:
    """Warn if the data fit about as well with no process error, or with no measurement error."""
    parameters, costs = estimate.parameters, {}
    if getattr(method.problem.dynamics, "cv_ratio_prior", None):
        return [Check("variances", "pass", "A prior keeps both variances from zero.")]
    for kind in ("process", "measurement"):
        variances = [item for item in parameters if item.name.startswith(f"{kind}_variance")]
        if not variances or variances[0].fixed:
            return []
        costs[kind] = {variances[0].name: 1e-8 * variances[0].start}
    rises = {
        k: _lowest(method.objective, parameters, model, estimate.x, v) - estimate.value
        for k, v in costs.items()
    }
    doubtful = [f"no {kind} error (by {max(c, 0):.2f})" for kind, c in rises.items() if c < SUPPORT]
    if not doubtful:
        return [Check("variances", "pass", "The data show both process and measurement error.")]
    message = (
        "The data cannot separate process from measurement variance: the log-likelihood falls by "
        f"less than {SUPPORT} with {' or with '.join(doubtful)}. {VARIANCE_REMEDY}"
    )
    return [warning("variances", message)]


def likelihood_surface(
    model: DelayDifference, data: CatchSeries, values: Mapping[str, float]
) -> pd.DataFrame:
    """Eq. 10 over variance ratio and the first index's catchability (the paper's Figure 1)."""
    slope, noise = (
        next(n for n in values if n.startswith(s)) for s in ("catchability", "measurement")
    )
    loose = replace(
        model,
        process_variance=None,
        measurement_variance=None,
        variance_ratio=None,
        cv_ratio_prior="none",
    )
    method = ExtendedFilter(Problem(state_model(loose, data)))
    parameters, rows = method.problem.parameters, []
    process, measurement = (parameters.names.index(name) for name in ("process_variance", noise))
    tied = Parameters(
        [replace(p, fixed=True) if k == process else p for k, p in enumerate(parameters)]
    )
    whole = values["process_variance"] * values[slope] ** 2 + values[noise]
    # A ratio of 1/q² gives the two errors equal weight in the index.
    for ratio in np.geomspace(1e-3, 1e3, 13) / values[slope] ** 2:

        def objective(x: Array, ratio: float = ratio) -> tuple[float, Array]:
            x[process] = x[measurement] + np.log(ratio)
            value, gradient = method.objective(x)
            gradient[measurement] += gradient[process]
            return value, gradient

        near = {**values, noise: whole / (1 + ratio * values[slope] ** 2)}
        x = np.array([item.transform.working(near[item.name]) for item in parameters])
        for factor in np.geomspace(0.5, 2, 11):
            # Biomass moves against catchability, which keeps the start near the ridge.
            moved = x - np.log(factor) * np.isin(
                tied.names, ["initial_biomass", "mean_recruitment"]
            )
            lowest = _lowest(objective, tied, model, moved, {slope: factor * values[slope]})
            rows.append((ratio, factor * values[slope], lowest))
    return pd.DataFrame(rows, columns=["variance_ratio", "catchability", "objective"])
