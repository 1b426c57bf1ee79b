"""New states and observations, drawn from a model's own statements."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from fishstate.inference.symbolic import Array, Value, is_symbolic
from fishstate.modelling.distributions import Chance, Distribution, Noise
from fishstate.modelling.dynamics import Dynamics, Key, Statements, Step, pairs
from fishstate.modelling.problem import Problem, by_time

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
        numeric, chance = problem.numeric(x), Chance(rng)
        model, states = numeric.model, np.zeros((problem.width, 1, 1))
        model.is_drawn = True
        steps: list[Step] = []
        for t in range(length or problem.length):
            given = {key: np.reshape(v[t], (-1, 1, 1)) for key, v in held.items() if t < len(v)}
            now = Step(model, numeric.data([t]), partial(_earlier, steps, t))
            steps.append(problem.give_states(now, states).give(given))
            statements = model.step(steps[t - 1], now) if t else model.first(now)
            advance(problem, now, statements, chance, given.get)
            for key, law in pairs(model.observe(now) if observes else {}):
                value, is_cut = law.draw(chance), model.observed[key].amount
                now.give({("value", key): np.maximum(value, 0) if is_cut else value})
        self._steps = steps[-shown:]

    def __getitem__(self, key: Key) -> Array:
        return np.vstack([by_time(now[key], 1)[0] for now in self._steps])


def _earlier(steps: list[Step], time: int, lag: int) -> Step:
    return steps[max(time - lag, 0)]
