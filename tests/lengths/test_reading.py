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


def analysed(table, **more):
    return fs.lengths(table, **{"asymptotic_length": 60, "maturity_lengths": (30, 36)} | more)


def regrouped(lengths):
    return LONG.assign(length=lengths).groupby(["year", "length"], as_index=False).sum()


def test_classes_by_quarter_are_not_taken_for_single_fish():
    table = pd.concat([LONG.assign(quarter=q) for q in (1, 2)], ignore_index=True)
    with pytest.raises(fs.InputError, match="seem to be classes"):
        read_lengths(table.rename(columns={"number": "raised"}))
    assert "If raised is a number" in read_lengths(FISH.assign(raised=2.5)).warnings[0]
    assert not read_lengths(FISH.assign(weight=2.5, sex=1)).warnings


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (regrouped(np.minimum(LONG["length"], 41)), "all the longer fish"),
        (regrouped(LONG["length"].where(LONG["length"] < 30, LONG["length"] // 6 * 6)), "unequal"),
        (regrouped((LONG["length"] - 3) // 4 * 4 + 3), "start at multiples of 4"),
        (LONG.assign(number=LONG["number"] * (LONG["year"] < 2024)), "no fish in 2024"),
    ],
)
def test_odd_classes_are_warned_of(table, words):
    assert any(words in text for text in analysed(table).warnings)
    assert not any(words in text for text in analysed(LONG).warnings)


def test_named_classes_keep_their_own_edges():
    lengths = FISH["length"] + np.random.default_rng(1).uniform(-1, 1, len(FISH))
    means, ratios = [], []
    for first in (0, 3, 4):
        lower = ((lengths - first) // 5 * 5 + first).astype(int)
        table = FISH.assign(length=[f"{x}-{x + 4}" for x in lower], number=1)
        result = analysed(table)
        fits = result.tables["fits"]
        ratios.append(result.rows["spr"].iloc[-1])
        means.append(np.average(fits["length"], weights=fits["observed"]))
    assert means == pytest.approx([lengths.mean()] * 3, abs=0.1)
    assert np.ptp(ratios) < 0.02


def test_maturity_in_another_unit_is_refused():
    with pytest.raises(fs.InputError, match="under a tenth"):
        analysed(LONG, asymptotic_length=600)
