"""``fishstate convert DATA TARGET``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.readers.settings import StockFileSettings


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a stock in any format")
    parser.add_argument("target", type=Path, metavar="TARGET", help="a folder, or a file .xlsx")
    options.add_settings(parser, StockFileSettings, with_config=False)


def run(args: argparse.Namespace) -> int:
    from fishstate.readers.stock import read_stock
    from fishstate.readers.stock_writer import write_stock

    how = options.settings_from(args, StockFileSettings)
    stock = read_stock(args.data, files=how.files, encoding=how.encoding)
    write_stock(stock, args.target)
    for note in stock.notes:
        print(f"note: {note}", file=sys.stderr)
    for message in stock.warnings:
        print(f"warning: {message}", file=sys.stderr)
    print(f"Wrote {args.target}")
    return 0
