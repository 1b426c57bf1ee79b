"""Draws of a fitted model, carried forward by its own equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeAlias

import numpy as np

from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.beliefs import Belief
from fishstate.modelling.distributions import Chance, Repeatable
from fishstate.modelling.dynamics import Key, Step
from fishstate.modelling.problem import D, Numeric, Problem
from fishstate.modelling.simulation import advance

Controls: TypeAlias = Mapping[Key, Value]
"""Quantities of a time step that are chosen, in place of their equations or data."""
Intervention: TypeAlias = Callable[[Step, Key, Value], Value]
"""From a time step, the name of a state and the value drawn for it, the value to keep."""


def drawn_history(
    problem: Problem[D], belief: Belief, first: int, count: int, rng: np.random.Generator
) -> tuple[Numeric[D], list[Step]]:
    """Draws of the parameters, and the time steps from `first` to the last with their states."""
    x, states = belief.draws(first, count, rng)
    limits = problem.parameters.lower, problem.parameters.upper
    numeric = problem.numeric(np.clip(x, np.fmin(limits[0], x[0]), np.fmax(limits[1], x[0])))
    numeric.model.is_drawn = True
    for name, state in problem.states.items():
        draws = states[:, :, problem.columns[name]]
        if state.skewed:
            # Draw 0 is the estimate. The others become lognormal about it, keeping their CV.
            draws[...] = draws[0] * np.exp(draws / np.where(draws[0] > 0, draws[0], np.inf) - 1)
        if state.amount:
            np.maximum(draws, 0, out=draws)
    history: list[Step] = []
    for k in range(states.shape[1]):
        step = Step(numeric.model, numeric.data([first + k]), _looking_back(history[::-1]))
        history.append(problem.give_states(step, np.ascontiguousarray(states[:, k].T)[:, None]))
    return numeric, history


@dataclass(frozen=True)
class Projection(Generic[D]):
    """Draws at one time step, whose controls are still to be chosen.

    Attributes:
        row, data: The data of this time step. What `data` lacks is as in that row of the tables.
        past: As many steps before as the equations look back on, latest first.
        redraw: Gives the states again, for the same chance events, if they depend on the controls.
    """

    numeric: Numeric[D]
    row: int
    data: Mapping[Key, Array]
    states: Mapping[str, Value]
    past: tuple[Step, ...]
    redraw: Callable[[Step], None] | None = field(default=None)

    def at(self, controls: Controls) -> Step:
        """This time step under these controls."""
        now = Step(
            self.numeric.model, self.numeric.data([self.row], self.data), _looking_back(self.past)
        )
        now.give(self.states).give(controls)
        if self.redraw:
            self.redraw(now)
        return now

    def under(self, data: Mapping[Key, Array]) -> Self:
        return replace(self, data=data)

    def after(
        self, last: Step, controls: Controls, chance: Repeatable, intervene: Intervention
    ) -> Self:
        """The time step after `last`. It is under `controls` until others are chosen for it."""
        problem = self.numeric.problem

        def draw(now: Step) -> None:
            statements = self.numeric.model.step(now.earlier(1), now)
            advance(problem, now, statements, chance(), lambda *drawn: intervene(now, *drawn))

        past = (last.copy(), *self.past)[: len(self.past)]
        before = {name: last[name] for name in problem.states}
        later = replace(self, states=before, past=past, redraw=draw)
        now = later.at(controls)
        if now.read & controls.keys():
            return later
        return replace(later, states={name: now[name] for name in problem.states}, redraw=None)


def _looking_back(past: Sequence[Step]) -> Callable[[int], Step] | None:
    """How a step finds those before it. The oldest stands for any that are older still."""
    return (lambda lag: past[min(lag, len(past)) - 1]) if past else None


def continued(
    problem: Problem[D], x: Array, states: Array, rng: np.random.Generator | None
) -> tuple[Array, Array]:
    """Each row of parameters, with its first `states` carried on to the problem's last time.

    Each step must follow from the last alone. With no generator there is no noise.
    """
    numeric, rows = problem.numeric(x), list(np.moveaxis(states, 1, 0))
    chance = Chance(rng or np.random.default_rng(0), len(x), noiseless=0 if rng else len(x))
    last = problem.give_states(
        Step(numeric.model, numeric.data([len(rows) - 1])), rows[-1].T[:, None]
    )
    for row in range(len(rows), problem.length):
        now = Step(numeric.model, numeric.data([row]))
        advance(problem, now, numeric.model.step(last, now), chance)
        rows.append(problem.working(now)[:, 0].T)
        last = now
    return x, np.stack(rows, axis=1)
