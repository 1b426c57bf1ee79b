"""Which year is which, for every model."""

import numpy as np
import pytest

import fishstate as fs
from fishstate.advice.timeline import Timeline

import awkward_stocks as hand
from awkward_stocks import AGE_MODELS, fitted, warns
from support import shared

EXACT = {"stochastic": False, "draws": 20}
PRODUCTION = "surplus-production"


def by_year(advice):
    table = advice.tables["forecast"]
    return table[table["scenario"] == table["scenario"][0]].set_index("year")


def faulty(name):
    return fs.fit(shared(f"faults/advice/{name}.csv"), fs.SurplusProduction(fixed={"shape": 2}))


@pytest.mark.parametrize("model", AGE_MODELS)
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("framework", ["plain", "us"])
def test_a_year_that_the_fit_has_estimated_starts_from_that_estimate(model, seed, framework):
    fit, last = fitted(model, seed), 2020 + seed
    advice = fs.advise(fit, framework=framework, intermediate="f=0.9", scenarios="f=0", **EXACT)
    assert advice.values["advice_year"] == max(2022, last)
    forecast = by_year(advice)
    assert forecast.index.tolist() == list(range(2021, forecast.index[-1] + 1))
    np.testing.assert_allclose(
        forecast["recruitment"].loc[:last], fit.series["recruitment"]["estimate"].loc[2021:]
    )
    numbers = hand.at_age(fit, "numbers_at_age", [last])
    if seed > 1:  # with no fishing in the advice year, its spawners follow from its numbers alone
        assert forecast["ssb"][last] == pytest.approx(hand.spawners(numbers, 0, seed), rel=1e-5)
    assert warns(advice, "the fishing assumed has no effect") == (seed > 1)
    if seed == 3:
        assert forecast["f"][2022] == pytest.approx(fit.series["fbar"]["estimate"][2022])


@pytest.mark.parametrize(
    ("data", "options", "year", "between"),
    [
        ({}, {}, 2021, []),
        ({}, {"framework": "us"}, 2022, [2021]),
        ({}, {"framework": "ices"}, 2021, []),
        ({}, {"framework": "ices", "advice_start": 2023}, 2023, [2021, 2022]),
        ({"surveys_until": 2022}, {}, 2021, []),
        ({"surveys_until": 2022}, {"framework": "ices"}, 2022, [2021]),
        ({"surveys_until": 2022}, {"framework": "ices", "intermediate": "f=0.1"}, 2022, [2021]),
        ({"surveys_until": 2022}, {"framework": "ices", "intermediate": "none"}, 2021, []),
        ({"surveys_until": 2024}, {}, 2023, [2021, 2022]),
        ({"parts": 2, "until": 2021.5}, {}, 2022, [2021]),
        ({"parts": 2, "until": 2021.5}, {"framework": "us"}, 2022, [2021]),
        ({"parts": 2, "until": 2021.5}, {"advice_start": 2021.5}, 2021, []),
        ({"shift": 0.5}, {"framework": "ices"}, 2021, []),
        ({"shift": 0.75, "parts": 2}, {"framework": "us"}, 2022, [2021]),
    ],
)
def test_the_year_of_the_advice(data, options, year, between):
    advice = fs.advise(fitted(PRODUCTION, **data), scenarios="f=0.2", **EXACT | options)
    timeline = advice.values["timeline"]
    assert (timeline["advice_year"], timeline["intermediate_years"]) == (year, between)
    assert timeline["year_start"] == (options.get("advice_start", data.get("shift", 0))) % 1
    assert by_year(advice).index[: len(between) + 1].tolist() == [*between, year]
    assert by_year(advice)["f"][year] == pytest.approx(0.2, rel=0.03)
    assert ("/" in advice.summary().splitlines()[0]) == bool(timeline["year_start"])


def test_a_fishing_year_is_named_for_both_its_years():
    timeline = Timeline.of(fitted(PRODUCTION, shift=0.5))
    assert (timeline.name(2021), timeline.name(1999)) == ("2021/22", "1999/00")
    assert "2021/22 runs from 2021.5 to 2022.5" in timeline.in_words()[0]
    assert list(timeline.span.catch_years) == list(range(1991, 2021))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("state-space", {"advice_start": 2022.5}, "whole years"),
        ("state-space", {"advice_start": 2021, "intermediate": "f=0"}, "from 2022 to 2122"),
        (PRODUCTION, {"advice_start": 2020}, "from 2021 to 2121"),
        (PRODUCTION, {"advice_start": 2122}, "from 2021 to 2121"),
    ],
)
def test_a_start_that_cannot_be(model, options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.advise(fitted(model), **EXACT | options)


@pytest.mark.parametrize("framework", ["plain", "ices"])
def test_the_catch_of_a_year_includes_the_part_already_taken(framework):
    fit = fitted(PRODUCTION, parts=2, until=2021.5)
    taken = hand.timed_series(1, parts=2, until=2021.5).query("series == 'catch'")["value"].iloc[-1]

    def assuming(text):
        return fs.advise(fit, framework=framework, intermediate=text, scenarios="f=0.2", **EXACT)

    closed, usual = assuming("no-fishing"), assuming(f"catch={2 * taken}")
    assert by_year(closed)["catch"][2021] == pytest.approx(taken, rel=0.02)
    assert by_year(usual)["catch"][2021] == pytest.approx(2 * taken, rel=1e-3)
    lost = by_year(closed)["ssb"][2022] - by_year(usual)["ssb"][2022]
    assert lost == pytest.approx(taken, rel=0.12)
    assert warns(assuming(f"catch={taken / 2}"), "is already taken")


def test_advice_for_a_year_that_a_survey_has_seen_follows_the_fit_and_is_fished_from_its_start():
    fit = fitted(PRODUCTION, surveys_until=2022)
    rate, biomass = (
        fit.series["fishing_mortality"]["estimate"][2022],
        fit.series["biomass"]["estimate"],
    )
    table = fs.advise(fit, scenarios=[f"f={rate}", "catch=2000"], **EXACT).scenarios
    assert table["ssb_next"][0] == pytest.approx(biomass[2022], rel=1e-3)
    lost = (table["ssb_next"][0] - table["ssb_next"][1]) / (2000 - table["catch"][0])
    assert 0.9 < lost < 1.15


def test_delay_difference_passes_over_a_last_catch_of_half_a_year():
    fit = fitted("delay-difference", parts=2, until=2021.5, surveys_until=2022)
    advice = fs.advise(fit, scenarios="status-quo", **EXACT)
    assert advice.values["advice_year"] == 2021 and advice.scenarios["f"][0] > 0


def test_surveys_that_go_on_for_years_after_the_catch():
    fit = fs.fit(shared("faults/advice/surveys_after_catch"), fs.StateSpace())
    advice = fs.advise(fit, intermediate="f=0.2 then f=0.2", **EXACT)
    assert by_year(advice)["recruitment"][2024] == pytest.approx(145_541, rel=1e-4)
    three = " then ".join(["status-quo"] * 3)
    advice = fs.advise(faulty("surveys_after_catch"), intermediate=three, scenarios="fmsy")
    assert by_year(advice)["ssb"][2025] == pytest.approx(13_850, rel=0.02)


def test_an_intermediate_catch_is_one_more_observation_as_in_spict():
    spring = fs.advise(faulty("spring_survey"), framework="ices", intermediate="catch=12000")
    assert by_year(spring)["catch"][2025] == pytest.approx(12_000, rel=1e-4)
    assert spring.values["advice_year"] == 2026
    assert spring.values["advised_catch"] == pytest.approx(6003, rel=0.015)
    biomass = by_year(spring)["ssb"]
    assert by_year(spring)["f"][2025] == pytest.approx(12_000 / biomass.loc[:2026].mean(), rel=0.03)
    albacore = fs.fit(shared("data/production/albacore.csv"), fs.SurplusProduction())
    advice = fs.advise(albacore, framework="ices", intermediate="catch=25.3", years=3)
    assert advice.values["advised_catch"] == pytest.approx(18.47, rel=0.002)
    assert by_year(advice).index.tolist() == [1990, 1991, 1992, 1993, 1994]


def test_an_assumed_catch_that_moves_the_estimate_says_so():
    fit = faulty("calendar_years")
    usual, low = (fs.advise(fit, framework="ices", intermediate=f"catch={x}") for x in (7000, 1))
    assert not warns(usual, "moves the biomass")
    assert warns(low, f"from {fit.series['biomass']['estimate'][2025]:,.0f} to")
    assert "has moved the estimate" in low.values["headline"]


def test_an_assumed_catch_is_met_in_a_year_that_straddles_the_last_catch():
    options = {"framework": "ices", "advice_start": 2021.5, "intermediate": "catch=1000"}
    advice = fs.advise(fitted(PRODUCTION), **options)
    assert by_year(advice)["catch"][2020] == pytest.approx(1000, rel=0.003)
    assert not warns(advice, "at odds")


def test_status_quo_is_the_f_that_the_fit_reports():
    fit = fitted("delay-difference", surveys_until=2022)
    rates, advice = fit.series["fishing_mortality"]["estimate"], fs.advise(fit, **EXACT)
    assert advice.reference_points["estimate"]["status_quo"] == pytest.approx(
        rates.loc[2018:2020].mean()
    )
