import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from fishstate.modelling.compositions import (
    DirichletMultinomial,
    LogisticNormal,
    Multinomial,
    log_gamma,
)
from fishstate.modelling.distributions import Chance


def entries(*values):
    return np.reshape(values, (-1, 1, 1)).astype(float)


SHARES = np.array([0.1, 0.2, 0.3, 0.4])
EXPECTED, USED = entries(*SHARES * 7, 3), entries(1, 1, 1, 1, 0)


@given(st.floats(1e-8, 1e7))
def test_log_gamma(x):
    assert log_gamma(x) == pytest.approx(special.gammaln(x), rel=1e-12, abs=1e-9)


@given(st.lists(st.integers(0, 30), min_size=4, max_size=4).filter(any), st.floats(0.01, 50))
def test_densities_match_scipy(counts, theta):
    size = sum(counts)
    sample, seen = (EXPECTED, USED, entries(size)), entries(*counts, 0) / size
    plain = -stats.multinomial.logpmf(counts, size, SHARES)
    assert Multinomial(*sample).cost(seen, USED).item() == pytest.approx(plain, abs=1e-7)
    spread = -stats.dirichlet_multinomial.logpmf(counts, theta * size * SHARES, size)
    found = DirichletMultinomial(*sample, entries(theta)).cost(seen, USED)
    assert found.item() == pytest.approx(spread, abs=1e-7)


@pytest.mark.parametrize("theta", [None, 0.2])
def test_draws_vary_as_a_sample_of_the_effective_size(theta):
    sample = EXPECTED, USED, entries(50)
    law = DirichletMultinomial(*sample, entries(theta)) if theta else Multinomial(*sample)
    chance = Chance(np.random.default_rng(1))
    shares = np.array([law.draw(chance).ravel()[:4] for _ in range(3000)]) / 7
    size = (1 + theta * 50) / (1 + theta) if theta else 50
    assert law.effective_size().item() == pytest.approx(size)
    assert shares.mean(axis=0) == pytest.approx(SHARES, abs=0.01)
    assert shares.var(axis=0) == pytest.approx(SHARES * (1 - SHARES) / size, rel=0.12)


@given(st.integers(0, 1000), st.floats(-0.5, 0.9))
def test_a_logistic_normal_is_the_density_of_the_log_ratios(seed, rho):
    rng = np.random.default_rng(seed)
    logs, seen = rng.normal(size=5), (rng.random(5) < 0.6) | np.isin(range(5), [1, 3])
    law = LogisticNormal(EXPECTED, entries(*seen), entries(0.4), entries(rho))
    ratios = np.diff(np.eye(5)[seen], axis=0)
    covariance = ratios @ (0.16 * rho ** np.abs(np.subtract.outer(range(5), range(5)))) @ ratios.T
    expected = stats.multivariate_normal(ratios @ np.log(EXPECTED.ravel()), covariance)
    assert law.cost(entries(*logs), law.seen).item() == pytest.approx(
        -expected.logpdf(ratios @ logs)
    )
    errors = np.linalg.solve(np.linalg.cholesky(covariance), ratios @ logs - expected.mean)
    assert law.evidence(entries(*logs), law.seen).score.ravel()[seen][1:] == pytest.approx(errors)
