"""Further starts, the guideline priors, and the ladder that ``assess`` climbs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import fishstate as fs
from fishstate.errors import FoldError
from fishstate.models.checks.optima import Optimum, optima_checks
from fishstate.models.surplus_production import engine
from fishstate.models.surplus_production.priors import ladder
from fishstate.prior_ladder import climbed
from fishstate.results.checks import Check

from awkward_stocks import fitted, timed_series, warns
from production_cases import case, ours
from support import shared


@pytest.mark.parametrize("name", ["iccat_swos", "cmsy_ghl_grn"])
def test_series_that_need_another_start_or_patience(name):
    spict = json.loads(shared(f"faults/reading/{name}.json").read_bytes())
    fit = fs.fit(shared(f"faults/reading/{name}.csv"), fs.SurplusProduction())
    assert fit.converged and fit.objective == pytest.approx(spict["objective"], abs=1e-3)
    for key in ("m", "K", "n"):
        expected = spict["parameters"][key]["estimate"]
        assert fit.parameters["estimate"][ours(key)] == pytest.approx(expected, rel=0.005)


def test_a_second_optimum_is_told_of_if_it_is_plausible(monkeypatch):
    data, model, spict = case("pollack_8_9a")
    assert not warns(fs.fit(data, model), "several optima")
    monkeypatch.setattr(engine, "HIGHEST_F", 1000)
    fit = fs.fit(data, model)
    assert warns(fit, f"at {spict['objective'] + 0.61:.2f}")
    assert "another optimum" in fs.advise(fit, framework="ices").values["headline"]


def test_a_better_optimum_from_the_second_start_is_taken(monkeypatch):
    data, model, spict = case("pollack_8_9a")
    started, second = engine._started, engine._SECOND_START

    def swapped(model, problem, start):
        return started(model, problem, engine._Start(0.5, 1 / 0.7) if start == second else second)

    monkeypatch.setattr(engine, "_started", swapped)
    first = fs.fit(data, replace(model, optimum="first"))
    assert first.objective == pytest.approx(spict["objective"] + 0.61, abs=0.01)
    best = fs.fit(data, model)
    assert best.converged and best.objective == pytest.approx(spict["objective"], abs=1e-3)


@pytest.mark.parametrize(
    ("other", "status"),
    [((11, 106), "warn"), ((11, 94), "warn"), ((11, 104), "pass"), ((12, 200), "pass")],
)
def test_a_rival_fits_about_as_well_with_another_stock(other, status):
    (check,) = optima_checks([Optimum(*other), Optimum(10, 100), Optimum(10.005, 150)], 4)
    assert check.status == status
    assert ("2 of 4" if status == "pass" else f"({other[1] - 100:+}%)") in check.message


def test_an_interval_of_43_fold_is_too_wide():
    fit = fs.fit(shared("faults/reading/cmsy_pand_barn.csv"), fs.SurplusProduction())
    assert warns(fit, "43.3-fold. That is too uncertain")


def test_the_guideline_priors_give_way_to_the_users():
    def priors(**settings):
        model = fs.SurplusProduction(prior_set="guideline", steps_per_year=4, **settings)
        return dict(fs.fit(timed_series(1), model).settings.priors)

    assert priors() == {"biomass_sd": (0.1, 0.5), "shape": (2, 0.5)}
    assert priors(fixed={"shape": 2}, priors={"biomass_sd": (0.2, 1)}) == {"biomass_sd": (0.2, 1)}
    assert "shape" not in priors(peak_prior=(0.4, 0.1))


def test_the_guess_at_depletion_follows_the_first_catches():
    rows = timed_series(1)
    data = fs.read_series(rows)
    assert ladder(fs.SurplusProduction(), data)[2].model.priors["initial_depletion"] == (0.5, 0.5)
    rows.loc[:2, "value"] /= 3
    last = ladder(fs.SurplusProduction(), fs.read_series(rows))[2]
    assert last.model.priors["initial_depletion"] == (0.8, 0.5) and "at 80%" in last.warning


QUICK = {"only": "residuals", "jobs": 1, "peels": 2, "steps_per_year": 4}


def test_assess_stops_at_the_first_fit_that_is_accepted():
    fit = fs.assess(timed_series(1), **QUICK)
    assert fit.tables["prior_ladder"][["step", "accepted", "used"]].to_numpy().tolist() == [[1] * 3]
    assert fit.settings.priors["biomass_sd"] == (0.1, 0.5) and "Step 1" in fit.notes[0]
    last = fit.series["b_over_bmsy"]["estimate"][2021]
    assert fit.tables["prior_ladder"]["b_over_bmsy"][0] == last
    for own in ({"prior_set": "spict"}, {"priors": {"growth_rate": (0.5, 1)}}):
        fit = fs.assess(timed_series(1), **QUICK | own)
        assert "prior_ladder" not in fit.tables and "biomass_sd" not in fit.settings.priors


def test_with_no_fit_accepted_the_one_that_assumes_least_is_kept(tmp_path):
    fit = fs.assess(timed_series(1), **QUICK, rho_limits=(5, 6))
    steps = fit.tables["prior_ladder"]
    assert steps["used"].tolist() == [True, False, False] and not steps["accepted"].any()
    assert set(steps["failed"]) == {"retrospective pattern"} and not warns(fit, "GUESSES")
    fs.save(fit, tmp_path)
    assert "Each set of priors" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert np.isfinite(fs.load(tmp_path).tables["prior_ladder"]["f_over_fmsy"]).all()


def test_a_guessed_depletion_is_never_silent():
    fit = fs.assess(shared("data/production/cuckoo_ray_9a.csv"), only="residuals", jobs=1)
    assert fit.tables["prior_ladder"]["used"].tolist() == [False, False, True]
    assert warns(fit, "GUESSES") and "rests on a guess" in fit.advice.values["headline"]


def test_an_fmsy_that_cannot_be_is_warned_of_and_assess_keeps_the_fit():
    held = {"fixed": {"growth_rate": 12, "shape": 2}, "prior_set": "spict", "steps_per_year": 16}
    fit = fs.assess(timed_series(1), **QUICK | held)
    assert warns(fit, "is not plausible. Give growth_rate") and warns(fit, "There is no advice")


def test_a_refit_that_folds_is_started_afresh(monkeypatch):
    fit, solved = fitted("surplus-production"), engine.solved

    def folding_when_warm(problem, model, data, options, **others):
        if options.start:
            raise FoldError
        return solved(problem, model, data, options, **others)

    monkeypatch.setattr(engine, "solved", folding_when_warm)
    assert fs.diagnose(fit, only="retro", peels=1, jobs=1).tables["refits"]["converged"].all()


def test_where_no_priors_converge_spicts_are_tried():
    rungs = ladder(fs.SurplusProduction(), fs.read_series(timed_series(1)))
    sound = fitted("surplus-production")
    failed = replace(sound, checks=(Check("gradient", "fail", "Stopped."),))
    fit = climbed(rungs, lambda model: failed if model.prior_set else sound, lambda fit: None)
    assert fit.converged and fit.tables["prior_ladder"]["used"].tolist() == [0, 0, 0, 1]
