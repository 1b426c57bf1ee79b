"""The method likelihood (eqs. 7 to 9), in which every latent value is a parameter."""

from dataclasses import replace

import numpy as np

from fishstate.inference.dense_laplace import DenseLaplace
from fishstate.inference.optimise import difference_hessian, positive_definite
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array
from fishstate.models.catch_at_age import search
from fishstate.models.catch_at_age.methods import Outcome
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.uncertainty import STEP, Normal, directions_of
from fishstate.models.fitting import search_for, starting_point
from fishstate.models.protocol import FitOptions

DERIVED = ("mean_recruitment", "sigma_r")
"""The model's first two parameters, which here follow from the recruitments."""

_REMEDY = "With no penalty, a year class needs age samples of its own. Use the method laplace."


def fitted(problem: Problem, options: FitOptions) -> Outcome:
    rough, laplace = _rough(problem, options), _joint(problem)
    parameters = search.parameters_of(problem, [*problem.items[2:], *_latents(problem, rough)])

    def objective(x: Array) -> tuple[float, Array]:
        point = point_of(problem, x)
        value, gradient = laplace.joint(point)
        recruits = np.exp(problem.split(point)[2][:, 0] - point[0])
        problem.split(gradient)[2][:, 0] += gradient[0] * recruits / len(recruits)
        return value, gradient[2:]

    x = np.where(parameters.free, rough[2:], parameters.start)
    if options.start is not None:
        x = starting_point(parameters, options)[0]
    curvature = np.nan_to_num(difference_hessian(objective, x))
    searcher = search_for(search.shown(objective), parameters, problem.model)
    estimate = searcher.optimum(x, positive_definite(curvature, floor=0.3))
    if options.errors:
        estimate = searcher.with_errors(estimate)
    uncertainty = normal_about(problem, estimate.x, estimate.covariance)
    return Outcome(estimate, uncertainty.points[0], uncertainty)


def point_of(problem: Problem, x: Array) -> Array:
    """The whole point, with mean recruitment and σ_R from eqs. 8 and 9."""
    point = np.concatenate([[0.0, 0.0], x])
    logs = problem.split(point)[2][:, 0]
    point[:2] = np.log([np.exp(logs).mean(), max(logs.std(ddof=1), 1e-9)])
    return point


def normal_about(problem: Problem, x: Array, covariance: Array) -> Normal:
    shifts = STEP * directions_of(covariance) if np.isfinite(covariance).all() else x[:0]
    return Normal(np.array([point_of(problem, x + shift) for shift in (0, *shifts)]))


def _joint(problem: Problem) -> DenseLaplace:
    return DenseLaplace(problem.recursion, problem.data, np.zeros(problem.recursion.latents))


def _rough(problem: Problem, options: FitOptions) -> Array:
    """A point to start from: the penalized optimum with the variances at their starting values."""
    shared = search.restricted(problem.model, lambda name: name in problem.names)
    penalized = Problem(replace(shared, method="penalized"), problem.stock)
    parameters = search.parameters_of(penalized, penalized.items)
    start = search.started(penalized, parameters, replace(options, start=None))
    return np.concatenate([start.x, start.laplace.latent])


def _latents(problem: Problem, rough: Array) -> list[Parameter]:
    starts = np.exp(rough[len(problem.items) :]).tolist()
    return [
        Parameter(name, start, edge="lower", remedy=_REMEDY)
        if name.startswith("recruitment")
        else Parameter(name, start)
        for name, start in zip(problem.latent_names(), starts, strict=True)
    ]
