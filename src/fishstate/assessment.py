"""A whole assessment in one call: the choice of model, its fit, diagnostics and advice."""

import pathlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from fishstate import api, few_data
from fishstate.advice.consistency import reconciled
from fishstate.advice.equilibrium.run import equilibrium
from fishstate.advice.equilibrium.settings import EquilibriumSettings
from fishstate.advice.run import advise
from fishstate.advice.settings import AdviceSettings
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.diagnostics.run import diagnose
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.errors import InputError, NotConvergedError, located, unknown
from fishstate.models.registry import MODELS, model_class
from fishstate.models.running.run import engine_of
from fishstate.models.settings import Model
from fishstate.prior_ladder import climbed
from fishstate.procedure import SECTIONS, under, with_rule_section
from fishstate.readers.inspection import is_table
from fishstate.readers.lengths import is_of_lengths
from fishstate.readers.series import read_series
from fishstate.readers.stock import read_stock
from fishstate.results.checks import warning
from fishstate.results.fit import Fit
from fishstate.second_opinions import MOSTLY, with_second_opinions, years_with_ages
from fishstate.settings import STATE_SPACE, Settings, annotations_of

STEPS = ("fit", "diagnose", "equilibrium", "advise", *few_data.CLASSES)
_WITHOUT_AGES = "surplus-production"


def assess(
    data: Stock | CatchSeries | pd.DataFrame | api.Path,
    *,
    model: str | None = None,
    seed: int = 1,
    jobs: int | None = None,
    **settings: Any,
) -> Any:
    """Fit a model that suits the data, and add its ``diagnostics`` and ``advice``.

    `settings` are those of ``fit``, ``diagnose``, ``advise`` and ``rule``. They may also be given
    as a dictionary under the name of their command, as must those of ``equilibrium``. An age model
    is checked against the others. A fit that did not converge is returned alone.

    Surplus production that is not accepted also gets the advice of ICES' ``rule``, with any table
    given as ``lengths``. The result is a `Fit`, unless no model can be fitted: it is then that of
    `rule`, or of `lengths`.
    """
    table = None if isinstance(settings.get("lengths"), Mapping) else settings.pop("lengths", None)
    settings = with_rule_section(settings)
    given, source = {**settings, **under(settings, "fit")}, data
    is_open = model is None and "natural_mortality" not in given
    if is_open and holds_lengths(data, given):
        return few_data.lengths_alone(data, checked_steps(_WITHOUT_AGES, settings))
    try:
        data = read(data, given)
    except InputError as fault:
        if not (is_open and _is_one_table(source, given)):
            raise
        return few_data.without_a_model(
            source, table, checked_steps(_WITHOUT_AGES, settings), fault
        )
    name, reason = chosen_model(data, model, given)
    steps = checked_steps(name, settings)
    if is_open and name == _WITHOUT_AGES and (lack := _too_few_data(data, steps["fit"])):
        return few_data.without_a_model(source, table, steps, lack)
    fit = _assessed(data, name, reason, steps, seed, jobs, simulates="equilibrium" in settings)
    return few_data.on_the_ladder(fit, source, table, steps)


def checked_steps(model: str, settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings of each command. A slip in any is found before work starts."""
    steps = by_step(model, settings)
    for step, cls in classes(model).items():
        with located(step):
            cls(**steps[step])
    return steps


def _assessed(
    data: Stock | CatchSeries,
    name: str,
    reason: str,
    steps: Mapping[str, dict[str, Any]],
    seed: int,
    jobs: int | None,
    *,
    simulates: bool,
) -> Fit:
    fit = _fitted(data, model_class(name)(**steps["fit"]), steps["diagnose"], seed, jobs)
    fit = replace(fit, values={**fit.values, "choice": reason})
    if not fit.converged:
        return fit
    fit = with_second_opinions(fit, data, jobs)
    options, points = steps["advise"], None
    if framework := model_class(name)._usual_framework:
        options = {"framework": framework} | options
    needs_points = options.get("framework") == "ices" and isinstance(data, Stock)
    if simulates or (needs_points and "fmsy" not in options):
        biomass = {
            key: options[key] for key in options.keys() & {"limit_biomass", "trigger_biomass"}
        }
        points = equilibrium(fit, seed=seed, **biomass | steps["equilibrium"])
    try:
        advice = advise(fit, seed=seed, equilibrium=points, **options)
    except NotConvergedError as error:
        fit = replace(fit, checks=(warning("advice", f"There is no advice: {error}"), *fit.checks))
        advice = None
    diagnostics = diagnose(fit, seed=seed, jobs=jobs, **steps["diagnose"])
    return reconciled(replace(fit, diagnostics=diagnostics, advice=advice, equilibrium=points))


def _fitted(
    data: Stock | CatchSeries, model: Model, checks: Mapping[str, Any], seed: int, jobs: int | None
) -> Fit:
    """Fit the model, up its ladder of priors if it has one. `checks` are diagnose's settings."""
    fitted = partial(api.fit, data, seed=seed, jobs=jobs)
    complete, ready = api.prepared(data, model)
    if not (rungs := engine_of(complete).prior_ladder(model, ready)):
        return fitted(model)
    retro = {key: checks[key] for key in checks.keys() & {"peels", "rho_limits"}}
    return climbed(rungs, fitted, partial(diagnose, only="retro", seed=seed, jobs=jobs, **retro))


def _too_few_data(data: Stock | CatchSeries, settings: Mapping[str, Any]) -> InputError | None:
    """Why surplus production cannot be fitted to these years, whatever its other settings."""
    years = {key: settings[key] for key in settings.keys() & {"first_year", "last_year"}}
    try:
        complete, ready = api.prepared(data, model_class(_WITHOUT_AGES)(**years))
        engine_of(complete).problem(complete, ready)
    except InputError as fault:
        return fault
    return None


def _is_one_table(data: Any, settings: Mapping[str, Any]) -> bool:
    if isinstance(data, Stock | CatchSeries):
        return False
    return isinstance(data, pd.DataFrame) or (
        not settings.get("files") and is_table(pathlib.Path(data))
    )


def holds_lengths(data: Any, settings: Mapping[str, Any]) -> bool:
    """Whether the data are a table of lengths."""
    return _is_one_table(data, settings) and is_of_lengths(data, settings.get("encoding"))


def read(
    data: Stock | CatchSeries | pd.DataFrame | api.Path, settings: Mapping[str, Any]
) -> Stock | CatchSeries:
    if isinstance(data, Stock | CatchSeries):
        return data
    files, encoding = settings.get("files") or {}, settings.get("encoding")
    if isinstance(data, pd.DataFrame) or _is_one_table(data, settings):
        return read_series(data, encoding=encoding)
    return read_stock(data, files=files, encoding=encoding)


def chosen_model(
    data: Stock | CatchSeries | None, model: str | None, keys: Collection[str]
) -> tuple[str, str]:
    """The model's name, and why it was chosen. `keys` are those of the settings."""
    if model is not None and (not isinstance(model, str) or model not in MODELS):
        raise unknown("model", model, MODELS)
    name, reason = (model, "it was asked for") if model else _suited(data, keys)
    return name, f"The model is {name}, because {reason}."


def first_choice(
    path: pathlib.Path, model: str | None, settings: Mapping[str, Any], flags: Collection[str]
) -> tuple[str, Stock | pathlib.Path]:
    """The model that `assess` will try; and the data, read if they are a stock."""
    keys = {*settings, *flags}
    if not _is_one_table(path, settings):
        stock = read(path, settings)
        assert isinstance(stock, Stock)
        return chosen_model(stock, model, keys)[0], stock
    return chosen_model(None, model, keys)[0], path


def _suited(data: Stock | CatchSeries | None, keys: Collection[str]) -> tuple[str, str]:
    if not isinstance(data, Stock):
        if "natural_mortality" in keys:
            return "delay-difference", "the data have no ages, and natural_mortality is given"
        return "surplus-production", "the data have no ages, and no natural_mortality is given"
    if any(key.startswith(STATE_SPACE) for key in data.defaults):
        return "state-space", "the data come with SAM's configuration"
    if {"sampled_ages", "selectivity"} & data.defaults.keys():
        return "catch-at-age", "the data come with ASAP's selectivities, CVs and sample sizes"
    if not data.surveys:
        return "catch-at-age", "there is no survey, which state-space needs"
    aged, years = years_with_ages(data)
    if aged < MOSTLY * years:
        return "catch-at-age", f"only {aged} of the {years} years of catch have ages"
    return "state-space", f"{aged} of the {years} years of catch have ages, and there is a survey"


def classes(model: str) -> dict[str, type[Settings]]:
    of_a_model = (model_class(model), DiagnoseSettings, EquilibriumSettings, AdviceSettings)
    return dict(zip(STEPS, (*of_a_model, *few_data.CLASSES.values()), strict=True))


def step_of(key: str, model: str) -> str:
    """The command to which a setting belongs that is not put under one."""
    names = {
        step: annotations_of(cls) for step, cls in classes(model).items() if step != "equilibrium"
    }
    steps = [step for step, of_step in names.items() if key in of_step]
    # A rule takes what it shares with the others from them.
    steps = [step for step in steps if step not in few_data.CLASSES] or steps[:1]
    if not steps:
        known = [*STEPS, *(name for of_step in names.values() for name in of_step)]
        hint = str(unknown("setting", key, known)).partition(" Choose")[0]
        raise InputError(f"{hint} The model is {model}: set model for another.")
    if len(steps) > 1:
        raise InputError(
            f"{key} is a setting of both {steps[0]} and {steps[1]}. Put it under [{steps[0]}] or "
            f"[{steps[1]}] in the settings file."
        )
    return steps[0]


def by_step(model: str, settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings of each command."""
    settings = with_rule_section(settings)
    steps = {step: under(settings, step) for step in STEPS}
    known = {step: annotations_of(cls) for step, cls in classes(model).items()}
    for step in STEPS:
        for key in steps[step]:
            if key in known[step]:
                continue
            if homes := [other for other in STEPS if key in known[other]]:
                raise InputError(f"{key} is no setting of {step}. Put it under [{homes[0]}].")
            if key == "model":
                raise InputError(f"{key} is no setting of {step}. Put it at the top.")
    for key in (key for key in settings if key not in SECTIONS):
        if key in steps[step := step_of(key, model)]:
            raise InputError(f"{key} is set both at the top and under [{step}]. Keep one.")
        steps[step][key] = settings[key]
    return steps
