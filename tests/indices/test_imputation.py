"""The numbers of `impute`, against the paper, closed forms and direct maximisation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import fishstate as fs
from fishstate.indices.imputation import estimate, validation
from fishstate.indices.imputation.normal import Gaps

from support import EXAMPLES

MARLIN = pd.read_csv(EXAMPLES / "marlin.csv", index_col="year")
GAP = MARLIN["R5"].isna()


@pytest.fixture(scope="module")
def marlin():
    return fs.impute(EXAMPLES / "marlin.csv", draws=2000)


def simulated(seed, years=40, series=4, missing=0.15):
    generator = np.random.default_rng(seed)
    values = 10 + generator.normal(size=(years, 1)) + 0.6 * generator.normal(size=(years, series))
    truth = pd.DataFrame(values, pd.RangeIndex(1950, 1950 + years, name="year")).add_prefix("s")
    return truth, truth.mask(generator.random(values.shape) < missing)


def regression(table, name, others):
    return sm.OLS(table[name], sm.add_constant(table[others]), missing="drop").fit()


def prediction(table, name, others, rows):
    fit = regression(table, name, others)
    return fit.get_prediction(sm.add_constant(table[others])[rows]).summary_frame()


def matrix(result, name):
    return result.tables[name].set_index("series").to_numpy()


def test_marlin_reference_values(marlin):
    expected = {1980: 3.583, 1985: 3.235, 1990: 2.595, 1992: 2.933, 2002: 1.772, 2005: 2.048}
    filled = marlin.series["R5"]["estimate"]
    assert filled[list(expected)].to_list() == pytest.approx(list(expected.values()), abs=5e-4)
    assert marlin.values["mean"]["R5"] == pytest.approx(3.2695, abs=5e-5)
    assert marlin.converged and not marlin.warnings


def test_observed_values_are_unchanged_and_filled_ones_marked(marlin):
    for name, rows in marlin.series.items():
        seen = MARLIN[name].notna()
        assert rows["imputed"].equals(~seen)
        assert rows["estimate"][seen].equals(MARLIN[name][seen])
        assert (rows["se"] > 0).equals(~seen)


def test_plain_em_with_the_papers_stopping_rule_takes_28_iterations():
    gaps, start = Gaps(MARLIN.to_numpy()), MARLIN.fillna(MARLIN.mean())
    point, old = np.append(start.mean(), start.cov(ddof=0)), start["R5"][GAP].to_numpy()
    changes = []
    for _ in range(40):
        new = estimate.Normal(point[:5], point[5:].reshape(5, 5), 0).filled(gaps)[GAP, 4]
        changes.append(np.linalg.norm(new - old) / np.linalg.norm(old))
        point, old = estimate.em_step(gaps, 0, point)[1], new
    assert np.argmax(np.array(changes) < 1e-4) + 1 == 28


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_one_incomplete_series_gives_the_least_squares_prediction_interval(scale):
    forward = np.log if scale == "log" else np.positive
    expected = prediction(forward(MARLIN), "R5", ["R1", "R2", "R3", "R4"], GAP)
    found = forward(
        fs.impute(MARLIN, scale=scale).series["R5"].loc[GAP, ["estimate", "lower", "upper"]]
    )
    np.testing.assert_allclose(found["estimate"], expected["mean"], rtol=1e-5)
    width = expected["obs_ci_upper"] - expected["obs_ci_lower"]
    np.testing.assert_allclose(found["upper"] - found["lower"], width, rtol=0.025)


def test_monotone_gaps_agree_with_the_factored_likelihood():
    table, _ = simulated(1, series=3)
    table.iloc[30:, 1] = table.iloc[20:, 2] = np.nan
    mean, covariance = np.array([table["s0"].mean()]), np.array([[table["s0"].var(ddof=0)]])
    objective = -stats.norm.logpdf(table["s0"], mean, np.sqrt(covariance[0])).sum()
    for k in (1, 2):
        fit = regression(table, f"s{k}", list(table.columns[:k]))
        slopes = fit.params.to_numpy()[1:]
        cross = covariance @ slopes
        mean = np.append(mean, fit.params["const"] + slopes @ mean)
        variance = fit.ssr / fit.nobs + slopes @ cross
        covariance = np.block([[covariance, cross[:, None]], [cross, variance]])
        objective -= fit.llf
    result = fs.impute(table)
    np.testing.assert_allclose(list(result.values["mean"].values()), mean, rtol=1e-7)
    np.testing.assert_allclose(matrix(result, "covariance"), covariance, rtol=1e-5)
    assert result.values["objective"] == pytest.approx(objective, abs=1e-8)
    expected = prediction(table, "s1", ["s0"], table["s1"].isna())
    np.testing.assert_allclose(
        result.series["s1"]["upper"][30:], expected["obs_ci_upper"], atol=0.04
    )


@pytest.mark.parametrize("ridge", [0, 3])
def test_scattered_gaps_agree_with_direct_maximisation(ridge):
    _, table = simulated(2, series=3, missing=0.25)
    patterns = [
        (~np.array(key), rows) for key, rows in table.groupby([table[c].isna() for c in table])
    ]
    prior = np.diag(table.var(ddof=0))

    def unpack(x):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = x[3:]
        return x[:3], root @ root.T

    def likelihood(mean, covariance):
        return -sum(
            np.sum(stats.multivariate_normal.logpdf(rows.loc[:, o], mean[o], covariance[o][:, o]))
            for o, rows in patterns
            if o.any()
        )

    def objective(x):
        mean, covariance = unpack(x)
        penalty = np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, prior))
        return likelihood(mean, covariance) + ridge * penalty / 2

    mean, covariance = unpack(optimize.minimize(objective, [10, 10, 10, 1, 0, 1, 0, 0, 1]).x)
    result = fs.impute(table, ridge=ridge)
    np.testing.assert_allclose(list(result.values["mean"].values()), mean, atol=1e-4)
    np.testing.assert_allclose(matrix(result, "covariance"), covariance, atol=1e-4)
    assert result.values["objective"] == pytest.approx(likelihood(mean, covariance), abs=1e-4)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(
        matrix(result, "correlation"), covariance / np.outer(sd, sd), atol=1e-4
    )


def test_log_scale_likelihood_is_that_of_the_table_itself():
    logged = fs.impute(np.log(MARLIN)).values["objective"] + np.log(MARLIN).sum().sum()
    assert fs.impute(MARLIN, scale="log").values["objective"] == pytest.approx(logged)


def test_intervals_cover_in_simulation():
    inside = []
    for seed in range(30):
        truth, table = simulated(seed, years=30, missing=0.2)
        for name, rows in fs.impute(table, seed=seed).series.items():
            inside += list(truth[name].between(rows["lower"], rows["upper"])[rows["imputed"]])
    assert 0.92 <= np.mean(inside) <= 0.98


def test_validation_is_the_regressions_own_leave_one_out_error(marlin):
    press = regression(MARLIN, "R5", ["R1", "R2", "R3", "R4"]).get_influence().resid_press
    row = marlin.tables["validation"].set_index("series").loc["R5"]
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(press**2)), rel=1e-3)
    assert row["baseline_rmse"] == pytest.approx(MARLIN["R5"].std(ddof=0) * 25 / 24)
    assert marlin.values["validation_folds"] == 42


def test_a_large_table_is_validated_in_ten_folds(monkeypatch):
    monkeypatch.setattr(validation, "_BUDGET", 0)
    result = fs.impute(simulated(3, years=200)[1])
    assert result.values["validation_folds"] == 10
    # Given three others, the true error is 0.68, and given two 0.72.
    assert result.tables["validation"]["rmse"].between(0.6, 0.82).all()


def test_draws_are_independent_and_have_the_reported_spread(marlin):
    draws = marlin.tables["draws"].pivot(index="draw", columns="year", values="R5")
    rows = marlin.series["R5"]
    assert (draws.loc[:, ~GAP] == MARLIN["R5"][~GAP]).all(axis=None)
    np.testing.assert_allclose(draws.std()[GAP], rows["se"][GAP], rtol=0.07)
    np.testing.assert_allclose(draws.mean()[GAP], rows["estimate"][GAP], atol=0.15)
    levels = draws.loc[:, GAP].mean(axis=1)
    assert max(abs(levels.autocorr(lag)) for lag in (1, 100)) < 0.1
    # Parameters are drawn too, so the gaps of one table err together.
    assert levels.var() > 2 * (rows["se"][GAP] ** 2).mean() / GAP.sum()


def test_stock_index_carries_the_imputations_uncertainty_into_a_fit(tmp_path):
    weights = pd.Series({"R1": 1, "R2": 0, "R3": 2, "R4": 1, "R5": 4})
    result = fs.impute(MARLIN, weights=weights.to_dict(), index_cv=0.1)
    table = result.tables["stock_index"].set_index("year")
    index = result.tables["completed"].set_index("year") @ weights / 8
    np.testing.assert_allclose(table["index"], index)
    cv = np.hypot(0.1, result.series["R5"]["se"] / 2 / index)
    np.testing.assert_allclose(table["index_cv"], cv, rtol=0.05)
    result.save(tmp_path)
    series = fs.read_series(pd.read_csv(tmp_path / "stock_index.csv").assign(catch=10.0))
    assert series.index_names == ("index",)
    np.testing.assert_allclose(series.cv.column("index"), table["index_cv"])
    assert np.isfinite(fs.fit(series, fs.DelayDifference()).objective)


def test_a_likelihood_with_no_maximum_gets_a_ridge_or_fails():
    truth, table = simulated(4, years=30, series=10, missing=0.3)
    result = fs.impute(table)
    assert result.converged and result.values["ridge"] > 0
    assert "no maximum" in result.warnings[0]
    errors = (result.tables["completed"].set_index("year") - truth)[table.isna()]
    assert np.nanstd(errors) < 0.8  # the best possible is 0.65, and the mean gives 1.17
    refused = fs.impute(table, ridge=0)
    assert not refused.converged and "--ridge auto" in refused.warnings[0]
    assert refused.series["s0"]["se"][table["s0"].isna()].isna().all()


def test_stopping_early_is_a_failure(monkeypatch):
    monkeypatch.setattr(estimate, "accelerated_em", lambda step, x, *_, **__: (x, [0.0]))
    result = fs.impute(MARLIN)
    assert not result.converged and "still moving" in result.warnings[0]


@settings(max_examples=5)
@given(st.integers(0, 1000), st.integers(-9, 9), st.permutations(range(4)))
def test_units_and_order_do_not_matter(seed, power, order):
    _, table = simulated(seed, missing=0.1)
    units = np.array([10.0**power, 1, 1, 1])
    plain = fs.impute(table).tables["completed"].set_index("year")
    other = fs.impute((table * units).iloc[::-1, list(order)]).tables["completed"]
    np.testing.assert_allclose(other[table.columns] / units, plain, rtol=1e-5)
