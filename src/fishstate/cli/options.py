"""Flags made from settings classes, and the flags that commands share."""

import argparse
import inspect
import re
import sys
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from types import NoneType
from typing import Any, Literal, NoReturn, get_args, get_origin

from fishstate.errors import InputError, listing, located, unknown
from fishstate.settings import InlineTable, S, Settings, alternatives, annotations_of, as_plain


class Parser(argparse.ArgumentParser):
    """A parser whose errors are `InputError`, and which suggests the nearest flag."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.pairs: set[str] = set()
        """The flags that take a pair of numbers."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    @property
    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        """Parse, letting a pair of numbers be written ``2 4`` as well as ``2,4``."""
        joined: list[str] = []
        for word in words:
            if re.match(r"--[a-z]", word) and word.partition("=")[0] not in self.flags:
                hint = str(unknown("flag", word.partition("=")[0], self.flags)).partition(" Choose")
                raise InputError(f"{hint[0]} See {self.prog} --help.")
            is_pair = len(joined) > 1 and joined[-2] in self.pairs
            if is_pair and all(re.fullmatch(r"-?[0-9.]+", text) for text in (joined[-1], word)):
                joined[-2:] = [f"{joined[-2]}={joined[-1]},{word}"]
            else:
                joined.append(word)
        return self.parse_intermixed_args(joined)


def add_output(parser: Parser, out: str = "write the run to this folder") -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=out)
    parser.add_argument("--no-report", action="store_true", help="leave out figures and HTML")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_run(parser: Parser, cls: type[Settings]) -> None:
    """The arguments of a command that adds to a saved run."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder that fit --out wrote")
    add_output(parser, out="write to this folder, and leave RUN as it is")
    add_seed(parser)
    add_settings(parser, cls)


def add_lengths(parser: Parser) -> None:
    text = "a table of the lengths in the catch, for ICES' rules"
    parser.add_argument("--lengths", type=Path, metavar="TABLE", help=text)


def add_seed(parser: Parser) -> None:
    text = "seed for random numbers (default: 1)"
    parser.add_argument("--seed", type=_whole(0), default=1, metavar="N", help=text)


def add_jobs(parser: Parser) -> None:
    text = "cores to use (default: all); results do not depend on it"
    parser.add_argument("--jobs", type=_whole(1), metavar="N", help=text)


def add_scheduler(parser: Parser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _whole(least: int) -> Any:
    """An argparse type that takes a whole number from `least` up."""

    def convert(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", text) or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        return int(text)

    return convert


def add_settings(parser: Parser, cls: type[Settings], *, with_config: bool = True) -> None:
    """``--config``, and a flag for each setting."""
    parser.set_defaults(config=None)
    if with_config:
        text = "TOML file of settings; a flag beats the file"
        parser.add_argument("--config", type=Path, metavar="FILE", help=text)
    add_flags(parser, cls)


def add_flags(
    parser: Parser,
    cls: type[Settings],
    *,
    is_hidden: bool = False,
    title: str = "settings",
    only: Collection[str] | None = None,
) -> None:
    """Add a flag for each setting that has none yet, or `only` for these, under one `title`."""
    group, taken = parser.add_argument_group(None if is_hidden else title), set(parser.flags)
    for item in fields_declared_first(cls):
        if only is not None and item.name not in only:
            continue
        if (flag := "--" + item.name.replace("_", "-")) in taken:
            continue
        kinds = [k for k in alternatives(annotations_of(cls)[item.name]) if k is not NoneType]
        text = item.metadata["help"]
        if (default := as_plain(item.default)) not in (None, [], {}) and default is not False:
            text += f" Default: {default}."
        options: dict[str, Any] = {"action": "append", "metavar": _placeholder(kinds[0])}
        if kinds == [bool]:
            options = {"action": argparse.BooleanOptionalAction}
        elif tuple[int, int] in kinds or tuple[float, float] in kinds:
            parser.pairs.add(flag)
        text = argparse.SUPPRESS if is_hidden else text.replace("%", "%%")
        group.add_argument(flag, dest=f"setting_{item.name}", help=text, **options)


def fields_declared_first(cls: type[Settings]) -> list[Any]:
    """The fields of a settings class: those it declares itself, then those it inherits."""
    depth: dict[str, int] = {}
    for generation, base in enumerate(cls.__mro__):
        for name in inspect.get_annotations(base):
            depth.setdefault(name, generation)
    return sorted(fields(cls), key=lambda item: depth[item.name])


def _placeholder(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return "{" + ",".join(map(str, get_args(kind))) + "}"
    if get_origin(kind) is Mapping:
        return "NAME=VALUE"
    if get_origin(kind) is tuple:
        return "A,B,..." if Ellipsis in get_args(kind) else "A B"
    return {int: "N", float: "X"}.get(kind, "VALUE")


def given_flags(args: argparse.Namespace) -> dict[str, Any]:
    """By setting, the text of each flag that was given."""
    pairs = ((key.partition("setting_")[2], value) for key, value in vars(args).items())
    return {name: value for name, value in pairs if name and value is not None}


def flag_values(
    args: argparse.Namespace, cls: type[Settings], names: Collection[str]
) -> dict[str, Any]:
    """By setting among `names`, the value of each flag that was given."""
    return {
        name: given if isinstance(given, bool) else _from_texts(given, annotations_of(cls)[name])
        for name, given in given_flags(args).items()
        if name in names
    }


def overridden(file: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the `file` with the `flags` over them. A flag replaces a whole table."""
    for key, value in flags.items():
        tables = isinstance(value, dict) and isinstance(file.get(key), dict)
        if tables and value and (lost := [name for name in file[key] if name not in value]):
            text = f"the flag replaces the file's {key}, and so drops {listing(lost)}"
            print(f"warning: {text}. Repeat the flag to keep an entry.", file=sys.stderr)
    return {**file, **flags}


def settings_from(args: argparse.Namespace, cls: type[S], base: dict[str, Any] | None = None) -> S:
    """Settings from the flags, over `base` or else over the ``--config`` file."""
    if base is None:
        base = _from_file(args, cls) if args.config else {}
    flags = flag_values(args, cls, annotations_of(cls))
    try:
        return cls(**overridden(base, flags))
    except InputError as error:
        if not args.config or any(f"setting {name}:" in str(error) for name in flags):
            raise
        with located(args.config):
            raise


def _from_file(args: argparse.Namespace, cls: type[Settings]) -> dict[str, Any]:
    """This command's share of the ``--config`` file."""
    from fishstate.procedure import share_of
    from fishstate.readers.config import read_toml, with_paths

    file, model = read_toml(args.config), getattr(args, "model", None)
    command = "fit" if model else args.command
    if model and file.get("model", model) != model:
        text = f"{args.config} names the model {file['model']}, and this is {model}"
        print(f"warning: {text}.", file=sys.stderr)
    with located(args.config):
        return with_paths(share_of(file, command, cls), args.config, cls)


def _from_texts(texts: list[str], hint: Any) -> Any:
    """A flag's value. Repeating the flag of a list or table adds to it; otherwise the last wins."""
    kinds = alternatives(hint)
    values = [_from_text(text, kinds) for text in texts]
    is_table = any(get_origin(kind) is Mapping for kind in kinds)
    if all(isinstance(value, dict) for value in values) and is_table:
        return {key: item for value in values for key, item in value.items()}
    is_list = any(Ellipsis in get_args(kind) for kind in kinds)
    if is_list and len(values) > 1:
        return [
            item for value in values for item in (value if isinstance(value, list) else [value])
        ]
    return values[-1]


def _from_text(text: str, kinds: tuple[Any, ...]) -> Any:
    """Text as written in TOML, or in the shorter ``NAME=VALUE`` and ``A,B`` forms."""
    if re.match(r"\s*[\[{]", text) and not isinstance(value := _toml(text), str):
        return value
    if any(text in get_args(kind) for kind in kinds if get_origin(kind) is Literal):
        return text
    for kind in kinds:
        origin, inner = get_origin(kind), get_args(kind)
        if origin is Mapping and "=" in text:
            name, _, item = text.rpartition("=")
            return {name.strip(): _from_text(item, alternatives(inner[1]))}
        if origin is tuple and ("," in text or inner[-1] is Ellipsis):
            return [_from_text(item.strip(), alternatives(inner[0])) for item in text.split(",")]
    is_text = all(
        kind in (str, InlineTable, NoneType) or get_origin(kind) is Literal for kind in kinds
    )
    return text if is_text and str in kinds else _toml(text)


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text
