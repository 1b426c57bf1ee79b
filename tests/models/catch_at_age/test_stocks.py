"""Real stocks, awkward data, bad settings and the command line."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishstate as fs
from fishstate import api
from fishstate.data import editing
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.run import run_fit

from support import EXAMPLES, cli, shared


def plain_fit(data, model):
    return run_fit(*api.prepared(data, model), FitOptions(extras=False))


def with_catch(stock, change):
    (fleet,) = stock.catch
    return replace(stock, catch=[replace(fleet, at_age=change(fleet.at_age.frame()))])


def test_haddock_follows_asap():
    path = shared("data/asap/georges_bank_haddock.dat")
    asap = pd.read_csv(shared("expected/georges_bank_haddock_asap.csv"), index_col="year")
    fit = plain_fit(path, fs.CatchAtAge())
    warned = [check.name for check in fit.checks if check.status != "pass"]
    assert fit.converged and warned == ["data", "catch at age", "scatter"]
    assert np.corrcoef(np.log([fit.series["ssb"]["estimate"], asap["ssb"]]))[0, 1] > 0.98
    # Given ASAP's recruits, the equations give its recent spawning biomass.
    fixed = {f"recruitment[{year}]": value for year, value in asap["recruitment"].items()}
    held = plain_fit(path, fs.CatchAtAge(method="likelihood", fixed=fixed | {"sigma_f": 10}))
    ratios = held.series["ssb"]["estimate"] / asap["ssb"]
    np.testing.assert_allclose(ratios.loc[2000:], 1, atol=0.01)


def test_data_that_scatter_far_beyond_their_cvs_are_pointed_out():
    path = shared("data/asap/yellowtail.dat")
    assert "NEFSC_Fall by" in " ".join(fs.fit(path, fs.CatchAtAge()).warnings)
    assert "NEFSC_Fall by" not in " ".join(fs.fit(path, fs.CatchAtAge(scale_cvs=True)).warnings)


def test_summed_fleets_converge_with_a_warning():
    fit = plain_fit(shared("data/asap/summer_flounder.dat"), fs.CatchAtAge())
    assert fit.converged and "are summed" in " ".join(fit.warnings)


def test_the_methods_agree_on_yellowtail():
    stock, model = fs.read_stock(shared("data/asap/yellowtail.dat")), fs.CatchAtAge(draws=300)
    fits = [plain_fit(stock, replace(model, method=m)) for m in ("laplace", "importance", "bayes")]
    laplace, importance, bayes = (fit.parameters["estimate"]["sigma_r"] for fit in fits)
    assert all(fit.converged for fit in fits)
    assert importance == pytest.approx(laplace, rel=0.05)
    assert bayes == pytest.approx(laplace, rel=0.15)


@pytest.mark.parametrize(
    "name",
    ["cod", "greenland_cod", "haddock", "herring", "herring_2018", "irish_herring", "saithe"],
)
def test_lowestoft_stocks_converge(name):
    fit = plain_fit(shared(f"data/stocks/{name}"), fs.CatchAtAge())
    assert fit.converged and (fit.series["ssb"]["se"] > 0).all()
    assert 0.1 < fit.series["fbar"]["estimate"].median() < 1.5


def test_units_scale_the_stock_and_nothing_else(example, model, example_fit):
    fit = fs.fit(with_catch(example, lambda table: table * 1000), model)
    pd.testing.assert_frame_equal(fit.series["ssb"], 1000 * example_fit.series["ssb"], rtol=1e-4)
    pd.testing.assert_frame_equal(fit.series["fbar"], example_fit.series["fbar"], rtol=1e-4)


@pytest.mark.parametrize("fishing", ["random-walk", "exact-catch"])
def test_a_zero_catch_is_no_fishing(example, model, fishing):
    stock = with_catch(example, lambda table: table.mul(~table.index.isin([2007, 2015]), axis=0))
    fit = plain_fit(stock, replace(model, fishing=fishing, catch_equation="exploitation"))
    fbar = fit.series["fbar"]["estimate"]
    assert fit.converged and fbar.index[fbar == 0].tolist() == [2007, 2015]


def test_a_missing_catch_is_estimated(example, model, example_fit):
    stock = with_catch(example, lambda table: table.drop(2015))
    row = plain_fit(stock, model).series["catch"].loc[2015]
    known = example_fit.series["catch"].loc[2015]
    assert row["lower"] < known["estimate"] < row["upper"] and row["se"] > 1.3 * known["se"]
    with pytest.raises(fs.InputError, match="2015 has none"):
        fs.fit(stock, replace(model, fishing="exact-catch"))


def test_awkward_surveys_stay_close_to_the_clean_fit(example, model, example_fit):
    spring, autumn = (survey.at_age.frame() for survey in example.surveys)
    spring.loc[2010, 6] = spring.loc[2012] = 0
    tables = [spring, autumn.loc[:2016, 3:]]
    surveys = [replace(s, at_age=table) for s, table in zip(example.surveys, tables, strict=True)]
    stock = replace(example, surveys=surveys)
    fit = plain_fit(stock, replace(model, fixed={"sigma_initial": 1e4}))
    assert fit.converged and any("zero in 2012" in message for message in fit.warnings)
    np.testing.assert_allclose(*(f.series["ssb"]["estimate"] for f in (fit, example_fit)), rtol=0.3)
    assert run_fit(fit.settings, editing.peeled(fit.data, 3), FitOptions(start=fit)).converged


def test_flat_data_are_not_passed_quietly():
    def flat(row):
        return pd.DataFrame([row] * 8, range(2000, 2008), range(1, len(row) + 1))

    stock = fs.Stock(
        flat([100, 80, 50, 30, 30]),
        natural_mortality=0.2,
        maturity=[0, 0.5, 1, 1, 1],
        stock_weights=[1, 2, 3, 4, 5],
        surveys=[fs.Survey("flat", flat([10, 6, 3]), timing=0.5)],
    )
    fit = fs.fit(stock, fs.CatchAtAge(composition="multinomial"))
    assert not fit.converged and any("sigma_r went to zero" in text for text in fit.warnings)


def test_a_catch_that_cannot_be_supplied_fails(paper_fit):
    model = replace(paper_fit.settings, fixed={"mean_recruitment": 100, "sigma_r": 0.001})
    fit = run_fit(model, paper_fit.data, FitOptions(errors=False))
    assert not fit.converged and "cannot supply the catch" in fit.warnings[0]
    assert (fit.tables["at_age"]["numbers"] > 0).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"selectivity": [1, "free"]}, "an entry for each of ages 1-7"),
        ({"selectivity": [0, "same", 0, 0, 0, 0, 0]}, "selects no age"),
        ({"selectivity": {"early": "flat"}}, "by its first year"),
        ({"index_selectivity": {"Sprung": "flat"}}, "Did you mean 'Spring'"),
        ({"index_selectivity": {"Autumn": [0, 0, 0, 0, 0, 0, 1]}}, "selects no fish"),
        ({"sample_size": {"cach": 50}}, "Did you mean 'catch'"),
        ({"fishing": "effort"}, "needs an effort"),
        ({"method": "likelihood", "recruitment": "ricker"}, "no model of recruitment"),
        ({"covariates": pd.DataFrame({"year": [1900, 1901], "x": [1, 2]})}, "does not vary"),
        ({"fixed": {"sigma": 1}}, "Did you mean 'sigma_r'"),
        ({"first_year": 2023}, "needs 3 years"),
    ],
)
def test_bad_settings_are_named(example, settings, words):
    with pytest.raises(fs.InputError, match=words):
        fs.fit(example, fs.CatchAtAge(**settings))


@pytest.mark.parametrize("defaults", [{"selectivity": "domed"}, {"index_selectivity": [1, 2]}])
def test_edited_defaults_are_checked(example, defaults):
    with pytest.raises(fs.InputError, match="the data's defaults"):
        fs.fit(replace(example, defaults=defaults), fs.CatchAtAge())


def test_written_settings_fit_and_the_report_has_the_models_figures(tmp_path):
    data, config = EXAMPLES / "simulated_stock", tmp_path / "settings.toml"
    flags = ("--first-year", 2012, "--composition", "multinomial")
    config.write_text(cli("settings", "catch-at-age", data, *flags).out, encoding="utf-8")
    outcome = cli(
        "fit", "catch-at-age", data, "--config", config, "--json", "--out", tmp_path / "a"
    )
    assert outcome.status == 0
    assert (
        outcome.json["objective"]
        == cli("fit", "catch-at-age", data, *flags, "--json").json["objective"]
    )
    for name in ("compositions", "recruitment_deviations", "selectivity", "sigma_r_profile"):
        assert (tmp_path / "a" / f"{name}.png").stat().st_size > 5000
