"""One-observation-ahead residuals, by a Kalman filter on the model linearised at its fit."""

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
    problem: Problem[Any], x: Array, states: Array, names: Sequence[str]
) -> dict[Key, Array]:
    """By state, time and entry, the standardised errors of the steps between these `states`.

    For one draw of the states given the data, they are independent and standard normal if the
    model holds (Thygesen et al. 2017). Those of the estimates vary too little. Time 0 is NaN.
    """
    numeric, found = problem.numeric(x), {}
    now = numeric.steps(states)
    for name, law in pairs(numeric.model.step(now.earlier(1), now)):
        if name in names:
            errors, _ = law.standardised(now.on_scale(name, logs=law.on_logs))
            found[name] = by_time(errors, problem.length)[0].copy()
            found[name][0] = np.nan
    return found
