"""Numbers and tables as people read them."""

import math
from numbers import Integral, Real

import numpy as np
import pandas as pd


def shown(value: object) -> str:
    """A value as text: a number to about four figures, and a dash for one that is missing."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real) and math.isfinite(number := float(value)):
        return f"{number:,.0f}" if 999.95 <= abs(number) < 1e12 else f"{number:.4g}"
    return "-" if value is None or value is pd.NA or isinstance(value, Real) else str(value)


def cells(frame: pd.DataFrame) -> list[list[object]]:
    """The header and rows of a table, with its index if that is named. Missing is None."""
    flat = frame.reset_index() if any(frame.index.names) else frame
    columns = [flat.iloc[:, k].tolist() for k in range(flat.shape[1])]
    rows = [[None if pd.isna(x) else x for x in row] for row in zip(*columns, strict=True)]
    return [[str(name) for name in flat.columns], *rows]


def text_table(frame: pd.DataFrame, most: int | None = None) -> str:
    """At `most` so many rows in aligned columns: words to the left, numbers to the right."""
    if most is not None and len(frame) > most:
        return f"{text_table(frame.head(most))}\n... and {len(frame) - most} more"
    header, *rows = cells(frame)
    columns = []
    for name, *values in zip(header, *rows, strict=True):
        texts = [str(name), *map(shown, values)]
        pad = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
        columns.append([pad(text, max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
