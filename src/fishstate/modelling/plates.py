"""One expression repeated over the rows of a plate: its years, its hauls, or its groups.

The equations never see a row's values. They ask a `Reader` for the states, parameters and data
that each row needs, by a table with a line for each row. On symbols, that makes one small graph
for all the rows. On numbers, it gives arrays over (row, draw).

Here the states are all that is integrated out, random effects included, as one vector.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from fishstate import limits
from fishstate.inference.laplace import Piece
from fishstate.inference.parameters import Parameters
from fishstate.inference.symbolic import Array, Compiled, Index, Value, column, function, symbol
from fishstate.modelling.banded import shared_term
from fishstate.modelling.tracing import factored_out


class Kind(Enum):
    STATES = "states"
    PARAMETERS = "parameters"
    DATA = "data"


class Fault(NamedTuple):
    """The rows in which a table is of no use, and why."""

    rows: Any
    words: str


@dataclass(frozen=True, eq=False)
class Source:
    """What the equations ask for.

    Attributes:
        key: Asking twice with the same key gives the same symbols.
        table: (row, entry), or (1, entry) if it is the same in all rows. It holds the data, or
            the places of the states or of the parameters.
        columns: Those of the user's data that decide it.
    """

    kind: Kind
    key: Hashable
    table: Any
    columns: tuple[str, ...] = ()
    faults: tuple[Fault, ...] = ()


class Reader:
    def read(self, source: Source) -> list[Value]:
        """The entries of a source: parameters on their natural scale, and states on the working."""
        raise NotImplementedError


class Numbers(Reader):
    """Reads numbers, at parameters `x` and `states` that may each have a first axis of draws."""

    def __init__(self, parameters: Parameters, x: Array, states: Array) -> None:
        natural = parameters.natural(np.atleast_2d(x))
        self._vectors = {Kind.PARAMETERS: natural.T, Kind.STATES: np.atleast_2d(states).T}

    def read(self, source: Source) -> list[Value]:
        if source.kind is Kind.DATA:
            return list(source.table.T[:, :, None])
        return list(self._vectors[source.kind][source.table.T])


@dataclass(frozen=True, eq=False)
class Graph:
    """An expression, the symbols that it needs, and by kind their values or places in each row."""

    expression: Value
    symbols: dict[Kind, Value]
    tables: dict[Kind, Any]

    def piece(self) -> Piece:
        """The graph as a part of the joint negative log density: its sum over the rows."""
        rows, states = self.tables[Kind.STATES].shape
        limits.require_within(rows * states, limits.LINKED_EFFECTS // 20, "uses of effects by rows")
        term = shared_term(*(self.symbols[kind] for kind in Kind), self.expression)
        return Piece(term, *(self.tables[kind] for kind in Kind))

    @property
    def count(self) -> int:
        """How many values the graph has, over all rows."""
        return int(len(self.tables[Kind.DATA]) * self.expression.numel())

    def values(self, x: Array, states: Array) -> Array:
        """The expression's values, (row, entry)."""
        return self._values(*self._arguments(x, states))[0]

    def slopes(self, x: Array, states: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The derivatives of each value, row by row, in the states and the working parameters."""
        sizes = {Kind.STATES: len(states), Kind.PARAMETERS: len(x)}
        jacobians = [ca.jacobian(self.expression, self.symbols[kind]) for kind in sizes]
        entries = self._for_all([column(matrix.nonzeros()) for matrix in jacobians])
        width, slopes = self.expression.numel(), []
        for kind, jacobian, values in zip(
            sizes, jacobians, entries(*self._arguments(x, states)), strict=True
        ):
            entry, variable = np.array(jacobian.sparsity().get_triplet(), np.intp).reshape(2, -1)
            rows = width * np.arange(len(values))[:, None] + entry
            places = rows.ravel(), self.tables[kind][:, variable].ravel()
            slopes.append(
                sparse.csr_array((values.ravel(), places), shape=(self.count, sizes[kind]))
            )
        return slopes[0], slopes[1]

    @cached_property
    def _values(self) -> Callable[..., list[Array]]:
        return self._for_all([self.expression])

    def _for_all(self, outputs: Sequence[Value]) -> Callable[..., list[Array]]:
        inputs = [self.symbols[kind] for kind in Kind]
        return _for_each_row(inputs, outputs, len(self.tables[Kind.DATA]))

    def _arguments(self, x: Array, states: Array) -> tuple[Array, Array, Array]:
        return (
            states[self.tables[Kind.STATES]],
            x[self.tables[Kind.PARAMETERS]],
            self.tables[Kind.DATA],
        )


class Symbols(Reader):
    """Symbols for what the equations ask for, and a record of what each stands for."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._made: dict[Hashable, list[Value]] = {}
        self._meanings: dict[int, tuple[Source, int]] = {}

    def read(self, source: Source) -> list[Value]:
        if source.key not in self._made:
            entries = symbol(source.kind.value, source.table.shape[1]).elements()
            self._meanings |= {entry.element_hash(): (source, k) for k, entry in enumerate(entries)}
            if source.kind is Kind.PARAMETERS:
                items = [self._parameters.items[place] for place in source.table[0]]
                entries = [p.transform.natural(x) for p, x in zip(items, entries, strict=True)]
            self._made[source.key] = entries
        return self._made[source.key]

    def sources(self, expression: Value) -> list[tuple[Value, Source, int]]:
        """Each symbol in an expression, with its source and its entry there."""
        symbols = ca.symvar(ca.SX(expression))
        return [(item, *self._meanings[item.element_hash()]) for item in symbols]

    def graph(self, expression: Value, rows: Index) -> Graph:
        """The graph for these rows. What depends on the data alone is worked out here, once."""
        used, symbols, tables = self.sources(expression), {}, {}
        for kind in Kind:
            of_kind = [(item, source, k) for item, source, k in used if source.kind is kind]
            symbols[kind] = column([item for item, _, _ in of_kind])
            tables[kind] = np.empty(
                (len(rows), len(of_kind)), float if kind is Kind.DATA else np.intp
            )
            for place, (_, source, k) in enumerate(of_kind):
                tables[kind][:, place] = source.table[rows if len(source.table) > 1 else 0, k]
        if tables[Kind.DATA].shape[1]:
            raw = symbols[Kind.DATA]
            (expression,), symbols[Kind.DATA], formulas = factored_out([expression], raw)
            (tables[Kind.DATA],) = _for_each_row([raw], [formulas], len(rows))(tables[Kind.DATA])
        return Graph(column([expression]), symbols, tables)


def _for_each_row(
    inputs: Sequence[Value], outputs: Sequence[Value], count: int
) -> Callable[..., list[Array]]:
    """A function whose arguments and results are each (row, entry), for so many rows."""
    compiled = Compiled(function("rows", inputs, outputs, is_lean=False).map(count))

    def evaluate(*arguments: Array) -> list[Array]:
        results = compiled(*(argument if argument.size else None for argument in arguments))
        return [
            result.reshape(count, out.numel()).copy()
            for result, out in zip(results, outputs, strict=True)
        ]

    return evaluate
