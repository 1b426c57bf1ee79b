"""Options that no reference case has, against plain statements; and all options at work."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulator import AGES, YEARS, aged_stock

import fishstate as fs
from fishstate.api import prepared
from fishstate.modelling.banded import banded_laplace
from fishstate.models.state_space.engine import ENGINE

from support import assert_same_result, numerical_gradient

STOCK, TRUE_SSB = aged_stock(0)
CATCH = STOCK.catch[0]
ONES = CATCH.at_age.frame() * 0 + 1
LANDED = replace(CATCH, landed_fraction=ONES * np.linspace(0.2, 1, 8), landing_weights=2 * ONES)


def stated(stock=STOCK, **settings):
    problem = ENGINE.problem(*prepared(stock, fs.StateSpace(fbar_ages=(3, 5), **settings)))
    return problem, problem.dynamics.initial_states(), problem.parameters.start


def objective(stock=STOCK, **settings):
    problem, states, _ = stated(stock, **settings)
    guess = problem.dynamics.initial_guess(problem, states)
    return banded_laplace(problem, states), np.array([p.transform.working(p.start) for p in guess])


@pytest.mark.parametrize("measure", ["catch", "total-catch", "total-landings", "fbar", "numbers"])
def test_an_index_of_the_fishery(measure):
    index = fs.Survey("x", timing=0.5, annual=pd.DataFrame({"total": 900.0}, YEARS))
    stock = replace(STOCK, catch=[LANDED], surveys=[*STOCK.surveys, index])
    problem, states, x = stated(stock, biomass_indices={"x": measure})
    numbers, fishing = np.exp(states[:, :8]), np.exp(states[:, 8:])[:, [*range(7), 6]]
    caught = numbers * fishing / (fishing + 0.25) * (1 - np.exp(-fishing - 0.25))
    parts = {
        "total-landings": caught * np.linspace(0.2, 1, 8) * 2,
        "fbar": fishing[:, 2:5] / 3,
        "numbers": numbers * np.exp(-(fishing + 0.25) / 2),
    }.get(measure, caught * CATCH.weights.values)
    sd = 0.4 * (np.linalg.norm(parts, axis=1) / parts.sum(1) if "total" in measure else 1)
    plain = -stats.norm.logpdf(np.log(900), np.log(parts.sum(axis=1)), sd).sum()
    assert problem.numeric(x).costs(states)["x"] == pytest.approx(plain)


def test_autoregressive_recruitment_and_the_centre_of_survival():
    problem, states, x = stated(recruitment="autoregressive", process_centres=("mean", "mode"))
    costs, logs = problem.numeric(x).costs(states), states[:, :8]
    plain = -stats.norm.logpdf(logs[1:, 0], 0.5 * logs[:-1, 0] - 0.7**2 / 2, 0.7).sum()
    assert costs["state", "log_recruits"] == pytest.approx(plain)
    alive = np.exp(logs - np.exp(states[:, 8:])[:, [*range(7), 6]] - 0.25)[:-1]
    aged = np.column_stack([alive[:, :6], alive[:, 6:].sum(axis=1)])
    plain = -stats.norm.logpdf(logs[1:, 1:], np.log(aged) + 0.2**2, 0.2).sum()
    assert costs["state", "log_older"] == pytest.approx(plain)


def test_a_missing_value_under_heavy_tails_adds_its_own_laplace_approximation():
    """With a weight of next to nothing, the value is as good as left out, but for its sd."""
    values, weights = CATCH.at_age.frame(), ONES * np.nan
    values.iloc[5, 3], weights.iloc[5, 3] = np.nan, 1e-16
    settings = {"observation_heavy_tails": {"catch": 0.2}}
    blank, x = objective(replace(STOCK, catch=[replace(CATCH, at_age=values)]), **settings)
    vague, _ = objective(
        replace(STOCK, catch=[replace(CATCH, observation_weights=weights)]), **settings
    )

    def cost(z):
        return -np.log(0.8 * stats.norm.pdf(z) + 0.2 * stats.t.pdf(z, 3))

    curvature = 2 * (cost(1e-4) - cost(0)) / 1e-8
    gain = 0.5 * np.log(curvature / (2 * np.pi)) - np.log(0.4e8)
    assert blank(x)[0] - vague(x)[0] == pytest.approx(gain, abs=1e-5)


def test_a_field_with_a_plus_group_link_and_gaps_is_the_dense_gaussian():
    """With a constant recruitment and no index of biomass, stock weights bear on nothing else."""
    weights = STOCK.stock_weights.frame()
    weights.iloc[3, 2] = weights.iloc[-1] = np.nan
    stock = replace(STOCK, stock_weights=weights.iloc[:-1])
    links = {"biology_processes": ["stock_weights"], "plus_group_links": ["stock_weights"]}
    (with_field, x), (without, _) = objective(stock, **links), objective(stock)
    names = stated(stock, **links)[0].parameters.names
    is_own = np.char.startswith(names, "biology")
    cells = np.arange(49 * 8).reshape(49, 8)
    precision = np.eye(cells.size)
    for now, before in (
        (cells[1:], cells[:-1]),
        (cells[1:, 1:], cells[:-1, :-1]),
        (cells[1:, 7], cells[:-1, 7]),
    ):
        steps = np.eye(cells.size)[now.ravel()] - np.eye(cells.size)[before.ravel()]
        precision += 5 * steps.T @ steps
    seen = np.flatnonzero(np.isfinite(weights.to_numpy()))
    covariance = 0.5**2 * np.linalg.inv(precision)[np.ix_(seen, seen)] + 0.05**2 * np.eye(len(seen))
    means = np.tile(x[np.char.startswith(names, "biology_mean")], 49)[seen]
    plain = -stats.multivariate_normal(means, covariance).logpdf(
        np.log(weights.to_numpy().ravel()[seen])
    )
    assert with_field(x)[0] - without(x[~is_own])[0] == pytest.approx(plain, abs=1e-6)
    slopes = numerical_gradient(
        lambda v: with_field(np.where(is_own, np.resize(v, len(x)), x))[0], x
    )
    np.testing.assert_allclose(with_field(x)[1][is_own], slopes[is_own], atol=1e-3)


def test_years_with_only_a_total_count_when_asked():
    values = CATCH.at_age.frame()
    totals = (values * CATCH.weights.values).sum(axis=1).to_frame("total")
    values.iloc[-6:] = np.nan
    stock = replace(STOCK, catch=[replace(CATCH, at_age=values, annual=totals)])
    without, fit = (
        fs.fit(stock, fs.StateSpace(catch_totals=x, fixed={"survival_sd": 0.05}))
        for x in (False, True)
    )
    assert "catch_totals" in without.warnings[0] and not fit.warnings
    np.testing.assert_allclose(
        fit.series["catch"]["estimate"][-6:], totals["total"][-6:], rtol=0.15
    )
    assert fit.series["catch"]["se"].iloc[-1] < 0.5 * without.series["catch"]["se"].iloc[-1]
    assert np.isfinite(fs.simulate(fit).data.catch[0].annual.column("total")).sum() == 6


@pytest.fixture(scope="module")
def everything():
    """A short stock with two fleets and their sum, tags, two spawning grounds and a field."""
    rng, years, ages = np.random.default_rng(5), YEARS[-18:], AGES[:4]
    small = prepared(
        STOCK, fs.StateSpace(first_year=years[0], plus_age=4, drop_indices=["Autumn"])
    )[1]
    whole, share = small.catch[0].at_age.frame(), np.array([0.7, 0.5, 0.3, 0.2])
    split = share * rng.lognormal(0, 0.15, whole.shape) * np.linspace(0.7, 1.1, 18)[:, None]
    fleets = [
        fs.Fleet(
            name,
            (whole * part).iloc[4:],
            weights=small.catch[0].weights,
            landed_fraction=0.9 * ONES[ages],
        )
        for name, part in (("Trawl", split), ("Net", 1.2 - split))
    ]
    tags = pd.DataFrame({"release_year": years[:-2].repeat(2), "released": 500, "scanned": 4e4})
    tags = tags.assign(
        year_class=tags["release_year"] - 1, recapture_year=tags["release_year"] + [1, 2] * 16
    )
    ssb = TRUE_SSB[years].to_numpy()[:, None]
    grounds = [
        fs.Survey(
            name,
            timing=0,
            by_window=pd.DataFrame(ssb * size * rng.lognormal(0, 0.2, (18, 2)), years, [1, 2]),
        )
        for name, size in (
            ("North", 0.1),
            ("South", 0.1 * np.exp(rng.normal(0, 0.3, (18, 1)).cumsum(0))),
        )
    ]
    stock = replace(
        small,
        catch=fleets,
        summed_catch=[fs.Fleet("Both", 1.2 * whole.iloc[:4], sum_of=["Trawl", "Net"])],
        surveys=[*small.surveys, *grounds],
        tags=tags.assign(recaptured=rng.negative_binomial(10, 0.5, 32)),
        stock_weights=small.stock_weights.frame() * rng.lognormal(0, 0.05, whole.shape),
    )
    settings = {
        "separate_fleets": True,
        "biology_processes": ["stock_weights"],
        "observation_heavy_tails": {"Spring": 0.1},
        "recruitment": "constant",
        "recruitment_breaks": [2012],
        "f_correlation": "independent",
        "shared": [["f_sd[Trawl]", "f_sd[Net]"]],
        "fixed": {
            "survival_sd": 0.1,
            "biology_link[stock_weights,cohort]": 1,
            "biology_sd[stock_weights]": 0.1,
        },
    }
    return fs.fit(stock, fs.StateSpace(**settings))


def test_all_options_go_through_diagnostics_advice_saving_and_the_report(everything, tmp_path):
    fit = everything
    assert fit.converged, fit.warnings
    by_fleet = fit.tables["catch_by_fleet"].groupby("year")["estimate"].sum()
    np.testing.assert_allclose(by_fleet, fit.series["catch"]["estimate"])
    parts = fit.series["landings"]["estimate"] + fit.series["discards"]["estimate"]
    np.testing.assert_allclose(by_fleet, parts)
    found = fs.diagnose(fit, peels=1, jitters=1, replicates=2, jobs=1)
    assert found.tables["refits"]["converged"].all(), found.warnings
    assert "without tags" in set(found.tables["refits"]["refit"])
    spread = found.residuals.groupby("name")["residual"].std()
    assert set(spread.index) == {"Trawl", "Net", "Both", "Spring", "North", "South", "tags"}
    assert spread.between(0.5, 1.5).all()
    advice = fs.advise(fit, draws=200, scenarios=["status-quo"])
    assert advice.scenarios["catch"][0] == pytest.approx(by_fleet.iloc[-1], rel=0.3)
    fit.save(tmp_path)
    assert_same_result(again := fs.load(tmp_path), fit)
    assert again.data.as_given == fit.data.as_given
    for name in ("fleets", "tags", "biology_1"):
        assert fs.plot(again, name).axes[0].lines


def test_a_simulation_draws_every_series_again(everything):
    old, new = everything.data, fs.simulate(everything).data
    pairs = [
        (old.summed_catch[0].at_age, new.summed_catch[0].at_age),
        (old.catch[1].at_age, new.catch[1].at_age),
        (old.surveys[2].by_window, new.surveys[2].by_window),
        (old.stock_weights, new.stock_weights),
    ]
    for before, after in pairs:
        np.testing.assert_array_equal(np.isnan(before.values), np.isnan(after.values))
        assert 0.02 < np.nanstd(np.log(after.values / before.values)) < 0.7
    counts = [stock.tags.column("recaptured") for stock in (old, new)]
    assert (counts[0] != counts[1]).any() and counts[1].mean() == pytest.approx(
        counts[0].mean(), rel=0.3
    )
