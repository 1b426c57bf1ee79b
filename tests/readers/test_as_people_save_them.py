"""Long tables and converted folders, after a person or a spreadsheet has been at them."""

import io
import re
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.cli.main import main
from fishstate.settings import STATE_SPACE

from awkward_stocks import aged_stock, timed_series
from support import cli, shared


def test_a_name_in_two_cases_is_one_series_unless_they_share_a_time():
    fit = fs.fit(shared("faults/reading/name_in_two_cases.csv"), fs.SurplusProduction())
    assert fit.data.index_names == ("cpue",)
    assert fit.series["b_over_bmsy"]["estimate"][1990] == pytest.approx(0.93, abs=0.015)
    rows = timed_series(1)
    twice = pd.concat([rows, rows.query("series == 'survey'").assign(series="Survey")])
    assert fs.read_series(twice).index_names == ("survey", "Survey")


def test_a_hash_starts_a_name_or_a_comment(tmp_path):
    assert "#1 survey" in fs.read_series(shared("faults/reading/name_with_hash.csv")).index_names
    text = timed_series(1).to_csv(index=False).replace("survey,1991", "#survey,1991")
    (tmp_path / "stock.csv").write_text(f"# 2 sources, both revised\n{text}", encoding="utf-8")
    data = fs.read_series(tmp_path / "stock.csv")
    assert data.index_names == ("survey",) and "Line 33 starts with #" in data.notes[0]


def test_a_long_table_with_a_row_of_units(tmp_path):
    text = timed_series(1).to_csv(index=False, lineterminator="\n")
    (tmp_path / "stock.csv").write_text(text.replace("\n", "\n,year,t,year\n", 1), encoding="utf-8")
    assert fs.read_series(tmp_path / "stock.csv").timed == fs.read_series(timed_series(1)).timed


def test_a_year_beside_the_time():
    rows = timed_series(1)
    expected, years = fs.read_series(rows), rows["time"] // 1
    assert fs.read_series(rows.assign(year=years)) == expected
    assert fs.read_series(rows.assign(year=years, time=rows["time"] % 1)) == expected
    with pytest.raises(fs.InputError, match="the year 1991 and the time 4"):
        fs.read_series(rows.assign(year=years, time=4))


def test_a_proportion_a_rounding_error_above_one():
    assert replace(aged_stock(1), maturity=[0, 0.5, 1, 1, 1 + 2e-7]).maturity.values.max() == 1
    with pytest.raises(fs.InputError, match=r"found 1\.0002, but"):
        replace(aged_stock(1), maturity=[0, 0.5, 1, 1, 1.0002])


def test_text_in_an_rds():
    names = fs.read_stock(shared("faults/reading/cp1252.rds")).index_names
    assert names == ("Tøkt\N{EN DASH}Ísland", "Šiauliai")
    with pytest.raises(fs.InputError, match="4,900,025 R objects"):
        fs.read_stock(shared("faults/reading/expands.rds"))


def test_settings_keep_their_names_on_an_ascii_console(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["settings", "state-space", str(shared("faults/reading/cp1252.rds"))]) == 0
    console.flush()
    assert "Šiauliai" in tomllib.loads(console.buffer.getvalue().decode())["catchabilities"]


@pytest.mark.parametrize("date", ["{b}-Jan", "0{a}.0{b}.2026", "2026-0{a}-0{b} 00:00:00"])
def test_a_folder_that_a_spreadsheet_has_saved(tmp_path, date):
    stock = aged_stock(0)
    pairs = [f"{a}-{b}" for a in range(1, 6) for b in range(a + 1, 6)]
    correlations = pd.DataFrame([np.linspace(0.01, 0.1, 10)], [2005], pairs)
    surveys = [replace(stock.surveys[0], correlations=correlations)]
    defaults = {f"{STATE_SPACE}separate_fleets": True, f"{STATE_SPACE}f_heavy_tails": 0.1}
    stock = replace(stock, surveys=surveys, defaults=defaults)
    fs.write_stock(stock, tmp_path)

    def edit(name, change):
        (path,) = tmp_path.glob(name)
        path.write_text(change(path.read_text(encoding="utf-8-sig")), encoding="utf-8")

    def as_date(pair):
        return date.format(a=pair[1], b=pair[2]).replace("Jan", "xJFMAM"[int(pair[1])] + "an")

    edit("*correls.csv", lambda text: re.sub(r"(\d)-(\d)", as_date, text))
    edit("stock.csv", lambda text: text.replace("true", "TRUE").replace("0.1", '"0,1"'))
    edit(
        "catch.csv",
        lambda text: text.replace("\n", ",remarks\n", 1).replace("\n2004", ",2 ships\n2004"),
    )
    assert fs.read_stock(tmp_path) == stock


def test_examples_in_a_folder_with_its_own_readme(tmp_path):
    (tmp_path / "README.md").write_text("Mine", encoding="utf-8")
    for _ in range(2):
        assert "README-examples.md" in cli("examples", tmp_path).out
    assert (tmp_path / "README.md").read_text(encoding="utf-8") == "Mine"
    assert (tmp_path / "yellowfin.csv").is_file()
