"""The Laplace approximation for a model in which every state has noise.

Each time's density then involves only a few times, so the states' Hessian is banded.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from fishstate.inference.banded import Band, shared_band
from fishstate.inference.laplace import Laplace, Mode, Piece, Term
from fishstate.inference.symbolic import Array, Value, column, symbol, tracing
from fishstate.modelling.beliefs import Gaussian
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.fields import determinants
from fishstate.modelling.form import traced_once
from fishstate.modelling.problem import Problem, joint_costs
from fishstate.modelling.tracing import Trace, cached


def banded_laplace(problem: Problem[Dynamics], states: Array) -> Laplace:
    """The marginal likelihood, whose first search for the states' mode starts from `states`."""
    if any(series.by_entry for series in problem.dynamics.observed.values()):
        return Terms(problem).laplace(problem, states)  # those terms follow the gaps in the data
    return traced_once("banded", problem, partial(Terms, problem)).laplace(problem, states)


class Terms:
    """The parts of one time's density, traced on symbols."""

    @tracing()
    def __init__(self, problem: Problem[Dynamics]) -> None:
        self.problem, self.trace = problem, Trace(problem)
        self.states: dict[int, Value] = {}
        self._steps: dict[int, Step] = {}
        self._by_entry: list[Piece] = []
        self._parts: list[Callable[[Problem[Dynamics]], Piece]] = []
        costs = joint_costs(self.trace.model, self.at(0))
        for key, series in problem.dynamics.observed.items():
            if series.apart or series.by_entry:
                cost = costs.pop(key)
            if series.by_entry:
                self._by_entry += self.by_entry(key)
            elif series.apart and series.seen.any():
                self._add(cost, ("seen", key))
        costs.pop(("prior",))
        if not ca.SX(prior := self.trace.model.prior()).is_zero():
            self._add(ca.SX(prior), "is_first")
        self._add(sum(costs.values()), None)

    def laplace(self, problem: Problem[Dynamics], states: Array) -> Laplace:
        """The marginal likelihood of the problem that was traced, or of any of the same form."""
        pieces = [*self._by_entry, *(part(problem) for part in self._parts)]
        constant = determinants(problem) if problem.dynamics.fields else None
        block = problem.width * max(*self.states, problem.dynamics.reach)
        return Laplace(pieces, states.ravel(), partial(shared_band, states.size, block), constant)

    def at(self, lag: int) -> Step:
        if lag not in self._steps:
            self.states[lag] = symbol("states", self.problem.width)
            step = self.trace.step(lag, lambda more: self.at(lag + more))
            self._steps[lag] = self.problem.give_states(step, self.states[lag])
        return self._steps[lag]

    def _add(self, cost: Value, when: Key | None) -> None:
        """A cost at the times that the table `when` marks, or else at all."""
        inputs = self.trace.inputs(cost)
        states, lags = column([*self.states.values()]), [*self.states]
        (cost,) = inputs.expressions
        used = np.flatnonzero(ca.which_depends(cost, states, 1, False)).tolist()
        term = shared_term(column([states[used]]), inputs.parameters, inputs.data, cost)

        def piece(problem: Problem[Dynamics]) -> Piece:
            is_traced = problem is self.problem
            places, table = (inputs.places, inputs.table) if is_traced else inputs.tabulate(problem)
            times: Any = slice(None) if when is None else problem.tables[when].any(axis=1)
            return Piece(
                term, _state_places(problem, lags)[times][:, used], places[times], table[times]
            )

        self._parts.append(piece)

    def by_entry(self, key: Key) -> list[Piece]:
        """One small term serves every value of the series that was seen."""
        now, seen = self.at(0), self.problem.dynamics.observed[key].seen
        law = dict(pairs(self.trace.model.observe(now)))[key]
        value = now.on_scale(("value", key), logs=law.on_logs)
        states, places = (
            column([*self.states.values()]),
            _state_places(self.problem, [*self.states]),
        )
        sources = self.trace.sources()
        sources |= {
            s.element_hash(): ("states", place)
            for s, place in zip(states.elements(), places.T, strict=True)
        }
        rows: dict[Term, list[Any]] = {}
        parts = {f.name: getattr(law, f.name) for f in fields(law)}
        one = symbol("one", len(parts) + 1)
        form = replace(law, **dict(zip(parts, one.elements(), strict=False))).cost(one[-1], 1.0)
        form, entries = ca.Function("entry", [one], [form]), ca.horzcat(*parts.values(), value).T
        for k in np.flatnonzero(seen.any(axis=0)).tolist():
            cost = form(entries[:, k])
            inputs = [(item, *sources[item.element_hash()]) for item in ca.symvar(cost)]
            symbols, tables = [], []
            for kind in ("states", "parameters", "data"):
                of_kind = [(item, table[seen[:, k]]) for item, of, table in inputs if of == kind]
                symbols.append(symbol(kind, len(of_kind)))
                cost = ca.substitute(cost, column([item for item, _ in of_kind]), symbols[-1])
                tables.append(np.reshape([table for _, table in of_kind], (len(of_kind), -1)).T)
            rows.setdefault(shared_term(*symbols, cost), []).append(tables)
        return [
            Piece(term, *map(np.vstack, zip(*parts, strict=True))) for term, parts in rows.items()
        ]


def _state_places(problem: Problem[Dynamics], lags: list[int]) -> Any:
    """By time, where the states at these lags lie among all."""
    rows = problem.rows_at(np.array(lags)[:, None]).T
    return (rows[:, :, None] * problem.width + np.arange(problem.width)).reshape(len(rows), -1)


def shared_term(*parts: Value) -> Term:
    """The term in these states, parameters and data, made once for the same equations."""
    return cached("term", parts[:3], parts[3:], lambda: Term(*parts))


def belief_at(
    problem: Problem[Dynamics], laplace: Laplace, mode: Mode, covariance: Array
) -> Gaussian:
    """The normal approximation about a mode, given the covariance of the parameters."""
    length, width, band = problem.length, problem.width, laplace.hessian
    assert isinstance(band, Band)

    def errors(first: int, count: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((count, (length - first) * width))
        return band.tail_noise(mode.factor, noise).reshape(count, -1, width)

    def spread(index: Any) -> Array:
        places = (index[..., None] * width + np.arange(width)).reshape(len(index), -1)
        return np.asarray(mode.inverse[band.locate(places[:, :, None], places[:, None, :])])

    states, slopes = mode.states.reshape(length, width), laplace.sensitivity(mode)
    return Gaussian(
        mode.theta, covariance, states, slopes.reshape(length, width, -1), spread, errors
    )
