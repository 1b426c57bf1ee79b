"""CasADi expressions evaluated straight into NumPy arrays, and functions that take either."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Value: TypeAlias = Any
"""A number, a NumPy array or a CasADi expression: equations written on these serve all three."""
_SYMBOLIC = frozenset((ca.SX, ca.MX, ca.DM))


def is_symbolic(*values: Value) -> bool:
    return not _SYMBOLIC.isdisjoint(map(type, values))


def exp(x: Value) -> Value:
    """The exponential, of numbers or of symbols."""
    return ca.exp(x) if is_symbolic(x) else np.exp(x)


def log(x: Value) -> Value:
    """The natural logarithm."""
    return ca.log(x) if is_symbolic(x) else np.log(x)


def log1p(x: Value) -> Value:
    return ca.log1p(x) if is_symbolic(x) else np.log1p(x)


def expm1(x: Value) -> Value:
    return ca.expm1(x) if is_symbolic(x) else np.expm1(x)


def sqrt(x: Value) -> Value:
    """The square root."""
    return ca.sqrt(x) if is_symbolic(x) else np.sqrt(x)


def sin(x: Value) -> Value:
    return ca.sin(x) if is_symbolic(x) else np.sin(x)


def minimum(x: Value, y: Value) -> Value:
    """The smaller of two values, entry by entry."""
    return ca.fmin(x, y) if is_symbolic(x, y) else np.minimum(x, y)


def maximum(x: Value, y: Value) -> Value:
    """The larger of two values, entry by entry."""
    return ca.fmax(x, y) if is_symbolic(x, y) else np.maximum(x, y)


def rows(x: Value) -> int:
    """How many entries a value has.

    An array's axes are (entry, time, draw). One with just two is a single entry of such an array.
    """
    if is_symbolic(x):
        return int(x.numel())
    return len(x) if getattr(x, "ndim", 0) in (1, 3) else 1


_is_tracing: ContextVar[bool] = ContextVar("is_tracing", default=False)


@contextmanager
def tracing() -> Iterator[None]:
    """Meanwhile a `stack` of mere numbers is a symbolic column, so that symbols can meet it."""
    token = _is_tracing.set(True)
    try:
        yield
    finally:
        _is_tracing.reset(token)


def is_tracing() -> bool:
    return _is_tracing.get()


def stack(*items: Value) -> Value:
    """The entries of all the items as one value."""
    items = tuple(item for item in items if rows(item))
    if len(items) == 1 and not is_symbolic(*items) and np.ndim(items[0]) == 0:
        return items[0]
    if is_symbolic(*items) or _is_tracing.get():
        return column(items)
    arrays = [np.array(item, ndmin=3, dtype=float, copy=None) for item in items]
    sizes, times, draws = zip(*(array.shape for array in arrays), strict=True)
    stacked = np.empty((sum(sizes), max(times), max(draws)))
    end = 0
    for array in arrays:
        stacked[end : (end := end + len(array))] = array
    return stacked


def total(x: Value) -> Value:
    """The sum of a value's entries."""
    if is_symbolic(x):
        return ca.sum1(x)
    return x.sum(axis=0, keepdims=True) if rows(x) != 1 else x


def largest(x: Value) -> Value:
    """The largest of a value's entries."""
    if is_symbolic(x):
        return ca.mmax(x)
    return x.max(axis=0, keepdims=True) if rows(x) != 1 else x


def iterated(step: Callable[[Value], Value], start: Value, times: int) -> Value:
    """Newton's `step` on a single entry, so many times or until numbers have settled."""
    value = step(start)
    if is_symbolic(value):
        unknown = symbol("unknown")
        step = partial(ca.substitute, step(unknown), unknown)
    for _ in range(times - 1):
        before, value = value, step(value)
        if not is_symbolic(value) and np.all(np.abs(value - before) <= 1e-9 * np.abs(value)):
            break
    return value


Marks: TypeAlias = list[tuple[Value, Value]]
_marks: ContextVar[tuple[str, Marks] | None] = ContextVar("marks", default=None)


def bottleneck(x: Value) -> Value:
    """`x`, a sum through which many values act on many others.

    It changes no result. A method may differentiate through it in two steps, which is quicker.
    """
    return _marked("bottleneck", x)


def plug_in(x: Value) -> Value:
    """`x`, which an extended Kalman filter is to take as known at its latest estimate."""
    return _marked("plug_in", x)


@contextmanager
def marking(kind: str) -> Iterator[Marks]:
    """Meanwhile `bottleneck` or `plug_in` gives a new symbol, listed with what it stands for."""
    marks: Marks = []
    token = _marks.set((kind, marks))
    try:
        yield marks
    finally:
        _marks.reset(token)


def _marked(kind: str, x: Value) -> Value:
    active = _marks.get()
    if active is None or active[0] != kind or not is_symbolic(x) or x.is_constant():
        return x
    active[1].append((symbol(kind), x))
    return active[1][-1][0]


def symbol(name: str, rows: int = 1) -> Value:
    """A symbolic column."""
    return ca.SX.sym(name, rows)


def column(items: Sequence[Value]) -> Value:
    """Expressions stacked as one column."""
    return ca.SX(ca.vertcat(*items))


def function(
    name: str, inputs: Sequence[Value], outputs: Sequence[Value], *, is_lean: bool = True
) -> ca.Function:
    """A function with dense outputs. A lean one computes repeated expressions once."""
    return ca.Function(name, list(inputs), [ca.densify(out) for out in outputs], {"cse": is_lean})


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
