"""The result of `rule`, and its advice sheet."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from fishstate.advice.sheet import Rounded, amount, ices_figures, ices_percent
from fishstate.files import Formatted, csv_bytes, workbook_bytes
from fishstate.results.result import Result
from fishstate.results.text import cells, text_table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RuleAdvice(Result):
    """Advice by one of ICES' rules. Its ``values`` have ``advised_catch`` and each component."""

    _record_tables = ("components", "bridge", "data_changes")

    @property
    def components(self) -> pd.DataFrame:
        """The advice sheet's table, unrounded: ``name``, ``words`` and ``value``."""
        return self.tables["components"]

    def _title(self) -> str:
        subject = f" for {self.data.name}" if self.data.name else ""
        return f"advice by the {self.values['rule']} rule{subject}"

    def _summary_parts(self) -> list[str]:
        parts = ["\n".join(sentences(self)), text_table(sheet_text(self))]
        if "bridge" in self.tables:
            parts += [
                "\n".join(self.values["update"]["changes"]),
                text_table(self.tables["bridge"]),
            ]
        return parts

    def _files(self) -> dict[str, bytes]:
        sheet: list[list[object]] = [["Component", "Value"]]
        sheet += [[words, Formatted.of(x.number, x.cell_format)] for words, x in _sheet(self)]
        sheets: dict[str, list[list[object]]] = {
            "Components": sheet,
            "Basis": [[line] for line in (self._title(), *sentences(self), *self.warnings)],
            "Reference values": cells(self.tables["reference_points"]),
            "By year": cells(self.tables["history"]),
        }
        return {"rule_sheet.csv": csv_bytes(sheet), "rule.xlsx": workbook_bytes(sheets)}


def sentences(advice: Result) -> list[str]:
    keys = ("choice", "headline", "reason", "status_in_words")
    return [advice.values[key] for key in keys if advice.values.get(key)]


def _sheet(advice: Result) -> Iterator[tuple[str, Rounded]]:
    """Catches and lengths to their usual figures, and ratios by ICES' rule of rounding."""
    for name, words, value in advice.tables["components"].itertuples(index=False):
        if name in ("advice_change", "discard_rate", "discard_survival"):
            yield f"{words} (%)", ices_percent(value)
        elif name in ("trend", "length_ratio", "safeguard") or (
            name.startswith("index") and value < 20
        ):
            yield words, ices_figures(value)
        else:
            yield words, amount(value)


def sheet_text(advice: Result) -> pd.DataFrame:
    return pd.DataFrame(
        [(words, x.text) for words, x in _sheet(advice)], columns=["component", "value"]
    )
