"""What every fit by NUTS shares: the verdict on its chains, and the centres of its posterior."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.inference.estimation import Estimate
from fishstate.inference.laplace import Laplace, Mode
from fishstate.inference.marginal_nuts import sample_parameters
from fishstate.inference.nuts import DIVERGENT, Chains
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import SkewedSample
from fishstate.results.checks import Check, graded
from fishstate.results.tables import parameter_table

_MOST_PATHS = 1000


def can_sample(optimum: Estimate) -> bool:
    """Whether the optimum has a finite Hessian, from which the sampler takes its scales."""
    return optimum.hessian is not None and bool(np.isfinite(optimum.hessian).all())


def sampled(laplace: Laplace, optimum: Estimate, model: Any, seed: int) -> tuple[Chains, Estimate]:
    """Draws of the parameters, and the optimum with its covariance replaced by theirs."""
    counts, free = (model.chains, model.draws), optimum.parameters.free
    chains = sample_parameters(laplace, optimum, counts, np.random.default_rng(seed))
    covariance = np.atleast_2d(np.cov(chains.points.reshape(-1, len(free)).T))
    return chains, replace(optimum, covariance=covariance * np.outer(free, free))


def some_modes(laplace: Laplace, draws: Array) -> Iterator[Mode]:
    """The states' mode at evenly spaced draws of the parameters."""
    x = draws.reshape(-1, draws.shape[-1])
    return filter(
        None, (laplace.mode(point, exact=False) for point in x[:: -(-len(x) // _MOST_PATHS)])
    )


def with_posterior(parts: dict[str, Any], chains: Chains, estimate: Estimate) -> dict[str, Any]:
    """The arguments for `finished_fit`, with the parameters' posterior and its checks."""
    parameters = estimate.parameters
    x = chains.points.reshape(-1, len(parameters))
    checks, mixing, values = mixing_verdict(chains, np.array(parameters.names), parameters.free)
    draws = {
        p.name: v for p, v in zip(parameters, parameters.natural(x).T, strict=True) if not p.fixed
    }
    table = parts["tables"].get("parameters", parameter_table(estimate))
    for name, column in draws.items():
        table.loc[name, ["estimate", "se", "lower", "upper"]] = [
            *SkewedSample(x, x).summary(column)
        ]
    tables = {"parameters": table, "mixing": mixing, "posterior": centres_table(draws)}
    return parts | {
        "tables": parts["tables"] | tables,
        "checks": [*checks, *parts.get("checks", ())],
        "values": values | parts.get("values", {}),
        "state": parts["state"] | {"draws": chains.points, **chains.statistics},
        "likelihood": None,
        "components": None,
        "is_optimum": False,
    }


def mixing_verdict(
    chains: Chains, names: Any, varying: Any
) -> tuple[list[Check], pd.DataFrame, dict[str, Any]]:
    """Checks, a table and figures, for the entries of the points that are `varying`."""
    r_hat, sizes = chains.mixing(varying)
    table = pd.DataFrame({"name": names[varying].tolist(), "r_hat": r_hat, "ess": sizes})
    r_hat, sizes = np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(sizes)
    largest, least = float(r_hat.max()), float(sizes.min())
    diverging = chains.statistics["diverging"]
    count, more = int(diverging.sum()), " Raise draws."
    verdicts = [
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
        Check(name, status, message if status == "pass" else message + remedy, value, threshold)
        for (name, status, value, threshold, remedy), message in zip(
            verdicts, messages, strict=True
        )
    ]
    return checks, table, {"r_hat": largest, "effective_sample_size": least, "divergences": count}


def centres_table(draws: Mapping[str, Array]) -> pd.DataFrame:
    rows = [
        (name, drawn.mean(), np.median(drawn), marginal_mode(drawn))
        for name, drawn in draws.items()
    ]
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
    if is_positive:  # the density of the draws is that of their logs over the value
        density = density * np.exp(-(grid - grid[0]))
    best = grid[density.argmax()]
    return float(np.exp(best) if is_positive else best)
