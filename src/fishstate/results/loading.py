"""Results from their saved JSON."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishstate.data.codec import decode
from fishstate.errors import InputError, located
from fishstate.results.checks import Check
from fishstate.results.codec import ADDED, Json
from fishstate.results.fit import Fit
from fishstate.results.migration import migrated
from fishstate.results.result import Result
from fishstate.results.runs import RESULT, checksum, read_document
from fishstate.results.tables import PARAMETER_COLUMNS
from fishstate.settings import Settings

Classes: TypeAlias = Callable[[str], tuple[type[Result], type[Settings]]]
"""The result and settings classes for a ``model`` name."""

_STRUCTURE = {
    *("format_version", "model", "converged", "warnings", "notes", "checks", "series", "settings"),
    *("seed", "tables", "columns", "data", "versions", "checksum", "files"),
}
_FIT_STRUCTURE = {"objective", "parameters", "state", *ADDED}


def read_run(source: str | os.PathLike[str], classes: Classes) -> Result:
    """The result in a run folder, or in its ``result.json``."""
    path = Path(source) / RESULT if Path(source).is_dir() else Path(source)
    document = read_document(path)
    with located(path):
        if "checksum" not in document:
            raise InputError("this is not a whole run. Give a folder that --out wrote.")
        if document["checksum"] != checksum(document):
            raise InputError(
                "the run is damaged, or was edited after it was saved, so its parts may not agree. "
                "Restore it from a copy, or make it again with --out."
            )
        return from_json(migrated(document), classes)


def from_json(document: Json, classes: Classes) -> Result:
    """The result that `to_json` wrote whole."""
    cls, settings = classes(document["model"])
    tables = {name: _frame(columns) for name, columns in document["tables"].items()}
    for name, header in document["columns"].items():
        tables[name] = _frame({key: [row[key] for row in document[name]] for key in header})
    structure = _STRUCTURE | set(document["columns"])
    extra: Json = {}
    if issubclass(cls, Fit):
        structure |= _FIT_STRUCTURE
        rows = document["parameters"]
        columns = {key: [row[key] for row in rows.values()] for key in PARAMETER_COLUMNS}
        tables["parameters"] = _frame({"parameter": list(rows), **columns}).set_index("parameter")
        extra = {key: from_json(document[key], classes) for key in ADDED if key in document}
        extra["objective"] = float(np.asarray(document["objective"], dtype=float))
        extra["_state"] = {k: np.asarray(v, dtype=float) for k, v in document["state"].items()}
    return cls(
        model=document["model"],
        settings=settings(**document["settings"]),
        data=decode(document["data"]),
        seed=document["seed"],
        checks=tuple(Check(**check) for check in document["checks"]),
        notes=tuple(document["notes"]),
        series={k: _frame(columns).set_index("year") for k, columns in document["series"].items()},
        tables=tables,
        values={key: value for key, value in document.items() if key not in structure},
        versions=document["versions"],
        **extra,
    )


def _frame(columns: dict[str, list[Any]]) -> pd.DataFrame:
    """A saved table, with the types that JSON loses: NaN among floats, NA among integers."""

    def typed(name: str, values: list[Any]) -> Any:
        kinds = {type(value) for value in values}
        is_age = name == "age" and kinds <= {int, type(None)}
        if is_age or kinds == {int, type(None)}:
            return pd.array(values, dtype="Int64")
        return np.array(values, dtype=float) if kinds <= {float, type(None)} else values

    return pd.DataFrame({name: typed(name, values) for name, values in columns.items()})
