"""The whole assessment in one command, and the first screen of its report."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate import progress
from fishstate.assessment import chosen_model, read
from fishstate.report import images

from support import EXAMPLES, assert_same_result, cli, shared

STOCK, YELLOWFIN = EXAMPLES / "simulated_stock", EXAMPLES / "yellowfin.csv"


@pytest.mark.parametrize(
    ("path", "model", "why"),
    [
        ("stocks/cod", "state-space", "52 of the 52 years"),
        ("sam/ns_whiting_2018.rds", "state-space", "SAM's configuration"),
        ("production/cuckoo_ray_9a.csv", "surplus-production", "no ages"),
        ("asap/*.dat", "catch-at-age", "ASAP's"),
    ],
)
def test_the_model_for_real_data(path, model, why):
    name, reason = chosen_model(read(min(shared("data").glob(path)), {}), None, ())
    assert name == model and why in reason


def test_the_model_for_few_ages_or_no_survey():
    stock = fs.read_stock(STOCK)
    numbers = stock.catch[0].at_age.frame()
    totals = numbers.sum(axis=1, min_count=1).to_frame("total")
    numbers.loc[:2005] = np.nan
    sparse = replace(stock, catch=[replace(stock.catch[0], at_age=numbers, annual=totals)])
    assert chosen_model(sparse, None, ())[1].endswith(
        "catch-at-age, because only 18 of the 35 years of catch have ages."
    )
    assert chosen_model(replace(stock, surveys=()), None, ())[0] == "catch-at-age"


def test_it_is_the_three_commands_in_turn_and_flags_beat_the_file(tmp_path):
    text = "natural_mortality = 0.3\nrho = 0.9\n[diagnose]\nonly = ['retro']\npeels = 4\n"
    text += "[advise]\ndraws = 50"
    (tmp_path / "all.toml").write_text(text, encoding="utf-8")
    words = ["--config", tmp_path / "all.toml", "--natural-mortality", 0.6, "--peels", 1]
    done = cli(
        "assess", YELLOWFIN, *words, "--scenarios", "f=0.2", "--out", tmp_path / "run", "--json"
    )
    fit, run = (
        fs.fit(YELLOWFIN, fs.DelayDifference(natural_mortality=0.6, rho=0.9)),
        fs.load(tmp_path / "run"),
    )
    assert done.status == 0 and done.json["objective"] == fit.objective
    assert (
        done.json["advice"]["scenarios"][0]["f"] == 0.2
        and "natural_mortality" in done.json["choice"]
    )
    assert_same_result(run.advice, fs.advise(fit, draws=50, scenarios="f=0.2"))
    assert_same_result(run.diagnostics, fs.diagnose(fit, only="retro", peels=1))
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    top = page.partition("<nav>")[0]
    assert all(
        word in top for word in ("Converged", "Catches for 1968", "Biomass in 1967 is", "because")
    )
    assert ">status_quo<" not in page and "Status quo F" in page


def test_a_fit_that_fails_is_saved_with_no_advice(tmp_path):
    done = cli("assess", STOCK, "--catch-scaling", "1989-2023", "--out", tmp_path, "--no-report")
    assert done.status == 3 and "DID NOT CONVERGE" in done.out and fs.load(tmp_path).advice is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("fbar_age = [2, 4]", "fbar_ages"),
        ("[advise]\nframework = 'icez'", "advise: setting framework"),
        ("[advice]\ndraws = 50", "Did you mean 'advise'"),
        ("[fit]\npeels = 2", "Put it under [diagnose]"),
        ("plus_age = 5\n[fit]\nplus_age = 6", "Keep one"),
        ("fit = 3", "a table of settings"),
        ("model = 'sam'", "state-space"),
        ("model = 'catch-at-age'\ndraws = 100", "both fit and advise"),
        ("model = 'surplus-production'", "needs catch and indices"),
    ],
)
def test_slips_in_the_settings(text, words, tmp_path):
    (tmp_path / "all.toml").write_text(text, encoding="utf-8")
    done = cli("assess", STOCK, "--config", tmp_path / "all.toml", "--out", tmp_path / "run")
    assert done.status == 2 and words in done.err and not (tmp_path / "run").exists()


def test_only_new_figures_are_drawn_and_a_stale_one_is_never_kept(tmp_path, monkeypatch):
    drawn, png = [], images._png
    monkeypatch.setattr(images, "_png", lambda plot, key: drawn.append(plot.name) or png(plot, key))

    def saved(fit, **parts):
        drawn.clear()
        fs.save(fit, tmp_path, jobs=1, **parts)
        return set(drawn)

    fit = fs.fit(YELLOWFIN, fs.DelayDifference(natural_mortality=0.6, method="least-squares"))
    first = saved(fit)
    (tmp_path / "data.png").write_bytes((tmp_path / "data.png").read_bytes()[:500])
    second = saved(fs.load(tmp_path), advice=fs.advise(fit, scenarios="f=0.2", draws=20))
    assert second & first == {"data", "summary"} and "forecast_ssb" in second
    assert saved(fs.fit(YELLOWFIN, replace(fit.settings, units={"biomass": "t"}))) == first


def test_figures_do_not_depend_on_the_cores(tmp_path):
    for jobs in ("1", "2"):
        words = ["fit", "delay-difference", YELLOWFIN, "--jobs", jobs, "--out", tmp_path / jobs]
        subprocess.run(
            [sys.executable, "-m", "fishstate", *map(os.fspath, words)],
            check=True,
            capture_output=True,
        )
    assert (tmp_path / "1" / "report.html").read_bytes() == (
        tmp_path / "2" / "report.html"
    ).read_bytes()


def test_results_are_tables_in_a_notebook_and_names_stay_text():
    data = replace(fs.read_series(YELLOWFIN), name="<b>tuna</b>")
    fit = fs.fit(data, fs.DelayDifference(natural_mortality=0.6))
    for result in (fit, fs.advise(fit, draws=20), fs.diagnose(fit, only="residuals")):
        page = result._repr_html_()
        assert "<table>" in page and "&lt;b&gt;tuna" in page and "<b>" not in page
    assert fit._repr_html_().count("<tr>") == 2 + 3 + len(fit.parameters)


def test_long_work_shows_a_bar_with_the_time_left(monkeypatch, capsys):
    assert list(progress.track(range(3), "Quick", 3)) == [0, 1, 2] and not capsys.readouterr().err
    monkeypatch.setattr(progress, "_PATIENCE", {True: 0, False: 0})
    list(progress.track(range(3), "Slow", 3))
    assert "Slow:  33%" in capsys.readouterr().err
