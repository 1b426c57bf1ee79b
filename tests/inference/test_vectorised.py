"""NumPy's evaluation of a graph, against CasADi's own."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fishstate.inference import vectorised
from fishstate.inference.symbolic import Compiled, function

pytestmark = pytest.mark.quick

OPERATIONS = [
    *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b),
    *(lambda a, b: 2 * a, lambda a, b: a**2, lambda a, b: -a, lambda a, b: 1 / a),
    *(
        lambda a, b: a * -1.2345678901e-7,
        lambda a, b: a**b,
        lambda a, b: a <= b,
        lambda a, b: a < b,
    ),
    *(ca.fmin, ca.fmax),
    *(lambda a, b, f=f: f(a) for f in (ca.exp, ca.log, ca.sqrt, ca.expm1, ca.log1p)),
]
X, Y = ca.SX.sym("x", 3), ca.SX.sym("y", 2)


def assert_same(graph, rows):
    inputs = [np.random.default_rng(k).uniform(0.5, 2, (rows, graph.nnz_in(k))) for k in range(3)]
    ours = vectorised.Vectorised(vectorised.scheduled(graph), rows)(*inputs)
    for found, expected in zip(ours, Compiled(graph.map(rows))(*inputs), strict=True):
        np.testing.assert_allclose(found.ravel(), expected.ravel(), rtol=1e-9, atol=1e-12)


@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), *[st.integers(0, 99)] * 2), max_size=30))
def test_any_graph_of_the_known_operations(steps):
    nodes = [*X.elements(), *Y.elements()]
    for operation, a, b in steps:
        nodes.append(operation(nodes[a % len(nodes)], nodes[b % len(nodes)]) + 0.25)
    nodes = [node for node in nodes if not node.is_constant()]
    outputs = [ca.vertcat(*nodes[::2], 3.5, 0), ca.vertcat(*nodes[1::2])]
    assert_same(function("f", [X, ca.SX.sym("none", 0), Y], outputs, is_lean=False), 7)


def test_rows_in_batches(monkeypatch):
    monkeypatch.setattr(vectorised, "_MOST_CELLS", 1)
    assert_same(function("f", [X, ca.SX.sym("none", 0), Y], [ca.exp(X) * Y[0]]), 101)


def test_an_unknown_operation_is_left_to_casadi():
    assert vectorised.scheduled(function("f", [X], [ca.sin(X)])) is None
