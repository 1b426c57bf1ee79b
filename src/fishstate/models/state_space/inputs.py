"""The model's tables and observed series, which its fleets and options add to as they are built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.groups import parse_groups
from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.dynamics import Key, Observed, Varying
from fishstate.models.settings import Groups
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.start import Sharing

_AFTER_THE_DATA = {"is_gap": 0, "is_spare": 1}
"""The tables that do not repeat their last row: no hidden error is in use after the last year."""


class Inputs:
    """What a model is built from, and what has been gathered for it so far.

    Attributes:
        sharing: Hands out the parameters.
        data, observed: They become the model's attributes of these names.
        gap_years: For each row of the state ``gaps``, whether each year uses it.
    """

    def __init__(self, settings: StateSpace, stock: Stock) -> None:
        self.settings, self.stock = settings, stock
        self.ages: list[int] = stock.ages.tolist()
        self.sharing = Sharing(settings.shared)
        self.data: dict[Key, Any] = {}
        self.observed: dict[Key, Observed] = {}
        self.gap_years: list[Value] = []

    def add_series(
        self, name: str, values: Array, labels: Sequence[int] | None, **options: bool
    ) -> Observed:
        """Add observations by year. The `labels` and `options` are those of `Observed`."""
        if name in self.observed:
            raise InputError(f"the name {name} is used twice. Rename one fleet or survey.")
        self.observed[name] = Observed(values, (len(self.observed) + 1, name), labels, **options)
        return self.observed[name]

    def by_year_and_age(
        self, kind: str, owner: str, words: Groups, ages: list[int], seen: Value
    ) -> Varying | None:
        """A parameter for each group of years and ages, written as in ``1993-1995/1-2:label``.

        `seen` marks the observations that inform them. With no groups the result is None.
        """
        years = self.stock.years.tolist()
        parameters: list[Parameter] = []
        index = np.full((len(years), len(ages)), -1)
        for word in words:
            text, _, label = str(word).partition(":")
            year_text, _, age_text = text.partition("/")
            for period in parse_groups([year_text], years):
                for group in parse_groups([age_text or "all"], ages):
                    cells = np.outer(np.isin(years, period.members), np.isin(ages, group.members))
                    if (index[cells] >= 0).any():
                        raise InputError(f"{period.text} is in two groups. Put it in one.")
                    index[cells] = len(parameters)
                    parts = [owner, period.text, group.text if age_text else ""]
                    tag = label.strip() or ",".join(part for part in parts if part)
                    parameters.append(self.sharing.one(kind, (cells & seen).sum(), tag))
        return Varying(parameters, index) if parameters else None

    def extend(self, length: int) -> None:
        """Make every table `length` years long. Nothing is observed in the years that this adds."""
        for key, table in self.data.items():
            if isinstance(table, Varying):
                self.data[key] = replace(table, index=extended(table.index, length))
            else:
                name = key[0] if isinstance(key, tuple) else key
                self.data[key] = extended(table, length, _AFTER_THE_DATA.get(str(name)))
        for key, series in self.observed.items():
            self.observed[key] = replace(series, values=extended(series.values, length, np.nan))


def extended(table: Any, length: int, value: float | None = None) -> Any:
    """The `table` with `length` rows. The new ones hold `value`, or else repeat the last."""
    longer = table[np.minimum(np.arange(length), len(table) - 1)]
    if value is not None:
        longer[len(table) :] = value
    return longer


def first_to_last(is_marked: Value) -> Value:
    """True from the first entry that is marked to the last, with all that lie between."""
    return (is_marked.cumsum() > 0) & (is_marked[::-1].cumsum()[::-1] > 0)
