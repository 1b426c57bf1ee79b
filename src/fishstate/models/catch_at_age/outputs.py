"""The series and tables of a catch-at-age fit, with intervals."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Paths, Sample
from fishstate.modelling.compositions import Multinomial
from fishstate.modelling.dynamics import pairs
from fishstate.modelling.problem import by_time
from fishstate.modelling.tables import Estimates, by_series
from fishstate.models.catch_at_age.methods import Outcome
from fishstate.models.catch_at_age.search import Fitting
from fishstate.results.tables import PARAMETER_COLUMNS, long_table, parameter_table


def series_and_tables(
    fitting: Fitting, outcome: Outcome
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    problem, stock, belief = fitting.problem, fitting.stock, outcome.belief
    found = Estimates(problem, belief, stock.years)
    names = [
        name
        for name in problem.dynamics.series
        if name in problem.dynamics.observed or name != "catch"
    ]
    series = found.series(*names) | found.series("recruitment_deviation", positive=False)
    biomass = found.values("total_biomass")["total_biomass"][:, :, 0]
    derived = {"depletion": biomass[:, -1] / biomass[:, 0]}
    if isinstance(belief, Sample) or not problem.dynamics.is_penalized:
        # Their spread is not that of the estimate's own parameters.
        natural = problem.parameters.natural(belief.x).T
        own = zip(problem.parameters.names, natural, strict=True)
        free = [p.name for p in outcome.estimate.parameters if not p.fixed]
        names = free if isinstance(belief, Sample) else ["mean_recruitment", "sigma_r"]
        derived = {name: values for name, values in own if name in names} | derived
    rows = {name: (*map(float, belief.summary(values)), False) for name, values in derived.items()}
    totals = found.observations(with_se=False)
    at_age = fitting.at(outcome.point, "numbers", "fishing")
    if "catch" in series:  # a year with no fishing shows its 0
        totals.loc[totals["fleet"] == 1, "observed"] = problem.dynamics.samples[0].total
    # Nothing gives the catchability of an index that was never observed.
    is_unknown = totals.groupby("fleet")["observed"].transform("count") == 0
    totals.loc[is_unknown, ["predicted", "lower", "upper"]] = np.nan
    return series, {
        "parameters": parameter_table(outcome.estimate, rows),
        "observations": totals,
        "compositions": _compositions(fitting, outcome.point),
        "selectivity": _selectivity(fitting, belief),
        "at_age": long_table(
            stock.years, stock.ages, numbers=at_age["numbers"], fishing_mortality=at_age["fishing"]
        ),
    }


def components(fitting: Fitting, outcome: Outcome) -> dict[str, float]:
    """The objective by source. The rest is the first year's ages, priors and the integration."""
    x, states = fitting.riccati.paths(outcome.point)
    costs, stated = fitting.problem.numeric(x).costs(states), fitting.problem.dynamics
    parts = {source.name: costs.get(source.name, 0.0) for source in stated.sources}
    named = [
        (f"{s.name} ages", costs[s.name, "ages"])
        for s in stated.sources
        if (s.name, "ages") in costs
    ]
    named.append(("recruitment deviations", costs.get(("state", "recruits"), 0.0)))
    named.append(
        ("fishing deviations", costs.get(("state", "log_fishing"), 0.0) + costs["penalty",])
    )
    rest = outcome.estimate.value - sum(parts.values()) - sum(cost for _, cost in named)
    for label, cost in (*named, ("other", rest)):
        parts[label] = parts.get(label, 0.0) + cost
    return parts


def _compositions(fitting: Fitting, point: Array) -> pd.DataFrame:
    """Shares at age in each sample, with Pearson residuals."""
    problem, years, (x, states) = fitting.problem, fitting.stock.years, fitting.riccati.paths(point)
    numeric, columns = problem.numeric(x), {}
    for key, law in pairs(numeric.model.observe(numeric.steps(states))):
        if isinstance(law, Multinomial):
            shares, size = (
                by_time(value, len(years))[0] for value in (law.shares(), law.effective_size())
            )
            observed = problem.dynamics.observed[key].values
            errors = (observed - shares) / np.sqrt(shares * (1 - shares) / size)
            columns[key] = {
                "observed": observed,
                "predicted": shares,
                "effective_size": size + 0 * shares,
            }
            columns[key]["residual"] = errors
    table = by_series(
        problem, years, columns, ("observed", "predicted", "effective_size", "residual")
    )
    return table.dropna(subset=["observed"]).reset_index(drop=True)


def _selectivity(fitting: Fitting, belief: Paths) -> pd.DataFrame:
    """Of each block in use, and of each index that has its own."""
    model, ages = fitting.problem.numeric(belief.x).model, fitting.stock.ages
    is_used = model.data["block"].any(axis=0)
    curves: list[Any] = [(b, slice(None)) for b in compress(model.blocks, is_used)]
    indices = [source for source in model.sources if not source.sees_only_mature]
    curves += [(index.selectivity, index.rows) for index in indices if index.selectivity]
    rows = []
    for curve, own in curves:
        summary = belief.summary(by_time(curve.values(), 1, len(belief.x))[:, 0, own])
        rows += [
            (curve.owner, int(age), *row) for age, *row in zip(ages[own], *summary, strict=True)
        ]
    return pd.DataFrame(rows, columns=["name", "age", *PARAMETER_COLUMNS[:4]])
