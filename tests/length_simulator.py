"""A catch at length from fish followed age by age. It shares no code with the package.

Each fish has its own asymptotic length, and is selected by its length.
"""

import numpy as np
import pandas as pd

LINF, K, M, MATURITY, SELECTED = 60.0, 0.2, 0.3, (30.0, 36.0), (24.0, 30.0)
LIFE = {"asymptotic_length": LINF, "m_over_k": M / K, "maturity_lengths": MATURITY}
STEP = 0.02
AGES = np.arange(STEP / 2, 45, STEP)
_Z = np.linspace(-2.15, 2.15, 87)
SHARES, OWN = np.exp(-0.5 * _Z**2), LINF * (1 + 0.1 * _Z)
LENGTHS = OWN[:, None] * (1 - np.exp(-K * AGES))


def logistic(length, half, most):
    return 1 / (1 + 19.0 ** (-(length - half) / (most - half)))


def selectivity(dome=0.0):
    """With a `dome`, it falls by that share from a length of 35 to one of 60."""
    return logistic(LENGTHS, *SELECTED) * np.interp(LENGTHS, [35, 60], [1, 1 - dome])


def alive(f, dome=0.0):
    """Per recruit, by asymptotic length and age."""
    mortality = STEP * (M + f * selectivity(dome))
    return SHARES[:, None] * np.exp(mortality / 2 - mortality.cumsum(axis=1))


def true_spr(f, dome=0.0):
    eggs = logistic(LENGTHS * LINF / OWN[:, None], *MATURITY) * LENGTHS**3
    return (alive(f, dome) * eggs).sum() / (alive(0) * eggs).sum()


def catch_at_length(f, *, dome=0.0, strong_age=None, year=2020, width=1.0):
    """The year class of the `strong_age` is five times the usual."""
    caught = alive(f, dome) * selectivity(dome) * np.where(np.floor(AGES) == strong_age, 5, 1)
    numbers, edges = np.histogram(LENGTHS, np.arange(0, 80, width), weights=caught)
    return pd.DataFrame(
        {"year": year, "length": edges[:-1], "number": 1e5 * numbers / numbers.sum()}
    )
