"""New states and observations, drawn from a model's own statements."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from fishstate.inference.symbolic import Array, Value, is_symbolic
from fishstate.modelling.distributions import Chance, Distribution, Noise, Normal
from fishstate.modelling.dynamics import Dynamics, Key, Statements, Step, pairs
from fishstate.modelling.problem import Numeric, Problem, by_time

Override: TypeAlias = Callable[[Key, Value], Value]
"""From the name of a state and the value drawn for it, the value to keep."""


def advance(
    problem: Problem[Dynamics],
    now: Step,
    statements: Statements,
    noise: Noise,
    override: Override = lambda name, value: value,
) -> None:
    """Give `now` a draw of each state, in the order stated."""
    for name, law in pairs(statements):
        value = override(name, law.draw(noise) if isinstance(law, Distribution) else law)
        is_cut = problem.states[str(name)].amount and not is_symbolic(value)
        now.give({name: np.maximum(value, 0) if is_cut else value})


class History:
    """A simulation with working parameters `x`. Index it for any quantity by time and entry.

    ``("value", key)`` is an observed series, with a value at every time.

    Args:
        held: States or other quantities that are not to be drawn, by time and entry. A table that
            is shorter than the history holds its first times.
        shown: How many of the last times its tables have.
        length: How many times to simulate. Default: all.
    """

    def __init__(
        self,
        problem: Problem[Dynamics],
        x: Array,
        held: Mapping[Key, Array],
        rng: np.random.Generator,
        shown: int,
        *,
        observes: bool = True,
        length: int | None = None,
    ) -> None:
        numeric, length = problem.numeric(x), length or problem.length
        numeric.model.is_drawn = True
        self._shown, self._length = shown, length
        self._all = _all_times(numeric, held, rng, length) if observes else None
        if self._all is None:
            self._steps = _time_by_time(numeric, held, Chance(rng), length, observes=observes)

    def __getitem__(self, key: Key) -> Array:
        if self._all is not None:
            return by_time(self._all[key], self._length)[0, -self._shown :].copy()
        return np.vstack([by_time(now[key], 1)[0] for now in self._steps[-self._shown :]])


def _time_by_time(
    numeric: Numeric[Dynamics],
    held: Mapping[Key, Array],
    chance: Chance,
    length: int,
    *,
    observes: bool,
) -> list[Step]:
    problem, model = numeric.problem, numeric.model
    unknown_states = np.zeros((problem.width, 1, 1))
    steps: list[Step] = []
    for t in range(length):
        given = {key: np.reshape(v[t], (-1, 1, 1)) for key, v in held.items() if t < len(v)}
        now = Step(model, numeric.data([t]), partial(_earlier, steps, t))
        steps.append(problem.give_states(now, unknown_states).give(given))
        statements = model.step(steps[t - 1], now) if t else model.first(now)
        advance(problem, now, statements, chance, given.get)
        if observes:
            _observe(model, now, chance)
    return steps


def _earlier(steps: list[Step], time: int, lag: int) -> Step:
    return steps[max(time - lag, 0)]


def _observe(model: Dynamics, now: Step, noise: Noise) -> None:
    for key, law in pairs(model.observe(now)):
        value = law.draw(noise)
        now.give({("value", key): np.maximum(value, 0) if model.observed[key].amount else value})


class _Deviates:
    """Standard normal values for all times at once, dealt from a `table` by (entry, time).

    Without a table it gives zeros, and only counts the entries that were `used`.
    """

    def __init__(self, table: Array | None = None) -> None:
        self._table, self.used = table, 0

    def normal(self, count: int) -> Array:
        start, self.used = self.used, self.used + count
        if self._table is None:
            return np.zeros((count, 1, 1))
        return self._table[start : self.used, :, None]


def _all_times(
    numeric: Numeric[Dynamics], held: Mapping[Key, Array], rng: np.random.Generator, length: int
) -> Step | None:
    """Where every state is held, no time waits for another, so all are observed in one pass.

    Each observation gets the random numbers that `_time_by_time` would give it. None if a state
    must be drawn, or if a distribution needs more than standard normal values.
    """
    problem, model = numeric.problem, numeric.model
    is_held = held.keys() == problem.states.keys() and all(len(v) >= length for v in held.values())
    if not is_held or model.outside_equations is None:
        return None

    @cache
    def at(lag: int) -> Step:
        times = problem.rows_at(lag)[:length]
        step = Step(model, numeric.data(times), lambda more: at(lag + more))
        return step.give({key: values[times].T[:, :, None] for key, values in held.items()})

    now = at(0)
    first, later, observed = _Deviates(), _Deviates(), _Deviates()
    stated = [(first, model.first(now)), (later, model.step(at(1), now))]
    laws = [
        (counter, law)
        for counter, statements in (*stated, (observed, model.observe(now)))
        for _, law in pairs(statements)
        if isinstance(law, Distribution)
    ]
    if not all(isinstance(law, Normal) for _, law in laws):
        return None
    for counter, law in laws:
        law.draw(counter)
    # The states' own random numbers are drawn, though not used, ahead of each time's observations.
    of_first = rng.standard_normal(first.used + observed.used)[first.used :]
    of_later = rng.standard_normal((length - 1, later.used + observed.used))[:, later.used :]
    _observe(model, now, _Deviates(np.vstack([of_first, of_later]).T))
    return now
