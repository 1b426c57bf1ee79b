"""Data that are short, flat, gappy or extreme give a result or a clear error, and nothing else."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.models.registry import MODELS, model_class
from fishstate.report import fits

from support import EXAMPLES, cli, shared

KINDS = ("short", "flat", "gappy", "extreme")


def hard_table(kind, rng, columns):
    years = int(rng.integers(3, 7) if kind == "short" else rng.integers(8, 14))
    values = 100 * np.exp(rng.normal(0, 0.4, (years, columns)) - 0.5 * np.arange(columns))
    if kind == "flat":
        values[:] = values[0] if rng.random() < 0.5 else 5
    elif kind == "gappy":
        values[rng.random(values.shape) < 0.5] = rng.choice([np.nan, 0])
    elif kind == "extreme":
        values *= 10.0 ** rng.choice([-30, -9, 0, 0, 0, 9, 30], (years, 1) if columns > 1 else 1)
    return pd.DataFrame(
        values, pd.RangeIndex(2000, 2000 + years, name="year"), range(1, columns + 1)
    )


def hard_data(name, kind, rng):
    if model_class(name)._reads == "series":
        table = hard_table(kind, rng, 2)
        return fs.CatchSeries(table[1].fillna(0), table[2].rename("index"))
    catch, index = (hard_table(kind, rng, 3) for _ in range(2))
    return fs.Stock(
        catch,
        natural_mortality=rng.choice([0, 0.2, 4]),
        maturity=[0, 0.5, 1],
        stock_weights=[1, 2, 3],
        surveys=[fs.Survey("survey", index, timing=0.5)],
    )


def try_everything(name, kind, seed, folder):
    try:
        data = hard_data(name, kind, np.random.default_rng([seed, KINDS.index(kind)]))
        fit = fs.fit(data, model_class(name)(**{"starts": 1} if name == "kalman-em" else {}))
    except fs.InputError as error:
        assert len(str(error)) > 40
        return
    assert fit.summary() and (fit.converged or fit.warnings)
    if fit.converged:
        key = "ssb" if "ssb" in fit.series else "biomass"
        assert np.isfinite(fit.series[key]["estimate"]).all() and np.isfinite(fit.objective)
    fs.save(fit, folder, diagnostics=fs.diagnose(fit, only="residuals"), report=False)
    assert fs.load(folder).converged == fit.converged
    for work in (lambda: fs.advise(fit, draws=20, force=True), lambda: fs.simulate(fit)):
        try:
            work()
        except (fs.InputError, fs.NotConvergedError) as error:
            assert len(str(error)) > 40


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", MODELS)
def test_only_a_result_or_a_clear_error(name, kind, seed, tmp_path):
    try_everything(name, kind, seed, tmp_path)


@pytest.mark.quick
def test_a_flat_series_names_what_is_undetermined():
    flags = ("--natural-mortality", 0.3, "--rho", 0.8)
    done = cli("fit", "delay-difference", shared("faults/flat.csv"), *flags)
    assert done.status == 3 and "undetermined" in done.err


@pytest.mark.parametrize("name", MODELS)
def test_a_failure_of_the_linear_algebra_is_a_fit_that_did_not_converge(
    name, tmp_path, monkeypatch
):
    def singular(*_, **__):
        raise np.linalg.LinAlgError("Singular matrix")

    is_series = model_class(name)._reads == "series"
    with monkeypatch.context() as patch:
        patch.setattr(np.linalg, "solve", singular)
        data = EXAMPLES / ("yellowfin.csv" if is_series else "simulated_stock")
        done = cli("fit", name, data, "--out", tmp_path, "--json")
    assert done.status == 3 and not done.json["converged"] and "Singular matrix" in done.err
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Did not converge" in page and "could not be drawn" not in page
    assert cli("advise", tmp_path, "--force").status == 3
    assert cli("diagnose", tmp_path, "--only", "residuals,profile,self-test").status == 3


@pytest.mark.parametrize("broken", ["_summary", "state_section"])
def test_results_are_saved_whatever_befalls_the_report(broken, tmp_path, monkeypatch):
    monkeypatch.setattr(fits, broken, lambda *_: 1 / 0)
    done = cli("demo", "--out", tmp_path)
    assert done.status == 0 and "ZeroDivisionError" in done.err
    assert json.loads((tmp_path / "result.json").read_bytes())["converged"]
    assert (tmp_path / "report.html").exists() == (broken == "_summary")
    with warnings.catch_warnings(), pytest.warns(UserWarning, match="The results are saved"):
        fs.save(fs.load(tmp_path), tmp_path)
