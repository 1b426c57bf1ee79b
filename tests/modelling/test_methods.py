"""One autoregression, stated for each method, against the Kalman smoother of statsmodels."""

from dataclasses import dataclass

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from fishstate.inference.parameters import Linear, Parameter
from fishstate.inference.symbolic import exp, log, sqrt
from fishstate.modelling.banded import banded_laplace, belief_at
from fishstate.modelling.beliefs import filter_beliefs
from fishstate.modelling.distributions import Distribution, Normal
from fishstate.modelling.dynamics import Dynamics, Observed, State, positive
from fishstate.modelling.extended_filter import ExtendedFilter
from fishstate.modelling.problem import Problem
from fishstate.modelling.residuals import one_step_residuals
from fishstate.modelling.riccati import Riccati
from fishstate.modelling.simulation import History
from fishstate.modelling.tables import Estimates

from support import numerical_gradient

TIMES, RNG = 25, np.random.default_rng(3)
SEEN = np.where(RNG.random(TIMES) > 0.2, RNG.poisson(3, TIMES), np.nan)
WEIGHTS = RNG.uniform(0.5, 2, TIMES)
ROOT = RNG.normal(size=(4, 4)) / 10
X = np.array([0.6, 0.2, -0.3, 0.1])


class Lagged(Dynamics):
    """An AR(2) that looks back two steps, seen with weights."""

    one, two = Parameter("one", 0.5, Linear()), Parameter("two", 0.0, Linear())
    sd, error = positive(1.0), positive(1.0)
    level = State()

    def __init__(self):
        self.times = np.arange(TIMES)
        self.data = {"weight": WEIGHTS, "has_two": self.times > 1}
        self.observed = {"y": Observed(SEEN[:, None], (1, "y"))}

    def first(self, now):
        return {"level": Normal(0.0, self.sd)}

    def step(self, last, now):
        mean = self.one * last.level + self.two * now.has_two * now.earlier(2).level
        return {"level": Normal(mean, self.sd)}

    def observe(self, now):
        return {"y": Normal(now.level, self.error / sqrt(now.weight))}

    def quantity(self, now):
        return 2 * now.level + log(self.error)


class Remembering(Lagged):
    """The same, with the level before as an exact state."""

    before = State()

    def first(self, now):
        return {"level": Normal(0.0, self.sd), "before": 0.0}

    def step(self, last, now):
        mean = self.one * last.level + self.two * last.before
        return {"level": Normal(mean, self.sd), "before": last.level}


def kalman(x):
    model = KalmanSmoother(1, 2, 1, design=[[1, 0]], selection=[[1], [0]], tolerance=0)
    model.bind(SEEN.copy())
    model["transition"], model["state_cov"] = [x[:2], [1, 0]], [[np.exp(2 * x[2])]]
    model["obs_cov"] = (np.exp(2 * x[3]) / WEIGHTS)[None, None]
    model.initialize_known(np.zeros(2), np.diag([np.exp(2 * x[2]), 0]))
    return model.smooth()


def banded():
    problem = Problem(Lagged())
    laplace = banded_laplace(problem, np.zeros((TIMES, 1)))
    return problem, laplace, belief_at(problem, laplace, laplace.mode(X), ROOT @ ROOT.T)


def riccati():
    method = Riccati(Problem(Remembering()))
    laplace = method.laplace(np.zeros(TIMES))
    return method.problem, laplace.marginal, method.about_mode(laplace.mode(X), ROOT @ ROOT.T)


def extended():
    method = ExtendedFilter(Problem(Remembering()))
    beliefs = filter_beliefs(lambda x: method.run(x).stages(), X, ROOT @ ROOT.T)
    return method.problem, method.objective, beliefs[""]


METHODS = pytest.mark.parametrize("method", [banded, riccati, extended])


@METHODS
def test_the_likelihood_and_its_gradient(method):
    value, gradient = method()[1](X)
    assert value == pytest.approx(-kalman(X).llf, abs=1e-8)
    assert gradient == pytest.approx(numerical_gradient(lambda x: -kalman(x).llf, X), abs=1e-6)


@METHODS
def test_errors_add_the_smoothers_variance_to_that_from_the_parameters(method):
    problem, _, belief = method()
    found = Estimates(problem, belief, np.arange(TIMES)).series("quantity")["quantity"]

    def quantity(x):
        return 2 * kalman(x).smoothed_state[0] + x[3]

    slopes = numerical_gradient(quantity, X).T @ ROOT
    variance = 4 * kalman(X).smoothed_state_cov[0, 0] + (slopes**2).sum(axis=1)
    assert found["estimate"].to_numpy() == pytest.approx(quantity(X))
    assert found["se"].to_numpy() == pytest.approx(np.sqrt(variance), rel=1e-4)


@METHODS
def test_draws_of_the_last_state_and_the_parameters_are_joint(method):
    x, states = method()[2].draws(TIMES - 2, 40_000, np.random.default_rng(1))
    slopes = np.vstack(
        [np.eye(4), numerical_gradient(lambda x: kalman(x).smoothed_state[0, -1], X)]
    )
    expected = slopes @ ROOT @ ROOT.T @ slopes.T
    expected[-1, -1] += kalman(X).smoothed_state_cov[0, 0, -1]
    assert np.cov(x.T, states[:, -1, 0]) == pytest.approx(expected, rel=0.03, abs=0.003)


@pytest.mark.parametrize("model", [Lagged, Remembering])
def test_residuals_are_the_filters_standardised_errors(model):
    problem, smoothed = Problem(model()), kalman(X)
    states = smoothed.smoothed_state.T[:, : problem.width]
    found = one_step_residuals(problem, X, states, np.random.default_rng(1))["y"][:, 0]
    expected = smoothed.forecasts_error[0] / np.sqrt(smoothed.forecasts_error_cov[0, 0])
    np.testing.assert_allclose(found, expected + 0 * SEEN, atol=1e-6)


def test_a_simulation_has_the_stated_errors():
    rng, problem = np.random.default_rng(1), Problem(Lagged())
    runs = [History(problem, X, {}, rng, TIMES) for _ in range(60)]
    level, seen = (np.hstack([run[key] for run in runs]) for key in ("level", ("value", "y")))
    steps = level[2:] - X[0] * level[1:-1] - X[1] * level[:-2]
    assert steps.std() == pytest.approx(np.exp(X[2]), rel=0.06)
    assert ((seen - level).T * WEIGHTS**0.5).std() == pytest.approx(np.exp(X[3]), rel=0.06)


@dataclass(frozen=True)
class Poisson(Distribution):
    log_mean: object

    def cost(self, value, seen):
        return seen * (exp(self.log_mean) - value * self.log_mean)


@dataclass(frozen=True)
class Mixture(Distribution):
    usual: Normal
    wide: Normal

    def cost(self, value, seen):
        return -seen * log(0.9 * exp(-self.usual.cost(value)) + 0.1 * exp(-self.wide.cost(value)))


@pytest.mark.parametrize(
    "law",
    [
        lambda level, error: Poisson(level + log(error)),
        lambda level, error: Normal(level, error * exp(0.1 * level)),
        lambda level, error: Mixture(Normal(level, error), Normal(level, 2 * error)),
    ],
    ids=["counts", "variance that follows the prediction", "mixture"],
)
def test_any_density_gets_the_dense_laplace_approximation(law):
    class Other(Lagged):
        def observe(self, now):
            return {"y": law(now.level, self.error)}

    problem = Problem(Other())
    laplace = banded_laplace(problem, np.zeros((TIMES, 1)))
    mode, numeric, shifts = laplace.mode(X), problem.numeric(X), 1e-3 * np.eye(TIMES)

    def joint(states):
        return sum(numeric.costs(states[:, None]).values())

    hessian = np.zeros((TIMES, TIMES))
    for i, j in np.argwhere(np.abs(np.subtract.outer(range(TIMES), range(TIMES))) <= 2):
        corners = [(a * b, a * shifts[i] + b * shifts[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = sum(sign * joint(mode.states + step) for sign, step in corners) / 4e-6
    dense = joint(mode.states) + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2
    assert mode.value == pytest.approx(dense, abs=1e-4)
    expected = numerical_gradient(lambda x: laplace.mode(x).value, X)
    assert mode.gradient == pytest.approx(expected, abs=1e-6)
