"""The equations of the state-space model, in the order of its page in the manual.

For age a and year y, the states are log N(a, y) and log F(a, y):

    N   numbers on 1 January; R is N at the youngest age, and A is the oldest age
    F   fishing mortality; ages in one group share one state
    M   natural mortality: the given table times ``mortality_factor``, which is 1 unless it is
        estimated; or a hidden field (`options.biology`)
    Z   F + M

Three quantities are defined in `AgeStructured`, because all the age models share them:

    spawning biomass   S = Σₐ N × maturity × stock weight × exp(−pf F − pm M), where pf and pm
                       are the shares of F and M that come before spawning
    catch in weight    Σₐ N (1 − e^−Z) F / Z × catch weight
    mean F             the mean of F over `fbar_ages`

The joint density is the product of the laws that `step` and `observe` yield, over all years. That
of an observation is the density of its logarithm. A value that is blank, zero or negative is
missing, and is left out. The states of the first year have a flat prior. The likelihood integrates
out the states by Laplace's method.

By default log recruitment is a random walk. There is one σ_F, one σ_N for recruits and one for
the older ages, and one σ for each fleet. The oldest two ages share their F, and in each survey
their q. With ``heavy_tails``, a normal law below becomes a mixture with Student's t₃.

A value has a row for each age. ``now.x`` is this year's x: a state, a table of data, or the
result of the method ``x(now)``. Whatever comes from `options` is off unless it is asked for.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fishstate.data.tags import TAGS
from fishstate.inference.estimation import linear_sds
from fishstate.inference.symbolic import Array, Index, Value, exp, log, rows, stack, total
from fishstate.modelling.distributions import Blocks, Chain, Correlation, Equal, LogNormal, Normal
from fishstate.modelling.dynamics import Key, State, Step
from fishstate.modelling.problem import Numeric
from fishstate.modelling.projection import Controls
from fishstate.models.fish.biology import Curve, aged, baranov_catch, log_sum
from fishstate.models.fish.fishery import AgeStructured, Fishery
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.state_space.fleets import Errors, Fleet, Gear
from fishstate.models.state_space.options import (
    biology,
    catch_scaling,
    catch_totals,
    correlations,
    gaps,
    separable,
    summed_catch,
    tags,
    variances,
)
from fishstate.models.state_space.options.biology import BiologyProcess, ProcessesAsTables
from fishstate.models.state_space.options.grounds import Grounds
from fishstate.models.state_space.options.heavy_tails import HeavyTails

_RECRUITS, _OLDER = slice(1), slice(1, None)
"""Rows of a value by age."""
_TINY = 1e-300
"""Added to an F that may be 0, so that a share of it is not 0 / 0."""


@dataclass(eq=False, kw_only=True)
class StateSpaceModel(ProcessesAsTables, AgeStructured):
    """Log numbers and log F with process error, seen with lognormal error.

    The order of the attributes is that of the states and parameters in a saved run.

    Attributes:
        log_recruits, log_older: log N at the youngest age, and at all the others.
        log_fishing: log F, with a row for each group of ages of each gear.
        f_state: By gear and age, the row of `log_fishing`; one past the last where F is 0.
        gears: The catch fleets that have their own F. Usually there is one.
        n_sd: σ_N, the sd of the process error in log N, by age.
        centre_shift: c by age: 0 if the equations give the median of N, as by default, −½ if they
            give its mean, and 1 if its mode.
        curve: The stock-recruit curve; None where log recruitment is a random walk.
        recruit_rho: The autocorrelation of log recruitment, if it is autoregressive.
        fleets: All that is observed with lognormal error. The catch of each gear comes first.
    """

    recruit_state = "log_recruits"
    forecasts_fishing = True

    log_recruits: State
    log_older: State
    log_fishing: State
    f_state: list[int]
    gears: list[Gear]
    n_sd: Value
    centre_shift: Value
    curve: Curve | None
    recruit_rho: Value | None
    recruitment_age: int
    fleets: list[Fleet]

    # The states and parameters of the options, which the options' modules describe.
    biology: State
    log_grounds: State
    gaps: State
    fields: list[BiologyProcess]
    grounds: Grounds
    heavy_tails: HeavyTails
    tag_rows: list[int]

    # The joint density

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """Numbers and F have a flat prior in the first year, so they get no law here."""
        if self.fields:
            yield "biology", biology.first_law(self.fields, now)

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """The law of each state, given last year's states. Their errors are independent.

        Recruits come last, because those of age 0 depend on this year's spawning biomass.
        """
        if self.fields:
            yield "biology", biology.step_law(self.fields, last, now)
        yield "log_fishing", self._fishing_law(last, now)
        survivors = self._expected_log_survivors(last)
        yield "log_older", self._numbers_law(now, survivors, _OLDER)
        recruits = self._expected_log_recruits(last, now)
        yield "log_recruits", self._numbers_law(now, recruits, _RECRUITS)
        if self.log_grounds.size:
            yield "log_grounds", self.grounds.step_law(last, now)

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """The law of each series, given this year's states. Fleets and years are independent."""
        for fleet in self.fleets:
            yield fleet.name, self._observation_law(now, fleet)
        if self.tag_rows:
            yield TAGS, tags.recaptures_law(now, self.tag_rows)
        for process in self.fields:
            yield process.name, process.table_law(now)

    def prior(self) -> Value:
        """A constant that the objective adds once. It is 0 unless F is separable."""
        return separable.first_year_cost(self.gears)

    def penalty(self, now: Step) -> Value:
        """A cost that the objective adds each year: 0, unless missing observations are states."""
        return gaps.spare_cost(now) if self.gaps.size else 0.0

    # Recruitment and survival

    def log_numbers(self, now: Step) -> Value:
        return stack(now.log_recruits, now.log_older)

    def numbers(self, now: Step) -> Value:
        return exp(now.log_numbers)

    def _expected_log_recruits(self, last: Step, now: Step) -> Value:
        """m, the expected log R(y). Here a and b are the curve's parameters, not ages:

            random walk      log R(y − 1)
            constant         a, which may have a level for each period
            autoregressive   a + ρ (log R(y − 1) − a)
            Ricker           a + log S − b S
            Beverton-Holt    a + log S − log(1 + b S)
            hockey stick     a + log min(S / b, 1)

        S is the spawning biomass of the year of birth. Fish born before the first year take the
        first year's S. In the hockey stick b is the break point, and in the other two curves it is
        the strength of density dependence.
        """
        if self.curve is None:
            return last.log_recruits
        if "recruitment_level" in self.data:
            return now.recruitment_level
        if self.recruit_rho is not None:
            return self.curve.a + self.recruit_rho * (last.log_recruits - self.curve.a)
        if self.curve.name == "constant":
            return self.curve.a
        return self.curve.log_recruits(now.earlier(self.recruitment_age).ssb)

    def _expected_log_survivors(self, last: Step) -> Value:
        """m, the expected log N(a, y) at each age but the youngest:

            m(a) = log N(a − 1, y − 1) − Z(a − 1, y − 1)

        A plus group also keeps its own survivors. With N and Z of the year y − 1:

            m(A) = log[N(A − 1) exp(−Z(A − 1)) + N(A) exp(−Z(A))]
        """
        log_survivors = last.log_numbers - (last.fishing + last.natural)
        return aged(log_survivors, log_sum if self.plus_group else None)

    def _numbers_law(self, now: Step, expected: Value, ages: slice) -> Normal:
        """log N(a, y) ~ Normal(m(a) + c σ_N², σ_N²), independently by age. By default c = 0."""
        mean = expected + self.centre_shift[ages] * self.n_sd[ages] ** 2
        return Normal(mean, self.n_sd[ages], heavy=self.heavy_tails.of_numbers(now, ages))

    # Fishing

    def _fishing_law(self, last: Step, now: Step) -> Normal:
        """The law of all the F states. Different gears are independent."""
        laws = [self._gear_law(gear, last.log_fishing[gear.states]) for gear in self.gears]
        correlation = laws[0].correlation
        if len(laws) > 1:
            places = [gear.states for gear in self.gears]
            correlation = Blocks(places, [law.correlation for law in laws])
        mean, sd = stack(*(law.mean for law in laws)), stack(*(law.sd for law in laws))
        return Normal(mean, sd, correlation, heavy=self.heavy_tails.of_fishing(now))

    def _gear_law(self, gear: Gear, last_log_fishing: Value) -> Normal:
        """log F(y) ~ Normal(log F(y − 1), Σ), with Σ(i, j) = σ_F(i) σ_F(j) r(i, j).

        Between different states i and j of the gear, r is 0 (independent), ρ (equal), or
        ρ^|i − j| (distance, the default).
        """
        match gear.form:
            case "independent":
                return Normal(last_log_fishing, gear.sd)
            case "equal":
                return Normal(last_log_fishing, gear.sd, Equal(gear.rho))
            case "distance":
                return Normal(last_log_fishing, gear.sd, Chain(gear.rho))
            case "separable":
                return separable.step_law(gear, last_log_fishing)

    def fishing_if_open(self, now: Step) -> Value:
        """By gear and age, the F of that age's state, or 0 at an age that has no state."""
        return stack(exp(now.log_fishing), 0.0)[self.f_state]

    def fishing_by_fleet(self, now: Step) -> Value:
        """F by gear and age.

        It is 0 in a year whose catch is reported as zero, while its states carry on unseen.
        """
        if "is_open" in self.data:
            return now.fishing_if_open * now.is_open
        return now.fishing_if_open

    def fishing(self, now: Step) -> Value:
        """F(a, y), the sum over the gears."""
        return self.over_fleets(now.fishing_by_fleet)

    def caught_by_fleet(self, now: Step) -> Value:
        """By gear and age, the numbers removed: N (1 − e^−Z) F_gear / Z."""
        if len(self.gears) == 1:
            return now.caught
        per_unit_f = now.caught / (now.fishing + _TINY)
        return now.fishing_by_fleet * stack(*[per_unit_f] * len(self.gears))

    # What the catches and surveys are expected to be

    def _log_prediction(self, now: Step, fleet: Fleet) -> Value:
        """log μ = log q + power × log X, where X is what the fleet measures.

        The power is 1 unless it is estimated. A catch has q = 1, so that its μ is X.
        """
        return log(fleet.catchability) + fleet.power * self._log_measured(now, fleet)

    def _log_measured(self, now: Step, fleet: Fleet) -> Value:
        """log X for each kind of fleet."""
        match fleet.kind:
            case FleetKind.CATCH_AT_AGE | FleetKind.SUMMED_CATCH_AT_AGE:
                return self._log_catch_at_age(now, fleet)
            case FleetKind.SURVEY_AT_AGE:
                return self._log_survey_at_age(now, fleet)
            case FleetKind.SPAWNING_GROUND:
                return self.grounds.log_spawners(now, fleet)
            case FleetKind.CATCH_INDEX | FleetKind.TOTAL_CATCH:
                return log(now.catch)
            case FleetKind.TOTAL_LANDINGS:
                return log(now.landings)
            case FleetKind.MEAN_F_INDEX:
                return log(now.fbar)
            case _:
                return log(self._stock_size(now, fleet))

    def _log_catch_at_age(self, now: Step, fleet: Fleet) -> Value:
        """Baranov's equation, where F_fleet is all of F unless there are several gears:

            log X(a) = log[N (1 − e^−Z) F_fleet / Z] − log(catch scale)

        The catch scale is 1 but for the years and ages in `catch_scaling`.
        """
        ages = fleet.rows
        # A closed year has no catch to fit, but its prediction must still have a logarithm.
        fleet_f = sum(self.of_fleet(now.fishing_if_open, gear)[ages] for gear in fleet.gears)
        rest_of_z = now.natural[ages]
        for gear in range(len(self.gears)):
            if gear not in fleet.gears:
                rest_of_z = rest_of_z + self.of_fleet(now.fishing_by_fleet, gear)[ages]
        log_catch = now.log_numbers[ages] + log(baranov_catch(1, fleet_f, rest_of_z))
        if "catch_scale" in self.data:
            return log_catch - log(now.catch_scale[ages])
        return log_catch

    def _log_survey_at_age(self, now: Step, fleet: Fleet) -> Value:
        """log X(a) = log N − Z t, where t is the middle of the survey's season.

        If the survey's oldest age is a plus group, X there is Σ N e^−Zt over that and older ages.
        """
        log_alive = now.log_numbers - (now.fishing + now.natural) * fleet.timing
        youngest, oldest = fleet.rows[0], fleet.rows[-1]
        end = rows(log_alive) if fleet.plus_group else oldest + 1
        log_oldest = reduce(log_sum, (log_alive[age] for age in range(oldest, end)))
        return stack(log_alive[youngest:oldest], log_oldest)

    def _stock_size(self, now: Step, fleet: Fleet) -> Value:
        """X for an index of the stock that has no ages:

            spawning      S
            exploitable   Σₐ N e^(−Z/2) × catch weight × F(a) / Σ F
            total         Σₐ N e^−Zt × stock weight
            numbers       Σₐ N e^−Zt

        An index that has weights at age of its own uses those instead.
        """
        if fleet.kind is FleetKind.SPAWNING_BIOMASS:
            alive, weights = now.alive_at_spawning, now.stock_weights
        elif fleet.kind is FleetKind.EXPLOITABLE_BIOMASS:
            alive, weights = self.alive(now, 0.5), now.mean_catch_weights
        else:
            alive, weights = self.alive(now, fleet.timing), now.stock_weights
        if ("weights", fleet.name) in self.data:
            weights = now["weights", fleet.name]
        return self.index_level(now, fleet.kind, alive, weights)

    def selectivity(self, now: Step) -> Value:
        """F(a) / Σ F, each age's share of the F summed over ages."""
        fishing = self.over_fleets(now.fishing_if_open)
        return fishing / total(fishing)

    def mean_catch_weights(self, now: Step) -> Value:
        """By age, the mean of the gears' catch weights, weighted by their F."""
        if len(self.gears) == 1:
            return now.catch_weights
        fishing = now.fishing_if_open + _TINY
        return self.over_fleets(fishing * now.catch_weights) / self.over_fleets(fishing)

    # The errors of the observations

    def _observation_law(self, now: Step, fleet: Fleet) -> LogNormal:
        """log(observations) ~ Normal(log μ, V), with V(a, b) = σ(a) σ(b) r(a, b).

        σ is the fleet's `observation_sd`, unless a rule in `variances` applies. A sum of catches
        has no σ or r of its own: its V follows from those of the catches in it.
        """
        log_prediction, errors = self._log_prediction(now, fleet), fleet.errors
        catches = self.fleets[: len(self.gears)]
        correlation: Correlation | None
        if fleet.kind is FleetKind.SUMMED_CATCH_AT_AGE:
            sd, correlation = 1.0, summed_catch.covariance(self, now, fleet, catches)
        elif fleet.kind.is_catch_total:
            sd, correlation = catch_totals.sd_of_log(self, now, fleet, catches), None
        else:
            sd = variances.observation_sd(now, errors, log_prediction)
            correlation = self._error_correlation(now, errors)
        law = LogNormal(log_prediction, sd, correlation, heavy=errors.heavy, from_log=True)
        if "is_gap" in errors.tables:
            return gaps.with_hidden_errors(now, errors, law)
        return law

    def _error_correlation(self, now: Step, errors: Errors) -> Correlation | None:
        """r(a, b) between different ages: 0 by default, or else 0.5^distance(a, b).

        The distance from each age to the next is a parameter, and these add up from a to b. An
        unstructured matrix, or one given with the data, comes from `options.correlations`.
        """
        if errors.factor is not None or "correlations" in errors.tables:
            return correlations.matrix(now, errors)
        if errors.distance is None:
            return None
        return Chain(exp(log(0.5) * errors.distance), errors.longest_gap)

    # The likelihood ends here. The rest serves the results, forecasts and simulations.

    def reported_by_fleet(self, now: Step) -> Value:
        if "catch_scale" in self.data:
            return catch_scaling.reported(now, len(self.gears))
        return now.caught_by_fleet

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        for fleet in self.fleets:
            if fleet.name == name:
                return {fleet.kind.survey_table: exp(self._log_prediction(year, fleet))}
        return {}

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        self.n_sd = linear_sds(self.n_sd)
        if self.curve is not None:
            self.curve = self.curve.straightened(typical_size)

    def fishing_pattern(self, steps: list[Step]) -> Value:
        """The mean F by gear and age of these years, scaled to a mean F of 1."""
        fishing = np.mean([step.fishing_by_fleet for step in steps], 0)
        return fishing / self._mean_over_fbar_ages(self.over_fleets(fishing))

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        # An index of exploitable biomass still has a selectivity in a year with no fishing.
        return {
            "fishing_by_fleet": pattern * fishing,
            "fishing_if_open": pattern * (fishing + 1e-100),
        }

    def future_data(self, window: Index) -> dict[Key, Array]:
        """Future catches are reported truly."""
        return super().future_data(window) | {"catch_scale": np.ones(1)}

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return np.log(recruits)

    def states_with_numbers(self, numbers: Value) -> dict[Key, Value]:
        return {"log_recruits": np.log(numbers[_RECRUITS]), "log_older": np.log(numbers[_OLDER])}

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        if self.curve is None:
            return None
        return self.curve.replacing_recruits(size_per_recruit)
