"""The retrospective pattern, and Mohn's rho."""

from functools import partial

import numpy as np

from fishstate.data.editing import catch_years, peeled
from fishstate.diagnostics.part import Findings, Plan, judged_series, refit, skipped, trajectories
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.replicates import Attempt
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit


def too_short(fit: Fit, peels: int) -> str:
    """Why these data cannot be peeled so far, or nothing if they can."""
    years = len(catch_years(fit.data))
    return f"{years} years of catch are too few for {peels} peels. Use fewer." * (years < peels + 3)


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if reason := too_short(fit, settings.peels):
        return skipped("retro", reason)
    tasks = {
        f"peel {k}": refit(fit, partial(peeled, fit.data, k)) for k in range(1, settings.peels + 1)
    }
    return Plan(tasks, partial(_findings, fit, settings))


def _findings(fit: Fit, settings: DiagnoseSettings, attempts: list[Attempt]) -> Findings:
    peels = {k: found.fit for k, found in enumerate(attempts, start=1) if found.fit}
    rho = {name: mohn_rho(fit, list(peels.values()), name) for name in judged_series(fit)}
    values = {"peels": settings.peels, "failed": settings.peels - len(peels), "mohn_rho": rho}
    low, high = settings.rho_limits
    threshold = f"{low:g} to {high:g}"
    if not peels:
        message = "No peel could be fitted, so the fit depends on its last years. See the refits."
        return Findings([Check("retro", "fail", message, None, threshold)], {}, values)
    biomass, fishing, _ = rho.values()
    status: Status = "pass"
    figures = ", ".join(
        f"{value:.3f} for {name}" for name, value in rho.items() if np.isfinite(value)
    )
    message = f"Mohn's rho over {len(peels)} peels is {figures}."
    if not low <= biomass <= high:
        status = "fail"
        message += (
            f" Biomass is revised {'down' if biomass > 0 else 'up'} as years are added. Look for "
            "unreported catch, or a change in natural mortality or catchability."
        )
    elif fishing < low or fishing > high:
        status = "warn"
        message += " Fishing mortality is outside the range: check recent selectivity and catch."
    if values["failed"]:
        status = "fail" if status == "fail" else "warn"
        message += f" Peels that failed, and are left out: {values['failed']}."
    check = Check("retro", status, message, biomass, threshold)
    return Findings([check], {"retro_series": trajectories("peel", peels)}, values)


def mohn_rho(fit: Fit, peels: list[Fit], name: str) -> float:
    """The mean relative difference from the full fit, in each peel's final year."""
    full, differences = fit.series[name]["estimate"], []
    for peel in peels:
        last = peel.series[name]["estimate"].dropna().tail(1)
        differences += [value / full[year] - 1 for year, value in last.items() if full[year] > 0]  # type: ignore[call-overload]
    return float(np.mean(differences)) if differences else np.nan
