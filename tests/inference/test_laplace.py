from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from fishstate.inference.banded import Band
from fishstate.inference.kalman import normal_deviance
from fishstate.inference.laplace import Laplace, Piece, Term
from fishstate.inference.symbolic import exp, symbol

from support import numerical_gradient

TIMES = 25


def autoregression(observe):
    """An AR(2) state, started from zeros, with data columns: value, seen, and has each lag."""
    states, theta, data = symbol("x", 3), symbol("theta", 4), symbol("data", 4)
    mean = theta[0] * states[1] * data[2] + theta[1] * states[2] * data[3]
    value = normal_deviance(states[0] - mean, exp(theta[2]))
    value += data[1] * observe(data[0], states[0], theta[3])
    rng, times = np.random.default_rng(3), np.arange(TIMES)
    rows = np.column_stack([rng.poisson(3, TIMES), rng.random(TIMES) > 0.2, times > 0, times > 1])
    index = np.maximum(times[:, None] - [0, 1, 2], 0)
    parameters = np.tile(np.arange(4), (TIMES, 1))
    return Laplace(
        [Piece(Term(states, theta, data, value), index, parameters, rows)],
        np.zeros(TIMES),
        partial(Band, TIMES, 2),
    )


def gaussian():
    return autoregression(lambda y, x, log_variance: normal_deviance(y - x, exp(log_variance)))


def kalman(rows, theta):
    model = KalmanSmoother(1, 2, 1, design=[[1, 0]], selection=[[1], [0]], tolerance=0)
    model.bind(np.where(rows[:, 1], rows[:, 0], np.nan).astype(float))
    model["transition"] = [[theta[0], theta[1]], [1, 0]]
    model["state_cov"], model["obs_cov"] = [[np.exp(theta[2])]], [[np.exp(theta[3])]]
    model.initialize_known(np.zeros(2), np.diag([np.exp(theta[2]), 0]))
    return model.smooth()


THETA = np.array([0.6, 0.25, -0.3, 0.4])


def test_it_is_the_kalman_likelihood_for_a_linear_gaussian_model():
    engine = gaussian()
    value, gradient = engine(THETA)
    assert value == pytest.approx(-kalman(engine.pieces[0].data, THETA).llf, abs=1e-9)
    expected = numerical_gradient(lambda theta: -kalman(engine.pieces[0].data, theta).llf, THETA)
    assert gradient == pytest.approx(expected, abs=1e-6)


def test_the_gradient_is_exact_for_a_poisson_model():
    engine = autoregression(lambda y, x, level: exp(x + level) - y * (x + level))
    expected = numerical_gradient(lambda theta: engine.mode(theta).value, THETA)
    assert engine.mode(THETA).gradient == pytest.approx(expected, abs=1e-6)


def test_a_failed_inner_solve_does_not_spoil_the_next():
    engine = gaussian()
    before = engine(THETA)[0]
    assert engine(np.array([0.6, 0.25, -2000.0, 0.4]))[0] == np.inf
    assert engine(THETA)[0] == pytest.approx(before, abs=1e-10)


@given(st.integers(1, 4), st.integers(5, 20), st.integers(0, 1000))
def test_the_band_of_the_inverse_is_that_of_the_dense_inverse(block, size, seed):
    rows, columns = np.nonzero(np.tril(np.triu(np.ones((size, size)), -block)))
    values = np.random.default_rng(seed).normal(size=len(rows)) + 20 * (rows == columns)
    dense = np.zeros((size, size))
    dense[rows, columns] = dense[columns, rows] = values
    band = Band(size, block, rows, columns)
    factor = band.factor(band.assemble(values))
    assert band.inverse(factor)[band.entries] == pytest.approx(np.linalg.inv(dense)[rows, columns])
    assert dense @ band.solve(factor, np.ones(size)) == pytest.approx(np.ones(size))
