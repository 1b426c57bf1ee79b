"""``fishstate advise RUN``."""

import argparse
from collections.abc import Sequence

from fishstate.advice.settings import AdviceSettings
from fishstate.cli import options
from fishstate.settings import as_plain


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, AdviceSettings)


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.run import advise
    from fishstate.cli import output

    settings = as_plain(options.settings_from(args, AdviceSettings))
    fit = output.run_to_extend(args)
    return output.add_to_run(advise(fit, seed=args.seed, **settings), fit, args)
