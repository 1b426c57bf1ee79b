"""The values in a user's equations: arrays with labelled axes, which act as NumPy's do.

An entry is one row of a `symbolic.Value`: a symbol while the equations are traced, and otherwise
a number or an array over (row of the data, draw). The entries are held in a NumPy array of
objects, so indexing and broadcasting are NumPy's own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from math import prod
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.errors import listing
from fishstate.inference import symbolic
from fishstate.inference.symbolic import Value, is_symbolic
from fishstate.modelling.elementwise import FUNCTIONS, choose

Label: TypeAlias = int | float | str
Entries: TypeAlias = NDArray[Any]
_MOST_COMPARED = 200
"""Picking from a computed array compares the row's label with every one of its labels."""


class EquationError(Exception):
    """A mistake in a user's equations, in the user's terms."""


@dataclass(frozen=True)
class Axis:
    """The `labels` along one dimension of an array, such as its ages."""

    name: str
    labels: tuple[Label, ...]

    def places(self, labels: Any) -> NDArray[np.intp]:
        """Where each of these labels lies, or −1 if it is not here."""
        return pd.Index(self.labels).get_indexer(pd.Index(labels))

    def place(self, label: Label) -> int:
        if label not in self.labels:
            raise EquationError(
                f"there is no {self.name or 'label'} {label!r}, only {listing(self.labels)}."
            )
        return self.labels.index(label)


Axes: TypeAlias = tuple[Axis | None, ...]


def _operator(name: str, *, reflected: bool = False) -> Callable[..., "Quantity"]:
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
    # NumPy calls these for an array of its own that holds quantities.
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
        found = self
        for dimension, label in reversed(list(enumerate(labels))):
            if dimension >= self.ndim or (axis := self.axes[dimension]) is None:
                raise EquationError(f"{self} has no labels to look up. Index it by position.")
            if isinstance(label, list | range | tuple | np.ndarray):
                label = [axis.place(own) for own in label]
            elif not isinstance(label, Quantity | slice):
                label = axis.place(label)
            found = found[(slice(None),) * dimension + (label,)]
        return found

    def __getitem__(self, key: Any) -> "Quantity":
        whole = self if self.ndim else self.ravel()
        keys = _key_for_each_dimension(key, whole)
        for dimension, own in enumerate(key for key in keys if key is not None):
            if isinstance(own, Quantity):
                rest = tuple(slice(None) if k is own else k for k in keys if k is not own or k.ndim)
                return _picked(whole, dimension, own)[rest] if rest else _picked(whole, 0, own)
        keys = _by_position(keys, whole)
        entries = whole.entries[(*keys, ...)]
        return Quantity(entries, _axes_after(keys, whole.axes, entries.ndim))

    def __setitem__(self, key: Any, value: Any) -> None:
        if not self.entries.flags.writeable:
            raise EquationError("a parameter or an effect cannot be changed. Change its .copy().")
        keys = _by_position(_key_for_each_dimension(key, self), self)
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
            float(self)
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
        names = [own and own.name for own in self.axes]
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
        found: Quantity = self.code == (self.levels.index(str(label)) if self.levels else label)
        return found

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, str):
            return super().__eq__(other)
        if other not in self.levels:
            found = listing(self.levels) or "numbers"
            raise EquationError(f"the column {self.name} never has {other!r}, only {found}.")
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
    """An array by the levels of columns, of which a row usually needs just its own entry.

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
        keys = _key_for_each_dimension(key, self)
        picks = {k: x for k, x in enumerate(keys) if isinstance(x, Column) and x.source is not None}
        if not picks or any(own is None for own in keys):
            return super().__getitem__(key)
        rest = tuple(own for k, own in enumerate(keys) if k not in picks)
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


def common_shape(quantities: Sequence[Quantity]) -> tuple[tuple[int, ...], Axes]:
    """The shape to which they broadcast, with any labels on which they agree."""
    arrays = [x for x in quantities if x.shape]
    if not arrays:
        return (), ()

    def mismatch() -> str:
        return f"{' and '.join(dict.fromkeys(map(str, arrays)))} do not match"

    try:
        shape = np.broadcast_shapes(*(x.shape for x in quantities))
    except ValueError:
        last = [set(x.axes[-1].labels) for x in arrays if x.axes[-1]]
        odd = sorted(set.union(*last) - set.intersection(*last), key=str) if last else []
        which = f" Not all have {listing(odd)}: add that to the data, or pick by label with .at()."
        raise EquationError(
            f"{mismatch()}.{which if odd else ' Take a part of one, such as x[1:].'}"
        ) from None
    axes: list[Axis | None] = []
    for k in range(-len(shape), 0):
        own = [x.axes[k] for x in quantities if x.ndim >= -k and x.shape[k] == shape[k]]
        named = [axis for axis in own if axis and axis.name]
        if len({axis.name for axis in named}) > 1 and len({a.labels for a in named}) > 1:
            raise EquationError(
                f"{mismatch()}, although their sizes do. For every pair, write x[:, None] * y."
            )
        if named:
            axes.append(named[0] if all(a.labels == named[0].labels for a in named) else None)
        else:  # a pandas Series keeps its labels, to be matched by them later
            axes.append(next((axis for axis in own if axis), None))
    return shape, tuple(axes)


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
    """A pandas Series is matched by its labels, if they are those of the last axis."""
    own = operand.axes[0] if operand.ndim == 1 else None
    if own and not own.name and axes and axes[-1] and set(own.labels) == set(axes[-1].labels):
        return operand.at(axes[-1].labels)
    return operand


def matmul(first: Any, second: Any) -> Quantity:
    """The matrix product. A square matrix with no labels passes on those of the other."""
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


def as_rows(entries: Sequence[Value]) -> Value:
    """Entries as the layer's value: a symbolic column, or an array (entry, row, draw)."""
    if is_symbolic(*entries) or symbolic.is_tracing():
        return symbolic.column(entries)
    joined = entries[0] if len(entries) == 1 else symbolic.stack(*entries)
    return np.array(joined, ndmin=3, dtype=float, copy=None)


def as_entries(value: Value) -> list[Value]:
    """The inverse of `as_rows`."""
    if is_symbolic(value):
        return list(symbolic.column([value]).elements())
    if np.ndim(value) == 0:
        return [float(value)]
    return list(np.array(value, ndmin=3, dtype=float, copy=None))


# Indexing


def _key_for_each_dimension(key: Any, whole: Quantity) -> tuple[Any, ...]:
    keys = list(key) if isinstance(key, tuple) else [key]
    keys = [_constant_labels(own) for own in keys]
    used = sum(own is not None and own is not ... for own in keys)
    if used > whole.ndim:
        raise EquationError(f"{whole} cannot take {used} indices.")
    rest = [slice(None)] * (whole.ndim - used)
    place = next((k for k, own in enumerate(keys) if own is ...), len(keys))
    return (*keys[:place], *rest, *keys[place + 1 :])


def _constant_labels(key: Any) -> Any:
    return list(key) if isinstance(key, range | pd.Series) else key


def _by_position(keys: tuple[Any, ...], whole: Quantity) -> tuple[Any, ...]:
    found, dimensions = [], iter(zip(whole.shape, whole.axes, strict=True))
    for key in keys:
        if isinstance(key, Quantity):
            raise EquationError("the data cannot choose which entry is set. Use where.")
        if key is not None:
            size, axis = next(dimensions)
            if np.asarray(key).dtype.kind == "U":
                place = (axis or Axis("", tuple(range(size)))).place
                key = place(key) if isinstance(key, str) else [place(own) for own in key]
            elif not isinstance(key, slice):
                _require_positions(np.asarray(key), size, axis, whole)
        found.append(key)
    return tuple(found)


def _require_positions(key: NDArray[Any], size: int, axis: Axis | None, whole: Quantity) -> None:
    hint = f" For the {axis.name} with that label, write .at(...)." if axis and axis.name else ""
    if key.dtype == bool and key.shape == (size,):
        return
    if key.dtype.kind not in "iu":
        raise EquationError(f"{whole} cannot be indexed by {key}: give whole numbers.{hint}")
    for wrong in key[(key >= size) | (key < -size)]:
        raise EquationError(
            f"{whole} has no position {wrong}: they run from 0 to {size - 1}.{hint}"
        )


def _axes_after(keys: tuple[Any, ...], axes: Axes, ndim: int) -> Axes | None:
    found, before = list[Axis | None](), iter(axes)
    for key in keys:
        axis = None if key is None else next(before)
        if key is None or isinstance(key, slice) or np.ndim(key) == 1:
            labels = np.array(axis.labels, object)[key].tolist() if axis else []
            is_distinct = axis is not None and len(set(labels)) == len(labels)
            found.append(Axis(axis.name, tuple(labels)) if axis and is_distinct else None)
    return tuple(found) if len(found) == ndim else None


def _picked(whole: Quantity, dimension: int, key: Quantity) -> Quantity:
    """Σ over the labels k of [key = k] × x(k). It is NaN where the key is none of them."""
    axis, slices = whole.axes[dimension], whole._along(dimension)[1]
    labels = axis.labels if axis else range(len(slices))
    if key.ndim:
        entries = np.stack([_picked(whole, dimension, own).entries for own in key], dimension)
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
    chosen = sum(match * own for match, own in zip(matches, slices, strict=True))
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
        places = np.arange(1, quantity(first).size + 1).reshape(quantity(first).shape)
        entries = Quantity.of([0.0, *quantity(first).entries.flat], [-1]).entries
        return Quantity(entries[function(places, *args, **options), ...])
    raise _not_available(name)


def _not_available(name: str) -> EquationError:
    return EquationError(
        f"{name} cannot take the symbols that stand for states, parameters and the data. The "
        "manual's page on your own models lists the functions that can."
    )
