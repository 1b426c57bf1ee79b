"""The steps of the Kalman filter, for arrays or symbolic expressions, and the smoother.

For a state of n entries with mean m (n, 1) and covariance P (n, n), a transition T with noise Q,
and an observation y = zᵀx + e with Var e = r (Durbin and Koopman 2012, sections 4.3, 4.4 and 6.4):

    predict:   m ← T m,            P ← T P Tᵀ + Q
    observe:   v = y − zᵀm,        f = zᵀP z + r,        k = P z / f
               m ← m + k v,        P ← (I − k zᵀ) P (I − k zᵀ)ᵀ + r k kᵀ
    smooth:    J = P(t | t) Tᵀ P(t + 1 | t)⁻¹
               m(t | all) = m(t | t) + J [m(t + 1 | all) − m(t + 1 | t)]
               P(t | all) = P(t | t) + J [P(t + 1 | all) − P(t + 1 | t)] Jᵀ
"""

from dataclasses import dataclass

import numpy as np

from fishstate.inference.symbolic import Array, Value, log

LOG_2PI = float(np.log(2 * np.pi))


def predict_covariance(covariance: Value, transition: Value, noise: Value) -> Value:
    """The state's covariance one step on, where `noise` is the process covariance."""
    return transition @ covariance @ transition.T + noise


def observe(
    mean: Value, covariance: Value, loading: Value, error: Value, noise: Value, seen: Value = 1.0
) -> tuple[Value, Value, Value]:
    """Condition the state on one observation.

    Args:
        mean: The state's mean, as a column.
        loading: How the observation depends on the state, as a column.
        error: The observation less its prediction.
        noise: Its measurement variance.
        seen: 0 for a missing observation, which leaves the state as it is.

    Returns:
        The new mean and covariance, and the variance of `error`.
    """
    shared = covariance @ loading
    variance = loading.T @ shared + noise
    gain = shared * (seen / variance)
    # Joseph's form, expanded: rounding in the gain then has only a second-order effect.
    reduced = covariance - gain @ shared.T
    reduced = reduced - (reduced @ loading - gain * noise) @ gain.T
    return mean + gain * error, (reduced + reduced.T) / 2, variance


def normal_deviance(error: Value, variance: Value) -> Value:
    """The negative log density of a normal `error`."""
    return 0.5 * (LOG_2PI + log(variance) + error**2 / variance)


@dataclass(frozen=True)
class States:
    """Means (times, n) and covariances (times, n, n) of a state vector."""

    mean: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        return np.diagonal(self.covariance, axis1=1, axis2=2)


def smoother_gains(predicted: States, filtered: States, transitions: Array) -> Array:
    """The regression of each state on the next, given the data up to its own time."""
    sd = np.sqrt(np.maximum(predicted.variance[1:], 0))
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    scales = scale[:, :, None] * scale[:, None, :]
    inverse = np.linalg.pinv(predicted.covariance[1:] * scales, 1e-13, hermitian=True) * scales
    times = len(inverse)
    return np.asarray(filtered.covariance[:times] @ transitions[:times].mT @ inverse)


def smooth(predicted: States, filtered: States, transitions: Array) -> tuple[States, Array]:
    """States given all the data (Rauch, Tung and Striebel), and lag-one covariances.

    `transitions[t]` carries the state from time t to t + 1, and entry t of the lag-one
    covariances is Cov(x[t + 1], x[t]). Predicted covariances may be singular.
    """
    gains = smoother_gains(predicted, filtered, transitions)
    mean, covariance = filtered.mean.copy(), filtered.covariance.copy()
    for t in range(len(gains) - 1, -1, -1):
        gain = gains[t]
        mean[t] += gain @ (mean[t + 1] - predicted.mean[t + 1])
        covariance[t] += gain @ (covariance[t + 1] - predicted.covariance[t + 1]) @ gain.T
    return States(mean, covariance), covariance[1:] @ gains.mT


def smooth_from_scores(
    predicted: States, carried: Array, score: Array, information: Array
) -> States:
    """States given all the data (de Jong), with no inverse, so a singular covariance is harmless.

    Args:
        carried: By time, the slope of the next predicted mean in this one.
        score, information: The slope and curvature of that time's log-likelihood in its mean.
    """
    score, information = score.copy(), information.copy()
    for t in range(len(score) - 2, -1, -1):
        back = carried[t].T
        score[t] += back.dot(score[t + 1])
        information[t] += back.dot(information[t + 1]).dot(carried[t])
    spread = predicted.covariance
    mean = predicted.mean + (spread @ score[:, :, None])[:, :, 0]
    return States(mean, spread - spread @ information @ spread)
