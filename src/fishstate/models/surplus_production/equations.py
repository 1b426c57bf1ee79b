"""The equations of the surplus production model (Pedersen and Berg 2017).

Time t runs over a grid in steps of h years, usually 1/16. The states are log B(t), the log of
biomass, and log G(t), the log of fishing mortality before any seasonal pattern. Logs are natural.

    Symbol      Name here            Meaning
    log B       log_biomass          A state
    log G       log_rate             A state
    K           carrying_capacity    The biomass of the stock with no fishing
    n           shape                Of the production curve: 2 is Schaefer's, and 1 is Fox's
    r           growth_rate          r = (m / K) n^(n/(n−1))
    m           deterministic_msy    The greatest production in a year
    σ_B, σ_F    biomass_sd,          The sds of a year's noise in log B and in log G
                fishing_sd
    q, σ        catchability,        Of each series
                error_sd
    s(t)        season               What the time of year adds to log F

The process, with each ε independent and standard normal, is

    F(t) = G(t) exp(s(t))
    log B(t + h) = log B(t) + h [r (1 − (B(t)/K)^(n−1)) / (n − 1) − F(t) − σ_B²/2] + σ_B √h ε
    log G(t + h) = log G(t) + σ_F √h ε

An index is seen at one time. A catch or an effort is a total over the steps of its interval:

    log index  = log q + log B(t)       + c σ ε
    log catch  = log(Σ F(t) B(t) h)     + c σ ε
    log effort = log(Σ F(t) h) − log q  + c σ ε

Here c is the observation's sd multiplier. In a robust series the sd is c σ with the probability
``robust_share``, and otherwise ``robust_factor`` times that.

Priors are on by default, each given as (median, sd of the log): (2, 2) on n, and (1, 2) on each
index's σ / σ_B and on the catch's σ / σ_F. Very wide ones, with an sd of 10, steady the first
states and whatever else has none (`statement.log_priors`). The objective adds `prior` once, and
`penalty` at every step.

The methods follow in this order: the process, the observations, the priors, the quantities of a
time step, those of a forecast year, and the reference points.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fishstate.inference.symbolic import Value, exp, expm1, log, log1p, stack, total
from fishstate.modelling.compositions import log_gamma
from fishstate.modelling.distributions import Contaminated, LogNormal, Normal
from fishstate.modelling.dynamics import Key, Observed, State, Step
from fishstate.models.fish.fishery import Fishery


class YearPath(NamedTuple):
    """A fishing year of a forecast.

    Attributes:
        log_biomass: At the start of each step, and at the end of the last.
        fishing: F during each step.
    """

    log_biomass: Sequence[Value]
    fishing: Sequence[Value]


@dataclass(eq=False, kw_only=True)
class ProductionModel(Fishery):
    """Pella and Tomlinson's production, with noise in biomass and a random walk in log F.

    Attributes:
        log_biomass, log_rate: The states, log B and log G.
        step_length: h, in years.
        productivity: The deterministic MSY m; or the growth rate r, if `by_rate`.
        is_stochastic: Whether the reference points allow for the noise in biomass.
        catchability, error_sd: q and σ, by series.
        seasons: φ, the parameters of the seasonal pattern, if there is one.
        has_closures: Whether the fishery is closed for a part of each year.
        usual_weights: The weight of each φ, at each step of a calendar year after the data.
        usual_opening: What multiplies F at each of those steps: next to 0 in a closed season.
        robust: The series whose errors are a mixture of two normals.
        log_priors: By the name of a quantity, the median of its prior and the sd of the log.
        state_priors: The same for a quantity of one time step, which the data mark.
        is_status_prior_seasonal: The setting ``seasonal_status_prior``.
        shape_gamma_prior: The shape and rate of a gamma prior on log n.
        peak_prior: The mean and sd of a normal prior on `peak`.
    """

    series = ("biomass", "fishing_mortality", "b_over_bmsy", "f_over_fmsy")
    has_recruits = False

    log_biomass = State()
    log_rate = State()

    times: Value
    data: dict[Key, Value]
    observed: dict[Key, Observed]
    step_length: float
    by_rate: bool
    is_stochastic: bool
    productivity: Value
    carrying_capacity: Value
    shape: Value
    biomass_sd: Value
    fishing_sd: Value
    catchability: dict[str, Value]
    error_sd: dict[str, Value]
    seasons: Value | None
    has_closures: bool
    usual_weights: list[list[float]]
    usual_opening: list[float]
    robust: tuple[str, ...]
    robust_share: Value
    robust_factor: Value
    log_priors: Mapping[str, tuple[float, float]]
    state_priors: Mapping[str, tuple[float, float]]
    is_status_prior_seasonal: bool
    shape_gamma_prior: tuple[float, float] | None
    peak_prior: tuple[float, float] | None

    # The process

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """Any priors on the first states: log(B / K) and log G are normal."""
        if "initial_depletion" in self.log_priors:
            median, sd = self.log_priors["initial_depletion"]
            yield "log_biomass", Normal(log(median * self.carrying_capacity), sd)
        if "initial_f" in self.log_priors:
            median, sd = self.log_priors["initial_f"]
            yield "log_rate", Normal(log(median), sd)

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        """One step of length h. Biomass grows and is fished, and log G takes a random walk.

        ``management`` is 0, except where a forecast shifts log G to reach a chosen F.
        """
        root = self.step_length**0.5
        expected = self.grown(last.log_biomass, last.fishing_mortality)
        yield "log_biomass", Normal(expected, self.biomass_sd * root)
        yield "log_rate", Normal(last.log_rate + now.management, self.fishing_sd * root)

    def grown(self, log_biomass: Value, fishing: Value) -> Value:
        """The expected log biomass a step later: log B + h (production rate − F − σ_B²/2).

        The last term keeps the noise in log B from raising the mean of B.
        """
        change = self.production_rate(log_biomass) - fishing - self.biomass_sd**2 / 2
        return log_biomass + self.step_length * change

    def production_rate(self, log_biomass: Value) -> Value:
        """Production in a year, per unit of biomass: r (1 − (B/K)^(n−1)) / (n − 1)."""
        log_depletion = log_biomass - log(self.carrying_capacity)
        return -self.growth_rate / self.shape_less_one * expm1(self.shape_less_one * log_depletion)

    # The observations

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        """Lognormal errors about each series' median, with no correction for bias."""
        for name in map(str, self.observed):
            if name == "catch":
                log_median = log(self._over_interval(now, name, "catch_rate"))
            elif name == "effort":
                fishing = self._over_interval(now, name, "fishing_mortality")
                log_median = log(fishing / self.catchability[name])
            else:
                log_median = now.log_biomass + log(self.catchability[name])
            sd = self.error_sd[name] * now["multiplier", name]
            if name in self.robust:
                share, factor = self.robust_share, self.robust_factor
                yield name, Contaminated(log_median, sd, from_log=True, share=share, factor=factor)
            else:
                yield name, LogNormal(log_median, sd, from_log=True)

    def _over_interval(self, now: Step, name: str, rate: str) -> Value:
        """Σ rate × h, over the interval of the observation of `name` that ends with this step.

        ``covers`` is 1 for each step, counting back from this one, that lies in the interval.
        """
        covers = now["covers", name]
        rates = stack(*(now.earlier(lag)[rate] for lag in range(covers.shape[0])))
        return total(covers * rates) * self.step_length

    # The priors

    def prior(self) -> Value:
        """The negative log density of the priors on parameters, and on what follows from them.

        A prior with median M and sd S on a quantity x says that log x is normal(log M, S).
        """
        cost = sum(
            LogNormal(median, sd).cost(log(x))
            for name, (median, sd) in self.log_priors.items()
            for x in self.quantities_with_prior(name)
        )
        if self.shape_gamma_prior:
            # The gamma density of x = log n, with shape a and rate b, is bᵃ xᵃ⁻¹ exp(−b x) / Γ(a).
            (a, b), x = self.shape_gamma_prior, log(self.shape)
            cost += log_gamma(a) - a * log(b) - (a - 1) * log(x) + b * x
        if self.peak_prior:
            cost = cost + Normal(*self.peak_prior).cost(self.peak)
        return cost

    def penalty(self, now: Step) -> Value:
        """The negative log density of any priors on B, F, B/Bmsy or F/Fmsy at this time step.

        As in SPiCT, the prior on F/Fmsy counts twice.
        """
        cost = 0
        for name, (median, sd) in self.state_priors.items():
            value = self.state_with_prior(now, name)
            prior_cost = LogNormal(median, sd).cost(log(value), now["has_prior", name])
            times_counted = 2 if name == "f_over_fmsy" else 1
            cost = cost + times_counted * prior_cost
        return cost

    def state_with_prior(self, now: Step, name: str) -> Value:
        """B, B/Bmsy, G or G/Fmsy. As in SPiCT, a prior on fishing leaves the season out."""
        if name == "fishing_mortality":
            return now.season_free_rate
        if name == "f_over_fmsy" and not self.is_status_prior_seasonal:
            return now.season_free_rate / self.fmsy
        return now[name]

    def quantities_with_prior(self, name: str) -> list[Value]:
        """The quantities to which the prior of this name applies.

        ``index_ratio`` is each index's σ / σ_B, and ``catch_ratio`` is the catch's σ / σ_F. A
        prior on a first state gives none here, because `first` states it. As in SPiCT, data with
        no index still have an ``index_ratio``, in which σ is 0.2.
        """
        stem, _, series = name.removesuffix("]").partition("[")
        if stem == "index_ratio":
            return [
                sd / self.biomass_sd
                for source, sd in self.error_sd.items()
                if source not in ("catch", "effort")
            ]
        if stem == "catch_ratio":
            return [self.error_sd["catch"] / self.fishing_sd]
        if stem in ("catch_sd", "effort_sd"):
            return [self.error_sd[stem.removesuffix("_sd")]]
        if stem == "index_sd":
            return [self.error_sd[series]]
        if stem == "catchability":
            return [self.catchability[series]]
        if stem == "effort_catchability":
            return [self.catchability["effort"]]
        if stem.startswith("initial_"):
            return []
        return [getattr(self, stem)]

    # Quantities of a time step

    def biomass(self, now: Step) -> Value:
        return exp(now.log_biomass)

    def fishing_mortality(self, now: Step) -> Value:
        """F = G exp(s), per year."""
        return exp(now.log_rate + now.season)

    def catch_rate(self, now: Step) -> Value:
        """F B, the catch per year at this instant."""
        return exp(now.log_biomass + now.log_rate + now.season)

    def season(self, now: Step) -> Value:
        """s, what the time of year adds to log F: log(opening) + Σ φ(j) w(j).

        The weights w and the opening are data, which `seasons.pattern_on` makes. For four seasons
        and no closure w is a cyclic quadratic B-spline, and otherwise it picks the season's level.
        The opening is 1 over the share of the year that is open, or 10⁻⁹ in a closed season.
        """
        opening = now.log_opening if self.has_closures else 0.0
        if self.seasons is None:
            return opening
        return opening + total(self.seasons * now.season_weights)

    @property
    def has_seasons(self) -> bool:
        return self.has_closures or self.seasons is not None

    def season_free_rate(self, now: Step) -> Value:
        """G, the random walk that the seasonal pattern multiplies."""
        return exp(now.log_rate)

    def fishing_mortality_season_free(self, now: Step) -> Value:
        """G times the mean of exp(s) over a year: the mean F of a year in which G stays level.

        SPiCT takes that mean over its whole grid, which differs if the grid ends within a year.
        """
        return exp(now.log_rate) * sum(self.seasonal_factors) / len(self.seasonal_factors)

    def catch(self, now: Step) -> Value:
        """Σ F B h, over the year that ends with this step."""
        steps_per_year = len(self.usual_opening)
        return sum(now.earlier(lag).catch_rate for lag in range(steps_per_year)) * self.step_length

    def b_over_bmsy(self, now: Step) -> Value:
        return now.biomass / self.bmsy

    def f_over_fmsy(self, now: Step) -> Value:
        return now.fishing_mortality / self.fmsy

    def f_over_fmsy_season_free(self, now: Step) -> Value:
        return now.fishing_mortality_season_free / self.fmsy

    # Quantities of a forecast year, which has a `YearPath`

    def catch_during(self, year: Step, start: float, end: float) -> Value:
        """Σ F B h, over the steps between the fractions `start` and `end` of a fishing year."""
        path = year.path
        steps = self._steps_during(start, end)
        return sum(path.fishing[k] * exp(path.log_biomass[k]) for k in steps) * self.step_length

    def size_at(self, year: Step, name: str, fraction: float) -> Value:
        """The biomass when this `fraction` of the year has passed."""
        return exp(year.path.log_biomass[round(fraction / self.step_length)])

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        """An index's median, q B at `start`; or effort's, Σ F h / q from `start` to `end`."""
        if name not in self.catchability:
            return {}
        if name == "effort":
            fishing = sum(year.path.fishing[k] for k in self._steps_during(start, end))
            return {"total": fishing * self.step_length / self.catchability[name]}
        return {"total": self.catchability[name] * self.size_at(year, "biomass", start)}

    def _steps_during(self, start: float, end: float) -> range:
        return range(round(start / self.step_length), round(end / self.step_length))

    # What follows from the parameters alone

    @cached_property
    def seasonal_factors(self) -> list[Value]:
        """exp(s), which multiplies G, at each step of a calendar year after the data."""
        if self.seasons is None:
            return self.usual_opening
        return [
            opening * exp(sum(self.seasons[j : j + 1] * x for j, x in enumerate(weights)))
            for opening, weights in zip(self.usual_opening, self.usual_weights, strict=True)
        ]

    @cached_property
    def shape_less_one(self) -> Value:
        """n − 1. At n = 1 it is 1e-9, so that the formulas give their limit, Fox's model."""
        return self.shape - 1 + 1e-9 * (self.shape == 1)

    @cached_property
    def peak(self) -> Value:
        """B_d / K = n^(1/(1−n)), where B_d is the biomass at which production is greatest."""
        return exp(-log1p(self.shape_less_one) / self.shape_less_one)

    @cached_property
    def growth_rate(self) -> Value:
        """r = m n / B_d, unless r is itself the parameter."""
        if self.by_rate:
            return self.productivity
        return self.productivity * self.shape / (self.carrying_capacity * self.peak)

    @cached_property
    def deterministic_msy(self) -> Value:
        """m = F_d B_d, where F_d = r / n is the deterministic Fmsy."""
        return self.growth_rate / self.shape * self.carrying_capacity * self.peak

    # The reference points. With no noise in biomass they are B_d, F_d and m. The corrections for
    # noise are derived for n > 1, and can make a point negative.

    @cached_property
    def _deterministic_fmsy(self) -> Value:
        """F_d = r / n."""
        return self.growth_rate / self.shape

    @cached_property
    def _variance_allowed_for(self) -> Value:
        """σ_B² for the stochastic reference points, and 0 for the deterministic ones."""
        variance = self.biomass_sd**2
        return variance if self.is_stochastic else 0 * variance

    @cached_property
    def bmsy(self) -> Value:
        """Bmsy = B_d [1 − σ_B² (1 + F_d (n − 2) / 2) / (F_d (2 − F_d)²)]."""
        rate, variance = self._deterministic_fmsy, self._variance_allowed_for
        loss = variance * (1 + rate * (self.shape - 2) / 2) / (rate * (2 - rate) ** 2)
        return self.carrying_capacity * self.peak * (1 - loss)

    @cached_property
    def fmsy(self) -> Value:
        """Fmsy = F_d − σ_B² (n − 1) (1 − F_d) / (2 − F_d)²."""
        rate, variance = self._deterministic_fmsy, self._variance_allowed_for
        return rate - variance * (self.shape - 1) * (1 - rate) / (2 - rate) ** 2

    @cached_property
    def msy(self) -> Value:
        """MSY = m [1 − n σ_B² / (2 F_d (2 − F_d))]."""
        rate, variance = self._deterministic_fmsy, self._variance_allowed_for
        return self.deterministic_msy * (1 - self.shape * variance / (2 * rate * (2 - rate)))
