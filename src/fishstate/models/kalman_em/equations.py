"""The equations of the Kalman filter and EM model. Their numbers are those of the paper.

A state that remembers its last values holds the latest first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import comb

import numpy as np

from fishstate.inference.symbolic import Value, exp, largest, maximum, rows, sin, stack, total
from fishstate.modelling.distributions import Normal
from fishstate.modelling.dynamics import Key, Observed, Part, State, Step
from fishstate.modelling.problem import Numeric
from fishstate.modelling.projection import Controls
from fishstate.models.fish import biology
from fishstate.models.fish.biology import Curve
from fishstate.models.fish.fishery import AgeStructured, Fishery
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.kalman_em.covariances import Additive, Block

PARTS = ("trend", "seasonal", "autoregressive")
"""The states that recruitment can be the sum of (eq. 30). They are kept a year ahead."""
EXPLOITATION_PARTS = ("angle", "angle_seasonal", "angle_autoregressive")
"""The same for the e(t) of eq. 36, in their own year."""


@dataclass
class Fleet(Part):
    """The catch or a survey.

    Attributes:
        kind: The catch at age, a survey at age, or an index of the stock that has no ages.
        rows: The ages that it observes, counted from the stock's youngest.
        covariates: Those that add to it.
        power: By age, the power of abundance that a survey goes with; None if all are 1.
    """

    name: str
    kind: FleetKind
    rows: list[int]
    timing: float
    covariates: list[int]
    power: Value = None


def labels_of(name: Key, series: Observed) -> list[str]:
    """Each column of a series, as it appears in the names of parameters."""
    return [f"{name}"] if series.labels is None else [f"{name},{age}" for age in series.labels]


@dataclass(eq=False, kw_only=True)
class KalmanEMModel(AgeStructured):
    """Numbers at age with additive errors, from which the reported catch is removed.

    With nothing but a trend, recruitment is that trend (eq. 29), and `past_recruits` holds what
    it is extrapolated from. Otherwise it is the sum of its parts and an error of its own (eq. 30).
    The lists have an entry for each fleet; the errors and first values, one for each state.

    Attributes:
        stock: Numbers at age, which additive errors can take below zero.
        first_sd: Of each state about its first value; 0 where that is exact.
        climate: Any covariates that are states: next year's values, and then this year's.
        transition: The rows of an unrestricted matrix, or else none.
    """

    series = ("ssb", "fbar", "recruitment", "adults", "exploitation_rate", "catch")
    recruit_state = "stock"

    is_trend: bool
    recruitment_age: int
    adult_row: int
    recruitment_covariates: list[int]
    fleets: list[Fleet]
    first_sd: dict[str, Value]

    stock: State
    past_recruits: State
    trend: State
    seasonal: State
    autoregressive: State
    past_spawners: State
    angle: State
    angle_seasonal: State
    angle_autoregressive: State
    climate: State

    catchabilities: list[Value]
    effects: list[list[Value]]
    process_errors: dict[str, list[Block]]
    measurement_errors: list[list[Block]]
    first_values: dict[str, Value]
    mortality_rate: Value
    mean_recruitment: Value
    recruitment_slope: Value
    curve: Curve | None
    autocorrelation: Value
    recruitment_effects: Value
    age_pattern: Value
    angle_autocorrelation: Value
    persistence: Value
    covariate_errors: dict[Key, list[Block]]
    transition: list[Value]

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """x(1) ~ N(μ, Σ), with a diagonal Σ."""
        for name, sd in self.first_sd.items():
            yield name, Normal(self.first_values[name], sd)

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """x(t + 1) = F x(t) + w: eq. 1 for the numbers, and eqs. 29, 30 and 36 for the priors."""
        if self.transition:  # eq. 22
            means = {"stock": stack(*(total(row * last.uncaught) for row in self.transition))}
        else:
            older = self._older(last)
            means = {"stock": stack(self._recruits(last, now, older), older)}
        if self.past_recruits.size:
            means["past_recruits"] = stack(last.stock[:1], last.past_recruits[:-1])
        if self.past_spawners.size:
            means["past_spawners"] = last.spawners_so_far[:-1]
        if self.climate.size:
            ahead = last.climate[: self.climate.size // 2]
            means["climate"] = stack(self.persistence * ahead, ahead)
        for names, partials in (
            (PARTS, self.autocorrelation),
            (EXPLOITATION_PARTS, self.angle_autocorrelation),
        ):
            rules: list[Value] = [
                extrapolated,
                _completing_a_cycle,
                partial(_autoregressed, partials),
            ]
            for name, rule in zip(names, rules, strict=True):
                if getattr(self, name).size:
                    means[name] = stack(rule(last[name]), last[name][:-1])
        for name, mean in means.items():
            yield name, self._errors(name, mean)

    def _errors(self, name: str, mean: Value) -> Value:
        """w ~ N(0, Q), about the `mean` of the state with this name."""
        return Additive(mean, self.process_errors.get(name, []))

    def _older(self, last: Step) -> Value:
        """N(a + 1, t + 1) = [N(a, t) − C(a, t)] exp(−M) (eq. 1), with a plus group."""
        return biology.aged(last.uncaught * exp(-last.natural))

    def _recruits(self, last: Step, now: Step, older: Value) -> Value:
        """By ∇ᵏ R = 0 (eq. 29); or else the sum of the parts of eq. 30, less its error."""
        if self.is_trend:
            if self.past_recruits.size:
                return extrapolated(stack(last.stock[:1], last.past_recruits))
            return extrapolated(stack(last.stock[:1]))
        recruits = self._usual_recruits() + sum(last[k][:1] for k in PARTS if getattr(self, k).size)
        if places := self.recruitment_covariates:
            covariates = last.climate if self.climate.size else now.covariates
            recruits = recruits + total(self.recruitment_effects * covariates[places])
        if self.curve is None and self.recruitment_slope is None:
            return recruits
        if self.recruitment_age:
            parents = last.spawners_so_far[-1]
        else:  # the older fish of the recruits' own year, under the last fishing that is known
            numbers = stack(0.0, self._as_numbers(older))
            parents = now.copy().give({"numbers": numbers, "fishing": last.fishing}).ssb
        return recruits + self._recruits_of(parents)

    def _usual_recruits(self) -> Value:
        return self.mean_recruitment

    def _recruits_of(self, parents: Value) -> Value:
        """The part of eq. 30 that is due to spawners S: slope × S, or a curve in S."""
        return self.curve.recruits(parents) if self.curve else self.recruitment_slope * parents

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """y = H x + v (eq. 2), for the catch, each survey, and any covariates that are states."""
        for k, fleet in enumerate(self.fleets):
            yield fleet.name, self._law_of(now, k)
        for k, (key, errors) in enumerate(self.covariate_errors.items()):
            yield key, Additive(now.covariates[k : k + 1], errors)

    def _law_of(self, now: Step, k: int) -> Value:
        """Fleet `k` sees u N if it is the catch (eq. 2), or else q times the fish alive."""
        fleet, catchability = self.fleets[k], self.catchabilities[k]
        if fleet.kind is FleetKind.CATCH_AT_AGE:
            mean = now.caught
        elif fleet.kind is FleetKind.SURVEY_AT_AGE:
            mean = catchability * self.alive(now, fleet.timing)[fleet.rows]
        else:
            alive, weights = self.alive(now, fleet.timing), now["weights", fleet.name]
            mean = catchability * self.index_level(now, fleet.kind, alive, weights)
        added = [total(x * now.covariates[fleet.covariates]) for x in self.effects[k]]
        return self._observation(now, k, mean, stack(*added) if added else 0.0)

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        for k, fleet in enumerate(self.fleets):
            if fleet.name == name:
                return {fleet.kind.survey_table: self._as_numbers(self._law_of(year, k).mean)}
        return {}

    def _observation(self, now: Step, k: int, level: Value, effects: Value) -> Value:
        """y = level + the covariates' effects + v, where v has fleet `k`'s block of R (eq. 2)."""
        return Additive(level + effects, self.measurement_errors[k])

    def covariates(self, now: Step) -> Value:
        """This year's covariates, where they are states and not data."""
        return now.climate[self.climate.size // 2 :]

    def numbers(self, now: Step) -> Value:
        """N(a, t), the numbers at age at the start of the year."""
        return self._as_numbers(now.stock)

    def _as_numbers(self, stock: Value) -> Value:
        """A forecast or simulation counts a negative draw as no fish."""
        return maximum(stock, 0) if self.is_drawn else stock

    def uncaught(self, now: Step) -> Value:
        """N − C, on which natural mortality acts in eq. 1."""
        return now.numbers - now.removed

    def removed(self, now: Step) -> Value:
        """The reported catch, or the expected one where there is no report."""
        reported = now["value", "catch"] * now["seen", "catch"]
        return (1 - now.is_unreported) * reported + now.is_unreported * now.caught

    def alive(self, now: Step, timing: float) -> Value:
        """(N − τ C) exp(−τ M): eq. 1 over the fraction τ of the year."""
        return (now.numbers - timing * now.removed) * exp(-timing * now.natural)

    def exploitation(self, now: Step) -> Value:
        """u(a, t) = s(a) f(t), times any known factor. If smooth, f = sin² e(t) (eq. 35)."""
        rates = now.known_rate * self.age_pattern
        if "yearly_rate" in self.data:
            return rates * now.yearly_rate
        return rates * sin(now.common_exploitation) ** 2 if self.angle.size else rates

    def common_exploitation(self, now: Step) -> Value:
        """e(t), a single value: the sum of its trend (eq. 36), cycle and autoregression."""
        return sum(now[name][:1] for name in EXPLOITATION_PARTS if getattr(self, name).size)

    def selectivity(self, now: Step) -> Value:
        """s(a), whose largest is 1 (eq. 33)."""
        if "is_fished" in self.data:
            return self.age_pattern * now.is_fished
        return now.known_rate / (largest(now.known_rate) + 1e-300)

    def natural_mortality(self, now: Step) -> Value:
        """M by age, where one rate for all ages takes the place of the stock's table."""
        return self.mortality_rate + 0 * now.maturity

    def spawners_so_far(self, now: Step) -> Value:
        """Spawning biomass from this year back to the year of birth of next year's recruits.

        Years before the first take the first year's.
        """
        if not self.past_spawners.size:
            return now.ssb
        return stack(now.ssb, now.is_first * now.ssb + (1 - now.is_first) * now.past_spawners)

    def adults(self, now: Step) -> Value:
        """Σ N(a, t), from the adult age up."""
        return total(now.numbers[self.adult_row :])

    def exploitation_rate(self, now: Step) -> Value:
        """u at the most exploited age."""
        return largest(now.exploitation)

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        """The variances stay at their estimates."""
        self.curve = self.curve and self.curve.straightened(typical_size)

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        return {**super().controls(fishing, pattern), "is_unreported": 1.0}

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return stack(recruits, drawn[1:])

    def states_with_numbers(self, numbers: Value) -> dict[Key, Value]:
        return {"stock": numbers}

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        """The R that eq. 30 gives back. With a slope it is mean / (1 − slope × S per recruit)."""
        if self.is_trend or self.trend.size or self.transition:
            return None  # a trend wanders, and settles nowhere
        if self.curve:
            return self.curve.replacing_recruits(size_per_recruit)
        slope = 0.0 if self.recruitment_slope is None else self.recruitment_slope
        kept = 1 - slope * size_per_recruit
        return np.where(kept > 0, maximum(self.mean_recruitment / kept, 0), np.nan)


def extrapolated(past: Value) -> Value:
    """The next value at which the difference of order k = ``rows(past)`` is zero (eq. 29)."""
    order = rows(past)
    return sum((-1) ** lag * comb(order, lag + 1) * past[lag] for lag in range(order))


def _completing_a_cycle(past: Value) -> Value:
    """The next value with which a whole period sums to zero (eq. 30)."""
    return -total(past)


def _autoregressed(partials: Value, past: Value) -> Value:
    """Σ φ(k) x(t − k) (eq. 30), where φ follows from the partial autocorrelations."""
    weights: list[Value] = []
    for k in range(rows(past)):  # Durbin and Levinson's recursion
        last = partials[k]
        weights = [*(w - last * v for w, v in zip(weights, weights[::-1], strict=True)), last]
    return total(stack(*weights) * past)
