"""A user's observations beside their predictions, their residuals, and new ones simulated."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import simulated_name
from fishstate.data.frame import Frame
from fishstate.data.rows import YEAR
from fishstate.inference.symbolic import Array, column, tracing
from fishstate.modelling.distributions import Fitted
from fishstate.modelling.plates import Numbers
from fishstate.models.custom.density import Density, symbols_of
from fishstate.models.custom.layout import Layout
from fishstate.models.custom.reporting import deciding_columns
from fishstate.models.custom.statements import Statement, observed
from fishstate.models.custom.uncertainty import Uncertainty
from fishstate.results.tables import Z95


def on_numbers(layout: Layout, x: Array, hidden: Array) -> Iterator[Statement]:
    return observed(layout, Numbers(layout.parameters, x, hidden))


def observations_table(density: Density, known: Uncertainty) -> pd.DataFrame:
    """Each series beside its prediction, with the 95% range of an observation about that."""
    layout, columns = density.layout, {}
    for traced, own in zip(
        density.observed, on_numbers(layout, known.x, known.hidden), strict=True
    ):
        assert own.observations
        fitted = _about_the_mean(traced, own, known) or Fitted(
            *(_by_row(part, own) for part in own.distribution.fitted(own.value, own.seen))
        )
        seen = own.observations.seen
        fitted = fitted._replace(residual=np.where(seen, fitted.residual, np.nan))
        columns[own] = {"observed": np.where(seen, own.observations.values, np.nan)}
        columns[own] |= fitted._asdict()
    return long_table(layout, columns)


def _about_the_mean(traced: Statement, own: Statement, known: Uncertainty) -> Fitted | None:
    """For a distribution with a mean and an sd. The range allows for the error of that mean."""
    with tracing():
        if (band := traced.distribution.band()) is None:
            return None
        rows = np.arange(traced.scope.plate.length)
        centre, spread = (symbols_of(traced.scope).graph(column([x]), rows) for x in band)
    mean, sd = known.summary(centre, "plain"), known.summary(spread, "log").estimate
    half, natural = (
        Z95 * np.hypot(sd, np.nan_to_num(mean.se)),
        np.exp if own.law.on_logs else np.array,
    )
    return Fitted(
        natural(mean.estimate),
        natural(mean.estimate - half),
        natural(mean.estimate + half),
        (_by_row(own.value, own) - mean.estimate) / sd,
    )


def _by_row(value: Any, own: Statement) -> Array:
    """From (entry, row, 1) to (row, entry)."""
    return np.broadcast_to(value, own.value.shape)[:, :, 0].T


def long_table(layout: Layout, columns: Mapping[Statement, Mapping[str, Array]]) -> pd.DataFrame:
    """Arrays by row and entry, as the table that every fit has of its observations.

    ``age`` is an entry's label, or its position if that is no whole number; ``label`` then has it.
    Rows that are not years have their number in ``row``, and are left out if they are blank.
    """
    table, parts = layout.table, []
    years = pd.array(
        np.full(len(table), np.nan) if table.row_years is None else table.row_years, "Int64"
    )
    for fleet, (own, values) in enumerate(columns.items(), start=2):
        assert own.observations
        places, labels = own.observations.places, table[own.name].labels
        has_every_row = table.is_yearly
        rows = np.arange(len(table)) if has_every_row else own.rows
        part: dict[str, Any] = {
            YEAR: years[rows].repeat(len(places)),
            "fleet": fleet,
            "name": own.name,
        }
        is_whole = all(isinstance(label, int) for label in labels)
        ages = (labels or [None]) if is_whole else range(len(labels))
        part["age"] = pd.array([*ages] * len(rows), "Int64")
        if not is_whole:
            part["label"] = [*map(str, labels)] * len(rows)
        if not has_every_row:
            part["row"] = np.repeat(np.array(table.numbers)[rows], len(places))
        part |= {name: array[np.ix_(rows, places)].ravel() for name, array in values.items()}
        parts.append(pd.DataFrame(part))
    found = pd.concat(parts, ignore_index=True)
    return found.fillna({"label": ""}) if "label" in found else found


def covariates(density: Density) -> dict[str, str]:
    """By observed column, the number with the most values among those that predict it."""
    layout, found = density.layout, {}
    blocks = (layout.blocks | layout.effects).values()
    groups = {name for block in blocks for name in block.item.axis_names}
    for own in (own for own in density.observed if own in density.costs):
        counts = {
            name: len(np.unique(layout.table[name].values))
            for name in deciding_columns(own.scope, density.costs[own])
            if layout.is_column(name) and not layout.table[name].levels and name not in groups
        }
        if len(counts) > 1 and own.law.name == "Binomial":
            trials = deciding_columns(own.scope, column([*own.law.parts[0].entries.flat]))
            counts = {name: count for name, count in counts.items() if name not in trials}
        if counts:
            found[own.name] = max(counts, key=counts.__getitem__)
    return found


def residuals_given_states(
    layout: Layout, x: Array, mode: Array, deviation: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """Quantile residuals, given one draw of the states and effects from their posterior.

    If the model holds, these are independent and standard normal (Waagepetersen 2006). Those at
    the mode are not, since the mode follows the data. The draw is mode + `deviation`.
    """
    columns = {}
    for own in on_numbers(layout, x, mode + deviation):
        if own.law.name == "Density" or not own.observations:
            continue
        found = _by_row(own.distribution.residuals_given_states(own.value, own.seen, rng), own)
        band = own.distribution.band()
        if band is None:
            predicted = own.distribution.fitted(own.value, own.seen).predicted
        else:
            predicted = np.exp(band[0]) if own.law.on_logs else band[0]
        columns[own] = {
            "predicted": _by_row(predicted, own),
            "residual": np.where(own.observations.seen, found, np.nan),
        }
    return long_table(layout, columns)


def simulated_data(layout: Layout, x: Array, hidden: Array, rng: np.random.Generator) -> Frame:
    """The data with each observation drawn anew, and the same gaps."""
    values = {}
    for own in on_numbers(layout, x, hidden):
        assert own.observations
        real, drawn = own.observations.values, np.array(own.observations.values)
        if own.rows.size:
            some = in_rows(own.distribution, own.rows)
            found = some.redrawn(own.value[:, own.rows], own.seen[:, own.rows], rng)
            drawn[own.rows] = found[:, :, 0].T
        values[own.name] = np.where(own.observations.seen, drawn, real)[:, own.observations.places]
    return replace(layout.data.replacing(values), name=simulated_name(layout.data))


def in_rows(thing: Any, rows: Any) -> Any:
    """A distribution on numbers, or any part of one, in only these rows."""
    if isinstance(thing, np.ndarray) and thing.ndim > 1:
        return thing[..., rows, :] if thing.shape[-2] > 1 else thing
    if isinstance(thing, list):
        return [in_rows(item, rows) for item in thing]
    if hasattr(thing, "__dataclass_fields__"):
        return replace(thing, **{name: in_rows(part, rows) for name, part in vars(thing).items()})
    return thing
