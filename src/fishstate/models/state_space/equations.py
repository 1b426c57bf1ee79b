"""One year of the state-space model, as symbols.

The model is stated once, as standardised errors that are independent and standard normal. The
likelihood, the simulator and the one-step residuals are all made from those errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import casadi as ca

from fishstate.inference.kalman import LOG_2PI
from fishstate.inference.laplace import Term, derived
from fishstate.inference.parameters import Logit, Transform
from fishstate.inference.symbolic import Value, column, exp, function, log, symbol
from fishstate.models import biology
from fishstate.models.population import LifeTable
from fishstate.models.state_space.structure import NONE, Observer, Structure

SERIES = ("ssb", "total_biomass", "fbar", "recruitment", "catch")


@dataclass(frozen=True)
class Fish:
    """One year's log numbers and F at age, with that year's biology."""

    log_numbers: Value
    fishing: Value
    life: LifeTable
    usual_fishing: Value
    """What F would be in a closed year, through which its random walk carries on unseen."""

    @property
    def numbers(self) -> Value:
        return exp(self.log_numbers)

    def log_alive(self, fraction: Value = 1.0) -> Value:
        """Log numbers at age after this `fraction` of the year."""
        return self.log_numbers - (self.fishing + self.life.natural_mortality) * fraction

    def spawning_biomass(self) -> Value:
        return ca.dot(self.numbers, self.life.spawning_output(self.fishing))

    def share_caught(self) -> Value:
        return biology.baranov_catch(1, self.fishing, self.life.natural_mortality)


def rho_transform(structure: Structure) -> Transform:
    """The range of the F correlation over which its matrix is positive definite."""
    is_equal = structure.f_correlation == "equal"
    return Logit(-1 / (len(structure.f_sd) - 1) if is_equal else -1.0, 1.0)


@dataclass(frozen=True)
class Errors:
    """Standardised errors, each with the log of its standard deviation and whether it counts."""

    values: list[Value]
    log_sds: list[Value]
    counts: list[Value]

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(
            self.values + other.values, self.log_sds + other.log_sds, self.counts + other.counts
        )

    def negative_log_density(self) -> Value:
        terms = 0.5 * column(self.values) ** 2 + column(self.log_sds) + 0.5 * LOG_2PI
        return ca.dot(column(self.counts), terms)


def chained_errors(
    raw: Sequence[Value], log_sds: Sequence[Value], links: Sequence[Value], seen: Sequence[Value]
) -> Errors:
    """Errors in which neighbours correlate by `links`, and others by the product of those between.

    Each is conditioned on the last one seen, so those not seen are integrated out exactly.
    """
    scaled = [error * exp(-log_sd) for error, log_sd in zip(raw, log_sds, strict=True)]
    errors = Errors(
        scaled[: 1 if links else None], list(log_sds[: 1 if links else None]), list(seen)
    )
    mean, variance = 0.0, 1.0
    for k, link in enumerate(links):
        mean = link * (seen[k] * scaled[k] + (1 - seen[k]) * mean)
        variance = link**2 * (1 - seen[k]) * variance + 1 - link**2
        errors.values.append((scaled[k + 1] - mean) * (1 / ca.sqrt(variance)))
        errors.log_sds.append(log_sds[k + 1] + 0.5 * log(variance))
    return errors


def equally_correlated_errors(raw: Sequence[Value], log_sds: Sequence[Value], rho: Value) -> Errors:
    """Errors of which every pair correlates by `rho`, each conditioned on all before it."""
    errors, total = Errors([], [], [1] * len(raw)), 0.0
    for k, (error, log_sd) in enumerate(zip(raw, log_sds, strict=True)):
        scaled, weight = error * exp(-log_sd), rho / (1 + (k - 1) * rho) if k else 0.0
        variance = 1 - k * rho * weight
        errors.values.append((scaled - weight * total) * (1 / ca.sqrt(variance)))
        errors.log_sds.append(log_sd + 0.5 * log(variance))
        total += scaled
    return errors


class Year:
    """The symbols and graphs of one year.

    States: this year's, last year's and, for a stock-recruit curve, those of the recruits' year of
    birth. Parameters: the shared ones on their working scale, then any log catch scale by age.
    Data: a `LifeTable` for each of those years, log observations, which of them were seen, each
    fleet's timing, and whether there was a last year.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        ages, size = structure.ages, structure.states
        years = 3 if structure.needs_spawners else 2
        count = sum(len(observer.ages) for observer in structure.observers)
        self.states = symbol("states", years * size)
        self.theta = symbol("theta", structure.shared_parameters + structure.is_scaled * ages)
        tables = [[symbol(f.name, ages) for f in fields(LifeTable)] for _ in range(years)]
        self.observed, self.seen = symbol("observed", count), symbol("seen", count)
        self.timing, has_past = symbol("timing", len(structure.observers)), symbol("has_past")
        lives, is_open = [entry for table in tables for entry in table], symbol("is_open", years)
        self.weights = [symbol("weights", ages) for o in structure.observers if o.is_weighed]
        own = [self.observed, self.seen, self.timing, has_past, is_open, *self.weights]
        self.data = column([*lives, *own])
        self.now, self.before, *self.birth = (
            self._fish(self.states[k * size : (k + 1) * size], LifeTable(*tables[k]), is_open[k])
            for k in range(years)
        )
        self.predicted = column([self._predicted(k, o) for k, o in enumerate(structure.observers)])
        self.process = self._number_errors() + self._fishing_errors()
        self.fleet_errors = self._observation_errors()
        self.observation = sum(self.fleet_errors[1:], self.fleet_errors[0])
        self.parts = [errors.negative_log_density() for errors in self.fleet_errors]
        self.parts.append(has_past * self.process.negative_log_density())

    def _fish(self, states: Value, life: LifeTable, is_open: Value) -> Fish:
        ages = self.structure.ages
        fishing = [0 if k == NONE else exp(states[ages + k]) for k in self.structure.f_state]
        is_open = is_open if self.structure.has_closures else 1
        return Fish(states[:ages], column(fishing) * is_open, life, column(fishing))

    def _number_errors(self) -> Errors:
        structure, survivors = self.structure, self.before.log_alive().elements()
        if structure.recruitment == "random-walk":
            recruits = self.before.log_numbers[0]
        else:
            a, log_b = self.theta[structure.curve[0]], self.theta[structure.curve[-1]]
            spawners = self.birth[0].spawning_biomass() if self.birth else 0
            recruits = biology.log_recruitment(structure.mean_curve, a, exp(log_b), spawners)
        expected = [recruits, *survivors[:-1]]
        if structure.observers[0].plus_group:
            expected[-1] = _log_sum(survivors[-2:])
        raw = (self.now.log_numbers - column(expected)).elements()
        return chained_errors(raw, [self.theta[k] for k in structure.n_sd], [], [1] * len(raw))

    def _fishing_errors(self) -> Errors:
        structure, size = self.structure, self.structure.states
        changes = (self.states[:size] - self.states[size : 2 * size]).elements()[structure.ages :]
        log_sds, seen = [self.theta[k] for k in structure.f_sd], [1] * len(changes)
        if structure.f_correlation == "independent":
            return chained_errors(changes, log_sds, [], seen)
        rho = rho_transform(structure).natural(self.theta[structure.rho])
        if structure.f_correlation == "equal":
            return equally_correlated_errors(changes, log_sds, rho)
        return chained_errors(changes, log_sds, [rho] * (len(changes) - 1), seen)

    def _predicted(self, fleet: int, observer: Observer) -> Value:
        """The log of what a fleet expects to observe."""
        now, theta = self.now, self.theta
        alive = now.log_alive(self.timing[fleet])
        life = now.life
        if observer.is_weighed:
            own = self.weights[sum(o.is_weighed for o in self.structure.observers[:fleet])]
            life = replace(life, stock_weights=own, catch_weights=own)
        if observer.kind == "catch":
            share = biology.baranov_catch(1, now.usual_fishing, now.life.natural_mortality)
            caught = now.log_numbers + log(share)
            if self.structure.is_scaled:
                caught -= theta[self.structure.shared_parameters :]
            levels = [caught[age] for age in observer.ages]
        elif observer.kind == "survey":
            levels = [alive[age] for age in observer.ages]
            if observer.plus_group:
                levels[-1] = _log_sum(alive.elements()[observer.ages[-1] :])
        elif observer.kind == "spawning":
            levels = [log(replace(now, life=life).spawning_biomass())]
        elif observer.kind == "exploitable":  # at mid-year, each age weighted by its share of F
            weights = life.catch_weights * now.usual_fishing / ca.sum1(now.usual_fishing)
            levels = [log(ca.dot(exp(now.log_alive(0.5)), weights))]
        else:
            weights = life.stock_weights if observer.kind == "total" else 1
            levels = [log(ca.sum1(exp(alive) * weights))]
        return column(
            [
                level * (1 if power == NONE else exp(theta[power])) + (0 if q == NONE else theta[q])
                for level, power, q in zip(
                    levels, observer.power, observer.catchability, strict=True
                )
            ]
        )

    def _observation_errors(self) -> list[Errors]:
        raw, seen = (self.observed - self.predicted).elements(), self.seen.elements()
        errors, start = [], 0
        for observer in self.structure.observers:
            own = slice(start, start + len(observer.ages))
            links = [0.5 ** exp(self.theta[k]) for k in observer.distance]
            log_sds = [self.theta[k] for k in observer.sd]
            errors.append(chained_errors(raw[own], log_sds, links, seen[own]))
            start = own.stop
        return errors

    @cached_property
    def term(self) -> Term:
        return Term(self.states, self.theta, self.data, ca.sum1(column(self.parts)))

    @cached_property
    def components(self) -> ca.Function:
        """The joint negative log density of each fleet, and last of the process."""
        return function("components", [self.states, self.theta, self.data], [column(self.parts)])

    @cached_property
    def outputs(self) -> ca.Function:
        """`SERIES`, then numbers at age, F at age and the log predictions."""
        now, life = self.now, self.now.life
        series = [
            now.spawning_biomass(),
            ca.dot(now.numbers, life.january_weights),
            sum(now.fishing[age] for age in self.structure.fbar) / len(self.structure.fbar),
            now.numbers[0],
            ca.dot(now.numbers * now.share_caught(), life.catch_weights),
        ]
        values = column([*series, now.numbers, now.fishing, self.predicted])
        return derived(self.states, self.theta, self.data, values, self.structure.states)

    @cached_property
    def linearised(self) -> ca.Function:
        """Process errors and their slopes in the states; the same for the observation errors;
        and the slopes of those in the observations. Slopes come out with a row per error."""
        process, observation = column(self.process.values), column(self.observation.values)
        outputs = [
            process,
            ca.jacobian(process, self.states).T,
            observation,
            ca.jacobian(observation, self.states)[:, : self.structure.states].T,
            ca.jacobian(observation, self.observed).T,
        ]
        return function("linearised", [self.states, self.theta, self.data], outputs)


def _log_sum(logs: Sequence[Value]) -> Value:
    """The log of the sum of numbers given as logs."""
    if len(logs) == 1:
        return logs[0]
    return logs[0] + log(1 + sum(exp(other - logs[0]) for other in logs[1:]))


@lru_cache(maxsize=16)
def year_of(structure: Structure) -> Year:
    """The graphs for a structure, built once in a process."""
    return Year(structure)
