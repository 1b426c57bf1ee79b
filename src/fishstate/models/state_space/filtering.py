"""One-step residuals and simulation, both from the model's standardised errors."""

import numpy as np

from fishstate.data.editing import simulated
from fishstate.data.stock import Stock
from fishstate.inference import kalman
from fishstate.inference.symbolic import Array
from fishstate.models.state_space.problem import Problem

_VAGUE = 1e6
"""Variance that stands for the flat prior on the first year's log states."""
_UNPREDICTED = 100.0
"""A log observation with a wider prediction than this only helps to start the filter."""


def one_step_residuals(problem: Problem, states: Array, theta: Array) -> Array:
    """By year and observation, from a Kalman filter on the model linearised at its mode."""
    laplace = problem.laplace(states)
    years, size = states.shape
    outputs = laplace.mapped(problem.year.linearised)(*laplace.local(states.ravel(), theta))
    process, observation = outputs[0], outputs[2]
    slopes = outputs[1].reshape(years, size, -1, size)
    loadings = outputs[3].reshape(years, -1, size)
    precisions = np.diagonal(outputs[4].reshape(years, len(observation[0]), -1), axis1=1, axis2=2)
    # The filter's state is the departure from the mode, for this year and as many before as matter.
    width = size * problem.longest_lag
    mean, covariance = np.zeros((width, 1)), np.diag(_VAGUE * (np.arange(width) < size))
    residuals = np.full(problem.seen.shape, np.nan)
    for t in range(years):
        if t:
            by_lag = np.zeros((size, problem.longest_lag + 1, size))
            for place, row in enumerate(problem.rows[t]):
                by_lag[:, t - row] += slopes[t, :, place]
            root = np.zeros((width, size))
            root[:size] = np.linalg.inv(by_lag[:, 0])
            transition = np.eye(width, k=-size) - root @ by_lag[:, 1:].reshape(size, width)
            mean = transition @ mean - root @ process[t][:, None]
            covariance = kalman.predict_covariance(covariance, transition, root @ root.T)
        for k in np.flatnonzero(problem.seen[t]):
            loading = np.zeros((width, 1))
            loading[:size, 0] = -loadings[t, k]
            error = observation[t, k] - (loading.T @ mean).item()
            mean, covariance, variance = kalman.observe(mean, covariance, loading, error, 1.0)
            if variance.item() < _UNPREDICTED * precisions[t, k] ** 2:
                residuals[t, k] = error / np.sqrt(variance.item())
    return residuals


def simulated_stock(
    problem: Problem, states: Array, theta: Array, rng: np.random.Generator
) -> Stock:
    """The stock with new observations of `states` wherever it has any."""
    laplace, stock = problem.laplace(states), problem.stock
    graph = laplace.mapped(problem.year.linearised)
    everything = problem.data(seen=np.ones(problem.seen.shape))
    *_, errors, _, slopes = graph(*laplace.local(states.ravel(), theta), everything)
    wanted = rng.standard_normal(errors.shape) - errors
    changes = np.linalg.solve(slopes.reshape(*errors.shape, -1), wanted[:, :, None])[:, :, 0]
    values = problem.observed * np.exp(changes)
    numbers = np.where(np.isnan(problem.catch), np.nan, 0.0)
    numbers[:, problem.structure.observers[0].ages] = values[:, problem.columns[0]]
    numbers[~problem.is_open] = problem.catch[~problem.is_open]
    return simulated(stock, numbers, [values[:, own] for own in problem.columns[1:]])
