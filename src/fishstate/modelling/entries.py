"""From the separate entries of a user's array to the package's values, and back."""

from collections.abc import Sequence

import numpy as np

from fishstate.inference import symbolic
from fishstate.inference.symbolic import Value, is_symbolic


def as_rows(entries: Sequence[Value]) -> Value:
    """Entries as one `symbolic.Value`: a symbolic column, or an array (entry, row, draw)."""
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
