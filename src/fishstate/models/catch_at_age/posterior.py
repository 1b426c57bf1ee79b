"""The method bayes: its priors, the verdict on its chains, and its tables."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.inference.estimation import Estimate
from fishstate.inference.nuts import Chains, Funnel, Posterior
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Sample
from fishstate.modelling.problem import by_time
from fishstate.modelling.tables import Estimates
from fishstate.models.catch_at_age.methods import Outcome, at_mode
from fishstate.models.catch_at_age.search import SIGMA_R, Fitting
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.fitting.sampling import centres_table, mixing_verdict
from fishstate.models.fitting.steps import FitOptions
from fishstate.results.checks import Check, failure

_WEAK_PRIORS = {
    "selectivity": (0.5, 2.0),
    "slope": (1.5, 1.0),
    "theta": (0.1, 2.0),
    "initial_f": (0.2, 1.5),
    "steepness": (0.7, 1.5),
}
"""Median and working sd, for parameters whose likelihood levels off toward one end."""


def sampled(fitting: Fitting, options: FitOptions) -> Outcome:
    """Sample the posterior of the parameters and latent values by NUTS."""
    model, k, problem = fitting.settings, SIGMA_R, fitting.problem
    weak = [
        replace(p, prior=_WEAK_PRIORS.get(p.name.partition("[")[0], p.prior))
        for p in problem.parameters
    ]
    parameters = fitting.parameters(weak)
    natural = {
        "mean_recruitment": "mean_recruitment" in set(model.bounds) - set(model.priors),
        "sigma_r": model.sigma_r_prior is not None,
    }
    is_natural = np.array([natural.get(name, False) for name in parameters.names])
    start = fitting.start(parameters, options)

    def deviations(points: Array) -> Array:
        x, states = fitting.riccati.paths(points)
        now = problem.numeric(x).steps(states)
        return by_time(now.recruitment_deviation, problem.length)[..., 0]

    chains = Posterior(start.laplace, parameters, is_natural).sample(
        start.x,
        start.curvature,
        Funnel(k, deviations) if parameters.free[k] else None,
        draws=model.draws,
        chains=model.chains,
        rng=np.random.default_rng(options.seed),
    )
    if chains is None:
        estimate = fitting.optimum(parameters, start, FitOptions())
        message = "The sampler found no mode to start from. See why the method laplace fails."
        outcome = at_mode(fitting, start.laplace, estimate)
        return replace(outcome, checks=[failure("sampler", message)])
    points = chains.points.reshape(-1, chains.points.shape[-1])
    point, free = points.mean(axis=0), parameters.free
    x = np.where(free, point[: len(free)], parameters.start)
    value = start.laplace.marginal(x)[0] + parameters.prior(x)[0]
    covariance = np.cov(points[:, : len(x)].T) * np.outer(free, free)
    checks, table, values = _verdict(fitting, parameters, chains)
    belief = Sample(*fitting.riccati.paths(points))
    return Outcome(
        Estimate(parameters, x, value, np.zeros(len(x)), covariance),
        point,
        belief,
        checks=[*checks, *_bound_checks(parameters, points[:, k], k)],
        notes=_prior_notes(model, parameters, k),
        tables={
            "mixing": table,
            "posterior": _centres(fitting, parameters, belief),
            "sigma_r_posterior": _histogram(np.exp(points[:, k])),
        },
        values=values,
        state={"draws": chains.points, **chains.statistics},
        is_optimum=False,
    )


def _centres(fitting: Fitting, parameters: Parameters, belief: Sample) -> pd.DataFrame:
    """The mean, median and mode of each free parameter, and of the stock in its last year."""
    natural = parameters.natural(belief.x).T
    draws = {p.name: values for p, values in zip(parameters, natural, strict=True) if not p.fixed}
    years, names = fitting.stock.years, ("ssb", "fbar", "recruitment", "total_biomass")
    series = Estimates(fitting.problem, belief, years).values(*names)
    draws["depletion"] = series["total_biomass"][:, -1, 0] / series["total_biomass"][:, 0, 0]
    for name in names[:3]:
        year = catch_years(fitting.stock)[-1] if name == "fbar" else years[-1]
        draws[f"{name}[{year}]"] = series[name][:, year - years[0], 0]
    return centres_table(draws)


def _prior_notes(model: CatchAtAge, parameters: Parameters, k: int) -> list[str]:
    """A note on the default prior of σ_R, which is parameter `k`, if that prior is in use."""
    if model.sigma_r_prior or parameters.items[k].prior or not parameters.free[k]:
        return []
    low, high = np.exp([parameters.lower[k], parameters.upper[k]])
    return [
        f"The prior of sigma_r is log-uniform from {low:.3g} to {high:.3g}. Without a lower bound "
        "the posterior would be improper at zero."
    ]


def _bound_checks(parameters: Parameters, draws: Array, k: int) -> list[Check]:
    """Warn if the `draws` of log σ_R, which is parameter `k`, pile up at its lower bound."""
    share = float(np.mean(draws < parameters.lower[k] + np.log(3)))
    if share < 0.025 or not parameters.free[k]:
        return []
    message = (
        f"{share:.0%} of the draws of sigma_r are within 3 times its lower bound, so the "
        "posterior depends on that bound. Set sigma_r_prior."
    )
    return [Check("bounds", "warn", message, share, "under 0.025")]


def _verdict(
    fitting: Fitting, parameters: Parameters, chains: Chains
) -> tuple[list[Check], pd.DataFrame, dict[str, Any]]:
    names = np.array([*parameters.names, *fitting.latent_names()])
    varying = np.append(parameters.free, np.ones(fitting.riccati.recursion.latents, dtype=bool))
    return mixing_verdict(chains, names, varying)


def _histogram(draws: Array) -> pd.DataFrame:
    density, edges = np.histogram(draws, bins=30, density=True)
    return pd.DataFrame({"sigma_r": (edges[1:] + edges[:-1]) / 2, "density": density})
