"""The result of `advise`."""

from dataclasses import dataclass

import pandas as pd

from fishstate.advice.frameworks.registry import framework_of
from fishstate.advice.points.record import Source
from fishstate.advice.sheet import sheet_numbers, sheet_text, workbook_sheets
from fishstate.advice.statements import advice_year_name, basis, headline, status_in_words
from fishstate.files import csv_bytes, workbook_bytes
from fishstate.results.result import Result
from fishstate.results.text import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Advice(Result):
    """Reference points and catch scenarios. It has not ``converged`` if its fit had not."""

    _record_tables = ("scenarios",)

    @property
    def reference_points(self) -> pd.DataFrame:
        """By name: ``estimate``, ``lower``, ``upper``, the ``reason`` for any null, ``source``."""
        return self.tables["reference_points"].set_index("name")

    @property
    def scenarios(self) -> pd.DataFrame:
        """A row per scenario: the advice year's catch and F, and the next year's stock and risk."""
        return self.tables["scenarios"]

    def _title(self) -> str:
        return f"advice for {advice_year_name(self)} from the {self.values['subject']}"

    def _summary_parts(self) -> list[str]:
        points = self.reference_points
        stated = points[points["source"].isin([Source.AGREED, Source.EQUILIBRIUM])]
        # ICES' advice from an age model rests on none of the deterministic points.
        if framework_of(self).rounds_as_ices and "status_quo" in points.index:
            points = stated
        groups = points[points["reason"] != ""].groupby("reason", sort=False)
        reasons = [f"{', '.join(rows.index)}: {reason}" for reason, rows in groups]
        parts = [
            "\n".join(filter(None, [headline(self), status_in_words(self)])),
            "\n".join(basis(self)),
            text_table(points.drop(columns="reason")) if len(points) else "",
            "\n".join(reasons),
            text_table(sheet_text(self)),
        ]
        return [part for part in parts if part]

    def _files(self) -> dict[str, bytes]:
        if not framework_of(self).is_official:
            return {}
        return {
            "advice_sheet.csv": csv_bytes(sheet_numbers(self)),
            "advice.xlsx": workbook_bytes(workbook_sheets(self)),
        }
