"""The judging of data: each kind of fault, in every model that it touches."""

import dataclasses
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data.editing import between
from fishstate.data.judging import Needs, judged
from fishstate.data.plausibility import doubts
from fishstate.data.summing import total_catch

from support import EXAMPLES, cli, shared

STOCK = between(fs.read_stock(EXAMPLES / "simulated_stock"), 1999, 2023)
MODELS = {
    "state-space": fs.StateSpace(),
    "catch-at-age": fs.CatchAtAge(),
    "kalman-em": fs.KalmanEM(starts=1),
}
age_models = pytest.mark.parametrize("name", MODELS)


@cache
def fault(case, name, **settings):
    return fs.fit(shared(f"faults/{case}"), dataclasses.replace(MODELS[name], **settings))


def last_ssb(fit):
    return fit.series["ssb"]["estimate"].iloc[-1]


def warns(result, words):
    return any(words in message for message in result.warnings)


def with_catch(change, stock=STOCK):
    frame = stock.catch[0].at_age.frame()
    change(frame)
    return dataclasses.replace(stock, catch=[dataclasses.replace(stock.catch[0], at_age=frame)])


def with_survey(stock=STOCK, **changes):
    first, *others = stock.surveys
    return dataclasses.replace(stock, surveys=[dataclasses.replace(first, **changes), *others])


@age_models
@pytest.mark.parametrize(
    ("case", "settings", "truth", "words"),
    [
        ("short_survey", {"plus_age": 5}, 15_645, "sees only age 5-6 of the plus group"),
        ("blank_old_ages", {}, 23_823, "missing in 2018-2020, so their sum is missing"),
        ("zero_weight", {}, 18_540, "stock weight of age 6 is 0 in 2020"),
    ],
)
def test_a_fault_in_the_data_gives_the_right_stock_and_a_warning(
    name, case, settings, truth, words
):
    fit = fault(case, name, **settings)
    assert fit.converged and warns(fit, words)
    assert last_ssb(fit) == pytest.approx(truth, rel=0.1)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    shown = cli("inspect", shared(f"faults/{case}"), *flags, "--json").json["warnings"]
    assert any(words in message for message in shown)


def test_the_repairs_give_the_reference_values():
    assert last_ssb(fault("short_survey", "state-space", plus_age=5)) == pytest.approx(16_473, 1e-4)
    assert last_ssb(fault("blank_old_ages", "state-space")) == pytest.approx(23_823, 1e-4)
    fit = fault("zero_weight", "catch-at-age", composition="dirichlet-multinomial")
    assert last_ssb(fit) == pytest.approx(18_540, 1e-4)


def test_data_as_given_keeps_a_zero_weight_and_warns():
    fit = fault(
        "zero_weight", "catch-at-age", data_as_given=True, composition="dirichlet-multinomial"
    )
    assert last_ssb(fit) == pytest.approx(13_943, 1e-4) and warns(fit, "stock weight of 0 in 2020")


@age_models
def test_a_closed_fishery_has_no_f_and_keeps_its_last_selectivity(name):
    fit = fault("closed_fishery", name)
    assert fit.converged and warns(fit, "zero in 2018-2020")
    np.testing.assert_allclose(fit.series["fbar"]["estimate"].loc[2018:], 0, atol=1e-12)
    advice = fs.advise(fit, draws=50)
    points, sheet = advice.reference_points["estimate"], advice.scenarios.set_index("scenario")
    assert points["f40"] == pytest.approx(0.214, abs=0.003)
    assert points["status_quo"] == sheet["catch"]["status-quo"] == 0
    assert advice.converged and sheet["catch"]["f40"] > 5000
    assert not (fs.simulate(fit).data.catch[0].at_age.frame().loc[2018:] != 0).any(axis=None)


@age_models
def test_recruits_are_resampled_from_the_first_year_that_no_data_reach(name):
    fit = fault("resampled_recruits", name)
    advice = fs.advise(fit, stochastic=False, recruitment_years=(2001, 2001))
    expected = fit.series["recruitment"]["estimate"][2001]
    np.testing.assert_allclose(advice.tables["forecast"]["recruitment"], expected)


def test_a_plus_group_that_moved_is_the_sum_of_what_is_present():
    stock = fs.read_stock(shared("data/stocks/herring_2018"))
    assert any("set plus_age = 8" in message for message in doubts(stock))
    pooled = judged(stock, Needs(), 8).catch[0].at_age.frame()
    assert (pooled.loc[1947, 8], pooled.loc[1960, 8]) == (1_311_000, 128_600 + 142_000)


def test_blank_old_ages_are_told_from_an_earlier_plus_group():
    """The truth is known here, since the older fish are either moved down or thrown away."""
    whole, kept = judged(STOCK, Needs(), 4).catch[0].at_age.frame()[4], []
    for first, last_age, is_folded in product(range(1999, 2020), (4, 5), (True, False)):

        def change(frame, years=slice(first, first + 4), age=last_age, is_folded=is_folded):
            frame.loc[years, age] += is_folded * frame.loc[years, age + 1 :].sum(axis=1)
            frame.loc[years, age + 1 :] = np.nan

        stock = judged(with_catch(change), Needs(), 4)
        found = stock.catch[0].at_age.frame()[4]
        assert stock.warnings
        kept.append(
            (is_folded, found.notna().all(), np.allclose(found.dropna(), whole[found.notna()]))
        )
    is_folded, is_kept, is_right = np.transpose(kept)
    # In doubt the sum is missing, which loses a little information and misleads nobody.
    assert is_right.mean() > 0.95 and is_kept[is_folded].mean() > 0.5


def test_one_missing_age_makes_a_pooled_catch_missing_in_that_year_alone():
    def change(frame):
        frame.loc[2010, 5] = np.nan

    pooled = judged(with_catch(change), Needs(), 5).catch[0].at_age.frame()
    assert pooled.index[pooled[5].isna()].tolist() == [2010]


def test_a_missing_age_in_one_fleet_is_missing_in_the_sum():
    half = STOCK.catch[0].at_age.frame() / 2
    gappy = half.copy()
    gappy.loc[2010, 3] = np.nan
    fleets = [fs.Fleet("a", half), fs.Fleet("b", gappy), fs.Fleet("young", half[[1, 2]] * 0)]
    stock = judged(dataclasses.replace(STOCK, catch=fleets), Needs(), None)
    expected = (half + gappy).to_numpy()
    np.testing.assert_allclose(total_catch(stock).at_age.values, expected)
    assert any("age 3 is missing in 2010" in message for message in stock.warnings)


@age_models
def test_a_survey_plus_group_below_the_stocks_is_never_fitted_as_one_age(name):
    frame = STOCK.surveys[0].at_age.frame()
    folded = frame.loc[:, :4].copy()
    folded[4] = frame.loc[:, 4:].sum(axis=1, min_count=1)
    fit = fs.fit(with_survey(at_age=folded, plus_group=True), MODELS[name])
    is_summed = name == "state-space"
    assert fit.data.surveys[0].at_age.ages[-1] == (4 if is_summed else 3)
    assert warns(fit, "includes all older fish") != is_summed


@age_models
def test_a_survey_year_of_zeros_is_a_year_not_sampled(name):
    zeros, blanks = (STOCK.surveys[0].at_age.frame() for _ in range(2))
    zeros.loc[2022], blanks.loc[2022] = 0, np.nan
    fits = [fs.fit(with_survey(at_age=table), MODELS[name]) for table in (zeros, blanks)]
    assert fits[0].objective == pytest.approx(fits[1].objective) and warns(fits[0], "every age is")


@pytest.mark.parametrize("name", ["state-space", "kalman-em"])
def test_a_value_whose_cv_says_to_ignore_it_is_left_out(name):
    annual = pd.DataFrame({"cv": 0.2}, index=pd.Index(STOCK.years, name="year"))
    annual.loc[2022] = 100
    fit = fs.fit(with_survey(annual=annual), MODELS[name])
    assert fit.data.surveys[0].at_age.frame().loc[2022].isna().all() and warns(fit, "CV in 2022")


@pytest.mark.parametrize("name", ["state-space", "catch-at-age"])
def test_total_biomass_takes_the_january_weights(name, tmp_path):
    stock = dataclasses.replace(STOCK, january_weights=STOCK.stock_weights.frame() / 2)
    halved, usual = (fs.fit(data, MODELS[name]).series for data in (stock, STOCK))
    np.testing.assert_allclose(halved["total_biomass"], usual["total_biomass"] / 2, rtol=1e-6)
    np.testing.assert_allclose(halved["ssb"], usual["ssb"], rtol=1e-6)
    fs.write_stock(stock, tmp_path / "stock")
    assert fs.read_stock(tmp_path / "stock") == stock


def test_judging_twice_changes_nothing():
    once = judged(fs.read_stock(shared("data/stocks/haddock")), Needs(False, False), 10)
    twice = judged(once, Needs(False, False), 10)
    assert (twice, twice.warnings, twice.notes) == (once, once.warnings, once.notes)


def test_years_that_are_cut_are_not_judged():
    table = pd.read_csv(EXAMPLES / "yellowfin.csv")
    table.loc[table["year"].between(1963, 1964), "catch"] = np.nan
    table.loc[table["year"] == 1966, "cpue"] = 0
    model = fs.DelayDifference(natural_mortality=0.6, rho=1, variance_ratio=0.01)
    with pytest.raises(fs.InputError, match="catch is missing in 1963-1964"):
        fs.fit(table, model)
    fit = fs.fit(table, dataclasses.replace(model, last_year=1962))
    assert fit.objective == fs.fit(table[table["year"] <= 1962], model).objective
    assert not warns(fit, "1966")


def test_a_gap_in_the_cvs_is_refused_only_in_the_years_fitted():
    table = pd.read_csv(EXAMPLES / "yellowfin.csv").assign(cpue_cv=[0.2] * 33 + [np.nan])
    with pytest.raises(fs.InputError, match="no CV in 1967"):
        fs.fit(table, fs.DelayDifference())
    assert fs.fit(table, fs.DelayDifference(last_year=1966)).data.years[-1] == 1966


def test_a_survey_that_stops_among_common_fish_cannot_vouch_for_the_plus_group():
    pooled = judged(STOCK, Needs(), 4)
    assert warns(
        dataclasses.replace(pooled, surveys=STOCK.surveys[1:], warnings=()), "still common"
    )
    whole = dataclasses.replace(STOCK.surveys[1], plus_group=True)
    assert not dataclasses.replace(pooled, surveys=[whole], warnings=()).warnings


def test_old_ages_that_turn_to_zero_are_doubted():
    def moved(frame):
        frame.loc[2018:, 5] = frame.loc[2018:, 5:].sum(axis=1)
        frame.loc[2018:, 6:] = 0

    assert not doubts(STOCK)
    assert "the old ages are all 0 in 2018-2023" in " ".join(doubts(with_catch(moved)))


def test_pooling_hides_no_zero_in_the_biology():
    weights, maturity = STOCK.stock_weights.frame(), STOCK.maturity.frame()
    weights[7], maturity.loc[2023, 6:] = 0, 0
    pooled = judged(
        dataclasses.replace(STOCK, stock_weights=weights, maturity=maturity), Needs(), 6
    )
    assert warns(pooled, "age 7 have a stock weight of 0") and warns(pooled, "maturity of age 6-7")
    assert pooled.stock_weights.values[:, -1] == pytest.approx(weights[6])


def two_fleets(first=None, second=None):
    half = STOCK.catch[0].at_age.frame() / 2
    fleets = [dataclasses.replace(STOCK.catch[0], name=name, at_age=half) for name in "ab"]
    changed = [
        dataclasses.replace(f, **c or {}) for f, c in zip(fleets, (first, second), strict=True)
    ]
    return dataclasses.replace(STOCK, catch=changed)


def test_a_fleet_with_an_earlier_plus_group_pools_the_stock(tmp_path):
    half = STOCK.catch[0].at_age.frame() / 2
    short = half.loc[:, :3].assign(**{"4+": half.loc[:, 4:].sum(axis=1)})
    assert "b has no ages above 4" in " ".join(doubts(two_fleets(second={"at_age": short})))
    fs.write_stock(two_fleets(), tmp_path)
    tables = pd.read_csv(tmp_path / "fleets.csv").set_index("name")["table"]
    short.to_csv(tmp_path / f"{tables['b']}.csv")
    stock = fs.read_stock(tmp_path)
    assert warns(stock, "b ends at 4+")
    assert total_catch(stock).at_age.values == pytest.approx(2 * short.to_numpy())


def test_a_small_fleet_with_an_ignored_total_does_not_loosen_the_sum():
    def annual(total, cv):
        return {"annual": pd.DataFrame({"total": total, "cv": cv}, STOCK.years)}

    summed = total_catch(two_fleets(annual(98.0, 0.05), annual(2.0, 100.0)))
    assert summed.annual.column("cv") == pytest.approx(np.hypot(0.049, 0.02))
