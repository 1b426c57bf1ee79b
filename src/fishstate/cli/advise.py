"""``fishstate advise RUN``."""

import argparse
from collections.abc import Sequence

from fishstate.advice.settings import AdviceSettings
from fishstate.cli import options


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    options.add_run(parser, AdviceSettings)


def run(args: argparse.Namespace) -> int:
    from fishstate.advice.run import advise
    from fishstate.cli import output

    return output.extend(args, AdviceSettings, advise)
