"""The overfishing limit and acceptable biological catch of the US councils."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from fishstate.advice.forecast import Year, drawn, highest, median
from fishstate.advice.scenarios import Target
from fishstate.advice.settings import AdviceSettings
from fishstate.errors import InputError
from fishstate.inference.symbolic import Array
from fishstate.models.biology import HIGHEST_F
from fishstate.results.checks import Check, warning

_LEAST_SD = 0.5
"""An assessment's own uncertainty is known to understate that of the overfishing limit."""
_LONGEST_WAIT = 100


@dataclass(frozen=True)
class Council:
    """The rules, at the start of the advice `year`.

    Attributes:
        limit_f: Fmsy, or its proxy.
        target_biomass: Bmsy, or its proxy.
    """

    year: Year
    settings: AdviceSettings
    limit_f: float
    target_biomass: float

    def scenarios(self) -> list[str]:
        rebuild = ["rebuild"] * (self.settings.rebuild_year is not None)
        return ["abc", "ofl", "p-star", "fraction", "sloping", *rebuild, "status-quo", "no-fishing"]

    def target(self, kind: str) -> Target:
        settings = self.settings
        kind = settings.abc if kind == "abc" else kind
        if kind == "p-star":
            return Target(
                "catch", median(self._limits) * float(np.exp(self.sd * ndtri(settings.p_star)))
            )
        if kind == "rebuild":
            return Target("f", self.rebuilding_f)
        if kind == "ofl":
            return Target("f", self._overfishing_f)
        return Target(
            "f", settings.abc_fraction * self.limit_f * (self._slope if kind == "sloping" else 1)
        )

    @cached_property
    def _status(self) -> float:
        return (
            median(self.year.stock.spawning_biomass(self.limit_f * self.year.levels))
            / self.target_biomass
        )

    @property
    def _slope(self) -> float:
        return float(np.interp(self._status, [self.settings.slope_cutoff, 1], [0, 1]))

    @property
    def _overfishing_f(self) -> float:
        """Under the sloping rule the limit slopes too."""
        return self.limit_f * (self._slope if self.settings.abc == "sloping" else 1)

    @cached_property
    def _limits(self) -> Array:
        return self.year.seen.catch(self._overfishing_f * self.year.levels)

    @cached_property
    def sd(self) -> float:
        """Of the log of the overfishing limit."""
        if self.settings.ofl_sd is not None:
            return self.settings.ofl_sd
        low, high = np.quantile(drawn(self._limits), [0.16, 0.84])
        return float(np.fmax(np.log(high / low) / 2, _LEAST_SD))

    def _shortfalls(self, rate: float, last: int) -> Any:
        """By year, how far below the target the stock is at the probability that is asked for."""
        year = self.year
        while True:
            spawners = year.stock.spawning_biomass(fishing := rate * year.levels)
            yield self.target_biomass - np.quantile(
                drawn(spawners), 1 - self.settings.rebuild_probability
            )
            if year.stock.year == last:
                return
            year = year.after(fishing)

    @cached_property
    def rebuilding_f(self) -> float:
        deadline, first = self.settings.rebuild_year, self.year.stock.year
        if deadline is None or not first < deadline <= first + _LONGEST_WAIT:
            raise InputError(
                f"setting rebuild_year: give a year from {first + 1} to {first + _LONGEST_WAIT}."
            )
        return highest(lambda rate: [*self._shortfalls(rate, deadline)][-1], HIGHEST_F)

    def findings(self) -> tuple[dict[str, Any], list[Check]]:
        values: dict[str, Any] = {
            "ofl": median(self._limits),
            "ofl_sd": self.sd,
            "limit_f": self._overfishing_f,
        }
        values |= {"target_biomass": self.target_biomass, "biomass_over_target": self._status}
        values["is_overfished"] = bool(self._status < self.settings.overfished_fraction)
        if self.settings.rebuild_year is None:
            return values, []
        gaps = enumerate(
            self._shortfalls(0, self.year.stock.year + _LONGEST_WAIT), self.year.stock.year
        )
        earliest = next((year for year, gap in gaps if gap <= 0), None)
        values |= {"rebuilding_f": self.rebuilding_f, "earliest_rebuilt": earliest}
        checks = []
        if not self.rebuilding_f:
            when = f"until {earliest}" if earliest else f"within {_LONGEST_WAIT} years"
            checks.append(
                warning("rebuild", f"Even with no fishing the stock is not rebuilt {when}.")
            )
        elif self.rebuilding_f > self.limit_f:
            message = (
                "The F that rebuilds in time is above the overfishing limit, which then binds."
            )
            checks.append(warning("rebuild", message))
        return values, checks
