"""The equations of the state-space model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fishstate.data.judging import CATCH_TOTALS
from fishstate.data.tags import TAGS
from fishstate.inference.estimation import linear_sds
from fishstate.inference.symbolic import Array, Index, Value, exp, log, rows, sqrt, stack, total
from fishstate.modelling.counts import Beta, NegativeBinomial
from fishstate.modelling.distributions import Blocks, Chain, Correlation, Equal, LogNormal, Normal
from fishstate.modelling.dynamics import Key, Part, State, Step
from fishstate.modelling.fields import Field, FieldStep
from fishstate.modelling.problem import Numeric
from fishstate.modelling.projection import Controls
from fishstate.models.fish.biology import Curve, aged, baranov_catch, log_sum
from fishstate.models.fish.fishery import AgeStructured, Fishery
from fishstate.models.state_space.errors import Errors, summed_covariance


@dataclass(frozen=True)
class Separable:
    """Independent errors in each entry's departure from the mean, but the last, and in the mean."""

    sd: Value

    def conditioned(self, errors: Value, seen: Value) -> tuple[Value, Value]:
        count = rows(errors)
        whole = total(errors)  # taking the sum for the mean makes the map's determinant 1
        sds = stack(*[self.sd[0]] * (count - 1), count * self.sd[1])
        return stack(errors[:-1] - whole / count, whole), sds

    def correlated(self, noise: Value) -> Value:
        return self.joined(self.sd[:1] * noise[:-1], self.sd[1:] * noise[-1:])

    @staticmethod
    def joined(departures: Value, mean: Value) -> Value:
        return mean + stack(departures, -total(departures))


@dataclass
class Gear(Part):
    """How the F of one catch fleet changes.

    Attributes:
        states: Its rows of `log_fishing`.
        rho: The correlation of its changes; if it is separable, the autocorrelation of the
            departures and of the mean, which then also have an `sd` each and `intercepts`.
    """

    name: str
    states: slice
    form: str
    sd: Value
    rho: Value
    intercepts: Value

    def law(self, last: Value) -> tuple[Value, Value, Correlation | None]:
        """The mean, sd and correlation of its log F, given last year's."""
        if self.form == "separable":
            mean = total(last) / rows(last)
            departures = self.intercepts[:-1] + self.rho[:1] * (last[:-1] - mean)
            expected = Separable.joined(departures, self.intercepts[-1:] + self.rho[1:] * mean)
            return expected, 1 + 0 * last, Separable(self.sd)
        if self.form == "independent":
            return last, self.sd, None
        return last, self.sd, Equal(self.rho) if self.form == "equal" else Chain(self.rho)


@dataclass
class Fleet(Part):
    """A catch or a survey. Its parameters have a row for each age that it observes.

    Attributes:
        measure: ``catch at age``, ``survey``, ``ground``, or what an index with no ages measures.
        rows: The ages that it observes, counted from the stock's youngest.
        parts: The gears whose catch it is; for a spawning ground, its place among them.
        windows: For a spawning ground, the size of each time window over that of the first.
    """

    name: str
    measure: str
    rows: list[int]
    timing: float
    plus_group: bool
    catchability: Value
    power: Value
    errors: Errors
    parts: list[int]
    windows: Value | None = None


@dataclass
class Process(Field):
    """The logs of a `table` of biology, or the logits of maturity.

    Attributes:
        error: The sd of the table's logs about them; for maturity, the beta's precision.
    """

    name: str
    table: str
    error: Value


@dataclass(eq=False, kw_only=True)
class StateSpaceModel(AgeStructured):
    """Log numbers and log F with process error, seen with lognormal error.

    Attributes:
        biology: The values of the `fields`, which stand in for their tables.
        log_grounds: The size of each spawning ground over that of the first.
        gaps: The hidden errors of missing observations.
        f_state: By gear and age, the row of `log_fishing`; one past the last where F is 0.
        curve: None where log recruitment is a random walk.
        shift: What is added to the expected log of numbers at each age, in variances.
        n_heavy, f_heavy: The chance that a process error has a heavy tail, or None.
    """

    recruit_state = "log_recruits"
    forecasts_fishing = True

    log_recruits: State
    log_older: State
    log_fishing: State
    biology: State
    log_grounds: State
    gaps: State
    f_state: list[int]
    gears: list[Gear]
    n_sd: Value
    curve: Curve | None
    recruit_rho: Value | None
    recruitment_age: int
    shift: Value
    n_heavy: Value | None
    f_heavy: float | None
    fleets: list[Fleet]
    fields: list[Process]
    ground_sd: Value | None
    ground_rho: Value | None
    tag_rows: list[int]

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """Numbers and F have a flat prior."""
        if self.fields:
            yield "biology", FieldStep(self.fields, now.biology, [0.0] * len(self.fields))

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        if self.fields:
            yield "biology", FieldStep(self.fields, last.biology, now.is_joined)

        means, sds, forms = zip(
            *(g.law(last.log_fishing[g.states]) for g in self.gears), strict=True
        )
        blocks = Blocks([gear.states for gear in self.gears], forms) if forms[1:] else forms[0]
        yield (
            "log_fishing",
            Normal(stack(*means), stack(*sds), blocks, heavy=self._heavy(now, self.f_heavy)),
        )

        survivors = aged(self._log_alive(last, 1.0), log_sum if self.plus_group else None)
        yield "log_older", self._numbers_about(now, survivors, slice(1, None))
        yield "log_recruits", self._numbers_about(now, self._expected_recruits(last, now), slice(1))

        if self.log_grounds.size:
            correlation = None if self.ground_rho is None else Equal(self.ground_rho)
            yield (
                "log_grounds",
                Normal(last.log_grounds, self.ground_sd * now.ground_step, correlation),
            )

    def _numbers_about(self, now: Step, logs: Value, ages: slice) -> Normal:
        heavy = None if self.n_heavy is None else self.n_heavy[ages]
        mean = logs + self.shift[ages] * self.n_sd[ages] ** 2
        return Normal(mean, self.n_sd[ages], heavy=self._heavy(now, heavy))

    def _heavy(self, now: Step, share: Value | None) -> Value | None:
        """Years that only the fields reach have normal errors, which add nothing."""
        return share * now.is_assessed if self.fields and share is not None else share

    def _expected_recruits(self, last: Step, now: Step) -> Value:
        if self.curve is None:
            return last.log_recruits
        if "recruitment_level" in self.data:
            return now.recruitment_level
        if self.recruit_rho is not None:
            return self.curve.a + self.recruit_rho * (last.log_recruits - self.curve.a)
        if self.curve.name == "constant":
            return self.curve.a
        return self.curve.log_recruits(now.earlier(self.recruitment_age).ssb)

    def prior(self) -> Value:
        """As in SAM, the first year of a separable F is flat in its departures and their mean."""
        separable = [gear.states for gear in self.gears if gear.form == "separable"]
        return sum(np.log(states.stop - states.start) for states in separable)

    def penalty(self, now: Step) -> Value:
        """A row of `gaps` that this year has no use for is standard normal, and integrates to 1."""
        return Normal(0.0, 1.0).cost(now.gaps, now.is_spare) if self.gaps.size else 0.0

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        for fleet in self.fleets:
            mean = self._log_expected(now, fleet)
            if fleet.measure == "catch at age" and fleet.parts[1:]:
                spread = 1.0, self._covariance_of_a_sum(now, fleet)
            elif fleet.measure in CATCH_TOTALS:
                spread = self._sd_of_a_total(now, fleet.measure), None  # type: ignore[assignment]
            else:
                spread = fleet.errors.sds(now, mean), fleet.errors.correlation(now)  # type: ignore[assignment]
            yield fleet.name, fleet.errors.law(now, mean, *spread)
        if self.tag_rows:
            recaptures = now.tag_survival * now.tag_effort * exp(-now.log_numbers[self.tag_rows])
            yield TAGS, NegativeBinomial(recaptures, now.tag_dispersion)
        for field in self.fields:
            values = now.biology[field.rows]
            if field.table == "maturity":
                yield field.name, Beta(*(field.error / (1 + exp(x)) for x in (-values, values)))
            else:
                yield field.name, LogNormal(values, field.error, from_log=True)

    def _log_expected(self, now: Step, fleet: Fleet) -> Value:
        """log q + β log(what the fleet sees), where β is 1 unless catchability has a power."""
        return log(fleet.catchability) + fleet.power * self._log_level(now, fleet)

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        tables = {"survey": "at_age", "ground": "by_window"}
        return {
            tables.get(fleet.measure, "total"): exp(self._log_expected(year, fleet))
            for fleet in self.fleets
            if fleet.name == name
        }

    def reported_by_fleet(self, now: Step) -> Value:
        if "catch_scale" not in self.data:
            return now.caught_by_fleet
        return now.caught_by_fleet / stack(*[now.catch_scale] * len(self.gears))

    def _log_level(self, now: Step, fleet: Fleet) -> Value:
        """The log of what a fleet sees, before its catchability."""
        if fleet.measure == "catch at age":
            return self._log_catch(now, fleet)
        if fleet.measure == "survey":
            alive, oldest = self._log_alive(now, fleet.timing), fleet.rows[-1]
            older = range(oldest, rows(alive) if fleet.plus_group else oldest + 1)
            return stack(alive[fleet.rows[0] : oldest], reduce(log_sum, (alive[a] for a in older)))
        if fleet.measure == "ground":
            grounds = stack(1.0, exp(now.log_grounds)) if self.log_grounds.size else 1 + 0 * now.ssb
            share = grounds[fleet.parts or [0]] / total(grounds)
            return log(now.ssb * share) + log(fleet.windows / total(fleet.windows))
        if fleet.measure in (*CATCH_TOTALS, "catch", "fbar"):
            return log(now[fleet.measure.removeprefix("total-")])
        timing = 0.5 if fleet.measure == "exploitable" else fleet.timing
        alive = now.alive_at_spawning if fleet.measure == "spawning" else self.alive(now, timing)
        weights = now.mean_catch_weights if fleet.measure == "exploitable" else now.stock_weights
        own = now["weights", fleet.name] if ("weights", fleet.name) in self.data else weights
        return log(self.sighted(now, fleet.measure, alive, own))

    def _log_catch(self, now: Step, fleet: Fleet) -> Value:
        own = sum(self.of_fleet(now.usual_fishing, gear)[fleet.rows] for gear in fleet.parts)
        others = now.natural[fleet.rows]  # all that kills fish but this fleet
        for gear in sorted(set(range(len(self.gears))) - set(fleet.parts)):
            others = others + self.of_fleet(now.fishing_by_fleet, gear)[fleet.rows]
        caught = now.log_numbers[fleet.rows] + log(baranov_catch(1, own, others))
        return caught - log(now.catch_scale[fleet.rows]) if "catch_scale" in self.data else caught

    def _covariance_of_a_sum(self, now: Step, fleet: Fleet) -> Correlation:
        rates = [self.of_fleet(now.usual_fishing, gear)[fleet.rows] for gear in fleet.parts]
        parts, whole = [], sum(rates)
        for gear, rate in zip(fleet.parts, rates, strict=True):
            part = self.fleets[gear]
            own = {k: part.rows.index(row) for k, row in enumerate(fleet.rows) if row in part.rows}
            parts.append((part.errors, own, rate / whole))
        return summed_covariance(parts, len(fleet.rows))

    def _sd_of_a_total(self, now: Step, measure: str) -> Value:
        """Of the log of a catch in weight, from the errors of the catches at age in it."""
        parts = now.catch_by_fleet if measure == "total-catch" else now.landings_by_fleet
        catches = enumerate(self.fleets[: len(self.gears)])
        errors = [self.of_fleet(parts, k)[fleet.rows] * fleet.errors.sd for k, fleet in catches]
        return sqrt(total(stack(*errors) ** 2)) / total(parts)

    def log_numbers(self, now: Step) -> Value:
        return stack(now.log_recruits, now.log_older)

    def numbers(self, now: Step) -> Value:
        return exp(now.log_numbers)

    def usual_fishing(self, now: Step) -> Value:
        """F by gear and age, whose random walk carries on unseen through a year with no fishing."""
        return stack(exp(now.log_fishing), 0.0)[self.f_state]

    def fishing_by_fleet(self, now: Step) -> Value:
        return now.usual_fishing * now.is_open if "is_open" in self.data else now.usual_fishing

    def fishing(self, now: Step) -> Value:
        return self.over_fleets(now.fishing_by_fleet)

    def caught_by_fleet(self, now: Step) -> Value:
        if len(self.gears) == 1:
            return now.caught
        per_rate = now.caught / (now.fishing + 1e-300)
        return now.fishing_by_fleet * stack(*[per_rate] * len(self.gears))

    def selectivity(self, now: Step) -> Value:
        rates = self.over_fleets(now.usual_fishing)
        return rates / total(rates)

    def mean_catch_weights(self, now: Step) -> Value:
        if len(self.gears) == 1:
            return now.catch_weights
        rates = now.usual_fishing + 1e-300
        return self.over_fleets(rates * now.catch_weights) / self.over_fleets(rates)

    # A table of biology that is a process is not among the data, and these take its place.

    def _field(self, now: Step, table: str) -> Value:
        return stack(*(now.biology[field.rows] for field in self.fields if field.table == table))

    def stock_weights(self, now: Step) -> Value:
        return exp(self._field(now, "stock_weights"))

    def january_weights(self, now: Step) -> Value:
        return now.stock_weights

    def catch_weights(self, now: Step) -> Value:
        return exp(self._field(now, "catch_weights"))

    def natural_mortality(self, now: Step) -> Value:
        return exp(self._field(now, "natural_mortality"))

    def maturity(self, now: Step) -> Value:
        return 1 / (1 + exp(-self._field(now, "maturity")))

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        self.n_sd, self.curve = (
            linear_sds(self.n_sd),
            self.curve and self.curve.straightened(typical_size),
        )

    def fishing_pattern(self, steps: list[Step]) -> Value:
        rates = np.mean([step.fishing_by_fleet for step in steps], 0)
        return rates / self._mean(self.over_fleets(rates))

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        # An index of exploitable biomass still has a selectivity in a year with no fishing.
        return {
            "fishing_by_fleet": pattern * fishing,
            "usual_fishing": pattern * (fishing + 1e-100),
        }

    def future_data(self, window: Index) -> dict[Key, Array]:
        """Future catches are reported truly."""
        return super().future_data(window) | {"catch_scale": np.ones(1)}

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return np.log(recruits)

    def states_with_numbers(self, numbers: Value) -> dict[Key, Value]:
        return {"log_recruits": np.log(numbers[:1]), "log_older": np.log(numbers[1:])}

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        return self.curve and self.curve.replacing_recruits(size_per_recruit)
