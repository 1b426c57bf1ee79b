"""What can be wrong with the fit behind any advice or simulation."""

import numpy as np

from fishstate.errors import NotConvergedError
from fishstate.models.running.run import engine_of
from fishstate.results.checks import Check, failure, warning
from fishstate.results.fit import Fit, estimated_biomass

_CHECKLIST = {
    "acceptance 1": "convergence",
    "acceptance 2": "standard errors",
    "acceptance 3": "residuals",
    "acceptance 4": "retrospective pattern",
    "acceptance 5": "production curve",
    "acceptance 6": "uncertainty",
    "acceptance 7": "starting values",
}
_KNOWN_FROM_THE_FIT = {"production curve": "acceptance 5", "status": "acceptance 6"}
"""By the name of a fit's check, the item of ICES' checklist that a warning from it fails."""
_ACCEPTANCE_DIAGNOSTICS = {"retro": "retrospective pattern", "jitter": "starting values"}
_FAR_BEYOND_THE_DATA = 2
_GRAVE = (
    "slip",
    "sam",
    "optima",
    "guessed depletion",
    "density",
    "weak scale",
    "conflict",
    "models",
)
"""The fit's warnings that keep their names, because the advice sentence tells of them."""


def fit_checks(fit: Fit, *, force: bool) -> list[Check]:
    """The fit's warnings. Raises `NotConvergedError` for a fit that failed, unless forced."""
    if fit.converged:
        names = {check.message: check.name for check in fit.checks if check.name in _GRAVE}
        return [warning(names.get(text, "fit"), f"From the fit: {text}") for text in fit.warnings]
    refusal = f"no advice is given from a fit that did not converge. {fit.warnings[0]} Mend the fit"
    if not np.isfinite(fit.objective):
        raise NotConvergedError(f"{refusal}.")
    if not force:
        raise NotConvergedError(f"{refusal}, or force it to get figures that are marked.")
    message = "FORCED from a fit that did not converge: the ranges may be far too narrow."
    return [failure("fit", f"{message} {fit.warnings[0]}")]


def failed_acceptance(fit: Fit) -> list[str]:
    """In words, the acceptance checks that the fit is known to fail.

    Surplus production has ICES' checklist, two items of which need no diagnostics. For the other
    models they are the two diagnostics that put the estimate itself in doubt.
    """
    diagnosed = fit.diagnostics.checks if fit.diagnostics else ()
    failed = [check.name for check in diagnosed if check.status == "fail"]
    if not engine_of(fit).has_checklist:
        first_words = {name.split()[0] for name in failed}
        return [words for name, words in _ACCEPTANCE_DIAGNOSTICS.items() if name in first_words]
    failed += [
        _KNOWN_FROM_THE_FIT.get(check.name, "") for check in fit.checks if check.status == "warn"
    ]
    return [words for name, words in _CHECKLIST.items() if name in failed]


def extrapolation_checks(fit: Fit, biomass: float, subject: str) -> list[Check]:
    """Warn where a long simulation settles at a `biomass` whose recruitment was never seen."""
    if not (ratio := biomass / estimated_biomass(fit).max()) > _FAR_BEYOND_THE_DATA:
        return []
    message = (
        f"Spawning biomass {subject} is {ratio:.1f} times the largest seen, where the curve of "
        "recruitment has no data. If recruitment has changed, set recruitment_years."
    )
    return [warning("extrapolation", message)]
