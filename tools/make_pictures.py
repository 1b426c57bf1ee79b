"""Draw the manual's pictures from the bundled examples: ``python tools/make_pictures.py``.

The picture of a report also needs Chromium on the path.
"""

import io
import os
import shutil
import subprocess
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

from PIL import Image

import fishstate as fs
from fishstate.cli.examples import BUNDLED
from fishstate.report.drawing import house_style

FOLDER = Path(__file__).parent.parent / "docs" / "pictures"
STOCK, TUNA = BUNDLED / "simulated_stock", BUNDLED / "yellowfin.csv"


def settings(name):
    return tomllib.loads((BUNDLED / name).read_text(encoding="utf-8"))


def simulated_tunas():
    """Fits of six stocks that differ in how much their recruitment varies."""
    model, fits = fs.DelayDifference(natural_mortality=0.6, rho=1), {}
    for seed, sd in enumerate((0.3, 0.4, 0.5, 0.6, 0.75, 0.9), start=1):
        truth = fs.fit(TUNA, replace(model, fixed={"recruitment_sd": sd}))
        fits[f"Simulated {seed}"] = fs.fit(fs.simulate(truth, seed=seed).data, model)
    return fits


def figures(run):
    """By page, a result and the name of its figure."""
    grid = {"targets": [0.2, 0.3, 0.4, 0.5], "trigger_biomass": [0, 60_000, 90_000]}
    return {
        "state-space": (run, "summary"),
        "catch-at-age": (fs.fit(STOCK, fs.CatchAtAge()), "recruitment_deviations"),
        "kalman-em": (fs.fit(STOCK, fs.KalmanEM()), "filter"),
        "delay-difference": (
            fs.fit(TUNA, fs.DelayDifference(**settings("yellowfin.toml"))),
            "filter",
        ),
        "surplus-production": (fs.fit(TUNA, fs.SurplusProduction()), "status"),
        "imputation": (fs.impute(BUNDLED / "marlin.csv", scale="log"), "series"),
        "recoveries": (fs.smooth_recoveries(BUNDLED / "simulated_recoveries.csv"), "intensity"),
        "diagnostics": (run, "retro"),
        "advice": (
            fs.advise(run, scenarios=["no-fishing", "status-quo", "f=0.5"], limit_biomass=4e4),
            "forecast_ssb",
        ),
        "equilibrium": (run, "equilibrium_curves"),
        "harvest-rules": (fs.evaluate(run, assessment="shortcut", **grid), "rule_grid"),
        "studies": (fs.study("kimura-1996", scenario="S3"), "errors_S3"),
        "pooling": (fs.pool(simulated_tunas(), "recruitment_sd"), "pooled"),
    }


def keep(source, name):
    Image.open(source).convert("RGB").quantize(128).save(FOLDER / f"{name}.png", optimize=True)


def screenshot(run):
    with tempfile.TemporaryDirectory() as folder:
        fs.save(run, folder)
        flags = [
            "--headless",
            "--hide-scrollbars",
            "--window-size=1280,860",
            f"--user-data-dir={folder}/p",
        ]
        flags += ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
        flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        page, picture = Path(folder, "report.html").as_uri(), Path(folder, "top.png")
        subprocess.run(
            [shutil.which("chromium"), *flags, f"--screenshot={picture}", page],
            check=True,
            capture_output=True,
        )
        keep(picture, "report")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    whole = fs.assess(STOCK, **settings("assess.toml"))
    for page, (result, name) in figures(whole).items():
        with house_style():
            fs.plot(result, name).savefig(buffer := io.BytesIO(), dpi=90)
        keep(buffer, page)
    screenshot(whole)
