"""The Laplace approximation for a model in which every state has noise.

Each time's density then involves only a few times, so the states' Hessian is banded.
"""

from dataclasses import fields, replace
from typing import Any

import casadi as ca
import numpy as np

from fishstate.inference.laplace import Laplace, Mode, Piece, Term
from fishstate.inference.symbolic import Array, Value, column, symbol
from fishstate.modelling.beliefs import Gaussian
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.fields import determinants
from fishstate.modelling.problem import Problem, joint_costs
from fishstate.modelling.tracing import Trace, cached


def banded_laplace(problem: Problem[Dynamics], states: Array) -> Laplace:
    """The marginal likelihood, whose first search for the states' mode starts from `states`."""
    terms, observed = _Terms(problem), problem.dynamics.observed
    costs, pieces = joint_costs(terms.trace.model, terms.at(0)), []
    for key, series in observed.items():
        if series.apart or series.by_entry:
            cost = costs.pop(key)
        if series.by_entry:
            pieces += terms.by_entry(key)
        elif series.apart and series.seen.any():
            pieces.append(terms.piece(cost, series.seen.any(axis=1)))
    costs.pop(("prior",))
    if not ca.SX(prior := terms.trace.model.prior()).is_zero():
        pieces.append(terms.piece(ca.SX(prior), slice(1)))
    pieces.append(terms.piece(sum(costs.values()), slice(None)))
    constant = determinants(problem) if problem.dynamics.fields else None
    return Laplace(
        pieces, states.ravel(), problem.width * max(*terms.states, problem.dynamics.reach), constant
    )


class _Terms:
    """Parts of one time's density, each with the states, parameters and data of every time."""

    def __init__(self, problem: Problem[Dynamics]) -> None:
        self.problem, self.trace = problem, Trace(problem)
        self.states: dict[int, Value] = {}
        self._steps: dict[int, Step] = {}

    def at(self, lag: int) -> Step:
        if lag not in self._steps:
            self.states[lag] = symbol("states", self.problem.width)
            step = self.trace.step(lag, lambda more: self.at(lag + more))
            self._steps[lag] = self.problem.give_states(step, self.states[lag])
        return self._steps[lag]

    def _state_places(self) -> tuple[Value, Any]:
        width, rows = self.problem.width, map(self.problem.rows_at, self.states)
        places = np.hstack([own[:, None] * width + np.arange(width) for own in rows])
        return column(list(self.states.values())), places

    def piece(self, cost: Value, times: Any) -> Piece:
        inputs, (states, places) = self.trace.inputs(cost), self._state_places()
        (cost,) = inputs.expressions
        used = np.flatnonzero(ca.which_depends(cost, states, 1, False)).tolist()
        term = _term(column([states[used]]), inputs.parameters, inputs.data, cost)
        return Piece(term, places[times][:, used], inputs.places[times], inputs.table[times])

    def by_entry(self, key: Key) -> list[Piece]:
        """One small term serves every value of the series that was seen."""
        now, seen = self.at(0), self.problem.dynamics.observed[key].seen
        law = dict(pairs(self.trace.model.observe(now)))[key]
        value, (states, places) = (
            now.on_scale(("value", key), logs=law.on_logs),
            self._state_places(),
        )
        sources = self.trace.sources()
        sources |= {
            s.element_hash(): ("states", own)
            for s, own in zip(states.elements(), places.T, strict=True)
        }
        rows: dict[Term, list[Any]] = {}
        parts = {f.name: getattr(law, f.name) for f in fields(law)}
        one = symbol("one", len(parts) + 1)
        form = replace(law, **dict(zip(parts, one.elements(), strict=False))).cost(one[-1], 1.0)
        form, entries = ca.Function("entry", [one], [form]), ca.horzcat(*parts.values(), value).T
        for k in np.flatnonzero(seen.any(axis=0)).tolist():
            cost = form(entries[:, k])
            found = [(item, *sources[item.element_hash()]) for item in ca.symvar(cost)]
            symbols, tables = [], []
            for kind in ("states", "parameters", "data"):
                own = [(item, table[seen[:, k]]) for item, of, table in found if of == kind]
                symbols.append(symbol(kind, len(own)))
                cost = ca.substitute(cost, column([item for item, _ in own]), symbols[-1])
                tables.append(np.reshape([table for _, table in own], (len(own), -1)).T)
            rows.setdefault(_term(*symbols, cost), []).append(tables)
        return [Piece(term, *map(np.vstack, zip(*own, strict=True))) for term, own in rows.items()]


def _term(*parts: Value) -> Term:
    return cached("term", parts[:3], parts[3:], lambda: Term(*parts))


def belief_at(
    problem: Problem[Dynamics], laplace: Laplace, mode: Mode, covariance: Array
) -> Gaussian:
    """The normal approximation about a mode, given the covariance of the parameters."""
    length, width = problem.length, problem.width

    def errors(first: int, count: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((count, (length - first) * width))
        return laplace.band.tail_noise(mode.factor, noise).reshape(count, -1, width)

    def spread(index: Any) -> Array:
        places = index[..., None] * width + np.arange(width)
        return laplace.covariances(mode, places.reshape(len(index), -1))

    states, slopes = mode.states.reshape(length, width), laplace.sensitivity(mode)
    return Gaussian(
        mode.theta, covariance, states, slopes.reshape(length, width, -1), spread, errors
    )
