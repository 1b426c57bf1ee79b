"""``fishstate pool RUN RUN... --parameter NAME``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.pooling.settings import PoolSettings


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    text = "folders that fit --out wrote, one for each stock"
    parser.add_argument("runs", type=Path, nargs="+", metavar="RUN", help=text)
    options.add_output(parser)
    options.add_jobs(parser)
    options.add_scheduler(parser)
    options.add_settings(parser, PoolSettings)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.pooling.run import pool

    parameter = options.settings_from(args, PoolSettings).parameter
    fits = output.named_fits(args, "pool")
    return output.deliver(pool(fits, parameter, jobs=args.jobs, scheduler=args.scheduler), args)
