"""What diagnostics, advice and saved runs rely on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data.editing import peeled, withheld
from fishstate.data.summing import total_catch
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.forecasting.population import Future
from fishstate.models.kalman_em.search import Fitting
from fishstate.models.running.run import engine_of, run_fit

from support import cli, drawn_numbers

QUICK = {"starts": 1, "recruitment_order": 0}


def refit(fit, data=None, model=None, **options):
    options = FitOptions(start=fit, errors=False, extras=False, **options)
    return run_fit(model or fit.settings, data or fit.data, options)


def population(fit, draws=1, noise=True, years=3):
    future, last = Future(np.random.default_rng(0), noise), fit.values["last_catch_year"]
    return engine_of(fit).population(fit, range(last + 1 - years, last + 1), draws, future), future


def test_warm_and_jittered_refits_return_to_the_optimum(truth):
    fitted = fs.fit(truth.stock(), fs.KalmanEM(exploitation=truth.effort, **QUICK))
    warm, jittered = refit(fitted), refit(fitted, jitter=0.1)
    assert len(warm.values["trace"]) < 4 < len(jittered.values["trace"])
    assert jittered.objective == pytest.approx(fitted.objective, abs=1e-3)
    assert warm.series["ssb"]["se"].isna().all()
    assert sum(fitted.values["components"].values()) == pytest.approx(fitted.objective)


def test_peels_with_a_table_and_a_survey_that_ended_or_is_emptied(truth):
    old = fs.Survey("Old", truth.index.loc[:1962] * 3, timing=0.5)
    late = fs.Survey("Late", truth.index.loc[1970:], timing=0.5)
    fit = fs.fit(truth.stock(surveys=[old, late]), fs.KalmanEM(exploitation=truth.rates, **QUICK))
    peel = refit(fit, peeled(fit.data, 3))
    assert peel.converged and peel.series["ssb"].index[-1] == 1976
    np.testing.assert_allclose(peel.series["ssb"]["estimate"], truth.ssb[:-3], rtol=0.1)
    emptied = refit(fit, withheld(fit.data, {"Late": 1960}))
    rows = emptied.tables["observations"].query("name == 'Late'")
    assert emptied.converged and rows["observed"].isna().all() and rows["predicted"].notna().all()


def test_fixed_priors_and_bounds_are_honoured(fitted):
    name = "catchability[Summer,2]"
    estimate, se = fitted.parameters.loc[name, ["estimate", "se"]]

    def changed(**settings):
        result = refit(fitted, model=replace(fitted.settings, **settings), jitter=0.01)
        return result.parameters["estimate"][name], result.objective - fitted.objective

    # A profile one standard error out rises by a half, which tests the standard error too.
    assert changed(fixed={name: estimate + se}) == pytest.approx((estimate + se, 0.5), rel=0.15)
    assert changed(bounds={name: (0.07, 0.09)})[0] == pytest.approx(0.07)
    pulled = changed(priors={name: (estimate + 2 * se, se / estimate)})[0]
    assert pulled == pytest.approx(estimate + se, abs=0.2 * se)


def test_the_age_of_full_selectivity_moves_to_where_the_data_put_it(truth, fitted):
    wrong = {"selectivity[1]": 1.0, "selectivity[2]": 0.5, "selectivity[3]": 0.5}
    result = fs.fit(truth.stock(), fs.KalmanEM(initial=wrong, **QUICK))
    assert result.parameters.loc["selectivity[2]", ["estimate", "fixed"]].tolist() == [1, True]
    assert result.objective == pytest.approx(fitted.objective, abs=1e-4)


def test_one_step_residuals_are_standard_normal_and_blank_where_missing(simulated):
    truth = simulated(years=80)
    stock = truth.stock(surveys=[fs.Survey("Summer", truth.index[::2], timing=0.5)])
    fit = fs.fit(stock, fs.KalmanEM(exploitation=truth.rates, **QUICK))
    table = engine_of(fit).one_step_residuals(fit, np.random.default_rng(0))
    assert table["residual"].isna().equals(fit.tables["observations"]["observed"].isna())
    assert table["residual"].agg(["mean", "std"]).tolist() == pytest.approx([0, 1], abs=0.1)


def test_the_simulator_follows_the_fit(simulated):
    truth = simulated(years=120)
    stock = truth.stock(surveys=[fs.Survey("Summer", truth.index[::2], timing=0.5)])
    fit = fs.fit(stock, fs.KalmanEM(exploitation=truth.rates, **QUICK))
    new = fs.simulate(fit, seed=5)
    assert new.data == fs.simulate(fit, seed=5).data != fs.simulate(fit, seed=6).data
    gaps = [np.isnan(data.surveys[0].at_age.values) for data in (stock, new.data)]
    np.testing.assert_array_equal(*gaps)
    errors = total_catch(new.data).at_age.values[:, 0] - truth.rates[1] * new.series["recruitment"]
    variance = fit.parameters["estimate"]["measurement_variance[catch,1]"]
    assert errors.std() == pytest.approx(np.sqrt(variance), rel=0.2)
    again = fs.fit(new.data, fit.settings)
    np.testing.assert_allclose(again.series["ssb"]["estimate"], new.series["ssb"], rtol=0.1)
    names = [name for name in fit.parameters.index if name.startswith(("catchability", "mean"))]
    gap = (again.parameters["estimate"] - fit.parameters["estimate"]) / again.parameters["se"]
    assert gap[names].abs().max() < 3.5


@pytest.mark.parametrize(
    ("youngest", "settings"),
    [
        (1, {"recruitment_order": 2}),
        (0, {"recruitment": "beverton-holt", "fixed": {"recruitment_b": 0.01}}),
        (3, {"recruitment": "linear", "recruitment_period": 3, "natural_mortality": 0.35}),
    ],
)
def test_projection_is_the_filters_own_prediction(simulated, youngest, settings):
    """Years with no data, added to the stock, are a forecast by the filter at constant rates."""
    truth = simulated(youngest=youngest, noise=0.3)  # so that no draw is cut off at zero
    fit = fs.fit(truth.stock(), fs.KalmanEM(exploitation=truth.rates, **QUICK | settings))
    longer = truth.stock(truth.catch.reindex(range(1950, 1985)))
    system = Fitting(fit.settings, longer).system
    values = fit.parameters["estimate"][system.parameters.names].to_numpy()
    ahead = system.filter(values).smoothed()[0]
    x = [item.transform.working(v) for item, v in zip(system.parameters, values, strict=True)]
    found = system.problem.numeric(np.array(x)).values(
        ahead.mean[:-1], "recruitment", "ssb", "catch"
    )
    expected = np.hstack(list(found.values()))[30:]
    stock, future = population(fit, draws=4000, years=1)
    assert stock.year == 1980
    assert stock.recent_fishing[0] == pytest.approx(fit.series["fbar"]["estimate"][1979])
    for k, (recruits, ssb, catch) in enumerate(expected):
        fishing = stock.recent_fishing
        found = [f(fishing)[0] for f in (stock.recruitment, stock.spawning_biomass, stock.catch)]
        np.testing.assert_allclose(found, [recruits, ssb, catch], rtol=2e-3)
        if k < 2 and youngest:
            spread = drawn_numbers(stock).std(axis=0) / np.sqrt(ahead.variance[30 + k, :4])
            assert ((spread > 0.95) & (spread < 1.4)).all()
        stock = stock.advanced(fishing, future)


@pytest.mark.parametrize("relation", ["trend", "linear", "ricker"])
def test_a_long_projection_settles_at_the_equilibrium(truth, relation):
    model = fs.KalmanEM(exploitation=truth.rates, recruitment=relation, **QUICK)
    stock, future = population(fs.fit(truth.stock(), model), noise=False)
    fishing = np.array([0.3])
    catch, spawners = stock.per_recruit(fishing)
    recruits = stock.equilibrium_recruitment(spawners)
    for _ in range(150):
        stock = stock.advanced(fishing, future)
    assert stock.catch(fishing) == pytest.approx(catch * recruits, rel=1e-6)
    assert stock.spawning_biomass(fishing) == pytest.approx(spawners * recruits, rel=1e-6)


def test_options_survive_saving_loading_refitting_and_forecasting(truth, tmp_path):
    fs.write_stock(truth.stock(), tmp_path / "stock")
    truth.effort.to_csv(tmp_path / "effort.csv")
    truth.climate.to_csv(tmp_path / "climate.csv")
    (tmp_path / "model.toml").write_text(
        'exploitation = "effort.csv"\ncovariates = "climate.csv"\nrecruitment_order = 0\n'
        'natural_mortality = "estimate"\npriors = { natural_mortality = [0.3, 0.1] }\n'
        'measurement_covariance = "full"\nplateau_age = 4\nadult_age = 2\nstarts = 2\n',
        encoding="utf-8",
    )
    words = tmp_path / "stock", "--config", tmp_path / "model.toml", "--out", tmp_path / "run"
    assert cli("fit", "kalman-em", *words, "--no-report").status == 0
    for name in ("effort.csv", "climate.csv"):
        (tmp_path / name).unlink()
    loaded = fs.load(tmp_path / "run")
    again = fs.fit(loaded.data, loaded.settings)
    assert again.settings == loaded.settings and again.objective == loaded.objective
    for name in again.tables:
        pd.testing.assert_frame_equal(again.tables[name], loaded.tables[name], check_dtype=False)
    np.testing.assert_array_equal(*(drawn_numbers(population(f, 20)[0]) for f in (loaded, again)))


def test_the_report_draws_the_papers_figures(fitted):
    recruits, adults = fs.plot(fitted, "filter").axes
    for ax, name in ((recruits, "recruitment"), (adults, "adults")):
        for line, stage in zip(ax.lines, ("", "_filtered", "_predicted"), strict=True):
            np.testing.assert_array_equal(line.get_ydata(), fitted.series[name + stage]["estimate"])
    rates = fitted.parameters["estimate"].filter(like="exploitation[")
    np.testing.assert_allclose(fs.plot(fitted, "exploitation").axes[0].lines[0].get_ydata(), rates)
    assert len(fs.plot(fitted, "trace").axes[0].lines[0].get_ydata()) == len(fitted.values["trace"])
