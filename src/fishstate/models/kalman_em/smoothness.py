"""The uncertainty of the smoothness priors (eqs. 29 and 36), carried into the intervals.

The paper treats each prior's variance, and its order, as a hyperparameter, and points to a Bayesian
analysis of them. Given the data, the states have the covariance

    E[P(σ)] + E[(m(σ) − m̂)(m(σ) − m̂)ᵀ],

where m and P are the smoother's mean and covariance, and E is over the posterior of the prior's sd
σ. The delta method has P(σ̂) and the linear part of the second term. This module finds the rest.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fishstate.inference.estimation import Estimate, square_root
from fishstate.inference.kalman import States
from fishstate.inference.symbolic import Array
from fishstate.modelling.beliefs import Gaussian
from fishstate.models.kalman_em.equations import EXPLOITATION_PARTS, PARTS
from fishstate.models.kalman_em.method import LinearSystem
from fishstate.results.tables import series_table

_NODES = np.array([-2.8, -1.4, 1.4, 2.8])
"""Where the posterior is taken besides the estimate, in standard errors of the log variance."""
_WELL_KNOWN = 0.5
"""With a larger standard error than this it is skewed, and is taken at even steps of σ."""
_NEGLIGIBLE = 6.0
"""The fall in log-likelihood at which those steps stop."""


def added_covariance(system: LinearSystem, estimate: Estimate, belief: Gaussian) -> Array:
    """By year, what the states' covariance gains. Each prior adds its own, and none takes away."""
    at_estimate = States(belief.states, belief.spread(np.arange(len(belief.states))[:, None]))
    added = np.zeros(at_estimate.covariance.shape)
    if not np.isfinite(estimate.covariance).all():
        return added
    for k in _smoothness_places(system, estimate):
        counted, variance = at_estimate.covariance, estimate.covariance[k, k]
        direction = np.eye(len(estimate.x))[k]
        if variance > 0:  # the other parameters follow it
            direction = estimate.covariance[k] / variance
            linear = belief.slopes @ direction
            counted = counted + variance * linear[:, :, None] * linear[:, None]
        averaged = _averaged(system, estimate, k, direction, at_estimate)
        added += _positive_part(averaged - counted, counted)
    return added


def widened(belief: Gaussian, added: Array) -> Gaussian:
    """The belief with this further covariance of each year's states."""
    root = square_root(added)

    def errors(first: int, count: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((count, added.shape[1]))  # one σ serves all years
        return np.asarray(
            belief.errors(first, count, rng) + (root[first:] @ noise.T).transpose(2, 0, 1)
        )

    return replace(belief, spread=lambda at: belief.spread(at) + added[at[:, 0]], errors=errors)


def over_orders(
    chosen: Mapping[str, pd.DataFrame],
    others: list[tuple[float, Mapping[str, pd.DataFrame]]],
) -> dict[str, pd.DataFrame]:
    """The `chosen` series, with intervals that allow for the `others`, each with its ΔAIC.

    se² = Σ w (seₖ² + (estimateₖ − estimate)²), with Akaike's weights w ∝ exp(−ΔAIC / 2) (Buckland
    and others 1997). No interval is narrowed.
    """
    fits = [(0.0, chosen), *others]
    weights = np.exp(-np.array([rise for rise, _ in fits]) / 2)
    widened_series = {}
    for name, table in chosen.items():
        squares = [
            series[name]["se"] ** 2 + (series[name]["estimate"] - table["estimate"]) ** 2
            for _, series in fits
        ]
        se = np.fmax(np.sqrt(weights @ np.array(squares) / weights.sum()), table["se"])
        widened_series[name] = series_table(table.index, table["estimate"], se)
    return widened_series


def _smoothness_places(system: LinearSystem, estimate: Estimate) -> list[int]:
    """The places of the free variances of the priors on recruitment, fishing and selectivity."""
    names = [
        block.names[0]
        for block in system.process_blocks
        if block.stem in (*PARTS, *EXPLOITATION_PARTS, "drift")
        or (system.problem.dynamics.is_trend and block.rows[0] == 0 and block.is_diagonal)
    ]
    places = [system.problem.places[name] for name in names]
    return [k for k in places if estimate.parameters.free[k]]


def _averaged(
    system: LinearSystem, estimate: Estimate, k: int, direction: Array, at_estimate: States
) -> Array:
    """The module's formula by quadrature along `direction`, with a flat prior on σ."""
    shifts, widths = _nodes(system, estimate, k)
    heights, covariances = [], []
    for shift, width in zip(shifts, widths, strict=True):
        if not shift:
            heights.append(np.log(width))
            covariances.append(at_estimate.covariance)
            continue
        # Far from the estimate, a straight line says little of where the others would go.
        x = estimate.x + np.clip(shift, -1.5, 1.5) * direction
        x[k] = estimate.x[k] + shift
        x = estimate.parameters.allowed(x)
        run = system.filter(estimate.parameters.natural(x))
        rise = system.value(x, run) + estimate.parameters.prior(x)[0] - estimate.value
        if not rise < 2 * _NEGLIGIBLE:
            continue
        states, years = system.smoothed(run), len(at_estimate.mean)
        moved = states.mean[:years] - at_estimate.mean
        heights.append(np.log(width) - max(rise, 0))
        covariances.append(states.covariance[:years] + moved[:, :, None] * moved[:, None])
    weights = np.exp(np.array(heights) - max(heights))
    return np.tensordot(weights / weights.sum(), np.array(covariances), 1)


def _nodes(system: LinearSystem, estimate: Estimate, k: int) -> tuple[Array, Array]:
    """Shifts of the log variance, 0 among them, and the width in σ that each stands for."""
    se = np.sqrt(estimate.covariance[k, k])
    if 0 < se <= _WELL_KNOWN:
        shifts = np.append(0, se * _NODES)
        return shifts, np.exp(shifts / 2)
    x, top = estimate.x.copy(), 0.0
    while top < 30:
        top += 1.5
        x[k] = estimate.x[k] + top
        run = system.filter(estimate.parameters.natural(x))
        objective = system.value(x, run) + estimate.parameters.prior(x)[0]
        if not objective < estimate.value + _NEGLIGIBLE:
            break
    ratios = np.sort(np.append(1, np.exp(top / 2) * np.arange(1, 9) / 8))  # of σ to its estimate
    edges = np.concatenate([[0], (ratios[1:] + ratios[:-1]) / 2, ratios[-1:]])
    return 2 * np.log(ratios), np.maximum(np.diff(edges), 1e-12)


def _positive_part(difference: Array, covariance: Array) -> Array:
    """Each matrix without its negative eigenvalues, on the scale of the states' own sds."""
    sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-300))[:, :, None]
    sd = np.fmax(sd, np.sqrt(np.abs(np.diagonal(difference, axis1=1, axis2=2)))[:, :, None])
    values, vectors = np.linalg.eigh(difference / (sd * sd.mT))
    return np.asarray((vectors * np.maximum(values, 0)[:, None]) @ vectors.mT * (sd * sd.mT))
