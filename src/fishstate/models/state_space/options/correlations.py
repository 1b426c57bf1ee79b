"""Correlations between the ages of a fleet that need a whole matrix: unstructured or given ones."""

from itertools import combinations

import numpy as np

from fishstate.data.fleets import correlation_matrices
from fishstate.data.table import YearTable
from fishstate.inference.symbolic import Array, Value, exp, log, rows, sqrt
from fishstate.modelling.distributions import Matrix, Triangle
from fishstate.modelling.dynamics import Step, Vector
from fishstate.models.state_space.fleets import Errors
from fishstate.models.state_space.inputs import Inputs


def matrix(now: Step, errors: Errors) -> Matrix:
    """r(a, b) for this year: as the data give it, or else as `estimated`."""
    if "correlations" not in errors.tables:
        return Matrix(estimated(errors))
    given = now["correlations", errors.name]  # row by row; all 0 in a year that has none
    is_given = now["has_correlations", errors.name][0]
    size, otherwise = rows(errors.sd), estimated(errors)
    lower: Triangle = []
    for a in range(size):
        row = [given[a * size + b] + (1 - is_given) * otherwise[a][b] for b in range(a)]
        lower.append([*row, 1.0])
    return Matrix(lower)


def estimated(errors: Errors) -> Triangle:
    """r(a, b) for b ≤ a, from the fleet's parameters.

    Unstructured correlations are L Lᵀ, scaled to a unit diagonal. L is a lower triangle with a unit
    diagonal, and `errors.factor` holds the cells below that diagonal, row by row. Otherwise r is
    0.5^distance, or 0 if the fleet has no distances.
    """
    size = rows(errors.sd)
    r: Triangle = [[0.0] * a + [1.0] for a in range(size)]
    if errors.distance is not None:
        with_next_age = exp(log(0.5) * errors.distance)
        for a in range(1, size):
            r[a][:a] = [before * with_next_age[a - 1] for before in r[a - 1]]
    if errors.factor is not None:
        cells = (errors.factor[k] for k in range(rows(errors.factor)))
        lower = [[*(next(cells) for _ in range(a)), 1.0] for a in range(size)]
        lengths = [sqrt(sum(cell**2 for cell in row)) for row in lower]
        for b, a in combinations(range(size), 2):
            product = sum(x * y for x, y in zip(lower[a], lower[b], strict=False))
            r[a][b] = product / (lengths[a] * lengths[b])
    return r


def unstructured_factor(inputs: Inputs, name: str, ages: list[int], seen: Value) -> Vector:
    """The cells of L: a parameter for each pair of a fleet's ages."""
    years_with_both = seen.T.astype(int) @ seen
    return Vector(
        [
            inputs.sharing.one(
                "correlation_factor", years_with_both[a, b], f"{name},{ages[a]},{ages[b]}"
            )
            for a in range(len(ages))
            for b in range(a)
        ]
    )


def given_tables(inputs: Inputs, given: YearTable, ages: list[int]) -> dict[str, Array]:
    """The tables that `matrix` reads, from the correlations that came with a fleet's data."""
    years = inputs.stock.years
    matrices = correlation_matrices(given, years, ages)
    return {
        "has_correlations": np.isfinite(matrices[:, 0, 0]),
        "correlations": np.nan_to_num(matrices).reshape(len(years), -1),
    }
