"""The standard tables of a result: series, parameters, observations and values at age."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishstate.inference.estimation import Estimate
from fishstate.inference.symbolic import Array

Z95 = 1.959963984540054
PARAMETER_COLUMNS = ("estimate", "se", "lower", "upper", "fixed")
_SERIES_COLUMNS = pd.Index(PARAMETER_COLUMNS[:4])


def interval(estimate: ArrayLike, se: ArrayLike, *, positive: bool = True) -> tuple[Array, Array]:
    """95% limits: on the log scale for a `positive` quantity, wherever it is above zero.

    Those are estimate × exp(±1.96 se / estimate). The others are estimate ± 1.96 se.
    """
    centre, half = np.asarray(estimate, dtype=float), Z95 * np.asarray(se, dtype=float)
    on_log = (centre > 0) & positive
    with np.errstate(all="ignore"):
        factor = np.exp(half / centre)
        return (
            np.where(on_log, centre / factor, centre - half),
            np.where(on_log, centre * factor, centre + half),
        )


def series_table(
    years: ArrayLike, estimate: ArrayLike, se: ArrayLike, *, positive: bool = True
) -> pd.DataFrame:
    """A series by year: ``estimate``, ``se`` on the natural scale, ``lower`` and ``upper``."""
    lower, upper = interval(estimate, se, positive=positive)
    values = np.column_stack(np.broadcast_arrays(estimate, se, lower, upper))
    return pd.DataFrame(values, pd.Index(np.asarray(years), name="year"), _SERIES_COLUMNS.copy())


def parameter_row(estimate: float, se: float, *, fixed: bool = False) -> tuple[float, ...]:
    """A row for `parameter_table`, for a positive quantity that follows from the parameters."""
    se = np.nan if fixed else se
    return estimate, se, *map(float, interval(estimate, se)), fixed


def parameter_table(
    estimate: Estimate, derived: Mapping[str, tuple[float, ...]] | None = None
) -> pd.DataFrame:
    """Parameters on their natural scale, with intervals carried over from the working scale."""
    rows: dict[str, tuple[float, ...]] = {}
    for item, x, variance in zip(
        estimate.parameters, estimate.x, np.diag(estimate.covariance), strict=True
    ):
        sd, natural = np.sqrt(variance) if variance > 0 else np.nan, item.transform.natural
        rows[item.name] = (
            item.start if item.fixed else natural(x),
            item.transform.slope(x) * sd,
            natural(x - Z95 * sd),
            natural(x + Z95 * sd),
            item.fixed,
        )
    rows |= derived or {}
    index = pd.Index(list(rows), name="parameter")
    return pd.DataFrame(list(rows.values()), index=index, columns=list(PARAMETER_COLUMNS))


def long_table(
    years: ArrayLike,
    ages: ArrayLike | None,
    source: tuple[int, str] | None = None,
    **columns: ArrayLike,
) -> pd.DataFrame:
    """Year-by-age arrays as a row per year and age. With no `ages`, a row per year.

    `source` is the number and name of a fleet: 1 is the catch, and the indices follow in order.
    """
    return joined_table([long_columns(years, ages, source, columns)])


def long_columns(
    years: ArrayLike,
    ages: ArrayLike | None,
    source: tuple[int, str] | None,
    columns: Mapping[str, ArrayLike],
) -> dict[str, Array]:
    """The columns of a `long_table`, for joining with others."""
    labels = np.array([np.nan]) if ages is None else np.asarray(ages, dtype=float)
    table: dict[str, Any] = {"year": np.repeat(np.asarray(years, dtype=np.int64), len(labels))}
    if source is not None:
        table["fleet"], table["name"] = (np.full(len(table["year"]), part) for part in source)
    table["age"] = np.tile(labels, np.size(years))
    return table | {name: np.ravel(values) for name, values in columns.items()}


def joined_table(parts: Sequence[Mapping[str, Array]]) -> pd.DataFrame:
    table: dict[str, Any] = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    age = table["age"]
    table["age"] = pd.arrays.IntegerArray(np.nan_to_num(age).astype(np.int64), np.isnan(age))
    return pd.DataFrame(table)
