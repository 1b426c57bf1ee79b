"""Small simulated stocks with the features that advice has got wrong, and sums by hand on them.

Nothing here shares code with the package. The seed picks the features: recruits of age 0 to 3,
death and fishing before spawning, discards, two fleets, weighted observations, and surveys that go
on for 0 to 3 years after the catch.
"""

from functools import cache

import numpy as np
import pandas as pd

import fishstate as fs

NATURAL = np.array([0.4, 0.3, 0.25, 0.2, 0.2])
WEIGHTS = np.array([0.2, 0.6, 1.2, 2.0, 3.1])
MATURITY = np.array([0, 0.3, 0.8, 1, 1])
LANDED = np.array([0.2, 0.6, 0.9, 1, 1])
AGE_MODELS = {
    "state-space": fs.StateSpace(recruitment="constant"),
    "catch-at-age": fs.CatchAtAge(selectivity_drift=False),
    "kalman-em": fs.KalmanEM(),
}
SERIES_MODELS = {
    "delay-difference": fs.DelayDifference(natural_mortality=0.3, rho=0.8),
    "surplus-production": fs.SurplusProduction(fixed={"shape": 2}, steps_per_year=4),
}


def aged_stock(seed, *, scale=1.0, shift=0, reverse=False):
    """Catch to 2020, unless `shift`ed. `reverse` renames the fleets and surveys, in turn order."""
    rng, later = np.random.default_rng([7, seed]), seed % 4
    ages, years = (seed + 1) % 4 + np.arange(5), np.arange(2001, 2021 + later) + shift
    level = np.interp(np.arange(len(years)), [0, 8, 14, 19], [0.2, 0.7, 0.3, 0.5])
    rates = level[:, None] * [0.2, 0.6, 1, 1, 1] * rng.lognormal(0, 0.1, (len(years), 5))
    numbers = [1000 * np.exp(-0.5 * np.arange(5)) * [1, 1, 1, 1, 2.5]]
    for fishing in rates[:-1]:
        numbers.append(stepped(numbers[-1], fishing, rng.lognormal(np.log(1000), 0.4)))
        numbers[-1] = numbers[-1] * rng.lognormal(0, 0.05, 5)
    numbers = np.array(numbers)

    def table(values, sd=0.0, rows=slice(None)):
        noisy = values * rng.lognormal(0, sd, (len(years), 5))
        return pd.DataFrame(noisy, years, ages).iloc[rows]

    shares = {"trawl": 1.0} if seed % 2 else {"trawl": 0.7, "nets": 0.3}
    landings = {"landed_fraction": table(LANDED)} if seed % 3 != 1 else {}
    fleets = [
        fs.Fleet(
            name.upper() if reverse else name,
            table(share * caught(numbers, rates), 0.15, slice(20)),
            weights=table(scale * WEIGHTS),
            **landings,
        )
        for name, share in shares.items()
    ]
    surveys = [
        fs.Survey(
            name.upper() if reverse else name,
            table(q * numbers * np.exp(-timing * (rates + NATURAL)), 0.2),
            timing=timing,
            observation_weights=table(np.ones(5), 0.5) if timing > 0.5 and seed % 2 else None,
        )
        for name, q, timing in (("spring", 0.01, 0.2), ("autumn", 0.03, 0.8))
    ]
    order = slice(None, None, -1 if reverse else 1)
    return fs.Stock(
        fleets[order],
        natural_mortality=NATURAL,
        maturity=MATURITY,
        stock_weights=table(scale * WEIGHTS),
        surveys=surveys[order],
        f_before_spawning=before_spawning(seed)[0],
        m_before_spawning=before_spawning(seed)[1],
        name="simulated",
    )


def before_spawning(seed):
    """The shares of F and of M."""
    return [(0.0, 0.0), (0.25, 0.4), (0.7, 0.6)][seed % 3]


def stepped(numbers, fishing, recruits):
    alive = numbers * np.exp(-fishing - NATURAL)
    return np.array([recruits, *alive[:3], alive[3:].sum()])


def caught(numbers, fishing):
    return numbers * fishing / (fishing + NATURAL) * (1 - np.exp(-fishing - NATURAL))


def spawners(numbers, fishing, seed):
    f_share, m_share = before_spawning(seed)
    return (numbers * np.exp(-f_share * fishing - m_share * NATURAL)) @ (WEIGHTS * MATURITY)


def per_recruit(fishing, seed):
    """Yield and spawning biomass, summed over 300 ages."""
    rows = np.minimum(np.arange(300), 4)
    numbers = np.exp(-np.append(0, np.cumsum((fishing + NATURAL)[rows])[:-1]))
    pooled = np.append(numbers[:4], numbers[4:].sum())
    return caught(pooled, fishing) @ WEIGHTS, spawners(pooled, fishing, seed)


def at_age(fit, table, years):
    """The mean over these years of a fit's estimates at age."""
    if table in fit.tables:
        rows = fit.tables[table]
    else:
        rows = fit.tables["at_age"].rename(columns={table.removesuffix("_at_age"): "estimate"})
    return rows[rows["year"].isin(years)].groupby("age")["estimate"].mean().to_numpy()


def selectivity(fit, years):
    rates, (first, last) = at_age(fit, "fishing_mortality_at_age", years), fit.values["fbar_ages"]
    youngest = fit.data.ages[0]
    return rates / rates[first - youngest : last - youngest + 1].mean()


def timed_series(seed, *, scale=1.0, shift=0.0, parts=1, until=2021.0, surveys_until=2021.0):
    """A Schaefer stock with Fmsy 0.25, whose catch is reported in so many `parts` of a year."""
    rng, biomass, path, catches = np.random.default_rng([8, seed]), 8000.0, [], []
    rates = np.interp(np.arange(35), [0, 12, 20, 29], [0.1, 0.45, 0.15, 0.3])
    for rate in np.repeat(rates * rng.lognormal(0, 0.05, 35), 48):
        path.append(biomass)
        catches.append(rate * biomass / 48)
        growth = 0.5 * (1 - biomass / 10_000) - rate
        biomass *= np.exp(growth / 48 + rng.normal(0, 0.04 / 48**0.5))
    errors, rows = rng.lognormal(0, 0.08, 35), []
    for k, catch in enumerate(np.reshape(catches, (35 * parts, -1)).sum(axis=1)):
        if 1991 + (k + 1) / parts <= until:
            rows.append(("catch", 1991 + shift + k / parts, scale * catch, 1 / parts))
    for k in range(35):
        if 1991.25 + k <= surveys_until:
            rows.append(("survey", 1991.25 + shift + k, 0.01 * path[48 * k + 12] * errors[k], 0))
    return pd.DataFrame(rows, columns=["series", "time", "value", "duration"])


@cache
def fitted(model="state-space", seed=1, **changes):
    if model in AGE_MODELS:
        fit = fs.fit(aged_stock(seed, **changes), AGE_MODELS[model], jobs=1)
    else:
        fit = fs.fit(timed_series(seed, **changes), SERIES_MODELS[model], jobs=1)
    assert fit.converged, fit.warnings
    return fit


def warns(result, words):
    return any(words in message for message in result.warnings)
