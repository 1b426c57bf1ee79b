"""What each diagnostic is made of: refits to run, and findings drawn from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from fishstate.data.editing import Data
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.replicates import Attempt, attempt
from fishstate.models.running.run import model_of
from fishstate.models.settings import Model
from fishstate.results.checks import Check
from fishstate.results.fit import Fit, key_series


@dataclass(frozen=True)
class Findings:
    """A diagnostic's checks, its tables, and the figures for its entry in the JSON."""

    checks: Sequence[Check]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """Tasks by label, each giving something with a ``failure``, and what to conclude from them."""

    tasks: Mapping[str, Callable[[], Any]]
    conclude: Callable[[list[Any]], Findings]


def skipped(name: str, reason: str) -> Plan:
    """The plan for a diagnostic that does not apply."""
    return Plan({}, lambda _: Findings([Check(name, "skip", reason)]))


def refit(
    fit: Fit, data: Callable[[], Data] | None = None, model: Model | None = None, **options: Any
) -> Callable[[], Attempt]:
    """A task that fits again from `fit`, with its settings and data unless others are given."""
    usual = FitOptions(
        seed=fit.seed or 0, start=fit if fit._state["x"].size else None, extras=False, is_lean=True
    )
    return partial(_refit, model or model_of(fit), data or fit.data, replace(usual, **options))


def _refit(model: Model, data: Data | Callable[[], Data], options: FitOptions) -> Attempt:
    return attempt(model, data() if callable(data) else data, options)


def judged_series(fit: Fit) -> tuple[str, ...]:
    """Biomass, fishing mortality and recruitment, as this fit names them."""
    if "judged_series" in fit.values:
        return tuple(fit.values["judged_series"])
    return *key_series(fit), "recruitment"


def judged_values(fit: Fit, name: str) -> "pd.Series[float]":
    """A series' estimates; for a model in continuous time, its means over whole years of data."""
    if "yearly_means" in fit.tables:
        return fit.tables["yearly_means"].set_index("year")[name]
    return fit.series[name]["estimate"]


def trajectories(key: str, fits: Mapping[Any, Fit], names: Sequence[str]) -> pd.DataFrame:
    """The judged series of several fits: a row per fit and year, labelled in the column `key`."""
    tables = [
        pd.DataFrame({name: fit.series[name]["estimate"] for name in names})
        .loc[: fit.values.get("last_estimate_year")]
        .reset_index()
        .assign(**{key: label})
        for label, fit in fits.items()
    ]
    table = pd.concat(tables, ignore_index=True)
    return table[[key, *table.columns.drop(key)]]
