"""Keeping a run's parts true to each other: what rests on something that changed is marked."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from fishstate.advice.checks import failed_acceptance
from fishstate.advice.points.agreed import is_later, stated_to
from fishstate.advice.points.of_run import agreed_in, inputs_signature, run_points
from fishstate.advice.points.record import SETTINGS, ReferencePoints, Source
from fishstate.advice.points.simulated import changed_inputs, equilibrium_points
from fishstate.advice.statements import acceptance_sentence, headline
from fishstate.results.checks import warning
from fishstate.results.fit import Fit
from fishstate.results.result import Result
from fishstate.results.text import in_words, shown

R = TypeVar("R", bound=Result)


def reconciled(run: Fit) -> Fit:
    """The run with each of its advice, equilibrium and evaluation marked as it now stands."""
    advice, equilibrium, evaluation = run.advice, run.equilibrium, run.evaluation
    if advice:
        advice = with_caveats(advice, run, _why_advice_is_stale(advice, equilibrium))
    if equilibrium:
        equilibrium = _marked(equilibrium, _why_equilibrium_is_stale(equilibrium, run))
    if evaluation:
        evaluation = _marked(evaluation, _why_evaluation_is_stale(evaluation, run))
    return replace(run, advice=advice, equilibrium=equilibrium, evaluation=evaluation)


def with_caveats(advice: R, fit: Fit, stale_because: str | None = None) -> R:
    """The advice with the verdict of the fit's acceptance checks, and its sentence to match."""
    failed = failed_acceptance(fit)
    advice = _with_warning(advice, "acceptance", acceptance_sentence(failed) if failed else None)
    advice = _marked(
        replace(advice, values={**advice.values, "failed_acceptance": failed}), stale_because
    )
    return replace(advice, values={**advice.values, "headline": headline(advice) or None})


def _marked(part: R, stale_because: str | None) -> R:
    part = _with_warning(part, "out of date", stale_because)
    return replace(part, values={**part.values, "out_of_date": stale_because is not None})


def _with_warning(part: R, name: str, message: str | None) -> R:
    """With this warning first, in place of any earlier one of its name."""
    others = [check for check in part.checks if check.name != name]
    return replace(part, checks=(warning(name, message), *others) if message else tuple(others))


def _differences(used: dict[str, float | None], current: ReferencePoints) -> str:
    """Each point whose current value is not the one that was used, in words."""
    return ", ".join(
        f"{in_words(name)} {_value(value)} (now {_value(current.value(name))})"
        for name, value in used.items()
        if not np.isclose(value or 0, current.value(name) or 0, rtol=1e-3, atol=0)
    )


def _value(value: float | None) -> str:
    return "unset" if value is None else shown(float(value))


def _why_advice_is_stale(advice: Result, equilibrium: Result | None) -> str | None:
    if not is_later(equilibrium, advice):
        return None
    points = ReferencePoints.from_values(advice.values["reference_points"])
    stated = stated_to(equilibrium)
    used = {
        name: points.value(name)
        for name, key in SETTINGS.items()
        if key in stated or (name in points and points[name].source == Source.EQUILIBRIUM)
    }
    if not (changes := _differences(used, equilibrium_points(equilibrium))):
        return None
    return (
        "The advice is out of date: the run has a new equilibrium. The advice had "
        f"{changes}. Run advise again."
    )


def _why_equilibrium_is_stale(equilibrium: Result, run: Fit) -> str | None:
    if run.advice is None or is_later(equilibrium, run.advice):
        return None
    agreed, simulated = agreed_in(run, equilibrium), equilibrium_points(equilibrium)
    changed = [name for name in changed_inputs(equilibrium, agreed) if name != "fmsy"]
    if not changed:
        return None
    changes = _differences({name: simulated.value(name) for name in changed}, agreed)
    return (
        "The stochastic reference points are out of date: the advice has other agreed points. The "
        f"simulation had {changes}. Run equilibrium again."
    )


def _why_evaluation_is_stale(evaluation: Result, run: Fit) -> str | None:
    used = evaluation.values.get("points_from_run")
    if not used or evaluation.values["points_signature"] == inputs_signature(run, run.equilibrium):
        return None
    if not (changes := _differences(used, run_points(run))):
        return None
    return (
        "The evaluation of harvest rules is out of date: it took reference points from the run, "
        f"and those have changed. It had {changes}. Run evaluate again."
    )
