"""Each distribution that users write: its density against SciPy's, its draws and its residuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fishstate as fs
from fishstate import modelling as m

ROWS = 600
X = np.linspace(0.5, 2, ROWS)
SHARES = np.array([0.1, 0.4, 0.3, 0.2])
SDS = np.array([0.5, 1, 2, 1.5])
LAGS = np.abs(np.subtract.outer(range(4), range(4)))
FREE = np.array([[1, 0.5, -0.3, 0], [0.5, 1, 0.1, 0.2], [-0.3, 0.1, 1, 0.6], [0, 0.2, 0.6, 1]])


def hurdled(peer, *, on_logs=False):
    def draw(rng):
        above = peer.isf(rng.random(ROWS) * peer.sf(0))
        return np.where(rng.random(ROWS) < 0.7, above, 0)

    def log_density(y):
        safe = np.where(y > 0, y, peer.median())
        inner = peer.logpmf(safe) if hasattr(peer.dist, "pmf") else peer.logpdf(safe)
        inner = inner - np.log(peer.sf(0)) + (np.log(safe) if on_logs else 0)
        return np.where(y > 0, np.log(0.7) + inner, np.log(0.3))

    return draw, log_density


def plain(peer):
    return lambda rng: peer.rvs(random_state=rng), getattr(
        peer, "logpmf" if hasattr(peer.dist, "pmf") else "logpdf"
    )


def correlated(matrix):
    covariance = matrix * np.outer(SDS, SDS)

    def draw(rng):
        values = X[:, None] + rng.multivariate_normal(np.zeros(4), covariance, ROWS)
        return np.where(rng.random(values.shape) < 0.2, np.nan, values)

    def log_density(y):
        rows = [(row - x, np.isfinite(row)) for row, x in zip(y, X, strict=True)]
        return [
            stats.multivariate_normal.logpdf(e[k], cov=covariance[k][:, k])
            for e, k in rows
            if k.any()
        ]

    return draw, log_density


def logistic_normal():
    contrasts = np.eye(4)[1:] - np.eye(4)[0]
    covariance = 0.09 * 0.4**LAGS

    def log_density(y):
        peer = stats.multivariate_normal(
            contrasts @ np.log(SHARES), contrasts @ covariance @ contrasts.T
        )
        return peer.logpdf(np.log(y) @ contrasts.T)

    return (
        lambda rng: SHARES * np.exp(rng.multivariate_normal(np.zeros(4), covariance, ROWS)),
        log_density,
    )


CASES = {
    "student": (lambda x: m.StudentT(x, 0.4, 3.5), *plain(stats.t(3.5, X, 0.4))),
    "gamma": (lambda x: m.Gamma(x, shape=2.5), *plain(stats.gamma(2.5, scale=X / 2.5))),
    "beta": (lambda x: m.Beta(x / 3, precision=6), *plain(stats.beta(2 * X, 6 - 2 * X))),
    "binomial": (lambda x: m.Binomial(7, x / 3), *plain(stats.binom(7, X / 3))),
    "logit": (lambda x: m.Binomial(3, m.logistic(x)), *plain(stats.binom(3, special.expit(X)))),
    "poisson": (lambda x: m.Poisson(x), *plain(stats.poisson(X))),
    "negative": (lambda x: m.NegativeBinomial(x, 2), *plain(stats.nbinom(2, 2 / (2 + X)))),
    "delta gamma": (
        lambda x: m.Hurdle(0.7, m.Gamma(x, shape=2)),
        *hurdled(stats.gamma(2, scale=X / 2)),
    ),
    "delta lognormal": (
        lambda x: m.Hurdle(0.7, m.LogNormal(x, 0.6)),
        *hurdled(stats.lognorm(0.6, scale=X), on_logs=True),
    ),
    "delta beta": (
        lambda x: m.Hurdle(0.7, m.Beta(x / 3, precision=6)),
        *hurdled(stats.beta(2 * X, 6 - 2 * X)),
    ),
    "hurdle poisson": (lambda x: m.Hurdle(0.7, m.Poisson(x)), *hurdled(stats.poisson(X))),
    "hurdle negative": (
        lambda x: m.Hurdle(0.7, m.NegativeBinomial(x, 2)),
        *hurdled(stats.nbinom(2, 2 / (2 + X))),
    ),
    "equal": (lambda x: m.Normal(x, SDS, m.equal(-0.25)), *correlated(np.where(LAGS, -0.25, 1))),
    "autoregressive": (lambda x: m.Normal(x, SDS, m.autoregressive(0.7)), *correlated(0.7**LAGS)),
    "matrix": (lambda x: m.Normal(x, SDS, FREE), *correlated(FREE)),
    "covariance": (lambda x: m.MultivariateNormal(x, FREE * np.outer(SDS, SDS)), *correlated(FREE)),
    "multinomial": (
        lambda x: m.Multinomial(x * SHARES),
        lambda rng: rng.multinomial(30, SHARES, ROWS),
        stats.multinomial(30, SHARES).logpmf,
    ),
    "dirichlet": (
        lambda x: m.DirichletMultinomial(x * SHARES, 0.5),
        lambda rng: rng.multinomial(30, rng.dirichlet(15 * SHARES, ROWS)),
        stats.dirichlet_multinomial(15 * SHARES, 30).logpmf,
    ),
    "logistic normal": (lambda x: m.LogisticNormal(x * SHARES, 0.3, 0.4), *logistic_normal()),
}


def held(law, values):
    class Held(m.Model):
        one = m.Positive(1.0)

        def observe(self, row):
            return {"y": law(self.one * row.x)}

    return fs.fit({"y": values, "x": X}, Held(fixed={"one": 1.0}))


@pytest.mark.parametrize("name", CASES)
def test_a_distribution(name):
    law, draw, log_density = CASES[name]
    values = draw(np.random.default_rng(4))
    fit = held(law, values)
    assert fit.converged and fit.objective == pytest.approx(-np.sum(log_density(values)), abs=1e-4)
    residuals = fs.diagnose(fit, only="residuals").residuals["residual"]
    assert len(residuals) >= ROWS and stats.kstest(residuals, "norm").pvalue > 0.005
    table = fit.tables["observations"].dropna(subset="observed")
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.92
    assert (table["observed"] - table["predicted"]).mean() == pytest.approx(0, abs=0.12)
    drawn = fs.simulate(fit).data.rows["y"].values.reshape(values.shape)
    assert np.array_equal(np.isnan(drawn), np.isnan(values)) and np.nanmean(drawn != values) > 0.3
    assert stats.ks_2samp(log_density(drawn), log_density(values)).pvalue > 0.005


def test_a_sample_size_stands_in_for_raised_numbers():
    counts = np.random.default_rng(1).multinomial(30, SHARES, ROWS)
    raised = held(lambda x: m.Multinomial(x * SHARES, 30), counts * 17.3)
    assert raised.objective == pytest.approx(-stats.multinomial(30, SHARES).logpmf(counts).sum())
    with pytest.raises(fs.InputError, match="unless Multinomial is given the sample's size"):
        held(CASES["multinomial"][0], counts * 17.3)


def test_a_density_of_ones_own_is_fitted_and_says_what_cannot_run():
    class Weibull(m.Model):
        shape, scale = m.Positive(1.0), m.Positive(1.0)

        def observe(self, row):
            k, s = self.shape, self.scale
            return {"y": m.Density(lambda y: m.log(k / s) + (k - 1) * m.log(y / s) - (y / s) ** k)}

    values = 3 * np.random.default_rng(2).weibull(1.7, 200)
    fit = fs.fit(pd.DataFrame({"y": [*values, np.nan]}), Weibull)
    shape, _, scale = stats.weibull_min.fit(values, floc=0)
    assert fit.parameters["estimate"].tolist() == pytest.approx([shape, scale], rel=1e-4)
    assert any("no simulation or self-test" in note for note in fit.notes)
    checks = {check.name: check for check in fs.diagnose(fit, jitters=1, jobs=1).checks}
    assert checks["profile"].status == checks["jitter"].status == "pass"
    assert all("Density of y" in checks[name].message for name in ("residuals", "self-test"))
    with pytest.raises(fs.InputError, match="gives no draws"):
        fs.simulate(fit)
