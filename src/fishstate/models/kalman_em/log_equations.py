"""The log form: the paper's model with errors in proportion to size, and exploitation a state.

Here ``stock`` is the log of the numbers at age, and every part of recruitment adds to its log.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fishstate.inference.symbolic import Value, exp, largest, log, stack
from fishstate.modelling.dynamics import Key, State, Step
from fishstate.models import biology
from fishstate.models.fishery import AgeStructured
from fishstate.models.kalman_em.covariances import Block, Relative
from fishstate.models.kalman_em.equations import KalmanEMModel


@dataclass(eq=False, kw_only=True)
class LogModel(KalmanEMModel):
    """The expected catch is removed, and it is taken in the middle of the year.

    Attributes:
        is_proportional: The errors are normal on the natural scale, and not on the log scale.
        drift: What each group of ages adds to the e that they have in common.
        drift_rows: By age, its group.
    """

    is_proportional: bool
    drift: State
    drift_rows: list[int]

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        yield from super().step(last, now)
        yield "drift", self._errors("drift", last.drift)

    def _errors(self, name: str, mean: Value) -> Value:
        blocks = self.process_errors.get(name, [])
        return Relative(mean, blocks, self.is_proportional and name == "stock", of_state=True)

    def _older(self, last: Step) -> Value:
        alive = last.stock - last.fishing - last.natural_mortality
        return biology.aged(alive, biology.log_sum)

    def _as_numbers(self, stock: Value) -> Value:
        return exp(stock)

    def _usual_recruits(self) -> Value:
        return 0.0 if self.mean_recruitment is None else log(self.mean_recruitment)

    def _recruits_of(self, parents: Value) -> Value:
        assert self.curve is not None
        return self.curve.log_recruits(parents)

    def _observation(self, level: Value, effects: Value, errors: list[Block]) -> Value:
        return Relative(log(level + 1e-300) + effects, errors, self.is_proportional)

    def fishing(self, now: Step) -> Value:
        """exp(e), where the fishery is open. So the share that is caught is 1 − exp(−exp e)."""
        return now.known_rate * exp(now.common_exploitation + now.drift[self.drift_rows])

    def exploitation(self, now: Step) -> Value:
        return 1 - exp(-now.fishing)

    def caught(self, now: Step) -> Value:
        return now.numbers * now.exploitation * exp(-now.natural_mortality / 2)

    def alive(self, now: Step, timing: float) -> Value:
        return AgeStructured.alive(self, now, timing)

    def selectivity(self, now: Step) -> Value:
        pattern = now.is_fished * exp(now.drift[self.drift_rows])
        return pattern / largest(pattern)

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return stack(np.log(recruits), drawn[1:])

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        if self.curve or self.mean_recruitment is None:
            return super().equilibrium_recruitment(size_per_recruit)
        return self.mean_recruitment + 0 * size_per_recruit
