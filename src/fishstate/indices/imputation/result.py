"""The result of an imputation."""

from dataclasses import dataclass

import pandas as pd

from fishstate.data.table import YearTable
from fishstate.indices.imputation.settings import ImputeSettings
from fishstate.results.result import Result
from fishstate.results.text import text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Imputation(Result):
    """Related indices with their gaps filled. It has everything in `Result`, where:

    Attributes:
        series: One per column, with ``imputed`` true for a filled value. An observed value is
            unchanged, and its ``se`` is 0.
        tables: ``completed``, ``stock_index``, ``validation``, ``covariance``, ``correlation``,
            and ``draws`` if any were asked for.
        values: ``mean`` by series, ``objective`` (the negative log-likelihood), ``iterations``,
            the ``ridge`` that was used, and ``validation_folds``.
    """

    data: YearTable
    settings: ImputeSettings

    def _filled_values(self) -> pd.DataFrame:
        """A row for each value that was filled."""
        parts = {name: rows[rows.pop("imputed")] for name, rows in self.series.items()}
        return pd.concat(parts, names=["series"]).reset_index()

    def _fit_line(self) -> str:
        ridge = f", ridge {self.values['ridge']:g}" if self.values["ridge"] else ""
        objective = float(self.values["objective"] or "nan")
        return (
            f"{self.settings.scale.capitalize()} scale{ridge}. {self.values['iterations']} "
            f"iterations. Negative log-likelihood {objective:.6f}."
        )

    def _title(self) -> str:
        years = self.data.years
        return f"imputation of {len(self.data.columns)} series, {years[0]}-{years[-1]}"

    def _summary_parts(self) -> list[str]:
        validation = self.tables["validation"].drop(columns="tested")
        validation.insert(3, "mean", list(self.values["mean"].values()))
        filled = self._filled_values()
        return [
            f"{self._fit_line()} Warnings: {len(self.warnings)}.",
            text_table(validation, most=40),
            text_table(filled, most=40) if len(filled) else "There are no gaps to fill.",
        ]
