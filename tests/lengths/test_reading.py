"""Lengths and series as people keep them."""

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.readers.index_series import read_index_series
from fishstate.readers.lengths import read_lengths

from support import EXAMPLES

LONG = pd.read_csv(EXAMPLES / "simulated_lengths.csv").query("year > 2022")
LONG = LONG.set_axis(["year", "length", "number"], axis=1)
WIDE = LONG.pivot_table("number", "length", "year")
FISH = LONG.loc[LONG.index.repeat(LONG["number"]), ["year", "length"]]
PARTS = pd.concat(
    [
        LONG.assign(number=x * LONG["number"], kind=k)
        for k, x in (("Landings", 0.75), ("Discards", 0.25))
    ]
)
FORMS = {
    "other headers": LONG.set_axis(["Yr", "Length class (cm)", "Frequency"], axis=1),
    "years across": WIDE.rename(columns="X{}".format).reset_index(names="MeanLength"),
    ("years across, with totals"): pd.concat(
        [WIDE.assign(Total=1), WIDE.sum().to_frame("Total").T]
    ).reset_index(names="length"),
    "lengths across": WIDE.T.rename(columns="L{}".format).reset_index(),
    "ranges": LONG.assign(length=[f"{x}-{x + 2}" for x in LONG["length"]]),
    "single fish": FISH.assign(weight=1.5).sample(frac=1, random_state=1),
    "categories": PARTS,
    "categories and their sum": pd.concat([PARTS, LONG.assign(kind="Total")]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_lengths(form, tmp_path):
    FORMS[form].to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    for source in (FORMS[form], tmp_path / "a.csv"):
        found = read_lengths(source)
        np.testing.assert_allclose(found.frame(), LONG)
        assert found.are_single_fish == (form == "single fish")


def test_categories_are_chosen():
    assert read_lengths(PARTS, ["Discards"]).frame()["number"].sum() == 1000
    assert "Summed over kind: Landings, Discards" in read_lengths(PARTS).notes[0]
    with pytest.raises(fs.InputError, match="Did you mean 'Discards'"):
        read_lengths(PARTS, ["discard"])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG.rename(columns={"number": "raised"}), "Head the column of their numbers"),
        (LONG.drop(columns="year"), "no years"),
        (LONG.assign(number=-9), "line 2: a number cannot be negative"),
        (LONG.assign(year=2020.5), "whole year"),
        (LONG.assign(number=0), "no fish"),
        (LONG.drop(columns="length"), "no lengths among"),
    ],
)
def test_a_bad_table_is_refused(table, words):
    with pytest.raises(fs.InputError, match=words):
        read_lengths(table)


@pytest.mark.parametrize(("factor", "asymptotic"), [(10, 60), (1, 600)])
def test_other_units_are_pointed_out(factor, asymptotic):
    table, life = LONG.assign(length=factor * LONG["length"]), {"asymptotic_length": asymptotic}
    for found in (
        fs.lengths(table, **life),
        fs.rule(EXAMPLES / "simulated_series.csv", table, **life),
    ):
        assert any("different units" in text for text in found.warnings)


def test_a_series_has_one_index_and_a_catch_from_its_parts():
    table = pd.DataFrame(
        {
            "year": [2001, 2002],
            ("landings"): [8, 9],
            "discards": [2, None],
            "a": [1, 0],
            "a_cv": 0.2,
        }
    )
    found = read_index_series(table)
    assert found.index_name == "a" and "index is 0 in 2002" in found.warnings[0]
    np.testing.assert_array_equal(found.table.column("catch"), [10, np.nan])
    assert read_index_series(table.drop(columns="discards")).table.column("catch").tolist() == [
        8,
        9,
    ]
    with pytest.raises(fs.InputError, match="Set index to one of a, b"):
        read_index_series(table.assign(b=1))
    assert fs.read_series(EXAMPLES / "simulated_series.csv").index_names == ("survey",)
