"""Simulate the bundled stock with few data: ``python tools/make_example_lengths.py FOLDER``."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

LINF, K, M = 60.0, 0.18, 0.27
YEARS = np.arange(2009, 2025)


def simulated(seed=3):
    """A flatfish, fished harder and harder, of which 2,000 are measured each year."""
    rng, ages, edges = np.random.default_rng(seed), np.arange(0.1, 25, 0.2), np.arange(0, 82, 2)
    spread = np.linspace(-2, 2, 41)
    lengths = LINF * (1 + 0.1 * spread[:, None]) * (1 - np.exp(-K * ages))
    recruits, selected = np.exp(-0.5 * spread**2), 1 / (1 + 19.0 ** (-(lengths - 26) / 6))
    numbers = recruits[:, None] * np.exp(-0.2 * (M + 0.15 * selected).cumsum(axis=1))
    weights, series, samples = 1e-3 * lengths**3, [], []
    for year, fishing in zip(YEARS, np.linspace(0.15, 0.42, len(YEARS)), strict=True):
        caught, strength = np.zeros(numbers.shape), rng.lognormal(0, 0.3)
        index = (numbers * selected * weights).sum() / 3000 * rng.lognormal(0, 0.12)
        for _ in range(5):
            caught += 0.2 * fishing * selected * numbers
            alive = numbers * np.exp(-0.2 * (M + fishing * selected))
            numbers = np.column_stack([strength * recruits, alive[:, :-1]])
        shares = np.histogram(lengths, edges, weights=caught)[0]
        catch = (caught * weights).sum()
        counts = rng.multinomial(2000, shares / shares.sum())
        samples.append(
            pd.DataFrame({"year": year, ("length (cm)"): edges[:-1] + 1, "number": counts})
        )
        series.append((year, round(catch), round(index, 3)))
    table = pd.DataFrame(series, columns=["year", "catch (t)", "survey (kg per hour)"])
    table = table.set_index("year").reindex([*YEARS, YEARS[-1] + 1]).astype({"catch (t)": "Int64"})
    last = round(table["catch (t)"].dropna().tail(3).mean(), -1)
    table["advice (t)"] = pd.Series(last, table.index[-2:]).astype("Int64")
    return table, pd.concat(samples).query("number > 0")


if __name__ == "__main__":
    series, lengths = simulated()
    series.to_csv(Path(sys.argv[1], "simulated_series.csv"))
    lengths.to_csv(Path(sys.argv[1], "simulated_lengths.csv"), index=False)
