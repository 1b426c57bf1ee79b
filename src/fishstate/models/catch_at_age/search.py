"""Finding the optimum: starting values, the search itself, and the profile of σ_R."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd

from fishstate.data.stock import Stock
from fishstate.inference.estimation import Estimate, Search
from fishstate.inference.optimise import Objective, minimise, positive_definite
from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.riccati_laplace import RiccatiLaplace
from fishstate.inference.symbolic import Array
from fishstate.modelling.problem import Problem
from fishstate.modelling.riccati import Riccati
from fishstate.models.catch_at_age.parameters import LOWEST_SIGMA, STARTING_F
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.catch_at_age.statement import state_model
from fishstate.models.fitting.steps import (
    FitOptions,
    configured,
    search_for,
    searched_from,
    starting_point,
)
from fishstate.progress import Progress

SIGMA_R = 1
"""Its place among the parameters, after mean recruitment."""
_SPREADS = ("sigma_", "cv_scale[", "theta[", "age_correlation[", "year_share[")


@dataclass(frozen=True)
class Start:
    """Working parameters and a guess at their Hessian, and the latent values that go with them."""

    laplace: RiccatiLaplace
    x: Array
    curvature: Array
    latent: Array


class Fitting:
    """One stock under complete settings, as the recursion that every method works on."""

    def __init__(self, settings: CatchAtAge, stock: Stock) -> None:
        self.settings, self.stock = settings, stock
        self.problem = Problem(state_model(settings, stock))

    @cached_property
    def riccati(self) -> Riccati:
        return Riccati(self.problem)

    def parameters(self, items: Iterable[Parameter] | None = None) -> Parameters:
        """The model's parameters, or else these, under the user's settings."""
        return configured(list(items or self.problem.parameters), self.settings, self.stock)

    def latent_names(self) -> list[str]:
        """What each latent value is the log of."""
        kinds = ("recruitment", "fishing")[: len(self.riccati.latent)]
        older = self.stock.ages[1:]
        first = [f"initial_numbers[{age}]" for _ in self.riccati.opening for age in older]
        return first + [f"{kind}[{year}]" for year in self.stock.years for kind in kinds]

    def search(self, laplace: RiccatiLaplace, parameters: Parameters) -> Search:
        """A search of the marginal likelihood, or of the joint one for the method penalized."""
        objective = laplace.profile if self.settings.method == "penalized" else laplace.marginal
        return search_for(with_progress(objective), parameters, self.settings)

    def optimum(self, parameters: Parameters, start: Start, options: FitOptions) -> Estimate:
        if options.is_refit and self.settings.method == "laplace":
            laplace, marked = start.laplace, with_means_marked(parameters)
            search = search_for(
                laplace.marginal, marked, self.settings, laplace.curvatures, is_guided=False
            )
        else:
            search = self.search(start.laplace, parameters)
        return searched_from(search, start.x, start.curvature, options)

    def start(self, parameters: Parameters, options: FitOptions) -> Start:
        """From an earlier fit if there is one that works here, or else from the data."""
        if (latent := self._earlier_latent(options)) is not None:
            laplace, (x, known) = self.riccati.laplace(latent), starting_point(parameters, options)
            if laplace.mode(x) is not None:
                is_stale = known is None or options.jitter
                curvature = _curvature(laplace, parameters, x) if is_stale else np.asarray(known)
                return Start(laplace, x, curvature, laplace.latent)
        x, latent = self.rough_point(parameters, replace(options, start=None))
        laplace = self.riccati.laplace(latent)
        # With the variances held, the joint optimum is cheap to find and lies near every method's.
        held = [replace(p, fixed=True) if p.name.startswith(_SPREADS) else p for p in parameters]
        search = search_for(with_progress(laplace.profile), Parameters(held), self.settings)
        free = search.parameters.free
        for _ in range(8):
            curvature = _curvature(laplace, parameters, x)
            limits = parameters.lower[free], parameters.upper[free], curvature[np.ix_(free, free)]
            with laplace.rough():
                minimum = minimise(search, x[free], *limits, tolerance=0.05, max_iterations=15)
            moved, x[free] = np.abs(minimum.x - x[free]).max(initial=0), minimum.x
            if minimum.largest_gradient <= 0.05 and moved < 0.3:
                break
        return Start(laplace, x, curvature, laplace.latent)

    def rough_point(self, parameters: Parameters, options: FitOptions) -> tuple[Array, Array]:
        """Even recruitment and fishing, with enough fish to supply an exact catch."""
        x = parameters.allowed(starting_point(parameters, options)[0])
        point = np.append(x, np.zeros(self.riccati.recursion.latents))
        x, first, yearly = self.riccati.split(point)
        yearly[:, 0], yearly[:, 1:] = x[0], np.log(STARTING_F)
        first[:] = x[0] + np.log(self.problem.dynamics.steady_numbers)[1 : 1 + len(first)]
        if self.settings.fishing != "exact-catch":
            return x.copy(), point[len(x) :]
        for _ in range(30):
            if self.at(point, "level")["level"].max() < 0.5:
                break
            point[len(x) :] += 0.3
            if parameters.free[0]:
                x[0] = min(x[0] + 0.3, parameters.upper[0])
        return x.copy(), point[len(x) :]

    def at(self, point: Array, *names: str) -> dict[object, Array]:
        """Quantities of the model by year and entry."""
        x, states = self.riccati.paths(point)
        return self.problem.numeric(x).values(states, *names)

    def _earlier_latent(self, options: FitOptions) -> Array | None:
        """The latent values of the fit to start from, on these years, if they are alike."""
        if options.start is None:
            return None
        state, size = options.start._state, len(self.problem.places)
        point = np.zeros(size + self.riccati.recursion.latents)
        _, first, yearly = self.riccati.split(point)
        if state["first"].shape != first.shape or state["yearly"].shape[1:] != yearly.shape[1:]:
            return None
        rows = np.clip(self.stock.years - options.start.data.years[0], 0, len(state["yearly"]) - 1)
        first[:], yearly[:] = state["first"], state["yearly"][rows]
        return point[size:]


def with_means_marked(parameters: Parameters) -> Parameters:
    """The parameters, with all but those of spread marked as shifting a mean.

    A search then works out most of the Hessian in place of differencing it. That halves its time,
    and the standard errors are right to about 1%. So it serves refits, and not the user's fit.
    """
    return Parameters([replace(p, shifts_mean=not p.name.startswith(_SPREADS)) for p in parameters])


def sigma_profile(
    search: Search,
    estimate: Estimate,
    *,
    is_joint: bool = False,
    laplace: RiccatiLaplace | None = None,
) -> pd.DataFrame:
    """The objective by σ_R, with the other parameters estimated at each value."""
    assert estimate.hessian is not None
    parameters, k, latent = estimate.parameters, SIGMA_R, laplace.latent if laplace else None
    free, variance = parameters.free, estimate.covariance[k, k]
    steps = min(0.9 * np.sqrt(variance), 0.4) * np.arange(1, 4)
    steps = steps if laplace else steps[::2]
    sides = [estimate.x[k] + steps, estimate.x[k] - steps]
    if not variance > 0:
        sides = [np.linspace(np.log(2 * LOWEST_SIGMA), np.log(1.5), 10)]
    elif is_joint:  # show the fall toward zero
        sides[1] = np.append(sides[1], np.linspace(sides[1][-1], np.log(LOWEST_SIGMA), 6)[1:])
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
            if variance > 0:
                x += (value - x[k]) * estimate.covariance[k] / variance
            held = [] if laplace else list(estimate.held)
            lower[held] = upper[held] = x[held]
            lower[k] = upper[k] = value
            if laplace:
                laplace.restart(laplace.latent)
            start, low, high = (vector[free] / scale for vector in (x, lower, upper))
            with laplace.rough() if laplace else nullcontext():
                minimum = minimise(
                    scaled,
                    start,
                    low,
                    high,
                    curvature,
                    tolerance=0.1,
                    max_iterations=1000 if laplace else 6,
                )
            if minimum.largest_gradient <= 0.1:
                moving = minimum.gradient != 0
                slope = minimum.gradient[moving]
                step = np.linalg.solve(curvature[np.ix_(moving, moving)], slope)
                x[free] = minimum.x * scale
                rows.append((np.exp(value), minimum.value - slope @ step / 2))
            elif not laplace:
                break
        if laplace and latent is not None:
            laplace.restart(latent)
    return pd.DataFrame(sorted(rows), columns=["sigma_r", "objective"])


def with_progress(objective: Objective) -> Objective:
    """`objective`, counting its calls on the screen once the search grows long."""
    progress, calls = Progress("Fitting, evaluation"), count(1)

    def counted(x: Array) -> tuple[float, Array]:
        progress.update(next(calls))
        return objective(x)

    return counted


def _curvature(laplace: RiccatiLaplace, parameters: Parameters, x: Array) -> Array:
    """The joint objective's Hessian, with a plain guess for the variances."""
    curvature = np.diag(parameters.information)
    rows = np.flatnonzero([not (p.fixed or p.name.startswith(_SPREADS)) for p in parameters])

    with np.errstate(all="ignore"):
        parts = laplace.curvatures(x) if rows.size else None
    if parts is not None and np.isfinite(parts).all():
        joint, through_mode = parts
        hessian = (joint - through_mode + parameters.prior_curvature())[np.ix_(rows, rows)]
        curvature[np.ix_(rows, rows)] = positive_definite(hessian, floor=0.3)
    return curvature
