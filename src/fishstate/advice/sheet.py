"""Advice as people read it: its assumptions in words, its table, and its workbook."""

import math
from typing import Any

import pandas as pd

from fishstate.advice.scenarios import Scenario
from fishstate.results.result import Result
from fishstate.results.text import cells, shown


def ices_figures(value: float) -> str:
    """Two significant figures, or three if the first is a 1."""
    if not value:
        return "0"
    rounded = float(f"{value:.3g}" if f"{abs(value):e}"[0] == "1" else f"{value:.2g}")
    figures = 3 if f"{abs(rounded):e}"[0] == "1" else 2
    return f"{rounded:.{max(figures - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def basis(advice: Result) -> list[str]:
    """The assumptions behind the advice, a sentence each."""
    values = advice.values
    if "basis" in values:
        return list(values["basis"])
    lines = [  # the advice of format 1
        "Biology, selectivity and status quo F are averaged over {}-{}.".format(*values["window"]),
        f"Recruitment is {values['recruitment']}.",
        f"The limit biomass is {shown(values['limit_biomass'])}, {values['limit_source']}.",
        f"Forecasts are {values['forecast_basis']}.",
    ]
    return lines + intermediate_words(values["intermediate"])


def intermediate_values(
    between: Scenario | None, rows: list[dict[str, float]]
) -> dict[str, Any] | None:
    """What is assumed of the first year before the advice."""
    if between is None:
        return None
    return {"scenario": between.name} | {key: rows[0][key] for key in ("year", "catch", "f")}


def intermediate_words(between: dict[str, Any] | None) -> list[str]:
    if not between:
        return []
    return [
        f"In {between['year']}, {between['scenario']} is assumed: catch "
        f"{shown(between['catch'])}, F {shown(between['f'])}."
    ]


def headline(advice: Result) -> str:
    """The advice in a sentence; nothing for the plain table, which singles out no scenario."""
    year, first = advice.values["advice_year"], advice.tables["scenarios"].iloc[0]
    unit = advice.values["labels"]["catch"].partition("(")[2][:-1]
    amount = f"{shown(first['catch'])} {unit}".strip()
    if first["scenario"] == "msy-rule":
        limit = f"no more than {amount}" if first["catch"] > 0 else "zero"
        return f"Under the MSY approach, the catch in {year} should be {limit}."
    if first["scenario"] == "abc":
        limit = shown(advice.values["us"]["ofl"])
        return (
            f"For {year}, the acceptable biological catch is {amount}, and the overfishing "
            f"limit {limit}."
        )
    return ""


def sheet(advice: Result) -> pd.DataFrame:
    """The table of scenarios as an advice sheet heads and rounds it."""
    values, table = advice.values, advice.tables["scenarios"]
    year, is_ices = values["advice_year"], values.get("framework") == "ices"
    size = "SSB" if values["labels"]["ssb"].startswith("Spawning") else "Biomass"

    def each(column: str, form: Any) -> list[Any]:
        return ["-" if pd.isna(x) else form(x) for x in table[column]]

    def amounts(column: str) -> list[Any]:
        return each(column, shown)

    def rates(column: str) -> list[Any]:
        return each(column, ices_figures if is_ices else shown)

    def percent(column: str, form: str) -> list[Any]:
        if is_ices:
            return each(column, lambda x: ices_figures(round(100 * x, 3)))
        return each(column, lambda x: format(x, form))

    is_split = "discards" in table and bool((table["discards"].abs() > 1e-9 * table["catch"]).any())
    fleets = [name for name in table.columns if name.startswith("catch[") and name.endswith("]")]
    sign = "% " * is_ices
    columns = {
        "Basis": table["basis" if "basis" in table else "scenario"],
        f"Catch {year}": amounts("catch"),
    }
    columns |= {f"{name[6:-1]} {year}": amounts(name) for name in fleets}
    if is_split:
        columns |= {
            f"Landings {year}": amounts("landings"),
            f"Discards {year}": amounts("discards"),
        }
    columns[f"F {year}"] = rates("f")
    if is_split:
        columns |= {"F landings": rates("f_landings"), "F discards": rates("f_discards")}
    if not is_ices:
        columns[f"{size} {year}"] = amounts("ssb")
    columns[f"{size} {year + 1}"] = amounts("ssb_next")
    columns[f"{sign}{size} change from {year}"] = percent("ssb_change", "+.0%")
    others = {"tac_change": f"{sign}TAC change", "advice_change": f"{sign}Advice change"}
    if not is_ices and "last_estimate" in values:
        others["ssb_change_from_last"] = f"from {values['last_estimate']['year']}"
    columns |= {words: percent(name, "+.0%") for name, words in others.items() if name in table}
    columns |= {
        words: rates(name)
        for name, words in {"b_over_bmsy": f"B/Bmsy {year + 1}", "f_over_fmsy": "F/Fmsy"}.items()
        if name in table
    }
    limit = (
        "lowest seen"
        if values["limit_source"] == "the lowest estimated"
        else "Blim"
        if is_ices
        else "limit"
    )
    columns[f"{sign}P(below {limit})"] = percent("probability_below_limit", ".1%")
    if table["shortfall"].any():
        columns[f"{sign}target not met"] = percent("shortfall", ".1%")
    return pd.DataFrame(columns)


def workbook_sheets(advice: Result) -> dict[str, list[list[object]]]:
    """The rounded table keeps its figures as numbers."""

    def number(cell: object) -> object:
        try:
            return float(str(cell).replace(",", ""))
        except ValueError:
            return cell

    header, *rows = cells(sheet(advice))
    lines = [advice._title(), headline(advice), *basis(advice), *advice.warnings]
    found = {
        "Catch scenarios": [header, *([row[0], *map(number, row[1:])] for row in rows)],
        "Assumptions": [[line] for line in lines if line],
        "Reference points": cells(advice.tables["reference_points"]),
        "Stock summary": cells(advice.tables["history"]),
        "Forecast": cells(advice.tables["forecast"]),
    }
    if "biology" in advice.tables:
        found["Forecast biology"] = cells(advice.tables["biology"])
    return found  # type: ignore[return-value]
