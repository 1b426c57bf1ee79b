"""``fishstate settings MODEL [DATA]``."""

import argparse
import codecs
import json
import re
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fishstate.cli import options
from fishstate.cli.fit import add_model, model_and_data
from fishstate.settings import Settings, annotations_of, as_plain, describe


def configure(parser: options.Parser, words: Sequence[str]) -> None:
    add_model(parser, words)
    text = "fill in the defaults for these data"
    parser.add_argument("data", type=Path, nargs="?", metavar="DATA", help=text)


def run(args: argparse.Namespace) -> int:
    model, data = model_and_data(args)
    if data is not None:
        from fishstate import api

        model, _ = api.prepared(data, model)
    print(f"# Settings for: fishstate fit {args.model} DATA --config THIS_FILE\n")
    print(commented_toml(model))
    return 0


def commented_toml(settings: Settings) -> str:
    """TOML with every setting under its help. A setting with no value is commented out."""
    entries = []
    for item in options.fields_declared_first(type(settings)):
        kind = describe(annotations_of(type(settings))[item.name])
        text = f"{item.metadata['help']} ({kind[0].upper()}{kind[1:]}.)"
        value = as_plain(getattr(settings, item.name))
        line = f"# {item.name} =" if value is None else f"{item.name} = {_toml(value)}"
        entries.append(
            textwrap.fill(text, 96, initial_indent="# ", subsequent_indent="# ") + "\n" + line
        )
    return "\n\n".join(entries)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [f"{_key(key)} = {_toml(item)}" for key, item in value.items() if item is not None]
        return "{ " + ", ".join(pairs) + " }" if pairs else "{}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return "nan" if value is None else _printable(json.dumps(value, ensure_ascii=False))


def _printable(text: str) -> str:
    """TOML is in UTF-8. On any other console, letters beyond ASCII are written as its escapes."""
    if codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name == "utf-8":
        return text
    return "".join(c if c.isascii() else f"\\U{ord(c):08X}" for c in text)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)
