"""The series and tables of a fit that follow from its statements."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fishstate.inference.symbolic import Array, Index, Value
from fishstate.modelling.beliefs import Belief, Quantities, Summary, lags_used
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.problem import Numeric, Problem, by_time
from fishstate.results.tables import Z95, joined_table, long_columns, long_table

_BATCH = 20_000
"""Times by points that are evaluated at once."""
_COLUMNS = pd.Index(Summary._fields)
_FITTED = ("observed", "predicted", "lower", "upper", "residual")


class Estimates:
    """Any quantity of a model in these `years`, with its uncertainty.

    Args:
        rows: The time step of each year. Default: that with the year as its label.
    """

    def __init__(
        self, problem: Problem[Dynamics], belief: Belief, years: Index, rows: Any = None
    ) -> None:
        self.problem, self.belief, self.years = problem, belief, years
        self._rows = (
            np.flatnonzero(np.isin(problem.dynamics.times, years)) if rows is None else rows
        )
        self._batches = cache(self._batches_at)

    def evaluate(self, quantities: Quantities) -> dict[Key, Array]:
        """Each of the quantities, by point, year and entry."""
        lags = tuple(lags_used(self.problem, quantities)) if self.problem.dynamics.reach else (0,)
        by_batch: dict[Key, list[Array]] = {}
        for numeric, states in self._batches(lags):
            by_lag = dict(zip(lags, np.moveaxis(states, 2, 0), strict=True))
            now = numeric.steps(by_lag.__getitem__, self._rows)
            for key, value in quantities(numeric.model, now).items():
                by_batch.setdefault(key, []).append(by_time(value, len(self._rows), len(states)))
        return {key: np.concatenate(parts) for key, parts in by_batch.items()}

    def _batches_at(self, lags: tuple[int, ...]) -> list[tuple[Numeric[Dynamics], Array]]:
        index = np.column_stack([self.problem.rows_at(lag)[self._rows] for lag in lags])
        (x, states), size = self.belief.points(index), max(_BATCH // len(self._rows), 1)
        starts = range(0, len(x), size)
        return [(self.problem.numeric(x[k : k + size]), states[k : k + size]) for k in starts]

    def values(self, *names: str) -> dict[Key, Array]:
        """The model's states, data or methods of these names, by point, year and entry."""
        return self.evaluate(lambda model, now: {name: now[name] for name in names})

    def summaries(self, *names: str, positive: bool = True) -> dict[str, Summary]:
        values = self.values(*names)
        return {name: self.belief.summary(values[name], positive=positive) for name in names}

    def series(self, *names: str, positive: bool = True) -> dict[str, pd.DataFrame]:
        """Quantities with one entry, by year."""
        index = pd.Index(self.years, name="year")
        summaries = self.summaries(*names, positive=positive)
        return {k: pd.DataFrame(np.hstack(v), index, _COLUMNS.copy()) for k, v in summaries.items()}

    def by_entry(self, labels: Index, *names: str) -> dict[str, pd.DataFrame]:
        """Quantities with a row for each year and entry."""
        summaries = self.summaries(*names)
        return {k: long_table(self.years, labels, **v._asdict()) for k, v in summaries.items()}

    def observations(self, variance_scale: float = 1.0, *, with_se: bool = True) -> pd.DataFrame:
        """Each series beside its prediction, with the 95% range of an observation about that.

        Args:
            with_se: Whether that range also allows for the uncertainty of the prediction.
        """
        on_logs: dict[Key, bool] = {}

        def bands(model: Dynamics, now: Step) -> dict[Key, Value]:
            by_key: dict[Key, Value] = {}
            for key, law in pairs(model.observe(now)):
                if not model.observed[key].by_entry and (band := law.band()):
                    on_logs[key], (by_key["centre", key], by_key["sd", key]) = law.on_logs, band
            return by_key

        values, columns = self.evaluate(bands), {}
        for key, is_log in on_logs.items():
            series, natural = self.problem.dynamics.observed[key], np.exp if is_log else np.array
            predicted = self.belief.summary(values["centre", key], positive=False)
            sd = self.belief.summary(values["sd", key]).estimate * variance_scale**0.5
            se = np.nan_to_num(predicted.se) if with_se else np.zeros_like(predicted.se)
            half = Z95 * np.hypot(sd, se)
            seen = np.where(series.seen, series.values, np.nan)[self._rows]
            columns[key] = {
                "observed": seen,
                "predicted": natural(predicted.estimate),
                "lower": natural(predicted.estimate - half),
                "upper": natural(predicted.estimate + half),
                "residual": ((np.log(seen) if is_log else seen) - predicted.estimate) / sd,
            }
        return by_series(self.problem, self.years, columns, _FITTED)


def by_series(
    problem: Problem[Dynamics],
    years: Index,
    columns: Mapping[Key, Mapping[str, Array]],
    names: Sequence[str],
) -> pd.DataFrame:
    """For each observed series, arrays by year and entry with these `names`, as one long table."""
    parts = [
        long_columns(years, series.labels, series.source, columns[key])
        for key, series in problem.dynamics.observed.items()
        if key in columns
    ]
    return joined_table(parts or [long_columns([], None, (1, ""), dict.fromkeys(names, ()))])
