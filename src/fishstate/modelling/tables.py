"""The series and tables of a fit that follow from its statements."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishstate.inference.symbolic import Array, Index, Value
from fishstate.modelling.beliefs import Belief, Quantities, Summary, evaluated, lags_used
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.problem import Problem
from fishstate.results.tables import Z95, long_table

_BATCH = 20_000
"""Times by points that are evaluated at once."""
_COLUMNS = pd.Index(Summary._fields)
_FITTED = ("observed", "predicted", "lower", "upper", "residual")


class Estimates:
    """Any quantity of a model in these `years`, with its uncertainty."""

    def __init__(self, problem: Problem[Dynamics], belief: Belief, years: Index) -> None:
        self.problem, self.belief, self.years = problem, belief, years
        self._rows = np.isin(problem.dynamics.times, years)
        self._points: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def evaluate(self, quantities: Quantities) -> dict[Key, Array]:
        """Each of the quantities by point of the belief, year and entry."""
        problem, lags = self.problem, lags_used(self.problem, quantities)
        if (key := tuple(lags)) not in self._points:
            self._points[key] = self.belief.points(np.column_stack([*map(problem.rows_at, lags)]))
        (x, states), size = self._points[key], max(_BATCH // problem.length, 1)
        batches = [slice(start, start + size) for start in range(0, len(x), size)]
        found = [evaluated(problem, quantities, x[own], states[own], lags) for own in batches]
        return {k: np.concatenate([part[k][:, self._rows] for part in found]) for k in found[0]}

    def values(self, *names: str) -> dict[Key, Array]:
        """The same for the states, data or methods of the model with these names."""
        return self.evaluate(lambda model, now: {name: now[name] for name in names})

    def summaries(self, *names: str, positive: bool = True) -> dict[str, Summary]:
        values = self.values(*names)
        return {name: self.belief.summary(values[name], positive=positive) for name in names}

    def series(self, *names: str, positive: bool = True) -> dict[str, pd.DataFrame]:
        """Quantities with one entry, by year."""
        index = pd.Index(self.years, name="year")
        found = self.summaries(*names, positive=positive)
        return {k: pd.DataFrame(np.hstack(v), index, _COLUMNS.copy()) for k, v in found.items()}

    def by_entry(self, labels: Index, *names: str) -> dict[str, pd.DataFrame]:
        """Quantities with a row for each year and entry."""
        found = self.summaries(*names)
        return {k: long_table(self.years, labels, **v._asdict()) for k, v in found.items()}

    def observations(self, variance_scale: float = 1.0, *, with_se: bool = True) -> pd.DataFrame:
        """Each series beside its prediction, with the 95% range of an observation about that.

        Args:
            with_se: Whether that range also allows for the uncertainty of the prediction.
        """
        on_logs: dict[Key, bool] = {}

        def bands(model: Dynamics, now: Step) -> dict[Key, Value]:
            found: dict[Key, Value] = {}
            for key, law in pairs(model.observe(now)):
                if band := law.band():
                    on_logs[key], (found["centre", key], found["sd", key]) = law.on_logs, band
            return found

        values, columns = self.evaluate(bands), {}
        for key, is_log in on_logs.items():
            series, natural = self.problem.dynamics.observed[key], np.exp if is_log else np.array
            predicted = self.belief.summary(values["centre", key], positive=False)
            sd = self.belief.summary(values["sd", key]).estimate * variance_scale**0.5
            half = Z95 * np.hypot(sd, with_se * np.nan_to_num(predicted.se))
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
    tables = [
        long_table(years, series.labels, series.source, **columns[key])
        for key, series in problem.dynamics.observed.items()
        if key in columns
    ]
    empty = long_table(years[:0], None, (1, ""), **dict.fromkeys(names, np.zeros(0)))
    return pd.concat(tables or [empty], ignore_index=True)
