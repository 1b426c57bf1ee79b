"""Faults that users of other assessment tools have met, tried on every model that they touch."""

import csv
import dataclasses
import io
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate.data.editing import between
from fishstate.readers.workbook import read_sheets

from support import EXAMPLES, assert_same_result, cli

STOCK = between(fs.read_stock(EXAMPLES / "simulated_stock"), 1999, 2023)
AGE_MODELS = {
    "state-space": fs.StateSpace(),
    "catch-at-age": fs.CatchAtAge(),
    "kalman-em": fs.KalmanEM(starts=1),
}
MODELS = AGE_MODELS | {"delay-difference": fs.DelayDifference(natural_mortality=0.25, rho=0.9)}
every_model = pytest.mark.parametrize("name", MODELS)
age_models = pytest.mark.parametrize("name", AGE_MODELS)


def as_series(stock):
    """The stock's catch and surveys in weight."""
    fleet, weights = stock.catch[0], stock.stock_weights.frame()
    catch = (fleet.at_age.frame() * fleet.weights.frame()).sum(axis=1, min_count=1)
    indices = {s.name: (s.at_age.frame() * weights).sum(axis=1, min_count=1) for s in stock.surveys}
    return fs.CatchSeries(catch, pd.DataFrame(indices), name=stock.name)


def fitted(name, stock=STOCK, **options):
    data = as_series(stock) if name == "delay-difference" else stock
    return fs.fit(data, dataclasses.replace(MODELS[name], **options))


base = cache(fitted)


def biomass(fit):
    return fit.series["ssb" if "ssb" in fit.series else "biomass"]["estimate"]


def edited(source_name, change, stock=STOCK):
    """The stock with `change` applied to a DataFrame of one fleet's numbers at age."""

    def apply(source):
        if source.name != source_name:
            return source
        return dataclasses.replace(source, at_age=change(source.at_age.frame()))

    return dataclasses.replace(
        stock, catch=[*map(apply, stock.catch)], surveys=[*map(apply, stock.surveys)]
    )


def with_value(rows, columns, value):
    def change(frame):
        frame.loc[rows, columns] = value
        return frame

    return change


@age_models
def test_a_survey_whose_ages_start_above_the_stocks(name):
    fit = fitted(name, edited("Spring", lambda frame: frame.loc[:, 3:]))
    blank = fitted(name, edited("Spring", with_value(slice(None), [1, 2], np.nan)))
    assert fit.converged
    assert biomass(fit).to_numpy() == pytest.approx(biomass(blank).to_numpy(), rel=0.05)


@age_models
def test_catch_weights_that_differ_from_stock_weights(name):
    fleet = STOCK.catch[0]
    heavy = dataclasses.replace(fleet, weights=fleet.weights.frame() * 2)
    fit = fitted(name, dataclasses.replace(STOCK, catch=[heavy]))
    assert biomass(fit).to_numpy() == pytest.approx(biomass(base(name)).to_numpy(), rel=1e-3)
    options = {"scenarios": "f=0.2", "stochastic": False, "draws": 20}
    ours, usual = (fs.advise(f, **options).scenarios["catch"].item() for f in (fit, base(name)))
    assert ours == pytest.approx(2 * usual, rel=1e-3)


@age_models
def test_a_missing_weights_table(name, tmp_path):
    fs.write_stock(STOCK, tmp_path)
    (tmp_path / "stock_weights.csv").unlink()
    fit = fs.fit(tmp_path, MODELS[name])
    assert fit.converged and any("no stock weights" in message for message in fit.warnings)
    (tmp_path / "catch_weights.csv").unlink()
    done = cli("fit", name, tmp_path)
    assert done.status == 2 and "no weights at age" in done.err


@every_model
def test_years_of_zero_catch(name):
    fit = fitted(name, edited("catch", with_value([2010, 2011], slice(None), 0.0)))
    assert fit.converged and np.isfinite(biomass(fit)).all()
    fishing = fit.series["fbar" if "fbar" in fit.series else "fishing_mortality"]["estimate"]
    assert fishing[2010] < 0.01 or any("2010-2011" in message for message in fit.warnings)


@every_model
def test_one_zero_in_a_survey(name):
    ages = slice(None) if name == "delay-difference" else 4
    fit = fitted(name, edited("Spring", with_value(2012, ages, 0.0)))
    assert fit.converged
    assert biomass(fit).iloc[-1] == pytest.approx(biomass(base(name)).iloc[-1], rel=0.1)


@every_model
def test_a_final_year_with_no_observations(name):
    fit = fitted(name, edited("catch", lambda frame: frame.reindex([*frame.index, 2024])))
    assert fit.objective == pytest.approx(base(name).objective, abs=1e-6)
    assert any("2024" in note and "left out" in note for note in fit.notes)


@every_model
def test_a_survey_that_ended_years_ago_under_a_retrospective(name):
    stock = edited("Autumn", with_value(slice(2013, None), slice(None), np.nan))
    found = fs.diagnose(fitted(name, stock), only=["retro", "hindcast"], peels=2, jobs=1)
    assert found.values["retro"]["failed"] == 0
    peel = found.tables["retro_series"].query("peel == 2").iloc[:, 2]
    assert peel.to_numpy() == pytest.approx(
        biomass(fitted(name, stock, last_year=2021)).to_numpy(), rel=0.02
    )
    assert [c.status for c in found.checks if "Autumn has no" in c.message] == ["skip"]


@every_model
def test_eight_flat_years_do_not_pass_for_an_assessment(name, tmp_path):
    stock = between(STOCK, 2010, 2017)
    for source in ("catch", "Spring", "Autumn"):
        stock = edited(source, lambda frame: frame * 0 + frame.mean(), stock)
    try:
        fit = fitted(name, stock)
    except fs.InputError as error:
        assert "year" in str(error)
    else:
        assert not fit.converged
        fs.save(fit, tmp_path)
        assert "Did not converge" in (tmp_path / "report.html").read_text(encoding="utf-8")


@every_model
def test_catch_in_units_a_thousand_times_larger(name):
    fit = fitted(name, edited("catch", lambda frame: frame / 1000))
    assert fit.converged
    assert 1000 * biomass(fit).to_numpy() == pytest.approx(biomass(base(name)).to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "wide"),
    [
        ("kalman-em", lambda k: {"initial_cv": 1e3 * k}),
        (
            "delay-difference",
            lambda k: {"process_variance": 1e16 * k, "catchability": {"Spring": 0.02}},
        ),
        ("state-space", lambda k: {"initial": {"survival_sd": 3 * k, "recruitment_sd": 3 * k}}),
        ("catch-at-age", lambda k: {"initial": {"sigma_r": 0.4 + 0.4 * k}}),
    ],
)
def test_a_very_wide_initial_variance(name, wide):
    first, second = (fitted(name, **wide(k)) for k in (1, 10))
    assert first.converged == second.converged
    assert biomass(first).iloc[-1] == pytest.approx(biomass(second).iloc[-1], rel=0.02)


COVARIATES = pd.DataFrame(
    {"warmth": np.sin(np.arange(36.0))}, pd.RangeIndex(1989, 2025, name="year")
)
COMMON = {
    "first_year": 2000,
    "last_year": 2022,
    "units": {"biomass": "t"},
    "gradient_limit": 2e-4,
    "correlation_limit": 0.99,
}
BY_AGE = COMMON | {"fbar_ages": (2, 4), "plus_age": 6}
OPTIONS = {
    "delay-difference": COMMON
    | {
        "rho": None,
        "weight_at_age": pd.DataFrame({"age": range(1, 7), "weight": [1, 1.9, 2.7, 3.4, 4.1, 4.6]}),
        "recruitment_age": 2,
        "variance_ratio": 2000,
        "measurement_variance": {"Autumn": 4e4},
        "catchability": {"Spring": 0.02},
        "initial_f": 0.4,
        "recruitment": "ricker",
        "steepness": 0.9,
        "correlated_errors": True,
        "initial": {"initial_biomass": 1e5},
        "bounds": {"initial_biomass": (1e3, 1e7)},
        "priors": {"mean_recruitment": (3e4, 1)},
    },
    "state-space": BY_AGE
    | {
        "drop_indices": ["Autumn"],
        "f_states": ["each 1-3", "4+"],
        "f_variances": [1, "2+"],
        "f_correlation": "equal",
        "n_variances": [1, "2-4", "5+"],
        "recruitment": "ricker",
        "catchabilities": {"Spring": [1, "2+"]},
        "catchability_powers": {"Spring": [1]},
        "observation_variances": {"catch": [1, "2+"]},
        "observation_correlations": {"Spring": "all"},
        "plus_groups": {"Spring": False},
        "catch_scaling": ["2005-2007"],
        "fixed": {"recruitment_b": 1e-5},
        "priors": {"f_sd[1]": (0.1, 0.5)},
    },
    "catch-at-age": BY_AGE
    | {
        "sigma_r_prior": (0.6, 0.2),
        "recruitment": "beverton-holt",
        "covariates": COVARIATES,
        "catch_equation": "exploitation",
        "catch_cv": 0.08,
        "selectivity": {"2000": "logistic", "2012": "by-age"},
        "index_selectivity": {"Autumn": "flat"},
        "composition": "multinomial",
        "sample_size": {"catch": 80},
        "fixed": {"steepness": 0.8},
    },
    "kalman-em": BY_AGE
    | {
        "exploitation": "smooth",
        "plateau_age": 4,
        "measurement_covariance": "equal",
        "natural_mortality": 0.25,
        "recruitment_order": 0,
        "recruitment_autoregression": 1,
        "covariates": COVARIATES,
        "adult_age": 3,
        "initial_cv": 2.0,
    },
}


@every_model
def test_options_survive_save_load_refit_and_forecast(name, tmp_path):
    fit = fitted(name, **OPTIONS[name])
    assert fit.converged
    fit.save(tmp_path)
    loaded = fs.load(tmp_path)
    assert_same_result(loaded, fit)
    assert_same_result(fs.fit(loaded.data, loaded.settings, seed=loaded.seed), fit)
    assert_same_result(fs.advise(loaded, draws=50), fs.advise(fit, draws=50))
    peel = fs.diagnose(loaded, only="retro", peels=1, jobs=1).tables["retro_series"].iloc[:, 2]
    shorter = fs.fit(loaded.data, dataclasses.replace(loaded.settings, last_year=2021))
    assert peel.to_numpy() == pytest.approx(biomass(shorter).to_numpy(), rel=0.02)


def test_a_selectivity_that_no_ages_inform_must_be_given():
    fleet = STOCK.catch[0]
    totals = as_series(STOCK).catch.frame().set_axis(["total"], axis=1)
    unaged = dataclasses.replace(fleet, at_age=fleet.at_age.frame() * np.nan, annual=totals)
    stock = dataclasses.replace(STOCK, catch=[unaged])
    with pytest.raises(fs.InputError, match="catch has no age samples"):
        fitted("catch-at-age", stock, selectivity="logistic")
    assert fitted("catch-at-age", stock, selectivity=[0.15, 0.5, 0.85, 1, 1, 1, 1]).converged


NAMES = ['=HYPERLINK("x")<script>alert(1)</script>', "_../../$\\frac{a$ & ø"]


@every_model
def test_names_stay_text_through_fit_diagnostics_advice_and_report(name, tmp_path):
    surveys = [
        dataclasses.replace(s, name=text) for s, text in zip(STOCK.surveys, NAMES, strict=True)
    ]
    fit = fitted(name, dataclasses.replace(STOCK, surveys=surveys, name=NAMES[0]))
    diagnostics = fs.diagnose(fit, peels=1, jitters=1, replicates=2, jobs=1)
    folder = tmp_path / "a" / "b" / "run"
    fs.save(fit, folder, diagnostics=diagnostics, advice=fs.advise(fit, draws=50))
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {folder}
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    for path in folder.glob("*.csv"):
        rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8")))
        assert not any(cell.startswith("=") for row in rows for cell in row)
    loaded = fs.load(folder)
    assert loaded.data.index_names == tuple(NAMES)
    assert_same_result(loaded.diagnostics, diagnostics)


def test_names_stay_text_in_converted_stocks(tmp_path):
    surveys = [
        dataclasses.replace(s, name=text) for s, text in zip(STOCK.surveys, NAMES, strict=True)
    ]
    stock = dataclasses.replace(STOCK, surveys=surveys, name="@SUM(1)")
    for target in (tmp_path / "folder", tmp_path / "book.xlsx"):
        fs.write_stock(stock, target)
        assert fs.read_stock(target) == stock
    assert read_sheets(tmp_path / "book.xlsx")["fleets"][2][2] == NAMES[0]
    assert "'=HYPERLINK" in (tmp_path / "folder" / "fleets.csv").read_text(encoding="utf-8")
