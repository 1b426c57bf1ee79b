"""Finding the optimum: starting values, the search itself, and the profile of σ_R."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import pandas as pd

from fishstate.inference.dense_laplace import DenseLaplace
from fishstate.inference.estimation import Estimate
from fishstate.inference.optimise import (
    Objective,
    difference_hessian,
    minimise,
    positive_definite,
)
from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.symbolic import Array
from fishstate.models.catch_at_age.parameters import LOWEST_SIGMA, STARTING_F, is_spread
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.fitting import configured, search_for, starting_point
from fishstate.models.protocol import FitOptions
from fishstate.progress import Progress


@dataclass(frozen=True)
class Start:
    """Working parameters and a guess at their Hessian, and the latent values that go with them."""

    laplace: DenseLaplace
    x: Array
    curvature: Array
    latent: Array


def parameters_of(problem: Problem, items: Iterable[Parameter]) -> Parameters:
    """`items` under the user's settings, less any that name an index which was dropped."""
    gone = [f"[{name}{end}" for name in problem.stock.excluded for end in ("]", ", ")]
    model = restricted(problem.model, lambda name: not any(g in name for g in gone))
    return configured(list(items), model)


def restricted(model: CatchAtAge, keep: Callable[[str], bool]) -> CatchAtAge:
    """`model` with its settings for single parameters cut down to the names that pass `keep`."""
    kept = {
        key: {name: value for name, value in getattr(model, key).items() if keep(name)}
        for key in ("fixed", "initial", "bounds", "priors")
    }
    return replace(model, **kept)  # type: ignore[arg-type]


def shown(objective: Objective) -> Objective:
    """`objective`, counting its calls on the screen once the search grows long."""
    progress, calls = Progress("Fitting, evaluation"), count(1)

    def counted(x: Array) -> tuple[float, Array]:
        progress.update(next(calls))
        return objective(x)

    return counted


def started(problem: Problem, parameters: Parameters, options: FitOptions) -> Start:
    """From an earlier fit if there is one that works here, or else from the data."""
    if options.start is not None and (latent := _earlier_latent(problem, options)) is not None:
        laplace = DenseLaplace(problem.recursion, problem.data, latent)
        x, known = starting_point(parameters, options)
        if laplace.mode(x) is not None:
            is_stale = known is None or options.jitter
            curvature = _curvature(laplace, parameters, x) if is_stale else np.asarray(known)
            return Start(laplace, x, curvature, laplace.latent)
    x, latent = rough_point(problem, parameters, replace(options, start=None))
    laplace = DenseLaplace(problem.recursion, problem.data, latent)
    # With the variances held, the joint optimum is cheap to find and lies near every method's.
    held = [replace(p, fixed=True) if is_spread(p.name) else p for p in parameters]
    search = search_for(shown(laplace.profile), Parameters(held), problem.model)
    free = search.parameters.free
    for _ in range(8):
        curvature = _curvature(laplace, parameters, x)
        limits = parameters.lower[free], parameters.upper[free], curvature[np.ix_(free, free)]
        with laplace.rough():
            found = minimise(search, x[free], *limits, tolerance=0.05, max_iterations=15)
        moved, x[free] = np.abs(found.x - x[free]).max(initial=0), found.x
        if found.largest_gradient <= 0.05 and moved < 0.3:
            break
    return Start(laplace, x, curvature, laplace.latent)


def optimum(problem: Problem, parameters: Parameters, start: Start, *, errors: bool) -> Estimate:
    """Of the marginal likelihood, or of the joint one for the method penalized."""
    search = search_for(objective_of(problem, start.laplace), parameters, problem.model)
    found = search.optimum(start.x, start.curvature)
    return search.with_errors(found) if errors else found


def objective_of(problem: Problem, laplace: DenseLaplace) -> Objective:
    return shown(laplace.profile if problem.model.method == "penalized" else laplace.marginal)


def sigma_profile(problem: Problem, laplace: DenseLaplace, estimate: Estimate) -> pd.DataFrame:
    """The objective by σ_R, with the other parameters estimated at each value."""
    assert estimate.hessian is not None
    parameters, k, latent = estimate.parameters, problem.names.index("sigma_r"), laplace.latent
    free, variance = parameters.free, estimate.covariance[k, k]
    steps = min(0.9 * np.sqrt(variance), 0.4) * np.arange(1, 4)
    sides = [estimate.x[k] + steps, estimate.x[k] - steps]
    if not variance > 0:
        sides = [np.linspace(np.log(2 * LOWEST_SIGMA), np.log(1.5), 10)]
    elif problem.model.method == "penalized":  # show the fall toward zero
        sides[1] = np.append(sides[1], np.linspace(sides[1][-1], np.log(LOWEST_SIGMA), 6)[1:])
    search = search_for(objective_of(problem, laplace), parameters, problem.model)
    curvature = positive_definite(estimate.hessian[np.ix_(free, free)], floor=0.1)
    # On this scale a gradient tells how much lower the objective could go.
    scale = np.diag(curvature) ** -0.5
    curvature *= np.outer(scale, scale)

    def scaled(steps: Array) -> tuple[float, Array]:
        value, gradient = search(steps * scale)
        return value, gradient * scale

    rows = [(np.exp(estimate.x[k]), estimate.value)]
    for side in sides:
        x, lower, upper = estimate.x.copy(), parameters.lower.copy(), parameters.upper.copy()
        for value in side:
            x += (value - x[k]) * estimate.covariance[k] / variance if variance > 0 else 0
            lower[k] = upper[k] = value
            laplace.restart(laplace.latent)
            start, low, high = (vector[free] / scale for vector in (x, lower, upper))
            with laplace.rough():
                found = minimise(scaled, start, low, high, curvature, tolerance=0.1)
            if found.largest_gradient <= 0.1:
                moving = found.gradient != 0
                slope = found.gradient[moving]
                step = np.linalg.solve(curvature[np.ix_(moving, moving)], slope)
                x[free] = found.x * scale
                rows.append((np.exp(value), found.value - slope @ step / 2))
        laplace.restart(latent)
    return pd.DataFrame(sorted(rows), columns=["sigma_r", "objective"])


def _curvature(laplace: DenseLaplace, parameters: Parameters, x: Array) -> Array:
    """The joint objective's Hessian, with a plain guess for the variances."""
    curvature = np.diag([item.information for item in parameters])
    rows = np.flatnonzero([not (item.fixed or is_spread(item.name)) for item in parameters])

    def objective(part: Array) -> tuple[float, Array]:
        whole = x.copy()
        whole[rows] = part
        value, gradient = laplace.profile(whole)
        return value, (gradient + parameters.prior(whole)[1])[rows]

    if rows.size and laplace.mode(x) is not None:
        hessian = difference_hessian(objective, x[rows])
        if np.isfinite(hessian).all():
            curvature[np.ix_(rows, rows)] = positive_definite(hessian, floor=0.3)
    return curvature


def rough_point(
    problem: Problem, parameters: Parameters, options: FitOptions
) -> tuple[Array, Array]:
    """Even recruitment and fishing, with enough fish to supply an exact catch."""
    x = np.clip(starting_point(parameters, options)[0], parameters.lower, parameters.upper)
    point = np.concatenate(
        [np.where(parameters.free, x, parameters.start), np.zeros(problem.recursion.latents)]
    )
    x, first, yearly = problem.split(point)
    k = problem.names.index("mean_recruitment")
    yearly[:, 0], yearly[:, 1:] = x[k], np.log(STARTING_F)
    first[:] = x[k] + np.log(problem.survivorship(STARTING_F))[1 : 1 + len(first)]
    for _ in range(30 if problem.model.fishing == "exact-catch" else 0):
        if problem.at(point, "level")["level"].max() < 0.5:
            break
        yearly += 0.3
        first += 0.3
        x[k] = min(x[k] + 0.3, parameters.upper[k]) if parameters.free[k] else x[k]
    return x.copy(), point[len(x) :]


def _earlier_latent(problem: Problem, options: FitOptions) -> Array | None:
    """The latent values of the fit to start from, on this problem's years, if they are alike."""
    assert options.start is not None
    state, latent = options.start._state, np.zeros(len(problem.items) + problem.recursion.latents)
    _, first, yearly = problem.split(latent)
    if state["first"].shape != first.shape or state["yearly"].shape[1:] != yearly.shape[1:]:
        return None
    rows = np.clip(problem.years - options.start.data.years[0], 0, len(state["yearly"]) - 1)
    first[:], yearly[:] = state["first"], state["yearly"][rows]
    return latent[len(problem.items) :]
