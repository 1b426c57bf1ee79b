"""ICES' files for advice by a rule."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from fishstate.exports import sag
from fishstate.exports.settings import ExportSettings
from fishstate.files import csv_bytes
from fishstate.results.checks import Check, warning
from fishstate.results.result import Result
from fishstate.results.text import cells

_CATCHES = {"catch": "Catches", "landings": "Landings", "discards": "Discards"}


class RuleUpload:
    """The stock's size is its index, and fishing pressure is relative to the proxy of Fmsy."""

    def __init__(self, advice: Result, settings: ExportSettings) -> None:
        self.advice, self.settings = advice, settings
        self.units = {**advice.data.units, **settings.units}
        missing = [measure for measure in ("biomass", "index") if measure not in self.units]
        sag.require_complete(settings, missing, [], advice.values["last_year"])
        self.tonnes = sag.factor_of("biomass", self.units)

    def content(self) -> bytes:
        values, history = self.advice.values, _history(self.advice)
        fields: dict[str, Any] = sag.common_fields(self.settings, 3, ("DLS", values["rule"]))
        fields |= {
            "StockSizeDescription": "Biomass Index",
            "StockSizeUnits": self.units["index"],
            "CustomLimitValue1": values["index_trigger"],
            "CustomLimitName1": "Itrigger",
        }
        years = (self.tonnes * history.filter(list(_CATCHES))).rename(columns=_CATCHES)
        years.insert(0, "StockSize", history["index"])
        if "fishing_pressure" in history:
            years["FishingPressure"] = history["fishing_pressure"]
            is_by_length = values["rule"] != "chr"
            fields["FishingPressureDescription"] = (
                "Length-based Fishing" if is_by_length else "Relative harvest rate"
            )
            fields |= {
                "FishingPressureUnits": "ratio",
                "CustomLimitValue2": 1.0,
                "CustomLimitName2": "Fmsy proxy",
            }
        return sag.document(fields, years.dropna(how="all"), None)

    def checks(self) -> Iterator[Check]:
        for message in self.advice.warnings:
            yield warning("run", f"From the run: {message}")


def _history(advice: Result) -> pd.DataFrame:
    return advice.tables["history"].set_index("year")


def taf_files(advice: Result) -> dict[str, bytes]:
    names = {"index": "Index", "catch": "Catch", "landings": "Landings", "discards": "Discards"}
    names |= {"mean_length": "Lmean", "fishing_pressure": "FishingPressure"}
    summary = _history(advice).filter(list(names)).rename(columns=names).rename_axis("Year")
    return {
        "summary.csv": csv_bytes(cells(summary.dropna(how="all"))),
        "advice.csv": csv_bytes(cells(advice.tables["components"])),
    }
