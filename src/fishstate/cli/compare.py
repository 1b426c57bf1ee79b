"""``fishstate compare RUN RUN...``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    text = "folders that fit --out wrote"
    parser.add_argument("runs", type=Path, nargs="+", metavar="RUN", help=text)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.diagnostics.compare import compare

    return output.deliver(compare(output.named_fits(args, "compare")), args)
