"""``fishstate fit MODEL DATA``."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fishstate.cli import options
from fishstate.errors import InputError, unknown
from fishstate.models.registry import MODELS, model_class
from fishstate.models.settings import Model
from fishstate.settings import as_plain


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

    model, data = model_and_data(args)
    output.check_destination(args)
    return output.deliver(api.fit(data, model, seed=args.seed, jobs=args.jobs), args)


def model_and_data(args: argparse.Namespace) -> tuple[Model, Any]:
    """The settings, and the data or their path. SAM's ``.cfg`` can only be read with its stock."""
    if args.model not in MODELS:
        raise unknown("model", args.model, MODELS)
    cls = model_class(args.model)
    if args.config is None or args.config.suffix.lower() != ".cfg":
        return options.settings_from(args, cls), args.data
    if not cls._follows_sam or args.data is None:
        raise InputError(f"{args.config}: SAM's .cfg file needs the state-space model and a stock.")
    from fishstate import api
    from fishstate.readers.stock import read_stock

    flags = options.settings_from(args, cls, {})
    stock = read_stock(args.data, files=getattr(flags, "files", {}), encoding=flags.encoding)
    from_sam = as_plain(api.read_sam_config(args.config, stock))
    return options.settings_from(args, cls, from_sam), stock
