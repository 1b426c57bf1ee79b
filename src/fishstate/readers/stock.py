"""An age-structured stock from any of the formats."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from fishstate.data.editing import remarked
from fishstate.data.remarks import Remarks
from fishstate.data.stock import Stock
from fishstate.errors import InputError, located
from fishstate.readers.lowestoft import read_lowestoft
from fishstate.readers.lowestoft_files import LowestoftFile
from fishstate.readers.stock_tables import csv_tables, read_stock_tables
from fishstate.readers.text import decoding
from fishstate.readers.workbook import is_workbook
from fishstate.settings import EMPTY, coerce


def read_stock(
    source: str | os.PathLike[str],
    *,
    files: Mapping[str, str | Sequence[str]] = EMPTY,
    encoding: str | None = None,
) -> Stock:
    """Read Lowestoft files, an ASAP3 file, SAM's ``.rds``, a CSV folder or a workbook.

    The stock's ``notes`` and ``warnings`` say what was extended, dropped or taken as missing.

    Args:
        files: By table, the file or sheet to read it from, as in ``{"catch": "ln.dat"}``. In a
            Lowestoft folder, a list for ``catch`` gives a fleet each.
        encoding: Of text files, such as ``"cp1251"``. By default it is detected.
    """
    with located("setting files"):
        given = coerce(files, Mapping[str, tuple[str, ...]])
    with decoding(encoding) as decoded:
        stock = _read(Path(source), given)
    return remarked(stock, Remarks(decoded.notes))


def _read(path: Path, files: Mapping[str, tuple[str, ...]]) -> Stock:
    if path.is_dir():
        is_csv = bool({"catch", "natural_mortality", "maturity"} & csv_tables(path).keys())
        if suffixes := {Path(name).suffix.lower() for names in files.values() for name in names}:
            if ".csv" in suffixes and not is_csv and "catch" not in files:
                raise InputError(
                    f"{path}: setting files names a CSV file, but the catch is not in one, and "
                    "formats cannot be mixed. Make CSV files of them all with fishstate convert."
                )
            is_csv = suffixes == {".csv"} or (suffixes == {""} and is_csv)
        return read_stock_tables(path, files) if is_csv else read_lowestoft(path, files)
    if path.suffix.lower() in (".rds", ".rdata", ".rda"):
        if files:
            raise InputError(f"{path}: it holds every table itself. Remove the setting files.")
        from fishstate.readers.sam_fit import read_sam_fit

        return read_sam_fit(path)
    if is_workbook(path):
        return read_stock_tables(path, files)
    file = LowestoftFile.read(path)
    if file.kind == "index":
        return read_lowestoft(path, files)
    if path.suffix.lower() == ".csv" or (file.kind and not file.title.startswith("#")):
        raise InputError(
            f"{path}: this is one table, but an age-structured model needs a whole stock. Give "
            "the stock's folder. For catch and indices, use surplus-production or delay-difference."
        )
    if files:
        raise InputError(
            f"{path}: an ASAP3 file holds every table itself. Remove the setting files."
        )
    from fishstate.readers.asap import read_asap

    return read_asap(path)
