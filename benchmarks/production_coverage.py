"""How often the 95% interval of the last B/Bmsy covers the truth, on simulated stocks."""

import sys

import numpy as np
import pandas as pd
from common import print_table

import fishstate as fs

CASES = [(0.05, 0.1), (0.02, 0.2), (0.15, 0.1), (0.15, 0.3)]
"""The sd of biomass, and that of the index."""
RATE, CAPACITY, YEARS, STEPS = 0.5, 1000, 40, 16


def simulated(rng, biomass_sd, index_sd):
    """Schaefer's model, fished up and then down; and the last B over the stochastic Bmsy."""
    biomass, fishing, catches, starts = 900.0, 0.05, np.zeros(YEARS), []
    for year in range(YEARS):
        starts.append(biomass)
        for _ in range(STEPS):
            catches[year] += fishing * biomass / STEPS
            growth = RATE * (1 - biomass / CAPACITY) - fishing - biomass_sd**2 / 2
            biomass *= np.exp(growth / STEPS + rng.normal(0, biomass_sd / STEPS**0.5))
            trend = 0.1 if year < 22 else -0.08
            fishing *= np.exp(trend / STEPS + rng.normal(0, 0.05 / STEPS**0.5))
    years = pd.RangeIndex(1980, 1980 + YEARS)
    catch = pd.Series(catches * rng.lognormal(0, 0.05, YEARS), years)
    index = pd.DataFrame({"survey": starts * rng.lognormal(0, index_sd, YEARS)}, years)
    fmsy = RATE / 2
    bmsy = CAPACITY / 2 * (1 - biomass_sd**2 / (fmsy * (2 - fmsy) ** 2))
    return fs.CatchSeries(catch, index), starts[-1] / bmsy


def coverage(fitted, case, count):
    """A fit that fails counts as a miss."""
    hits = 0
    for seed in range(count):
        data, truth = simulated(np.random.default_rng([26, seed]), *case)
        fit = fitted(data)
        if fit.converged:
            last = fit.series["b_over_bmsy"].loc[1979 + YEARS]
            hits += last["lower"] < truth < last["upper"]
    return round(100 * hits / count)


FITS = {
    "assess": lambda data: fs.assess(data, only="residuals", jobs=1),
    "fit": lambda data: fs.fit(data, fs.SurplusProduction()),
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    rows = [
        {"biomass sd": case[0], "index sd": case[1]}
        | {name: coverage(fitted, case, count) for name, fitted in FITS.items()}
        for case in CASES
    ]
    print_table(f"Percent covered, of {count} stocks each", rows)
