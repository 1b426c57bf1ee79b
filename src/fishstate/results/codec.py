"""Results as the JSON of the current format."""

import json
import sys
from dataclasses import asdict
from typing import Any, TypeAlias

import pandas as pd

from fishstate import __version__
from fishstate.data.codec import encode
from fishstate.results.record import FitRecord, Record
from fishstate.results.text import cells
from fishstate.settings import as_plain

FORMAT_VERSION = 3

Json: TypeAlias = dict[str, Any]
ADDED: tuple[str, ...] = ("diagnostics", "advice", "equilibrium", "evaluation", "rule")
"""The results that a fit may carry."""


def dumps(document: Json) -> str:
    """Strict JSON, with a line for each top-level key."""
    lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    return "{" + ",\n ".join(lines) + "}\n"


def to_json(result: Record, *, whole: bool = True) -> Json:
    """The result as plain values. `whole` adds the data and all else that reproduces it."""
    document: Json = {
        "format_version": FORMAT_VERSION,
        "model": result.model,
        "converged": result.converged,
    }
    if isinstance(result, FitRecord):
        document["objective"] = result.objective
    document |= {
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
        if name == "parameters" and isinstance(result, FitRecord):
            document[name] = table.to_dict("index")
        elif name in result._record_tables:
            header, *rows = cells(table)
            document[name] = [dict(zip(header, row, strict=True)) for row in rows]
            document["columns"][name] = header
        else:
            document["tables"][name] = _columns(table)
    if whole:
        document |= {"data": result.data, "versions": result.versions or _versions()}
    if whole and isinstance(result, FitRecord):
        document["state"] = result._state
        document |= {key: to_json(part) for key in ADDED if (part := getattr(result, key))}
    return dict(encode(document))


def _columns(table: pd.DataFrame) -> Json:
    return {str(name): values for name, *values in zip(*cells(table), strict=True)}


def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", "casadi")}
    return {"fishstate": __version__, "python": sys.version.split()[0], **libraries}
