"""``fishstate rule SERIES [--lengths TABLE]``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.advice.category_3.settings import RuleSettings
from fishstate.cli import options
from fishstate.settings import as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    text = "by year: catch, an index of biomass, and any past advice"
    parser.add_argument("series", type=Path, metavar="SERIES", help=text)
    options.add_lengths(parser)
    options.add_settings(parser, RuleSettings)
    options.add_output(parser)
    parser.epilog = (
        "Example: fishstate rule series.csv --lengths lengths.csv --asymptotic-length 60 "
        "--growth-k 0.18 --out run"
    )


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.category_3.run import rule
    from fishstate.cli import output

    settings = as_given(options.settings_from(args, RuleSettings))
    output.check_destination(args)
    return output.deliver(rule(args.series, args.lengths, **settings), args)
