"""Results to and from the JSON of the current format."""

import hashlib
import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fishstate import __version__
from fishstate.data.codec import decode, encode
from fishstate.results.checks import Check
from fishstate.results.fit import Fit, key_series
from fishstate.results.result import Result
from fishstate.results.tables import PARAMETER_COLUMNS
from fishstate.results.text import cells
from fishstate.settings import Settings, as_plain

FORMAT_VERSION = 2

Json: TypeAlias = dict[str, Any]
Classes: TypeAlias = Callable[[str], tuple[type[Result], type[Settings]]]
"""The result and settings classes for a ``model`` name."""

_ADDED = ("diagnostics", "advice")
_STRUCTURE = {
    *("format_version", "model", "converged", "warnings", "notes", "checks", "series", "settings"),
    *("seed", "tables", "columns", "data", "versions", "checksum", "files"),
}
_FIT_STRUCTURE = {"objective", "parameters", "state", *_ADDED}


def dumps(document: Json) -> str:
    """Strict JSON, with a line for each top-level key."""
    lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    return "{" + ",\n ".join(lines) + "}\n"


def to_json(result: Result, *, whole: bool = True) -> Json:
    """The result as plain values. `whole` adds the data and all else that reproduces it."""
    document: Json = {
        "format_version": FORMAT_VERSION,
        "model": result.model,
        "converged": result.converged,
        **({"objective": result.objective} if isinstance(result, Fit) else {}),
        "warnings": result.warnings,
        "notes": result.notes,
        "checks": [asdict(check) for check in result.checks],
        **result.values,
        "series": {name: _columns(table) for name, table in result.series.items()},
        "tables": {},
        "columns": {},
        "settings": as_plain(result.settings),
        "seed": result.seed,
    }
    for name, table in result.tables.items():
        if name == "parameters" and isinstance(result, Fit):
            document[name] = table.to_dict("index")
        elif name in result._record_tables:
            header, *rows = cells(table)
            document[name] = [dict(zip(header, row, strict=True)) for row in rows]
            document["columns"][name] = header
        else:
            document["tables"][name] = _columns(table)
    if whole:
        document |= {"data": result.data, "versions": result.versions or _versions()}
    if whole and isinstance(result, Fit):
        document["state"] = result._state
        document |= {key: to_json(part) for key in _ADDED if (part := getattr(result, key))}
    return dict(encode(document))


def fingerprint(fit: Fit) -> str:
    """A short text that differs between fits, and stays the same through saving and loading."""
    estimates = {name: fit.series[name]["estimate"].tolist() for name in key_series(fit)}
    content = [fit.model, fit.objective, fit._state["x"], estimates]
    return hashlib.sha256(json.dumps(encode(content)).encode()).hexdigest()[:16]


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
        extra = {key: from_json(document[key], classes) for key in _ADDED if key in document}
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


def _columns(table: pd.DataFrame) -> Json:
    return {str(name): values for name, *values in zip(*cells(table), strict=True)}


def _frame(columns: dict[str, list[Any]]) -> pd.DataFrame:
    def typed(name: str, values: list[Any]) -> Any:
        kinds = {type(value) for value in values}
        is_age = name == "age" and kinds <= {int, type(None)}
        if is_age or kinds == {int, type(None)}:
            return pd.array(values, dtype="Int64")
        return np.array(values, dtype=float) if kinds <= {float, type(None)} else values

    return pd.DataFrame({name: typed(name, values) for name, values in columns.items()})


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "casadi")}
    return {"fishstate": __version__, "python": sys.version.split()[0], **libraries}
