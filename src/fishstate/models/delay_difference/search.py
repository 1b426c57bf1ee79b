"""Starting values from the data, the optimum, and profiles over the two variances."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.errors import InputError
from fishstate.inference.estimation import Estimate
from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.symbolic import Array
from fishstate.models.delay_difference.problem import Problem, by_index
from fishstate.models.fitting import configured, search_for, starting_point
from fishstate.models.protocol import FitOptions
from fishstate.results.checks import SUPPORT, Check, warning

SCALE_REMEDY = (
    "The index does not respond to the catches enough to show how large the stock is. Set "
    "catchability if a survey is absolute, assume a virgin start, or add a prior or more years."
)
_VARIANCE_REMEDY = "Set variance_ratio, or one of the variances, from what you know of the data."


def parameters_of(problem: Problem) -> Parameters:
    """The parameters, starting from a stock that supplies its catches with ease."""
    model, data = problem.model, problem.data
    catchability = by_index("catchability", model.catchability, data)
    recruits = float(problem.catch.max())
    biomass = recruits * problem.life.biomass_per_recruit(0)
    known = {"process_variance": model.process_variance, "steepness": model.steepness}
    known |= zip(problem.named("catchability"), catchability, strict=True)
    variances = problem.named("measurement_variance")
    if problem.is_kalman:
        given = by_index("measurement_variance", model.measurement_variance, data)
        known |= zip(variances, given, strict=True)
        if model.variance_ratio and model.process_variance:
            if given[0] is not None:
                raise InputError("both variances and their ratio are set. Remove one.")
            known[variances[0]] = model.process_variance / model.variance_ratio
    starts = {"initial_biomass": biomass, "mean_recruitment": recruits, "steepness": 0.75}
    starts["process_variance"] = (0.2 * recruits) ** 2
    starts |= zip(problem.named("catchability"), problem.index_units / biomass, strict=True)
    starts |= zip(variances, (0.15 * problem.index_units) ** 2, strict=True)
    unseen = np.flatnonzero(~problem.seen.any(axis=0))
    idle = {names[k] for k in unseen for names in (variances, problem.named("catchability"))}
    if model.variance_ratio:
        idle.discard(variances[0])  # it still sets the process variance
    items = []
    for name, transform in problem.transforms.items():
        value = known.get(name)
        item = Parameter(name, value or starts[name], transform, bool(value) or name in idle)
        if "variance" in name:
            item = replace(item, edge="lower", remedy=_VARIANCE_REMEDY, information=5.0)
        elif name == "steepness":
            item = replace(item, edge="upper", remedy="Set steepness.", information=1.0)
        else:
            item = replace(item, remedy=SCALE_REMEDY, information=100.0)
        items.append(item)
    return configured(items, model)


def best_estimate(problem: Problem, parameters: Parameters, options: FitOptions) -> Estimate:
    """The lowest of the minima from the most promising starts, without standard errors."""
    search = search_for(problem.objective, parameters, problem.model)
    start, curvature = starting_point(parameters, options)
    if options.start is not None:
        warm = search.optimum(start, curvature)
        if options.jitter or np.abs(warm.gradient).max() <= search.tolerance:
            return warm
    starts = _grid_starts(problem, parameters) + ([start] if problem.model.initial else [])
    found = [search.optimum(x) for x in starts]
    lowest = min(estimate.value for estimate in found)
    # Among equal minima the first is kept, so that rounding does not choose between them.
    return next(estimate for estimate in found if not estimate.value > lowest + 1e-7)


def _grid_starts(problem: Problem, parameters: Parameters) -> list[Array]:
    """The best points on a grid of stock size and depletion, with catchability by eq. 7."""
    place = {name: k for k, name in enumerate(parameters.names) if parameters.free[k]}
    logs = np.log(problem.data.indices.values)
    precision = problem.seen / problem.weights
    depletions = (1.0,) if problem.model.virgin else (1.2, 0.6, 0.25)
    best = []
    for depletion in depletions:
        scored = []
        for size in np.log(np.geomspace(0.3, 10, 9)):
            x = parameters.start.copy()
            shifts = {"initial_biomass": size + np.log(depletion), "mean_recruitment": size}
            shifts["process_variance"] = 2 * size
            for name in shifts.keys() & place.keys():
                x[place[name]] += shifts[name]
            biomass = np.maximum(_deterministic(problem, parameters, x), 1e-3 * problem.unit)
            gaps = np.nansum((logs - np.log(biomass)[:, None]) * precision, axis=0)
            for k, name in enumerate(problem.named("catchability")):
                if name in place and precision[:, k].any():
                    x[place[name]] = gaps[k] / precision[:, k].sum()
            scored.append((np.nan_to_num(problem.objective(x)[0], nan=np.inf), x))
        best.append(min(scored, key=lambda pair: pair[0]))
    return [x for _, x in sorted(best, key=lambda pair: pair[0])]


def _deterministic(problem: Problem, parameters: Parameters, x: Array) -> Array:
    """Biomass by year when the filter ignores the indices."""
    blind = x.copy()
    for k, name in enumerate(parameters.names):
        blind[k] += 40 * name.startswith("measurement_variance")
        if name == "process_variance":
            blind[k] -= 40
        elif name.startswith("catchability"):
            blind[k] -= 40 * problem.is_kalman
    return problem.trace(blind).filtered.mean[:, 0]


def _holding(problem: Problem, estimate: Estimate, held: dict[str, float]) -> Estimate:
    """The optimum with some parameters held at natural values."""
    items = [
        replace(item, start=held[item.name], fixed=True) if item.name in held else item
        for item in estimate.parameters
    ]
    return search_for(problem.objective, Parameters(items), problem.model).optimum(estimate.x)


def separation_checks(problem: Problem, estimate: Estimate) -> list[Check]:
    """Warn if the data fit about as well with no process error, or with no measurement error."""
    free = {item.name: item for item in estimate.parameters if not item.fixed}
    kinds = {"process_variance": "process"}
    kinds |= dict.fromkeys(problem.named("measurement_variance")[:1], "measurement")
    if not kinds.keys() <= free.keys():
        return []
    costs = {
        kind: _holding(problem, estimate, {name: 1e-8 * free[name].start}).value - estimate.value
        for name, kind in kinds.items()
    }
    doubtful = [f"no {kind} error (by {max(c, 0):.2f})" for kind, c in costs.items() if c < SUPPORT]
    if not doubtful:
        return [Check("variances", "pass", "The data show both process and measurement error.")]
    message = (
        "The data cannot separate process from measurement variance: the log-likelihood falls by "
        f"less than {SUPPORT} with {' or with '.join(doubtful)}. {_VARIANCE_REMEDY}"
    )
    return [warning("variances", message)]


def likelihood_surface(problem: Problem, estimate: Estimate) -> pd.DataFrame:
    """Eq. 10 over variance ratio and the first index's catchability (the paper's Figure 1)."""
    model, values = problem.model, problem.quantities(estimate.x)
    slope, noise = (problem.named(stem)[0] for stem in ("catchability", "measurement_variance"))
    loose = replace(model, process_variance=None, measurement_variance=None, fixed={}, initial={})
    loose = replace(loose, bounds={}, priors={})
    rows = []
    # A ratio of 1/q² gives the two errors equal weight in the index.
    for ratio in np.geomspace(1e-3, 1e3, 13) / values[slope] ** 2:
        tied = Problem(replace(loose, variance_ratio=ratio), problem.data)
        parameters = parameters_of(tied)
        total = values["process_variance"] * values[slope] ** 2 + values[noise]
        near = values | {noise: total / (1 + ratio * values[slope] ** 2)}
        x = np.array([item.transform.working(near[item.name]) for item in parameters])
        for factor in np.geomspace(0.5, 2, 11):
            held = {slope: factor * values[slope]}
            # Biomass moves against catchability, which keeps the start near the ridge.
            moved = x - np.log(factor) * np.isin(
                parameters.names, ["initial_biomass", "mean_recruitment"]
            )
            found = _holding(tied, replace(estimate, parameters=parameters, x=moved), held)
            rows.append((ratio, held[slope], found.value))
    return pd.DataFrame(rows, columns=["variance_ratio", "catchability", "objective"])
