"""The cells of a workbook's sheets."""

import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import TypeAlias

from fishstate import limits
from fishstate.errors import InputError, located
from fishstate.readers.text import read_bytes

Cell: TypeAlias = str | float

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_sheets(path: Path) -> dict[str, list[list[Cell]]]:
    """Every sheet's rows, by sheet name. Numbers stay numbers; all else becomes text."""
    from python_calamine import CalamineWorkbook

    content = read_bytes(path)
    with located(path):
        try:
            _check_size(content)
            book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in book.sheet_names
            }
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
                width = sum((c - 64) * 26**k for k, c in enumerate(reversed(letters[:7])))
                cells += width * max(int(row[:12]) for _, row in places)
        limits.require_within(cells, limits.CELLS, "cells spanned by its sheets")
