"""The surplus production model against SPiCT's results."""

from functools import cache

import numpy as np
import pytest

import fishstate as fs

from production_cases import NAMES, case, differences, ours


@cache
def fitted(name):
    data, model, spict = case(name)
    return fs.fit(data, model), spict


@pytest.mark.parametrize("name", NAMES)
def test_the_fit_and_the_advice_are_spicts(name):
    fit, spict = fitted(name)
    values, errors = differences(fit, spict)
    assert fit.converged and fit.objective == pytest.approx(spict["objective"], abs=1e-3)
    assert values < 0.005 and errors < 0.03
    years = [year for year in spict["yearly"]["time"] if year in fit.series["biomass"].index]
    theirs = dict(zip(spict["yearly"]["time"], spict["yearly"]["B"]["estimate"], strict=True))
    if len(years) > 5 and name != "nephrops_fu2627":
        found = fit.series["biomass"]["estimate"][years]
        np.testing.assert_allclose(found, [theirs[year] for year in years], rtol=0.005)


def test_a_stock_with_no_status_says_so_and_gives_no_advice():
    fit, _ = fitted("nephrops_fu2627")
    assert any("no status or advice" in message for message in fit.warnings)
    with pytest.raises(fs.NotConvergedError, match="no Fmsy"):
        fs.advise(fit, framework="ices")


@pytest.mark.parametrize("name", ["albacore", "blonde_ray_9a", "nephrops_fu30"])
def test_mohns_rho_is_spicts(name):
    fit, spict = fitted(name)
    rho = fs.diagnose(fit, only="retro", peels=spict["mohns_rho"]["peels"], jobs=1).values["retro"][
        "mohn_rho"
    ]
    for our_name, theirs in {"b_over_bmsy": "B_over_Bmsy", "f_over_fmsy": "F_over_Fmsy"}.items():
        assert rho[our_name] == pytest.approx(spict["mohns_rho"][theirs], abs=0.003)


@pytest.mark.parametrize("name", NAMES)
def test_the_parameters_and_reference_points_are_spicts(name):
    fit, spict = fitted(name)
    points = spict["reference_points"][spict["settings"]["reference_points"]]
    theirs = {ours(key): row for key, row in spict["parameters"].items()}
    theirs |= {"growth_rate": spict["r"], **{key.lower(): row for key, row in points.items()}}
    compared = [key for key, row in theirs.items() if key in fit.parameters.index and row["log_se"]]
    assert len(compared) >= 6
    for key in (key for key in compared if (theirs[key]["estimate"] or 0) > 0):
        tolerance = max(0.002, 0.005 * theirs[key]["log_se"])
        assert fit.parameters["estimate"][key] == pytest.approx(
            theirs[key]["estimate"], rel=tolerance
        )
