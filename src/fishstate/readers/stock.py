"""An age-structured stock from any of the formats."""

import os
from pathlib import Path

from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.readers.lowestoft import read_lowestoft
from fishstate.readers.lowestoft_files import LowestoftFile
from fishstate.readers.stock_tables import csv_tables, read_stock_tables
from fishstate.readers.workbook import is_workbook


def read_stock(source: str | os.PathLike[str]) -> Stock:
    """Read a Lowestoft folder or index file, an ASAP3 file, a CSV folder or a workbook.

    The stock's ``notes`` say what was extended, dropped or taken as missing.
    """
    path = Path(source)
    if path.is_dir():
        is_own = {"catch", "natural_mortality", "maturity"} & csv_tables(path).keys()
        return read_stock_tables(path) if is_own else read_lowestoft(path)
    if is_workbook(path):
        return read_stock_tables(path)
    file = LowestoftFile.read(path)
    if file.kind == "index":
        return read_lowestoft(path)
    if path.suffix.lower() == ".csv" or (file.kind and not file.title.startswith("#")):
        raise InputError(
            f"{path}: this is one table, but an age-structured model needs a whole stock. Give "
            "the stock's folder. For a table of catch and indices, use delay-difference."
        )
    from fishstate.readers.asap import read_asap

    return read_asap(path)
