"""A setting that is given is obeyed, whatever its value, or the run says that it has no effect."""

from dataclasses import fields

import numpy as np
import pytest

import fishstate as fs
from fishstate.advice.settings import AdviceSettings
from fishstate.results.codec import to_json

from awkward_stocks import aged_stock, fitted, timed_series, warns
from support import cli

PAIRS = {
    "average_years": (3, 5),
    "biology_years": ((2010, 2012), (2018, 2020)),
    "selectivity_years": ((2010, 2012), (2018, 2020)),
    "match": ("each", "median"),
    "intermediate": ("none", "status-quo"),
    "advice_start": (2023, 2024),
    "years": (3, 1),
    "draws": (21, 30),
    "stochastic": (True, False),
    "spr_percentages": (40, 30),
    "limit_biomass": (0, 400),
    "trigger_biomass": (900, 9000),
    "precautionary_biomass": (600, 700),
    "fmsy": (0.2, 0.3),
    "fmsy_lower": (0.1, 0.15),
    "fmsy_upper": (0.4, 0.5),
    "fpa": (0.5, 0.6),
    "flim": (0.7, 0.8),
    "last_tac": (0, 900),
    "last_advice": (0, 900),
    "percentile": (35, 20),
    "trigger_fraction": (0.5, 1.5),
    "limit_fraction": (0.3, 0),
    "seasonal_f": ("start", "mean"),
    "proxy": ("f40", "f30"),
    "target_biomass": (2000, 3000),
    "overfished_fraction": (0.5, 1),
    "abc": ("p-star", "fraction"),
    "p_star": (0.4, 0.5),
    "ofl_sd": (0, 0.5),
    "abc_fraction": (0.75, 1),
    "slope_cutoff": (0.05, 0),
    "rebuild_year": (2025, 2026),
    "rebuild_probability": (0.5, 0.9),
    "extra_scenarios": (["f=0.11"], ["f=0.12"]),
    "discard_rate": (0.1, 0.2),
    "buffers": ({"2020": 0.9}, {"2020": 0.8}),
}
SHOWN = ("scenarios", "tables", "status", "limit_biomass")
TESTED_ELSEWHERE = {"framework", "remember", "force", "scenarios", "selectivity"}
TESTED_ELSEWHERE |= {"forecast_biology", "recruitment_years"}
# In test_group_practices, since each needs other settings or a kind of data.
TESTED_ELSEWHERE |= {"plan", "cap_intermediate", "forecast_recruitment", "replace_recruitment"}
TESTED_ELSEWHERE |= {
    "weighted_f",
    "discard_survival",
    "fleet_shares",
    "rule_year",
    "forecast_start",
}


def test_every_setting_of_advise_is_tried():
    assert {item.name for item in fields(AdviceSettings)} == PAIRS.keys() | TESTED_ELSEWHERE


@pytest.mark.parametrize(
    ("model", "framework"),
    [
        ("catch-at-age", "plain"),
        ("catch-at-age", "ices"),
        ("delay-difference", "us"),
        ("surplus-production", "ices"),
    ],
)
def test_each_setting_has_an_effect_or_a_warning(model, framework):
    usual = {"framework": framework, "draws": 20}
    if framework == "ices" and model != "surplus-production":
        usual |= {"fmsy": 0.3, "limit_biomass": 500, "trigger_biomass": 800}
    if framework == "us":
        usual["target_biomass"] = 1e5
    silent, fit = [], fitted(model)
    if model == "catch-at-age":
        fit = fs.fit(aged_stock(1, scale=np.linspace(1, 1.2, 21)[:, None]), fit.settings)
    for name, values in PAIRS.items():
        results = [fs.advise(fit, **usual | {name: value}) for value in values]
        first, second = (to_json(x, whole=False) for x in results)
        differs = any(first[key] != second[key] for key in SHOWN)
        if not differs and not all(
            any(name in x and "no effect" in x for x in r.warnings) for r in results
        ):
            silent.append(name)
    assert not silent


def test_a_flag_at_the_plain_default_is_obeyed_under_a_framework(tmp_path):
    fitted().save(tmp_path)
    words = "--framework us --average-years 3 --draws 2000 --years 3 --scenarios f=0.2"
    done = cli("advise", tmp_path, *words.split(), "--json", "--no-report").json
    assert (done["window"], done["forecast_basis"]) == ([2018, 2020], "medians of 2,000 draws")
    assert done["tables"]["forecast"]["year"] == [2021, 2022, 2023, 2024, 2025]
    assert not any("no effect" in text for text in done["warnings"])


def test_biology_for_years_after_the_forecast_has_no_effect():
    table = {"columns": ["year", "age", "maturity"], "rows": [[2023, 3, 0.5], [2024, 3, 0.5]]}
    advice = fs.advise(fitted(), framework="us", draws=20, forecast_biology=table)
    assert warns(advice, "no effect in 2024: the forecast ends in 2023")


LOOP = {"assessment": "perfect", "replicates": 1, "years": 1, "jobs": 1}


@pytest.mark.parametrize(
    ("work", "name"),
    [
        (lambda: fs.evaluate(fitted(), assessment_sd=0.2, **LOOP), "assessment_sd"),
        (lambda: fs.evaluate(fitted(), average_years=5, **LOOP), "average_years"),
        (lambda: fs.evaluate(fitted(), index_years=(2, 3), **LOOP), "index_years"),
        (
            lambda: fs.evaluate(fitted(), constant_catches=500, trigger_biomass=900, **LOOP),
            "trigger",
        ),
        (lambda: fs.evaluate(fitted("delay-difference"), curves="segmented", **LOOP), "curves"),
        (lambda: fs.equilibrium(fitted(), biomass_sd=0.2, replicates=10, years=40), "biomass_sd"),
        (lambda: fs.fit(aged_stock(1), fs.CatchAtAge(selectivity_drift=False, chains=4)), "chains"),
        (
            lambda: fs.fit(timed_series(1), fs.SurplusProduction(steps_per_year=4, draws=500)),
            "draws",
        ),
        (
            lambda: fs.fit(
                timed_series(1), fs.DelayDifference(variance_ratio=99, cv_ratio_prior=(2, 1))
            ),
            "cv_ratio",
        ),
        (lambda: fs.diagnose(fitted(), only="residuals", peels=5), "peels"),
    ],
)
def test_other_commands_say_so_too_though_the_value_is_the_default(work, name):
    result = work()
    assert any(name in x and "no effect" in x for x in (*result.warnings, *result.notes))
