"""The catch or the landings in weight as an observation, for years that have no ages."""

import numpy as np

from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.inference.symbolic import Array, Value, sqrt, stack, total
from fishstate.modelling.dynamics import Step
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.state_space.fleets import Fleet

TOTALS = "catch in weight"
"""The name of the series that the setting `catch_totals` adds."""


def sd_of_log(model: AgeStructured, now: Step, fleet: Fleet, catches: list[Fleet]) -> Value:
    """The sd of the log of a total, to first order: √Σ (σ C w)² / Σ C w.

    The sums are over gears and ages. C w is the predicted weight caught, or landed, and σ is the
    sd of that age in the gear's own fleet in `catches`.
    """
    weight = now.catch_by_fleet if fleet.kind is FleetKind.TOTAL_CATCH else now.landings_by_fleet
    sds = [
        model.of_fleet(weight, gear)[catch.rows] * catch.errors.sd
        for gear, catch in enumerate(catches)
    ]
    return sqrt(total(stack(*sds) ** 2)) / total(weight)


def unaged_totals(stock: Stock) -> Array:
    """A column of the reported catch in weight by year; blank in the years that have ages."""
    catch = total_catch(stock)
    has_ages = (catch.at_age.values > 0).any(axis=1, keepdims=True)
    return np.where(has_ages, np.nan, catch.annual.on(stock.years, ["total"]))
