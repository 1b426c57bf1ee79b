"""The result of `evaluate`."""

from dataclasses import dataclass

import pandas as pd

from fishstate.results.result import Result
from fishstate.results.text import shown, text_table

_PERCENTAGES = {
    "catch_variability": "Yearly change in catch",
    "risk1": "Risk 1",
    "risk2": "Risk 2",
    "risk3": "Risk 3",
    "risk3_se": "its standard error",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation(Result):
    """How harvest rules did in closed loop."""

    _record_tables = ("rows",)

    @property
    def rows(self) -> pd.DataFrame:
        """A row per truth, rule and period: medians, the three risks, and the fits that failed."""
        return self.tables["rows"]

    def _title(self) -> str:
        return f"harvest rules in closed loop, on the {self.values['subject']}"

    def _summary_parts(self) -> list[str]:
        table = text_table(performance_table(self.rows), most=45)
        return [verdict(self), "\n".join(self.values["basis"]), table]


def verdict(result: Result) -> str:
    """The best rule, in a sentence."""
    rows, best = result.tables["rows"], result.values["best"]
    term = f"the {rows['period'].iloc[-1]} term"
    if best is None:
        return f"No rule keeps the risk of being below the limit within 5% in {term}."
    catch = rows[rows["rule"] == best].groupby("truth")["catch"].last().mean()
    return (
        f"Of the rules whose risk is within 5% in {term}, {best} gives the most catch: "
        f"{shown(catch)}."
    )


def performance_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The main columns, headed in words."""
    names = {"rule": "Rule", "period": "Term", "catch": "Catch", "ssb": "Biomass", "f": "F"}
    if rows["truth"].nunique() > 1:
        names = {"truth": "Truth"} | names
    table = rows[list(names)].rename(columns=names)
    for name, words in _PERCENTAGES.items():
        table[words] = ["-" if pd.isna(x) else f"{x:.1%}" for x in rows[name]]
    return table.assign(**{"Failed fits": rows["failed"]})
