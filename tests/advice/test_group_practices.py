"""Working groups' own practices, against their published advice and against sums by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from simulator import AGE_MODELS, aged_stock

import fishstate as fs
from fishstate.api import joined
from fishstate.data.editing import between

from support import shared

EXACT = {"stochastic": False, "draws": 20}
ICES = {"framework": "ices", "fmsy": 0.25, "limit_biomass": 500.0, "trigger_biomass": 4000.0}


@cache
def simulated(name="state-space"):
    return fs.fit(between(aged_stock(0)[0], 2000, 2024), AGE_MODELS[name])


@cache
def official(path):
    return fs.fit(shared(f"data/{path}.rds"), fs.StateSpace())


def rows(advice):
    return advice.tables["scenarios"].set_index("scenario")


def advised(fit=None, **settings):
    return fs.advise(fit or simulated(), **EXACT | ICES | settings)


def test_blue_whiting_has_its_published_table():
    advice = fs.advise(
        official("sam/blue_whiting_2025"),
        framework="ices",
        **EXACT,
        intermediate="none",
        biology_years=(2023, 2025),
        selectivity_years=(2025, 2025),
        forecast_recruitment="geometric-mean",
        recruitment_years=(1996, 2024),
        replace_recruitment=[2025],
        fmsy=0.32,
        limit_biomass=1.5e6,
        trigger_biomass=2.25e6,
        extra_scenarios=["f=0.15:0.21:0.01", "catch=1751035"],
    )
    found = rows(advice)[["catch", "ssb_next"]]
    assert found.loc["msy-rule"].tolist() == pytest.approx([851_344, 3_838_995], rel=1e-4)
    table = pd.read_csv(shared("expected/advice/blue_whiting_2025_group_table.csv"), index_col=0)
    names = {"ssb=blim": "SSB (2027) = Blim", "status-quo": "F = F (2025)"}
    names |= {"ssb=btrigger": "SSB (2027) = MSY Btrigger"}
    names |= {"catch=1751035": "Catch (2026) = Catch (2025)"}
    names |= {f"f={k / 100}": f"F = {k / 100}" for k in range(15, 22)}
    for ours, theirs in names.items():
        assert found.loc[ours].tolist() == pytest.approx(table.loc[theirs].iloc[[0, 2]], rel=1e-3)


def test_norwegian_herring_has_its_plans_advice():
    advice = fs.advise(
        official("update/nss_herring_2024"),
        framework="ices",
        **EXACT,
        intermediate="catch=446.928",
        selectivity_years=(2024, 2024),
        forecast_recruitment=11_271.0,
        forecast_biology=shared("data/update/nss_herring_2024_forecast_biology.csv"),
        weighted_f=True,
        plan={"f": 0.14, "trigger": 3184, "limit": 2500, "floor": 0.05},
    )
    row = advice.tables["forecast"].query("scenario == 'plan' and year == 2025").iloc[0]
    assert [row["ssb"], row["f"]] == pytest.approx([2932.8, 0.10696], rel=0.015)
    assert advice.values["advised_catch"] == pytest.approx(401.794, rel=0.015)
    assert advice.values["headline"].startswith("Under the management plan")


def test_whiting_from_its_last_catch_year_is_sams_forecast():
    advice = fs.advise(
        official("sam/ns_whiting_2018"),
        framework="ices",
        average_years=3,
        recruitment_years=(2002, 2017),
        forecast_start="last-catch",
        scenarios=["f=0.172"],
    )
    found = rows(advice).iloc[0]
    assert [found["catch"], found["ssb_next"]] == pytest.approx([26_353, 176_309], rel=0.02)


@pytest.mark.parametrize("name", AGE_MODELS)
def test_a_replaced_year_class_is_scaled_at_its_later_ages(name):
    fit, past = simulated(name), simulated(name).series["recruitment"]["estimate"]
    chosen = {"intermediate": "none", "scenarios": ["no-fishing"], "replace_recruitment": [2023]}

    def ssb(recruits, **more):
        found = advised(fit, **chosen | more, forecast_recruitment=recruits)
        return found.tables["forecast"]["ssb"][0]

    own = past[2023]
    assert ssb(own) == pytest.approx(ssb(own, replace_recruitment=None))
    weight = fit.data.stock_weights.values[-5:, 2].mean()
    survival = (ssb(2 * own) - ssb(own)) / (own * 0.6 * weight)
    assert np.exp(-0.5 - 0.3) < survival < np.exp(-0.5) * 1.1
    assert ssb(3 * own) - ssb(own) == pytest.approx(2 * (ssb(2 * own) - ssb(own)))


@pytest.mark.parametrize(
    ("how", "mean"), [("mean", np.mean), ("geometric-mean", lambda x: np.exp(np.log(x).mean()))]
)
def test_future_recruitment_is_the_mean_asked_for(how, mean):
    found = advised(forecast_recruitment=how, recruitment_years=(2010, 2020), stochastic=True)
    expected = mean(simulated().series["recruitment"]["estimate"].loc[2010:2020])
    limits = found.tables["forecast"].filter(like="recruitment").to_numpy()
    assert limits == pytest.approx(np.full(limits.shape, expected))


def test_the_intermediate_catch_is_capped_only_if_it_would_exceed_the_tac():
    free = advised().values["intermediate"]["catch"]
    for tac, expected in ((0.8 * free, 0.8 * free), (1.2 * free, free)):
        found = advised(cap_intermediate=True, last_tac=tac).values["intermediate"]
        assert found["catch"] == pytest.approx(expected)


def test_the_rule_can_test_the_intermediate_year():
    found = advised(rule_year="intermediate")
    assert rows(found)["f"]["msy-rule"] == pytest.approx(
        0.25 * found.tables["forecast"]["ssb"][0] / 4000
    )


def test_surviving_discards_are_added_back():
    dead = rows(advised())["catch"]["msy-rule"]
    found = rows(advised(discard_survival=0.4, discard_rate=0.25, extra_scenarios=["catch=300"]))
    whole = dead / (1 - 0.25 * 0.4)
    assert found.loc["msy-rule", ["catch", "landings", "dead_catch"]].tolist() == pytest.approx(
        [whole, 0.75 * whole, dead]
    )
    assert found["dead_catch"]["catch=300"] == pytest.approx(270)
    fit, chosen = official("sam/ns_whiting_2018"), {"scenarios": ["f=0.2"], "trigger_biomass": None}
    plain, found = (rows(advised(fit, **chosen, discard_survival=x)).iloc[0] for x in (None, 0.5))
    assert found["catch"] == pytest.approx(plain["landings"] + 2 * plain["discards"])


@pytest.mark.parametrize("separate", [True, False])
def test_fleets_take_their_fixed_shares(separate):
    fit = official("sam/wbss_herring_4fleets")
    fit = fit if separate else fs.fit(fit.data, fs.CatchAtAge())
    names = [fleet.name for fleet in fit.data.catch]
    shares = dict(zip(names, (0.1, 0.5, 0.0, 0.4), strict=True))
    chosen = {"framework": "ices", "scenarios": ["f=0.3", "catch=40000"], **EXACT}
    plain, found = (rows(fs.advise(fit, **chosen, fleet_shares=x)) for x in (None, shares))
    for name, share in shares.items():
        assert (found[f"catch[{name}]"] / found["catch"]).tolist() == pytest.approx(
            [share] * 2, abs=1e-4
        )
    assert found["f"]["f=0.3"] == 0.3 and found["catch"]["catch=40000"] == pytest.approx(40000)
    assert abs(found["catch"]["f=0.3"] / plain["catch"]["f=0.3"] - 1) > 0.005


def test_a_plan_has_its_line_its_floor_and_its_limits_of_change():
    def found(**plan):
        return rows(advised(plan={"f": 0.3} | plan, last_tac=tac)).iloc[0]

    tac = rows(advised(scenarios=["f=0.3"]))["catch"].iloc[0] / 2
    ssb = advised().tables["forecast"]["ssb"][1]
    assert found(trigger=2 * ssb, limit=ssb / 2, floor=0.06)["f"] == pytest.approx(0.14)
    assert found(trigger=3 * ssb, limit=2 * ssb, floor=0.06)["f"] == pytest.approx(0.06)
    assert found(max_increase=0.25)["catch"] == pytest.approx(1.25 * tac)
    assert found(f=0.01, max_decrease=0.2)["catch"] == pytest.approx(0.8 * tac)
    assert found(f=0.01, max_decrease=0.2, trigger=2 * ssb)["f"] == pytest.approx(0.005)


def test_the_loop_tests_the_plan_that_the_advice_stated():
    plan = {"f": 0.3, "trigger": 9000.0, "limit": 8000.0, "floor": 0.05}
    fit = replace(simulated(), advice=advised(plan=plan))
    loop = {"assessment": "perfect", "years": 6, "replicates": 4, "noise": [], "jobs": 1}
    found = fs.evaluate(fit, **loop).rows
    assert set(found["rule"]) == {"Management plan"}
    floor = fs.evaluate(fit, targets=[0.05], trigger_biomass=[0], **loop).rows
    assert found["catch"].tolist() == pytest.approx(floor["catch"].tolist())
    weighted = replace(simulated(), advice=advised(plan=plan, weighted_f=True))
    assert any("weighted_f" in text for text in fs.evaluate(weighted, **loop).warnings)


def test_a_plans_limits_of_change_hold_in_every_year_and_in_the_loop():
    plan = {"f": 0.3, "max_increase": 0.1}
    tac = rows(advised(scenarios=["f=0.3"]))["catch"].iloc[0] / 3
    advice = advised(plan=plan, last_tac=tac, scenarios=["plan then plan"])
    wanted = pytest.approx([1.1 * tac, 1.21 * tac], rel=1e-4)
    assert advice.tables["forecast"]["catch"][1:3].tolist() == wanted
    options = {"assessment": "perfect", "noise": [], "years": 2, "replicates": 1}
    loop = fs.evaluate(joined(simulated(), advice), **options)
    assert loop.tables["years"]["catch"][1:3].tolist() == wanted


def test_status_quo_keeps_a_weighted_f():
    table = advised(weighted_f=True, scenarios=["status-quo"], years=2).tables["forecast"]
    assert table["f"].tolist() == pytest.approx([table["f"][0]] * 4)
    with pytest.raises(fs.InputError, match="plain mean F"):
        fs.advise(simulated(), framework="us", weighted_f=True)


def test_an_agreed_target_is_the_40_of_the_40_10_rule():
    found = fs.advise(simulated(), framework="us", **EXACT, abc="40-10", target_biomass=4000)
    table = found.tables["forecast"].query("year == 2026").set_index("scenario")
    d = 0.4 * table["ssb"]["ofl"] / 4000
    factor = table["catch"]["abc"] / table["catch"]["p-star"]
    assert 0.1 < d < 0.4 and factor == pytest.approx((d - 0.1) / 0.3 * 0.4 / d)


def test_a_discard_rate_splits_f_as_it_splits_the_dead_catch():
    row = advised(discard_rate=0.1, discard_survival=0.5).tables["forecast"].iloc[1]
    assert row["f_discards"] / row["f"] == pytest.approx(0.05 / 0.95)
    idle = fs.advise(official("sam/blue_whiting_2025"), discard_survival=0.5, stochastic=False)
    assert any("discard_survival has no effect" in text for text in idle.warnings)


def test_the_40_10_rule_and_yearly_buffers():
    buffers = {"2026": 0.93, "2027": 0.85}
    found = fs.advise(simulated(), framework="us", **EXACT, abc="40-10", buffers=buffers, years=2)
    table, points = found.tables["forecast"].set_index(["scenario", "year"]), found.values
    ofl = table["catch"]["ofl", 2026]
    assert table["catch"]["p-star", 2026] == pytest.approx(0.93 * ofl)
    d = table["ssb"]["ofl", 2026] / (points["us"]["target_biomass"] / 0.4)
    assert 0.1 < d < 0.4
    assert points["advised_catch"] == pytest.approx(0.93 * ofl * (d - 0.1) / 0.3 * 0.4 / d)
    later = fs.advise(
        simulated(), framework="us", **EXACT, buffers=buffers, scenarios=["p-star then ofl"]
    ).tables["forecast"]
    assert table["catch"]["p-star", 2027] == pytest.approx(0.85 * later["catch"][2])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"replace_recruitment": [2010]}, "within 2018-2024"),
        ({"plan": {"f": 0.2, "triger": 5.0}}, "trigger"),
        ({"plan": {"f": 0.2, "max_increase": 0.2}}, "last_tac"),
        ({"extra_scenarios": ["f=0:5:0.0001"]}, "no grid"),
        ({"discard_survival": 0.3}, "Set discard_rate"),
        ({"fleet_shares": {"a": 1.0}}, "only one fleet"),
        ({"cap_intermediate": True}, "last_tac"),
        ({"rule_year": "intermediate", "intermediate": "none"}, "no intermediate year"),
    ],
)
def test_what_cannot_be_done_is_refused(settings, words):
    with pytest.raises(fs.InputError, match=words):
        advised(**settings)
