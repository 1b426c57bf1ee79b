"""The data as a model's settings select them, and defaults that the models share."""

from dataclasses import replace

import numpy as np

from fishstate.data import editing
from fishstate.data.editing import D, catch_years, index_years
from fishstate.data.plausibility import doubts
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.errors import InputError, listing, spans, unknown
from fishstate.models.settings import AgeStructuredModel, Model
from fishstate.results.checks import Check, warning


def selected(model: Model, data: D) -> D:
    """The years, ages and indices that `model` asks for. Selecting twice changes nothing."""
    if model.drop_indices:
        data = editing.without_indices(data, model.drop_indices)
    first = data.years[0] if model.first_year is None else model.first_year
    last = data.years[-1] if model.last_year is None else model.last_year
    data = editing.between(data, first, last)
    seen: dict[str, list[int]] = index_years(data)
    if not catch_years(data):
        raise InputError(f"there is no catch in {spans(data.years)}.")
    if empty := [name for name, years in seen.items() if not years]:
        if not isinstance(data, Stock) and len(empty) == len(seen):
            raise InputError(f"no index has values in {spans(data.years)}. Use other years.")
        data = editing.without_indices(data, empty)
        for name in empty:
            data = editing.noted(data, f"Index {name} has no values in these years: left out.")
    known = [*catch_years(data), *(year for years in seen.values() for year in years)]
    if blank := [year for year in data.years if not min(known) <= year <= max(known)]:
        data = editing.between(data, min(known), max(known))
        data = editing.noted(data, f"There are no observations in {spans(blank)}: left out.")
    if isinstance(data, Stock) and isinstance(model, AgeStructuredModel) and model.plus_age:
        data = editing.with_plus_group(data, model.plus_age)
    measures = ("biomass", "numbers", *data.index_names, *data.excluded)
    for key in set(model.units) - set(measures):
        raise unknown("key of the setting units", key, measures)
    return replace(data, units={**data.units, **model.units}) if model.units else data


def stock_checks(model: AgeStructuredModel, stock: Stock) -> list[Check]:
    """Warnings about the data that hold for every age-structured model."""
    messages = doubts(stock)
    if len(stock.catch) > 1:
        messages.append(
            f"The fleets {listing(fleet.name for fleet in stock.catch)} are summed and share one "
            "selectivity. A shift of catch between them can look like a change in the stock."
        )
    if model._needs_ages:
        messages += _unusable_without_ages(stock)
    if stock.defaults.get("unused_discards"):
        messages.append("The file has discards, which are not used: removals are understated.")
    return [warning("data", message) for message in messages]


def _unusable_without_ages(stock: Stock) -> list[str]:
    fleet, messages = total_catch(stock), []
    is_unaged = (fleet.annual.column("total") > 0) & np.isnan(fleet.at_age.values).all(axis=1)
    if is_unaged.any():
        messages.append(
            f"The catch in {spans(stock.years[is_unaged])} has a total but no ages, and this "
            "model cannot use it. Leave those years out, or use the catch-at-age model."
        )
    patterns = stock.defaults.get("index_selectivity")
    for survey in stock.surveys if isinstance(patterns, dict) else ():
        if survey.at_age is None and survey.name in (patterns or ()):
            messages.append(
                f"The file's selectivity for {survey.name}, which has no ages, is not used. Check "
                "that biomass_indices says what it measures, or use the catch-at-age model."
            )
    return messages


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
