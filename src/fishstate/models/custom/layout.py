"""Where each parameter, state and effect of a user's model lies in the vectors that are searched.

The hidden vector has the states, year by year, and then each effect, on their working scales.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.frame import Frame
from fishstate.data.rows import YEAR
from fishstate.errors import InputError, listing, unknown
from fishstate.inference.parameters import Logit, Parameter, Parameters
from fishstate.inference.symbolic import Array, Index
from fishstate.modelling.axes import Axes, Axis
from fishstate.modelling.writing import (
    Correlation,
    Declaration,
    Declared,
    Effect,
    Hidden,
    Positive,
    State,
)
from fishstate.models.custom.declarations import declared, has_method, listed_axes
from fishstate.models.custom.reading import labels_along


@dataclass(frozen=True, eq=False)
class Block:
    """One declaration's entries: their `places` in its vector, an array along its `axes`."""

    item: Any
    axes: Axes
    places: Index

    @property
    def shape(self) -> tuple[int, ...]:
        return self.places.shape


def entry_names(name: str, shape: tuple[int, ...], axes: Axes) -> list[str]:
    """A name for each entry of an array, such as ``sd[3]``.

    An entry goes by its label, or by its position along an axis that has no labels.
    """
    if prod(shape) == 1 and not any(axes):
        return [name]
    labels = [axis.labels if axis else range(size) for size, axis in zip(shape, axes, strict=True)]
    return [f"{name}[{','.join(map(str, entry))}]" for entry in product(*labels)]


class Layout:
    """A user's model on its data.

    Attributes:
        width: How many entries the states have in one year. Their blocks give places in a year.
        start: A guess at the hidden vector.
        kinds: For each of its entries, a number that tells its state or effect from the others.
    """

    def __init__(self, data: Frame) -> None:
        if data.equations is None:
            raise InputError(
                "a saved run never holds code, so this needs the model's class. In Python, open "
                "the run with fishstate.load(folder, model=YourModel)."
            )
        self.data, self.model, self.table = data, data.equations, data.rows
        self.years = self.table.years
        self._axes: dict[str, Axis] = {}
        self.blocks: dict[str, Block] = {}
        items: list[Parameter] = []
        for name, item in declared(self.model, Declaration).items():
            if not isinstance(item, Hidden):
                items += self._parameters(name, item, len(items))
        self.parameters = Parameters(items)
        self.states, self.width = self._hidden(State, 0)
        count = len(self.years) * self.width
        self.effects, self.size = self._hidden(Effect, count)
        self.start, self.kinds = np.zeros(self.size), np.zeros(self.size, np.intp)
        for kind, (name, block) in enumerate((self.states | self.effects).items()):
            places = self.places_of(name)
            self.start[places], self.kinds[places] = self._guess(name, block), kind

    @property
    def is_yearly(self) -> bool:
        """Whether the model has states, one row for each year, and no effects."""
        return bool(self.states) and self.table.is_yearly and not self.effects

    @cached_property
    def takes_catch_as_given(self) -> bool:
        """Whether the model has a biomass, from which it removes the data's column of catch."""
        is_input = self.is_column("catch") and "catch" not in self.data.index_names
        has_biomass = self.is_yearly and hasattr(self.model, "biomass")
        return has_biomass and is_input and not hasattr(self.model, "catch")

    @property
    def has_fishery(self) -> bool:
        """Whether the model names its biomass and catch, and so may give advice."""
        names = ("biomass", "catch", "fishing_mortality")
        is_modelled = all(name in self.states or has_method(self.model, name) for name in names)
        return self.takes_catch_as_given or (self.is_yearly and is_modelled)

    def places_of(self, name: str) -> Index:
        """An effect's places in the hidden vector; or a state's, with a first axis of years."""
        if name in self.effects:
            return self.effects[name].places
        return np.add.outer(self.width * np.arange(len(self.years)), self.states[name].places)

    def is_column(self, name: str) -> bool:
        """Whether the data have one value of this name in a row."""
        return name in self.table.columns and not self.table[name].labels

    def is_axis(self, name: str) -> bool:
        return name in listed_axes(self.model) or any(x.axis == name for x in self.table.variables)

    def axis(self, name: str) -> Axis:
        if name not in self._axes:
            self._axes[name] = self._axis(name)
        return self._axes[name]

    def _axis(self, name: str) -> Axis:
        if self.is_axis(name):
            labels = labels_along(name, self.table.variables, self.model)
            if not labels or len(set(labels)) < len(labels):
                raise InputError(f"axes must give {name} a list of labels, each of them once.")
            return Axis(name, labels)
        if name not in self.table.columns:
            known = [*self.table.columns, *listed_axes(self.model)]
            known += [variable.axis for variable in self.table.variables if variable.labels]
            raise InputError(
                f"by: {unknown('column or axis', name, dict.fromkeys(known))} Or list its labels "
                f'in the class, as in axes = {{"{name}": [1, 2, 3]}}.'
            )
        if (variable := self.table[name]).labels:
            return Axis(variable.axis, variable.labels)
        if not (present := np.unique(variable.values[np.isfinite(variable.values)])).size:
            raise InputError(f"the column {name} is blank, so nothing can be by it. Fill it in.")
        return Axis(name, tuple(variable.shown(present).tolist()))

    def _parameters(self, name: str, item: Declaration, first: int) -> list[Parameter]:
        """Add the block of one declaration, starting at place `first`, and give its parameters."""
        axes = tuple(self.axis(axis_name) for axis_name in item.axis_names)
        shape = tuple(len(axis.labels) for axis in axes)
        count = shape[0] * (shape[0] - 1) // 2 if isinstance(item, Correlation) else prod(shape)
        if first + count > limits.PARAMETERS:
            raise InputError(
                f"{name} has {count:,} entries, and a model may have {limits.PARAMETERS:,} "
                "parameters. For so many levels, use an Effect."
            )
        if isinstance(item, Correlation):
            self.blocks[name] = Block(item, axes * 2, first + np.arange(count))
            return [*_partial_correlations(name, axes[0])]
        assert isinstance(item, Declared)
        self.blocks[name] = Block(item, axes, first + np.arange(count).reshape(shape))
        starts = self._start(name, item.start, shape, axes, 0.0).ravel()
        scale = item.scale(np.abs(starts).max())
        edge: Any = "lower" if isinstance(item, Positive) else None
        items = [
            Parameter(entry, float(start), scale, edge=edge)
            for entry, start in zip(entry_names(name, shape, axes), starts, strict=True)
        ]
        for parameter in items:
            if not np.isfinite(scale.working(parameter.start)):
                low, high = parameter.natural_range()
                raise InputError(
                    f"{parameter.name} starts at {parameter.start:g}, but must lie strictly "
                    f"between {low:g} and {high:g}."
                )
        return items

    def _hidden(self, kind: type[Hidden], first: int) -> tuple[dict[str, Block], int]:
        """The blocks of the states or of the effects, and where the last of them ends."""
        blocks = {}
        for name, item in declared(self.model, kind).items():
            if not isinstance(item.size, int | np.integer) or item.size < 1:
                raise InputError(
                    f"the size of {name} must be a whole number from 1 up. For an entry at each "
                    'age, write by="age", and for a starting value, start=.'
                )
            if kind is State and YEAR in item.axis_names:
                raise InputError(
                    f"a state has a value in each year already. Take year from the by of {name}."
                )
            axes: list[Axis | None] = [self.axis(axis_name) for axis_name in item.axis_names]
            shape = [len(axis.labels) for axis in axes if axis]
            if item.size > 1:
                axes, shape = [*axes, None], [*shape, item.size]
            limits.require_within(first + prod(shape), limits.EFFECTS, "states and effects")
            blocks[name] = Block(item, tuple(axes), first + np.arange(prod(shape)).reshape(shape))
            first += prod(shape)
        return blocks, first

    def _guess(self, name: str, block: Block) -> Array:
        """The start of a state or effect, on its working scale.

        A blank start takes the mean of the others.
        """
        shape, axes, is_positive = block.shape, block.axes, block.item.positive
        if name in self.states:
            shape, axes = (len(self.years), *shape), (Axis(YEAR, tuple(self.years.tolist())), *axes)
        default = 1.0 if is_positive else 0.0
        values = self._start(name, block.item.start, shape, axes, default)
        with np.errstate(all="ignore"):
            working = np.ma.masked_invalid(np.log(values) if is_positive else values)
        if not working.count():
            rule = "finite, and above 0" if is_positive else "finite"
            raise InputError(f"the start of {name} must be {rule}.")
        mean = np.ma.filled(working.mean(axis=0), working.mean()) if working.ndim else 0.0
        return np.where(np.ma.getmaskarray(working), mean, working.data)

    def _start(
        self, name: str, start: Any, shape: tuple[int, ...], axes: Axes, default: float
    ) -> Array:
        given = start(self.data.table.frame()) if callable(start) else start
        try:
            return _broadcast(default if given is None else given, shape, axes)
        except (TypeError, ValueError):
            if not shape:
                raise InputError(
                    f'the start of {name} must be one number. For several, add by="age" or the '
                    "name of another axis."
                ) from None
            names = listing(axis.name if axis else "entry" for axis in axes)
            raise InputError(
                f"the start of {name} must be one number, or one for each {names}."
            ) from None


def _broadcast(given: Any, shape: tuple[int, ...], axes: Axes) -> Array:
    """The values that a user gave, as an array of this `shape`.

    A Series or DataFrame is matched by label, where its labels are those of an axis.
    """

    def shares_labels(index: Any, axis: Axis | None) -> bool:
        is_labelled = not (isinstance(index, pd.RangeIndex) and index.start == 0)
        return bool(is_labelled and axis and index.is_unique and index.isin(axis.labels).any())

    if isinstance(given, dict):
        given = pd.Series(given)
    if isinstance(given, pd.DataFrame) and len(shape) == 2:
        for k, (index, axis) in enumerate(zip(given.axes, axes, strict=True)):
            if axis and shares_labels(index, axis):
                given = given.reindex(axis.labels, axis="columns" if k else "index")
    if isinstance(given, pd.Series):
        for k, axis in enumerate(axes):
            if axis and shares_labels(given.index, axis):
                along = given.reindex(axis.labels).to_numpy(float)
                return np.broadcast_to(along.reshape(-1, *[1] * (len(shape) - k - 1)), shape)
    values = np.array(given, dtype=float)
    if shape and values.shape == shape[:1]:
        values = values.reshape(*values.shape, *[1] * (len(shape) - 1))
    return np.broadcast_to(values.reshape(shape) if values.shape == (*shape, 1) else values, shape)


def _partial_correlations(name: str, axis: Axis) -> list[Parameter]:
    """A parameter for the correlation of each pair of labels, given the labels before both.

    Any values of these between −1 and 1 make a valid correlation matrix.
    """
    items = []
    for (k, one), (_, other) in combinations(enumerate(axis.labels), 2):
        given = f"|{','.join(map(str, axis.labels[:k]))}" if k else ""
        items.append(Parameter(f"{name}[{one},{other}{given}]", 0.0, Logit(-1, 1), edge="both"))
    return items
