"""The Laplace approximation for a model in which some states follow exactly from the others.

Only the states with noise are latent values. Each acts on all later times through the exact
states, which a Riccati recursion allows for in time linear in their number. A point is one
vector: the parameters, the first values of any exact states that have a prior, then each time's
latent values.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial

import casadi as ca
import numpy as np

from fishstate.inference.recursion import Recursion, Stage
from fishstate.inference.riccati_laplace import RiccatiLaplace
from fishstate.inference.symbolic import (
    Array,
    Compiled,
    Marks,
    Value,
    column,
    function,
    marking,
    symbol,
)
from fishstate.modelling.beliefs import STEP, Directions, directions_of
from fishstate.modelling.distributions import Distribution, Normal
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.form import traced_once
from fishstate.modelling.problem import Problem, observation_costs, state_cost
from fishstate.modelling.tracing import Trace, cached, factored_out


class Riccati:
    """A problem as a recursion.

    What one stage hands to the next is the exact states, and the mean of each state with noise
    whose mean depends on the last states, as a random walk's does.

    Attributes:
        opening, latent: The names of the states behind the first and the yearly latent values.
    """

    def __init__(self, problem: Problem[Dynamics]) -> None:
        stages = traced_once("riccati", problem, partial(_Stages, problem))
        self.problem, self.opening, self.latent = problem, stages.opening, stages.latent
        table = stages.tabulate(problem)[1]
        self.data = table[0], table
        self.recursion, self._states = stages.recursions(problem.length)
        self._openings = stages.opening_count

    def laplace(self, latent: Array) -> RiccatiLaplace:
        """The objectives, whose first search for the mode starts from these `latent` values."""
        return RiccatiLaplace(self.recursion, self.data, latent)

    def split(self, point: Array) -> tuple[Array, Array, Array]:
        """Views of a point: parameters, first values, and a row of latent values for each time."""
        count, end = len(self.problem.places), len(self.problem.places) + self._openings
        return point[:count], point[count:end], point[end:].reshape(self.problem.length, -1)

    def paths(self, points: Array) -> tuple[Array, Array]:
        """The parameters and all the states at a point, or at each row of points."""
        compiled = self._compiled_states
        states = np.array([compiled(point)[0].copy() for point in np.atleast_2d(points)])
        states = np.maximum(states, -700)  # a positive state that is 0 still has slopes
        return points[..., : len(self.problem.places)], states[0] if points.ndim == 1 else states

    def about_mode(self, mode: Array, covariance: Array) -> Directions:
        """The latent values given the parameters, and the parameters with the mode following."""
        directions = np.zeros((0, len(mode)))
        if np.isfinite(covariance).all():
            root, slopes = self.laplace(mode[len(covariance) :]).conditional(mode)
            outer = directions_of(covariance)
            joint = np.block([[outer, outer @ slopes.T], [0 * slopes, root.T]])
            directions = joint if np.isfinite(joint).all() else directions
        return Directions(*self.paths(np.vstack([mode, mode + STEP * directions])))

    @cached_property
    def _compiled_states(self) -> Compiled:
        compiled = Compiled(self._states)
        compiled.inputs[1][...], compiled.inputs[2][...] = self.data
        return compiled


class _Stages:
    """The first and the repeated stage, traced on symbols, for any number of years."""

    def __init__(self, problem: Problem[Dynamics]) -> None:
        self.problem, self._trace = problem, Trace(problem)
        with marking("bottleneck") as marks:
            now, carried, latent, cost = self._stage()
            following = self._following(now)
            opening, start, first_cost = self._first_stage()
        pivots = _needed(marks, column([following, cost]))
        whole = partial(_written_out, marks)
        outputs = [following, cost, whole(problem.working(now)), *(value for _, value in pivots)]
        inputs = self._trace.inputs(whole(start), whole(first_cost), *outputs)
        self.tabulate = inputs.tabulate
        x, stand_ins = self._trace.x, column([name for name, _ in pivots])

        def build() -> tuple[ca.Function, Stage, Stage, Value]:
            reduced, shared, formulas = factored_out(inputs.expressions, x)
            start, first_cost, following, cost, states, *values = reduced
            marked = list(zip(stand_ins.elements(), values, strict=True))
            first = Stage(symbol("none", 0), opening, shared, inputs.data, start, first_cost)
            step = Stage(carried, latent, shared, inputs.data, following, cost, marked)
            return function("prepare", [x], [formulas]), first, step, states

        arguments = [x, inputs.data, opening, carried, latent, stand_ins]
        self.recursions = cached(
            "stages",
            arguments,
            inputs.expressions,
            lambda: lru_cache(8)(partial(_chained, *build())),
        )
        self.opening_count = opening.numel()

    def _stage(self) -> tuple[Step, Value, Value, Value]:
        """A time step, symbols for what it is handed and its latent values, and its cost."""
        problem, model, before = self.problem, self._trace.model, symbol("last", self.problem.width)
        last, now = problem.give_states(self._trace.step(1), before), self._trace.step(0)
        stated = dict(pairs(model.step(last, self._with_any_states(self._trace.step(0)))))
        self._exact = [k for k, law in stated.items() if not isinstance(law, Distribution)]
        self.latent = [name for name in problem.states if name not in self._exact]
        self._walks = [
            name
            for name, law in stated.items()
            if isinstance(law, Normal) and ca.depends_on(ca.SX(law.mean), before)
        ]
        carried = {name: self._symbol(name) for name in (*self._exact, *self._walks)}
        now.give({name: carried[name] for name in self._exact})
        latent = self._give_latent(now, self.latent)
        first, later = dict(pairs(model.first(now))), dict(pairs(model.step(last, now)))
        later |= {name: later[name].with_mean(carried[name]) for name in self._walks}
        cost = sum(cost for _, cost in observation_costs(model, now)) + model.penalty(now)
        for name in self.latent:
            one, other = (
                state_cost(now, name, laws[name]) if name in laws else ca.SX(0)
                for laws in (first, later)
            )
            is_same = ca.is_equal(one, other, 30)
            cost += other if is_same else now.is_first * one + (1 - now.is_first) * other
        return now, column(list(carried.values())), latent, cost

    def _following(self, now: Step) -> Value:
        stated = dict(
            pairs(self._trace.model.step(now, self._with_any_states(self._trace.step(-1))))
        )
        return column([*(stated[k] for k in self._exact), *(stated[k].mean for k in self._walks)])

    def _first_stage(self) -> tuple[Value, Value, Value]:
        """Symbols for the first values with a prior, what the first time is handed, and a cost."""
        model, now = self._trace.model, self._with_any_states(self._trace.step(0))
        self.opening: list[Key] = []
        symbols, cost = [], model.prior()
        for name, law in pairs(model.first(now)):
            if name in self._exact and isinstance(law, Distribution):
                self.opening.append(name)
                symbols.append(self._give_latent(now, [name]))
                cost += state_cost(now, name, law)
            elif name in self._exact:
                now.give({name: law})
        unused = [ca.SX.ones(self._symbol(name).numel()) for name in self._walks]
        return column(symbols), column([*(now[name] for name in self._exact), *unused]), cost

    def _symbol(self, name: Key) -> Value:
        return symbol("state", self.problem.states[str(name)].size)

    def _with_any_states(self, step: Step) -> Step:
        return self.problem.give_states(step, symbol("any", self.problem.width))

    def _give_latent(self, step: Step, names: Sequence[Key]) -> Value:
        symbols = [self._symbol(name) for name in names]
        for name, entries in zip(names, symbols, strict=True):
            self.problem.give_state(step, str(name), entries)
        return column(symbols)


def _chained(
    prepare: ca.Function, first: Stage, step: Stage, states: Value, length: int
) -> tuple[Recursion, ca.Function]:
    recursion = Recursion(prepare, first, step, length)
    return recursion, recursion.mapped(states)


def _needed(marks: Marks, whole: Value) -> Marks:
    """The marked sums that `whole` depends on, directly or through later ones."""
    needed: Marks = []
    for name, value in reversed(marks):
        if ca.depends_on(whole, name):
            needed.insert(0, (name, value))
            whole = column([whole, value])
    return needed


def _written_out(marks: Marks, expression: Value) -> Value:
    for name, value in reversed(_needed(marks, ca.SX(expression))):
        expression = ca.substitute(expression, name, value)
    return expression
