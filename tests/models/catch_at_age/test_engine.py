"""Simulation, residuals, forecasts, refits and the extensions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate import api
from fishstate.data import editing
from fishstate.models.catch_at_age.engine import ENGINE
from fishstate.models.fitting.engine import simulated
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.forecasting.population import Future
from fishstate.models.running.run import run_fit

from support import drawn_numbers

QUICK = FitOptions(errors=False, extras=False)


def with_effort(stock, effort):
    (fleet,) = stock.catch
    annual = fleet.annual.frame().assign(effort=effort)
    return replace(stock, catch=[replace(fleet, annual=annual)])


def test_intervals_cover_the_simulated_truth(example_fit):
    covered, rng = [], np.random.default_rng(0)
    for _ in range(15):
        truth = ENGINE.simulate(example_fit, rng)
        fit = run_fit(example_fit.settings, truth.data, FitOptions(start=example_fit, extras=False))
        assert fit.converged and editing.index_years(truth.data) == editing.index_years(fit.data)
        for name in ("ssb", "fbar", "recruitment"):
            covered += truth.series[name].between(*fit.series[name].to_numpy().T[2:]).tolist()
    assert editing.index_years(truth.data) == editing.index_years(example_fit.data)
    assert editing.catch_years(truth.data) == editing.catch_years(example_fit.data)
    assert 0.88 < np.mean(covered) < 0.99


@pytest.mark.parametrize("composition", ["multinomial", "dirichlet-multinomial"])
def test_residuals_of_a_sound_stock_are_standard_normal(example, composition):
    truth, rng = fs.fit(example, fs.CatchAtAge(composition=composition)), np.random.default_rng(0)
    options, tables = replace(QUICK, start=truth), []
    for _ in range(4):
        fit = run_fit(truth.settings, ENGINE.simulate(truth, rng).data, options)
        tables.append(ENGINE.one_step_residuals(fit, rng))
    table = pd.concat(tables)
    for _, rows in table.groupby(table["age"].isna()):
        residuals = rows["residual"].dropna().to_numpy()
        assert stats.kstest(residuals, "norm").pvalue > 0.01
        assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 3 / len(residuals) ** 0.5
    assert table.query("fleet == 1 and (year == 2024 or age == 7)")["residual"].isna().all()


def test_a_residual_is_the_error_of_a_forecast_without_it(example_fit):
    """With the parameters held, the last index's residual gives the change in the objective."""
    estimates = example_fit.parameters["estimate"].drop("depletion")
    model = replace(example_fit.settings, method="penalized", fixed=estimates.to_dict())
    spring, autumn = example_fit.data.surveys
    last = spring.at_age.values.copy()
    objectives, residuals = [], []
    total = example_fit.tables["observations"].query("year == 2024 and fleet == 2")["predicted"]
    share = example_fit.tables["compositions"].query("year == 2024 and fleet == 2 and age == 3")
    for factor in (0.7, 1.0, 1.4):
        value = factor * total.item() * share["predicted"].item()
        last[-1] = np.where(spring.at_age.ages == 3, value, np.nan)
        surveys = [replace(spring, at_age=spring.at_age.holding(last)), autumn]
        fit = run_fit(model, replace(example_fit.data, surveys=surveys), QUICK)
        table = ENGINE.one_step_residuals(fit, np.random.default_rng(0))
        residuals.append(table.query("year == 2024 and fleet == 2")["residual"].dropna().item())
        objectives.append(fit.objective)
    assert np.diff(objectives) == pytest.approx(np.diff(np.square(residuals)) / 2, rel=0.05)


def test_the_population_carries_on_from_the_fit(example_fit, paper_fit):
    future = Future(np.random.default_rng(0))
    population = ENGINE.population(example_fit, range(2024, 2025), 4000, future)
    fitted = {name: series.loc[2024] for name, series in example_fit.series.items()}
    fishing = population.recent_fishing
    assert population.year == 2024 and fishing[0] == pytest.approx(fitted["fbar"]["estimate"])
    methods = {"ssb": "spawning_biomass", "recruitment": "recruitment", "catch": "catch"}
    for name, method in methods.items():
        draws = getattr(population, method)(fishing)
        assert draws[0] == pytest.approx(fitted[name]["estimate"])
        assert np.log(draws).std() == pytest.approx(fitted[name]["se"] / draws[0], rel=0.06)

    population = ENGINE.population(paper_fit, range(20, 21), 2, future)
    numbers = paper_fit.tables["at_age"].query("year == 20")["numbers"].to_numpy()
    rate = paper_fit.data.catch[0].annual.values[-1, 0] / paper_fit.series["ssb"]["estimate"][20]
    assert population.recent_fishing[0] == pytest.approx(-np.log(1 - rate))
    left = numbers[:-2] * (1 - rate) * np.exp(-0.2)
    mean = paper_fit.parameters["estimate"]["mean_recruitment"]
    np.testing.assert_allclose(drawn_numbers(population)[0, :-1], [mean, *left])


@pytest.mark.parametrize("curve", ["beverton-holt", "ricker"])
def test_deviations_are_about_the_curve(example, model, curve):
    fit = fs.fit(example, replace(model, recruitment=curve, fixed={"steepness": 0.6}))
    unfished, sigma = fit.parameters["estimate"][["mean_recruitment", "sigma_r"]]
    future = Future(np.random.default_rng(0), noise=False)
    population = ENGINE.population(fit, range(2007, 2025), 1, future)
    per_recruit = population.per_recruit(np.zeros(1))[1]
    assert population.equilibrium_recruitment(per_recruit) == pytest.approx(unfished)
    depletion = fit.series["ssb"]["estimate"].to_numpy()[:-1] / (unfished * per_recruit)
    shares = {
        "beverton-holt": 4 * 0.6 * depletion / (1 - 0.6 + depletion * (5 * 0.6 - 1)),
        "ricker": depletion * (5 * 0.6) ** (1.25 * (1 - depletion)),
    }
    expected = np.log(fit.series["recruitment"]["estimate"][1:] / (unfished * shares[curve]))
    deviations = fit.series["recruitment_deviation"]["estimate"][1:]
    np.testing.assert_allclose(deviations, expected + sigma**2 / 2, atol=1e-8)


def test_covariates_and_effort_are_recovered_and_survive_saving(example_fit, tmp_path):
    rng, years = np.random.default_rng(0), example_fit.data.years
    table = pd.DataFrame({"year": years, "warmth": rng.normal(10, 2, len(years))})
    table.to_csv(tmp_path / "sea.csv", index=False)
    stock = with_effort(example_fit.data, np.linspace(100, 300, len(years)))
    model = replace(example_fit.settings, fishing="effort", covariates=tmp_path / "sea.csv")
    model, stock = api.prepared(stock, model)
    (tmp_path / "sea.csv").unlink()
    problem = ENGINE.problem(model, stock)
    truth = {"effect[warmth]": 0.3, "effort_catchability": 0.002, "sigma_f": 0.2, "sigma_r": 0.3}
    values = example_fit.parameters["estimate"].to_dict() | truth
    x = np.array([item.transform.working(values[item.name]) for item in problem.parameters])
    fit = fs.fit(simulated(problem, stock, x, {}, rng).data, model)
    rows = fit.parameters.loc[list(truth)]
    assert fit.converged and rows["lower"]["effect[warmth]"] > 0.1
    assert (np.abs(rows["estimate"] - list(truth.values())) < 3 * rows["se"]).all()

    fit.save(tmp_path / "run")
    loaded = fs.load(tmp_path / "run")
    assert loaded.settings == model == api.prepared(loaded.data, loaded.settings)[0]
    assert fs.fit(loaded.data, loaded.settings).objective == pytest.approx(fit.objective)
    futures = [
        ENGINE.population(f, range(2021, 2024), 50, Future(np.random.default_rng(1)))
        for f in (fit, loaded)
    ]
    np.testing.assert_array_equal(*map(drawn_numbers, futures))


def test_warm_and_jittered_starts_find_the_same_optimum(example_fit):
    for options in (replace(QUICK, start=example_fit, jitter=0.5), replace(QUICK, jitter=0.5)):
        fit = run_fit(example_fit.settings, example_fit.data, options)
        assert fit.objective == pytest.approx(example_fit.objective, abs=1e-6)
        assert fit.series["ssb"]["se"].isna().all() and "sigma_r_profile" not in fit.tables
    assert sum(example_fit.values["components"].values()) == pytest.approx(example_fit.objective)


def test_an_emptied_survey_or_block_changes_nothing(example, model):
    blocks = replace(model, selectivity={"2007": "logistic", "2022": "logistic"})
    full = fs.fit(example, blocks)
    data = editing.withheld(editing.peeled(full.data, 2), {"Autumn": 1900})
    peel = run_fit(full.settings, data, FitOptions(start=full, extras=False))
    plain = fs.fit(data, replace(model, selectivity="logistic"))
    assert peel.converged and plain.data.index_names == ("Spring",)
    pd.testing.assert_frame_equal(peel.series["ssb"], plain.series["ssb"], rtol=1e-3)


def test_a_withheld_index_is_still_predicted(example_fit):
    data = editing.withheld(example_fit.data, {"Spring": 2020})
    fit = run_fit(example_fit.settings, data, replace(QUICK, start=example_fit))
    query = "name == 'Spring' and year > 2020"
    rows, known = (f.tables["observations"].query(query) for f in (fit, example_fit))
    assert rows[["observed", "residual"]].isna().all(axis=None)
    np.testing.assert_allclose(rows["predicted"], known["predicted"], rtol=0.4)
