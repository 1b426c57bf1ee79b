"""The result of `advise`."""

from dataclasses import dataclass

import pandas as pd

from fishstate.results.result import Result
from fishstate.results.text import shown, text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Advice(Result):
    """Reference points and catch scenarios. It has not ``converged`` if its fit had not."""

    _record_tables = ("scenarios",)

    @property
    def reference_points(self) -> pd.DataFrame:
        """By name: ``estimate``, ``lower``, ``upper``, and the ``reason`` for any null."""
        return self.tables["reference_points"].set_index("name")

    @property
    def scenarios(self) -> pd.DataFrame:
        """A row per scenario: the advice year's catch and F, and the next year's stock and risk."""
        return self.tables["scenarios"]

    def _title(self) -> str:
        return f"advice for {self.values['advice_year']} from the {self.values['subject']}"

    def _summary_parts(self) -> list[str]:
        points = self.reference_points
        groups = points[points["reason"] != ""].groupby("reason", sort=False)
        reasons = [f"{', '.join(rows.index)}: {reason}" for reason, rows in groups]
        table = text_table(points.drop(columns="reason"))
        return ["\n".join(basis(self)), "\n".join([table, *reasons]), text_table(sheet(self))]


def basis(advice: Result) -> list[str]:
    """The assumptions behind the advice, a sentence each."""
    values = advice.values
    lines = [
        "Biology, selectivity and status quo F are averaged over {}-{}.".format(*values["window"]),
        f"Recruitment is {values['recruitment']}.",
        f"The limit biomass is {shown(values['limit_biomass'])}, {values['limit_source']}.",
        f"Forecasts are {values['forecast_basis']}.",
    ]
    if between := values["intermediate"]:
        lines.append(
            f"In {between['year']}, {between['scenario']} is assumed: catch "
            f"{shown(between['catch'])}, F {shown(between['f'])}."
        )
    return lines


def sheet(advice: Result) -> pd.DataFrame:
    """The table of scenarios as an advice sheet heads it."""
    year, table = advice.values["advice_year"], advice.tables["scenarios"]

    def percent(column: str, form: str) -> list[str]:
        return ["-" if pd.isna(x) else format(x, form) for x in table[column]]

    columns = {
        "scenario": table["scenario"],
        f"catch {year}": table["catch"],
        f"F {year}": table["f"],
        f"SSB {year + 1}": table["ssb_next"],
        "SSB change": percent("ssb_change", "+.0%"),
        "P(below limit)": percent("probability_below_limit", ".1%"),
    }
    if table["shortfall"].any():
        columns["catch not supplied"] = percent("shortfall", ".1%")
    return pd.DataFrame(columns)
