from functools import partial

import numpy as np
import pytest

import fishstate as fs
from fishstate import parallel
from fishstate.models.running.replicates import Replicate, summarised
from fishstate.studies import kimura
from fishstate.studies.run import JOURNAL

from support import EXAMPLES, assert_same_result, cli, losing_a_worker

SMALL = {"scenario": "S3", "method": "kalman", "replicates": 6}


def test_the_summary_by_hand():
    scores = [[10, 11, 1, 9, 13], [10, 8, 3, 7, 9], [20, 26, 2, np.nan, np.nan]]
    row = summarised([*(Replicate({"x": s}) for s in scores), Replicate(failure="no")]).iloc[0]
    expected = {"mean": 15, "sd": np.sqrt(93), "rmse": np.sqrt(41 / 3), "median_error": 0.1}
    expected |= {"mean_abs_error": 0.2, "coverage": 1 / 3, "failed": 1, "mean_se": 2}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scenario", "biomass", "recruitment"),
    [("S2", (1280, 149), (255.1, 15.3)), ("SP1", (1312, 170), (254.4, 17.2))],
)
def test_kimuras_scenarios_against_an_independent_500(scenario, biomass, recruitment):
    rows = fs.study(
        "kimura-1996", scenario=scenario, method="kalman", replicates=60, jobs=1
    ).rows.set_index("quantity")
    for name, (mean, sd) in {
        "biomass_predicted[1]": biomass,
        "mean_recruitment": recruitment,
    }.items():
        assert rows["mean"][name] == pytest.approx(mean, abs=3 * sd * np.sqrt(1 / 60 + 1 / 500))
        assert rows["sd"][name] == pytest.approx(sd, rel=0.3)


def test_maunder_and_derisos_finding_that_the_penalized_sigma_collapses(tmp_path):
    options = {"scenario": "late-ages", "method": ["penalized", "laplace"], "replicates": 30}
    study = fs.study("maunder-deriso-2003", **options, jobs=1)
    rows = study.rows.set_index(["quantity", "method"])
    # An independent 150 replicates gave 46% at zero, and a median error of −0.12 by Laplace.
    assert rows["mean"]["sigma_r_at_zero"].to_dict() == pytest.approx(
        {"penalized": 0.46, "laplace": 0}, abs=0.25
    )
    assert rows["median_error"]["sigma_r", "laplace"] == pytest.approx(-0.12, abs=0.14)
    assert rows["median_error"]["sigma_r", "penalized"] < -0.35
    fs.save(study, tmp_path)
    assert (tmp_path / "by_year_late_ages.png").exists()


def test_a_prior_on_sigma_meets_the_same_data_and_pulls_its_way():
    names = ["late-ages", "late-ages-wrong-prior"]
    rows = fs.study(
        "maunder-deriso-2003", scenario=names, method="laplace", replicates=3, jobs=1
    ).rows
    rows = rows.set_index(["quantity", "scenario"])
    assert rows["truth"]["depletion"].nunique() == 1
    assert rows["mean"]["sigma_r", names[1]] < rows["mean"]["sigma_r", names[0]]


def test_failed_fits_are_counted_and_not_redrawn():
    study = fs.study("kimura-1996", scenario="S2", method="least-squares", replicates=40, jobs=1)
    row = study.rows.iloc[0]
    assert row["failed"] > 0 and row["failed"] + row["fits"] == 40
    assert f"{row['failed']} of 40 fits failed" in study.warnings[0]


def test_a_replicate_depends_on_neither_the_workers_nor_the_other_scenarios(monkeypatch):
    alone = fs.study("kimura-1996", **SMALL, jobs=1)
    monkeypatch.setattr(parallel, "_WORTH_STARTING", -1)
    among = fs.study("kimura-1996", scenario=["S1", "S3"], replicates=6, jobs=2).rows
    assert (
        among.query("scenario == 'S3' and method == 'kalman'")
        .reset_index(drop=True)
        .equals(alone.rows)
    )
    assert not fs.study("kimura-1996", **SMALL, seed=2, jobs=1).rows.equals(alone.rows)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    words = [
        "study",
        "kimura-1996",
        "--scenario",
        "S3",
        "--method",
        "kalman",
        "--replicates",
        6,
        "--jobs",
        1,
        "--out",
        tmp_path,
    ]
    calls, attempt = [], kimura.attempt

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(kimura, "attempt", counted)
    assert cli(*words).status == 130
    path = tmp_path / JOURNAL
    path.write_bytes(path.read_bytes()[:-20])  # as if killed in the middle of the fourth line
    assert cli(*words).status == 0 and len(calls) == 5 + 3
    assert_same_result(fs.load(tmp_path), fs.study("kimura-1996", **SMALL, jobs=1))
    assert (tmp_path / "errors_s3.png").exists()
    assert "another study, seed or version" in cli(*words, "--seed", 2).err


def test_a_run_as_the_truth_is_the_self_test(tmp_path):
    fit = fs.fit(
        EXAMPLES / "yellowfin.csv", fs.DelayDifference(natural_mortality=0.6, variance_ratio=0.003)
    )
    fit.save(tmp_path)
    rows = cli(
        "study", tmp_path, "--replicates", 5, "--method", "kalman,least-squares", "--json"
    ).json["rows"]
    own = fs.diagnose(fit, only="self-test", replicates=5).tables["self_test_summary"].iloc[0]
    first, other = (row for row in rows if row["quantity"] == own["quantity"])
    assert (first["mean"], first["truth"]) == (own["mean"], own["truth"])
    assert other["method"] == "least-squares" and other["mean"] != first["mean"]


@pytest.mark.skipif(parallel.cores(None) < 2, reason="needs two cores")
def test_a_local_worker_that_dies_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_STARTING", -1)
    code = "import os\nif not marker.exists(): marker.touch(); os._exit(1)"
    dying = partial(exec, code, {"marker": tmp_path / "died"})
    assert parallel.results([dying, partial(abs, -2)], "", jobs=2) == [None, 2]
    assert (tmp_path / "died").exists()


def test_a_cluster_on_loopback_survives_a_killed_worker(tmp_path):
    options = SMALL | {"replicates": 40}
    with losing_a_worker(tmp_path, after=3, of=40) as address:
        found = fs.study("kimura-1996", scheduler=address, folder=tmp_path, **options)
    assert_same_result(found, fs.study("kimura-1996", jobs=1, **options))
