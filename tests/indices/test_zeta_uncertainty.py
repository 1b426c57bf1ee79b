"""Intervals that integrate over ζ, against sums over a fine grid."""

import numpy as np
import pandas as pd
import pytest

import fishstate as fs

EXPOSURE = np.array([1.0, 2.5, 0.6])


def rows(counts, **settings):
    table = pd.DataFrame({"period": 1, "region": [*"abc"], "count": counts, "exposure": EXPOSURE})
    return fs.smooth_recoveries(table, method="yee", window=1, **settings).rows


@pytest.mark.parametrize("counts", [(0, 1, 0), (3, 0, 7), (0, 0, 0), (40, 300, 2)])
def test_the_limits_are_those_of_the_whole_hierarchy(counts):
    rate, zeta = np.geomspace(1e-8, 500, 6000), np.geomspace(1e-5, 1e4, 300)[:, None]
    joint = [
        np.exp(n * np.log(rate * a / max(n, 1)) - rate * a + n) * zeta / (rate + zeta) ** 2 * rate
        for n, a in zip(counts, EXPOSURE, strict=True)
    ]
    marginals = np.array([own.sum(axis=1) for own in joint])
    weights = marginals.prod(axis=0) * np.sqrt(zeta[:, 0])
    plain, found = rows(counts), rows(counts, zeta_uncertainty=True)
    assert found["intensity"].tolist() == plain["intensity"].tolist()
    for k, own in enumerate(joint):
        mass = (weights / marginals[k]) @ own
        order = np.argsort(-mass / rate)
        inside = rate[order[np.cumsum(mass[order]) <= 0.95 * mass.sum()]]
        limits = min(inside.min(), plain["lower"][k]), max(inside.max(), plain["upper"][k])
        assert [found["lower"][k], found["upper"][k]] == pytest.approx(limits, abs=0.02 * limits[1])


def test_it_reaches_the_kernel_method_and_never_narrows():
    counts = np.random.default_rng(0).poisson([0.3, 4] * 12)
    table = pd.DataFrame({"period": np.arange(24) // 2, "region": [1, 2] * 12, "count": counts})
    plain, found = (fs.smooth_recoveries(table, zeta_uncertainty=x).rows for x in (False, True))
    ratios = (found["upper"] - found["lower"]) / (plain["upper"] - plain["lower"])
    assert 1 <= ratios.min() < 1.01 * ratios.min() < ratios.max() < 2
