"""Harvest rules in closed loop, against the forecast, the equilibrium and sums by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate import parallel
from fishstate.advice.closed_loop import blocks, loop
from fishstate.advice.closed_loop.observing import Observer
from fishstate.advice.closed_loop.operating import OperatingModel
from fishstate.advice.closed_loop.records import Records
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.advice.closed_loop.streams import RandomStreams
from fishstate.advice.solving import fishing_for
from fishstate.errors import NotConvergedError
from fishstate.models.state_space.engine import ENGINE
from fishstate.results.fit import key_series

from production_cases import case
from support import EXAMPLES, assert_same_result, cli, cod, losing_a_worker, shared

STOCK, YELLOWFIN = EXAMPLES / "simulated_stock", EXAMPLES / "yellowfin.csv"
SHORT = {"first_year": 2004, "plus_age": 5}
MODELS = {
    "state-space": (STOCK, fs.StateSpace(**SHORT, recruitment="constant")),
    "catch-at-age": (STOCK, fs.CatchAtAge(**SHORT)),
    "kalman-em": (STOCK, fs.KalmanEM(**SHORT, starts=1)),
    "delay-difference": (YELLOWFIN, fs.DelayDifference(natural_mortality=0.6, rho=0.9)),
    "surplus-production": (YELLOWFIN, fs.SurplusProduction(steps_per_year=4)),
}
REFITS = {"targets": 0.3, "years": 3, "replicates": 7}


@cache
def fitted(name="state-space"):
    return fs.fit(*MODELS[name])


def evaluated(name="state-space", **options):
    usual = {"assessment": "perfect", "replicates": 1, "jobs": 1}
    return fs.evaluate(fitted(name), **usual | options)


def by_year(result):
    return result.tables["years"].set_index("year")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("assessment", ["perfect", "shortcut"])
def test_with_no_error_or_noise_it_is_the_deterministic_forecast(name, assessment):
    fit = fitted(name)
    last = fit.values["last_catch_year"]
    first = 0.2 * fit.series[key_series(fit)[0]]["estimate"][last]
    shared_settings = dict.fromkeys(("biology_years", "selectivity_years"), (last - 2, last))
    forecast = fs.advise(
        fit, intermediate=f"catch={first}", scenarios="f=0.3", years=8, stochastic=False, draws=20
    ).tables["forecast"]
    calm = {"noise": [], "curves": "model", "assessment_sd": 0, "intermediate_catch": first}
    found = evaluated(
        name,
        assessment=assessment,
        targets=0.3,
        trigger_biomass=0,
        years=8,
        **calm,
        **shared_settings,
    )
    for key in ("catch", "ssb", "f"):
        np.testing.assert_allclose(by_year(found)[key], forecast[key][:9], rtol=1e-5)


def test_run_long_it_agrees_with_the_equilibrium():
    fit = cod()
    alike = {"recruitment_years": (1988, 2014), "curves": "segmented", "replicates": 1000}
    alike |= {"limit_biomass": 107_000, "years": 100}
    curves = fs.equilibrium(fit, advice_sd=0, **alike).tables["curves"].query("run == 'constant'")
    point = curves.iloc[(curves["risk"] - 0.3).abs().argmin()]
    noise = ["estimates", "recruitment", "biology"]
    found = fs.evaluate(
        fit, assessment="perfect", targets=point["f"], noise=noise, periods=(5, 75), **alike
    )
    row = found.rows.iloc[-1]
    assert row["risk1"] == pytest.approx(point["risk"], abs=3 * np.sqrt(2) * row["risk1_se"])
    assert row["landings"] == pytest.approx(point["landings"], rel=0.03)
    assert 0.1 < point["risk"] < 0.6 and row["risk1_se"] < 0.012


@pytest.mark.parametrize(("assessment", "replicates"), [("shortcut", 200), ("refit", 5)])
def test_hidden_catch_raises_the_risk(assessment, replicates):
    options = {"assessment": assessment, "replicates": replicates, "targets": 0.3, "years": 6}
    options["limit_biomass"] = 0.55 * fitted().series["ssb"]["estimate"].iloc[-1]
    honest, hidden = (evaluated(hidden_catch=share, **options).rows.iloc[-1] for share in (0, 0.6))
    assert hidden["risk1"] > honest["risk1"] + 0.15 and hidden["f"] > 1.3 * honest["f"]


def test_the_trigger_and_the_rule_below_the_limit_by_hand():
    options = {"targets": 0.4, "noise": [], "years": 6, "trigger_biomass": 1e6}
    table = by_year(evaluated(**options))[1:]
    np.testing.assert_allclose(table["f"], 0.4 * table["ssb"] / 1e6, rtol=1e-6)
    low = by_year(evaluated(**options, limit_biomass=9e5, fraction_below_limit=0.25))[1:]
    np.testing.assert_allclose(low["f"], 0.1, rtol=1e-6)


def test_limits_on_change_are_waived_under_the_trigger():
    options = {"targets": 0.01, "years": 3, "change_limits": (0.2, 0.25), "intermediate_catch": 1e4}
    limited = by_year(evaluated(**options))["catch"]
    np.testing.assert_allclose(limited, 1e4 * 0.8 ** np.arange(4), rtol=1e-6)
    assert by_year(evaluated(**options, trigger_biomass=1e6))["catch"].iloc[1] < 1000


def test_what_is_banked_or_borrowed_is_settled_and_the_catch_may_differ():
    found = evaluated(constant_catches=5000, banking=0.1, years=4, catch_ratio=1.2)
    expected = 1.2 * np.array([4500, 6000, 4000, 6000])
    np.testing.assert_allclose(by_year(found)["catch"][1:], expected, rtol=1e-6)
    assert (by_year(found)["limit"][1:] == 5000).all()
    noisy = by_year(evaluated(constant_catches=5000, catch_sd=0.1, years=1, replicates=1000))
    assert np.log(noisy["catch_upper"].iloc[1] / 5000) == pytest.approx(0.1645, rel=0.15)


def test_a_catch_that_is_not_there_is_fished_at_the_highest_f():
    table = by_year(evaluated(constant_catches=1e8, years=2))
    assert table["f"].iloc[1] == pytest.approx(2) and table["catch"].iloc[1] < 1e6


def test_the_f_for_a_catch():
    rates = np.array([1e-5, 0.01, 0.4, 1.9, 0])

    def catch(f):
        return 50 * f / (f + 0.2) * -np.expm1(-f - 0.2)

    np.testing.assert_allclose(
        fishing_for(catch, catch(rates), 0 * rates + 0.3, 2), rates, rtol=1e-7
    )


def test_functions_do_what_the_stated_rules_do():
    def hockey_stick(view):
        return view.catch(0.3 * min(1, view.ssb() / 80_000))

    def two_over_three(view):
        index = view.index("Spring")
        assert index.index[-1] == view.year - 1
        return view.last_limit * index[-2:].mean() / index[-5:-2].mean()

    found = evaluated(
        assessment="shortcut",
        replicates=60,
        years=5,
        targets=0.3,
        trigger_biomass=80_000,
        index_rules="Spring",
        rules={"stick": hockey_stick, "trend": two_over_three},
    )
    rows = found.rows.set_index("rule")[["catch", "ssb", "f", "risk1", "catch_variability"]]
    np.testing.assert_allclose(rows[2:], rows[:2], rtol=1e-6)
    assert rows["catch"].iloc[0] != pytest.approx(rows["catch"].iloc[1], rel=0.01)


def test_the_statistics_by_hand():
    found = evaluated(targets=0.5, replicates=3, years=12, limit_biomass=50_000)
    table, row = by_year(found), found.rows.set_index("period").loc["medium"]
    ssb, catch = (table.filter(regex=f"^{key}_[123]") for key in ("ssb", "catch"))
    years = slice(row["first_year"], row["last_year"])
    is_below = ssb.loc[years] < 50_000
    assert (row["first_year"], row["last_year"]) == (2030, 2034) and 0 < is_below.mean(
        axis=None
    ) < 1
    expected = {"risk1": is_below.mean(axis=None), "risk2": is_below.any().mean()}
    expected |= {"risk3": is_below.mean(axis=1).max(), "catch": catch.loc[years].median(axis=None)}
    expected["catch_variability"] = catch.pct_change().abs().loc[years].median(axis=None)
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_a_replicate_is_the_same_among_any_others_and_under_any_rules():
    few = by_year(evaluated(assessment="shortcut", targets=0.3, replicates=3, years=4))
    many = by_year(evaluated(assessment="shortcut", targets=[0.1, 0.3], replicates=40, years=4))
    np.testing.assert_allclose(many["ssb_3"][5:], few["ssb_3"], rtol=1e-7)
    assert few["ssb_3"].iloc[-1] != pytest.approx(few["ssb_2"].iloc[-1], rel=1e-3)


def spied(monkeypatch):
    """The data and the result of each refit."""
    seen, updated = [], ENGINE.updated

    def spy(model, stock, *rest):
        seen.append((stock, updated(model, stock, *rest)))
        return seen[-1][1]

    monkeypatch.setattr(ENGINE, "updated", spy)
    return seen


@pytest.mark.parametrize("rule", [{"targets": 0.3}, {"targets": 0.3, "intermediate_catch": 0}])
def test_a_quick_refit_is_the_whole_fit_of_data_with_the_real_lag(rule, monkeypatch):
    seen = spied(monkeypatch)
    evaluated(assessment="refit", years=5, **rule)
    stock, update = seen[-1]
    ends = [source.at_age.observed_years[-1] for source in (*stock.catch, *stock.surveys)]
    real = [s.at_age.observed_years[-1] for s in (*fitted().data.catch, *fitted().data.surveys)]
    assert ends == [year + 4 for year in real] and "simulated" in stock.name
    whole = fs.fit(stock, fitted().settings).series["ssb"]["estimate"]
    np.testing.assert_allclose(update.fit.series["ssb"]["estimate"], whole, rtol=2e-3)


def test_future_observations_are_as_good_as_the_real_ones(monkeypatch):
    kept = []
    monkeypatch.setattr(loop, "Records", lambda *given: kept.append(Records(*given)) or kept[-1])
    evaluated(
        rules={"steady": lambda view: view.catch(0.3) + 0 * view.index("Spring").sum()}, years=60
    )
    again = fs.fit(kept[0].data(1, 2083), replace(fitted().settings, first_year=2024)).parameters
    for name, tolerance in {"observation_sd[Spring]": 0.25, "catchability[Spring,2]": 0.3}.items():
        assert again["estimate"][name] == pytest.approx(
            fitted().parameters["estimate"][name], rel=tolerance
        )


def test_a_failed_fit_keeps_last_years_limit_and_is_counted(monkeypatch):
    updated = ENGINE.updated

    def failing(model, stock, *rest):
        if stock.years[-1] == 2026:
            raise NotConvergedError("No luck.")
        return updated(model, stock, *rest)

    monkeypatch.setattr(ENGINE, "updated", failing)
    found = evaluated(
        assessment="refit", targets=0.3, years=4, rules={"own": lambda v: int(v.ssb() / 5)}
    )
    for _, rows in by_year(found).groupby("rule"):
        assert rows["limit"][2026] == rows["limit"][2027] != rows["limit"][2028]
    assert found.rows["failed"].tolist() == [1, 1] and any("No luck." in x for x in found.warnings)


@pytest.mark.parametrize(
    ("truth", "assessor"),
    [
        ("state-space", "catch-at-age"),
        ("catch-at-age", "kalman-em"),
        ("kalman-em", "state-space"),
        ("delay-difference", "surplus-production"),
        ("surplus-production", "delay-difference"),
    ],
)
def test_one_model_assesses_another(truth, assessor):
    options = {"targets": 0.2, "trigger_biomass": 0, "years": 3, "noise": ["observations"]}
    found = evaluated(truth, assessment="refit", assessed_by=fitted(assessor), **options)
    assert found.rows["failed"].sum() == 0 and assessor in found.summary()
    assert by_year(found)["f"][1:].between(0.05, 0.8).all()


@pytest.mark.parametrize("name", ["wbss_herring_2026.rds", "mackerel_2019.rds", "cuckoo_ray_9a"])
def test_refits_of_real_stocks_with_more_kinds_of_data(name):
    given = (shared(f"data/sam/{name}"), fs.StateSpace()) if "rds" in name else case(name)[:2]
    fit = fs.fit(*given)
    found = fs.evaluate(
        fit, targets=0.2, trigger_biomass=0, years=3, replicates=1, noise=[], curves="model"
    )
    assert found.rows["failed"].sum() == 0
    np.testing.assert_allclose(by_year(found)["f"][1:], 0.2, rtol=0.35)


def test_several_truths_through_the_command_and_its_report(tmp_path):
    for name in ("state-space", "catch-at-age"):
        fitted(name).save(tmp_path / name)
    words = "--assessment shortcut --targets 0.1,0.6 --trigger-biomass 0,60000 --replicates 50"
    words += " --years 12 --limit-biomass 45000 --json"
    done = cli("evaluate", tmp_path / "state-space", tmp_path / "catch-at-age", *words.split())
    rows = pd.DataFrame(done.json["rows"])
    assert done.status == 0 and len(rows) == 2 * 4 * 3
    assert {"target", "period", "catch", "ssb", "risk3", "failed"} <= set(rows)
    risks = rows.query("period == 'long'").groupby("target")["risk3"].max()
    assert risks[0.1] == 0 and risks[0.6] > 0.3 and done.json["best"].startswith("F 0.1")
    assert fs.load(tmp_path / "state-space").evaluation.rows["catch"].equals(rows["catch"])
    assert {"rule_grid_2.png", "trade_offs.png", "replicates.png"} <= {
        path.name for path in (tmp_path / "state-space").iterdir()
    }


@cache
def undisturbed():
    return fs.evaluate(fitted(), jobs=1, **REFITS)


def test_results_depend_on_neither_the_workers_nor_an_interruption(tmp_path, monkeypatch):
    expected, seen = undisturbed(), []

    def interrupted(*arguments):
        seen.append(arguments)
        if len(seen) == 2:
            raise KeyboardInterrupt
        return loop.outcome(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(blocks, "outcome", interrupted)
        with pytest.raises(KeyboardInterrupt):
            fs.evaluate(fitted(), jobs=1, folder=tmp_path, **REFITS)
        assert_same_result(fs.evaluate(fitted(), jobs=1, folder=tmp_path, **REFITS), expected)
    assert len(seen) == 3
    monkeypatch.setattr(parallel, "_WORTH_STARTING", -1)
    assert_same_result(fs.evaluate(fitted(), jobs=2, **REFITS), expected)


def test_a_worker_killed_on_a_loopback_cluster_loses_nothing(tmp_path):
    options = REFITS | {"targets": [0.2, 0.3, 0.4]}
    with losing_a_worker(tmp_path, after=1, of=6) as address:
        found = fs.evaluate(fitted(), scheduler=address, folder=tmp_path, **options)
    assert_same_result(found, fs.evaluate(fitted(), jobs=1, **options))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"index_rules": "Sprong"}, "Spring"),
        ({"rules": {"bad": lambda view: -1}}, "must return a catch limit"),
        ({"rules": [print]}, "functions by name"),
        ({"curves": ["model", "ricker"]}, "just model"),
        ({"assessed_by": fs.KalmanEM()}, "is for refits"),
        ({"assessment": "refit", "assessed_by": fs.SurplusProduction()}, "reads other data"),
        ({"assessment": "refit", "assessed_by": fs.StateSpace(plus_age=4)}, "same plus_age"),
        ({"assessment": "refit", "assessed_by": fs.StateSpace(last_year=2020)}, "same last_year"),
        ({"replicates": 100_000, "years": 500}, "more than the limit"),
    ],
)
def test_faulty_settings(options, words):
    with pytest.raises(fs.InputError, match=words):
        evaluated(**options)


def asap(name):
    return fs.fit(shared(f"data/asap/{name}.dat"), fs.CatchAtAge())


def test_the_first_recruits_follow_the_curve_and_not_the_fits_own_mean():
    fit, settings = asap("yellowtail"), EvaluationSettings(recruitment_years=(2007, 2016))
    stock = OperatingModel(fit, settings, RandomStreams(1, range(1, 101), ()), 2017).start
    recent = fit.series["recruitment"]["estimate"].loc[2007:2016]
    assert np.median(stock.recruitment(stock.last_fishing)) < 1.5 * recent.median()


def test_the_catch_of_summed_fleets_is_observed_as_well_as_their_sum_was():
    fit = asap("summer_flounder")
    truth = OperatingModel(fit, EvaluationSettings(), RandomStreams(1, range(1, 201), ()), 2017)
    now = truth.start.fished(truth.start.last_fishing)
    seen = Observer(truth, fit).observe(truth.start.year, now, 1.0)
    summed = sum(x for name, x in seen.items() if (name.kind, name.table) == ("catch", "total"))
    logs = np.log(np.ravel(summed / now.catch))
    assert abs(logs.mean()) < 0.03 and 0.02 < logs.std() < 0.15


@pytest.mark.parametrize("name", ["irish_sea_plaice_2019", "ns_haddock_2018"])
def test_with_no_noise_refits_of_the_true_model_come_to_meet_the_target(name):
    fit = fs.fit(shared(f"data/sam/{name}.rds"), fs.StateSpace())
    found = fs.evaluate(fit, targets=0.2, noise=[], years=12, replicates=1)
    assert by_year(found)["f"].iloc[-1] == pytest.approx(0.2, rel=0.08)


def test_an_index_late_in_the_year_sees_that_years_fishing():
    fit = fs.fit(YELLOWFIN, fs.SurplusProduction(steps_per_year=4, index_timing={"cpue": 0.75}))
    seen = []
    for catch in (10, 300):
        rule = {"look": lambda view: seen.append(view.index("cpue").iloc[-1]) or 10}
        fs.evaluate(fit, rules=rule, intermediate_catch=catch, years=2, replicates=1, noise=[])
    assert seen[0] == seen[2] and seen[3] < 0.9 * seen[1]
