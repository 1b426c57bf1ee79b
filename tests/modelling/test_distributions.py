import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fishstate.modelling.distributions import Chain, Chance, Equal, MeanLogNormal, Normal

MEAN, SD = np.array([1.0, -2, 0, 3]), np.array([0.5, 1, 2, 0.1])
LINKS = np.array([0.8, -0.4, 0.6])
CHAINED = np.array([[LINKS[min(i, j) : max(i, j)].prod() for j in range(4)] for i in range(4)])
CORRELATIONS = [
    (None, np.eye(4)),
    (Chain(LINKS[:, None, None]), CHAINED),
    (Equal(0.3), 0.3 + 0.7 * np.eye(4)),
]


def normal(correlation):
    return Normal(MEAN[:, None, None], SD[:, None, None], correlation)


@pytest.mark.parametrize(("correlation", "matrix"), CORRELATIONS)
@given(seed=st.integers(0, 1000))
def test_the_density_is_that_of_the_entries_seen(correlation, matrix, seed):
    rng = np.random.default_rng(seed)
    value = rng.normal(MEAN, SD)
    seen = (rng.random(4) < 0.7) | (np.arange(4) == seed % 4) | isinstance(correlation, Equal)
    law = stats.multivariate_normal(MEAN[seen], (matrix * np.outer(SD, SD))[np.ix_(seen, seen)])
    cost = normal(correlation).cost(value[:, None, None], 1.0 * seen[:, None, None])
    assert cost.item() == pytest.approx(-law.logpdf(value[seen]))


@pytest.mark.parametrize(("correlation", "matrix"), CORRELATIONS)
def test_draws_have_the_stated_moments(correlation, matrix):
    drawn = normal(correlation).draw(Chance(np.random.default_rng(1), 20_000, calm=1))[:, 0]
    assert drawn[:, 0] == pytest.approx(MEAN)
    assert drawn.std(axis=1) == pytest.approx(SD, rel=0.03)
    assert np.corrcoef(drawn) == pytest.approx(matrix, abs=0.03)


def test_a_lognormal_stated_by_its_mean_has_that_mean():
    drawn = MeanLogNormal(np.log(5), 0.6).draw(Chance(np.random.default_rng(1), 50_000, calm=1))
    assert drawn.ravel()[0] == pytest.approx(5)
    assert drawn.mean() == pytest.approx(5, rel=0.01)
