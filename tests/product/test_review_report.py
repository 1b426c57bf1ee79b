"""What a review panel looks for in the report, as a browser and a notebook show it."""

import json
import os
import re
import shutil
import subprocess
from dataclasses import fields
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.advice.settings import AdviceSettings
from fishstate.api import joined, save
from fishstate.cli.main import command_parser
from fishstate.report.biology import cohort_pairs
from fishstate.report.overview import overview

from awkward_stocks import fitted
from support import EXAMPLES, cod, shared

MEASURE = """<script>
const cut = [...document.querySelectorAll("table")].filter(t => !t.closest(".detail")).filter(t => {
  const box = t.closest("details"); if (box) box.open = true;
  return t.getBoundingClientRect().width > t.parentElement.getBoundingClientRect().width + 1;
}).map(t => t.rows[0].innerText);
document.title = JSON.stringify({tables: document.querySelectorAll("table").length, cut});
</script>"""


@cache
def reviewed():
    fit = fitted()
    agreed = {"fmsy": 0.3, "limit_biomass": 500, "trigger_biomass": 800}
    advice = fs.advise(fit, framework="ices", draws=50, **agreed)
    return joined(fit, fs.diagnose(fit, only=["retro"], peels=2, jobs=1), advice)


def test_the_reference_points_are_drawn():
    def levels(name):
        lines = fs.plot(reviewed(), name).axes[0].lines
        return {line.get_ydata()[0] for line in lines if line.get_linestyle() != "-"}

    assert {500, 800} <= levels("ssb") and levels("fbar") == {0.3}


def test_the_status_is_adjusted_for_rho():
    fit = reviewed()
    retro, status = fit.diagnostics.values["retro"], fit.advice.values["status"]
    biomass = status["biomass_ratio"] / (1 + retro["mohn_rho"]["ssb"])
    fishing = status["fishing_ratio"] / (1 + retro["mohn_rho_last_catch_year"]["fbar"])
    text = dict(overview(fit).lines)["With Mohn's rho"]
    assert re.findall(r"be ([\d.]+) times", text) == [f"{biomass:.2f}", f"{fishing:.2f}"]


def test_cohorts_are_followed_a_year_on():
    strength = np.random.default_rng(1).lognormal(size=12)
    index = pd.DataFrame({1: strength[1:], 2: 0.5 * strength[:-1]}, range(2000, 2011))
    index.loc[2003, 1] = 0
    pairs = cohort_pairs(index)[1]
    assert len(pairs) == 9 and (pairs["older"] == 0.5 * pairs["younger"]).all()


def test_process_residuals_are_standard_normal_when_the_model_holds():
    fit = fs.fit(fs.simulate(cod(), seed=3).data, cod().settings)
    table = fs.diagnose(fit, only=["residuals"], jobs=1).tables["residuals_process"]
    assert set(table["name"]) == {"Numbers", "F"} and table["year"].min() == fit.data.years[1]
    for _, own in table.groupby("name")["residual"]:
        assert abs(own.mean()) < 0.2 and own.std() == pytest.approx(1, abs=0.15)


def test_process_residuals_keep_their_scale_when_survival_has_almost_no_error():
    fit = fs.fit(shared("data/sam/nss_herring_2018.rds"), fs.StateSpace(optimum="first"))
    table = fs.diagnose(fit, only=["residuals"], jobs=1).tables["residuals_process"]
    assert table.query("name == 'Numbers'")["residual"].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("stock", "options"),
    [
        ("ns_whiting_2018", {"fmsy": 0.17, "limit_biomass": 119_970, "trigger_biomass": 166_708}),
        (
            "wbss_herring_4fleets.rds",
            {"fmsy": 0.31, "limit_biomass": 12e4, "trigger_biomass": 15e4},
        ),
        ("ns_whiting_2018", {"framework": "us"}),
    ],
)
def test_no_main_table_is_cut_off(stock, options, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    fit = fs.fit(shared(f"data/sam/{stock}"), fs.StateSpace())
    usual = {"framework": "ices", "draws": 50, "last_tac": 2e4, "last_advice": 2e4}
    advice = fs.advise(fit, **usual | options)
    run = joined(fit, advice, fs.diagnose(fit, only=["retro", "residuals"], peels=1, jobs=1))
    save(run, tmp_path / "run", report=True, jobs=1)
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    # A4 less its margins is 180 mm.
    printed = page.replace("@media print", "@media all").replace(
        "<body>", '<body style="width:180mm">'
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    for width, text in ((1200, page), (800, printed)):
        (file := tmp_path / "page.html").write_text(text + MEASURE, encoding="utf-8")
        own = [f"--user-data-dir={tmp_path / str(width)}", f"--window-size={width},900"]
        done = subprocess.run(
            [browser, *flags, *own, file.as_uri()],
            capture_output=True,
            text=True,
            timeout=120,
            check=True,
        )
        found = json.loads(re.search(r"<title>(.*)</title>", done.stdout)[1])
        assert found["tables"] > 5 and not found["cut"], width


def test_a_notebook_shows_a_figure_with_no_magic():
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import start_new_kernel

    code = (
        "import fishstate as fs\n"
        f"fit = fs.fit({str(EXAMPLES / 'yellowfin.csv')!r}, fs.SurplusProduction())\n"
        "fs.plot(fit, 'biomass')"
    )
    (kernel, client), outputs = start_new_kernel(), []
    try:
        client.execute_interactive(code, timeout=200, output_hook=outputs.append)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert sum("image/png" in x["content"].get("data", {}) for x in outputs) == 1


def test_the_help_of_advise_has_every_setting_in_a_group():
    text = command_parser("advise", []).format_help()
    assert "\nsettings:" not in text and "framework us:" in text and "Example:" in text
    assert all(f"--{item.name.replace('_', '-')}" in text for item in fields(AdviceSettings))
