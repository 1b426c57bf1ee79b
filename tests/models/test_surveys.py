"""Surveys with powers, year effects and domes: what the age models fit, and what they warn of."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulator import AGE_MODELS, KINDS, Kind, aged_stock, fitted

import fishstate as fs
from fishstate.modelling.distributions import Chain, Common, Normal

from support import shared

PAPERS = ["catch-at-age", "kalman-em"]


def warned(fit):
    return {check.name for check in fit.checks if check.status == "warn"}


@pytest.mark.parametrize("rho", [None, 0.6])
def test_a_common_error_is_the_multivariate_normal(rho):
    gaps, rng = np.abs(np.subtract.outer(np.arange(5), np.arange(5))), np.random.default_rng(0)
    matrix = 0.3 + 0.7 * (rho or 0.0) ** gaps
    linked = Common(0.3, None if rho is None else Chain(np.full((1, 1, 1), rho)))
    errors, seen = rng.normal(size=5), np.array([1, 0, 1, 1, 1], bool)
    cost = Normal(0.0, 0.5, linked).cost(errors[:, None, None], 1.0 * seen[:, None, None])
    exact = stats.multivariate_normal(cov=0.25 * matrix[np.ix_(seen, seen)]).logpdf(errors[seen])
    assert cost.item() == pytest.approx(-exact)
    root = linked.correlated(np.eye(5)[:, None])[:, 0]
    assert root @ root.T == pytest.approx(matrix)


@pytest.mark.parametrize("name", PAPERS)
def test_year_effects_are_found_and_widen_the_intervals(name):
    fit, without = (
        fitted(name, 1, KINDS["year-effects"], year_effects=x)[0] for x in (None, False)
    )
    share = fit.parameters.loc["year_share[Spring]"]
    assert 0.2 < share["lower"] < 0.5 < share["upper"]
    cvs = [
        (own.series["ssb"]["se"] / own.series["ssb"]["estimate"]).iloc[-1] for own in (fit, without)
    ]
    assert cvs[0] > 1.08 * cvs[1]


@pytest.mark.parametrize("name", PAPERS)
def test_a_power_is_recovered_and_the_fit_asks_for_it(name):
    kind = Kind(power=1.7, sigma_r=0.9)
    plain, truth = fitted(name, 2, kind)
    (message,) = [text for text in (*plain.warnings, *plain.notes) if "depends on density" in text]
    assert tomllib.loads(re.search(r"set (catch.*})", message)[1])["catchability_powers"]["Spring"]
    fit = fitted(name, 2, kind, catchability_powers={"Spring": ["1-3"], "Autumn": ["1-3"]})[0]
    powers = fit.parameters["estimate"].filter(like="catchability_power")
    assert powers.tolist() == pytest.approx([1.7, 1.7], abs=0.12) and not fit.warnings
    assert fit.series["ssb"]["estimate"].iloc[-1] == pytest.approx(truth.iloc[-1], rel=0.15)


@pytest.mark.parametrize("name", PAPERS)
def test_a_power_of_an_index_with_no_ages_is_recovered(name):
    stock, truth = aged_stock(0)
    index = 3 * truth**0.5 * np.random.default_rng(0).lognormal(0, 0.05, len(truth))
    stock = replace(
        stock, surveys=(*stock.surveys, fs.Survey("Eggs", annual=index.to_frame("total"), timing=0))
    )
    fit = fs.fit(stock, replace(AGE_MODELS[name], catchability_powers={"Eggs": ["all"]}))
    assert fit.parameters["estimate"]["catchability_power[Eggs]"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("name", PAPERS)
@pytest.mark.parametrize(
    ("powers", "words"),
    [({"Sprung": ["all"]}, "Spring"), ({"Autumn": ["7-8"]}, "its ages are 1-5")],
)
def test_a_power_of_nothing_is_refused(name, powers, words):
    with pytest.raises(fs.InputError, match=words):
        fitted(name, 0, catchability_powers=powers)


@pytest.mark.parametrize("name", PAPERS)
def test_arctic_haddock_is_told_that_its_catchability_depends_on_density(name):
    fit = fs.fit(shared("data/sam/nea_haddock_2020.rds"), AGE_MODELS[name])
    assert "density" in warned(fit)
    assert "depend on density" in fs.advise(fit, draws=20).summary()


@pytest.mark.parametrize("name", AGE_MODELS)
def test_a_weak_scale_needs_both_a_dome_and_light_fishing(name):
    domed = KINDS["long-lived"]
    flat = replace(domed, surveys=(("Trawl", 0.5, 0, 14, np.array([0.2, 0.5, 1.0])),))
    heavy = replace(domed, f=(0.1, 0.6, 0.4))
    assert "weak scale" in warned(fitted(name, 0, domed)[0])
    assert all("weak scale" not in warned(fitted(name, 0, kind)[0]) for kind in (flat, heavy))


def test_a_prior_on_catchability_anchors_the_scale():
    priors = {"catchability[Trawl,6]": (0.001, 0.1)}
    assert not fitted("kalman-em", 0, KINDS["long-lived"], priors=priors)[0].warnings


@pytest.mark.parametrize("name", PAPERS)
def test_a_survey_that_parts_from_the_rest_is_a_conflict(name):
    stock = aged_stock(0)[0]
    spring, autumn = stock.surveys
    values = autumn.at_age.values * np.where(stock.years >= 2020, 3.0, 1.0)[:, None]
    autumn = replace(autumn, at_age=autumn.at_age.holding(values))
    fit = fs.fit(replace(stock, surveys=(spring, autumn)), AGE_MODELS[name])
    assert any("conflict: Autumn is" in text for text in fit.warnings)


def test_the_oldest_age_of_a_domed_survey_is_free():
    fit = fs.fit(shared("faults/seeds/domed_survey"), fs.CatchAtAge())
    last = fit.series["ssb"].iloc[-1]
    assert last["estimate"] > 94_000 and last["lower"] < 102_066 < last["upper"]
    assert "bounds" not in warned(fit)
    assert any("sigma_drift went to zero" in note for note in fit.notes)


def test_an_error_in_survival_is_recovered():
    fit = fitted("catch-at-age", 2, KINDS["survival-error"])[0]
    assert fit.parameters["estimate"]["sigma_survival"] == pytest.approx(0.2, abs=0.05)
    assert (
        "sigma_survival" not in fitted("catch-at-age", 0, survival_error=False)[0].parameters.index
    )


def test_the_setting_that_the_warning_gives_leads_to_the_biomass_that_it_gives():
    path = shared("data/asap/georges_bank_yellowtail.dat")
    plain = fs.fit(path, fs.CatchAtAge())
    (message,) = [text for text in plain.warnings if "depends on density" in text]
    fit = fs.fit(path, fs.CatchAtAge(catchability_powers=plain.values["powers_to_try"]))
    promised = float(re.search(r" to ([\d.,]+) \(", message)[1].replace(",", ""))
    assert fit.series["ssb"]["estimate"].iloc[-1] == pytest.approx(promised, rel=0.01)
