"""Against a dense statement of the model, and against simulated truth."""

import dataclasses
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate.api import prepared
from fishstate.data.editing import between
from fishstate.inference.parameters import Parameters
from fishstate.modelling.banded import banded_laplace
from fishstate.models.state_space.engine import ENGINE
from fishstate.models.state_space.groups import parse_groups

from support import EXAMPLES, cli, numerical_gradient

PATH = EXAMPLES / "simulated_stock"
STOCK = fs.read_stock(PATH)


def awkward_stock():
    """Eight years with holes, spawning late in the year, and an index of each kind."""
    stock, rng = between(STOCK, 2010, 2017), np.random.default_rng(1)

    def holed(source):
        values = source.at_age.values
        return dataclasses.replace(
            source,
            at_age=source.at_age.holding(np.where(rng.random(values.shape) < 0.2, np.nan, values)),
        )

    totals = pd.DataFrame({"total": rng.lognormal(3, 0.2, 8)}, stock.years)
    extra = [
        fs.Survey(kind, annual=totals, timing=0.3)
        for kind in ("spawning", "exploitable", "total", "numbers")
    ]
    surveys = [*map(holed, stock.surveys), *extra]
    return dataclasses.replace(stock, surveys=surveys, f_before_spawning=0.3, m_before_spawning=0.6)


def dense_density(stock, value, states, correlation, curve):
    """The joint negative log density, with SciPy's multivariate normal."""
    numbers, fishing = np.exp(states[:, :7]), np.exp(states[:, 7 + np.minimum(np.arange(7), 5)])
    natural, weights = stock.natural_mortality.values, stock.stock_weights.values
    total = fishing + natural
    ssb = (numbers * stock.maturity.values * weights * np.exp(-0.3 * fishing - 0.6 * natural)).sum(
        1
    )
    gaps, rho = np.abs(np.subtract.outer(range(6), range(6))), value.get("f_correlation", 0.0)
    sd = np.array([value["f_sd[1]"]] + [value["f_sd[2-6]"]] * 5)
    steps = np.outer(sd, sd) * rho ** (np.minimum(gaps, 1) if correlation == "equal" else gaps)
    density = stats.multivariate_normal(cov=steps).logpdf(np.diff(states[:, 7:], axis=0)).sum()
    alive = (numbers * np.exp(-total))[:-1]
    a, b, spawners = value.get("recruitment_a", 0), value.get("recruitment_b", 0), ssb[:-1]
    recruits = {
        "random-walk": numbers[:-1, 0],
        "constant": np.exp(a) + 0 * spawners,
        "ricker": spawners * np.exp(a - b * spawners),
        "beverton-holt": np.exp(a) * spawners / (1 + b * spawners),
    }[curve]
    expected = np.column_stack([recruits, alive[:, :5], alive[:, 5:].sum(1)])
    density += stats.norm.logpdf(
        states[1:, :7], np.log(expected), [value["recruitment_sd"]] + [value["survival_sd"]] * 6
    ).sum()

    caught = numbers * fishing / total * (1 - np.exp(-total))
    caught[2:4, :2] /= value["catch_scale[2012-2013,1-2]"]
    spring, autumn, at = (numbers * np.exp(-total * time) for time in (0.2, 0.75, 0.3))
    spring = np.column_stack([spring[:, :5], spring[:, 5:].sum(1)]) * value["catchability[both]"]
    spring[:, 0] = (spring[:, 0] / value["catchability[both]"]) ** value[
        "catchability_power[Spring]"
    ] * value["catchability[both]"]
    shares = fishing / fishing.sum(1, keepdims=True)
    levels = {
        "spawning": ssb,
        "exploitable": (shares * numbers * np.exp(-total / 2) * stock.catch[0].weights.values).sum(
            1
        ),
        "total": (at * weights).sum(1),
        "numbers": at.sum(1),
    }
    predicted = {
        "catch": caught,
        "Spring": spring,
        "Autumn": autumn[:, :5] * ([1] + [value["catchability[both]"]] * 4),
    }
    predicted |= {
        name: level[:, None] * value[f"catchability[{name}]"] for name, level in levels.items()
    }
    for source in (*stock.catch, *stock.surveys):
        observed = source.annual.values[:, :1] if source.at_age is None else source.at_age.values
        correlated = np.eye(observed.shape[1])
        if source.name == "Spring":
            places = np.cumsum(
                [0, value["correlation_distance[Spring,1]"]]
                + [value["correlation_distance[Spring,2-5]"]] * 4
            )
            correlated = 0.5 ** np.abs(np.subtract.outer(places, places))
        for errors in np.log(observed / predicted[source.name]):
            if (seen := np.isfinite(errors)).any():
                covariance = (
                    value[f"observation_sd[{source.name}]"] ** 2 * correlated[np.ix_(seen, seen)]
                )
                density += stats.multivariate_normal(cov=covariance).logpdf(errors[seen])
    return -density


@pytest.mark.parametrize(
    ("correlation", "curve"),
    [
        ("distance", "random-walk"),
        ("equal", "ricker"),
        ("independent", "beverton-holt"),
        ("distance", "constant"),
    ],
)
def test_every_option_against_the_dense_density_and_finite_differences(correlation, curve):
    stock = awkward_stock()
    model = fs.StateSpace(
        f_correlation=correlation,
        recruitment=curve,
        f_variances=[1, "2+"],
        catchabilities={"Spring": "all:both", "Autumn": ["1:absolute", "2+:both"]},
        catchability_powers={"Spring": [1]},
        observation_correlations={"Spring": [1, "2+"]},
        plus_groups={"Spring": True},
        biomass_indices={name: name for name in stock.index_names[2:]},
        catch_scaling="2012-2013/1-2",
    )
    problem = ENGINE.problem(*prepared(stock, model))
    states = problem.dynamics.initial_states()
    parameters = Parameters(problem.dynamics.initial_guess(problem, states))
    theta = parameters.start + np.random.default_rng(2).normal(0, 0.05, len(parameters))
    laplace, parts = banded_laplace(problem, states), problem.numeric(theta).costs(states)
    value = dict(zip(parameters.names, parameters.natural(theta), strict=True))
    assert sum(parts.values()) == pytest.approx(
        dense_density(stock, value, states, correlation, curve), rel=1e-10
    )
    expected = numerical_gradient(lambda x: laplace.mode(x).value, theta)
    assert laplace.mode(theta).gradient == pytest.approx(expected, rel=1e-5, abs=1e-5)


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
    fit = next(fit for fit in fits if fit.warnings)
    assert fit.converged
    assert fit.warnings[0].startswith("survival_sd went to zero") and "fixed" in fit.warnings[0]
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
