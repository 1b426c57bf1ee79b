"""The data as a model's settings select them, and defaults that the models share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fishstate.data.editing import Data
from fishstate.data.fleets import ERROR_TABLES, Fleet, Survey
from fishstate.data.judging import Needs, file_measures, judged, selected, series_gaps
from fishstate.data.plausibility import doubts
from fishstate.data.plus_group import early_plus_age
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.errors import InputError, listing, located, spans, unknown
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.settings import AgeStructuredModel, Model
from fishstate.results.checks import Check, warning
from fishstate.settings import coerce

M = TypeVar("M", bound=Model)
ParameterOf: TypeAlias = Callable[[Survey, int | None, float], tuple[str, float]]
"""From a survey, an age and its selectivity: a catchability's name, and its share of the whole."""


def prepared_data(model: Model, data: Data) -> Data:
    """The part of the data that `model` asks for, judged. Doing this twice changes nothing."""
    data = selected(data, model.first_year, model.last_year, model.drop_indices)
    if isinstance(data, CatchSeries) and model._needs_every_catch and (gaps := series_gaps(data)):
        raise InputError(gaps[0])
    if isinstance(data, Stock) and isinstance(model, AgeStructuredModel):
        summed = tuple(name for name, is_so in getattr(model, "plus_groups", {}).items() if is_so)
        needs = Needs(
            not model._needs_ages, model._sums_ages, summed, model._follows_sam, _sums_fleets(model)
        )
        data = judged(data, needs, model.plus_age, as_given=model.data_as_given)
        data = selected(data, None, None, ())  # a repair may have emptied a survey or a year
    measures = ("biomass", "numbers", *data.index_names, *data.excluded)
    spellings = {name.lower(): name for name in measures} | {name: name for name in measures}
    units = {}
    for key, unit in model.units.items():
        if (name := spellings.get(key, spellings.get(key.lower()))) is None:
            raise unknown("key of the setting units", key, measures)
        units[name] = unit
    return replace(data, units={**data.units, **units}) if units else data


def _sums_fleets(model: AgeStructuredModel) -> bool:
    return not (model._follows_sam and getattr(model, "separate_fleets", False))


def data_checks(model: Model, data: Data) -> list[Check]:
    """Warnings about the data: those of their reading and judging, and what `model` cannot use."""
    messages = list(data.warnings)
    if isinstance(data, Stock) and isinstance(model, AgeStructuredModel):
        is_missing = model.data_as_given and model._follows_sam
        messages += [
            *doubts(data, zero_catch_is_missing=is_missing, sums_fleets=_sums_fleets(model)),
            *_unused(model, data),
        ]
    return [warning("data", message) for message in messages]


def data_notes(model: Model, data: Data) -> list[str]:
    """The data's own notes, and one on parts of them that `model` has no need of."""
    if isinstance(data, CatchSeries) and data.timed and model._needs_every_catch:
        return [*data.notes, *_yearly_notes(data.timed.frame())]
    if not isinstance(data, Stock):
        return list(data.notes)
    sources: list[Fleet | Survey] = [*data.catch, *data.surveys]
    is_weighed = any((s.annual.on(data.years, ["cv", "sample_size"]) > 0).any() for s in sources)
    note = "This model estimates its own errors and selectivity: the data's CVs, sample sizes and "
    unused = [note + "any selectivity blocks are not used."] if is_weighed else []
    for survey in data.surveys:
        is_unaged = survey.at_age is not None and np.isnan(survey.at_age.values).all(axis=1)
        if (years := data.years[is_unaged & (survey.annual.column("total") > 0)]).size:
            unused.append(
                f"{survey.name} has a total but no ages in {spans(years)}: not used then."
            )
    notes = [*data.notes, *_catchability_notes(data)]
    if isinstance(model, AgeStructuredModel) and model._needs_ages:
        notes += unused
    return notes


def _yearly_notes(table: Any) -> list[str]:
    late = table["series"][
        (table["duration"] == 0) & (table["time"] - table["year"] > 0.01)
    ].unique()
    notes = {
        f"{listing(late)}: each year's mean is taken as seen on 1 January.": len(late),
        "Catches within a year are summed.": (table["duration"].between(0.001, 0.999)).any(),
        "Effort is used as an index: catch over effort.": (table["series"] == "effort").any(),
    }
    return [note for note, applies in notes.items() if applies]


def _unused(model: AgeStructuredModel, stock: Stock) -> list[str]:
    messages = []
    if len(stock.catch) > 1 and not getattr(model, "separate_fleets", False):
        messages.append(
            f"The fleets {listing(fleet.name for fleet in stock.catch)} are summed and share one "
            "selectivity. A shift of catch between them can look like a change in the stock. "
            "state-space and catch-at-age can fit them apart, with separate_fleets."
        )
    if model._needs_ages:
        messages += _unusable_without_ages(model, stock)
    if not model._follows_sam:
        messages += _only_for_state_space(model, stock)
    for survey in stock.surveys:
        if not model._sums_ages and (age := early_plus_age(survey, stock)) is not None:
            messages.append(
                f"Survey {survey.name}: age {age} includes all older fish, but is fitted as one "
                f"age. Set plus_age = {age}."
            )
    if "recruitment_cv" in stock.defaults and getattr(model, "recruitment_cv", None) is None:
        messages.append(
            "The file holds the CV of recruitment, but its variation is estimated here, which can "
            "move recent biomass greatly. To hold it, fit catch-at-age with recruitment_cv = file."
        )
    if stock.defaults.get("unused_discards"):
        messages.append("The file has discards, which are not used: removals are understated.")
    return messages


def _only_for_state_space(model: AgeStructuredModel, stock: Stock) -> list[str]:
    sources: list[Fleet | Survey] = [*stock.catch, *stock.surveys]
    weighed = [s.name for s in sources if any(getattr(s, key) for key in ERROR_TABLES)]
    is_apart = getattr(model, "separate_fleets", False)
    unused = {
        f"the weights, variances or correlations given for {listing(weighed)}": weighed,
        "the tags": stock.tags,
        "the summed catch": stock.summed_catch and is_apart,
    }
    names = [name for name, is_there in unused.items() if is_there]
    return [f"Only the state-space model uses {', or '.join(names)}."] if names else []


def with_known_catchabilities(model: M, stock: Stock, parameter_of: ParameterOf) -> M:
    """The settings with the catchabilities that came with the data as priors or fixed values.

    The user's own prior or fixed value for the same parameter is kept instead.
    """
    priors, fixed = dict(model.priors), dict(model.fixed)
    for survey, (median, sd) in _known_catchabilities(stock):
        name, share = parameter_of(survey, *_best_seen_age(stock, survey))
        if not name or name in priors or name in fixed:
            continue
        if sd:
            priors[name] = (median * share, sd)
        else:
            fixed[name] = median * share
    return replace(model, priors=priors, fixed=fixed) if priors or fixed else model


def _catchability_notes(stock: Stock) -> list[str]:
    """Say so where the data's own knowledge of a catchability is in use."""
    notes = []
    for survey, (median, sd) in _known_catchabilities(stock):
        kind = "a prior on the catchability" if sd > 0 else "a held catchability"
        notes.append(
            f"The file has {kind} of {survey.name}, {median:g} at a selectivity of 1. It is "
            "the default of the setting priors or fixed."
        )
    return notes


def _known_catchabilities(stock: Stock) -> list[tuple[Survey, tuple[float, float]]]:
    with located("the data's defaults.catchability"):
        known = coerce(stock.defaults.get("catchability", {}), Mapping[str, tuple[float, float]])
    return [(survey, known[survey.name]) for survey in stock.surveys if survey.name in known]


def _best_seen_age(stock: Stock, survey: Survey) -> tuple[int | None, float]:
    """The age at which the data's selectivity is held highest, and its value there.

    Where none is held, it is the second oldest, at which a curve is taken to have reached 1.
    """
    if survey.at_age is None:
        return None, 1.0
    patterns = stock.defaults.get("index_selectivity")
    pattern = patterns.get(survey.name) if isinstance(patterns, Mapping) else None
    entries = dict(
        zip(stock.ages.tolist(), pattern if isinstance(pattern, list) else (), strict=False)
    )
    held = {
        age: x for age in survey.at_age.ages.tolist() if isinstance(x := entries.get(age), float)
    }
    if not any(held.values()):
        return int(survey.at_age.ages[-2:][0]), 1.0
    return max(held.items(), key=lambda pair: pair[1])


def _unusable_without_ages(model: AgeStructuredModel, stock: Stock) -> list[str]:
    fleet, messages = total_catch(stock), []
    is_unaged = (fleet.annual.column("total") > 0) & np.isnan(fleet.at_age.values).all(axis=1)
    if is_unaged.any() and not getattr(model, "catch_totals", False):
        messages.append(
            f"The catch in {spans(stock.years[is_unaged])} has a total but no ages, and this "
            "fit does not use it. Use the catch-at-age model, or state-space with catch_totals."
        )
    patterns = stock.defaults.get("index_selectivity")
    for survey in stock.surveys:
        if survey.at_age is None and isinstance(patterns, dict) and survey.name in patterns:
            messages.append(
                f"The file's selectivity for {survey.name}, which has no ages, is not used. Check "
                "that biomass_indices says what it measures, or use the catch-at-age model."
            )
    return messages


def ageless_measures(given: Mapping[str, Any], stock: Stock) -> dict[str, Any]:
    """What each index with no ages measures: as the setting says, or by the unit of its total."""
    in_weight, in_numbers = FleetKind.SPAWNING_BIOMASS.value, FleetKind.TOTAL_NUMBERS.value
    measures = {
        survey.name: in_weight if survey.total_in == "weight" else in_numbers
        for survey in stock.surveys
        if survey.at_age is None and survey.by_window is None
    }
    measures |= {name: x for name, x in file_measures(stock).items() if name in measures}
    with located("setting biomass_indices"):
        if misplaced := set(given) - {*measures, *stock.excluded}:
            name = min(misplaced)
            if name in stock.index_names:
                raise InputError(f"{name} has ages, and this is for an index with no ages.")
            raise unknown("index with no ages", name, measures)
    return measures | dict(given)


def fbar_ages(model: AgeStructuredModel, stock: Stock) -> tuple[int, int]:
    """The ages of mean F: the user's, or the file's, or those of the middle half of the catch."""
    youngest, oldest = int(stock.ages[0]), int(stock.ages[-1])
    if model.fbar_ages is not None:
        first, last = model.fbar_ages
        if not youngest <= first <= last <= oldest:
            raise InputError(
                f"setting fbar_ages: found {first} to {last}, but it must be a first and a last "
                f"age within {spans(stock.ages)}."
            )
        return first, last
    if "fbar_ages" in stock.defaults:
        first, last = sorted(np.clip(stock.defaults["fbar_ages"], youngest, oldest))
    else:
        landed = total_catch(stock).at_age.values * catch_weights(stock)
        cumulative = np.nansum(landed, axis=0).cumsum()
        first, last = stock.ages[cumulative.searchsorted(cumulative[-1] * np.array([0.25, 0.75]))]
    return int(first), int(last)
