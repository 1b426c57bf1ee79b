"""The lognormal form against the paper's eq. 2 written out by hand, and against simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulator import KINDS, Kind, biomass_series, fitted, scores

import fishstate as fs
from fishstate.models.forecasting.population import NO_NOISE
from fishstate.models.running.run import engine_of

from support import shared

NAME = "delay-difference"
LIFE = {"natural_mortality": 0.25, "rho": 0.8, "omega": 0.5}


def last(fit, name="biomass"):
    return fit.series[name].iloc[-1]


@pytest.mark.parametrize("settings", [{}, {"recruitment": "ricker", "steepness": 0.8}])
def test_a_simulated_stock_follows_equation_2_and_the_catch_equation(settings):
    series = fs.simulate(fitted(NAME, 0, **settings)[0]).series
    b, r, f = (series[k].to_numpy() for k in ("biomass", "recruitment", "fishing_mortality"))
    s = np.exp(-0.25 - f)
    expected = 1.8 * s[1:-1] * b[1:-1] - 0.8 * s[1:-1] * s[:-2] * b[:-2] + r[2:]
    assert b[2:] == pytest.approx(expected - 0.4 * s[1:-1] * r[1:-1])
    assert series["catch"].to_numpy() == pytest.approx(b * f * (1 - s) / (0.25 + f))


@pytest.mark.parametrize("natural", [0.25, 0.1])
def test_the_joint_density_is_that_of_the_manual(natural):
    data = biomass_series(1)[0]
    fit = fs.fit(data, fs.DelayDifference(**LIFE | {"natural_mortality": natural}))
    p, states = fit.parameters["estimate"], fit._state["states"]
    shifted, n, w, walk = np.exp(states).T
    k = {0.25: 0, 0.1: 1.5**2 / 1.7}[natural]
    mean, cv2 = p["mean_recruitment"], np.expm1(p["recruitment_sd"] ** 2)
    r, f = shifted - k * mean, walk * np.append(p["initial_f_share"], np.ones(40))
    b, s = n * w + r, np.exp(-natural - f)

    def cost(value, median, sd, *, by_mean=False):
        return -stats.norm.logpdf(np.log(value / median), -by_mean * sd**2 / 2, sd).sum()

    start_sd = np.sqrt(np.log1p(cv2 * (1 - s[0]) / (1 + s[0])) + 0.15**2)
    ages = np.arange(2000)
    weights = 1 + 0.5 * 0.8 * (1 - 0.8**ages) / 0.2
    parts = [
        cost(shifted, mean * (1 + k), np.sqrt(np.log1p(cv2 / (1 + k) ** 2)), by_mean=True),
        cost(n[0], mean * (s[0] ** ages[1:]).sum(), start_sd, by_mean=True),
        cost(w[0], np.average(weights[1:], weights=s[0] ** ages[1:]), 0.01),
        cost(n[1:], (s * (n + r))[:-1], 0.01),
        cost(w[1:], (0.6 + 0.8 * b / (n + r))[:-1], 0.01),
        cost(walk[1:], walk[:-1], p["exploitation_sd"]),
        cost(data.catch.values[:, 0], (b * f * (1 - s) / (natural + f))[1:], 0.02),
        cost(data.indices.values[:, 0], p["catchability"] * b[1:], p["index_sd"]),
        cost(p["recruitment_sd"] / p["index_sd"], 2, 1),
    ]
    costs = engine_of(fit).problem_of(fit).numeric(fit._state["x"]).costs(states)
    assert sum(costs.values()) == pytest.approx(sum(parts))
    assert p["initial_biomass"] == pytest.approx(b[0])
    assert p["process_variance"] == pytest.approx(mean**2 * cv2)
    levels = np.mean((p["catchability"] * b[1:]) ** 2)
    assert p["measurement_variance"] == pytest.approx(levels * np.expm1(p["index_sd"] ** 2))


def test_the_filter_ends_at_the_smoothed_estimate_and_knows_only_the_past():
    fit, _ = fitted(NAME, 2)
    assert last(fit, "biomass_filtered").tolist() == pytest.approx(last(fit).tolist(), rel=0.03)
    held = fit.parameters["estimate"].iloc[: len(fit._state["x"])].to_dict()
    earlier = fitted(NAME, 2, fixed=held, last_year=2010)[0]
    stages = [fit.series[f"biomass{x}"].loc[2010] for x in ("", "_filtered", "_predicted")]
    assert stages[1]["estimate"] == pytest.approx(last(earlier)["estimate"], rel=0.03)
    assert stages[2]["se"] / stages[2]["estimate"] > stages[1]["se"] / stages[1]["estimate"]


def test_it_has_every_name_of_the_normal_form():
    new, old = (fitted(NAME, 0, errors=errors)[0] for errors in (None, "normal"))
    assert new.settings.errors == "lognormal"
    for part in ("series", "tables", "values"):
        assert set(getattr(old, part)) <= set(getattr(new, part))
    assert set(old.parameters.index) <= set(new.parameters.index)


@pytest.mark.parametrize(
    "settings",
    [
        {"exploitation": "random-walk"},
        {"variance_ratio": 1e4},
        {"initial": {"initial_biomass": 9e3}},
    ],
)
def test_a_setting_of_the_normal_form_selects_it(settings):
    assert fitted(NAME, 0, **settings)[0].settings.errors == "normal"


def test_a_short_lived_stock_is_fitted():
    life = {"natural_mortality": 0.8, "rho": 0.5, "omega": 0.4}
    fit = fs.fit(shared("faults/seeds/short_lived.csv"), fs.DelayDifference(**life))
    truth = pd.read_csv(shared("faults/seeds/short_lived_truth.csv"), index_col=0)["biomass"]
    biomass = fit.series["biomass"]
    assert fit.converged and truth.between(biomass["lower"], biomass["upper"]).mean() > 0.9
    table = pd.concat(scores(NAME, seed, KINDS["short-lived"]) for seed in range(12))
    assert table["converged"].mean() > 0.9 and table["covered"].mean() > 0.85


def test_a_long_lived_stock_is_warned_of_unless_its_scale_is_given():
    for settings, is_warned in (({}, True), ({"priors": {"catchability": (0.01, 0.3)}}, False)):
        fit = fitted(NAME, 0, KINDS["long-lived"], **settings)[0]
        assert fit.converged and any("long-lived" in text for text in fit.warnings) == is_warned


def test_the_start_is_the_equilibrium_that_the_settings_give():
    for settings, f in (({"virgin": True}, 0), ({"initial_f": 0.0}, 0), ({"initial_f": 0.3}, 0.3)):
        fixed = {"recruitment_sd": 0.011, "initial_sd": 0.001}
        p = fitted(NAME, 0, **settings, fixed=fixed)[0].parameters["estimate"]
        s = np.exp(-0.25 - f)
        per_recruit = (1 - 0.4 * s) / (1 - s) / (1 - 0.8 * s)
        assert p["initial_biomass"] == pytest.approx(p["mean_recruitment"] * per_recruit, rel=0.04)


def test_a_start_far_from_equilibrium_is_warned_of():
    kind = Kind(f=(0.9, 0.2, 0.2))
    for is_virgin in (True, False):
        fit = fitted(NAME, 1, kind, virgin=is_virgin)[0]
        assert ("start" in [check.name for check in fit.checks]) == is_virgin


def test_a_closure_is_no_fishing_and_does_not_widen_the_walk():
    data = biomass_series(0)[0]
    catch = data.catch.values.copy()
    catch[30:32], catch[32:] = 0, catch[32:] / 8
    fit = fs.fit(replace(data, catch=data.catch.holding(catch)), fs.DelayDifference(**LIFE))
    assert fit.series["fishing_mortality"]["estimate"].iloc[30:32].tolist() == [0, 0]
    assert fit.converged and fit.parameters["estimate"]["exploitation_sd"] < 0.25


@pytest.mark.parametrize(
    "settings",
    [{}, {"errors": "normal"}, {"method": "least-squares-both", "variance_ratio": 1e4}],
    ids=str,
)
def test_an_index_of_recruitment_shows_the_year_classes(settings):
    truth = fs.simulate(fitted(NAME, 0)[0], seed=3)
    recruits = truth.series["recruitment"]
    noise = np.random.default_rng(1).lognormal(0, 0.1, len(recruits))
    indices = {"survey": truth.data.indices.values[:, 0], "young": 0.02 * recruits * noise}
    data = fs.CatchSeries(truth.series["catch"], pd.DataFrame(indices))
    fit = fs.fit(data, fs.DelayDifference(**LIFE, recruitment_indices="young", **settings))
    assert (
        fit.converged and np.corrcoef(fit.series["recruitment"]["estimate"], recruits)[0, 1] > 0.9
    )
    assert fit.parameters["estimate"]["catchability[young]"] == pytest.approx(0.02, rel=0.5)


@pytest.mark.parametrize("errors", ["lognormal", "normal"])
def test_an_error_in_survival_has_its_size_in_simulations_and_widens_the_intervals(errors):
    plain = fitted(NAME, 0, errors=errors)[0]
    tiny, wide = (
        fitted(NAME, 0, errors=errors, survival_error=True, fixed={"survival_sd": sd})[0]
        for sd in (0.01, 0.15)
    )
    assert last(tiny)["estimate"] == pytest.approx(last(plain)["estimate"], rel=0.01)
    assert abs(last(wide)["estimate"] / last(plain)["estimate"] - 1) > 0.01
    fixed = {"survival_sd": 0.15}
    no_growth = fitted(NAME, 0, errors=errors, survival_error=True, fixed=fixed, rho=0.0)[0]
    ratios = []
    for seed in range(5):
        own = fs.simulate(no_growth, seed=seed).series
        survivors = (own["biomass"] * np.exp(-0.25 - own["fishing_mortality"])).shift()
        ratios += ((own["biomass"] - own["recruitment"]) / survivors).dropna().tolist()
    assert np.std(ratios) == pytest.approx(0.15, rel=0.2)
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("age", [1, 3])
def test_a_forecast_takes_its_recruits_from_the_biomass_so_many_years_before(age):
    curve = {"recruitment": "beverton-holt", "steepness": 0.6, "recruitment_age": age}
    fit = fitted(NAME, 0, **curve)[0]
    stock = engine_of(fit).population(fit, range(2022, 2025), 1, NO_NOISE)
    recruits = fit.parameters["estimate"]["mean_recruitment"]
    s = np.exp(-0.25)
    unfished = recruits * (1 - 0.4 * s) / (1 - s) / (1 - 0.8 * s)
    share = fit.series["biomass"]["estimate"][2025 - age] / unfished
    expected = recruits * 2.4 * share / (0.4 + 2 * share)
    assert stock.recruitment(np.zeros(1)) == pytest.approx(expected)
    assert fs.advise(fit, draws=20).converged
    loop = {"targets": [0.2], "years": 3, "replicates": 2, "limit_biomass": 1000.0, "jobs": 1}
    assert fs.evaluate(fit, **loop).converged


def test_a_stock_with_two_histories_falls_back_on_normal_errors_unless_told():
    path, life = shared("data/production/pollack_8_9a.csv"), {"natural_mortality": 0.3, "rho": 0.9}
    fit = fs.fit(path, fs.DelayDifference(**life))
    assert fit.converged and fit.settings.errors == "normal"
    assert "this fit has errors = normal" in fit.warnings[0] and "Two histories" in fit.warnings[0]
    assert not fs.fit(path, fs.DelayDifference(**life, errors="lognormal")).converged


def test_a_profile_of_a_parameter_of_the_normal_form_is_skipped_with_the_reason():
    found = fs.diagnose(fitted(NAME, 0)[0], only="profile", profile="initial_biomass", jobs=1)
    (check,) = [check for check in found.checks if check.name == "profile"]
    assert check.status == "skip" and "setting initial" in check.message
