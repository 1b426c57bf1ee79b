"""The general filter against statsmodels, the dense joint Gaussian and numerical derivatives."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from fishstate.inference.em import accelerated_em
from fishstate.inference.filtering import Filter, Linear, System
from fishstate.inference.state_equations import Equations, Mapped
from fishstate.inference.symbolic import column, symbol

from support import numerical_gradient

TIGHT = {"rtol": 1e-8, "atol": 1e-8}
NOISES = ("diagonal", "full", "by time")


def covariance(rng, size, *stack, rank=None):
    root = rng.normal(size=(*stack, size, rank or size + 2))
    return root @ root.mT / size


def random_case(seed, times=12, n=3, m=4, noise="full", rank=None):
    """A time-varying system with inputs, and data with single values and whole times missing."""
    rng = np.random.default_rng(seed)
    noises = [rng.uniform(0.2, 2, m), covariance(rng, m), covariance(rng, m, times)]
    system = System(
        rng.normal(size=n),
        covariance(rng, n),
        Linear(0.5 * rng.normal(size=(times, n, n)), rng.normal(size=(times, n))),
        covariance(rng, n, times, rank=rank),
        Linear(rng.normal(size=(times, m, n)), rng.normal(size=(times, m))),
        noises[NOISES.index(noise)],
    )
    observed = np.where(rng.random((times, m)) < 0.3, np.nan, 2 * rng.normal(size=(times, m)))
    observed[times // 2], observed[0, 0] = np.nan, 1.0
    return system, observed


def noise_by_time(system, times):
    noise = np.diag(system.noise) if system.noise.ndim == 1 else system.noise
    return np.broadcast_to(noise, (times, *noise.shape[-2:]))


class Dense:
    """Every state and observation as one normal vector."""

    def __init__(self, system, observed):
        (times, _), n = observed.shape, len(system.mean)
        recursion = np.eye((times + 1) * n)
        recursion[n:, :-n] -= block_diag(*system.transition.matrix)
        solved = np.linalg.inv(recursion)
        self.mean = solved @ np.append(system.mean, system.transition.offset)
        self.covariance = solved @ block_diag(system.covariance, *system.process) @ solved.T
        self.loading = block_diag(*system.observation.matrix, np.zeros((0, n)))
        self.errors = (observed - system.observation.offset).ravel() - self.loading @ self.mean
        self.spread = self.loading @ self.covariance @ self.loading.T
        self.spread += block_diag(*noise_by_time(system, times))
        self.time, self.n = np.repeat(np.arange(times), observed.shape[1]), n
        self.seen = np.isfinite(self.errors)

    def given(self, last):
        used = self.seen & (self.time <= last)
        shared = self.loading[used] @ self.covariance
        gain = np.linalg.solve(self.spread[np.ix_(used, used)], shared).T
        blocks = (self.covariance - gain @ shared).reshape(
            -1, self.n, len(self.mean) // self.n, self.n
        )
        return (self.mean + gain @ self.errors[used]).reshape(-1, self.n), blocks


@given(
    st.integers(0, 10**6),
    st.integers(3, 8),
    st.integers(1, 4),
    st.integers(1, 5),
    st.sampled_from(NOISES),
    st.sampled_from([None, 1]),
)
def test_equals_the_dense_joint_gaussian(seed, times, n, m, noise, rank):
    system, observed = random_case(seed, times, n, m, noise, rank)
    run, dense = Filter(system, observed), Dense(system, observed)
    spread, errors = dense.spread[np.ix_(dense.seen, dense.seen)], dense.errors[dense.seen]
    np.testing.assert_allclose(
        -run.objective, multivariate_normal(cov=spread).logpdf(errors), **TIGHT
    )
    for t in range(times):
        mean, blocks = dense.given(t)
        for states, at in ((run.filtered, t), (run.predicted, t + 1)):
            np.testing.assert_allclose(states.mean[at], mean[at], **TIGHT)
            np.testing.assert_allclose(states.covariance[at], blocks[at, :, at], **TIGHT)
    smoothed, lagged = run.smoothed()
    np.testing.assert_allclose(smoothed.mean, mean, **TIGHT)
    np.testing.assert_allclose(smoothed.covariance, np.einsum("titj->tij", blocks), **TIGHT)
    np.testing.assert_allclose(lagged, np.einsum("titj->tij", blocks[1:, :, :-1]), **TIGHT)
    joint = blocks[1:times, :, 1:times].reshape((times - 1) * n, -1)
    count = 20_000
    draws = run.smoothed_errors(1, count, np.random.default_rng(seed)).reshape(count, -1)
    # Each product of two draws has variance V_ii V_jj + V_ij^2; allow six standard errors.
    variances = np.diag(joint)
    error = np.sqrt((np.outer(variances, variances) + joint**2) / count)
    np.testing.assert_array_less(abs(draws.T @ draws / count - joint), 6 * error + 1e-8)
    residuals, terms = run.one_by_one()
    whitened = np.linalg.solve(np.linalg.cholesky(spread), errors)
    np.testing.assert_allclose(residuals[np.isfinite(observed)], whitened, **TIGHT)
    assert np.isnan(residuals[np.isnan(observed)]).all()
    np.testing.assert_allclose(terms.sum(), run.objective, **TIGHT)


@pytest.mark.parametrize("noise", NOISES)
def test_equals_statsmodels(noise):
    system, observed = random_case(3, times=60, noise=noise)
    peer = KalmanSmoother(observed.shape[1], len(system.mean))
    peer.bind(observed.copy())
    matrices = {
        "design": system.observation.matrix,
        "obs_intercept": system.observation.offset,
        "obs_cov": noise_by_time(system, len(observed)),
        "transition": system.transition.matrix,
        "state_intercept": system.transition.offset,
        "state_cov": system.process,
    }
    for name, values in matrices.items():
        peer[name] = np.moveaxis(values, 0, -1).copy(order="F")
    peer["selection"] = np.eye(len(system.mean))
    peer.initialize_known(system.mean, system.covariance)
    expected, run = peer.smooth(), Filter(system, observed)
    smoothed, lagged = run.smoothed()
    np.testing.assert_allclose(-run.objective, expected.llf, rtol=0, atol=1e-8)
    for ours, theirs in [
        (run.predicted.mean, expected.predicted_state),
        (run.predicted.covariance, expected.predicted_state_cov),
        (run.filtered.mean, expected.filtered_state),
        (run.filtered.covariance, expected.filtered_state_cov),
        (smoothed.mean[:-1], expected.smoothed_state),
        (smoothed.covariance[:-1], expected.smoothed_state_cov),
        (lagged, expected.smoothed_state_autocov),
    ]:
        np.testing.assert_allclose(ours, np.moveaxis(theirs, -1, 0), **TIGHT)


def test_a_very_wide_prior_loses_no_digits():
    """A constant seen through noise: the limit is the weighted mean of the observations."""
    observed, noise = np.random.default_rng(1).normal(size=(30, 2)), np.array([1e-4, 3.0])
    still = Linear(np.ones((30, 1, 1)), np.zeros((30, 1)))
    seen = Linear(np.ones((30, 2, 1)), np.zeros((30, 2)))
    run = Filter(
        System(np.zeros(1), np.array([[1e18]]), still, np.zeros((1, 1)), seen, noise), observed
    )
    variance = 1 / (30 / noise).sum()
    np.testing.assert_allclose(run.filtered.variance[-1], variance, rtol=1e-10)
    np.testing.assert_allclose(
        run.filtered.mean[-1], (observed / noise).sum() * variance, rtol=1e-5
    )


@pytest.mark.parametrize("noise", NOISES)
def test_gradient_in_every_matrix(noise):
    system, observed = random_case(5, noise=noise)
    rng, by = np.random.default_rng(0), Filter(system, observed).gradient()

    def check(analytic, value, changed):
        direction = rng.normal(size=value.shape)
        if value is system.process or (value is system.noise and value.ndim > 1):
            direction = direction + direction.mT
        slope = numerical_gradient(
            lambda s: Filter(changed(value + s[0] * direction), observed).objective,
            np.zeros(1),
            1e-6,
        )
        assert (analytic * direction).sum() == pytest.approx(slope[0], rel=1e-5)

    for name in ("mean", "process", "noise"):
        check(getattr(by, name), getattr(system, name), lambda v, n=name: replace(system, **{n: v}))
    for name in ("transition", "observation"):
        own, (offset, matrix) = getattr(system, name), getattr(by, name)
        check(
            offset, own.offset, lambda v, n=name, o=own: replace(system, **{n: Linear(o.matrix, v)})
        )
        # The derivative in the slope is at a fixed value, which a linear equation's is not.
        run = Filter(system, observed)
        points = run.filtered_means if name == "transition" else run.predicted_means[:-1]
        whole = matrix + offset[:, :, None] * points[:, None, :]
        check(
            whole, own.matrix, lambda v, n=name, o=own: replace(system, **{n: Linear(v, o.offset)})
        )


def test_extended_filter_equals_the_textbook_recursion():
    x, c, none = symbol("x", 2), symbol("c", 1), symbol("data", 0)
    places, data = np.zeros((15, 1), int), np.zeros((15, 0))
    move = Mapped(
        Equations(column([c * ca.sin(x[0]) + x[1], 0.8 * x[1]]), x, c, none), places, data
    )
    see = Mapped(Equations(column([x[0] * x[1], x[0] ** 2]), x, c, none), places, data)
    observed = np.random.default_rng(2).uniform(0.2, 1.5, (15, 2))
    mean, spread, process, noise = (
        np.array([1, 0.5]),
        np.eye(2),
        0.1 * np.eye(2),
        np.array([0.3, 0.2]),
    )
    theta = np.array([0.7])
    run = Filter(
        System(mean, spread, move.equation(theta), process, see.equation(theta), noise), observed
    )
    total = 0
    for t, y in enumerate(observed):
        loading = np.array([[mean[1], mean[0]], [2 * mean[0], 0]])
        error, variance = (
            y - [mean.prod(), mean[0] ** 2],
            loading @ spread @ loading.T + np.diag(noise),
        )
        total -= multivariate_normal(cov=variance).logpdf(error)
        gain = spread @ loading.T @ np.linalg.inv(variance)
        mean, spread = mean + gain @ error, spread - gain @ loading @ spread
        np.testing.assert_allclose(run.filtered.mean[t], mean, **TIGHT)
        slope = np.array([[0.7 * np.cos(mean[0]), 1], [0, 0.8]])
        mean = np.array([0.7 * np.sin(mean[0]) + mean[1], 0.8 * mean[1]])
        spread = slope @ spread @ slope.T + process
    assert run.objective == pytest.approx(total, abs=1e-8)


def test_acceleration_beats_a_creeping_step():
    rates, calls = np.array([0.999, 0.99, 0.5]), []

    def step(x):
        calls.append(x)
        return float(((1 - rates) * x**2).sum()), rates * x

    wide = np.full(3, np.inf)
    x, trace = accelerated_em(step, np.ones(3), -wide, wide, tolerance=1e-14, cycles=200)
    assert np.abs(x).max() < 1e-3
    assert len(calls) < 700  # plain steps need 6,900
    assert (np.diff(trace) < 0).all()
