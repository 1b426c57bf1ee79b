"""Fits, against simulated truth and with faulty settings."""

import tomllib

import numpy as np
import pytest

import fishstate as fs
from fishstate.data.editing import between
from fishstate.data.groups import parse_groups
from fishstate.modelling.banded import banded_laplace
from fishstate.models.state_space.engine import ENGINE

from support import EXAMPLES, cli, numerical_gradient

PATH = EXAMPLES / "simulated_stock"
STOCK = fs.read_stock(PATH)


def test_simulated_truth_comes_back_within_its_intervals():
    truth = fs.fit(
        STOCK,
        fs.StateSpace(
            observation_correlations={"Spring": "all"}, fixed={"correlation_distance[Spring]": 0.7}
        ),
    )
    rows = fs.study(truth, replicates=40, jobs=1).rows.set_index("quantity")
    assert rows["failed"].max() <= 1
    assert rows["median_error"].abs().max() < 0.15
    assert 0.89 < rows["coverage"].mean() < 0.98


def test_cutting_years_dropping_a_survey_and_pooling_ages():
    model = fs.StateSpace(first_year=1995, last_year=2020, drop_indices="Autumn", plus_age=5)
    fit = fs.fit(STOCK, model)
    assert fit.converged
    assert (fit.data.years[0], fit.data.years[-1], fit.data.index_names) == (
        1995,
        2020,
        ("Spring",),
    )
    before, after = (stock.catch[0] for stock in (between(STOCK, 1995, 2020), fit.data))
    for weigh in (lambda fleet: 1, lambda fleet: fleet.weights.values):
        assert (after.at_age.values * weigh(after)).sum(1) == pytest.approx(
            (before.at_age.values * weigh(before)).sum(1)
        )
    assert fit.data.surveys[0].at_age.ages[-1] == 4  # it saw only part of the plus group
    assert fs.fit(fit.data, fit.settings).objective == fit.objective


def test_a_variance_at_zero_is_named_with_a_remedy():
    truth = fs.fit(STOCK, fs.StateSpace(fixed={"survival_sd": 0.001}))
    fits = (fs.fit(fs.simulate(truth, seed=seed).data, fs.StateSpace()) for seed in range(10))
    fit = next(fit for fit in fits if fit.parameters["estimate"]["survival_sd"] < 0.001)
    assert fit.converged and not fit.warnings
    assert any(x.startswith("survival_sd went to zero") and "fixed" in x for x in fit.notes)
    assert np.isfinite(fit.series["ssb"]["se"]).all()


def test_the_gradient_stays_smooth_under_a_tiny_variance():
    fit = fs.fit(STOCK, fs.StateSpace(fixed={"survival_sd": 1e-4}))
    laplace, x = banded_laplace(ENGINE.problem_of(fit), fit._state["states"]), fit._state["x"]
    hessian = numerical_gradient(lambda theta: laplace.mode(theta).gradient, x, step=1e-3)
    free = np.ix_(*[~fit.parameters["fixed"].to_numpy()] * 2)
    assert fit._state["covariance"][free] == pytest.approx(np.linalg.inv(hessian[free]), abs=1e-5)


def test_confounded_parameters_fail_by_name():
    done = cli("fit", "state-space", PATH, "--catch-scaling", "1989-2023", "--json")
    assert done.status == 3
    assert "catch_scale[1989-2023]" in " ".join(done.json["warnings"])
    assert "DID NOT CONVERGE" in cli("fit", "state-space", PATH, "--catch-scaling", "1989-2023").out


def test_the_settings_file_gives_the_default_fit(tmp_path):
    text = cli("settings", "state-space", PATH).out
    assert tomllib.loads(text)["catchabilities"]["Autumn"] == ["1", "2", "3", "4-5"]
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    configured = cli("fit", "state-space", PATH, "--config", tmp_path / "s.toml", "--json")
    assert configured.json == cli("fit", "state-space", PATH, "--json").json


def test_groups_in_words():
    groups = parse_groups(["each 1-2", "3 5:x", "6+", "20"], range(1, 8))
    assert [(g.members, g.label) for g in groups] == [
        ((1,), ""),
        ((2,), ""),
        ((3, 5), "x"),
        ((6, 7), ""),
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"f_states": ["1-3", "3+"]}, "f_states: 3 is in two groups"),
        ({"catchabilities": {"Spring": ["1-3"]}}, "age 4-6 is in no group"),
        ({"catchabilities": {"Sprng": ["all"]}}, "Did you mean 'Spring'"),
        ({"f_variances": ["young"]}, "is not a group"),
        ({"fbar_ages": (2, 9)}, "fbar_ages"),
        ({"fixed": {"survival": 0.1}}, "Did you mean 'survival_sd'"),
        ({"fixed": {"f_sd": 0}}, "strictly between 0 and inf"),
        ({"biomass_indices": {"Spring": "total"}}, "Spring has ages"),
        ({"catch_scaling": ["1893"]}, "1893"),
        ({"first_year": 2050}, "no data lie between"),
    ],
)
def test_faulty_settings_are_explained(options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.fit(STOCK, fs.StateSpace(**options))
