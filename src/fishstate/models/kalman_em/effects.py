"""Covariates: what each adds to, its effects there, and the states that it may be."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.stock import Stock
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, Vector
from fishstate.models.fish.covariates import centred_covariates
from fishstate.models.kalman_em.covariances import Block
from fishstate.models.kalman_em.equations import Fleet, labels_of
from fishstate.models.kalman_em.exploitation import root_mean_square
from fishstate.models.kalman_em.settings import KalmanEM


class Covariates:
    """The covariates, each less its mean.

    Attributes:
        table: By year and covariate. It has gaps only if they are states.
        spreads: The usual size of each.
    """

    def __init__(self, settings: KalmanEM, stock: Stock) -> None:
        self.settings, self.stock = settings, stock
        self._values = centred_covariates(settings.covariates, stock.years)
        self.names = tuple(self._values)
        self.table = np.reshape([*self._values.values()], (-1, len(stock.years))).T
        if not settings.covariate_states:
            self.table = np.nan_to_num(self.table)
        self.spreads = root_mean_square(self.table)
        choices = ["recruitment", "catch", *stock.index_names]
        with located("setting covariate_targets"):
            for name, target in settings.covariate_targets.items():
                if name not in self.names:
                    raise unknown("covariate", name, self.names)
                if target not in (*choices, *stock.excluded):
                    raise unknown("target", target, choices)

    def adding_to(self, target: str, is_needed: Array) -> list[int]:
        """The places of the covariates that add to `target`.

        They must have values in the years that `is_needed` marks.
        """
        places = []
        for k, (name, values) in enumerate(self._values.items()):
            if self.settings.covariate_targets.get(name, "recruitment") == target:
                places.append(k)
                gaps = self.stock.years[is_needed & np.isnan(values)]
                if gaps.size and not self.settings.covariate_states:
                    raise InputError(
                        f"setting covariates: {name} has no value in {spans(gaps)}. "
                        "Fill those years, set first_year and last_year, or set covariate_states."
                    )
        return places

    def effect(self, k: int, target: str, size: float, *, fixed: bool = False) -> Parameter:
        """The effect of covariate `k` on a `target` of this usual `size`, or on its log."""
        unit = float(size) if self.settings.errors == "constant" else 1.0
        return Parameter(
            f"effect[{self.names[k]},{target}]",
            0.0,
            Linear(unit / float(self.spreads[k])),
            fixed,
            remedy="Remove the covariate, or another that moves with it.",
            information=50,
        )

    def effects_on(self, fleet: Fleet, series: Observed) -> list[Vector]:
        """For each age of a fleet's `series`, the effect of each of its covariates."""
        if not fleet.covariates:
            return []
        columns = labels_of(fleet.name, series), root_mean_square(series.values)
        return [
            Vector([self.effect(k, label, size, fixed=not is_seen) for k in fleet.covariates])
            for label, size, is_seen in zip(*columns, series.seen.any(axis=0), strict=True)
        ]

    def as_states(self, observed: dict[Key, Observed]) -> dict[str, Any]:
        """The errors and persistence of covariates that are states. Each is added to `observed`.

        A covariate is seen with a small error, which is held since it is hard to tell from the
        error of its steps.
        """
        if not (self.settings.covariate_states and self.names):
            return {"covariate_errors": {}, "persistence": None}
        errors, persistence = {}, []
        for k, name in enumerate(self.names):
            observed["covariate", name] = series = Observed(self.table[:, [k]], (0, name))
            layout = ("",), np.arange(1), self.spreads[[k]], series.seen
            block = Block("covariate_error", name, "diagonal", *layout)
            block = block.with_parameters(0.1, collapses=False)
            held = Vector([replace(item, fixed=True) for item in block.values.entries])
            errors["covariate", name] = [replace(block, values=held)]
            persistence.append(Parameter(f"persistence[{name}]", 0.3, Logit(-1, 1)))
        return {"covariate_errors": errors, "persistence": Vector(persistence)}

    def process_errors(self, counted: Any) -> Block:
        """The block of Q for the covariates' steps, in the years that are `counted`."""
        count = len(self.names)
        layout = self.names, np.arange(count), self.spreads, np.repeat(counted, count, axis=1)
        return Block("covariate", "", "diagonal", *layout).with_parameters(0.9, collapses=False)
