import dataclasses
import re

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data.editing import index_years, peeled
from fishstate.data.plausibility import doubts
from fishstate.data.plus_group import with_plus_group
from fishstate.data.summing import total_catch

from lowestoft_sample import FILES, write
from support import EXAMPLES, cli, shared

REAL = {
    "cod": (1963, 2015, 1, 6, 2),
    "greenland_cod": (1976, 2016, 1, 10, 2),
    "haddock": (1963, 2011, 0, 15, 5),
    "herring": (1947, 2015, 0, 8, 3),
    "herring_2018": (1947, 2018, 0, 9, 4),
    "irish_herring": (1957, 2011, 1, 7, 0),
    "saithe": (1967, 2017, 3, 10, 2),
}


def read(tmp_path, files=FILES, where="a"):
    return dataclasses.replace(fs.read_stock(write(tmp_path / where, files)), name="")


def test_every_layout_and_every_change_is_reported(tmp_path):
    stock = read(tmp_path)
    assert stock.years.tolist() == [2000, 2001, 2002, 2003]
    assert stock.natural_mortality.values[:, 2].tolist() == [0.2, 0.3, 0.4, 0.4]
    assert stock.stock_weights.values[:, 0].tolist() == [0.4, 0.3, 0.3, 0.3]
    assert (stock.f_before_spawning.values == 0.1).all()
    trawl, acoustic = stock.surveys
    assert (trawl.name, trawl.timing) == ("4X trawl/spring", pytest.approx(0.3))
    np.testing.assert_array_equal(trawl.at_age.values[1:], [[0.5, 0.6], [np.nan, 0], [4, np.nan]])
    assert acoustic.at_age is None and acoustic.annual.column("total")[:2].tolist() == [7.5, 8.5]
    assert stock.units == {"numbers": "thousands", "biomass": "tonnes"}
    notes = " ".join(stock.notes)
    for words in ("stock weights in 2002-2003", "Catch: negative values in 2002", "columns past"):
        assert words in notes


OTHER_NAMES = dict(
    zip(
        FILES,
        [
            "CANUM.TXT",
            "weca.txt",
            "west_raw.txt",
            "natmor.txt",
            "matprop.txt",
            "fprop.txt",
            "mprop.txt",
            "fleet.txt",
        ],
        strict=True,
    )
)
FORMS = {
    "other names": lambda name, text: (OTHER_NAMES[name], text),
    "prefix": lambda name, text: ("hadiv" + name, text),
    "titles alone": lambda name, text: (f"file{list(FILES).index(name)}.dat", text),
    "wrong codes": lambda name, text: (name, re.sub(r"\n1 \d\n(?=20)", "\n1 2\n", text)),
    "tabs and windows": lambda name, text: (
        name,
        text.replace(" ", " \t").replace("\n", "\t\t\r\n"),
    ),
    "comments": lambda name, text: (name, re.sub(r"(\d)\n", r"\1#1999\n\n# a note\n", text)),
    "years before the rows": lambda name, text: (
        name,
        text.replace("\n10 20 30\n11 21 31\n12", "\n2000 10 20 30\n2001 11 21 31\n2002 12"),
    ),
    "utf-16": lambda name, text: (name, text.encode("utf-16")),
    "decimal commas": lambda name, text: (name, text.replace(".", ",")),
    "saved from a spreadsheet": lambda name, text: (
        name,
        re.sub(r"(?<=[\dA]) (?=[-\dN])", ",", text).replace("\n", ",,\n"),
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_other_forms_of_the_same_stock(tmp_path, form):
    assert read(tmp_path, dict(form(*item) for item in FILES.items()), "b") == read(tmp_path)


def test_an_index_chooses_among_stocks_and_what_it_omits_is_found_beside_it(tmp_path):
    index = "Title\n1\ncn.dat\n****\nSW.DAT\ncw.dat\nmo.dat\npm.dat\npf.dat\n"
    other = {"old_cn.dat": FILES["cn.dat"].replace("10 20", "99 99")}
    folder = write(tmp_path / "b", FILES | other | {"index.txt": index})
    stock = fs.read_stock(folder / "index.txt")
    assert dataclasses.replace(stock, name="") == read(tmp_path)
    assert "nm.dat is not in the index" in " ".join(stock.notes)
    assert "old_cn.dat" in " ".join(stock.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("cn.dat", "2000 2002", "2000 1000002000", r"cn.dat: line 3: .* more than the limit"),
        ("cn.dat", "2000 2002", "2000 2003", r"cn.dat: line 8: there are 3 rows for the 4 years"),
        ("cn.dat", "11 21 31", "11 21", r"cn.dat: line 7: found 2 values where 3"),
        ("cn.dat", "21", "2l", r"cn.dat: line 7: found '2l'"),
        ("cn.dat", "\n1\n", "\n4\n", r"line 5: the layout code is 4"),
        ("cn.dat", "Catch numbers (thousands)\n", "", r"cn.dat"),
        ("mo.dat", "0.5 1", "0.5 100", r"mo.dat: maturity: year 2000, age 3: found 100"),
        ("mo.dat", "0.5 1\n", "0.5 1\n0 1 1\n", r"mo.dat: line 5: .* different rows"),
        ("mo.dat", "1 3", "2 3", r"no value for age 1"),
        ("survey.dat", "2 8 -1\n", "", r"survey.dat: line 8: there are 2 rows"),
        ("survey.dat", "0.2 0.4", "3 5", r"timing is 4"),
        ("survey.dat", "1 1 0.5 0.5\n", "", r"survey.dat: line 10"),
    ],
)
def test_faults_name_the_file_and_place(tmp_path, name, old, new, words):
    with pytest.raises(fs.InputError, match=words):
        read(tmp_path, FILES | {name: FILES[name].replace(old, new)})


def test_missing_and_ambiguous_files(tmp_path):
    files = {name: text for name, text in FILES.items() if name != "nm.dat"}
    with pytest.raises(fs.InputError, match="no Lowestoft file of natural mortality"):
        read(tmp_path, files)
    with pytest.raises(fs.InputError, match=r"a_nm\.dat, b_nm\.dat could each be"):
        read(tmp_path, files | dict.fromkeys(["a_nm.dat", "b_nm.dat"], FILES["nm.dat"]))


@pytest.mark.parametrize("name", REAL)
def test_real_stocks_load_and_convert_exactly(tmp_path, name):
    source = shared("data/stocks") / name
    stock = fs.read_stock(source)
    assert (*stock.years[[0, -1]], *stock.ages[[0, -1]], len(stock.surveys)) == REAL[name]
    for target in (tmp_path / "folder", tmp_path / "book.xlsx"):
        assert cli("convert", source, target).status == 0
        assert fs.read_stock(target) == stock
        assert cli("convert", source, target).status == 2


def test_haddocks_extra_columns_are_dropped_and_its_effort_divides():
    stock = fs.read_stock(shared("data/stocks/haddock/hadividx.dat"))
    first = stock.surveys[0].at_age.frame().loc[1977]
    assert first.tolist() == pytest.approx(
        [0.5348, 0.06681, 0.03206, 0.06163, 0.00925, 0.00073, 0.00091]
    )


def test_inspect_shows_years_gaps_and_unused_files(tmp_path):
    done = cli("inspect", write(tmp_path / "a", FILES | {"ln.dat": FILES["cn.dat"]}))
    assert "years 2000-2003, ages 1-3" in done.out and "Files not used: ln.dat" in done.out
    about = cli("inspect", EXAMPLES / "yellowfin.csv", "--json").json
    assert [series["name"] for series in about["series"]] == ["catch", "cpue"]


def frame(years, ages, value=1.0):
    return pd.DataFrame(value, index=years, columns=ages)


def test_a_stock_from_dataframes_is_matched_by_label_and_cannot_be_changed():
    catch = pd.DataFrame({"year": [2001, 2000], "Age 2": [4, 2], "Age 1": [3, 1]})
    survey = fs.Survey("s", frame([2000, 2001], [0, 1, 2, 3]), timing=0.5)
    stock = fs.Stock(
        catch,
        natural_mortality=0.2,
        maturity=[0, 1],
        stock_weights=pd.Series({2: 2.0, 1: 1.0}),
        surveys=[survey],
    )
    assert stock.catch[0].at_age.values.tolist() == [[1, 2], [3, 4]]
    assert stock.stock_weights.values[0].tolist() == [1, 2]
    assert stock.surveys[0].at_age.frame().loc[2000].to_dict() == {1: 1, 2: 2}
    with pytest.raises(ValueError, match="read-only"):
        stock.maturity.values[0, 0] = 1


def test_a_year_with_no_catch_keeps_the_plus_groups_weight():
    stock = with_plus_group(fs.read_stock(EXAMPLES / "simulated_stock"), 3)
    weights = stock.stock_weights.frame()[3]
    assert weights[2024] == weights[2023] > 1.3 * stock.stock_weights.frame()[2][2023]


def test_a_header_marks_a_surveys_plus_group(tmp_path):
    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    marked = fs.Survey(
        "Autumn", stock.surveys[1].at_age.frame().rename(columns={5: "5+"}), timing=0.75
    )
    fs.write_stock(dataclasses.replace(stock, surveys=[marked]), tmp_path)
    assert "Autumn = true" in cli("settings", "state-space", tmp_path).out
    assert "includes all older fish" in cli("inspect", tmp_path).out


def test_slips_in_biology_are_pointed_out(tmp_path):
    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    weights, maturity = stock.stock_weights.frame(), stock.maturity.frame()
    weights.loc[2024] *= 1000
    maturity.loc[2000] = 0
    fs.write_stock(dataclasses.replace(stock, stock_weights=weights, maturity=maturity), tmp_path)
    for text in (cli("inspect", tmp_path).out, cli("fit", "state-space", tmp_path).err):
        assert "stock weights in 2024 differ" in text and "zero in 2000" in text


def test_fleets_sum_with_weights_that_keep_the_yield():
    fleets = [
        fs.Fleet(n, frame([1, 2], [1, 2], x), weights=frame([1, 2], [1, 2], w))
        for n, x, w in (("a", 1.0, 2.0), ("b", 3.0, 6.0))
    ]
    total = total_catch(fs.Stock(fleets, natural_mortality=0.2, maturity=1, stock_weights=1))
    assert (total.at_age.values == 4).all() and (total.weights.values == 5).all()


def test_no_fleets_catch_is_lost_from_the_sum():
    years = [1, 2, 3, 4]
    main = fs.Fleet("main", frame(years, [1, 2], 45.0))
    totals = pd.DataFrame({"total": [np.nan, 10, np.nan, 90]}, years)
    minor = fs.Fleet("minor", frame(years, [1, 2], np.nan), annual=totals)
    stock = fs.Stock([main, minor], natural_mortality=0.2, maturity=1, stock_weights=1)
    total = total_catch(stock)
    np.testing.assert_allclose(total.annual.column("total"), [np.nan, 100, np.nan, 180])
    np.testing.assert_allclose(total.at_age.values[:, 0], [45, 50, np.nan, np.nan])
    missing, unaged = doubts(stock)
    assert "minor is missing in 3" in missing and "minor has no ages in 2, 4" in unaged


def test_a_survey_of_one_old_age_does_not_become_the_plus_group():
    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    old = fs.Survey("old", stock.surveys[0].at_age.frame()[[6]], timing=0.2)
    pooled = with_plus_group(dataclasses.replace(stock, surveys=[stock.surveys[0], old]), 4)
    assert pooled.index_names == ("Spring",) and "that part is left out" in pooled.warnings[-1]


def test_a_peel_shortens_running_series_and_spares_one_that_ended():
    ends = {"ahead": 2021, "level": 2020, "lagging": 2019, "old": 2005}
    surveys = [
        fs.Survey(name, frame(range(2000, end + 1), [1]), timing=0) for name, end in ends.items()
    ]
    stock = fs.Stock(
        frame(range(2000, 2021), [1, 2]),
        natural_mortality=0.2,
        maturity=1,
        stock_weights=1,
        surveys=surveys,
    )
    peel = peeled(stock, 3)
    assert [years[-1] for years in index_years(peel).values()] == [2018, 2017, 2017, 2005]
    assert (peel.catch[0].at_age.observed_years[-1], peel.years[-1]) == (2017, 2018)
