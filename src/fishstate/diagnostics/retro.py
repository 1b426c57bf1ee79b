"""The retrospective pattern, and Mohn's rho."""

from functools import partial

import numpy as np

from fishstate.data.editing import catch_years, peeled
from fishstate.diagnostics.part import (
    Findings,
    Plan,
    judged_series,
    judged_values,
    refit,
    skipped,
    trajectories,
)
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.running.replicates import Attempt
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit
from fishstate.results.text import in_words


def too_short(fit: Fit, peels: int) -> str:
    """Why these data cannot be peeled so far, or nothing if they can."""
    years = len(catch_years(fit.data))
    if years < peels + 3:
        return f"{years} years of catch are too few for {peels} peels. Use fewer."
    return ""


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if reason := too_short(fit, settings.peels):
        return skipped("retro", reason)
    tasks = {
        f"peel {k}": refit(fit, partial(peeled, fit.data, k)) for k in range(1, settings.peels + 1)
    }
    return Plan(tasks, partial(_findings, fit, settings))


def _findings(fit: Fit, settings: DiagnoseSettings, attempts: list[Attempt]) -> Findings:
    peels = {k: attempt.fit for k, attempt in enumerate(attempts, start=1) if attempt.fit}
    rho = {name: mohn_rho(fit, list(peels.values()), name) for name in judged_series(fit)}
    names = list(rho)
    biomass_name = names[0]
    fishing_name = names[1] if len(names) > 1 else biomass_name  # a user's model may have no F
    years = {name: _last_estimate(fit, name) for name in rho}
    # Where a survey runs on past the catch, the last F is only a forecast of its random walk.
    catch_year = fit.values["last_catch_year"]
    fishing = mohn_rho(fit, list(peels.values()), fishing_name, at_last_catch=True)
    values = {"peels": settings.peels, "failed": settings.peels - len(peels), "mohn_rho": rho}
    values |= {"mohn_rho_years": years, "last_catch_year": catch_year}
    values["mohn_rho_last_catch_year"] = {fishing_name: fishing}
    low, high = settings.rho_limits
    threshold = f"{low:g} to {high:g}"
    if not peels:
        message = "No peel could be fitted, so the fit depends on its last years. See the refits."
        return Findings([Check("retro", "fail", message, None, threshold)], {}, values)
    biomass = rho[biomass_name]
    status: Status = "pass"
    figures = ", ".join(
        f"{value:.3f} for {in_words(name)} in {years[name]}"
        for name, value in rho.items()
        if np.isfinite(value)
    )
    message = f"Mohn's rho over {len(peels)} peels is {figures}."
    if (years[fishing_name] or 0) > catch_year and np.isfinite(fishing):
        message += (
            f" That F is a forecast: for {catch_year}, the last year with catch, its rho is "
            f"{fishing:.3f}."
        )
    if np.isnan(biomass):
        status, message = (
            "skip",
            f"Mohn's rho is a ratio, and {in_words(biomass_name)} is not above zero. See the "
            f"figure.",
        )
    elif not low <= biomass <= high:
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
    return Findings([check], {"retro_series": trajectories("peel", peels, [*rho])}, values)


def mohn_rho(fit: Fit, peels: list[Fit], name: str, *, at_last_catch: bool = False) -> float:
    """The mean relative difference from the full fit, in each peel's last year or last catch."""
    full, differences = judged_values(fit, name), []
    for peel in peels:
        year = peel.values["last_catch_year"] if at_last_catch else _last_estimate(peel, name)
        if (
            year is not None
            and full.get(year, 0) > 0
            and year in (of_peel := judged_values(peel, name))
        ):
            differences.append(of_peel[year] / full[year] - 1)
    return float(np.mean(differences)) if differences else np.nan


def _last_estimate(fit: Fit, name: str) -> int | None:
    years = judged_values(fit, name).dropna().index
    return int(years[-1]) if len(years) else None
