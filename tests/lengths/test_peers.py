"""The indicators, LBSPR and the rules against the peers' answers on real stocks."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.length_analysis.doubt import smoothed
from fishstate.length_analysis.run import model_for

from support import shared

WITH_LENGTHS = ["ane.27.9a", "hke.27.8c9a", "sbr.27.9", "syc.27.8c9a"]
WITH_LENGTHS += [f"nep.fu.{x}" for x in ("25_females", "25_males", "2627_females", "2829_males")]
INDICATORS = {
    "Lc": "length_at_capture",
    "L25": "quartile_length",
    "Lmax5": "longest_length",
    "Lmean": "mean_length",
    "LFM": "reference_length",
    "Pmega": "megaspawners",
    "Lc_Lmat": "capture_over_maturity",
    "L25_Lmat": "quartile_over_maturity",
    "Lmax5_Linf": "longest_over_asymptotic",
    "Lmean_Lopt": "mean_over_optimal",
    "Lmean_LFM": "mean_over_reference",
}
SETTINGS = {
    "Linf": "asymptotic_length",
    "MK": "m_over_k",
    "k": "growth_k",
    "m": "multiplier",
    "advice_year": "last_advice_year",
    "w": "trigger_factor",
    "Lref": "reference_length",
    "Lc_method": "capture_method",
    "Lc_years": "capture_years",
    "Lc_width": "class_width",
    "include_Lc": "include_capture_length",
}
COMPONENTS = {
    "A": "last_advice",
    "f": "length_ratio",
    "r": "trend",
    "Itrigger": "index_trigger",
    "b": "safeguard",
    "m": "multiplier",
    "I": "index",
    "H": "harvest_rate",
    "uncapped": "uncapped",
    "capped": "is_capped",
    "advice": "advised_catch",
}


def expected(stock):
    return json.loads(shared(f"expected/lengths/{stock}.json").read_bytes())


@cache
def analysed(stock):
    own = expected(stock)["length_settings"]
    return fs.lengths(
        shared(f"data/lengths/{stock}_lengths.csv"),
        asymptotic_length=own["Linf"],
        m_over_k=own["MK"],
        maturity_lengths=(own["L50"], own["L95"]),
        class_width=own["width"],
        length_offset=own["offset"],
    )


@pytest.mark.parametrize("stock", WITH_LENGTHS)
def test_the_indicators(stock):
    peer, found = pd.DataFrame(expected(stock)["lbi"]), analysed(stock)
    assert found.converged and found.rows["year"].tolist() == peer["year"].tolist()
    assert found.values["optimal_length"] == pytest.approx(peer["Lopt"][0])
    for theirs, ours in INDICATORS.items():
        tolerance = 1e-4 if "Lmax5" in theirs else 1e-9
        np.testing.assert_allclose(found.rows[ours], peer[theirs], rtol=tolerance, err_msg=ours)


@pytest.mark.parametrize("stock", WITH_LENGTHS)
def test_lbspr(stock):
    found, cases = analysed(stock), expected(stock)["lbspr"]
    rows = found.rows.set_index("year")
    data = found.data.holding(
        found.data.frame().eval(f"length = length + {found.settings.length_offset}")
    )
    model, numbers = model_for(data, found.settings)
    for case in cases:
        peer, best, own = (
            case["peer"],
            case.get("lower_minimum", case["polished"]),
            rows.loc[case["year"]],
        )
        natural = np.array(
            [peer["SL50"], peer["SL95"] - peer["SL50"], peer["FM"] * model.asymptotic]
        )
        point, counts = (
            np.log(natural / model.asymptotic)[None],
            numbers[data.years.index(case["year"])],
        )
        objective = counts.sum() * model.objective(point, counts / counts.sum())[0]
        assert objective == pytest.approx(peer["objective"], rel=1e-6)
        assert model.spr(point)[0] == pytest.approx(peer["SPR"], abs=1e-9)
        assert own["objective"] <= best["objective"] * (1 + 1e-5), case["year"]
        assert own["spr"] == pytest.approx(best["SPR"], abs=1e-4), case["year"]
    peers = pd.DataFrame([case["peer"] for case in cases])
    np.testing.assert_allclose(smoothed(peers["SPR"].to_numpy()), peers["SPR_smoothed"], atol=1e-6)


@pytest.mark.parametrize("stock", ["ple.27.7e_2022", "ple.27.7e_2024", "rjh.27.9a", "rjm.27.3a47d"])
def test_the_rules(stock):
    for case in expected(stock)["advice"]:
        given, peer = case["settings"], case["peer"]
        table = shared(f"data/lengths/{stock}_lengths.csv") if "lengths" in given else None
        given = given | given.pop("lengths", {})
        settings = {SETTINGS.get(key, key): x for key, x in given.items() if key != "lengths"}
        advice = fs.rule(shared(f"data/lengths/{stock}_series.csv"), table, **settings)
        for theirs in peer.keys() & COMPONENTS.keys() - (
            {"f"} if given["rule"] == "chr" else set()
        ):
            assert advice.values[COMPONENTS[theirs]] == pytest.approx(peer[theirs], rel=1e-9), (
                theirs
            )
        if "discard_rate" in given:
            assert advice.values["landings"] == pytest.approx(peer["landings"], rel=1e-9)
        if table:
            history = advice.tables["history"].set_index("year").dropna(subset="mean_length")
            assert history["mean_length"].rename(str).to_dict() == pytest.approx(
                peer["Lmean"], rel=1e-9
            )
            last = history[["length_at_capture", "reference_length", "length_ratio"]].iloc[-1]
            assert last.tolist() == pytest.approx([peer["Lc"], peer["Lref"], peer["f"]], rel=1e-9)


def test_western_channel_plaice_has_its_published_advice_at_the_defaults():
    files = [shared(f"data/lengths/ple.27.7e_2022_{part}.csv") for part in ("series", "lengths")]
    advice = fs.rule(*files, asymptotic_length=585, growth_k=0.11)
    assert round(advice.values["advised_catch"]) == 1219 and not advice.warnings
    assert advice.values["advice_years"] == [2023, 2024] and "rfb, because" in advice.summary()
