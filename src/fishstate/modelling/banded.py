"""The Laplace approximation for a model in which every state has noise.

Each time's density then involves only a few times, so the states' Hessian is banded.
"""

from typing import Any

import numpy as np

from fishstate.inference.laplace import Laplace, Mode, Piece, Term
from fishstate.inference.symbolic import Array, Value, column, symbol
from fishstate.modelling.beliefs import Gaussian
from fishstate.modelling.dynamics import Dynamics, Step
from fishstate.modelling.fields import determinants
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

    def piece(cost: Value, lags: list[int], times: Any) -> Piece:
        inputs = trace.inputs(cost)
        arguments = column([symbols[lag] for lag in lags]), inputs.parameters, inputs.data
        term = cached(
            "term", arguments, inputs.expressions, lambda: Term(*arguments, *inputs.expressions)
        )
        index = np.hstack(
            [problem.rows_at(lag)[:, None] * width + np.arange(width) for lag in lags]
        )
        return Piece(term, index[times], inputs.places[times], inputs.table[times])

    costs = joint_costs(trace.model, at(0))
    apart = [
        (costs.pop(k), s.seen.any(axis=1)) for k, s in problem.dynamics.observed.items() if s.apart
    ]
    pieces = [piece(sum(costs.values()), list(symbols), slice(None))]
    pieces += [piece(cost, [0], times) for cost, times in apart if times.any()]
    fields = problem.dynamics.fields
    constant = determinants(problem, fields) if fields else None
    return Laplace(pieces, states.ravel(), width * max(symbols), constant)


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
