"""The Kalman filter for vector observations, its extended form, and the likelihood's gradient.

The model is ``x[t + 1] = f(t, x[t]) + w`` and ``y[t] = h(t, x[t]) + v``, with normal errors. The
filter carries square roots of the covariances and updates them by QR, so that they stay positive
semi-definite under a very wide prior. Its cost is linear in times and, for uncorrelated
measurement errors, in the number of series. The recursions are those of `kalman`, in the square
root form of Durbin and Koopman (2012, section 6.3).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dgeqrf

from fishstate.inference.estimation import square_root
from fishstate.inference.kalman import (
    LOG_2PI,
    States,
    normal_deviance,
    smooth,
    smooth_from_scores,
    smoother_gains,
)
from fishstate.inference.symbolic import Array


class Equation(Protocol):
    """The expected next state, or observation, as a function of the state."""

    def at(self, t: int, state: Array) -> tuple[Array, Array]:
        """The value, and its slope in the state."""
        ...

    def second_order(self, t: int, state: Array, weights: Array) -> Array:
        """The gradient in the state of ``sum(weights * slope)``."""
        ...


@dataclass(frozen=True)
class Linear:
    """``matrix[t] @ state + offset[t]``. Known inputs go in the offset."""

    matrix: Array
    offset: Array

    def at(self, t: int, state: Array) -> tuple[Array, Array]:
        matrix = self.matrix[t]
        return matrix.dot(state) + self.offset[t], matrix

    def second_order(self, t: int, state: Array, weights: Array) -> Array:
        return np.zeros(len(state))


@dataclass(frozen=True)
class System:
    """A state-space model of n states and m series.

    Attributes:
        mean, covariance: Of the first state, before its observation.
        process: Covariance of w, (n, n) or (times, n, n). It may be singular.
        noise: Variances (m,) of v, or its covariance (m, m) or (times, m, m), of full rank.
    """

    mean: Array
    covariance: Array
    transition: Equation
    process: Array
    observation: Equation
    noise: Array


def triangular_root(root: Array) -> Array:
    """The Cholesky factor of ``root @ root.T``, found without forming that product."""
    lower = np.asarray(np.linalg.qr(root.mT, mode="r")).mT
    return np.asarray(lower * np.where(np.diagonal(lower, 0, -2, -1) < 0, -1, 1)[..., None, :])


class Whitener:
    """Turns each time's observed errors into independent ones of variance 1, and the rest to 0.

    Each result depends only on the errors before it, so the order of the series is kept.
    """

    def __init__(self, noise: Array, seen: NDArray[np.bool_]) -> None:
        self.is_diagonal = noise.ndim == 1
        if self.is_diagonal:
            self.sd = np.where(seen, np.sqrt(noise), 1.0)
            self.weights = (seen / self.sd)[:, :, None]
        else:
            pairs = seen[:, :, None] & seen[:, None, :]
            root = np.linalg.cholesky(np.where(pairs, noise, np.eye(seen.shape[1])))
            self.sd = np.diagonal(root, axis1=1, axis2=2)
            self.weights = np.linalg.inv(root) * pairs
        self.product = np.multiply if self.is_diagonal else np.matmul

    def __call__(self, columns: Array) -> Array:
        return np.asarray(self.product(self.weights, columns))

    def transposed(self, columns: Array) -> Array:
        return self(columns) if self.is_diagonal else self.weights.mT @ columns

    @property
    def precision(self) -> Array:
        """The inverse covariance of what was seen: (times, m) if diagonal, or (times, m, m)."""
        return self.weights[:, :, 0] ** 2 if self.is_diagonal else self.transposed(self.weights)


@dataclass(frozen=True)
class Gradient:
    """Derivatives of the negative log-likelihood. An equation's are in its values and slopes."""

    mean: Array
    transition: tuple[Array, Array]
    process: Array
    observation: tuple[Array, Array]
    noise: Array


class Filter:
    """One pass over `observed` (times, m), in which NaN is missing.

    An equation that is not `Linear` is linearised about the latest estimate of the state, which
    makes this the extended filter and its likelihood an approximation.

    Attributes:
        objective: The negative log-likelihood.
        predicted_means: (times + 1, n). The last is the forecast beyond the data.
        errors: Observations less their predictions, and 0 where missing.
        loadings, transitions: The slopes of the two equations, where they were linearised.
    """

    def __init__(self, system: System, observed: Array) -> None:
        (times, m), n = observed.shape, len(system.mean)
        self.system, self.seen = system, np.isfinite(observed)
        self.whiten = Whitener(system.noise, self.seen)
        self.predicted_means, self._roots = np.empty((times + 1, n)), np.empty((times + 1, n, n))
        self.filtered_means, self._filtered_roots = np.empty((times, n)), np.empty((times, n, n))
        self.transitions, self.loadings = np.empty((times, n, n)), np.empty((times, m, n))
        self.errors, pivots = np.nan_to_num(observed), np.empty((times, n + 1))

        # The update is least squares in the state's standardised error, with its prior as rows.
        update, upper = np.eye(m + n + 1, n + 1, k=-m), np.triu(np.ones((n, n)))
        update[-1] = 0
        stack, spread = np.empty((m, n + 1)), np.empty((times, 2 * n, n))
        spread[:, n:] = square_root(system.process).mT
        product, weights = self.whiten.product, self.whiten.weights
        mean, root = system.mean, square_root(system.covariance)
        for t in range(times):
            self.predicted_means[t], self._roots[t] = mean, root
            expected, loading = system.observation.at(t, mean)
            self.loadings[t] = loading
            self.errors[t] -= expected
            stack[:, :n], stack[:, n] = loading.dot(root), self.errors[t]
            product(weights[t], stack, update[:m])
            solved = dgeqrf(update)[0]
            pivots[t] = solved.diagonal()
            root = dtrsm(1.0, solved[:n, :n], root, 1)
            mean = mean + root.dot(solved[:n, n])
            self.filtered_means[t], self._filtered_roots[t] = mean, root
            mean, transition = system.transition.at(t, mean)
            self.transitions[t], spread[t, :n] = transition, transition.dot(root).T
            root = (dgeqrf(spread[t])[0][:n] * upper).T
        self.predicted_means[times], self._roots[times] = mean, root
        self.errors *= self.seen
        log_sd = np.log(np.abs(pivots[:, :n])).sum() + np.log(self.whiten.sd).sum()
        self.objective = float(
            log_sd + (self.seen.sum() * LOG_2PI + pivots[:, n] @ pivots[:, n]) / 2
        )

    @cached_property
    def predicted(self) -> States:
        """States given the times before, with one more for the time after the last."""
        return States(self.predicted_means, self._roots @ self._roots.mT)

    @cached_property
    def filtered(self) -> States:
        return States(self.filtered_means, self._filtered_roots @ self._filtered_roots.mT)

    def smoothed(self) -> tuple[States, Array]:
        """States given all the data, with one for the time after the last; lag-one covariances."""
        ahead, known = self.predicted, self.filtered
        extended = States(
            np.concatenate([known.mean, ahead.mean[-1:]]),
            np.concatenate([known.covariance, ahead.covariance[-1:]]),
        )
        return smooth(ahead, extended, self.transitions)

    def smoothed_without_inverse(self) -> States:
        """The smoothed states at the times of the data, by de Jong's recursion.

        It is quicker than `smoothed`, but loses digits if the first covariance is huge.
        """
        loadings, ahead = self.whiten(self.loadings), self.predicted
        shift = self.filtered_means - self.predicted_means[:-1]
        left = self.whiten(self.errors[:, :, None]) - loadings @ shift[:, :, None]
        information = loadings.mT @ loadings
        kept = np.eye(shift.shape[1]) - self.filtered.covariance @ information
        predicted = States(ahead.mean[:-1], ahead.covariance[:-1])
        score = (loadings.mT @ left)[:, :, 0]
        return smooth_from_scores(predicted, self.transitions @ kept, score, information @ kept)

    def smoothed_errors(self, first: int, count: int, rng: np.random.Generator) -> Array:
        """Joint draws of the states from time `first` on, less their smoothed means."""
        known, ahead = self.filtered.covariance[first:], self.predicted.covariance[first + 1 :]
        gains = smoother_gains(self.predicted, self.filtered, self.transitions)[first:]
        left = known - gains @ ahead @ gains.mT
        left[-1] = known[-1]
        errors = rng.standard_normal((len(known), count, known.shape[1])) @ square_root(left).mT
        for t in range(len(known) - 2, -1, -1):
            errors[t] += errors[t + 1] @ gains[t].T
        return np.asarray(errors.transpose(1, 0, 2))

    def one_by_one(self) -> tuple[Array, Array]:
        """Each observation's standardised error and share of the objective, given all before it."""
        loadings = self.whiten(self.loadings) @ self._roots[:-1]
        unit = np.broadcast_to(np.eye(loadings.shape[1]), (*loadings.shape[:2], loadings.shape[1]))
        root = triangular_root(np.concatenate([loadings, unit], axis=2))
        errors = np.linalg.solve(root, self.whiten(self.errors[:, :, None]))[:, :, 0]
        sd = np.diagonal(root, axis1=1, axis2=2) * self.whiten.sd
        return np.where(self.seen, errors, np.nan), self.seen * normal_deviance(errors * sd, sd**2)

    def gradient(self) -> Gradient:
        """The filter differentiated in reverse, through the points of linearisation too."""
        system, whiten, after = self.system, self.whiten, self.filtered.covariance
        times, n = self.filtered_means.shape
        shift = (self.filtered_means - self.predicted_means[:-1])[:, :, None]
        loadings = whiten(self.loadings)
        white_left = whiten(self.errors[:, :, None]) - loadings @ shift
        white_gain = loadings @ self._filtered_roots @ self._filtered_roots.mT
        left, gain = whiten.transposed(white_left), whiten.transposed(white_gain)
        kept = np.eye(n) - loadings.mT @ white_gain
        score = loadings.mT @ white_left
        direct = (kept @ loadings.mT @ loadings - score * score.mT) / 2
        plain_loading = gain - left * shift.mT

        def d_loading(t: int | slice, mean: Array, covariance: Array) -> Array:
            through = left[t] * mean.mT - 2 * gain[t] @ covariance
            return plain_loading[t] + through @ after[t] - gain[t] @ mean * shift[t].mT

        # Derivatives in the mean and covariance of each predicted, and each filtered, state.
        means, covariances = np.zeros((times + 1, n, 1)), np.zeros((times + 1, n, n))
        later_means, later_covariances = np.empty((times, n, 1)), np.empty((times, n, n))
        d_transition = 2 * self.transitions @ after
        mean, covariance = means[-1], covariances[-1]
        for t in range(times - 1, -1, -1):
            transition, keep = self.transitions[t], kept[t]
            mean = transition.T.dot(mean)
            if not isinstance(system.transition, Linear):
                weights = covariance.dot(d_transition[t])
                mean[:, 0] += system.transition.second_order(t, self.filtered_means[t], weights)
            covariance = transition.T.dot(covariance).dot(transition)
            later_means[t], later_covariances[t] = mean, covariance
            carried = keep.dot(mean)
            step = carried - score[t]
            if not isinstance(system.observation, Linear):
                weights = d_loading(t, mean, covariance)
                step[:, 0] += system.observation.second_order(t, self.predicted_means[t], weights)
            covariance = keep.dot(covariance).dot(keep.T) + direct[t] + carried.dot(score[t].T)
            mean, covariance = step, (covariance + covariance.T) / 2
            means[t], covariances[t] = mean, covariance

        moved = gain @ later_means
        first = np.concatenate([gain @ later_covariances, left / 2 + moved], axis=2)
        first[:, :, :n] -= whiten.transposed(loadings) / 2
        second = np.concatenate([gain, -left], axis=2)
        if whiten.is_diagonal:
            noise = (first * second).sum(axis=(0, 2)) + whiten.precision.sum(axis=0) / 2
        else:
            noise = first @ second.mT + whiten.precision / 2
            noise = _summed_like((noise + noise.mT) / 2, system.noise)
        return Gradient(
            means[0, :, 0],
            (means[1:, :, 0], covariances[1:] @ d_transition),
            _summed_like(covariances[1:], system.process),
            (-(left + moved)[:, :, 0], d_loading(slice(None), later_means, later_covariances)),
            noise,
        )


def _summed_like(by_time: Array, given: Array) -> Array:
    return by_time if given.ndim == 3 else by_time.sum(axis=0)
