"""What an evaluation is to do: its truths, its assessment, its rules and their defaults."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fishstate.advice.category_3.formula import usual_multiplier
from fishstate.advice.checks import fit_checks
from fishstate.advice.closed_loop.rules import (
    ByPlan,
    ConstantCatch,
    IndexTrend,
    OnIndex,
    Rule,
    TargetF,
    View,
    Written,
)
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.plan import Plan as ManagementPlan
from fishstate.advice.points.agreed import agreed_points
from fishstate.advice.points.checks import scale_checks
from fishstate.advice.points.of_run import agreed_in, model_points
from fishstate.advice.points.simulated import simulated_points
from fishstate.advice.tables import past_catches
from fishstate.advice.timeline import Timeline
from fishstate.data.stock import Stock
from fishstate.errors import InputError, listing, spans, unknown
from fishstate.models.fitting.preparation import prepared_data
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.run import engine_of, model_of, run_fit
from fishstate.models.settings import Model
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, bare_fit, estimated_biomass, key_series, require_fit
from fishstate.results.result import Result
from fishstate.results.text import shown
from fishstate.settings import as_given

_OTHER_UNIT = 5
"""Catches that differ by more than this factor are hardly two accounts of one fishery."""

_NOT_IN_THE_LOOP = ("weighted_f", "discard_survival", "rule_year", "fleet_shares")


class Plan(NamedTuple):
    """The targets, triggers and limit for one truth: as set, or else from its reference points.

    Attributes:
        from_run: By name, each reference point that was asked of the run; None if it had none.
    """

    targets: tuple[float, ...]
    triggers: tuple[float, ...]
    limit: float
    from_run: dict[str, float | None]
    checks: list[Check]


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


def with_advised_plan(
    settings: EvaluationSettings, fit: Fit, *, has_rules: bool
) -> tuple[EvaluationSettings, list[Check]]:
    """With the plan of the run's advice, if no rule is given; and what the loop leaves out."""
    advised = vars(fit.advice.settings) if fit.advice else {}
    others = settings.targets, settings.constant_catches, settings.index_rules, settings.ices_rules
    if advised.get("plan") and not (has_rules or settings.plan or any(others)):
        settings = EvaluationSettings(**as_given(settings) | {"plan": advised["plan"]})
    if settings.plan and settings.last_tac is None and advised.get("last_tac") is not None:
        settings = EvaluationSettings(**as_given(settings) | {"last_tac": advised["last_tac"]})
    lacking = [key for key in _NOT_IN_THE_LOOP if advised.get(key) not in (None, False, "advice")]
    if not (settings.plan and lacking):
        return settings, []
    message = (
        f"The run's advice has {listing(lacking)}, which the loop does not apply. It tests the "
        "plan with the plain mean F, the dead catch and the advice year's biomass."
    )
    return settings, [warning("plan", message)]


def planned(
    fit: Fit, equilibrium: Result | None, settings: EvaluationSettings, *, has_rules: bool
) -> Plan:
    """The plan for one truth. `has_rules` says whether the user has written any in Python."""
    has_rules = has_rules or any(
        (
            settings.targets,
            settings.plan,
            settings.constant_catches,
            settings.index_rules,
            settings.ices_rules,
        )
    )
    is_wanted = {
        "fmsy": not has_rules,
        "btrigger": not settings.trigger_biomass and (bool(settings.targets) or not has_rules),
        "blim": settings.limit_biomass is None,
    }
    wanted = [name for name in is_wanted if is_wanted[name]]
    agreed = agreed_in(fit, equilibrium) | agreed_points(
        {"limit_biomass": settings.limit_biomass or None}
    )
    simulated = simulated_points(fit, equilibrium, agreed, wanted)
    points = model_points(fit) | simulated.points | agreed
    checks = simulated.checks if any(name not in agreed for name in wanted) else []

    targets, triggers, limit = settings.targets, settings.trigger_biomass, settings.limit_biomass
    if is_wanted["fmsy"]:
        years = Timeline.of(fit).span.recent_years(3)
        recent = fit.series[key_series(fit)[1]]["estimate"][list(years)].mean()
        targets = (float(f"{points.value('fmsy') or recent:.3g}"),)
    if not triggers:
        triggers = (float(f"{points.value('btrigger') or 0:.4g}"),)
    if limit is None and (limit := points.value("blim")) is None:
        limit = float(estimated_biomass(fit).min())
        message = (
            "The risks are of falling below the lowest biomass that was estimated. That is no "
            "reference point, and a low risk of it is no sign of safety. Set limit_biomass."
        )
        checks.append(warning("limit", message))
    if max(targets, default=0) > settings.highest_f:
        message = f"F stops at {settings.highest_f:g}, which is under a target. Raise highest_f."
        checks.append(warning("targets", message))
    of_plan = [settings.plan.get("trigger", 0.0)] if settings.plan else []
    checks += _scale_checks(fit, settings, [*triggers, *of_plan], limit)
    return Plan(targets, triggers, limit, {name: points.value(name) for name in wanted}, checks)


def _scale_checks(
    fit: Fit, settings: EvaluationSettings, triggers: Sequence[float], limit: float
) -> list[Check]:
    biomass, catches = np.asarray(estimated_biomass(fit), dtype=float), past_catches(fit)
    checks = scale_checks("limit_biomass is", limit, biomass, "the estimates of the stock")
    for trigger in triggers:
        checks += scale_checks("trigger_biomass is", trigger, biomass, "the estimates of the stock")
    for catch in settings.constant_catches:
        checks += scale_checks("A constant catch is", catch, catches, "past catches")
    checks += scale_checks("last_tac is", settings.last_tac or 0, catches, "past catches")
    first = settings.intermediate_catch or 0
    return checks + scale_checks("intermediate_catch is", first, catches, "past catches")


def as_used(settings: EvaluationSettings, plans: Sequence[Plan]) -> EvaluationSettings:
    """With the defaults filled in, except those that differ between the truths."""
    triggers, limits = {plan.triggers for plan in plans}, {plan.limit for plan in plans}
    return replace(
        settings,
        targets=plans[0].targets,
        trigger_biomass=triggers.pop() if len(triggers) == 1 else (),
        limit_biomass=limits.pop() if len(limits) == 1 else None,
        replicates=settings.replicates or (100 if settings.assessment == "refit" else 1000),
    )


def first_year(fits: Sequence[Fit]) -> int:
    """The year of the first assessment: that after the last catch, or the last with a survey."""
    data_spans = [engine_of(fit).span(fit) for fit in fits]
    return max(max(span.first_open_year, span.last_estimated_year) for span in data_spans)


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
        _require_alike(name, truth, fit)
    indices = fit.data.index_names
    for index in settings.index_rules:
        if index not in indices:
            raise InputError(f"setting index_rules: {unknown('index', index, indices)}")
    if settings.ices_rules and settings.rule_index and settings.rule_index not in indices:
        raise InputError(f"setting rule_index: {unknown('index', settings.rule_index, indices)}")
    if settings.ices_rules and not indices:
        raise InputError("ices_rules need an index, and this fit has none.")
    if settings._needs_lengths() and not all(isinstance(x.data, Stock) for x in truths.values()):
        raise InputError(
            "lengths are simulated from ages, so rfb and chr need an age model's fit as the truth."
        )
    return bare_fit(fit)


def _require_alike(name: str, truth: Fit, assessment: Fit) -> None:
    ours, theirs = Timeline.of(truth), Timeline.of(assessment)
    last_years = [timeline.name(timeline.first_year - 1) for timeline in (ours, theirs)]
    if last_years[0] != last_years[1] or ours.span.year_start != theirs.span.year_start:
        raise InputError(
            f"the catch of {name} ends in {last_years[0]}, and that of the assessment in "
            f"{last_years[1]}. Give every fit the same last_year, and the same fishing year."
        )
    if not isinstance(assessment.data, Stock):
        return
    ages = assessment.data.ages.tolist()
    if not isinstance(truth.data, Stock) or truth.data.ages.tolist() != ages:
        raise InputError(
            f"the assessment needs ages {spans(ages)}, which are not those of {name}. Use age "
            "models with the same plus_age."
        )


def likeness_checks(fits: Mapping[str, Fit]) -> Iterator[Check]:
    """Warn where a rule's F or its catches mean different things in these fits."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        ages = [each.values.get("fbar_ages", []) for each in (first, fit)]
        if all(ages) and ages[0] != ages[1]:
            ours, theirs = ("{}-{}".format(*pair) for pair in ages)
            yield warning(
                "ages of F",
                f"F is the mean of ages {ours} in {first_name}, but of ages {theirs} in {name}, so "
                "one target means different fishing in them. Give every fit the same fbar_ages.",
            )
        recent = [np.nanmean(past_catches(each)[-10:]) for each in (first, fit)]
        if max(recent) > _OTHER_UNIT * min(recent):
            yield warning(
                "unit",
                f"Recent catches are about {shown(recent[0])} in {first_name}, but "
                f"{shown(recent[1])} in {name}. Give every fit its catch in the same unit.",
            )


def stated_rules(
    settings: EvaluationSettings, plan: Plan, written: Mapping[str, Callable[[View], float]] | None
) -> list[Rule]:
    """The rules that complete `settings` ask for, with the triggers and limit of the `plan`."""
    if written is not None and not (
        isinstance(written, Mapping) and all(map(callable, written.values()))
    ):
        raise InputError('rules must be functions by name, as in rules={"mine": my_rule}.')

    def name(target: float, trigger: float) -> str:
        if not settings.trigger_biomass:
            return f"F {target:g}, each truth's trigger"
        return f"F {target:g}, trigger {trigger:,.10g}" if trigger else f"F {target:g}"

    rules: list[Rule] = [
        TargetF(name(target, trigger), target, trigger, plan.limit)
        for target in dict.fromkeys(settings.targets)
        for trigger in dict.fromkeys(plan.triggers)
    ]
    if settings.plan:
        rules.append(ByPlan("Management plan", ManagementPlan.of(settings.plan)))
    rules += [
        ConstantCatch(f"Catch {x:,.10g}", x) for x in dict.fromkeys(settings.constant_catches)
    ]
    rules += [
        IndexTrend(f"Trend of {index}", index) for index in dict.fromkeys(settings.index_rules)
    ]
    rules += [
        OnIndex(f"{rule}, multiplier {multiplier:g}", rule, multiplier, settings.rule_index or "")
        for rule in dict.fromkeys(settings.ices_rules)
        for multiplier in dict.fromkeys(
            settings.multipliers or [usual_multiplier(rule, settings.growth_k)]
        )
    ]
    rules += [Written(str(key), function) for key, function in (written or {}).items()]
    if len({rule.name for rule in rules}) < len(rules):
        raise InputError(
            "two rules have the same name. Rename one, or set the targets further apart."
        )
    return rules
