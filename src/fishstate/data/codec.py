"""Data objects to and from plain JSON values."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from fishstate.data.counts import Counts
from fishstate.data.fleets import Fleet, Survey
from fishstate.data.frame import Frame
from fishstate.data.lengths import IndexSeries, Lengths
from fishstate.data.rows import RowTable, Variable
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.table import YearTable
from fishstate.data.tags import Tags
from fishstate.data.timed import Timed

_TYPES: dict[str, Any] = {
    "table": YearTable,
    "fleet": Fleet,
    "survey": Survey,
    "stock": Stock,
    "catch-series": CatchSeries,
    "counts": Counts,
    "tags": Tags,
    "timed": Timed,
    "frame": Frame,
    "rows": RowTable,
    "lengths": Lengths,
    "index-series": IndexSeries,
    "variable": Variable,
}
_TAGS = {cls: tag for tag, cls in _TYPES.items()}
_USER_KEYED = ("units", "defaults", "records")
"""Fields whose keys the user chose, where a key ``type`` does not name a class."""


def encode(value: Any) -> Any:
    """`value` as strict JSON values: anything not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): encode(item) for key, item in value.items()}
    if type(value) in _TAGS:
        # A field that has a default is left out while it is empty.
        saved = [f for f in fields(value) if f.metadata.get("saved", True)]
        used = [f.name for f in saved if f.default is MISSING or getattr(value, f.name)]
        content = {name: encode(getattr(value, name)) for name in used}
        return {"type": _TAGS[type(value)], **content}
    return value


def decode(value: Any) -> Any:
    """The data object that `encode` wrote, validated again by its constructor."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    content = {
        key: item if key in _USER_KEYED else decode(item)
        for key, item in value.items()
        if key != "type"
    }
    return _TYPES[value["type"]](**content) if "type" in value else content
