"""Working groups' further assumptions: recruitment, surviving discards and fleets' shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fishstate.advice.forecast.base import ForecastOptions
from fishstate.data.stock import Stock
from fishstate.data.summing import has_discards
from fishstate.errors import InputError, listing, located, spans, unknown
from fishstate.inference.symbolic import Array
from fishstate.results.fit import Fit
from fishstate.results.text import shown


def future_recruits(options: ForecastOptions, past: Array) -> Array | None:
    """The values that future recruitment is drawn from, or None to leave it to the model."""
    chosen = options.forecast_recruitment
    if chosen == "mean":
        return np.array([past.mean()])
    if chosen == "geometric-mean":
        if not (past > 0).all():
            raise InputError(
                "setting forecast_recruitment: an estimate is not above 0, so there is no "
                "geometric mean. Use mean."
            )
        return np.array([np.exp(np.log(past).mean())])
    if isinstance(chosen, float):
        return np.array([chosen])
    return past if chosen or options.recruitment_years else None


def recruitment_in_words(options: ForecastOptions, years: range, recruits: Array | None) -> str:
    if recruits is None:
        return "that of the fitted model"
    chosen, period = options.forecast_recruitment, f"{years[0]}-{years[-1]}"
    if isinstance(chosen, float):
        return f"{shown(chosen)}, as set"
    if chosen in ("mean", "geometric-mean"):
        return f"{shown(recruits[0])}, the {chosen.replace('-', ' ')} of {period}"
    return f"resampled from {period}"


def require_replaceable(options: ForecastOptions, fit: Fit, last_estimated: int) -> None:
    """A year class can be replaced while it is still apart from the plus group."""
    if not (years := options.replace_recruitment):
        return
    with located("setting replace_recruitment"):
        if not isinstance(fit.data, Stock):
            raise InputError("this model has no year classes. Remove it.")
        if not (options.forecast_recruitment or options.recruitment_years):
            raise InputError("say what takes their place, with forecast_recruitment.")
        first = max(last_estimated - len(fit.data.ages) + 2, int(fit.data.years[0]))
        if outside := [year for year in years if not first <= year <= last_estimated]:
            raise InputError(
                f"found {spans(outside)}, but the years must lie within {first}-{last_estimated}: "
                "those whose recruits are estimated, and are not yet in the plus group."
            )


@dataclass(frozen=True)
class Survivors:
    """The discards that live, which the model's catch of dead fish leaves out.

    Attributes:
        survival: The share of discards that live.
        rate: The share of the whole catch that is discarded; None if the data have the discards.
    """

    survival: float = 0.0
    rate: float | None = None

    @classmethod
    def of(cls, options: ForecastOptions, fit: Fit) -> Self:
        is_split = isinstance(fit.data, Stock) and has_discards(fit.data)
        if options.discard_survival and options.discard_rate is None and not is_split:
            raise InputError(
                "setting discard_survival: the data have no discards. Set discard_rate, the share "
                "of the whole catch that is discarded."
            )
        return cls(options.discard_survival or 0.0, options.discard_rate)

    def catch(self, dead: Array, landed: Array) -> Array:
        """All that is caught: dead / (1 − rate × survival)."""
        if self.rate is None:
            return landed + (dead - landed) / (1 - self.survival)
        return dead / (1 - self.rate * self.survival)

    def landings(self, dead: Array, landed: Array) -> Array:
        return landed if self.rate is None else self.catch(dead, landed) * (1 - self.rate)


def wanted_shares(given: Mapping[str, float], fleets: Mapping[str, Array]) -> Array:
    """The setting ``fleet_shares`` in the order of the `fleets`, scaled to add up to 1."""
    with located("setting fleet_shares"):
        if not fleets:
            raise InputError("the data have only one fleet. Remove it.")
        if unknown_fleets := sorted(set(given) - set(fleets)):
            raise unknown("fleet", unknown_fleets[0], fleets)
        if abs((whole := sum(given.values())) - 1) > 0.005:
            raise InputError(
                f"they add up to {whole:g}, and not to 1. The fleets are {listing(fleets)}."
            )
    return np.array([given.get(name, 0.0) / whole for name in fleets])
