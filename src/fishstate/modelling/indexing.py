"""What the keys in brackets mean for a labelled array: its positions, and the axes that remain."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.modelling.axes import Axes, Axis, EquationError, Labelled


def key_for_each_dimension(key: Any, whole: Labelled) -> tuple[Any, ...]:
    """The `key` with a full slice for each dimension that it leaves out, or that ``...`` covers."""
    keys = list(key) if isinstance(key, tuple) else [key]
    keys = [list(index) if isinstance(index, range | pd.Series) else index for index in keys]
    used = sum(index is not None and index is not ... for index in keys)
    if used > whole.ndim:
        raise EquationError(f"{whole} cannot take {used} indices.")
    rest = [slice(None)] * (whole.ndim - used)
    place = next((k for k, index in enumerate(keys) if index is ...), len(keys))
    return (*keys[:place], *rest, *keys[place + 1 :])


def by_position(keys: tuple[Any, ...], whole: Labelled) -> tuple[Any, ...]:
    """The `keys` as NumPy takes them: text labels become positions, and positions are checked."""
    positions, dimensions = [], iter(zip(whole.shape, whole.axes, strict=True))
    for key in keys:
        if key is not None:
            size, axis = next(dimensions)
            if np.asarray(key).dtype.kind == "U":
                place = (axis or Axis("", tuple(range(size)))).place
                key = place(key) if isinstance(key, str) else [place(label) for label in key]
            elif not isinstance(key, slice):
                _require_positions(np.asarray(key), size, axis, whole)
        positions.append(key)
    return tuple(positions)


def _require_positions(key: NDArray[Any], size: int, axis: Axis | None, whole: Labelled) -> None:
    hint = f" For the {axis.name} with that label, write .at(...)." if axis and axis.name else ""
    if key.dtype == bool and key.shape == (size,):
        return
    if key.dtype.kind not in "iu":
        raise EquationError(f"{whole} cannot be indexed by {key}: give whole numbers.{hint}")
    outside = key[(key >= size) | (key < -size)]
    if outside.size:
        raise EquationError(
            f"{whole} has no position {outside[0]}: they run from 0 to {size - 1}.{hint}"
        )


def axes_after(keys: tuple[Any, ...], axes: Axes, ndim: int) -> Axes | None:
    """The axes of the `ndim` dimensions that indexing by `keys` leaves, or None if they are lost.

    An axis keeps its labels only if no label is taken twice.
    """
    after, before = list[Axis | None](), iter(axes)
    for key in keys:
        axis = None if key is None else next(before)
        if key is None or isinstance(key, slice) or np.ndim(key) == 1:
            labels = np.array(axis.labels, object)[key].tolist() if axis else []
            is_distinct = axis is not None and len(set(labels)) == len(labels)
            after.append(Axis(axis.name, tuple(labels)) if axis and is_distinct else None)
    return tuple(after) if len(after) == ndim else None
