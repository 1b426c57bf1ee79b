"""``fishstate compare RUN RUN...``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.errors import InputError


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    text = "folders that fit --out wrote"
    parser.add_argument("runs", type=Path, nargs="+", metavar="RUN", help=text)
    options.add_output(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.diagnostics.compare import compare

    names = [path.resolve().name for path in args.runs]
    if len(set(names)) < len(names):
        names = [str(path) for path in args.runs]
    if len(set(names)) < 2:
        raise InputError("give at least two different runs to compare.")
    output.check_destination(args)
    fits = {name: output.load_fit(path) for name, path in zip(names, args.runs, strict=True)}
    return output.deliver(compare(fits), args)
