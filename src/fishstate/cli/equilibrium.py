"""``fishstate equilibrium RUN``."""

import argparse
from collections.abc import Sequence

from fishstate.advice.equilibrium.settings import EquilibriumSettings
from fishstate.cli import options


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, EquilibriumSettings)


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.equilibrium.run import equilibrium
    from fishstate.cli import output

    return output.extend(args, EquilibriumSettings, equilibrium)
