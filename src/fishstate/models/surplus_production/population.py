"""A fitted stock carried forward a year at a time, by the model's own short steps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fishstate.inference.symbolic import Array
from fishstate.modelling.distributions import Repeatable
from fishstate.modelling.dynamics import Step
from fishstate.models.population import Population
from fishstate.models.surplus_production.equations import ProductionModel


@dataclass(frozen=True, kw_only=True)
class ProductionPopulation(Population):
    """`fishing` is the mean F of a year, which keeps its seasonal pattern.

    Attributes:
        noise: That of each of this year's steps, by draw.
    """

    model: ProductionModel
    log_biomass: Array
    noise: Array

    def _year(self, fishing: Array) -> tuple[Array, Array]:
        """The year's catch, and log biomass at its end."""
        model, logs, catch = self.model, self.log_biomass, 0.0
        rate = fishing * len(model.seasonal_factors) / sum(model.seasonal_factors)
        for factor, noise in zip(model.seasonal_factors, self.noise, strict=True):
            catch = catch + rate * factor * np.exp(logs) * model.step_length
            logs = (
                model.grown(logs, rate * factor) + model.biomass_sd * model.step_length**0.5 * noise
            )
        return np.asarray(catch), logs

    def fished(self, fishing: Array) -> Step:
        now = Step(self.model, lambda key: None).give({"log_biomass": self.log_biomass})
        return now.give(
            {"fishing_mortality": fishing, "catch": self._year(fishing)[0], "recruitment": np.nan}
        )

    def following(self, fishing: Array, chance: Repeatable, recruits: Array | None) -> Self:
        noise = chance().normal(len(self.noise))
        return replace(self, year=self.year + 1, log_biomass=self._year(fishing)[1], noise=noise)

    def expected(self) -> Self:
        return replace(self, noise=0 * self.noise)

    def equilibrium(self, fishing: Array) -> tuple[Array, Array]:
        """Where production equals the catch, without noise."""
        model = self.model
        left = np.maximum(1 - fishing * model._bend / model.growth_rate, 0)
        biomass = self.by_draw(model.carrying_capacity * left ** (1 / model._bend))
        return fishing * biomass, biomass
