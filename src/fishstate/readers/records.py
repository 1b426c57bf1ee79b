"""Chosen columns of a file of records, which may be too long to hold as a table of cells."""

import csv
import os
from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate import limits
from fishstate.data.table import Array
from fishstate.errors import InputError, located
from fishstate.files import unreadable
from fishstate.progress import Progress
from fishstate.readers.numbers import is_missing
from fishstate.readers.tables import (
    Row,
    Table,
    TableSource,
    find_header,
    header_key,
    points_may_group,
    read_table,
)
from fishstate.readers.text import encoding_of
from fishstate.readers.workbook import is_workbook

_HEAD = 1 << 20
_PIECE = 200
"""Records taken at a time: few enough to stay in the processor's cache."""

Column = tuple[list[str], NDArray[np.integer[Any]]]
"""A column's distinct texts, and which of them each record has."""


@dataclass(frozen=True)
class Records:
    """Columns by `header_key`. Each distinct text is kept, and parsed, only once."""

    place: str
    lines: NDArray[np.integer[Any]]
    columns: Mapping[str, Column]
    points_may_group: bool = False

    def require(self, *keys: str) -> None:
        """Raise unless the file has all these columns."""
        for key in keys:
            if key not in self.columns:
                raise InputError(
                    f"{self.place}: there is no column {key!r}. Export the records again with "
                    "all their fields, or correct the header."
                )

    def texts(self, key: str, change: Callable[[str], str] = str) -> "pd.Categorical[str]":
        """A column as text passed through `change`, with "" for a missing value or column."""
        distinct, which = self._column(key)
        table = Table(self.place, (key,), [(0, [text]) for text in distinct])
        texts = ["" if is_missing(text) else change(text) for text in table.texts(key)]
        codes, names = pd.factorize(np.array(texts, dtype=object))
        return pd.Categorical.from_codes(codes[which], pd.Index(names, dtype=object))

    def numbers(self, key: str) -> Array:
        """A column as numbers, with NaN for a missing value or column."""
        distinct, which = self._column(key)
        lines = self.lines[np.unique(which, return_index=True)[1]]
        rows: list[Row] = [(int(n), [text]) for n, text in zip(lines, distinct, strict=True)]
        table = Table(self.place, (key,), rows, points_may_group=self.points_may_group)
        return table.numbers(key)[which]

    def _column(self, key: str) -> Column:
        return self.columns.get(key, ([""], np.zeros(len(self.lines), dtype=np.int8)))


def has_column(source: TableSource, keys: Collection[str]) -> bool:
    """Whether `source` has a header with one of `keys`. Reads only the head of a text file."""
    if isinstance(source, pd.DataFrame):
        return any(header_key(str(name)) in keys for name in source.columns)
    if (path := _text_path(source)) is not None:
        with _opened(path) as file:
            return _layout(file, keys) is not None
    try:
        read_table(source, keys)
    except InputError:
        return False
    return True


def read_records(source: TableSource, keys: Collection[str], wanted: Collection[str]) -> Records:
    """The `wanted` columns under the header that has one of `keys`."""
    if (path := _text_path(source)) is not None:
        with _opened(path) as file:
            if layout := _layout(file, keys):
                return _stream(file, str(path), wanted, *layout)
    if isinstance(source, pd.DataFrame) and len(source) and has_column(source, keys):
        return _from_frame(source, wanted)
    table = read_table(source, keys)
    places = _places(table.place, list(table.headers), wanted)
    columns = {key: _coded(table.texts(table.headers[k])) for key, k in places.items()}
    return Records(table.place, np.array([line for line, _ in table.rows]), columns)


def _text_path(source: TableSource) -> Path | None:
    """The path of a regular text file. `read_table` takes, or explains, everything else."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):  # noqa: PTH113
        return None if is_workbook(Path(source)) else Path(source)
    return None


@contextmanager
def _opened(path: Path) -> Iterator[TextIO]:
    with located(path):
        try:
            limits.require_within(path.stat().st_size, limits.RECORD_FILE_BYTES, "bytes")
            with path.open("rb") as raw:
                encoding = encoding_of(path, raw.read(_HEAD))
            with path.open(encoding=encoding, errors="replace") as file:
                yield file
        except OSError as error:
            raise unreadable(error) from None
        except (csv.Error, UnicodeError) as error:
            raise InputError(f"{error}. Look for an unmatched quotation mark.") from None


def _layout(file: TextIO, keys: Collection[str]) -> tuple[str, int, list[str]] | None:
    """The delimiter, the header's line and the headers."""
    head = file.read(_HEAD).lstrip("\ufeff").split("\n")[:200]
    for delimiter in ",;\t|":
        rows: list[Row] = [
            (line, list(next(csv.reader([text[:50_000]], delimiter=delimiter))))
            for line, text in enumerate(head, start=1)
            if text.strip() and not text.startswith("#")
        ]
        if (start := find_header(rows, keys)) is not None:
            return delimiter, rows[start][0], [str(cell).strip(' "') for cell in rows[start][1]]
    return None


def _places(place: str, headers: list[str], wanted: Collection[str]) -> dict[str, int]:
    """The position among the `headers` of each `wanted` column that is there."""
    keys = [header_key(header) for header in headers]
    for key in wanted:
        if keys.count(key) > 1:
            raise InputError(f"{place}: column {key!r} appears more than once. Keep one.")
    return {key: keys.index(key) for key in wanted if key in keys}


def _coded(texts: list[str]) -> Column:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return list(distinct), codes


def _from_frame(frame: pd.DataFrame, wanted: Collection[str]) -> Records:
    columns: dict[str, Column] = {}
    for key, k in _places("the table", [str(name) for name in frame.columns], wanted).items():
        codes, distinct = pd.factorize(frame.iloc[:, k], use_na_sentinel=False)
        texts = [str(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in distinct]
        columns[key] = texts, codes
    return Records("the table", np.arange(len(frame)) + 2, columns)


def _stream(
    file: TextIO, place: str, wanted: Collection[str], delimiter: str, top: int, headers: list[str]
) -> Records:
    places = _places(place, headers, wanted)
    # Each distinct text gets the next code when it is first looked up.
    seen: dict[str, dict[str, int]] = {key: defaultdict(count().__next__) for key in places}
    codes = {key: array("i") for key in places}
    lines = array("q")
    rows = _rows(file, place, delimiter, top, headers, lines)
    progress = Progress("Reading records")
    while piece := list(islice(rows, _PIECE)):
        for key, k in places.items():
            codes[key].extend(map(seen[key].__getitem__, map(itemgetter(k), piece)))
        progress.update(len(lines))
    if not lines:
        raise InputError("there are no rows under the header.")
    columns = {key: (list(seen[key]), np.asarray(codes[key])) for key in places}
    return Records(place, np.asarray(lines), columns, points_may_group=points_may_group(delimiter))


def _rows(
    file: TextIO, place: str, delimiter: str, top: int, headers: list[str], lines: "array[int]"
) -> Iterator[list[str]]:
    """The records under the header at line `top`. Their line numbers are added to `lines`."""
    file.seek(0)
    reader = csv.reader(islice(file, top, None), delimiter=delimiter, skipinitialspace=True)
    width = max(k for k, header in enumerate(headers) if header) + 1
    end, has_row_names = top, False
    for row in reader:
        line, end = end + 1, top + reader.line_num
        if end > line and any(cell.count(delimiter) >= width - 1 for cell in row):
            raise InputError(
                f"{place}, line {line}: a quotation mark is not closed until line {end}, which "
                "hides the records between. Close or remove it."
            )
        if not any(row[1:]) and "".join(row).count(delimiter) < width - 1:
            continue  # empty, or a footnote
        if row[0].startswith("#"):
            continue
        if not lines:
            has_row_names = len(row) == len(headers) + 1 and row[0].isdigit()  # as R writes them
        if has_row_names:
            del row[0]
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{place}, line {line}: found {len(row)} values under {width} headers. Look for "
                "a separator inside a value, or a file that was cut short."
            )
        if row[width - 1] != headers[width - 1]:  # joined files repeat their header
            lines.append(line)
            yield row
