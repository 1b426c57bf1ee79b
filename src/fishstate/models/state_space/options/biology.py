"""Biology as a process: weights, maturity or M as hidden fields, which their tables are samples of.

A field x(a, y) is the log of a weight or of M, or the logit of maturity. It takes the place of its
table everywhere in the model. It is normal, with a mean for each group of ages and the precision

    (I + φ₁ L₁ + φ₂ L₂ + φ₃ L₃) / σ²

Each L is the Laplacian of a graph. L₁ joins neighbouring years of an age, L₂ those of a year class,
and L₃ those of the oldest age, for a table in `plus_group_links`. `modelling.fields` computes that
density. The state ``biology`` holds all the fields, one after another.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from fishstate.data.fleets import Fleet
from fishstate.data.groups import complete_groups
from fishstate.data.stock import Stock, biology_as_given, fleet_table
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, located, unknown
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Value, exp, stack
from fishstate.modelling.counts import Beta
from fishstate.modelling.distributions import Distribution, LogNormal
from fishstate.modelling.dynamics import Dynamics, Step, Vector
from fishstate.modelling.fields import Field, FieldStep
from fishstate.models.state_space.inputs import Inputs

YEARS_AHEAD = 10
"""A field goes on for this long after its table, as in SAM."""
_SHRINK = 1 - 1e-6
"""Draws a maturity of 0 or 1 towards a half, so that it has a beta density."""


@dataclass
class BiologyProcess(Field):
    """The field of one table.

    Attributes:
        name: That of the table, and for the catch weights of one fleet among several, the fleet's.
        table: Its word in `biology_processes`.
        error: By age, the sd of the table's logs about the field. For maturity, the precision k.
    """

    name: str
    table: str
    error: Value

    def natural(self, field: Value) -> Value:
        """A weight, M or maturity, from values of the field."""
        return 1 / (1 + exp(-field)) if self.table == "maturity" else exp(field)

    def table_law(self, now: Step) -> Distribution:
        """log(weight or M) ~ Normal(x, error²), or maturity ~ Beta(k m, k (1 − m)).

        m = 1 / (1 + e^−x) is the true maturity.
        """
        field = now.biology[self.rows]
        if self.table == "maturity":
            return Beta(self.error / (1 + exp(-field)), self.error / (1 + exp(field)))
        return LogNormal(field, self.error, from_log=True)


def first_law(processes: list[BiologyProcess], now: Step) -> FieldStep:
    """The first year's share of the fields' density. It has no year before it to be joined to."""
    return FieldStep(processes, now.biology, is_joined=[0.0] * len(processes))


def step_law(processes: list[BiologyProcess], last: Step, now: Step) -> FieldStep:
    """A later year's share of the fields' density."""
    return FieldStep(processes, last.biology, now.is_joined)


class ProcessesAsTables(Dynamics):
    """The quantities that stand in for tables. Each is used only if the data lack its table."""

    def stock_weights(self, now: Step) -> Value:
        return self._from_fields(now, "stock_weights")

    def january_weights(self, now: Step) -> Value:
        return now.stock_weights

    def catch_weights(self, now: Step) -> Value:
        return self._from_fields(now, "catch_weights")

    def natural_mortality(self, now: Step) -> Value:
        return self._from_fields(now, "natural_mortality")

    def maturity(self, now: Step) -> Value:
        return self._from_fields(now, "maturity")

    def _from_fields(self, now: Step, table: str) -> Value:
        """By age. Catch weights have a field for each gear, and so are by gear and age."""
        processes = [process for process in self.fields if process.table == table]
        return stack(*(process.natural(now.biology[process.rows]) for process in processes))


def add_processes(inputs: Inputs, catches: list[Fleet]) -> tuple[list[BiologyProcess], Array]:
    """Turn the tables in `biology_processes` from data into observations of fields.

    Call this last: fields go on after the data, and all the other tables are extended with them.

    Returns:
        The fields, and a guess at the state ``biology`` with a row for each of the model's years.
    """
    settings, stock = inputs.settings, inputs.stock
    tables = _tables_as_given(stock, catches, settings.biology_processes)
    if not tables:
        return [], np.zeros((len(stock.years), 0))
    for key in ("biology_means", "biology_variances"):
        for name in getattr(settings, key):
            if name not in tables and name.partition(",")[0] in settings.biology_processes:
                raise InputError(f"setting {key}: {unknown('process', name, tables)}")

    for word in settings.biology_processes:
        inputs.data.pop(word, None)
    if "stock_weights" in tables and not stock.january_weights:
        del inputs.data["january_weights"]
    length = max(len(stock.years), *(len(table.values) + YEARS_AHEAD for table in tables.values()))
    inputs.extend(length)

    processes, guesses = [], []
    for place, (name, table) in enumerate(tables.items()):
        process, guess = _add_process(inputs, name, table, place, length)
        processes.append(process)
        guesses.append(guess)
    rows = np.arange(length)[:, None]
    inputs.data["is_joined"] = (rows > 0) & (rows < [process.length for process in processes])
    inputs.data["is_assessed"] = rows < len(stock.years)
    return processes, np.hstack(guesses)


def _tables_as_given(
    stock: Stock, catches: list[Fleet], words: tuple[str, ...]
) -> dict[str, YearTable]:
    """By the name of its field, each table with the gaps that it was given with."""
    tables = {}
    for word in dict.fromkeys(words):
        if word != "catch_weights":
            tables[word] = biology_as_given(stock, word, getattr(stock, word))
            continue
        for fleet in catches:
            assert fleet.weights is not None
            name = f"{word},{fleet.name}" if len(catches) > 1 else word
            tables[name] = biology_as_given(stock, fleet_table("weights", fleet), fleet.weights)
    return tables


def _add_process(
    inputs: Inputs, name: str, table: YearTable, place: int, length: int
) -> tuple[BiologyProcess, Array]:
    """The field in this `place` among the fields, and a guess at it for `length` years."""
    sharing, ages = inputs.sharing, inputs.ages
    word = name.partition(",")[0]
    is_maturity = word == "maturity"
    values = table.on(inputs.stock.years[0] + np.arange(length), ages)
    if is_maturity:
        values = 0.5 + _SHRINK * (values - 0.5)
    seen = inputs.add_series(name, values, ages, positive=not is_maturity, has_residuals=False).seen
    if not seen.any():
        raise InputError(f"setting biology_processes: {name} has no values above 0. Remove it.")
    if is_maturity:
        guess = _interpolated(np.clip(logit(values), -6, 6))
    else:
        guess = _interpolated(np.log(np.where(seen, values, np.nan)))
    counts = dict(zip(ages, seen.sum(axis=0).tolist(), strict=True))

    def by_age(setting: str, kind: str, default: str) -> list[Parameter]:
        words = getattr(inputs.settings, setting).get(name) or (default,)
        with located(f"setting {setting}, for {name}"):
            groups = complete_groups(words, ages)
        parameters = sharing.by_age(kind, name, groups, counts)
        return [parameters[age] for age in ages]

    means = by_age("biology_means", "biology_mean", "each")
    started_means = []
    for mean in means:
        shares_it = [other.name == mean.name for other in means]
        started_means.append(replace(mean, start=float(guess[:, shares_it].mean())))
    links = ["year", "cohort"]
    if word in inputs.settings.plus_group_links:
        links.append("plus_group")
    error: Any
    if is_maturity:
        error = sharing.one("maturity_precision", seen.sum())
    else:
        error = Vector(by_age("biology_variances", "biology_error_sd", "all"))
    process = BiologyProcess(
        rows=slice(place * len(ages), (place + 1) * len(ages)),
        mean=Vector(started_means),
        sd=sharing.one("biology_sd", seen.sum(), name),
        links=Vector([sharing.one("biology_link", seen.sum(), f"{name},{x}") for x in links]),
        length=len(table.values) + YEARS_AHEAD,
        name=name,
        table=word,
        error=error,
    )
    return process, guess


def _interpolated(values: Array) -> Array:
    """A table with its gaps filled along each age. An age with no values takes the table's mean."""
    times, filled = np.arange(len(values)), np.full(values.shape, np.nanmean(values))
    for age, column in enumerate(values.T):
        if (is_known := np.isfinite(column)).any():
            filled[:, age] = np.interp(times, times[is_known], column[is_known])
    return filled
