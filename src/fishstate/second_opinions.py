"""The other age models' fits of the stock that ``assess`` has fitted with one."""

from dataclasses import replace
from functools import partial

import pandas as pd

from fishstate import api
from fishstate.data.editing import catch_years
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.diagnostics.agreement import agreement_checks
from fishstate.errors import InputError
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.registry import MODELS, model_class
from fishstate.models.running.density_trial import with_density_trial
from fishstate.models.running.replicates import Attempt, attempt
from fishstate.models.running.run import engine_of, model_of
from fishstate.models.settings import MORTALITY_FACTOR, AgeStructuredModel
from fishstate.parallel import results
from fishstate.results.checks import worst_first
from fishstate.results.fit import Fit

MOSTLY = 0.75
"""The share of the years with catch that must have ages, for a model that needs them."""
_OF_THE_DATA = (
    *("first_year", "last_year", "drop_indices", "units"),
    *("fbar_ages", "plus_age", "catchability_powers"),
)
"""The settings that the other models take from the first. Otherwise they are at their defaults."""


def years_with_ages(stock: Stock) -> tuple[int, int]:
    """How many of the years with catch have ages, and how many there are."""
    return int((total_catch(stock).at_age.values > 0).any(axis=1).sum()), len(catch_years(stock))


def with_second_opinions(fit: Fit, data: object, jobs: int | None) -> Fit:
    """The fit with the table ``other_models``, and a check of whether they agree with it."""
    model = model_of(fit)
    if not (isinstance(model, AgeStructuredModel) and isinstance(data, Stock)):
        return fit
    if not engine_of(fit).tries_density:
        fit = with_density_trial(fit)
    assert isinstance(fit.data, Stock)
    aged, years = years_with_ages(fit.data)
    if not fit.data.surveys or aged < MOSTLY * years:
        return fit
    names = [n for n in MODELS if issubclass(model_class(n), AgeStructuredModel) and n != fit.model]
    tried = results([partial(_fitted, name, fit, data) for name in names], "Other models", jobs)
    fits, notes = {fit.model: fit}, []
    for name, opinion in zip(names, tried, strict=True):
        if opinion.fit:
            fits[name] = opinion.fit
        else:
            notes.append(f"There is no second opinion from {name}: {opinion.failure}")
    if len(fits) == 1:
        return replace(fit, notes=(*fit.notes, *notes))
    checks = agreement_checks(fits)
    notes += [check.message for check in checks if check.status == "pass"]
    table = pd.concat({name: each.series["ssb"] for name, each in fits.items()}, names=["model"])
    return replace(
        fit,
        checks=worst_first([*fit.checks, *checks]),
        notes=(*fit.notes, *notes),
        tables={**fit.tables, "other_models": table.reset_index()},
    )


def _fitted(name: str, first: Fit, data: Stock) -> Attempt:
    """A fit by the model `name`, which holds any factor on M at the `first` fit's estimate."""
    model, factor = model_of(first), first.parameters["estimate"].get(MORTALITY_FACTOR)
    shared = {key: value for key in _OF_THE_DATA if (value := getattr(model, key))}
    if factor is not None:
        shared["fixed"] = {MORTALITY_FACTOR: float(factor)}
    try:
        complete, ready = api.prepared(data, model_class(name)(**shared))
    except InputError as error:
        return Attempt(None, str(error))
    return attempt(complete, ready, FitOptions(extras=False, is_lean=True))
