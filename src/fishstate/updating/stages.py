"""The data on the way from last year's to this year's, with one kind of news added at a time."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data import editing
from fishstate.data.editing import Data, catch_years, source_years
from fishstate.data.frame import Frame
from fishstate.data.intervals import TIME_TOLERANCE
from fishstate.data.series import CatchSeries, with_timed
from fishstate.data.stock import BIOLOGY, Stock

REVISED, NEW_CATCH, NEW_BIOLOGY = "Revised old data", "New catch", "New biology"


def stages(old: Data, new: Data) -> Iterator[tuple[str, Data]]:
    """Each step's name, and the data once it is taken. The last step has all the `new` data."""
    if isinstance(new, Frame):
        yield REVISED, editing.between(new, new.years[0], old.years[-1])
        yield "New data", new
        return
    before = source_years(old)
    gone = sorted(before.keys() - source_years(new).keys())
    if 0 < len(gone) < len(before):
        fewer = editing.without_indices(old, gone)
        # This year's settings may name the surveys that are yet to come.
        coming = [name for name in source_years(new) if name not in before]
        yield f"Without {', '.join(gone)}", replace(fewer, excluded=(*fewer.excluded, *coming))
    steps = {REVISED: "", NEW_CATCH: "catch"}
    steps |= {f"New survey: {name}": name for name in source_years(new)}
    renewed, last = set[str](), None
    for step, series in steps.items():
        renewed.add(series)
        data = _with_old_biology(_renewed_so_far(old, new, renewed), int(old.years[-1]))
        if data != last:
            yield step, data
        last = data
    if isinstance(new, Stock):
        yield NEW_BIOLOGY, new


def _renewed_so_far(old: Data, new: Data, renewed: Collection[str]) -> Data:
    """The `new` data, where each series that is not `renewed` ends as it did in the `old`."""
    before = {"catch": catch_years(old)} | source_years(old)
    now = {"catch": catch_years(new)} | source_years(new)
    waiting = [name for name in now if name not in before and name not in renewed]
    if waiting and len(waiting) < len(now) - 1:
        new = editing.without_indices(new, waiting)
        now = {name: years for name, years in now.items() if name not in waiting}
    if isinstance(new, CatchSeries) and isinstance(old, CatchSeries) and new.timed and old.timed:
        rows = new.timed.frame()
        ends = old.timed.frame().dropna(subset="value").groupby("series")["time"].max()
        is_renewed = rows["series"].replace("effort", "catch").isin(renewed)
        is_late = rows["time"] > rows["series"].map(ends) + TIME_TOLERANCE
        return with_timed(new, rows[is_renewed | ~is_late])
    lasts = {
        name: (years if name in renewed else before.get(name) or years)[-1]
        for name, years in now.items()
    }
    return editing.known_until(new, lasts.pop("catch"), lasts)


def _with_old_biology(data: Data, last: int) -> Data:
    """Weights in the stock, maturity and M stay after the year `last` as they were then."""
    if not isinstance(data, Stock) or data.years[-1] <= last:
        return data
    years = np.minimum(data.years, last)
    tables: dict[str, Any] = {
        key: getattr(data, key).holding(getattr(data, key).on(years)) for key in BIOLOGY
    }
    as_given = {key: table for key, table in data.as_given.items() if key not in BIOLOGY}
    return replace(data, **tables, as_given=as_given)
