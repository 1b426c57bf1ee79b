"""The log form: the paper's dynamics, with errors that are lognormal.

Eq. 2 is written here through numbers and mean weight, which needs no earlier year. Weights are
counted in that of a recruit, so R is a number as well as a biomass:

    n(t + 1) = s(t) [n(t) + R(t)]                       the survivors
    w(t + 1) = 1 − ρω + ρ B(t) / [n(t) + R(t)]          their mean weight, by eq. 1
    B(t) = n(t) w(t) + R(t)
"""

from collections.abc import Iterator
from dataclasses import dataclass

from fishstate.inference.estimation import linear_sds
from fishstate.inference.symbolic import Value, exp, expm1, log, log1p, maximum, sqrt
from fishstate.modelling.distributions import LogNormal, MeanLogNormal, Noise
from fishstate.modelling.dynamics import Key, State, Step
from fishstate.modelling.problem import Numeric
from fishstate.models.delay_difference.equations import RecruitedBiomass
from fishstate.models.fish import biology
from fishstate.models.fish.fishery import Fishery

_LEAST_START = 0.05
"""Of unfished recruitment, where a curve could not sustain the first year's fishing."""


def usual_shift(natural: Value) -> Value:
    """The shift c of `ShiftedRecruits`, over unfished recruitment.

    It is x² / (x + 0.2), where x = 0.25 / M − 1 but at least 0. So only long-lived fish have one.
    """
    excess = maximum(0.25 / natural - 1, 0)
    return excess**2 / (excess + 0.2)


@dataclass(frozen=True)
class ShiftedRecruits(MeanLogNormal):
    """R + c for lognormal R, whose density is taken as the lognormal of the same two moments.

    Where many year classes make up the biomass, an index cannot say which of them was the strong
    one. Lognormal recruits then have several modes, and Laplace's approximation fails. The shift c
    takes off enough of their skew. A draw is exact.

    Attributes:
        recruits: The distribution of R itself.
    """

    recruits: MeanLogNormal | None = None
    shift: Value = 0.0

    def draw(self, noise: Noise) -> Value:
        assert self.recruits is not None
        return self.recruits.draw(noise) + self.shift


@dataclass(eq=False, kw_only=True)
class LogModel(RecruitedBiomass):
    """The log form. Its first time step is the year before the data, near an equilibrium.

    Attributes:
        shifted_recruits: R + c.
        fishing: F in a year with any catch.
        initial_f_share: F before the data, over that of their first year.
        initial_sd: Of the first log survivors, beyond what recruitment's variation gives.
    """

    recruit_state = "shifted_recruits"

    recruitment_age: int

    shifted_recruits: State
    survivors: State
    survivors_weight: State
    fishing: State

    mean_recruitment: Value
    catchability: Value
    recruitment_sd: Value
    index_sd: Value
    exploitation_sd: Value
    steepness: Value
    survival_sd: Value
    mortality_factor: Value
    catch_sd: Value
    initial_sd: Value
    initial_f_share: Value

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """The equilibrium under that year's survival s (eq. 4, with fishing).

        There n = R s / (1 − s), and as a sum of year classes its CV² is that of recruitment times
        (1 − s) / (1 + s) (Appendix 1).
        """
        survival = biology.survival(now.fishing_mortality, self.life.natural)
        per_recruit = self.life.biomass_per_recruit(now.fishing_mortality)
        recruits = self.curve.replacing_recruits(per_recruit)
        if self.curve_name != "constant":
            recruits = sqrt(recruits**2 + (_LEAST_START * self.mean_recruitment) ** 2)
        yield "shifted_recruits", self._recruits_about(log(recruits))
        survivors = survival / (1 - survival)
        squared_cv = expm1(self.recruitment_sd**2) * (1 - survival) / (1 + survival)
        sd = sqrt(log1p(squared_cv) + self.initial_sd**2)
        yield "survivors", MeanLogNormal(log(recruits * survivors), sd)
        yield "survivors_weight", (per_recruit - 1) / survivors

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """Eq. 2, with any error in survival (footnote 1), and a random walk in log F."""
        life, numbers = self.life, last.survivors + last.recruitment
        parents = 1.0
        if self.curve_name != "constant":
            parents = now.earlier(self.recruitment_age).biomass
        yield "shifted_recruits", self._recruits_about(self.curve.log_recruits(parents))
        survivors = numbers * biology.survival(last.fishing_mortality, life.natural)
        if self.survival_sd is not None:
            survivors = MeanLogNormal(log(survivors), self.survival_sd)
        yield "survivors", survivors
        yield "survivors_weight", 1 - life.rho * life.omega + life.rho * last.biomass / numbers
        yield "fishing", LogNormal(last.fishing, self.exploitation_sd + now.reopening_sd)

    def _recruits_about(self, log_mean: Value) -> ShiftedRecruits:
        """R = mean × exp(ε − σ²/2), with ε ~ N(0, σ²)."""
        mean, sd = exp(log_mean), self.recruitment_sd
        shifted = mean + self.shift
        spread = sqrt(log1p(expm1(sd**2) * (mean / shifted) ** 2))
        exact = MeanLogNormal(log_mean, sd)
        return ShiftedRecruits(log(shifted), spread, recruits=exact, shift=self.shift)

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """log y = log q B + error (eq. 6), or log q R for a recruit index; and the catch."""
        yield "catch", LogNormal(now.catch, self.catch_sd)
        for k, name in enumerate(self.index_names):
            sd = self.index_sd[k] * sqrt(now.relative_variance[k])
            yield name, LogNormal(self.catchability[k] * self.indexed(now, name), sd)

    def cv_ratio(self) -> Value:
        return self.recruitment_sd / self.index_sd[:1]

    @property
    def shift(self) -> Value:
        """The c of `ShiftedRecruits`. It is 0 if an index of recruitment shows the year classes."""
        if self.recruitment_indices:
            return 0.0
        return usual_shift(self.life.natural) * self.mean_recruitment

    def recruitment(self, now: Step) -> Value:
        recruits = now.shifted_recruits - self.shift
        return maximum(recruits, 0) if self.is_drawn else recruits

    def biomass(self, now: Step) -> Value:
        """B = n w + R."""
        return now.survivors * now.survivors_weight + now.recruitment

    def fishing_mortality(self, now: Step) -> Value:
        """F: the random walk's, or 0 in a year with no catch.

        In the year before the data, F is either known or `initial_f_share` times the walk's.
        """
        share = 1 - now.is_first + now.is_first * self.initial_f_share
        return now.is_walking * share * now.fishing + now.known_fishing

    def exploitation_rate(self, now: Step) -> Value:
        """The share of the biomass that is caught: F (1 − s) / (M + F) (eq. 5)."""
        return biology.baranov_catch(1, now.fishing_mortality, self.life.natural)

    def prepare_forecast(self, draws: Numeric[Fishery], typical_size: float) -> None:
        self.recruitment_sd = linear_sds(self.recruitment_sd)
        super().prepare_forecast(draws, typical_size)

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        return recruits + self.shift
