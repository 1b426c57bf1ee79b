"""The reference points in force, each with its source."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np
import pandas as pd

from fishstate.errors import InputError, listing

SETTINGS = {
    "fmsy": "fmsy",
    "fmsy_lower": "fmsy_lower",
    "fmsy_upper": "fmsy_upper",
    "fpa": "fpa",
    "flim": "flim",
    "blim": "limit_biomass",
    "bpa": "precautionary_biomass",
    "btrigger": "trigger_biomass",
}
"""By reference point, the setting that gives its agreed value."""
BIOMASS_POINTS = ("blim", "bpa", "btrigger")


class Source(StrEnum):
    AGREED = "agreed"
    EQUILIBRIUM = "equilibrium"
    FIT = "fit"
    DERIVED = "derived"


class Measure(StrEnum):
    FISHING = "fishing"
    BIOMASS = "biomass"
    CATCH = "catch"
    PER_RECRUIT = "per recruit"


@dataclass(frozen=True)
class Point:
    """A reference point. Whatever is undefined is NaN.

    Attributes:
        reason: What it rests on, or why it is undefined.
        share_of_bmsy: For a biomass that is a share of the fit's Bmsy, and as uncertain as that.
    """

    measure: Measure
    source: Source
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    reason: str = ""
    share_of_bmsy: float | None = None

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.estimate))


def named_point(name: str, source: Source, estimate: float, reason: str) -> Point:
    """One of the points in `SETTINGS`."""
    measure = Measure.BIOMASS if name in BIOMASS_POINTS else Measure.FISHING
    return Point(measure, source, float(estimate), reason=reason)


class ReferencePoints(Mapping[str, Point]):
    """Points by name, which cannot be changed. ``a | b`` has those of b over those of a."""

    def __init__(self, points: Mapping[str, Point] | None = None) -> None:
        self._points = dict(points or {})

    def __getitem__(self, name: str) -> Point:
        return self._points[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._points)

    def __len__(self) -> int:
        return len(self._points)

    def __or__(self, other: Mapping[str, Point]) -> Self:
        return type(self)({**self, **other})

    def value(self, name: str) -> float | None:
        """The estimate; None if there is no such point, or it is undefined."""
        return self[name].estimate if name in self and self[name].is_defined else None

    def first_of(self, *names: str) -> str | None:
        """The first of these names whose point is above zero."""
        return next((name for name in names if self.value(name)), None)

    def required(self, *names: str) -> list[float]:
        """The values of points that only the user or an equilibrium can supply."""
        if missing := [SETTINGS[name] for name in names if self.value(name) is None]:
            raise InputError(
                f"this advice needs {listing(missing)}. Set the agreed values, or for an age model "
                "first run fishstate equilibrium with a limit_biomass. A run forgets a point that "
                "is out of order with one set later."
            )
        return [self[name].estimate for name in names]

    def as_values(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                "estimate": point.estimate,
                "lower": point.lower,
                "upper": point.upper,
                "reason": point.reason or None,
                "source": str(point.source),
                "measure": str(point.measure),
            }
            for name, point in self.items()
        }

    @classmethod
    def from_values(cls, values: Mapping[str, Mapping[str, Any]]) -> Self:
        """The inverse of `as_values`."""

        def point(saved: Mapping[str, Any]) -> Point:
            numbers = np.array([saved[key] for key in ("estimate", "lower", "upper")], dtype=float)
            estimate, lower, upper = numbers.tolist()
            kind = Measure(saved["measure"]), Source(saved["source"])
            return Point(*kind, estimate, lower, upper, saved["reason"] or "")

        return cls({name: point(saved) for name, saved in values.items()})

    def as_table(self) -> pd.DataFrame:
        rows = [
            (name, point.estimate, point.lower, point.upper, point.reason, str(point.source))
            for name, point in self.items()
        ]
        return pd.DataFrame(
            rows, columns=["name", "estimate", "lower", "upper", "reason", "source"]
        )
