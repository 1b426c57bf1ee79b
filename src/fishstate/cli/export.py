"""``fishstate export RUN --format sag|taf --out PATH``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.exports.settings import ExportSettings
from fishstate.settings import as_given


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder that fit --out wrote")
    text = "the file to write for sag, or the folder for taf"
    parser.add_argument("--out", type=Path, metavar="PATH", required=True, help=text)
    options.add_settings(parser, ExportSettings)


def run(args: argparse.Namespace) -> int:
    from fishstate import api
    from fishstate.cli import output
    from fishstate.exports.run import export

    settings = options.settings_from(args, ExportSettings)
    given = as_given(settings)
    if settings.format == "taf":  # a stock's settings file serves both formats
        flags = options.given_flags(args)
        given = {k: v for k, v in given.items() if k in flags or k not in settings._unused()}
    saved = api.load(args.run)
    subject = saved if saved.model == "rule" else output.as_fit(saved, args.run)
    exported = export(subject, args.out, **given)
    for text in exported.warnings:
        print(f"warning: {text}", file=sys.stderr)
    for path in exported.values["files"]:
        print(f"Wrote {path}")
    return 0
