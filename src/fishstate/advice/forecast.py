"""A population carried forward, with each year's fishing set by a target."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from fishstate.advice.scenarios import Target
from fishstate.advice.solving import PerDraw, root_between
from fishstate.inference.symbolic import Array, total
from fishstate.modelling.dynamics import Step
from fishstate.models.biology import HIGHEST_F
from fishstate.models.population import Future, Population, YearlyPopulation

_QUANTITIES = {
    "catch": "catch",
    "f": "",
    "ssb": "spawning_biomass",
    "recruitment": "recruitment",
    "landings": "landings",
    "f_landings": "landed_fishing",
}


@dataclass(frozen=True, kw_only=True)
class Basis:
    """What all scenarios of one advice share.

    Attributes:
        future: The chance events between a year and the next, the same whenever they are asked for.
        by_median: One factor scales F in all draws, until the median meets the target.
        is_official: A multiplier is of the year before, and F stays after the last target.
        walks: F at age goes on with its random walk.
        spawns_late: Most fishing comes before spawning.
        fleets: By name, a fleet's share of the catch in weight in each row of ``catch_by_fleet``.
    """

    future: Callable[[int], Future]
    by_median: bool
    is_official: bool
    walks: bool = False
    last_fitted: int
    limit: float
    trigger: float | None
    spawns_late: bool = False
    fleets: Mapping[str, Array]


def drawn(values: Array) -> Array:
    """Draw 0, which has no noise, counts only when it is alone."""
    return values[min(1, len(values) - 1) :]


def median(values: Array) -> float:
    return float(np.median(drawn(values)))


@dataclass(frozen=True)
class Year:
    """The start of a forecast year.

    Attributes:
        before: By draw, the F that carries on from the year before.
        levels: Each draw's F over the median.
    """

    stock: Population
    basis: Basis
    before: Array
    levels: Array

    @classmethod
    def first(cls, stock: Population, basis: Basis) -> Self:
        rates = stock.last_fishing
        is_spread = basis.by_median and median(rates) > 0
        return cls(stock, basis, rates, rates / median(rates) if is_spread else np.ones(len(rates)))

    @cached_property
    def seen(self) -> Population:
        """The stock whose catch is reported: in a fitted year, with its own F at age."""
        stock = self.stock
        if (
            isinstance(stock, YearlyPopulation)
            and self.basis.is_official
            and stock.model.forecasts_fishing
        ):
            is_fitted = stock.year <= self.basis.last_fitted
            if self.basis.walks or (is_fitted and median(stock.last_fishing) > 0):
                return replace(stock, pattern=stock.model.fishing_pattern([self._unmanaged]))
        return stock

    @cached_property
    def _unmanaged(self) -> Step:
        assert isinstance(self.stock, YearlyPopulation)
        return self.stock.projection.at({})

    def after(self, fishing: Array) -> Self:
        stock = self.seen if self.basis.walks else self.stock
        later = replace(
            self, stock=stock.advanced(fishing, self.basis.future(stock.year)), before=fishing
        )
        if not self.basis.walks:
            return later
        step = np.ravel(later._unmanaged.fbar / self._unmanaged.fbar)
        levels = self.levels * step if self.basis.by_median else self.levels
        return replace(later, before=fishing * step, levels=levels / median(levels))

    def next_spawners(self, fishing: Array) -> Array:
        """If the fishing stays as it is until they spawn."""
        return self.after(fishing).stock.spawning_biomass(fishing)

    def fishing(self, target: Target) -> tuple[Array, Array]:
        """This year's F by draw, and the draws in which the target cannot be met."""
        kind, basis = target.kind, self.basis
        none_short = np.zeros(len(self.levels))
        if isinstance(target.value, str):  # the same as this year's spawners
            return self._solved(self.stock.spawning_biomass, self.next_spawners)
        value = target.value
        if kind == "ssb":
            return self._solved(lambda f: value + 0 * f, self.next_spawners)
        if kind in ("catch", "landings") and value:
            return self._solved(lambda f: self.seen.quantity(f, kind), lambda f: value + 0 * f)
        if kind == "multiplier" and basis.is_official:
            return value * self.before, none_short
        if kind in ("multiplier", "recent"):
            return value * self.stock.recent_fishing, none_short
        if kind == "rule":
            assert basis.trigger is not None
            spawners = self.stock.spawning_biomass(value * self.levels)
            known = median(spawners) if basis.by_median else spawners
            return value * self.levels * np.interp(
                known, [basis.limit, basis.trigger], [0, 1]
            ), none_short
        if kind in ("msy-rule", "scaled"):
            value = self._scaled(value)
        if kind == "msy-rule":
            value = self._above_limit(value)
        return value * self.levels, none_short

    def _scaled(self, target: float) -> float:
        """ICES' line, which runs to the origin. Spawners that are fished first depend on the F."""

        def excess(rate: float) -> float:
            spawners = median(self.stock.spawning_biomass(rate * self.levels))
            return rate - target * min(1, spawners / (self.basis.trigger or np.nan))

        return target if not excess(target) > 0 else float(brentq(excess, 0, target, xtol=1e-9))

    def _above_limit(self, rate: float) -> float:
        """The highest F up to this that leaves the median at the limit; 0 if none does."""
        spawners = self.stock.spawning_biomass if self.basis.spawns_late else self.next_spawners
        return highest(lambda f: self.basis.limit - median(spawners(f * self.levels)), rate)

    def _solved(self, rising: PerDraw, falling: PerDraw) -> tuple[Array, Array]:
        """Where the two meet."""
        if self.basis.by_median:

            def gap(rate: float) -> float:
                return median(rising(rate * self.levels)) - median(falling(rate * self.levels))

            rate = highest(gap, HIGHEST_F)
            return rate * self.levels, (rate in (0, HIGHEST_F)) + 0 * self.levels

        def gaps(fishing: Array) -> Array:
            return rising(fishing) - falling(fishing)

        ends = 0 * self.levels, HIGHEST_F + 0 * self.levels
        is_over, is_short = gaps(ends[0]) > 0, gaps(ends[1]) < 0
        found = np.where(is_over, 0, np.where(is_short, HIGHEST_F, root_between(gaps, *ends)))
        return found, (is_over | is_short).astype(float)

    def row(self, fishing: Array, is_short: Array) -> dict[str, float]:
        """Medians and 95% ranges, the risk, and how often the target is not met."""
        now, row = self.seen.fished(fishing), dict[str, float](year=self.stock.year)
        values = {
            k: self.stock.by_draw(now[name] if name else fishing) for k, name in _QUANTITIES.items()
        }
        values["discards"] = values["catch"] - values["landings"]
        for name, shares in self.basis.fleets.items():
            values[f"catch[{name}]"] = self.stock.by_draw(
                total(now.catch_by_fleet * shares[:, None, None])
            )
        for name, value in values.items():
            keys = (name, f"{name}_lower", f"{name}_upper")
            row |= zip(keys, np.quantile(drawn(value), [0.5, 0.025, 0.975]), strict=True)
        # As advice sheets give them, so that the parts add up.
        row |= {
            "discards": row["catch"] - row["landings"],
            "f_discards": row["f"] - row["f_landings"],
        }
        is_below = np.where(np.isnan(values["ssb"]), np.nan, values["ssb"] < self.basis.limit)
        row["probability_below_limit"] = float(np.mean(drawn(is_below)))
        return row | {"shortfall": float(np.mean(drawn(is_short)))}


def highest(gap: Callable[[float], float], most: float) -> float:
    """The highest F up to `most` at which a rising `gap` is not above zero; 0 if there is none."""
    if gap(most) <= 0:
        return most
    return float(brentq(gap, 0, most, xtol=1e-7)) if gap(0) < 0 else 0.0


def project(year: Year, targets: Sequence[Target], count: int) -> list[dict[str, float]]:
    """A row for each of so many years."""
    rows = []
    for k in range(count):
        later = Target("multiplier", 1.0) if year.basis.is_official else targets[-1]
        fishing, is_short = year.fishing(targets[k] if k < len(targets) else later)
        rows.append(year.row(fishing, is_short))
        year = year.after(fishing) if k + 1 < count else year
    return rows


def forecast_table(rows: Mapping[str, list[dict[str, float]]]) -> pd.DataFrame:
    """A row for each scenario and year."""
    table = pd.DataFrame([{"scenario": name} | row for name, own in rows.items() for row in own])
    before = table.groupby("scenario")["ssb"].shift()
    return table.assign(ssb_change=table["ssb"] / before.where(before > 0) - 1)
