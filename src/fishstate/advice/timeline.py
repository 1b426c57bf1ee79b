"""Which year is which: where the catch and the estimates end, and what is advised on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from fishstate.errors import InputError, spans
from fishstate.models.forecasting.span import NEARLY, DataSpan
from fishstate.models.running.run import engine_of
from fishstate.results.fit import Fit

_LONGEST_WAIT = 100
"""The most years that may lie between the last catch and the advice."""


@dataclass(frozen=True)
class Timeline:
    """The fishing years from the end of the catch to the advice, with none skipped or repeated.

    With catch to the end of 2023, a survey in 2024 and one intermediate year, 2024 is both the
    `first_year` and the last that is estimated, and 2025 is the `advice_year`.
    """

    span: DataSpan
    advice_year: int

    @classmethod
    def of(
        cls,
        fit: Fit,
        assumed_years: int = 0,
        *,
        advice_start: float | None = None,
        after_all_data: bool = False,
        from_last_catch: bool = False,
    ) -> Self:
        """Advice is for the first year after the catch and after so many `assumed_years`.

        It is never for a year whose end the fit has estimated, since no choice of fishing could
        change that. `after_all_data` also passes over a year that a survey has seen a part of.
        `from_last_catch` sets aside the estimates of a yearly model for the years after its catch.
        """
        span = engine_of(fit).span(fit)
        if from_last_catch and not span.is_continuous:
            span = replace(span, estimates_end=span.catch_end - 1)
        if advice_start is not None:
            return cls._starting_at(span, advice_start, assumed_years)
        earliest = max(span.year_from(span.catch_end), span.last_estimated_year)
        if after_all_data:
            earliest = max(earliest, span.year_from(span.estimates_end))
        return cls(span, max(span.first_open_year + assumed_years, earliest))

    @classmethod
    def _starting_at(cls, span: DataSpan, start: float, assumed_years: int) -> Self:
        year = math.floor(start)
        if start != year and not span.is_continuous:
            raise InputError(
                f"setting advice_start: found {start:g}, but this model has whole years. Give one, "
                "or fit surplus-production."
            )
        span = replace(span, year_start=round(start - year, 4))
        earliest = max(span.first_open_year + assumed_years, span.last_estimated_year)
        if not earliest <= year <= earliest + _LONGEST_WAIT:
            raise InputError(
                f"setting advice_start: found {start:g}, but after the data and any intermediate "
                f"years it must lie from {span.start_of(earliest):g} to "
                f"{span.start_of(earliest + _LONGEST_WAIT):g}."
            )
        return cls(span, year)

    @property
    def first_year(self) -> int:
        """The first year of a forecast: the first whose catch is not all in the data."""
        return self.span.first_open_year

    @property
    def intermediate_years(self) -> range:
        return range(self.first_year, self.advice_year)

    @property
    def is_partly_caught(self) -> bool:
        """Whether the data have the catch of a part of the `first_year`."""
        return self.span.catch_end > self.span.start_of(self.first_year) + NEARLY

    def is_surveyed(self, year: int) -> bool:
        """Whether the fit has estimated the stock at a time in this year after the catch ends."""
        return self.span.estimates_end > max(self.span.start_of(year), self.span.catch_end) + NEARLY

    def is_estimated_to_its_end(self, year: int) -> bool:
        return year < self.span.last_estimated_year

    def name(self, year: int) -> str:
        return year_name(year, self.span.year_start)

    def window(self, key: str, given: tuple[int, int] | None, count: int) -> range:
        """The years with catch that the setting `key` gives, or else so many of the last."""
        return chosen_years(key, given, self.span.catch_years, self.span.recent_years(count))

    def in_words(self) -> list[str]:
        """Sentences on whatever is unusual: the fishing year, a part year, or later surveys."""
        lines, span = [], self.span
        if span.year_start:
            start = span.start_of(self.advice_year)
            lines.append(
                f"The fishing year {self.name(self.advice_year)} runs from {start:g} to "
                f"{start + 1:g}. The setting advice_start moves it."
            )
        if self.is_partly_caught:
            lines.append(
                f"The catch data end at {span.catch_end:g}. The catch of "
                f"{self.name(self.first_year)} includes what was taken by then, and its F is that "
                "of the rest of the year."
            )
        if self.is_estimated_to_its_end(self.first_year):
            lines.append(
                f"Surveys go on after the catch, so up to {self.name(span.last_estimated_year)} "
                "each year starts from the fit's own estimate."
            )
        return lines

    def as_values(self) -> dict[str, Any]:
        span = self.span
        return {
            "year_start": span.year_start,
            "catch_end": float(span.catch_end),
            "estimates_end": float(span.estimates_end),
            "intermediate_years": list(self.intermediate_years),
            "advice_year": self.advice_year,
        }


def year_name(year: int, year_start: float) -> str:
    """``2025``, or ``2025/26`` for a fishing year that does not begin in January."""
    return f"{year}/{(year + 1) % 100:02d}" if year_start else str(year)


def chosen_years(
    key: str, given: tuple[int, int] | None, within: Sequence[int], usual: range
) -> range:
    """The years from the first to the last that the setting `key` gives, or else the `usual`."""
    if given is None:
        return usual
    if not within[0] <= given[0] <= given[1] <= within[-1]:
        raise InputError(
            f"setting {key}: found {given[0]} to {given[1]}, but it must be a first and a last "
            f"year within {spans(within)}."
        )
    return range(given[0], given[1] + 1)
