"""``fishstate fit MODEL DATA``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.models.registry import MODELS, model_class


def add_model(parser: options.Parser, words: Sequence[str]) -> None:
    """The MODEL argument, and the flags of the model named in `words`."""
    choices = "; ".join(f"{name}: {text}" for name, (_, text) in MODELS.items())
    parser.add_argument("model", metavar="MODEL", help=choices)
    named = [word for word in words if word in MODELS]
    if words and not words[0].startswith("-"):
        named = [words[0]]
    if named:
        options.add_settings(parser, model_class(named[0]))
    else:
        parser.epilog = f"{parser.prog} MODEL --help lists that model's settings."


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    add_model(parser, words)
    parser.add_argument("data", type=Path, metavar="DATA", help="a table, stock folder or file")
    options.add_output(parser)
    options.add_seed(parser)
    options.add_jobs(parser)


def run(args: argparse.Namespace) -> int:
    from fishstate import api
    from fishstate.cli import output

    model = options.settings_from(args, model_class(args.model))
    output.check_destination(args)
    return output.deliver(api.fit(args.data, model, seed=args.seed, jobs=args.jobs), args)
