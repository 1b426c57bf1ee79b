"""``fishstate convert DATA TARGET``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli.options import Parser


def configure(parser: Parser, words: Sequence[str]) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a stock in any format")
    parser.add_argument("target", type=Path, metavar="TARGET", help="a folder, or a file .xlsx")


def run(args: argparse.Namespace) -> int:
    from fishstate.readers.stock import read_stock
    from fishstate.readers.stock_writer import write_stock

    stock = read_stock(args.data)
    write_stock(stock, args.target)
    for note in stock.notes:
        print(f"note: {note}", file=sys.stderr)
    print(f"Wrote {args.target}")
    return 0
