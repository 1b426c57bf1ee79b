"""``fishstate diagnose RUN``."""

import argparse
from collections.abc import Sequence

from fishstate.cli import options
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.settings import as_plain


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, DiagnoseSettings)
    options.add_jobs(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate.cli import output
    from fishstate.diagnostics.run import diagnose

    settings = as_plain(options.settings_from(args, DiagnoseSettings))
    fit = output.run_to_extend(args)
    return output.add_to_run(diagnose(fit, seed=args.seed, jobs=args.jobs, **settings), fit, args)
