"""The log form's correlated errors and mean recruitment, and the doubt about smoothness."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from simulator import Kind, aged_stock

import fishstate as fs
from fishstate.data.editing import between
from fishstate.models.kalman_em.log_search import LogFitting

from support import numerical_gradient, shared

STOCK = between(aged_stock(0)[0], 2008, 2024)


@pytest.mark.parametrize("covariance", ["equal", "diagonal"])
def test_the_gradient_with_correlated_errors(covariance):
    linked = ("Spring", "catch", "survival")
    model = fs.KalmanEM(correlated_ages=linked, covariance=covariance, plus_age=5)
    fit = fs.fit(STOCK, replace(model, catchability_powers={"Autumn": ["1-2"]}))
    system, x = LogFitting(fit.settings, fit.data).system, fit._state["x"] + 0.05
    system.move_to(fit._state["path"], x)
    assert fit.converged and system.objective(x)[1] == pytest.approx(
        numerical_gradient(lambda y: system.objective(y)[0], x), abs=2e-3
    )
    table, p = fit.tables["covariances"], fit.parameters["estimate"]
    row = table.query("name == 'Spring' and age == 1 and other_age == 3").iloc[0]
    share, rho = p["year_share[Spring]"], p["age_correlation[Spring]"]
    assert row["correlation"] == pytest.approx(share + (1 - share) * rho**2)


def test_a_correlation_along_ages_is_recovered():
    stock, rng = aged_stock(0, Kind(survey_sd=1e-3))[0], np.random.default_rng(0)
    surveys = []
    for survey in stock.surveys:
        ages = np.arange(len(survey.at_age.ages))
        errors = rng.multivariate_normal(0 * ages, 0.16 * 0.7 ** abs(ages[:, None] - ages), 40)
        noisy = survey.at_age.holding(survey.at_age.values * np.exp(errors))
        surveys.append(replace(survey, at_age=noisy))
    model = fs.KalmanEM(correlated_ages=("Spring", "Autumn"), year_effects=False)
    found = fs.fit(replace(stock, surveys=tuple(surveys)), model).parameters["estimate"]
    assert found.filter(like="age_correlation").tolist() == pytest.approx([0.7, 0.7], abs=0.12)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"correlated_ages": "Sprung"}, "Spring"),
        ({"correlated_ages": "catch", "errors": "constant"}, "needs errors to be lognormal"),
        ({"natural_mortality": "estimate", "estimate_mortality": True}, "estimated already"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(fs.InputError, match=words):
        fs.fit(STOCK, fs.KalmanEM(**settings))


def test_intervals_are_on_the_log_scale():
    last = fs.fit(shared("data/sam/ns_haddock_2018.rds"), fs.KalmanEM()).series["recruitment"]
    assert (last["lower"] > 0).all() and (last["se"] > last["estimate"]).any()
    assert (last["lower"] * last["upper"]).tolist() == pytest.approx(
        (last["estimate"] ** 2).tolist()
    )


WARMTH = pd.DataFrame({"year": np.arange(1995, 2025), "warmth": np.sin(np.arange(30))})


@pytest.mark.parametrize(
    "settings",
    [{}, {"recruitment_autoregression": 1}, {"covariates": WARMTH}],
    ids=["plain", "autoregressive", "covariate"],
)
def test_reference_points_use_mean_recruitment(settings):
    model = fs.KalmanEM(errors="lognormal", recruitment_order=0, **settings)
    fit = fs.fit(shared("faults/seeds/variable_recruits"), model)
    p, points = fit.parameters["estimate"], fs.advise(fit, draws=50).values["reference_points"]
    variance = p["relative_process_variance[recruitment]"]
    variance += p.get("relative_autoregressive_variance", 0) / (
        1 - p.get("autocorrelation[1]", 0) ** 2
    )
    variance += p.get("effect[warmth,recruitment]", 0) ** 2 * WARMTH["warmth"].var(ddof=0)
    mean = p["mean_recruitment"] * np.exp(variance / 2)
    assert points["b0"]["estimate"] == pytest.approx(mean * points["spr0"]["estimate"], rel=1e-3)
    assert points["b0"]["estimate"] == pytest.approx(224_000, rel=0.1)
    assert points["msy"]["estimate"] == pytest.approx(18_300, rel=0.1)


def test_the_doubt_about_smoothness_is_the_average_over_refits():
    """Where the variance of recruitment is the only parameter, against a fine grid of it."""
    name, short = "process_variance[1]", between(STOCK, 2017, 2024)
    model = fs.KalmanEM(errors="constant", exploitation="smooth", starts=1, plus_age=4)
    first = fs.fit(short, replace(model, covariance="diagonal"))
    held = first.parameters["estimate"].iloc[: len(first._state["x"])].drop(name).to_dict()
    plain, fit = (
        fs.fit(short, replace(model, fixed=held, smoothness_uncertainty=x)) for x in (False, True)
    )
    sds = np.sqrt(fit.parameters["estimate"][name]) * np.linspace(0.1, 4, 25)
    refits = [fs.fit(short, replace(model, fixed=held | {name: sd**2})) for sd in sds]
    weights = np.exp([fit.objective - own.objective for own in refits])
    tables, centre = [own.series["recruitment"] for own in refits], fit.series["recruitment"]
    squares = [own["se"] ** 2 + (own["estimate"] - centre["estimate"]) ** 2 for own in tables]
    expected = np.sqrt(weights @ np.array(squares) / weights.sum())
    assert centre["se"].tolist() == pytest.approx(expected.tolist(), rel=0.04)
    assert (centre["se"] >= plain.series["recruitment"]["se"] * (1 - 1e-6)).all()


def test_the_average_weighs_each_variance_by_its_likelihood():
    """With known exploitation and even recruitment, that variance is only loosely near zero."""
    years, rng = np.arange(2000, 2012), np.random.default_rng(0)
    numbers = pd.DataFrame(np.tile([1000, 560, 700], (12, 1)), years, [1, 2, 3])
    rates, ones = (0 * numbers + 0.3).rename_axis("year"), 0 * numbers + 1
    biology = {"maturity": ones, "stock_weights": ones, "catch_weights": ones}
    stock = fs.Stock(0.3 * numbers + rng.normal(0, 30, (12, 3)), natural_mortality=0.22, **biology)
    name, model = "process_variance[1]", fs.KalmanEM(exploitation=rates.reset_index(), starts=1)
    first = fs.fit(stock, model)
    held = first.parameters["estimate"].iloc[: len(first._state["x"])].drop(name).to_dict()
    held |= {key: 900.0 for key in held if "variance" in key}
    plain, fit = (
        fs.fit(stock, replace(model, fixed=held, smoothness_uncertainty=x)) for x in (False, True)
    )
    refits = [
        fs.fit(stock, replace(model, fixed=held | {name: sd**2})) for sd in np.arange(2.5, 120, 5)
    ]
    weights = np.exp([fit.objective - own.objective for own in refits])
    rows = [own.series["recruitment"].iloc[-1] for own in (plain, fit, *refits)]
    squares = [own["se"] ** 2 + (own["estimate"] - rows[1]["estimate"]) ** 2 for own in rows[2:]]
    assert rows[1]["se"] == pytest.approx(np.sqrt(weights @ squares / weights.sum()), rel=0.08)
    assert rows[1]["se"] > 1.2 * rows[0]["se"]


def test_the_doubt_about_smoothness_reaches_the_forecast():
    plain, fit = (fs.fit(STOCK, fs.KalmanEM(smoothness_uncertainty=x)) for x in (False, None))
    ratios = fit.series["fbar"]["se"] / plain.series["fbar"]["se"]
    assert fit.objective == plain.objective and 1 < ratios.min() < ratios.max() < 1.2
    inflated = replace(fit, _state={**fit._state, "smoothness": 1000 * fit._state["smoothness"]})
    first, second = (fs.advise(own).tables["forecast"].iloc[0] for own in (fit, inflated))
    assert second["ssb_upper"] / second["ssb_lower"] > 1.2 * first["ssb_upper"] / first["ssb_lower"]


def test_an_order_chosen_by_aic_has_intervals_that_allow_for_the_others():
    model = fs.KalmanEM(exploitation="drifting", exploitation_order="aic")
    fit = fs.fit(STOCK, model)
    orders = fit.tables["exploitation_orders"].query("converged and aic < aic.min() + 10")
    weights = np.exp(-(orders["aic"] - orders["aic"].min()) / 2).to_numpy()
    last = fit.series["fbar"].iloc[-1]
    rows = [
        fs.fit(STOCK, replace(model, exploitation_order=k)).series["fbar"].iloc[-1]
        for k in orders["order"].tolist()
    ]
    squares = [own["se"] ** 2 + (own["estimate"] - last["estimate"]) ** 2 for own in rows]
    assert len(rows) > 1 and last["se"] > rows[weights.argmax()]["se"]
    assert last["se"] == pytest.approx(np.sqrt(weights @ squares / weights.sum()), rel=1e-3)
