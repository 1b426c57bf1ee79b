"""Writing files so that a failure loses nothing, and text stays text."""

import csv
import errno
import io
import math
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from pathlib import Path

from fishstate.errors import InputError, listing

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def write_files(folder: Path, files: Mapping[str, bytes], replacing: Collection[str] = ()) -> None:
    """Put all of `files` in `folder`, or none of them.

    Only the files named in `replacing` may be overwritten, and those that are not written again
    are removed. Everything reaches the disk under a temporary name first; then each file is
    renamed into place, in order, and an interruption undoes the renames.
    """
    try:
        taken = [name for name in files if os.path.lexists(folder / name) and name not in replacing]
        if taken:
            raise InputError(
                f"{folder} already holds {listing(taken)}, which would be overwritten. "
                "Nothing was written. Choose another place, or move what is there."
            )
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        # Not `mkdtemp`: its folder is private, and on Windows files keep that when they move out.
        staging = folder / f".fishstate-{uuid.uuid4().hex[:12]}"
        staging.mkdir()
        try:
            _stage_and_swap(folder, staging, files, replacing)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
            if is_new and not any(folder.iterdir()):
                folder.rmdir()
    except OSError as error:
        if _is_held_open(error):
            name = Path(error.filename2 or error.filename or "a file").name
            raise InputError(
                f"cannot replace {name} in {folder}: another program, such as a spreadsheet, may "
                "have it open. Nothing there was changed. Close it, and run the command again."
            ) from None
        raise InputError(
            f"cannot write to {folder}: {error.strerror or error}. Nothing there was changed. "
            "Check that it is a folder you may write to, on a disk with free space."
        ) from None


def unreadable(error: OSError) -> InputError:
    """The error for a file that could not be opened."""
    if isinstance(error, PermissionError) or _is_held_open(error):
        remedy = "If another program has it open, close that; otherwise check its permissions."
        return InputError(f"cannot be read: {error.strerror}. {remedy}")
    return InputError(f"cannot be read: {error.strerror}. Check the path.")


def _is_held_open(error: OSError) -> bool:
    """Windows reports a file in use as a sharing violation, or as a rename that is denied."""
    if getattr(error, "winerror", None) in (32, 33) or error.errno in (errno.EBUSY, errno.ETXTBSY):
        return True
    return isinstance(error, PermissionError) and error.filename2 is not None


def _stage_and_swap(
    folder: Path, staging: Path, files: Mapping[str, bytes], replacing: Collection[str]
) -> None:
    new, old = staging / "new", staging / "old"
    new.mkdir()
    old.mkdir()
    for name, content in files.items():
        with (new / name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    present = [name for name in replacing if (folder / name).is_file()]
    for name in present:
        shutil.copy2(folder / name, old / name)
    try:
        for name in files:
            (new / name).replace(folder / name)
        for name in set(present) - set(files):
            (folder / name).unlink()
    except BaseException:
        for name in {*files, *present}:
            source = new / name if name in files else folder / name
            moved = not source.exists()
            if moved and name in present:
                (old / name).replace(folder / name)
            elif moved:
                (folder / name).unlink(missing_ok=True)
        raise


def file_stem(text: str, taken: Collection[str] = ()) -> str:
    """A lower-case file name made from any text, safe on every system and not in `taken`."""
    stem = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:60] or "unnamed"
    if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem):  # devices on Windows
        stem += "_"
    candidate, number = stem, 1
    while candidate in taken:
        number += 1
        candidate = f"{stem}_{number}"
    return candidate


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as UTF-8 CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    return buffer.getvalue().encode("utf-8")


def unguarded(cell: str) -> str:
    """A CSV cell without the apostrophe that `csv_bytes` adds."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, one too few to read every float back."""

    def __format__(self, _: str) -> str:
        return repr(float(self))


class Formatted(float):
    """A number with the format, such as ``0.0%``, that a spreadsheet is to show it in."""

    cell_format: str

    @classmethod
    def of(cls, number: float, cell_format: str) -> "Formatted":
        cell = cls(number)
        cell.cell_format = cell_format
        return cell


def workbook_bytes(tables: Mapping[str, list[list[object]]]) -> bytes:
    """A sheet for each table. Text stays text, whatever it looks like."""
    from xlsxwriter import Workbook

    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same content, the same bytes
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            texts = [len(row[0]) for row in rows if row and isinstance(row[0], str)]
            sheet.set_column(0, 0, min(max([8, *texts]) + 2, 120))
            longest_header = max((len(str(header)) for header in rows[0][1:]), default=1)
            sheet.set_column(1, max(map(len, rows)), min(longest_header + 8, 28))
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, cell)
                    elif isinstance(cell, Formatted):
                        style = book.add_format({"num_format": cell.cell_format})
                        sheet.write_number(row, column, _Exact(cell), style)
                    elif isinstance(cell, int | float) and math.isfinite(cell):
                        sheet.write_number(row, column, _Exact(cell))
    return buffer.getvalue()
