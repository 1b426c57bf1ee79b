"""One-observation-ahead residuals, by a Kalman filter on the model linearised at its fit."""

import numpy as np

from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Dynamics, Key
from fishstate.modelling.linearised import filtered, observed_laws
from fishstate.modelling.problem import Problem, observation


@np.errstate(divide="ignore", invalid="ignore")
def one_step_residuals(
    problem: Problem[Dynamics], x: Array, states: Array, rng: np.random.Generator
) -> dict[Key, Array]:
    """By series, time and entry, in that order within each time. NaN where there is none."""
    numeric = problem.numeric(x)
    now = numeric.steps(states)
    laws = observed_laws(numeric.model, now)
    observed = {key: observation(now, key, law) for key, law in laws.items()}
    evidence = {key: law.evidence(*observed[key]) for key, law in laws.items()}
    forecasts = filtered(problem, x, states, evidence).forecasts
    return {
        key: law.residuals(*observed[key], forecasts[key][0], forecasts[key][1], rng)[:, :, 0].T
        for key, law in laws.items()
    }
