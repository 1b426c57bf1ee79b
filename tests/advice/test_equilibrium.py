"""Stochastic reference points, against EqSim and the deterministic equilibrium."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import fishstate as fs
from fishstate.advice.equilibrium.recruitment import Recruitment, fitted_curves
from fishstate.advice.equilibrium.simulation import LongRun

from support import EXAMPLES, assert_same_result, cli, cod, shared


def test_cods_points_are_eqsims():
    eqsim = json.loads(shared("expected/advice/eqsim_cod.json").read_bytes())["results"]
    found = fs.equilibrium(cod(), limit_biomass=107_000, trigger_biomass=150_000)
    names = {name: name for name in ("fmsy", "fmsy_lower", "fmsy_upper", "flim")}
    for ours, theirs in (names | {"fp05": "fp05_with_advice_rule"}).items():
        assert found.reference_points["estimate"][ours] == pytest.approx(
            eqsim[theirs]["mean"], rel=0.05
        )


@pytest.mark.parametrize(
    ("name", "curve"),
    [
        ("ricker", lambda s, b: s * np.exp(-b * s)),
        ("beverton-holt", lambda s, b: s / (1 + b * s)),
        ("segmented", np.minimum),
    ],
)
def test_each_curve_is_found_and_is_the_most_likely(name, curve):
    rng = np.random.default_rng(1)
    spawners = rng.uniform(0.1, 4, 200)
    recruits = 3 * curve(spawners, 1.0) * rng.lognormal(0, 0.1, 200)
    pairs = pd.DataFrame({"ssb": spawners, "recruitment": recruits})
    found = fitted_curves(pairs, np.ones((1, 200)), ["ricker", "beverton-holt", "segmented"])
    best = optimize.minimize_scalar(
        lambda b: np.log(recruits / curve(spawners, b)).std(), bounds=(0.5, 2)
    )
    assert found.names[found.kind[0]] == name
    assert [found.b[0], found.sd[0]] == pytest.approx([best.x, best.fun], rel=0.015)


@pytest.mark.parametrize("model", [fs.StateSpace, fs.CatchAtAge, fs.KalmanEM])
def test_with_one_year_of_biology_yield_over_biomass_is_that_per_recruit(model):
    fit = fs.fit(EXAMPLES / "simulated_stock", model(first_year=2000, plus_age=6))
    year = dict.fromkeys(("biology_years", "selectivity_years"), (2023, 2023))
    found = fs.equilibrium(fit, advice_sd=0, replicates=200, years=60, curves="segmented", **year)
    curves = found.tables["curves"].query("0.05 < f < 0.3")
    plain = fs.advise(fit, draws=20, **year).tables["per_recruit"]
    expected = np.interp(
        curves["f"], plain["f"], plain["yield_per_recruit"] / plain["ssb_per_recruit"]
    )
    np.testing.assert_allclose(curves["landings"] / curves["ssb"], expected, rtol=0.04)
    assert len(curves) > 3 and any("Blim is a judgement" in x for x in found.warnings)


def test_advice_takes_its_points_from_the_run(tmp_path):
    fs.fit(EXAMPLES / "simulated_stock", fs.StateSpace()).save(tmp_path)
    words = ["--limit-biomass", 40_000, "--replicates", 100, "--years", 60, "--json", "--no-report"]
    points = {
        k: v["estimate"]
        for k, v in cli("equilibrium", tmp_path, *words).json["reference_points"].items()
    }
    assert points["fmsy_lower"] < points["fmsy"] <= points["fmsy_upper"] <= points["fp05"]
    advice = cli("advise", tmp_path, "--framework", "ices", "--draws", 100, "--json").json
    rates = {row["scenario"]: row["f"] for row in advice["scenarios"]}
    assert [rates["fmsy"], rates["fpa"]] == pytest.approx([points["fmsy"], points["fp05"]])
    assert (tmp_path / "equilibrium_curves.png").exists()
    run = fs.load(tmp_path)
    assert_same_result(fs.equilibrium(run, **vars(run.equilibrium.settings)), run.equilibrium)


def test_a_model_with_no_ages_is_refused():
    fit = fs.fit(EXAMPLES / "yellowfin.csv", fs.DelayDifference(natural_mortality=0.6))
    with pytest.raises(fs.InputError, match="no ages"):
        fs.equilibrium(fit)


def test_recruits_of_age_0_come_from_the_spawners_that_the_f_taken_leaves():
    ones, zeros = np.ones((2, 1)), np.zeros((40, 1), int)
    life = {"natural": 0.2 * ones, "spawning_weights": np.array([[0.0], [1.0]])}
    life |= dict.fromkeys(("f_before_spawning", "catch_weights", "landing_weights"), ones)
    fishery = dict.fromkeys(("selectivity", "landed_fraction"), ones)
    # A segmented curve far below its break: recruits are in proportion to spawners.
    curve = Recruitment(["segmented"], zeros[0], np.log([5e5]), np.array([1e6]), ones[0], ones[0])
    run = LongRun(life, fishery, zeros, zeros, curve, 1.0 + zeros, 2.0 + zeros, 1.0, 0, True)
    found = run.outcomes(np.array([0.1]))
    np.testing.assert_allclose(found["recruitment"], 0.5 * found["ssb"], rtol=1e-5)
