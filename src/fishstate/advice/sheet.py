"""The table of an advice sheet: rounded once, then shown as text or written as numbers."""

from collections.abc import Callable, Iterator
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple, TypeAlias

import pandas as pd

from fishstate.advice.frameworks.base import LOWEST_ESTIMATED
from fishstate.advice.frameworks.registry import framework_of
from fishstate.advice.statements import (
    advice_year_name,
    basis,
    headline,
    status_and_history,
    status_in_words,
)
from fishstate.files import Formatted
from fishstate.results.result import Result
from fishstate.results.text import cells, shown


class Rounded(NamedTuple):
    """A figure as a number, as text, and with the format that a spreadsheet shows it in."""

    number: float
    text: str
    cell_format: str


Rounding: TypeAlias = Callable[[float], Rounded]


def ices_figures(value: float) -> Rounded:
    """Two significant figures, or three if the first is a 1. A half goes up: 0.215 is 0.22."""
    if value == 0:
        return Rounded(0.0, "0", "0")
    number = Decimal(f"{value:.7g}")  # so that 0.2149999999 from a solver is still 0.215
    for _ in range(2):  # 0.19996 becomes 0.200, which then has two figures
        figures = 3 if number.as_tuple().digits[0] == 1 else 2
        number = number.quantize(Decimal(1).scaleb(number.adjusted() - figures + 1), ROUND_HALF_UP)
    return _as_written(f"{number:f}")


def ices_percent(share: float) -> Rounded:
    """A share as a percentage. Under 0.05% is the noise of a solver or of rounding, and so 0."""
    return ices_figures(100 * share if abs(share) >= 5e-4 else 0)


def amount(value: float) -> Rounded:
    return _as_written(shown(float(value)))


def _as_written(text: str) -> Rounded:
    decimals = "0" * len(text.partition(".")[2])
    cell_format = f"#,##0.{decimals}" if decimals else "#,##0"
    return Rounded(float(text.replace(",", "")), text, "General" if "e" in text else cell_format)


def _change(share: float) -> Rounded:
    number = round(share, 2) + 0.0  # adding 0.0 turns -0.0 into 0.0
    return Rounded(number, f"{number:+.0%}" if number else "0%", "+0%;-0%;0%")


def _probability(share: float) -> Rounded:
    return Rounded(round(share, 3), f"{round(share, 3):.1%}", "0.0%")


def _columns(advice: Result) -> Iterator[tuple[str, str, Rounding]]:
    """For each column of figures: its heading, its name among the scenarios, its rounding."""
    values, table, framework = advice.values, advice.tables["scenarios"], framework_of(advice)
    year, following = advice_year_name(advice), advice_year_name(advice, 1)
    size = "SSB" if values["labels"]["ssb"].startswith("Spawning") else "Biomass"
    rate, change, probability, sign = amount, _change, _probability, ""
    if framework.rounds_as_ices:
        rate, change, probability, sign = ices_figures, ices_percent, ices_percent, "% "
    has_discards = "discards" in table and (table["discards"].abs() > 1e-9 * table["catch"]).any()

    yield f"Catch {year}", "catch", amount
    for column in table.filter(regex=r"(?s)^catch\[.*\]$"):
        fleet = str(column)[len("catch[") : -1]
        is_taken = fleet.lower() in ("catch", "landings", "discards", "f", "ssb", "biomass")
        yield (
            f"Catch of fleet {fleet} {year}" if is_taken else f"{fleet} {year}",
            str(column),
            amount,
        )
    if has_discards:
        yield f"Landings {year}", "landings", amount
        yield f"Discards {year}", "discards", amount
    yield f"F {year}", "f", rate
    if has_discards:
        yield "F landings", "f_landings", rate
        yield "F discards", "f_discards", rate
    if not framework.rounds_as_ices:
        yield f"{size} {year}", "ssb", amount
    yield f"{size} {following}", "ssb_next", amount
    yield f"{sign}{size} change from {year}", "ssb_change", change
    yield f"{sign}TAC change", "tac_change", change
    yield f"{sign}Advice change", "advice_change", change
    if not framework.rounds_as_ices and "last_estimate" in values:
        yield f"from {values['last_estimate']['year']}", "ssb_change_from_last", change
    yield f"B/Bmsy {following}", "b_over_bmsy", rate
    yield "F/Fmsy", "f_over_fmsy", rate
    limit = "lowest seen" if values["limit_source"] == LOWEST_ESTIMATED else framework.limit_name
    yield f"{sign}P(below {limit})", "probability_below_limit", probability
    if table["shortfall"].any():
        yield f"{sign}target not met", "shortfall", probability


def _sheet(
    advice: Result, form: Callable[[Rounded], object], missing: object
) -> list[list[object]]:
    table = advice.tables["scenarios"]
    columns = [["Basis", *table["basis" if "basis" in table else "scenario"]]]
    for heading, name, rounding in _columns(advice):
        if name in table:
            is_known = table[name].abs() < float("inf")
            pairs = zip(table[name], is_known, strict=True)
            columns.append(
                [heading, *(form(rounding(x)) if known else missing for x, known in pairs)]
            )
    return [list(row) for row in zip(*columns, strict=True)]


def sheet_text(advice: Result) -> pd.DataFrame:
    """The advice sheet as text, for the screen and the report."""
    header, *rows = _sheet(advice, lambda figure: figure.text, "-")
    return pd.DataFrame(rows, columns=pd.Index(header))


def sheet_numbers(advice: Result) -> list[list[object]]:
    """The same figures as numbers, for CSV and the workbook. A share shown as 5% is 0.05."""
    return _sheet(advice, lambda figure: Formatted.of(figure.number, figure.cell_format), None)


def workbook_sheets(advice: Result) -> dict[str, list[list[object]]]:
    lines = [advice._title(), headline(advice), status_in_words(advice)]
    lines += [*basis(advice), *advice.warnings]
    status, _ = status_and_history(advice)
    sheets: dict[str, list[list[object]]] = {
        "Catch scenarios": sheet_numbers(advice),
        "Assumptions": [[line] for line in lines if line],
        "Reference points": cells(advice.tables["reference_points"]),
        "Status": [
            ["quantity", "year", "reference point", "ratio"],
            ["biomass", status.biomass_year, status.biomass_point, status.biomass_ratio],
            ["fishing", status.fishing_year, status.fishing_point, status.fishing_ratio],
        ],
        "Stock summary": _to_paste(advice, advice.tables["history"]),
        "Forecast": cells(advice.tables["forecast"]),
    }
    forecast = advice.tables["forecast"]
    before = forecast[forecast["year"] < advice.values["advice_year"]].drop_duplicates("year")
    if len(before):
        columns = ["year", "f", "ssb", "recruitment", "catch", "landings", "discards"]
        sheets["Intermediate year"] = _to_paste(advice, before.filter(columns))
    if "biology" in advice.tables:
        sheets["Forecast biology"] = cells(advice.tables["biology"])
    return sheets


def _to_paste(advice: Result, table: pd.DataFrame) -> list[list[object]]:
    """A table with headings in words, and each column's numbers to the same decimal place."""
    labels = {**advice.values["labels"], "year": "Year"}
    unit = labels["catch"].removeprefix("Catch")
    columns: list[list[object]] = []
    for name, values in table.dropna(axis=1, how="all").items():
        stem = str(name).removesuffix("_lower").removesuffix("_upper")
        words = stem.replace("_", " ").capitalize() + ("" if stem == "recruitment" else unit)
        heading = labels.get(stem, words)
        if stem in ("catch", "landings", "discards") and f"reported_{stem}" in table:
            heading = f"Fitted {heading.lower()}"
        if name != stem:
            heading += ", low" if str(name).endswith("_lower") else ", high"
        usual = table[stem].median()
        if name == "year":
            style = "0"
        elif usual >= 100:
            style = "#,##0"
        elif usual >= 10:
            style = "0.0"
        else:
            style = "0.000"
        columns.append([heading, *(None if pd.isna(x) else Formatted.of(x, style) for x in values)])
    return [list(row) for row in zip(*columns, strict=True)]
