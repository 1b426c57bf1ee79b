"""The log form: the paper's model with errors in proportion to size, and exploitation a state.

Here ``stock`` is the log of the numbers at age, and every part of recruitment adds to its log.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fishstate.inference.symbolic import Value, exp, largest, log, stack, total
from fishstate.modelling.dynamics import Key, State, Step
from fishstate.models.fish import biology, density
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.kalman_em.covariances import Relative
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
        """The paper's steps in logs, and d(a, t + 1) = d(a, t) + w, as in eq. 36 with k = 1."""
        yield from super().step(last, now)
        yield "drift", self._errors("drift", last.drift)

    def _errors(self, name: str, mean: Value) -> Value:
        blocks = self.process_errors.get(name, [])
        return Relative(mean, blocks, self.is_proportional and name == "stock", of_state=True)

    def _older(self, last: Step) -> Value:
        """log N(a + 1, t + 1) = log N(a, t) − F − M: eq. 1 in logs, with a plus group."""
        alive = last.stock - last.fishing - last.natural
        return biology.aged(alive, biology.log_sum)

    def _as_numbers(self, stock: Value) -> Value:
        return exp(stock)

    def _usual_recruits(self) -> Value:
        """The log of median recruitment, the constant of eq. 30."""
        return 0.0 if self.mean_recruitment is None else log(self.mean_recruitment)

    def _recruits_of(self, parents: Value) -> Value:
        """The curve's log recruitment, as a part of eq. 30."""
        assert self.curve is not None
        return self.curve.log_recruits(parents)

    def _observation(self, now: Step, k: int, level: Value, effects: Value) -> Value:
        """log y = log level + the covariates' effects + v: eq. 2 in logs, with any power."""
        fleet, logs = self.fleets[k], log(level + 1e-300)
        if fleet.power is not None:
            logs = density.log_index(logs, fleet.power, now["typical index", fleet.name])
        return Relative(logs + effects, self.measurement_errors[k], self.is_proportional)

    def fishing(self, now: Step) -> Value:
        """F(a, t) = exp(e(t) + d(a, t)), where the fishery is open. It stands for eq. 35."""
        return now.known_rate * exp(now.common_exploitation + now.drift[self.drift_rows])

    def exploitation(self, now: Step) -> Value:
        """u = 1 − exp(−F)."""
        return 1 - exp(-now.fishing)

    def caught(self, now: Step) -> Value:
        """C = u N exp(−M / 2): eq. 2, for a catch in the middle of the year."""
        return now.numbers * now.exploitation * exp(-now.natural / 2)

    def alive(self, now: Step, timing: float) -> Value:
        """N exp(−τ (F + M))."""
        return AgeStructured.alive(self, now, timing)

    def selectivity(self, now: Step) -> Value:
        """s(a) = exp d(a, t), over its largest."""
        pattern = now.is_fished * exp(now.drift[self.drift_rows])
        return pattern / largest(pattern)

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return stack(np.log(recruits), drawn[1:])

    def states_with_numbers(self, numbers: Value) -> dict[Key, Value]:
        return {"stock": np.log(numbers)}

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        """The mean, which is exp(V / 2) times the median that the equations give."""
        if self.is_trend or self.trend.size:  # a trend wanders, and settles nowhere
            return None
        log_ratio = self._recruitment_variance() / 2
        if self.curve:
            mean_curve = replace(self.curve, a=self.curve.a + log_ratio)
            return mean_curve.replacing_recruits(size_per_recruit)
        return self.mean_recruitment * exp(log_ratio) + 0 * size_per_recruit

    def _recruitment_variance(self) -> Value:
        """V, the long-run variance of log recruitment: the sum of those of its parts (eq. 30).

        An autoregression has σ² / Π(1 − φ²) over its partial autocorrelations φ. An error that is
        proportional has a mean of 1 already.
        """
        variance = 0.0 if self.is_proportional else self.process_errors["stock"][0].values[:1]
        if self.autoregressive.size:
            innovations = self.process_errors["autoregressive"][0].values
            variance = variance + innovations / np.prod(1 - self.autocorrelation**2, axis=0)
        if places := self.recruitment_covariates:
            if self.climate.size:
                spreads = self.process_errors["climate"][0].values / (1 - self.persistence**2)
                return variance + total(self.recruitment_effects**2 * spreads[places])
            past = np.tensordot(self.data["covariates"][:, places], self.recruitment_effects, 1)
            variance = variance + past.var(axis=0)
        return variance
