"""A stock written in the project's own layout, from which it reads back exactly."""

import json
import math
import os
from pathlib import Path

import numpy as np

from fishstate.data.codec import encode
from fishstate.data.fleets import ERROR_TABLES, Fleet, Survey
from fishstate.data.stock import BIOLOGY, Stock, biology_as_given, fleet_table
from fishstate.data.table import YearTable, nearest
from fishstate.data.tags import COLUMNS as TAG_COLUMNS
from fishstate.data.tags import TAGS
from fishstate.errors import InputError
from fishstate.files import csv_bytes, file_stem, workbook_bytes, write_files
from fishstate.readers.stock_tables import SUFFIXES

Rows = list[list[object]]


def write_stock(stock: Stock, target: str | os.PathLike[str]) -> None:
    """Write a stock as an ``.xlsx`` workbook, or else as a folder of CSV files.

    Nothing is overwritten.
    """
    if not isinstance(stock, Stock):
        raise InputError(f"found {type(stock).__name__}, but only a Stock can be written this way.")
    path, tables = Path(target), _tables(stock)
    if path.suffix.lower() == ".xlsx":
        write_files(path.parent, {path.name: workbook_bytes(tables)})
    elif path.suffix.lower() in (".csv", ".xls", ".ods", ".dat", ".txt"):
        raise InputError(f"{path}: the target must be a folder, or a file ending in .xlsx.")
    else:
        write_files(path, {f"{name}.csv": csv_bytes(rows) for name, rows in tables.items()})


def _tables(stock: Stock) -> dict[str, Rows]:
    about: Rows = [["key", "value"], ["name", stock.name]]
    about += [[f"units.{key}", unit] for key, unit in stock.units.items()]
    about += [[f"defaults.{key}", json.dumps(encode(v))] for key, v in stock.defaults.items()]
    fleets: Rows = [["table", "kind", "name", "timing", "total_in"]]
    has_about = stock.name or stock.units or stock.defaults
    tables = {"stock": about, "fleets": fleets} if has_about else {"fleets": fleets}
    catches = [*stock.catch, *stock.summed_catch]
    stems = {f.name: f"catch{k}" if k > 1 else "catch" for k, f in enumerate(catches, start=1)}
    if stock.summed_catch:
        fleets[0].append("sum_of")
    sources: list[Fleet | Survey] = [*catches, *stock.surveys]
    for number, source in enumerate(sources, start=1):
        if isinstance(source, Survey):
            # Numbered and short, since a sheet's name may have 31 characters at most.
            has_errors = any(getattr(source, key) for key in ERROR_TABLES)
            short_name = file_stem(source.name)[: 9 if has_errors else 12]
            stem = f"survey{number - len(catches)}_{short_name.strip('_')}"
            kind = "ground" if source.by_window else "survey"
            row = [stem, kind, source.name, source.timing, source.total_in, None]
        else:
            stem = f"catch{number}" if number > 1 else "catch"
            sum_of = " ".join(stems[name] for name in source.sum_of)
            row = [stem, "catch", source.name, None, None, sum_of]
        fleets.append([*row[: len(fleets[0])]])
        parts = {stem: source.at_age or getattr(source, "by_window", None)}
        for key, suffix in {"weights": "weights", **SUFFIXES}.items():
            if (table := getattr(source, key, None)) and isinstance(source, Fleet):
                table = _with_gaps(stock, fleet_table(key, source), table)
            parts[f"{stem}_{suffix}"] = table
        if parts[stem] is None or np.isfinite(source.annual.values).any():
            parts[f"{stem}_annual"] = source.annual
        for name, table in parts.items():
            if table is not None:
                is_trimmed = isinstance(source, Survey) and name in (stem, f"{stem}_annual")
                tables[name] = _rows(table, trim=is_trimmed)
        if isinstance(source, Survey) and source.plus_group and source.at_age:
            tables[stem][0][-1] = f"{source.at_age.ages[-1]}+"
    if stock.tags:
        tables[TAGS] = [[*TAG_COLUMNS], *map(list, stock.tags.frame().to_numpy(object))]
    biology = {key: getattr(stock, key) for key in (*BIOLOGY, "january_weights")}
    return tables | {k: _rows(_with_gaps(stock, k, table)) for k, table in biology.items() if table}


def _with_gaps(stock: Stock, key: str, table: YearTable) -> YearTable:
    """The table as it was given, if reading that would fill its gaps as they are filled now."""
    given = biology_as_given(stock, key, table)
    values = given.on(table.years)
    for column, filled in zip(values.T, table.values.T, strict=True):
        is_known = np.isfinite(column)
        if key in stock.as_given and not (
            is_known.any() and (column[nearest(is_known)] == filled).all()
        ):
            return table
    return given


def _rows(table: YearTable, *, trim: bool = False) -> Rows:
    if trim and (seen := table.observed_years).size:
        table = table.over(np.arange(seen[0], seen[-1] + 1))
    values = [[None if math.isnan(x) else x for x in row] for row in table.values.tolist()]
    body = [[year, *row] for year, row in zip(table.years.tolist(), values, strict=True)]
    return [["year", *table.columns], *body]
