"""How far a fit's catch and its estimates reach, counted in fishing years."""

import math
from dataclasses import dataclass

NEARLY = 0.02
"""Times within about a week of a year's end are at that end, since files round their times."""


@dataclass(frozen=True)
class DataSpan:
    """Times are in calendar years. A fishing year is named for the year in which it begins.

    With a `year_start` of 0.5, the fishing year 2025 runs from 2025.5 to 2026.5.

    Attributes:
        catch_start, catch_end: The catch data cover the time between these.
        estimates_end: The last time at which the data estimate the stock. For a model with
            yearly steps it is the start of the last year that has any data.
        year_start: The fraction of the calendar year at which a fishing year begins.
        is_continuous: Whether the model has steps within a year.
    """

    catch_start: float
    catch_end: float
    estimates_end: float
    year_start: float = 0.0
    is_continuous: bool = False

    def start_of(self, year: int) -> float:
        return year + self.year_start

    def year_of(self, time: float) -> int:
        """The fishing year in which a time falls."""
        return math.floor(time - self.year_start + NEARLY)

    def year_from(self, time: float) -> int:
        """The first fishing year that begins at or after a time."""
        return math.ceil(time - self.year_start - NEARLY)

    @property
    def catch_years(self) -> range:
        """The fishing years that the catch data cover to their end."""
        return range(self.year_from(self.catch_start), self.first_open_year)

    @property
    def first_open_year(self) -> int:
        """The first fishing year whose catch is not all in the data. A forecast starts there."""
        return self.year_of(self.catch_end)

    @property
    def last_estimated_year(self) -> int:
        """The last fishing year at whose start the data estimate the stock."""
        return self.year_of(self.estimates_end)

    def recent_years(self, count: int) -> range:
        """So many of the last `catch_years`, or all of them."""
        return self.catch_years[-count:]
