"""Run last year's procedure on this year's data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from fishstate import api, assessment, few_data
from fishstate.advice.consistency import reconciled
from fishstate.advice.equilibrium.run import equilibrium
from fishstate.advice.run import advise
from fishstate.data.editing import Data
from fishstate.data.frame import Frame
from fishstate.diagnostics.revisions import revisions
from fishstate.diagnostics.run import diagnose
from fishstate.errors import InputError, NotConvergedError, located
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.replicates import attempt
from fishstate.models.running.run import model_of
from fishstate.models.settings import Model
from fishstate.results.checks import unused_checks, warning
from fishstate.results.fit import Fit, has_series, require_fit
from fishstate.results.result import Result
from fishstate.second_opinions import with_second_opinions
from fishstate.settings import as_plain
from fishstate.updating import carrying, words
from fishstate.updating.bridge import bridge
from fishstate.updating.carrying import Carried, written
from fishstate.updating.changes import data_changes, series_changes
from fishstate.updating.outturn import forecast_outturn
from fishstate.updating.rule import updated_rule

_SUSPECT_REVISION = 3
"""A revision of biomass by this factor is more likely another stock, or another unit."""


def update(
    run: Result | api.Path,
    data: Data | pd.DataFrame | api.Path,
    *,
    seed: int = 1,
    jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Fit, diagnose and advise as last year's `run` did, with its windows of years moved along.

    `settings` are as for `assess`, and replace last year's. The fit's tables include
    ``revisions``, ``data_changes``, ``bridge`` and ``forecast_outturn``, and ``values["update"]``
    has the rest of what changed. A run of `rule` gives another, with the same reference values;
    give it this year's table as ``lengths``.
    """
    table = None if isinstance(settings.get("lengths"), Mapping) else settings.pop("lengths", None)
    last = run if isinstance(run, Result) else api.load(run)
    if last.model == "rule":
        return updated_rule(last, data, table, settings)
    old, source = require_fit(last), data
    if isinstance(old.data, Frame) and not (has_series(old) and old.data.rows.is_yearly):
        raise InputError(
            "an update needs a model with states and one row for each year. Fit the new data, and "
            "compare the two fits."
        )
    if not old.converged:
        raise NotConvergedError(f"last year's fit did not converge. {old.warnings[0]}")
    steps = assessment.by_step(old.model, settings)
    for step in ("diagnose", "equilibrium"):  # a slip is found before any work starts
        with located(step):
            assessment.classes(old.model)[step](**steps[step])
    data = _read(old, data, vars(old.settings) | steps["fit"])
    of_fit, cls = carrying.for_the_fit(old, data, steps["fit"]), type(model_of(old))
    new = api.fit(data, cls(**of_fit.merged()), seed=seed, jobs=jobs)
    if new.values["last_catch_year"] < old.values["last_catch_year"]:
        raise InputError(
            f"the new data's catch ends in {new.values['last_catch_year']}, before that of the "
            f"run, in {old.values['last_catch_year']}. Give last year's run and this year's data."
        )
    simulates = "equilibrium" in settings
    of_advice = carrying.for_the_advice(old, new, steps["advise"], keeps_points=not simulates)
    if new.converged:
        if "other_models" in old.tables:
            new = with_second_opinions(new, data, jobs)
        options = of_advice.merged()
        if simulates:
            agreed = {k: options[k] for k in options.keys() & {"limit_biomass", "trigger_biomass"}}
            points = equilibrium(new, seed=seed, **agreed | steps["equilibrium"])
            new = replace(new, equilibrium=points)
        if options:
            new = _advised(new, options, of_advice.doubts, seed)
        if checks := carrying.for_the_diagnostics(old.diagnostics) | steps["diagnose"]:
            new = replace(new, diagnostics=diagnose(new, seed=seed, jobs=jobs, **checks))
    new = _with_its_rule(old, new, source, table, steps)
    return reconciled(_explained(old, new, data, of_fit, of_advice, seed, jobs))


def _with_its_rule(old: Fit, new: Fit, data: Any, lengths: Any, steps: Mapping[str, Any]) -> Fit:
    """The new fit, with last year's rule updated if it had one.

    A stock stays under its rule until a review, whatever this year's fit.
    """
    if old.rule is None:
        unused = [*steps["rule"], *steps["lengths"]]
        if lengths is not None:
            unused.append("lengths")
        checks = unused_checks(dict.fromkeys(unused, "the run has no rule"))
        return replace(new, checks=(*new.checks, *checks))
    return replace(new, rule=updated_rule(old.rule, data, lengths, few_data.rule_settings(steps)))


def _read(old: Fit, data: Any, settings: Mapping[str, Any]) -> Data:
    if not isinstance(old.data, Frame):
        return assessment.read(data, settings)
    if old.data.equations is None:
        raise InputError("a run of your own model is updated in Python, loaded with that model.")
    from fishstate.models.custom.joining import frame_for

    return frame_for(data, old.data.equations, settings["encoding"])


def _advised(fit: Fit, options: Mapping[str, Any], doubts: list[str], seed: int) -> Fit:
    """The fit with its advice, which warns of the `doubts` about figures that were carried over."""
    try:
        advice = advise(fit, seed=seed, **options)
    except NotConvergedError as error:
        return replace(fit, checks=(warning("advice", f"There is no advice: {error}"), *fit.checks))
    checks = (*(warning("update", doubt) for doubt in doubts), *advice.checks)
    return replace(fit, advice=replace(advice, checks=checks))


def _explained(
    old: Fit, new: Fit, data: Data, of_fit: Carried, of_advice: Carried, seed: int, jobs: int | None
) -> Fit:
    """The new fit, with the tables, sentences and warnings that say what changed since `old`."""
    windows = [*of_fit.windows, *(of_advice.windows if new.advice else ())]
    summary = series_changes(old.data, new.data) | {"windows": windows}
    summary["settings_changes"] = [*_settings_changes(old, new, {x["setting"] for x in windows})]
    tables = {"data_changes": data_changes(old.data, new.data)}
    summary |= {"changes": words.changes(summary, tables["data_changes"]), "explanation": []}
    doubts, notes = list(of_fit.doubts), [*_notes(old, new)]
    if new.converged:
        try:
            model, ready = api.prepared(data, type(model_of(old))(**of_fit.settings))
        except InputError:  # the new settings are needed to read the new data at all
            model, ready = model_of(new), new.data

        def refit(stage: Data, start: Fit, model: Model = model) -> Fit:
            """From the step before; or afresh, if that leads to no optimum."""
            if stage == new.data and model == new.settings:
                return new
            options = FitOptions(seed=seed, start=start, extras=False)
            if model._is_optimum() and (fit := attempt(*api.prepared(stage, model), options).fit):
                return fit
            return api.fit(stage, model, seed=seed, jobs=jobs)

        tables["revisions"] = revisions(old, new)
        tables["bridge"] = bridge(old, new, ready, refit)
        tables["forecast_outturn"] = forecast_outturn(old, new)
        summary["explanation"] = words.explanation(old, new, tables["revisions"], tables["bridge"])
        doubts += _doubts(old, new, tables["bridge"])
    return replace(
        new,
        checks=(*new.checks, *(warning("update", doubt) for doubt in doubts)),
        notes=(*new.notes, *notes),
        tables={**new.tables, **tables},
        values={**new.values, "update": summary},
    )


def _settings_changes(old: Fit, new: Fit, windows: set[str]) -> Iterator[dict[str, str]]:
    pairs = {
        "fit": (old, new),
        "diagnose": (old.diagnostics, new.diagnostics),
        "advise": (old.advice, new.advice),
    }
    for command, (before, after) in pairs.items():
        if before is None or after is None:
            continue
        was, now = vars(before.settings), vars(after.settings)
        if command == "diagnose":
            was, now = map(carrying.for_the_diagnostics, (before, after))
        elif command == "advise":
            was = was | carrying.last_settings(old, {}, keeps_points=not new.equilibrium)
        for key in now:
            if key in windows or key == "remember":
                continue
            if as_plain(was.get(key)) != as_plain(now[key]):
                values = {"old": written(was.get(key)), "new": written(now[key])}
                yield {"command": command, "setting": key} | values


def _notes(old: Fit, new: Fit) -> Iterator[str]:
    if old.equilibrium and not new.equilibrium:
        yield (
            "Last year's equilibrium is not run again. Any of its reference points that the advice "
            "used are kept, as agreed."
        )
    if old.evaluation:
        yield "Last year's evaluation of harvest rules is not run again."


def _doubts(old: Fit, new: Fit, steps: pd.DataFrame) -> Iterator[str]:
    if old.advice and old.advice.values.get("out_of_date"):
        yield "Last year's advice was marked out of date. It is taken as it stands."
    ratio = steps["ssb"].iloc[-1] / steps["ssb"].iloc[0]
    if not 1 / _SUSPECT_REVISION < ratio < _SUSPECT_REVISION:
        yield (
            f"Last year's biomass is revised by a factor of {ratio:.3g}. Check that the data are "
            "of the same stock, in the same units: the reference points have not changed."
        )
    for _, row in steps[steps["failure"] != ""].iterrows():
        yield (
            f'The bridge lacks the step "{row["step"]}", whose change falls to the next: '
            f"{row['failure']}"
        )
