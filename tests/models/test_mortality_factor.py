"""A factor on M is the same as that much more M in the data, in the fit and in all that follows."""

from dataclasses import replace

import pytest
from simulator import AGE_MODELS, Kind, aged_stock, fitted

import fishstate as fs
from fishstate.data.editing import between

FACTOR = "natural_mortality_factor"
CURVE = {"recruitment": "beverton-holt", "fixed": {"steepness": 0.8}}


def assert_alike(one, other, rel):
    size = "ssb" if "ssb" in one.series else "biomass"
    assert one.converged and other.converged
    assert one.series[size]["estimate"].tolist() == pytest.approx(
        other.series[size]["estimate"].tolist(), rel=rel
    )
    first, second = (fs.advise(fit, draws=20) for fit in (one, other))
    for name in first.values["reference_points"].keys() & {"f40", "fmsy", "b0"}:
        estimates = [own.values["reference_points"][name]["estimate"] for own in (first, second)]
        assert estimates[0] == pytest.approx(estimates[1], rel=rel, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "settings"), [*((name, {}) for name in AGE_MODELS), ("catch-at-age", CURVE)]
)
def test_in_the_age_models(name, settings):
    stock, model = between(aged_stock(0)[0], 2005, 2024), replace(AGE_MODELS[name], **settings)
    more = stock.natural_mortality.holding(1.4 * stock.natural_mortality.values)
    by_factor = fs.fit(stock, replace(model, fixed={**model.fixed, FACTOR: 1.4}))
    by_data = fs.fit(replace(stock, natural_mortality=more), model)
    assert_alike(by_factor, by_data, rel=0.003)
    if name == "state-space":
        points = [fs.equilibrium(fit, limit_biomass=800.0) for fit in (by_factor, by_data)]
        flim = [own.values["reference_points"]["flim"]["estimate"] for own in points]
        assert flim[0] == pytest.approx(flim[1], rel=0.02)


@pytest.mark.parametrize(("errors", "rel"), [("lognormal", 1e-3), ("normal", 0.03)])
def test_in_the_delay_difference_model(errors, rel):
    by_factor = fitted("delay-difference", 0, errors=errors, fixed={FACTOR: 1.2})[0]
    assert by_factor.parameters["estimate"]["natural_mortality"] == pytest.approx(0.3)
    assert_alike(
        by_factor, fitted("delay-difference", 0, errors=errors, natural_mortality=0.3)[0], rel
    )


@pytest.mark.parametrize("name", AGE_MODELS)
def test_it_is_recovered(name):
    fit = fitted(name, 1, Kind(natural=0.35, given_natural=0.2), estimate_mortality=True)[0]
    row = fit.parameters.loc[FACTOR]
    assert fit.converged and 1.2 < row["lower"] < 1.75 < row["upper"]


def test_a_long_lived_stock_is_one_by_the_product():
    by_factor = fitted("delay-difference", 0, fixed={FACTOR: 0.4})[0]
    by_hand = fitted("delay-difference", 0, natural_mortality=0.1)[0]
    assert_alike(by_factor, by_hand, rel=1e-3)
    assert by_factor.warnings == by_hand.warnings and "long-lived" in by_hand.warnings[0]
