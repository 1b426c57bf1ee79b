"""Awkward data give a sound fit, a named warning or a clear refusal."""

import numpy as np
import pandas as pd
import pytest

import fishstate as fs

from support import shared


def fit(stock, **settings):
    return fs.fit(stock, fs.KalmanEM(**{"starts": 1, "recruitment_order": 0} | settings))


def verdicts(result, name):
    return [(check.status, check.message) for check in result.checks if check.name == name]


def assert_sound(result, truth, rtol=0.15):
    assert result.converged, result.warnings
    np.testing.assert_allclose(
        result.series["ssb"]["estimate"][truth.ssb.index], truth.ssb, rtol=rtol
    )


@pytest.mark.parametrize("settings", [{}, {"exploitation": "smooth", "recruitment": "ricker"}])
def test_units_change_nothing_but_units(truth, settings):
    usual = fit(truth.stock(), **settings)
    survey = fs.Survey("Summer", truth.index * 1e-6, timing=0.5)
    scaled = fit(truth.stock(truth.catch * 1000, [survey]), **settings)
    for name, factor in (("ssb", 1000), ("recruitment_predicted", 1000), ("fbar", 1)):
        np.testing.assert_allclose(scaled.series[name], factor * usual.series[name], rtol=1e-3)
    assert [c.status for c in scaled.checks] == [c.status for c in usual.checks]
    assert scaled.objective - usual.objective == pytest.approx(120 * np.log(1e-3), abs=1e-4)


def test_a_survey_of_older_ages_with_one_zero(truth):
    index = truth.index[[2, 3]].copy()
    index.iloc[3, 1] = 0
    result = fit(
        truth.stock(surveys=[fs.Survey("Old", index, timing=0.5)]), exploitation=truth.rates
    )
    assert_sound(result, truth)
    assert result.parameters["estimate"]["catchability[Old,2]"] == pytest.approx(0.05, rel=0.05)
    assert "Zeros in Old are fitted as observations: 1." in result.notes


def test_catch_weights_give_the_catch_and_stock_weights_the_biomass(truth, fitted):
    same = fit(truth.stock(stock_weights=None), fbar_ages=fitted.settings.fbar_ages)
    np.testing.assert_allclose(same.series["ssb"], 1.5 * fitted.series["ssb"], rtol=1e-4)
    np.testing.assert_allclose(same.series["catch"], fitted.series["catch"], rtol=1e-4)


@pytest.mark.parametrize("form", ["separable", "smooth"])
def test_a_closed_fishery_and_a_missing_catch(truth, form):
    catch = truth.catch.copy()
    catch.loc[1978:1979], catch.loc[1960] = 0, np.nan
    result = fit(truth.stock(catch), exploitation=form)
    fbar = result.series["fbar"]["estimate"]
    assert result.converged and (fbar.loc[1978:] == 0).all() and fbar[1960] > 0.1
    assert "There is no fishing in 1978-1979." in result.notes
    assert any("missing in 1960" in note for note in result.notes)


def test_a_final_year_with_no_observations_changes_nothing(truth, fitted):
    result = fit(truth.stock(truth.catch.reindex(range(1950, 1981))))
    assert result.objective == fitted.objective


def test_a_very_wide_initial_variance(truth):
    wide, wider = (fit(truth.stock(), exploitation=truth.rates, initial_cv=cv) for cv in (100, 1e4))
    assert_sound(wider, truth)
    np.testing.assert_allclose(wider.series["ssb"], wide.series["ssb"], rtol=1e-3)
    assert wider.objective - wide.objective == pytest.approx(4 * np.log(100), abs=1e-3)


def test_eight_flat_years_are_not_passed_as_sound(truth):
    catch, index = (0 * table[:8] + table.mean() for table in (truth.catch, truth.index))
    result = fit(truth.stock(catch, [fs.Survey("Summer", index, timing=0.5)]))
    assert any("went to zero" in text for text in result.warnings)
    assert not result.converged


def test_negative_numbers_are_reported_and_kept(truth):
    catch = truth.catch.copy()
    catch.loc[1965, 2] *= 12
    result = fit(truth.stock(catch), exploitation=truth.rates)
    ((status, message),) = verdicts(result, "abundance")
    assert status == "warn" and "1966" in message
    assert result.tables["numbers_at_age"]["predicted"].min() < 0


def test_a_sound_fit_passes_its_own_checks(fitted):
    own = ("abundance", "scale", "error size")
    assert [status for name in own for status, _ in verdicts(fitted, name)] == ["pass"] * 3


def test_a_diverging_extended_filter_is_reported(truth):
    assert verdicts(fit(truth.stock(), exploitation="smooth"), "extended filter")[0][0] == "pass"
    catch = truth.catch.copy()
    catch.loc[1976:] *= 4
    fixed = fit(truth.stock(), exploitation="smooth").parameters["estimate"].iloc[1:].to_dict()
    result = fit(truth.stock(catch), exploitation="smooth", fixed=fixed)
    ((status, message),) = verdicts(result, "extended filter")
    assert status == "fail" and "1976" in message


def test_a_catch_too_small_to_measure_the_stock_is_reported(truth):
    result = fit(
        truth.stock(),
        exploitation=truth.effort,
        fixed={"selectivity[2]": 1e-5, "selectivity[3]": 1e-5, "selectivity[1]": 1e-5},
    )
    assert any("under 5%" in message for _, message in verdicts(result, "scale"))


def test_cod_with_full_covariances_names_singular_matrices_and_starts_that_disagree():
    table = str(shared("data/series/cod_exploitation.csv"))
    model = fs.KalmanEM(exploitation=table, covariance="full", starts=2)
    result = fs.fit(shared("data/stocks/cod"), model)
    assert result.converged
    assert any("catch is singular" in message for _, message in verdicts(result, "covariance"))
    assert verdicts(result, "error size")[0][0] == verdicts(result, "starts")[0][0] == "warn"
    assert result.objective == pytest.approx(result.tables["starts"]["objective"].min(), abs=1e-5)


def test_one_variance_for_all_of_cods_ages_leaves_the_biomass_unknown():
    table = str(shared("data/series/cod_exploitation.csv"))
    result = fit(shared("data/stocks/cod"), exploitation=table, covariance="equal")
    assert verdicts(result, "precision")[0][0] == "fail"


def gap(table, year):
    return table.drop(year)


REFUSALS = [
    (lambda t: {"covariance": "full", "last_year": 1957}, "too few years for a full covariance"),
    (lambda t: {"last_year": 1951}, "cannot determine"),
    (lambda t: {"exploitation": "seperable"}, "Did you mean 'separable'"),
    (lambda t: {"exploitation": "nowhere.csv"}, "nowhere.csv"),
    (lambda t: {"exploitation": "effort"}, "effort must be above 0"),
    (lambda t: {"exploitation": gap(t.effort, 1955)}, "is not in 1955"),
    (lambda t: {"exploitation": gap(t.rates, 1955)}, "no exploitation rate in 1955 at age 1-4"),
    (lambda t: {"exploitation": t.rates[[1, 2, 3]]}, "at age 4"),
    (lambda t: {"exploitation": t.rates * 100}, "year 1950, age 1: found 9"),
    (lambda t: {"covariates": gap(t.climate, 1960)}, "climate has no value in 1960"),
    (lambda t: {"covariates": t.climate * 0}, "climate does not vary"),
    (lambda t: {"covariates": t.climate, "covariate_targets": {"climate": "x"}}, "unknown target"),
    (lambda t: {"covariate_targets": {"climate": "catch"}}, "needs a table"),
    (lambda t: {"exploitation_order": 2}, "to be smooth"),
    (lambda t: {"fixed": {"selectivity[1]": 2}}, "cannot be above 1"),
    (lambda t: {"exploitation": t.effort, "fixed": {"selectivity[1]": 1}}, "above 0.004"),
    (lambda t: {"fixed": {"exploitation[1950]": 2}}, "between 0 and 1"),
    (lambda t: {"covariance": "full", "fixed": {"process_variance[1]": 9}}, "unknown parameter"),
    (lambda t: {"biomass_indices": {"Summer": "total"}}, "index with no ages"),
    (lambda t: {"plateau_age": 9}, "the ages are 1-4"),
]


@pytest.mark.parametrize(("settings", "message"), REFUSALS, ids=[text for _, text in REFUSALS])
def test_refusals_say_why(truth, settings, message):
    with pytest.raises(fs.InputError, match=message):
        fit(truth.stock(), **settings(truth))


def test_effort_comes_from_the_stock_or_from_a_table(truth):
    fleet = fs.Fleet("trawl", truth.catch, annual=truth.effort)
    own = fit(truth.stock([fleet]), exploitation="effort")
    table = fit(
        truth.stock(), exploitation=pd.DataFrame({"Effort (days)": truth.effort["effort"] * 24})
    )
    np.testing.assert_allclose(own.series["ssb"], table.series["ssb"], rtol=1e-4)
