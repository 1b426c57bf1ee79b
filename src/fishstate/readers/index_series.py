"""A table of catch, one index and past advice, for ICES' rules."""

from pathlib import Path

import numpy as np
import pandas as pd

from fishstate.data.labels import YEAR_HEADERS
from fishstate.data.lengths import IndexSeries
from fishstate.data.series import CatchSeries
from fishstate.data.table import YearTable
from fishstate.errors import InputError, listing, located, spans, unknown
from fishstate.readers.series import could_be_an_index, index_name, read_series
from fishstate.readers.tables import TableSource, read_table
from fishstate.readers.text import decoding

_COLUMNS = {
    "catch": ("catch", "catches", "total_catch"),
    "landings": ("landings",),
    "discards": ("discards",),
    "advice": ("advice", "advised_catch", "catch_advice"),
    "advice_landings": ("advice_landings", "advised_landings"),
    "advice_discards": ("advice_discards", "advised_discards"),
}
_PARTS_AGREE = 0.02


def read_index_series(
    source: TableSource | CatchSeries, index: str | None = None, encoding: str | None = None
) -> IndexSeries:
    """With several indices, `index` names the one to use."""
    if isinstance(source, CatchSeries):
        name = _chosen(list(source.index_names), index)
        frame = source.catch.frame().assign(index=source.indices.column(name))
        units = {"biomass": source.units.get("biomass"), "index": source.units.get(name)}
        return _series(frame, name, source.name, units, list(source.notes))
    with decoding(encoding) as decoded:
        table = read_table(source, (*YEAR_HEADERS, "series"))
    if table.find("series"):
        return read_index_series(read_series(source, encoding=encoding), index)
    headers = {key: header for key, names in _COLUMNS.items() if (header := table.find(*names))}
    others = [h for h in table.value_headers if h not in headers.values()]
    indices = {
        index_name(h): h for h in others if could_be_an_index(h) and not table.is_bookkeeping(h)
    }
    with located(table.place):
        name = _chosen(list(indices), index)
        headers["index"] = indices[name]
        frame = table.by_year(list(headers.values())).frame().set_axis(list(headers), axis=1)
        stated = {unit for key, h in headers.items() if key != "index" and (unit := table.unit(h))}
        if len(stated) > 1:
            raise InputError(
                f"the catches and advice are in {listing(sorted(stated))}. Use one unit."
            )
        units = {"biomass": next(iter(stated), None), "index": table.unit(headers["index"])}
        notes = [*decoded.notes, *table.notes]
        if unused := [h for h in others if h != headers["index"]]:
            notes.append(f"Not used: column {listing(unused)}.")
        return _series(
            frame, name, Path(source).stem if isinstance(source, str | Path) else "", units, notes
        )


def _chosen(names: list[str], index: str | None) -> str:
    if index is not None and index not in names:
        raise InputError(f"setting index: {unknown('index', index, names)}")
    if not names:
        raise InputError("there is no index of biomass. Add a column such as index or survey.")
    if index is None and len(names) > 1:
        raise InputError(f"a rule follows one index. Set index to one of {listing(names)}.")
    return index or names[0]


def _series(
    frame: pd.DataFrame, index: str, name: str, units: dict[str, str | None], notes: list[str]
) -> IndexSeries:
    """A blank catch is the landings plus the discards, or the landings if there are never any."""
    frame, warnings = frame.reindex(columns=["index", *_COLUMNS]), []
    for whole, landed, discarded in (
        ("catch", "landings", "discards"),
        ("advice", "advice_landings", "advice_discards"),
    ):
        parts = frame[landed] + (frame[discarded] if frame[discarded].notna().any() else 0)
        if frame[whole].isna().all() and parts.notna().any() and frame[discarded].isna().all():
            notes.append(
                f"There is no {whole}, so it is taken to be the {landed.replace('_', ' ')}."
            )
        if frame[whole].isna().all() or frame[discarded].notna().any():
            frame[whole] = frame[whole].fillna(parts)
    gaps = ((frame["landings"] + frame["discards"]) / frame["catch"] - 1).abs()
    if len(years := frame.index[gaps > _PARTS_AGREE]):
        warnings.append(
            f"In {spans(years)} the landings and discards do not add up to the catch. Check them."
        )
    if len(zeros := frame.index[frame["index"] == 0]):
        warnings.append(
            f"The index is 0 in {spans(zeros)}, and is taken as missing. If it was just very low, "
            "enter that."
        )
    table = YearTable(
        frame.index[0], list(frame.columns), frame.assign(index=frame["index"].replace(0, np.nan))
    )
    table.require(table.values >= 0, "it cannot be negative. Leave a missing value blank")
    if not np.isfinite(table.column("index")).any():
        raise InputError(f"the index {index} has no values. Fill it in.")
    known = {key: unit for key, unit in units.items() if unit}
    return IndexSeries(table, index, None, name, known, tuple(notes), tuple(warnings))
