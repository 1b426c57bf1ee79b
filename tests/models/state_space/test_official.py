"""Official assessments from SAM's ``.rds`` files, against SAM's own results."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.api import prepared
from fishstate.models.fitting.preparation import data_checks
from fishstate.models.state_space.engine import ENGINE

from support import SHARED, cli, shared

NAMES = sorted(p.stem for p in SHARED.glob("data/sam/*.rds") if p.stem != "ns_cod_aln")
STALLED = {"mackerel_2019": {"f_sd[2-7]": 1e-4}}
"""Where SAM's search stopped with an sd at zero, although the likelihood rises from there."""


def expected(name):
    return json.loads(shared(f"expected/sam/{name}.json").read_bytes())


@pytest.mark.parametrize("name", NAMES)
def test_the_fit_is_sams(name):
    sam = expected(name)
    held = {"fixed": STALLED[name]} if name in STALLED else {}
    fit = fs.fit(shared(f"data/sam/{name}.rds"), fs.StateSpace(**held))
    assert fit.converged and fit.objective == pytest.approx(sam["objective"], abs=1e-4)
    assert fit.values["n_observations"] == sam["n_observations"]
    for key, series in sam["series"].items():
        ours = fit.series[key].loc[series["year"]]
        np.testing.assert_allclose(ours["estimate"], series["estimate"], rtol=2e-3)
        np.testing.assert_allclose(ours["se"] / ours["estimate"], series["log_se"], rtol=0.03)


def test_an_sd_that_stalls_at_zero_is_not_taken_for_the_optimum():
    fit = fs.fit(shared("data/sam/mackerel_2019.rds"), fs.StateSpace())
    assert fit.converged and fit.objective < expected("mackerel_2019")["objective"] - 4


def at_start(model, stock):
    model, stock = prepared(stock, model)
    problem = ENGINE.problem(model, stock)
    states = problem.dynamics.initial_states()
    return (
        model.fixed,
        problem.parameters.names,
        problem.numeric(problem.parameters.start).costs(states),
    )


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("mackerel_2019", "stock.xlsx"),
        ("wbss_herring_multifleet", "stock.xlsx"),
        ("ns_herring_components", "stock"),
        ("ns_cod_covariance", "stock.xlsx"),
        ("ns_cod_biology", "stock"),
        ("nss_herring_2018", "stock"),
    ],
)
def test_converted_files_and_settings_state_the_same_model(tmp_path, name, target):
    source, config = shared(f"data/sam/{name}.rds"), tmp_path / "model.toml"
    assert cli("convert", source, tmp_path / target).status == 0
    config.write_text(cli("settings", "state-space", source).out, encoding="utf-8")
    old, new = fs.read_stock(source), fs.read_stock(tmp_path / target)
    assert (new, new.as_given) == (old, old.as_given)
    from_file = fs.StateSpace(**tomllib.loads(config.read_text(encoding="utf-8")))
    assert at_start(from_file, replace(new, defaults={})) == at_start(fs.StateSpace(), old)


def test_a_setting_goes_over_the_files_even_at_its_usual_value():
    stock = fs.read_stock(shared("data/sam/wbss_herring_2026.rds"))
    assert (
        prepared(stock, replace(fs.StateSpace(), last_year=2020))[0].recruitment == "hockey-stick"
    )
    assert prepared(stock, fs.StateSpace(file_settings=False))[0].observation_correlations == {}
    fit = fs.fit(stock, fs.StateSpace(recruitment="random-walk"))
    assert fit.settings.recruitment == "random-walk" and fit.settings.observation_correlations
    assert "holds recruitment_a, recruitment_b, and these settings do not" in " ".join(fit.warnings)


def test_an_option_that_we_lack_is_refused_by_name_but_the_data_can_be_used():
    path = shared("data/sam/ns_cod_aln.rds")
    done = cli("fit", "state-space", path)
    assert done.status == 2 and "obsLikelihoodFlag (ALN)" in done.err
    assert cli("inspect", path).status == 0


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mackerel_2019", "given for catch, or the tags"),
        ("ns_herring_components", "spawning ground"),
    ],
)
def test_other_models_say_what_they_cannot_use(name, words):
    model, stock = prepared(shared(f"data/sam/{name}.rds"), fs.KalmanEM())
    assert words in " ".join(check.message for check in data_checks(model, stock))
