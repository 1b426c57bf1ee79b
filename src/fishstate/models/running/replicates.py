"""Refits that may fail, and the scoring of fits to simulated data against their truth."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishstate.data.editing import Data
from fishstate.errors import InputError
from fishstate.inference.symbolic import Array
from fishstate.models.fitting.engine import Simulation
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.run import BREAKDOWNS, breakdown, engine_of, model_of, run_fit
from fishstate.models.settings import Model
from fishstate.results.fit import Fit, has_series, key_series

Score: TypeAlias = Sequence[float]
"""A quantity's true value, estimate, standard error, and lower and upper limits."""

SUMMARY_COLUMNS = (
    *("quantity", "truth", "mean", "sd", "mean_se", "rmse", "median_error", "error_10", "error_90"),
    *("mean_abs_error", "coverage", "fits", "failed"),
)


@dataclass(frozen=True)
class Attempt:
    """A fit that converged, or else why there is none."""

    fit: Fit | None
    failure: str = ""


@dataclass(frozen=True)
class Replicate:
    """One simulated data set's scores by quantity, or else why its fit failed."""

    scores: Mapping[str, Score] = field(default_factory=dict)
    failure: str = ""


def attempt(model: Model, data: Data, options: FitOptions) -> Attempt:
    """One fit among many: whatever goes wrong is recorded, so that the others go on."""
    try:
        fit = run_fit(model, data, options)
    except InputError as error:
        return Attempt(None, str(error))
    except (ValueError, RuntimeError) as error:
        return Attempt(None, f"The fit broke down ({type(error).__name__}: {error}).")
    return Attempt(fit) if fit.converged else Attempt(None, fit.warnings[0])


def replicate_rng(seed: int, *labels: int) -> tuple[np.random.Generator, int]:
    """A generator for one replicate's data and a seed for its fit, set by its labels alone."""
    rng = np.random.default_rng([seed, *labels])
    return rng, int(rng.integers(2**31))


def scored_parameters(fit: Fit) -> "pd.Series[float]":
    """The estimates that a refit to simulated data is to find again."""
    table = fit.parameters
    return table["estimate"][~table["fixed"].astype(bool) & (table["se"] > 0)].iloc[:200]


def parameter_scores(fit: Fit, truth: Mapping[str, float]) -> dict[str, Score]:
    table = fit.parameters[["estimate", "se", "lower", "upper"]]
    rows = dict(zip(table.index, table.to_numpy(float).tolist(), strict=True))
    return {name: [value, *rows[name]] for name, value in truth.items() if name in rows}


def series_scores(
    fit: Fit, name: str, truth: "pd.Series[float]", years: Iterable[int]
) -> dict[str, Score]:
    """Scores named ``name[year]``."""
    table = fit.series[name]
    columns = [table[key].to_dict() for key in ("estimate", "se", "lower", "upper")]
    return {f"{name}[{y}]": [truth[y], *(column[y] for column in columns)] for y in years}


def self_replicate(truth: Fit, model: Model | None, seed: int, number: int) -> Replicate:
    """Simulate from a fit and refit, with its own settings unless `model` is given."""
    rng, fit_seed = replicate_rng(seed, number)
    try:
        with np.errstate(all="ignore"):
            simulation: Simulation = engine_of(truth).simulate(truth, rng)
    except InputError as error:
        return Replicate(failure=f"The simulated data cannot be used: {error}")
    except BREAKDOWNS as error:
        return Replicate(failure=breakdown(error))
    start = truth if model is None else None
    options = FitOptions(seed=fit_seed, start=start, extras=False, is_lean=True)
    refit = attempt(model or model_of(truth), simulation.data, options)
    if refit.fit is None:
        return Replicate(failure=refit.failure)
    scores: dict[str, Score] = {}
    names = (*key_series(truth), "recruitment") if has_series(truth) else ()
    for name in names:
        if name in simulation.series and name in refit.fit.series:
            year = truth.values["last_catch_year"]
            scores |= series_scores(refit.fit, name, simulation.series[name], [year])
    free = scored_parameters(truth)
    free = free.drop(list(model._method_specific if model else ()), errors="ignore")
    return Replicate(scores | parameter_scores(refit.fit, dict(free)))


def summarised(replicates: Sequence[Replicate], quantities: Sequence[str] = ()) -> pd.DataFrame:
    """A row per quantity. Errors are relative to the truth; ``rmse`` is in its own unit.

    An estimate with no interval, as of a variance at zero, counts as not covered.
    """
    good = [replicate.scores for replicate in replicates if not replicate.failure]
    failed, rows = len(replicates) - len(good), []
    for name in dict.fromkeys([*quantities, *(name for scores in good for name in scores)]):
        values = np.array([scores[name] for scores in good if name in scores], float).reshape(-1, 5)
        values = values[~np.isnan(values[:, :2]).any(axis=1)]
        rows.append((name, *_statistics(*values.T), len(values), failed))
    return pd.DataFrame(rows, columns=list(SUMMARY_COLUMNS))


def _statistics(
    truth: Array, estimate: Array, se: Array, lower: Array, upper: Array
) -> tuple[float, ...]:
    """The figures of `SUMMARY_COLUMNS`, from truth to coverage. NaN for one with no values."""
    error = (estimate - truth)[truth != 0] / np.abs(truth[truth != 0])
    is_covered = (lower <= truth) & (truth <= upper)
    return (
        _mean(truth),
        _mean(estimate),
        float(estimate.std(ddof=1)) if len(estimate) > 1 else np.nan,
        _mean(se[~np.isnan(se)]),
        _mean((estimate - truth) ** 2) ** 0.5,
        *(np.quantile(error, [0.5, 0.1, 0.9]).tolist() if len(error) else [np.nan] * 3),
        _mean(np.abs(error)),
        np.nan if np.isnan(lower).all() else _mean(is_covered),
    )


def _mean(values: Any) -> float:
    return float(values.mean()) if len(values) else np.nan
