"""The result of smoothing tag recoveries."""

from dataclasses import dataclass

import pandas as pd

from fishstate.data.counts import UNGROUPED, Counts
from fishstate.indices.recoveries.settings import RecoverySettings
from fishstate.results.result import Result
from fishstate.results.text import in_words, text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recoveries(Result):
    """Smoothed tag recoveries. It has everything in `Result`, where:

    Attributes:
        tables: ``rows``, by group, period and region; and ``totals``, by group and region.
        values: ``records``, and the ``unit`` that an intensity is per.
    """

    data: Counts
    settings: RecoverySettings

    _record_tables = ("rows",)

    @property
    def rows(self) -> pd.DataFrame:
        """By ``group``, ``period`` and ``region``: ``intensity``, ``lower``, ``upper`` and more."""
        return self.tables["rows"]

    def _records_line(self) -> str:
        records = self.values["records"]
        dropped = ", ".join(
            f"{n:,} {in_words(why)}" for why, n in records.get("dropped", {}).items()
        )
        line = f"Records: {records.get('read', 0):,} read, {records.get('used', 0):,} used"
        line += f"; dropped {dropped}." if dropped else "."
        if "matched" in records:
            line += f" {records['matched']:,} found their release."
        if records.get("repaired"):
            line += f" {records['repaired']:,} of those had lost a leading zero."
        return line

    def _totals(self) -> pd.DataFrame:
        """The totals, without a column of groups if there is none."""
        totals = self.tables["totals"]
        totals = totals.drop(columns="peak_period") if "peak_date" in totals else totals
        return totals.drop(columns="group") if self.data.groups == (UNGROUPED,) else totals

    def _title(self) -> str:
        subject = f" in {self.data.name}" if self.data.name else ""
        return f"tag recoveries{subject}, {self.settings.method} method"

    def _summary_parts(self) -> list[str]:
        return [
            f"{self._records_line()}\n{len(self.data.periods):,} periods. Intensity is "
            f"recoveries per {self.values['unit']}. Warnings: {len(self.warnings)}.",
            text_table(self._totals(), most=40),
        ]
