"""``fishstate equilibrium RUN``."""

import argparse
from collections.abc import Sequence

from fishstate.advice.stochastic.settings import EquilibriumSettings
from fishstate.cli import options
from fishstate.settings import as_plain


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, EquilibriumSettings)


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.stochastic.run import equilibrium
    from fishstate.cli import output

    settings = as_plain(options.settings_from(args, EquilibriumSettings))
    fit = output.run_to_extend(args)
    return output.add_to_run(equilibrium(fit, seed=args.seed, **settings), fit, args)
