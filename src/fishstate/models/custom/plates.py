"""The user's data as each plate sees them: by row, by year, or by the levels of an effect."""

from collections.abc import Sequence
from math import prod

import numpy as np
import pandas as pd

from fishstate.data.rows import YEAR
from fishstate.errors import listing, spans
from fishstate.inference.symbolic import Array, Index
from fishstate.modelling.axes import Axis
from fishstate.modelling.plates import Fault
from fishstate.models.custom.layout import Layout


class Plate:
    """The rows over which a statement is repeated. In this class they are the data's rows."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.length = layout, len(layout.table)

    def column(self, name: str) -> tuple[Array, tuple[Fault, ...]]:
        """A column's values, (row, entry), and any rows in which it cannot be used."""
        values = self.layout.table[name].values
        if name == "catch" and self.layout.takes_catch_as_given:  # the last may be yet to come
            values = np.vstack([values[:-1], np.nan_to_num(values[-1:])])
        return values, ()

    def in_words(self, rows: Index) -> str:
        kind, numbers = self.layout.table.place(rows)
        return kind + spans(numbers)


class Grouped(Plate):
    """A row for each combination of the labels of some `axes`, which are columns of the data.

    Another column has a value there if it is the same in all the group's rows that have it.
    """

    def __init__(self, layout: Layout, axes: Sequence[Axis]) -> None:
        self.layout, self.axes = layout, axes
        shape = [len(axis.labels) for axis in axes]
        self.length = prod(shape)
        self._places = np.indices(shape).reshape(len(shape), self.length)
        self._groups = np.zeros(len(layout.table), np.intp)
        for axis in axes:
            variable = layout.table[axis.name]
            places = axis.places(variable.shown(variable.values[:, 0]))
            is_in_one = (self._groups >= 0) & (places >= 0)
            self._groups = np.where(is_in_one, self._groups * len(axis.labels) + places, -1)

    def column(self, name: str) -> tuple[Array, tuple[Fault, ...]]:
        for axis, places in zip(self.axes, self._places, strict=True):
            if axis.name == name:
                levels = self.layout.table[name].levels
                values = (
                    pd.Index(levels).get_indexer(pd.Index(axis.labels)) if levels else axis.labels
                )
                return np.array(values, float)[places, None], ()
        groups = pd.DataFrame(super().column(name)[0]).groupby(self._groups)
        least = groups.min().reindex(range(self.length)).to_numpy()
        most = groups.max().reindex(range(self.length)).to_numpy()
        within = " and ".join(axis.name for axis in self.axes) or "table"
        words = f"the column {name} has several values in one {within}, where it needs just one"
        return least, (Fault((least < most).any(axis=1), words),)

    def in_words(self, rows: Index) -> str:
        labels = [
            [axis.labels[k] for k in places[rows]]
            for axis, places in zip(self.axes, self._places, strict=True)
        ]
        if [axis.name for axis in self.axes] == [YEAR]:
            return spans(map(int, labels[0]))
        names = "/".join(axis.name for axis in self.axes)
        groups = listing(("/".join(map(str, group)) for group in zip(*labels, strict=True)), 4)
        return f"{names} {groups}" if self.axes else "the data"


def year_plate(layout: Layout) -> Plate:
    """The plate with one row for each year."""
    if layout.table.is_yearly:
        return Plate(layout)
    return Grouped(layout, [Axis(YEAR, tuple(layout.years.tolist()))])
