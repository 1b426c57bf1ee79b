"""A separable F: a level and a pattern over ages, each of which is autoregressive.

Of a gear's n states of log F, let v be the mean and u(i) = log F(i) − v the departures. Then

    u(i, y) = c(i) + ρ_u u(i, y − 1) + Normal(0, σ_u²)    for i < n
    v(y)    = c(n) + ρ_v v(y − 1)    + Normal(0, σ_v²)

with independent errors. The last departure is minus the sum of the others. The gear's `sd` is
(σ_u, σ_v), its `rho` is (ρ_u, ρ_v), and its `intercepts` are c.
"""

from dataclasses import dataclass

import numpy as np

from fishstate.data.groups import Group
from fishstate.inference.symbolic import Array, Value, rows, stack, total
from fishstate.modelling.distributions import Normal
from fishstate.modelling.dynamics import Vector
from fishstate.models.state_space.fleets import Gear
from fishstate.models.state_space.inputs import Inputs


def step_law(gear: Gear, last_log_fishing: Value) -> Normal:
    """The law of the gear's log F, given last year's."""
    last_mean = total(last_log_fishing) / rows(last_log_fishing)
    departures = gear.intercepts[:-1] + gear.rho[:1] * (last_log_fishing[:-1] - last_mean)
    mean = gear.intercepts[-1:] + gear.rho[1:] * last_mean
    ones = 1 + 0 * last_log_fishing  # the sds are in `SeparableErrors`
    return Normal(_from_departures(departures, mean), ones, SeparableErrors(gear.sd))


@dataclass(frozen=True)
class SeparableErrors:
    """A `Correlation` of the errors in log F, under which those of u and v are independent."""

    sd: Value

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        """The errors of u and of n v, with their sds. The map to these has a determinant of 1."""
        count, summed = rows(errors), total(errors)
        sds = stack(*[self.sd[0]] * (count - 1), count * self.sd[1])
        return stack(errors[:-1] - summed / count, summed), sds

    def correlated(self, noise: Value) -> Value:
        return _from_departures(self.sd[:1] * noise[:-1], self.sd[1:] * noise[-1:])


def _from_departures(departures: Value, mean: Value) -> Value:
    """All n values, from their mean and the departures of all but the last."""
    return mean + stack(departures, -total(departures))


def first_year_cost(gears: list[Gear]) -> Value:
    """log n for a separable gear: as in SAM, its first year's prior is flat in u and v."""
    sizes = [gear.states.stop - gear.states.start for gear in gears if gear.form == "separable"]
    return sum(np.log(size) for size in sizes)


def separable_gear(inputs: Inputs, name: str, groups: list[Group], states: slice) -> Gear:
    """A gear with a state for each of the `groups` of ages."""
    one, years = inputs.sharing.one, len(inputs.stock.years)

    def of_departures_and_mean(kind: str) -> Vector:
        return Vector([one(kind, years * (len(groups) - 1), "ages"), one(kind, years, "mean")])

    sd, rho = of_departures_and_mean("f_sd"), of_departures_and_mean("f_autocorrelation")
    tags = [*(group.text for group in groups[:-1]), "mean"]
    intercepts = Vector([one("f_intercept", years, tag) for tag in tags])
    return Gear(name, states, "separable", sd, rho, intercepts)


def starting_intercepts(gear: Gear, log_fishing: Array) -> dict[str, float]:
    """c = (1 − ρ) × the mean of u or v, from a guess at the gear's log F by year and state."""
    by_state = log_fishing.mean(axis=0)
    means = np.append(by_state[:-1] - by_state.mean(), by_state.mean())
    starts = means * (1 - gear.rho.entries[0].start)
    return {c.name: start for c, start in zip(gear.intercepts.entries, starts, strict=True)}
