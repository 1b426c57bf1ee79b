"""Forecasts against SAM's own, within the noise of its draws."""

import json
from functools import cache

import pytest

import fishstate as fs

from support import cod, shared

COD = {"average_years": 3, "recruitment_years": (1998, 2015)}
OF_COD = {
    "fmsy": {"scenarios": "fmsy"},
    "msy_rule": {"scenarios": "msy-rule", "trigger_biomass": 200_000},
    "zero_f": {"scenarios": "no-fishing"},
    "status_quo": {"scenarios": "status-quo"},
    "fixed_catch": {"scenarios": "catch=50000"},
    "ssb_to_blim": {"scenarios": "ssb=blim"},
    "intermediate_catch_then_fmsy": {"scenarios": "fmsy", "intermediate": "catch=55000"},
    "fmsy_sam_defaults": {
        "scenarios": "fmsy",
        "selectivity": "random-walk",
        "biology_years": (2011, 2015),
        "recruitment_years": (2006, 2015),
    },
}


COD |= {"fmsy": 0.31, "limit_biomass": 107_000, "trigger_biomass": 150_000}
OF_WHITING = {
    "status_quo": {"scenarios": "status-quo"},
    "intermediate_catch_then_f": {"intermediate": "catch=25600", "scenarios": "f=0.16"},
    "ssb_target": {"scenarios": "ssb=147000"},
}


@cache
def official(name):
    return fs.fit(shared(f"data/sam/{name}.rds"), fs.StateSpace())


def assert_as_sam(fit, file, scenario, options, loose=()):
    """Medians within 2% and limits within 5%. `loose` quantities have 4% on their medians."""
    sam = json.loads(shared(f"expected/advice/forecast_{file}.json").read_bytes())
    ours = fs.advise(fit, framework="ices", **options).tables["forecast"].set_index("year")
    years = sam["scenarios"][scenario]["years"]
    assert len(years.keys() & set(map(str, ours.index))) == 3
    for year in ours.index:
        for key in years[str(year)].keys() & {"f", "ssb", "catch", "landings"}:
            found, theirs = (
                ours.loc[year, [key, f"{key}_lower", f"{key}_upper"]],
                years[str(year)][key],
            )
            slack = 1e-6 if key == "f" else 0.01
            assert found.iloc[0] == pytest.approx(
                theirs[0], rel=0.04 if key in loose else 0.02, abs=slack
            )
            assert found.tolist()[1:] == pytest.approx(theirs[1:], rel=0.05, abs=slack)


@pytest.mark.parametrize("scenario", OF_COD)
def test_cod(scenario):
    assert_as_sam(cod(), "cod", scenario, COD | OF_COD[scenario])


@pytest.mark.parametrize("scenario", OF_WHITING)
def test_whiting(scenario):
    options = {"average_years": 3, "recruitment_years": (2008, 2018)} | OF_WHITING[scenario]
    loose = ("f", "catch", "landings") if scenario == "ssb_target" else ()
    assert_as_sam(official("ns_whiting_2018"), "ns_whiting_2018", scenario, options, loose)


def test_four_fleets_whose_f_walks_from_the_first_year():
    options = {"average_years": 3, "recruitment_years": (2006, 2016), "selectivity": "random-walk"}
    options |= {"intermediate": "catch=39600", "scenarios": "f=0.29", "draws": 40_000}
    name = "wbss_herring_4fleets"
    assert_as_sam(official(name), name, "intermediate_catch_then_f", options)
