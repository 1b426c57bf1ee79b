"""What every model of a fished stock states, and the equations that the age models share."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import numpy as np
import pandas as pd

from fishstate.data import editing
from fishstate.data.editing import Data
from fishstate.data.fleets import LANDING_TABLES, Fleet
from fishstate.data.series import CatchSeries
from fishstate.data.stock import BIOLOGY, Stock
from fishstate.data.summing import has_discards, landing_tables, total_catch
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Index, Value, exp, log1p, rows, total
from fishstate.modelling.dynamics import Dynamics, Key, Observed, Step, pairs
from fishstate.modelling.problem import Numeric, Problem
from fishstate.modelling.projection import Controls
from fishstate.modelling.simulation import History
from fishstate.models.fish import biology
from fishstate.models.fish.kinds import FleetKind


class Fishery(Dynamics):
    """A model that can give advice. Its defaults suit a model of biomass, with no ages.

    Its steps have the quantities in `series`. A forecast chooses ``fishing_mortality``.
    """

    series: ClassVar[tuple[str, ...]] = ("biomass", "fishing_mortality", "recruitment", "catch")
    """What a fit reports by year. The first two are the stock's size and the fishing on it."""
    recruit_state: ClassVar[str] = "recruitment"
    """The state that takes a resampled recruitment."""
    has_recruits: ClassVar[bool] = True
    forecasts_fishing: ClassVar[bool] = False
    """Whether its F is a process that carries on where there is no catch."""
    fleet_names: tuple[str, ...] = ("catch",)
    """The names of the fleets that have their own F."""

    def spawning_biomass(self, now: Step) -> Value:
        return now[self.series[0]]

    def landings(self, now: Step) -> Value:
        return now.catch

    def landed_fishing(self, now: Step) -> Value:
        """The part of the fishing mortality that is landed."""
        return now[self.series[1]]

    def expected_index(self, year: Step, name: str, start: float, end: float) -> dict[str, Value]:
        """What the model expects of an index with no error, by the data's name for each table.

        It is empty for an index that the model does not observe. `start` and `end` are fractions
        of the year, for a model that has steps within it.
        """
        law = dict(pairs(self.observe(year))).get(name)
        if law is None or (band := law.band()) is None:
            return {}
        return {"total": exp(band[0]) if law.on_logs else band[0]}

    def size_at(self, year: Step, name: str, fraction: float) -> Value:
        """A biomass after this fraction of the year, on its way to that of ``year.following``."""
        if not fraction:
            return year[name]
        return year[name] ** (1 - fraction) * year.following[name] ** fraction

    def catch_during(self, year: Step, start: float, end: float) -> Value | None:
        """The catch between two fractions of the year; None if the model knows only the whole."""
        return None

    def initial_states(self) -> Array:
        """A guess at the working states by year, where the method of estimation needs one."""
        raise NotImplementedError

    def initial_guess(self, problem: Problem["Fishery"], states: Array) -> list[Parameter]:
        """The parameters, with any starting values that depend on the `states`."""
        return list(problem.parameters)

    def history(
        self,
        problem: Problem["Fishery"],
        data: Data,
        x: Array,
        held: Mapping[Key, Array],
        rng: np.random.Generator,
    ) -> History:
        """A simulation of the years of the data."""
        return History(problem, x, held, rng, len(data.years), length=times_assessed(problem, data))

    def true_series(self, data: Data, history: History) -> dict[str, "pd.Series[float]"]:
        return {name: pd.Series(history[name][:, 0], data.years) for name in self.series}

    def simulated(self, data: Data, history: History) -> Data:
        """`data` with the catch and the observations of a simulated history, and the same gaps."""
        assert isinstance(data, CatchSeries)
        catch = history[("value", "catch") if "catch" in self.observed else "catch"]
        indices = np.hstack([history["value", name] for name in data.index_names])
        indices = np.where(indices > 0, indices, np.nan)
        return replace(
            data,
            catch=data.catch.holding(with_gaps_of(data.catch.values, catch)),
            indices=data.indices.holding(with_gaps_of(data.indices.values, indices)),
            name=editing.simulated_name(data),
        )

    def prepare_forecast(self, draws: Numeric["Fishery"], typical_size: float) -> None:
        """Mend any draws of the parameters that their normal approximation serves badly."""

    def future_data(self, window: Index) -> dict[Key, Array]:
        """The data of every forecast year: by default their means over these rows."""
        return _means(self.data, window)

    def fishing_pattern(self, steps: list[Step]) -> Value:
        """How a forecast shares out its fishing, from these recent years."""
        return 1.0

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        return {"fishing_mortality": fishing}

    def with_recruits(self, now: Step, drawn: Value, recruits: Value) -> Value:
        """The value of `recruit_state` that gives these `recruits`."""
        return recruits

    def per_recruit(self, now: Step) -> tuple[Value, Value]:
        """The yield and the stock's size per unit of recruitment, if every year were like `now`."""
        raise NotImplementedError

    def equilibrium_recruitment(self, size_per_recruit: Value) -> Value | None:
        """The recruitment that replaces itself, or None if the model has no equilibrium."""
        return None


def observed_series(data: CatchSeries) -> dict[Key, Observed]:
    """The catch and each index by its name, to be fitted through their logarithms."""
    columns = np.hstack([data.catch.values, data.indices.values])
    return {
        name: Observed(columns[:, [k]], (k + 1, name), positive=True)
        for k, name in enumerate(("catch", *data.index_names))
    }


def times_assessed(problem: Problem[Fishery], data: Data) -> int:
    """How many of the model's times lie before the end of the data."""
    return int(np.sum(problem.dynamics.times <= data.years[-1]))


def biology_tables(stock: Stock, *, by_fleet: bool = False) -> dict[Key, Array]:
    """The stock's biology by year and age, under the names that `AgeStructured` uses.

    With `by_fleet`, those of the catch have the ages of each fleet in turn.
    """
    tables: dict[Key, Array] = {name: getattr(stock, name).values for name in BIOLOGY}
    tables["january_weights"] = (stock.january_weights or stock.stock_weights).values
    fleets = stock.catch if by_fleet else (total_catch(stock),)
    tables["catch_weights"] = np.hstack([fleet.weights.values for fleet in fleets if fleet.weights])
    before = [(fleet.f_before_spawning or stock.f_before_spawning).values for fleet in fleets]
    tables["f_before_spawning"] = np.hstack(before)
    if has_discards(stock):
        landings = np.concatenate([*map(landing_tables, fleets)], axis=2)
        tables |= zip(LANDING_TABLES, landings, strict=True)
    return tables


def drawn_catch(fleet: Fleet, series: Observed, values: Array) -> Array:
    """A fleet's numbers at all ages, from simulated `values` at the ages of its series."""
    catch = np.where(np.isnan(fleet.at_age.values), np.nan, 0.0)
    catch[:, np.isin(fleet.at_age.ages, series.labels or ())] = values
    return catch


def with_gaps_of(data: Array, simulated: Array) -> Array:
    """The `simulated` values, with NaN wherever the `data` have NaN."""
    return np.where(np.isnan(data), np.nan, simulated)


def is_weight(key: Key) -> bool:
    """Whether the data of this name are weights at age: the stock's, a fleet's or a survey's."""
    name = key[0] if isinstance(key, tuple) else key
    return str(name).endswith("weights")


def mean_weights(weights: Array, rows: Index) -> Array:
    """By age, the mean over these rows of a table by year and age.

    Files give a weight of 0 for an age that was not seen. The mean leaves those out, and with no
    others takes the last weight that is known.
    """
    means = np.zeros(weights.shape[1])
    for age, by_year in enumerate(weights.T):
        if (recent := by_year[rows][by_year[rows] > 0]).size:
            means[age] = recent.mean()
        elif (known := by_year[by_year > 0]).size:
            means[age] = known[-1]
    return means


def mean_biology(data: Mapping[Key, Value], window: Index) -> dict[Key, Array]:
    """The means of an age model's data over the rows in `window`."""
    means = _means(data, window)
    return means | {key: mean_weights(data[key], window) for key in filter(is_weight, means)}


def _means(data: Mapping[Key, Value], window: Index) -> dict[Key, Array]:
    return {key: t[window].mean(axis=0) for key, t in data.items() if isinstance(t, np.ndarray)}


@dataclass(eq=False, kw_only=True)
class AgeStructured(Fishery):
    """A model of ``numbers`` at age on 1 January, fished at the rates ``fishing``.

    Attributes:
        fbar_rows: The ages of mean F.
        pulse: The catch is the share ``exploitation`` of each age, taken before natural mortality.
        plus_group: The oldest age keeps its own survivors.
        fleet_names: Of the fleets that a quantity ``by_fleet`` has all the ages of, each in turn.
        mortality_factor: What multiplies the given ``natural_mortality``.
    """

    series: ClassVar[tuple[str, ...]] = ("ssb", "fbar", "recruitment", "total_biomass", "catch")

    times: Value
    data: dict[Key, Value]
    observed: dict[Key, Observed]
    fbar_rows: list[int]
    pulse: bool = False
    plus_group: bool = True
    fleet_names: tuple[str, ...] = ("catch",)
    mortality_factor: Value = 1.0

    def natural(self, now: Step) -> Value:
        """M at age, as it acts on the stock."""
        return self.mortality_factor * now.natural_mortality

    def fishing(self, now: Step) -> Value:
        """F at age. A model that does not fish in a pulse states its own."""
        return -log1p(-now.exploitation)

    def survival(self, now: Step) -> Value:
        """By age, exp(−F − M); or (1 − u) exp(−M) after a pulse that takes the share u."""
        if self.pulse:
            return (1 - now.exploitation) * exp(-now.natural)
        return biology.survival(now.fishing, now.natural)

    def caught(self, now: Step) -> Value:
        """The expected catch in numbers at age: N (1 − e^−Z) F / Z with Z = F + M, or N u."""
        if self.pulse:
            return now.numbers * now.exploitation
        return biology.baranov_catch(now.numbers, now.fishing, now.natural)

    def alive(self, now: Step, timing: float) -> Value:
        """N exp(−(F + M) t), the numbers at age after the fraction t of the year."""
        return now.numbers * biology.survival(now.fishing, now.natural, timing)

    def alive_at_spawning(self, now: Step) -> Value:
        """N exp(−pf F − pm M), where pf and pm are the shares of F and M before spawning."""
        fished = self.over_fleets(now.f_before_spawning * now.fishing_by_fleet)
        return now.numbers * biology.survival(fished, now.m_before_spawning * now.natural)

    def fishing_by_fleet(self, now: Step) -> Value:
        return now.fishing

    def caught_by_fleet(self, now: Step) -> Value:
        return now.caught

    def reported_by_fleet(self, now: Step) -> Value:
        """The numbers caught as the data would have them, where those are misreported."""
        return now.caught_by_fleet

    def of_fleet(self, by_fleet: Value, fleet: int) -> Value:
        """One fleet's rows of a value that has the ages of each fleet in turn."""
        ages = rows(by_fleet) // len(self.fleet_names)
        return by_fleet[fleet * ages : (fleet + 1) * ages]

    def over_fleets(self, by_fleet: Value) -> Value:
        """The sum over the fleets at each age."""
        parts = (self.of_fleet(by_fleet, k) for k in range(len(self.fleet_names)))
        return reduce(operator.add, parts)

    def index_level(self, now: Step, measure: str, alive: Value, weights: Value) -> Value:
        """What an index of the stock that has no ages sees, before its catchability.

        `measure` is a `FleetKind` or its word. For total numbers the result is Σ alive. For a
        biomass it is Σ alive × weight, with each age times its maturity for spawning biomass, or
        its selectivity for exploitable biomass.
        """
        match FleetKind(measure):
            case FleetKind.TOTAL_NUMBERS:
                return total(alive)
            case FleetKind.TOTAL_BIOMASS:
                return total(alive * weights)
            case FleetKind.SPAWNING_BIOMASS:
                return total(alive * (weights * now.maturity))
            case FleetKind.EXPLOITABLE_BIOMASS:
                return total(alive * (weights * now.selectivity))
        raise ValueError(f"{measure} is not an index of the stock without ages")

    def spawners_at_age(self, now: Step) -> Value:
        """By age, the numbers alive at spawning × stock weight × maturity."""
        return now.alive_at_spawning * (now.stock_weights * now.maturity)

    def ssb(self, now: Step) -> Value:
        """Spawning biomass: Σ N exp(−pf F − pm M) × stock weight × maturity."""
        return total(now.spawners_at_age)

    def total_biomass(self, now: Step) -> Value:
        """Σ N × weight, on 1 January."""
        return total(now.numbers * now.january_weights)

    def recruitment(self, now: Step) -> Value:
        return now.numbers[:1]

    def catch(self, now: Step) -> Value:
        """The weight caught, by all fleets at all ages."""
        return total(now.catch_by_fleet)

    def catch_by_fleet(self, now: Step) -> Value:
        """The weight caught, by fleet and age."""
        return now.caught_by_fleet * now.catch_weights

    def landings_by_fleet(self, now: Step) -> Value:
        if "landed_fraction" not in self.data:
            return now.catch_by_fleet
        return now.caught_by_fleet * (now.landed_fraction * now.landing_weights)

    def landings(self, now: Step) -> Value:
        return total(now.landings_by_fleet)

    def landed_fishing(self, now: Step) -> Value:
        if "landed_fraction" not in self.data:
            return now.fbar
        landed = self._mean_over_fbar_ages(
            self.over_fleets(now.fishing_by_fleet * now.landed_fraction)
        )
        return now.fbar * landed / (self._mean_over_fbar_ages(now.fishing) + 1e-300)

    def discards(self, now: Step) -> Value:
        return total(now.caught_by_fleet * ((1 - now.landed_fraction) * now.discard_weights))

    def fbar(self, now: Step) -> Value:
        """Mean F. Under a pulse it is the F that takes the mean share."""
        if self.pulse:
            return -log1p(-self._mean_over_fbar_ages(now.exploitation))
        return self._mean_over_fbar_ages(now.fishing)

    def _mean_over_fbar_ages(self, at_age: Value) -> Value:
        return total(at_age[self.fbar_rows]) / len(self.fbar_rows)

    def simulated(self, data: Data, history: History) -> Data:
        assert isinstance(data, Stock)
        fleet, (caught, *indices) = total_catch(data), self.drawn_series(history).values()
        catch = drawn_catch(fleet, self.observed["catch"], caught)
        return editing.simulated(data, [fleet], [catch, *indices])

    def drawn_series(self, history: History) -> dict[Key, Array]:
        """Each observed series as simulated, with the gaps that it has in the data.

        A zero that was not fitted as an observation stays a zero.
        """
        series_values = {}
        for key, series in self.observed.items():
            drawn = history["value", key]
            count = len(drawn)
            series_values[key] = np.where(series.seen[:count], drawn, series.values[:count])
        return series_values

    def future_data(self, window: Index) -> dict[Key, Array]:
        """Covariates are at their long-term means."""
        means = mean_biology(self.data, window)
        if "covariates" in means:  # they are centred on those means
            means["covariates"] = np.zeros_like(means["covariates"])
        return means

    def fishing_pattern(self, steps: list[Step]) -> Value:
        """Selectivity, scaled to a mean of 1 over the ages of mean F."""
        rates = np.mean([step.exploitation if self.pulse else step.fishing for step in steps], 0)
        return rates / self._mean_over_fbar_ages(rates)

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        if self.pulse:
            return {"exploitation": np.minimum(pattern * -np.expm1(-fishing), 1 - 1e-9)}
        return {"fishing": pattern * fishing}

    def states_with_numbers(self, numbers: Array) -> dict[Key, Array]:
        """The states that hold these numbers at age."""
        raise NotImplementedError

    def per_recruit(self, now: Step) -> tuple[Value, Value]:
        now.give({"numbers": biology.survivorship(now.survival, plus_group=self.plus_group)})
        return now.catch, now.ssb


def fbar_rows(fbar_ages: tuple[int, int] | None, stock: Stock) -> list[int]:
    """The ages of mean F, counted from the stock's youngest."""
    assert fbar_ages is not None
    return [age - int(stock.ages[0]) for age in range(fbar_ages[0], fbar_ages[1] + 1)]
