"""A whole assessment in one call: the choice of model, its fit, diagnostics and advice."""

import pathlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from fishstate import api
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
from fishstate.models.running import engine_of
from fishstate.models.settings import Model
from fishstate.prior_ladder import climbed
from fishstate.procedure import SECTIONS, under
from fishstate.readers.inspection import is_table
from fishstate.readers.series import read_series
from fishstate.readers.stock import read_stock
from fishstate.results.checks import warning
from fishstate.results.fit import Fit
from fishstate.second_opinions import MOSTLY, with_second_opinions, years_with_ages
from fishstate.settings import STATE_SPACE, Settings, annotations_of

STEPS = ("fit", "diagnose", "equilibrium", "advise")


def assess(
    data: Stock | CatchSeries | pd.DataFrame | api.Path,
    *,
    model: str | None = None,
    seed: int = 1,
    jobs: int | None = None,
    **settings: Any,
) -> Fit:
    """Fit a model that suits the data, and add its ``diagnostics`` and ``advice``.

    `settings` are those of ``fit``, ``diagnose`` and ``advise``. They may also be given as a
    dictionary under the name of their command, as must those of ``equilibrium``. An age model is
    checked against the others. A fit that did not converge is returned alone.
    """
    given = {**settings, **under(settings, "fit")}
    data = read(data, given)
    name, reason = chosen_model(data, model, given)
    steps = by_step(name, settings)
    for step, cls in classes(name).items():  # a slip is found before any work starts
        with located(step):
            cls(**steps[step])
    fit = _fitted(data, model_class(name)(**steps["fit"]), steps["diagnose"], seed, jobs)
    fit = replace(fit, values={**fit.values, "choice": reason})
    if not fit.converged:
        return fit
    fit = with_second_opinions(fit, data, jobs)
    options, points = steps["advise"], None
    if framework := model_class(name)._usual_framework:
        options = {"framework": framework} | options
    needs_points = options.get("framework") == "ices" and isinstance(data, Stock)
    if "equilibrium" in settings or (needs_points and "fmsy" not in options):
        biomass = {
            key: options[key] for key in options.keys() & {"limit_biomass", "trigger_biomass"}
        }
        points = equilibrium(fit, seed=seed, **biomass | steps["equilibrium"])
    try:
        advice = advise(fit, seed=seed, equilibrium=points, **options)
    except NotConvergedError as error:
        fit = replace(fit, checks=(warning("advice", f"There is no advice: {error}"), *fit.checks))
        advice = None
    found = diagnose(fit, seed=seed, jobs=jobs, **steps["diagnose"])
    return reconciled(replace(fit, diagnostics=found, advice=advice, equilibrium=points))


def _fitted(
    data: Stock | CatchSeries, model: Model, checks: Mapping[str, Any], seed: int, jobs: int | None
) -> Fit:
    """Up the model's ladder of priors, if it has one. `checks` are the settings of diagnose."""
    fitted = partial(api.fit, data, seed=seed, jobs=jobs)
    complete, ready = api.prepared(data, model)
    if not (rungs := engine_of(complete).prior_ladder(model, ready)):
        return fitted(model)
    retro = {key: checks[key] for key in checks.keys() & {"peels", "rho_limits"}}
    return climbed(rungs, fitted, partial(diagnose, only="retro", seed=seed, jobs=jobs, **retro))


def read(
    data: Stock | CatchSeries | pd.DataFrame | api.Path, settings: Mapping[str, Any]
) -> Stock | CatchSeries:
    if isinstance(data, Stock | CatchSeries):
        return data
    files, encoding = settings.get("files") or {}, settings.get("encoding")
    if isinstance(data, pd.DataFrame) or (not files and is_table(pathlib.Path(data))):
        return read_series(data, encoding=encoding)
    return read_stock(data, files=files, encoding=encoding)


def chosen_model(
    data: Stock | CatchSeries, model: str | None, keys: Collection[str]
) -> tuple[str, str]:
    """Its name, and why it was chosen. `keys` are those of the settings."""
    if model is not None and (not isinstance(model, str) or model not in MODELS):
        raise unknown("model", model, MODELS)
    name, reason = (model, "it was asked for") if model else _suited(data, keys)
    return name, f"The model is {name}, because {reason}."


def _suited(data: Stock | CatchSeries, keys: Collection[str]) -> tuple[str, str]:
    if isinstance(data, CatchSeries):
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
    own = (model_class(model), DiagnoseSettings, EquilibriumSettings, AdviceSettings)
    return dict(zip(STEPS, own, strict=True))


def step_of(key: str, model: str) -> str:
    """The command to which a setting belongs that is not put under one."""
    names = {
        step: annotations_of(cls) for step, cls in classes(model).items() if step != "equilibrium"
    }
    steps = [step for step, own in names.items() if key in own]
    if not steps:
        known = [*STEPS, *(name for own in names.values() for name in own)]
        hint = str(unknown("setting", key, known)).partition(" Choose")[0]
        raise InputError(f"{hint} The model is {model}: set model for another.")
    if steps[1:]:
        raise InputError(
            f"{key} is a setting of both {steps[0]} and {steps[1]}. Put it under [{steps[0]}] or "
            f"[{steps[1]}] in the settings file."
        )
    return steps[0]


def by_step(model: str, settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The settings of each command."""
    steps = {step: under(settings, step) for step in STEPS}
    known = {step: annotations_of(cls) for step, cls in classes(model).items()}
    for step, key in (
        (own, name) for own in STEPS for name in steps[own] if name not in known[own]
    ):
        homes = [f"under [{other}]" for other in STEPS if key in known[other]]
        for home in homes + ["at the top"] * (key == "model"):
            raise InputError(f"{key} is no setting of {step}. Put it {home}.")
    for key in (key for key in settings if key not in SECTIONS):
        if key in steps[step := step_of(key, model)]:
            raise InputError(f"{key} is set both at the top and under [{step}]. Keep one.")
        steps[step][key] = settings[key]
    return steps
