"""Each component of a rule, from one stock's data and settings."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.category_3 import formula
from fishstate.advice.category_3.formula import Components
from fishstate.advice.category_3.settings import RuleSettings
from fishstate.data.lengths import IndexSeries, Lengths
from fishstate.errors import InputError, spans
from fishstate.length_analysis.indicators import length_at_capture, mean_length, reference_length
from fishstate.length_analysis.selection import longest_fish, selected
from fishstate.results.checks import Check, warning
from fishstate.results.text import shown


class Inputs:
    """The data and settings from which a rule's components follow. Catches are of dead fish.

    Attributes:
        last_year: T, the last year of the index.
        table, series: The data by year: all of them, and those up to T.
        checks: Doubts that came up in working out the components.
    """

    def __init__(self, data: IndexSeries, settings: RuleSettings) -> None:
        self.data, self.settings, self.checks = data, settings, list[Check]()
        self.table = data.table.frame()
        seen = self.table["index"].dropna().index
        self.last_year = int(seen[-1]) if settings.last_year is None else settings.last_year
        if self.last_year not in seen:
            raise InputError(
                f"setting last_year: the index has no value in {self.last_year}, only in "
                f"{spans(seen)}. Give one of those years."
            )
        self.series = self.table.loc[: self.last_year]
        self.index = self.series["index"]
        self.last_advice_year = settings.last_advice_year or self.last_year + 1
        if not self.last_year <= self.last_advice_year <= self.last_year + 5:
            raise InputError(
                f"setting last_advice_year: it must be {self.last_year}, the last year of the "
                "index, or soon after."
            )
        self.rule, self.reason = self._chosen()
        self._add_discards()

    def _add_discards(self) -> None:
        """A catch or advice that is only of landings becomes landings / (1 − d)."""
        for whole, landed, discarded in (
            ("catch", "landings", "discards"),
            ("advice", "advice_landings", "advice_discards"),
        ):
            landings = self.table[landed]
            is_landings = landings.notna().any() and self.table[whole].equals(landings)
            if is_landings and self.table[discarded].isna().all() and self.discard_rate:
                self.table = self.table.assign(**{whole: landings / (1 - self.discard_rate)})
                message = (
                    f"The data give {landed} but no {discarded}, so the whole {whole} is worked "
                    f"out with a discard rate of {self.discard_rate:.1%}. If it is known, add it."
                )
                self.checks.append(warning("discards", message))
        self.series = self.table.loc[: self.last_year]

    def _chosen(self) -> tuple[str, str]:
        """The rule, and why."""
        k = self.settings.growth_k
        if self.settings.rule:
            return self.settings.rule, "it was asked for"
        if self.data.lengths is None:
            return "rb", "there are no lengths, which the other rules need"
        if k is None:
            return "rfb", "there are lengths, and growth_k is not given"
        if k < formula.FAST:
            return (
                "rfb",
                f"there are lengths, and growth is slow: k is {k:g}, under {formula.FAST:g}",
            )
        if k < formula.FASTEST:
            return (
                "chr",
                f"there are lengths, and k is {k:g}, from {formula.FAST:g} to {formula.FASTEST:g}",
            )
        raise InputError(
            f"growth_k is {k:g}. From {formula.FASTEST:g} up, ICES has other rules, which are not "
            "here. To apply one of these all the same, set rule."
        )

    @cached_property
    def components(self) -> Components:
        settings, factors = self.settings, dict[str, Any]()
        if self.rule == "chr":
            factors = {"index": self.recent_index, "harvest_rate": self.harvest_rate}
        else:
            factors["trend"] = self._trend()
        if self.rule == "rfb":
            factors["length_ratio"] = self._last_length_ratio()
        multiplier = settings.multiplier or formula.usual_multiplier(self.rule, settings.growth_k)
        safeguard = float(formula.safeguard(self.recent_index, self.trigger))
        return Components(self.rule, self.last_advice[0], safeguard, multiplier, **factors)

    # The index

    def _trend(self) -> float:
        first = self.last_year - 4
        if np.isnan(ratio := float(formula.trend(self.index.to_numpy()))):
            raise InputError(
                f"the index has no value in {first}-{first + 2}, so it has no trend. The rule "
                f"{self.rule} needs one."
            )
        if gaps := sorted({*range(first, self.last_year)} - {*self.index.dropna().index}):
            self.checks.append(
                warning(
                    "index",
                    f"The index has no value in {spans(gaps)}, so its trend rests on fewer years.",
                )
            )
        return ratio

    @cached_property
    def recent_index(self) -> float:
        return float(formula.recent_mean(self.index.to_numpy(), self.settings.index_years))

    @cached_property
    def loss_year(self) -> int:
        if self.settings.loss_year is None:
            return int(self.index.index[int(self.index.argmin())])
        return _within(
            "loss_year", [self.settings.loss_year], self.index.dropna().index, "an index"
        )[0]

    @property
    def trigger(self) -> float:
        return float(self.settings.trigger_factor * self.index[self.loss_year])

    # The catch

    @cached_property
    def discard_rate(self) -> float | None:
        """d: as set, or the mean of the last three recent rates. None if it is not known."""
        if self.settings.discard_rate is not None:
            return self.settings.discard_rate
        rates = (self.series["discards"] / self.series["catch"]).dropna().loc[self.last_year - 5 :]
        if rates.empty and self.settings.discard_survival:
            raise InputError(
                "setting discard_survival: the data have no recent discards. Set discard_rate."
            )
        return float(rates.tail(3).mean()) if len(rates) else None

    @property
    def dead_share(self) -> float:
        """The share of the catch that dies: 1 − d s, for the discard rate d and survival s."""
        return 1 - (self.discard_rate or 0) * self.settings.discard_survival

    def _dead(self, whole: str, landed: str, discarded: str) -> "pd.Series[float]":
        """Landings + (1 − s) discards; or if those are unknown, the `dead_share` of the whole."""
        table, survival = self.table, self.settings.discard_survival
        if not survival:
            return table[whole].dropna()
        parts = table[landed] + (1 - survival) * table[discarded]
        return parts.fillna(self.dead_share * table[whole]).dropna()

    @cached_property
    def catch(self) -> "pd.Series[float]":
        return self._dead("catch", "landings", "discards").loc[: self.last_year]

    @cached_property
    def advice(self) -> "pd.Series[float]":
        return self._dead("advice", "advice_landings", "advice_discards").loc[
            : self.last_advice_year
        ]

    @cached_property
    def last_advice(self) -> tuple[float, str]:
        """A, and what it is in words."""
        settings, year = self.settings, self.last_advice_year
        if settings.last_advice is not None:
            return self.dead_share * settings.last_advice, f"Advice for {year}"
        if years := _within("catch_years", settings.catch_years, self.catch.index, "a catch"):
            return float(self.catch[years].mean()), f"Mean catch of {spans(years)}"
        if year in self.advice:
            return float(self.advice[year]), f"Advice for {year}"
        remedy = "Add it to the column advice, or set last_advice, last_advice_year or catch_years."
        if len(recent := self.advice.loc[year - 2 :]):
            stand_in = float(recent.iloc[-1]), f"Advice for {recent.index[-1]}"
        elif len(recent := self.catch.loc[self.last_year - 3 :].tail(3)):
            stand_in = float(recent.mean()), f"Mean catch of {spans(recent.index)}"
        else:
            raise InputError(f"there is no advice for {year}, and no recent catch. {remedy}")
        words = stand_in[1][0].lower() + stand_in[1][1:]
        self.checks.append(
            warning("last advice", f"There is no advice for {year}, so A is the {words}. {remedy}")
        )
        return stand_in

    @cached_property
    def harvest_rates(self) -> "pd.Series[float]":
        return (self.catch / self.index).dropna()

    @cached_property
    def target_years(self) -> list[int]:
        known = self.harvest_rates.index
        if self.settings.target_years:
            return _within(
                "target_years", self.settings.target_years, known, "a catch and an index"
            )
        ratios = self.by_length["length_ratio"]
        if not (years := [int(year) for year in ratios.index[ratios >= 1] if year in known]):
            raise InputError(
                "chr has no target: in no year with a catch and an index is the mean length at "
                f"LF=M or above. The highest ratio is {ratios.max():.3f}. Set target_years, or "
                "use rfb."
            )
        return years

    @property
    def harvest_rate(self) -> float:
        """H: the mean of catch / index in the target years."""
        return self.settings.target_multiplier * float(self.harvest_rates[self.target_years].mean())

    # The lengths

    @property
    def needs_lengths(self) -> bool:
        return self.rule == "rfb" or (self.rule == "chr" and not self.settings.target_years)

    @property
    def has_lengths(self) -> bool:
        """Whether there are lengths that can be judged, even if the rule does not need them."""
        settings = self.settings
        return self.data.lengths is not None and bool(
            settings.asymptotic_length or settings.reference_length
        )

    @cached_property
    def lengths(self) -> Lengths:
        if self.data.lengths is None:
            remedy = (
                "Give them, or set target_years" if self.rule == "chr" else "Give them, or use rb"
            )
            raise InputError(f"the rule {self.rule} needs the lengths in the catch. {remedy}.")
        if not self.has_lengths:
            raise InputError(
                f"the rule {self.rule} needs asymptotic_length, in the unit of the lengths."
            )
        return selected(self.data.lengths, self.settings, self.last_year)

    @cached_property
    def capture_years(self) -> list[int]:
        years = self.lengths.years
        return _within("capture_years", self.settings.capture_years, years, "lengths") or years[-5:]

    @cached_property
    def by_length(self) -> pd.DataFrame:
        """By year: Lc, Lmean, LF=M, and f = Lmean / LF=M."""
        settings, data = self.settings, self.lengths
        if settings.length_at_capture and settings.length_at_capture < longest_fish(data) / 10:
            raise InputError(
                f"length_at_capture is {settings.length_at_capture:g}, but the fish reach "
                f"{shown(longest_fish(data))}, so the two seem to be in different units. Set "
                "length_at_capture in the unit of the table."
            )
        classes, grouped = data.by_year(settings.class_width)
        chosen = np.isin(data.years, self.capture_years)
        capture = {
            "pooled": length_at_capture(classes, grouped[chosen].sum(axis=0)),
            "mean": length_at_capture(classes, grouped[chosen]).mean(),
            "annual": length_at_capture(classes, grouped),
        }[settings.capture_method]
        capture = np.full(len(data.years), settings.length_at_capture or capture)
        mean = mean_length(*data.by_year(), capture, inclusive=settings.include_capture_length)
        reference = settings.reference_length or reference_length(
            settings.asymptotic_length, settings.m_over_k, capture
        )
        columns = {"length_at_capture": capture, "mean_length": mean, "reference_length": reference}
        return pd.DataFrame(
            columns | {"length_ratio": mean / reference}, pd.Index(data.years, name="year")
        )

    def _last_length_ratio(self) -> float:
        year, last = self.by_length.index[-1], self.by_length.iloc[-1]
        if np.isnan(last["length_ratio"]):
            raise InputError(
                f"in {year} no fish is longer than Lc, {shown(last['length_at_capture'])}. Check "
                "those lengths, or set drop_years."
            )
        if year < self.last_year - 1:
            message = (
                f"The last lengths are of {year}, so f says nothing of the fishing since. Add "
                "later ones, or use rb."
            )
            self.checks.append(warning("lengths", message))
        return float(last["length_ratio"])


def _within(key: str, given: Collection[int], known: Collection[int], what: str) -> list[int]:
    if missing := [year for year in given if year not in known]:
        raise InputError(
            f"setting {key}: {spans(missing)} lacks {what}. These have it: "
            f"{spans(known) or 'none'}."
        )
    return sorted(set(given))
