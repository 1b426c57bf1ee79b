"""The model's equations for its first year's ages and for one year, on symbols.

The latent values are log recruitment and log fishing themselves rather than their deviations.
That changes no integral or optimum, and keeps most parameters out of the dynamics.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from operator import mul
from typing import Literal

import casadi as ca

from fishstate.inference.parameters import Transform
from fishstate.inference.recursion import Recursion, Stage
from fishstate.inference.symbolic import Value, column, function, symbol
from fishstate.models import biology
from fishstate.models.catch_at_age.densities import Composition, Sample, normal
from fishstate.models.catch_at_age.selectivity import Curve

GUARD_FROM, GUARD_LIMIT = 0.85, 0.99
"""A catch is removed exactly up to the first share of the most that can be taken."""
_SHORTFALL_PENALTY = 1000.0


@dataclass(frozen=True)
class Source:
    """The catch or an index, less its data.

    Attributes:
        rows: Positions of the ages that it sees.
        curve: None for the catch, and for an index that shares the fishery's selectivity.
        at_start: Whether it comes before any of the year's mortality.
    """

    name: str
    rows: tuple[int, ...]
    curve: Curve | None
    has_ages: bool
    at_start: bool = False


@dataclass(frozen=True)
class Shape:
    """All that the symbolic graph depends on. Fits that agree in this share their derivatives.

    Attributes:
        first_fields, fields: The name and width of each piece of the data of the first stage
            and of a year.
        carries_fishing: Whether the state holds the last year's fishing.
    """

    ages: tuple[int, ...]
    fbar_rows: tuple[int, ...]
    pulse: bool
    fishing: Literal["random-walk", "exact-catch", "effort"]
    carries_fishing: bool
    virgin: bool
    recruitment: biology.Curve
    is_penalized: bool
    covariates: tuple[str, ...]
    composition: Composition
    blocks: tuple[Curve, ...]
    sources: tuple[Source, ...]
    parameters: tuple[tuple[str, Transform], ...]
    first_fields: tuple[tuple[str, int], ...]
    fields: tuple[tuple[str, int], ...]

    @property
    def lag(self) -> int:
        """How many years of spawning biomass the state remembers."""
        return 0 if self.recruitment == "constant" else self.ages[0]


def guarded(share: Value) -> Value:
    """`share` up to GUARD_FROM, then bending smoothly so that it never passes GUARD_LIMIT."""
    room = GUARD_LIMIT - GUARD_FROM
    excess = ca.fmax(share - GUARD_FROM, 0) / room
    return ca.fmin(share, GUARD_FROM) + room * excess / ca.sqrt(ca.sqrt(1 + excess**4))


def equilibrium(survival: list[Value]) -> list[Value]:
    """Numbers at age per recruit, with a plus group."""
    *young, oldest = accumulate(survival[:-1], mul, initial=1.0)
    return [*young, oldest / (1 - survival[-1])]


class Graph:
    """The two stages of a shape.

    Attributes:
        outputs: Expressions of one year, by name.
        selectivity: From working parameters to a column for each of `curves`.
        equilibrium: From those and the first stage's data to the older ages at equilibrium.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.curves = {f"block {k}": curve for k, curve in enumerate(shape.blocks)}
        self.curves |= {f"curve {k}": s.curve for k, s in enumerate(shape.sources) if s.curve}
        self._prepare, self._shared, self._values = _prepared(shape, self.curves)
        self.selectivity = self._of_parameters([], ca.hcat([self._values[k] for k in self.curves]))
        self._first = self._first_stage()
        self.outputs: dict[str, Value] = {}
        self._pivots: list[tuple[Value, Value]] = []
        self._step = self._year_stage()
        self.recursion = lru_cache(maxsize=16)(self._recursion)
        self.mapped = lru_cache(maxsize=64)(self._mapped)

    def _recursion(self, years: int) -> Recursion:
        return Recursion(self._prepare, self._first, self._step, years)

    def _mapped(self, years: int, names: tuple[str, ...]) -> ca.Function:
        return self.recursion(years).mapped(column([self.outputs[name] for name in names]))

    def _of_parameters(self, data: list[Value], output: Value) -> ca.Function:
        working = self._prepare.sx_in(0)
        output = ca.substitute(output, self._shared, self._prepare(working))
        return function("of_parameters", [working, *data], [output])

    def _first_stage(self) -> Stage:
        """Ages above the first: an equilibrium, with deviations unless the stock is virgin."""
        shape, values = self.shape, self._values
        packed, data = _unpacked(shape.first_fields)
        fishing = 0 if shape.virgin else values["initial_f"] * self._selectivity(data["block"])
        survival = ca.vertsplit(biology.survival(fishing, data["natural_mortality"]))
        older = values["mean_recruitment"] * column(equilibrium(survival)[1:])
        self.equilibrium = self._of_parameters([packed], older)
        latent, cost = symbol("log_numbers", 0 if shape.virgin else older.numel()), ca.SX(0)
        if not shape.virgin:
            cost += ca.sum1(normal(latent - ca.log(older), values["log sigma_initial"]))
            older = ca.exp(latent)
        if "prior" in data:
            cost += normal(values["sigma_r"] - data["prior"][0], ca.log(data["prior"][1]))
        numbers = ca.vertcat(values["mean_recruitment"], older)
        spawners = ca.dot(numbers, _spawning_output(data, fishing))
        following = column([older, *[0] * shape.carries_fishing, *[spawners] * shape.lag])
        return Stage(symbol("none", 0), latent, self._shared, packed, following, cost)

    def _year_stage(self) -> Stage:
        shape, out = self.shape, self.outputs
        packed, data = _unpacked(shape.fields)
        older = symbol("older", len(shape.ages) - 1)
        before, past = symbol("before", int(shape.carries_fishing)), symbol("past", shape.lag)
        latent = symbol("latent", 1 if shape.fishing == "exact-catch" else 2)
        numbers = ca.vertcat(ca.exp(latent[0]), older)
        selectivity, natural = self._selectivity(data["block"]), data["natural_mortality"]

        level, carried, fishing_cost = self._fishing(numbers, selectivity, latent, before, data)
        taken = level * selectivity
        mean_taken = ca.sum1(taken[list(shape.fbar_rows)]) / len(shape.fbar_rows)
        if shape.pulse:
            rates, fbar = -ca.log1p(-taken), -ca.log1p(-mean_taken)
            caught, survivors = numbers * taken, numbers * (1 - taken) * data["natural_survival"]
        else:
            rates, fbar = taken, mean_taken
            caught = biology.baranov_catch(numbers, rates, natural)
            survivors = numbers * biology.survival(rates, natural)
        aged = ca.SX(survivors[:-1])
        aged[-1] += survivors[-1]

        spawning = numbers * _spawning_output(data, rates)
        # Fish of age 0 cannot be their own parents.
        parents = past[0] if shape.lag else ca.sum1(spawning[1:])
        if shape.recruitment != "constant" and not shape.lag:
            parents = self._pivot(parents)
        out["deviation"] = self._deviation(latent[0], parents, data)
        log_sigma = self._values["log sigma_r"] + data["log_relative_sigma"]
        penalty = normal(out["deviation"], log_sigma) * shape.is_penalized
        out |= {
            "ssb": ca.sum1(spawning),
            "fbar": fbar,
            "recruitment": numbers[0],
            "total_biomass": ca.dot(numbers, data["january_weights"]),
            "catch": ca.dot(caught, data["catch_weights"]),
            "numbers": numbers,
            "rates": rates,
            "selectivity": selectivity,
            "level": level,
        }

        expected = [caught]
        for k, source in enumerate(shape.sources[1:], start=1):
            seen = numbers * self._values.get(f"curve {k}", selectivity) * data[f"available {k}"]
            timing = data[f"timing {k}"]
            expected.append(
                seen if source.at_start else seen * biology.survival(rates, natural, timing)
            )
        totals, ages = zip(
            *(self._observed(*item, data) for item in enumerate(expected)), strict=True
        )
        out["terms"] = column([*totals, *ages, penalty, fishing_cost])
        remembered = column([*ca.vertsplit(past), out["ssb"]][1:]) if shape.lag else past
        state = ca.vertcat(older, before, past)
        following = column([aged, *[carried] * shape.carries_fishing, remembered])
        cost = ca.sum1(out["terms"])
        return Stage(state, latent, self._shared, packed, following, cost, self._pivots)

    def _pivot(self, value: Value) -> Value:
        """A symbol for a sum over ages; see `Stage`."""
        self._pivots.append((symbol("pivot"), value))
        return self._pivots[-1][0]

    def _selectivity(self, block: Value) -> Value:
        curves = [self._values[f"block {k}"] for k in range(len(self.shape.blocks))]
        return curves[0] if len(curves) == 1 else ca.horzcat(*curves) @ block

    def _deviation(self, log_recruits: Value, parents: Value, data: Mapping[str, Value]) -> Value:
        """The ε of eq. 1, with a curve and covariates in place of mean recruitment."""
        shape, values = self.shape, self._values
        mean = values["log mean_recruitment"]
        if shape.recruitment != "constant":
            recruits = values["mean_recruitment"]
            unfished = recruits * data["unfished_per_recruit"]
            a, b = biology.curve_from_steepness(
                shape.recruitment, recruits, unfished, values["steepness"]
            )
            mean = biology.log_recruitment(shape.recruitment, a, b, parents)
        for k, name in enumerate(shape.covariates):
            mean = mean + values[f"effect[{name}]"] * data["covariates"][k]
        return log_recruits - mean + 0.5 * values["sigma_r"] ** 2

    def _fishing(
        self,
        numbers: Value,
        selectivity: Value,
        latent: Value,
        before: Value,
        data: Mapping[str, Value],
    ) -> tuple[Value, Value, Value]:
        """The year's F or exploitation rate at a selectivity of 1, its state, and its cost."""
        shape, values, peak = self.shape, self._values, ca.mmax(selectivity)
        cost = error = ca.SX(0)
        if shape.fishing != "exact-catch":
            if shape.fishing == "effort":
                error = latent[1] - values["log effort_catchability"] - data["log_effort"]
            else:
                error = latent[1] - before
            cost = data["has_step"] * normal(error, values["log sigma_f"])
            level = data["fished"] * ca.exp(latent[1])
            wanted = level * peak if shape.pulse else ca.SX(0)
            level = guarded(wanted) / peak if shape.pulse else level
        elif shape.pulse:
            exploitable = self._pivot(ca.dot(numbers * selectivity, data["weights 0"]))
            wanted = peak * data["catch"] / exploitable
            level = guarded(wanted) / peak
        else:
            biomass, natural = numbers * data["weights 0"], data["natural_mortality"]
            most = ca.sum1(
                biology.baranov_catch(biomass, biology.HIGHEST_F * selectivity / peak, natural)
            )
            most = self._pivot(most)
            wanted = data["catch"] / most
            level = self._pivot(_solved(guarded(wanted) * most, biomass, selectivity, natural))
        if shape.fishing == "exact-catch" and shape.carries_fishing:
            level += (1 - data["seen 0"]) * data["fished"] * before
        shortfall = wanted - guarded(wanted)
        self.outputs |= {"fishing_error": error, "shortfall": shortfall / ca.fmax(wanted, 1e-9)}
        cost += _SHORTFALL_PENALTY * ca.log1p(shortfall) ** 2
        return level, level if shape.fishing == "exact-catch" else latent[1], cost

    def _observed(self, k: int, at_age: Value, data: Mapping[str, Value]) -> tuple[Value, ...]:
        """The costs of a source's total and of its ages."""
        shape, values = self.shape, self._values
        source, seen = shape.sources[k], data[f"seen {k}"]
        rows, name = list(source.rows), source.name
        total = ca.dot(at_age[rows], data[f"weights {k}"][rows])
        is_fitted, log_sd = k > 0 or shape.fishing != "exact-catch", data[f"log_sd {k}"]
        total = self._pivot(total) if is_fitted else total
        if k:
            total *= values[f"catchability[{name}]"]
            for scale in (f"log sigma_index[{name}]", f"log cv_scale[{name}]"):
                log_sd = log_sd + values.get(scale, 0)
        self.outputs |= {f"total {k}": total, f"log_sd {k}": log_sd, f"at_age {k}": at_age}
        cost = (
            is_fitted * seen * normal(data[f"log_total {k}"] - ca.log(total + (1 - seen)), log_sd)
        )
        if not source.has_ages:
            return cost, 0
        sample = Sample(*(data[f"{key} {k}"] for key in ("amounts", "used", "size", "fixed")))
        shares = at_age[rows] * (1 / self._pivot(sample.total(at_age[rows])))
        if shape.composition == "dirichlet-multinomial":
            return cost, sample.dirichlet_multinomial(shares, values[f"theta[{name}]"])
        is_robust = shape.composition == "robust"
        return cost, sample.robust(shares) if is_robust else sample.multinomial(shares)


graph_of = lru_cache(maxsize=8)(Graph)


def _prepared(
    shape: Shape, curves: dict[str, Curve]
) -> tuple[ca.Function, Value, dict[str, Value]]:
    """What depends on the parameters alone: a function for it, its symbols, and those by name."""
    working = symbol("working", len(shape.parameters))
    values = {name: t.natural(working[k]) for k, (name, t) in enumerate(shape.parameters)}
    shapers = {name for curve in curves.values() for name in curve.names}
    named = {key: curve.values(values) for key, curve in curves.items()}
    for k, (name, _) in enumerate(shape.parameters):
        if name not in shapers:
            named |= {name: values[name], f"log {name}": working[k]}
    symbols, expressions = [], []
    for key, vector in named.items():
        entries = ca.vertsplit(vector)
        # Constants stay in the graph, where they simplify it.
        for k in [k for k, entry in enumerate(entries) if not entry.is_constant()]:
            expressions.append(entries[k])
            entries[k] = symbol("shared")
            symbols.append(entries[k])
        named[key] = column(entries)
    return function("prepare", [working], [column(expressions)]), column(symbols), named


def _unpacked(fields: tuple[tuple[str, int], ...]) -> tuple[Value, dict[str, Value]]:
    symbols = {name: symbol("data", width) for name, width in fields}
    return column(list(symbols.values())), symbols


def _spawning_output(data: Mapping[str, Value], fishing: Value) -> Value:
    weight, maturity, natural = data["stock_weights"], data["maturity"], data["natural_mortality"]
    timing = data["f_before_spawning"], data["m_before_spawning"]
    return biology.spawning_output(weight, maturity, fishing, natural, *timing)


def _solved(catch: Value, biomass: Value, selectivity: Value, natural: Value) -> Value:
    """The F that takes `catch`. The catch is concave in F, so Newton's steps rise to the root."""
    level = ca.SX(0)
    for _ in range(8):
        rates = level * selectivity
        gap = catch - ca.sum1(biology.baranov_catch(biomass, rates, natural))
        level += gap / ca.dot(biomass * selectivity, biology.baranov_slope(rates, natural))
    return level
