"""The values in a user's equations: arrays with labelled axes, which act as NumPy's do.

An entry is one row of a `symbolic.Value`: a symbol while the equations are traced, and otherwise
a number or an array over (row of the data, draw). The entries are held in a NumPy array of
objects, so indexing and broadcasting are NumPy's own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from itertools import accumulate
from math import prod
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.errors import listing
from fishstate.inference.symbolic import Value
from fishstate.modelling.axes import Axes, Axis, EquationError, Label, common_shape
from fishstate.modelling.elementwise import FUNCTIONS, choose
from fishstate.modelling.indexing import axes_after, by_position, key_for_each_dimension

Entries: TypeAlias = NDArray[Any]
_MOST_COMPARED = 200
"""Picking from a computed array compares the row's label with every one of its labels."""


def _operator(name: str, *, reflected: bool = False) -> Callable[..., "Quantity"]:
    """The method of a `Quantity` for the operator that NumPy knows by this `name`."""

    def method(self: "Quantity", *others: Any) -> "Quantity":
        operands = (*others, self) if reflected else (self, *others)
        return matmul(*operands) if name == "matmul" else elementwise(FUNCTIONS[name], *operands)

    return method


def _both_ways(name: str) -> tuple[Callable[..., "Quantity"], Callable[..., "Quantity"]]:
    return _operator(name), _operator(name, reflected=True)


class Quantity:
    """A parameter, a state, a column of the data, or whatever is worked out from them.

    A whole number in brackets is a position, as in NumPy. Text, or a column of the data, is a
    label. ``at`` takes any label.
    """

    __pandas_priority__ = 5000  # so that pandas leaves its arithmetic to this class

    def __init__(self, entries: Entries, axes: Axes | None = None) -> None:
        self.entries = entries
        self.shape: tuple[int, ...] = entries.shape
        self.axes: Axes = axes or (None,) * entries.ndim

    @classmethod
    def of(cls, entries: Sequence[Value], shape: Sequence[int], axes: Axes | None = None) -> Self:
        return cls(np.fromiter(entries, object, len(entries)).reshape(shape), axes)

    __add__, __radd__ = _both_ways("add")
    __sub__, __rsub__ = _both_ways("subtract")
    __mul__, __rmul__ = _both_ways("multiply")
    __truediv__, __rtruediv__ = _both_ways("divide")
    __floordiv__, __rfloordiv__ = _both_ways("floor_divide")
    __mod__, __rmod__ = _both_ways("remainder")
    __pow__, __rpow__ = _both_ways("power")
    __matmul__, __rmatmul__ = _both_ways("matmul")
    __and__, __rand__ = _both_ways("logical_and")
    __or__, __ror__ = _both_ways("logical_or")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("logical_not")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__: Any = _operator("equal")
    __ne__: Any = _operator("not_equal")
    # NumPy calls these for a plain array that holds quantities.
    exp, log, sqrt = _operator("exp"), _operator("log"), _operator("sqrt")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def T(self) -> "Quantity":
        return Quantity(self.entries.T, self.axes[::-1])

    def copy(self) -> "Quantity":
        return Quantity(self.entries.copy(), self.axes)

    def reshape(self, *shape: Any) -> "Quantity":
        return Quantity(self.entries.reshape(*shape))

    def ravel(self) -> "Quantity":
        return self if self.ndim == 1 else self.reshape(-1)

    def dot(self, other: Any) -> "Quantity":
        return matmul(self, other)

    def sum(self, axis: int | str | None = None) -> "Quantity":
        return self._reduced("add", axis) if self.size else quantity(0.0)

    def prod(self, axis: int | str | None = None) -> "Quantity":
        return self._reduced("multiply", axis) if self.size else quantity(1.0)

    def max(self, axis: int | str | None = None) -> "Quantity":
        return self._reduced("maximum", axis)

    def min(self, axis: int | str | None = None) -> "Quantity":
        return self._reduced("minimum", axis)

    def mean(self, axis: int | str | None = None) -> "Quantity":
        return self.sum(axis) / (self.size if axis is None else self.shape[self._dimension(axis)])

    def cumsum(self, axis: int | str | None = None) -> "Quantity":
        return self._accumulated("add", axis)

    def cumprod(self, axis: int | str | None = None) -> "Quantity":
        return self._accumulated("multiply", axis)

    def at(self, *labels: Any) -> "Quantity":
        """The entries with these labels, one for each axis in turn: a label or a list of them."""
        selected = self
        for dimension, label in reversed(list(enumerate(labels))):
            if dimension >= self.ndim or (axis := self.axes[dimension]) is None:
                raise EquationError(f"{self} has no labels to look up. Index it by position.")
            if isinstance(label, list | range | tuple | np.ndarray):
                label = [axis.place(item) for item in label]
            elif not isinstance(label, Quantity | slice):
                label = axis.place(label)
            selected = selected[(slice(None),) * dimension + (label,)]
        return selected

    def __getitem__(self, key: Any) -> "Quantity":
        whole = self if self.ndim else self.ravel()
        keys = key_for_each_dimension(key, whole)
        for dimension, index in enumerate(key for key in keys if key is not None):
            if isinstance(index, Quantity):
                # Picking by a single value removes its dimension, and by an array keeps it.
                rest = tuple(
                    slice(None) if k is index else k for k in keys if k is not index or k.ndim
                )
                return _picked(whole, dimension, index)[rest] if rest else _picked(whole, 0, index)
        keys = by_position(keys, whole)
        entries = whole.entries[(*keys, ...)]
        return Quantity(entries, axes_after(keys, whole.axes, entries.ndim))

    def __setitem__(self, key: Any, value: Any) -> None:
        if not self.entries.flags.writeable:
            raise EquationError("a parameter or an effect cannot be changed. Change its .copy().")
        keys = key_for_each_dimension(key, self)
        if any(isinstance(index, Quantity) for index in keys):
            raise EquationError("the data cannot choose which entry is set. Use where.")
        keys = by_position(keys, self)
        place, value = self[keys], quantity(value)
        if common_shape([place, value])[0] != place.shape and value.size > 1:
            raise EquationError(f"{value} cannot be put in the place of {place}.")
        self.entries[(*keys, ...)] = value.entries.reshape(()) if value.size == 1 else value.entries

    def __len__(self) -> int:
        if not self.ndim:
            raise TypeError("this is a single value, and has no entries to count or loop over")
        return self.shape[0]

    def __iter__(self) -> Iterator["Quantity"]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        raise EquationError(
            "the equations run once for all rows, on symbols, so if, and, or, min and max cannot "
            "test a state, a parameter or the data. Use where(condition, a, b), minimum or maximum."
        )

    def __float__(self) -> float:
        raise EquationError(
            "the math module, float and an array of NumPy's own cannot take a state, a parameter "
            "or the data. Use the functions of fishstate.modelling or NumPy, and build an array "
            "with stack, or from np.zeros_like(x)."
        )

    def __index__(self) -> int:
        raise EquationError(
            "a list, a range or an array of NumPy's own cannot be indexed by the data. Write "
            "stack(values)[row.column], which counts from 0, or add a column to the data."
        )

    def __hash__(self) -> int:
        raise EquationError(
            "a dictionary cannot be looked up by the data. Write stack(pd.Series(values))"
            "[row.column], or add a column to the data."
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Entries:
        if dtype not in (None, object):
            float(self)  # raises the error that says what to write instead
        singles = [Quantity.of([entry], ()) for entry in self.entries.flat]
        return Quantity.of(singles, self.shape).entries

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if ufunc.__name__ == "matmul":
            return matmul(*operands)
        if method != "__call__" or ufunc.__name__ not in FUNCTIONS or options.keys() - {"out"}:
            raise _not_available(ufunc.__name__)
        return elementwise(FUNCTIONS[ufunc.__name__], *operands)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _numpy_function(function, *args, **options)

    def __repr__(self) -> str:
        if not self.ndim:
            return "a single value"
        sizes = [
            f"{size} (by {axis.name})" if axis and axis.name else str(size)
            for size, axis in zip(self.shape, self.axes, strict=True)
        ]
        return f"an array of {' × '.join(sizes)}"

    def _dimension(self, axis: int | str) -> int:
        """The number of a dimension that is given by its number or by the name of its axis."""
        names = [labelled and labelled.name for labelled in self.axes]
        if axis in names:
            return names.index(str(axis))
        if isinstance(axis, str) or not -self.ndim <= axis < self.ndim:
            raise EquationError(f"{self} has no axis {axis!r}.")
        return axis % self.ndim

    def _along(self, axis: int | str | None) -> tuple[int, list["Quantity"]]:
        """A dimension, and the slices along it."""
        whole, dimension = (self.ravel(), 0) if axis is None else (self, self._dimension(axis))
        before = (slice(None),) * dimension
        return dimension, [whole[(*before, k)] for k in range(whole.shape[dimension])]

    def _reduced(self, name: str, axis: int | str | None) -> "Quantity":
        if axis is None:
            return Quantity.of([reduce(FUNCTIONS[name], self.entries.flat)], ())
        return reduce(_operator(name), self._along(axis)[1])

    def _accumulated(self, name: str, axis: int | str | None) -> "Quantity":
        dimension, slices = self._along(axis)
        entries = np.stack([x.entries for x in accumulate(slices, _operator(name))], dimension)
        return Quantity(entries, self.axes if entries.ndim == self.ndim else None)


class Column(Quantity):
    """A column of the data with one value in a row, which can also pick an entry by its label.

    Attributes:
        levels: If it is text, its words. Its value is then the place of the row's word among them.
        source: Its values in all the rows, where those are in hand at once.
    """

    def __init__(self, name: str, value: Value, levels: Sequence[str], source: Any = None) -> None:
        self.name, self.levels, self.source = name, tuple(levels), source
        self.code, self.shape, self.axes = Quantity.of([value], ()), (), ()

    @property
    def entries(self) -> Entries:  # type: ignore[override]
        if self.levels:
            raise EquationError(
                f"the column {self.name} is text, so there is no arithmetic on it. Pick by it, as "
                f"in self.a[row.{self.name}], or test it, as in row.{self.name} == "
                f"{self.levels[0]!r}."
            )
        return self.code.entries

    def has(self, label: Label) -> Quantity:
        """1 in the rows with this label, and 0 in the others."""
        is_known = label in self.levels if self.levels else not isinstance(label, str)
        if not is_known:
            return quantity(0.0)
        matches: Quantity = self.code == (self.levels.index(str(label)) if self.levels else label)
        return matches

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, str):
            return super().__eq__(other)
        if other not in self.levels:
            labels = listing(self.levels) or "numbers"
            raise EquationError(f"the column {self.name} never has {other!r}, only {labels}.")
        return self.has(other)

    def __ne__(self, other: object) -> Any:
        return 1 - (self == other)

    __hash__ = Quantity.__hash__

    def _over_rows(self, axis: int | str | None = None) -> Quantity:
        raise EquationError(
            f"{self.name} is one value of one row here, so it has no sum, mean or extreme. Work "
            "that out from the data, outside the class."
        )

    sum = mean = max = min = cumsum = _over_rows


Picks: TypeAlias = Mapping[int, Column]
"""By dimension, the column whose label is wanted in each row."""


class Lookup(Quantity):
    """An array by the levels of columns, of which a row usually needs just one entry.

    Nothing is made until it is indexed, so an effect may have thousands of levels.

    Attributes:
        fetch: Gives the entries that some columns pick, along the other dimensions.
    """

    def __init__(
        self, shape: tuple[int, ...], axes: Axes, fetch: Callable[[Picks], Quantity]
    ) -> None:
        self.shape, self.axes, self.fetch = shape, axes, fetch

    @cached_property
    def entries(self) -> Entries:  # type: ignore[override]
        return self.fetch({}).entries

    def __getitem__(self, key: Any) -> Quantity:
        keys = key_for_each_dimension(key, self)
        picks = {k: x for k, x in enumerate(keys) if isinstance(x, Column) and x.source is not None}
        if not picks or any(index is None for index in keys):
            return super().__getitem__(key)
        rest = tuple(index for k, index in enumerate(keys) if k not in picks)
        return self.fetch(picks)[rest] if rest else self.fetch(picks)


def quantity(thing: Any) -> Quantity:
    """A number, or an array or list of numbers or quantities, as a quantity."""
    if isinstance(thing, Quantity):
        return thing
    if isinstance(thing, int | float):
        return _single(float(thing))
    if isinstance(thing, pd.Series) and not thing.index.equals(pd.RangeIndex(len(thing))):
        return Quantity(quantity(thing.to_numpy()).entries, (Axis("", tuple(thing.index)),))
    if isinstance(thing, pd.Series | pd.DataFrame):
        thing = thing.to_numpy()
    if isinstance(thing, np.ndarray) and thing.dtype == object:
        return quantity(list(thing) if thing.ndim else thing.item())
    if isinstance(thing, list | tuple) and thing:
        parts = [quantity(item) for item in thing]
        if len({part.shape for part in parts}) > 1:
            raise EquationError(f"a list holds {listing(parts, 3)}. Join them with stack.")
        return Quantity(np.stack([part.entries for part in parts]))
    if np.asarray(thing).dtype.kind not in "biuf":
        raise EquationError(_not_a_number(thing))
    return Quantity(np.asarray(thing, dtype=float).astype(object))


def _single(entry: Value) -> Quantity:
    entries = np.empty((), object)
    entries[()] = entry
    return Quantity(entries)


def _not_a_number(thing: Any) -> str:
    if callable(thing):
        name = getattr(thing, "__name__", "NAME")
        return f"{name} is a method. For its value, write now.{name}, or call it."
    return getattr(thing, "misuse", None) or f"found {thing!r:.40}, but a number is needed."


def elementwise(function: Callable[..., Value], *operands: Any) -> Quantity:
    """A function of single entries, applied to operands that broadcast together."""
    quantities = [quantity(operand) for operand in operands]
    shape, axes = common_shape(quantities)
    if not shape:
        return _single(function(*(x.entries.item() for x in quantities)))
    if all(isinstance(x, Lookup) and x.axes == axes for x in quantities if x.ndim):

        def fetch(picks: Picks) -> Quantity:
            return elementwise(function, *(_fetched(x, picks) for x in quantities))

        return Lookup(shape, axes, fetch)
    arrays = [np.broadcast_to(in_order(x, axes).entries, shape).flat for x in quantities]
    return Quantity.of([function(*entries) for entries in zip(*arrays, strict=True)], shape, axes)


def _fetched(operand: Quantity, picks: Picks) -> Quantity:
    if not isinstance(operand, Lookup):
        return operand
    return operand.fetch(picks) if picks else Quantity(operand.entries, operand.axes)


def in_order(operand: Quantity, axes: Axes) -> Quantity:
    """The `operand`, in the order of the last axis if it is a Series with that axis's labels."""
    axis = operand.axes[0] if operand.ndim == 1 else None
    if axis and not axis.name and axes and axes[-1] and set(axis.labels) == set(axes[-1].labels):
        return operand.at(axes[-1].labels)
    return operand


def matmul(first: Any, second: Any) -> Quantity:
    """The matrix product. A square matrix with no labels takes those of the other operand."""
    a, b = quantity(first), quantity(second)
    if not (0 < a.ndim <= 2 and 0 < b.ndim <= 2 and a.shape[-1] == b.shape[0]):
        raise EquationError(
            f"@ cannot multiply {a} by {b}: the first needs as many columns as the second has rows."
        )
    a, b = in_order(a, b.axes[:1]), in_order(b, a.axes)
    entries = a.entries.reshape(-1, a.shape[-1]) @ b.entries.reshape(b.shape[0], -1)
    left, right = a.axes[:-1], b.axes[1:]
    if left == (None,) and a.shape[0] == a.shape[1]:
        left = b.axes[:1]
    if right == (None,) and b.shape[0] == b.shape[1]:
        right = a.axes[-1:]
    return Quantity(entries.reshape(a.shape[:-1] + b.shape[1:]), left + right)


def where(condition: Any, if_true: Any, if_false: Any) -> Quantity:
    return elementwise(choose, condition, if_true, if_false)


# Picking by the data


def _picked(whole: Quantity, dimension: int, key: Quantity) -> Quantity:
    """Σ over the labels k of [key = k] × x(k). It is NaN where the key is none of them."""
    axis, slices = whole.axes[dimension], whole._along(dimension)[1]
    labels = axis.labels if axis else range(len(slices))
    if key.ndim:
        entries = np.stack([_picked(whole, dimension, entry).entries for entry in key], dimension)
        return Quantity(entries, (*whole.axes[:dimension], *key.axes, *whole.axes[dimension + 1 :]))
    if len(labels) > _MOST_COMPARED:
        raise EquationError(
            f"{whole} is too long to pick from once it has been worked on. Pick first, by a column "
            "itself: exp(self.u[row.fish, 0]), and not exp(self.u[:, 0])[row.fish]."
        )
    if isinstance(key, Column):
        matches = [key.has(label) for label in labels]
    else:
        matches = [key == (np.nan if isinstance(label, str) else label) for label in labels]
    chosen = sum(match * part for match, part in zip(matches, slices, strict=True))
    return quantity(chosen + where(sum(matches), 0.0, np.nan))


# NumPy's functions

_REARRANGING = (
    *("reshape", "ravel", "roll", "flip", "tile", "repeat", "take", "delete", "broadcast_to"),
    *("diag", "diagonal", "tril", "triu", "atleast_1d", "atleast_2d", "expand_dims", "squeeze"),
)
_JOINING = ("concatenate", "stack", "hstack", "vstack", "column_stack")
_METHODS = ("sum", "prod", "max", "min", "mean", "cumsum", "cumprod", "dot", "copy")
_FORMULAS: dict[str, Callable[..., Any]] = {
    "where": lambda condition, a, b: where(condition, a, b),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "outer": lambda x, y: x.ravel()[:, None] * quantity(y).ravel()[None, :],
    "diff": lambda x: x[..., 1:] - x[..., :-1],
    "append": lambda x, y: np.concatenate([x.ravel(), quantity(y).ravel()]),
    "transpose": lambda x: x.T,
    "zeros_like": lambda x: Quantity(quantity(np.zeros(x.shape)).entries, x.axes),
    "ones_like": lambda x: Quantity(quantity(np.ones(x.shape)).entries, x.axes),
    "shape": lambda x: x.shape,
    "size": lambda x: x.size,
    "ndim": lambda x: x.ndim,
}


def _numpy_function(function: Any, first: Any, *args: Any, **options: Any) -> Any:
    """A NumPy `function` applied to quantities: a method, a formula, or a move of entries."""
    name = function.__name__
    if name in _METHODS:
        return getattr(quantity(first), name)(*args, **options)
    if name in _FORMULAS:
        return _FORMULAS[name](quantity(first), *args, **options)
    if name in _JOINING:
        parts = [
            np.atleast_1d(quantity(x).entries) if name == "concatenate" else quantity(x).entries
            for x in first
        ]
        return Quantity(function(parts, *args, **options))
    if name in _REARRANGING:
        # NumPy rearranges the entries' places. Place 0 is the zero that diag and tril fill in.
        places = np.arange(1, quantity(first).size + 1).reshape(quantity(first).shape)
        entries = Quantity.of([0.0, *quantity(first).entries.flat], [-1]).entries
        return Quantity(entries[function(places, *args, **options), ...])
    raise _not_available(name)


def _not_available(name: str) -> EquationError:
    return EquationError(
        f"{name} cannot take the symbols that stand for states, parameters and the data. The "
        "manual's page on your own models lists the functions that can."
    )
