"""The equations of the delay-difference model. Their numbers are those of the paper."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fishstate.inference.estimation import linear_sds, square_root
from fishstate.inference.symbolic import (
    Array,
    Value,
    exp,
    log,
    maximum,
    minimum,
    plug_in,
    sqrt,
    stack,
)
from fishstate.modelling.distributions import LogNormal, Normal, Shocks
from fishstate.modelling.dynamics import Key, Observed, State, Step
from fishstate.modelling.problem import Numeric
from fishstate.models.fish import biology
from fishstate.models.fish.biology import Curve, CurveName
from fishstate.models.fish.fishery import Fishery

_SHORTFALL_PENALTY = 1e4
"""Times the squared biomass lacking, in mean catches: it steers the search to feasible stocks."""
CATCH = ("catch",)
"""The key of the catch among the observed series, which no index can have."""


class Life(NamedTuple):
    """Natural mortality and Brody growth."""

    natural: Value
    rho: float
    omega: float

    def biomass_per_recruit(self, fishing: Value) -> Value:
        """B / R = (1 − ρ ω s) / [(1 − s)(1 − ρ s)] at equilibrium: eq. 4, with fishing."""
        s = biology.survival(fishing, self.natural)
        return (1 - self.rho * self.omega * s) / ((1 - s) * (1 - self.rho * s))

    def carried_over(
        self, biomass: Value, before: Value, recruits: Value, survival: Value, earlier: Value
    ) -> Value:
        """s [(1 + ρ) B − ρ (s′ B′ + ω R)]: next year's biomass less its recruits (eq. 2).

        `biomass`, `recruits` and `survival` are this year's B, R and s; `before` and `earlier` are
        last year's B′ and s′.
        """
        grown = (1 + self.rho) * biomass - self.rho * (earlier * before + self.omega * recruits)
        return survival * grown

    def stationary_covariance(self, survival: float, lags: int) -> Array:
        """The covariance of (B_t, ..., B_{t−lags+1}, n_t) per unit variance of n_t (Appendix 1).

        n_t is the recruitment deviation. The covariance is the fixed point of the state's
        recursion, which gives the appendix's autocovariances at any lag.
        """
        transition, unit = np.eye(lags + 1, k=-1), np.eye(3)
        transition[lags] = 0
        transition[0, [0, 1, lags]] = self.carried_over(
            unit[0], unit[1], unit[2], survival, survival
        )
        shock = np.zeros(lags + 1)
        shock[[0, lags]] = 1
        system = np.eye(transition.size) - np.kron(transition, transition)
        solved = np.linalg.solve(system, np.outer(shock, shock).ravel())
        return np.asarray(solved, dtype=float).reshape(transition.shape)


@dataclass(eq=False, kw_only=True)
class RecruitedBiomass(Fishery):
    """What the paper's form and the log form share.

    A subclass gives ``mean_recruitment``, the mean recruitment of the unfished stock.

    Attributes:
        recruitment_indices: Those of the indices that measure recruitment, and not biomass.
        survival_sd: Of the error in log survival; None if there is none.
        exploitation_sd: Of the yearly steps in the log of the fishing. None in the paper's form,
            where the catch is an input that says nothing of the biomass.
    """

    times: Value
    data: dict[Key, Value]
    observed: dict[Key, Observed]
    index_names: tuple[str, ...]
    recruitment_indices: tuple[str, ...]
    given_life: Life
    curve_name: CurveName
    cv_ratio_prior: tuple[float, float] | None

    if TYPE_CHECKING:  # each form declares these, in the order of its table of parameters
        survival_sd: Value = field(init=False)

        def __getattr__(self, name: str) -> Value: ...

    @cached_property
    def life(self) -> Life:
        return self.given_life._replace(natural=self.mortality_factor * self.given_life.natural)

    def indexed(self, now: Step, name: str) -> Value:
        """What an index is in proportion to: B, or R as the paper suggests under eq. 9."""
        return now.recruitment if name in self.recruitment_indices else now.biomass

    def prior(self) -> Value:
        if self.cv_ratio_prior is None:
            return 0.0
        return LogNormal(*self.cv_ratio_prior).cost(log(self.cv_ratio()))

    def cv_ratio(self) -> Value:
        """The CV of recruitment over that of the first index."""
        raise NotImplementedError

    def catch(self, now: Step) -> Value:
        """c = B F (1 − s) / (M + F) (eq. 5)."""
        return biology.baranov_catch(now.biomass, now.fishing_mortality, self.life.natural)

    @cached_property
    def curve(self) -> Curve:
        """Mean recruitment from earlier biomass. It passes through the unfished stock of eq. 4."""
        unfished = self.mean_recruitment * self.life.biomass_per_recruit(0)
        return Curve.from_steepness(
            self.curve_name, self.mean_recruitment, unfished, self.steepness
        )

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        if self.survival_sd is not None:
            self.survival_sd = linear_sds(self.survival_sd * np.ones((1, 1, 1)))
        if self.curve_name != "constant":
            a, log_b = draws.linearised(lambda model: stack(model.curve.a, log(model.curve.b)))
            self.curve = Curve(self.curve_name, a, exp(log_b)).straightened(typical_size)

    def per_recruit(self, now: Step) -> tuple[Value, Value]:
        """The catch and the biomass per unit of recruitment (eqs. 4 and 5)."""
        now.give({"biomass": self.life.biomass_per_recruit(now.fishing_mortality)})
        return now.catch, now.biomass

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value:
        return self.curve.replacing_recruits(size_per_recruit)


@dataclass(eq=False, kw_only=True)
class DelayDifferenceModel(RecruitedBiomass):
    """The paper's form, with normal errors in recruitment and in the indices.

    Its first time step is the year before the data, which is fished at `initial_f`. Least squares
    starts from a known biomass. It has no process error and indices `on_logs`, or both errors.

    Attributes:
        biomasses: This year's, then those of as many years before as recruitment looks back.
        recruits: Mean recruitment when unfished; None for a virgin stock, where it follows from B₀.
        recruit_variance: None if it is `variance_ratio` times that of the first index, or 0.
    """

    recruit_state = "deviation"

    initial_f: float
    least_squares: bool
    on_logs: bool
    correlated_errors: bool
    variance_ratio: float | None

    biomasses: State
    deviation: State
    expected_recruits: State
    earlier_survival: State

    initial_biomass: Value
    recruits: Value
    catchability: Value
    recruit_variance: Value
    measurement_variance: Value
    steepness: Value
    exploitation_sd: Value
    survival_sd: Value
    mortality_factor: Value

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """The stationary distribution about B₀ (Appendix 1). Its covariance has M as given."""
        sd = 0 * self.process_sd if self.least_squares else self.process_sd
        lags = self.biomasses.size
        yield "earlier_survival", biology.survival(self.initial_f, self.life.natural)
        yield "expected_recruits", self.curve.recruits(self.initial_biomass)
        yield "deviation", Normal(0.0, sd)
        survival = float(biology.survival(self.initial_f, self.given_life.natural))
        covariance = self.given_life.stationary_covariance(survival, lags)[:lags, :lags]
        covariance[0, 0] -= 1  # this year's deviation, which is drawn already
        effects = [
            stack(*(x * sd for x in column)) for column in square_root(covariance).T.tolist()
        ]
        mean = stack(self.initial_biomass + now.deviation, *[self.initial_biomass] * (lags - 1))
        yield "biomasses", Shocks(mean, effects)

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """B(t) = (1 + ρ) s(t−1) B(t−1) − ρ s(t−1) s(t−2) B(t−2) + R(t) − ρ ω s(t−1) R(t−1) (eq. 2).

        Survival s solves the catch equation on the filtered biomass, and may have an error
        (footnote 1).
        """
        before = last.biomasses
        survival = biology.survival(last.fishing_mortality, self.life.natural)
        if self.exploitation_sd is None:  # the paper then counts it as known
            survival = plug_in(survival)
        if self.survival_sd is None:
            yield "earlier_survival", survival
        else:
            yield "earlier_survival", Normal(survival, survival * self.survival_sd)
            survival = now.earlier_survival
        expected = self.curve.recruits(before[-2])
        yield "expected_recruits", plug_in(expected)
        sd = self.process_sd
        if self.least_squares:  # B₁ is a parameter, so its year has no deviation
            sd = sd * (1 - last.is_first)
        yield "deviation", Normal(0.0, sd)

        # Last year's recruits grow less than older fish. The paper treats their deviation as a
        # new error there; a forecast or simulation always carries it exactly.
        is_exact = self.correlated_errors or self.is_drawn
        recruits = self.curve.recruits(before[-1])
        growth_error_sd = self.life.carried_over(0, 0, sd, survival, 0)
        if is_exact:
            recruits, growth_error_sd = recruits + last.deviation, 0 * growth_error_sd
        carried = self.life.carried_over(
            before[0], before[1], recruits, survival, last.earlier_survival
        )
        biomass = carried + expected + now.deviation
        if self.least_squares:  # it estimates B₁ itself, and takes B₀ to be the same
            biomass = last.is_first * before[0] + (1 - last.is_first) * biomass
        older = before[:-1]
        yield "biomasses", Shocks(stack(biomass, older), [stack(growth_error_sd, 0 * older)])

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """y = q B + error, or its log form in eq. 6; and the step in log(c / B)."""
        for k, name in enumerate(self.index_names):
            sd = sqrt(self.measurement_variance[k] * now.relative_variance[k])
            if self.on_logs:  # eq. 6
                yield (
                    name,
                    LogNormal(self.catchability[k] * maximum(now.biomass, 1e-6 * now.unit), sd),
                )
            else:
                yield name, Normal(self.catchability[k] * self.indexed(now, name), sd)
        if self.exploitation_sd is not None:
            this, last = (maximum(now.biomasses[k : k + 1], 1e-3 * now.unit) for k in (0, 1))
            yield CATCH, LogNormal(now.earlier_catch / last * this, self.exploitation_sd)

    def cv_ratio(self) -> Value:
        level = float(np.nanmean(next(iter(self.observed.values())).values))
        return self.process_sd / self.mean_recruitment * level / sqrt(self.measurement_variance[:1])

    def biomass(self, now: Step) -> Value:
        """B(t), which includes this year's recruits."""
        return now.biomasses[:1]

    def recruitment(self, now: Step) -> Value:
        """R(t): its mean, plus the deviation n(t) of Appendix 1."""
        return now.expected_recruits + now.deviation

    def fishing_mortality(self, now: Step) -> Value:
        """The F that solves c = B F (1 − s) / (M + F) (eq. 5), or takes as much as there is."""
        share = minimum(now.exploitation_rate, self._largest_share)
        solved = biology.fishing_for_catch(share, 1.0, self.life.natural, start=-log(1 - share))
        return solved + now.is_first * self.initial_f

    def exploitation_rate(self, now: Step) -> Value:
        """The reported catch over the biomass, c / B."""
        return now.reported_catch / maximum(now.biomass, 1e-100)

    def lacking(self, now: Step) -> Value:
        """How much more biomass it would take to supply the reported catch."""
        return maximum(now.reported_catch / self._largest_share - now.biomass, 0)

    def penalty(self, now: Step) -> Value:
        """10,000 (biomass lacking / mean catch)², which is 0 where the catch can be supplied."""
        return _SHORTFALL_PENALTY * (now.lacking / now.unit) ** 2

    @property
    def _largest_share(self) -> Value:
        return biology.baranov_catch(1, biology.HIGHEST_F, self.life.natural)

    @cached_property
    def mean_recruitment(self) -> Value:
        """For a virgin stock, R = B (1 − ρ s)(1 − s) / (1 − ρ ω s) with s = exp(−M) (eq. 4)."""
        if self.recruits is None:
            return self.initial_biomass / self.life.biomass_per_recruit(0)
        return self.recruits

    @cached_property
    def process_variance(self) -> Value:
        """σ_p², which is r σ_m² if their ratio r is known (eqs. 9 and 10)."""
        if self.recruit_variance is None:
            return (self.variance_ratio or 0.0) * self.measurement_variance[:1]
        return self.recruit_variance

    @cached_property
    def process_sd(self) -> Value:
        return sqrt(self.process_variance)

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        self.process_sd = linear_sds(self.process_sd)
        super().prepare_forecast(draws, typical_size)

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        """The deviation that gives these `recruits`."""
        return recruits - now.expected_recruits
