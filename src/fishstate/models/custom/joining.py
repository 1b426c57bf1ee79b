"""A user's model joined to its data, once a trial has shown that they go together."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.frame import Frame
from fishstate.errors import InputError, spans
from fishstate.modelling.writing import Model
from fishstate.models.custom.density import Density
from fishstate.models.custom.layout import Layout
from fishstate.models.custom.mistakes import in_users_terms
from fishstate.models.custom.reading import read_rows
from fishstate.models.custom.reporting import reported
from fishstate.readers.text import decoding

_FEW_REPEATS = 0.1


def frame_for(data: Any, model: Model, encoding: str | None) -> Frame:
    """A DataFrame, a file, tables or a saved run's data, with the model's equations."""
    frame: Frame = data
    if not isinstance(data, Frame):
        with decoding(encoding):
            table, notes = read_rows(data, model)
        frame = Frame(table, (), notes=tuple(notes))
    frame = replace(frame, equations=model, name=frame.name or type(model).__name__)
    with in_users_terms(model):
        density = Density(layout := Layout(frame))
        names = [own.name for own in density.observed if own.name not in frame.excluded]
        frame = replace(frame, index_names=tuple(names))
        reported(Layout(frame))
    if layout.states and len(frame.years) < 3:
        raise InputError("a model of states through time needs at least three years of data.")
    if isinstance(data, Frame):
        return frame
    if _is_plain(density):
        return replace(frame, table=frame.yearly)
    return replace(frame, warnings=tuple(_doubts(density)))


def _is_plain(density: Density) -> bool:
    """Whether it is a model of years that needs only columns of numbers."""
    layout = density.layout
    used = {name for own in density.statements for name in own.scope.used}
    used |= {name for block in layout.blocks.values() for name in block.item.axis_names}
    is_needed = [own.labels or (own.levels and own.name in used) for own in layout.table.variables]
    return layout.is_yearly and not any(is_needed)


def _doubts(density: Density) -> Iterator[str]:
    layout = density.layout
    if layout.states and (row_years := layout.table.row_years) is not None:
        years, counts = np.unique(row_years, return_counts=True)
        if 0 < np.mean(counts > 1) <= _FEW_REPEATS:
            yield (
                f"Only {spans(years[counts > 1])} has more than one row, and each is fitted. If "
                "that is a slip, keep one row for each year."
            )
    for own in density.observed:
        if own.observations and own.law.name.endswith("Multinomial"):
            is_blank = np.isnan(layout.table[own.name].values[own.rows]).any(axis=1)
            if is_blank.any():
                yield (
                    f"In {own.scope.plate.in_words(own.rows[is_blank])}, some classes of "
                    f"{own.name} are blank, and are taken as not sampled. If none were found, "
                    "write 0."
                )
