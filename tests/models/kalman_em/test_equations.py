"""The expected next state and observations, against the equations written out here."""

import numpy as np
import pytest


@pytest.fixture
def rich(simulated, problem_of):
    """Recruits of age 3 with every part, smooth exploitation, and a catch that is not reported."""
    truth = simulated(years=20, youngest=3)
    catch = truth.catch.copy()
    catch.iloc[5, 1] = np.nan
    system = problem_of(
        truth.stock(catch),
        exploitation="smooth",
        exploitation_order=2,
        recruitment="linear",
        recruitment_order=2,
        recruitment_period=3,
        recruitment_autoregression=2,
        covariates=truth.climate,
        adult_age=5,
    )
    rng = np.random.default_rng(1)
    values = rng.uniform(0.2, 0.9, len(system.parameters))
    states = rng.uniform(100, 900, (20, system.problem.width))
    states[:, system.problem.columns["angle"]] /= 1000
    return truth, system, values, states


def test_one_year_with_every_part(rich):
    truth, system, values, states = rich
    value = dict(zip(system.parameters.names, values, strict=True))
    numbers, trend, seasonal, auto, spawners, angle = np.split(states[5], [4, 6, 8, 10, 12])
    selectivity = np.array([value[f"selectivity[{age}]"] for age in (3, 4, 5, 5)])
    rates = selectivity * np.sin(angle[0]) ** 2
    removed = np.where(np.arange(4) == 1, rates * numbers, truth.catch.iloc[5])
    left = (numbers - removed) * np.exp(-0.3)
    ssb = numbers * (1 - rates) ** 0.25 * np.exp(-0.03) @ [0, 0.24, 1.08, 2]
    recruits = trend[0] + seasonal[0] + auto[0] + value["recruitment_slope"] * spawners[1]
    recruits += value["effect[climate,recruitment]"] * truth.climate["climate"].iloc[6]
    one, two = value["autocorrelation[1]"], value["autocorrelation[2]"]
    expected = [
        *(recruits, left[0], left[1], left[2:].sum()),
        *(2 * trend[0] - trend[1], trend[0], -seasonal.sum(), seasonal[0]),
        *(one * (1 - two) * auto[0] + two * auto[1], auto[0], ssb, spawners[0]),
        *(2 * angle[0] - angle[1], angle[0]),
    ]
    assert system.transition.linearised(values, states)[0][5] == pytest.approx(expected)
    catchability = np.array([value[f"catchability[Summer,{age}]"] for age in range(3, 7)])
    expected = [*rates * numbers, *catchability * (numbers - removed / 2) * np.exp(-0.15)]
    assert system.observation.linearised(values, states)[0][5] == pytest.approx(expected)


def test_adults_and_negative_numbers(rich):
    _, system, _, states = rich
    states[:, 2] *= -1
    numeric = system.problem.numeric(system.parameters.start)
    assert numeric.steps(states).adults.ravel() == pytest.approx(states[:, 2:4].sum(axis=1))
    numeric.model.is_drawn = True
    assert numeric.steps(states).adults.ravel() == pytest.approx(states[:, 3])


def test_a_trend_of_order_three_extrapolates_a_parabola(truth, problem_of):
    system = problem_of(truth.stock(), exploitation=truth.rates, recruitment_order=3)
    states = np.tile([9.0, 500, 300, 200, 4, 1], (30, 1))
    following = system.transition.linearised(
        system.parameters.natural(system.parameters.start), states
    )[0]
    assert following[0, [0, 4, 5]] == pytest.approx([16, 9, 4])
