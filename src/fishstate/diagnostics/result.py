"""The results of `diagnose` and `compare`."""

import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fishstate.results.result import Result
from fishstate.results.text import TableText, text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Diagnostics(Result):
    """Diagnostics of a fit. Its ``checks`` are the checklist; ``converged`` is the fit's."""

    _record_tables = ("residuals",)

    @property
    def converged(self) -> bool:
        return all(check.status != "fail" for check in self.checks if check.name == "convergence")

    @property
    def warnings(self) -> tuple[str, ...]:
        """Only the warnings that qualify the checklist itself. Its findings are in ``checks``."""
        of_checklist = ("convergence", "refits")
        return tuple(
            c.message
            for c in self.checks
            if c.name in of_checklist and c.status in ("warn", "fail")
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """One-observation-ahead residuals: ``year``, ``fleet``, ``name``, ``age``, ``residual``."""
        return self.tables["residuals"]

    @property
    def mohn_rho(self) -> dict[str, Any]:
        """Mohn's rho, by series."""
        return dict(self.values["retro"]["mohn_rho"])

    def _title(self) -> str:
        return f"diagnostics of the {self.values['subject']}"

    def _summary_parts(self) -> list[str]:
        lines = [
            textwrap.fill(
                check.message,
                100,
                initial_indent=f"{check.status.upper():<5} {check.name:<26} ",
                subsequent_indent=" " * 33,
            )
            for check in self.checks
        ]
        table = pd.DataFrame([(c.name, c.status, c.message) for c in self.checks])
        return [
            TableText.of("\n".join(lines), table.set_axis(["check", "status", "finding"], axis=1))
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Several fits side by side."""

    _record_tables = ("runs", "revisions")

    @property
    def runs(self) -> pd.DataFrame:
        """A row per fit, with AIC where another fit's likelihood is comparable."""
        return self.tables["runs"]

    def _title(self) -> str:
        return f"comparison of {len(self.runs)} fits"

    def _summary_parts(self) -> list[str]:
        agreed = [check.message for check in self.checks if check.status in ("pass", "skip")]
        parts: list[str] = [
            text_table(table) for table in (self.runs, self.tables["latest"]) if len(table)
        ]
        if "revisions" in self.tables:
            last = self.tables["revisions"].groupby(["run", "series"], sort=False).tail(1)
            parts += ["Revisions of the first fit, in the last year in common:", text_table(last)]
        return [*parts, *agreed]
