"""The same stock, told another way, for every model and framework."""

import numpy as np
import pytest

import fishstate as fs

from awkward_stocks import AGE_MODELS, SERIES_MODELS, fitted

MODELS = [*AGE_MODELS, *SERIES_MODELS]
CASES = [
    (model, seed) for model in MODELS for seed in ((0, 5, 6, 7) if model in AGE_MODELS else (1, 2))
]
FRAMEWORKS = ("plain", "ices", "us")


def advised(fit, framework, scale=1.0, **options):
    """The stock is under its trigger, and near its limit."""
    size = scale * (1500 if "ssb" in fit.series else 4000)
    points = {"limit_biomass": size, "intermediate": f"catch={scale * 600}", "draws": 50}
    if framework == "ices":
        points |= {"fmsy": 0.3, "trigger_biomass": 2 * size, "last_tac": scale * 600}
    return fs.advise(fit, framework=framework, **points | options)


def assert_same_advice(found, expected, *, scale=1.0, rtol=2e-3):
    ours, theirs = found.scenarios, expected.scenarios
    assert len(ours) == len(theirs)
    for name, factor in {"catch": scale, "landings": scale, "ssb_next": scale, "f": 1}.items():
        np.testing.assert_allclose(
            ours[name] / factor, theirs[name], rtol=rtol, atol=rtol * theirs[name].median()
        )
    np.testing.assert_allclose(
        ours["probability_below_limit"], theirs["probability_below_limit"], atol=0.021 + 3 * rtol
    )
    for name in ("biomass_ratio", "fishing_ratio"):
        assert found.values["status"][name] == pytest.approx(
            expected.values["status"][name], rel=rtol
        )


@pytest.mark.parametrize(("model", "seed"), CASES)
def test_other_units(model, seed):
    for framework in FRAMEWORKS:
        found = advised(fitted(model, seed, scale=1000.0), framework, 1000, stochastic=False)
        assert_same_advice(
            found, advised(fitted(model, seed), framework, stochastic=False), scale=1000
        )


@pytest.mark.parametrize(("model", "seed"), CASES)
def test_other_years(model, seed):
    for framework in FRAMEWORKS:
        found, expected = (
            advised(fitted(model, seed, shift=-37), framework),
            advised(fitted(model, seed), framework),
        )
        assert found.values["advice_year"] == expected.values["advice_year"] - 37
        assert_same_advice(found, expected, rtol=1e-4)


@pytest.mark.parametrize("model", AGE_MODELS)
@pytest.mark.parametrize("seed", [0, 7])
def test_other_names_in_another_order(model, seed):
    for framework in FRAMEWORKS:
        found, expected = (
            advised(fitted(model, seed, **told), framework, stochastic=False)
            for told in ({"reverse": True}, {})
        )
        assert_same_advice(found, expected)
        if seed == 0:
            np.testing.assert_allclose(
                found.scenarios["catch[NETS]"], expected.scenarios["catch[nets]"], rtol=5e-3, atol=1
            )


@pytest.mark.parametrize(
    "told", [{"shift": 0.5}, {"shift": 0.25}, {"parts": 2}, {"shift": 0.5, "parts": 2}]
)
@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_other_fishing_years_and_intervals(told, framework):
    found, expected = (
        fs.advise(
            fitted("surplus-production", **each),
            framework=framework,
            scenarios=["fmsy", "status-quo"],
            draws=500,
        )
        for each in (told, {})
    )
    assert found.values["advice_year"] == expected.values["advice_year"]
    np.testing.assert_allclose(found.scenarios["catch"], expected.scenarios["catch"], rtol=0.03)


LOOP = {"targets": 0.25, "trigger_biomass": 0, "noise": [], "replicates": 1, "jobs": 1}


@pytest.mark.parametrize(
    ("model", "seed", "told"),
    [
        *(("state-space", seed, {}) for seed in (0, 5, 6, 7)),
        ("catch-at-age", 6, {}),
        ("kalman-em", 5, {}),
        ("delay-difference", 1, {}),
        ("surplus-production", 1, {}),
        ("surplus-production", 1, {"shift": 0.5}),
        ("surplus-production", 1, {"parts": 2, "until": 2021.5, "surveys_until": 2022}),
        ("surplus-production", 1, {"surveys_until": 2024}),
    ],
    ids=str,
)
def test_a_loop_with_refits_and_no_noise_finds_the_truth(model, seed, told):
    found = fs.evaluate(fitted(model, seed, **told), years=12 if model in AGE_MODELS else 5, **LOOP)
    last = found.tables["years"].iloc[-1]
    assert found.rows["failed"].sum() == 0
    assert [last["f"] / 0.25, last["assessed_over_true"]] == pytest.approx([1, 1], abs=0.03)
