"""Series and tables of a delay-difference fit, with intervals."""

import numpy as np
import pandas as pd

from fishstate.inference.estimation import Estimate, delta_variance
from fishstate.inference.symbolic import Array
from fishstate.models.biology import baranov_slope
from fishstate.models.delay_difference.problem import Problem
from fishstate.results.tables import (
    Z95,
    interval,
    long_table,
    parameter_row,
    parameter_table,
    series_table,
)

_SUFFIXES = ("", "_filtered", "_predicted")


def residual_variance(problem: Problem, estimate: Estimate) -> float:
    """For least squares, the variance of a log index whose CV is 1."""
    spare = problem.seen.sum() - estimate.parameters.free.sum()
    return float(problem.trace(estimate.x).terms[:, :-1].sum() / spare)


def series_and_tables(
    problem: Problem, estimate: Estimate
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """Variances add that of the state, given the parameters, to that from the parameters."""
    years, slopes = problem.data.years, problem.named("catchability")

    def moments(x: Array) -> tuple[Array, Array]:
        """Rows: smoothed, filtered and predicted biomass, recruitment, and each fitted index."""
        trace, values = problem.trace(x), problem.quantities(x)
        states = (trace.smoothed(), trace.filtered, trace.predicted)
        q = np.array([values[name] for name in slopes])[:, None]
        means, variances = [s.mean[:, 0] for s in states], [s.variance[:, 0] for s in states]
        return (
            np.vstack([*means, trace.mean_recruitment + states[0].mean[:, -1], q * means[0]]),
            np.vstack([*variances, states[0].variance[:, -1], q**2 * variances[0]]),
        )

    mean, variance = moments(estimate.x)
    se = np.sqrt(np.maximum(variance, 0) + delta_variance(lambda x: moments(x)[0], estimate))
    series = {}
    for row, suffix in enumerate(_SUFFIXES):
        series["biomass" + suffix] = series_table(years, mean[row], se[row])
        series |= _fishing(problem, mean[row], se[row], suffix)
    series["recruitment"] = series_table(years, mean[3], se[3])
    tables = {
        "parameters": parameter_table(estimate, _derived(problem, estimate)),
        "observations": _observations(problem, estimate, mean[4:], se[4:]),
    }
    return series, tables


def _fishing(problem: Problem, biomass: Array, se: Array, suffix: str) -> dict[str, pd.DataFrame]:
    """F and exploitation rate; undefined where this biomass could not supply the catch."""
    years, catch = problem.data.years, problem.data.catch.values[:, 0]
    fishing, lacking = problem.life.fishing(problem.catch, biomass)
    biomass = np.where((lacking == 0) & (biomass > 0), biomass, np.nan)
    rate, rate_se = catch / biomass, catch * se / biomass**2
    fishing_se = rate_se / baranov_slope(fishing, problem.life.natural)
    return {
        "fishing_mortality" + suffix: series_table(years, fishing + 0 * rate, fishing_se),
        "exploitation_rate" + suffix: series_table(years, rate, rate_se),
    }


def _derived(problem: Problem, estimate: Estimate) -> dict[str, tuple[float, ...]]:
    values = problem.quantities(estimate.x)
    rows = {}
    for name in [name for name in values if name not in problem.transforms]:

        def quantity(x: Array, name: str = name) -> Array:
            return np.array([problem.quantities(x)[name]])

        se = float(np.sqrt(delta_variance(quantity, estimate)[0]))
        rows[name] = parameter_row(float(values[name]), se, fixed=se == 0)
    for name, value in zip(("natural_mortality", "rho", "omega"), problem.life, strict=True):
        rows[name] = parameter_row(value, np.nan, fixed=True)
    return rows


def _observations(problem: Problem, estimate: Estimate, fitted: Array, se: Array) -> pd.DataFrame:
    data, values = problem.data, problem.quantities(estimate.x)
    tables = []
    for k, name in enumerate(data.index_names):
        observed = data.indices.values[:, k]
        if problem.is_kalman:
            noise = values[problem.named("measurement_variance")[k]] * problem.weights[:, k]
            residual = (observed - fitted[k]) / np.sqrt(noise)
            lower, upper = fitted[k] + np.outer([-Z95, Z95], np.sqrt(se[k] ** 2 + noise))
        else:
            noise = residual_variance(problem, estimate) * problem.weights[:, k]
            with np.errstate(all="ignore"):
                residual = np.log(observed / fitted[k]) / np.sqrt(noise)
            lower, upper = interval(fitted[k], np.sqrt(se[k] ** 2 + noise * fitted[k] ** 2))
        columns = {"observed": observed, "predicted": fitted[k], "lower": lower, "upper": upper}
        tables.append(long_table(data.years, None, (k + 2, name), **columns, residual=residual))
    return pd.concat(tables, ignore_index=True)
