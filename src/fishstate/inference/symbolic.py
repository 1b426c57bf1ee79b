"""CasADi expressions evaluated straight into NumPy arrays, and functions that take either."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Value: TypeAlias = Any
"""A number, a NumPy array or a CasADi expression: equations written on these serve all three."""


def _is_symbolic(*values: Value) -> bool:
    return any(isinstance(value, ca.SX | ca.MX | ca.DM) for value in values)


def exp(x: Value) -> Value:
    return ca.exp(x) if _is_symbolic(x) else np.exp(x)


def log(x: Value) -> Value:
    return ca.log(x) if _is_symbolic(x) else np.log(x)


def minimum(x: Value, y: Value) -> Value:
    return ca.fmin(x, y) if _is_symbolic(x, y) else np.minimum(x, y)


def maximum(x: Value, y: Value) -> Value:
    return ca.fmax(x, y) if _is_symbolic(x, y) else np.maximum(x, y)


def symbol(name: str, rows: int = 1, columns: int = 1) -> Value:
    """A symbolic matrix."""
    return ca.SX.sym(name, rows, columns)


def column(items: Sequence[Value]) -> Value:
    """Expressions stacked as one column."""
    return ca.SX(ca.vertcat(*items))


def function(name: str, inputs: Sequence[Value], outputs: Sequence[Value]) -> ca.Function:
    """A function with dense outputs, in which repeated expressions are computed once."""
    return ca.Function(name, list(inputs), [ca.densify(out) for out in outputs], {"cse": True})


class Compiled:
    """A CasADi function bound to NumPy buffers, which spares the conversions to and from DM.

    CasADi stores columns together, so a matrix with a column per year appears here as an array
    with a row per year. Outputs are overwritten by the next call, and an instance belongs to one
    thread.
    """

    def __init__(self, graph: ca.Function) -> None:
        self._graph = graph
        self._buffer: Any
        self._buffer, self._run = graph.buffer()
        self.inputs = [np.zeros(graph.size_in(i)[::-1]) for i in range(graph.n_in())]
        self.outputs = [np.zeros(graph.size_out(i)[::-1]) for i in range(graph.n_out())]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.reshape(-1).data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.reshape(-1).data)

    def __call__(self, *arguments: ArrayLike | None) -> list[Array]:
        """Evaluate. An argument that is None or left out keeps its last value."""
        for array, argument in zip(self.inputs, arguments, strict=False):
            if argument is not None:
                array[...] = argument
        self._run()
        return self.outputs
