"""What every way of forecasting offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from fishstate.advice.points.record import Point, ReferencePoints
from fishstate.advice.scenarios import Target
from fishstate.inference.symbolic import Array, Value
from fishstate.results.checks import Check
from fishstate.settings import InlineTable


@dataclass(frozen=True, kw_only=True)
class ForecastOptions:
    """The settings of these names, with the plain framework's defaults."""

    average_years: int = 3
    biology_years: tuple[int, int] | None = None
    selectivity_years: tuple[int, int] | None = None
    selectivity: Literal["mean", "random-walk"] = "mean"
    forecast_biology: InlineTable | None = None
    match: Literal["median", "each"] = "each"
    intermediate: str | None = None
    years: int = 3
    draws: int = 2000
    stochastic: bool = True
    recruitment_years: tuple[int, int] | None = None
    forecast_recruitment: Literal["resample", "mean", "geometric-mean"] | float | None = None
    replace_recruitment: tuple[int, ...] | None = None
    forecast_start: Literal["estimates", "last-catch"] | None = None
    weighted_f: bool | None = None
    discard_survival: float | None = None
    discard_rate: float | None = None
    fleet_shares: Mapping[str, float] | None = None
    spr_percentages: tuple[float, ...] = (40.0,)


class Thresholds(NamedTuple):
    """Risk is that of falling below the `limit`. A rule cuts F below the `trigger`."""

    limit: Point
    trigger: float | None

    def share_of_f(self, spawners: Value) -> Value:
        """The share of its F that ``rule=`` takes: 0 at the limit, rising to 1 at the trigger."""
        assert self.trigger is not None
        return np.interp(spawners, [self.limit.estimate, self.trigger], [0, 1])


class Fishing(NamedTuple):
    """A year's F by draw, the `target` that it meets, and the share of draws where it cannot."""

    target: Target
    rates: Array
    unmet: float = 0.0


class ForecastYear(ABC):
    """The stock at the start of a fishing `year`. A `rate` is the median F of that year."""

    @property
    @abstractmethod
    def year(self) -> int: ...

    @abstractmethod
    def spawners(self, rate: float) -> float:
        """This year's median spawning biomass. F matters only where it comes before spawning."""

    @abstractmethod
    def next_spawners(self, rate: float) -> float:
        """Next year's median spawning biomass, if F stays as it is until the fish spawn."""

    @abstractmethod
    def catch_quantile(self, rate: float, share: float) -> float:
        """The catch that this share of outcomes lies below."""

    @abstractmethod
    def rate_for_catch(self, catch: float) -> float:
        """The F at which the median catch is `catch`."""

    @abstractmethod
    def fishing(self, target: Target) -> Fishing:
        """The F that meets a target which is a number, with no reference point or rule left."""

    @abstractmethod
    def row(self, fishing: Fishing) -> dict[str, float]:
        """Medians and 95% ranges, the risk, and how often the target is not met."""

    @abstractmethod
    def after(self, fishing: Fishing) -> Self: ...

    @abstractmethod
    def open_to_advice(self) -> Self:
        """The year with all its fishing still to be chosen, even if a survey has seen it."""

    def spawners_over(self, point: Point, rate: float) -> float:
        """This year's spawning biomass as a multiple of a reference point."""
        return self.spawners(rate) / point.estimate if point.estimate else float("inf")


class Forecaster(ABC):
    """One fit, with the assumptions that all scenarios share."""

    @abstractmethod
    def fit_points(self, percentages: Iterable[float]) -> ReferencePoints:
        """The fit's points, with F at these percentages of unfished spawners per recruit."""

    @abstractmethod
    def first_year(self, points: ReferencePoints, limit: Point) -> ForecastYear:
        """The year after the last catch. Risk is that of falling below the `limit`."""

    @abstractmethod
    def unused(self) -> dict[str, str]:
        """By setting of the `ForecastOptions` that has no effect here, the reason."""

    @abstractmethod
    def in_words(self) -> list[str]:
        """The assumptions, a sentence each."""

    def is_updated_by(self, target: Target) -> bool:
        """Whether this target in an intermediate year can change what a survey has seen."""
        return False

    def as_values(self) -> dict[str, Any]:
        return {}

    def tables(self, points: ReferencePoints) -> dict[str, pd.DataFrame]:
        return {}

    def checks(self) -> list[Check]:
        return []
