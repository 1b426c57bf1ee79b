"""The run folder: what is in it, and that writing it loses nothing."""

import errno
import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest

import fishstate as fs

from support import EXAMPLES, assert_same_result, cli


@pytest.fixture(scope="module")
def fits():
    data = EXAMPLES / "yellowfin.csv"
    return [
        fs.fit(data, fs.DelayDifference(natural_mortality=m, rho=1, variance_ratio=0.01))
        for m in (0.6, 0.5)
    ]


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.quick
def test_the_demo_writes_a_self_contained_report(tmp_path):
    done = cli("demo", "--out", tmp_path)
    assert done.status == 0 and "295.258671" in done.out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "could not be drawn" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", page)
    assert page.index("Converged") < page.index("<h2")
    assert headings[:4] == ["State of the stock", "Data", "Fits to the data", "Residuals"]
    assert (tmp_path / "likelihood_surface.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(tmp_path / "biomass.csv")["estimate"].iloc[-1] == pytest.approx(
        673.92, abs=0.01
    )


def test_result_json_alone_reproduces_the_run(tmp_path, fits):
    fits[0].save(tmp_path / "run")
    (tmp_path / "run" / "result.json").rename(tmp_path / "alone.json")
    loaded = fs.load(tmp_path / "alone.json")
    assert_same_result(loaded, fits[0])
    assert_same_result(fs.fit(loaded.data, loaded.settings, seed=loaded.seed), fits[0])
    assert {"fishstate", "numpy", "casadi"} <= set(loaded.versions)


def test_a_fit_cannot_be_changed(fits):
    fit, before = fits[0], fits[0].summary()
    for table in (fit.series["biomass"], fit.parameters):
        table.loc[:, "estimate"] = 0.0
    with pytest.raises(AttributeError):
        fit.objective = 0
    with pytest.raises(TypeError):
        fit.series["biomass"] = None
    assert fit.summary() == before


def test_other_files_in_the_folder_are_left_alone(tmp_path, fits):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    fs.save(fits[0], tmp_path, advice=fs.advise(fits[0], draws=20), report=False)
    assert (tmp_path / "advice_scenarios.csv").exists()
    fits[1].save(tmp_path)
    assert (tmp_path / "notes.txt").read_bytes() == b"mine"
    assert not (tmp_path / "advice_scenarios.csv").exists()
    assert fs.load(tmp_path).objective == fits[1].objective


@pytest.mark.parametrize("name", ["biomass.csv", "result.json"])
def test_someone_elses_file_of_the_same_name_stops_the_write(tmp_path, fits, name):
    (tmp_path / name).write_bytes(b"{}")
    with pytest.raises(fs.InputError, match="Nothing was written"):
        fits[0].save(tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_another_kind_of_run_does_not_replace_a_fit(tmp_path, fits):
    fits[0].save(tmp_path)
    with pytest.raises(fs.InputError, match="another command"):
        fs.compare(fits).save(tmp_path)


def test_a_doctored_list_of_files_removes_nothing_outside_the_run(tmp_path, fits):
    (tmp_path / "keep.csv").write_bytes(b"mine")
    fits[0].save(tmp_path / "run")
    path = tmp_path / "run" / "result.json"
    document = json.loads(path.read_bytes())
    document["files"] += ["../keep.csv", str(tmp_path / "keep.csv")]
    path.write_text(json.dumps(document), encoding="utf-8")
    fits[1].save(tmp_path / "run")
    assert (tmp_path / "keep.csv").exists()


@pytest.mark.parametrize("after", [0, 1, 5])
@pytest.mark.parametrize(
    ("owner", "step", "fault", "raised"),
    [
        (os, "fsync", OSError(errno.ENOSPC, "No space left on device"), fs.InputError),
        (os, "fsync", KeyboardInterrupt(), KeyboardInterrupt),
        (Path, "replace", KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_full_disk_or_an_interruption_changes_nothing(
    tmp_path, fits, monkeypatch, owner, step, fault, raised, after
):
    fits[0].save(tmp_path / "old")
    before, original, calls = contents(tmp_path / "old"), getattr(owner, step), []

    def faulty(*arguments):
        calls.append(arguments)
        if len(calls) == after + 1:
            raise fault
        return original(*arguments)

    monkeypatch.setattr(owner, step, faulty)
    for folder in ("old", "new"):
        calls.clear()
        with pytest.raises(raised):
            fits[1].save(tmp_path / folder)
    assert contents(tmp_path / "old") == before
    assert not (tmp_path / "new").exists()


def test_an_edited_run_is_refused_but_a_reformatted_one_opens(tmp_path, fits):
    fits[0].save(tmp_path)
    document = json.loads((tmp_path / "result.json").read_bytes())
    (tmp_path / "result.json").write_text(json.dumps(document, indent=2), encoding="utf-16")
    assert_same_result(fs.load(tmp_path), fits[0])
    document["series"]["biomass"]["estimate"][-1] *= 2
    (tmp_path / "result.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(fs.InputError, match="edited after it was saved"):
        fs.load(tmp_path)


def test_adding_to_a_run_loses_neither_its_report_nor_another_fit(tmp_path, fits):
    fs.save(fits[0], tmp_path / "a")
    fits[1].save(tmp_path / "b")
    assert "but not its report" in cli("advise", tmp_path / "a", "--no-report").err
    assert cli("advise", tmp_path / "a", "--out", tmp_path / "b").status == 2
    assert fs.load(tmp_path / "b").objective == fits[1].objective
    fits[1].save(tmp_path / "a")
    assert not (tmp_path / "a" / "report.html").exists()


def test_a_later_format_is_refused_by_name(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 99}', encoding="utf-8")
    with pytest.raises(fs.InputError, match="Upgrade fishstate"):
        fs.load(tmp_path)


def test_a_run_gets_the_permissions_of_any_new_folder(tmp_path, fits, monkeypatch):
    """Files keep the access rights of the folder that they were made in, on Windows."""
    modes, rename = [], Path.replace

    def spying(path, target):
        modes.append(path.parent.parent.stat().st_mode)
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", spying)
    fits[0].save(tmp_path / "run")
    (tmp_path / "plain").mkdir()
    assert {*modes, (tmp_path / "run").stat().st_mode} == {(tmp_path / "plain").stat().st_mode}


def test_a_file_that_is_held_open_is_named(tmp_path, fits, monkeypatch):
    fits[0].save(tmp_path)
    before, rename = (tmp_path / "result.json").read_bytes(), Path.replace

    def denied(path, target):
        if target.name == "biomass.csv":
            raise PermissionError(13, "Access is denied", str(path), None, str(target))
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", denied)
    with pytest.raises(fs.InputError, match=r"biomass\.csv .* may have it open"):
        fits[1].save(tmp_path)
    assert (tmp_path / "result.json").read_bytes() == before
