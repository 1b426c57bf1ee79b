"""The labelled axes of the arrays in a user's equations, and how those of several combine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fishstate.errors import listing

Label: TypeAlias = int | float | str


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
        """Where one label lies. It must be here."""
        if label not in self.labels:
            raise EquationError(
                f"there is no {self.name or 'label'} {label!r}, only {listing(self.labels)}."
            )
        return self.labels.index(label)


Axes: TypeAlias = tuple[Axis | None, ...]
"""An array's axis for each dimension, or None for a dimension with no labels."""


class Labelled(Protocol):
    """An array with labelled axes. As text, it describes its shape for a message."""

    shape: tuple[int, ...]
    axes: Axes

    @property
    def ndim(self) -> int: ...


def common_shape(quantities: Sequence[Labelled]) -> tuple[tuple[int, ...], Axes]:
    """The shape to which the `quantities` broadcast, with any labels on which they agree."""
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
        if odd:
            remedy = (
                f"Not all have {listing(odd)}: add that to the data, or pick by label with .at()."
            )
        else:
            remedy = "Take a part of one, such as x[1:]."
        raise EquationError(f"{mismatch()}. {remedy}") from None
    axes: list[Axis | None] = []
    for k in range(-len(shape), 0):
        candidates = [x.axes[k] for x in quantities if x.ndim >= -k and x.shape[k] == shape[k]]
        named = [axis for axis in candidates if axis and axis.name]
        if len({axis.name for axis in named}) > 1 and len({a.labels for a in named}) > 1:
            raise EquationError(
                f"{mismatch()}, although their sizes do. For every pair, write x[:, None] * y."
            )
        if named:
            axes.append(named[0] if all(a.labels == named[0].labels for a in named) else None)
        else:  # a pandas Series keeps its labels, to be matched by them later
            axes.append(next((axis for axis in candidates if axis), None))
    return shape, tuple(axes)
