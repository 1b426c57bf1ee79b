"""The lower steps of ICES' ladder, for `assess`: a rule on an index, and lengths alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fishstate.advice.category_3.run import rule
from fishstate.advice.category_3.settings import RuleSettings
from fishstate.advice.checks import failed_acceptance
from fishstate.errors import InputError, listing
from fishstate.length_analysis.run import lengths
from fishstate.length_analysis.settings import OF_LBSPR, LengthSettings
from fishstate.results.checks import unused_checks, warning
from fishstate.results.fit import Fit
from fishstate.results.result import Result
from fishstate.settings import Settings, annotations_of

CLASSES: dict[str, type[Settings]] = {"rule": RuleSettings, "lengths": LengthSettings}
_SHARED = {
    "fit": ("encoding", "last_year", "units"),
    "advise": ("last_advice", "discard_rate", "discard_survival"),
}
"""The settings of other commands that a rule takes too."""


def rule_settings(steps: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    shared = {
        key: steps[step][key]
        for step, keys in _SHARED.items()
        for key in keys
        if key in steps[step]
    }
    if "units" in shared:
        shared["units"] = {k: v for k, v in shared["units"].items() if k in ("biomass", "index")}
    of_lengths = {key: x for key, x in steps["lengths"].items() if key not in OF_LBSPR}
    return shared | of_lengths | {key: x for key, x in steps["rule"].items() if key not in OF_LBSPR}


def why_not_accepted(fit: Fit) -> str:
    """Why a fit cannot be the basis of advice, in words. Empty if it is accepted."""
    if not fit.converged:
        return "it did not converge"
    if failed := failed_acceptance(fit):
        return f"it fails the checks of {listing(failed)}"
    checks = fit.diagnostics.checks if fit.diagnostics else ()
    if any(check.name == "retro" and check.status == "skip" for check in checks):
        return "its retrospective pattern could not be checked"
    return "" if fit.advice else "it gives no advice"


def on_the_ladder(fit: Fit, series: Any, table: Any, steps: Mapping[str, Mapping[str, Any]]) -> Fit:
    """The fit and its step. Surplus production gets a rule if it is not accepted."""
    if fit.model != "surplus-production":
        return _without_a_rule(fit, "", table, steps)
    if not (fault := why_not_accepted(fit)):
        return _without_a_rule(
            fit, " Its fit is accepted, so it is step 2 of ICES' ladder.", table, steps
        )
    words = f"{fit.values['choice']} Its fit is not accepted, because {fault}."
    try:
        advice = rule(series, table, **rule_settings(steps))
    except InputError as error:
        check = warning(
            "rule", f"The fit is not accepted, and no rule can stand in for it: {error}"
        )
        return replace(fit, checks=(*fit.checks, check), values={**fit.values, "choice": words})
    words += (
        " So step 3 of ICES' ladder applies: the advice to use is that of the "
        f"{advice.values['rule']} rule."
    )
    return replace(fit, rule=advice, values={**fit.values, "choice": words})


def _without_a_rule(
    fit: Fit, words: str, table: Any, steps: Mapping[str, Mapping[str, Any]]
) -> Fit:
    given = [*steps["rule"], *steps["lengths"], *(["lengths"] if table is not None else [])]
    unused = unused_checks(dict.fromkeys(given, f"the advice is by {fit.model}, and not by a rule"))
    if fit.model in ("state-space", "catch-at-age", "kalman-em"):
        words = " A model with ages is step 1 of ICES' ladder."
    return replace(
        fit,
        checks=(*fit.checks, *unused),
        values={**fit.values, "choice": fit.values["choice"] + words},
    )


def without_a_model(
    series: Any, table: Any, steps: Mapping[str, Mapping[str, Any]], fault: InputError
) -> Result:
    """A rule, or else the lengths alone. `fault` is why no model can be fitted.

    A slip in the data must not pass for a lack of them, so the result warns of each fault.
    """
    reasons = [f"No model can be fitted: {fault}"]
    try:
        result: Result = rule(series, table, **rule_settings(steps))
        words = (
            f"This is step 3 of ICES' ladder, the {result.values['rule']} rule, because no model "
            "can be fitted."
        )
    except InputError as error:
        if table is None:
            raise fault from None
        reasons.append(f"No rule can be applied: {error}")
        result = lengths_alone(table, steps)
        words = (
            "This is step 4 of ICES' ladder, the lengths alone, because neither a model nor a "
            "rule applies. It gives no catch."
        )
    checks = (*(warning("ladder", text) for text in dict.fromkeys(reasons)), *result.checks)
    return replace(result, checks=checks, values={**result.values, "choice": words})


def lengths_alone(table: Any, steps: Mapping[str, Mapping[str, Any]]) -> Result:
    known = annotations_of(LengthSettings)
    given = {key: x for step in ("fit", "rule", "lengths") for key, x in steps[step].items()}
    result = lengths(table, **{key: x for key, x in given.items() if key in known})
    idle = [key for step in steps.values() for key in step if key not in known]
    checks = (*result.checks, *unused_checks(dict.fromkeys(idle, "the data are lengths alone")))
    words = "This is step 4 of ICES' ladder, because the data are lengths alone. It gives no catch."
    return replace(result, checks=checks, values={**result.values, "choice": words})
