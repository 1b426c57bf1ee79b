"""Last year's procedure on this year's data, against fresh runs and a working group's figures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fishstate as fs
from fishstate.api import joined, save
from fishstate.data.editing import known_until, peeled
from fishstate.updating.carrying import for_the_fit

from awkward_stocks import aged_stock, fitted
from support import EXAMPLES, assert_same_result, cli, shared

AGREED = {"framework": "ices", "fmsy": 0.3, "limit_biomass": 500, "trigger_biomass": 800}
ICES = AGREED | {"draws": 50}
MODELS = ["state-space", "catch-at-age", "kalman-em", "delay-difference", "surplus-production"]


def advised(fit, **settings):
    return joined(fit, fs.advise(fit, **settings))


@cache
def last_year(model="state-space"):
    return fs.fit(peeled(fitted(model).data, 1), fitted(model).settings, jobs=1)


def windows(fit):
    return {row["setting"]: row["new"] for row in fit.values["update"]["windows"]}


def test_blue_whiting_over_two_updates():
    fit = advised(
        fs.fit(shared("data/update/blue_whiting_2023.rds"), fs.StateSpace()),
        framework="ices",
        stochastic=False,
        draws=20,
        intermediate="none",
        biology_years=(2021, 2023),
        selectivity_years=(2023, 2023),
        forecast_recruitment="geometric-mean",
        recruitment_years=(1996, 2022),
        replace_recruitment=[2023],
        fmsy=0.32,
        limit_biomass=1.5e6,
        trigger_biomass=2.25e6,
    )
    old = fs.update(fit, shared("data/update/blue_whiting_2024.rds"))
    new = fs.update(old, shared("data/sam/blue_whiting_2025.rds"))
    revised = new.tables["revisions"].set_index(["series", "year"]).loc["ssb", 2024]
    assert revised[["old", "new"]].tolist() == pytest.approx([6_827_792, 5_705_454], rel=1e-4)
    assert new.advice.values["advised_catch"] == pytest.approx(851_344, rel=1e-4)
    assert windows(new) == {
        "biology_years": [2023, 2025],
        "selectivity_years": [2025, 2025],
        "recruitment_years": [1996, 2024],
        "replace_recruitment": [2025],
    }
    steps = new.tables["bridge"]
    assert not steps["failure"].any()
    assert steps["advised_catch"][0] == old.advice.values["advised_catch"]
    assert 2024 in new.tables["data_changes"].query("table == 'catch'")["year"].tolist()


@pytest.mark.parametrize("model", MODELS)
def test_an_update_is_a_fresh_assessment(model, tmp_path):
    options = {"framework": "ices"} if model == "surplus-production" else ICES
    old, fresh = advised(last_year(model), **options), fitted(model)
    new = fs.update(old, fresh.data, jobs=1)
    assert new.objective == pytest.approx(fresh.objective, abs=1e-4)
    catch = fs.advise(fresh, **options).values["advised_catch"]
    steps = new.tables["bridge"].set_index("step")
    assert not steps["failure"].any(), steps["failure"].tolist()
    assert steps["advised_catch"].iloc[-1] == pytest.approx(catch, rel=1e-3)
    assert steps["change"].sum() == pytest.approx(catch - old.advice.values["advised_catch"], 1e-3)
    assert steps["change"]["Revised old data"] == pytest.approx(0, abs=1e-3 * catch)
    assert not len(new.tables["data_changes"])
    assert new.values["update"]["new_years"]["catch"] == [2020]
    assert new.advice.settings.last_advice == old.advice.values["advised_catch"]
    save(new, tmp_path, report=False)
    assert_same_result(fs.load(tmp_path), new)
    assert fs.plot(new, "bridge").axes and fs.plot(new, "revisions").axes


def test_the_same_data_change_nothing():
    old = advised(fitted(), **ICES, last_tac=300, intermediate="catch=300")
    new = fs.update(old, aged_stock(1))
    assert new.tables["bridge"]["change"].abs().max() == pytest.approx(0, abs=1e-6)
    assert new.advice.settings == old.advice.settings
    assert not new.values["update"]["settings_changes"]


def test_a_revised_cell_and_a_survey_that_is_gone_are_listed():
    stock = aged_stock(1)
    kept, gone = stock.surveys[0], stock.surveys[-1]
    table = kept.at_age.frame()
    was = table.loc[2015, 3]
    table.loc[2015, 3] *= 2
    new = fs.update(last_year(), replace(stock, surveys=[replace(kept, at_age=table)]))
    assert new.tables["data_changes"].to_numpy().tolist() == [[kept.name, 2015, 3, was, 2 * was]]
    assert new.values["update"]["series_removed"] == [gone.name]
    assert new.advice is None and not new.tables["bridge"]["failure"].any()
    back = fs.update(new, stock)
    assert back.values["update"]["series_added"] == [gone.name]
    assert not back.tables["bridge"]["failure"].any()


def test_last_years_figures_are_not_used_in_silence():
    options = {"last_tac": 300, "intermediate": "catch=300", "selectivity_years": (2005, 2009)}
    old = advised(last_year(), **ICES, **options, biology_years=(2017, 2019))
    new, catch = fs.update(old, aged_stock(1)), old.advice.values["advised_catch"]
    assert new.advice.settings.last_tac == catch
    assert new.advice.values["intermediate"]["catch"] == pytest.approx(catch, rel=1e-4)
    assert all(any(f"Set {key}" in x for x in new.advice.warnings) for key in [*options][:2])
    assert windows(new)["selectivity_years"] == [2005, 2009]
    assert windows(new)["biology_years"] == [2018, 2020]
    given = fs.update(old, aged_stock(1), last_tac=400, intermediate="tac", fbar_ages=(4, 5))
    assert not any("not known" in text for text in given.advice.warnings)
    changed = {row["setting"] for row in given.values["update"]["settings_changes"]}
    assert changed == {"last_tac", "last_advice", "intermediate", "fbar_ages"}
    assert "Changed settings of the fit" in given.tables["bridge"]["step"].tolist()


def test_the_forecast_by_age_is_last_years():
    old = advised(last_year(), **ICES, stochastic=False)
    table = fs.update(old, aged_stock(1)).tables["forecast_outturn"].query("series == 'numbers'")
    estimated = old.tables["numbers_at_age"].query("year == 2020")["estimate"]
    np.testing.assert_allclose(table.query("year == 2020")["forecast"], estimated, rtol=1e-6)


def test_the_command_keeps_last_years_run_and_refuses_older_data(tmp_path):
    save(fitted(), tmp_path, report=False)
    done = cli("update", tmp_path, "anything", "--out", tmp_path)
    assert done.status == 2 and "would be lost" in done.err
    with pytest.raises(fs.InputError, match="before that of the run"):
        fs.update(tmp_path, last_year().data)


def test_compare_shows_revisions():
    old, new = last_year(), fitted()
    table = fs.compare([old, new]).tables["revisions"].set_index(["series", "year"])
    ratio = new.series["ssb"]["estimate"][2019] / old.series["ssb"]["estimate"][2019]
    assert table["change"]["ssb", 2019] == pytest.approx(ratio - 1)
    assert table.loc["fbar"].index[-1] == 2019


def test_last_years_file_is_questioned_and_keeps_last_advice():
    options = ICES | {"last_tac": 300, "intermediate": "catch=300"}
    old = advised(last_year(), **options)
    new = fs.update(old, aged_stock(1), **options)
    assert sum("the same as last year" in text for text in new.advice.warnings) == 2
    assert new.advice.settings.last_advice == old.advice.values["advised_catch"]


def test_a_renamed_survey_and_another_unit_are_pointed_out():
    stock = aged_stock(1)
    old = fs.fit(peeled(stock, 1), replace(last_year().settings, units={"biomass": "t"}))
    surveys = [stock.surveys[0], replace(stock.surveys[1], name="Q4")]
    new = fs.update(old, replace(stock, surveys=surveys, units={"biomass": "kg"}))
    assert not new.tables["bridge"]["failure"].any() and new.data.units["biomass"] == "kg"
    assert all(any(x in text for text in new.warnings) for x in ("renamed", "biomass in kg"))


def test_unchanged_assumptions_add_nothing_to_the_bridge():
    fixed = {"recruitment_years": (2003, 2012), "selectivity_years": (2010, 2014)}
    old = advised(last_year(), **ICES, **fixed, intermediate="catch=300")
    steps = fs.update(old, aged_stock(1)).tables["bridge"].set_index("step")
    assert steps["change"]["Forecast assumptions"] == 0


def test_a_survey_alone_moves_the_last_recruits_but_not_the_catchs_windows():
    stock = aged_stock(1)
    surveys = dict.fromkeys(stock.index_names, 2020)
    old = fs.fit(known_until(stock, 2020, surveys), fitted().settings, jobs=1)
    options = {"forecast_recruitment": "geometric-mean", "replace_recruitment": [2020]}
    old = advised(old, **ICES, **options, recruitment_years=(2001, 2019))
    moved = windows(fs.update(old, stock))
    assert moved == {"recruitment_years": [2001, 2019], "replace_recruitment": [2021]}


def test_simulated_reference_points_stand_as_agreed():
    points = fs.equilibrium(last_year(), limit_biomass=500, replicates=50, years=40)
    old = advised(joined(last_year(), points), framework="ices", draws=50)
    new = fs.update(old, aged_stock(1))
    assert new.equilibrium is None and any("not run again" in note for note in new.notes)
    before, after = (run.advice.reference_points["estimate"] for run in (old, new))
    assert after["fmsy"] == before["fmsy"] == points.reference_points["estimate"]["fmsy"]


def test_a_range_of_a_table_moves_only_if_it_ran_to_the_end():
    ranges = {"maturity": (2001, 2010), "stock_weights": (2001, 2020)}
    old = replace(last_year(), settings=replace(last_year().settings, table_years=ranges))
    moved = for_the_fit(old, aged_stock(1), {}).settings["table_years"]
    assert moved == {"maturity": (2001, 2010), "stock_weights": (2001, 2021)}


def test_t_and_tonnes_are_one_unit():
    data = fs.read_series(EXAMPLES / "yellowfin.csv")
    model = fs.DelayDifference(natural_mortality=0.6, rho=0.9)
    short, long, other = (replace(data, units={"biomass": x}) for x in ("t", "Tonnes", "kg"))
    old = fs.fit(short, model)
    for new, is_same in ((long, True), (other, False)):
        updated = fs.update(old, new)
        assert any("Nothing is converted" in text for text in updated.warnings) != is_same
        assert any("differently" in text for text in fs.compare([old, updated]).notes) != is_same
