"""Which blocks Q and R have, under constant errors and in the log form."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.stock import Stock
from fishstate.errors import InputError, listing, unknown
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Observed
from fishstate.models.kalman_em.covariances import Block
from fishstate.models.kalman_em.equations import EXPLOITATION_PARTS, PARTS
from fishstate.models.kalman_em.exploitation import Form, root_mean_square
from fishstate.models.kalman_em.settings import Covariance, KalmanEM

USUAL_SDS = {"measurement": 0.4, "recruitment": 0.6, "survival": 0.1, "angle": 0.15, "drift": 0.1}
"""In the log form each variance has a prior that is worth four errors of this size."""
_OTHER_SD = 0.15


class ConstantBlocks:
    """Builds the blocks of Q and R for errors that are additive.

    Attributes:
        sizes: The usual abundance of each age.
        cvs: At which the errors of process and of measurement start.
        counted: By year, as a column, whether its step to the next is part of the likelihood.
    """

    def __init__(
        self, settings: KalmanEM, stock: Stock, form: Form, sizes: Array, cvs: tuple[float, ...]
    ) -> None:
        self.settings, self.stock, self.exploitation = settings, stock, form
        self.sizes, self.cvs = sizes, cvs
        self.counted = (stock.years < stock.years[-1])[:, None]

    def started(self, block: Block) -> Block:
        """The block with its parameters."""
        cv = self.cvs[1] if block.stem == "measurement" else self.cvs[0]
        # With a free rate for each year, two ages' catches can be fitted exactly.
        return block.with_parameters(cv, collapses=self.exploitation == "separable")

    def of_ages(self, owner: str, ages: slice) -> Block:
        """The process errors of these rows of the numbers at age."""
        rows, form = np.arange(len(self.stock.ages))[ages], self.settings.covariance or "diagonal"
        labels, seen = tuple(map(str, self.stock.ages[ages])), self.counted.repeat(len(rows), 1)
        return self.started(Block("process", owner, form, labels, rows, self.sizes[ages], seen))

    def of_numbers(self) -> list[Block]:
        return [self.of_ages("", slice(None))]

    def process(self, states: dict[str, int]) -> dict[str, list[Block]]:
        """Q, for each of these `states` by size that has an error."""
        blocks = {"stock": self.of_numbers()}
        for name in filter(states.get, (*PARTS, *EXPLOITATION_PARTS)):
            size = np.array([self.sizes[0] / 3 if name in PARTS else 0.2])
            block = Block(name, "", "diagonal", ("",), np.arange(1), size, self.counted)
            blocks[name] = [self.started(block)]
        return blocks

    def measurement(self, name: str, series: Observed) -> list[Block]:
        """R, for one fleet. Ages with no data stay out of a full or equal covariance."""
        form = self.settings.measurement_covariance or self.settings.covariance or "diagonal"
        is_used, sizes = series.seen.any(axis=0), root_mean_square(series.values)
        split: list[tuple[Any, Covariance]] = [(is_used, form), (~is_used, "diagonal")]
        if form == "diagonal" or len(is_used) == 1 or not is_used.any():
            split = [(np.ones_like(is_used), "equal" if form == "equal" else "diagonal")]
        labels = np.array([*map(str, series.labels or ())] or [""])
        blocks = []
        for ages, kind in split:
            if ages.any():
                layout = np.flatnonzero(ages), sizes[ages], series.seen[:, ages]
                block = Block("measurement", name, kind, tuple(labels[ages].tolist()), *layout)
                blocks.append(self.started(block))
        return blocks


class RelativeBlocks(ConstantBlocks):
    """Builds the log form's blocks. Recruitment, survival and drift have one each."""

    def started(self, block: Block) -> Block:
        is_measured = block.stem == "measurement"
        usual = USUAL_SDS.get(block.owner if block.stem == "process" else block.stem, _OTHER_SD)
        has_ages = (block.seen.sum(axis=1) > 1).any()
        is_survey = is_measured and block.owner != "catch"
        block = replace(
            block,
            sizes=np.ones(len(block.rows)),
            usual_sd=usual,
            is_chained=bool(has_ages and block.owner in self.settings.correlated_ages),
            has_year_effect=bool(has_ages and is_survey and self.settings.year_effects),
        )
        cv = self.cvs[1] if is_measured else self.cvs[0]
        return block.with_parameters(usual * cv / 0.3, collapses=False)

    def of_numbers(self) -> list[Block]:
        self._require_ages_to_correlate()
        return [self.of_ages("recruitment", slice(1)), self.of_ages("survival", slice(1, None))]

    def process(self, states: dict[str, int]) -> dict[str, list[Block]]:
        blocks, count = super().process(states), states["drift"]
        if self.exploitation == "drifting":
            layout = np.arange(count), np.ones(count), self.counted.repeat(count, 1)
            blocks["drift"] = [self.started(Block("drift", "", "equal", ("",) * count, *layout))]
        return blocks

    def _require_ages_to_correlate(self) -> None:
        stock = self.stock
        aged = [s.name for s in stock.surveys if s.at_age is not None and len(s.at_age.ages) > 1]
        known = ["catch", "survival", *aged]
        unknown_names = set(self.settings.correlated_ages) - {*known, *stock.excluded}
        if not unknown_names:
            return
        name = min(unknown_names)
        if name in stock.index_names:
            raise InputError(
                f"setting correlated_ages: {name} has no ages to correlate. Choose from "
                f"{listing(known)}."
            )
        raise unknown("name in correlated_ages", name, known)
