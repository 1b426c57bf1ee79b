"""Advice as ICES and the US councils give it, on real stocks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate.advice.sheet import ices_figures
from fishstate.readers.workbook import read_sheets

from support import EXAMPLES, assert_same_result, cli, cod, shared

POINTS = {"fmsy": 0.31, "limit_biomass": 107_000, "trigger_biomass": 150_000}


def ices(fit=None, **options):
    return fs.advise(fit or cod(), framework="ices", **POINTS | {"draws": 500} | options)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.3149, "0.31"),
        (0.1234, "0.123"),
        (0.19996, "0.20"),
        (-17.26, "-17.3"),
        (245, "250"),
        (0.215, "0.22"),
        (0.21499999999, "0.22"),
        (0.0449, "0.045"),
        (0.0996, "0.100"),
    ],
)
def test_ices_rounding(value, text):
    assert ices_figures(value).text == text


def test_the_msy_rule_runs_to_the_origin_and_is_tested_against_blim():
    row = ices(scenarios="msy-rule", trigger_biomass=400_000).scenarios.iloc[0]
    assert row["f"] == pytest.approx(0.31 * row["ssb"] / 400_000)
    lowered = ices(scenarios="msy-rule", trigger_biomass=210_000, limit_biomass=210_000)
    assert lowered.scenarios["ssb_next"][0] == pytest.approx(210_000, rel=1e-5)
    assert any("is lowered to" in message for message in lowered.warnings)
    closed = ices(scenarios="msy-rule", trigger_biomass=5e5, limit_biomass=5e5)
    assert closed.scenarios["catch"][0] == 0 and "should be zero" in closed.summary()


def test_targets_by_the_median_or_in_every_draw_and_by_year():
    texts = ["landings=30000", "catch=40000 then f=0.2", "tac+15%"]
    found = ices(scenarios=texts, last_tac=50_000, last_advice=25_000)
    table, years = found.scenarios, found.tables["forecast"].set_index(["scenario", "year"])
    assert (
        table["landings"][0] == pytest.approx(30_000, rel=1e-5)
        and table["landings_lower"][0] < 27_000
    )
    assert years["f"][texts[1], 2017] == pytest.approx(0.2)
    assert table.loc[2, ["tac_change", "advice_change"]].tolist() == pytest.approx(
        [0.15, 1.3], rel=1e-4
    )
    each = ices(scenarios="catch=40000", match="each").scenarios.iloc[0]
    assert each[["catch_lower", "catch_upper"]].tolist() == pytest.approx([40_000] * 2)


def test_the_users_biology_serves_its_own_year():
    usual = ices(scenarios="fmsy", stochastic=False)
    weights = usual.tables["biology"].query("year == 2016")[["year", "age", "catch_weights"]]
    heavy = weights.assign(catch_weights=2 * weights["catch_weights"]).astype(float)
    given = ices(scenarios="fmsy", stochastic=False, forecast_biology=heavy)
    ratios = given.tables["forecast"]["catch"] / usual.tables["forecast"]["catch"]
    assert ratios.tolist() == pytest.approx([1, 2, 1])


def test_the_sheet_is_in_the_run_as_csv_and_as_a_workbook(tmp_path):
    cod().save(tmp_path)
    assert "needs fmsy, trigger_biomass" in cli("advise", tmp_path, "--framework", "ices").err
    words = "--framework ices --fmsy 0.31 --limit-biomass 107000 --trigger-biomass 150000"
    done = cli(
        "advise",
        tmp_path,
        *words.split(),
        "--last-tac",
        40000,
        "--draws",
        200,
        "--json",
        "--no-report",
    )
    first = done.json["scenarios"][0]
    assert first["scenario"] == "msy-rule" and first["ssb_next_lower"] < first["ssb_next"]
    assert first["landings"] + first["discards"] == pytest.approx(first["catch"])
    sheets, table = (
        read_sheets(tmp_path / "advice.xlsx"),
        pd.read_csv(tmp_path / "advice_sheet.csv"),
    )
    assert {"Catch scenarios", "Assumptions", "Stock summary"} <= set(sheets)
    assert float(sheets["Catch scenarios"][1][1]) == round(first["catch"]) and len(table) == 12
    run = fs.load(tmp_path)
    assert_same_result(fs.advise(run, **vars(run.advice.settings)), run.advice)


def test_fleets_add_up_and_biology_that_is_a_process_is_forecast():
    fit = fs.fit(shared("data/sam/wbss_herring_4fleets.rds"), fs.StateSpace())
    row = ices(fit, scenarios="fmsy", stochastic=False).scenarios.iloc[0]
    assert row.filter(regex=r"^catch\[.*\]$").sum() == pytest.approx(row["catch"])
    model = fs.StateSpace(first_year=2004, plus_age=5, biology_processes=["stock_weights"])
    fit = fs.fit(shared("data/stocks/cod"), model)
    used = ices(fit, scenarios="fmsy").tables["biology"].query("year == 2016")["stock_weights"]
    np.testing.assert_allclose(used, fit.tables["biology"].query("year == 2016")["estimate"])


@cache
def us(**options):
    return fs.advise(cod(), framework="us", **{"draws": 1000} | options)


def test_the_us_limits_by_hand():
    advice = us(ofl_sd=0.5, p_star=0.45)
    table, points = advice.scenarios.set_index("scenario"), advice.reference_points["estimate"]
    assert table["f"]["ofl"] == points["f40"] and table["f"]["fraction"] == 0.75 * points["f40"]
    assert table["catch"]["abc"] == pytest.approx(
        table["catch"]["ofl"] * np.exp(0.5 * stats.norm.ppf(0.45))
    )
    status = table["ssb"]["ofl"] / points["b40"]  # the slope looks at the advice year
    assert table["f"]["sloping"] == pytest.approx(
        0.75 * points["f40"] * (status - 0.05) / 0.95, rel=1e-3
    )


def test_the_f_that_rebuilds():
    options = {"target_biomass": 400_000, "rebuild_year": 2022, "rebuild_probability": 0.7}
    rate = us(**options, scenarios="rebuild").values["us"]["rebuilding_f"]
    again = (
        us(scenarios=f"f={rate:.10f}", years=6, limit_biomass=400_000)
        .tables["forecast"]
        .set_index("year")
    )
    assert again["probability_below_limit"][2022] == pytest.approx(0.3, abs=0.002)
    assert any(
        "Even with no fishing" in x
        for x in us(target_biomass=9e6, rebuild_year=2018, draws=50).warnings
    )


def test_the_plain_table_does_not_mislead():
    advice = fs.advise(cod(), scenarios="status-quo", draws=500)
    text, last = advice.summary(), cod().series["ssb"]["estimate"][2014]
    assert "from 2014" in text and "no reference point" in text
    assert advice.scenarios["ssb_change_from_last"][0] == pytest.approx(
        advice.scenarios["ssb_next"][0] / last - 1
    )
    long = fs.advise(cod(), scenarios="status-quo", years=10, draws=500)
    assert any("against a record" in message for message in long.warnings)


def test_a_forecast_that_counts_on_the_recruitment_of_long_ago_says_so():
    fit = fs.fit(shared("data/asap/yellowtail.dat"), fs.CatchAtAge())
    usual, recent = (
        fs.advise(fit, draws=200, recruitment_years=own) for own in (None, (2007, 2016))
    )
    assert [any("last ten years" in x for x in own.warnings) for own in (usual, recent)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("model", [fs.CatchAtAge, fs.KalmanEM])
def test_the_other_age_models_give_both(model):
    fit = fs.fit(EXAMPLES / "simulated_stock", model(first_year=2004, plus_age=5))
    table = ices(fit, limit_biomass=2e4, trigger_biomass=3e4).scenarios.set_index("scenario")
    assert table["f"]["msy-rule"] == pytest.approx(0.31)
    assert table["ssb_next"]["ssb=btrigger"] == pytest.approx(3e4, rel=1e-4)
    council = fs.advise(fit, framework="us", draws=200).scenarios.set_index("scenario")["catch"]
    assert 0 < council["abc"] < council["ofl"]
