"""From a fit to reference points, a status and a table of catch scenarios."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.advice.checks import fit_checks
from fishstate.advice.consistency import with_caveats
from fishstate.advice.forecast.table import (
    FishedYear,
    forecast_checks,
    forecast_table,
    unmet_target,
)
from fishstate.advice.frameworks.base import LOWEST_ESTIMATED, Framework
from fishstate.advice.frameworks.registry import framework_for
from fishstate.advice.memory import remembered_settings, remembered_words
from fishstate.advice.points.agreed import signature
from fishstate.advice.points.checks import point_checks, scale_checks
from fishstate.advice.points.record import SETTINGS
from fishstate.advice.result import Advice
from fishstate.advice.scenarios import AS_ESTIMATED, Kind, Target, advice_kind
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.status import ratio_history, status_of
from fishstate.advice.tables import history_table, past_catches, scenario_table
from fishstate.advice.wording import scenario_in_words
from fishstate.errors import located
from fishstate.models.running.run import from_estimates
from fishstate.readers.tables import read_table
from fishstate.results.checks import Check, unused_checks, warning
from fishstate.results.fit import Fit, fingerprint, key_series, label, part_of, require_fit
from fishstate.results.result import Result
from fishstate.results.text import shown
from fishstate.settings import checked_seed

_FAR_ABOVE_THE_RECORD = 2
"""An assumed F over this multiple of the highest estimate gets a warning."""
_MOVED_BIOMASS = 0.05
"""So does an assumed catch that changes the estimate of biomass by more than this share."""
_MISSED_CATCH = 0.01
"""So does a forecast that misses an assumed catch by more than this share."""


def advise(
    fit: Fit, *, seed: int = 1, equilibrium: Result | None = None, **settings: Any
) -> Advice:
    """Reference points and catch scenarios. `settings` are those of ``fishstate advise``.

    Whatever is not set is remembered from any advice that the fit was saved with. The ICES
    framework takes the other reference points from `equilibrium`, or else from that saved with the
    fit. Raises `NotConvergedError` for a fit that did not converge, unless ``force=True``.
    """
    require_fit(fit)
    given, seed = AdviceSettings(**settings), checked_seed(seed)
    checks = fit_checks(fit, force=given.force)
    simulated = part_of(fit, equilibrium, "equilibrium") or fit.equilibrium
    stated = {key: getattr(given, key) for key in settings}
    remembered = remembered_settings(fit.advice, simulated, stated)
    chosen = _with_table_read(AdviceSettings(**remembered | stated))
    with from_estimates(fit, "forecast"):
        cls = framework_for(fit, chosen.framework or "plain")
        framework = cls(fit, chosen, seed, simulated)
        advice = _advice(framework, checks, stated, remembered)
    return with_caveats(advice, fit)


def _with_table_read(settings: AdviceSettings) -> AdviceSettings:
    if settings.forecast_biology is None:
        return settings
    with located("setting forecast_biology"):
        return replace(settings, forecast_biology=read_table(settings.forecast_biology).inline())


def _advice(
    framework: Framework,
    checks: list[Check],
    stated: Mapping[str, Any],
    remembered: Mapping[str, Any],
) -> Advice:
    fit, timeline, points = framework.fit, framework.timeline, framework.points
    scenarios = framework.scenarios()
    forecasts = {scenario.name: framework.forecast(scenario) for scenario in scenarios}
    forecast = forecast_table(
        {name: [*framework.intermediate_years, *years] for name, years in forecasts.items()}
    )
    findings = framework.findings(forecasts)
    status_points = framework.status_points(points, framework.settings)
    words = [scenario_in_words(scenario, timeline, framework.is_official) for scenario in scenarios]
    table = scenario_table(fit, framework.settings, forecast, timeline.advice_year, words)
    unused = {key: why for key, why in framework.unused().items() if stated.get(key) is not None}
    settings, recalled = _as_used(framework, stated, remembered)
    size, fishing = key_series(fit)
    last_year = fit.values["last_catch_year"]
    return Advice(
        model="advise",
        settings=settings,
        seed=framework.seed,
        checks=(
            *checks,
            *point_checks(fit, points),
            *_amount_checks(framework),
            *_intermediate_checks(framework),
            *framework.forecaster.checks(),
            *_supply_checks(forecasts),
            *forecast_checks(fit, forecast),
            *findings.checks,
            *unused_checks(unused),
        ),
        tables={
            "reference_points": points.as_table(),
            "scenarios": table,
            "forecast": forecast,
            "history": history_table(fit),
            "status_history": ratio_history(fit, points, status_points),
            **framework.forecaster.tables(points),
        },
        values={
            "subject": fit._title(),
            "fit": fingerprint(fit),
            "equilibrium": signature(framework.equilibrium),
            "framework": framework.name,
            "advice_year": timeline.advice_year,
            "advised_catch": float(table["catch"][0]) if advice_kind(scenarios[0].name) else None,
            "status": status_of(fit, points, status_points).as_values(),
            "timeline": timeline.as_values(),
            "reference_points": points.as_values(),
            "limit_biomass": framework.limit()[0].estimate,
            "limit_source": framework.limit()[1],
            "intermediate": _intermediate_values(framework),
            "last_estimate": {
                "year": last_year,
                "ssb": float(fit.series[size]["estimate"][last_year]),
            },
            "labels": {
                "ssb": label(fit, size),
                "f": label(fit, fishing),
                "catch": label(fit, "catch"),
            },
            **framework.forecaster.as_values(),
            **findings.values,
            "basis": [*_basis(framework), *findings.words, *remembered_words(recalled)],
        },
    )


def _as_used(
    framework: Framework, stated: Mapping[str, Any], remembered: Mapping[str, Any]
) -> tuple[AdviceSettings, dict[str, Any]]:
    """The settings with defaults filled in, and the remembered ones that made a difference."""
    unused, settings = framework.unused(), framework.settings
    # An agreed figure is kept even where it has no effect, since a later framework may use it.
    agreed = {*SETTINGS.values(), "target_biomass"}
    dropped = dict.fromkeys(remembered.keys() & unused.keys() - agreed)
    settings = replace(settings, **framework.defaults_used() | dropped, framework=framework.name)  # type: ignore[arg-type]
    fresh = type(framework)(framework.fit, AdviceSettings(), framework.seed, None)
    usual = vars(fresh.options) | fresh.rule_options() | {"framework": "plain"}
    recalled = {
        key: value
        for key, value in remembered.items()
        if key not in unused and value != usual.get(key)
    }
    return settings, recalled


def _intermediate_values(framework: Framework) -> dict[str, Any] | None:
    """What is assumed of the first year before the advice."""
    if framework.assumed is None:
        return None
    row = framework.intermediate_years[0].row
    return {"scenario": framework.assumed.name} | {key: row[key] for key in ("year", "catch", "f")}


def _basis(framework: Framework) -> list[str]:
    """The assumptions, a sentence each."""
    fit, timeline, (limit, source) = framework.fit, framework.timeline, framework.limit()
    size, last_year = key_series(fit)[0], fit.values["last_catch_year"]
    last = shown(fit.series[size]["estimate"][last_year])
    lines = [f"{label(fit, size)} was {last} in {last_year}, the last year with catch."]
    lines += [*timeline.in_words(), *framework.forecaster.in_words()]
    if framework.plan and "plan" not in framework.unused():
        lines.append(framework.plan.in_words())
    if framework.settings.rule_year == "intermediate" and "rule_year" not in framework.unused():
        lines.append("The rule tests the spawning biomass of the year before the advice.")
    lines.append(f"The limit biomass is {shown(limit.estimate)}, {source}.")
    if source == LOWEST_ESTIMATED:
        lines[-1] += (
            " That is no reference point, and a low risk of it is no sign of safety. Set "
            "limit_biomass."
        )
    names = framework.assumed.name.split(" then ") if framework.assumed else []
    for k, (target, row) in enumerate(framework.intermediate_years):
        assumed = f"{names[k] if k < len(names) else 'status-quo'} is assumed"
        if target == AS_ESTIMATED:
            assumed = "F is the fit's own estimate"
        if framework.settings.cap_intermediate and target == Target(
            Kind.CATCH, framework.settings.last_tac or 0
        ):
            assumed = "the catch is capped at the last TAC"
        year = timeline.name(int(row["year"]))
        lines.append(f"In {year}, {assumed}: catch {shown(row['catch'])}, F {shown(row['f'])}.")
    return lines


def _amount_checks(framework: Framework) -> Iterator[Check]:
    """Warn of catches that the user gives which are out of scale with those of the past."""
    settings, catches = framework.settings, past_catches(framework.fit)
    amounts = {"last_tac is": settings.last_tac, "last_advice is": settings.last_advice}
    if framework.assumed:
        for target in framework.assumed.targets:
            if target.kind in (Kind.CATCH, Kind.LANDINGS):
                subject = "The intermediate catch is"
                yield from scale_checks(subject, target.value, catches, "past catches")
    for subject, amount in amounts.items():
        yield from scale_checks(subject, amount or 0, catches, "past catches")


def _intermediate_checks(framework: Framework) -> Iterator[Check]:
    fit, timeline, years = framework.fit, framework.timeline, framework.intermediate_years
    if framework.assumed is None:
        return
    if message := unmet_target(f"the intermediate {framework.assumed.name}", years):
        is_grave = max(year.row["shortfall"] for year in years) > 0.5
        yield warning("intermediate" if is_grave else "supply", message)
    record = np.nanmax(fit.series[key_series(fit)[1]]["estimate"])
    for target, row in years:
        name = timeline.name(int(row["year"]))
        if target == AS_ESTIMATED:
            continue
        if timeline.is_surveyed(int(row["year"])) and not framework.forecaster.is_updated_by(
            target
        ):
            part = "all" if timeline.is_estimated_to_its_end(int(row["year"])) else "a part"
            yield warning(
                "estimated year",
                f"Surveys have seen what {part} of {name} did to the stock. Up to the last of them "
                "the stock is the fit's estimate, and the fishing assumed has no effect on it.",
            )
        if target.kind == Kind.CATCH and not row["shortfall"] > 0.5:
            yield from _assumed_catch_checks(framework, target, row)
        if row["f"] > _FAR_ABOVE_THE_RECORD * record and not row["shortfall"] > 0.5:
            yield warning(
                "intermediate fishing",
                f"F in {name} is {shown(row['f'])}, against a record of {shown(record)}. Check the "
                "setting intermediate.",
            )


def _assumed_catch_checks(
    framework: Framework, target: Target, row: Mapping[str, float]
) -> Iterator[Check]:
    """A catch that is entered as an observation can change the estimate of the stock."""
    if not framework.forecaster.is_updated_by(target):
        return
    year = int(row["year"])
    name = framework.timeline.name(year)
    if year == framework.timeline.first_year:
        first = framework.forecaster.first_year(framework.points, framework.limit()[0])
        if abs(row["ssb"] / (estimate := first.spawners(0)) - 1) > _MOVED_BIOMASS:
            yield warning(
                "moved estimate",
                f"As in SPiCT, the catch assumed in {name} is taken as an observation. It moves "
                f"the biomass at the start of that year from {shown(estimate)} to "
                f"{shown(row['ssb'])}, and the advice with it. To assume the fishing and leave the "
                "estimate alone, give an F, such as intermediate = f=0.2.",
            )
    if abs(row["catch"] / target.value - 1) > _MISSED_CATCH:
        yield warning(
            "supply",
            f"The forecast takes {shown(row['catch'])} in {name}, not the {shown(target.value)} "
            "assumed, which is at odds with the data of that year.",
        )


def _supply_checks(forecasts: Mapping[str, list[FishedYear]]) -> list[Check]:
    messages = [unmet_target(name, years) for name, years in forecasts.items()]
    return [warning("supply", message) for message in messages if message]
