"""A user's model of states and years as a `Fishery`, for forecasts and one-step residuals."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fishstate.data.rows import YEAR
from fishstate.inference.symbolic import Array, Index, Value, minimum
from fishstate.modelling.arrays import Quantity, quantity
from fishstate.modelling.distributions import Distribution
from fishstate.modelling.dynamics import Key, Observed, State, Step, Vector
from fishstate.modelling.entries import as_entries, as_rows
from fishstate.modelling.projection import Controls
from fishstate.models.custom.declarations import has_method
from fishstate.models.custom.density import Density
from fishstate.models.custom.layout import Block
from fishstate.models.custom.scopes import Row, Scope, returned, with_values
from fishstate.models.fish.fishery import Fishery

FORECAST_NAMES = ("landings", "landed_fishing", "spawning_biomass")
_OF_THE_FISHERY = ("biomass", "catch", "fishing_mortality", "recruitment")
"""The names by which a user's class speaks to a forecast."""
_USERS_PREFIX = "the user's "
_MOST_HARVESTED = 0.99


def _key(name: str) -> str:
    """The key of a user's state, with a prefix so that it hides no attribute of `Fishery`."""
    return name if name in _OF_THE_FISHERY else _USERS_PREFIX + name


class Yearly(Fishery):
    """A user's model of states and years, in the form of the package's models.

    Where the catch is a column of the data, a forecast takes a share of the biomass instead.
    """

    has_recruits = False

    def __init__(self, density: Density) -> None:
        self.layout = layout = density.layout
        self.times, items = layout.years, layout.parameters.items
        self.values = {
            name: Vector([items[k] for k in block.places.flat])
            for name, block in layout.blocks.items()
            if block.places.size
        }
        for name, block in layout.states.items():
            vars(self)[_key(name)] = State(block.places.size, block.item.positive)
        self.data = {
            ("column", variable.name): variable.values for variable in layout.table.variables
        }
        if layout.takes_catch_as_given:
            catch = layout.table["catch"].values[:, 0]
            self.data["reported_catch"] = np.append(catch[:-1], np.nan_to_num(catch[-1]))
            self.data["harvest_rate"] = np.zeros(len(catch))
        self.observed, self._forms = {}, {}
        for number, statement in enumerate(density.observed, start=2):
            assert statement.observations
            values = statement.observations.values
            has_gaps = len(statement.rows) < len(values)
            self.observed[statement.name] = Observed(
                values, (number, statement.name), positive=statement.law.on_logs, apart=has_gaps
            )
            self._forms[statement.name] = statement.observations.shape, statement.observations.axes

    @cached_property
    def users_model(self) -> Any:
        def read(name: str, block: Block) -> Quantity:
            entries = as_entries(self.values[name]) if block.places.size else []
            axes = block.axes if len(block.axes) == len(block.shape) else None
            return Quantity.of(entries, block.shape, axes)

        return with_values(self.layout, read)

    def first(self, now: Step) -> Iterator[tuple[Key, Distribution]]:
        return self._of_states("first", now)

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Distribution]]:
        return self._of_states("step", last, now)

    def observe(self, now: Step) -> Iterator[tuple[Key, Distribution]]:
        for name, law in self._stated("observe", now):
            yield str(name), law.bound(*self._forms[str(name)])

    def _of_states(self, method: str, *steps: Step) -> Iterator[tuple[Key, Distribution]]:
        for name, law in self._stated(method, *steps):
            block = self.layout.states[name]
            yield _key(name), law.bound(block.shape, block.axes)

    def _stated(self, method: str, *steps: Step) -> Any:
        rows = [Row(StepScope(self, step)) for step in steps]
        return returned(method, getattr(self.users_model, method)(*rows))

    def equation_of(self, name: str) -> Callable[[Step], Value]:
        if name.startswith(_USERS_PREFIX):
            return lambda now: StepScope(self, now).called(name.removeprefix(_USERS_PREFIX))
        if name in _OF_THE_FISHERY and has_method(self.layout.model, name):
            return lambda now: as_rows(list(quantity(now[_USERS_PREFIX + name]).entries.flat))
        return super().equation_of(name)

    def catch(self, now: Step) -> Value:
        harvested = minimum(now.harvest_rate, _MOST_HARVESTED) * now.biomass if self.is_drawn else 0
        return now.reported_catch + harvested

    def fishing_mortality(self, now: Step) -> Value:
        return now.catch / now.biomass

    def recruitment(self, now: Step) -> Value:
        return np.nan

    def future_data(self, window: Index) -> dict[Key, Array]:
        """The data of a future year: each column's mean over the `window` of years.

        A column that names levels keeps its last value, since a mean of levels is no level.
        """
        layout = self.layout
        groups = {name for block in layout.blocks.values() for name in block.item.axis_names}
        data = super().future_data(window) | {"reported_catch": np.zeros(1)}
        for variable in layout.table.variables:
            if variable.levels or (variable.name in groups and layout.is_column(variable.name)):
                data["column", variable.name] = variable.values[
                    -1 if variable.name == YEAR else window[-1]
                ]
        return data

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        return {"harvest_rate" if "harvest_rate" in self.data else "fishing_mortality": fishing}


class StepScope(Scope):
    """A time step of a `Yearly` model."""

    def __init__(self, yearly: Yearly, step: Step) -> None:
        self.layout, self.model = yearly.layout, yearly.users_model
        self._yearly, self._step = yearly, step

    def earlier(self, steps: int) -> "StepScope":
        return StepScope(self._yearly, self._step.earlier(steps))

    def state(self, name: str) -> Quantity:
        block = self.layout.states[name]
        return Quantity.of(as_entries(self._step[_key(name)]), block.shape, block.axes)

    def column(self, name: str) -> Quantity:
        is_removed = name == "catch" and self.layout.takes_catch_as_given
        return self.labelled(
            name, as_entries(self._step["catch" if is_removed else ("column", name)])
        )

    def method(self, name: str) -> Any:
        if name == "fishing_mortality" and self.layout.has_fishery:  # a forecast may have chosen it
            entries = as_entries(self._step[name])
            if len(entries) == 1:
                return Quantity.of(entries, ())
        return self._step[_USERS_PREFIX + name]

    def is_first(self) -> Quantity:
        return Quantity.of(as_entries(self._step.is_first), ())
