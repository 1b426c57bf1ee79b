"""The equations of the state-space model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fishstate.inference.estimation import linear_sds
from fishstate.inference.symbolic import Value, exp, log, stack, total
from fishstate.modelling.distributions import Chain, Correlation, Equal, LogNormal, Normal
from fishstate.modelling.dynamics import Key, Part, State, Step
from fishstate.modelling.problem import Numeric
from fishstate.models.biology import Curve, aged, baranov_catch, log_sum
from fishstate.models.fishery import AgeStructured, Fishery


@dataclass
class Fleet(Part):
    """The catch or a survey. Its parameters have a row for each age that it observes.

    Attributes:
        measure: ``catch``, ``survey`` (by age), or what an index with no ages measures.
        rows: The ages that it observes, counted from the stock's youngest.
        distance: From each age to the next. None for independent errors.
    """

    name: str
    measure: str
    rows: list[int]
    timing: float
    plus_group: bool
    catchability: Value
    power: Value
    sd: Value
    distance: Value | None


@dataclass(eq=False, kw_only=True)
class StateSpaceModel(AgeStructured):
    """Log numbers and log F with process error, seen with lognormal error.

    Attributes:
        f_state: By age, the row of `log_fishing` that it takes; one past the last where F is 0.
        curve: None where log recruitment is a random walk.
    """

    recruit_state = "log_recruits"

    log_recruits: State
    log_older: State
    log_fishing: State
    f_state: list[int]
    f_sd: Value
    f_correlation: str
    rho: Value
    n_sd: Value
    curve: Curve | None
    recruitment_age: int
    fleets: list[Fleet]

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """The first year's states have a flat prior."""
        yield "log_fishing", Normal(last.log_fishing, self.f_sd, self._correlation_of_f())

        survivors = aged(self._log_alive(last, 1.0), log_sum if self.plus_group else None)
        yield "log_older", Normal(survivors, self.n_sd[1:])

        if self.curve is None:
            recruits = last.log_recruits
        elif self.curve.name == "constant":
            recruits = self.curve.a
        else:
            recruits = self.curve.log_recruits(now.earlier(self.recruitment_age).ssb)
        yield "log_recruits", Normal(recruits, self.n_sd[:1])

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        for fleet in self.fleets:
            mean = log(fleet.catchability) + fleet.power * self._log_level(now, fleet)
            correlation = None if fleet.distance is None else Chain(0.5**fleet.distance)
            yield fleet.name, LogNormal(mean, fleet.sd, correlation, from_log=True)

    def _log_level(self, now: Step, fleet: Fleet) -> Value:
        """The log of what a fleet sees, before its catchability."""
        if fleet.measure == "catch":
            rates = now.usual_fishing[fleet.rows], now.natural_mortality[fleet.rows]
            caught = now.log_numbers[fleet.rows] + log(baranov_catch(1, *rates))
            return (
                caught - log(now.catch_scale[fleet.rows]) if "catch_scale" in self.data else caught
            )
        if fleet.measure == "survey":
            alive, oldest = self._log_alive(now, fleet.timing), fleet.rows[-1]
            older = range(oldest, len(self.f_state) if fleet.plus_group else oldest + 1)
            return stack(alive[fleet.rows[0] : oldest], reduce(log_sum, (alive[a] for a in older)))
        timing = 0.5 if fleet.measure == "exploitable" else fleet.timing
        alive = now.alive_at_spawning if fleet.measure == "spawning" else self.alive(now, timing)
        return log(self.sighted(now, fleet.measure, alive, now["weights", fleet.name]))

    def log_numbers(self, now: Step) -> Value:
        return stack(now.log_recruits, now.log_older)

    def numbers(self, now: Step) -> Value:
        return exp(now.log_numbers)

    def usual_fishing(self, now: Step) -> Value:
        """F at age, whose random walk carries on unseen through a year with no fishing."""
        return stack(exp(now.log_fishing), 0.0)[self.f_state]

    def fishing(self, now: Step) -> Value:
        return now.usual_fishing * now.is_open if "is_open" in self.data else now.usual_fishing

    def selectivity(self, now: Step) -> Value:
        return now.usual_fishing / total(now.usual_fishing)

    def _log_alive(self, now: Step, timing: float) -> Value:
        return now.log_numbers - (now.fishing + now.natural_mortality) * timing

    def _correlation_of_f(self) -> Correlation | None:
        if self.f_correlation == "independent":
            return None
        return Equal(self.rho) if self.f_correlation == "equal" else Chain(self.rho)

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        self.n_sd, self.curve = (
            linear_sds(self.n_sd),
            self.curve and self.curve.straightened(typical_size),
        )

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return np.log(recruits)

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        return self.curve and self.curve.replacing_recruits(size_per_recruit)
