"""A user's model traced on symbols: its marginal likelihood, and what each parameter does."""

from collections.abc import Iterable
from dataclasses import fields, replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from fishstate.errors import InputError
from fishstate.inference.bordered import Bordered
from fishstate.inference.laplace import Laplace
from fishstate.inference.optimise import Objective
from fishstate.inference.parameters import LOG, Parameter
from fishstate.inference.symbolic import Array, Index, Value, column, is_symbolic, tracing
from fishstate.modelling.distributions import Normal
from fishstate.modelling.plates import Graph, Kind, Symbols
from fishstate.modelling.univariate import StudentT
from fishstate.models.custom.layout import Layout
from fishstate.models.custom.scopes import PlateScope
from fishstate.models.custom.statements import Method, Statement, statements

Use = tuple[Statement, Value, Index | slice]
"""An expression of a statement, in some rows."""
_LEAST_SD = 1e-3
"""The share of its starting value at which a standard deviation counts as zero."""
_AT_THE_FLOOR = "It stops at a thousandth of its start: if it may be smaller, start it lower."


class Density:
    """The joint negative log density, as a graph for each statement that has any rows."""

    @tracing()
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.statements = statements(layout, partial(Symbols, layout.parameters))
        self.observed = [
            statement for statement in self.statements if statement.method is Method.OBSERVE
        ]
        self.costs = {
            statement: column([statement.cost()])
            for statement in self.statements
            if len(statement.rows)
        }

    @cached_property
    def graphs(self) -> dict[Statement, Graph]:
        return {
            statement: graph_of(
                statement.scope,
                cost,
                statement.rows,
                f"{statement.method} needs it for {statement.name}",
            )
            for statement, cost in self.costs.items()
        }

    def laplace(self, start: Array, constant: Objective | None = None) -> Laplace:
        pieces = [graph.piece() for graph in self.graphs.values()]
        layout = partial(Bordered, self.layout.kinds)
        return Laplace(pieces, start, layout, constant, may_stride=True)

    @cached_property
    def idle(self) -> Index:
        """The places of parameters that no observation informs, in declarations that are in use.

        An example is the catchability of an age at which a survey has no value.
        """
        used = self._parameters_in(
            (statement, cost, statement.rows) for statement, cost in self.costs.items()
        )
        stated = self._parameters_in(
            (statement, column([*part.entries.flat]), slice(None))
            for statement in self.observed
            for part in statement.law.parts
        )
        blocks = [block.places.ravel() for block in self.layout.blocks.values()]
        in_use = [k for places in blocks if (used | stated)[places].any() for k in places]
        return np.array([k for k in in_use if not used[k]], np.intp)

    def parameters(self) -> list[Parameter]:
        """The parameters to search.

        Those that are `idle` are held at their starts. One that serves only as a standard
        deviation gets a lower bound.
        """
        sds, others = list[Use](), list[Use]()
        for statement in self.costs:
            has_sd = isinstance(statement.distribution, Normal | StudentT)
            for item in fields(statement.distribution):  # type: ignore[arg-type]
                value = getattr(statement.distribution, item.name)
                if not is_symbolic(value):
                    continue
                if has_sd and item.name == "sd":
                    sds.append((statement, value, statement.rows))
                else:
                    others.append((statement, value, statement.rows))
        is_sd = self._parameters_in(sds) & ~self._parameters_in(others)
        items = list(self.layout.parameters)
        for k in np.flatnonzero(is_sd):
            if items[k].transform == LOG:
                items[k] = replace(
                    items[k], lower=_LEAST_SD * items[k].start, at_lower=_AT_THE_FLOOR
                )
        for k in self.idle:
            items[k] = replace(items[k], fixed=True)
        return items

    def _parameters_in(self, uses: Iterable[Use]) -> np.ndarray:
        """Whether each parameter is in any of these expressions, in these rows."""
        is_used = np.zeros(len(self.layout.parameters), bool)
        for statement, expression, rows in uses:
            for _, source, k in symbols_of(statement.scope).sources(expression):
                if source.kind is Kind.PARAMETERS:
                    is_used[source.table[rows if len(source.table) > 1 else 0, k]] = True
        return is_used


def symbols_of(scope: PlateScope) -> Symbols:
    assert isinstance(scope.reader, Symbols)
    return scope.reader


def graph_of(scope: PlateScope, expression: Value, rows: Index, need: str) -> Graph:
    """The graph of `expression` in these `rows`.

    If the data lack something that it reads there, the error ends with `need`, which says why.
    """
    symbols = symbols_of(scope)
    for source in dict.fromkeys(source for _, source, _ in symbols.sources(expression)):
        for fault in source.faults:
            if (wrong := rows[fault.rows[rows]]).size:
                raise InputError(f"in {scope.plate.in_words(wrong)}, {fault.words}: {need}.")
    return symbols.graph(ca.densify(expression), rows)
