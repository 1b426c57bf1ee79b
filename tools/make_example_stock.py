"""Simulate the bundled example stock: ``python tools/make_example_stock.py FOLDER``."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import fishstate as fs

SEED = 16
RECRUITMENT_SD, SURVIVAL_SD, OBSERVATION_SD, F_CORRELATION = 0.45, 0.12, 0.25, 0.85
CATCHABILITY = 0.02


def simulated_stock(seed=SEED, years=36, ages=7, surveys=2, f_sd=0.12):
    """A cod-like stock with Beverton-Holt recruitment, as the state-space model describes one."""
    rng = np.random.default_rng(seed)
    age, year = np.arange(1, ages + 1), np.arange(2025 - years, 2025)
    weights = np.round(7 * (1 - np.exp(-2.1 * (age + 0.3) / ages)) ** 3, 3)
    natural = np.round(0.2 + 0.4 / age**2, 3) * 7 / ages
    maturity = np.round(1 / (1 + np.exp(-12 * (age / ages - 0.45))), 2)

    fishing, numbers = np.empty((2, years, ages))
    fishing[0] = 0.45 / (1 + np.exp(-11 * (age / ages - 0.3))) * 7 / ages
    numbers[0] = 50_000 * np.exp(-np.append(0, np.cumsum(fishing[0] + natural)[:-1]))
    fishing[0, -1] = fishing[0, -2]  # the two oldest ages share their F
    root = np.linalg.cholesky(F_CORRELATION ** np.abs(age[1:, None] - age[1:]))
    sd = np.append(RECRUITMENT_SD, np.full(ages - 1, SURVIVAL_SD))
    for t in range(1, years):
        in_numbers, in_fishing = np.split(rng.standard_normal(2 * ages - 1), [ages])
        spawners = numbers[t - 1] @ (weights * maturity)
        alive = numbers[t - 1] * np.exp(-fishing[t - 1] - natural)
        recruits = 2 * spawners / (1 + 3e-5 * spawners)
        numbers[t] = np.exp(sd * in_numbers) * [recruits, *alive[:-2], alive[-2:].sum()]
        steps = f_sd * root @ in_fishing
        fishing[t] = fishing[t - 1] * np.exp(np.append(steps, steps[-1]))

    mortality, timings = fishing + natural, [0.2 + 0.55 * (k % 2) for k in range(surveys)]
    expected = [numbers * fishing / mortality * (1 - np.exp(-mortality))]
    for k, timing in enumerate(timings):
        expected.append(CATCHABILITY * (numbers * np.exp(-timing * mortality))[:, : -1 - k % 2])
    widths = np.cumsum([table.shape[1] for table in expected])
    errors = np.hsplit(OBSERVATION_SD * rng.standard_normal((years, widths[-1])), widths[:-1])
    catch, *indices = (
        pd.DataFrame(table * np.exp(own), year, age[: table.shape[1]])
        for table, own in zip(expected, errors, strict=True)
    )
    names = ["Spring", "Autumn", *(f"Survey {k}" for k in range(3, surveys + 1))]
    return fs.Stock(
        catch.iloc[:-1],
        natural_mortality=natural,
        maturity=maturity,
        stock_weights=weights,
        catch_weights=np.round(weights * 1.08, 3),
        surveys=[
            fs.Survey(names[k], index.iloc[4 + 6 * (k % 2) : years - k % 2], timing=timings[k])
            for k, index in enumerate(indices)
        ],
        units={"numbers": "thousands", "biomass": "tonnes"},
    )


def _rounded(source):
    digits = np.vectorize(lambda value: float(f"{value:.4g}"))
    return replace(source, at_age=source.at_age.holding(digits(source.at_age.values)))


if __name__ == "__main__":
    stock = simulated_stock()
    stock = replace(
        stock,
        catch=[_rounded(fleet) for fleet in stock.catch],
        surveys=[_rounded(survey) for survey in stock.surveys],
        name="a simulated stock",
        defaults={"fbar_ages": [3, 5]},
    )
    fs.write_stock(stock, sys.argv[1])
