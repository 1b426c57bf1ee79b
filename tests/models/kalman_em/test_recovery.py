"""Simulated truth is recovered, by every form of the model."""

import json

import numpy as np
import pytest

import fishstate as fs

from support import cli, shared


def fit(stock, **settings):
    result = fs.fit(stock, fs.KalmanEM(**{"starts": 1, "recruitment_order": 0} | settings))
    assert result.converged, result.warnings
    return result


def assert_near(result, expected, *, within):
    """Each parameter is within 3.5 standard errors of the truth, and is known `within` a share."""
    for name, value in expected.items():
        estimate, se = result.parameters.loc[name, ["estimate", "se"]]
        assert abs(estimate - value) < 3.5 * se, name
        assert se < within * abs(value), name


def by_age(name, values):
    return {name.format(age): value for age, value in enumerate(values, start=1)}


@pytest.mark.parametrize("form", ["rates", "effort", "separable", "smooth"])
def test_each_form_of_exploitation(truth, form):
    result = fit(truth.stock(), exploitation=getattr(truth, form, form))
    expected = by_age("catchability[Summer,{}]", truth.catchability) | {"mean_recruitment": 1000}
    if form != "rates":
        scale = 1 / 500 if form == "effort" else 1
        expected |= {f"selectivity[{a}]": scale * truth.selectivity[a - 1] for a in (1, 3)}
    assert_near(result, expected, within=0.1)
    true = {
        "ssb": truth.ssb,
        "recruitment": truth.numbers[1],
        "adults": truth.numbers[[3, 4]].sum(axis=1),
    }
    for name, values in true.items():
        series = result.series[name]
        assert (series["estimate"] / values - 1).abs().mean() < 0.08
        if form != "separable":
            assert values.between(series["lower"], series["upper"]).mean() > 0.8
    assert any("intervals too narrow" in text for text in result.warnings) == (form == "separable")
    first, last = result.values["fbar_ages"]
    fbar = -np.log(1 - truth.rates.loc[:, first:last].mean(axis=1))
    assert (result.series["fbar"]["estimate"] / fbar - 1).abs().mean() < 0.1
    if form in ("separable", "smooth"):
        assert result.parameters["estimate"].filter(like="selectivity").max() == 1


def test_variances_and_natural_mortality(simulated):
    truth = simulated(years=100)
    result = fit(
        truth.stock(natural_mortality=0.1), exploitation=truth.rates, natural_mortality="estimate"
    )
    assert_near(result, {"natural_mortality": 0.3}, within=0.03)
    assert_near(result, by_age("process_variance[{}]", truth.process_sd**2), within=0.8)
    assert_near(result, by_age("measurement_variance[catch,{}]", truth.catch_sd**2), within=0.8)


def test_intervals_cover_at_about_their_rate(simulated):
    scores = []
    for seed in range(8):
        truth = simulated(seed, years=25)
        ssb = fit(truth.stock(), exploitation=truth.effort).series["ssb"]
        scores.append((ssb["estimate"] - truth.ssb) / ssb["se"])
    assert 0.85 < np.mean(np.abs(scores) < 1.96) < 0.995
    assert abs(np.mean(scores)) < 0.5


def test_full_covariance_finds_correlated_survey_errors(simulated):
    truth = simulated(years=80)
    common = np.random.default_rng(0).normal(size=(80, 1)) * [2.0, 3.0, 0, 0]
    stock = truth.stock(surveys=[fs.Survey("Summer", truth.index + common, timing=0.5)])
    result = fit(stock, exploitation=truth.rates, measurement_covariance="full")
    table = result.tables["covariances"].query("name == 'Summer'").set_index(["age", "other_age"])
    assert table["correlation"][1, 2] == pytest.approx(0.8, abs=0.1)
    assert abs(table["correlation"][1, 3]) < 0.35
    assert_near(result, {"measurement_variance[Summer,2]": 3**2 + 1.5**2}, within=0.3)


def test_aic_tells_a_trend_from_none(simulated, truth):
    wandering = 1500 + np.random.default_rng(3).normal(0, 200, 32).cumsum()
    drifting = simulated(recruits=lambda t, *_: wandering[t], noise=0.3)
    for case, order in ((truth, 0), (drifting, 1)):
        result = fit(case.stock(), exploitation=case.rates, recruitment_order="aic")
        table = result.tables["recruitment_orders"]
        assert result.values["recruitment_order"] == order == table["aic"].idxmin()
        assert result.values["aic"] == pytest.approx(table["aic"].min(), abs=1e-4)


def test_seasonal_and_autoregressive_parts(simulated):
    cycle, slow, rng = [400, -100, -300], [0.0], np.random.default_rng(4)
    for _ in range(100):
        slow.append(0.7 * slow[-1] + 100 * rng.normal())
    truth = simulated(years=100, noise=0.3, recruits=lambda t, *_: 1500 + cycle[t % 3] + slow[t])
    result = fit(
        truth.stock(), exploitation=truth.rates, recruitment_period=3, recruitment_autoregression=1
    )
    assert_near(result, {"autocorrelation[1]": 0.7, "mean_recruitment": 1500}, within=0.25)
    predicted = result.series["recruitment_predicted"]["estimate"].to_numpy()[10:]
    np.testing.assert_allclose(
        predicted.reshape(-1, 3).mean(0) - predicted.mean(), np.roll(cycle, -1), atol=40
    )


CURVES = {
    "linear": (lambda s: 400 + 0.6 * s, {"mean_recruitment": 400, "recruitment_slope": 0.6}),
    "ricker": (
        lambda s: 4 * s * np.exp(-s / 800),
        {"recruitment_a": np.log(4), "recruitment_b": 1 / 800},
    ),
    "beverton-holt": (
        lambda s: 3 * s / (1 + s / 500),
        {"recruitment_a": np.log(3), "recruitment_b": 1 / 500},
    ),
}


@pytest.mark.parametrize(
    ("relation", "youngest"), [("linear", 2), ("ricker", 3), ("beverton-holt", 1)]
)
def test_stock_recruit_relations(simulated, relation, youngest):
    curve, expected = CURVES[relation]
    truth = simulated(
        years=50,
        youngest=youngest,
        noise=0.2,
        recruits=lambda t, ssb, _: curve(ssb[max(t - youngest, 0)]),
    )
    result = fit(truth.stock(), exploitation=truth.rates, recruitment=relation)
    assert_near(result, expected, within=0.2)


def test_covariates_in_the_state_and_in_a_survey(simulated):
    truth = simulated(
        years=40, recruits=lambda t, _, climate: 1000 + 200 * climate[t], survey_effect=2
    )
    result = fit(
        truth.stock(),
        exploitation=truth.rates,
        covariates=truth.climate.assign(clarity=truth.climate["climate"] + 7),
        covariate_targets={"clarity": "Summer"},
    )
    expected = by_age("effect[clarity,Summer,{}]", [2] * 4) | {"effect[climate,recruitment]": 200}
    assert_near(result, expected, within=0.25)


@pytest.mark.parametrize("form", ["table", "separable", "smooth"])
def test_cod_converges_and_resembles_sam(form):
    exploitation = shared("data/series/cod_exploitation.csv") if form == "table" else form
    flags = "--exploitation", exploitation, "--covariance", "diagonal", "--starts", 1, "--json"
    outcome = cli("fit", "kalman-em", shared("data/stocks/cod"), *flags)
    result = outcome.json
    assert outcome.status == 0 and result["converged"]
    assert (np.diff(result["trace"]) <= 0).all()
    assert result["trace"][-1] == pytest.approx(result["objective"], abs=1e-6)
    assert any("went to zero" in text and "_variance[" in text for text in result["warnings"])
    is_collapsed = any("no maximum" in text for text in result["warnings"])
    assert is_collapsed == (result["aic"] is None) == (form == "separable")
    sam = json.loads(shared("expected/state_space/cod_default.json").read_text(encoding="utf-8"))
    ours, theirs = (
        {name: np.array(run["series"][name]["estimate"]) for name in ("ssb", "recruitment")}
        for run in (result, sam)
    )
    assert np.corrcoef(ours["recruitment"], theirs["recruitment"])[0, 1] > 0.9
    assert np.abs(ours["ssb"] / theirs["ssb"] - 1).mean() < 0.15
