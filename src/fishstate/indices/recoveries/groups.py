"""Release groups, and how many of their tagged fish were at large in each year."""

from itertools import pairwise

import numpy as np
import pandas as pd

from fishstate.data.counts import UNGROUPED
from fishstate.data.table import Array
from fishstate.indices.recoveries.calendar import Integers
from fishstate.indices.recoveries.settings import RecoverySettings


def group_names(releases: pd.DataFrame, how: RecoverySettings) -> "pd.Series[str]":
    """Each release's group: missing where it lacks something that the grouping needs."""
    parts = [_part(releases, key, how) for key in dict.fromkeys(how.group_by)]
    names = [(", ".join(row) if all(row) else None) for row in zip(*parts, strict=True)]
    return pd.Series(names if parts else UNGROUPED, releases.index, dtype=object)


def _part(releases: pd.DataFrame, key: str, how: RecoverySettings) -> list[str]:
    """Each release's value of one of `group_by`, in words, or "" where it has none."""
    if key == "size":
        return _sizes(releases["weight"].to_numpy(), how.size_breaks)
    if key == "brood_year":
        return ["" if np.isnan(year) else f"brood {year:.0f}" for year in releases[key]]
    return list(releases.index if key == "tag_code" else releases[key])


def _sizes(weights: Array, breaks: tuple[float, ...]) -> list[str]:
    """The size class of each weight, in words. With no `breaks`, the classes are thirds."""
    known = weights > 0
    if not known.any():
        return [""] * len(weights)
    edges = np.unique(breaks or np.quantile(weights[known], [1 / 3, 2 / 3], method="higher"))
    names = [f"{low:g} to {high:g} g" for low, high in pairwise([0, *edges])]
    names.append(f"{edges[-1]:g} g and over")
    places = np.searchsorted(edges, weights, side="right")
    return [names[k] if has else "" for k, has in zip(places, known, strict=True)]


def thousands_at_large(
    releases: pd.DataFrame, group: Integers, years: Integers, ages: tuple[float, float]
) -> Array:
    """(groups, periods) thousands of tagged fish released whose age in `years` is within `ages`.

    Otherwise a brood would dilute the years before it hatched and after it died. A release with
    no brood year counts in every year. `group` numbers each release's group from 0.
    """
    distinct, which = np.unique(years, return_inverse=True)
    age = distinct - releases["brood_year"].to_numpy()[:, None]
    is_outside = (age < ages[0]) | (age > ages[1])
    at_large = np.where(is_outside, 0.0, releases["tagged"].to_numpy()[:, None])
    total = np.zeros((group.max() + 1, len(distinct)))
    np.add.at(total, group, at_large / 1000)
    return total[:, which]
