"""A band with a border against dense linear algebra, for the patterns that users' models give."""

import numpy as np
import pytest
from scipy import sparse

from fishstate.inference.bordered import Bordered


def pattern(name, rng):
    """The kind of each variable, and for each row of data the variables that it meets."""
    rows = np.arange(300)
    if name == "pairs":
        return np.repeat([0, 1], 150), np.column_stack([rows % 150, 150 + rows % 150])
    if name == "crossed":
        return np.repeat([0, 1], [6, 100]), np.column_stack(
            [rows % 6, 6 + rng.permutation(rows) % 100]
        )
    if name == "walk beside sites":
        years = rows % 99
        return np.repeat([0, 1], [100, 4]), np.column_stack([years, years + 1, 100 + rows % 4])
    if name == "nested":
        return np.repeat([0, 1], [50, 150]), np.column_stack([rows % 150 // 3, 50 + rows % 150])
    return np.zeros(8, int), np.column_stack([rows % 8, rng.integers(0, 8, 300)])


@pytest.mark.parametrize("name", ["pairs", "crossed", "walk beside sites", "nested", "small"])
def test_it_is_the_dense_matrix(name):
    rng = np.random.default_rng(5)
    kinds, met = pattern(name, rng)
    size, loads = len(kinds), np.zeros((len(met), len(kinds)))
    np.add.at(loads, (np.arange(len(met))[:, None], met), rng.normal(size=met.shape))
    dense = loads.T @ loads + np.eye(size)
    rows, columns = np.nonzero(np.tril(dense))
    layout = Bordered(kinds, np.tile(rows, 2), np.tile(columns, 2))
    matrix, inverse = layout.assemble(np.tile(dense[rows, columns] / 2, 2)), np.linalg.inv(dense)
    if name != "small":  # the storage is linear in the variables
        assert sum(part.size for part in matrix) < 10 * size
    factor, right = layout.factor(matrix), rng.normal(size=(size, 3))
    assert 2 * layout.half_log_det(factor) == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(layout.solve(factor, right), inverse @ right, atol=1e-12)
    half = layout.half_solve(factor, right)
    np.testing.assert_allclose(half.T @ half, right.T @ inverse @ right)
    found = layout.inverse(factor)[layout.entries][: len(rows)]
    np.testing.assert_allclose(found, inverse[rows, columns], atol=1e-12)
    slopes = np.vstack([loads, right.T, rng.random((20, size)) < 0.03])
    found = layout.variances(factor, sparse.csr_array(slopes))
    np.testing.assert_allclose(found, np.einsum("ij,jk,ik->i", slopes, inverse, slopes), atol=1e-12)
    damped = layout.solve(layout.factor(matrix, 2.0), right[:, 0])
    np.testing.assert_allclose((dense + 2 * np.eye(size)) @ damped, right[:, 0], atol=1e-10)
    assert layout.factor(matrix, -5.0) is None
    draws = np.array([layout.noise(factor, rng) for _ in range(1500)])
    whitened = draws @ np.linalg.cholesky(dense)
    assert np.abs(whitened.T @ whitened / len(draws) - np.eye(size)).max() < 0.16
