"""The model's likelihood, its gradient and each M-step, against independent calculations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import fishstate as fs
from fishstate.inference.maximisation import best_coefficients, mean_square

from support import numerical_gradient


def gappy(truth):
    catch, index = truth.catch.copy(), truth.index.copy()
    catch.iloc[4], catch.iloc[7, 1] = np.nan, np.nan
    index.iloc[::3], index.iloc[5, 0], index.iloc[8, 2:] = np.nan, np.nan, np.nan
    total = (truth.ssb / 50).rename("total").to_frame()
    surveys = [fs.Survey("Summer", index, timing=0.5), fs.Survey("Eggs", timing=0.2, annual=total)]
    return truth.stock(catch, surveys)


def near_start(problem, seed=0):
    parameters = problem.parameters
    shifts = np.random.default_rng(seed).normal(size=len(parameters)) * parameters.free
    is_wide = np.array([name.startswith("initial") for name in parameters.names])
    x = parameters.start + np.where(is_wide, 0.003, 0.1) * shifts
    return np.clip(x, parameters.lower, parameters.upper - 0.01)


def test_likelihood_is_that_of_the_papers_equations(simulated, problem_of):
    """Catch and survey as linear functions of all the errors, with no filter."""
    truth = simulated(years=10)
    problem = problem_of(truth.stock(), exploitation=truth.rates, initial_cv=0.5)
    x = near_start(problem)
    value = dict(zip(problem.parameters.names, problem.parameters.natural(x), strict=True))

    def by_age(name):
        return np.array([value[name.format(age)] for age in (1, 2, 3, 4)])

    survival = np.exp(-0.3) * np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]])
    mean, root = (
        by_age("initial_numbers[{}]"),
        np.eye(4, 44) * 0.5 * problem.problem.dynamics.sizes[:, None],
    )
    errors, rows = [], []
    for t, (catch, index) in enumerate(zip(truth.catch.values, truth.index.values, strict=True)):
        rate, q = truth.rates.values[t], by_age("catchability[Summer,{}]") * np.exp(-0.15)
        errors += [catch - rate * mean, index - q * (mean - catch / 2)]
        rows += [rate[:, None] * root, q[:, None] * root]
        walk = np.diag([1.0, 0, 0, 0])
        mean, root = survival @ (mean - catch) + walk @ mean, (survival + walk) @ root
        root = root + np.eye(4, 44, 4 * t + 4) * np.sqrt(by_age("process_variance[{}]"))[:, None]
    noise = [by_age(f"measurement_variance[{name},{{}}]") for name in ("catch", "Summer")]
    covariance = np.vstack(rows) @ np.vstack(rows).T + np.diag(np.tile(np.ravel(noise), 10))
    expected = -multivariate_normal(cov=covariance).logpdf(np.ravel(errors))
    assert problem.objective(x)[0] == pytest.approx(expected, abs=1e-8)


FORMS = [
    {"exploitation": "rates", "covariance": "full", "recruitment_order": 3},
    {"exploitation": "effort", "covariance": "equal", "natural_mortality": "estimate"},
    {"recruitment_order": 2, "recruitment_period": 3, "recruitment_autoregression": 2},
    {"recruitment": "linear", "covariates": "climate", "measurement_covariance": "full"},
    {"covariates": "climate", "covariate_targets": {"climate": "Summer"}, "recruitment_order": 0},
    {"exploitation": "smooth", "exploitation_order": 2, "recruitment": "beverton-holt"},
    {"exploitation": "smooth", "recruitment": "ricker", "biomass_indices": {"Eggs": "exploitable"}},
]


def with_tables(truth, form):
    return {k: getattr(truth, v, v) if isinstance(v, str) else v for k, v in form.items()}


@pytest.mark.parametrize("youngest", [0, 1, 3])
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_gradient_is_exact(simulated, problem_of, form, youngest):
    truth = simulated(years=20, youngest=youngest)
    problem = problem_of(gappy(truth), **with_tables(truth, form))
    x = near_start(problem)
    directions = np.random.default_rng(1).normal(size=(3, len(x)))
    slopes = numerical_gradient(
        lambda s: problem.objective(x + s @ directions)[0], np.zeros(3), 1e-7
    )
    np.testing.assert_allclose(directions @ problem.objective(x)[1], slopes, rtol=1e-5, atol=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(FORMS[:5]))
def test_plain_em_never_raises_a_linear_models_objective(simulated, problem_of, seed, form):
    truth = simulated(seed, years=20)
    problem = problem_of(gappy(truth), **with_tables(truth, form))
    x, trace = near_start(problem, seed), []
    for _ in range(8):
        value, x = problem.em_step(problem.parameters, x)
        trace.append(value)
    assert problem.is_linear
    assert (np.diff(trace) < 0).all()


class Expected:
    """Eqs. 6 to 8 less their constants, written term by term, with the E-step held at `values`."""

    def __init__(self, problem, values):
        self.problem, self.run = problem, problem.filter(values)
        self.states, self.lagged = self.run.smoothed()

    def __call__(self, values):
        system, mean, spread = self.problem.system(values), self.states.mean, self.states.covariance
        noisy, total = np.diag(system.process) > 0, 0.0
        first = np.diag(system.covariance) > 0
        total += ((mean[0] - system.mean)[first] ** 2 / np.diag(system.covariance)[first]).sum() / 2
        noise = self.problem.covariances(values)[1]
        for t, y in enumerate(self.problem.observed):
            expected, h = system.observation.at(t, mean[t])
            square = np.outer(y - expected, y - expected) + h @ spread[t] @ h.T
            total += self.term(square, noise, np.isfinite(y))
            if t < len(self.lagged) - 1:
                expected, f = system.transition.at(t, mean[t])
                error, shared = mean[t + 1] - expected, self.lagged[t] @ f.T
                square = np.outer(error, error) + spread[t + 1] + f @ spread[t] @ f.T
                total += self.term(square - shared - shared.T, system.process, noisy)
        return total

    @staticmethod
    def term(square, covariance, used):
        square, covariance = square[used][:, used], covariance[used][:, used]
        return (
            np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, square))
        ) / 2

    def least(self, values, places, bounds=None):
        """The numerical optimum over `places`, from `values`."""
        scale = np.maximum(np.abs(values[places]), 1e-3)

        def moved(z):
            result = values.copy()
            result[places] = z * scale
            return result

        limits = None if bounds is None else np.transpose([b[places] / scale for b in bounds])
        options = {"ftol": 1e-15, "gtol": 1e-5, "maxiter": 30}
        found = minimize(
            lambda z: self(moved(z)),
            values[places] / scale,
            bounds=limits,
            options=options,
            method="L-BFGS-B",
        )
        return moved(found.x)


def natural_bounds(problem):
    return tuple(
        problem.parameters.natural(b) for b in (problem.parameters.lower, problem.parameters.upper)
    )


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_each_coefficient_step_is_the_numerical_maximum(simulated, problem_of, covariance):
    truth = simulated(years=11)
    catch, index = truth.catch.copy(), truth.index.copy()
    catch.iloc[4, 1] = index.iloc[2, 0] = index.iloc[6] = np.nan
    problem = problem_of(
        truth.stock(catch, [fs.Survey("Summer", index, timing=0.5)]),
        covariance=covariance,
        natural_mortality="estimate",
        recruitment_order=0,
        recruitment_autoregression=1,
        covariates=truth.climate,
    )
    values, bounds = problem.parameters.natural(near_start(problem)), natural_bounds(problem)
    values[problem.places("exploitation")] *= 0.7  # so that a selectivity meets its bound of 1
    expected = Expected(problem, values)
    regressions, at_bound = problem.regressions(expected.run), False
    assert len(problem.maximisers()) == 5
    for places, steps in problem.maximisers():
        ours = values
        for _ in range(steps):
            ours = best_coefficients(regressions, ours, places, bounds)
        numerical = expected.least(values, places, bounds)
        assert expected(ours) <= expected(numerical) + 1e-9 < expected(values)
        np.testing.assert_allclose(ours[places], numerical[places], rtol=2e-3)
        at_bound |= (ours[problem.places("selectivity")] == 1).any()
    assert at_bound


@pytest.mark.parametrize("covariance", ["diagonal", "equal", "full"])
def test_covariances_and_first_mean_are_the_numerical_maximum(simulated, problem_of, covariance):
    truth = simulated(years=11)
    index = truth.index.drop(1953)
    if covariance != "full":
        index.iloc[1, 2] = np.nan
    stock = truth.stock(surveys=[fs.Survey("Summer", index, timing=0.5)])
    problem = problem_of(stock, exploitation=truth.rates, covariance=covariance)
    x = near_start(problem)
    expected = Expected(problem, problem.parameters.natural(x))
    ours = problem.parameters.natural(problem.em_step(problem.parameters, x)[1])
    blocks = [*problem.process_blocks, *problem.noise_blocks]
    for places in [problem.places("initial_numbers"), *map(problem.of, blocks)]:
        away = ours.copy()
        away[places] *= 1.03
        numerical = expected.least(away, places, natural_bounds(problem))
        assert expected(ours) <= expected(numerical) + 1e-9
        np.testing.assert_allclose(ours[places], numerical[places], atol=2e-3 * ours[places].max())


def test_partly_missing_errors_lead_to_the_maximum_likelihood_covariance():
    rng = np.random.default_rng(0)
    errors = rng.multivariate_normal([0, 0], [[2, 1], [1, 1]], 40)
    seen, covariance = rng.random((40, 2)) < 0.7, np.eye(2)
    squares = np.where(seen[:, :, None] & seen[:, None], errors[:, :, None] * errors[:, None], 1e9)
    for _ in range(200):
        covariance = mean_square(squares, seen, covariance)

    def loss(entries):
        root = np.array([[entries[0], 0], entries[1:]])
        return sum(
            Expected.term(s, root @ root.T, used) for s, used in zip(squares, seen, strict=True)
        )

    best = minimize(loss, [1.0, 0.0, 1.0]).x
    np.testing.assert_allclose(np.linalg.cholesky(covariance)[np.tril_indices(2)], best, atol=1e-4)


def test_mortality_step_is_equation_28(truth, problem_of):
    settings = {
        "exploitation": truth.rates,
        "natural_mortality": "estimate",
        "recruitment_order": 0,
    }
    problem = problem_of(truth.stock(surveys=[]), **settings)
    x = near_start(problem)
    values = problem.parameters.natural(x)
    states, lagged = problem.filter(values).smoothed()
    left, later = states.mean[:-2] - truth.catch.values[:-1], states.mean[1:-1]
    a, b = states.covariance[:-2].sum(0) + left.T @ left, lagged[:-1].sum(0) + later.T @ left
    d = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]])
    weight = np.linalg.inv(problem.covariances(values)[0])
    survival = np.trace(weight @ b @ d.T) / np.trace(weight @ d @ a @ d.T)
    moved = problem.parameters.natural(problem.em_step(problem.parameters, x)[1])
    assert moved[problem.places("natural_mortality")] == pytest.approx(-np.log(survival), rel=1e-9)
