"""RMIS records counted by group, region and period, with their exposure."""

import numpy as np
import pandas as pd

from fishstate.data.counts import UNGROUPED, Counts, require_size
from fishstate.data.table import Array
from fishstate.errors import InputError, listing, located, spans
from fishstate.indices.recoveries.calendar import Axis, Integers, period_of
from fishstate.indices.recoveries.groups import group_names, thousands_at_large
from fishstate.indices.recoveries.ledger import Ledger
from fishstate.indices.recoveries.regions import catch_region, gear_of
from fishstate.indices.recoveries.sampling import sampling_fractions
from fishstate.indices.recoveries.settings import RecoverySettings
from fishstate.readers import rmis
from fishstate.readers.counts import natural_order
from fishstate.readers.tables import TableSource
from fishstate.results.text import in_words

_OLDEST = 15
"""Years from brood to recovery past which one of the two dates must be wrong."""


def tabulate(
    recoveries: TableSource,
    releases: TableSource | None,
    catch_sample: TableSource | None,
    how: RecoverySettings,
    name: str,
) -> Counts:
    """The counts in a recovery file. The tag codes of a group are pooled, as its replicates."""
    if releases is None and (from_releases := sorted(set(how.group_by) - {"tag_code"})):
        raise InputError(
            f"grouping by {listing(from_releases)} needs the releases. Add --releases FILE."
        )
    released = None if releases is None else rmis.read_releases(releases)
    strata = None if catch_sample is None else rmis.read_catch_samples(catch_sample)
    place, frame = rmis.read_recoveries(recoveries)
    with located(place):
        return _Tabulation(frame, released, how).counts(strata, name)


class _Tabulation:
    def __init__(
        self, frame: pd.DataFrame, releases: pd.DataFrame | None, how: RecoverySettings
    ) -> None:
        self.how, self.frame, self.ledger = how, frame, Ledger(frame)
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self.has_releases = releases is not None
        self.ledger.drop_unread()
        if releases is None:
            self.releases = self._releases_seen()
        else:
            self.releases = self._releases_given(releases)
        self.releases["group"] = group_names(self.releases, how)
        self.ledger.drop("no_group", self._of_release("group").isna())
        self.ledger.drop_undated(how.period_by)
        age = frame["year"] - self._of_release("brood_year").to_numpy()
        self.ledger.drop("impossible_age", (age < 0) | (age > _OLDEST))
        self.keys = [*dict.fromkeys(how.region_by)]
        if "catch_region" in self.keys:
            self.keys = ["fishery", "location"]
        for key in self.keys:
            self.ledger.drop(f"no_{key}", frame[key] == "")

    def counts(self, strata: pd.DataFrame | None, name: str) -> Counts:
        if strata is not None:  # such a tag was handed in, and is no part of the fraction examined
            self.ledger.drop("outside_the_sample", self.frame["sample_type"] == "5")
        axis = self._axis()
        used = self.ledger.used
        releases = self.releases[self.releases["group"].notna() & (self.releases["tagged"] > 0)]
        groups, group = _numbered(releases["group"].tolist())
        regions, region = self._regions(used)
        shape = len(groups), len(regions), len(axis.times)
        require_size(shape[0] * shape[1], *shape)
        of_release = pd.Index(groups).get_indexer(pd.Index(self.releases["group"]))
        used = used.assign(group=of_release[used["release"]], region=region)
        count = np.zeros(shape)
        np.add.at(count, (used["group"], region, used["column"]), 1)
        exposure = np.ones(shape)
        if self.has_releases:
            ages = self._ages(used, axis)
            exposure *= thousands_at_large(releases, group, axis.year, ages)[:, None, :]
        exposure *= self._fractions(strata, used, regions, axis)
        self._review(used)
        unit = "1,000 tagged fish and period" if self.has_releases else "period"
        return Counts(
            [(g, r, UNGROUPED) for g in groups for r in regions],
            np.arange(len(axis.times)) + (1 if np.ptp(axis.year) else axis.period[0]),
            np.where(exposure > 0, count, np.nan).reshape(-1, shape[2]),
            exposure.reshape(-1, shape[2]),
            times=axis.times,
            calendar=np.column_stack([axis.year, axis.period]).tolist(),
            dates=axis.dates(),
            unit=unit if strata is None else f"{unit}, had all the catch been examined",
            records=self.ledger.records,
            name=name,
            notes=self.notes,
            cautions=self.cautions,
        )

    def _of_release(self, column: str) -> pd.Series:
        return self.releases[column].iloc[self.frame["release"]]

    def _releases_seen(self) -> pd.DataFrame:
        """A stand-in for the releases: the tag codes that were recovered."""
        codes = pd.Index(self.ledger.used["tag_code"].unique().tolist())
        column = self.frame["tag_code"].cat
        self.frame["release"] = codes.get_indexer(column.categories)[column.codes]
        short = [code for code in codes if rmis.padded(code) != code]
        if short and self.how.group_by:
            self.cautions.append(
                f"Tag codes such as {short[0]} seem to have lost a leading zero. Give the "
                "releases, against which they are repaired."
            )
        return pd.DataFrame({"tagged": 1.0, "brood_year": np.nan}, codes)

    def _releases_given(self, releases: pd.DataFrame) -> pd.DataFrame:
        """The releases of the species that were recovered."""
        self.ledger.match(releases)
        recovered = np.isin(np.arange(len(releases)), self.ledger.used["release"])
        is_recovered_species = releases["species"].isin(releases["species"][recovered])
        releases = releases.assign(tagged=releases["tagged"] * is_recovered_species)
        unrecovered_share = releases["tagged"][~recovered].sum() / releases["tagged"].sum()
        if unrecovered_share > 0.2:
            self.cautions.append(
                f"{unrecovered_share:.0%} of the tagged fish belong to releases with no recovery, "
                "and count as exposure. If their recoveries were not exported, the intensities "
                "are too low: remove those releases."
            )
        return releases

    def _axis(self) -> Axis:
        """The periods of the years that the file covers. Drops what is outside the season."""
        used = self.ledger.used
        days = np.unique(used["day"])
        years = np.unique(used["run_year"].fillna(used["year"])).astype(np.int64)
        periods = period_of(days, self.how.period_by)[1]
        season = self.how.season or (int(periods.min()), int(periods.max()))
        axis = Axis.over(years, days, self.how.period_by, season)
        self.frame["column"] = axis.column(self.frame["day"].to_numpy())
        self.ledger.drop("outside_season", self.frame["column"] < 0)
        self.notes.append(
            f"Periods {season[0]} to {season[1]} of each year ({self.how.period_by}) are kept, "
            f"for {spans(years)}. Years with no usable recovery are left out."
        )
        return axis

    def _regions(self, used: pd.DataFrame) -> tuple[list[str], Integers]:
        which, places = pd.MultiIndex.from_frame(used[self.keys]).factorize()

        def name(key: str, codes: dict[str, str]) -> str:
            if key == "catch_region":
                return catch_region(**codes)
            if key == "location":
                return codes[key][: self.how.location_prefix].rstrip()
            return f"{gear_of(codes[key])} {codes[key]}"

        parts = dict.fromkeys(self.how.region_by)
        codes = [dict(zip(self.keys, place, strict=True)) for place in places]
        regions, region = _numbered(
            [", ".join(name(key, place_codes) for key in parts) for place_codes in codes]
        )
        return regions, region[which]

    def _ages(self, used: pd.DataFrame, axis: Axis) -> tuple[float, float]:
        """The youngest and oldest ages among the recoveries."""
        brood = self.releases["brood_year"].to_numpy()[used["release"]]
        ages = pd.Series(axis.year[used["column"]] - brood)
        if ages.notna().any():
            self.notes.append(
                f"A release counts as exposure from {ages.min():.0f} to {ages.max():.0f} years "
                "after its brood year, the range among the recoveries."
            )
        return ages.min(), ages.max()

    def _fractions(
        self, strata: pd.DataFrame | None, used: pd.DataFrame, regions: list[str], axis: Axis
    ) -> Array:
        if strata is None:
            self.notes.append(
                "Without catch samples every period counts as sampled alike, so the intensity is "
                "of tags seen: it is low where there was little fishing or little sampling."
            )
            return np.ones(1)
        fractions, notes, cautions = sampling_fractions(strata, used, regions, axis)
        self.notes += notes
        self.cautions += cautions
        return fractions

    def _review(self, used: pd.DataFrame) -> None:
        """Add cautions on many dropped records, repeated records and mixed species."""
        records = self.ledger.records
        if records["used"] < 0.8 * records["read"]:
            reason = max(records["dropped"], key=records["dropped"].get)
            self.cautions.append(
                f"Only {records['used']:,} of {records['read']:,} records are used. Of the rest, "
                f"{records['dropped'][reason]:,} are {in_words(reason)}. The intensities leave the "
                f"others out."
            )
        if repeats := int(used["is_repeat"].sum()):
            self.cautions.append(
                f"{repeats:,} records repeat the agency, date, tag and recovery_id of another, "
                "and are counted again. If exports overlap, remove the repeats."
            )
        if len(species := sorted(set(used["species"].unique()) - {""})) > 1:
            self.cautions.append(
                f"The recoveries are of more than one species (codes {listing(species)}). Export "
                "each apart, unless the groups already part them."
            )


def _numbered(names: list[str]) -> tuple[list[str], Integers]:
    """The distinct names in order, and the place of each of `names` among them."""
    distinct = sorted(set(names), key=natural_order)
    return distinct, pd.Index(distinct).get_indexer(pd.Index(names)).astype(np.int64)
