"""The project's own stock layout: a folder of CSV files, or a workbook with the same sheets."""

import json
import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from fishstate.data.editing import remarked
from fishstate.data.fleets import ERROR_TABLES, FLEET_TABLES, Fleet, Survey
from fishstate.data.labels import YEAR_HEADERS, ends_in_plus_group
from fishstate.data.plus_group import with_plus_group
from fishstate.data.remarks import Remarks
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.table import YearTable
from fishstate.data.tags import COLUMNS as TAG_COLUMNS
from fishstate.data.tags import TAGS, Tags
from fishstate.errors import InputError, listing, located, unknown
from fishstate.readers.lowestoft_files import without_negatives
from fishstate.readers.tables import Table, header_key, read_table, sheet_table
from fishstate.readers.workbook import read_sheets

Loader: TypeAlias = Callable[[tuple[str, ...]], Table]
"""Reads one table, given the headers that mark its header row."""
SUFFIXES = {key: key for key in (*ERROR_TABLES, *FLEET_TABLES)} | {
    "observation_weights": "obs_weight",
    "log_variances": "variances",
    "correlations": "correls",
}
"""The suffix that each of a fleet's other tables adds to the name of its main table.

Some are shortened, because the name of a sheet may have 31 characters at most.
"""
_KINDS = ("catch", "survey", "ground")


def csv_tables(folder: Path) -> dict[str, Loader]:
    """The CSV files of a folder, by name."""
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() == ".csv")
    return {header_key(path.stem): partial(read_table, path) for path in paths}


def read_stock_tables(path: Path, files: Mapping[str, tuple[str, ...]]) -> Stock:
    """Read a folder of CSV files or a workbook. `files` names any that stand in for a table."""
    if path.is_dir():
        loaders = csv_tables(path)
    else:
        sheets = read_sheets(path).items()
        loaders = {
            header_key(sheet): partial(sheet_table, f"{path}, sheet {sheet!r}", cells)
            for sheet, cells in sheets
        }
    with located(path):
        for key, names in files.items():
            if len(names) != 1:
                raise InputError(
                    f"setting files: give one for {key}. Fleets go in the table fleets."
                )
            stand_in = header_key(Path(names[0]).stem if path.is_dir() else names[0])
            if path.is_dir() and (path / names[0]).is_file():
                loaders.pop(stand_in, None)
                loaders[header_key(key)] = partial(read_table, path / names[0])
            elif stand_in in loaders:
                loaders[header_key(key)] = loaders.pop(stand_in)
            else:
                raise InputError(f"setting files: {unknown('table', names[0], loaders)}")
        layout = _Layout(loaders)
        stock = layout.stock(path.resolve().stem)
        for key in files:
            if layout.is_unused(key):
                raise InputError(f"setting files: {unknown('table', key, layout.asked)}")
        return stock


class _Layout:
    """Hands out each table once, so that those left over can be reported."""

    def __init__(self, loaders: dict[str, Loader]) -> None:
        self._loaders = dict(loaders)
        self._notes: list[str] = []
        self.asked: list[str] = []
        self._plus_ages: dict[str, int] = {}

    def is_unused(self, name: str) -> bool:
        return header_key(name) in self._loaders

    def stock(self, name: str) -> Stock:
        fleets, surveys = self._sources()
        sums, tags = [fleet for fleet in fleets if fleet.sum_of], self._tags()
        biology: dict[str, Any] = {
            key: table for key in (*BIOLOGY, "january_weights") if (table := self._at_age(key))
        }
        if absent := {"natural_mortality", "maturity"} - set(biology):
            raise self._missing(next(iter(absent)))
        for key in {"f_before_spawning", "m_before_spawning"} - set(biology):
            self._notes.append(f"There is no table {key}: 0 is used.")
        about: dict[str, Any] = {"name": name} | self._about()
        if self._loaders:
            self._notes.append(f"Tables not used: {listing(self._loaders, most=30)}.")
        stock = Stock(
            [fleet for fleet in fleets if not fleet.sum_of],
            **about,
            **biology,
            surveys=surveys,
            summed_catch=sums,
            tags=tags,
            notes=self._notes,
        )
        for fleet, age in sorted(self._plus_ages.items(), key=lambda pair: pair[1]):
            if age < stock.ages[-1]:
                warning = (
                    f"The catch of {fleet} ends at {age}+, so the whole stock is pooled there."
                )
                stock = remarked(with_plus_group(stock, age), Remarks(warnings=[warning]))
        return stock

    def _take(self, name: str, keys: tuple[str, ...] = YEAR_HEADERS) -> Table | None:
        self.asked.append(name)
        loader = self._loaders.pop(header_key(name), None)
        if loader is None:
            return None
        table = loader(keys)
        self._notes += [f"{name}: {note}" for note in table.notes]
        return table

    def _at_age(self, name: str) -> YearTable | None:
        table = self._take(name)
        return table.by_year_and_age() if table else None

    def _missing(self, name: str) -> InputError:
        return InputError(
            f"there is no table {name!r}. Add {name}.csv, or a sheet of that name, with a row per "
            "year and a column per age. The convert command writes a template."
        )

    def _tags(self) -> Tags | None:
        if (table := self._take(TAGS, TAG_COLUMNS)) is None:
            return None
        names = [name for name in TAG_COLUMNS if name != "type" or table.find(name)]
        columns = {name: table.numbers(table.require(name)) for name in names}
        with located(table.place):
            return Tags(pd.DataFrame(columns))

    def _sources(self) -> tuple[list[Fleet], list[Survey]]:
        rows = [("catch", "catch", "catch", float("nan"), "", "")]
        if table := self._take("fleets", ("table",)):
            texts = [table.texts(table.require(key)) for key in ("table", "kind", "name")]
            timing = table.numbers(table.require("timing")).tolist()
            total_in, sum_of = (
                table.texts(h) if (h := table.find(key)) else [""] * len(timing)
                for key in ("total_in", "sum_of")
            )
            given = list(zip(*texts, timing, total_in, sum_of, strict=True))
            rows = given if any(row[1].lower() == "catch" for row in given) else rows + given
        elif surveys_present := [name for name in self._loaders if name.startswith("survey")]:
            raise InputError(
                f"{listing(surveys_present)} cannot be used without a table 'fleets' that gives "
                "each survey's timing. Add one with the columns table, kind, name and timing."
            )
        fleets, surveys, names = [], [], {row[0]: row[2] for row in rows}
        for stem, kind, name, time, measure, summed in rows:
            if (kind := kind.lower()) not in _KINDS:
                raise InputError(f"table fleets: {unknown('kind', kind, _KINDS)}")
            table, weights = self._take(stem), self._at_age(f"{stem}_weights")
            numbers = table.by_year_and_age() if table else None
            parts: dict[str, Any] = {"annual": self._annual(f"{stem}_annual"), "weights": weights}
            keys = (*ERROR_TABLES, *FLEET_TABLES) if kind == "catch" else ERROR_TABLES
            for key in keys:
                if extra := self._take(f"{stem}_{SUFFIXES[key]}"):
                    parts[key] = extra.by_year()
            if numbers and "correlations" in parts:
                parts["correlations"] = _with_pairs_restored(parts["correlations"], numbers)
            if numbers is None and (parts["annual"] is None or kind != "survey"):
                raise self._missing(stem)
            if kind == "catch" and numbers:
                sum_of = [names.get(part, part) for part in summed.split()]
                fleets.append(Fleet(name, numbers, sum_of=sum_of, **parts))
                if table and ends_in_plus_group(table.headers):
                    self._plus_ages[name] = int(numbers.ages[-1])
                continue
            numbers = numbers and without_negatives(numbers, f"Survey {name}", self._notes)
            parts["by_window" if kind == "ground" else "at_age"] = numbers
            parts["plus_group"] = bool(table and ends_in_plus_group(table.headers))
            surveys.append(Survey(name, timing=time, total_in=measure.lower() or "weight", **parts))  # type: ignore[arg-type]
        return fleets, surveys

    def _annual(self, name: str) -> YearTable | None:
        if (table := self._take(name)) is None:
            return None
        annual = table.by_year()
        return YearTable(
            annual.first_year, [header_key(str(c)) for c in annual.columns], annual.values
        )

    def _about(self) -> dict[str, Any]:
        """The stock's name, units and defaults, from the table ``stock``."""
        if (table := self._take("stock", ("key",))) is None:
            return {}
        about: dict[str, Any] = {"units": {}, "defaults": {}}
        pairs = zip(*(table.texts(table.require(key)) for key in ("key", "value")), strict=True)
        for key, value in pairs:
            group, _, item = key.partition(".")
            if key.lower() == "name":
                about["name"] = value
            elif group == "units":
                about["units"][item] = value
            elif group == "defaults":
                try:
                    about["defaults"][item] = json.loads(_as_json(value))
                except (ValueError, RecursionError):
                    raise InputError(
                        f"{table.place}: the value of {key} is not JSON, such as [2, 4]."
                    ) from None
            else:
                with located(table.place):
                    raise unknown("key", key, ("name", "units.*", "defaults.*"))
        return about


def _as_json(text: str) -> str:
    """`text` with true, false and decimals as JSON has them, and not as a spreadsheet may."""
    if text.lower() in ("true", "wahr", "vrai", "verdadero", "verdadeiro", "sann", "sand", "waar"):
        return "true"
    if text.lower() in ("false", "falsch", "faux", "falso", "usann", "falsk", "onwaar"):
        return "false"
    return text.replace(",", ".") if re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", text) else text


def _with_pairs_restored(correlations: YearTable, numbers: YearTable) -> YearTable:
    """The correlations with any headers that a spreadsheet turned into dates put back.

    The header 1-2 becomes a date such as 2-Jan. The column's position tells which pair it was.
    """
    pairs = list(combinations(numbers.ages.tolist(), 2))
    headers = [str(header) for header in correlations.columns]
    if len(pairs) != len(headers):
        return correlations

    def is_pair(header: str, pair: tuple[int, int]) -> bool:
        if re.fullmatch(r"\d+-\d+", header):
            return header == "{}-{}".format(*pair)
        return any(int(number) % 100 in pair for number in re.findall(r"\d{1,4}", header))

    if not all(map(is_pair, headers, pairs)):
        return correlations
    return YearTable(correlations.first_year, [f"{a}-{b}" for a, b in pairs], correlations.values)
