"""`fishstate impute` as it is used: messages, saved runs and the report."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishstate as fs
from fishstate.results.codec import to_json

from support import EXAMPLES, cli

PATH = EXAMPLES / "marlin.csv"
MARLIN = pd.read_csv(PATH, index_col="year")
APART = MARLIN.assign(R4=MARLIN["R4"].where(MARLIN["R5"].isna()))


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (MARLIN.assign(R2=np.nan), {}, "'R2' is empty"),
        (MARLIN.assign(R2=0.1), {}, "'R2' is constant"),
        (MARLIN[["R5"]], {}, "one series"),
        (APART, {}, "'R4' and 'R5' are never observed in the same year"),
        (MARLIN.head(5), {}, "more than the years can support.*--ridge auto"),
        (MARLIN.replace(0.228, 0), {"scale": "log"}, "year 1964, column 'R2'.*log scale"),
        (MARLIN * 1e200, {}, "too large"),
        (MARLIN, {"draws": 10**9}, "at most 10000"),
        (pd.concat([MARLIN] * 3, axis=1, ignore_index=True), {"draws": 10_000}, "all the draws"),
        (MARLIN, {"weights": {"R6": 1}}, "unknown series 'R6'"),
        (MARLIN, {"weights": {"R1": 1}}, "none for R2"),
        (MARLIN, {"weights": {"R1": 0}}, "all are zero"),
        (MARLIN, {"seed": -1}, "seed"),
        (MARLIN, {"scales": "log"}, "Did you mean 'scale'"),
    ],
)
def test_bad_input_is_explained(table, options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.impute(table, **options)


@pytest.mark.parametrize("table", [MARLIN.loc[1978:1981], APART])
def test_the_ridge_that_is_offered_works(table):
    result = fs.impute(table, ridge="auto")
    assert result.converged and result.series["R5"].loc[1980, "se"] > 0


def test_a_negative_fill_points_to_the_log_scale():
    table = pd.DataFrame({"a": [1, 3, 4, 5, 6, 7, 8.0], "b": [None, 1, 3.2, 4.9, 7, 9.3, 11]})
    table["year"] = range(2000, 2007)
    assert "b in 2000" in (message := fs.impute(table).warnings[0]) and "--scale log" in message
    assert fs.impute(table, scale="log").series["b"].loc[2000, "lower"] > 0


def test_a_year_with_no_data_stays_out_of_the_stock_index():
    result = fs.impute(MARLIN.drop(1970))
    assert "1970" in result.warnings[0]
    assert result.series["R1"].loc[1970, "estimate"] == pytest.approx(result.values["mean"]["R1"])
    assert result.tables["stock_index"].set_index("year").loc[1970].isna().all()


def test_a_series_that_the_others_do_not_predict_is_named():
    table = MARLIN.assign(R5=np.where(MARLIN["R5"].isna(), np.nan, 2 + MARLIN.index % 2))
    assert "For R5" in fs.impute(table).warnings[0]


def test_catch_and_cv_columns_are_not_taken_for_indices():
    result = fs.impute(MARLIN.assign(catch=range(42), R1_cv=0.2))
    assert list(result.series) == list(MARLIN) and len(result.notes) == 2


def test_a_saved_run_is_whole_and_reproduces_itself(tmp_path):
    (tmp_path / "s.toml").write_text('scale = "log"\ndraws = 2\n', encoding="utf-8")
    words = "--config", tmp_path / "s.toml", "--draws", 3, "--seed", 7, "--ridge", 0.5
    outcome = cli("impute", PATH, *words, "--json", "--out", tmp_path / "run", "--no-report")
    assert outcome.status == 0 and outcome.json["tables"]["draws"]["draw"][-1] == 3
    run = fs.load(tmp_path / "run")
    again = fs.impute(run.data, seed=run.seed, **outcome.json["settings"])
    assert to_json(run, whole=False) == to_json(again, whole=False) == outcome.json
    assert run.summary() == again.summary()


def test_names_stay_text(tmp_path):
    names = ["<b>x</b>", "=1+1", r"$\bad{$", "../series", "series"]
    fs.save(fs.impute(MARLIN.set_axis(names, axis=1), draws=1), tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "<b>x" not in page and "&lt;b&gt;x" in page and page.count("<img") == 3
    assert "'=1+1" in (tmp_path / "run" / "validation.csv").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert list(fs.load(tmp_path / "run").series) == names


def test_a_failed_run_is_written_and_marked(tmp_path):
    MARLIN.assign(total=MARLIN["R1"] + MARLIN["R2"]).to_csv(tmp_path / "t.csv")
    outcome = cli("impute", tmp_path / "t.csv", "--ridge", 0, "--out", tmp_path / "run")
    assert outcome.status == 3 and "total" in outcome.err
    assert not fs.load(tmp_path / "run").converged
    assert fs.impute(tmp_path / "t.csv").converged


@settings(max_examples=20)
@given(
    st.integers(0, 10**6), st.sampled_from([None, 0, 1e-3, 2]), st.sampled_from(["linear", "log"])
)
@pytest.mark.filterwarnings("error")
def test_any_small_table_gives_a_result_or_a_message(seed, ridge, scale):
    generator = np.random.default_rng(seed)
    shape = generator.integers(3, 14), generator.integers(2, 5)
    values = np.where(generator.random(shape) < 0.2, np.nan, generator.integers(1, 6, shape))
    try:
        result = fs.impute(
            pd.DataFrame(values, range(2000, 2000 + shape[0])), ridge=ridge, scale=scale
        )
    except fs.InputError:
        return
    for rows in result.series.values() if result.converged else ():
        assert rows["estimate"].between(rows["lower"], rows["upper"]).all()


def test_a_run_replaces_its_own_earlier_run(tmp_path):
    for draws in (2, 0):
        assert cli("impute", PATH, "--draws", draws, "--out", tmp_path, "--no-report").status == 0
        assert (tmp_path / "draws.csv").exists() == bool(draws)
