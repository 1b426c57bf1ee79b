"""The standard tables of a result: series, parameters, observations and values at age."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fishstate.inference.estimation import Estimate
from fishstate.inference.symbolic import Array

Z95 = 1.959963984540054
PARAMETER_COLUMNS = ("estimate", "se", "lower", "upper", "fixed")


def interval(estimate: ArrayLike, se: ArrayLike, *, positive: bool = True) -> tuple[Array, Array]:
    """95% limits: on the log scale for a `positive` quantity, wherever it is above zero."""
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
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(np.asarray(years), name="year"))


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
    years = np.asarray(years)
    labels = np.array([np.nan]) if ages is None else np.asarray(ages, dtype=float)
    table: dict[str, object] = {"year": np.repeat(years, len(labels))}
    if source is not None:
        table["fleet"], table["name"] = source
    age = np.tile(labels, len(years))
    table["age"] = pd.arrays.IntegerArray(np.nan_to_num(age).astype(np.int64), np.isnan(age))
    return pd.DataFrame(table | {name: np.ravel(values) for name, values in columns.items()})
