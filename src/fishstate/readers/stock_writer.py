"""A stock written in the project's own layout, from which it reads back exactly."""

import io
import json
import math
import os
from pathlib import Path

import numpy as np

from fishstate.data.codec import encode
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.table import YearTable
from fishstate.errors import InputError
from fishstate.files import csv_bytes, file_stem, write_files

Rows = list[list[object]]


def write_stock(stock: Stock, target: str | os.PathLike[str]) -> None:
    """Write a stock as an ``.xlsx`` workbook, or else as a folder of CSV files.

    Nothing is overwritten.
    """
    if not isinstance(stock, Stock):
        raise InputError(f"found {type(stock).__name__}, but only a Stock can be written this way.")
    path, tables = Path(target), _tables(stock)
    if path.suffix.lower() == ".xlsx":
        write_files(path.parent, {path.name: _workbook(tables)})
    elif path.suffix.lower() in (".csv", ".xls", ".ods", ".dat", ".txt"):
        raise InputError(f"{path}: the target must be a folder, or a file ending in .xlsx.")
    else:
        write_files(path, {f"{name}.csv": csv_bytes(rows) for name, rows in tables.items()})


def _tables(stock: Stock) -> dict[str, Rows]:
    about: Rows = [["key", "value"], ["name", stock.name]]
    about += [[f"units.{key}", unit] for key, unit in stock.units.items()]
    about += [[f"defaults.{key}", json.dumps(encode(v))] for key, v in stock.defaults.items()]
    fleets: Rows = [["table", "kind", "name", "timing", "total_in"]]
    tables = {"stock": about, "fleets": fleets} if stock.name or about[2:] else {"fleets": fleets}
    sources: list[Fleet | Survey] = [*stock.catch, *stock.surveys]
    for number, source in enumerate(sources, start=1):
        if isinstance(source, Survey):
            # Numbered and short, since a sheet's name may have 31 characters at most.
            stem = f"survey{number - len(stock.catch)}_{file_stem(source.name)[:12].strip('_')}"
            fleets.append([stem, "survey", source.name, source.timing, source.total_in])
        else:
            stem = "catch" if number == 1 else f"catch{number}"
            fleets.append([stem, "catch", source.name, None, None])
        parts = {stem: source.at_age, f"{stem}_weights": source.weights}
        if source.at_age is None or np.isfinite(source.annual.values).any():
            parts[f"{stem}_annual"] = source.annual
        for name, table in parts.items():
            if table is not None:
                tables[name] = _rows(table, trim=isinstance(source, Survey))
        if isinstance(source, Survey) and source.plus_group and source.at_age:
            tables[stem][0][-1] = f"{source.at_age.ages[-1]}+"
    biology = {key: getattr(stock, key) for key in (*BIOLOGY, "january_weights")}
    return tables | {key: _rows(table) for key, table in biology.items() if table}


def _rows(table: YearTable, *, trim: bool = False) -> Rows:
    if trim and (seen := table.observed_years).size:
        table = table.over(np.arange(seen[0], seen[-1] + 1))
    values = [[None if math.isnan(x) else x for x in row] for row in table.values.tolist()]
    body = [[year, *row] for year, row in zip(table.years.tolist(), values, strict=True)]
    return [["year", *table.columns], *body]


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, one too few to read every float back."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


def _workbook(tables: dict[str, Rows]) -> bytes:
    from xlsxwriter import Workbook

    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, cell)
                    elif isinstance(cell, int | float):
                        sheet.write_number(row, column, _Exact(cell))
    return buffer.getvalue()
