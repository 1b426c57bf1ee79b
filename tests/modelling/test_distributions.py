import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fishstate.modelling.counts import NegativeBinomial, Poisson
from fishstate.modelling.distributions import Chain, Chance, Equal, Matrix, MeanLogNormal, Normal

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
    drawn = normal(correlation).draw(Chance(np.random.default_rng(1), 20_000, noiseless=1))[:, 0]
    assert drawn[:, 0] == pytest.approx(MEAN)
    assert drawn.std(axis=1) == pytest.approx(SD, rel=0.03)
    assert np.corrcoef(drawn) == pytest.approx(matrix, abs=0.03)


def test_a_lognormal_stated_by_its_mean_has_that_mean():
    drawn = MeanLogNormal(np.log(5), 0.6).draw(
        Chance(np.random.default_rng(1), 50_000, noiseless=1)
    )
    assert drawn.ravel()[0] == pytest.approx(5)
    assert drawn.mean() == pytest.approx(5, rel=0.01)


def by_entry(values):
    return np.array(values, dtype=float)[:, None, None]


@pytest.mark.parametrize("seen", [[1, 1, 1, 1, 1], [0, 1, 0, 1, 1], [1, 0, 0, 1, 0]])
def test_any_matrix_and_a_chain_with_short_gaps_leave_out_what_is_missing(seen):
    links, errors, kept = (
        np.array([0.9, 0.3, 0.6, 0.8]),
        by_entry([0.3, -1, 2, 0.5, -0.4]),
        np.array(seen) > 0,
    )
    along = np.append(0, np.log(links).cumsum())
    dense = np.exp(-np.abs(along - along[:, None]))
    plain = -stats.multivariate_normal(cov=dense[np.ix_(kept, kept)]).logpdf(errors.ravel()[kept])
    gap = np.diff(np.flatnonzero(seen)).max() - 1
    for form in (
        Matrix([list(row[: k + 1]) for k, row in enumerate(dense)]),
        Chain(by_entry(links), gap),
    ):
        law = Normal(0 * errors, 1.0, form)
        assert law.cost(errors, by_entry(seen)).item() == pytest.approx(plain)
        drawn = law.draw(Chance(np.random.default_rng(0), 20_000))[:, 0]
        np.testing.assert_allclose(np.cov(drawn), dense, atol=0.04)


@pytest.mark.parametrize(
    ("law", "plain", "value"),
    [
        (Poisson(by_entry([2.5])), stats.poisson(2.5), 4.0),
        (NegativeBinomial(by_entry([6.0]), 0.4), stats.nbinom(4, 0.4), 3.0),
        (Normal(by_entry([1.0]), 2.0, heavy=1.0), stats.t(3, 1, 2), 7.0),
    ],
)
def test_counts_and_heavy_tails_are_scipys(law, plain, value):
    density = getattr(plain, "pmf", None) or plain.pdf
    assert np.exp(-law.cost(by_entry([value]), 1.0).item()) == pytest.approx(density(value))
    drawn = law.draw(Chance(np.random.default_rng(0), 20_000))
    assert (drawn <= value).mean() == pytest.approx(plain.cdf(value), abs=0.01)
