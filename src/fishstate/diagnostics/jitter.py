"""Refits from jittered starting values."""

from functools import partial

import numpy as np
import pandas as pd

from fishstate.diagnostics.part import Findings, Plan, refit, skipped
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.checks.optima import SAME
from fishstate.models.running.replicates import Attempt, replicate_rng
from fishstate.models.running.run import model_of
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit, has_series, key_series

NO_OPTIMUM = "This method averages over random draws, so it has no exact optimum to examine."


def rise(fit: Fit, objective: float) -> float:
    """How far `objective` is above the fit's, in units of log-likelihood."""
    return float((objective - fit.objective) / fit._state.get("objective_scale", 1.0))


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if not model_of(fit)._is_optimum():
        return skipped("jitter", NO_OPTIMUM)
    tasks = {
        f"start {k}": refit(
            fit, errors=False, jitter=settings.jitter_sd, seed=replicate_rng(seed, k)[1]
        )
        for k in range(1, settings.jitters + 1)
    }
    return Plan(tasks, partial(_findings, fit))


def _findings(fit: Fit, attempts: list[Attempt]) -> Findings:
    rises_of = [round(rise(fit, x.fit.objective), 6) + 0.0 if x.fit else np.nan for x in attempts]
    table = pd.DataFrame({"start": range(1, len(attempts) + 1), "rise": rises_of})
    if has_series(fit):
        year, series = fit.values["last_catch_year"], key_series(fit)[0]
        table[series] = [
            x.fit.series[series]["estimate"][year] if x.fit else np.nan for x in attempts
        ]
    rises = table["rise"]
    same, failed = int((rises.abs() <= SAME).sum()), int(rises.isna().sum())
    message = f"{same} of {len(rises)} starts return to this optimum; {failed} failed."
    status: Status = "pass"
    tables = {"jitter_starts": table}
    if rises.min() < -SAME:
        best = attempts[int(rises.argmin())].fit
        assert best is not None
        tables["jitter_best"] = best.parameters.query("not fixed")["estimate"].reset_index()
        status = "fail"
        message += (
            f" One is better by {-rises.min():.3g} in log-likelihood. Fit again with its values, "
            "in the table jitter_best, as the setting initial."
        )
    elif 2 * same < len(rises):
        status = "warn"
        message += " The surface is hard to search: simplify the model, or try more starts."
    values = {
        "starts": len(rises),
        "same": same,
        "failed": failed,
        "lowest_rise": float(rises.min()),
    }
    check = Check("jitter", status, message, float(rises.min()), f"no fall beyond {SAME:g}")
    return Findings([check], tables, values)
