"""RMIS files: the real Quinsam sets, small files with known answers, and damaged ones."""

import contextlib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishstate as fs
from fishstate.indices.recoveries.calendar import period_of
from fishstate.results.codec import to_json

from support import cli, shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RECOVERIES = """\
record_code,reporting_agency,recovery_id,species,run_year,recovery_date,period_type,period,\
fishery,recovery_location_code,tag_status,tag_code,sample_type,estimated_number
R,AB,1,1,2007,20070703,7,27,10,2MN06H001,1,020001,1,4
R,AB,2,1,2007,20070704,7,27,10,2MN06H002,1,20001,1,4
R,AB,3,1,2007,20070718,7,29,10,2MN06H001,1,020002,1,2
R,AB,4,1,2007,20070725,7,30,23,2MS11 01,1,B61308,1,
"""
RELEASES = """\
tag_code_or_release_id,species,brood_year,avg_weight,cwt_1st_mark_count,cwt_2nd_mark_count,\
hatchery_location_name
020001,1,2004,4.5,1000,500,North
020002,1,2004,8.0,2000,,North
B61308,1,2003,9.5,500,,South
!0001,1,2004,5.0,,,North
990001,2,2004,20,70000,,North
"""
SAMPLES = """\
reporting_agency,species,catch_year,period_type,period,fishery,catch_location_code,sample_type,\
number_caught,number_sampled,number_estimated
AB,1,2007,7,27,10,2MN06,1,300,100,
AB,1,2007,7,27,10,2MN06H,1,100,0,
AB,1,2007,7,28,10,2MN06,1,50,0,
AB,1,2007,7,29,10,2MN06,1,80,40,2
AB,2,2007,7,29,10,2MN06,1,9000,0,
AB,1,2007,7,29,10,2MS01,1,9000,0,
"""


def run(folder, recoveries=RECOVERIES, releases=RELEASES, catch_sample=None, **options):
    files = {"counts": recoveries, "releases": releases, "catch_sample": catch_sample}
    for name, content in files.items():
        if content is not None:
            options[name] = folder / f"{name}.csv"
            options[name].write_bytes(content.encode() if isinstance(content, str) else content)
    return fs.smooth_recoveries(**options)


def troll(result, column):
    return result.rows.query("region == 'troll 10'")[column].to_list()


def quinsam(name):
    return [shared(f"data/tags/quinsam_chinook_{name}_{k}.csv") for k in ("recoveries", "releases")]


@pytest.mark.parametrize(
    ("name", "read", "dropped"),
    [
        ("1993_zeros_lost", 181, {"year_only_date": 93}),
        ("by1981", 3470, {"tag_unresolved": 2, "year_only_date": 1537, "month_only_date": 5}),
        ("by2000_2008", 745, {"year_only_date": 37}),
    ],
)
def test_the_quinsam_sets_account_for_every_record(name, read, dropped):
    recoveries, releases = quinsam(name)
    outcome = cli("recoveries", recoveries, "--releases", releases, "--json")
    records, used = outcome.json["records"], read - sum(dropped.values())
    assert outcome.status == 0
    assert (records["read"], records["used"], records["dropped"]) == (read, used, dropped)
    assert sum(row["count"] or 0 for row in outcome.json["rows"]) == used
    if name.startswith("1993"):
        assert (records["matched"], records["repaired"]) == (181, 165)


def test_counts_match_a_plain_cross_tabulation_and_survive_saving(tmp_path):
    recoveries, releases = quinsam("by2000_2008")
    result = fs.smooth_recoveries(
        pd.read_csv(recoveries),
        releases=pd.read_csv(releases),
        group_by="brood_year",
        region_by="location",
        location_prefix=2,
        period_by="month",
    )
    broods = pd.read_csv(releases, dtype=str, index_col="tag_code_or_release_id")["brood_year"]
    raw = pd.read_csv(recoveries, dtype=str).query("recovery_date.str.len() > 4")
    keys = "brood " + raw["tag_code"].map(broods), raw["recovery_location_code"].str[:2]
    expected = raw.groupby([*keys, raw["recovery_date"].str[:6].astype(int)]).size()
    rows = result.rows.query("count > 0").eval("month = 100 * year + period_in_year")
    assert rows.set_index(["group", "region", "month"])["count"].to_dict() == expected.to_dict()
    assert result.rows.query("group == 'brood 2008' and exposure > 0")["year"].min() == 2010
    result.save(tmp_path)
    assert to_json(fs.load(tmp_path), whole=False) == to_json(result, whole=False)


def test_real_catch_samples_give_the_published_fraction():
    recoveries = quinsam("by2000_2008")[0]
    samples = shared("data/tags/chinook_catch_sample_2002_2012.csv")
    options = {"region_by": ("fishery", "location"), "season": (28, 34), "window": 3}
    result = fs.smooth_recoveries(recoveries, catch_sample=samples, **options)
    rows = result.rows.set_index(["region", "year", "period_in_year"])
    assert rows.loc[("troll 10, 2MN06", 2007, 31), "exposure"] == pytest.approx(1426 / 6024)
    assert any("usual fraction" in message for message in result.warnings)


def test_weeks_are_the_agencys_own():
    raw = pd.read_csv(quinsam("by2000_2008")[0]).query(
        "reporting_agency == 'CDFO' & period_type == 7"
    )
    days = pd.to_datetime(raw["recovery_date"].astype(str)).to_numpy("datetime64[D]").astype(int)
    assert len(raw) > 30 and period_of(days, "week")[1].tolist() == raw["period"].to_list()


@pytest.mark.parametrize(
    ("day", "year", "period"),
    [
        (date(1984, 3, 3), 1983, 40),
        (date(1984, 3, 4), 1984, 1),
        (date(1984, 5, 10), 1984, 10),
        (date(1984, 8, 8), 1984, 23),
        (date(1984, 11, 28), 1984, 39),
        (date(1984, 12, 31), 1984, 40),
        (date(1985, 1, 20), 1984, 40),
    ],
)
def test_the_thesis_periods(day, year, period):
    assert period_of(np.array([(day - date(1970, 1, 1)).days]), "yee") == (year, period)


def test_exposure_is_thousands_tagged_times_the_fraction_examined(tmp_path):
    assert troll(run(tmp_path), "exposure") == [4] * 4
    result = run(tmp_path, catch_sample=SAMPLES)
    np.testing.assert_array_equal(troll(result, "count"), [2, np.nan, 1, 0])
    # Week 30 has no stratum: three tags that stand for ten give the usual fraction.
    assert troll(result, "exposure") == pytest.approx([4 * 0.25, 0, 4 * 0.5, 4 * 0.3])
    assert any("net 23" in message and "taken as 1" in message for message in result.warnings)


@pytest.mark.parametrize(
    ("recoveries", "samples"),
    [
        (RECOVERIES, SAMPLES.replace("AB,", "CD,")),
        (RECOVERIES.replace(",7,27,", ",7,3,"), SAMPLES),
        (
            RECOVERIES.replace("estimated_number", "number_cwt_estimated"),
            SAMPLES.replace(",7,", ",8,"),
        ),
        (RECOVERIES, SAMPLES.replace("2MN06,1,", "2MN06,6,").replace("H,1,", "H,6,")),
    ],
    ids=["another agency", "periods that are not weeks", "whole seasons", "indirect samples"],
)
def test_strata_that_do_not_apply_are_not_used(tmp_path, recoveries, samples):
    result = run(tmp_path, recoveries, catch_sample=samples)
    assert troll(result, "exposure") == pytest.approx([4 * 0.3] * 4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"group_by": "tag_code"}, {"020001": (2, 1.5), "020002": (1, 2), "B61308": (1, 0.5)}),
        ({"group_by": "hatchery"}, {"North": (3, 3.5), "South": (1, 0.5)}),
        (
            {"group_by": ["brood_year", "size"], "size_breaks": [8]},
            {
                "brood 2003, 8 g and over": (1, 0.5),
                "brood 2004, 0 to 8 g": (2, 1.5),
                "brood 2004, 8 g and over": (1, 2),
            },
        ),
    ],
)
def test_groups(tmp_path, options, expected):
    groups = run(tmp_path, **options).rows.groupby("group")
    assert {name: (g["count"].sum(), g["exposure"].max()) for name, g in groups} == expected


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("R,AB,4", "S,AB,4", "not_a_recovery"),
        ("1,B61308", "4,", "tag_unreadable"),
        ("1,B61308", "9,63BLANK", "blank_wire"),
        ("B61308", "NA", "no_tag_code"),
        ("B61308", "20003", "no_release"),
        ("20070725", "2007", "year_only_date"),
        ("20070725", "200707", "month_only_date"),
        ("20070725", "20070732", "invalid_date"),
        ("20070725", "07/08/2007", "invalid_date"),
        ("20070725", "20700725", "date_outside_run_year"),
        ("2007,20070725", "2001,20010725", "impossible_age"),
        ("20070725", "20071225", "outside_season"),
        (",23,", ",,", "no_fishery"),
    ],
)
def test_each_record_is_used_or_counted(tmp_path, old, new, reason):
    records = run(tmp_path, RECOVERIES.replace(old, new), season=(20, 40)).values["records"]
    assert (records["read"], records["used"], records["dropped"]) == (4, 3, {reason: 1})


def as_r_writes(text):
    header, *rows = text.replace(",\n", ",NA\n").splitlines()
    return "\n".join([header, *(f'"{k}",{row}' for k, row in enumerate(rows, start=1))])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-16"),
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "Export of tags\n\n" + text.upper().replace("\n", ",,\n") + "\nEnd of file\n",
        lambda text: text.replace("200707", "2007-07-"),
        lambda text: text + text.partition("\n")[0],
        lambda text: text.replace(",20001,", ",20001.0,").replace("020002", "'020002"),
        as_r_writes,
    ],
)
def test_files_as_people_save_them(tmp_path, resave):
    clean = run(tmp_path).rows
    pd.testing.assert_frame_equal(run(tmp_path, resave(RECOVERIES), resave(RELEASES)).rows, clean)


def test_a_workbook_of_records(tmp_path):
    clean = run(tmp_path).rows
    pd.read_csv(tmp_path / "counts.csv").to_excel(tmp_path / "r.xlsx", index=False)
    rows = fs.smooth_recoveries(tmp_path / "r.xlsx", releases=tmp_path / "releases.csv").rows
    pd.testing.assert_frame_equal(rows, clean)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"recoveries": RECOVERIES[:-12]}, "line 5: found 11 values under 14 headers"),
        ({"recoveries": RECOVERIES.replace(",4\n", ',"4\n')}, "line 2: a quotation mark"),
        (
            {"recoveries": RECOVERIES.replace("200707", "7/7/")},
            "none of the 4.*4 of an invalid date",
        ),
        ({"recoveries": RECOVERIES.replace("tag_code", "tag")}, "no column 'tag_code'"),
        ({"recoveries": "record_code,x\nT,1\n"}, "not a file of recoveries"),
        ({"releases": RELEASES + "020001,1,2004,4.5,9,,North\n"}, "line 7: tag code '020001'"),
        ({"releases": RELEASES.replace("2000", "many")}, "line 3, column 'cwt_1st_mark_count'"),
        ({"releases": RELEASES.replace("2000", "-2")}, "line 3: the number of tagged fish"),
        ({"releases": RECOVERIES}, "no header row with a column 'tag_code_or_release_id'"),
        ({"releases": None, "group_by": "hatchery"}, "needs the releases"),
        ({"season": (30, 20)}, "must run forwards"),
    ],
)
def test_bad_files_are_explained(tmp_path, files, words):
    with pytest.raises(fs.InputError, match=words):
        run(tmp_path, **files)


def test_repeated_records_and_unrecovered_releases_are_warned_of(tmp_path):
    twice = RECOVERIES + RECOVERIES.splitlines()[1]
    warnings = run(tmp_path, twice, RELEASES.replace("990001,2", "990001,1")).warnings
    assert "95% of the tagged fish" in warnings[0] and "1 records repeat" in warnings[1]


DAMAGE = [
    b"",
    b",",
    b'"',
    b"\n",
    b"\x00",
    b"\xff\xfe",
    b"-",
    b"0",
    b"9" * 12,
    b"1e300",
    b".5",
    b"NA",
    b" ",
]


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 2), st.integers(0, 400), st.integers(0, 9), st.sampled_from(DAMAGE)
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([(), "size", "brood_year"]),
)
def test_damaged_files_give_data_or_a_message(tmp_path_factory, edits, group_by):
    files = [bytearray(text.encode()) for text in (RECOVERIES, RELEASES, SAMPLES)]
    for which, back, length, damage in edits:
        start = max(len(files[which]) - back, 0)
        files[which][start : start + length] = damage
    with contextlib.suppress(fs.InputError):
        result = run(tmp_path_factory.mktemp("fuzz"), *map(bytes, files), group_by=group_by)
        records = result.values["records"]
        assert records["read"] == records["used"] + sum(records["dropped"].values())
        assert result.rows["count"].sum() == records["used"]
