"""``fishstate lengths TABLE``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.length_analysis.settings import LengthSettings
from fishstate.settings import as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument(
        "table", type=Path, metavar="TABLE", help="the lengths in the catch, by year"
    )
    options.add_settings(parser, LengthSettings)
    options.add_output(parser)
    parser.epilog = (
        "Example: fishstate lengths lengths.csv --asymptotic-length 60 --maturity-lengths 30 36 "
        "--out run"
    )


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.length_analysis.run import lengths

    settings = as_given(options.settings_from(args, LengthSettings))
    output.check_destination(args)
    return output.deliver(lengths(args.table, **settings), args)
