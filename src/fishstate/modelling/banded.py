"""The Laplace approximation for a model in which every state has noise.

Each time's density then involves only a few times, so the states' Hessian is banded.
"""

import numpy as np

from fishstate.inference.laplace import Laplace, Mode, Term
from fishstate.inference.symbolic import Array, Value, column, symbol
from fishstate.modelling.beliefs import Gaussian
from fishstate.modelling.dynamics import Dynamics, Step
from fishstate.modelling.problem import Problem, joint_costs
from fishstate.modelling.tracing import Trace, cached


def banded_laplace(problem: Problem[Dynamics], states: Array) -> Laplace:
    """The marginal likelihood, whose first search for the states' mode starts from `states`."""
    trace, width = Trace(problem), problem.width
    symbols: dict[int, Value] = {}
    steps: dict[int, Step] = {}

    def at(lag: int) -> Step:
        if lag not in steps:
            symbols[lag] = symbol("states", width)
            step = trace.step(lag, lambda more: at(lag + more))
            steps[lag] = problem.give_states(step, symbols[lag])
        return steps[lag]

    inputs = trace.inputs(sum(joint_costs(trace.model, at(0)).values()))
    arguments = column(list(symbols.values())), inputs.parameters, inputs.data
    term = cached(
        "term", arguments, inputs.expressions, lambda: Term(*arguments, *inputs.expressions)
    )
    index = np.hstack([problem.rows_at(lag)[:, None] * width + np.arange(width) for lag in symbols])
    return Laplace(term, index, inputs.places, inputs.table, states.ravel(), width * max(symbols))


def belief_at(
    problem: Problem[Dynamics], laplace: Laplace, mode: Mode, covariance: Array
) -> Gaussian:
    """The normal approximation about a mode, given the covariance of the parameters."""
    length, width = problem.length, problem.width

    def errors(first: int, count: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((count, (length - first) * width))
        return laplace.band.tail_noise(mode.factor, noise).reshape(count, -1, width)

    spread = laplace.covariances(mode, np.arange(length * width).reshape(length, width))
    states, slopes = mode.states.reshape(length, width), laplace.sensitivity(mode)
    return Gaussian(
        mode.theta, covariance, states, slopes.reshape(length, width, -1), spread, errors
    )
