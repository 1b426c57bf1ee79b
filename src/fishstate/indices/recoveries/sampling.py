"""The fraction of the catch that was examined for tags, by region and period."""

import numpy as np
import pandas as pd

from fishstate.data.table import Array
from fishstate.errors import listing
from fishstate.indices.recoveries.calendar import Axis, Integers, first_day, week_start

_STRATUM = ["agency", "fishery", "location"]
_SCHEDULE = ["agency", "fishery", "period_type"]
_AGREEMENT = 0.9
"""The share of recoveries that must bear out a region's strata, or an agency's period numbers."""
_SMALLEST = 1e-6


def sampling_fractions(
    strata: pd.DataFrame, used: pd.DataFrame, regions: list[str], axis: Axis
) -> tuple[Array, list[str], list[str]]:
    """(regions, periods) fractions, with notes and cautions on where they came from.

    `used` holds the recoveries, with the numbers of their ``region`` and ``column``. A fraction
    of 0 means that there was a catch and none was examined. Where the strata are silent the
    region's usual fraction stands in, so that all its periods are on one footing.
    """
    shape = len(regions), len(axis.times)
    rows = _in_regions(_placed(strata, used), used)
    is_sampled = rows["sampled"] > 0
    # Other sample types give no count of fish examined, and nor does an expanded zero.
    is_known = (rows["sample_type"] == 1) & (is_sampled | ~rows["is_expanded"])
    examined = np.minimum(rows["sampled"].fillna(0), rows["caught"])
    sampled, caught, other = (
        _spread_over_periods(rows, np.asarray(amount), axis, shape)
        for amount in (examined * is_known, rows["caught"] * is_known, rows["caught"] * ~is_known)
    )
    usual = _usual_fractions(used, sampled.sum(axis=1), caught.sum(axis=1))
    stand_in = np.nan_to_num(usual, nan=1)[:, None]
    has_recovery = np.zeros(shape, dtype=bool)
    has_recovery[used["region"], used["column"]] = True
    is_given = (caught > 0) & ((sampled > 0) | ~has_recovery)
    fractions = np.where(
        is_given, (sampled + stand_in * other) / np.where(is_given, caught + other, 1), stand_in
    )
    notes = [
        f"The catch samples give the sampling fraction in {is_given.sum():,} of "
        f"{is_given.size:,} region-periods; {(fractions == 0).sum():,} of those were not sampled."
    ]
    cautions = []
    if guessed := int((~is_given[used["region"], used["column"]]).sum()):
        cautions.append(
            f"For {guessed:,} of {len(used):,} recoveries the catch samples give no sampling "
            "fraction in their region and period, so the region's usual fraction is used. Export "
            "catch samples for every agency and year, or use smaller regions."
        )
    if lacking := [regions[k] for k in np.flatnonzero(np.isnan(usual))]:
        cautions.append(
            f"Nothing gives a sampling fraction for {listing(lacking)}, so it is taken as 1. "
            "The intensity there is of tags seen, not of tags caught."
        )
    return np.where(fractions > 0, np.maximum(fractions, _SMALLEST), 0), notes, cautions


def _days(year: Array, kind: Array, period: Array) -> tuple[Integers, Integers]:
    """The first day of RMIS periods and the day after their last; equal if they have no dates."""
    is_valid = (year >= 1000) & (year < 3000) & (period >= 1) & (period <= 54)
    y, k = (np.where(is_valid, x, 1).astype(np.int64) for x in (year, period))
    sunday = week_start(first_day(y)) + 7 * (k - 1)
    monday = week_start(first_day(y), from_monday=True) + 7 * (k - 1)
    fortnight = monday + 7 * (k - 1)

    def half_month(k: Integers) -> Integers:
        return first_day(y, (k + 1) // 2) + 15 * (1 - k % 2)

    spans = {
        (2,): (fortnight, fortnight + 14),
        (3,): (half_month(k), half_month(k + 1)),
        (4, 5): (first_day(y, k), first_day(y, k + 1)),
        (6, 10, 11): (monday, monday + 7),
        (7,): (sunday, sunday + 7),
    }
    chosen = [is_valid & np.isin(kind, kinds) for kinds in spans]
    start, end = (np.select(chosen, [span[side] for span in spans.values()]) for side in (0, 1))
    return start, end


def _placed(strata: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    """The strata of these species that have a catch and dates, from ``start`` to before ``end``."""
    species = {"", *used["species"].unique()}
    is_wanted = strata["species"].isin(species) | (species == {""})
    rows = strata[is_wanted & (strata["caught"] > 0)].drop_duplicates()
    # A pooled range usually has a row for each period. One that stands alone covers the range.
    is_alone = ~rows.duplicated([*_STRATUM, "year", "first_period", "last_period"], keep=False)
    is_range = is_alone & (rows["first_period"] <= rows["last_period"])
    year, kind = rows["year"].to_numpy(), rows["period_type"].to_numpy()
    start, end = (
        _days(year, kind, np.where(is_range, rows[key], rows["period"]))[side]
        for side, key in enumerate(("first_period", "last_period"))
    )
    rows = rows.assign(start=start, end=end)[(end > start) & (end - start <= 378)]
    return rows[~pd.MultiIndex.from_frame(rows[_SCHEDULE]).isin(_misnumbered(used))]


def _misnumbered(used: pd.DataFrame) -> list[tuple[object, ...]]:
    """Fisheries whose period numbers are not what their type says, to judge by their recoveries.

    Some agencies number a fishery's openings and label them as weeks.
    """
    year = used["run_year"].fillna(used["year"]).to_numpy()
    start, end = _days(year, used["period_type"].to_numpy(), used["period"].to_numpy())
    agrees = (used["day"] >= start - 7) & (used["day"] < end + 7)
    dated = used[_SCHEDULE].assign(agrees=agrees)[end > start]
    shares = dated.groupby(_SCHEDULE, observed=True)["agrees"].mean()
    return list(shares.index[shares < _AGREEMENT])


def _in_regions(strata: pd.DataFrame, used: pd.DataFrame) -> pd.DataFrame:
    """Each stratum with the ``region`` of the recoveries made in its place, in any year.

    A region gets none unless they cover nearly all its recoveries: one agency's sampling says
    nothing of another's.
    """
    known = set(strata[_STRATUM].drop_duplicates().itertuples(index=False, name=None))
    places = used.groupby(["region", *_STRATUM], observed=True).size().reset_index(name="size")
    links, covered = set(), np.zeros(used["region"].max() + 1)
    for region, agency, fishery, location, size in places.itertuples(index=False, name=None):
        within = {(agency, fishery, location[:k]) for k in range(min(len(location), 19) + 1)}
        links |= {(region, *stratum) for stratum in within & known}
        if within & known:
            covered[region] += size
    is_covered = covered >= _AGREEMENT * np.bincount(used["region"])
    kept = sorted(link for link in links if is_covered[link[0]])
    return strata.merge(pd.DataFrame(kept, columns=["region", *_STRATUM]), on=_STRATUM)


def _spread_over_periods(
    rows: pd.DataFrame, amount: Array, axis: Axis, shape: tuple[int, int]
) -> Array:
    """Each stratum's `amount`, shared equally among its days and summed by region and period."""
    start, end, region = (rows[key].to_numpy(np.int64) for key in ("start", "end", "region"))
    total = np.zeros(shape)
    for offset in range((end - start).max(initial=0)):
        column = axis.column(start + offset)
        is_inside = (start + offset < end) & (column >= 0)
        np.add.at(
            total, (region[is_inside], column[is_inside]), (amount / (end - start))[is_inside]
        )
    return total


def _usual_fractions(used: pd.DataFrame, sampled: Array, caught: Array) -> Array:
    """By region: recoveries over their expanded number, else the strata's ratio, else NaN."""
    expanded = used[used["expansion"] > 0].groupby("region")["expansion"].mean()
    from_strata = np.divide(sampled, caught, out=np.full(len(caught), np.nan), where=sampled > 0)
    from_tags = 1 / np.maximum(expanded.reindex(range(len(caught))).to_numpy(), 1)
    return np.asarray(np.where(np.isnan(from_tags), from_strata, from_tags))
