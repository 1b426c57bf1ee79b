"""ICES' files, read back with other parsers, and one settings file for every command."""

import re
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.api import joined, save
from fishstate.data.editing import known_until
from fishstate.readers.workbook import read_sheets

from awkward_stocks import fitted
from support import EXAMPLES, cli, shared

WHO = {"format": "sag", "stock_code": "a<b&c", "assessment_year": 2024, "contact": "a@example.org"}
UNITS = {"biomass": "t", "numbers": "thousands"}
ICES = {"framework": "ices", "fmsy": 0.3, "limit_biomass": 500, "trigger_biomass": 800}
MODELS = ["state-space", "catch-at-age", "kalman-em", "delay-difference", "surplus-production"]


@cache
def whole_run(model="state-space"):
    fit = fitted(model)
    agreed = {"framework": "ices"} if model == "surplus-production" else ICES | {"draws": 20}
    return joined(fit, fs.diagnose(fit, only=["retro"], peels=2, jobs=1), fs.advise(fit, **agreed))


def upload(fit, path, **settings):
    fs.export(fit, path, **WHO | {"units": UNITS, "overwrite": True} | settings)
    root = ElementTree.parse(path).getroot()
    rows = [{cell.tag: float(cell.text) for cell in row} for row in root.iter("Fish_Data")]
    return root, pd.DataFrame(rows).set_index("Year")


@pytest.mark.parametrize("model", MODELS)
def test_both_formats_hold_the_fit(model, tmp_path):
    fit = whole_run(model)
    root, years = upload(fit, tmp_path / "upload.xml")
    name = next(x for x in ("b_over_bmsy", "ssb", "biomass") if x in fit.series)
    own = fit.series[name].loc[:2020]
    for column, field in {"lower": "Low_", "estimate": "", "upper": "High_"}.items():
        assert years.loc[own.index, f"{field}StockSize"].tolist() == pytest.approx(own[column])
    assert years["FishingPressure"].last_valid_index() == 2020
    assert years["Catches"].last_valid_index() == 2020
    assert root.findtext("StockCode") == "a<b&c"
    points = [float(root.findtext(x)) for x in ("FMSY", "MSYBtrigger")]
    assert points == pytest.approx([1, 0.5] if name == "b_over_bmsy" else [0.3, 800])
    bias = root.find("Assessment_retro-bias")
    rho = fit.diagnostics.values["retro"]["mohn_rho"]
    assert float(bias.findtext("SSBrho")) == pytest.approx(rho[name])
    assert bias.findtext("RetroAssessment") == "2" and bias.findtext("Fbarrho")
    assert not re.search(r"\de[-+]\d|nan", (tmp_path / "upload.xml").read_text(encoding="utf-8"))

    fs.export(fit, tmp_path / "taf", format="taf")
    summary = pd.read_csv(tmp_path / "taf/summary.csv", index_col="Year")
    column = {"ssb": "SSB", "biomass": "B", "b_over_bmsy": "BBmsy"}[name]
    assert summary.loc[own.index, column].tolist() == pytest.approx(own["estimate"])
    if name == "ssb":
        numbers = pd.read_csv(tmp_path / "taf/natage.csv", index_col="Year")
        assert list(numbers) == ["2", "3", "4", "5", "6+"]
        assert numbers["2"][:20].tolist() == pytest.approx(summary["Rec"][:20])
        rates = pd.read_csv(tmp_path / "taf/fatage.csv", index_col="Year")
        first, last = fit.values["fbar_ages"]
        mean = rates.iloc[:, first - 2 : last - 1].mean(axis=1)
        assert mean.tolist() == pytest.approx(summary["Fbar"].dropna())


def test_units_are_converted_and_never_guessed(tmp_path):
    path, fit = tmp_path / "upload.xml", whole_run()
    _, usual = upload(fit, path)
    root, other = upload(fit, path, units={"biomass": "kg", "numbers": "millions"})
    factors = {"StockSize": 1e-3, "Catches": 1e-3, "Recruitment": 1e3, "FishingPressure": 1}
    for column, factor in factors.items():
        np.testing.assert_allclose(other[column], factor * usual[column], rtol=1e-8)
    assert (root.findtext("Blim"), root.findtext("FMSY")) == ("0.5", "0.3")
    with pytest.raises(fs.InputError, match="cannot be converted"):
        upload(fit, path, units=UNITS | {"biomass": "tons"})
    with pytest.raises(fs.InputError, match=r"stock_code.*contact.*units.*Mohn's rho"):
        fs.export(fitted(), tmp_path / "other.xml", format="sag")
    with pytest.raises(fs.InputError, match="exists"):
        upload(fit, path, overwrite=False)


def test_fields_come_in_the_order_of_a_real_upload(tmp_path):
    real = ElementTree.parse(shared("data/sag/aru.27.5b6a_2026.xml")).getroot()
    root, _ = upload(whole_run(), tmp_path / "upload.xml")
    ours, theirs = (list(dict.fromkeys(x.tag for x in tree)) for tree in (root, real))
    assert [x for x in ours if x in theirs] == [x for x in theirs if x in ours]
    assert {x.tag for x in real if (x.text or "").strip()} <= set(ours)
    assert root.attrib == real.attrib


def test_landings_and_discards_add_up_in_the_workbook(tmp_path):
    """Whiting's weights of landings and discards do not average to those of its catch."""
    fit = fs.fit(shared("data/sam/ns_whiting_2018"), fs.StateSpace())
    fit = joined(fit, fs.advise(fit, framework="us", draws=20))
    history = fit.advice.tables["history"].set_index("year").loc[: fit.values["last_catch_year"]]
    parts = history["landings"] + history["discards"]
    assert parts.tolist() == pytest.approx(history["catch"])
    assert history["reported_discards"][2017] == pytest.approx(13_490, abs=1)
    found = fs.export(fit, tmp_path / "upload.xml", **WHO, units=UNITS, stock_category=3)
    assert any("differ from their catch" in text for text in found.warnings)
    save(fit, tmp_path, report=False)
    assert any("Intermediate" in str(name) for name in read_sheets(tmp_path / "advice.xlsx"))


def test_one_file_serves_every_command(tmp_path):
    file, run = tmp_path / "stock.toml", tmp_path / "run"
    file.write_text(
        """model = "state-space"
        [fit]
        fbar_ages = [3, 4]
        units = { biomass = "kg", numbers = "fish" }
        [diagnose]
        only = ["retro"]
        peels = 1
        [advise]
        framework = "ices"
        fmsy = 0.3
        limit_biomass = 40000
        trigger_biomass = 60000
        draws = 20
        [export]
        stock_code = "sim"
        assessment_year = 2024
        contact = "a@example.org"
        """,
        encoding="utf-8",
    )
    for words in (
        ("fit", "state-space", EXAMPLES / "simulated_stock", "--out", run, "--no-report"),
        ("diagnose", run, "--no-report", "--jobs", 1),
        ("advise", run, "--no-report"),
        ("export", run, "--format", "sag", "--out", tmp_path / "upload.xml"),
        ("export", run, "--format", "taf", "--out", tmp_path / "taf"),
    ):
        done = cli(*words, "--config", file)
        assert done.status == 0 and "no effect" not in done.err, done.err
    root = ElementTree.parse(tmp_path / "upload.xml").getroot()
    found = [root.findtext(x) for x in ("Fage", "Blim", ".//RetroAssessment", "StockCode")]
    assert found == ["3-4", "40", "1", "sim"]
    file.write_text("[advise]\nfmys = 0.3\n", encoding="utf-8")
    done = cli("advise", run, "--config", file)
    assert done.status == 2 and "fmsy" in done.err


def test_the_forecast_recruits_are_in_thousands_and_failed_peels_do_not_count(tmp_path):
    fit = fs.fit(
        known_until(fitted().data, 2020, dict.fromkeys(fitted().data.index_names, 2020)),
        fitted().settings,
    )
    checks = fs.diagnose(fit, only=["retro"], peels=2, jobs=1)
    checks = replace(
        checks, values={**checks.values, "retro": checks.values["retro"] | {"failed": 1}}
    )
    run = joined(fit, checks, fs.advise(fit, **ICES, draws=20))
    root, years = upload(run, tmp_path / "a.xml", units=UNITS | {"numbers": "millions"})
    first = run.advice.tables["forecast"].iloc[0]
    assert years["Recruitment"][2021] == pytest.approx(1000 * first["recruitment"])
    assert root.find("Assessment_retro-bias").findtext("RetroAssessment") == "1"
