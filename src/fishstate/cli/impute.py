"""``fishstate impute TABLE``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.indices.imputation.settings import ImputeSettings
from fishstate.settings import as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("table", type=Path, metavar="TABLE", help="year, and a column per series")
    options.add_settings(parser, ImputeSettings)
    options.add_output(parser)
    options.add_seed(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.indices.imputation.run import impute

    settings = as_given(options.settings_from(args, ImputeSettings))
    output.check_destination(args)
    return output.deliver(impute(args.table, seed=args.seed, **settings), args)
