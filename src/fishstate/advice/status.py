"""The stock's status: its last estimates against the reference points that the advice uses."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fishstate.advice.points.record import ReferencePoints, Source
from fishstate.results.fit import Fit, key_series, last_estimate_years
from fishstate.results.text import in_words

_INTERVAL = ["estimate", "lower", "upper"]
_NAMES = {"target_biomass": "the target", "overfishing_f": "the overfishing limit"}


class StatusPoints(NamedTuple):
    """The names of the points by which a framework judges a stock. Either may be missing.

    Attributes:
        overfished_below: For a framework that gives verdicts, the biomass ratio under which the
            stock is overfished. A fishing ratio above 1 is then overfishing.
    """

    biomass: str | None
    fishing: str | None
    overfished_below: float | None = None


@dataclass(frozen=True, kw_only=True)
class Status:
    """Each ratio is an estimate over its point, with the 95% interval of that ratio.

    Attributes:
        other_ratios: By name, the biomass over any Blim or MSY Btrigger besides.
        at_start_of_year: Both estimates are of that moment, as in a model in continuous time.
    """

    biomass_year: int
    biomass_point: str | None = None
    biomass_ratio: float | None = None
    biomass_interval: list[float] | None = None
    fishing_year: int
    fishing_point: str | None = None
    fishing_ratio: float | None = None
    fishing_interval: list[float] | None = None
    other_ratios: dict[str, float] = field(default_factory=dict)
    overfished: bool | None = None
    overfishing: bool | None = None
    at_start_of_year: bool = False

    def as_values(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        return cls(**values)

    def in_words(self, biomass_label: str) -> str:
        """A sentence for the biomass and one for the fishing; none where there is no point."""
        sentences, when = [], "at the start of" if self.at_start_of_year else "in"
        if self.biomass_point:
            ratios = {self.biomass_point: self.biomass_ratio, **self.other_ratios}
            against = " and ".join(
                f"{x:.2f} times {point_name(name)}" for name, x in ratios.items()
            )
            verdicts = {None: "", True: ": the stock is overfished", False: ": not overfished"}
            subject = f"{biomass_label.partition(' (')[0]} {when} {self.biomass_year}"
            sentences.append(f"{subject} is {against}{verdicts[self.overfished]}.")
        if self.fishing_point:
            against = f"{self.fishing_ratio:.2f} times {point_name(self.fishing_point)}"
            verdicts = {None: "", True: ": overfishing", False: ": no overfishing"}
            subject = f"Fishing mortality {when} {self.fishing_year}"
            sentences.append(f"{subject} is {against}{verdicts[self.overfishing]}.")
        return " ".join(sentences)


def point_name(name: str) -> str:
    return _NAMES.get(name) or in_words(name)


def ratio_history(fit: Fit, points: ReferencePoints, by: StatusPoints) -> pd.DataFrame:
    """By year up to the last estimates, ``biomass`` and ``fishing`` over their points."""
    columns = {}
    judged_series = fit.values.get("judged_series", ())
    measures = zip(
        ("biomass", "fishing"), key_series(fit), by, last_estimate_years(fit), strict=False
    )
    for k, (quantity, series, point, last_year) in enumerate(measures):
        if not isinstance(point, str):
            continue
        ratios = fit.series[series][_INTERVAL] / points[point].estimate
        # The model's estimate of B / Bmsy or F / Fmsy is better known than either of its parts.
        if points[point].source == Source.FIT and "b_over_bmsy" in judged_series[:1]:
            ratios = fit.series[judged_series[k]][_INTERVAL]
        for name, suffix in zip(_INTERVAL, ("", "_lower", "_upper"), strict=True):
            columns[quantity + suffix] = ratios[name].loc[:last_year]
    years = fit.series[key_series(fit)[0]].loc[: max(last_estimate_years(fit))].index
    return pd.DataFrame(columns, index=years).reset_index()


def status_of(fit: Fit, points: ReferencePoints, by: StatusPoints) -> Status:
    status = status_from(ratio_history(fit, points, by), last_estimate_years(fit), points, by)
    return replace(status, at_start_of_year="last_estimate_year" in fit.values)


def status_from(
    history: pd.DataFrame, years: tuple[int, int], points: ReferencePoints, by: StatusPoints
) -> Status:
    """The status from a `ratio_history`, and the `years` of the last biomass and the last F."""
    table, values = history.set_index("year"), dict[str, Any]()
    for quantity, point, year in zip(("biomass", "fishing"), by, years, strict=False):
        values[f"{quantity}_year"] = year
        if point and np.isfinite(ratio := table[quantity][year]):
            values[f"{quantity}_point"], values[f"{quantity}_ratio"] = point, float(ratio)
            limits = (table[f"{quantity}_{end}"][year] for end in ("lower", "upper"))
            values[f"{quantity}_interval"] = [float(limit) for limit in limits]
    if by.biomass and "biomass_ratio" in values:
        biomass = values["biomass_ratio"] * points[by.biomass].estimate
        others = [
            name for name in ("btrigger", "blim") if points.value(name) and name != by.biomass
        ]
        if by.overfished_below is None:
            values["other_ratios"] = {name: biomass / points[name].estimate for name in others}
        else:
            values["overfished"] = values["biomass_ratio"] < by.overfished_below
    if by.overfished_below is not None and "fishing_ratio" in values:
        values["overfishing"] = values["fishing_ratio"] > 1
    return Status(**values)
