"""The ASAP3 reader, on a made-up file and on real ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishstate as fs
from fishstate.data.summing import total_catch
from fishstate.readers.asap import read_asap

from support import shared

REAL = ("yellowtail", "georges_bank_haddock", "summer_flounder")
SELECTIVITY = "0.2 1 0 1\n1 -1 0 1\n0.8 2 0 1\n2 1 0 1\n0.5 1 0 1\n" + "1 1 0 1\n" * 4
SECTIONS = {
    "header": "3\n2001\n3\n1\n2\n2",
    "mortality": "0.3 0.2 0.2\n" * 3,
    "spawning": "0\n0.25",
    "maturity": "0 0.5 1\n" * 3,
    "weights": "2\n" + "1 2 4\n" * 3 + "0.5 1 3\n" * 3,
    "pointers": "1 1 1 1 2 2",
    "blocks": "1 1 2",
    "selectivity": "1 2\n" + SELECTIVITY * 2,
    "ages": "1 3\n2 3\n1\n0\n0",
    "catch": "10 20 10 180\n-999 -999 -999 50\n0 0 0 0",
    "discards": "0 0 0 0\n" * 3 + "0 0 0\n" * 3,
    "options": "1 2\n1 2\n2 1\n4.5 -1\n-1 1\n1 1\n2 1\n3 3\n1 0\n1 1",
    "index selectivity": SELECTIVITY * 2,
    "first index": "2001 40 0.2 9 10 30 25\n2002 -999 0.2 0 0 0 25\n2003 8 0.3 0 1 1 0",
    "second index": "2001 5 0.1 0 0 0 0\n2002 0 0.1 0 0 0 0\n2003 7 0.1 0 0 0 0",
    "phases": "1 " * 8 + "0.5 " * 3 + "1 1 1 0",
    "errors": "0.1 0.1 0.1\n0 0 0\n60 60 60\n0 0 0",
    "guesses": "1 " * (4 + 3 + 8 + 4) + "1e+07 " * 12,
    "projection": "0 1 2004\n2004 -1 3 -99 1",
    "end": "0 " * 9 + "\n-23456\n#$trawl\n#$Spring\n#$Boats",
}


def text(**changes):
    return "".join(f"# {key}\n{value}\n" for key, value in (SECTIONS | changes).items())


def read(folder, content):
    path = folder / "made_up.dat"
    path.write_bytes(content.encode())
    return read_asap(path)


def test_numbers_at_age_add_up_to_the_total(tmp_path):
    stock = read(tmp_path, text())
    (fleet,), (spring, boats) = stock.catch, stock.surveys
    # 10, 20 and 10 fish weigh 90, and the total is 180.
    np.testing.assert_allclose(fleet.at_age.values, [[20, 40, 20], [np.nan] * 3, [0, 0, 0]])
    np.testing.assert_array_equal(fleet.annual.column("total"), [180, 50, 0])
    # Ages 2 and 3 are given by weight: 10 at 1 each, and 30 at 3 each.
    assert spring.at_age.columns == (2, 3)
    np.testing.assert_allclose(spring.at_age.values, [[10, 10], [np.nan] * 2, [np.nan] * 2])
    assert (spring.name, spring.timing, spring.total_in) == ("Spring", 3.5 / 12, "weight")
    assert (boats.at_age, boats.timing, boats.total_in) == (None, 0.5, "numbers")
    np.testing.assert_array_equal(boats.annual.column("total"), [5, np.nan, 7])
    np.testing.assert_array_equal(stock.stock_weights.values[0], [0.5, 1, 3])
    assert (stock.f_before_spawning.values == 0.25).all()


def test_defaults_come_from_the_file(tmp_path):
    assert read(tmp_path, text()).defaults == {
        "fbar_ages": [2, 3],
        "selectivity": {"2001": ["free", 1.0, "free"], "2003": "logistic"},
        "index_selectivity": {"Spring": [0.0, 1.0, "free"], "Boats": "fishery"},
        "catchability": dict.fromkeys(("Spring", "Boats"), pytest.approx([1e7, np.log(2) ** 0.5])),
        "recruitment_cv": {"2001": 0.5},
    }


def test_a_curve_with_no_ages_to_fit_is_held(tmp_path):
    options = SECTIONS["options"].replace("-1 1\n1 1", "-1 -1\n1 2")
    held = read(tmp_path, text(options=options)).defaults["index_selectivity"]["Boats"]
    curve = 1 / (1 + np.exp(-(np.arange(1, 4) - 2) / 0.5))
    np.testing.assert_allclose(held, curve / curve[-1])


def test_a_fleet_with_no_sample_size_still_adds_its_numbers(tmp_path):
    stock = read(
        tmp_path,
        text(
            blocks="1 1 2 1 1 1",
            discards="0 " * 42,
            header="3 2001 3 2 2 2",
            pointers="1 1 1 1 1 1 2 2",
            ages="1 1 3 3\n2 3\n1\n0\n0 0",
            catch=SECTIONS["catch"] + "\n5 0 0 10" * 3,
            phases=SECTIONS["phases"] + " 1 0",
            errors="0.1 " * 6 + "0 " * 6 + "60 0 " * 3 + "0 " * 6,
            guesses=SECTIONS["guesses"] + "1 " * 5,
            projection="0 1 1 2003",
        ),
    )
    summed = total_catch(stock)
    np.testing.assert_allclose(summed.at_age.values, [[30, 40, 20], [np.nan] * 3, [10, 0, 0]])
    np.testing.assert_array_equal(summed.annual.column("sample_size"), [60, 60, 0])
    assert stock.defaults["selectivity"] == {"2001": "by-age", "2003": "by-age"}


def test_what_is_left_out_is_said(tmp_path):
    options, discards = SECTIONS["options"][:-1] + "0", "1 1 1 7" + SECTIONS["discards"][7:]
    stock = read(tmp_path, text(options=options, discards=discards))
    assert stock.index_names == ("Spring",)
    for words in (
        "turns off index Boats",
        "discards of trawl are taken as dead",
        "ages of 2003 are left out",
    ):
        assert any(words in note for note in stock.notes)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.replace("\n", "\r\n"),
        lambda t: t.replace("\n", "# a comment\n"),
        lambda t: t.replace(".", ","),
        lambda t: t.replace("#$", ""),
        lambda t: "\ufeff" + t.replace(" ", "\t"),
    ],
)
def test_other_spellings_read_the_same(tmp_path, change):
    assert read(tmp_path, change(text())) == read(tmp_path, text())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"header": "1000000000\n2001\n3\n1\n2\n2"}, "line 2.*number of years"),
        ({"header": "2000\n2001\n100\n1\n2\n2"}, "ends at natural mortality"),
        ({"maturity": "0 half 1\n" * 3}, "'half' in maturity"),
        ({"end": "0 " * 10 + "-23456"}, "check value"),
        ({"pointers": "3 1 1 1 2 2"}, "weight pointer of trawl is 3"),
        ({"first index": SECTIONS["first index"].replace("2002", "2005")}, "a row for each"),
    ],
)
def test_faults_are_named(tmp_path, changes, words):
    with pytest.raises(fs.InputError, match=f"made_up.dat: .*{words}"):
        read(tmp_path, text(**changes))


DAMAGE = ["", "0", "-1", "2", "3", "-999", "1e300", "1e-320", "0.5", "x", "1 1", "1,234", "-23456"]


@settings(max_examples=400)
@given(st.dictionaries(st.integers(0, 10_000), st.sampled_from(DAMAGE), min_size=1, max_size=3))
def test_damage_gives_data_or_a_clear_error(tmp_path, edits):
    words = " ".join(SECTIONS.values()).split()
    for place, word in edits.items():
        words[place % len(words)] = word
    try:
        stock = read(tmp_path, "\n".join(words))
    except fs.InputError as error:
        assert "made_up.dat" in str(error)
    else:
        assert len(stock.years) == 3 and np.isfinite(stock.stock_weights.values).all()


@pytest.mark.parametrize("name", REAL)
def test_real_files_add_up_and_round_trip(tmp_path, name):
    stock = fs.read_stock(shared(f"data/asap/{name}.dat"))
    for fleet in stock.catch:
        landed = (fleet.at_age.values * fleet.weights.values).sum(axis=1)
        np.testing.assert_allclose(landed, fleet.annual.column("total"))
    for target in ("folder", "book.xlsx"):
        fs.write_stock(stock, tmp_path / target)
        assert fs.read_stock(tmp_path / target) == stock


def test_dead_discards_are_a_fleet(tmp_path):
    stock = read(tmp_path, text(discards="3 1 0 10" + SECTIONS["discards"][7:]))
    assert [fleet.name for fleet in stock.catch] == ["trawl", "trawl discards"]
    # 3 and 1 fish weigh 5, and the total is 10.
    np.testing.assert_allclose(total_catch(stock).at_age.values[0], [26, 42, 20])
    np.testing.assert_allclose(total_catch(stock).annual.column("total"), [190, 50, 0])


def test_a_lambda_is_folded_into_the_cv_and_a_cv_of_0_is_100(tmp_path):
    index = SECTIONS["second index"].replace("7 0.1", "7 0")
    stock = read(
        tmp_path, text(phases="1 " * 8 + "0.5 " * 3 + "4 1 1 0", **{"second index": index})
    )
    spring, boats = (survey.annual.column("cv") for survey in stock.surveys)
    assert np.log1p(spring[0] ** 2) == pytest.approx(np.log1p(0.2**2) / 4)
    assert boats[2] == 100 and any("CV is 0 in 2003" in message for message in stock.warnings)


def test_every_setting_in_use_is_taken_or_named(tmp_path):
    stock = read(tmp_path, text())  # every phase and lambda in this file is 1
    (unused,) = (message for message in stock.warnings if "are not used" in message)
    for words in ("drift in catchability", "first-year F", "changes in F", "Beverton-Holt"):
        assert words in unused
    assert stock.defaults["catchability"]["Spring"] == pytest.approx([1e7, np.sqrt(np.log(2))])
    held = read(tmp_path, text(phases="1 1 1 1 -1 -1 1 1 " + "0.5 " * 3 + "1 1 1 0"))
    assert held.defaults["catchability"]["Spring"] == [1e7, 0]


def test_a_month_under_1_is_said():
    stock = fs.read_stock(shared("data/asap/georges_bank_haddock_as_run.dat"))
    assert any("0.292, is taken as 1 January" in note for note in stock.notes)
    assert any("fractions of the year" in message for message in stock.warnings)


def test_total_biomass_has_its_own_weights():
    stock = fs.read_stock(shared("data/asap/summer_flounder.dat"))
    # The first row of the file's third and fourth weight matrices.
    assert stock.january_weights.values[0, :2].tolist() == [0.199, 0.321]
    assert stock.stock_weights.values[0, :2].tolist() == [0.301, 0.501]


@pytest.mark.parametrize(
    ("path", "settings", "right", "within"),
    [
        ("faults/asap_cv_0.dat", {}, 46_022, 1e-3),
        ("faults/asap_fleet_ends_at_5.dat", {}, 130_252, 0.02),
        ("data/asap/butterfish.dat", {}, 75_000, 0.02),
        ("data/asap/georges_bank_yellowtail.dat", {"recruitment_cv": "file"}, 3_153, 0.1),
    ],
)
def test_the_last_spawning_biomass_is_right(path, settings, right, within):
    fit = fs.fit(shared(path), fs.CatchAtAge(**settings))
    assert fit.converged
    assert fit.series["ssb"]["estimate"].iloc[-1] == pytest.approx(right, rel=within)
    is_offered = any("recruitment_cv = file" in message for message in fit.warnings)
    assert is_offered == (not settings and "butterfish" not in path)
