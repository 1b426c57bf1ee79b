"""Harvest rules: from what the managers know to next year's catch limit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from fishstate.advice.category_3 import formula
from fishstate.advice.closed_loop.assessing import Assessed
from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.records import Records
from fishstate.advice.closed_loop.sampled_lengths import SampledLengths
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.plan import Plan
from fishstate.advice.solving import root_between
from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Array, Value


@dataclass
class Information:
    """What is known of a block of replicates when the limit for `year` is set.

    Attributes:
        is_first: Whether it is the first limit that the rule sets.
        assess: It is run only for a rule that asks.
        spawns_late: Whether some fishing comes before spawning.
        lengths: Those that have been sampled, if the rule needs any.
    """

    year: int
    is_first: bool
    last_limit: Array
    assess: Callable[[], Assessed]
    records: Records | None
    settings: EvaluationSettings
    spawns_late: bool
    truth: OperatingModel
    lengths: SampledLengths | None

    @cached_property
    def assessed(self) -> Assessed:
        return self.assess()

    @property
    def is_assessed(self) -> bool:
        return "assessed" in vars(self)

    @property
    def failures(self) -> dict[int, str]:
        return dict(self.assessed.failures) if self.is_assessed else {}

    def index(self, name: str) -> pd.DataFrame:
        """The index of this name so far, by year and draw."""
        assert self.records
        if name not in self._indices:
            if (table := self.records.index(name, self.year - 1)) is None:
                raise InputError(f"no index named {name} is still being observed. Choose another.")
            self._indices[name] = table
        return self._indices[name]

    @cached_property
    def _indices(self) -> dict[str, pd.DataFrame]:
        return {}

    def has_news(self, name: str) -> bool:
        """Whether an index has a value that was not known when the last limit was set."""
        assert self.records
        return self.records.has_news(name, self.year - 1, is_first=self.is_first)


@dataclass(frozen=True)
class Rule:
    name: str
    needs_data: ClassVar[bool] = False
    is_assessed: ClassVar[bool] = False
    may_need_lengths: ClassVar[bool] = False

    def limit(self, known: Information) -> tuple[Array, Value]:
        """The limit by draw, and whether the stock is low enough to waive the stability rules."""
        raise NotImplementedError


@dataclass(frozen=True)
class TargetF(Rule):
    """The catch at F = target × min(1, B / trigger).

    Where fishing comes before spawning, B depends on F, and the two are solved together.
    """

    target: float
    trigger: float
    limit_biomass: float
    is_assessed = True

    def limit(self, known: Information) -> tuple[Array, Value]:
        settings, rate = known.settings, np.full(len(known.last_limit), self.target)
        spawners = known.assessed.spawners(rate)
        is_low = spawners < self.trigger
        if is_low.any() and known.spawns_late:
            rate = root_between(
                lambda f: f - self._rate_at(known.assessed.spawners(f)), 0 * rate, rate
            )
            spawners = known.assessed.spawners(np.where(is_low, np.nan_to_num(rate), self.target))
        rate = self._rate_at(spawners)
        if settings.fraction_below_limit is not None:
            is_below = spawners < self.limit_biomass
            rate = np.where(is_below, self.target * settings.fraction_below_limit, rate)
            is_low |= is_below
        return known.assessed.catch(rate), is_low

    def _rate_at(self, spawners: Array) -> Array:
        if not self.trigger:
            return np.full(len(spawners), self.target)
        return self.target * np.minimum(spawners / self.trigger, 1)


@dataclass(frozen=True)
class ByPlan(Rule):
    """The catch of a management plan, as `advise` works it out."""

    plan: Plan
    is_assessed = True

    def limit(self, known: Information) -> tuple[Array, Value]:
        plan, assessed = self.plan, known.assessed
        rate = np.full(len(known.last_limit), plan.f)
        spawners = assessed.spawners(rate)
        if (is_low := spawners < plan.trigger).any() and known.spawns_late:
            solved = root_between(lambda f: f - plan.rate(assessed.spawners(f)), 0 * rate, rate)
            spawners = assessed.spawners(np.where(is_low, np.nan_to_num(solved), plan.f))
        return plan.stabilised(
            assessed.catch(plan.rate(spawners)), known.last_limit, spawners
        ), is_low


@dataclass(frozen=True)
class ConstantCatch(Rule):
    catch: float

    def limit(self, known: Information) -> tuple[Array, bool]:
        return np.full(len(known.last_limit), self.catch), False


@dataclass(frozen=True)
class IndexTrend(Rule):
    """The last limit times the trend of an index, once for each new value of that."""

    index: str
    needs_data = True

    def limit(self, known: Information) -> tuple[Array, bool]:
        (recent, earlier), values = known.settings.index_years, known.index(self.index).to_numpy()
        if len(values) < recent + earlier:
            raise InputError(f"setting index_years: {self.index} has only {len(values)} values.")
        if not known.has_news(self.index):
            return known.last_limit, False
        before = values[-recent - earlier : -recent].mean(axis=0)
        trend = values[-recent:].mean(axis=0) / np.where(before > 0, before, np.inf)
        return known.last_limit * trend, False


@dataclass(frozen=True)
class OnIndex(Rule):
    """ICES' rfb, rb or chr, whose reference values are fixed by the years before the loop."""

    rule: str
    multiplier: float
    index: str
    needs_data = may_need_lengths = True

    def limit(self, known: Information) -> tuple[Array, Value]:
        start, settings = known.truth.start.year, known.settings
        seen = known.index(self.index)
        seen = seen.reindex(range(seen.index[0], seen.index[-1] + 1))
        past = seen.iloc[:, 0].loc[: known.truth.fit.data.years[-1]].dropna()
        values = seen.to_numpy()
        safeguard = formula.safeguard(values[-1], settings.trigger_factor * past.min())
        if (known.year - start - 1) % formula.YEARS_HELD[self.rule]:
            return known.last_limit, safeguard < 1
        factors: dict[str, Value] = {"trend": formula.trend(values)}
        if self.rule == "chr":
            factors = {"index": values[-1], "harvest_rate": self._harvest_rate(known, past)}
        elif self.rule == "rfb":  # the lengths are of the last whole year
            assert known.lengths
            ratios = known.lengths.ratios
            factors["length_ratio"] = ratios[max(year for year in ratios if year <= known.year - 2)]
        parts = formula.Components(
            self.rule, known.last_limit, safeguard, self.multiplier, **factors
        )
        return parts.advice, safeguard < 1

    @staticmethod
    def _harvest_rate(known: Information, index: "pd.Series[float]") -> float:
        """H, from the fit's estimates of the past catches and of their lengths."""
        history, start = known.truth.history, known.truth.start.year
        usable = [year for year in index.index if year in history and year < start]
        if years := list(known.settings.target_years):
            if missing := sorted(set(years) - set(usable)):
                raise InputError(
                    f"setting target_years: {spans(missing)} lacks a catch and an index."
                )
        else:
            assert known.lengths
            years = [year for year in usable if known.lengths.ratios.get(year, [0])[0] >= 1]
        if not years:
            raise InputError(
                "chr has no target: under this growth curve, no past year has a mean length at "
                "LF=M or above. Set target_years."
            )
        return float(np.mean([np.ravel(history[year].catch)[0] / index[year] for year in years]))


class View:
    """What a rule written in Python is given: one replicate, when a limit is to be set.

    Attributes:
        year: That of the limit.
        last_limit: The limit of the year before.
    """

    def __init__(self, known: Information, draw: int) -> None:
        self._known, self._draw = known, draw
        self.year, self.last_limit = known.year, float(known.last_limit[draw])

    def ssb(self, f: float = 0.0) -> float:
        """The assessment's spawning biomass in `year`. `f` matters only if it precedes spawning."""
        return float(self._known.assessed.spawners(self._in_every_draw(f))[self._draw])

    def catch(self, f: float) -> float:
        """The assessment's catch in `year` at this F."""
        return float(self._known.assessed.catch(self._in_every_draw(f))[self._draw])

    def _in_every_draw(self, rate: float) -> Array:
        return np.full(len(self._known.last_limit), float(rate))

    def index(self, name: str) -> "pd.Series[float]":
        """An index so far, by year. One with ages is summed in weight."""
        table = self._known.index(name)
        return pd.Series(table.to_numpy()[:, self._draw], table.index, name=name, copy=True)


@dataclass(frozen=True)
class Written(Rule):
    function: Callable[[View], float]
    needs_data = is_assessed = True

    def limit(self, known: Information) -> tuple[Array, Value]:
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
