"""The pieces that a report is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from fishstate.results.checks import Check
from fishstate.results.result import Result


@dataclass(frozen=True)
class Plot:
    """A figure, drawn only when wanted. `name` names its file and selects it in `plot`."""

    name: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class Table:
    """A table, shown with its index if that is named. A long one, or a detail, starts folded."""

    caption: str
    frame: pd.DataFrame
    is_detail: bool = False


@dataclass(frozen=True)
class Text:
    """A paragraph, with any list of points under it."""

    text: str
    points: Sequence[str] = ()
    is_alert: bool = False


@dataclass(frozen=True)
class Checklist:
    checks: Sequence[Check]


Block: TypeAlias = Plot | Table | Text | Checklist


@dataclass(frozen=True)
class Section:
    """`source` is the result that it shows, if that is one added to the report's fit."""

    title: str
    blocks: Sequence[Block]
    source: Result | None = None


def own_warnings(part: Result) -> list[Text]:
    """Those of something added to a fit, less the fit's own, which head the report."""
    return [
        Text(text, is_alert=True) for text in part.warnings if not text.startswith("From the fit")
    ]
