"""The three rules. `rule` applies them to one stock, and `evaluate` to every replicate at once.

An index has a first axis of consecutive years, in which NaN is missing.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fishstate.inference.symbolic import Array

YEARS_HELD = {"rfb": 2, "rb": 2, "chr": 1}
"""For how many years each rule's advice holds."""
STABILITY = (0.7, 1.2)
SLOW, FAST, FASTEST = 0.2, 0.32, 0.45
"""Von Bertalanffy's k, up to which rfb has its higher multiplier, rfb applies, and chr applies."""


def usual_multiplier(rule: str, growth_k: float | None) -> float:
    if rule != "rfb":
        return 0.5
    return 0.95 if growth_k is not None and growth_k < SLOW else 0.90


def recent_mean(index: Array, years: int, before: int = 0) -> Any:
    """The mean of the last `years` values, once the last `before` are cut off. Gaps are skipped."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of an empty mean, which is NaN
        end = len(index) - before
        return np.nanmean(index[max(end - years, 0) : max(end, 0)], axis=0)


def trend(index: Array) -> Any:
    """r: the mean of the last two years over that of the three before."""
    return recent_mean(index, 2) / recent_mean(index, 3, before=2)


def safeguard(index: Any, trigger: Any) -> Any:
    """b = min(1, I / Itrigger). An index at its trigger but for rounding is not under it."""
    return np.where(index / trigger > 1 - 1e-12, 1.0, index / trigger)


@dataclass(frozen=True)
class Components:
    """The factors of a rule. One that it lacks is 1.

    Attributes:
        last_advice: A.
        index, harvest_rate: I and H, for chr.
        trend, length_ratio, safeguard, multiplier: r, f, b and m.
    """

    rule: str
    last_advice: Any
    safeguard: Any
    multiplier: float
    trend: Any = 1.0
    length_ratio: Any = 1.0
    index: Any = 1.0
    harvest_rate: Any = 1.0

    @property
    def uncapped(self) -> Any:
        """A r f b m for rfb, A r b m for rb, and I H b m for chr."""
        if self.rule == "chr":
            return self.index * self.harvest_rate * self.safeguard * self.multiplier
        return self.last_advice * self.trend * self.length_ratio * self.safeguard * self.multiplier

    @property
    def advice(self) -> Any:
        """The stability clause keeps it from 0.7 A to 1.2 A, unless the index is under its trigger.

        Nor does the clause hold after an advice of 0, which could otherwise never end.
        """
        stable = np.clip(self.uncapped, *(share * self.last_advice for share in STABILITY))
        return np.where((self.safeguard < 1) | (self.last_advice == 0), self.uncapped, stable)
