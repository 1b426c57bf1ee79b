"""Logistic-normal ages, selectivity that drifts, and fleets fitted apart."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from simulator import aged_stock

import fishstate as fs
from fishstate.api import prepared
from fishstate.data.editing import between
from fishstate.models.catch_at_age.search import Fitting
from fishstate.models.fitting.sampling import marginal_mode

WHOLE, TRUTH = aged_stock(0)
STOCK = between(WHOLE, 2000, 2024)


@cache
def fitted(**settings):
    return fs.fit(STOCK, fs.CatchAtAge(**settings))


def test_the_default_has_no_warning_of_its_own_and_keeps_every_name():
    new, old = fitted(), fitted(composition="dirichlet-multinomial")
    assert new.settings.selectivity_drift and not old.settings.selectivity_drift
    assert [c.name for c in new.checks if c.status != "pass" and c.name != "data"] == []
    assert set(old.parameters.index) <= set(new.parameters.index)
    assert old.series.keys() <= new.series.keys() and old.tables.keys() <= new.tables.keys()
    assert old.values["components"].keys() <= new.values["components"].keys()
    assert new.parameters["lower"]["sigma_drift"] < 0.08 < new.parameters["upper"]["sigma_drift"]


@pytest.mark.parametrize(
    "settings",
    [{"selectivity": "logistic"}, {"method": "penalized"}, {"fixed": {"theta[catch]": 0.1}}],
    ids=str,
)
def test_what_belongs_to_counted_ages_selects_them(settings):
    model = prepared(STOCK, fs.CatchAtAge(**settings))[0]
    assert (model.composition, model.selectivity_drift) == ("dirichlet-multinomial", False)


@pytest.mark.parametrize("catch_cv", [None, 0.1])
def test_almost_no_drift_is_the_recursions_constant_selectivity(catch_cv):
    """The two forms of the Laplace approximation share no linear algebra."""
    options = {"catch_cv": catch_cv, "fixed": {"initial_f": 0.5}, "plus_age": 6}
    model = prepared(STOCK, fs.CatchAtAge(**options))[0]
    banded = fs.fit(STOCK, replace(model, fixed={**model.fixed, "sigma_drift": 1e-3}))
    exact = fs.fit(STOCK, replace(model, selectivity_drift=False))
    assert banded.converged and exact.converged
    for column, tolerance in (("estimate", 0.02), ("se", 0.1)):
        found, expected = (fit.series["ssb"][column].to_numpy() for fit in (banded, exact))
        assert found == pytest.approx(expected, rel=tolerance)


def test_fleets_fitted_apart_get_their_own_selectivity(tmp_path):
    caught, rng = STOCK.catch[0].at_age.frame(), np.random.default_rng(1)
    young = np.outer(np.linspace(0.2, 0.9, 25), [1, 0.8, 0.4, 0.2, 0.1, 0.1, 0.1, 0.1])
    fleets = [
        replace(
            STOCK.catch[0], name=name, at_age=caught * share * rng.lognormal(0, 0.1, share.shape)
        )
        for name, share in (("inshore", young), ("offshore", 1 - young))
    ]
    fit = fs.fit(replace(STOCK, catch=fleets), fs.CatchAtAge(separate_fleets=True))
    assert fit.converged and "summed" not in " ".join(fit.warnings)
    curves = fit.tables["selectivity"].pivot(index="age", columns="name", values="estimate")
    ratios = curves["inshore"] / curves["offshore"]
    assert ratios[1] > 5 * ratios[4]
    assert np.log(fit.series["ssb"]["estimate"] / TRUTH).abs().median() < 0.1
    assert [fleet.name for fleet in fs.simulate(fit).data.catch] == ["inshore", "offshore"]
    fit.save(tmp_path)
    loaded = fs.load(tmp_path)
    assert (
        fs.diagnose(loaded, only=["retro", "residuals"], peels=1, jobs=1).values["retro"]["failed"]
        == 0
    )
    assert (fs.advise(loaded, draws=100).tables["forecast"]["ssb"] > 0).all()


def test_a_lasting_misfit_to_the_catch_is_a_warning():
    fit = fs.fit(STOCK, fs.CatchAtAge(selectivity=[0.1, 0.4, 0.8, 1, 1, 1, 1, 0.2], plus_age=8))
    assert any("fitted catch stays far" in warning for warning in fit.warnings)


def test_the_mode_of_skewed_draws():
    draws = np.random.default_rng(1).lognormal(0, 0.5, 4000)
    assert marginal_mode(draws) == pytest.approx(np.exp(-0.25), rel=0.05)
    assert marginal_mode(np.log(draws) - 3) == pytest.approx(-3, abs=0.05)


def test_bayes_keeps_the_prior_on_the_correlation_along_ages(monkeypatch):
    priors = {}

    def stop(self, items):
        priors.update({item.name: item.prior for item in items})
        raise KeyboardInterrupt

    monkeypatch.setattr(Fitting, "parameters", stop)
    with pytest.raises(KeyboardInterrupt):
        fs.fit(STOCK, fs.CatchAtAge(method="bayes", composition="logistic-normal"))
    assert {prior for name, prior in priors.items() if "age_correlation" in name} == {(0.3, 1.0)}
