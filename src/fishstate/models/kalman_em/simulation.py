"""New data from the model's own equations."""

import numpy as np
import pandas as pd

from fishstate.data.editing import remarked, simulated
from fishstate.data.remarks import Remarks
from fishstate.inference.estimation import square_root
from fishstate.inference.state_equations import Curved
from fishstate.inference.symbolic import Array
from fishstate.models.kalman_em.equations import SUMMARIES
from fishstate.models.kalman_em.problem import Problem
from fishstate.models.protocol import Simulation


def simulation(problem: Problem, values: Array, rng: np.random.Generator) -> Simulation:
    """Data with the problem's gaps, from its first year's mean and new errors.

    A normal draw of fish or of an observation may be negative. It is set to zero, and counted in
    a note on the data.
    """
    inputs, ages, years = problem.inputs, problem.shape.ages, problem.stock.years
    process, noise = (
        rng.standard_normal((len(years), len(matrix))) @ square_root(matrix).T
        for matrix in problem.covariances(values)
    )
    given = problem.transition.given(values)
    catch = given[:, problem.slots.shape[1] :][:, problem.columns["catch"]]
    transition, observation = (Curved(graph, given) for graph in problem.graphs[:2])
    states, drawn = np.empty(process.shape), np.empty(noise.shape)
    state, negative = problem.first_mean(values), 0
    for t, seen in enumerate(inputs.seen):
        negative += int((state[:ages] < 0).sum())
        state[:ages] = np.maximum(state[:ages], 0)
        states[t] = state
        # The catch comes first, since the surveys and next year's stock depend on what it took.
        catch[t] = seen[:ages] * np.maximum(observation.at(t, state)[0] + noise[t], 0)[:ages]
        drawn[t] = observation.at(t, state)[0] + noise[t]
        state = transition.at(t, state)[0] + process[t]
    reported = np.where(inputs.seen, np.maximum(drawn, 0), inputs.reported)
    tables = [reported[:, inputs.columns(fleet)] for fleet in range(len(inputs.fleets))]
    data = simulated(problem.stock, tables[0], tables[1:])
    if count := negative + int((drawn[inputs.seen] < 0).sum()):
        note = f"Negative draws of numbers or observations were set to zero: {count}."
        data = remarked(data, Remarks([note]))
    truth = problem.derived.linearised(values, states)[0]
    return Simulation(
        data, {name: pd.Series(truth[:, k], years) for k, name in enumerate(SUMMARIES)}
    )
