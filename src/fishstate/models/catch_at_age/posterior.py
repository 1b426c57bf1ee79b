"""The method bayes: priors, the verdict on the chains, and the draws for ArviZ."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.inference.estimation import Estimate
from fishstate.inference.nuts import DIVERGENT, Chains, Funnel, Posterior, inference_data
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Sample
from fishstate.modelling.problem import by_time
from fishstate.modelling.tables import Estimates
from fishstate.models.catch_at_age.methods import Outcome, at_mode, graded
from fishstate.models.catch_at_age.search import SIGMA_R, Fitting
from fishstate.models.catch_at_age.settings import CatchAtAge
from fishstate.models.fitting import FitOptions
from fishstate.results.checks import Check, failure
from fishstate.results.fit import Fit

_WEAK_PRIORS = {
    "selectivity": (0.5, 2.0),
    "slope": (1.5, 1.0),
    "theta": (0.1, 2.0),
    "initial_f": (0.2, 1.5),
    "steepness": (0.7, 1.5),
}
"""Median and working sd, for parameters whose likelihood levels off toward one end."""
_STATISTICS = ("diverging", "energy", "lp", "tree_depth")


def sampled(fitting: Fitting, options: FitOptions) -> Outcome:
    model, k, problem = fitting.settings, SIGMA_R, fitting.problem
    weak = [
        replace(p, prior=_WEAK_PRIORS.get(p.name.partition("[")[0])) for p in problem.parameters
    ]
    parameters = fitting.parameters(weak)
    natural = {
        "mean_recruitment": "mean_recruitment" in set(model.bounds) - set(model.priors),
        "sigma_r": model.sigma_r_prior is not None,
    }
    marks = np.array([natural.get(name, False) for name in parameters.names])
    start = fitting.start(parameters, options)

    def deviations(points: Array) -> Array:
        x, states = fitting.riccati.paths(points)
        now = problem.numeric(x).steps(states)
        return by_time(now.recruitment_deviation, problem.length)[..., 0]

    chains = Posterior(start.laplace, parameters, marks).sample(
        start.x,
        start.curvature,
        Funnel(k, deviations) if parameters.free[k] else None,
        draws=model.draws,
        chains=model.chains,
        rng=np.random.default_rng(options.seed),
    )
    if chains is None:
        estimate = fitting.optimum(parameters, start, errors=True)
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


def to_arviz(fit: Fit) -> Any:
    """The draws of a catch-at-age fit by the method bayes, for ArviZ.

    They come as an ``InferenceData`` under ArviZ 0, and as a ``DataTree`` under ArviZ 1.
    The posterior has each free parameter on its natural scale, and ``ssb``, ``fbar`` and
    ``recruitment`` by year.
    """
    if not isinstance(fit, Fit) or "draws" not in fit._state:
        raise InputError("only a fit of catch-at-age by the method bayes has posterior draws.")
    assert isinstance(fit.settings, CatchAtAge) and isinstance(fit.data, Stock)
    fitting, state, fixed = Fitting(fit.settings, fit.data), fit._state, fit.parameters["fixed"]
    draws, names = state["draws"], ("ssb", "fbar", "recruitment")
    posterior = {
        item.name: item.transform.natural(draws[..., k])
        for k, item in enumerate(fitting.problem.parameters)
        if not fixed[item.name]
    }
    belief = Sample(*fitting.riccati.paths(draws.reshape(-1, draws.shape[-1])))
    series = Estimates(fitting.problem, belief, fit.data.years).values(*names)
    posterior |= {name: series[name].reshape(*draws.shape[:2], -1) for name in names}
    statistics = {name: state[name] for name in _STATISTICS}
    statistics["diverging"] = statistics["diverging"] > 0
    labels = {"coords": {"year": fit.data.years}, "dims": {name: ["year"] for name in names}}
    return inference_data({"posterior": posterior, "sample_stats": statistics}, **labels)


def _centres(fitting: Fitting, parameters: Parameters, belief: Sample) -> pd.DataFrame:
    """The mean, median and mode of each free parameter, and of the stock in its last year."""
    natural = parameters.natural(belief.x).T
    draws = {p.name: own for p, own in zip(parameters, natural, strict=True) if not p.fixed}
    years, names = fitting.stock.years, ("ssb", "fbar", "recruitment", "total_biomass")
    found = Estimates(fitting.problem, belief, years).values(*names)
    draws["depletion"] = found["total_biomass"][:, -1, 0] / found["total_biomass"][:, 0, 0]
    for name in names[:3]:
        year = catch_years(fitting.stock)[-1] if name == "fbar" else years[-1]
        draws[f"{name}[{year}]"] = found[name][:, year - years[0], 0]
    rows = [(name, own.mean(), np.median(own), marginal_mode(own)) for name, own in draws.items()]
    return pd.DataFrame(rows, columns=["name", "mean", "median", "mode"])


def marginal_mode(draws: Array) -> float:
    """The peak of the density. Positive draws are smoothed as logs, which suits a long tail."""
    if not np.ptp(draws) > 0:
        return float(draws[0])
    is_positive = draws.min() > 0
    values = np.log(draws) if is_positive else draws
    low, high = np.quantile(values, [0.005, 0.995])
    grid, width = np.linspace(low, high, 200), len(values) ** (-1 / 7)
    # Shrinking the draws keeps the smoothed variance, on which a skewed mode depends, at theirs.
    shrunk = values.mean() + (values - values.mean()) * np.sqrt(1 - width**2)
    density = np.exp(-0.5 * ((grid[:, None] - shrunk) / (width * values.std())) ** 2).sum(axis=1)
    best = grid[(density * np.exp(-(grid - grid[0]) * is_positive)).argmax()]
    return float(np.exp(best) if is_positive else best)


def _prior_notes(model: CatchAtAge, parameters: Parameters, k: int) -> list[str]:
    if model.sigma_r_prior or parameters.items[k].prior or not parameters.free[k]:
        return []
    low, high = np.exp([parameters.lower[k], parameters.upper[k]])
    return [
        f"The prior of sigma_r is log-uniform from {low:.3g} to {high:.3g}. Without a lower bound "
        "the posterior would be improper at zero."
    ]


def _bound_checks(parameters: Parameters, draws: Array, k: int) -> list[Check]:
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
    r_hat, sizes = chains.mixing(varying)
    table = pd.DataFrame({"name": names[varying].tolist(), "r_hat": r_hat, "ess": sizes})
    r_hat, sizes = np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(sizes)
    largest, least = float(r_hat.max()), float(sizes.min())
    diverging = chains.statistics["diverging"]
    count, more = int(diverging.sum()), " Raise draws."
    found = [
        ("R-hat", graded(largest, 1.01, 1.05), largest, "at most 1.01", more),
        ("effective sample size", graded(least, 400, 100), least, "at least 400", more),
        (
            "divergences",
            graded(float(diverging.mean()), 0, DIVERGENT),
            count,
            "none",
            " Part of the posterior may be missed: give poorly determined parameters priors.",
        ),
    ]
    messages = [
        f"The largest R-hat is {largest:.3f}, of {names[varying][r_hat.argmax()]}.",
        f"The least effective sample size is {least:.0f}, of {names[varying][sizes.argmin()]}.",
        f"{count} of {diverging.size} transitions diverged.",
    ]
    checks = [
        Check(name, status, message + remedy * (status != "pass"), value, threshold)
        for (name, status, value, threshold, remedy), message in zip(found, messages, strict=True)
    ]
    return checks, table, {"r_hat": largest, "effective_sample_size": least, "divergences": count}


def _histogram(draws: Array) -> pd.DataFrame:
    density, edges = np.histogram(draws, bins=30, density=True)
    return pd.DataFrame({"sigma_r": (edges[1:] + edges[:-1]) / 2, "density": density})
