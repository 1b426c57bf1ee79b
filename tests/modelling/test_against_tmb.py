"""Nine models against TMB's fits, and a six-age SAM against the package's own."""

import inspect
import json
import re
from functools import cache

import numpy as np
import own_models
import pandas as pd
import pytest

import fishstate as fs

from support import assert_same_result, shared


@cache
def fitted(name):
    data = own_models.data_for(name, shared(f"data/models/{name}.csv"))
    return fs.fit(data, own_models.NINE[name])


def hidden(fit, name):
    """The row of a state or effect that TMB calls, say, ``u[2003]`` or ``x[1959,north_fork]``."""
    stem, first, *others = re.split(r"[\[,]", name[:-1])
    if "own" in fit.tables:
        return fit.tables["own"].set_index(["fish", "entry"]).loc[int(first), "uv".index(stem)]
    if stem in fit.values["effects"]:
        table = fit.tables[stem]
        return table[table.iloc[:, 0].astype(str) == first].iloc[0]
    return fit.series[f"{stem}[{others[0]}]" if others else stem].loc[int(first)]


@pytest.mark.parametrize("name", own_models.NINE)
def test_the_fit_is_tmbs(name):
    fit, peer = fitted(name), json.loads(shared(f"expected/models/{name}.json").read_bytes())
    assert len(inspect.getsourcelines(own_models.NINE[name])[0]) < 30
    assert fit.converged and fit.objective == pytest.approx(peer["objective"], abs=1e-3)
    assert fit.values["n_parameters"] == peer["n_parameters"]
    pairs = [(fit.parameters.loc[key], own) for key, own in peer["parameters"].items()]
    for key, own in (peer.get("random_effects", {}) | peer.get("derived", {})).items():
        pairs.append((hidden(fit, key), own))
    for found, wanted in pairs:
        assert found["estimate"] == pytest.approx(wanted["estimate"], abs=wanted["se"] / 100)
        for key in {"se", "se_given_parameters"} & set(found.index):
            assert found[key] == pytest.approx(wanted[key], rel=0.01)


@pytest.mark.parametrize("name", [name for name in own_models.NINE if name != "growth_individual"])
def test_each_is_diagnosed_saved_and_opened(name, tmp_path):
    fit = fitted(name)
    found = fs.diagnose(fit, peels=2, jitters=1, replicates=3, jobs=1)
    assert found.tables["refits"]["converged"].mean() > 0.75
    assert len(found.residuals) >= fit.values["n_observations"] - 3
    assert found.residuals["residual"].std() == pytest.approx(1, abs=0.2)
    has_report = name in ("maturity", "multivariate_walk", "trend_sites")
    fs.save(fit, tmp_path, diagnostics=found, report=has_report, jobs=1)
    run = fs.load(tmp_path, model=own_models.NINE[name])
    assert_same_result(fs.load(tmp_path).diagnostics, found)
    assert run.data == fit.data and run.summary() == fit.summary()
    assert fs.fit(run.data, run.settings).objective == pytest.approx(fit.objective)


def test_plain_starts_serve():
    class Plain(own_models.RickerHierarchical):
        beta = own_models.Positive(1e-5, by="stock")

    class AtZero(own_models.StudentLevel):
        x = own_models.State()

    for name, model in {"ricker_hierarchical": Plain, "student_level": AtZero}.items():
        fit = fs.fit(fitted(name).data, model)
        assert fit.converged and fit.objective == pytest.approx(fitted(name).objective, abs=1e-4)


def test_a_six_age_sam_is_the_built_in_model():
    stock = fs.read_stock(shared("data/stocks/cod"))
    survey = stock.surveys[0]
    settings = fs.StateSpace(drop_indices=[own.name for own in stock.surveys[1:]])
    built_in = fs.fit(stock, settings)
    tables = {
        "catch": stock.catch[0].at_age,
        "survey": survey.at_age,
        "m": stock.natural_mortality,
        "weight": stock.stock_weights,
        "maturity": stock.maturity,
    }
    tables = {name: table.frame() for name, table in tables.items()}
    fit = fs.fit(tables, own_models.SixAges)
    assert len(inspect.getsourcelines(own_models.SixAges)[0]) < 30
    assert fit.converged and fit.objective == pytest.approx(built_in.objective, abs=1e-6)
    np.testing.assert_allclose(fit.series["ssb"], built_in.series["ssb"], rtol=2e-3)
    np.testing.assert_allclose(fit.series["n[1]"], built_in.series["recruitment"], rtol=2e-3)
    ours, theirs = (
        fs.diagnose(x, only=["residuals", "retro"], peels=2, jobs=1) for x in (fit, built_in)
    )
    both = ours.residuals.replace({"survey": survey.name}).merge(
        theirs.residuals, on=["year", "name", "age"]
    )
    assert len(both) > 450
    np.testing.assert_allclose(both["residual_x"], both["residual_y"], atol=1e-2)
    assert "ssb" in ours.mohn_rho

    long = pd.concat({name: table.stack() for name, table in tables.items()}, axis=1)
    long = long.rename_axis(["year", "age"]).reset_index().sample(frac=1, random_state=1)
    assert fs.fit(long, own_models.SixAges).objective == pytest.approx(fit.objective, abs=1e-6)
    simulated = fs.simulate(fit).data
    again = fs.fit(simulated.table.frame(), own_models.SixAges)
    assert again.data.table == simulated.table and again.converged
