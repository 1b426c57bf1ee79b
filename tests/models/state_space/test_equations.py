"""Against a dense statement of the model."""

import dataclasses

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

from support import EXAMPLES, numerical_gradient, older_by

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

    catch = stock.catch[0].at_age
    closed = catch.holding(catch.values * (stock.years != 2015)[:, None])
    totals = pd.DataFrame({"total": rng.lognormal(3, 0.2, 8)}, stock.years)
    extra = [
        fs.Survey(kind, annual=totals, timing=0.3)
        for kind in ("spawning", "exploitable", "total", "numbers")
    ]
    surveys = [*map(holed, stock.surveys), *extra]
    return dataclasses.replace(
        stock,
        catch=[dataclasses.replace(stock.catch[0], at_age=closed)],
        surveys=surveys,
        f_before_spawning=0.3,
        m_before_spawning=0.6,
    )


def dense_density(stock, value, states, correlation, curve):
    """The joint negative log density, with SciPy's multivariate normal."""
    numbers, fishing = np.exp(states[:, :7]), np.exp(states[:, 7 + np.minimum(np.arange(7), 5)])
    shares, fishing[5] = fishing / fishing.sum(1, keepdims=True), 0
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
        for errors in np.log(np.where(observed > 0, observed, np.nan) / predicted[source.name]):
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


def test_recruits_come_from_their_year_of_birth_and_old_fish_may_leave():
    stock = older_by(between(STOCK, 2010, 2017), 2)
    model = fs.StateSpace(recruitment="ricker", plus_groups={"catch": False})
    problem = ENGINE.problem(*prepared(stock, model))
    states, x = problem.dynamics.initial_states(), problem.parameters.start
    numeric = problem.numeric(x)
    now = numeric.steps(states)
    laws = dict(numeric.model.step(now.earlier(1), now))
    ssb = (np.exp(states[:, :7]) * stock.maturity.values * stock.stock_weights.values).sum(1)
    assert laws["log_recruits"].mean.ravel()[3:] == pytest.approx((np.log(ssb) - ssb)[:-3])
    left = states[:, 5] - np.exp(states[:, -1]) - stock.natural_mortality.values[:, 5]
    assert laws["log_older"].mean[-1].ravel()[1:] == pytest.approx(left[:-1])
