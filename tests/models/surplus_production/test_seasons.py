"""Catch told by months, half-years and open seasons, against the same stock told by years."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data import intervals

from support import shared

SCHAEFER = {"fixed": {"shape": 2}, "optimum": "first"}
EVEN, SUMMER = np.ones(12), np.array([1, 1, 1, 2, 4, 9, 9, 9, 4, 2, 1, 1.0])
WINTER = np.array([1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1.0])
SPRING = np.array([1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0.0])
TWICE = np.array([1, 1, 1, 0, 0, 0, 2, 2, 2, 0, 0, 0.0])


def table(pattern, breaks, first_month=0, digits=9, zeros=False):
    """25 fishing years of a Schaefer stock, whose catch is summed between the months `breaks`."""
    rng, biomass, catches, rows = np.random.default_rng(4), 8000.0, [], []
    rates = np.interp(np.arange(25), [0, 10, 17, 24], [0.1, 0.45, 0.15, 0.25])
    for year, rate in enumerate(rates * rng.lognormal(0, 0.05, 25)):
        for month in range(first_month, first_month + 12):
            if month == first_month + 3:
                rows.append(
                    ("survey", 2000 + year + month / 12, biomass * rng.lognormal(0, 0.06), 0)
                )
            fishing, caught = rate * pattern[month % 12] / pattern.mean(), 0
            for _ in range(4):
                caught += fishing * biomass / 48
                biomass *= np.exp((0.5 - biomass / 20_000 - fishing) / 48 + rng.normal(0, 0.006))
            catches.append(caught)
    for year, months in enumerate(np.reshape(catches * rng.lognormal(0, 0.1, 300), (25, 12))):
        for start, end in zip(breaks, [*breaks[1:], 12], strict=True):
            if (catch := months[start:end].sum()) or zeros:
                time = 2000 + year + (first_month + start) / 12
                rows.append(
                    ("catch", round(time, digits), catch, round((end - start) / 12, digits))
                )
    return pd.DataFrame(rows, columns=["series", "time", "value", "duration"])


def fitted(*args, model=(), **options):
    return fs.fit(table(*args, **options), fs.SurplusProduction(**SCHAEFER | dict(model)))


@pytest.mark.parametrize(
    ("pattern", "breaks", "options", "seasons", "steps"),
    [
        (SUMMER, range(12), {"digits": 2}, 12, 24),
        (EVEN, range(12), {"digits": 3}, 12, 24),
        (SUMMER, [0, 4, 8], {"digits": 3}, 3, 24),
        (SUMMER, [0, 9], {}, 2, 16),
        (SUMMER, [0, 6], {"first_month": 3}, 2, 16),
        (SPRING, [0, 6], {}, 1, 16),
        (SPRING, range(12), {"zeros": True}, 6, 24),
        (WINTER, [0, 6], {"first_month": 9}, 1, 16),
        (TWICE, [0, 3, 6, 9], {}, 2, 16),
    ],
)
def test_the_advice_is_that_of_the_stock_told_by_years(pattern, breaks, options, seasons, steps):
    fit = fitted(pattern, list(breaks), **options)
    yearly = fitted(pattern, [0], first_month=options.get("first_month", 0))
    assert fit.converged and not any(check.name == "data" for check in fit.checks)
    assert (fit.settings.seasons, fit.settings.steps_per_year) == (seasons, steps)
    assert any("closed season" in note for note in fit.notes) == (0 in pattern)
    for framework in ("ices", "plain"):
        ours, theirs = (
            fs.advise(each, framework=framework, scenarios="fmsy", stochastic=False, draws=20)
            for each in (fit, yearly)
        )
        assert ours.values["timeline"] == theirs.values["timeline"]
        assert ours.scenarios["catch"][0] == pytest.approx(theirs.scenarios["catch"][0], rel=0.06)
    # The true F of 2021 is about 0.21, and Fmsy 0.25.
    assert fit.series["f_over_fmsy"]["estimate"][2021] == pytest.approx(0.85, rel=0.25)


@cache
def faulty(name, **settings):
    return fs.fit(
        shared(f"faults/reading/{name}.csv"), fs.SurplusProduction(**SCHAEFER, **settings)
    )


@pytest.mark.parametrize(
    ("name", "catch"), [("rounded_months", 6992), ("open_season", 6958), ("half_years", 6400)]
)
def test_the_known_cases(name, catch):
    advice = fs.advise(faulty(name), framework="ices")
    assert advice.values["advised_catch"] == pytest.approx(catch, rel=0.04)


def test_settings_override_what_was_chosen():
    assert not any("closed" in x for x in faulty("open_season", recurring_gaps="missing").notes)
    fished = fs.advise(faulty("open_season", recurring_gaps="missing"), framework="ices")
    assert fished.values["advised_catch"] == pytest.approx(14_251, rel=0.01)
    assert "season[1]" not in faulty("half_years", seasons=1).parameters.index
    halves = fitted(SPRING + 0.25, list(range(12)), model={"seasons": 2})
    assert np.exp(halves.parameters["estimate"]["season[1]"]) == pytest.approx(0.2, rel=0.1)
    named = fitted(EVEN, list(range(12)), model={"initial": {"season[1]": 0.1}})
    assert named.settings.seasons == 4
    coarse = fitted(EVEN, [0, 4, 8], model={"steps_per_year": 16})
    assert any("6% or more off their own" in text for text in coarse.warnings)


def test_one_short_last_catch_makes_no_seasons():
    rows = table(EVEN, [0])
    rows.loc[len(rows)] = ("catch", 2025, 300, 0.25)
    assert fs.fit(rows, fs.SurplusProduction(**SCHAEFER)).settings.seasons == 1


def catch_rows(starts, duration):
    return pd.DataFrame({"time": starts, "end": np.add(starts, duration)})


def test_a_gap_is_closed_only_if_it_recurs():
    months = 2000 + np.arange(120) / 12
    assert not len(intervals.closed_seasons(catch_rows(np.delete(months, [5, 17, 29, 70]), 1 / 12)))
    four = intervals.closed_seasons(catch_rows(np.delete(months, [5, 17, 29, 41, 70]), 1 / 12))
    np.testing.assert_allclose(four[:, 0], months[[5, 17, 29, 41]])
    assert not len(intervals.closed_seasons(catch_rows(np.arange(2000, 2020, 2.0), 1)))


def test_a_missing_year_and_the_future_take_the_usual_closure():
    starts = np.array([2000.5, 2001.5, 2002.5, 2003.5, 2005.25, 2006.25, 2007.5])
    catch = catch_rows(starts, np.ceil(starts) - starts)
    times = np.array([1999.2, 1999.7, 2004.4, 2004.7, 2005.4, 2007.4, 2009.1, 2009.4, 2009.7])
    expected = [True, False, True, False, False, True, True, False, False]
    assert intervals.is_closed(catch, times).tolist() == expected
    assert [*map(intervals.day_in_words, (2007.75, 2008 + 2.5 / 12))] == ["1 October", "16 March"]


def test_times_that_were_not_rounded_from_months_stay():
    days = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365
    starts, durations, parts = intervals.unrounded(2001 + days[:-1], np.diff(days))
    np.testing.assert_allclose([starts, durations], [2001 + np.arange(12) / 12, [1 / 12] * 12])
    assert parts == 12
    assert intervals.unrounded(np.array([2000.0, 2000.2]), np.array([0.2, 0.8])) is None
    assert intervals.unrounded(np.array([2000.33, 2001.33]), np.ones(2)) is None


def test_a_yearly_model_sums_an_open_season():
    rows = table(SPRING, [0, 6])
    catch = fs.read_series(rows).catch.values[:, 0]
    np.testing.assert_allclose(catch, rows.query("series == 'catch'")["value"])


def test_a_loop_and_a_saved_run_keep_the_closure(tmp_path):
    fit = fitted(SPRING, [0, 6])
    quiet = {"trigger_biomass": 0, "noise": [], "replicates": 1, "jobs": 1}
    last = fs.evaluate(fit, targets=0.2, years=3, **quiet).tables["years"].iloc[-1]
    assert last["f"] == pytest.approx(0.2, rel=0.03)
    fit.save(tmp_path)
    run = fs.load(tmp_path)
    assert fs.fit(run.data, run.settings).objective == pytest.approx(fit.objective)


@pytest.mark.parametrize("monthly", [range(2022, 2025), range(2012, 2025), range(2000, 2012)])
def test_years_with_one_catch_keep_the_closure_of_those_told_by_months(monthly):
    months, years = table(SPRING, list(range(12))), table(SPRING, [0])
    is_monthly = [(rows["time"] // 1).isin(monthly) for rows in (months, years)]
    mixed = pd.concat([months[is_monthly[0]], years[~is_monthly[1]]])
    found, expected = (
        fs.advise(fs.fit(rows, fs.SurplusProduction(**SCHAEFER)), framework="ices").values
        for rows in (mixed, months)
    )
    assert found["timeline"] == expected["timeline"]
    assert found["advised_catch"] == pytest.approx(expected["advised_catch"], rel=0.05)


def test_a_recent_gap_that_is_no_closure_is_warned_of():
    rows = table(EVEN, [0, 6]).query("time not in (2023.5, 2010.5)")
    (message,) = [
        x for x in fs.fit(rows, fs.SurplusProduction(**SCHAEFER)).warnings if "no catch" in x
    ]
    assert "from 2023.50 to 2024.00. It is" in message


def test_a_yearly_model_says_why_it_cannot_take_a_winter_season():
    with pytest.raises(fs.InputError, match=r"catch at 2000\.75 runs over the new year"):
        fs.fit(table(WINTER, [0, 6], first_month=9), fs.DelayDifference())


def test_each_seasons_parameter_is_its_f_over_that_of_the_first():
    levels = fitted(np.repeat([1.0, 4.0, 2.0], 4), [0, 4, 8]).parameters["estimate"]
    assert np.exp(levels[["season[1]", "season[2]"]]).tolist() == pytest.approx([4, 2], rel=0.1)
