"""The series and tables of a user's states, effects and reported quantities."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstate.data.rows import YEAR
from fishstate.errors import InputError
from fishstate.inference.symbolic import Index, Value, column, tracing
from fishstate.modelling.arrays import Quantity, quantity
from fishstate.modelling.beliefs import Summary
from fishstate.modelling.functions import Probability, exp
from fishstate.modelling.plates import Graph, Kind, Source, Symbols
from fishstate.modelling.writing import Correlation
from fishstate.models.custom.declarations import asked_for, takes_a_row
from fishstate.models.custom.density import graph_of, symbols_of
from fishstate.models.custom.layout import Layout, entry_names
from fishstate.models.custom.plates import Plate, year_plate
from fishstate.models.custom.scopes import PlateScope
from fishstate.models.custom.uncertainty import Scale, Uncertainty

TAKEN = (
    *("parameters", "observations", "mixing", "posterior"),
    *("revisions", "data_changes", "bridge", "forecast_outturn"),
)
"""The names that a fit keeps for the tables that it makes itself."""


class Reported(NamedTuple):
    """A quantity in some rows.

    Attributes:
        keys: By column of the data that tells those rows apart, its value in each.
        value: The quantity itself, for its shape and labels.
    """

    keys: dict[str, Any]
    value: Quantity
    graph: Graph
    scale: Scale

    @property
    def is_series(self) -> bool:
        return [*self.keys] == [YEAR]

    def names(self, name: str) -> list[str]:
        return entry_names(name, self.value.shape, self.value.axes)


@tracing()
def reported(layout: Layout) -> dict[str, Reported]:
    """Every quantity to report: any biomass, F and catch, the states, and the user's ``report``.

    Those with labelled entries come last.
    """
    fishery = ["biomass", "fishing_mortality", "catch"] if layout.has_fishery else []
    by_row = PlateScope(Plate(layout), Symbols(layout.parameters))
    by_year = by_row
    if layout.states and not layout.table.is_yearly:
        by_year = PlateScope(year_plate(layout), Symbols(layout.parameters))
    names = [*fishery, *layout.states, *asked_for(layout.model)]
    names = [name for name in names if name not in layout.effects and name not in layout.blocks]
    quantities = {name: _quantity(name, by_row, by_year) for name in dict.fromkeys(names)}
    for name in (*layout.effects, *(name for name in quantities if _has_table(quantities[name]))):
        if name in TAKEN:
            raise InputError(f"a fit has a table of its own named {name}. Rename yours.")
    return dict(sorted(quantities.items(), key=lambda item: any(item[1].value.axes)))


def _has_table(item: Reported) -> bool:
    return not item.is_series or any(item.value.axes)


def _quantity(name: str, by_row: PlateScope, by_year: PlateScope) -> Reported:
    """One quantity, by year or else for each combination of the columns that it depends on."""
    layout, need = by_row.layout, f"report needs it for {name}"
    value = quantity(by_row.value(name))
    columns = deciding_columns(by_row, _expression(value))
    varying_in_a_year = [
        header
        for header in columns
        if any(fault.rows.any() for fault in by_year.plate.column(header)[1])
    ]
    is_constant = not columns and not _takes_a_year(layout, name)
    if layout.states and not varying_in_a_year and not is_constant:
        scope, value = by_year, quantity(by_year.value(name))
        rows, keys = np.arange(scope.plate.length), {YEAR: layout.years}
    else:
        scope, (rows, keys) = by_row, _distinct_rows(layout, columns)
    scale: Scale = "logit" if isinstance(value, Probability) and not layout.is_yearly else "by sign"
    if name in layout.states:
        scale = "log" if layout.states[name].item.positive else "plain"
    shown = value.logit if isinstance(value, Probability) and scale == "logit" else value
    return Reported(keys, value, graph_of(scope, _expression(shown), rows, need), scale)


def _takes_a_year(layout: Layout, name: str) -> bool:
    method = getattr(layout.model, name, None)
    return layout.is_yearly and (not callable(method) or takes_a_row(method))


def _expression(value: Quantity) -> Value:
    return column([*value.entries.flat])


def deciding_columns(scope: PlateScope, expression: Value) -> list[str]:
    """The columns of the data on which an expression depends, in the table's order."""
    used = {x for _, source, _ in symbols_of(scope).sources(expression) for x in source.columns}
    return [name for name in scope.layout.table.columns if name in used]


def _distinct_rows(layout: Layout, columns: list[str]) -> tuple[Index, dict[str, Any]]:
    """One row for each combination of the values of these `columns`, and the values there."""
    table = layout.table
    if not columns:
        return np.zeros(1, np.intp), {}
    if not all(map(layout.is_column, columns)):
        rows = np.arange(len(table))
        return rows, {YEAR: table.years} if table.is_yearly else {"row": np.array(table.numbers)}
    values = np.hstack([table[name].values for name in columns])
    rows = np.flatnonzero(np.isfinite(values).all(axis=1))
    rows = rows[np.unique(values[rows], axis=0, return_index=True)[1]]
    return rows, {name: table[name].shown(table[name].values[rows, 0]) for name in columns}


def series_and_tables(
    quantities: dict[str, Reported], uncertainty: Uncertainty
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """A series for each entry of a yearly quantity, and a table for any other or labelled one."""
    series, tables = {}, {}
    for name, item in quantities.items():
        summary = uncertainty.summary(item.graph, item.scale)
        if _has_table(item):
            tables[name] = _long_table(item.keys, item.value, summary)
        if item.is_series:
            index = pd.Index(item.keys[YEAR], name=YEAR)
            for k, entry in enumerate(item.names(name)):
                series[entry] = pd.DataFrame(
                    np.stack(summary, -1)[:, k], index, list(Summary._fields)
                )
        elif [*tables[name].columns] == [YEAR, *Summary._fields]:
            series[name] = tables.pop(name).set_index(YEAR)
    return series, tables


def _long_table(keys: dict[str, Any], value: Any, summary: Summary) -> pd.DataFrame:
    """A table with a line for each row and entry. `value` has the entries' shape and axes."""
    count, size = summary.estimate.shape
    columns = {name: np.repeat(values, size) for name, values in keys.items()}
    for places, axis in zip(np.indices(value.shape), value.axes, strict=True):
        name = axis.name if axis and axis.name else "entry"
        while name in columns:
            name += "_2"
        columns[name] = np.tile((np.array(axis.labels)[places] if axis else places).ravel(), count)
    statistics = {name: values.ravel() for name, values in summary._asdict().items()}
    return pd.DataFrame(columns | statistics)


@tracing()
def effect_tables(layout: Layout, uncertainty: Uncertainty) -> dict[str, pd.DataFrame]:
    """Each effect's mode, and its standard error with and without that of the parameters."""
    tables = {}
    for name, block in layout.effects.items():
        symbols = Symbols(layout.parameters)
        (working,) = symbols.read(Source(Kind.STATES, name, block.places.reshape(-1, 1)))
        value = Quantity.of([working], ())
        value = exp(value) if block.item.positive else value
        graph = symbols.graph(_expression(value), np.arange(block.places.size))
        summary = uncertainty.summary(graph, "log" if block.item.positive else "plain")
        tables[name] = _long_table({}, block, Summary(*(statistic.T for statistic in summary)))
        tables[name]["se_given_parameters"] = np.sqrt(uncertainty.variances(graph)[0])
    return tables


def correlation_rows(
    layout: Layout, uncertainty: Uncertainty
) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """For the table of parameters: the correlations that are estimated as partial ones."""
    for name, block in layout.blocks.items():
        if not isinstance(block.item, Correlation) or not (axis := block.axes[0]):
            continue
        pairs = [*combinations(range(1, len(axis.labels)), 2)]
        with tracing():
            scope = PlateScope(Plate(layout), Symbols(layout.parameters))
            correlations = [getattr(scope.model, name)[pair] for pair in pairs]
            logits = quantity([np.log((1 + rho) / (1 - rho)) for rho in correlations])
        if pairs:
            graph = graph_of(scope, _expression(logits), np.zeros(1, np.intp), "")
            # The summary is of p = (1 + ρ) / 2. So ρ = 2p − 1, and its standard error is twice p's.
            summary = np.concatenate(uncertainty.summary(graph, "logit")).T
            for (i, j), row in zip(pairs, 2 * summary - [1, 0, 1, 1], strict=True):
                yield f"{name}[{axis.labels[i]},{axis.labels[j]}]", (*row, False)
