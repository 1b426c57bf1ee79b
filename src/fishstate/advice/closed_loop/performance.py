"""How a rule did: its statistics by period and by year."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.inference.symbolic import Array

PRECAUTIONARY = 0.05
"""The highest risk of type 3 that ICES accepts."""
_SHOWN = 3
"""Replicates that are kept whole."""


def by_period(
    paths: Mapping[str, Array],
    first: int,
    limit: float,
    settings: EvaluationSettings,
    years_held: int = 1,
) -> Iterator[dict[str, Any]]:
    """`paths` has each quantity by year and replicate. Its row 0 is `first`, before the rule.

    Risk 1 is the mean yearly probability of being below the `limit`, risk 2 the probability of
    being there at least once, and risk 3 the highest yearly probability. The change in catch is
    from one advice to the next, each of which holds for `years_held`.
    """
    ends = np.minimum([0, *settings.periods, settings.years], settings.years)
    rows = np.arange(1, len(paths["catch"]))
    before, after = paths["catch"][np.maximum(rows - years_held, 0)], paths["catch"][rows]
    change = np.where(after == before, 0, np.abs(after / before - 1))
    for period, start, end in zip(("short", "medium", "long"), ends, ends[1:], strict=False):
        if start == end:
            continue
        within = {name: values[start + 1 : end + 1] for name, values in paths.items()}
        row: dict[str, Any] = {
            "period": period,
            "first_year": first + start + 1,
            "last_year": first + end,
        }
        row |= {name: np.median(within[name]) for name in ("catch", "landings", "ssb", "f")}
        row["catch_variability"] = np.median(change[start:end])
        is_below = _below(within["ssb"], limit)
        by_replicate = {
            "risk1": is_below.mean(axis=0),
            "risk2": is_below.max(axis=0),
            "risk3": is_below[is_below.mean(axis=1).argmax()],
        }
        for name, values in by_replicate.items():
            row |= {name: values.mean(), f"{name}_se": values.std() / np.sqrt(len(values))}
        is_safe = bool(row["risk3"] <= PRECAUTIONARY)
        yield row | {"precautionary": is_safe, "failed": int(within["failed"].sum())}


def _below(spawners: Array, limit: float) -> Array:
    return np.where(np.isnan(spawners), np.nan, spawners < limit)


def by_year(paths: Mapping[str, Array], first: int, limit: float) -> dict[str, Any]:
    """Medians, the range that holds 90%, the risk, and the first few replicates."""
    columns: dict[str, Any] = {"year": first + np.arange(len(paths["ssb"]))}
    for name in ("catch", "ssb", "f"):
        middle, low, high = np.quantile(paths[name], [0.5, 0.05, 0.95], axis=1)
        columns |= {name: middle, f"{name}_lower": low, f"{name}_upper": high}
    columns["limit"] = np.median(paths["limit"], axis=1)
    columns["risk"] = _below(paths["ssb"], limit).mean(axis=1)
    for name in ("catch", "ssb", "f"):
        columns |= {f"{name}_{k}": v for k, v in enumerate(paths[name].T[:_SHOWN], start=1)}
    if np.isfinite(ratios := paths["ssb_assessed"] / paths["ssb"]).any():
        columns["assessed_over_true"] = pd.DataFrame(ratios).median(axis=1).to_numpy()
    return columns


def best_rule(rows: pd.DataFrame) -> str | None:
    """Of the rules that are precautionary in the last period under every truth, the top catch."""
    last = rows[rows["period"] == rows["period"].iloc[-1]].groupby("rule", sort=False)
    catches = last["catch"].mean()[last["precautionary"].all()].dropna()
    return str(catches.idxmax()) if len(catches) else None
