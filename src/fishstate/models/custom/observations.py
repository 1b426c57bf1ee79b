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
    """The statements about the observations, evaluated at these parameters and hidden values."""
    return observed(layout, Numbers(layout.parameters, x, hidden))


def observations_table(density: Density, uncertainty: Uncertainty) -> pd.DataFrame:
    """Each series beside its prediction, with the 95% range of an observation."""
    layout, columns = density.layout, {}
    for traced, statement in zip(
        density.observed, on_numbers(layout, uncertainty.x, uncertainty.hidden), strict=True
    ):
        assert statement.observations
        fitted = _about_the_mean(traced, statement, uncertainty) or Fitted(
            *(
                _by_row(part, statement)
                for part in statement.distribution.fitted(statement.value, statement.seen)
            )
        )
        seen = statement.observations.seen
        fitted = fitted._replace(residual=np.where(seen, fitted.residual, np.nan))
        columns[statement] = {"observed": np.where(seen, statement.observations.values, np.nan)}
        columns[statement] |= fitted._asdict()
    return long_table(layout, columns)


def _about_the_mean(
    traced: Statement, statement: Statement, uncertainty: Uncertainty
) -> Fitted | None:
    """The predictions of a distribution that has a mean and an sd, or else None.

    The range is mean ± 1.96 √(sd² + se²), where se is the standard error of the mean. It is taken
    on logs if the distribution is of logs.
    """
    with tracing():
        if (band := traced.distribution.band()) is None:
            return None
        rows = np.arange(traced.scope.plate.length)
        centre, spread = (symbols_of(traced.scope).graph(column([x]), rows) for x in band)
    mean, sd = uncertainty.summary(centre, "plain"), uncertainty.summary(spread, "log").estimate
    half = Z95 * np.hypot(sd, np.nan_to_num(mean.se))
    natural = np.exp if statement.law.on_logs else np.array
    return Fitted(
        natural(mean.estimate),
        natural(mean.estimate - half),
        natural(mean.estimate + half),
        (_by_row(statement.value, statement) - mean.estimate) / sd,
    )


def _by_row(value: Any, statement: Statement) -> Array:
    """From (entry, row, 1) to (row, entry)."""
    return np.broadcast_to(value, statement.value.shape)[:, :, 0].T


def long_table(layout: Layout, columns: Mapping[Statement, Mapping[str, Array]]) -> pd.DataFrame:
    """Arrays by row and entry, as the table that every fit has of its observations.

    ``age`` is an entry's label, or its position if that is no whole number; ``label`` then has it.
    Rows that are not years have their number in ``row``, and are left out if they are blank.
    """
    table, parts = layout.table, []
    years = pd.array(
        np.full(len(table), np.nan) if table.row_years is None else table.row_years, "Int64"
    )
    for fleet, (statement, values) in enumerate(columns.items(), start=2):
        assert statement.observations
        places, labels = statement.observations.places, table[statement.name].labels
        has_every_row = table.is_yearly
        rows = np.arange(len(table)) if has_every_row else statement.rows
        part: dict[str, Any] = {
            YEAR: years[rows].repeat(len(places)),
            "fleet": fleet,
            "name": statement.name,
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
    joined = pd.concat(parts, ignore_index=True)
    return joined.fillna({"label": ""}) if "label" in joined else joined


def covariates(density: Density) -> dict[str, str]:
    """For each observed column, the covariate to plot it against.

    That is the numeric column with the most distinct values, among those that predict it.
    """
    layout, chosen = density.layout, {}
    blocks = (layout.blocks | layout.effects).values()
    groups = {name for block in blocks for name in block.item.axis_names}
    for statement in density.observed:
        if statement not in density.costs:
            continue
        counts = {
            name: len(np.unique(layout.table[name].values))
            for name in deciding_columns(statement.scope, density.costs[statement])
            if layout.is_column(name) and not layout.table[name].levels and name not in groups
        }
        if len(counts) > 1 and statement.law.name == "Binomial":
            trials = deciding_columns(
                statement.scope, column([*statement.law.parts[0].entries.flat])
            )
            counts = {name: count for name, count in counts.items() if name not in trials}
        if counts:
            chosen[statement.name] = max(counts, key=counts.__getitem__)
    return chosen


def residuals_given_states(
    layout: Layout, x: Array, mode: Array, deviation: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """Quantile residuals, given one draw of the states and effects from their posterior.

    If the model holds, these are independent and standard normal (Waagepetersen 2006). Those at
    the mode are not, since the mode follows the data. The draw is mode + `deviation`.
    """
    columns = {}
    for statement in on_numbers(layout, x, mode + deviation):
        if statement.law.name == "Density" or not statement.observations:
            continue
        residuals = _by_row(
            statement.distribution.residuals_given_states(statement.value, statement.seen, rng),
            statement,
        )
        band = statement.distribution.band()
        if band is None:
            predicted = statement.distribution.fitted(statement.value, statement.seen).predicted
        else:
            predicted = np.exp(band[0]) if statement.law.on_logs else band[0]
        columns[statement] = {
            "predicted": _by_row(predicted, statement),
            "residual": np.where(statement.observations.seen, residuals, np.nan),
        }
    return long_table(layout, columns)


def simulated_data(layout: Layout, x: Array, hidden: Array, rng: np.random.Generator) -> Frame:
    """The data with each observation drawn anew, and the same gaps."""
    values = {}
    for statement in on_numbers(layout, x, hidden):
        assert statement.observations
        real, drawn = statement.observations.values, np.array(statement.observations.values)
        if statement.rows.size:
            distribution = in_rows(statement.distribution, statement.rows)
            new_values = distribution.redrawn(
                statement.value[:, statement.rows], statement.seen[:, statement.rows], rng
            )
            drawn[statement.rows] = new_values[:, :, 0].T
        values[statement.name] = np.where(statement.observations.seen, drawn, real)[
            :, statement.observations.places
        ]
    return replace(layout.data.replacing(values), name=simulated_name(layout.data))


def in_rows(part: Any, rows: Any) -> Any:
    """A distribution on numbers, or any `part` of one, in only these rows."""
    if isinstance(part, np.ndarray) and part.ndim > 1:
        return part[..., rows, :] if part.shape[-2] > 1 else part
    if isinstance(part, list):
        return [in_rows(item, rows) for item in part]
    if hasattr(part, "__dataclass_fields__"):
        return replace(part, **{name: in_rows(item, rows) for name, item in vars(part).items()})
    return part
