"""Series and tables of a state-space fit."""

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.inference.estimation import Estimate
from fishstate.inference.symbolic import Array
from fishstate.models import biology
from fishstate.models.state_space.equations import SERIES
from fishstate.models.state_space.problem import Problem
from fishstate.results.tables import Z95, interval, long_table, series_table


def series_of(problem: Problem, values: Array, se: Array) -> dict[str, pd.DataFrame]:
    """From the values and standard errors of the year's outputs."""
    years = problem.stock.years
    series = {name: series_table(years, values[:, k], se[:, k]) for k, name in enumerate(SERIES)}
    series["catch"] = series["catch"][years <= catch_years(problem.stock)[-1]]
    return series


def tables_of(
    problem: Problem, estimate: Estimate, values: Array, se: Array
) -> dict[str, pd.DataFrame]:
    stock, tables = problem.stock, {}
    for k, name in enumerate(("numbers_at_age", "fishing_mortality_at_age")):
        own = len(SERIES) + k * len(stock.ages) + np.arange(len(stock.ages))
        lower, upper = interval(values[:, own], se[:, own])
        columns = {"estimate": values[:, own], "se": se[:, own], "lower": lower, "upper": upper}
        tables[name] = long_table(stock.years, stock.ages, None, **columns)
    count = problem.observed.shape[1]
    logs, log_se = values[:, -count:], se[:, -count:]
    sd = np.exp(estimate.x[[k for observer in problem.structure.observers for k in observer.sd]])
    spread = Z95 * np.sqrt(sd**2 + np.nan_to_num(log_se) ** 2)
    logs = logs.copy()
    logs[~problem.is_open, problem.columns[0]] = np.nan
    tables["observations"] = by_fleet(
        problem,
        observed=problem.observed,
        predicted=np.exp(logs),
        lower=np.exp(logs - spread),
        upper=np.exp(logs + spread),
        residual=(np.log(problem.observed) - logs) / sd,
    )
    if problem.structure.curve:
        tables["recruitment_curve"] = _curve(problem, estimate, values[:, SERIES.index("ssb")])
    return tables


def by_fleet(problem: Problem, **columns: Array) -> pd.DataFrame:
    """Arrays with a column per observation as one long table."""
    stock, tables = problem.stock, []
    for k, (observer, own) in enumerate(
        zip(problem.structure.observers, problem.columns, strict=True)
    ):
        ages = stock.ages[list(observer.ages)] if observer.kind in ("catch", "survey") else None
        parts = {name: values[:, own] for name, values in columns.items()}
        tables.append(long_table(stock.years, ages, (k + 1, problem.fleet_names[k]), **parts))
    return pd.concat(tables, ignore_index=True)


def _curve(problem: Problem, estimate: Estimate, ssb: Array) -> pd.DataFrame:
    """The median recruitment, over the range of spawning biomass."""
    structure = problem.structure
    spawners = np.linspace(0.005, 1.05, 60) * ssb.max()
    a, b = estimate.x[structure.curve[0]], np.exp(estimate.x[structure.curve[-1]])
    logs = biology.log_recruitment(structure.mean_curve, a, b, spawners)
    return pd.DataFrame({"ssb": spawners, "recruitment": np.exp(logs)})
