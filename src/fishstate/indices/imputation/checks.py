"""What a table must have before it is imputed, and the verdicts on the result."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from fishstate.data.table import YearTable
from fishstate.errors import InputError, listing, spans
from fishstate.indices.imputation.estimate import TOLERANCE, Normal
from fishstate.indices.imputation.normal import Gaps
from fishstate.indices.imputation.uncertainty import LEAST_FREEDOM, rank
from fishstate.results.checks import Check, failure, warning

_RIDGE = "set ridge to auto (--ridge auto), a prior that pulls correlations towards zero"
_MAGNITUDES = (1e-100, 1e100)
"""The least range, and the largest size, that a series may have."""


def require_variation(table: YearTable) -> None:
    """Refuse a table with a series from which nothing can be learnt."""
    if len(table.columns) < 2:
        raise InputError("there is one series, but gaps are filled from related ones. Add them.")
    table.require(np.abs(table.values) < _MAGNITUDES[1], "that is too large. Change the unit")
    for name in table.columns:
        values = table.column(name)[~np.isnan(table.column(name))]
        if not values.size:
            raise InputError(f"column {name!r} is empty. Fill some of it in, or remove it.")
        if np.ptp(values) <= max(1e-12 * np.abs(values).max(), _MAGNITUDES[0]):
            raise InputError(
                f"column {name!r} is constant: its only value is {values[0]:g}, so it cannot be "
                "related to the others. Remove it."
            )


def support(gaps: Gaps, names: Sequence[str], has_ridge: bool) -> list[Check]:
    """Whether the years can determine the covariance. Without a ridge, raises if they cannot."""
    seen = (~gaps.missing).astype(float)
    together = seen.T @ seen
    pairs = [f"{names[i]!r} and {names[j]!r}" for i, j in np.argwhere(np.triu(together == 0))]
    apart = (
        f"{listing(pairs, most=3)} are never observed in the same year, so the data do not give "
        "their correlation."
    )
    if has_ridge:
        return [warning("overlap", f"Series {apart} The ridge prior sets it.")] if pairs else []
    if pairs:
        raise InputError(f"series {apart} Remove one of each pair, or {_RIDGE}.")
    needed = rank(gaps) + 1 + np.where(gaps.missing.any(axis=0), LEAST_FREEDOM, 1)
    if (shortfall := needed - np.diag(together)).max() > 0:
        k = int(shortfall.argmax())
        raise InputError(
            f"{len(names)} series are more than the years can support: {names[k]!r} has "
            f"{together[k, k]:.0f} years of data and needs {needed[k]:.0f}. Use fewer series, or "
            f"{_RIDGE}."
        )
    return []


def no_maximum(normal: Normal, names: Sequence[str]) -> str:
    """Why a singular estimate is no answer, naming the series that it involves most."""
    loads = np.abs(np.linalg.eigh(normal.covariance)[1][:, 0])
    involved = [names[k] for k in np.argsort(-loads) if loads[k] > 0.2 * loads.max()]
    return (
        f"The likelihood has no maximum: a combination of {listing(involved, most=5)} can be "
        "fitted exactly. Either one series is made from others, or too few years are complete "
        "for so many series."
    )


def convergence(normal: Normal, names: Sequence[str]) -> Check:
    """The verdict on whether EM reached a maximum of the likelihood."""
    if normal.is_singular:
        return failure("convergence", f"{no_maximum(normal, names)} Use fewer series, or {_RIDGE}.")
    figures = normal.change, f"at most {TOLERANCE:g}"
    if normal.change <= TOLERANCE:
        message = f"EM converged in {normal.iterations} iterations."
        return Check("convergence", "pass", message, *figures)
    message = (
        f"EM was still moving after {normal.iterations} iterations, as it does when series "
        f"overlap in few years. Remove the emptiest series, or {_RIDGE}."
    )
    return Check("convergence", "fail", message, *figures)


def on_filled_values(
    table: YearTable, series: Mapping[str, pd.DataFrame], validation: pd.DataFrame
) -> Iterator[Check]:
    """Warnings of negative values, empty years, and series that the others do not predict."""
    negative = [
        f"{name} in {spans(rows.index[rows['estimate'] < 0])}"
        for name, rows in series.items()
        if np.nanmin(table.column(name)) >= 0 and rows["estimate"].min() < 0
    ]
    if negative:
        yield warning(
            "negative",
            f"A filled index is negative: {listing(negative, most=5)}. Use the log scale "
            "(--scale log), which keeps every value positive.",
        )
    if (empty := np.setdiff1d(table.years, table.observed_years)).size:
        yield warning(
            "empty_years",
            f"No series was observed in {spans(empty)}. The values filled there are only each "
            "series' mean, and the stock-wide index is left blank.",
        )
    wanted = validation[validation["filled"] > 0]
    if (untested := wanted["series"][wanted["tested"] < wanted["observed"]]).size:
        yield warning(
            "validation",
            f"Some values of {listing(untested)} could not be validated, since there is no "
            "estimate without their year. The skill shown may flatter, and the filled values "
            f"rest on few years: {_RIDGE}.",
        )
    if (poor := wanted["series"][wanted["skill"] <= 0]).size:
        yield warning(
            "validation",
            f"For {listing(poor)}, values that were left out are predicted no better by the other "
            "series than by the series' own mean. Put little weight on the ups and downs of the "
            "filled values.",
        )
