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
    """Blocks under a title. `source` is the result they show, if it was added to the fit."""

    title: str
    blocks: Sequence[Block]
    source: Result | None = None


def added_warnings(part: Result) -> list[Text]:
    """The warnings of a result that was added to a fit, less those that it repeats from the fit.

    The fit's warnings already head the report.
    """
    return [
        Text(text, is_alert=True) for text in part.warnings if not text.startswith("From the fit")
    ]
