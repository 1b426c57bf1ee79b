"""The five methods, against each other and against independent calculations."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import fishstate as fs
from fishstate.models.catch_at_age.search import Fitting
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.forecasting.population import Future
from fishstate.models.running.run import engine_of, run_fit
from fishstate.studies.maunder_deriso import paper_model, paper_simulation

from support import EXAMPLES, numerical_gradient


def sigma(fit):
    return fit.parameters["estimate"]["sigma_r"]


def status(fit, name):
    return next(check.status for check in fit.checks if check.name == name)


def joint_of(fit):
    """The joint negative log-likelihood, and the fit's point."""
    state = fit._state
    laplace = Fitting(fit.settings, fit.data).riccati.laplace(state["yearly"].ravel())
    return laplace.joint, np.append(state["theta"], state["yearly"])


def heavy_tailed_sample(joint, point, free, count):
    """Points from a wide t distribution over the `free` entries, and their log weights."""
    hessian = numerical_gradient(lambda here: joint(here)[1], point)[free][:, free]
    law = stats.multivariate_t(point[free], 1.2 * np.linalg.inv(hessian + hessian.T) * 2, df=12)
    points = np.tile(point, (count, 1))
    points[:, free] = law.rvs(count, random_state=1)
    return points, -np.array([joint(here)[0] for here in points]) - law.logpdf(points[:, free])


@pytest.fixture(scope="module")
def bayes(paper_stock):
    return fs.fit(paper_stock, paper_model("bayes"))


def test_median_errors_in_sigma_r_are_the_published_ones():
    """Errors are taken against each replicate's own spread, which removes most of the noise."""
    errors = {"laplace": [], "penalized": [], "likelihood": []}
    for seed in range(25):
        simulation, _ = paper_simulation(np.random.default_rng(seed))
        spread = np.log(simulation.series["recruitment"]).std()
        for method, found in errors.items():
            options = FitOptions(errors=False, extras=False)
            found.append(sigma(run_fit(paper_model(method), simulation.data, options)) / spread - 1)
    medians = [np.median(found) for found in errors.values()]
    np.testing.assert_allclose(medians, [-0.06, -0.19, 0.09], atol=0.08)


def test_likelihood_follows_equations_8_and_9(paper_stock):
    fit = fs.fit(paper_stock, paper_model("likelihood"))
    recruits, estimates = fit.series["recruitment"]["estimate"], fit.parameters["estimate"]
    assert fit.converged and fit.values["n_parameters"] == 22
    assert estimates["mean_recruitment"] == pytest.approx(recruits.mean())
    assert estimates["sigma_r"] == pytest.approx(np.log(recruits).std(ddof=1))
    assert fit.values["components"]["recruitment deviations"] == 0


def test_penalized_errors_are_those_of_the_whole_hessian(paper_stock):
    fit = fs.fit(paper_stock, paper_model("penalized"))
    joint, point = joint_of(fit)
    assert np.abs(joint(point)[1]).max() < 1e-4
    sd = np.sqrt(np.diag(np.linalg.inv(numerical_gradient(lambda here: joint(here)[1], point))))
    tables = [fit.parameters.iloc[:4], fit.series["recruitment"]]
    found = np.concatenate([table["se"] / table["estimate"] for table in tables])
    np.testing.assert_allclose(found, sd, rtol=1e-3)


def test_a_collapse_is_reported_and_points_to_laplace():
    stock = paper_simulation(np.random.default_rng(1))[0].data
    fit = fs.fit(stock, paper_model("penalized"))
    assert sigma(fit) == pytest.approx(0.01)
    assert any("sigma_r went to zero" in text and "laplace" in text for text in fit.warnings)
    assert sigma(fs.fit(stock, paper_model("laplace"))) > 0.2


def test_the_prior_is_equation_6(paper_stock):
    with_prior = fs.fit(paper_stock, paper_model("laplace", (0.3, 0.05)))
    held = replace(paper_model("laplace"), fixed={"sigma_r": sigma(with_prior)})
    expected = fs.fit(paper_stock, held).objective - stats.norm.logpdf(sigma(with_prior), 0.3, 0.05)
    assert with_prior.objective == pytest.approx(expected) and with_prior.values["aic"] is None


def test_the_profile_is_that_of_refits(paper_fit):
    for value, objective in paper_fit.tables["sigma_r_profile"].to_numpy()[[0, -1]]:
        refit = fs.fit(paper_fit.data, replace(paper_fit.settings, fixed={"sigma_r": value}))
        assert objective == pytest.approx(refit.objective, abs=0.01)
        assert objective > paper_fit.objective + 1.92


def test_importance_gives_the_integral(paper_stock, paper_fit):
    fit = fs.fit(paper_stock, paper_model("importance"))
    _, logs = heavy_tailed_sample(*joint_of(fit), np.arange(4, 24), 20_000)
    assert fit.objective == pytest.approx(np.log(len(logs)) - special.logsumexp(logs), abs=0.04)
    steps = np.log(fit.tables["iterations"]["sigma_r"][1:])
    assert np.log(sigma(fit)) == pytest.approx(steps.mean())
    assert fit.values["monte_carlo_error"]["sigma_r"] == pytest.approx(sigma(fit) * steps.sem())
    assert fit.converged and 100 < fit.values["effective_sample_size"] < 1000
    assert sigma(fit) == pytest.approx(sigma(paper_fit), rel=0.03)


def test_bayes_gives_the_posterior(bayes, paper_fit):
    points, logs = heavy_tailed_sample(*joint_of(paper_fit), np.arange(24), 40_000)
    weights = special.softmax(logs + points[:, 0])  # mean recruitment is uniform, not its log
    natural = np.exp(points)
    mean = weights @ natural
    sd = np.sqrt(weights @ (natural - mean) ** 2)
    tables = [bayes.parameters.iloc[:4], bayes.series["recruitment"]]
    found = {key: np.concatenate([table[key] for table in tables]) for key in ("estimate", "se")}
    np.testing.assert_allclose((found["estimate"] - mean) / sd, 0, atol=0.13)
    np.testing.assert_allclose(found["se"], sd, rtol=0.12)
    assert bayes.converged and bayes.values["effective_sample_size"] > 400
    assert any("improper" in note for note in bayes.notes)


def test_bayes_returns_the_prior_when_the_data_say_nothing(paper_stock):
    fixed = {"mean_recruitment": 1e6, "catchability[cpue]": 1e-5, "sigma_index[cpue]": 1e3}
    model = replace(paper_model("bayes", (0.6, 0.1)), sample_size=0, fixed=fixed, bounds={})
    row = fs.fit(paper_stock, replace(model, draws=300)).parameters.loc["sigma_r"]
    assert (row["estimate"], row["se"]) == pytest.approx((0.6, 0.1), abs=0.01)


@pytest.mark.quick
def test_draws_survive_saving_and_reach_arviz_and_forecasts(bayes, paper_fit, tmp_path):
    bayes.save(tmp_path)
    loaded = fs.load(tmp_path)
    posterior = fs.to_arviz(loaded).posterior
    assert posterior["ssb"].shape == (4, 400, 20)
    assert float(posterior["sigma_r"].mean()) == pytest.approx(sigma(bayes))
    future = Future(np.random.default_rng(0))
    population = engine_of(loaded).population(loaded, range(20, 21), 1601, future)
    draws = np.sort(posterior["fbar"].to_numpy()[..., -1], axis=None)
    np.testing.assert_allclose(np.sort(population.recent_fishing[1:]), draws)
    with pytest.raises(fs.InputError, match="bayes"):
        fs.to_arviz(paper_fit)


@pytest.mark.parametrize("method", ["importance", "bayes"])
def test_the_seed_alone_decides_and_few_draws_are_not_passed(paper_stock, method):
    model = replace(paper_model(method), draws=20, chains=2, iterations=3)
    runs = [fs.fit(paper_stock, model, seed=s, jobs=j) for s, j in ((1, 1), (1, 2), (2, 1))]
    assert sigma(runs[0]) == sigma(runs[1]) != sigma(runs[2])
    assert status(runs[0], "effective sample size") in ("warn", "fail")


def test_the_report_draws_the_posterior(bayes):
    bars = fs.plot(bayes, "sigma_r_posterior").axes[0].patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)


def test_a_breakdown_of_the_approximation_is_a_failure_with_its_cause():
    stock = paper_simulation(np.random.default_rng([7, 71]), late_ages=True)[0].data
    fit = run_fit(paper_model("laplace"), stock, FitOptions(errors=False))
    assert not fit.converged and "more than one mode" in fit.warnings[0]


def test_a_plain_fit_loads_no_sampler_or_plotting():
    code = (
        "import sys, fishstate as fs;"
        "fs.fit(sys.argv[1], fs.CatchAtAge(first_year=2015, composition='multinomial'));"
        "print({'matplotlib', 'nutpie', 'arviz'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, EXAMPLES / "simulated_stock"]
    assert subprocess.check_output(command, text=True).strip() == "set()"
