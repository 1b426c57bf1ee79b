"""One-observation-ahead residuals, by Gaussian conditioning on the model linearised at its fit.

An age composition is a chain of binomial counts: each age against all older ones, given the
younger. A count's residual is a randomised quantile of its forecast, so small counts are not
forced to look normal. The oldest age of a sample follows from the others, and has none.
"""

import numpy as np
import pandas as pd
from scipy.linalg.blas import dger
from scipy.special import betaln, expit, ndtri

from fishstate.inference.symbolic import Array
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.uncertainty import STEP
from fishstate.results.tables import long_table

_VAGUE = 5.0
"""The sd given to a log that has no prior. A forecast that rests on it has no residual."""
_NODES = np.linspace(-5, 5, 101)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()
_LARGEST_SAMPLE = 10_000


def one_step(problem: Problem, point: Array, rng: np.random.Generator) -> pd.DataFrame:
    count, size = len(problem.sources), problem.recursion.latents
    points = point + STEP * np.vstack([0 * point, np.eye(size, len(point), len(point) - size)])
    keys = [f"{key} {k}" for k in range(count) for key in ("total", "log_sd", "at_age")]
    values = problem.evaluate(points, "deviation", "fishing_error", *keys)
    belief = _prior(problem, points, values)
    totals = np.full((count, len(problem.years)), np.nan)
    ages = np.full((*totals.shape, len(problem.stock.ages)), np.nan)
    is_fitted = [k > 0 or problem.model.fishing != "exact-catch" for k in range(count)]
    for year, k in np.ndindex(len(problem.years), count):
        item = problem.observed[k]
        if item.seen[year] and is_fitted[k]:
            predicted = np.log(values[f"total {k}"][:, year, 0] / item.total[year])
            totals[k, year] = belief.normal(predicted, np.exp(values[f"log_sd {k}"][0, year, 0]))
        if item.size[year]:
            used = np.flatnonzero(item.used[year])
            theta = problem.theta(point, k)
            concentration = np.inf if theta is None else theta * float(item.size[year])
            counts = item.shares[year, used] * item.size[year]
            expected = values[f"at_age {k}"][:, year, used]
            ages[k, year, used[:-1]] = belief.composition(expected, counts, concentration, rng)
    tables = []
    for k, (item, source) in enumerate(zip(problem.observed, problem.sources, strict=True)):
        label, seen = (k + 1, item.name), problem.stock.ages[item.ages]
        tables += [long_table(problem.years, None, label, residual=totals[k])] * is_fitted[k]
        if source.has_ages:
            tables.append(long_table(problem.years, seen, label, residual=ages[k][:, item.ages]))
    return pd.concat(tables, ignore_index=True)


def _slopes(values: Array) -> Array:
    return np.asarray((values[1:] - values[0]) / STEP)


def _whole(counts: Array, rng: np.random.Generator) -> Array:
    """The counts rounded at random without bias. Whole ones are kept."""
    size = round(float(np.clip(counts.sum(), 1, _LARGEST_SAMPLE)))
    running = np.floor(np.round(np.cumsum(counts) * size / counts.sum(), 6) + rng.random())
    return np.asarray(np.diff(running, prepend=0), dtype=float)


def _prior(problem: Problem, points: Array, values: dict[str, Array]) -> "_Belief":
    """Each latent value has one deviation with a normal prior, or else a vague one."""
    natural, latent = problem.natural(points[0]), points[:, len(problem.items) :]
    errors, sd = latent - latent[0], np.full(len(points[0]), _VAGUE)
    _, first, yearly = problem.split(sd)
    start, step = len(first), yearly.shape[1]
    if start:
        errors[:, :start] = latent[:, :start] - problem.first_expected(points[0])
        first[:] = natural["sigma_initial"]
    if problem.shape.is_penalized:
        errors[:, start::step], yearly[:, 0] = values["deviation"][..., 0], natural["sigma_r"]
        yearly[:, 0] *= problem.relative_sigma
    for year in np.flatnonzero(problem.yearly["has_step"]) if step > 1 else ():
        errors[:, start + 2 * year + 1] = values["fishing_error"][:, year, 0]
        yearly[year, 1] = natural["sigma_f"]
    inverse, sd = np.linalg.inv(_slopes(errors).T), sd[len(problem.items) :]
    return _Belief(-inverse @ errors[0], inverse * sd)


class _Belief:
    """A normal distribution of the latent values less their estimates, given the data so far.

    A prediction is an array: its value at the estimates, then at a step in each latent value.
    """

    def __init__(self, mean: Array, root: Array) -> None:
        self._mean, self._covariance = mean, np.asfortranarray(root @ root.T)

    def normal(self, error: Array, sd: float) -> float:
        """The residual of an observation, from the prediction less it."""
        mean, variance = self._updated(error, -error[0] / sd**2, 1 / sd**2)
        return -mean / np.sqrt(variance + sd**2) if variance < _VAGUE**2 / 4 else np.nan

    def composition(
        self, expected: Array, counts: Array, concentration: float, rng: np.random.Generator
    ) -> Array:
        """A residual for each age but the last. `concentration` is infinite for a multinomial."""
        residuals, whole = np.full(len(counts) - 1, np.nan), _whole(counts, rng)
        remaining = np.cumsum(expected[:, ::-1], axis=1)[:, ::-1]
        for age, count in enumerate(counts[:-1]):
            if not (size := counts[age:].sum()):
                break
            logit = np.log(expected[:, age] / remaining[:, age + 1])
            share = expit(logit[0])
            alpha = min(concentration * remaining[0, age] / remaining[0, 0], 1e7)
            excess = (size + alpha) / (1 + alpha)
            score, information = count - size * share, size * share * (1 - share)
            mean, variance = self._updated(logit, score / excess, information / excess)
            if variance < _VAGUE**2 / 4 and whole[age:].any():
                logits = mean + np.sqrt(variance) * _NODES
                residuals[age] = _quantile(int(whole[age]), whole[age:].sum(), logits, alpha, rng)
        return residuals

    def _updated(self, prediction: Array, score: float, information: float) -> tuple[float, float]:
        """Take in an observation, given its log-likelihood's slope and curvature at the fit.

        Returns the mean and variance of the prediction beforehand.
        """
        slopes = _slopes(prediction)
        gain = self._covariance @ slopes
        shift, variance = float(slopes @ self._mean), max(float(slopes @ gain), 0.0)
        shrink = 1 / (1 + information * variance)
        self._mean += gain * shrink * (score - information * shift)
        self._covariance = dger(
            -information * shrink, gain, gain, a=self._covariance, overwrite_a=1
        )
        return prediction[0] + shift, variance


def _quantile(
    count: int, size: float, logits: Array, alpha: float, rng: np.random.Generator
) -> float:
    """The normal quantile of a beta-binomial count, mixed over the `logits` at the nodes."""
    a, b, below = alpha * expit(logits), alpha * expit(-logits), np.arange(count)[:, None]
    ratios = np.log((size - below) / (below + 1) * (below + a) / (size - below - 1 + b))
    none = betaln(a, b + size) - betaln(a, b)
    chances = np.exp(np.vstack([none, ratios]).cumsum(axis=0)) @ _WEIGHTS
    position = chances[:-1].sum() + rng.random() * chances[-1]
    return float(ndtri(np.clip(position, 1e-7, 1 - 1e-7)))
