"""Reference points, their checks, and the one status."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.advice.points.checks import scale_checks
from fishstate.readers.workbook import read_sheets
from fishstate.report.overview import overview

from awkward_stocks import AGE_MODELS, SERIES_MODELS, fitted, warns
from support import shared

EXACT = {"stochastic": False, "draws": 20}
POINTS = {"fmsy": 0.3, "limit_biomass": 500, "trigger_biomass": 800}


def ices(model="state-space", **options):
    return fs.advise(fitted(model), framework="ices", **EXACT | POINTS | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"precautionary_biomass": 400}, "Blim (500, agreed) is above Bpa (400, agreed)"),
        ({"precautionary_biomass": 900}, "Bpa (900, agreed) is above MSY Btrigger"),
        ({"fmsy_lower": 0.32}, "is above Fmsy (0.3"),
        ({"fmsy_upper": 0.28}, "Fmsy (0.3, agreed) is above Fmsy upper"),
        ({"fpa": 0.25}, "is above Fpa"),
        ({"fpa": 0.5, "flim": 0.4}, "Fpa (0.5, agreed) is above Flim"),
    ],
)
def test_points_out_of_order(options, words):
    advice = ices(**options)
    assert warns(advice, words) and "out of order" in advice.values["headline"]


def test_points_in_order_pass_though_they_are_rounded():
    advice = ices(precautionary_biomass=810, fmsy_lower=0.2, fmsy_upper=0.4, fpa=0.4, flim=0.6)
    assert not warns(advice, "should not be") and advice.values["headline"].count(".") <= 2
    sources = advice.reference_points["source"]
    assert sources[["fmsy", "blim", "f40", "b40"]].tolist() == [
        "agreed",
        "agreed",
        "fit",
        "derived",
    ]


@pytest.mark.parametrize(
    ("past", "value", "words"),
    [
        ([100, 200, 400], 10.1, None),
        ([100, 200, 400], 9.9, "1/20 of"),
        ([1, 200, 400], 2.1, None),
        ([1, 200, 400], 1.9, "1/105 of"),
        ([0, 100, 200, 400], 1990, None),
        ([100, 200, 400], 2010, "10.05 times"),
        ([100, 200, 400], 0, None),
    ],
)
def test_what_counts_as_another_unit(past, value, words):
    checks = scale_checks("It is", value, np.array(past, float), "those")
    assert [words in check.message for check in checks] == ([True] if words else [])


@pytest.mark.parametrize("model", ["state-space", *SERIES_MODELS])
@pytest.mark.parametrize(
    "slip",
    [
        {"limit_biomass": 0.5, "trigger_biomass": 0.8},
        {"trigger_biomass": 8e5},
        {"last_tac": 0.7},
        {"last_advice": 7e5},
        {"intermediate": "catch=0.7"},
    ],
)
def test_a_figure_in_another_unit_is_in_the_advice_sentence(model, slip):
    assert "another unit" in ices(model, scenarios="msy-rule", **slip).values["headline"]


@pytest.mark.parametrize("model", ["state-space", "surplus-production"])
def test_an_intermediate_catch_that_is_not_there_gives_both_figures(model):
    advice = ices(model, intermediate="catch=600000", scenarios="msy-rule")
    taken = advice.values["intermediate"]["catch"]
    assert warns(advice, f"takes {taken:,.0f} of the 600,000 asked for")
    assert "not possible" in advice.values["headline"]
    heavy = ices(model, intermediate="f=2", scenarios="msy-rule")
    assert warns(heavy, "against a record of") and not warns(
        ices(model, intermediate="f=0.7"), "against a record of"
    )


@pytest.mark.parametrize("model", [*AGE_MODELS, *SERIES_MODELS])
@pytest.mark.parametrize("framework", ["plain", "ices", "us"])
def test_the_status_is_the_last_estimate_over_the_point_of_the_advice(model, framework):
    fit = fitted(model)
    options = POINTS if framework == "ices" and model != "surplus-production" else {}
    advice = fs.advise(fit, framework=framework, **EXACT | options)
    status, points = advice.values["status"], advice.reference_points["estimate"]
    names = ("ssb", "fbar") if model in AGE_MODELS else ("biomass", "fishing_mortality")
    years = {"delay-difference": (2020, 2020), "surplus-production": (2021, 2021)}.get(
        model, (2021, 2020)
    )
    for quantity, name, year in zip(("biomass", "fishing"), names, years, strict=True):
        assert status[f"{quantity}_year"] == year
        ratio = fit.series[name]["estimate"][year] / points[status[f"{quantity}_point"]]
        assert status[f"{quantity}_ratio"] == pytest.approx(ratio)
        assert f"{ratio:.2f} times" in advice.summary()
    if framework == "us":
        assert status["overfished"] == (status["biomass_ratio"] < 0.5)
        assert status["overfishing"] == (status["fishing_ratio"] > 1)
    if options:
        assert (status["biomass_point"], status["fishing_point"]) == ("btrigger", "fmsy")
        assert status["other_ratios"] == {"blim": pytest.approx(status["biomass_ratio"] * 1.6)}


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_the_us_verdicts_at_their_thresholds(factor):
    fit = fitted()
    ssb, rate = fit.series["ssb"]["estimate"][2021], fit.series["fbar"]["estimate"][2020]
    options = {
        "target_biomass": ssb / 0.4 * factor,
        "overfished_fraction": 0.4,
        "fmsy": rate / factor,
    }
    found = fs.advise(fit, framework="us", **EXACT | options).values
    verdicts = (
        found["status"]["overfished"],
        found["status"]["overfishing"],
        found["us"]["is_overfished"],
    )
    assert verdicts == (factor > 1,) * 3


def test_an_fmsy_that_is_just_fmax_is_no_yardstick():
    advice = fs.advise(fitted(), **EXACT)
    status = advice.values["status"]
    assert (status["biomass_point"], status["fishing_point"]) == ("b40", "f40")
    assert warns(advice, "just Fmax") and advice.values["advised_catch"] is None


def test_summer_flounder_has_one_status_on_the_screen_in_the_report_and_in_the_workbook(tmp_path):
    fit = fs.fit(shared("data/asap/summer_flounder.dat"), fs.CatchAtAge())
    advice = fs.advise(fit, framework="us", draws=200)
    fs.save(fit, tmp_path, advice=advice, jobs=1)
    page, sheets = (
        (tmp_path / "report.html").read_text(encoding="utf-8"),
        read_sheets(tmp_path / "advice.xlsx"),
    )
    for text in (advice.summary(), page.partition("<nav>")[0], str(sheets["Assumptions"])):
        assert "0.67 times the target: not overfished" in text and "times Fmsy" not in text
        assert "1.04 times the overfishing limit: overfishing" in text
    ratios = [advice.values["status"][f"{name}_ratio"] for name in ("biomass", "fishing")]
    assert [float(row[3]) for row in sheets["Status"][1:]] == pytest.approx(ratios)
    assert fs.plot(advice, "kobe").axes[0].collections[-1].get_offsets()[
        -1
    ].tolist() == pytest.approx(ratios)


def test_the_kobe_plot_ends_at_a_biomass_later_than_the_last_f():
    advice = ices()
    ratios = [advice.values["status"][f"{name}_ratio"] for name in ("biomass", "fishing")]
    ax = fs.plot(advice, "kobe").axes[0]
    assert ax.collections[-1].get_offsets()[-1].tolist() == pytest.approx(ratios)
    assert ax.texts[-1].get_text() == "2021, with F of 2020"


def test_cod_is_overfished_and_its_abc_rebuilds_it():
    fit = fs.fit(shared("data/sam/ns_cod_2015.rds"), fs.StateSpace())
    options = {"framework": "us", "scenarios": "abc"}
    assert fs.advise(fit, target_biomass=300_000, draws=200, **options).values["status"][
        "overfished"
    ]
    advised = fs.advise(fit, rebuild_year=2022, **options).values["advised_catch"]
    assert advised == pytest.approx(21_783, rel=0.03)


def test_a_smaller_catch_has_no_more_risk():
    fit = fs.fit(shared("data/production/albacore.csv"), fs.SurplusProduction())
    table = fs.advise(fit, framework="us", draws=1000).scenarios.set_index("scenario")
    assert table["probability_below_limit"]["abc"] < table["probability_below_limit"]["ofl"]


@pytest.mark.parametrize("framework", ["ices", "us"])
def test_the_sheet_is_numbers_that_agree_with_the_json(framework, tmp_path):
    stock = fitted(seed=0).data
    names = ["F", "=nets"]
    fleets = [
        type(fleet)(name, fleet.at_age, weights=fleet.weights)
        for name, fleet in zip(names, stock.catch, strict=True)
    ]
    fit = fs.fit(
        fs.Stock(
            fleets,
            **{
                key: getattr(stock, key)
                for key in ("natural_mortality", "maturity", "stock_weights", "surveys")
            },
        ),
        AGE_MODELS["state-space"],
    )
    options = {"last_tac": 1500, "last_advice": 0, "scenarios": ["f=0.215", "tac", "tac-20%"]}
    advice = fs.advise(fit, framework=framework, draws=200, limit_biomass=1000, **options)
    fs.save(fit, tmp_path, advice=advice, report=False)
    table, exact = pd.read_csv(tmp_path / "advice_sheet.csv"), advice.scenarios
    assert all(kind.kind == "f" for kind in table.dtypes[1:])
    for heading, column in {
        "Catch": "catch",
        "Catch of fleet F": "catch[F]",
        "'=nets": "catch[=nets]",
    }.items():
        np.testing.assert_allclose(table[f"{heading} 2022"], exact[column], atol=0.5)
    sign, percent = ("% ", 100) if framework == "ices" else ("", 1)
    assert table["F 2022"][0] == (0.22 if framework == "ices" else 0.215)
    assert table[f"{sign}TAC change"][1:].tolist() == [0, -0.2 * percent]
    assert table[f"{sign}Advice change"].isna().all()
    np.testing.assert_allclose(
        table.filter(like="P(below").iloc[:, 0] / percent,
        exact["probability_below_limit"],
        atol=0.0051,
    )
    cells = read_sheets(tmp_path / "advice.xlsx")["Catch scenarios"]
    assert [float(row[1]) for row in cells[1:]] == table["Catch 2022"].tolist()


def test_a_risk_from_undefined_draws_is_undefined(monkeypatch):
    from fishstate.models.state_space.equations import StateSpaceModel

    monkeypatch.setattr(
        StateSpaceModel, "fishing_pattern", lambda self, steps: np.full((5, 1, 1), np.nan)
    )
    advice = fs.advise(fitted(seed=0), scenarios="f=0.2", draws=20)
    assert np.isnan(advice.scenarios["probability_below_limit"][0]) and not advice.converged


def test_the_first_screen_shows_no_ratio_to_a_point_that_the_advice_has_replaced():
    fit = fitted("surplus-production")

    def tiles(**options):
        advised = replace(fit, advice=fs.advise(fit, framework="ices", **options))
        return " ".join(figure.name for figure in overview(advised).figures)

    assert "F / Fmsy" in tiles() and "B / Bmsy" in tiles(fmsy=0.2)
    assert "F / Fmsy" not in tiles(fmsy=0.2)
