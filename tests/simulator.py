"""Simulated stocks for every model, which share no code with any of them.

Their errors are lognormal, their selectivity drifts, and each is fished down and then recovers.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import fishstate as fs

EVERY_AGE = np.arange(60)
"""Years since recruitment. The stock has no plus group; only its data do."""
SPIN_UP = 30


@dataclass(frozen=True)
class Kind:
    """A kind of stock.

    Attributes:
        years: The fewest and the most.
        given_natural: The M in the data, if that is not the true one.
        f: At first, at its height, and at the end.
        pattern: The fishery's selectivity. Its last value serves all older ages.
        surveys: The name, timing, years missed at first, oldest age, and catchability of each.
        index_shape: What the biomass index sees of each age.
        survival_sd: Of the error in the log of each age's survivors.
        year_sd: Of an error that a survey has at all ages of a year.
        power: The index of the youngest three ages goes with this power of abundance.
    """

    years: tuple = (40, 40)
    natural: float = 0.25
    given_natural: float | None = None
    rho: float = 0.8
    omega: float = 0.5
    sigma_r: float = 0.5
    f: tuple = (0.05, 0.7, 0.2)
    pattern: tuple = (0.1, 0.4, 0.8, 1, 1, 1, 1)
    starts_unfished: bool = False
    drift_sd: float = 0.08
    maturity: tuple = (0, 0.2, 0.6, 0.9, 1, 1, 1, 1)
    surveys: tuple = (
        ("Spring", 0.2, 5, 7, 0.01 * np.array([0.3, 0.6, 0.9, 1])),
        ("Autumn", 0.8, 12, 5, 0.02 * np.array([0.7, 1, 1, 0.9, 0.8, 0.7, 0.6])),
    )
    index_shape: tuple = (1,)
    survey_sd: float = 0.3
    survival_sd: float = 0.0
    year_sd: float = 0.0
    power: float = 1.0

    @property
    def weights(self):
        """Ford's growth, for all ages: the plus group's mean weight follows from its make-up."""
        return 1 + (1 - self.omega) * self.rho * (1 - self.rho**EVERY_AGE) / (1 - self.rho)


_DOME = np.exp(-0.5 * ((EVERY_AGE - 5) / np.where(EVERY_AGE < 5, 2.5, 5.5)) ** 2)
USUAL = Kind()
KINDS = {
    "usual": USUAL,
    "short-lived": Kind(
        years=(30, 30),
        natural=0.8,
        rho=0.5,
        omega=0.4,
        sigma_r=0.9,
        f=(0.1, 0.9, 0.35),
        pattern=(0.4, 0.9, 1, 1),
        maturity=(0.4, 0.9, 1, 1, 1),
        surveys=(("Acoustic", 0.4, 0, 4, 0.01 * np.array([0.7, 1])),),
    ),
    "long-lived": Kind(
        years=(15, 20),
        natural=0.1,
        rho=0.9,
        f=(0.03, 0.25, 0.12),
        starts_unfished=True,
        pattern=tuple(1 / (1 + np.exp(-1.1 * (np.arange(13) - 4)))),
        drift_sd=0.03,
        maturity=tuple(1 / (1 + np.exp(-1.6 * (np.arange(14) - 6)))),
        surveys=(("Trawl", 0.5, 0, 14, 0.001 * _DOME),),
        index_shape=tuple(np.where(EVERY_AGE < 5, 1, _DOME)),
    ),
    "survival-error": Kind(survival_sd=0.2),
    "year-effects": Kind(year_sd=0.3),
}
YEARS, AGES, NATURAL = np.arange(1985, 2025), np.arange(1, 9), USUAL.natural


def _at_every_age(values):
    return np.asarray(values)[..., EVERY_AGE.clip(max=np.shape(values)[-1] - 1)]


def _caught(numbers, fishing, natural):
    return numbers * fishing / (fishing + natural) * (1 - np.exp(-fishing - natural))


def _history(rng, kind, *, by_quota=False):
    """Numbers and F by year for 60 ages, after 30 years of light fishing; and a biomass index.

    `by_quota` sets each catch from the last two indices, where otherwise it is effort that is set.
    """
    fewest, most = kind.years
    length = fewest if fewest == most else int(rng.integers(fewest, most + 1))
    first, height, last = kind.f
    times, natural, weights = np.arange(-SPIN_UP, length), kind.natural, kind.weights
    turns = np.array([0, 19, 25, 31, 40]) * length / 40 - 1
    level = np.interp(times, turns, [first, height, height, last, last])
    if kind.starts_unfished:
        level[:SPIN_UP] = 0
    level[SPIN_UP:] *= rng.lognormal(0, 0.1, length)
    steps = rng.normal(0, kind.drift_sd, (len(times), len(kind.pattern))) * (times >= 0)[:, None]
    fishing = level[:, None] * _at_every_age(kind.pattern * np.exp(steps.cumsum(axis=0)))
    numbers, index = [1000 * np.exp(-np.append(0, np.cumsum(fishing[0] + natural)[:-1]))], []
    for t, rates in enumerate(fishing):
        seen = numbers[t] @ (weights * _at_every_age(kind.index_shape))
        if by_quota and t >= SPIN_UP:
            quota = _caught(numbers[t], rates, natural) @ weights * np.mean(index[-2:]) / seen
            factors = np.geomspace(0.1, 5, 200)
            catches = _caught(numbers[t], np.outer(factors, rates), natural) @ weights
            rates *= np.interp(quota, catches, factors)
        index.append(seen * rng.lognormal(0, np.hypot(0.2, kind.year_sd)))
        survivors = numbers[t] * np.exp(-rates - natural)
        if kind.survival_sd:
            survivors *= _at_every_age(rng.lognormal(0, kind.survival_sd, len(kind.maturity) - 1))
        recruits = rng.lognormal(np.log(1000) - kind.sigma_r**2 / 2, kind.sigma_r)
        numbers.append(np.append(recruits, survivors[:-1]))
    return np.array(numbers[SPIN_UP:-1]), fishing[SPIN_UP:], np.array(index[SPIN_UP:])


def aged_stock(seed, kind=USUAL):
    """A stock with catch and surveys at age, and its true spawning biomass."""
    rng = np.random.default_rng([1, seed])
    numbers, fishing, _ = _history(rng, kind)
    total, maturity, ages = fishing + kind.natural, np.array(kind.maturity), len(kind.maturity)

    def pooled(values):
        table = np.column_stack([values[:, : ages - 1], values[:, ages - 1 :].sum(axis=1)])
        return pd.DataFrame(table, YEARS[-len(table) :], np.arange(1, ages + 1))

    surveys = []
    for name, timing, missed, oldest, catchability in kind.surveys:
        seen = pooled(_at_every_age(catchability) * numbers * np.exp(-timing * total))
        young = seen.iloc[:, :3]
        seen.iloc[:, :3] = young * (young / young.mean()) ** (kind.power - 1)
        seen = seen.iloc[missed:, :oldest]
        seen = seen * rng.lognormal(0, kind.survey_sd, seen.shape)
        if kind.year_sd:
            seen = seen * rng.lognormal(0, kind.year_sd, (len(seen), 1))
        surveys.append(fs.Survey(name, seen, timing=timing))
    catch = pooled(_caught(numbers, fishing, kind.natural))
    weights = pooled(numbers * kind.weights) / pooled(numbers)
    stock = fs.Stock(
        catch * rng.lognormal(0, 0.2, catch.shape),
        natural_mortality=kind.given_natural or kind.natural,
        maturity=maturity,
        stock_weights=weights,
        catch_weights=weights,
        surveys=surveys,
        name="simulated",
    )
    return stock, (pooled(numbers) * weights) @ maturity


def biomass_series(seed, kind=USUAL, *, by_quota=False):
    """Catch and an index of a stock whose ages are all fished much alike, and its true biomass."""
    rng = np.random.default_rng([2, seed])
    alike = replace(kind, pattern=(1,) * 7, drift_sd=0.03)
    numbers, fishing, index = _history(rng, alike, by_quota=by_quota)
    years = YEARS[-len(index) :]
    catch = pd.Series(_caught(numbers, fishing, kind.natural) @ kind.weights, years)
    series = fs.CatchSeries(catch, pd.DataFrame({"survey": 0.01 * index}, years), name="simulated")
    return series, pd.Series(numbers @ kind.weights, years)


AGE_MODELS = {
    "state-space": fs.StateSpace(),
    "catch-at-age": fs.CatchAtAge(),
    "kalman-em": fs.KalmanEM(),
}
MODELS = (
    *AGE_MODELS,
    *("delay-difference", "delay-difference-by-quota"),
    *("delay-difference-input", "delay-difference-input-by-quota"),
)


def fitted(name, seed, kind=USUAL, **settings):
    """A fit by one of the `MODELS`, and the true biomass."""
    if name in AGE_MODELS:
        data, truth = aged_stock(seed, kind)
        return fs.fit(data, replace(AGE_MODELS[name], **settings), jobs=1), truth
    data, truth = biomass_series(seed, kind, by_quota=name.endswith("by-quota"))
    settings = {"natural_mortality": kind.natural, "rho": kind.rho, "omega": kind.omega} | settings
    if "input" in name:
        settings["exploitation"] = "input"
    return fs.fit(data, fs.DelayDifference(**settings), jobs=1), truth


def scores(name, seed, kind=USUAL):
    """By year, the relative error of biomass and whether its interval covers the truth."""
    fit, truth = fitted(name, seed, kind)
    found = fit.series["ssb" if "ssb" in fit.series else "biomass"]
    covered = truth.between(found["lower"], found["upper"])
    table = pd.DataFrame({"error": found["estimate"] / truth - 1, "covered": covered})
    warned = ", ".join(sorted({check.name for check in fit.checks if check.status == "warn"}))
    return table.assign(seed=seed, converged=fit.converged, warned=warned)
