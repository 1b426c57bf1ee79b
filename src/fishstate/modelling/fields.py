"""Gaussian fields over time and entry, such as weight over years and ages.

The precision is (I + Σ φ·L) / σ². Each L is the Laplacian of a graph that joins some entries to
entries of the time before. The quadratic form is then a sum over time, like any other density,
and only the determinant is of the whole field.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fishstate.inference.banded import Band
from fishstate.inference.optimise import Objective
from fishstate.inference.symbolic import Array, Value, stack, total
from fishstate.modelling.distributions import Distribution, Noise, Normal
from fishstate.modelling.dynamics import Dynamics, Part
from fishstate.modelling.problem import Problem

_JOINED = ((slice(None), slice(None)), (slice(1, None), slice(None, -1)), (slice(-1, None),) * 2)
"""Three kinds of neighbour, as slices of the entries now and at the time before.

An entry is joined to itself, to the entry before it (its cohort), or, if it is the last, to the
last.
"""


@dataclass
class Field(Part):
    """A field that lies in the `rows` of a state.

    Attributes:
        mean: By entry.
        links: φ for the first two kinds of neighbour, or for all three.
        length: How many times it covers. Beyond them its values are joined to no others.
    """

    rows: slice
    mean: Value
    sd: Value
    links: Value
    length: int

    def neighbours(self, count: int) -> list[tuple[list[int], list[int]]]:
        """For the first `count` kinds of neighbour, the entries now and their neighbours."""
        entries = list(range(self.rows.stop - self.rows.start))
        return [(entries[now], entries[before]) for now, before in _JOINED[:count]]


@dataclass(frozen=True)
class FieldStep(Distribution):
    """One time's share of the density of some fields, less their determinants.

    Attributes:
        last: The state at the time before.
        is_joined: By field, 1 if this time is joined to that one.
    """

    fields: Sequence[Field]
    last: Value
    is_joined: Value

    def cost(self, value: Value, seen: Value) -> Value:
        cost = 0.0
        for k, field in enumerate(self.fields):
            cost = cost + Normal(field.mean, field.sd).cost(value[field.rows])
            now, last = value[field.rows] - field.mean, self.last[field.rows] - field.mean
            for j, (entries, neighbours) in enumerate(field.neighbours(field.links.shape[0])):
                weight = 0.5 * field.links[j] / field.sd**2 * self.is_joined[k]
                cost = cost + weight * total((now[entries] - last[neighbours]) ** 2)
        return cost

    def draw(self, noise: Noise) -> Value:
        """A field is drawn as a whole, with a fit's states. Past its end it stays as it was."""
        return stack(self.last)


def determinants(problem: Problem[Dynamics]) -> Objective:
    """The part of the fields' negative log density that `FieldStep` leaves out."""
    parts = [
        (lru_cache(2)(_Determinant(field)), [problem.places[p.name] for p in field.links.entries])
        for field in problem.dynamics.fields
    ]

    def objective(x: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros(len(x))
        for determinant, places in parts:
            cost, slopes = determinant(*np.exp(x[places]))
            value += cost
            np.add.at(gradient, places, slopes)
        return value, gradient

    return objective


class _Determinant:
    """−½ log det(I + Σ φ·L), and its slope in each log φ."""

    def __init__(self, field: Field) -> None:
        width = field.rows.stop - field.rows.start
        starts = width * np.arange(1, field.length)[:, None]
        edges = [
            (np.ravel(starts + now), np.ravel(starts - width + before))
            for now, before in field.neighbours(len(field.links.entries))
        ]
        self._kinds = np.concatenate([np.full(len(ends), k) for k, (ends, _) in enumerate(edges)])
        one, other = map(np.concatenate, zip(*edges, strict=True))
        rows, columns = np.array([one, other, one]), np.array([one, other, other])
        self._band = Band(width * field.length, width, rows, columns)

    def __call__(self, *links: float) -> tuple[float, Array]:
        weights = np.array(links)[self._kinds]
        matrix = self._band.assemble(np.outer([1, 1, -1], weights))
        matrix[: self._band.size, 0] += 1
        if (factor := self._band.factor(matrix)) is None:
            return np.inf, np.zeros(len(links))
        traces = np.array([1, 1, -2]) @ self._band.inverse(factor)[self._band.entries]
        slopes = np.bincount(self._kinds, weights * traces).astype(float)
        return -np.log(factor[:, 0]).sum(), -0.5 * slopes
