"""One-observation-ahead residuals, by a Kalman filter on the model linearised at its fit.

Each is Φ⁻¹(P(Y ≤ y | all observations before it)), randomised for a count (Thygesen and others
2017). For a normal observation that is its prediction error over that error's sd.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Dynamics, Key, pairs
from fishstate.modelling.linearised import filtered, observed_laws
from fishstate.modelling.problem import Problem, by_time, observation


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


def process_residuals(
    problem: Problem[Any], x: Array, mode: Array, deviation: Array, names: Sequence[str]
) -> dict[Key, Array]:
    """By state, time and entry, the standardised process errors of the states mode + deviation.

    For one draw of the states given the data, they are independent and standard normal if the
    model holds (Thygesen et al. 2017). The draw is from Laplace's approximation, so the errors are
    linearised about the mode too: the curvature would swamp an sd that is near 0. Time 0 is NaN.
    """
    numeric, step = problem.numeric(x), 1e-6

    def standardised(states: Array) -> dict[Key, Array]:
        now = numeric.steps(states)
        laws = {k: law for k, law in pairs(numeric.model.step(now.earlier(1), now)) if k in names}
        return {
            name: by_time(
                law.standardised(now.on_scale(name, logs=law.on_logs))[0], problem.length
            )[0]
            for name, law in laws.items()
        }

    at_mode, moved = standardised(mode), standardised(mode + step * deviation)
    residuals = {name: error + (moved[name] - error) / step for name, error in at_mode.items()}
    for errors in residuals.values():
        errors[0] = np.nan
    return residuals
