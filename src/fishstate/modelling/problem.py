"""A stated model laid out as vectors, and its equations run on numbers.

Throughout the layer ``x`` is the parameters on their working scale, and ``states`` has a row per
time and the working value of each state's entries as columns. Either may have a leading axis of
draws. Inside the equations a value has the axes (entry, time, draw).
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from fishstate.inference.parameters import Parameter, Parameters
from fishstate.inference.symbolic import Array, Index, Value, column, is_symbolic, stack
from fishstate.modelling.distributions import Distribution, LogNormal
from fishstate.modelling.dynamics import Dynamics, Key, Part, State, Step, Varying, Vector, pairs

_WITHOUT_PARAMETERS = frozenset((np.ndarray, str, int, float, bool, type(None), State))
"""Most of a model's attributes are of these kinds, so they are passed over first."""
D = TypeVar("D", bound=Dynamics, covariant=True)


class Problem(Generic[D]):
    """A model with its parameters and states in order, and its data as tables.

    Attributes:
        parameters: As the model declares them, in the order in which it first uses them.
        columns: Where each state lies in a row of states.
        tables: The data, by key and time. ``("value", key)`` and ``("seen", key)`` are those of an
            observed series, and ``is_first`` marks the first time.
    """

    def __init__(self, dynamics: D) -> None:
        self.dynamics, self.length = dynamics, len(dynamics.times)
        self.varying = {key: t for key, t in dynamics.data.items() if isinstance(t, Varying)}
        items = declared([dynamics, *(Vector(table.items) for table in self.varying.values())])
        self.parameters = Parameters(list(items.values()))
        self.places = {name: k for k, name in enumerate(items)}
        self.states = {
            k: v for k, v in _attributes(dynamics).items() if isinstance(v, State) and v.size
        }
        ends = np.cumsum([0, *(state.size for state in self.states.values())]).tolist()
        self.columns = {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.states)}
        self.width: int = ends[-1]
        tables = {key: table for key, table in dynamics.data.items() if key not in self.varying}
        tables["is_first"] = np.arange(self.length) == 0
        for key, series in dynamics.observed.items():
            tables["value", key] = np.where(series.seen, series.values, float(series.positive))
            tables["seen", key] = series.seen
        self.tables = {k: np.reshape(t, (self.length, -1)).astype(float) for k, t in tables.items()}

    def bound(self, natural: Value) -> D:
        """The model with its parameters replaced by the rows of `natural`."""
        symbols = natural.elements() if is_symbolic(natural) else []

        def value(item: Parameter | Vector) -> Value:
            if isinstance(item, Parameter):
                return natural[self.places[item.name] : self.places[item.name] + 1]
            places = [self.places[e.name] if isinstance(e, Parameter) else -1 for e in item.entries]
            if is_symbolic(natural):
                placed = zip(places, item.entries, strict=True)
                return column([entry if k < 0 else symbols[k] for k, entry in placed])
            if max(places) < 0:
                return np.array(item.entries, dtype=float)[:, None, None]
            values = natural[places]
            for row in (row for row, k in enumerate(places) if k < 0):
                values[row] = item.entries[row]
            return values

        bound: D = _substituted(self.dynamics, value)
        return bound

    def places_in(self, key: Key) -> Any:
        """By time, the place of each parameter in a varying table; one past the last for none."""
        table = self.varying[key]
        places = [self.places[item.name] for item in table.items]
        return np.array([*places, len(self.places)])[table.index]

    def rows_at(self, lag: int | Index) -> Any:
        """For each time, the row of the time `lag` before it, or else the nearest that there is."""
        return np.minimum(np.maximum(np.arange(self.length) - lag, 0), self.length - 1)

    def numeric(self, x: Array) -> "Numeric[D]":
        """The model at one set of parameters, or at each row of them."""
        return Numeric(self, np.atleast_2d(x))

    @cached_property
    def at_start(self) -> "Numeric[D]":
        return self.numeric(self.parameters.start)

    def give_states(self, step: Step, working: Value) -> Step:
        """Set the step's states from their working values, a row for each entry."""
        for name, columns in self.columns.items():
            self.give_state(step, name, working[columns])
        return step

    def give_state(self, step: Step, name: str, working: Value) -> None:
        if self.states[name].positive:
            step.give_log(name, working)
        else:
            step.give({name: working})

    def working(self, step: Step) -> Value:
        """The inverse of `give_states`."""
        return stack(*(step.on_scale(k, logs=state.positive) for k, state in self.states.items()))


class Numeric(Generic[D]):
    """A problem at given parameters.

    Attributes:
        model: Its equations, in which each parameter has a value for each row of `x`.
    """

    def __init__(self, problem: Problem[D], x: Array) -> None:
        self.problem, self.x = problem, x
        self.model = problem.bound(problem.parameters.natural(x).T[:, None])

    def data(self, times: Any, given: Mapping[Key, Array] | None = None) -> Callable[[Key], Any]:
        """The data of these rows of time, by key. A row in `given` replaces its table."""
        problem = self.problem

        def value(key: Key) -> Array | None:
            if given and key in given:
                return (
                    given[key] if np.ndim(given[key]) == 3 else np.reshape(given[key], (-1, 1, 1))
                )
            if key in problem.varying:
                working = np.pad(self.x, ((0, 0), (0, 1)))[:, problem.places_in(key)[times]]
                return np.asarray(problem.varying[key].items[0].transform.natural(working.T))
            return problem.tables[key][times].T[:, :, None] if key in problem.tables else None

        return value

    def steps(self, states: Array | Callable[[int], Array], rows: Any = slice(None)) -> Step:
        """These time steps at once, from `states`, or from a function that gives them at a lag."""
        made: dict[int, Step] = {}

        def at(lag: int) -> Step:
            if lag not in made:
                times = self.problem.rows_at(lag)[rows]
                at_lag = states(lag) if callable(states) else states[..., times, :]
                step = Step(self.model, self.data(times), lambda more: at(lag + more))
                made[lag] = self.problem.give_states(step, np.array(at_lag, ndmin=3).T)
            return made[lag]

        return at(0)

    def values(self, states: Array, *keys: Key) -> dict[Key, Array]:
        """Quantities of the model by time and entry, for one set of parameters and states."""
        now = self.steps(states)
        return {key: by_time(now[key], self.problem.length)[0] for key in keys}

    def linearised(self, quantity: Callable[[Any], Value]) -> Array:
        """A quantity of the model at each set of parameters, to first order from the first."""
        centre, step = self.x[0], 1e-6
        shifted = self.problem.numeric(centre + step * np.eye(len(centre) + 1, len(centre), -1))
        values = quantity(shifted.model)
        slopes = (values[..., 1:] - values[..., :1]) / step
        return np.asarray(values[..., :1] + slopes @ (self.x - centre).T)

    def costs(self, states: Array) -> dict[Key, float]:
        """The parts of the joint negative log density, for one set of parameters and states."""
        parts = joint_costs(self.model, self.steps(states))
        return {key: float(by_time(v, self.problem.length).sum()) for key, v in parts.items()}


def by_time(value: Value, length: int, draws: int = 1) -> Array:
    """A value from the equations with its axes turned to (draw, time, entry)."""
    value = np.array(value, ndmin=3, dtype=float, copy=None)
    return np.broadcast_to(value, (len(value), length, max(draws, value.shape[2]))).T


def state_cost(now: Step, name: Key, law: Distribution) -> Value:
    return law.cost(now.on_scale(name, logs=law.on_logs), 1.0)


def observation(now: Step, key: Key, law: Distribution) -> tuple[Value, Value]:
    """A series' values on the scale of its law, and which of them were seen."""
    return now.on_scale(("value", key), logs=law.on_logs), now["seen", key]


def observation_costs(model: Dynamics, now: Step) -> Iterator[tuple[Key, Value]]:
    for key, law in pairs(model.observe(now)):
        yield key, law.cost(*observation(now, key, law))


def joint_costs(model: Dynamics, now: Step) -> dict[Key, Value]:
    """One time step's negative log density, by series and by state, with its penalties."""
    costs = dict(observation_costs(model, now))
    first, later = model.first(now), model.step(now.earlier(1), now)
    for weight, statements in ((now.is_first, first), (1 - now.is_first, later)):
        for name, law in pairs(statements):
            if model.sd_of_exact and not isinstance(law, Distribution):
                law = LogNormal(law, model.sd_of_exact)
            if isinstance(law, Distribution):
                costs["state", name] = costs.get(("state", name), 0) + weight * state_cost(
                    now, name, law
                )
    return costs | {("penalty",): model.penalty(now), ("prior",): now.is_first * model.prior()}


def declared(thing: Any) -> dict[str, Parameter]:
    """The parameters in a part or a list of parts, by name, in the order of their first use."""
    by_name: dict[str, Parameter] = {}

    def declare(item: Parameter | Vector) -> None:
        for entry in item.entries if isinstance(item, Vector) else [item]:
            if isinstance(entry, Parameter):
                by_name.setdefault(entry.name, entry)

    _substituted(thing, declare)
    return by_name


def _attributes(part: Part) -> dict[str, Any]:
    """What the part's classes declare, then what the part itself holds."""
    cls: type = type(part)
    return _declared_by(cls) | vars(part)


@cache
def _declared_by(cls: type) -> dict[str, Any]:
    attributes = {k: v for base in reversed(cls.__mro__) for k, v in vars(base).items()}
    return {k: v for k, v in attributes.items() if isinstance(v, Parameter | Vector | State)}


def _substituted(thing: Any, value: Callable[[Parameter | Vector], Value], name: str = "") -> Any:
    """A copy of `thing` in which `value` has replaced every parameter and vector."""
    if type(thing) in _WITHOUT_PARAMETERS:
        return thing
    if isinstance(thing, Parameter):
        return value(thing if thing.name else replace(thing, name=name))
    if isinstance(thing, Vector):
        return value(thing)
    if isinstance(thing, list) and thing and not isinstance(thing[0], int):
        return [_substituted(item, value) for item in thing]
    if type(thing) is dict:
        return {key: _substituted(item, value) for key, item in thing.items()}
    if isinstance(thing, Part):
        attributes, thing = _attributes(thing).items(), copy(thing)
        vars(thing).update({key: _substituted(item, value, key) for key, item in attributes})
    return thing
