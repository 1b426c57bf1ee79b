"""The fit without each index in turn."""

from functools import partial

import numpy as np
from scipy import special

from fishstate.data.editing import source_years, withheld
from fishstate.diagnostics.part import Findings, Plan, judged_series, refit, skipped, trajectories
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.running.replicates import Attempt
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit, key_series

_MOST_ADDED = 4
_MOST_FACTOR = 2


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    names, before = [*source_years(fit.data)], int(fit.data.years[0]) - 1
    if len(names) < 2:
        return skipped("leave-out", "Leaving out an index needs at least two.")
    tasks = {
        f"without {name}": refit(fit, partial(withheld, fit.data, {name: before})) for name in names
    }
    return Plan(tasks, partial(_findings, fit, settings))


def _findings(fit: Fit, settings: DiagnoseSettings, attempts: list[Attempt]) -> Findings:
    names = [*source_years(fit.data)]
    year, series = fit.values["last_catch_year"], key_series(fit)[0]
    fits = {name: attempt.fit for name, attempt in zip(names, attempts, strict=True) if attempt.fit}
    full = fit.series[series].loc[year]
    final = {name: other.series[series].loc[year] for name, other in fits.items()}
    biomass = {name: float(final[name]["estimate"]) if name in final else None for name in names}
    values = {"year": year, "series": series, "biomass": biomass, "failed": len(names) - len(fits)}
    if not fits:
        message = "No fit without an index converged: the model needs them all. See the refits."
        return Findings([Check("leave-out", "warn", message)], {}, values)
    # Dropping sound data moves an estimate with the variance that it adds (Hausman). That is
    # estimated noisily, so it is never taken as less than the full fit's own. Nor is it taken as
    # much more: a refit that knows little would then excuse any shift.
    variance = (full["se"] / full["estimate"]) ** 2
    shifts = {
        name: np.log(abs(row["estimate"] / full["estimate"]))
        / np.sqrt(
            np.clip((row["se"] / row["estimate"]) ** 2 - variance, variance, _MOST_ADDED * variance)
        )
        for name, row in final.items()
    }
    limit = float(-special.ndtri(settings.p_value / 2 / len(fits)))
    ratios = {name: abs(row["estimate"] / full["estimate"]) for name, row in final.items()}
    is_vast = {name: not 1 / _MOST_FACTOR <= x <= _MOST_FACTOR for name, x in ratios.items()}
    failing = [name for name in fits if is_vast[name] or abs(shifts[name]) > limit]
    worst = max(failing or fits, key=lambda name: abs(np.log(ratios[name])))
    message = f"The largest shift in {year}'s biomass is {ratios[worst] - 1:+.1%}, without {worst}."
    status: Status = "pass" if len(fits) == len(names) else "warn"
    if failing:
        status = "fail"
        message += (
            " The other data disagree with that index, or say little without it. Decide which to "
            "trust, and show the other as an alternative."
        )
    elif not np.isfinite(shifts[worst]):
        status, message = "warn", f"{message} The fit has no standard errors to judge that by."
    if values["failed"]:
        message += f" Refits that failed: {values['failed']}."
    threshold = f"within ±{limit:.2f} standard errors, and a factor of {_MOST_FACTOR}"
    check = Check("leave-out", status, message, float(shifts[worst]), threshold)
    return Findings(
        [check], {"leave_out_series": trajectories("without", fits, judged_series(fit))}, values
    )
