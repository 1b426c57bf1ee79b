"""Fits side by side, with AIC where their likelihoods are of the same observations."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.units import is_same_unit
from fishstate.diagnostics.agreement import agreement_checks
from fishstate.diagnostics.result import Comparison
from fishstate.diagnostics.revisions import revisions
from fishstate.errors import InputError, listing
from fishstate.results.checks import failure
from fishstate.results.fit import Fit, has_series, key_series, label, require_fit, stock_state
from fishstate.settings import Settings

_QUANTITIES = ("biomass", "fishing mortality", "recruitment")


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """Compare fits, given as a list or by name."""
    if not isinstance(fits, Mapping | Sequence) or len(fits) < 2:
        raise InputError("comparing needs a list or dictionary of at least two fits.")
    if not isinstance(fits, Mapping):
        fits = {f"{k}: {require_fit(fit).model}": fit for k, fit in enumerate(fits, start=1)}
    named = {str(name): require_fit(fit) for name, fit in fits.items()}
    runs, notes = _runs(named)
    first = next(iter(named.values()))
    series = [
        fit.series[series_name][["estimate", "lower", "upper"]]
        .reset_index()
        .assign(run=name, quantity=quantity, label=_label(fit, series_name, first))
        for name, fit in named.items()
        if has_series(fit)
        for quantity, series_name in zip(
            _QUANTITIES, (*key_series(fit), "recruitment"), strict=True
        )
        if series_name in fit.series
    ]
    latest = pd.concat({name: stock_state(fit) for name, fit in named.items()}, names=["run"])
    estimates = pd.concat(
        series or [pd.DataFrame(columns=["quantity", "label"])], ignore_index=True
    )
    for quantity, labels in estimates.groupby("quantity", sort=False)["label"].unique().items():
        if len(labels) > 1:
            notes.append(f"The fits measure {quantity} differently: {'; '.join(labels)}.")
    failures = [
        failure("convergence", f"{name} did not converge. {fit.warnings[0]}")
        for name, fit in named.items()
        if not fit.converged
    ]
    return Comparison(
        model="compare",
        settings=Settings(),
        checks=(*failures, *agreement_checks(named)),
        notes=tuple(notes),
        tables={"runs": runs, "latest": latest.reset_index(), "estimates": estimates}
        | _revisions(named),
    )


def _revisions(fits: dict[str, Fit]) -> dict[str, pd.DataFrame]:
    """The table of how each of the other fits revises the first, if they share any years."""
    first, *others = fits
    tables = [revisions(fits[first], fits[name]).assign(run=name) for name in others]
    if not (tables := [table for table in tables if len(table)]):
        return {}
    table = pd.concat(tables, ignore_index=True)
    return {"revisions": table[["run", "series", "year", "old", "new", "change"]]}


def _label(fit: Fit, series_name: str, first: Fit) -> str:
    """With its unit spelled as the `first` fit spells it, as t for tonnes."""
    text = label(fit, series_name)
    for kind, unit in fit.data.units.items():
        if is_same_unit(kind, unit, spelling := first.data.units.get(kind, unit)):
            text = text.replace(f"({unit})", f"({spelling})")
    return text


def _runs(fits: dict[str, Fit]) -> tuple[pd.DataFrame, list[str]]:
    groups: dict[object, list[str]] = {}
    for name, fit in fits.items():
        if fit.converged and fit.values["aic"] is not None:
            groups.setdefault(_evidence(fit), []).append(name)
    comparable = [names for names in groups.values() if len(names) > 1]
    rows = []
    for name, fit in fits.items():
        group = next((k for k, names in enumerate(comparable) if name in names), None)
        aic = np.nan if group is None else fit.values["aic"]
        best = np.nan if group is None else min(fits[n].values["aic"] for n in comparable[group])
        rows.append(
            {
                "run": name,
                "model": fit.model,
                "converged": fit.converged,
                "objective": fit.objective,
            }
            | {key: fit.values[key] for key in ("n_parameters", "n_observations")}
            | {
                "aic_group": None if group is None else group + 1,
                "aic": aic,
                "delta_aic": aic - best,
            }
        )
    table = pd.DataFrame(rows).astype({"aic_group": "Int64"})
    alone = table.loc[table["aic"].isna(), "run"]
    note = (
        f"No AIC for {listing(alone)}: it needs two converged fits that maximise the same kind of "
        "likelihood of the same observations, without priors."
    )
    return table, [note] if len(alone) else []


def _evidence(fit: Fit) -> object:
    """What a fit's likelihood is the density of. The order and names of fleets do not matter."""
    observed = fit.tables["observations"].dropna(subset=["observed"])
    rows = observed[["year", "age", "observed"]].astype(float).fillna(-1).to_numpy()
    # Catch at age may enter as compositions, which are not in that table.
    caught = total_catch(fit.data).at_age if isinstance(fit.data, Stock) else None
    sizes = None if caught is None else caught.values[caught.values > 0].tobytes()
    return (
        fit.values["likelihood"],
        fit.values["n_observations"],
        np.sort(rows, axis=0).tobytes(),
        sizes,
    )
