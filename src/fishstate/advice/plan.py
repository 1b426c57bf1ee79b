"""A management plan. `advise` applies it to one year, and `evaluate` tests it in closed loop."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from fishstate.errors import InputError, located, unknown

HELP = (
    "A management plan: f, the F at or above the spawning biomass trigger; floor, the F at or "
    "below limit, with a line between; and max_decrease and max_increase, the largest changes of "
    "the catch from the last TAC, as shares, which are waived below trigger. Only f is needed."
)


@dataclass(frozen=True)
class Plan:
    """The keys of the setting ``plan``."""

    f: float
    trigger: float = 0.0
    limit: float = 0.0
    floor: float = 0.0
    max_decrease: float | None = None
    max_increase: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, float]) -> Self:
        with located("setting plan"):
            keys = [item.name for item in fields(cls)]
            if unknown_keys := sorted(set(given) - set(keys)):
                raise unknown("key", unknown_keys[0], keys)
            if not 0 < given.get("f", 0) <= 5:
                raise InputError("give f, the target F, from above 0 to 5.")
            plan = cls(**given)
            if plan.floor > plan.f or (plan.max_decrease or 0) > 1:
                raise InputError("floor must be under f, and max_decrease a share, such as 0.2.")
            if (plan.limit or plan.floor) and plan.trigger <= plan.limit:
                raise InputError("limit and floor need a trigger, which must be above limit.")
        return plan

    @property
    def limits_change(self) -> bool:
        return self.max_decrease is not None or self.max_increase is not None

    def rate(self, spawners: Any) -> Any:
        """F = floor + (f − floor) (B − limit) / (trigger − limit), kept from floor to f."""
        import numpy as np  # not above, since --help reads this module

        if not self.trigger:
            return self.f + 0 * spawners
        return np.interp(spawners, [self.limit, self.trigger], [self.floor, self.f])

    def stabilised(self, catch: Any, last: Any, spawners: Any) -> Any:
        """The `catch` within its limits of change from the `last`, unless the stock is low.

        No limit applies after a closure, which could otherwise never end.
        """
        import numpy as np

        lowest = 0 * last if self.max_decrease is None else last * (1 - self.max_decrease)
        highest = np.inf if self.max_increase is None else last * (1 + self.max_increase)
        is_waived = (spawners < self.trigger) | (last == 0)
        return np.where(is_waived, catch, np.clip(catch, lowest, highest))

    def in_words(self) -> str:
        words = f"The plan has F = {self.f:g}"
        if self.trigger:
            lowest = f"a biomass of {self.limit:,.10g}" if self.limit else "no biomass"
            words += (
                f" at or above a spawning biomass of {self.trigger:,.10g}, falling in a line to "
                f"F = {self.floor:g} at {lowest}"
            )
        changes = {"fall": self.max_decrease, "rise": self.max_increase}
        limits = [f"{verb} by at most {x:.0%}" for verb, x in changes.items() if x is not None]
        return words + (f", and the catch may {' and '.join(limits)}." if limits else ".")
