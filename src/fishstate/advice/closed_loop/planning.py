"""What an evaluation is to do: its truths, assessment, rules and defaults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.advice.checks import fit_checks
from fishstate.advice.closed_loop.rules import (
    ConstantCatch,
    IndexTrend,
    Rule,
    TargetF,
    View,
    Written,
)
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.stochastic.years import drawn_years
from fishstate.data.stock import Stock
from fishstate.errors import InputError, spans, unknown
from fishstate.models.fitting import FitOptions
from fishstate.models.preparation import prepared_data
from fishstate.models.running import engine_of, model_of, run_fit
from fishstate.models.settings import Model
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, bare_fit, key_series, last_years, require_fit
from fishstate.results.result import Result
from fishstate.results.text import shown


def named_truths(given: Fit | Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    if isinstance(given, Mapping):
        truths = {str(name): require_fit(fit) for name, fit in given.items()}
    elif isinstance(given, list | tuple):
        truths = {f"{k} {require_fit(fit).model}": fit for k, fit in enumerate(given, start=1)}
    else:
        truths = {require_fit(given).model: require_fit(given)}
    if not truths:
        raise InputError("give at least one fit to serve as the truth.")
    return truths


def completed(
    settings: EvaluationSettings, fit: Fit, equilibrium: Result | None, *, has_rules: bool
) -> tuple[EvaluationSettings, list[Check]]:
    """With the defaults that come from the run, and any doubts about them."""
    (size, fishing), found, doubts = key_series(fit), dict[str, Any](), []
    points = equilibrium.values["reference_points"] if equilibrium else {}
    known = {name: x for name, point in points.items() if (x := point["estimate"] or 0) > 0}
    if fit.model == "surplus-production" and (own := fit.parameters["estimate"])["fmsy"] > 0:
        usual = AdviceSettings()
        known = {
            "fmsy": own["fmsy"],
            "blim": usual.limit_fraction * own["bmsy"],
            "btrigger": usual.trigger_fraction * own["bmsy"],
        }
    if not (settings.targets or settings.constant_catches or settings.index_rules or has_rules):
        recent = fit.series[fishing]["estimate"][list(last_years(fit, 3))].mean()
        found["targets"] = float(f"{known.get('fmsy', recent):.3g}")
    if not settings.trigger_biomass:
        found["trigger_biomass"] = float(f"{known.get('btrigger', 0):.4g}")
    if settings.limit_biomass is None:
        found["limit_biomass"] = known.get("blim", fit.series[size]["estimate"].min())
        if "blim" not in known:
            message = (
                "The risks are of falling below the lowest biomass that was estimated. That is no "
                "reference point, and a low risk of it is no sign of safety. Set limit_biomass."
            )
            doubts.append(warning("limit", message))
    if np.max(found.get("targets", settings.targets), initial=0) > settings.highest_f:
        message = f"F stops at {settings.highest_f:g}, which is under a target. Raise highest_f."
        doubts.append(warning("targets", message))
    found["replicates"] = settings.replicates or (100 if settings.assessment == "refit" else 1000)
    return replace(settings, **found), doubts


def assessment_fit(
    given: Fit | Model | None, truths: Mapping[str, Fit], settings: EvaluationSettings
) -> Fit:
    """The real fit that is repeated each year."""
    fit = next(iter(truths.values()))
    if given is not None and settings.assessment != "refit":
        raise InputError("assessed_by is for refits. Remove it, or set assessment to refit.")
    if isinstance(given, Model):
        if given._reads != model_of(fit)._reads:
            raise InputError(
                f"the {given._name} model reads other data than this fit. Fit it to its own, and "
                "give that run as assessed_by."
            )
        data = prepared_data(given, fit.data)
        fit = run_fit(engine_of(given).with_defaults(given, data), data, FitOptions())
    elif given is not None:
        fit = require_fit(given)
    fit_checks(fit, force=settings.force)
    for name, truth in truths.items():
        if (last := truth.values["last_catch_year"]) != fit.values["last_catch_year"]:
            raise InputError(
                f"the catch of {name} ends in {last}, and that of the assessment in "
                f"{fit.values['last_catch_year']}. Give every fit the same last_year."
            )
        if isinstance(fit.data, Stock) and spans(getattr(truth.data, "ages", ())) != spans(
            fit.data.ages
        ):
            raise InputError(
                f"the assessment needs ages {spans(fit.data.ages)}, which are not those of "
                f"{name}. Use age models with the same plus_age."
            )
    for index in set(settings.index_rules) - set(fit.data.index_names):
        raise InputError(f"setting index_rules: {unknown('index', index, fit.data.index_names)}")
    return bare_fit(fit)


def stated_rules(
    settings: EvaluationSettings, written: Mapping[str, Callable[[View], float]] | None
) -> list[Rule]:
    if written is not None and not (
        isinstance(written, Mapping) and all(map(callable, written.values()))
    ):
        raise InputError('rules must be functions by name, as in rules={"mine": my_rule}.')
    rules: list[Rule] = [
        TargetF(f"F {target:g}" + f", trigger {trigger:,.10g}" * bool(trigger), target, trigger)
        for target in dict.fromkeys(settings.targets)
        for trigger in dict.fromkeys(settings.trigger_biomass)
    ]
    rules += [
        ConstantCatch(f"Catch {x:,.10g}", x) for x in dict.fromkeys(settings.constant_catches)
    ]
    rules += [IndexTrend(f"Trend of {name}", name) for name in dict.fromkeys(settings.index_rules)]
    rules += [Written(str(name), function) for name, function in (written or {}).items()]
    if len({rule.name for rule in rules}) < len(rules):
        raise InputError(
            "two rules have the same name. Rename one, or set the targets further apart."
        )
    return rules


def basis(settings: EvaluationSettings, truth: Fit, assessment: Fit) -> list[str]:
    """The assumptions, a sentence each."""
    first = truth.values["last_catch_year"] + 2
    seen = {
        "refit": f"Each year the {assessment.model} model is fitted again, and sets the next "
        "year's limit.",
        "shortcut": "Each year biomass is seen with an error whose sd is "
        f"{settings.assessment_sd:g} and autocorrelation {settings.assessment_autocorrelation:g}, "
        f"and sets the next year's limit.",
        "perfect": "Each limit is set with perfect knowledge of its own year.",
    }
    lines = [
        f"{settings.replicates:,} simulated replicates of {first}-{first + settings.years - 1}.",
        seen[settings.assessment],
    ]
    if isinstance(truth.data, Stock):
        life, fished = drawn_years(truth, settings)
        how = "drawn from" if "biology" in settings.noise else "the mean of"
        curves = (
            "that of the fitted model"
            if "model" in settings.curves
            else "from a curve: " + " or ".join(settings.curves)
        )
        lines.append(f"Biology is {how} {spans(life)}, and selectivity {how} {spans(fished)}.")
        lines.append(f"Recruitment is {curves}.")
    if settings.hidden_catch or settings.catch_ratio != 1:
        lines.append(
            f"The reported catch is {settings.catch_ratio:g} times the limit, and a further "
            f"{settings.hidden_catch:.0%} is hidden. Catches here are the true ones."
        )
    return [
        *lines,
        f"The risks are of biomass under {shown(settings.limit_biomass)}: (1) on average, (2) at "
        "least once, and (3) in the worst year. Other figures are medians.",
    ]
