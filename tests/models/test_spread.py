"""The spread of each model's forecasts and simulations, against calculations written here.

With every parameter held, a long forecast forgets where it started, so its ranges are those of
the model's process errors alone. The first forecast year has the fit's own uncertainty.
"""

import dataclasses
import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data.editing import between

from support import EXAMPLES

STOCK = between(fs.read_stock(EXAMPLES / "simulated_stock"), 2004, 2024)
TUNA = EXAMPLES / "yellowfin.csv"
DRAWS, YEARS, F = 6000, 25, 0.3
NATURAL, WEIGHT, MATURE = (
    table.values[-1] for table in (STOCK.natural_mortality, STOCK.stock_weights, STOCK.maturity)
)
CAUGHT_WEIGHT = STOCK.catch[0].weights.values[-1]
RATES = pd.DataFrame(
    np.tile([0.02, 0.1, 0.25, 0.3, 0.3, 0.3, 0.3], (21, 1)), STOCK.years, range(1, 8)
)
CASES = {
    "state-space": (STOCK, fs.StateSpace(recruitment="constant", fixed={"survival_sd": 0.3})),
    "random walk": (STOCK, fs.StateSpace()),
    "catch-at-age": (STOCK, fs.CatchAtAge(composition="multinomial")),
    "kalman-em": (STOCK, fs.KalmanEM(exploitation=RATES, recruitment_order=0, starts=1)),
    "delay-difference": (
        TUNA,
        fs.DelayDifference(
            natural_mortality=0.6,
            rho=0.8,
            omega=0.5,
            process_variance=3000,
            measurement_variance=3e5,
        ),
    ),
}


@cache
def fitted(name):
    return fs.fit(*CASES[name])


@cache
def held(name):
    """The fit with every parameter known."""
    fit = fitted(name)
    values = dict(fit.parameters["estimate"].iloc[: len(fit._state["x"])])
    small = {n: x / 9 for n, x in values.items() if name == "kalman-em" and "variance" in n}
    return fs.fit(fit.data, dataclasses.replace(fit.settings, fixed=values | small))


def forecast(fit, years=YEARS):
    advice = fs.advise(
        fit, scenarios=[f"f={F}"], years=years, draws=DRAWS, average_years=1, force=True
    )
    return advice.tables["forecast"].set_index("year")


def assert_same_ranges(row, **draws):
    """Medians agree, and so do the widths on each side, to within Monte Carlo error."""
    for name, values in draws.items():
        median, lower, upper = np.quantile(values, [0.5, 0.025, 0.975])
        assert row[name] == pytest.approx(median, abs=0.03 * (upper - lower))
        found = [row[name] - row[f"{name}_lower"], row[f"{name}_upper"] - row[name]]
        assert found == pytest.approx([median - lower, upper - median], rel=0.09)


def aged_stock(recruits, survival, disturb=lambda older: older):
    """Numbers at age after many years, a row per draw."""
    numbers = np.zeros((20_000, 7))
    for _ in range(YEARS + 10):
        left = numbers * survival
        older = np.column_stack([left[:, :5], left[:, 5:].sum(axis=1)])
        numbers = np.column_stack([recruits(len(numbers)), disturb(older)])
    return numbers


def assert_baranov_forecast(fit, pattern, numbers_given):
    rates = F * pattern / pattern[2:5].mean()
    total = rates + NATURAL
    numbers = numbers_given(np.exp(-total))
    assert_same_ranges(
        forecast(fit).iloc[-1],
        recruitment=numbers[:, 0],
        ssb=numbers @ (WEIGHT * MATURE),
        catch=numbers @ (rates / total * (1 - np.exp(-total)) * CAUGHT_WEIGHT),
    )


def test_state_space_forecasts_have_recruitment_and_survival_noise():
    fit, rng = held("state-space"), np.random.default_rng(1)
    value = fit.parameters["estimate"]
    pattern = fit.tables["fishing_mortality_at_age"].query("year == 2023")["estimate"].to_numpy()

    def numbers(survival):
        return aged_stock(
            lambda count: rng.lognormal(value["recruitment_a"], value["recruitment_sd"], count),
            survival,
            lambda older: older * rng.lognormal(0, 0.3, older.shape),
        )

    assert_baranov_forecast(fit, pattern, numbers)


def test_a_state_space_random_walk_widens_with_the_root_of_time():
    fit = held("random walk")
    start, sd = fit.series["recruitment"].loc[2024], fit.parameters["estimate"]["recruitment_sd"]
    table = forecast(fit, years=6)
    found = np.log(table["recruitment_upper"] / table["recruitment_lower"]) / (2 * 1.96)
    expected = np.sqrt((start["se"] / start["estimate"]) ** 2 + sd**2 * np.arange(7))
    np.testing.assert_allclose(found, expected, rtol=0.05)


def test_catch_at_age_forecasts_have_recruitment_about_its_mean():
    fit, rng = held("catch-at-age"), np.random.default_rng(1)
    mean, sd = fit.parameters["estimate"][["mean_recruitment", "sigma_r"]]
    pattern = fit.tables["selectivity"].query("name == 'catch'")["estimate"].to_numpy()

    def numbers(survival):
        return aged_stock(lambda count: mean * rng.lognormal(-(sd**2) / 2, sd, count), survival)

    assert_baranov_forecast(fit, pattern, numbers)


def test_kalman_em_forecasts_have_additive_errors_at_every_age():
    fit, rng = held("kalman-em"), np.random.default_rng(1)
    value, shares = fit.parameters["estimate"], RATES.to_numpy()[0]
    sd = np.sqrt([value[f"process_variance[{age}]"] for age in range(1, 8)])
    shares = shares / shares[2:5].mean() * (1 - np.exp(-F))
    numbers = aged_stock(
        lambda count: rng.normal(value["mean_recruitment"], sd[0], count).clip(0),
        (1 - shares) * np.exp(-NATURAL),
        lambda older: rng.normal(older, sd[1:]).clip(0),
    )
    assert_same_ranges(
        forecast(fit).iloc[-1],
        recruitment=numbers[:, 0],
        ssb=numbers @ (WEIGHT * MATURE),
        catch=numbers @ (shares * CAUGHT_WEIGHT),
    )


def test_delay_difference_forecasts_carry_each_recruitment_twice():
    fit, rng = held("delay-difference"), np.random.default_rng(1)
    mean, s = fit.parameters["estimate"]["mean_recruitment"], np.exp(-0.6 - F)
    recruits = rng.normal(mean, np.sqrt(3000), (60, 20_000))
    biomass = [recruits[0], recruits[0]]
    for last, new in itertools.pairwise(recruits):
        biomass.append(1.8 * s * biomass[-1] - 0.8 * s * (s * biomass[-2] + 0.5 * last) + new)
    catch = biomass[-1] * F / (F + 0.6) * (1 - s)
    assert_same_ranges(
        forecast(fit).iloc[-1], recruitment=recruits[-1], ssb=biomass[-1], catch=catch
    )


@pytest.mark.parametrize("name", ["state-space", "catch-at-age", "kalman-em"])
def test_the_first_forecast_year_has_the_fits_own_uncertainty(name):
    fit = fitted(name)
    row = forecast(fit, years=1).loc[2024]
    for series in ("ssb", "recruitment"):
        estimate, se = fit.series[series].loc[2024, ["estimate", "se"]]
        assert row[series] == pytest.approx(estimate, abs=0.25 * se)
        assert (row[f"{series}_upper"] - row[f"{series}_lower"]) / 3.92 == pytest.approx(
            se, rel=0.12
        )


def test_a_delay_difference_forecast_starts_with_the_filters_uncertainty():
    table = pd.read_csv(TUNA)
    table.loc[table.index[-1], "catch"] = np.nan
    fit = fs.fit(table, CASES["delay-difference"][1])
    row, (estimate, se) = forecast(fit, years=1).loc[1967], fit.series["biomass"].iloc[-1, :2]
    assert row["ssb"] == pytest.approx(estimate, rel=0.02)
    assert np.log(row["ssb_upper"] / row["ssb_lower"]) / 3.92 == pytest.approx(
        se / estimate, rel=0.06
    )


@pytest.mark.parametrize("name", ["state_space", "catch_at_age", "kalman_em", "delay_difference"])
def test_resampled_recruitment_is_that_of_the_years_chosen(name):
    fit = fitted(name.replace("_", "-"))
    past = fit.series["recruitment"]["estimate"].iloc[3:6]
    options = {"recruitment_years": past.index[[0, -1]].tolist(), "draws": 500, "force": True}
    row = fs.advise(fit, scenarios=["f=0.2"], **options).tables["forecast"].iloc[-1]
    found = row[["recruitment_lower", "recruitment", "recruitment_upper"]].tolist()
    assert found == pytest.approx(sorted(past))


def test_catch_at_age_forecasts_vary_as_the_covariates_did():
    warmth = pd.DataFrame({"year": STOCK.years, "warmth": np.sin(STOCK.years)})
    fixed = {"effect[warmth]": 0.9, "sigma_r": 0.3, "mean_recruitment": 50_000}
    fit = fs.fit(STOCK, fs.CatchAtAge(composition="multinomial", covariates=warmth, fixed=fixed))
    logs = np.random.default_rng(1).normal(
        -0.045, np.hypot(0.3, 0.9 * np.sin(STOCK.years).std()), 20_000
    )
    assert_same_ranges(forecast(fit, 3).iloc[-1], recruitment=50_000 * np.exp(logs))


def simulations(fit, count=40):
    return [fs.simulate(fit, seed=seed) for seed in range(count)]


def first_age(source):
    return source.at_age.frame()[1]


def test_state_space_simulations_have_the_fitted_errors():
    fit = held("random walk")
    value, runs = fit.parameters["estimate"], simulations(fit)
    logs = np.log([run.series["recruitment"] for run in runs])
    fitted_se = (fit.series["recruitment"]["se"] / fit.series["recruitment"]["estimate"]).to_numpy()
    assert (logs.std(axis=0) / fitted_se).mean() == pytest.approx(1, abs=0.08)
    # F is slight at age 1, so the spring survey sees its recruits less their natural deaths.
    seen = np.log([first_age(run.data.surveys[0]) for run in runs]) - logs + 0.2 * NATURAL[0]
    assert seen.mean() == pytest.approx(np.log(value["catchability[Spring,1]"]), abs=0.03)
    assert seen.std() == pytest.approx(value["observation_sd[Spring]"], rel=0.08)


def test_catch_at_age_simulations_have_the_fitted_errors():
    fit = held("catch-at-age")
    mean, sd = fit.parameters["estimate"][["mean_recruitment", "sigma_r"]]
    runs = simulations(fit)
    logs = np.log([run.series["recruitment"] for run in runs])
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(mean) - sd**2 / 2, sd), abs=0.04)
    landed = np.array([run.data.catch[0].at_age.values[:-1] @ CAUGHT_WEIGHT for run in runs])
    errors = np.log(landed / [run.series["catch"][:-1] for run in runs])
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.1), abs=0.01)


def test_kalman_em_simulations_have_the_fitted_errors():
    fit = held("kalman-em")
    value, runs = fit.parameters["estimate"], simulations(fit)
    recruits = np.array([run.series["recruitment"] for run in runs])[:, 1:-1]
    sd = np.sqrt(value["process_variance[1]"])
    assert recruits.mean() == pytest.approx(value["mean_recruitment"], abs=0.12 * sd)
    assert recruits.std() == pytest.approx(sd, rel=0.08)
    errors = np.array([first_age(run.data.catch[0]) for run in runs])[:, 1:-1] - 0.02 * recruits
    expected, sd = np.tile(0.02 * recruits, 20), np.sqrt(value["measurement_variance[catch,1]"])
    cut_at_zero = np.random.default_rng(1).normal(expected, sd).clip(0) - expected
    assert errors.std() == pytest.approx(cut_at_zero.std(), rel=0.08)


def test_delay_difference_simulations_have_the_fitted_errors():
    fit = held("delay-difference")
    value, runs = fit.parameters["estimate"], simulations(fit)
    recruits = np.array([run.series["recruitment"] for run in runs])
    assert recruits.mean() == pytest.approx(value["mean_recruitment"], abs=5)
    assert recruits.std() == pytest.approx(np.sqrt(3000), rel=0.06)
    errors = [
        r.data.indices.values[:, 0] - value["catchability"] * r.series["biomass"] for r in runs
    ]
    assert np.nanstd(errors) == pytest.approx(np.sqrt(3e5), rel=0.06)
