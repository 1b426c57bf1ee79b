"""A Kalman filter on any model, linearised at its fit: one observation at a time.

With d(t) the states' departure from the fit, each standardised process error is e + A d(t) +
B d(t − 1, ...), which is N(0, I). So d(t) = −A⁻¹(e + B d(t − 1, ...)) + A⁻¹ noise.
An observation whose log-likelihood has the slope s and curvature i in its predictor counts as a
normal one of s / i, with the variance 1 / i (Durbin and Koopman 2012, section 10.6).
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fishstate.inference import kalman
from fishstate.inference.kalman import States
from fishstate.inference.symbolic import Array, Value, log
from fishstate.modelling.beliefs import STEP, lags_used
from fishstate.modelling.distributions import Distribution, Evidence, Normal
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.fields import FieldStep
from fishstate.modelling.problem import Problem, by_time, observation

_VAGUE = 1e3
"""The sd that stands for a flat prior on a state's working scale."""
_UNPREDICTED = 100.0
"""An observation whose forecast has a larger variance than this only helps to start the filter."""


class Filtered(NamedTuple):
    """What the filter gives, from only the data before each time or observation.

    Attributes:
        forecasts: By series, the mean and variance of each predictor given all before it.
        stages: The states given the data up to their time, and given those before it.
    """

    forecasts: dict[Key, Array]
    stages: dict[str, States]


@np.errstate(divide="ignore", invalid="ignore")
def filter_stages(problem: Problem[Dynamics], x: Array, states: Array) -> dict[str, States]:
    """The ``_filtered`` and ``_predicted`` states, of the model linearised about `states`."""
    numeric = problem.numeric(x)
    now = numeric.steps(states)
    laws = observed_laws(numeric.model, now)
    evidence = {key: law.evidence(*observation(now, key, law)) for key, law in laws.items()}
    return filtered(problem, x, states, evidence).stages


def observed_laws(model: Dynamics, now: Step) -> dict[Key, Distribution]:
    return {key: law for key, law in pairs(model.observe(now)) if model.observed[key].has_residuals}


def filtered(
    problem: Problem[Dynamics], x: Array, states: Array, evidence: Mapping[Key, Evidence]
) -> Filtered:
    """Run the filter on the model linearised about `states`, with the observations' `evidence`."""
    values, slopes = _linearised(problem, x, states)
    width, size = problem.width, next(iter(slopes.values())).shape[2]
    parts = {
        k: np.broadcast_arrays(*(np.array(v, ndmin=3) for v in e)) for k, e in evidence.items()
    }
    forecasts = {key: np.full((2, *arrays[0].shape), np.nan) for key, arrays in parts.items()}
    # The filter's state is the departure from the fit, now and at as many times before as matter.
    mean, covariance = np.zeros((size, 1)), np.zeros((size, size))
    shape = problem.length, width
    stages = {
        k: States(np.zeros(shape), np.zeros((*shape, width))) for k in ("_filtered", "_predicted")
    }

    def keep(stage: str, t: int) -> None:
        stages[stage].mean[t] = states[t] + mean[:width, 0]
        stages[stage].covariance[t] = covariance[:width, :width]

    for t in range(problem.length):
        errors, noise = np.zeros(width), np.full(width, _VAGUE)
        by_lag = np.eye(width, size)
        for name, columns in problem.columns.items():
            if (stated := ("step" if t else "first", name)) in values:
                errors[columns], by_lag[columns] = values[stated][t], slopes[stated][t]
                noise[columns] = values[(*stated, "has noise")][t]
        root = np.zeros((size, width))
        root[:width] = np.linalg.inv(by_lag[:, :width])
        transition = np.eye(size, k=-width) - root @ np.pad(by_lag[:, width:], ((0, 0), (0, width)))
        mean = transition @ mean - root @ errors[:, None]
        covariance = kalman.predict_covariance(covariance, transition, (root * noise**2) @ root.T)
        keep("_predicted", t)
        for key, arrays_of_key in parts.items():
            predictor, score, information, unit = (part[:, t, 0] for part in arrays_of_key)
            for k in np.flatnonzero(information > 0):
                loading = slopes["observe", key][t, k][:, None]
                shift, spread = (loading.T @ mean).item(), 1 / information[k]
                error = score[k] * spread - shift
                mean, covariance, total_variance = kalman.observe(
                    mean, covariance, loading, error, spread
                )
                if (variance := max(total_variance.item() - spread, 0.0)) * unit[
                    k
                ] ** 2 < _UNPREDICTED:
                    forecasts[key][:, k, t, 0] = predictor[k] + shift, variance
        keep("_filtered", t)
    return Filtered(forecasts, stages)


def _linearised(
    problem: Problem[Dynamics], x: Array, states: Array
) -> tuple[dict[Key, Array], dict[Key, Array]]:
    """Process errors and predictors by time, and their slopes in the states at each lag from 0."""

    def quantities(model: Dynamics, now: Step) -> dict[Key, Value]:
        errors_and_predictors: dict[Key, Value] = {}
        for when, stated in (
            ("first", model.first(now)),
            ("step", model.step(now.earlier(1), now)),
        ):
            for name, law in pairs(stated):
                is_log = problem.states[str(name)].positive
                if has_noise := isinstance(law, Normal):
                    error = law.standardised(now.on_scale(name, logs=law.on_logs))[0]
                elif isinstance(law, FieldStep):  # it is held at its estimate
                    error = now[name] - now[name][..., :1]
                else:
                    error = now.on_scale(name, logs=is_log) - (log(law) if is_log else law)
                errors_and_predictors |= {
                    (when, name): error,
                    (when, name, "has noise"): float(has_noise),
                }
        for key, law in observed_laws(model, now).items():
            errors_and_predictors["observe", key] = law.evidence(
                *observation(now, key, law)
            ).predictor
        return errors_and_predictors

    lags = lags_used(problem, quantities)
    length, width, count = problem.length, problem.width, len(lags) * problem.width
    shifts = STEP * np.eye(count + 1, count, -1).reshape(-1, 1, len(lags), width)
    rows = np.column_stack([problem.rows_at(lag) for lag in lags])
    numeric, moved = problem.numeric(x), states[rows] + shifts
    stated = quantities(numeric.model, numeric.steps(lambda lag: moved[:, :, lags.index(lag)]))
    by_shift = {key: by_time(value, length, len(moved)) for key, value in stated.items()}
    # Near the start a lag reaches only as far as the first time.
    actual = np.eye(max(lags) + 1)[np.arange(length)[:, None] - rows]
    slopes = {}
    for key, values in by_shift.items():
        by_lag = ((values[1:] - values[0]) / STEP).reshape(len(lags), width, *values.shape[1:])
        slopes[key] = np.einsum("lstk,tla->tkas", by_lag, actual).reshape(
            *values.shape[1:], actual.shape[2] * width
        )
    return {key: values[0] for key, values in by_shift.items()}, slopes
