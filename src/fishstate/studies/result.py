"""The result of `study`."""

from dataclasses import dataclass

import pandas as pd

from fishstate.results.result import Result
from fishstate.results.text import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(Result):
    """Estimates against their truth over simulated data sets."""

    _record_tables = ("rows",)

    @property
    def rows(self) -> pd.DataFrame:
        """A row per scenario, method and quantity. Errors are relative; ``rmse`` is not."""
        return self.tables["rows"]

    def _title(self) -> str:
        return f"simulation study: {self.values['subject']}, {self.values['replicates']} replicates"

    def _summary_parts(self) -> list[str]:
        columns = ["scenario", "method", "quantity", "truth", "mean", "sd", "median_error"]
        return [text_table(headline(self)[[*columns, "mean_abs_error", "coverage", "failed"]])]


def headline(study: Result) -> pd.DataFrame:
    """The rows of the quantities that the study is mainly about."""
    rows, names = study.tables["rows"], study.values["headline"]
    return rows[rows["quantity"].isin(names)] if names else rows
