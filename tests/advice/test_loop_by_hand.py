"""The loop's statistics, observations and defaults, and the stochastic points' definitions."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.advice.closed_loop import performance
from fishstate.advice.closed_loop.observing import Observer
from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.records import Records
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.closed_loop.sources import Name
from fishstate.advice.closed_loop.streams import RandomStreams
from fishstate.advice.equilibrium import recruitment
from fishstate.advice.equilibrium.search import Search
from fishstate.advice.equilibrium.settings import EquilibriumSettings

import awkward_stocks as hand
from awkward_stocks import fitted, warns
from support import shared

SHORT = {"replicates": 100, "years": 60}
PERFECT = {"assessment": "perfect", "replicates": 1, "noise": [], "jobs": 1}


@pytest.mark.parametrize(("below", "is_precautionary"), [(5, True), (6, False)])
def test_precautionary_is_a_worst_year_of_at_most_5_percent(below, is_precautionary):
    found = dict.fromkeys(("catch", "landings", "f", "failed"), np.ones((3, 100)))
    found["ssb"] = np.full((3, 100), 20.0)
    found["ssb"][0], found["ssb"][1, :below], found["ssb"][2, -2:] = 1, 1, 1
    (row,) = performance.by_period(found, 2020, 10.0, EvaluationSettings(years=2))
    risk = below / 100
    assert [row["risk1"], row["risk2"], row["risk3"]] == pytest.approx(
        [(risk + 0.02) / 2, risk + 0.02, risk]
    )
    assert row["risk3_se"] == pytest.approx(np.sqrt(risk * (1 - risk) / 100))
    assert (row["precautionary"], row["first_year"], row["last_year"]) == (
        is_precautionary,
        2021,
        2022,
    )


def test_the_best_rule_is_safe_under_every_truth_in_the_last_period():
    rows = [("a", "short", 9, True), ("b", "short", 1, False), ("c", "short", 9, True)]
    rows += [
        ("a", "long", 1, True),
        ("b", "long", 2, True),
        ("c", "long", 3, True),
        ("c", "long", 3, False),
    ]
    table = pd.DataFrame(rows, columns=["rule", "period", "catch", "precautionary"])
    assert performance.best_rule(table) == "b"
    assert performance.best_rule(table.assign(precautionary=False)) is None


def test_the_range_by_year_holds_90_percent():
    found = dict.fromkeys(("catch", "ssb", "f", "limit"), np.arange(1.0, 102)[None])
    table = performance.by_year(found | {"ssb_assessed": 1.1 * found["ssb"]}, 2020, 11)
    expected = {
        "ssb": 51,
        "ssb_lower": 6,
        "ssb_upper": 96,
        "risk": 10 / 101,
        "assessed_over_true": 1.1,
    }
    assert {key: table[key][0] for key in expected} == pytest.approx(expected)


def observed(
    fit,
    replicates=2000,
    assessment=None,
    first=None,
    silent=("estimates", "process", "recruitment"),
):
    """The observer, the truth in its second year at F = 0.3, and what is seen of that."""
    first = first or int(fit.data.years[-1])
    streams = RandomStreams(1, range(1, replicates + 1), (*silent, "biology"))
    truth = OperatingModel(fit, EvaluationSettings(), streams, first)
    rates = np.full(replicates + 1, 0.3)
    spawners = truth.past_spawners | {first: truth.start.spawning_biomass(rates)}
    now = truth.following(truth.start, rates, spawners).fished(rates)
    observer = Observer(truth, assessment or fit)
    return observer, now, observer.observe(first + 1, now.give({"following": now}), 1.0)


def test_a_survey_is_seen_with_the_fits_catchability_and_the_weight_of_its_last_observation():
    fit = fitted()
    observer, now, seen = observed(fit)
    values, estimates = seen[Name("index", "autumn", "at_age")], fit.parameters["estimate"]
    alive = (now.numbers * np.exp(-0.8 * (now.fishing + hand.NATURAL[:, None, None])))[:, 0, 0]
    catchability = estimates.filter(like="catchability[autumn").to_numpy()[[0, 1, 2, 3, 3]]
    np.testing.assert_allclose(values[:, 0], catchability * alive)
    weights = fit.data.surveys[1].observation_weights.frame()
    rows = fit.tables["observations"].query("name == 'autumn'")
    errors = np.log(rows["observed"] / rows["predicted"]).to_numpy().reshape(-1, 5) * np.sqrt(
        weights
    )
    expected = np.sqrt((errors**2).mean() / weights.iloc[-1])
    np.testing.assert_allclose(np.log(values).std(axis=1), expected, rtol=0.06)
    records = Records(fit.data, observer, range(2011, 2021))
    records.add(2022, seen)
    told = records.data(1, 2022).surveys[1].observation_weights.frame()
    np.testing.assert_allclose(told.loc[2022], weights.iloc[-1])


def test_an_index_that_the_truth_was_not_fitted_to_gets_a_weighted_catchability():
    fit = fitted()
    spring, autumn = fit.data.surveys
    values, weights = 7 * autumn.at_age.frame(), autumn.observation_weights.frame()
    values.loc[2005], weights.loc[2005] = 50 * values.loc[2005], 1e-6
    surveys = [spring, replace(autumn, at_age=values, observation_weights=weights)]
    other = replace(fit, data=replace(fit.data, surveys=surveys))
    name = Name("index", "autumn", "at_age")
    ratios = observed(fit, 2, other)[2][name][:, 0] / observed(fit, 2)[2][name][:, 0]
    np.testing.assert_allclose(ratios, 7, rtol=0.1)


def test_given_variances_and_a_surveys_own_weights_at_age():
    stock = hand.aged_stock(1)
    spring, autumn = stock.surveys
    heavy = pd.DataFrame([hand.WEIGHTS * [1, 1, 1, 3, 5]] * 21, stock.years, stock.ages)
    totals = pd.DataFrame({"total": (spring.at_age.frame() * heavy).sum(axis=1)})
    variances = totals * 0 + 0.09
    index = fs.Survey("spring", timing=0.2, annual=totals, weights=heavy, log_variances=variances)
    fit = fs.fit(
        replace(stock, surveys=[index, autumn]), fs.StateSpace(biomass_indices={"spring": "total"})
    )
    _, now, seen = observed(fit)
    alive = (now.numbers * np.exp(-0.2 * (now.fishing + hand.NATURAL[:, None, None])))[:, 0, 0]
    (values,) = seen[Name("index", "spring", "total")]
    catchability = fit.parameters["estimate"].filter(like="catchability[spring").item()
    assert values[0] == pytest.approx(catchability * alive @ heavy.iloc[0])
    assert np.log(values).std() == pytest.approx(0.3, rel=0.05)


def test_timed_data_go_on_at_their_own_times_with_no_gap():
    fit = fitted("surplus-production", shift=0.5, parts=2)
    observer, now, seen = observed(fit, 2000, first=2021)
    halves = [seen[Name("catch", "catch", "total", part)][0] for part in (0, 1)]
    assert halves[0][0] + halves[1][0] == pytest.approx(np.ravel(now.catch)[0])
    assert np.log(halves[0]).std() == pytest.approx(
        fit.parameters["estimate"]["catch_sd"], rel=0.06
    )
    records = Records(fit.data, observer, [2020])
    for year in (2021, 2022):
        records.add(year, seen)
    table = records.data(1, 2023).timed.frame().query("time > 2021")
    assert table.query("series == 'catch'")["time"].tolist() == [2021.5, 2022, 2022.5, 2023]
    assert table.query("series == 'survey'")["time"].tolist() == [2021.75, 2022.75]


def test_an_index_rule_acts_once_for_each_new_value():
    rows = hand.timed_series(1).query("series == 'catch' or time // 1 % 3 == 1")
    fit = fs.fit(rows, hand.SERIES_MODELS["surplus-production"])
    seen = rows.query("series == 'survey'")["value"].to_numpy()
    found = fs.evaluate(
        fit, index_rules="survey", intermediate_catch=1000, years=7, force=True, **PERFECT
    )
    limits = found.tables["years"].set_index("year")["limit"]
    assert limits[2022] == pytest.approx(1000 * seen[-2:].mean() / seen[-5:-2].mean())
    assert limits.index[limits.diff().abs() > 0].tolist() == [2022, 2025, 2028]


def test_each_truth_has_its_own_default_limit_and_trigger():
    small, large = fitted("surplus-production"), fitted("surplus-production", scale=1000.0)
    found = fs.evaluate(
        [small, large], assessment="shortcut", targets=0.5, years=8, replicates=200, jobs=1
    )
    first, second = (rows for _, rows in found.rows.groupby("truth"))
    assert first["risk3"].iloc[-1] > 0.05
    np.testing.assert_allclose(second["risk3"], first["risk3"], atol=0.011)
    assert first["trigger"].iloc[0] == pytest.approx(
        0.5 * small.parameters["estimate"]["bmsy"], rel=1e-3
    )


def test_the_landed_fraction_has_the_years_of_selectivity():
    stock = hand.aged_stock(3)
    landed = stock.catch[0].landed_fraction.frame()
    landed.loc[2016:] = 0.5
    fit = fs.fit(
        replace(stock, catch=[replace(stock.catch[0], landed_fraction=landed)]), fs.StateSpace()
    )
    row = fs.evaluate(fit, years=3, **PERFECT).rows.iloc[0]
    assert row["landings"] / row["catch"] == pytest.approx(0.5)
    assert fs.evaluate(fit, years=3, **PERFECT).settings.targets[0] == pytest.approx(
        fit.series["fbar"]["estimate"].loc[2018:2020].mean(), rel=5e-3
    )


def test_warnings_of_the_loop():
    def evaluated(**options):
        return fs.evaluate(fitted(), years=30, **PERFECT | options)

    assert warns(evaluated(targets=0), "times the largest seen")
    usual = evaluated(targets=0.4, limit_biomass=500)
    assert not warns(usual, "largest seen") and not warns(usual, "highest_f")
    assert warns(usual, "has a standard error of 21.8%")
    assert warns(evaluated(targets=[0.1, 0.4], highest_f=0.3), "Raise highest_f")
    assert warns(evaluated(constant_catches=0.5, limit_biomass=0.5), "in the unit of the data")


def test_the_shortcuts_bias_by_hand():
    options = {"targets": 0.01, "years": 2, "assessment_sd": 0, "intermediate_catch": 0}
    exact, biased = (
        fs.evaluate(
            fitted(), **PERFECT | options | {"assessment": "shortcut", "assessment_bias": bias}
        )
        for bias in (1, 1.5)
    )
    assert biased.tables["years"]["limit"][1] == pytest.approx(
        1.5 * exact.tables["years"]["limit"][1]
    )


@cache
def equilibrium(**options):
    return fs.equilibrium(fitted(), **SHORT | {"limit_biomass": 900} | options)


def test_each_stochastic_point_meets_its_definition():
    found = equilibrium()
    points, curves = found.reference_points["estimate"], found.tables["curves"]

    def at(run, column, rate):
        rows = curves[curves["run"] == run]
        return np.interp(rate, rows["f"], rows[column])

    assert at("rule", "risk", points["fp05"]) == pytest.approx(0.05, abs=0.005)
    assert at("break", "risk", points["flim"]) == pytest.approx(0.5, abs=0.02)
    assert points["fmsy"] == min(points["fmsy_uncapped"], points["fp05"])
    assert at("constant", "landings", points["fmsy_lower"]) == pytest.approx(
        0.95 * points["msy"], rel=0.01
    )
    assert at("constant", "landings", points["fmsy"]) == pytest.approx(points["msy"], rel=0.01)
    assert at("constant", "ssb", points["fmsy"]) == pytest.approx(points["bmsy"], rel=0.01)
    assert points["btrigger"] == points["bpa"]
    capped = equilibrium(limit_biomass=2500, trigger_biomass=2500).reference_points["estimate"]
    assert capped["fmsy"] == capped["fmsy_upper"] == capped["fp05"] < capped["fmsy_uncapped"]


@pytest.mark.parametrize(
    ("cv", "given", "sd"),
    [(0.3, None, 0.3), (0.11, None, 0.11), (0.09, None, 0.2), (0.3, 0.05, 0.05)],
)
def test_bpa_by_hand(cv, given, sd):
    fit = fitted()
    ssb = fit.series["ssb"].assign(se=cv * fit.series["ssb"]["estimate"])
    found = fs.equilibrium(
        replace(fit, series={**fit.series, "ssb": ssb}),
        limit_biomass=900,
        biomass_sd=given,
        replicates=10,
        years=40,
    )
    assert found.reference_points["estimate"]["bpa"] == pytest.approx(900 * np.exp(1.645 * sd))


@pytest.mark.parametrize("factor", [1, 20])
def test_the_trigger_of_a_stock_long_fished_under_fmsy(factor):
    fit = fitted()
    ssb = fit.series["ssb"]
    ssb.loc[2021] *= factor / 2
    light = replace(fit, series={**fit.series, "fbar": fit.series["fbar"] / 10, "ssb": ssb})
    found = fs.equilibrium(light, limit_biomass=150, biomass_sd=0.2, advice_sd=0, **SHORT)
    points, curve = (
        found.reference_points["estimate"],
        found.tables["curves"].query("run == 'constant'"),
    )
    fifth = np.interp(points["fmsy_uncapped"], curve["f"], curve["ssb_lower"])
    today = ssb["estimate"][2021] / np.exp(1.645 * 0.2)
    assert (today < fifth) == (factor == 1)
    assert points["btrigger"] == pytest.approx(min(fifth, today), rel=0.02)


def test_the_advice_error_has_its_innovation_sd_and_correlation():
    errors = np.log(
        Search(fitted(), EquilibriumSettings(years=100), np.random.default_rng(1)).run.errors
    )
    assert (errors[1:] - 0.423 * errors[:-1]).std() == pytest.approx(0.212, rel=0.01)
    assert np.corrcoef(errors[1:].ravel(), errors[:-1].ravel())[0, 1] == pytest.approx(
        0.423, abs=0.01
    )


def test_pairs_candidates_and_deviations():
    fit = fitted()
    pairs, ssb = recruitment.stock_recruit_pairs(fit, None), fit.series["ssb"]["estimate"]
    assert pairs.index.tolist() == list(range(2003, 2021)) and pairs["ssb"][2010] == ssb[2008]
    candidates = recruitment.limit_candidates(pairs).set_index("candidate")["ssb"]
    assert candidates.iloc[0] == pairs.nlargest(4, "recruitment")["ssb"].min()
    assert candidates.iloc[2:].tolist() == [pairs["ssb"].max(), pairs["ssb"].min()]
    curve = recruitment.fitted_curves(pairs, np.ones((1, 18)), ["ricker"])
    residuals = np.log(pairs["recruitment"] / pairs["ssb"]) + curve.b[0] * pairs["ssb"]
    assert [curve.a[0], curve.autocorrelation[0]] == pytest.approx(
        [residuals.mean(), residuals.autocorr()]
    )
    independent = replace(curve, autocorrelation=np.zeros(1))
    logs = np.log(independent.factors(np.array([[1.0], [9.0], [-9.0]])))[:, 0]
    np.testing.assert_allclose(logs, curve.sd[0] * np.array([1, 3, -3]))


def test_the_equilibrium_passes_over_weights_of_zero():
    fits = (
        fs.fit(shared(name), fs.StateSpace())
        for name in ("faults/advice/zero_weights.rds", "data/sam/ns_cod_2015.rds")
    )
    gappy, whole = (
        fs.equilibrium(fit, replicates=200, years=80).reference_points["estimate"] for fit in fits
    )
    assert gappy[["fmsy", "msy"]].tolist() == pytest.approx(
        whole[["fmsy", "msy"]].tolist(), rel=0.03
    )


def test_herring_with_weighted_observations_is_fished_at_its_target():
    fit = fs.fit(shared("data/sam/nss_herring_2018.rds"), fs.StateSpace())
    found = fs.evaluate(fit, targets=0.2, replicates=20, years=5, jobs=1)
    assert found.rows["f"][0] == pytest.approx(0.2, rel=0.05)


QUIET = {"assessment": "perfect", "noise": [], "replicates": 1, "years": 1, "jobs": 1}


def test_late_spawners_are_fished_at_the_f_that_their_own_spawners_give():
    found = fs.evaluate(fitted(seed=5), targets=0.6, trigger_biomass=4000, **QUIET)
    last = found.tables["years"].iloc[-1]
    assert last["ssb"] < 3000 and last["f"] == pytest.approx(0.6 * last["ssb"] / 4000, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "told"),
    [("catch-at-age", {"seed": 3}), ("surplus-production", {"surveys_until": 2023.1})],
)
def test_the_first_year_is_fished_as_advice_assumes(model, told):
    fit = fitted(model, **told)
    first = fs.evaluate(fit, targets=0.2, **QUIET).tables["years"].iloc[0]
    advice = fs.advise(
        fit, framework="us", stochastic=False, draws=20, advice_start=first["year"] + 1
    )
    assumed = advice.tables["forecast"].query(f"year == {first['year']}")["f"].iloc[0]
    assert first["f"] == pytest.approx(assumed, rel=1e-3)


def test_fits_that_mean_other_things_by_f_or_by_a_tonne():
    young = fs.fit(fitted().data, fs.StateSpace(recruitment="constant", fbar_ages=(2, 3)))
    assert warns(fs.evaluate([fitted(), young], **QUIET), "but of ages 2-3")
    assert warns(fs.evaluate([fitted(), fitted(scale=1000.0)], **QUIET), "the same unit")
    alike = fs.evaluate([fitted(), fitted(scale=2.0)], intermediate_catch=500, **QUIET)
    assert not any(warns(alike, x) for x in ("same unit", "fbar_ages", "first year's catch"))


def test_a_first_limit_that_cannot_be_met():
    part = fitted("surplus-production", parts=2, until=2021.5)
    assert warns(fs.evaluate(part, intermediate_catch=200, **QUIET), "more is already taken")
    assert warns(fs.evaluate(fitted(), intermediate_catch=9000, **QUIET), "cannot supply it")
