"""The biology of forecast years: recent means, unless the files or the user give that year's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from fishstate.data.fleets import LANDING_TABLES
from fishstate.data.stock import BIOLOGY, Stock, biology_as_given, fleet_table
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError
from fishstate.inference.symbolic import Index
from fishstate.modelling.dynamics import Key
from fishstate.models.fish.fishery import Fishery, is_weight
from fishstate.results.fit import Fit
from fishstate.settings import EMPTY

TABLES = (*BIOLOGY, "catch_weights", *LANDING_TABLES)


@dataclass(frozen=True)
class Outlook:
    """What a forecast assumes.

    Attributes:
        biology_years: To average over. Default: those of selectivity.
        is_official: As working groups forecast: the files' biology serves any year that they
            have, and parameters and selectivity stay at their estimates.
        given: By the name of a table, the user's own values for any years and ages.
        since: The first year whose fitted steps are wanted.
        landed_years: To average the landed fraction over. Default: those of the other biology.
        year_start: When a fishing year begins, for a model with steps within a year. Default: as
            the catch data have it.
        from_last_catch: The years after the last catch are forecast, even if they are estimated.
        replaced: Years whose estimated recruits give way to those of the forecast.
    """

    biology_years: range | None = None
    is_official: bool = False
    given: Mapping[str, YearTable] = EMPTY
    since: int | None = None
    landed_years: Sequence[int] | None = None
    year_start: float | None = None
    from_last_catch: bool = False
    replaced: Sequence[int] = ()


def future_data(
    fit: Fit, model: Fishery, window: Sequence[int], outlook: Outlook
) -> Callable[[int], dict[Key, Array]]:
    """The model's data in any forecast year."""
    means = model.future_data(np.array(window) - model.times[0]) | {"is_first": np.zeros(1)}
    if outlook.landed_years and "landed_fraction" in means:
        rows = np.array(outlook.landed_years) - model.times[0]
        means["landed_fraction"] = model.future_data(rows)["landed_fraction"]
    stock = fit.data
    if not isinstance(stock, Stock):
        if outlook.given:
            raise InputError("setting forecast_biology: this model has no ages. Remove it.")
        return lambda year: means
    fleets = len(model.fleet_names)
    for name in outlook.given:
        if name not in means:
            raise InputError(
                f"setting forecast_biology: the fit has no table {name}, or forecasts it as a "
                "process. Remove that column."
            )

    def in_files(years: Sequence[int]) -> dict[str, Array]:
        tables = _in_files(stock, years, is_by_fleet=fleets > 1)
        return {name: values for name, values in tables.items() if name in means}

    # A year that a table lacks was filled in from another, which must not then count twice.
    if outlook.is_official or window[-1] > fit.values["last_catch_year"]:
        for name, values in in_files(window).items():
            count = np.isfinite(values).sum(axis=0)
            mean = np.nansum(values, axis=0) / np.maximum(count, 1)
            means[name] = np.where(count, mean, means[name])

    @cache
    def data_of(year: int) -> dict[Key, Array]:
        data = dict(means)
        files = in_files([year]) if outlook.is_official else {}
        given = {name: table.on([year], stock.ages) for name, table in outlook.given.items()}
        for name, (values,) in (*files.items(), *given.items()):
            of_year = np.resize(values, data[name].shape)
            data[name] = np.where(np.isnan(of_year), data[name], of_year)
        return data

    return data_of


def past_biology(model: Fishery, name: Key, years: Index, means: Mapping[Key, Array]) -> Array:
    """A table of biology by year and entry, for a future that draws these past years.

    A weight of 0 is unknown, and gives way to its value among the `means`.
    """
    values = model.data[name][years - model.times[0]]
    return np.asarray(np.where(values > 0, values, means[name]) if is_weight(name) else values)


def _in_files(stock: Stock, years: Sequence[int], *, is_by_fleet: bool) -> dict[str, Array]:
    """Each table in these years, with NaN where the files have no value."""
    tables = {
        name: biology_as_given(stock, name, getattr(stock, name)).on(years) for name in BIOLOGY
    }
    if is_by_fleet or len(stock.catch) == 1:
        for key in ("weights", *LANDING_TABLES, "f_before_spawning"):
            blank = np.full((len(years), len(stock.ages)), np.nan)
            usual = tables.get(key, blank)
            parts = [
                biology_as_given(stock, fleet_table(key, fleet), table).on(years)
                if (table := getattr(fleet, key))
                else usual
                for fleet in stock.catch
            ]
            tables["catch_weights" if key == "weights" else key] = np.hstack(parts)
    for name in filter(is_weight, tables):  # a weight of 0 is unknown
        tables[name] = np.where(tables[name] > 0, tables[name], np.nan)
    return tables
