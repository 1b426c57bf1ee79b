"""``fishstate demo``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.cli.examples import BUNDLED
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.readers.config import read_toml


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_output(parser, out="write the run to this folder (default: fishstate-demo)")
    parser.set_defaults(out=Path("fishstate-demo"))


def run(args: argparse.Namespace) -> int:
    from fishstate import api
    from fishstate.cli import output

    model = DelayDifference(**read_toml(BUNDLED / "yellowfin.toml"))
    output.check_destination(args)
    return output.deliver(api.fit(BUNDLED / "yellowfin.csv", model), args)
