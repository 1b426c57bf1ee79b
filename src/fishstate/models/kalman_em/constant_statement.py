"""The paper's form, with constant errors: its first year, selectivity and transition."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.data.editing import Data, remarked
from fishstate.data.remarks import Remarks
from fishstate.data.stock import Stock
from fishstate.data.table import nearest
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Varying, Vector, pairs
from fishstate.modelling.problem import Problem, by_time
from fishstate.modelling.simulation import History
from fishstate.models.fish.fishery import Fishery
from fishstate.models.kalman_em.equations import EXPLOITATION_PARTS
from fishstate.models.kalman_em.error_blocks import ConstantBlocks
from fishstate.models.kalman_em.exploitation import root_mean_square
from fishstate.models.kalman_em.recruitment import recruitment_parameters
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.statement import SCALE_REMEDY, USUAL_START, Builder, StatedModel

_HIGHEST_RATE = 0.999


@dataclass(eq=False, kw_only=True)
class StatedConstantModel(StatedModel):
    def initial_guess(
        self, problem: Problem[Fishery], states: Array | None = None
    ) -> list[Parameter]:
        """Catchabilities are fitted to the rough numbers."""
        numeric, starts = problem.at_start, dict[str, float]()
        now = numeric.steps(np.zeros((problem.length, problem.width)))
        now.give({name: law.mean for name, law in pairs(numeric.model.first(now))})
        laws = pairs(numeric.model.observe(now.give({"stock": self.rough_numbers.T[:, :, None]})))
        for catchability, (key, law) in zip(self.catchabilities, laws, strict=False):
            series, available = self.observed[key], by_time(law.mean, problem.length)[0]
            available = np.where(series.seen | ~series.seen.any(axis=0), available, np.nan)
            ratios = root_mean_square(series.values) / root_mean_square(available)
            starts |= {
                item.name: x
                for item, x in zip(
                    catchability.entries if catchability else (), ratios.tolist(), strict=False
                )
            }
        return [
            replace(item, start=starts.get(item.name, item.start)) for item in problem.parameters
        ]

    def simulated(self, data: Data, history: History) -> Data:
        """With a note of how many normal draws were negative, and so set to zero."""
        cut = [(history["value", k] == 0) & series.seen for k, series in self.observed.items()]
        count = sum(int(is_zero.sum()) for is_zero in (*cut, history["stock"] == 0))
        note = f"Negative draws of numbers or observations were set to zero: {count}."
        return remarked(self.with_observations(data, history), Remarks([note] if count else []))


def state_model(
    settings: KalmanEM, stock: Stock, start: tuple[float, ...] = USUAL_START
) -> StatedModel:
    """`settings` must have a number as their order of recruitment."""
    return ConstantBuilder(settings, stock, *start).model()


class ConstantBuilder(Builder):
    stated, blocks_class = StatedConstantModel, ConstantBlocks

    def form(self, present: dict[str, int]) -> dict[str, Any]:
        size = root_mean_square(self.numbers)[0]
        return {
            **self._first_states(present),
            **recruitment_parameters(self.settings, self.stock, self.numbers, size),
            "pulse": True,
            "age_pattern": self._selectivity(),
            "transition": self._transition(),
        }

    def _first_states(self, present: dict[str, int]) -> dict[str, Any]:
        settings, spread = self.settings, 10 * self.sizes * max(self.settings.initial_cv, 1)
        # A cohort that is not seen before it is mixed into the plus group keeps its rough mean.
        seen = {
            f.rows[k] - t
            for f in self.fleets
            if f.rows
            for t, k in np.argwhere(self.observed[f.name].seen)
        }
        remedy = "The first years say little about this age. Set a later first_year, or plus_age."
        numbers = [
            Parameter(
                f"initial_numbers[{age}]",
                self.numbers[0, k],
                Linear(spread[k]),
                fixed=k not in seen,
                remedy=remedy,
                information=100,
            )
            for k, age in enumerate(self.stock.ages)
        ]
        values = {name: Vector([0.0] * size) for name, size in present.items()} | {
            "stock": Vector(numbers)
        }
        level = float(self.numbers[0, 0]) if settings.recruitment == "trend" else 0.0
        starts = {"past_recruits": level, "trend": level, "seasonal": 0.0}
        if "angle" in present:
            starts["angle_seasonal"] = 0.0
            starts["angle"] = float(np.arcsin(np.sqrt(self._rough_rates()[1][0])))
        remedy = "The first years do not determine it. Hold it with fixed, or use a lower order."
        for name in filter(present.get, starts):
            item = Parameter(
                "",
                starts[name],
                Linear(0.1 if name in EXPLOITATION_PARTS else spread[0]),
                remedy=remedy,
                information=100,
            )
            values[name] = Vector(
                [replace(item, name=f"initial_{name}[{lag}]") for lag in range(present[name])]
            )
        # With any variance in the first angle, the extended filter's likelihood would reward an
        # initial mean that is far from the truth, since it linearises there.
        exact = ("past_spawners", *EXPLOITATION_PARTS)
        sd = {
            name: np.full(size, 0.0 if name in exact else self.sizes[0])
            for name, size in present.items()
        }
        sd["stock"] = self.sizes
        return {
            "first_values": values,
            "first_sd": {k: settings.initial_cv * v[:, None, None] for k, v in sd.items()},
        }

    def _transition(self) -> list[Vector]:
        """An unrestricted matrix starts as that of survival, with recruits like last year's."""
        if self.settings.transition == "survival":
            return []
        ages, remedy = self.stock.ages, "The data cannot fill so large a matrix. Set plus_age."
        start = np.eye(len(ages), k=-1)
        start[-1, -1] = 1
        start *= np.exp(-self.fishery.natural.mean(axis=0))
        start[0, 0] = 1
        scales = 0.3 * np.outer(self.sizes, 1 / self.sizes)
        item = Parameter("", 0.0, remedy=remedy, information=20)
        return [
            Vector(
                [
                    replace(
                        item,
                        name=f"transition[{to},{of}]",
                        start=float(start[i, j]),
                        transform=Linear(scales[i, j]),
                    )
                    for j, of in enumerate(ages)
                ]
            )
            for i, to in enumerate(ages)
        ]

    def _rough_rates(self) -> tuple[Array, Array]:
        """Selectivity with a top of 1, and the rate of each year that has catch."""
        rates = self.rates[self.fishery.has_catch]
        pattern = rates.mean(axis=0) / rates.mean(axis=0)[self.fishery.has_selectivity].max()
        return pattern, np.clip(rates @ pattern / (pattern @ pattern), 1e-3, 0.9)

    def _selectivity(self) -> Vector | float:
        """The selectivity by age. A separable fishery also gets a rate for each fished year."""
        fishery = self.fishery
        has_selectivity = self.fishery.has_selectivity
        has_catch = self.fishery.has_catch
        if fishery.form == "known":
            return 1.0
        self.data["is_fished"] = np.broadcast_to(fishery.rate.any(axis=0), fishery.rate.shape)
        (pattern, yearly), highest = self._rough_rates(), 1.0
        if fishery.form == "effort":
            highest = _HIGHEST_RATE / fishery.rate.max()
            usual = fishery.rate[has_catch].max(axis=1).mean()
            pattern = np.minimum(self.rates[has_catch].mean(axis=0) / usual, 0.9 * highest)
        item = Parameter("", 1, upper=highest, edge="both", remedy=SCALE_REMEDY, information=200)
        ages = zip(self.stock.ages[has_selectivity], pattern[has_selectivity].tolist(), strict=True)
        items = [replace(item, name=f"selectivity[{age}]", start=start) for age, start in ages]
        if fishery.form == "separable":
            item = replace(item, transform=Logit(), upper=_HIGHEST_RATE, information=30)
            years = zip(self.stock.years[has_catch], yearly.tolist(), strict=True)
            rates = [
                replace(item, name=f"exploitation[{year}]", start=start) for year, start in years
            ]
            # A year with no catch takes its neighbour's.
            self.data["yearly_rate"] = Varying(
                rates, (has_catch.cumsum() - 1)[nearest(has_catch), None]
            )
        # An age with no parameter takes a neighbour's. If it is not fished, its known rate is 0.
        return Vector([items[max(k, 0)] for k in has_selectivity.cumsum() - 1])
