"""What ``self``, ``now``, ``last`` and ``row`` are while a user's equations run."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from fishstate.data.rows import YEAR
from fishstate.errors import unknown
from fishstate.inference.symbolic import Array, Index, Value
from fishstate.modelling.arrays import Column, Lookup, Picks, Quantity, quantity
from fishstate.modelling.axes import Axis, EquationError
from fishstate.modelling.functions import exp, sqrt
from fishstate.modelling.plates import Fault, Kind, Reader, Source
from fishstate.modelling.writing import Correlation, Model
from fishstate.models.custom.declarations import has_method, takes_a_row
from fishstate.models.custom.layout import Block, Layout
from fishstate.models.custom.plates import Plate, year_plate


class Row:
    """A year, or a row of the data. Its states, columns and methods are attributes, or items."""

    misuse = "a row is not a value. Name one of its columns or states, as in row.age."

    def __init__(self, scope: "Scope") -> None:
        self._scope = scope

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Any:
        value = self._scope.value(str(name))
        return value.copy() if type(value) is Quantity else value

    def earlier(self, steps: int) -> "Row":
        """The row of so many years earlier, or of the first year if the data start later."""
        return Row(self._scope.earlier(steps)) if steps else self


class Scope:
    """Where a `Row` gets its values. `model` is the user's, with values for its parameters."""

    layout: Layout
    model: Any

    def earlier(self, steps: int) -> "Scope":
        raise NotImplementedError

    def state(self, name: str) -> Quantity:
        raise NotImplementedError

    def column(self, name: str) -> Quantity:
        raise NotImplementedError

    def method(self, name: str) -> Any:
        """What the user's method of this name gives here."""
        raise NotImplementedError

    def is_first(self) -> Quantity:
        raise NotImplementedError

    def value(self, name: str) -> Any:
        """What ``row.name`` means: a state, a method, a column or an axis, in that order."""
        layout = self.layout
        if name in layout.states:
            return self.state(name)
        if has_method(layout.model, name) and name != "first":
            return self.method(name)
        if name in layout.table.columns:
            return self.column(name)
        if name == "fishing_mortality" and layout.takes_catch_as_given:
            return self.value("catch") / self.value("biomass")
        if name == "is_first" and len(layout.years):
            return self.is_first()
        if layout.is_axis(name) and not isinstance(layout.axis(name).labels[0], str):
            return Quantity(quantity(layout.axis(name).labels).entries, (layout.axis(name),))
        if name in layout.blocks:
            raise EquationError(f"{name} is a parameter, so write self.{name}.")
        if name in layout.effects:
            picks = ", ".join(f"row.{axis}" for axis in layout.effects[name].item.axis_names)
            raise EquationError(f"{name} is an effect, so write self.{name}[{picks}].")
        known = [*layout.states, *layout.table.columns]
        known += [
            key
            for key in dir(layout.model)
            if not key.startswith("_") and key not in _STATEMENTS and has_method(layout.model, key)
        ]
        raise EquationError(str(unknown("state, column or method", name, known)))

    def called(self, name: str) -> Any:
        method = getattr(self.model, name)
        return method(Row(self)) if takes_a_row(method) else method()

    def labelled(self, name: str, entries: list[Value], source: Source | None = None) -> Quantity:
        """The entries of a column of the data, as the user's equations get them."""
        variable = self.layout.table[name]
        if variable.labels:
            return Quantity.of(entries, [len(entries)], (Axis(variable.axis, variable.labels),))
        return Column(name, entries[0], variable.levels, source)


_STATEMENTS = ("first", "step", "observe", "effects")


def with_values(layout: Layout, read: Callable[[str, Block], Quantity]) -> Model:
    """A copy of the user's model in which each parameter and effect is what `read` gives."""
    model: Model = copy(layout.model)
    for name, block in (layout.blocks | layout.effects).items():
        value = read(name, block)
        if isinstance(block.item, Correlation):
            value = correlation_matrix(value, block)
        if not isinstance(value, Lookup):
            value.entries.flags.writeable = False
        setattr(model, name, value)
    return model


def correlation_matrix(partials: Quantity, block: Block) -> Quantity:
    """L Lᵀ, from the partial correlations p (Lewandowski and others 2009).

    L(i, j) = p(j, i) √(1 − Σ L(i, k)²), with the sum over k < j, and p(i, i) = 1.
    """
    assert block.axes[0]
    size = len(block.axes[0].labels)
    root, unexplained = quantity(np.zeros((size, size))), quantity(np.ones(size))
    for partial, (j, i) in zip(partials, combinations(range(size), 2), strict=True):
        root[i, j] = partial * sqrt(unexplained[i])
        unexplained[i] = unexplained[i] * (1 - partial**2)
    for i in range(size):
        root[i, i] = sqrt(unexplained[i])
    matrix = root @ root.T
    for i in range(size):
        matrix[i, i] = 1.0
    return Quantity(matrix.entries, block.axes)


class PlateScope(Scope):
    """All the rows of a plate at once, or the years that lie `lag` before theirs.

    Attributes:
        used: The columns that the equations have asked for.
    """

    def __init__(self, plate: Plate, reader: Reader) -> None:
        self.layout, self.plate, self.reader = plate.layout, plate, reader
        self.lag, self.used = 0, set[str]()
        self._by_lag: dict[int, PlateScope] = {0: self}
        self._known: dict[str, Any] = {}
        self.model = with_values(self.layout, self._declared)

    def earlier(self, steps: int) -> "PlateScope":
        if not len(self.layout.years) or steps < 0:
            raise EquationError("only years before this one can be used, in data that have years.")
        if (lag := self.lag + steps) not in self._by_lag:
            other = self._by_lag[lag] = copy(self)
            other.lag, other._known = lag, {}
        return self._by_lag[lag]

    def value(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = super().value(name)
        return self._known[name]

    def method(self, name: str) -> Any:
        return self.called(name)

    def is_first(self) -> Quantity:
        times, faults = self._times()
        table = np.where(times == 0, 1.0, 0.0)[:, None]
        source = Source(Kind.DATA, ("is_first", self.lag), table, (YEAR,), faults)
        return Quantity.of(self.reader.read(source), ())

    def column(self, name: str) -> Quantity:
        self.used.add(name)
        if self.lag:
            times, faults = self._times()
            values, of_years = self._year_plate.column(name)
            faults += tuple(Fault(fault.rows[times], fault.words) for fault in of_years)
            source = Source(Kind.DATA, (name, self.lag), values[times], (YEAR,), faults)
        else:
            values, faults = self.plate.column(name)
            source = Source(Kind.DATA, (name, 0), values, (name,), faults)
        return self.labelled(name, self.reader.read(source), source)

    def state(self, name: str) -> Quantity:
        return self._natural(self.working_state(name), self.layout.states[name])

    def working_state(self, name: str) -> Quantity:
        times, faults = self._times()
        offsets = Source(
            Kind.STATES, (name, self.lag), self.layout.width * times[:, None], (YEAR,), faults
        )
        return self._lookup(self.layout.states[name], offsets)

    @cached_property
    def _year_plate(self) -> Plate:
        return year_plate(self.layout)

    def _times(self) -> tuple[Index, tuple[Fault, ...]]:
        """Each row's year less the lag, counted from the first."""
        years, faults = self.plate.column(YEAR)
        times = np.nan_to_num(years[:, 0] - self.layout.years[0]).astype(np.intp)
        return np.maximum(times - self.lag, 0), faults

    def _declared(self, name: str, block: Block) -> Quantity:
        """The value of a parameter, or of an effect on its natural scale."""
        kind = Kind.STATES if name in self.layout.effects else Kind.PARAMETERS
        if isinstance(block.item, Correlation):
            entries = self.reader.read(Source(kind, (name,), block.places[None]))
            return Quantity.of(entries, block.shape)
        values = self._lookup(block, Source(kind, (name,), np.zeros((1, 1), np.intp)))
        return self._natural(values, block) if kind is Kind.STATES else values

    @staticmethod
    def _natural(working: Quantity, block: Block) -> Quantity:
        return quantity(exp(working)) if block.item.positive else working

    def _lookup(self, block: Block, offsets: Source) -> Quantity:
        """The entries of a block, whose places in each row are moved on by the `offsets`."""

        def fetch(picks: Picks) -> Quantity:
            chosen = [self._places(block, k, column) for k, column in picks.items()]
            places = np.moveaxis(block.places, list(picks), range(len(picks)))
            places = places[tuple(rows for rows, _ in chosen)] if picks else places[None]
            sources = [offsets, *(column.source for column in picks.values())]
            faults = [fault for part in sources for fault in part.faults]
            faults += [fault for _, of_labels in chosen for fault in of_labels]
            source = Source(
                offsets.kind,
                (*(part.key for part in sources), *picks),
                offsets.table + places.reshape(len(places), -1),
                tuple(name for part in sources for name in part.columns),
                tuple(faults),
            )
            axes = tuple(axis for k, axis in enumerate(block.axes) if k not in picks)
            values = Quantity.of(self.reader.read(source), places.shape[1:], axes)
            values.entries.flags.writeable = False
            return values

        is_by_columns = any(axis and self.layout.is_column(axis.name) for axis in block.axes)
        return Lookup(block.shape, block.axes, fetch) if is_by_columns else fetch({}).copy()

    def _places(self, block: Block, dimension: int, column: Column) -> tuple[Index, list[Fault]]:
        """Where each row's label lies along one axis."""
        axis = block.axes[dimension] or Axis("entry", tuple(range(block.shape[dimension])))
        values: Array = column.source.table[:, 0]
        places = axis.places(self.layout.table[column.name].shown(values))
        is_blank = np.isnan(values)
        return places, [
            Fault(is_blank, f"the column {column.name} is blank"),
            Fault(
                (places < 0) & ~is_blank,
                f"the column {column.name} picks from an array by {axis.name}, which does not "
                "have its label",
            ),
        ]


def returned(method: str, statements: object) -> Any:
    """The pairs of a name and a distribution that one of the user's methods gave."""
    if isinstance(statements, Mapping):
        return statements.items()
    if not hasattr(statements, "__next__"):
        raise EquationError(f"{method} must return a dictionary of distributions, by name.")
    return statements
