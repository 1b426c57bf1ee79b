"""Hindcasts: how well the model predicts each index a year ahead, against "same as last time"."""

from functools import partial

import numpy as np
import pandas as pd

from fishstate.data.editing import Data, index_ends, peeled, withheld
from fishstate.diagnostics.part import Findings, Plan, refit, skipped
from fishstate.diagnostics.retro import too_short
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.running.replicates import Attempt
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if not fit.data.index_names:
        return skipped("hindcast", "There is no index to predict.")
    if reason := too_short(fit, settings.peels):
        return skipped("hindcast", reason)
    tasks = {
        f"peel {k}": refit(fit, partial(_blinded, fit.data, k), is_lean=False)
        for k in range(1, settings.peels + 1)
    }
    return Plan(tasks, partial(_findings, fit, settings))


def _blinded(data: Data, peel: int) -> Data:
    """Indices as known `peel` years earlier, with one more year of catch to carry the stock on."""
    return withheld(peeled(data, peel - 1), index_ends(data, peel))


def _findings(fit: Fit, settings: DiagnoseSettings, attempts: list[Attempt]) -> Findings:
    keys = ["name", "year", "age"]
    if "time" in fit.tables["observations"]:
        keys.append("time")
    known = fit.tables["observations"].query("fleet > 1 and observed > 0")[[*keys, "observed"]]
    known["naive"] = known.groupby(["name", known["age"].fillna(-1)])["observed"].shift()
    parts = []
    for peel, attempt in enumerate(attempts, start=1):
        if attempt.fit:
            table = attempt.fit.tables["observations"]
            is_next = table["year"] == table["name"].map(index_ends(fit.data, peel)) + 1
            parts.append(known.merge(table.loc[is_next, [*keys, "predicted"]]).assign(peel=peel))
    threshold, failed = f"under {settings.mase_limit:g}", len(attempts) - len(parts)
    if not parts:
        message = "No hindcast could be fitted. See the refits."
        return Findings(
            [Check("hindcast", "fail", message, None, threshold)], {}, {"failed": failed}
        )
    table = pd.concat(parts, ignore_index=True).dropna(subset=["naive"]).reset_index(drop=True)
    mase = {name: _mase(table[table["name"] == name]) for name in fit.data.index_names}
    checks = []
    for name, value in mase.items():
        status: Status = "fail" if value >= settings.mase_limit else "warn" if failed else "pass"
        errors = yearly_errors(table[table["name"] == name])
        wins = int((errors["predicted"] < errors["naive"]).sum())
        message = (
            f"MASE for {name} is {value:.2f}: the model beats the last value in {wins} of "
            f"{len(errors)} years."
        )
        if np.isnan(value):
            status, message = "skip", f"{name} has no changing values in the years peeled."
        elif status == "fail":
            message += (
                " Its last value predicts it as well as the model does. A few years say little: "
                "try more peels, then see whether it conflicts with the other data."
            )
        if failed:
            message += f" Peels that failed: {failed}."
        checks.append(Check("hindcast", status, message, value, threshold))
    values = {"peels": settings.peels, "failed": failed, "mase": mase}
    return Findings(checks, {"hindcast_predictions": table} if len(table) else {}, values)


def yearly_errors(rows: pd.DataFrame) -> pd.DataFrame:
    """By year, the sum of the absolute errors of the log, as ``predicted`` and as ``naive``."""
    # An additive model can predict below zero, which counts as a hundredfold miss.
    predicted = rows["predicted"].where(rows["predicted"] > 0, rows["observed"] / 100)
    ratios = pd.DataFrame({"predicted": predicted, "naive": rows["naive"]}).div(
        rows["observed"], axis=0
    )
    return ratios.astype(float).apply(np.log).abs().groupby(rows["year"]).sum()


def _mase(rows: pd.DataFrame) -> float:
    """Mean absolute error of the log, over that of the naive prediction."""
    model, naive = yearly_errors(rows).sum()
    return float(model / naive) if naive > 0 else np.nan
