"""A forecast that is part of the fit's own likelihood, as SPiCT's is."""

from abc import ABC, abstractmethod
from typing import Literal, Self, TypeAlias

from fishstate.modelling.beliefs import Summary

Quantity: TypeAlias = Literal["biomass", "b_over_bmsy", "fishing", "catch"]
"""Biomass is that at the start of a fishing year. F is its mean over the seasons."""


class ConditionalForecast(ABC):
    """The states carried on past the data, given the fishing that has been chosen so far.

    The parameters stay at their estimates while the states are solved again, and the uncertainty
    comes from the fit's likelihood. So there are no draws, and F keeps its random walk about what
    is chosen.
    """

    @property
    @abstractmethod
    def has_seasons(self) -> bool:
        """Whether a chosen F may be that of a year's first step, and not the year's mean."""

    @property
    @abstractmethod
    def observes_catch(self) -> bool:
        """Whether `catching` solves the states again. Draws from a posterior cannot be."""

    @abstractmethod
    def fished(self, year: int, rate: float, *, from_start: bool) -> Self:
        """With F moved to `rate` in this fishing year.

        The stock stays as estimated up to the last survey, unless the change is `from_start`.
        """

    @abstractmethod
    def catching(self, year: int, rate: float, catch: float) -> Self:
        """With the year's `catch` as one more observation. `rate` is the F that would take it."""

    @abstractmethod
    def unchanged_fishing(self, year: int) -> float:
        """The F of this year if nothing more is chosen, on the scale that `fished` takes."""

    @abstractmethod
    def central(self, name: Quantity, year: int) -> float:
        """The estimate alone, which is far quicker than its `summary`."""

    @abstractmethod
    def summary(self, name: Quantity, year: int) -> Summary:
        """The estimate, its standard error and its 95% interval."""

    @abstractmethod
    def quantile(self, name: Quantity, year: int, share: float) -> float: ...

    @abstractmethod
    def probability_below(self, name: Quantity, year: int, value: float) -> float: ...
