"""The equations of the catch-at-age model. Eq. 1 and Appendix A are the paper's.

The latent values are log recruitment and log fishing themselves rather than their deviations.
That changes no integral or optimum, and keeps most parameters out of the dynamics.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fishstate.inference.symbolic import (
    Value,
    bottleneck,
    exp,
    largest,
    log,
    log1p,
    maximum,
    minimum,
    sqrt,
    stack,
    total,
)
from fishstate.modelling.compositions import (
    DirichletMultinomial,
    LogisticNormal,
    Multinomial,
    RobustMultinomial,
)
from fishstate.modelling.distributions import (
    Chain,
    Common,
    Correlation,
    Distribution,
    LogNormal,
    MeanLogNormal,
    Normal,
)
from fishstate.modelling.dynamics import Key, Part, State, Step
from fishstate.modelling.problem import Numeric
from fishstate.models.fish import biology, density
from fishstate.models.fish.biology import Curve, CurveName
from fishstate.models.fish.fishery import AgeStructured, Fishery

GUARD_FROM, GUARD_LIMIT = 0.85, 0.99
"""A catch is removed exactly up to the first share of the most that can be taken."""
_SHORTFALL_PENALTY = 1000.0


@dataclass
class Selectivity(Part):
    """Values `by_age`, or else a logistic curve over `ages`."""

    owner: str
    ages: Value
    by_age: Value = None
    age_50: Value = None
    slope: Value = None

    def values(self) -> Value:
        """s(a), which for the curve is 1 / (1 + exp(−slope (a − age_50))). The paper has s = 1."""
        if self.by_age is None:
            return biology.logistic_selectivity(self.ages, self.age_50, self.slope)
        return self.by_age


@dataclass
class Gear(Part):
    """The selectivity of one catch fleet, or of all as one.

    Attributes:
        drift_rows: By age, its entry in the state `drift`; None if selectivity does not drift.
    """

    name: str
    blocks: list[Selectivity]
    drift_rows: list[int] | None


@dataclass
class Source(Part):
    """The catch or an index.

    Attributes:
        rows: The ages that it sees, counted from the stock's youngest.
        timing: None for the catch.
        error_scale: Multiplies the sd that its CVs give, or is the sd if it has none.
        selectivity: None for the catch, and for an index that shares the fishery's.
        theta: θ, which sets the weight of its ages under the Dirichlet-multinomial.
        age_sd, age_correlation: The sd of its log errors at age, and their correlation between
            neighbouring ages, under the logistic-normal.
        is_by_age: It has no total of its own, so its numbers themselves are lognormal.
        gear: For a catch, the place in the model's `gears` of the fleet that took it.
        year_share: The share of its error variance that all ages have in common.
        power: β, for an index that goes with abundance to the power β. It is by age if the index
            `has_ages`, and None where every β is 1.
    """

    name: str
    rows: list[int]
    timing: float | None = None
    sees_only_mature: bool = False
    catchability: Value = 1.0
    error_scale: Value = 1.0
    selectivity: Selectivity | None = None
    theta: Value = None
    age_sd: Value = None
    age_correlation: Value = None
    is_by_age: bool = False
    gear: int = 0
    year_share: Value = None
    power: Value = None
    has_ages: bool = True


@dataclass
class MeanBiology(Part):
    """The biology at age, as the mean of all years. Steepness refers to it."""

    natural_mortality: Value
    m_before_spawning: Value
    spawning_weights: Value

    def unfished_per_recruit(self, mortality_factor: Value) -> Value:
        """Spawning biomass: the sum over ages of l w exp(−p M), where l is survival to that age."""
        natural = mortality_factor * self.natural_mortality
        at_spawning = biology.survival(0, natural, self.m_before_spawning)
        return total(biology.survivorship(exp(-natural)) * at_spawning * self.spawning_weights)


@dataclass(eq=False, kw_only=True)
class CatchAtAgeModel(AgeStructured):
    """Random recruitment and fishing, with survival that follows from them exactly.

    Attributes:
        level_before: Last year's fishing, which an exact catch keeps in a year with none reported.
        past_spawners: Of as many years as the recruits are old, the earliest first.
        is_penalized: False for the method likelihood, in which recruitment has no distribution.
        sigma_survival: Of the error in log survival; None if there is none.
        covariate_gain: What a forecast multiplies mean recruitment by, for its covariates.
    """

    recruit_state = "recruits"

    fishing_form: Literal["random-walk", "exact-catch", "effort"]
    composition: str
    curve_name: CurveName
    is_penalized: bool
    mean_biology: MeanBiology
    covariate_gain: Value = 1.0
    sigma_r_prior: tuple[float, float] | None

    recruits: State
    log_fishing: State
    older: State
    level_before: State
    past_spawners: State
    drift: State

    mean_recruitment: Value
    sigma_r: Value
    steepness: Value
    effects: Value
    initial_f: Value
    sigma_initial: Value
    sigma_f: Value
    effort_catchability: Value
    sigma_drift: Value
    sigma_survival: Value
    gears: list[Gear]
    sources: list[Source]

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """N(a) = R̄ exp(−Σ Z) over the younger ages, at initial_f (Appendix A, initial conditions).

        There are lognormal deviations from that, unless the stock is virgin.
        """
        undrifted = now.copy().give({"drift": 0 * now.drift}) if self.drift.size else now
        fishing = self.initial_f * undrifted.selectivity
        per_recruit = biology.survivorship(biology.survival(fishing, now.natural))
        older = self.mean_recruitment * per_recruit[1:]
        yield "older", older if self.sigma_initial is None else LogNormal(older, self.sigma_initial)
        if self.past_spawners.size:
            before = now.copy().give({"recruits": self.mean_recruitment, "fishing": fishing})
            yield "past_spawners", stack(*[before.ssb] * self.past_spawners.size)
        if self.level_before.size:
            yield "level_before", 0.0
        if self.drift.size:
            yield "drift", Normal(0.0, self.sigma_drift)
        yield from self._independent_of_last_year(now)

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """N(a + 1, t + 1) = N(a, t) × survival, with a plus group (Appendix A)."""
        sd = self.sigma_survival
        if sd is None and self.sd_of_exact and not self.is_drawn:
            sd = self.sd_of_exact
        if sd is not None:  # the same in logs, which makes a smaller graph
            alive = last.log_numbers - last.fishing - last.natural
            yield "older", LogNormal(biology.aged(alive, biology.log_sum), sd, from_log=True)
        else:
            yield "older", biology.aged(last.numbers * last.survival)
        if self.past_spawners.size:
            yield "past_spawners", stack(last.past_spawners[1:], last.ssb)
        if self.level_before.size:
            yield "level_before", last.level
        if self.fishing_form == "random-walk":
            yield "log_fishing", Normal(last.log_fishing, self.sigma_f)
        if self.drift.size:
            yield "drift", Normal(last.drift, self.sigma_drift)
        yield from self._independent_of_last_year(now)

    def _independent_of_last_year(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """R = R̄ exp(ε − σ_R²/2) (eq. 1); and F = q E exp(ε), from the paper's discussion."""
        if self.fishing_form == "effort":
            yield (
                "log_fishing",
                Normal(log(self.effort_catchability) + log(now.effort), self.sigma_f),
            )
        if self.is_penalized or self.is_drawn:  # eq. 1
            sd = now.recruitment_sd
            yield "recruits", MeanLogNormal(now.log_median_recruits + 0.5 * sd**2, sd)

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """log I ~ N(log q B, σ) for each total, and then its ages (Appendix A, likelihoods).

        An exact catch has no total to fit.
        """
        for source in self.sources:
            name, at_age = source.name, self.expected(now, source)[source.rows]
            if name in self.observed:
                expected = self._expected_total(now, source, at_age)
                yield name, LogNormal(expected, source.error_scale * now["sd", name])
            if (name, "ages") in self.observed:
                yield (name, "ages"), self._sample(now, source, at_age)

    def _expected_total(self, now: Step, source: Source, at_age: Value) -> Value:
        """q Σ N s w, from what the source sees `at_age`; q is 1 for the catch (Appendix A)."""
        expected = source.catchability * bottleneck(total(at_age * now["weights", source.name]))
        if source.power is None or source.has_ages:
            return expected
        return exp(self._powered(now, source, log(expected)))

    def _powered(self, now: Step, source: Source, logs: Value) -> Value:
        """The log of an index that has a power, from the `logs` that it would have with none."""
        return density.log_index(logs, source.power, now["typical index", source.name])

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        """``by_stock_age`` has every age of the stock, whichever the index has."""
        for source in self.sources[len(self.gears) :]:
            if source.name == name:
                at_age = self.expected(year, source)
                tables = {"by_stock_age": source.catchability * at_age}
                if name in self.observed:
                    tables["total"] = self._expected_total(year, source, at_age[source.rows])
                return tables
        return {}

    def expected(self, now: Step, source: Source) -> Value:
        """At age, the catch C or what an index sees before catchability, s N exp(−Z t).

        Appendix A has C = N u s, and its index at t = 0.
        """
        if source.timing is None:
            return now.numbers * self._per_fish(now, source) if len(self.gears) > 1 else now.caught
        alive = self.alive(now, source.timing) if source.timing else now.numbers
        seen = self._per_fish(now, source) * alive
        if source.power is None or not source.has_ages:
            return seen
        logs = log(source.catchability * seen + 1e-300)
        return exp(self._powered(now, source, logs)) / source.catchability

    def _per_fish(self, now: Step, source: Source) -> Value:
        """The share of each age that is caught, u s or F s (1 − exp(−Z)) / Z; or an index's s."""
        if source.timing is None and self.pulse:
            return now.exploitation
        if source.timing is None:
            fleet_f = self._fishing_by(now, source.gear) if len(self.gears) > 1 else now.fishing
            return biology.baranov_catch(1, fleet_f, now.fishing - fleet_f + now.natural)
        selectivity = source.selectivity.values() if source.selectivity else now.selectivity
        return selectivity * now.maturity if source.sees_only_mature else selectivity

    def _log_expected(self, now: Step, source: Source) -> Value:
        """The log of `expected` at the source's ages, with its catchability."""
        if source.timing is None:
            return (now.log_numbers + log(self._per_fish(now, source) + 1e-300))[source.rows]
        alive = now.log_numbers - (now.fishing + now.natural) * source.timing
        logs = alive + log(source.catchability * self._per_fish(now, source) + 1e-300)
        return (logs if source.power is None else self._powered(now, source, logs))[source.rows]

    def _sample(self, now: Step, source: Source, at_age: Value) -> Distribution:
        """The distribution of a source's ages, about the shares P̂ = C / Σ C (Appendix A)."""
        sample = at_age, now["seen", (source.name, "ages")], now["sample size", source.name]
        if self.composition == "logistic-normal":
            sd, rho = source.age_sd * now["age sd", source.name], source.age_correlation
            if source.is_by_age:
                correlation: Correlation | None = None if rho is None else Chain(rho)
                if source.year_share is not None:
                    correlation = Common(source.year_share, correlation)
                return LogNormal(self._log_expected(now, source), sd, correlation, from_log=True)
            return LogisticNormal(*sample[:2], sd, 0.0 if rho is None else rho)
        if self.composition == "dirichlet-multinomial":
            return DirichletMultinomial(*sample, source.theta)
        if self.composition == "robust":
            return RobustMultinomial(*sample)
        return Multinomial(*sample)

    def prior(self) -> Value:
        """The paper's normal prior on σ_R; and under drift, one on each index's two oldest ages."""
        cost = 0.0 if self.sigma_r_prior is None else Normal(*self.sigma_r_prior).cost(self.sigma_r)
        if not self.drift.size:
            return cost
        for index in self.sources:
            if index.selectivity and index.selectivity.by_age is not None and len(index.rows) > 1:
                younger, oldest = (index.selectivity.by_age[row] for row in index.rows[-2:])
                cost = cost + biology.oldest_alike(younger, oldest)
        return cost

    # Recruitment

    def numbers(self, now: Step) -> Value:
        """N(a), from the recruits up."""
        return stack(now.recruits, now.older)

    def log_numbers(self, now: Step) -> Value:
        return stack(*(now.on_scale(name, logs=True) for name in ("recruits", "older")))

    @property
    def curve(self) -> Curve:
        """The stock-recruit curve through the unfished stock, which replaces R̄ in eq. 1."""
        unfished = 0.0
        if self.curve_name != "constant":
            per_recruit = self.mean_biology.unfished_per_recruit(self.mortality_factor)
            unfished = self.mean_recruitment * per_recruit
        recruits = self.mean_recruitment * self.covariate_gain
        return Curve.from_steepness(self.curve_name, recruits, unfished, self.steepness)

    def log_median_recruits(self, now: Step) -> Value:
        """log R̄ + Σ effect × covariate − σ_R²/2: eq. 1 at ε = 0."""
        if self.past_spawners.size:
            parents = now.past_spawners[:1]
        elif self.curve_name == "constant":
            parents = 0
        else:  # fish of age 0 cannot be their own parents
            parents = bottleneck(total(now.spawners_at_age[1:]))
        environment = 0.0 if self.effects is None else total(self.effects * now.covariates)
        return self.curve.log_recruits(parents) + environment - 0.5 * self.sigma_r**2

    def recruitment_sd(self, now: Step) -> Value:
        """σ_R, which an ASAP file may vary by year."""
        return self.sigma_r * now.relative_sigma_r

    def recruitment_deviation(self, now: Step) -> Value:
        """ε = log R − log R̄ + σ_R²/2 (eq. 1)."""
        return log(now.recruits) - now.log_median_recruits

    # Fishing

    def selectivity(self, now: Step) -> Value:
        """With several fleets, the mean of theirs, weighted by their fishing."""
        if len(self.gears) == 1:
            return self.selectivity_of(now, 0)
        weights = exp(now.log_fishing) / total(exp(now.log_fishing))
        return sum(weights[k] * self.selectivity_of(now, k) for k in range(len(self.gears)))

    def selectivity_of(self, now: Step, k: int) -> Value:
        """s(a) of fleet `k`: that of this year's block, times exp(drift)."""
        gear = self.gears[k]
        base = gear.blocks[0].values()
        if len(gear.blocks) > 1:
            base = sum(now["block", gear.name][j] * b.values() for j, b in enumerate(gear.blocks))
        return base if gear.drift_rows is None else base * exp(now.drift[gear.drift_rows])

    def _fishing_by(self, now: Step, k: int) -> Value:
        """F s(a), of fleet `k`."""
        return now.level[k] * self.selectivity_of(now, k)

    def fishing(self, now: Step) -> Value:
        """F at age, summed over the fleets. Under a pulse it is −log(1 − u s)."""
        if len(self.gears) > 1:
            return sum(self._fishing_by(now, k) for k in range(len(self.gears)))
        return super().fishing(now) if self.pulse else now.level * now.selectivity

    def exploitation(self, now: Step) -> Value:
        """u s(a), the share of each age that a pulse takes (Appendix A)."""
        return now.level * now.selectivity

    def level(self, now: Step) -> Value:
        """F, or under a pulse u, at a selectivity of 1. Appendix A has u = C* / B."""
        if self.pulse:
            level = guarded(now.wanted) / largest(now.selectivity)
        elif self.fishing_form == "exact-catch":
            catch, biomass = guarded(now.wanted) * now.most_catch, now.numbers * now.landed_weights
            level = bottleneck(
                biology.fishing_for_catch(catch, biomass, now.natural, now.selectivity)
            )
        else:
            level = now.is_fished * exp(now.log_fishing)
        return level + now.is_unreported * now.level_before if self.level_before.size else level

    def wanted(self, now: Step) -> Value:
        """The share that the fishing would take of the most that can be taken."""
        if self.fishing_form == "exact-catch":
            return now.reported_catch / now.most_catch
        if self.pulse:
            return now.is_fished * exp(now.log_fishing) * largest(now.selectivity)
        return 0.0

    def most_catch(self, now: Step) -> Value:
        """The largest catch in weight that there could be.

        A pulse then takes every fish of the most selected age. Otherwise that age has `HIGHEST_F`.
        """
        biomass = now.numbers * now.landed_weights
        relative = now.selectivity / largest(now.selectivity)
        if self.pulse:
            return bottleneck(total(biomass * relative))
        highest = biology.HIGHEST_F * relative
        return bottleneck(total(biology.baranov_catch(biomass, highest, now.natural)))

    def shortfall(self, now: Step) -> Value:
        """The share of the wanted catch that the guard leaves untaken."""
        return (now.wanted - guarded(now.wanted)) / maximum(now.wanted, 1e-9)

    def penalty(self, now: Step) -> Value:
        """1000 log(1 + the share that the guard leaves)², which is 0 for a possible catch."""
        return _SHORTFALL_PENALTY * log1p(now.wanted - guarded(now.wanted)) ** 2

    # Forecasts

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        """Future covariates are unknown, so their past variation joins that of the deviations."""
        if self.effects is not None:
            past = np.tensordot(self.data["covariates"], self.effects, 1).var(axis=0)
            self.covariate_gain = np.exp(past / 2)
            self.sigma_r = np.sqrt(self.sigma_r**2 + past)

    def future_data(self, window: Value) -> dict[Key, Value]:
        return super().future_data(window) | {"relative_sigma_r": np.ones(1)}

    def states_with_numbers(self, numbers: Value) -> dict[Key, Value]:
        return {"recruits": numbers[:1], "older": numbers[1:]}

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value:
        """The R at which the curve gives R from R times this spawning biomass per recruit."""
        return self.curve.replacing_recruits(size_per_recruit)


def guarded(share: Value) -> Value:
    """`share` up to GUARD_FROM, then bending smoothly so that it never passes GUARD_LIMIT."""
    room = GUARD_LIMIT - GUARD_FROM
    excess = maximum(share - GUARD_FROM, 0) / room
    return minimum(share, GUARD_FROM) + room * excess / sqrt(sqrt(1 + excess**4))
