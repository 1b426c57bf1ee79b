"""The one reader of tables: CSV as people save it, workbooks and DataFrames."""

import csv
import io
import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.labels import YEAR_HEADERS, age_table
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, listing, located, spans
from fishstate.files import unguarded
from fishstate.readers.numbers import decimal_mark, is_missing, to_number
from fishstate.readers.text import read_text
from fishstate.readers.workbook import Cell, is_workbook, read_sheets
from fishstate.settings import EMPTY, InlineTable

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | InlineTable
Row: TypeAlias = tuple[int, list[Cell]]
"""A line number and its cells."""

ANY_HEADER: Collection[str] = ()
"""In place of keys: the header is the first row of several words and no number."""
_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")
_HEADER_WITHIN = 50
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")


def header_key(header: str) -> str:
    """A header in lower case with underscores, less any unit: ``Catch (t)`` gives ``catch``."""
    name = match[1] if (match := _UNIT.fullmatch(header.strip()[:200])) else header
    return re.sub(r"[\s.\-_]+", "_", name.strip().lower()).strip("_")


def header_unit(header: str) -> str | None:
    """The unit in brackets at the end of a header."""
    return match[2].strip() if (match := _UNIT.fullmatch(header[:200])) else None


@dataclass(frozen=True)
class Table:
    """Cells under their headers, with the places that error messages need."""

    place: str
    headers: tuple[str, ...]
    rows: Sequence[Row]
    notes: tuple[str, ...] = ()
    points_may_group: bool = False
    units: Mapping[str, str] = EMPTY

    def unit(self, header: str) -> str | None:
        """A column's unit, from its header or from a row of units under the headers."""
        return header_unit(header) or self.units.get(header)

    def find(self, *keys: str) -> str | None:
        """The header that is one of `keys`, whatever its case, spacing and unit."""
        matches = [header for header in self.headers if header_key(header) in keys]
        if len(matches) > 1:
            raise InputError(f"{self.place}: columns {listing(matches)} mean the same. Keep one.")
        return matches[0] if matches else None

    def require(self, *keys: str) -> str:
        """As `find`, for a column that must be there."""
        if (header := self.find(*keys)) is None:
            raise InputError(
                f"{self.place}: there is no column {keys[0]!r} among {listing(self.headers)}. "
                "Add it, or correct its header."
            )
        return header

    def texts(self, header: str) -> list[str]:
        """A column as text."""
        column = self.headers.index(header)
        return [unguarded(_text(cells[column])) for _, cells in self.rows]

    def is_text(self, header: str) -> bool:
        """Whether a column holds words and no number at all."""
        present = [text for text in self.texts(header) if not is_missing(text)]
        is_value = re.compile(r"[^A-Za-z]*\d|#[A-Z/0]+[!?]").match  # or a spreadsheet's error
        return bool(present) and not any(map(is_value, present))

    def is_bookkeeping(self, header: str) -> bool:
        """Whether a column is words or row numbers, and so no series."""
        counters = ([str(k) for k in range(first, first + len(self.rows))] for first in (0, 1))
        is_counter = header == self.headers[0] and self.texts(header) in counters
        return is_counter or header_key(header) in ("id", "row", *_REMARKS) or self.is_text(header)

    def numbers(self, header: str) -> Array:
        """A column as numbers, with NaN for missing."""
        column = self.headers.index(header)
        values, faults = np.empty(len(self.rows)), []
        for row, (line, cells) in enumerate(self.rows):
            cell = cells[column]
            if isinstance(cell, str):
                value = to_number(cell, self._decimal)
            else:
                value = math.nan if math.isnan(cell) else to_number(repr(cell))
            if value is None:
                faults.append((line, cell))
            values[row] = math.nan if value is None else value
        if faults:
            (line, cell), *others = faults
            more = f" Nor are those on line {spans(n for n, _ in others)}." if others else ""
            raise InputError(
                f"{self.place}, line {line}, column {header!r}: found {cell!r:.60}, which is not "
                f"a number.{more} Correct it, or leave it blank if it is missing."
            )
        return values

    @property
    def value_headers(self) -> list[str]:
        """Every header but those of the year and of any remarks."""
        others = (*YEAR_HEADERS, *_REMARKS)
        return [h for h in self.headers if header_key(h) not in others and not self._is_prose(h)]

    def _is_prose(self, header: str) -> bool:
        """Whether a column is remarks. Words under an age are not: `numbers` reports those."""
        return self.is_text(header) and not re.search(r"\d", header)

    def by_year(self, headers: Sequence[str] | None = None) -> YearTable:
        """These columns, or the `value_headers`, labelled by year."""
        key = self.require(*YEAR_HEADERS)
        years = self.numbers(key)
        lines: dict[float, int] = {}
        for year, text, (line, _) in zip(years, self.texts(key), self.rows, strict=True):
            if not year.is_integer():
                raise InputError(
                    f"{self.place}, line {line}: found the year {text!r}, but every row needs "
                    "a whole year, such as 1998."
                )
            if lines.setdefault(year, line) != line:
                raise InputError(
                    f"{self.place}, line {line}: year {year:.0f} is repeated from line "
                    f"{lines[year]}. Keep one row for each year."
                )
        columns = list(self.value_headers if headers is None else headers)
        with located(self.place):
            if not columns:
                raise InputError("there is no column of values beside the year.")
            limits.require_within(len(columns), 2 * limits.SERIES, "columns")
            values = np.column_stack([self.numbers(header) for header in columns])
            return YearTable.from_rows(years, columns, values)

    def by_year_and_age(self) -> YearTable:
        """The table with a column per age."""
        with located(self.place):
            return age_table(self.by_year())

    def inline(self) -> InlineTable:
        """The whole table as numbers, to be kept inside settings."""
        values = np.column_stack([self.numbers(header) for header in self.headers]).tolist()
        rows = tuple(tuple(None if math.isnan(x) else x for x in row) for row in values)
        return InlineTable(self.headers, rows)

    @cached_property
    def _decimal(self) -> str:
        texts = ((line, x) for line, cells in self.rows for x in cells if isinstance(x, str))
        with located(self.place):
            return decimal_mark(texts, points_may_group=self.points_may_group)


def read_table(source: TableSource, keys: Collection[str] = YEAR_HEADERS) -> Table:
    """The table whose header row has one of `keys`, from a file, DataFrame or setting."""
    if isinstance(source, InlineTable):
        source = pd.DataFrame(list(source.rows), columns=list(source.columns), dtype=float)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, keys)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"found {type(source).__name__}, but a path or DataFrame is needed.")
    path = Path(source)
    return _from_workbook(path, keys) if is_workbook(path) else _from_text(path, keys)


def sheet_table(place: str, cells: list[list[Cell]], keys: Collection[str]) -> Table:
    """The table in the cells of one sheet."""
    rows = _filled(list(enumerate(cells, start=1)))
    if (start := find_header(rows, keys)) is None:
        raise _no_header(place, keys)
    return _build(place, rows, start, keys)


def find_header(rows: Sequence[Row], keys: Collection[str]) -> int | None:
    """Which row is the header: the last before the numbers to have one of `keys`."""
    header_row = None
    for position, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
        texts = [text for text in map(_text, cells) if text]
        if not keys and len(texts) > 1 and not any(re.match(r"[-+.]?\d", x) for x in texts):
            return position
        is_unit = header_row == position - 1 and _may_be_units(texts, rows[position - 1][1])
        if len(texts) > 1 and any(header_key(text) in keys for text in texts) and not is_unit:
            header_row = position
        elif header_row is not None and len(texts) > 1:
            break
    return _unnamed_years(rows) if header_row is None and "year" in keys else header_row


def _may_be_units(texts: list[str], header: list[Cell]) -> bool:
    """Whether the row directly under a `header` is no second header, even if it has a key."""
    if texts and texts[0].strip("()[]") in ("yr", "years"):  # the unit of the column of years
        return True
    is_long_table = "series" in [header_key(_text(cell)) for cell in header]
    return is_long_table and "series" not in map(header_key, texts)


def _unnamed_years(rows: Sequence[Row]) -> int | None:
    """The header of a table whose years are row names, as R and pandas write them."""
    for position in range(min(len(rows) - 1, _HEADER_WITHIN)):
        header, below = rows[position][1], rows[position + 1][1]
        has_corner = not _text(header[0]) or len(below) == len(header) + 1
        if len(below) > 1 and has_corner and re.fullmatch(r"[12]\d{3}", _text(below[0])):
            return position
    return None


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell.replace("\u200b", "").strip()
    return "" if math.isnan(cell) else repr(cell).removesuffix(".0")


def _filled(rows: list[Row]) -> list[Row]:
    """The rows that are neither empty nor comments."""
    return [row for row in rows if any(map(_text, row[1])) and not _is_comment(row[1])]


def _is_comment(cells: list[Cell]) -> bool:
    """Whether a row is a comment. A spreadsheet's errors and names like ``#1 survey`` are not."""
    first = _text(cells[0])
    if not re.match(r"#(?!N/A|[A-Z/0]+[!?])", first):
        return False
    is_numbered = re.match(r"# ?\d{1,2}(?![\d.])", first)
    numbers = [text for text in map(_text, cells[1:]) if re.fullmatch(r"[\d.,eE+-]+", text)]
    return not (is_numbered and len(numbers) >= 2)


def _no_header(place: object, keys: Collection[str]) -> InputError:
    wanted = f"a column {next(iter(keys))!r} and at least one other" if keys else "several names"
    return InputError(
        f"{place}: found no header row with {wanted}. "
        "Add one above the values, which must run down the page."
    )


def _from_frame(frame: pd.DataFrame, keys: Collection[str]) -> Table:
    if not any(header_key(str(name)) in keys for name in frame.columns):
        if isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0:
            raise _no_header("the table", keys)
        frame = frame.reset_index(names=[n or next(iter(keys)) for n in frame.index.names])
    cells: list[list[Cell]] = [
        ["" if pd.isna(x) else float(x) if type(x) in (int, float) else str(x) for x in row]
        for row in frame.astype(object).to_numpy().tolist()
    ]
    return sheet_table("the table", [[str(name) for name in frame.columns], *cells], keys)


def _from_workbook(path: Path, keys: Collection[str]) -> Table:
    sheets = read_sheets(path)
    names = [
        name
        for name, cells in sheets.items()
        if find_header(_filled(list(enumerate(cells[:1000]))), keys) is not None
    ]
    if not names:
        raise _no_header(path, keys)
    if len(names) > 1:
        raise InputError(
            f"{path}: sheets {listing(map(repr, names))} could each be the table. "
            "Save the one you mean as its own workbook or CSV file."
        )
    return sheet_table(f"{path}, sheet {names[0]!r}", sheets[names[0]], keys)


def _from_text(path: Path, keys: Collection[str]) -> Table:
    text = read_text(path)
    head = "\n".join(text[:1_000_000].split("\n")[: 20 * _HEADER_WITHIN])
    try:
        for delimiters in (",;\t|", " "):
            starts = {d: find_header(_split(head, d), keys) for d in delimiters}
            # A title can look like a header under the wrong delimiter; the real one is lower.
            if header_rows := {d: start for d, start in starts.items() if start is not None}:
                delimiter = max(header_rows, key=lambda d: header_rows[d])
                with located(path):
                    limits.require_within(text.count(delimiter), limits.CELLS, "cells")
                    limits.require_within(text.count("\n"), limits.CELLS, "lines")
                table = _build(
                    str(path), _split(text, delimiter), header_rows[delimiter], keys, delimiter
                )
                return replace(table, notes=(*table.notes, *_comment_notes(text, table, delimiter)))
    except csv.Error as error:
        raise InputError(f"{path}: {error}. Look for an unmatched quotation mark.") from None
    raise _no_header(path, keys)


def _comment_notes(text: str, table: Table, delimiter: str) -> list[str]:
    """A note of any lines that look like data, but were passed over as comments."""
    looks_like_data = re.compile(rf'"?#[^{delimiter}]*{re.escape(delimiter)} *[\d.]').match
    read = {line for line, _ in table.rows}
    lines = enumerate(text.split("\n"), start=1)
    skipped = [k for k, line in lines if k not in read and looks_like_data(line)]
    if not skipped or delimiter == " ":
        return []
    return [
        f"Line {spans(skipped)} starts with #, and is passed over. If it is data, remove the #."
    ]


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(line.partition("#")[0].expandtabs(1).strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return _filled([(reader.line_num, list(cells)) for cells in reader])


def _build(
    place: str, rows: Sequence[Row], start: int, keys: Collection[str], delimiter: str = ""
) -> Table:
    """The table whose header is row `start`, less any row of units, footnotes and row names."""
    headers = [unguarded(_text(cell)) for cell in rows[start][1]]
    body, notes, units = list(rows[start + 1 :]), [], {}
    if len(body) > 1 and _is_units(body[0][1], body[1][1], headers, keys):
        line, cells = body.pop(0)
        units = {h: _text(cell).strip("()[]") for h, cell in zip(headers, cells, strict=False)}
        notes.append(f"Line {line} is taken as a row of units.")
    while body and _is_footnote(body[-1][1], most=99 if "year" in keys else 1):
        line, cells = body.pop()
        notes.append(f"Line {line} is taken as a footnote: {_text(cells[0])[:60]!r}.")
    if not body:
        raise InputError(f"{place}: there are no rows under the header.")
    with located(place):
        limits.require_within(len(body) * len(headers), limits.CELLS, "cells")
    has_key = not keys or any(header_key(header) in keys for header in headers)
    counts_rows = [_text(cells[0]) for _, cells in body] == [str(n + 1) for n in range(len(body))]
    is_one_wider = all(len(cells) == len(headers) + 1 for _, cells in body)
    if is_one_wider and headers[0] and (counts_rows or not has_key):
        headers.insert(0, "")  # R leaves out the header of its row names
    if not has_key:
        headers[0] = "year"
    for line, cells in body:
        beyond = map(_text, cells[len(headers) :])
        extra = [text for text in beyond if text and not text.startswith("#")]
        if extra or (delimiter == " " and len(cells) < len(headers)):
            raise InputError(
                f"{place}, line {line}: found {len(cells)} values under {len(headers)} headers. "
                "Look for a missing value, or a separator inside a number."
            )
    body = [(line, (cells + [""] * len(headers))[: len(headers)]) for line, cells in body]
    kept = []
    for column, header in enumerate(headers):
        if header and not (column == 0 and re.fullmatch(r"Unnamed: 0|X|\.\.\.1", header)):
            kept.append(column)
        elif column > 0 and any(_text(cells[column]) for _, cells in body):
            raise InputError(f"{place}: column {column + 1} has values but no header. Name it.")
    names = [headers[column] for column in kept]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{place}: column {twice!r} appears more than once. Keep or rename one.")
    body = [(line, [cells[column] for column in kept]) for line, cells in body]
    units = {header: unit for header, unit in units.items() if not is_missing(unit)}
    return Table(place, tuple(names), body, tuple(notes), points_may_group(delimiter), units)


def points_may_group(delimiter: str) -> bool:
    """Whether files split this way also come from places that write a thousand as 1.000."""
    return delimiter in (";", "\t", "|")


def _is_units(
    cells: list[Cell], below: list[Cell], headers: list[str], keys: Collection[str]
) -> bool:
    """Whether a row has words and no number, where the next row's key is a number."""
    numbered = {*keys, "time"} - {"series"}
    key = next((k for k, header in enumerate(headers) if header_key(header) in numbered), 0)
    is_word = [
        to_number(text) is None and to_number(text, ",") is None and not text.startswith("#")
        for text in map(_text, cells)
        if not is_missing(text)
    ]
    has_number = len(below) > key and to_number(_text(below[key])) is not None
    return has_number and all(is_word)


def _is_footnote(cells: list[Cell], most: int) -> bool:
    """Whether a row is words alone, in at `most` so many cells."""
    texts = [text for text in map(_text, cells) if text]
    is_prose = all(to_number(text) is None and to_number(text, ",") is None for text in texts)
    return len(texts) <= most and is_prose and bool(re.match(r"\D{4}", texts[0]))
