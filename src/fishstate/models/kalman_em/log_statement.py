"""The log form for given settings and a stock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fishstate.data.editing import Data
from fishstate.data.stock import Stock
from fishstate.errors import InputError
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import State, Vector, pairs
from fishstate.modelling.problem import Problem, by_time
from fishstate.modelling.simulation import History
from fishstate.models.fish.fishery import Fishery
from fishstate.models.kalman_em.error_blocks import RelativeBlocks
from fishstate.models.kalman_em.log_equations import LogModel
from fishstate.models.kalman_em.recruitment import recruitment_parameters
from fishstate.models.kalman_em.settings import KalmanEM
from fishstate.models.kalman_em.statement import Builder, StatedModel

_VAGUE_SD = 5.0
"""The sd of the first year's log numbers and log F about their rough values."""


@dataclass(eq=False, kw_only=True)
class StatedLogModel(LogModel, StatedModel):
    rough_drift: Array

    def rough_path(self, problem: Problem[Fishery]) -> Array:
        """The states of the cohort analysis, about which the equations are first linearised."""
        first = np.concatenate([self.first_values[name].entries for name in problem.states])
        path = np.tile(first, (problem.length, 1))
        path[:, problem.columns["stock"]] = np.log(self.rough_numbers)
        path[:, problem.columns["drift"]] = self.rough_drift
        if self.past_spawners.size:
            path[:, problem.columns["past_spawners"]] = problem.at_start.values(path, "ssb")["ssb"]
        return np.asarray(path)

    def initial_guess(
        self, problem: Problem[Fishery], states: Array | None = None
    ) -> list[Parameter]:
        """Catchabilities are fitted to the rough path."""
        numeric, starts = problem.at_start, {}
        laws = dict(pairs(numeric.model.observe(numeric.steps(self.rough_path(problem)))))
        for fleet, catchability in zip(self.fleets[1:], self.catchabilities[1:], strict=True):
            values, logs = self.observed[fleet.name].values, laws[fleet.name].mean
            ratios = values / np.exp(by_time(logs, problem.length)[0])
            for item, column in zip(catchability.entries, ratios.T, strict=True):
                if (column > 0).any():
                    starts[item.name] = float(np.median(column[column > 0]))
        return [replace(p, start=starts.get(p.name, p.start)) for p in problem.parameters]

    def simulated(self, data: Data, history: History) -> Data:
        return self.with_observations(data, history)


class LogBuilder(Builder):
    stated, blocks_class = StatedLogModel, RelativeBlocks

    def form(self, present: dict[str, int]) -> dict[str, Any]:
        fishery = self.fishery
        if not self.stock.surveys:
            raise InputError(
                "there is no survey. Catch at age alone cannot tell a small stock fished hard from "
                "a large one fished lightly. Add a survey, or give exploitation a table of effort."
            )
        for age in range(1, len(self.stock.ages)):  # zeros can take a cohort analysis to nothing
            self.numbers[:, age] = np.maximum(self.numbers[:, age], 0.02 * self.numbers[:, age - 1])
        rows = np.maximum(fishery.has_selectivity.cumsum() - 1, 0)
        drift = np.log(-np.log1p(-self.rates[:, fishery.has_selectivity].clip(1e-6)))
        present["drift"] = drift.shape[1]
        self.data["is_fished"] = np.broadcast_to(fishery.rate.any(axis=0), fishery.rate.shape)
        level = 0.0  # under a stock-recruit curve, the trend is about that curve
        if self.settings.recruitment == "trend":
            level = float(np.log(self.numbers[:, 0]).mean())
        means = {"stock": np.log(self.numbers[0]), "drift": drift.mean(axis=0)}
        means |= {name: np.array(level) for name in ("past_recruits", "trend")}
        sds = dict.fromkeys(means, _VAGUE_SD) | {"past_spawners": 0.0}
        first_sd = {name: np.full((n, 1, 1), sds.get(name, 0.5)) for name, n in present.items()}
        first_sd["angle"][0] = 0  # each age's own e has the level
        recruitment = recruitment_parameters(self.settings, self.stock, self.numbers, 1.0)
        recruitment["mean_recruitment"] = None
        if not self.settings.recruitment_order and self.settings.recruitment == "trend":
            recruitment["mean_recruitment"] = Parameter("mean_recruitment", float(np.exp(level)))
        return recruitment | {
            "pulse": False,
            "transition": [],
            "is_proportional": self.settings.errors == "proportional",
            "drift": State(present["drift"]),
            "drift_rows": rows.tolist(),
            "rough_drift": drift,
            "age_pattern": 1.0,
            "first_sd": first_sd,
            "first_values": {
                name: Vector((means.get(name, 0.0) + np.zeros(n)).tolist())
                for name, n in present.items()
            },
        }


def state_log_model(settings: KalmanEM, stock: Stock, start: tuple[float, ...]) -> StatedModel:
    return LogBuilder(settings, stock, *start).model()
