"""Fits under more and more priors, until one is accepted, with a record of every step."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.advice.checks import failed_acceptance
from fishstate.diagnostics.result import Diagnostics
from fishstate.models.fitting.engine import Rung
from fishstate.models.settings import Model
from fishstate.results.checks import warning
from fishstate.results.fit import Fit, last_estimate_years

_COLUMNS = ["step", "priors", "accepted", "failed", "b_over_bmsy", "f_over_fmsy", "used"]


def climbed(
    rungs: Sequence[Rung], fitted: Callable[[Model], Fit], peeled: Callable[[Fit], Diagnostics]
) -> Fit:
    """The first fit that is accepted; or else the first that converged, which assumes least.

    Accepted means here that it passes the checks that a prior can mend: all but those of the
    residuals and of the starting values.
    """
    fits: list[Fit] = []
    failures = []
    for rung in rungs:
        if rung.is_last_resort and any(fit.converged for fit in fits):
            break
        fits.append(fit := fitted(rung.model))
        failed = ["convergence"]
        if fit.converged:
            failed = failed_acceptance(fit) or failed_acceptance(
                replace(fit, diagnostics=peeled(fit))
            )
        failures.append(failed)
        if not failed:
            break
    used = len(fits) - 1
    if failures[-1]:
        used = next((k for k, fit in enumerate(fits) if fit.converged), 0)
    rows = [
        (k + 1, rung.words, not failed, ", ".join(failed), *_status(fit), k == used)
        for k, (rung, fit, failed) in enumerate(zip(rungs, fits, failures, strict=False))
    ]
    fit, table = fits[used], pd.DataFrame(rows, columns=_COLUMNS)
    checks = [warning("guessed depletion", rungs[used].warning)] if rungs[used].warning else []
    return replace(
        fit,
        checks=(*checks, *fit.checks),
        notes=(*_in_words(table), *fit.notes),
        tables={**fit.tables, "prior_ladder": table},
    )


def _status(fit: Fit) -> list[float]:
    """The last B/Bmsy and F/Fmsy."""
    ratios = fit.values.get("judged_series", ())
    if not fit.converged or "b_over_bmsy" not in ratios:
        return [np.nan, np.nan]
    years = last_estimate_years(fit)
    return [fit.series[name]["estimate"][year] for name, year in zip(ratios, years, strict=True)]


def _in_words(table: pd.DataFrame) -> list[str]:
    lines = []
    for row in table.to_dict("records"):
        verdict = "accepted" if row["accepted"] else f"not accepted ({row['failed']})"
        status = ""
        if np.isfinite(row["b_over_bmsy"]):
            status = f", with B/Bmsy {row['b_over_bmsy']:.2f} and F/Fmsy {row['f_over_fmsy']:.2f}"
        chosen = " This is the fit that is shown." if row["used"] else ""
        lines.append(f"Step {row['step']}, {row['priors']}: {verdict}{status}.{chosen}")
    return [*lines, "To choose the priors yourself, set priors, or prior_set = spict."]
