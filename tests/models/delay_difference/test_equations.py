"""The equations, against closed forms and filters written out here."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import fishstate as fs
from fishstate.api import prepared
from fishstate.modelling.extended_filter import ExtendedFilter
from fishstate.models.delay_difference.engine import ENGINE
from fishstate.models.delay_difference.equations import Life
from fishstate.models.fish import biology

from support import EXAMPLES, numerical_gradient, shared
from yellowfin import BIOLOGY, MAIN, MIXED, TABLE, fitted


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


def test_the_papers_filter_with_a_curve_cvs_and_earlier_fishing():
    cv = np.linspace(0.1, 0.3, len(TABLE))
    options = {
        "rho": 0.8,
        "omega": 0.6,
        "initial_f": 0.2,
        "recruitment": "ricker",
        "steepness": 0.9,
    }
    model = fs.DelayDifference(
        **BIOLOGY | MIXED | options, recruitment_age=2, correlated_errors=False
    )
    problem = ENGINE.problem(*prepared(TABLE.assign(cpue_cv=cv), model))
    value = {"initial_biomass": 900, "mean_recruitment": 300, "catchability": 10}
    x = [item.transform.working(value.get(item.name, item.start)) for item in problem.parameters]

    life, earlier, survival = Life(0.6, 0.8, 0.6), np.exp(-0.8), np.exp(-0.8)
    unfished = 300 * (1 - 0.48 * np.exp(-0.6)) / (1 - np.exp(-0.6)) / (1 - 0.8 * np.exp(-0.6))

    def recruits(biomass):
        return 300 * biomass / unfished * 4.5 ** (1.25 * (1 - biomass / unfished))

    def following(b):
        grown = 1.8 * b[0] - 0.8 * (earlier * b[1] + 0.6 * recruits(b[2]))
        return np.array([survival * grown + recruits(b[1]), b[0], b[1]])

    mean, spread = np.full(3, 900.0), 1000 * life.stationary_covariance(survival, 3)[:3, :3]
    total = 0.0
    for catch, index, weight in zip(
        TABLE["catch"], TABLE["cpue"], cv**2 / np.mean(cv**2), strict=True
    ):
        slope = numerical_gradient(following, mean, 1e-3).T
        mean, spread = following(mean), slope @ spread @ slope.T
        spread[0, 0] += 1000 * (1 + (0.48 * survival) ** 2)
        variance = 100 * spread[0, 0] + 500_000 * weight
        total -= stats.norm.logpdf(index, 10 * mean[0], np.sqrt(variance))
        gain = 10 * spread[0] / variance
        mean, spread = (
            mean + gain * (index - 10 * mean[0]),
            spread - np.outer(gain, gain) * variance,
        )
        fishing = optimize.brentq(
            lambda f, share=catch / mean[0]: f / (f + 0.6) * (1 - np.exp(-f - 0.6)) - share, 0, 5
        )
        earlier, survival = survival, np.exp(-0.6 - fishing)
    assert ExtendedFilter(problem).objective(np.array(x))[0] == pytest.approx(total, abs=1e-6)


def test_least_squares_with_both_errors_is_equations_8_and_9():
    fit = fitted(method="least-squares-both", variance_ratio=0.01, catchability=10)
    first, mean = fit.parameters["estimate"][MAIN[:2]]
    biomass, survival, total = [first], [np.exp(-0.6)], (TABLE["cpue"][0] - 10 * first) ** 2
    for catch, index in zip(TABLE["catch"], TABLE["cpue"][1:], strict=False):
        fishing = optimize.brentq(
            lambda f, share=catch / biomass[-1]: f / (f + 0.6) * (1 - np.exp(-f - 0.6)) - share,
            0,
            5,
        )
        survival.append(np.exp(-0.6 - fishing))
        projected = survival[-1] * (2 * biomass[-1] - survival[-2] * biomass[-2:][0])
        recruits = (mean / 0.01 + 10 * (index - 10 * projected)) / (1 / 0.01 + 100)
        biomass.append(projected + recruits)
        total += (index - 10 * biomass[-1]) ** 2 + (recruits - mean) ** 2 / 0.01
    assert fit.objective == pytest.approx(total) and "unstable" in " ".join(fit.warnings)
    assert fit.series["biomass"]["estimate"].tolist() == pytest.approx(biomass)


def test_the_correlations_of_appendix_1():
    fit, s = fitted(**MIXED), np.exp(-0.6)
    one, two = 2 * s, -(s**2)
    variance = 1 / (1 - two**2 - (1 + two) * one**2 / (1 - two))
    assert fit.values["recruitment_correlation"] == pytest.approx(variance**-0.5)
    found = fit.tables["autocorrelations"]["correlation"][:3].tolist()
    assert found == pytest.approx([1, one / (1 - two), one**2 / (1 - two) + two])


def test_a_prior_keeps_an_unknown_variance_from_zero():
    held, free = fitted(exploitation="input"), fitted(cv_ratio_prior="none")
    value = held.parameters["estimate"]
    assert free.parameters["estimate"]["process_variance"] < 1 < 100 < value["process_variance"]
    assert held.series["biomass"]["se"].mean() > 1.1 * free.series["biomass"]["se"].mean()
    assert "rest partly on a prior" in " ".join(held.notes)
    assert not any("prior" in note for note in free.notes)
    ratio = value["process_variance"] / value["measurement_variance"]
    ratio = np.sqrt(ratio) * TABLE["cpue"].mean() / value["mean_recruitment"]
    prior = -stats.norm.logpdf(np.log(ratio / 2))
    assert held.objective == pytest.approx(fitted(fixed=dict(value[:5])).objective + prior)


def test_a_catch_that_follows_the_stock_is_filtered_as_news_of_it():
    """Against an extended filter of (B, last B, last survival), with slopes by differences."""
    fit = fitted(errors="normal")
    assert fit.settings.exploitation == "random-walk"
    assert fitted(**MIXED).settings.exploitation == "input"
    value, catch, natural = fit.parameters["estimate"], TABLE["catch"].to_numpy(), np.exp(-0.6)

    def moved(state, caught):
        now, before, earlier = state
        rate = optimize.brentq(
            lambda f: now * f / (f + 0.6) * (1 - natural * np.exp(-f)) - caught, 0, 5, xtol=1e-14
        )
        s = natural * np.exp(-rate)
        return np.array([2 * s * now - s * earlier * before + value["mean_recruitment"], now, s])

    def linearised(function, state):
        steps = np.diag(1e-5 * state)
        slopes = [(function(state + h) - function(state - h)) / (2 * h.sum()) for h in steps]
        return function(state), np.transpose(slopes)

    mean, spread = np.array([*[value["initial_biomass"]] * 2, natural]), np.zeros((3, 3))
    noise = np.diag([value["process_variance"], 0, 0])
    for _ in range(200):  # to the stationary covariance
        step = np.array([[2 * natural, -(natural**2), 0], [1, 0, 0], [0, 0, 0]])
        spread = step @ spread @ step.T + noise
    cost = 0.0
    for t, index in enumerate(TABLE["cpue"]):
        mean, step = linearised(partial(moved, caught=catch[t - 1] * (t > 0)), mean)
        spread = step @ spread @ step.T + noise
        seen = [(index, lambda b: value["catchability"] * b[0], value["measurement_variance"])]
        if t:
            change = np.log(catch[t] / catch[t - 1])
            seen.append((change, lambda b: np.log(b[0] / b[1]), value["exploitation_sd"] ** 2))
        for found, function, variance in seen:
            expected, slope = linearised(function, mean)
            whole = slope @ spread @ slope + variance
            cost -= stats.norm.logpdf(found, expected, np.sqrt(whole))
            gain = spread @ slope / whole
            mean, spread = mean + gain * (found - expected), spread - np.outer(gain, gain) * whole
    ratio = np.sqrt(value["process_variance"] / value["measurement_variance"])
    cost -= stats.norm.logpdf(np.log(ratio * TABLE["cpue"].mean() / value["mean_recruitment"] / 2))
    assert fit.objective == pytest.approx(cost, abs=1e-5)
    assert fit.series["biomass"]["estimate"].iloc[-1] == pytest.approx(mean[0], rel=1e-6)


def test_a_simulation_is_exact_even_where_the_fit_is_the_papers_approximation():
    rho, omega = 0.9, 0.4
    model = fs.DelayDifference(
        natural_mortality=0.6, rho=rho, omega=omega, variance_ratio=0.01, correlated_errors=False
    )
    true = fs.simulate(fs.fit(EXAMPLES / "yellowfin.csv", model)).series
    b, r = true["biomass"].to_numpy(), true["recruitment"].to_numpy()
    s = np.exp(-0.6 - true["fishing_mortality"].to_numpy())
    carried = s[1:-1] * ((1 + rho) * b[1:-1] - rho * s[:-2] * b[:-2] - rho * omega * r[1:-1])
    np.testing.assert_allclose(b[2:], carried + r[2:])
