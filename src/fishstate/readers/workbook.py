"""The cells of a workbook's sheets."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeAlias

from fishstate import limits
from fishstate.errors import InputError, located
from fishstate.readers.text import read_bytes

Cell: TypeAlias = str | float

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")

_BINARY_WORKBOOK = b"\xd0\xcf\x11\xe0"
_AS_TEXT = (
    # In .xlsx: an error value, and a formula that was saved without its result.
    (rb"""(<(?:\w+:)?c\s[^<>]{0,200}?\bt=["'])e(["'])""", rb"\1str\2"),
    (
        rb"""<c\s[^<>]{0,200}?\b(r=["']\w+["'])(?![^<>]{0,200}["']str["'])[^<>/]{0,200}>\s*"""
        rb"<f\b[^<>]{0,200}?(?:/>|>[^<]*</f>)\s*(?:<v\s*/>|<v></v>)?\s*</c>",
        rb'<c \1 t="str"><v>a formula with no result</v></c>',
    ),
    # In .ods an error is an empty text, with the error's name as what is shown.
    (rb'office:string-value=""(?=[^<>]{0,200}value-type="error")', rb""),
    (rb'calcext:value-type="error"', rb""),
)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_sheets(path: Path) -> dict[str, list[list[Cell]]]:
    """Every sheet's rows, by sheet name. Numbers stay numbers; all else becomes text.

    That includes error values such as ``#REF!``, which the library would give as blanks.
    """
    from python_calamine import CalamineWorkbook

    content = read_bytes(path)
    with located(path):
        try:
            _check_size(content)
            book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(content)))
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in book.sheet_names
            }
            if content.startswith(_BINARY_WORKBOOK):
                _add_binary_errors(content, sheets)
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:  # the reader's panics do not derive from Exception
            raise InputError(
                f"cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
            ) from None
    return {
        name: [[float(x) if type(x) in (int, float) else str(x) for x in row] for row in rows]  # type: ignore[arg-type]
        for name, rows in sheets.items()
    }


def _with_errors_as_text(content: bytes) -> bytes:
    """A zipped workbook in which cells that hold no proper value say so in words."""
    if content.startswith(_BINARY_WORKBOOK) or not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    rewritten = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(rewritten, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            part = old.read(name)
            if name.endswith(".xml"):
                for pattern, replacement in _AS_TEXT:
                    part = re.sub(pattern, replacement, part)
            new.writestr(name, part)
    return rewritten.getvalue()


def _add_binary_errors(content: bytes, sheets: dict[str, list[list[Any]]]) -> None:
    """Write the error values of an ``.xls`` file into its cells."""
    import xlrd

    for sheet in xlrd.open_workbook(file_contents=content, logfile=io.StringIO()).sheets():
        for row, cells in enumerate(sheets.get(sheet.name, [])[: sheet.nrows]):
            for column, cell in enumerate(sheet.row(row)[: len(cells)]):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    cells[column] = xlrd.error_text_from_code.get(cell.value, "#ERROR!")


def _check_size(content: bytes) -> None:
    """Refuse an archive that unpacks to too much, or whose far-flung cells would fill memory."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        limits.require_within(unpacked, limits.FILE_BYTES, "bytes once unpacked")
        cells = 0
        for member in members:
            try:
                with archive.open(member) as file:
                    xml = file.read(member.file_size + 1)
            except (zipfile.BadZipFile, zlib.error):
                raise InputError("the workbook is damaged. Save it again.") from None
            places = re.findall(rb"""c\s[^<>]{0,200}?\br=["']([A-Z]+)(\d+)["'][^<>/]*>""", xml)
            if places:
                letters = max((column for column, _ in places), key=lambda x: (len(x), x))
                # Column letters are a number in base 26, with A as 1.
                width = sum((c - 64) * 26**k for k, c in enumerate(reversed(letters[:7])))
                cells += width * max(int(row[:12]) for _, row in places)
        limits.require_within(cells, limits.CELLS, "cells spanned by its sheets")
