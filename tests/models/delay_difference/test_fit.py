import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import fishstate as fs
from fishstate.api import prepared
from fishstate.modelling.extended_filter import ExtendedFilter
from fishstate.models import biology
from fishstate.models.delay_difference.engine import ENGINE
from fishstate.models.delay_difference.equations import Life

from support import EXAMPLES, cli, numerical_gradient, shared

YELLOWFIN = EXAMPLES / "yellowfin.csv"
TABLE = pd.read_csv(YELLOWFIN)
BIOLOGY = {"natural_mortality": 0.6, "rho": 1.0, "omega": 0.0}
MIXED = {"measurement_variance": 500_000, "process_variance": 1000}
MAIN = ["initial_biomass", "mean_recruitment", "catchability"]


def fitted(data=TABLE, **options):
    return fs.fit(data, fs.DelayDifference(**BIOLOGY | options))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {"measurement_variance": 4600, "process_variance": 32775},
            "295.25867 1206.20 289.860 7.85082 1319.69 673.92",
        ),
        (MIXED, "296.40147 971.89 242.643 10.72187 993.17 443.04"),
        ({"method": "least-squares"}, "0.921953 1139.79 243.664 10.35773"),
    ],
)
def test_yellowfin_to_the_digits_of_an_independent_calculation(options, expected):
    fit = fitted(**options)
    filtered = fit.series["biomass_filtered"]["estimate"]
    found = [fit.objective, *fit.parameters["estimate"][MAIN], filtered[1934], filtered[1967]]
    pairs = zip(found, expected.split(), strict=False)
    assert [f"{x:.{len(text.partition('.')[2])}f}" for x, text in pairs] == expected.split()
    assert fit.converged


def test_albacore_is_close_to_the_published_production_model():
    # Polacheck, Hilborn and Punt's observation-error fit has K near 240 and q near 0.27.
    fit = fitted(
        shared("data/series/polacheck_albacore.csv"), natural_mortality=0.3, rho=0.9, virgin=True
    )
    assert fit.converged
    assert fit.parameters["estimate"][
        ["initial_biomass", "catchability"]
    ].tolist() == pytest.approx([240, 0.27], rel=0.2)


@given(st.floats(0.05, 1.5), st.floats(0, 1), st.floats(0, 1))
def test_the_prior_is_appendix_1(natural, rho, omega):
    s = np.exp(-natural)
    one, two, theta = (1 + rho) * s, -rho * s**2, rho * omega * s
    c0, c1 = 1 - theta * one + theta**2, -theta
    lag0 = (c0 + (1 + two) * one * c1 / (1 - two)) / (1 - two**2 - (1 + two) * one**2 / (1 - two))
    lag1 = (c1 + one * lag0) / (1 - two)
    found = Life(natural, rho, omega).stationary_covariance(s, 3)[0, :3]
    assert found == pytest.approx([lag0, lag1, one * lag1 + two * lag0], rel=1e-7)
    assert Life(natural, rho, omega).biomass_per_recruit(0) == pytest.approx(
        (1 - theta) / (1 - one - two)
    )


@given(st.floats(0, 5), st.floats(0.001, 5))
def test_the_catch_equation_inverts(fishing, natural):
    share = biology.baranov_catch(1, fishing, natural)
    assert biology.fishing_for_catch(share, 1.0, natural, start=-np.log1p(-share)) == pytest.approx(
        fishing, abs=1e-9
    )


def test_exact_errors_give_the_dense_joint_gaussian_with_gaps_and_two_indices():
    table = TABLE.assign(survey=TABLE["cpue"] / 50 + 20 * np.sin(TABLE["year"]))
    table.loc[[3, 4, 20], "cpue"] = np.nan
    table.loc[::2, "survey"] = np.nan
    noise, rho, omega = {"cpue": 4e5, "survey": 900.0}, 0.8, 0.6
    fit = fitted(
        table,
        rho=rho,
        omega=omega,
        correlated_errors=True,
        catchability={"cpue": 12.0},
        process_variance=2000,
        measurement_variance=noise,
    )
    value = fit.parameters["estimate"]
    # Biomass is linear in all recruitment deviations, back to long before the data start.
    lead, years = 200, len(table)
    survival = np.exp(
        -0.6 - np.append(np.zeros(lead), fit.series["fishing_mortality_filtered"]["estimate"])
    )
    shocks, mean = (
        np.zeros((lead + years, lead + years)),
        np.full(lead + years, value["initial_biomass"]),
    )
    for t in range(2, lead + years):
        a, b, c = (
            (1 + rho) * survival[t - 1],
            -rho * survival[t - 1] * survival[t - 2],
            -rho * omega * survival[t - 1],
        )
        shocks[t] = a * shocks[t - 1] + b * shocks[t - 2]
        shocks[t, t - 1 : t + 1] += [c, 1]
        if t >= lead:
            mean[t] = a * mean[t - 1] + b * mean[t - 2] + (1 + c) * value["mean_recruitment"]
    prior, mean = 2000 * (shocks @ shocks.T)[lead:, lead:], mean[lead:]
    observed = table[list(noise)].to_numpy().T.ravel()
    seen = np.isfinite(observed)
    design = np.vstack([value[f"catchability[{name}]"] * np.eye(years) for name in noise])[seen]
    joint = design @ prior @ design.T + np.diag(np.repeat(list(noise.values()), years)[seen])
    density = stats.multivariate_normal(design @ mean, joint).logpdf(observed[seen])
    assert fit.objective == pytest.approx(-density, abs=1e-7)
    gain = prior @ design.T @ np.linalg.inv(joint)
    smoothed = fit.series["biomass"]
    assert smoothed["estimate"].to_numpy() == pytest.approx(
        mean + gain @ (observed[seen] - design @ mean)
    )
    known = fs.fit(table, fs.DelayDifference(**vars(fit.settings) | {"fixed": dict(value[:4])}))
    assert known.series["biomass"]["se"].to_numpy() == pytest.approx(
        np.sqrt(np.diag(prior - gain @ design @ prior))
    )
    assert (smoothed["se"] > known.series["biomass"]["se"]).all()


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
    assert any("cannot separate" in message for message in fitted().warnings)
    long = pd.concat([TABLE] * 10).assign(year=np.arange(340))
    held = dict(zip(MAIN, [1500, 320, 8], strict=True))
    truth = fitted(long, process_variance=3000, measurement_variance=2e5, fixed=held)
    fit = fitted(fs.simulate(truth, seed=1).data)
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
        (lambda t: t.head(4), [], 2, "4 index values cannot determine 5"),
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
