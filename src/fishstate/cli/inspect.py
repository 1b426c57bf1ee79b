"""``fishstate inspect DATA``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from fishstate.cli import options
from fishstate.errors import spans
from fishstate.readers.settings import InspectSettings


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a table, stock folder or file")
    parser.add_argument("--json", action="store_true", help="print the description as JSON")
    options.add_settings(parser, InspectSettings, with_config=False)


def run(args: argparse.Namespace) -> int:
    import pandas as pd

    from fishstate.readers.inspection import describe_file
    from fishstate.results.codec import dumps
    from fishstate.results.text import text_table

    about = describe_file(args.data, options.settings_from(args, InspectSettings))
    if args.json:
        print(dumps(about), end="")
        return 0
    ages = f", ages {spans(about['ages'])}" if "ages" in about else ""
    print(f"{about['name']}: years {spans(about['years'])}{ages}")
    for measure, unit in about.get("units", {}).items():
        print(f"Unit of {measure}: {unit}")
    rows = [
        {key: (spans(x) or "none") if isinstance(x, list) else x for key, x in series.items()}
        for series in about["series"]
    ]
    print("\n" + text_table(pd.DataFrame(rows)))
    for key in ("warnings", "notes"):
        if about.get(key):
            print(f"\n{key.capitalize()}:\n" + "\n".join(f"- {text}" for text in about[key]))
    return 0
