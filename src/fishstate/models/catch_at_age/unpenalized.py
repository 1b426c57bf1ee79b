"""The method likelihood (eqs. 7 to 9), in which every latent value is a parameter."""

from dataclasses import replace

import numpy as np

from fishstate.inference.optimise import difference_hessian, positive_definite
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import STEP, Directions, directions_of
from fishstate.modelling.riccati import Riccati
from fishstate.models.catch_at_age.methods import Outcome
from fishstate.models.catch_at_age.search import Fitting, with_progress
from fishstate.models.fitting.steps import FitOptions, restricted, search_for, starting_point

_REMEDY = "With no penalty, a year class needs age samples of its own. Use the method laplace."


def fitted(fitting: Fitting, options: FitOptions) -> Outcome:
    """Maximise the likelihood over the parameters and latent values together.

    The model's first two parameters, mean recruitment and σ_R, follow from the recruitments.
    """
    riccati = fitting.riccati
    rough = _rough(fitting, options)
    items = fitting.problem.parameters.items
    latents = [
        Parameter(name, start, edge="lower", remedy=_REMEDY)
        if "recruitment" in name
        else Parameter(name, start)
        for name, start in zip(
            fitting.latent_names(), np.exp(rough[len(items) :]).tolist(), strict=True
        )
    ]
    parameters = fitting.parameters([*items[2:], *latents])
    laplace = riccati.laplace(rough[len(items) :])

    def objective(x: Array) -> tuple[float, Array]:
        point = _point_of(riccati, x)
        value, gradient = laplace.joint(point)
        recruits = np.exp(riccati.split(point)[2][:, 0] - point[0])
        riccati.split(gradient)[2][:, 0] += gradient[0] * recruits / len(recruits)
        return value, gradient[2:]

    x = np.where(parameters.free, rough[2:], parameters.start)
    if options.start is not None:
        x = starting_point(parameters, options)[0]
    curvature = np.nan_to_num(difference_hessian(objective, x))
    search = search_for(with_progress(objective), parameters, fitting.settings)
    estimate = search.optimum(x, positive_definite(curvature, floor=0.3))
    if options.errors:
        estimate = search.with_errors(estimate)
    belief = belief_about(riccati, estimate.x, estimate.covariance)
    return Outcome(estimate, _point_of(riccati, estimate.x), belief)


def belief_about(riccati: Riccati, x: Array, covariance: Array) -> Directions:
    """The parameters and states at `x`, and a small step from it along each axis of its error."""
    shifts = STEP * directions_of(covariance) if np.isfinite(covariance).all() else x[:0]
    return Directions(*riccati.paths(np.array([_point_of(riccati, x + s) for s in (0, *shifts)])))


def _point_of(riccati: Riccati, x: Array) -> Array:
    """The whole point, with mean recruitment and σ_R from eqs. 8 and 9."""
    point = np.concatenate([[0.0, 0.0], x])
    logs = riccati.split(point)[2][:, 0]
    point[:2] = np.log([np.exp(logs).mean(), max(logs.std(ddof=1), 1e-9)])
    return point


def _rough(fitting: Fitting, options: FitOptions) -> Array:
    """A point to start from: the penalized optimum with the variances at their starting values."""
    shared = restricted(fitting.settings, fitting.problem.places.__contains__)
    penalized = Fitting(replace(shared, method="penalized"), fitting.stock)
    start = penalized.start(penalized.parameters(), replace(options, start=None))
    return np.concatenate([start.x, start.laplace.latent])
