"""A user's model joined to its data, once a trial has shown that they go together."""

from dataclasses import replace
from typing import Any

from fishstate.data.frame import Frame
from fishstate.errors import InputError
from fishstate.modelling.writing import Model
from fishstate.models.custom.density import Density
from fishstate.models.custom.doubts import doubts, require_totals_once
from fishstate.models.custom.layout import Layout
from fishstate.models.custom.mistakes import in_users_terms
from fishstate.models.custom.reading import read_rows
from fishstate.models.custom.reporting import reported
from fishstate.readers.text import decoding


def frame_for(data: Any, model: Model, encoding: str | None) -> Frame:
    """The model's equations joined to a DataFrame, a file, tables or a saved run's data."""
    frame: Frame = data
    if not isinstance(data, Frame):
        with decoding(encoding):
            table, notes = read_rows(data, model)
        frame = Frame(table, (), notes=tuple(notes))
    frame = replace(frame, equations=model, name=frame.name or type(model).__name__)
    with in_users_terms(model):
        density = Density(layout := Layout(frame))
        names = [
            statement.name for statement in density.observed if statement.name not in frame.excluded
        ]
        frame = replace(frame, index_names=tuple(names))
        reported(Layout(frame))
    if layout.states and len(frame.years) < 3:
        raise InputError("a model of states through time needs at least three years of data.")
    if isinstance(data, Frame):
        return frame
    require_totals_once(density)
    frame = replace(frame, warnings=tuple(doubts(density)))
    return replace(frame, table=frame.yearly) if _is_plain(density) else frame


def _is_plain(density: Density) -> bool:
    """Whether the model is one of states and years that needs only columns of numbers."""
    layout = density.layout
    used = {name for statement in density.statements for name in statement.scope.used}
    used |= {name for block in layout.blocks.values() for name in block.item.axis_names}
    is_needed = [
        variable.labels or (variable.levels and variable.name in used)
        for variable in layout.table.variables
    ]
    return layout.is_yearly and not any(is_needed)
