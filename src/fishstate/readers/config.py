"""Settings files in TOML."""

import tomllib
from pathlib import Path
from typing import Any

from fishstate.errors import InputError, located
from fishstate.readers.text import read_text
from fishstate.settings import InlineTable, Settings, alternatives, annotations_of


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    with located(path):
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f'not valid TOML: {error}. Write lines such as method = "kalman", with text in '
                "quotation marks and a point as the decimal mark."
            ) from None


def with_paths(values: dict[str, Any], path: Path, cls: type[Settings]) -> dict[str, Any]:
    """The settings `values`, with each table's path taken from the settings file's folder.

    A path that exists only from the working folder is left as it is.
    """
    resolved = dict(values)
    for key, value in values.items():
        takes_table = InlineTable in alternatives(annotations_of(cls).get(key))
        if takes_table and isinstance(value, str) and Path(value).suffix:
            beside = path.parent / value
            resolved[key] = str(beside) if beside.exists() or not Path(value).exists() else value
    return resolved
