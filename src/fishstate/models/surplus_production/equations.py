"""The equations of the surplus production model, on a grid of short steps."""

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
    """A fishing year of a forecast: F at each of its steps, and log biomass at their ends too."""

    log_biomass: Sequence[Value]
    fishing: Sequence[Value]


@dataclass(eq=False, kw_only=True)
class ProductionModel(Fishery):
    """Pella and Tomlinson's production, with noise in biomass and a random walk in log F.

    Attributes:
        step_length: h, in years.
        productivity: The deterministic MSY m; or the growth rate r, if `by_rate`.
        catchability, error_sd: By series.
        seasons: φ, the parameters of the seasonal pattern, if there is one.
        usual_weights, usual_opening: Their weights, and what a closed season multiplies F by, at
            each step of a calendar year.
        robust: The series whose errors are a mixture.
        log_priors: The median and the sd of the log, by the name of a quantity.
        state_priors: The same, at the time that the data mark with that name.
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
    shape_gamma_prior: tuple[float, float] | None
    peak_prior: tuple[float, float] | None

    def first(self, now: Step) -> Iterator[tuple[Key, Value]]:
        if prior := self.log_priors.get("initial_depletion"):
            yield "log_biomass", Normal(log(prior[0] * self.carrying_capacity), prior[1])
        if prior := self.log_priors.get("initial_f"):
            yield "log_rate", Normal(log(prior[0]), prior[1])

    def step(self, last: Step, now: Step) -> Iterator[tuple[Key, Value]]:
        root = self.step_length**0.5
        expected = self.grown(last.log_biomass, last.fishing_mortality)
        yield "log_biomass", Normal(expected, self.biomass_sd * root)
        yield "log_rate", Normal(last.log_rate + now.management, self.fishing_sd * root)

    def grown(self, log_biomass: Value, fishing: Value) -> Value:
        """The expected log biomass a step later."""
        change = self.production_rate(log_biomass) - fishing - self.biomass_sd**2 / 2
        return log_biomass + self.step_length * change

    def production_rate(self, log_biomass: Value) -> Value:
        """Per unit of biomass: r (1 − (B/K)^(n−1)) / (n − 1)."""
        depletion = log_biomass - log(self.carrying_capacity)
        return -self.growth_rate / self._bend * expm1(self._bend * depletion)

    def observe(self, now: Step) -> Iterator[tuple[Key, Value]]:
        for name in map(str, self.observed):
            if name == "catch":
                mean = log(self._over_interval(now, name, "catch_rate"))
            elif name == "effort":
                mean = log(
                    self._over_interval(now, name, "fishing_mortality") / self.catchability[name]
                )
            else:
                mean = now.log_biomass + log(self.catchability[name])
            sd = self.error_sd[name] * now["multiplier", name]
            if name in self.robust:
                yield (
                    name,
                    Contaminated(
                        mean, sd, from_log=True, share=self.robust_share, factor=self.robust_factor
                    ),
                )
            else:
                yield name, LogNormal(mean, sd, from_log=True)

    def _over_interval(self, now: Step, name: str, rate: str) -> Value:
        """A total is observed at the last of its steps, and the data mark those that it covers."""
        covers = now["covers", name]
        rates = stack(*(now.earlier(lag)[rate] for lag in range(covers.shape[0])))
        return total(covers * rates) * self.step_length

    def prior(self) -> Value:
        cost = sum(
            LogNormal(*own).cost(log(x))
            for name, own in self.log_priors.items()
            for x in self.named(name)
        )
        if self.shape_gamma_prior:
            (shape, rate), x = self.shape_gamma_prior, log(self.shape)
            cost += log_gamma(shape) - shape * log(rate) - (shape - 1) * log(x) + rate * x
        return cost + (Normal(*self.peak_prior).cost(self.peak) if self.peak_prior else 0)

    def penalty(self, now: Step) -> Value:
        """Priors on states. As in SPiCT, that on F/Fmsy counts twice."""
        quantities = {"fishing_mortality": "season_free_rate"}
        return sum(
            (1 + (name == "f_over_fmsy"))
            * LogNormal(*own).cost(log(now[quantities.get(name, name)]), now["has_prior", name])
            for name, own in self.state_priors.items()
        )

    def named(self, name: str) -> list[Value]:
        """The quantities that a prior of this name is on. One on the first state has none here."""
        stem, _, series = name.removesuffix("]").partition("[")
        if stem == "index_ratio":
            return [
                sd / self.biomass_sd
                for own, sd in self.error_sd.items()
                if own not in ("catch", "effort")
            ]
        if stem == "catch_ratio":
            return [self.error_sd["catch"] / self.fishing_sd]
        if stem in ("catchability", "index_sd", "catch_sd", "effort_sd", "effort_catchability"):
            series = series or stem.partition("_")[0]
            return [(self.error_sd if stem.endswith("_sd") else self.catchability)[series]]
        return [] if stem.startswith("initial_") else [getattr(self, stem)]

    def biomass(self, now: Step) -> Value:
        return exp(now.log_biomass)

    def fishing_mortality(self, now: Step) -> Value:
        return exp(now.log_rate + now.season)

    def catch_rate(self, now: Step) -> Value:
        return exp(now.log_biomass + now.log_rate + now.season)

    def season(self, now: Step) -> Value:
        """What the time of year adds to log F."""
        opening = now.log_opening if self.has_closures else 0.0
        if self.seasons is None:
            return opening
        return opening + total(self.seasons * now.season_weights)

    @property
    def has_seasons(self) -> bool:
        return self.has_closures or self.seasons is not None

    def season_free_rate(self, now: Step) -> Value:
        return exp(now.log_rate)

    def fishing_mortality_season_free(self, now: Step) -> Value:
        return exp(now.log_rate) * sum(self.seasonal_factors) / len(self.seasonal_factors)

    def catch(self, now: Step) -> Value:
        """Of the year that ends with this step."""
        return (
            sum(now.earlier(lag).catch_rate for lag in range(len(self.usual_opening)))
            * self.step_length
        )

    def catch_during(self, year: Step, start: float, end: float) -> Value:
        """Σ F B h, over the steps of a fishing year between two fractions of it."""
        path = year.path
        steps = self._steps_during(start, end)
        return sum(path.fishing[k] * exp(path.log_biomass[k]) for k in steps) * self.step_length

    def size_at(self, year: Step, name: str, fraction: float) -> Value:
        return exp(year.path.log_biomass[round(fraction / self.step_length)])

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        if name not in self.catchability:
            return {}
        if name == "effort":
            fishing = sum(year.path.fishing[k] for k in self._steps_during(start, end))
            return {"total": fishing * self.step_length / self.catchability[name]}
        return {"total": self.catchability[name] * self.size_at(year, "biomass", start)}

    def _steps_during(self, start: float, end: float) -> range:
        return range(round(start / self.step_length), round(end / self.step_length))

    def b_over_bmsy(self, now: Step) -> Value:
        return now.biomass / self.bmsy

    def f_over_fmsy(self, now: Step) -> Value:
        return now.fishing_mortality / self.fmsy

    def f_over_fmsy_season_free(self, now: Step) -> Value:
        return now.fishing_mortality_season_free / self.fmsy

    @cached_property
    def seasonal_factors(self) -> list[Value]:
        """What multiplies F at each step of a year."""
        if self.seasons is None:
            return self.usual_opening
        return [
            opening * exp(sum(self.seasons[j : j + 1] * x for j, x in enumerate(weights)))
            for opening, weights in zip(self.usual_opening, self.usual_weights, strict=True)
        ]

    @cached_property
    def _bend(self) -> Value:
        """n − 1, kept from zero, where the curve becomes Fox's."""
        return self.shape - 1 + 1e-9 * (self.shape == 1)

    @cached_property
    def peak(self) -> Value:
        """Deterministic Bmsy over K: n^(1/(1−n))."""
        return exp(-log1p(self._bend) / self._bend)

    @cached_property
    def growth_rate(self) -> Value:
        return (
            self.productivity
            if self.by_rate
            else self.productivity * self.shape / (self.carrying_capacity * self.peak)
        )

    @cached_property
    def deterministic_msy(self) -> Value:
        return self.growth_rate / self.shape * self.carrying_capacity * self.peak

    @cached_property
    def _noise(self) -> tuple[Value, Value]:
        """Deterministic Fmsy, and the variance that the reference points allow for."""
        return self.growth_rate / self.shape, self.is_stochastic * self.biomass_sd**2

    @cached_property
    def bmsy(self) -> Value:
        rate, variance = self._noise
        loss = variance * (1 + rate * (self.shape - 2) / 2) / (rate * (2 - rate) ** 2)
        return self.carrying_capacity * self.peak * (1 - loss)

    @cached_property
    def fmsy(self) -> Value:
        rate, variance = self._noise
        return rate - variance * (self.shape - 1) * (1 - rate) / (2 - rate) ** 2

    @cached_property
    def msy(self) -> Value:
        rate, variance = self._noise
        return self.deterministic_msy * (1 - self.shape * variance / (2 * rate * (2 - rate)))
