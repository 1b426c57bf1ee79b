"""A stated model run on symbols, from which the methods of estimation build their graphs."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fishstate.inference.symbolic import Array, Compiled, Value, column, symbol
from fishstate.modelling.dynamics import Dynamics, Key, Step
from fishstate.modelling.form import forget_forms
from fishstate.modelling.problem import D, Problem

T = TypeVar("T")
_graphs: OrderedDict[str, Any] = OrderedDict()
_MOST_GRAPHS = 32


@dataclass(frozen=True)
class Inputs:
    """Expressions in terms of just the parameters and data that they need.

    Attributes:
        places: By time, where each of the symbols `parameters` lies among the problem's.
        table: By time, the value of each of the symbols `data`.
        tabulate: Gives those two for other data under the same equations.
    """

    expressions: list[Value]
    parameters: Value
    places: NDArray[np.intp]
    data: Value
    table: Array
    tabulate: Callable[[Problem[Dynamics]], tuple[NDArray[np.intp], Array]]


class Trace(Generic[D]):
    """Symbols for a problem's parameters and data, made as its equations ask for them.

    The symbols of the parameters are on the working scale, unless `natural`.
    """

    def __init__(self, problem: Problem[D], *, natural: bool = False) -> None:
        self.problem, self._is_natural = problem, natural
        self.x = symbol("x", len(problem.places))
        values = self.x if natural else problem.parameters.natural_symbols(self.x)
        self.model = problem.bound(values)
        self._data: dict[tuple[Key, int], Value] = {}
        self._varying: dict[tuple[Key, int], Value] = {}

    def step(self, lag: int, earlier: Callable[[int], Step] | None = None) -> Step:
        """The time step `lag` before the one in hand, with no states yet."""
        problem = self.problem

        def data(key: Key) -> Value | None:
            if key in problem.varying:
                table = problem.varying[key]
                entries = symbol("varying", table.index.shape[1])
                entries = self._varying.setdefault((key, lag), entries)
                return entries if self._is_natural else table.items[0].transform.natural(entries)
            if key in problem.tables and (key, lag) not in self._data:
                self._data[key, lag] = symbol("data", problem.tables[key].shape[1])
            return self._data.get((key, lag))

        return Step(self.model, data, earlier)

    def inputs(self, *expressions: Value) -> Inputs:
        """Whatever depends on the data alone is worked out here, once, and leaves the graph."""
        raw = column([*self._data.values()])
        data_keys, varying_keys = [*self._data], [*self._varying]
        reduced, data, formulas = factored_out(expressions, raw)
        graph = ca.Function("data", [raw], [ca.densify(formulas)]) if data.numel() else None
        parameters = column([self.x, *self._varying.values()])
        whole = column([ca.vec(expression) for expression in reduced])
        used = np.flatnonzero(ca.which_depends(whole, parameters, 1, False)).tolist()

        mapped = cache(graph.map) if graph else None

        def tabulate(problem: Problem[Dynamics]) -> tuple[NDArray[np.intp], Array]:
            length = problem.length
            places = [np.tile(np.arange(len(problem.places)), (length, 1))]
            places += [problem.places_in(key)[problem.rows_at(lag)] for key, lag in varying_keys]
            tables = [problem.tables[key][problem.rows_at(lag)] for key, lag in data_keys]
            table = np.zeros((length, 0))
            if mapped is not None:
                table = Compiled(mapped(length))(np.hstack(tables))[0]
            return np.hstack(places)[:, used], table

        places, table = tabulate(self.problem)
        return Inputs(reduced, column([parameters[used]]), places, data, table, tabulate)

    def sources(self) -> dict[int, tuple[str, Any]]:
        """By the hash of each symbol made so far: its kind, and its place or value by time."""
        problem, by_hash = self.problem, {}
        tables = [("parameters", self.x, np.tile(np.arange(self.x.numel()), (problem.length, 1)))]
        for (key, lag), symbols in self._varying.items():
            tables.append(("parameters", symbols, problem.places_in(key)[problem.rows_at(lag)]))
        for (key, lag), symbols in self._data.items():
            tables.append(("data", symbols, problem.tables[key][problem.rows_at(lag)]))
        for kind, symbols, table in tables:
            for item, values in zip(symbols.elements(), table.T, strict=True):
                by_hash[item.element_hash()] = kind, values
        return by_hash


def factored_out(expressions: Sequence[Value], inputs: Value) -> tuple[list[Value], Value, Value]:
    """The expressions with a new symbol for each largest part that depends only on `inputs`.

    Also returns those symbols, and what they stand for.
    """
    parts = [ca.densify(ca.SX(expression)) for expression in expressions]
    whole = ca.cse(column([ca.vec(part) for part in parts]))
    whole, symbols, formulas = ca.extract_parametric(whole, inputs, {"extract_trivial": True})
    ends = np.cumsum([0, *(part.numel() for part in parts)]).tolist()
    pieces = zip(ca.vertsplit(whole, ends), parts, strict=True)
    return [ca.reshape(new, *old.shape) for new, old in pieces], column(symbols), column(formulas)


def cached(
    name: str, inputs: Sequence[Value], outputs: Sequence[Value], build: Callable[[], T]
) -> T:
    """What `build` makes of these expressions. The same equations share it, whatever their data."""
    text = ca.Function(name, list(inputs), [ca.SX(output) for output in outputs]).serialize()
    key = hashlib.sha256(text.encode()).hexdigest()
    _graphs[key] = _graphs.pop(key) if key in _graphs else build()
    if len(_graphs) > _MOST_GRAPHS:
        _graphs.popitem(last=False)
    built: T = _graphs[key]
    return built


def forget_graphs() -> None:
    """Empty the cache, so that a benchmark pays for building the derivatives."""
    _graphs.clear()
    forget_forms()
