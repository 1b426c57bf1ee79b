"""New data from the model's own equations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.data.fleets import Fleet, Survey
from fishstate.inference.symbolic import Array
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.protocol import Simulation

_SERIES = ("ssb", "fbar", "recruitment", "total_biomass", "catch")


def simulated(problem: Problem, point: Array, rng: np.random.Generator) -> Simulation:
    """New recruitment and samples. F is the fit's, with new deviations if it follows effort."""
    fitted, count = problem.at(point, "level", "fishing_error"), len(problem.years)
    levels, natural = fitted["level"][:, 0], problem.natural(point)
    if problem.model.fishing == "effort":
        errors = rng.normal(0, natural["sigma_f"], count)
        levels = levels * np.exp(errors - fitted["fishing_error"][:, 0])
    deviations = rng.normal(0, natural["sigma_r"] * problem.relative_sigma, count)
    return simulation(problem, point, levels, deviations, rng)


def simulation(
    problem: Problem,
    point: Array,
    levels: Array,
    deviations: Array,
    rng: np.random.Generator,
    *,
    mean_index: bool = False,
) -> Simulation:
    """Data like the problem's, with the parameters and first-year ages of `point`.

    Args:
        levels: Each year's F, or exploitation rate, at a selectivity of 1.
        deviations: The ε of each year's recruitment.
        mean_index: Whether the prediction is the mean of an index, rather than its median.
    """
    driven, truth = _driven(problem, point, levels)
    recruits = driven.split(truth)[2][:, 0]
    # Under a stock-recruit curve each pass settles at least one more year.
    for _ in range(len(levels) + 1):
        gap = deviations - driven.at(truth, "deviation")["deviation"][:, 0]
        recruits += gap
        if np.abs(gap).max() < 1e-12:
            break
    count, stock = len(problem.sources), problem.stock
    keys = [f"{key} {k}" for k in range(count) for key in ("total", "log_sd", "at_age")]
    values = driven.at(truth, *_SERIES, *keys)
    sources: list[Fleet | Survey] = []
    for k, source in enumerate(problem.originals):
        sd = np.exp(values[f"log_sd {k}"][:, 0]) * (k > 0 or problem.model.fishing != "exact-catch")
        errors = rng.normal(0, sd) - 0.5 * sd**2 * (mean_index and k > 0)
        total = values[f"total {k}"][:, 0] * np.exp(errors) + 0 * problem.observed[k].total
        shares = _sampled(problem, k, values[f"at_age {k}"], problem.theta(point, k), rng)
        sources.append(_holding(problem, k, source, total, shares))
    data = replace(
        stock,
        catch=tuple(sources[:1]),  # type: ignore[arg-type]
        surveys=tuple(sources[1:]),  # type: ignore[arg-type]
        name=f"{stock.name.removesuffix(' (simulated)')} (simulated)".strip(),
    )
    return Simulation(data, {key: pd.Series(values[key][:, 0], stock.years) for key in _SERIES})


def _driven(problem: Problem, point: Array, levels: Array) -> tuple[Problem, Array]:
    """The problem and point in which fishing is given, as it must be before there is a catch."""
    driven = problem
    if problem.model.fishing == "exact-catch":
        driven = Problem(replace(problem.model, fishing="random-walk"), problem.stock)
    x, first, yearly = problem.split(point)
    working = dict(zip(problem.names, x, strict=True))
    latent = np.column_stack([yearly[:, 0], np.log(np.maximum(levels, 1e-300))])
    theta = [working.get(name, 0.0) for name in driven.names]
    return driven, np.concatenate([theta, first, latent.ravel()])


def _sampled(
    problem: Problem, k: int, expected: Array, theta: float | None, rng: np.random.Generator
) -> Array:
    """Amounts at age on any scale: a sample where there was one, and otherwise as expected."""
    item, amounts = problem.observed[k], expected.copy()
    for year in np.flatnonzero(item.size):
        used, size = item.used[year], item.size[year]
        shares = expected[year, used] / expected[year, used].sum()
        if theta is not None:
            shares = rng.dirichlet(theta * size * shares)
        amounts[year, used] = rng.multinomial(max(round(size), 1), shares)
    return amounts


def _holding(
    problem: Problem, k: int, source: Fleet | Survey, total: Array, amounts: Array
) -> Fleet | Survey:
    """`source` with this total, and numbers at age that add up to it, with the same gaps."""
    annual = source.annual.values.copy()
    annual[:, 0] = total + 0 * annual[:, 0]
    source = replace(source, annual=source.annual.holding(annual))
    if (table := source.at_age) is None:
        return source
    sums = (amounts * problem.observed[k].weights).sum(axis=1)
    numbers = amounts * (total / np.where(sums > 0, sums, 1))[:, None]
    columns = np.isin(problem.stock.ages, table.ages)
    return replace(source, at_age=table.holding(numbers[:, columns] + 0 * table.values))
