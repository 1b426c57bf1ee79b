"""Weights, maturity and natural mortality as hidden fields, of which their tables are samples."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit

from fishstate.data.fleets import Fleet
from fishstate.data.groups import complete_groups
from fishstate.data.stock import Stock, biology_as_given, fleet_table
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, located, unknown
from fishstate.modelling.dynamics import Vector
from fishstate.models.state_space.equations import Process
from fishstate.models.state_space.observing import Observing

YEARS_AHEAD = 10
"""A field goes on for this long after its table, as in SAM."""
_SHRINK = 1 - 1e-6
"""Draws a maturity of 0 or 1 towards a half, so that it has a beta density."""


def process_tables(
    stock: Stock, fleets: list[Fleet], tables: tuple[str, ...]
) -> dict[str, YearTable]:
    """By the name of its field, each table as it was given."""
    found = {}
    for table in dict.fromkeys(tables):
        if table != "catch_weights":
            found[table] = biology_as_given(stock, table, getattr(stock, table))
            continue
        for fleet in fleets:
            assert fleet.weights is not None
            name = f"{table},{fleet.name}" if fleets[1:] else table
            found[name] = biology_as_given(stock, fleet_table("weights", fleet), fleet.weights)
    return found


def stated_processes(
    observing: Observing, tables: dict[str, YearTable], times: Any
) -> tuple[list[Process], Array]:
    """The fields, with their tables added to what is observed, and a guess at their values."""
    settings, sharing, ages = observing.settings, observing.sharing, observing.ages
    fields, guesses = [], [np.zeros((len(times), 0))]
    for key in ("biology_means", "biology_variances"):
        for name in set(getattr(settings, key)) - set(tables) if tables else ():
            if name.partition(",")[0] in settings.biology_processes:
                raise InputError(f"setting {key}: {unknown('process', name, tables)}")
    for k, (name, table) in enumerate(tables.items()):
        kind, values = name.partition(",")[0], table.on(times, ages)
        if is_share := kind == "maturity":
            values = 0.5 + _SHRINK * (values - 0.5)
        seen = observing.add(name, values, ages, positive=not is_share, has_residuals=False).seen
        if not seen.any():
            raise InputError(f"setting biology_processes: {name} has no values above 0. Remove it.")
        scaled = (
            np.clip(logit(values), -6, 6) if is_share else np.log(np.where(seen, values, np.nan))
        )
        guesses.append(guess := _interpolated(scaled))
        counts = dict(zip(ages, seen.sum(axis=0).tolist(), strict=True))

        def by_age(
            key: str, stem: str, default: str, name: str = name, counts: Any = counts
        ) -> list[Any]:
            with located(f"setting {key}, for {name}"):
                groups = complete_groups(getattr(settings, key).get(name) or (default,), ages)
            return [*map(sharing.by_age(stem, name, groups, counts).__getitem__, ages)]

        means = by_age("biology_means", "biology_mean", "each")
        starts = {p.name: guess[:, [q.name == p.name for q in means]].mean() for p in means}
        links = ("year", "cohort", "plus_group")[: 2 + (kind in settings.plus_group_links)]
        fields.append(
            Process(
                rows=slice(k * len(ages), (k + 1) * len(ages)),
                mean=Vector([replace(p, start=float(starts[p.name])) for p in means]),
                sd=sharing.one("biology_sd", seen.sum(), name),
                links=Vector(
                    [sharing.one("biology_link", seen.sum(), f"{name},{x}") for x in links]
                ),
                length=len(table.values) + YEARS_AHEAD,
                name=name,
                table=kind,
                error=sharing.one("maturity_precision", seen.sum())
                if is_share
                else Vector(by_age("biology_variances", "biology_error_sd", "all")),
            )
        )
    return fields, np.hstack(guesses)


def _interpolated(values: Array) -> Array:
    times, filled = np.arange(len(values)), np.full(values.shape, np.nanmean(values))
    for age, column in enumerate(values.T):
        if (is_known := np.isfinite(column)).any():
            filled[:, age] = np.interp(times, times[is_known], column[is_known])
    return filled
