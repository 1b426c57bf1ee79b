"""The surplus production model through every command."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate.diagnostics.acceptance import ljung_box

from production_cases import case
from support import EXAMPLES, assert_same_result, cli

YELLOWFIN = EXAMPLES / "yellowfin.csv"
TUNA = pd.read_csv(YELLOWFIN)


@cache
def fitted(**options):
    return fs.fit(YELLOWFIN, fs.SurplusProduction(steps_per_year=4, **options))


def long_table(index_time=0.0):
    catch = pd.DataFrame({"series": "catch", "time": TUNA["year"], "value": TUNA["catch"]})
    index = pd.DataFrame(
        {"series": "cpue", "time": TUNA["year"] + index_time, "value": TUNA["cpue"]}
    )
    return pd.concat([catch, index])


def test_the_yearly_and_the_long_table_are_one_fit(tmp_path):
    long_table(0.5).to_csv(tmp_path / "long.csv", index=False)
    found = fs.fit(tmp_path / "long.csv", fs.SurplusProduction(steps_per_year=4))
    yearly = fs.fit(YELLOWFIN, fs.SurplusProduction(steps_per_year=4, index_timing={"cpue": 0.5}))
    assert found.objective == pytest.approx(yearly.objective, abs=1e-8)
    assert abs(found.objective - fitted().objective) > 0.1
    assert "cpue" in cli("inspect", tmp_path / "long.csv").out


def test_delay_difference_reads_the_long_table_where_it_is_yearly(tmp_path):
    long_table().to_csv(tmp_path / "long.csv", index=False)
    model = fs.DelayDifference(natural_mortality=0.6, rho=0.9)
    assert fs.fit(tmp_path / "long.csv", model).objective == pytest.approx(
        fs.fit(YELLOWFIN, model).objective
    )


def simulated_stock(rng, years=40, steps=16):
    """Schaefer's model with r = 0.5 and K = 1000, fished up and then down."""
    biomass, rate, catch, start = 900.0, 0.05, [], []
    for year in range(years):
        start.append(biomass)
        catch.append(0.0)
        for _ in range(steps):
            catch[-1] += rate * biomass / steps
            growth = 0.5 * (1 - biomass / 1000) - rate - 0.05**2 / 2
            biomass *= np.exp(growth / steps + rng.normal(0, 0.05 / steps**0.5))
            rate *= np.exp((0.1 if year < 22 else -0.08) / steps + rng.normal(0, 0.05 / steps**0.5))
    noisy = [np.exp(rng.normal(0, sd, years)) for sd in (0.05, 0.1)]
    index = pd.RangeIndex(1980, 1980 + years)
    series = pd.Series(catch * noisy[0], index), pd.DataFrame({"survey": start * noisy[1]}, index)
    return fs.CatchSeries(*series), start[-1] / 500


def test_the_status_of_simulated_stocks_is_unbiased_and_covered():
    errors, held = [], {"shape": 2, "biomass_sd": 0.05}
    for seed in range(20):
        data, status = simulated_stock(np.random.default_rng(seed))
        fit = fs.fit(data, fs.SurplusProduction(steps_per_year=4, fixed=held))
        row = fit.series["b_over_bmsy"].loc[2019]
        errors.append(
            (np.log(row["estimate"] / status), row["lower"] < status < row["upper"], fit.converged)
        )
    bias, coverage, converged = np.mean(errors, axis=0)
    assert abs(bias) < 0.08 and coverage >= 0.8 and converged == 1


def test_every_diagnostic_the_checklist_and_the_report(tmp_path):
    fit = fitted()
    found = fs.diagnose(fit, peels=2, jitters=2, replicates=3, jobs=1)
    items = {c.name: c.status for c in found.checks if c.name.startswith("acceptance")}
    assert len(items) == 7 and "skip" not in items.values() and items["acceptance 1"] == "pass"
    assert len(found.residuals) > 60 and found.residuals["residual"].std() == pytest.approx(
        1, abs=0.25
    )
    fs.save(fit, tmp_path, diagnostics=found, advice=fs.advise(fit, framework="ices"))
    assert {"status_kobe.png", "production.png", "priors.png"} <= {
        p.name for p in tmp_path.iterdir()
    }
    run = fs.load(tmp_path)
    assert_same_result(run, fit)
    assert_same_result(fs.advise(run, framework="ices"), run.advice)
    assert_same_result(fs.fit(run.data, run.settings), fit)


def test_ljung_box_is_statsmodels():
    from statsmodels.stats.diagnostic import acorr_ljungbox

    values = np.random.default_rng(1).normal(size=30).cumsum()
    assert ljung_box(values) == pytest.approx(acorr_ljungbox(values, [4])["lb_pvalue"].item())


def test_quarterly_data_through_residuals_simulation_and_saving(tmp_path):
    fit = fs.fit(*case("cuckoo_ray_9a")[:2])
    found = fs.diagnose(
        fit, only=["residuals", "hindcast", "self-test", "leave-out"], peels=1, replicates=2, jobs=1
    )
    assert len(found.residuals) > 0.9 * fit.values["n_observations"]
    times = [
        own.timed.frame().dropna(subset="value")["time"].tolist()
        for own in (fit.data, fs.simulate(fit).data)
    ]
    assert times[0] == times[1]
    fs.save(fit, tmp_path, diagnostics=found, report=False)
    assert_same_result(fs.load(tmp_path), fit)


def test_a_long_projection_at_fmsy_settles_at_bmsy():
    fit = fitted(reference_points="deterministic")
    last = fs.advise(fit, scenarios="fmsy", years=80, stochastic=False).tables["forecast"].iloc[-1]
    assert last[["ssb", "catch"]].tolist() == pytest.approx(
        fit.parameters["estimate"][["bmsy", "msy"]].tolist(), rel=0.06
    )


def test_the_us_framework_compare_and_study():
    fit = fitted()
    advice = fs.advise(fit, framework="us", draws=500)
    assert advice.values["us"]["limit_f"] == pytest.approx(fit.parameters["estimate"]["fmsy"])
    assert advice.scenarios["catch"][0] == pytest.approx(
        advice.values["us"]["ofl"] * np.exp(advice.values["us"]["ofl_sd"] * stats.norm.ppf(0.4))
    )
    other = fs.fit(YELLOWFIN, fs.DelayDifference(natural_mortality=0.6, rho=0.9))
    assert len(fs.compare([fit, other]).tables["runs"]) == 2
    assert fs.study(fit, replicates=3, jobs=1).rows["fits"].max() >= 2


def test_a_result_that_rests_on_a_prior_says_so():
    fit = fs.fit(
        YELLOWFIN, fs.SurplusProduction(steps_per_year=4, priors={"growth_rate": (0.4, 0.05)})
    )
    assert any("growth_rate" in note and "status and the advice" in note for note in fit.notes)
    assert fit.tables["priors"].set_index("name")["variance_left"]["growth_rate"] > 0.9


def test_bayes_agrees_with_the_optimum_where_the_posterior_is_nearly_normal(tmp_path):
    data, _ = simulated_stock(np.random.default_rng(0), years=32)
    held = {"shape": 2, "biomass_sd": 0.05, "fishing_sd": 0.12, "catch_sd": 0.05}
    fit = fs.fit(
        data, fs.SurplusProduction(method="bayes", fixed=held, draws=300, steps_per_year=2)
    )
    mode = fs.fit(
        data, fs.SurplusProduction(fixed=held, priors=fit.settings.priors, steps_per_year=2)
    )
    ours, theirs = (own.series["b_over_bmsy"].iloc[-3] for own in (fit, mode))
    assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=0.4 * theirs["se"])
    assert ours["se"] == pytest.approx(theirs["se"], rel=0.25)
    catches = [
        fs.advise(own, framework="ices", force=True).scenarios["catch"][0] for own in (fit, mode)
    ]
    assert catches[0] == pytest.approx(catches[1], rel=0.1)
    fit.save(tmp_path)
    assert_same_result(fs.load(tmp_path), fit)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"r": (0.3, 1)}}, "setting priors"),
        ({"robust": ["cpu"]}, "cpue"),
        ({"state_priors": {"biomass": (1800, 1, 1)}}, "must lie from 1934"),
        ({"last_year": 1936}, "at least five"),
    ],
)
def test_faulty_settings(options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.fit(YELLOWFIN, fs.SurplusProduction(**options))


def test_a_closure_and_slips_in_the_data_are_warned_of():
    table = long_table().reset_index(drop=True)
    table.loc[[32, 33], "value"], table.loc[40, "series"], table.loc[0, "time"] = 0, "cpu", 1914
    fit = fs.fit(table, fs.SurplusProduction(steps_per_year=2))
    for words in ("catch of 0 in 1966-1967", "cpu has under three", "between 1914 and 1934"):
        assert any(words in message for message in fit.warnings)
    assert fit.values["last_catch_year"] == 1965
