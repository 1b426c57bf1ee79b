"""``fishstate recoveries TABLE``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.indices.recoveries.settings import RecoverySettings
from fishstate.settings import as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    text = "a table of period, region and count, or an RMIS file of recoveries"
    parser.add_argument("table", type=Path, metavar="TABLE", help=text)
    text = "RMIS releases, for the groups and the numbers tagged"
    parser.add_argument("--releases", type=Path, metavar="FILE", help=text)
    text = "RMIS catch samples, for the sampling fractions"
    parser.add_argument("--catch-sample", type=Path, metavar="FILE", help=text)
    options.add_settings(parser, RecoverySettings)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.indices.recoveries.run import smooth_recoveries

    settings = as_given(options.settings_from(args, RecoverySettings))
    output.check_destination(args)
    files = {"releases": args.releases, "catch_sample": args.catch_sample}
    return output.deliver(smooth_recoveries(args.table, **files, **settings), args)
