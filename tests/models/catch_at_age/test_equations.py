"""The equations and their derivatives, against plain NumPy, SciPy and finite differences."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import fishstate as fs
from fishstate import api
from fishstate.data.editing import between
from fishstate.models.catch_at_age import equations
from fishstate.models.catch_at_age.search import Fitting
from fishstate.models.fitting.steps import FitOptions
from fishstate.studies.maunder_deriso import EXPLOITATION, paper_model, paper_simulation

from support import numerical_gradient, older_by


def appendix_a(stock, mean, sigma, q, sd, deviations):
    """The joint negative log-likelihood, written straight from the paper."""
    weight = (1 - np.exp(-0.1 * np.arange(1, 11))) ** 3
    numbers = mean * np.exp(-0.2 * np.arange(10))
    numbers[-1] /= 1 - np.exp(-0.2)
    total = -stats.norm.logpdf(deviations, 0, sigma).sum()
    catch, index = (s.annual.column("total") for s in (stock.catch[0], stock.surveys[0]))
    for year, sample in enumerate(stock.catch[0].at_age.values):
        numbers[0] = mean * np.exp(deviations[year] - sigma**2 / 2)
        biomass = numbers @ weight
        total -= stats.norm.logpdf(np.log(index[year]), np.log(q * biomass), sd)
        if np.isfinite(sample).all():
            seen = sample / sample.sum()
            variance = (seen * (1 - seen) + 1 / 10) / 50
            errors = (seen - numbers / numbers.sum()) ** 2 / (2 * variance)
            total -= np.log(np.exp(-errors) + 0.001).sum()
        left = numbers * (1 - catch[year] / biomass) * np.exp(-0.2)
        numbers = np.array([0, *left[:-2], left[-2:].sum()])
    return total


@given(st.integers(0, 1000), st.booleans())
def test_the_paper_model_is_appendix_a(seed, late_ages):
    rng = np.random.default_rng(seed)
    simulation, _ = paper_simulation(rng, late_ages=late_ages)
    riccati = Fitting(paper_model("laplace"), simulation.data).riccati
    natural = np.array([1100, 0.5, 0.012, 0.25])
    logs = np.log(simulation.series["recruitment"].to_numpy()) + rng.uniform(0, 0.3, 20)
    laplace = riccati.laplace(logs)
    expected = appendix_a(simulation.data, *natural, logs - np.log(1100) + 0.125)
    assert laplace.joint(np.append(np.log(natural), logs))[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("youngest", "fishing"), [(0, "effort"), (3, "random-walk")])
def test_every_extension_against_a_plain_statement(example, youngest, fishing):
    stock, rng = older_by(between(example, 2016, 2023), youngest - 1), np.random.default_rng(1)
    effort, cv, warmth, index = rng.uniform(0.2, 0.6, (4, 8))
    annual = stock.catch[0].annual.frame().assign(effort=effort)
    eggs = pd.DataFrame({"total": index, "cv": cv}, stock.years)
    stock = replace(
        stock,
        catch=[replace(stock.catch[0], annual=annual.assign(sample_size=0))],
        surveys=[fs.Survey("eggs", annual=eggs, timing=0.3)],
        defaults={"recruitment_cv": {"2016": 0.3, "2020": 0.8}},
    )
    model = fs.CatchAtAge(
        fishing=fishing,
        recruitment="beverton-holt",
        selectivity="logistic",
        covariates=pd.DataFrame({"year": stock.years, "warmth": warmth}),
        scale_cvs=True,
        recruitment_cv="file",
    )
    fitting = Fitting(*api.prepared(stock, model))
    parameters = fitting.parameters()
    point = np.concatenate(fitting.rough_point(parameters, FitOptions()))
    point += rng.normal(0, 0.1, len(point))
    x, first, yearly = fitting.riccati.split(point)
    value = dict(zip(parameters.names, parameters.natural(x), strict=True))

    natural, mature = (stock.natural_mortality.values[0], stock.maturity.values[0])
    mature = mature * stock.stock_weights.values[0]
    selectivity = special.expit(value["slope[catch]"] * (stock.ages - value["age_50[catch]"]))

    def steady(rate):
        survival = np.exp(-natural - rate * selectivity)
        return np.cumprod([1, *survival[:-1]]) / [*[1] * 6, 1 - survival[-1]]

    def cost(*arguments):
        return -stats.norm.logpdf(*arguments).sum()

    mean, h, sigma = value["mean_recruitment"], value["steepness"], value["sigma_r"]
    sds = np.sqrt(np.log1p(np.repeat([0.3, 0.8], 4) ** 2))
    unfished, start = steady(0) @ (mature * (stock.ages > 0)), mean * steady(value["initial_f"])
    total = cost(first, np.log(start[1:]), value["sigma_initial"])
    if fishing == "effort":
        total += cost(yearly[:, 1], np.log(value["effort_catchability"] * effort), value["sigma_f"])
    else:
        total += cost(np.diff(yearly[:, 1]), 0, value["sigma_f"])
    older, spawners = np.exp(first), [np.append(mean, np.exp(first)) @ mature] * youngest
    for t, (log_recruits, log_f) in enumerate(yearly):
        numbers, rates = np.append(np.exp(log_recruits), older), np.exp(log_f) * selectivity
        spawners.append(numbers @ (mature * (stock.ages > 0)))
        share = spawners[t] / (mean * unfished)
        expected = np.log(mean * 4 * h * share / (1 - h + share * (5 * h - 1))) - sigma**2 / 2
        expected += value["effect[warmth]"] * (warmth[t] - warmth.mean())
        total += cost(log_recruits, expected, sigma * sds[t] / sds[-1])
        left, weights = numbers * np.exp(-rates - natural), stock.catch[0].weights.values[t]
        landed = (numbers - left) * rates / (rates + natural) @ weights
        reported = stock.catch[0].at_age.values[t] @ weights
        total += cost(np.log(reported / landed), 0, np.sqrt(np.log1p(0.1**2)))
        seen = value["catchability[eggs]"] * numbers * np.exp(-0.3 * (rates + natural)) @ mature
        total += cost(
            np.log(index[t] / seen), 0, value["cv_scale[eggs]"] * np.log1p(cv[t] ** 2) ** 0.5
        )
        older = np.append(left[:-2], left[-2:].sum())
    assert fitting.riccati.laplace(point[len(x) :]).joint(point)[0] == pytest.approx(total)


@pytest.mark.parametrize("uniform", [False, True])
def test_the_simulator_has_the_papers_distributions(uniform):
    rng = np.random.default_rng(0)
    runs = [paper_simulation(rng, uniform=uniform, late_ages=True)[0] for _ in range(60)]
    recruits = np.concatenate([run.series["recruitment"] for run in runs]) / 1000
    law = stats.uniform(0, 2) if uniform else stats.lognorm(0.6, scale=np.exp(-0.18))
    assert stats.kstest(recruits, law.cdf).pvalue > 0.01
    errors = [r.data.surveys[0].annual.column("total") / r.series["total_biomass"] for r in runs]
    law = stats.lognorm(0.3, scale=0.01 * np.exp(-0.045))
    assert stats.kstest(np.concatenate(errors), law.cdf).pvalue > 0.01
    fleet, biomass = runs[0].data.catch[0], runs[0].series["total_biomass"]
    np.testing.assert_allclose(fleet.annual.column("total") / biomass, EXPLOITATION)
    assert fleet.at_age.observed_years.tolist() == list(range(11, 21))
    counts = 50 * fleet.at_age.values[10:] / fleet.at_age.values[10:].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)


@given(st.floats(0, 1e6), st.floats(1e-3, 10))
def test_the_guard_is_exact_then_rises_short_of_one(share, more):
    guarded = equations.guarded(share)
    assert guarded == share if share <= 0.85 else guarded <= 0.99 + 1e-12
    assert equations.guarded(share + more) >= guarded - 1e-12


VARIANTS = {
    "default": {},
    "exact Baranov": {"fishing": "exact-catch", "composition": "multinomial"},
    # Small samples keep the robust likelihood to one mode at the rough starting values.
    "pulse": {
        "catch_equation": "exploitation",
        "composition": "robust",
        "virgin": True,
        "sample_size": 20,
    },
    "curve": {
        "recruitment": "ricker",
        "composition": "multinomial",
        "selectivity": {"2000": "logistic", "2021": "by-age"},
        "covariates": pd.DataFrame({"year": range(2017, 2025), "warmth": np.sin(np.arange(8))}),
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_recursion_gives_the_dense_laplace_approximation(example, variant):
    model = fs.CatchAtAge(plus_age=5, **VARIANTS[variant])
    fitting = Fitting(*api.prepared(between(example, 2017, 2024), model))
    x, latent = fitting.rough_point(fitting.parameters(), FitOptions())
    laplace = fitting.riccati.laplace(latent)
    mode = laplace.mode(x)
    value, gradient = laplace.joint(mode)
    slopes = numerical_gradient(lambda point: laplace.joint(point)[0], mode)
    np.testing.assert_allclose(gradient, slopes, atol=1e-4, rtol=1e-6)
    assert np.abs(gradient[len(x) :]).max() < 1e-5

    hessian = numerical_gradient(lambda point: laplace.joint(point)[1][len(x) :], mode)
    mixed, hessian = hessian[: len(x)], hessian[len(x) :]
    root, shifts = laplace.conditional(mode)
    np.testing.assert_allclose(root @ root.T @ hessian, np.eye(len(latent)), atol=1e-5)
    np.testing.assert_allclose(shifts, -np.linalg.solve(hessian, mixed.T), atol=1e-5)

    marginal, gradient = laplace.marginal(x)
    assert marginal == pytest.approx(value + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2)
    slopes = numerical_gradient(lambda here: laplace.marginal(here)[0], x, step=1e-4)
    np.testing.assert_allclose(gradient, slopes, atol=1e-4, rtol=1e-5)


def test_fitted_tables_obey_baranov_and_the_survey_equation(example_fit):
    stock, table = example_fit.data, example_fit.tables["at_age"]
    shape = stock.maturity.values.shape
    numbers, fishing = (table[k].to_numpy().reshape(shape) for k in table.columns[-2:])
    total = fishing + stock.natural_mortality.values
    left = numbers * np.exp(-total)
    np.testing.assert_allclose(numbers[1:, 1:-1], left[:-1, :-2])
    np.testing.assert_allclose(numbers[1:, -1], left[:-1, -2:].sum(axis=1))
    catch = ((numbers - left) * fishing / total * stock.catch[0].weights.values).sum(axis=1)
    np.testing.assert_allclose(example_fit.series["catch"]["estimate"], catch)
    np.testing.assert_allclose(example_fit.series["fbar"]["estimate"], fishing[:, 2:5].mean(axis=1))
    before = stock.f_before_spawning.values * fishing
    before += stock.m_before_spawning.values * stock.natural_mortality.values
    ssb = numbers * np.exp(-before) * stock.maturity.values * stock.stock_weights.values
    np.testing.assert_allclose(example_fit.series["ssb"]["estimate"], ssb.sum(axis=1))
    selectivity = example_fit.tables["selectivity"].query("name == 'Autumn'")["estimate"].to_numpy()
    index = (numbers * np.exp(-0.75 * total))[:, :5] @ selectivity
    index *= example_fit.parameters["estimate"]["catchability[Autumn]"]
    predicted = example_fit.tables["observations"].query("name == 'Autumn'")["predicted"]
    np.testing.assert_allclose(predicted, index)


@pytest.mark.parametrize("equation", ["baranov", "exploitation"])
def test_an_exact_catch_is_the_limit_of_a_precise_one(example, model, equation):
    stock, fixed = between(example, 2012, 2023), {"sigma_f": 10.0}
    model = replace(model, catch_equation=equation, plus_age=5)
    exact = fs.fit(stock, replace(model, fishing="exact-catch", method="penalized"))
    close = fs.fit(stock, replace(model, catch_cv=0.002, method="penalized", fixed=fixed))
    for name in ("ssb", "fbar"):
        np.testing.assert_allclose(*(f.series[name]["estimate"] for f in (exact, close)), rtol=5e-3)
