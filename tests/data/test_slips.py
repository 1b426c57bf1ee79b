"""Slips of the hand are named, and sound data raise no alarm."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data.slips import slips

from awkward_stocks import aged_stock, timed_series, warns
from support import cli, shared


def slipped(stock, source, years, factor, ages=slice(None), table="at_age"):
    sources = list(getattr(stock, source))
    frame = getattr(sources[0], table).frame().copy()
    frame.loc[years, ages] *= factor
    sources[0] = replace(sources[0], **{table: frame})
    return replace(stock, **{source: sources})


@pytest.mark.parametrize("seed", range(8))
def test_sound_data_raise_none(seed):
    assert slips(aged_stock(seed)) == []
    assert slips(fs.read_series(timed_series(seed, parts=4, until=2021.25))) == []


@pytest.mark.parametrize("factor", [20, 1000, 0.05, 0.01])
@pytest.mark.parametrize("year", [2001, 2011, 2020])
@pytest.mark.parametrize(("source", "name"), [("catch", "trawl"), ("surveys", "spring")])
def test_a_year_in_another_unit(source, name, year, factor):
    (message,) = slips(slipped(aged_stock(1), source, [year], factor))
    assert f"{name}, {year}: " in message and ("1/" in message) == (factor < 1)
    assert f"a factor of {10 ** int(abs(np.log10(factor))):,}?" in message


def test_a_run_of_years_and_a_lasting_change_of_catch():
    (message,) = slips(slipped(aged_stock(1), "catch", slice(2016, 2020), 1000))
    assert "2016-2020" in message and "1,000?" in message
    assert slips(slipped(aged_stock(1), "catch", slice(2016, 2020), 1 / 15)) == []
    assert "2005-2007" in slips(slipped(aged_stock(1), "surveys", slice(2005, 2007), 1 / 15))[0]


@pytest.mark.parametrize("factor", [100, 0.01])
def test_one_value(factor):
    (message,) = slips(slipped(aged_stock(1), "catch", 2010, factor, 4))
    assert "trawl, 2010, age 4" in message and "its own cohort" in message
    (message,) = slips(slipped(aged_stock(1), "catch", 2010, factor, 4, table="weights"))
    assert "its weights, 2010, age 4" in message


def test_a_huge_year_class_is_no_slip():
    stock = aged_stock(1)
    for age in range(2, 7):
        stock = slipped(stock, "catch", 2008 + age, 30, age)
    assert slips(stock) == []


def test_numbers_times_weights_against_the_total():
    stock = aged_stock(1)
    (fleet,) = stock.catch
    totals = (fleet.at_age.frame() * fleet.weights.frame()).sum(axis=1).loc[:2020]

    def found(totals):
        return slips(replace(stock, catch=[replace(fleet, annual=totals.to_frame("total"))]))

    assert found(1.3 * totals) == []
    assert "1,000 times (a factor of 1,000?) the reported total in most" in found(totals / 1000)[0]
    (message,) = found(totals * np.where(totals.index == 2009, 4, 1))
    assert "in 2009 are 1/4" in message


@pytest.mark.parametrize(("series", "words"), [("catch", "The catch"), ("survey", "index survey")])
def test_a_table_of_catch_and_an_index(series, words, tmp_path):
    rows = timed_series(1)
    rows.loc[(rows["series"] == series) & (rows["time"] // 1 == 2020), "value"] *= 100
    yearly = rows.assign(year=rows["time"] // 1).pivot(
        index="year", columns="series", values="value"
    )
    for table in (rows, yearly.reset_index()):
        table.to_csv(tmp_path / "stock.csv", index=False)
        (message,) = cli("inspect", tmp_path / "stock.csv", "--json").json["warnings"]
        assert f"{words}, 2020" in message and "100?" in message


def test_a_small_first_catch_is_a_fishery_that_begins():
    catch = pd.Series([1, 100, 140, 400, *np.linspace(900, 3000, 20)], range(1990, 2014))
    assert slips(fs.CatchSeries(catch, pd.DataFrame({"cpue": 0 * catch + 1}))) == []


def test_the_fit_and_the_advice_tell_of_it():
    whiting = fs.read_stock(shared("data/sam/ns_whiting_2018.rds"))
    fit = fs.fit(slipped(whiting, "catch", [2017], 1000), fs.StateSpace())
    assert "2017" in fit.warnings[0] and "1,000?" in fit.warnings[0]
    advice = fs.advise(fit, framework="us", draws=20, force=True)
    assert "may hold a slip" in advice.values["headline"]


def test_the_fit_names_what_stands_furthest_out():
    fit = fs.fit(slipped(aged_stock(1), "surveys", 2010, 4, 4), fs.StateSpace())
    (note,) = [text for text in fit.notes if "furthest" in text]
    assert "checking: spring in 2010 at age 4" in note and not warns(fit, "slip")


def test_two_official_stocks_raise_a_warning():
    paths = sorted(shared("data/sam").glob("*.rds"))
    assert len(paths) == 32
    warned = [path.stem for path in paths if slips(fs.read_stock(path))]
    assert warned == ["ns_plaice_2022", "wbss_herring_4fleets"]


def test_a_part_of_a_year_is_named():
    rows = timed_series(1, parts=2)
    rows.loc[rows["time"] == 2020.5, "value"] *= 10
    (message,) = slips(fs.read_series(rows))
    assert "The catch from 1 July, 2020: " in message and "of 10?" in message
    rows.loc[rows["time"] == 2020, "value"] *= 10
    (message,) = slips(fs.read_series(rows))
    assert message.startswith("The catch, 2020: ")


def test_slips_in_noisy_real_tables():
    saithe = fs.read_stock(shared("data/sam/nea_saithe_2021.rds"))
    saithe = replace(saithe, surveys=saithe.surveys[1:])
    assert ", 2020: " in slips(slipped(saithe, "surveys", [2020], 10))[0]
    assert "1970, age 6" in slips(slipped(saithe, "catch", 1970, 100, 6))[0]
