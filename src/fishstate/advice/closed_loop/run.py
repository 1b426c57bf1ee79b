"""From fits and rules to a table of how each rule did."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.advice.category_3.formula import YEARS_HELD
from fishstate.advice.checks import extrapolation_checks, fit_checks
from fishstate.advice.closed_loop import performance, planning
from fishstate.advice.closed_loop.blocks import Workers, outcomes
from fishstate.advice.closed_loop.planning import Plan
from fishstate.advice.closed_loop.result import Evaluation
from fishstate.advice.closed_loop.rules import OnIndex, TargetF, View
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.equilibrium.years import drawn_years
from fishstate.advice.points.of_run import inputs_signature
from fishstate.advice.timeline import Timeline
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.errors import spans
from fishstate.inference.symbolic import Array
from fishstate.models.settings import Model
from fishstate.results.checks import Check, Status, failure, unused_checks, warning
from fishstate.results.fit import Fit, fingerprint, key_series, label, part_of
from fishstate.results.result import Result
from fishstate.results.text import shown
from fishstate.settings import as_plain, checked_seed

_OF_AGE_MODELS = ("recruitment_years", "autocorrelation", "curves", "selectivity_years")


def evaluate(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit],
    *,
    rules: Mapping[str, Callable[[View], float]] | None = None,
    assessed_by: Fit | Model | None = None,
    equilibrium: Result | None = None,
    seed: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Evaluation:
    """Try harvest rules in closed loop. `settings` are those of ``fishstate evaluate``.

    Args:
        fit: The truth, or several as a list or by name. The result belongs to the first.
        rules: By name, functions that return a catch limit. Each is given one replicate's
            ``year``, ``last_limit``, ``ssb()``, ``catch(f)`` and ``index(name)``.
        assessed_by: The fit that is repeated each year, or a model. Default: the first truth.
        equilibrium: Supplies the reference points that are not set. Default: that of the run.
        seed: Each replicate's own seed follows from it, whatever runs the replicate.
        jobs: Local cores to use; by default all.
        scheduler: The address of a Dask scheduler to use instead.
        folder: Where to keep finished refits, so that the same call resumes.
    """
    given, seed = EvaluationSettings(**settings), checked_seed(seed)
    truths = planning.named_truths(fit)
    main = next(iter(truths.values()))
    checks = [check for truth in truths.values() for check in fit_checks(truth, force=given.force)]
    given, of_plan = planning.with_advised_plan(given, main, has_rules=bool(rules))
    checks += of_plan
    simulated = part_of(main, equilibrium, "equilibrium") or main.equilibrium
    plans = {
        name: planning.planned(
            truth, simulated if truth is main else truth.equilibrium, given, has_rules=bool(rules)
        )
        for name, truth in truths.items()
    }
    first_plan = next(iter(plans.values()))
    if given.assessment == "refit":  # every truth is then seen on the scale of one assessment
        plans = {name: plan._replace(triggers=first_plan.triggers) for name, plan in plans.items()}
    chosen = planning.as_used(given, list(plans.values()))
    assessment = planning.assessment_fit(assessed_by, truths, chosen)
    if chosen.ices_rules and not chosen.rule_index:
        chosen = replace(chosen, rule_index=assessment.data.index_names[0])
    tried = {
        name: planning.stated_rules(
            chosen, first_plan if chosen.assessment == "refit" else plan, rules
        )
        for name, plan in plans.items()
    }
    work = sum(map(len, tried.values())) * (chosen.replicates or 0) * chosen.years
    limits.require_within(
        work, limits.LOOP_STEPS, "truths times rules times replicates times years"
    )

    first = planning.first_year([*truths.values(), assessment])
    workers = Workers(folder, jobs, scheduler)
    paths, reason = outcomes(truths, tried, assessment, chosen, first, seed, workers)
    rows, years = [], []
    with np.errstate(all="ignore"):
        for (truth, rule), values in paths.items():
            names, limit = {"truth": truth, "rule": rule.name}, plans[truth].limit
            grid = {"target": np.nan, "trigger": np.nan}
            if isinstance(rule, TargetF):
                grid = {"target": rule.target, "trigger": rule.trigger}
            if chosen.ices_rules:
                grid["multiplier"] = rule.multiplier if isinstance(rule, OnIndex) else np.nan
            held = YEARS_HELD[rule.rule] if isinstance(rule, OnIndex) else 1
            periods = performance.by_period(values, first, limit, chosen, held)
            rows += [names | grid | row for row in periods]
            years.append(pd.DataFrame(names | performance.by_year(values, first, limit)))
    table, (size, fishing) = pd.DataFrame(rows), key_series(main)
    checks += [check for plan in plans.values() for check in plan.checks]
    checks += planning.likeness_checks({**truths, "the assessment": assessment})
    checks += _first_catch_checks(next(iter(paths.values()))["catch"][0], chosen)
    if any(
        np.isnan(values[key]).any() for values in paths.values() for key in ("catch", "ssb", "f")
    ):
        message = "Some replicates are undefined: the fit is too uncertain to serve as the truth."
        checks.append(failure("replicates", message))
    checks += [
        *_checks(table, truths, chosen, reason),
        *_unused_checks(given, chosen, truths, bool(rules)),
    ]
    return Evaluation(
        model="evaluate",
        settings=chosen,
        seed=seed,
        checks=tuple(dict.fromkeys(checks)),
        tables={"rows": table, "years": pd.concat(years, ignore_index=True)},
        values={
            "subject": main._title(),
            "fit": fingerprint(main),
            "best": performance.best_rule(table),
            "limit_biomass": first_plan.limit,
            "basis": _basis(chosen, main, assessment, first, plans),
            "truths": {
                name: _described(truth) | {"limit_biomass": plans[name].limit}
                for name, truth in truths.items()
            },
            "assessed_by": _described(assessment) if chosen.assessment == "refit" else None,
            "labels": {
                "ssb": label(main, size),
                "f": label(main, fishing),
                "catch": label(main, "catch"),
            },
            "points_from_run": first_plan.from_run,
            "points_signature": inputs_signature(main, simulated),
            "out_of_date": False,
        },
    )


def _described(fit: Fit) -> dict[str, Any]:
    return {"model": fit.model, "fit": fingerprint(fit), "settings": as_plain(fit.settings)}


def _checks(
    rows: pd.DataFrame, truths: Mapping[str, Fit], settings: EvaluationSettings, reason: str
) -> Iterator[Check]:
    """Check the refits, the replicates and the range of biomass.

    `reason` is why the first refit that failed did so.
    """
    count = settings.replicates or 0
    if reason:
        worst = rows.groupby(["truth", "rule"])["failed"].sum().max() / (settings.years * count)
        message = (
            f"{rows['failed'].sum()} fits failed, and each kept last year's limit. That is at most "
            f"{worst:.1%} of those of one rule. The first: {reason}"
        )
        status: Status = "fail" if worst > 0.5 else "warn" if worst > 0.01 else "pass"
        yield Check("refits", status, message, float(worst), "1%")
    if count < 1000:
        error = np.sqrt(performance.PRECAUTIONARY * (1 - performance.PRECAUTIONARY) / count)
        message = (
            f"With {count} replicates, a risk of 5% has a standard error of {error:.1%}, and risk "
            f"3 comes out too high. Use 1,000 to choose a rule."
        )
        yield warning("replicates", message)
    for name, truth in truths.items():
        if isinstance(truth.data, Stock):
            top = rows[rows["truth"] == name].nlargest(1, "ssb").iloc[0]
            subject = f"under {top['rule']} in the {top['period']} term"
            yield from extrapolation_checks(truth, top["ssb"], subject)


def _first_catch_checks(catches: Array, settings: EvaluationSettings) -> list[Check]:
    """Warn if the first year's `catches`, by replicate, are not the intermediate catch."""
    if settings.intermediate_catch is None or settings.catch_sd:
        return []
    wanted = settings.intermediate_catch * settings.catch_ratio * (1 + settings.hidden_catch)
    if abs((taken := float(np.median(catches))) - wanted) <= 0.01 * wanted:
        return []
    reason = "more is already taken" if taken > wanted else "the stock cannot supply it"
    message = f"The first year's catch is {shown(taken)}, not the intermediate_catch: {reason}."
    return [warning("intermediate", message)]


def _unused_checks(
    given: EvaluationSettings, used: EvaluationSettings, truths: Mapping[str, Fit], has_rules: bool
) -> list[Check]:
    unused: dict[str, str] = {}
    if not used.targets:
        unused |= dict.fromkeys(
            ("trigger_biomass", "fraction_below_limit"), "no rule has a target F"
        )
    if not (used.targets or used.plan or has_rules):
        keys = ("assessment", "assessment_sd", "assessment_autocorrelation", "assessment_bias")
        unused |= dict.fromkeys((*keys, "average_years"), "no rule asks for an assessment")
    if not any(isinstance(truth.data, Stock) for truth in truths.values()):
        unused |= dict.fromkeys(_OF_AGE_MODELS, "the truth has no ages")
        if given.curves == ("model",):
            del unused["curves"]
    if all(isinstance(truth.data, CatchSeries) for truth in truths.values()):
        unused["biology_years"] = "the truth has no biology by year"
    return unused_checks(given._set_but_unused(unused))


def _basis(
    settings: EvaluationSettings, truth: Fit, assessment: Fit, first: int, plans: Mapping[str, Plan]
) -> list[str]:
    """The assumptions, a sentence each."""
    timeline = Timeline.of(truth)
    assessed = {
        "refit": f"Each year the {assessment.model} model is fitted again, and sets the next "
        "year's limit.",
        "shortcut": "Each year biomass is seen with an error whose sd is "
        f"{settings.assessment_sd:g} and autocorrelation {settings.assessment_autocorrelation:g}, "
        f"and sets the next year's limit.",
        "perfect": "Each limit is set with perfect knowledge of its own year.",
    }
    years = f"{timeline.name(first + 1)}-{timeline.name(first + settings.years)}"
    lines = [
        f"{settings.replicates:,} simulated replicates of {years}.",
        assessed[settings.assessment],
    ]
    if settings.ices_rules:
        lines.append(f"ICES' rules follow the index {settings.rule_index}, and need no assessment.")
        if not (settings.targets or settings.plan):
            del lines[1]
    if isinstance(truth.data, Stock):
        biology, selectivity = drawn_years(truth, settings)
        how = "drawn from" if "biology" in settings.noise else "the mean of"
        lines.append(
            f"Biology is {how} {spans(biology)}, and selectivity {how} {spans(selectivity)}."
        )
        if "model" in settings.curves:
            lines.append("Recruitment is that of the fitted model.")
        else:
            lines.append(f"Recruitment is from a curve: {' or '.join(settings.curves)}.")
    if settings.hidden_catch or settings.catch_ratio != 1:
        lines.append(
            f"The reported catch is {settings.catch_ratio:g} times the limit, and a further "
            f"{settings.hidden_catch:.0%} is hidden. Catches here are the true ones."
        )
    limit = shown(settings.limit_biomass)
    if settings.limit_biomass is None:
        limit = " and ".join(f"{shown(plan.limit)} for {name}" for name, plan in plans.items())
    return [
        *lines,
        f"The risks are of biomass under {limit}: (1) on average, (2) at least once, and (3) in "
        "the worst year. Other figures are medians.",
    ]
