"""A simulated stock for every model, which shares no code with any of them.

Its errors are lognormal, its selectivity drifts, and it is fished down and then recovers.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import fishstate as fs

YEARS, AGES, NATURAL = np.arange(1985, 2025), np.arange(1, 9), 0.25
RHO, OMEGA = 0.8, 0.5
WEIGHTS = 1 + (1 - OMEGA) * RHO * (1 - RHO ** np.arange(60)) / (1 - RHO)
"""Ford's growth, for all ages: the plus group's mean weight follows from its make-up."""


def _history(rng, pattern, drift_sd, *, by_quota=False):
    """Numbers and F by year for 60 ages, after 30 years of light fishing; and a biomass index.

    `by_quota` sets each catch from the last two indices, where otherwise it is effort that is set.
    """
    level = np.interp(np.arange(-30, 40), [-1, 18, 24, 30, 39], [0.05, 0.7, 0.7, 0.2, 0.2])
    level[30:] *= rng.lognormal(0, 0.1, 40)
    steps = rng.normal(0, drift_sd, (70, 7)) * (np.arange(70) >= 30)[:, None]
    fishing = (
        level[:, None] * (pattern * np.exp(steps.cumsum(axis=0)))[:, np.arange(60).clip(max=6)]
    )
    numbers, index = [1000 * np.exp(-np.append(0, np.cumsum(fishing[0] + NATURAL)[:-1]))], []
    for t, rates in enumerate(fishing):
        if by_quota and t >= 30:
            quota = (
                _caught(numbers[t], rates) @ WEIGHTS * np.mean(index[-2:]) / (numbers[t] @ WEIGHTS)
            )
            factors = np.geomspace(0.1, 5, 200)
            rates *= np.interp(
                quota, _caught(numbers[t], np.outer(factors, rates)) @ WEIGHTS, factors
            )
        index.append(numbers[t] @ WEIGHTS * rng.lognormal(0, 0.2))
        survivors = numbers[t] * np.exp(-rates - NATURAL)
        numbers.append(np.append(rng.lognormal(np.log(1000) - 0.125, 0.5), survivors[:-1]))
    return np.array(numbers[30:-1]), fishing[30:], np.array(index[30:])


def _caught(numbers, fishing):
    return numbers * fishing / (fishing + NATURAL) * (1 - np.exp(-fishing - NATURAL))


def _pooled(values):
    table = np.column_stack([values[:, :7], values[:, 7:].sum(axis=1)])
    return pd.DataFrame(table, YEARS, AGES)


def _noisy(table, sd, rng):
    return table * rng.lognormal(0, sd, table.shape)


def aged_stock(seed):
    """A stock with catch and two surveys at age, and its true spawning biomass."""
    rng = np.random.default_rng([1, seed])
    numbers, fishing, _ = _history(rng, np.array([0.1, 0.4, 0.8, 1, 1, 1, 1]), 0.08)
    total, maturity = fishing + NATURAL, np.array([0, 0.2, 0.6, 0.9, 1, 1, 1, 1])
    weights = _pooled(numbers * WEIGHTS) / _pooled(numbers)
    surveys = [
        fs.Survey(
            name,
            _noisy((q * _pooled(numbers * np.exp(-t * total))).iloc[first:, :last], 0.3, rng),
            timing=t,
        )
        for name, t, first, last, q in (
            ("Spring", 0.2, 5, 7, 0.01 * np.array([0.3, 0.6, 0.9, 1, 1, 1, 1, 1])),
            ("Autumn", 0.8, 12, 5, 0.02 * np.array([0.7, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.6])),
        )
    ]
    catch = _noisy(_pooled(_caught(numbers, fishing)), 0.2, rng)
    biology = {"maturity": maturity, "stock_weights": weights, "catch_weights": weights}
    stock = fs.Stock(catch, natural_mortality=NATURAL, surveys=surveys, name="simulated", **biology)
    return stock, (_pooled(numbers) * weights) @ maturity


def biomass_series(seed, *, by_quota=False):
    """Catch and an index of a stock whose ages are all fished much alike, and its true biomass."""
    rng = np.random.default_rng([2, seed])
    numbers, fishing, index = _history(rng, np.ones(7), 0.03, by_quota=by_quota)
    catch, biomass = (pd.Series(x @ WEIGHTS, YEARS) for x in (_caught(numbers, fishing), numbers))
    return fs.CatchSeries(
        catch, pd.DataFrame({"survey": 0.01 * index}, YEARS), name="simulated"
    ), biomass


_BIOMASS_MODEL = fs.DelayDifference(natural_mortality=NATURAL, rho=RHO, omega=OMEGA)
_CATCH_AS_INPUT = replace(_BIOMASS_MODEL, exploitation="input")
MODELS = {
    "state-space": (aged_stock, fs.StateSpace()),
    "catch-at-age": (aged_stock, fs.CatchAtAge()),
    "kalman-em": (aged_stock, fs.KalmanEM()),
    "delay-difference": (biomass_series, _BIOMASS_MODEL),
    "delay-difference-by-quota": (partial(biomass_series, by_quota=True), _BIOMASS_MODEL),
    "delay-difference-input": (biomass_series, _CATCH_AS_INPUT),
    "delay-difference-input-by-quota": (partial(biomass_series, by_quota=True), _CATCH_AS_INPUT),
}


def scores(name, seed):
    """By year, the relative error of biomass and whether its interval covers the truth."""
    simulate, model = MODELS[name]
    data, truth = simulate(seed)
    fit = fs.fit(data, model, jobs=1)
    found = fit.series["ssb" if "ssb" in fit.series else "biomass"]
    covered = truth.between(found["lower"], found["upper"])
    table = pd.DataFrame({"error": found["estimate"] / truth - 1, "covered": covered})
    return table.assign(seed=seed, converged=fit.converged, warned=bool(fit.warnings))
