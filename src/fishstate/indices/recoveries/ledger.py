"""Which recovery records are used, and why each of the others is not."""

from typing import Any

import numpy as np
import pandas as pd

from fishstate.errors import InputError, listing
from fishstate.readers.rmis import padded
from fishstate.results.text import in_words

_TAG_STATUS = {
    "2": "no_tag",
    "3": "tag_lost",
    "4": "tag_unreadable",
    "7": "tag_unresolved",
    "8": "head_not_processed",
    "9": "blank_wire",
}


class Ledger:
    """The records still in use. Each of the rest is counted under the first reason it met."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._kept = np.ones(len(frame), dtype=bool)
        self._dropped: dict[str, int] = {}
        self._matching: dict[str, int] = {}

    @property
    def used(self) -> pd.DataFrame:
        """The records in use, of which there is at least one."""
        if not self._kept.any():
            reasons = listing(
                (f"{n:,} {in_words(why)}" for why, n in self._dropped.items()), most=20
            )
            raise InputError(
                f"none of the {len(self.frame):,} records can be used ({reasons}). Recoveries "
                "need a tag that was read, a date written as YYYYMMDD and, if releases are given, "
                "a release among them."
            )
        return self.frame[self._kept]

    @property
    def records(self) -> dict[str, Any]:
        totals = {"read": len(self.frame), "used": int(self._kept.sum())}
        return {**totals, "dropped": dict(self._dropped), **self._matching}

    def drop(self, reason: str, where: Any) -> None:
        """Stop using the records marked in `where`, counting any not yet dropped by `reason`."""
        going = self._kept & np.asarray(where, dtype=bool)
        if going.any():
            self._dropped[reason] = self._dropped.get(reason, 0) + int(going.sum())
            self._kept &= ~going

    def drop_unread(self) -> None:
        """Keep the recoveries whose tag was read."""
        frame = self.frame
        self.drop("not_a_recovery", ~frame["record_code"].isin(["R", ""]))
        for status, reason in _TAG_STATUS.items():
            self.drop(reason, frame["tag_status"] == status)
        self.drop("unknown_tag_status", ~frame["tag_status"].isin(["1", ""]))
        self.drop("no_tag_code", frame["tag_code"] == "")

    def match(self, releases: pd.DataFrame) -> None:
        """Add each record's row of `releases` as ``release``, restoring a lost leading zero."""
        codes, which = self.frame["tag_code"].cat.categories, self.frame["tag_code"].cat.codes
        repaired = np.array([padded(code) for code in codes], dtype=object)
        self.frame["release"] = release = releases.index.get_indexer(pd.Index(repaired))[which]
        self.drop("no_release", release < 0)
        self._matching = {
            "matched": int(self._kept.sum()),
            "repaired": int((repaired != codes)[which][self._kept].sum()),
        }
        self.drop("no_number_released", releases["tagged"].to_numpy()[release] == 0)

    def drop_undated(self, period_by: str) -> None:
        """Keep the recoveries whose date is believable, and exact enough for a period."""
        dated, year = self.frame["dated"], self.frame["year"]
        self.drop("invalid_date", dated == "invalid")
        self.drop("date_outside_run_year", (year - self.frame["run_year"]).abs() > 1)
        self.drop("year_only_date", dated == "year")
        self.drop("month_only_date", (dated == "month") & (period_by != "month"))
