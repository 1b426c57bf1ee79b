"""One year of the model as symbolic expressions. Equation numbers are the paper's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, TypeAlias

import casadi as ca

from fishstate.inference.state_equations import Graph
from fishstate.inference.symbolic import Value, column, log, symbol
from fishstate.models import biology
from fishstate.models.kalman_em.recruitment import Recruitment, extrapolated

Form: TypeAlias = Literal["known", "effort", "separable", "smooth"]

SPAWNING = (
    "natural_mortality",
    "stock_weights",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
SUMMARIES = ("recruitment", "adults", "ssb", "fbar", "exploitation_rate", "catch")
"""The first rows of `Graphs.derived`. Exploitation at each age follows."""


class Series(NamedTuple):
    """One observed series.

    Attributes:
        fleet: 0 for the catch, then the surveys.
        kind: ``catch``, ``survey``, or what an index with no ages measures.
        age: Its position among the stock's ages.
        covariates: Positions of those that add to it.
    """

    fleet: int
    kind: str
    age: int | None
    timing: float
    covariates: tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    """All that decides the expressions. Ages are positions, except for `recruitment_age`."""

    ages: int
    recruitment_age: int
    form: Form
    exploitation_order: int
    recruitment: Recruitment
    recruitment_covariates: tuple[int, ...]
    series: tuple[Series, ...]
    has_one_mortality: bool
    fbar_ages: tuple[int, int]
    adult_age: int

    @cached_property
    def states(self) -> dict[str, slice]:
        """Where each part lies in the state vector."""
        sizes = {"numbers": self.ages, **self.recruitment.parts}
        if self.recruitment.relation != "trend" and self.recruitment_age > 1:
            sizes["past_spawners"] = self.recruitment_age - 1
        if self.form == "smooth":
            sizes["angle"] = self.exploitation_order
        return laid_out(sizes)

    @property
    def size(self) -> int:
        return int(max(part.stop for part in self.states.values()))


def laid_out(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Consecutive slices of these sizes."""
    slices, end = {}, 0
    for name, size in sizes.items():
        slices[name], end = slice(end, end + size), end + size
    return slices


class Graphs(NamedTuple):
    transition: Graph
    observation: Graph
    derived: Graph


Sizes: TypeAlias = tuple[tuple[str, int], ...]


@lru_cache(maxsize=32)
def graphs(shape: Shape, coefficients: Sizes, data: Sizes) -> Graphs:
    """The equations, for coefficients and a year's data of these names and sizes."""
    state = symbol("state", shape.size)
    c, row = ({name: symbol(name, n) for name, n in sizes} for sizes in (coefficients, data))
    year = _Year(shape, state, c, row)
    inputs = state, column(list(c.values())), column(list(row.values()))
    return Graphs(*(Graph(v, *inputs) for v in (year.next_state(), year.seen(), year.derived())))


class _Year:
    """A year's quantities, from its state, the coefficients `c` and its `row` of data."""

    def __init__(
        self, shape: Shape, state: Value, c: dict[str, Value], row: dict[str, Value]
    ) -> None:
        self.shape, self.row = shape, row
        self.c = {name: values.elements() for name, values in c.items()}
        self.parts = {name: state[place].elements() for name, place in shape.states.items()}
        self.numbers = state[shape.states["numbers"]]
        self.exploitation = row["rate"]
        if shape.form != "known":
            self.exploitation = self.exploitation * c["selectivity"]
        if shape.form == "separable":
            self.exploitation = self.exploitation * c["exploitation"]
        elif shape.form == "smooth":  # eq. 35
            self.exploitation = self.exploitation * ca.sin(self.parts["angle"][0]) ** 2
        self.expected_catch = self.exploitation * self.numbers
        self.removed = row["catch"] + row["unreported"] * self.expected_catch

    def natural(self, when: str = "") -> Value:
        """M at age; `when` is ``next_`` for next year's."""
        if self.shape.has_one_mortality:
            return ca.repmat(self.c["natural_mortality"][0], self.shape.ages)
        return self.row[f"{when}natural_mortality"]

    def spawners(self, numbers: Value, when: str = "") -> Value:
        weight, maturity, *timing = (self.row[when + name] for name in SPAWNING[1:])
        fishing = -log(1 - self.exploitation)
        return ca.dot(
            numbers, biology.spawning_output(weight, maturity, fishing, self.natural(when), *timing)
        )

    def next_state(self) -> Value:
        """Eq. 1 with a plus group, and the smoothness priors."""
        shape, row, recruitment = self.shape, self.row, self.shape.recruitment
        survivors = (self.numbers - self.removed) * biology.survival(0, self.natural())
        numbers = column([0, survivors[:-1]])
        numbers[-1] += survivors[-1]
        recruits, later = recruitment.advanced(self.numbers[0], self.parts, self.c)
        if recruitment.relation != "trend":
            now = self.spawners(self.numbers)
            earlier = self.parts.get("past_spawners", [])
            past = [now, *(row["is_first"] * now + (1 - row["is_first"]) * s for s in earlier)]
            later["past_spawners"] = past[:-1]
            parents = past[-1] if shape.recruitment_age else self.spawners(numbers, "next_")
            recruits += recruitment.from_spawners(parents, self.c)
        for effect, k in zip(
            self.c["recruitment_effect"], shape.recruitment_covariates, strict=True
        ):
            recruits += effect * row["next_covariates"][k]
        numbers[0] = recruits
        later["numbers"] = [numbers]
        if shape.form == "smooth":  # eq. 36
            later["angle"] = [extrapolated(self.parts["angle"]), *self.parts["angle"][:-1]]
        return column([value for name in shape.states for value in later[name]])

    def seen(self) -> Value:
        """Eq. 2 for the catch, and for each survey at its time of year."""
        catchabilities, effects = iter(self.c["catchability"]), iter(self.c["effect"])
        values = []
        for series in self.shape.series:
            if series.kind == "catch":
                value = self.expected_catch[series.age]
            else:
                value = next(catchabilities) * self._available(series)
            values.append(
                value + sum(next(effects) * self.row["covariates"][k] for k in series.covariates)
            )
        return column(values)

    def _available(self, series: Series) -> Value:
        ages = slice(None) if series.age is None else series.age
        alive = self.numbers[ages] - series.timing * self.removed[ages]
        alive *= biology.survival(0, self.natural()[ages], series.timing)
        if series.kind in ("survey", "numbers"):
            return ca.sum1(alive)
        weights = self.row[f"weights of {series.fleet}"]
        if series.kind == "spawning":
            weights = weights * self.row["maturity"]
        elif series.kind == "exploitable":
            weights = weights * self._selectivity()
        return ca.dot(weights, alive)

    def _selectivity(self) -> Value:
        if self.shape.form == "known":
            return self.row["rate"] / (ca.mmax(self.row["rate"]) + 1e-300)
        return column(self.c["selectivity"]) * self.row["fished"]

    def derived(self) -> Value:
        first, last = self.shape.fbar_ages
        mean = ca.sum1(self.exploitation[first : last + 1]) / (last + 1 - first)
        values = {
            "recruitment": self.numbers[0],
            "adults": ca.sum1(self.numbers[self.shape.adult_age :]),
            "ssb": self.spawners(self.numbers),
            "fbar": -log(1 - mean),
            "exploitation_rate": ca.mmax(self.exploitation),
            "catch": ca.dot(self.expected_catch, self.row["catch_weights"]),
        }
        return column([*(values[name] for name in SUMMARIES), self.exploitation])
