"""``fishstate diagnose RUN``."""

import argparse
from collections.abc import Sequence
from functools import partial

from fishstate.cli import options
from fishstate.diagnostics.settings import DiagnoseSettings


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, DiagnoseSettings)
    options.add_jobs(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.diagnostics.run import diagnose

    return output.extend(args, DiagnoseSettings, partial(diagnose, jobs=args.jobs))
