import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from fishstate.inference.estimation import Search, delta_variance, normal_draws
from fishstate.inference.optimise import corrected_hessian, difference_hessian, minimise
from fishstate.inference.parameters import LOG, Linear, Logit, Parameter, Parameters
from fishstate.results.checks import convergence_checks


def estimate(objective, *items):
    search = Search(objective, Parameters(items), 1e-6)
    return search.with_errors(search.optimum())


def statuses(found):
    return {check.name: check for check in convergence_checks(found, 1e-4, 0.95)}


def test_rosenbrock_through_a_region_where_evaluation_fails():
    failures = []

    def objective(x):
        if x[1] > 1.2:
            failures.append(x)
            return np.nan, x * np.nan
        return optimize.rosen(x), optimize.rosen_der(x)

    far = np.full(2, np.inf)
    found = minimise(objective, np.array([-1.2, 1.0]), -far, far, np.eye(2), tolerance=1e-8)
    assert failures
    assert found.x == pytest.approx([1, 1], abs=1e-6)


@given(st.integers(0, 10_000))
def test_bounded_quadratics_agree_with_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    matrix, target, bound = rng.normal(size=(8, 5)), rng.normal(size=8) * 3, np.ones(5)

    def objective(x):
        errors = matrix @ x - target
        return errors @ errors / 2, matrix.T @ errors

    found = minimise(objective, np.zeros(5), -bound, bound, np.eye(5), tolerance=1e-8)
    expected = optimize.lsq_linear(matrix, target, (-1, 1), method="bvls").x
    assert found.x == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("transform", [LOG, Logit(0.2, 1), Linear(30)])
@given(st.floats(-5, 5))
def test_transforms_invert_and_have_the_stated_slope(transform, x):
    assert transform.working(transform.natural(x)) == pytest.approx(x, abs=1e-9)
    slope = (transform.natural(x + 1e-5) - transform.natural(x - 1e-5)) / 2e-5
    assert transform.slope(x) == pytest.approx(slope, rel=1e-6)


def normal_sample(values):
    def objective(x):
        z = (values - x[0]) / np.exp(x[1])
        gradient = [-z.sum() / np.exp(x[1]), len(z) - z @ z]
        return len(z) * x[1] + z @ z / 2, np.array(gradient)

    return objective


def test_a_normal_sample_has_its_textbook_estimates_and_errors():
    values = np.random.default_rng(1).normal(3, 2, 50)
    found = estimate(normal_sample(values), Parameter("mean", 0, Linear()), Parameter("sd", 1))
    assert found.natural == pytest.approx({"mean": values.mean(), "sd": values.std()})
    assert np.diag(found.covariance) == pytest.approx([values.var() / 50, 1 / 100], rel=1e-4)
    doubled = delta_variance(lambda x: 2 * x[:1], found)
    assert doubled == pytest.approx(4 * values.var() / 50, rel=1e-4)


def test_a_prior_gives_the_conjugate_posterior():
    values = np.random.default_rng(2).normal(3, 2, 10)
    mean = Parameter("mean", 0, Linear(), prior=(1.0, 0.5))
    found = estimate(normal_sample(values), mean, Parameter("sd", 2, fixed=True))
    precision = 10 / 4 + 1 / 0.25
    assert found.x[0] == pytest.approx((values.sum() / 4 + 1 / 0.25) / precision)
    assert found.covariance == pytest.approx(np.diag([1 / precision, 0]), rel=1e-4)


def extra_variance(spread):
    def objective(x):
        variance = 1 + np.exp(x[0])
        return 10 * (np.log(variance) + spread / variance), 10 * np.exp(x) * (
            1 / variance - spread / variance**2
        )

    return objective


def test_a_variance_at_zero_is_a_warning_only_where_zero_is_allowed():
    allowed = statuses(estimate(extra_variance(0.5), Parameter("extra", 1, edge="lower")))
    assert allowed["bounds"].status == "warn"
    assert "extra went to zero" in allowed["bounds"].message
    assert (
        statuses(estimate(extra_variance(0.5), Parameter("extra", 1)))["hessian"].status == "fail"
    )


def test_a_start_on_the_plateau_near_zero_still_finds_the_optimum():
    parameters = Parameters([Parameter("extra", 1, edge="lower")])
    found = Search(extra_variance(3.0), parameters, 1e-5).optimum(np.array([-18.0]))
    assert found.natural["extra"] == pytest.approx(2.0, rel=1e-4)


def test_confounded_parameters_are_named_and_the_others_are_not():
    def objective(x):
        total = x[0] + x[1]
        return total**2 + x[2] ** 2, np.array([2 * total, 2 * total, 2 * x[2]])

    found = estimate(objective, *(Parameter(name, 2) for name in ("alpha", "beta", "gamma")))
    message = statuses(found)["hessian"].message
    assert "alpha" in message and "beta" in message and "gamma" not in message
    assert np.isnan(found.covariance).all()


def test_noise_in_the_gradient_does_not_reach_the_hessian():
    rng, matrix = np.random.default_rng(1), np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 1]])
    found = difference_hessian(lambda x: (0.0, matrix @ x + rng.normal(0, 1e-6, 3)), np.ones(3))
    assert found == pytest.approx(matrix, abs=0.01)


def test_a_likelihood_with_no_maximum_fails_even_where_zero_is_allowed():
    sd = Parameter("sd", 1, lower=1e-4, edge="lower")
    found = estimate(normal_sample(np.ones(9)), Parameter("mean", 1, Linear(), fixed=True), sd)
    assert statuses(found)["bounds"].status == "fail"


def test_draws_from_a_singular_covariance():
    covariance = np.array([[4e8, 2e4, 0], [2e4, 1, 0], [0, 0, 0]])
    draws = normal_draws(np.array([1.0, 2, 3]), covariance, 20_000, np.random.default_rng(1))
    assert draws[0].tolist() == [1, 2, 3]
    assert np.cov(draws.T) == pytest.approx(covariance, rel=0.03, abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_a_guess_that_errs_in_a_few_directions_is_corrected_in_a_few_differences(seed):
    rng, is_good, calls = np.random.default_rng(seed), np.arange(45) >= 5, []
    root = rng.normal(size=(45, 60)) * rng.lognormal(0, 1, (45, 1))
    hessian = root @ root.T
    wrong = (
        np.linalg.cholesky(hessian)
        @ rng.normal(size=(45, 3))
        * is_good[:, None]
        * [0.05, 0.02, 0.01]
    )
    guess = (hessian + wrong @ wrong.T) * np.outer(is_good, is_good)

    def objective(x):
        calls.append(x)
        return x @ hessian @ x / 2, hessian @ x

    found = corrected_hessian(objective, np.zeros(45), guess, is_good, 0.012)
    errors = [np.sqrt(np.diag(np.linalg.inv(own))) for own in (found, hessian)]
    np.testing.assert_allclose(*errors, rtol=2e-3)
    assert len(calls) < 20


def test_a_search_ends_where_the_value_is_noisy_and_the_gradient_is_not():
    start = np.array([2e-4])

    def objective(x):
        noise = 0.0 if x == start else 1e-7
        return 20 + x @ x / 2 + noise, x

    end = minimise(objective, start, np.array([-1.0]), np.array([1.0]), np.eye(1), tolerance=5e-5)
    assert end.largest_gradient <= 5e-5
