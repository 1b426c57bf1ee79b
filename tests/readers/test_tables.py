"""Tables as people save them: the same result as the clean file, or a message."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import fishstate as fs
from fishstate.readers.numbers import to_number
from fishstate.readers.tables import read_table

CLEAN = "year,catch,cpue\n1990,60.9,10361\n1991,72.3,\n1992,1078.4,11571\n"
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": ("Størje, 1990–92\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "year  catch cpue\n1990   60.9 10361\n1991 72.3 NA\n1992 1078.4 11571",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped by points": "year;catch;cpue\n1990;60,9;10.361\n1991;72,3;\n1992;1.078,4;11.571",
    "grouped by commas": 'year,catch,cpue\n1990,60.9,"10,361"\n1991,72.3,\n1992,"1,078.4","11,571"',
    "grouped by spaces": "year;catch;cpue\n1990;60,9;10\xa0361\n1991;72,3;\n1992;1 078,4;11 571",
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Year, catch and effort,,\n\nSource: a report\n" + CLEAN,
    "a title with commas over tabs": "Year, catch, index\n" + CLEAN.replace(",", "\t"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "header case": CLEAN.replace("year,catch", " Year , CATCH "),
    "row names": '"","year","catch","cpue"\n'
    '"1",1990,60.9,10361\n"2",1991,72.3,NA\n"3",1992,1078.4,11571',
    "row names with no header": "year catch cpue\n"
    "1 1990 60.9 10361\n2 1991 72.3 NA\n3 1992 1078.4 11571",
    "years as row names": CLEAN.replace("year", '""'),
    "any order": "cpue,year,catch\n11571,1992,1078.4\n10361,1990,60.9\n,1991,72.3",
    "comments": "# a note\n" + CLEAN.replace("10361", "10361#revised"),
    "footnote": CLEAN + "Source: a report, table 4\n",
    "sample sizes": "year,catch,cpue,N\n1990,60.9,10361,12\n1991,72.3,,0\n1992,1078.4,11571,9",
    "unused columns": "year,catch,cpue,effort days,remark\n"
    "1990,60.9,10361,1,low\n1991,72.3,,2,\n1992,1078.4,11571,3,",
    **{
        f"missing as {mark}": CLEAN.replace("72.3,", f"72.3,{mark}")
        for mark in ("NA", "-", ".", "-999", " ", "#N/A", "0")
    },
}


def read(tmp_path, content, name="stock.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return fs.read_series(tmp_path / name)


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_same_as_the_clean_file(tmp_path, content):
    series = read(tmp_path, content)
    assert series.years.tolist() == [1990, 1991, 1992]
    assert series.catch.values.ravel().tolist() == [60.9, 72.3, 1078.4]
    assert series.index_names == ("cpue",)
    np.testing.assert_array_equal(series.indices.values.ravel(), [10361, np.nan, 11571])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('year,catch,cpue\n1990,60,"10,361"', "line 2: '10,361' could have a decimal mark or"),
        ("year;catch;cpue\n1990;60;10.361", "line 2: '10.361' could have"),
        ("year\tcatch\tcpue\n1990\t519\t1\n1991\t1.037\t1", "line 3: '1.037' could have"),
        ("year,catch,a,a_cv\n1990,1,1,20", "a CV is a fraction"),
        ("year;catch;cpue\n1990;60,9;1\n1991;72.3;1", "line 2 has '60,9' but line 3 has '72.3'"),
        ("year,catch,cpue\n1990,60,9,10361\n1991,72,3,11484", "line 2: found 4 values under 3"),
        (CLEAN.replace("72.3", "7z.3"), "line 3, column 'catch': found '7z.3'"),
        (CLEAN.replace("10361", "#DIV/0!"), "line 2, column 'cpue'"),
        (CLEAN.replace("10361", "1e999"), "line 2, column 'cpue'"),
        (CLEAN.replace("1991", "1991.5"), "line 3: found the year"),
        (CLEAN.replace("1992", "199200"), "more than the limit"),
        (CLEAN.replace("cpue", "catch"), "appears more than once"),
        (CLEAN.replace("cpue", "tac"), "no index of abundance"),
        (CLEAN.replace("cpue", "cpue_se"), "standard error"),
        (CLEAN.replace("cpue", "Upper 95"), "a limit, not an index"),
        (CLEAN.replace("catch", "landed"), "no column 'catch'"),
        ("year,catch,cpue\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a text file"),
    ],
)
def test_ambiguity_and_damage_are_named(tmp_path, content, words):
    with pytest.raises(fs.InputError, match=r"stock\.csv") as error:
        read(tmp_path, content)
    assert words in str(error.value)


def test_units_and_cvs_come_from_the_headers(tmp_path):
    series = read(tmp_path, "Year,Catch (t),Trawl [kg/h],trawl cv (%)\n1990,5,2,20\n1991,6,3,30")
    assert series.units == {"biomass": "t", "Trawl": "kg/h"}
    assert series.cv.values.ravel() == pytest.approx([0.2, 0.3])


def test_age_headers(tmp_path):
    (tmp_path / "a.csv").write_text("Year,Age 8,X9,10+\n1991,4,5,6\n1990,1,2,3", encoding="utf-8")
    table = read_table(tmp_path / "a.csv").by_year_and_age()
    assert (table.columns, table.values.tolist()) == ((8, 9, 10), [[1, 2, 3], [4, 5, 6]])


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in cells.items():
                sheet.write_row(place, row)
    return buffer.getvalue()


DATA = {"B2": ["A title"], "B4": ["year", "catch", "cpue"], "B5": [1990, 1.234, "5"]}


def test_a_workbook_with_several_sheets(tmp_path):
    series = read(tmp_path, workbook(notes={"A1": ["About", "this"]}, data=DATA), "s.xlsx")
    assert (series.catch.values.item(), series.indices.values.item()) == (1.234, 5)
    with pytest.raises(fs.InputError, match="'old', 'new' could each be"):
        read(tmp_path, workbook(old=DATA, new=DATA), "s.xlsx")


def test_workbooks_that_would_fill_memory_are_refused(tmp_path):
    with pytest.raises(fs.InputError, match="cells spanned"):
        read(tmp_path, workbook(data=DATA | {"XFD1048576": [1]}), "s.xlsx")
    buffer = io.BytesIO(workbook(data=DATA))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", bytes(60_000_000))
    with pytest.raises(fs.InputError, match="once unpacked"):
        read(tmp_path, buffer.getvalue(), "s.xlsx")
    with pytest.raises(fs.InputError, match="cannot be read as a workbook"):
        read(tmp_path, CLEAN, "s.xlsx")


def test_a_row_counter_is_no_index():
    frame = pd.DataFrame({"year": range(1990, 1995), "catch": 1.0, "cpue": [5, 4, 4, 3, 2]})
    assert fs.read_series(frame.reset_index()).index_names == ("cpue",)


def test_dataframes_read_like_files(tmp_path):
    frame, expected = pd.read_csv(io.StringIO(CLEAN)), read(tmp_path, CLEAN)
    for form in (frame, frame.set_index("year"), frame.convert_dtypes()):
        assert fs.read_series(form).indices == expected.indices


@given(st.floats(0, 1e12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_number_survives_any_grouping(value, marks):
    text = f"{value:,.4f}".translate(str.maketrans(",.", marks))
    assert to_number(text, marks[1]) == float(f"{value:.4f}")


LONG = "series,time,value,duration\ncatch,2001,5,1\ncatch,2002,6,1\ntrawl,2001.5,3,\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LONG.replace("catch,2002", "cacth,2002"), "line 3, series 'cacth': an index is seen"),
        (LONG.replace("trawl", "discards"), "line 4, series 'discards': it would be taken"),
        (LONG.replace("2002", ""), "line 3, series 'catch': it has no time"),
        (LONG.replace("2002", "2001.5"), "catch at 2001.5: it overlaps"),
    ],
)
def test_slips_in_a_long_table_are_named(text, words, tmp_path):
    (tmp_path / "long.csv").write_text(text, encoding="utf-8")
    with pytest.raises(fs.InputError, match=words):
        fs.read_series(tmp_path / "long.csv")
