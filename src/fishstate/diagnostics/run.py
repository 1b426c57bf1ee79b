"""Running the diagnostics, and adding them to those run before."""

from dataclasses import replace
from typing import Any

import pandas as pd

from fishstate import parallel
from fishstate.diagnostics import hindcast, jitter, leave_out, profile, residuals, retro, self_test
from fishstate.diagnostics.acceptance import acceptance_checks
from fishstate.diagnostics.part import judged_series, skipped
from fishstate.diagnostics.result import Diagnostics
from fishstate.diagnostics.settings import SETTINGS_OF, DiagnoseSettings
from fishstate.models.running.run import engine_of
from fishstate.results.checks import Check, unused_checks
from fishstate.results.fit import Fit, bare_fit, fingerprint, label, require_fit
from fishstate.results.result import Result
from fishstate.settings import checked_seed

# Each diagnostic's checks start with its name, and its tables with that name in underscores.
_PARTS = {
    "residuals": residuals.plan,
    "retro": retro.plan,
    "leave-out": leave_out.plan,
    "jitter": jitter.plan,
    "profile": profile.plan,
    "hindcast": hindcast.plan,
    "self-test": self_test.plan,
}
_REFIT_COLUMNS = ["diagnostic", "refit", "converged", "failure"]


def diagnose(fit: Fit, *, seed: int = 1, jobs: int | None = None, **settings: Any) -> Diagnostics:
    """Run the diagnostics on a fit. `settings` are those of ``fishstate diagnose``.

    A refit that fails is counted and shown, and does not stop the others. Results depend on
    `seed`, but not on `jobs`, the number of cores.
    """
    require_fit(fit)
    chosen, seed = DiagnoseSettings(**settings), checked_seed(seed)
    bare = bare_fit(fit)
    names = [name for name in _PARTS if not chosen.only or name in chosen.only]
    reasons = fit.values.get("cannot_diagnose", {})
    plans = {
        name: skipped(name, reasons[name]) if name in reasons else _PARTS[name](bare, chosen, seed)
        for name in names
    }
    tasks = [task for plan in plans.values() for task in plan.tasks.values()]
    outcomes = iter(parallel.results(tasks, "Refits", jobs))
    checks: list[Check] = []
    tables: dict[str, pd.DataFrame] = {}
    values: dict[str, Any] = {"subject": fit._title(), "fit": fingerprint(fit), "ran": {}}
    values["labels"] = {name: label(fit, name) for name in judged_series(fit)}
    refits = []
    for name, plan in plans.items():
        by_task = {task: next(outcomes) for task in plan.tasks}
        refits += [
            (name, task, not outcome.failure, outcome.failure) for task, outcome in by_task.items()
        ]
        findings = plan.conclude(list(by_task.values()))
        checks += findings.checks
        tables |= findings.tables
        if findings.values:
            values[_key(name)] = findings.values
        values["ran"][name] = {"seed": seed} | {
            key: getattr(chosen, key) for key in SETTINGS_OF[name]
        }
    if judged_series(fit) and any(name in names for name in ("retro", "leave-out")):
        tables["estimates"] = pd.concat(
            {n: fit.series[n] for n in judged_series(fit)}, names=["series"]
        ).reset_index()
    if engine_of(fit).has_checklist:
        checks += acceptance_checks(fit, checks, tables, chosen.p_value)
    tables["refits"] = pd.DataFrame(refits, columns=_REFIT_COLUMNS)
    return Diagnostics(
        model="diagnose",
        settings=chosen,
        seed=seed,
        checks=(_convergence(fit), *checks, *_refit_checks(tables["refits"])),
        notes=tuple(check.message for check in unused_checks(chosen._set_but_unused())),
        tables=tables,
        values=values,
    )


def merged(earlier: Result | None, latest: Result) -> Result:
    """`latest`, with those of the `earlier` diagnostics that it did not run again."""
    if earlier is None:
        return latest
    kept = [name for name in earlier.values["ran"] if name not in latest.values["ran"]]
    if not kept:
        return latest
    keys = tuple(map(_key, kept))
    sources = {name: earlier if name in kept else latest for name in _PARTS}
    checks = [c for name, part in sources.items() for c in part.checks if c.name.split()[0] == name]
    before = {check.name: check for check in earlier.checks}
    items = [check for check in latest.checks if check.name.startswith("acceptance")]
    checks += [before.get(c.name, c) if c.status == "skip" else c for c in items]
    tables = {n: t for n, t in earlier.tables.items() if n.startswith((*keys, "estimates"))}
    old = earlier.tables["refits"]
    rows = [*old[old["diagnostic"].isin(kept)].to_numpy(), *latest.tables["refits"].to_numpy()]
    refits = pd.DataFrame([list(row) for row in rows], columns=_REFIT_COLUMNS)
    values = {key: earlier.values[key] for key in keys if key in earlier.values}
    return replace(
        latest,
        checks=(latest.checks[0], *checks, *_refit_checks(refits)),
        tables={**tables, **latest.tables, "refits": refits},
        values={**latest.values, **values, "ran": earlier.values["ran"] | latest.values["ran"]},
    )


def _key(name: str) -> str:
    return name.replace("-", "_")


def _convergence(fit: Fit) -> Check:
    if not fit.converged:
        return Check("convergence", "fail", f"The fit did not converge. {fit.warnings[0]}")
    if fit.warnings:
        message = f"The fit converged, with warnings: {len(fit.warnings)}. Read them in its report."
        return Check("convergence", "warn", message)
    return Check("convergence", "pass", "The fit converged with no warnings.")


def _refit_checks(refits: pd.DataFrame) -> list[Check]:
    if refits.empty:
        return []
    failed = refits[refits["failure"] != ""]
    if failed.empty:
        return [Check("refits", "pass", f"All {len(refits)} refits converged.", 0, "none failed")]
    first = failed.iloc[0]
    message = (
        f"{len(failed)} of {len(refits)} refits failed. The first, {first['refit']} of "
        f"{first['diagnostic']}: {first['failure']}"
    )
    return [Check("refits", "warn", message, len(failed), "none failed")]
