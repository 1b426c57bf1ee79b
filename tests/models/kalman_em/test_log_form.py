"""The log form, and the parts of the paper that go beyond its example."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from simulator import aged_stock

import fishstate as fs
from fishstate.api import prepared
from fishstate.data.editing import between
from fishstate.models.kalman_em.log_search import LogFitting

from support import numerical_gradient

STOCK = between(aged_stock(0)[0], 2003, 2024)
SHORT = between(STOCK, 2019, 2024)
CLIMATE = pd.DataFrame({"year": STOCK.years, "warmth": np.sin(STOCK.years / 2)})


@cache
def fitted(**settings):
    return fs.fit(STOCK, fs.KalmanEM(**settings))


def test_the_path_and_objective_are_gauss_newton_on_the_equations():
    fit = fs.fit(SHORT, fs.KalmanEM(plus_age=4, drop_indices="Autumn", year_effects=False))
    value, stock = fit.parameters["estimate"], fit.data
    first = LogFitting(fit.settings, stock).system.first_mean(np.zeros(0))
    sd = np.sqrt(value.filter(like="relative_"))
    q, index = value.filter(like="catchability").to_numpy(), stock.surveys[0].at_age.values

    def errors(z):
        logs, common, own = z[:24].reshape(6, 4), np.append(0, z[24:29]), z[29:].reshape(6, 3)
        fishing = np.exp(common[:, None] + own[:, [0, 1, 2, 2]])
        left = np.exp(logs - fishing - 0.25)[:-1]
        older = np.log(np.column_stack([left[:, :2], left[:, 2:].sum(axis=1)]))
        caught = np.exp(logs - 0.125) * (1 - np.exp(-fishing))
        seen = q * np.exp(logs - 0.2 * (fishing + 0.25))[:, : len(q)]
        return {
            "relative_process_variance[recruitment]": np.diff(logs[:, 0]),
            "relative_process_variance[survival]": logs[1:, 1:] - older,
            "relative_angle_variance": np.diff(common),
            "relative_drift_variance": np.diff(own, axis=0),
            "relative_measurement_variance[catch]": np.log(stock.catch[0].at_age.values / caught),
            "relative_measurement_variance[Spring]": np.log(index / seen),
            "first": np.append(logs[0], own[0]) - np.delete(first, 4),
        }

    scales = sd.to_dict() | {"first": 5.0}
    path = fit._state["path"]
    start = np.concatenate([path[:, :4].ravel(), path[1:, 4], path[:, 5:].ravel()])
    found = optimize.least_squares(
        lambda z: np.concatenate([np.ravel(e) / scales[k] for k, e in errors(z).items()]),
        start + 0.01,
        jac="3-point",
        xtol=1e-14,
        ftol=1e-14,
    )
    assert fit.converged and found.x == pytest.approx(start, abs=1e-4)
    sizes = {name: np.size(own) for name, own in errors(start).items()}
    expected = found.cost + np.linalg.slogdet(found.jac.T @ found.jac)[1] / 2
    expected += sum(n * np.log(scales[name]) for name, n in sizes.items())
    expected += (sum(sizes.values()) - len(start)) * np.log(2 * np.pi) / 2
    ratios = (np.array([0.6, 0.1, 0.15, 0.1, 0.4, 0.4]) / sd[list(sizes)[:6]]) ** 2
    expected += 2 * (ratios - np.log(ratios) - 1).sum() + (np.log(q[-1] / q[-2]) / 0.2) ** 2 / 2
    assert fit.objective == pytest.approx(expected, abs=1e-3)


RICH = {
    "exploitation_order": 2,
    "exploitation_period": 3,
    "exploitation_autoregression": 1,
    "recruitment": "ricker",
    "covariates": CLIMATE,
    "covariate_states": True,
    "natural_mortality": "estimate",
}


@pytest.mark.parametrize("errors", ["lognormal", "proportional"])
def test_the_gradient_is_exact(errors):
    fitting = LogFitting(*prepared(STOCK, fs.KalmanEM(errors=errors, **RICH)))
    system, x, rng = fitting.system, fitting.parameters.start, np.random.default_rng(1)
    system.move_to(system.path + rng.normal(0, 0.05, system.path.shape), x)
    directions = rng.normal(size=(3, len(x)))
    slopes = numerical_gradient(
        lambda s: system.objective(x + s @ directions)[0], np.zeros(3), 1e-6
    )
    assert directions @ system.objective(x)[1] == pytest.approx(slopes, rel=1e-5)


def test_em_steps_lower_the_objective_about_a_path():
    fitting = LogFitting(*prepared(STOCK, fs.KalmanEM()))
    system, x, trace = fitting.system, fitting.parameters.start, []
    for _ in range(6):
        value, gradient = system.objective(x)
        x, trace = system.m_step(fitting.parameters, x, gradient), [*trace, value]
    assert (np.diff(trace) < 0).all()


def test_proportional_errors_give_much_the_same_stock():
    fit = fitted(errors="proportional", recruitment_order=0)
    ratios = fit.series["ssb"]["estimate"] / fitted().series["ssb"]["estimate"]
    assert fit.converged and 0.01 < np.abs(np.log(ratios)).max() < 0.2
    simulated = fs.simulate(fit).data.catch[0].at_age.values
    fitted_catch = fit.tables["observations"].query("fleet == 1")["predicted"].to_numpy()
    assert (simulated.ravel() / fitted_catch).mean() == pytest.approx(1, abs=0.06)


def test_the_default_has_no_warning_and_keeps_every_name():
    new, old = fitted(), fitted(errors="constant", starts=2)
    assert new.settings.errors == "lognormal" and not new.warnings
    assert set(old.parameters.index) <= set(new.parameters.index)
    assert old.series.keys() <= new.series.keys() and old.tables.keys() <= new.tables.keys()
    assert len(old.warnings) <= 6


@pytest.mark.parametrize(
    "settings",
    [
        {"exploitation": "separable"},
        {"covariance": "diagonal"},
        {"recruitment_order": 1},
        {"fixed": {"process_variance[1]": 10.0}},
    ],
    ids=str,
)
def test_what_belongs_to_constant_errors_selects_them(settings):
    assert prepared(STOCK, fs.KalmanEM(**settings))[0].errors == "constant"


def test_aic_chooses_the_order_of_exploitation():
    fit = fitted(exploitation_order="aic", plus_age=4)
    table, order = fit.tables["exploitation_orders"], fit.values["exploitation_order"]
    assert table["order"].tolist() == [1, 2, 3]
    assert table.set_index("order")["aic"].idxmin() == order
    assert fit.objective == pytest.approx(fitted(exploitation_order=order, plus_age=4).objective)


def test_a_cycle_in_exploitation_is_found(simulated):
    truth = simulated(noise=0.3)
    cycle = np.resize([1.25, 0.75], 30)
    stock = truth.stock(truth.catch.mul(cycle, axis=0))
    plain, cyclic = (fs.fit(stock, fs.KalmanEM(exploitation_period=p)) for p in (None, 2))
    assert cyclic.converged and cyclic.objective < plain.objective - 10


@pytest.mark.parametrize("errors", ["constant", "lognormal"])
def test_a_covariate_with_gaps_is_a_state(simulated, errors):
    truth = simulated(years=40, recruits=lambda t, ssb, climate: 1000 + 200 * climate[t], noise=0.5)
    climate = truth.climate.copy()
    climate.iloc[[5, 6, 20]] = np.nan
    options = {"exploitation": truth.rates} if errors == "constant" else {}
    model = fs.KalmanEM(errors=errors, recruitment_order=0, starts=1, covariates=climate, **options)
    with pytest.raises(fs.InputError, match="covariate_states"):
        fs.fit(truth.stock(), model)
    fit = fs.fit(truth.stock(), replace(model, covariate_states=True))
    effect = fit.parameters["estimate"]["effect[climate,recruitment]"]
    assert fit.converged and effect == pytest.approx(200 if errors == "constant" else 0.2, rel=0.25)
    assert fs.simulate(fit).data.index_names == ("Summer",)
    assert np.isfinite(fs.advise(fit, draws=100).tables["forecast"]["ssb"]).all()


def test_the_step_for_an_unrestricted_transition_is_equations_22_and_23(truth, problem_of):
    settings = {"exploitation": truth.rates, "transition": "unrestricted", "covariance": "full"}
    system = problem_of(truth.stock(), **settings)
    x = system.parameters.start
    states, lagged = system.filter(system.parameters.natural(x)).smoothed()
    left, later = states.mean[:-2] - truth.catch.values[:-1], states.mean[1:-1]
    before, shared = (
        states.covariance[:-2].sum(0) + left.T @ left,
        lagged[:-1].sum(0) + later.T @ left,
    )
    matrix = shared @ np.linalg.inv(before)
    moved = system.parameters.natural(system.em_step(system.parameters, x)[1])
    assert moved[system.places("transition")].reshape(4, 4) == pytest.approx(matrix, abs=1e-6)
    process = (states.covariance[1:-1].sum(0) + later.T @ later - matrix @ shared.T) / 29
    assert system.covariances(moved)[0] == pytest.approx(
        process, rel=1e-3, abs=1e-3 * process.max()
    )


def test_an_unrestricted_transition_finds_survival(simulated):
    truth = simulated(years=60)
    model = fs.KalmanEM(exploitation=truth.rates, transition="unrestricted", starts=1)
    fit = fs.fit(truth.stock(), model)
    row = fit.parameters.loc["transition[2,1]"]
    assert fit.converged and row["lower"] < np.exp(-0.3) < row["upper"]


def test_a_stock_with_no_survey_gets_constant_errors():
    stock = replace(STOCK, surveys=())
    assert prepared(stock, fs.KalmanEM())[0].errors == "constant"
    with pytest.raises(fs.InputError, match="no survey"):
        fs.fit(stock, fs.KalmanEM(errors="lognormal"))
