"""Each short cut of a refit, against the long way."""

import subprocess
import sys
import weakref
from dataclasses import replace
from functools import cache

import loky
import numpy as np
import pytest

import fishstate as fs
from fishstate import api, parallel
from fishstate.advice.closed_loop import loop
from fishstate.advice.closed_loop.records import Records
from fishstate.data.editing import peeled, withheld
from fishstate.errors import FoldError
from fishstate.inference.estimation import Search
from fishstate.inference.optimise import difference_hessian
from fishstate.modelling import simulation
from fishstate.modelling.banded import Terms, banded_laplace
from fishstate.modelling.form import form_of
from fishstate.modelling.riccati import Riccati
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.run import engine_of, run_fit

from support import EXAMPLES, shared

STOCK, YELLOWFIN = EXAMPLES / "simulated_stock", EXAMPLES / "yellowfin.csv"
SHORT = {"first_year": 2000, "plus_age": 6}
MODELS = {
    "state-space": (STOCK, fs.StateSpace(**SHORT)),
    "catch-at-age with drift": (STOCK, fs.CatchAtAge(**SHORT)),
    "catch-at-age": (STOCK, fs.CatchAtAge(**SHORT, selectivity_drift=False)),
    "kalman-em": (STOCK, fs.KalmanEM(**SHORT)),
    "delay-difference": (YELLOWFIN, fs.DelayDifference(natural_mortality=0.6, rho=0.9)),
    "surplus-production": (YELLOWFIN, fs.SurplusProduction(steps_per_year=4)),
}


@cache
def fitted(name):
    return fs.fit(*MODELS[name])


def stated(data, model):
    model, data = api.prepared(data, model)
    return engine_of(model).problem(model, data)


@pytest.mark.parametrize(
    "name",
    [
        *("sam/ns_cod_us", "sam/ns_cod_biology", "sam/ns_cod_recbreaks", "sam/ns_cod_2015"),
        *("sam/wbss_herring_4fleets.rds", "sam/nea_haddock_2020", "sam/ns_herring_components.rds"),
        *("production/anchovy_9a_south.csv", "production/option_state_priors.csv"),
    ],
)
def test_a_reused_trace_gives_the_likelihood_of_a_new_one(name):
    model = fs.SurplusProduction() if name.endswith("csv") else fs.StateSpace()
    model, data = api.prepared(shared(f"data/{name}"), model)
    gappy = withheld(data, {data.index_names[0]: int(data.years[-4])})
    problems = [engine_of(model).problem(model, x) for x in (data, peeled(data, 2), gappy)]
    assert form_of(problems[0]) is not None
    for problem in problems:
        states, x = problem.dynamics.initial_states(), problem.parameters.start
        reused, new = banded_laplace(problem, states), Terms(problem).laplace(problem, states)
        assert reused.joint_cost(x) == pytest.approx(new.joint_cost(x), rel=1e-12)


def test_the_form_follows_the_equations_and_not_the_data():
    def form(**settings):
        return form_of(stated(YELLOWFIN, fs.SurplusProduction(**settings)))

    assert form() == form(last_year=1960) == form(initial={"shape": 3})
    others = [form(priors={"shape": (2, 1)}), form(steps_per_year=4), form(robust=["catch"])]
    assert len({form(), *others}) == 4


@pytest.mark.parametrize("name", ["state-space", "surplus-production"])
def test_observing_all_times_at_once_draws_the_same_data(name, monkeypatch):
    fit, engine = fitted(name), engine_of(fitted(name))
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "_time_by_time", None)
        quick = engine.simulate(fit, np.random.default_rng(3))
    monkeypatch.setattr(simulation, "_all_times", lambda *_: None)
    slow = engine.simulate(fit, np.random.default_rng(3))
    ours, theirs = (engine.problem(fit.settings, x.data).tables for x in (quick, slow))
    for key, table in theirs.items():
        np.testing.assert_allclose(ours[key], table, rtol=1e-12)
    for key, series in slow.series.items():
        np.testing.assert_allclose(quick.series[key], series, rtol=1e-12)


@pytest.mark.parametrize("name", MODELS)
def test_a_lean_refit_is_the_whole_fit(name):
    fit = fitted(name)
    data = peeled(fit.data, 3)
    lean = run_fit(fit.settings, data, FitOptions(start=fit, extras=False, is_lean=True))
    whole = run_fit(fit.settings, data, FitOptions())
    assert lean.converged and lean.objective == pytest.approx(whole.objective, abs=1e-4)
    size = "ssb" if "ssb" in whole.series else "biomass"
    for column, tolerance in {"estimate": 1e-3, "se": 0.015}.items():
        ours, theirs = lean.series[size][column], whole.series[size][column]
        np.testing.assert_allclose(ours, theirs, rtol=tolerance)


def updates(fit, monkeypatch, **options):
    """The data and the result of each refit of a loop."""
    engine, seen = engine_of(fit), []
    updated = engine.updated

    def spy(model, data, *rest):
        seen.append((data, updated(model, data, *rest)))
        return seen[-1][1]

    with monkeypatch.context() as patch:
        patch.setattr(engine, "updated", spy)
        result = fs.evaluate(fit, jobs=1, **{"targets": 0.3, "replicates": 2, "years": 4} | options)
    assert not result.rows["failed"].any()
    return seen


def assert_is_the_whole_fit(data, update, model, tolerance=0.005):
    whole, year = fs.fit(data, model), update.stock.year
    ours = update.stock.spawning_biomass(np.zeros(1))[0]
    assert ours == pytest.approx(whole.series["biomass"]["estimate"][year], rel=tolerance)


def test_the_loops_refit_of_surplus_production_is_the_whole_fit(monkeypatch):
    fit = fitted("surplus-production")
    data, update = updates(fit, monkeypatch)[-1]
    assert update.parameters is not None  # it took the quick way
    assert_is_the_whole_fit(data, update, fit.settings)


def test_the_loops_refit_follows_a_deep_cut_in_fishing(monkeypatch):
    """The cut takes biomass_sd off a plateau near zero, across which the gradient is small."""
    priors = {"growth_rate": (0.25, 0.2), "initial_depletion": (0.5, 0.2)}
    model = fs.SurplusProduction(
        prior_set="guideline", priors=priors, fixed={"shape": 2}, steps_per_year=8
    )
    fit = fs.fit(shared("data/production/blonde_ray_9a.csv"), model)
    cut = 0.03 * fit.series["fishing_mortality"]["estimate"].iloc[-3]
    noise = ["process", "observations"]
    seen = updates(fit, monkeypatch, targets=cut, replicates=5, years=3, noise=noise)
    for data, update in seen[-5:]:
        assert_is_the_whole_fit(data, update, fit.settings, tolerance=0.01)


def test_a_quick_refit_that_fails_gives_way_to_a_full_one(monkeypatch):
    def folding(*_):
        raise FoldError("Two modes.")

    monkeypatch.setattr(Search, "nearly", folding)
    fit = fitted("surplus-production")
    data, update = updates(fit, monkeypatch)[-1]
    assert update.parameters is None
    assert_is_the_whole_fit(data, update, fit.settings)


@pytest.mark.parametrize("name", ["ns_cod_2015", "ns_whiting_2018", "nea_haddock_2020"])
def test_a_replicates_stock_is_the_same_when_made_from_anothers(name, monkeypatch):
    fit, kept = fs.fit(shared(f"data/sam/{name}"), fs.StateSpace()), []
    monkeypatch.setattr(loop, "Records", lambda *given: kept.append(Records(*given)) or kept[-1])
    rules = {"steady": lambda view: view.catch(0.2) + 0 * view.index(fit.data.index_names[0]).sum()}
    fs.evaluate(fit, rules=rules, assessment="perfect", replicates=2, years=3, jobs=1)
    records, year = kept[0], int(fit.data.years[-1]) + 2
    first, copied = records.data(1, year), records.data(2, year)
    assert copied.maturity is first.maturity and copied != first
    records._last_stock = None
    assert copied == records.data(2, year)


def test_a_poorly_known_process_error_does_not_wipe_out_the_stock():
    fit = fs.fit(shared("data/production/hake.csv"), fs.SurplusProduction())
    assert fit.parameters["upper"]["biomass_sd"] > 10
    result = fs.evaluate(fit, targets=0.1, assessment="perfect", replicates=200, years=3, jobs=1)
    assert result.tables["years"]["ssb_lower"].min() > 0.3 * fit.series["biomass"]["lower"].iloc[-1]


def test_simulating_keeps_no_fit_alive():
    fit = replace(fitted("surplus-production"))
    engine_of(fit).simulate(fit, np.random.default_rng(1))
    alive = weakref.ref(fit)
    del fit
    assert alive() is None


def test_the_count_of_cores_heeds_a_containers_quota(monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 3)
    assert [parallel.cores(jobs) for jobs in (None, 1, 2, 8)] == [3, 1, 2, 3]


def test_a_progress_bar_leaves_no_thread_to_forbid_a_fork():
    script = (
        "import threading; from fishstate import progress; progress._PATIENCE[False] = 0\n"
        "list(progress.track(range(3), 'Shown', 3)); print(threading.active_count())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "Shown" in done.stderr and done.stdout.strip() == "1"


def test_the_recursions_curvatures_give_the_hessian_of_its_profile():
    fit = fitted("catch-at-age")
    x, riccati = fit._state["x"], Riccati(engine_of(fit).problem_of(fit))
    latent = np.concatenate([fit._state[key].ravel() for key in ("first", "yearly")])
    laplace = riccati.laplace(latent)
    joint, through_mode = laplace.curvatures(x)
    hessian = difference_hessian(laplace.profile, x)
    np.testing.assert_allclose(joint - through_mode, hessian, atol=1e-3 * np.abs(hessian).max())
