"""The checklist that ICES uses to accept a surplus production fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from fishstate.diagnostics.part import judged_series
from fishstate.errors import listing
from fishstate.inference.symbolic import Array
from fishstate.results.checks import Check
from fishstate.results.fit import Fit, label

_LAGS = 4
_PLAUSIBLE_SD = 2.0


def acceptance_checks(
    fit: Fit, checks: Sequence[Check], tables: Mapping[str, pd.DataFrame], level: float
) -> list[Check]:
    """The checklist's seven items. One whose diagnostic was not run is skipped."""
    by_name = {check.name: check for check in (*fit.checks, *checks)}

    def item(number: int, holds: bool | None, message: str) -> Check:
        if holds is None:
            return Check(f"acceptance {number}", "skip", message)
        return Check(f"acceptance {number}", "pass" if holds else "fail", message)

    def item_from_check(number: int, name: str) -> Check:
        if name not in by_name or by_name[name].status == "skip":
            return item(number, None, f"It needs the check {name}.")
        return item(number, by_name[name].status == "pass", by_name[name].message)

    free = fit.parameters.query("not fixed").astype(float)
    unknown, sds = free.index[~np.isfinite(free["se"])], free["estimate"].filter(like="_sd")
    uncertainty = item_from_check(6, "status")
    if len(large := sds.index[sds > _PLAUSIBLE_SD]):
        uncertainty = item(
            6, False, f"{listing(large)} is above {_PLAUSIBLE_SD:g}, which is not plausible."
        )
    return [
        item(1, fit.converged, f"The fit {'converged' if fit.converged else 'did not converge'}."),
        item(
            2,
            not len(unknown),
            f"No standard error for {listing(unknown)}."
            if len(unknown)
            else "All standard errors are finite.",
        ),
        item(3, *_residuals(tables.get("residuals"), level)),
        item(4, *_peels(fit, tables.get("retro_series"), by_name.get("retro"))),
        item_from_check(5, "production curve"),
        uncertainty,
        item_from_check(7, "jitter"),
    ]


def ljung_box(values: Array) -> float:
    """The p-value of no autocorrelation up to four lags."""
    centred, count, lags = values - values.mean(), len(values), np.arange(1, _LAGS + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    return float(
        stats.chi2.sf(count * (count + 2) * np.sum(correlations**2 / (count - lags)), _LAGS)
    )


def _residuals(table: pd.DataFrame | None, level: float) -> tuple[bool | None, str]:
    if table is None:
        return None, "It needs the residuals."
    faults = []
    for name, rows in table.groupby("name", sort=False):
        if len(values := rows["residual"].to_numpy()) > _LAGS + 1:
            tests = {
                "bias": stats.ttest_1samp(values, 0).pvalue,
                "autocorrelation": ljung_box(values),
                "non-normality": stats.shapiro(values).pvalue,
            }
            faults += [f"{test} in {name} (p = {p:.2g})" for test, p in tests.items() if p < level]
    return (
        not faults,
        f"The residuals show {listing(faults) or 'no bias, autocorrelation or non-normality'}.",
    )


def _peels(fit: Fit, peels: pd.DataFrame | None, retro: Check | None) -> tuple[bool | None, str]:
    if peels is None or retro is None:
        if retro and retro.status == "fail":
            return False, retro.message
        return None, "It needs the retrospective."
    outside = []
    for name in judged_series(fit):
        full = fit.series[name].reindex(peels["year"])
        is_out = (peels[name].to_numpy() < full["lower"].to_numpy()) | (
            peels[name].to_numpy() > full["upper"].to_numpy()
        )
        if is_out.any():
            outside.append(label(fit, name))
    where = (
        f"Peels leave the full fit's interval of {listing(outside)}."
        if outside
        else "Peels stay within the full fit's intervals."
    )
    return not outside and retro.status == "pass", f"{where} {retro.message}"
