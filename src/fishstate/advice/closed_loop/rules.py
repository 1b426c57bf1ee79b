"""Harvest rules: from what the managers know to next year's catch limit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from fishstate.advice.closed_loop.assessing import Assessed
from fishstate.advice.closed_loop.records import Records
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.errors import InputError
from fishstate.inference.symbolic import Array, Value


@dataclass
class Knowledge:
    """What is known of a block of replicates when the limit for `year` is set.

    Attributes:
        assess: It is run only for a rule that asks.
    """

    year: int
    last_limit: Array
    assess: Callable[[], Assessed]
    records: Records | None
    settings: EvaluationSettings

    @cached_property
    def assessed(self) -> Assessed:
        return self.assess()

    @property
    def failures(self) -> dict[int, str]:
        return dict(self.assessed.failures) if "assessed" in vars(self) else {}

    def index(self, name: str) -> tuple[Array, Array]:
        assert self.records
        if (found := self.records.index(name, self.year - 1)) is None:
            raise InputError(f"no index named {name} is still being observed. Choose another.")
        return found


@dataclass(frozen=True)
class Rule:
    name: str
    needs_data: ClassVar[bool] = False
    is_assessed: ClassVar[bool] = False

    def limit(self, known: Knowledge) -> tuple[Array, Value]:
        """By draw, and whether the stock is low enough to waive the rules for stability."""
        raise NotImplementedError


@dataclass(frozen=True)
class TargetF(Rule):
    target: float
    trigger: float
    is_assessed = True

    def limit(self, known: Knowledge) -> tuple[Array, Value]:
        settings, rate = known.settings, np.full(len(known.last_limit), self.target)
        spawners = known.assessed.spawners(rate)
        if self.trigger:
            rate = rate * np.minimum(spawners / self.trigger, 1)
        is_low = spawners < self.trigger
        if settings.fraction_below_limit is not None:
            is_below = spawners < (settings.limit_biomass or 0)
            rate = np.where(is_below, self.target * settings.fraction_below_limit, rate)
            is_low |= is_below
        return known.assessed.catch(rate), is_low


@dataclass(frozen=True)
class ConstantCatch(Rule):
    catch: float

    def limit(self, known: Knowledge) -> tuple[Array, bool]:
        return np.full(len(known.last_limit), self.catch), False


@dataclass(frozen=True)
class IndexTrend(Rule):
    index: str
    needs_data = True

    def limit(self, known: Knowledge) -> tuple[Array, bool]:
        (recent, earlier), (_, values) = known.settings.index_years, known.index(self.index)
        if len(values) < recent + earlier:
            raise InputError(f"setting index_years: {self.index} has only {len(values)} values.")
        before = values[-recent - earlier : -recent].mean(axis=0)
        trend = values[-recent:].mean(axis=0) / np.where(before > 0, before, np.inf)
        return known.last_limit * trend, False


class View:
    """What a rule written in Python is given: one replicate, when a limit is to be set.

    Attributes:
        year: That of the limit.
        last_limit: The limit of the year before.
    """

    def __init__(self, known: Knowledge, draw: int) -> None:
        self._known, self._draw = known, draw
        self.year, self.last_limit = known.year, float(known.last_limit[draw])

    def ssb(self, f: float = 0.0) -> float:
        """The assessment's spawning biomass in `year`. `f` matters only if it precedes spawning."""
        return float(self._known.assessed.spawners(f + 0 * self._known.last_limit)[self._draw])

    def catch(self, f: float) -> float:
        """The assessment's catch in `year` at this F."""
        return float(self._known.assessed.catch(f + 0 * self._known.last_limit)[self._draw])

    def index(self, name: str) -> "pd.Series[float]":
        """An index so far, by year. One with ages is summed in weight."""
        years, values = self._known.index(name)
        return pd.Series(values[:, self._draw], pd.Index(years, name="year"), name=name)


@dataclass(frozen=True)
class Written(Rule):
    function: Callable[[View], float]
    needs_data = is_assessed = True

    def limit(self, known: Knowledge) -> tuple[Array, Value]:
        limits = known.last_limit.copy()
        for draw in range(1, len(limits)):
            try:
                value = self.function(View(known, draw))
            except Exception:
                if draw not in known.failures:  # else it met the NaN of a fit that failed
                    raise
            if draw in known.failures:
                continue
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise InputError(
                    f"the rule {self.name} gave {value!r:.60} for {known.year}. It must return a "
                    "catch limit: a number from 0 up."
                )
            limits[draw] = value
        return limits, limits == 0
