"""The joint density of a user's model, as what it states of each column, state and effect."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from math import prod
from typing import Any, NamedTuple

import numpy as np

from fishstate.data.rows import Variable
from fishstate.errors import InputError, unknown
from fishstate.inference.symbolic import Array, Index, Value
from fishstate.modelling.arrays import Quantity, quantity
from fishstate.modelling.axes import Axes, Axis, EquationError
from fishstate.modelling.distributions import Distribution
from fishstate.modelling.entries import as_rows
from fishstate.modelling.laws import Law
from fishstate.modelling.plates import Kind, Reader, Source
from fishstate.models.custom.declarations import has_method
from fishstate.models.custom.layout import Block, Layout
from fishstate.models.custom.plates import Grouped, Plate, year_plate
from fishstate.models.custom.scopes import PlateScope, Row, returned


class Method(StrEnum):
    OBSERVE = "observe"
    FIRST = "first"
    STEP = "step"
    EFFECTS = "effects"


class Observations(NamedTuple):
    """A column or table of the data, along the entries of its distribution.

    Attributes:
        values: (row, entry). NaN is missing, or an entry that the data do not have.
        places: Where the data's own columns lie among the entries.
    """

    values: Array
    axis: Axis | None
    places: Index
    on_logs: bool

    @property
    def axes(self) -> Axes:
        return (self.axis,) if self.axis else ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one row."""
        return self.values.shape[1:] if self.axis else ()

    @property
    def seen(self) -> Any:
        return self.values > 0 if self.on_logs else np.isfinite(self.values)


@dataclass(frozen=True, eq=False)
class Statement:
    """The statement that `name` has a distribution, in some `rows` of the plate of a `scope`.

    Attributes:
        value, seen: The values, and 1 where each is observed, as a `Distribution` takes them.
        places: For an effect, where each entry of each row lies in the hidden vector.
    """

    method: Method
    name: str
    law: Law
    distribution: Distribution
    value: Value
    seen: Value
    scope: PlateScope
    rows: Index
    observations: Observations | None = None
    places: Index | None = None

    @property
    def subject(self) -> str:
        kinds = {Method.OBSERVE: "", Method.EFFECTS: "the effect "}
        return kinds.get(self.method, "the state ") + self.name

    def cost(self) -> Value:
        """The negative log density in each row."""
        return self.distribution.cost(self.value, self.seen)


def statements(layout: Layout, reader: Callable[[], Reader]) -> list[Statement]:
    """The statements of the observations, states and effects. Each plate gets a new `reader`."""
    stated = [*observed(layout, reader())]
    if layout.states:
        stated += _of_states(PlateScope(year_plate(layout), reader()))
    for name in layout.effects:
        stated.append(_of_effect(layout, name, reader))
    return stated


def observed(layout: Layout, reader: Reader) -> Iterator[Statement]:
    """A statement for each column or table to which ``observe`` gives a distribution."""
    scope = PlateScope(Plate(layout), reader)
    if not (laws := laws_of(scope, Method.OBSERVE, layout.table.columns, Row(scope))):
        raise InputError("observe returns nothing. Give a distribution for a column of the data.")
    for name, law in laws.items():
        observations = along_law(layout.table[name], law)
        seen = observations.seen
        with np.errstate(all="ignore"):
            values = np.log(observations.values) if observations.on_logs else observations.values
        # A user's own density must be finite even where it is not counted.
        filler = np.median(values[seen]) if law.name == "Density" and seen.any() else 0.0
        values, rows = np.where(seen, values, filler), np.flatnonzero(seen.any(axis=1))
        value = reader.read(Source(Kind.DATA, (name, "observed"), values))
        is_seen = reader.read(Source(Kind.DATA, (name, "seen"), seen.astype(float)))
        is_seen = [x if column.any() else 0 * x for x, column in zip(is_seen, seen.T, strict=True)]
        distribution = law.bound(observations.shape, observations.axes, scope.plate.length)
        yield Statement(
            Method.OBSERVE,
            name,
            law,
            distribution,
            as_rows(value),
            as_rows(is_seen),
            scope,
            rows,
            observations,
        )


def laws_of(scope: Any, method: Method, names: Collection[str], *rows: Row) -> dict[str, Law]:
    """The distributions that one of the user's methods returns, each for one of these `names`."""
    if not has_method(scope.model, method):
        raise InputError(f"{type(scope.model).__name__} has no method {method}. Add it.")
    given = getattr(scope.model, method)(*rows) if rows else scope.called(method)
    kinds = {Method.OBSERVE: "column", Method.EFFECTS: "effect"}
    laws = {}
    for name, law in returned(method, given):
        if str(name) not in names:
            raise InputError(f"{method}: {unknown(kinds.get(method, 'state'), name, names)}")
        if not isinstance(law, Law):
            raise InputError(
                f"{method} gives {name} a value, but it needs a distribution, such as "
                "Normal(value, sd). What follows exactly from the states can be a method of the "
                "model instead."
            )
        laws[str(name)] = law
    return laws


def along_law(variable: Variable, law: Law) -> Observations:
    """The data of a `variable`, laid along the entries of its distribution.

    A distribution may have more labels than the data, as when a survey lacks the oldest ages.
    """
    (shape, axes), name, count = law.form, variable.name, variable.values.shape[1]
    if variable.levels:
        raise InputError(
            f"observe: the column {name} is text. Give it as numbers, such as 0 and 1."
        )
    if not variable.labels and law.is_joint:
        raise InputError(
            f"observe: the entries of {law.name} depend on each other, but {name} is one column. "
            f'Give the data as a table with a column for each entry, as in {{"{name}": table}}.'
        )
    data_axis = Axis(variable.axis, variable.labels) if variable.labels else None
    law_axis = axes[0] if len(shape) == 1 else None
    is_by_label = data_axis and law_axis and set(data_axis.labels) <= set(law_axis.labels)
    # A Series has an axis with no name, and is matched in `Law.bound`.
    if data_axis and law_axis and is_by_label and law_axis.name:
        values = np.full((len(variable.values), shape[0]), np.nan)
        values[:, law_axis.places(data_axis.labels)] = variable.values
        return Observations(values, law_axis, law_axis.places(data_axis.labels), law.on_logs)
    if prod(shape) > 1 and shape != (count,):
        by = next((axis.name for axis in axes if axis), "age")
        has = f"{count} (by {data_axis.name})" if data_axis else "one value in a row"
        remedy = (
            "Take a part, such as x[1:]"
            if data_axis
            else f"Pick one, as in x[row.{by}], or sum them"
        )
        raise InputError(
            f"observe: the distribution of {name} is for {_in_words(shape, axes)}, but the data "
            f"have {has}. {remedy}."
        )
    return Observations(variable.values, data_axis, np.arange(count), law.on_logs)


def _in_words(shape: tuple[int, ...], axes: Axes) -> str:
    return str(Quantity(np.empty(shape, object), axes))


def _of_states(scope: PlateScope) -> Iterator[Statement]:
    states, now, times = scope.layout.states, Row(scope), np.arange(scope.plate.length)
    first = laws_of(scope, Method.FIRST, states, now)
    later = laws_of(scope, Method.STEP, states, now.earlier(1), now)
    for name in states:
        if name not in later:
            kind = "LogNormal" if states[name].item.positive else "Normal"
            raise InputError(
                f"step gives the state {name} no distribution. Return one for it, as in "
                f'{{"{name}": {kind}(last.{name}, self.sd)}}.'
            )
    for method, laws, rows in ((Method.FIRST, first, times[:1]), (Method.STEP, later, times[1:])):
        for name, law in laws.items():
            yield _of_hidden(method, name, law, scope.working_state(name), scope, rows)


def _of_effect(layout: Layout, name: str, reader: Callable[[], Reader]) -> Statement:
    """The statement of one effect, with a row for each of its levels, which are independent.

    A level has an entry for each label of any axis that is not a column of the data. If there is
    no such axis, a distribution of several entries runs along the effect's last column.
    """
    block = layout.effects[name]
    levels = [k for k, axis in enumerate(block.axes) if axis and layout.is_column(axis.name)]
    scope, law = _law_of_effect(layout, name, levels, reader())
    if levels and len(levels) == len(block.axes) and (law.is_joint or prod(law.form[0]) > 1):
        levels.pop()
        scope, law = _law_of_effect(layout, name, levels, reader())
    places = np.moveaxis(block.places, levels, range(len(levels)))
    source = Source(Kind.STATES, (name, "by level"), places.reshape(scope.plate.length, -1))
    axes = tuple(axis for k, axis in enumerate(block.axes) if k not in levels)
    value = Quantity.of(scope.reader.read(source), places.shape[len(levels) :], axes)
    statement = _of_hidden(Method.EFFECTS, name, law, value, scope, np.arange(scope.plate.length))
    return replace(statement, places=source.table)


def _law_of_effect(
    layout: Layout, name: str, levels: list[int], reader: Reader
) -> tuple[PlateScope, Law]:
    axes = [axis for k, axis in enumerate(layout.effects[name].axes) if axis and k in levels]
    scope = PlateScope(Grouped(layout, axes), reader)
    if name not in (laws := laws_of(scope, Method.EFFECTS, layout.effects)):
        raise InputError(
            f"effects gives {name} no distribution. Return one for it, as in "
            f'{{"{name}": Normal(0, self.sd)}}.'
        )
    return scope, laws[name]


def _of_hidden(
    method: Method, name: str, law: Law, working: Quantity, scope: PlateScope, rows: Index
) -> Statement:
    """The statement of a state or an effect, whose values on its working scale are `working`."""
    block: Block = (scope.layout.states | scope.layout.effects)[name]
    kind = type(block.item).__name__
    if not law.is_for_hidden or law.on_logs != block.item.positive:
        raise InputError(
            f"the {kind.lower()} {name} cannot be {law.name}. Use Normal, StudentT or Density for "
            f"a plain {kind}, and LogNormal for one with positive=True."
        )
    try:
        shape = replace(law, parts=[*law.parts, working]).form[0]
    except EquationError:
        shape = None
    if shape is None or prod(shape) != working.size:
        raise InputError(
            f"{method}: the distribution of {name} is for {_in_words(*law.form)}, but {name} is "
            f"{quantity(working)}."
        )
    distribution = law.bound(working.shape, working.axes, scope.plate.length)
    value = as_rows(list(working.entries.flat))
    return Statement(method, name, law, distribution, value, 1.0, scope, rows)
