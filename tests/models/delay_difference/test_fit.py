import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import fishstate as fs
from fishstate.api import prepared
from fishstate.modelling.extended_filter import ExtendedFilter
from fishstate.models.delay_difference.engine import ENGINE

from support import cli, numerical_gradient
from yellowfin import BIOLOGY, MAIN, MIXED, TABLE, fitted


def test_a_known_ratio_is_equation_10():
    fit = fitted(variance_ratio=0.01)
    problem = ENGINE.problem(*prepared(TABLE, fs.DelayDifference(**BIOLOGY, variance_ratio=0.01)))
    trace = ExtendedFilter(problem).run(np.append(np.log(fit.parameters["estimate"][MAIN]), 0.0))
    variance, count = np.mean(trace.errors[1:] ** 2 / trace.variances[1:]), len(TABLE)
    concentrated = (
        count / 2 * (np.log(2 * np.pi * variance) + 1) + np.log(trace.variances[1:]).sum() / 2
    )
    assert fit.objective == pytest.approx(concentrated, abs=1e-8)
    found = fit.parameters["estimate"][["measurement_variance", "process_variance"]]
    assert found.tolist() == pytest.approx([variance, 0.01 * variance], rel=1e-5)


@pytest.mark.parametrize("recruitment", ["constant", "beverton-holt", "ricker"])
def test_least_squares_with_cvs_agrees_with_a_plain_loop(recruitment):
    cv, rho, omega, steepness, lag = np.linspace(0.1, 0.4, len(TABLE)), 0.9, 0.4, 0.8, 3
    curve = (
        {}
        if recruitment == "constant"
        else {"recruitment": recruitment, "steepness": steepness, "recruitment_age": lag}
    )
    fit = fitted(
        TABLE.assign(cpue_cv=cv),
        method="least-squares",
        rho=rho,
        omega=omega,
        initial_f=0.1,
        **curve,
    )

    def errors(logs):
        first, unfished, q = np.exp(logs)
        s0 = np.exp(-0.6)
        virgin = unfished * (1 - rho * omega * s0) / (1 - s0) / (1 - rho * s0)

        def recruits(biomass):
            d = biomass / virgin
            holt = 4 * steepness * d / (1 - steepness + d * (5 * steepness - 1))
            shapes = {"beverton-holt": holt, "ricker": d * (5 * steepness) ** (1.25 * (1 - d))}
            return unfished * shapes.get(recruitment, 1)

        b, s = [first] * (lag + 1), [np.exp(-0.7)]
        for catch in TABLE["catch"][:-1]:
            f = optimize.brentq(
                lambda f, c=catch: b[-1] * f / (f + 0.6) * (1 - np.exp(-f - 0.6)) - c,
                0,
                9,
                xtol=1e-14,
            )
            s.append(np.exp(-0.6 - f))
            grown = (1 + rho) * b[-1] - rho * s[-2] * b[-2] - rho * omega * recruits(b[-1 - lag])
            b.append(s[-1] * grown + recruits(b[-lag]))
        return np.log(TABLE["cpue"] / (q * np.array(b[lag:]))) / cv

    start = np.log(fit.parameters["estimate"][MAIN].to_numpy() * [1.1, 1.1, 1])
    other = optimize.least_squares(errors, start, x_scale=1e3, method="lm", xtol=1e-13, ftol=1e-13)
    assert fit.objective == pytest.approx(2 * other.cost, rel=1e-8)
    table = fit.parameters.loc[MAIN]
    assert table["estimate"].to_numpy() == pytest.approx(np.exp(other.x), rel=1e-4)
    covariance = np.linalg.inv(other.jac.T @ other.jac) * fit.objective / (len(TABLE) - 3)
    assert (table["se"] / table["estimate"]).to_numpy() == pytest.approx(
        np.sqrt(np.diag(covariance)), rel=0.25
    )


@pytest.mark.parametrize(
    "options", [{}, {"recruitment": "ricker", "recruitment_age": 2, "omega": 0.5}, {"virgin": True}]
)
def test_the_gradient_is_exact(options):
    problem = ENGINE.problem(*prepared(TABLE, fs.DelayDifference(**BIOLOGY | options)))
    method = ExtendedFilter(problem, squares=problem.dynamics.least_squares)
    x = problem.parameters.start
    expected = numerical_gradient(lambda x: method.objective(x)[0], x)
    assert method.objective(x)[1] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_a_virgin_start_obeys_equation_4_and_an_absolute_survey_keeps_its_catchability():
    value = fitted(virgin=True, catchability=9.0, **MIXED).parameters["estimate"]
    assert value["mean_recruitment"] == pytest.approx(
        value["initial_biomass"] * (1 - np.exp(-0.6)) ** 2
    )
    assert value["catchability"] == 9.0


@settings(max_examples=8)
@given(st.floats(-6, 6), st.floats(-6, 6), st.sampled_from(["kalman", "least-squares"]))
def test_units_change_nothing_but_units(log_catch, log_index, method):
    weight, rate = 10**log_catch, 10**log_index
    base = fitted(method=method)
    other = fitted(
        TABLE.assign(catch=TABLE["catch"] * weight, cpue=TABLE["cpue"] * rate), method=method
    )
    pd.testing.assert_frame_equal(
        other.series["biomass"] / weight, base.series["biomass"], rtol=1e-4
    )
    assert [check.status for check in other.checks] == [check.status for check in base.checks]


def test_growth_comes_back_from_weights_at_age(tmp_path):
    since = np.arange(9)
    weights = 0.3 + (1.0 - 0.3) * (1 - 0.85 ** (1 + since)) / (1 - 0.85)
    pd.DataFrame({"Age": since + 2, "Weight (kg)": weights}).to_csv(tmp_path / "w.csv", index=False)
    fit = fitted(rho=None, omega=None, weight_at_age=tmp_path / "w.csv", **MIXED)
    assert fit.parameters["estimate"][["rho", "omega"]].tolist() == pytest.approx(
        [0.85, 0.3], abs=1e-6
    )
    (tmp_path / "w.csv").unlink()
    assert fs.fit(fit.data, fit.settings).objective == fit.objective


def test_variances_are_flagged_only_when_the_data_cannot_separate_them():
    assert any("cannot separate" in message for message in fitted(cv_ratio_prior="none").warnings)
    long = pd.concat([TABLE] * 10).assign(year=np.arange(340))
    held = dict(zip(MAIN, [1500, 320, 8], strict=True))
    truth = fitted(long, process_variance=3000, measurement_variance=2e5, fixed=held)
    fit = fitted(fs.simulate(truth, seed=1).data, errors="normal")
    assert not any("cannot separate" in message for message in fit.warnings)
    for name, value in {"process_variance": 3000, "measurement_variance": 2e5, **held}.items():
        assert abs(fit.parameters["estimate"][name] - value) < 3 * fit.parameters["se"][name]


def test_the_surface_is_the_profile_of_equation_10():
    surface = fitted(likelihood_surface=True, **MIXED).tables["likelihood_surface"]
    point = surface.iloc[70]
    direct = fitted(variance_ratio=point["variance_ratio"], catchability=point["catchability"])
    assert point["objective"] == pytest.approx(direct.objective, abs=1e-6)


def test_assumed_biology_is_announced():
    warnings = " ".join(fs.fit(TABLE, fs.DelayDifference()).warnings)
    assert "natural_mortality was not set" in warnings and "rho was not set" in warnings


def test_leading_years_of_zero_catch_are_ordinary():
    lead = pd.DataFrame({"year": range(1929, 1934), "catch": 0.0})
    options = {"virgin": True, **MIXED}
    fit = fitted(pd.concat([lead, TABLE]), **options)
    assert fit.objective == pytest.approx(fitted(**options).objective, abs=1e-7)
    assert fit.series["fishing_mortality"]["estimate"][1930] == 0


@pytest.mark.parametrize(
    ("change", "flags", "status", "words"),
    [
        (lambda t: pd.concat([t, t.tail(1)]), [], 2, "line 36: year 1967 is repeated"),
        (lambda t: t.replace(78.4, -78.4), [], 2, "year 1936, column 'catch': found -78.4"),
        (lambda t: t.assign(cpue=np.nan), [], 2, "index 'cpue' has no values"),
        (lambda t: t.drop(index=5), [], 2, "catch is missing in 1939"),
        (lambda t: t.assign(catch=0), [], 2, "every catch is zero"),
        (lambda t: t.head(4), [], 2, "4 observations cannot determine 5"),
        (lambda t: t, ["--rho", 2], 2, "growth outruns death"),
        (lambda t: t, ["--catchability", 100], 3, "cannot supply the catch"),
        (
            lambda t: t.replace(224.8, 224_800),
            ["--catchability", 9, "--measurement-variance", 4600],
            3,
            "1950",
        ),
    ],
)
def test_bad_data_get_a_clear_error(tmp_path, change, flags, status, words):
    change(TABLE).to_csv(tmp_path / "bad.csv", index=False)
    done = cli("fit", "delay-difference", tmp_path / "bad.csv", "--natural-mortality", 0.6, *flags)
    assert done.status == status
    assert words in done.err


def test_failures_with_one_cause_are_one_warning():
    fit = fitted(TABLE.assign(cpue=5000.0), exploitation="input")
    failed = [check for check in fit.checks if check.status == "fail"]
    assert len(failed) > 2 and sum("does not respond" in text for text in fit.warnings) == 1
