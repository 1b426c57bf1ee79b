"""Pooling, against closed forms, a reference calculation and fits by hand."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from simulator import aged_stock, fitted

import fishstate as fs
from fishstate.data.editing import between
from fishstate.pooling.population import Population
from fishstate.pooling.profile import Profile, profile_of
from fishstate.pooling.subject import subject_of

from support import cli, shared


def normal_profile(mean, sd):
    theta = mean + sd * np.linspace(-5, 5, 11)
    return Profile(theta, 0.5 * ((theta - mean) / sd) ** 2, np.exp(theta))


@cache
def stocks():
    return {f"s{seed}": fitted("delay-difference", seed)[0] for seed in range(5)}


@pytest.mark.parametrize("seed", range(3))
def test_normal_profiles_give_the_normal_random_effects_model(seed):
    rng = np.random.default_rng(seed)
    sds = rng.uniform(0.05, 0.5, 7)
    means = rng.normal(0.3, np.hypot(0.5, sds))
    population = Population([*map(normal_profile, means, sds)])

    def cost(mean, tau):
        return -stats.norm.logpdf(means, mean, np.hypot(tau, sds)).sum()

    best = optimize.minimize(lambda x: cost(*x), [0, 0.5])
    mean, spread = population.estimates()
    assert [mean.estimate, spread.estimate] == pytest.approx([best.x[0], abs(best.x[1])], abs=0.006)
    for limit in mean[1:]:
        rise = optimize.minimize_scalar(lambda tau, m=limit: cost(m, tau), bounds=(0, 4)).fun
        assert rise - best.fun == pytest.approx(1.92, abs=0.06)
    for limit in filter(None, spread[1:]):
        rise = optimize.minimize_scalar(lambda m, tau=limit: cost(m, tau)).fun
        assert rise - best.fun == pytest.approx(1.92, abs=0.06)
    assert np.array(population.alone()) == pytest.approx(
        means[:, None] + sds[:, None] * [0, -1.96, 1.96], abs=0.004
    )

    # The averages over μ and τ, by drawing from their posterior.
    mus, taus = rng.uniform(-3, 3, 400_000), np.abs(rng.normal(0, 1, 400_000))
    logs = stats.norm.logpdf(means, mus[:, None], np.hypot(taus[:, None], sds)).sum(axis=1)
    kept = rng.choice(len(mus), 100_000, p=np.exp(logs) / np.exp(logs).sum())
    mus, taus = mus[kept], taus[kept]
    precision = taus**-2 + sds[0] ** -2
    first = rng.normal((mus / taus**2 + means[0] / sds[0] ** 2) / precision, precision**-0.5)
    pooled, new = population.pooled()
    assert pooled[0] == pytest.approx(np.quantile(first, [0.5, 0.025, 0.975]), abs=0.02)
    assert new == pytest.approx(np.quantile(rng.normal(mus, taus), [0.5, 0.025, 0.975]), abs=0.04)


def test_stocks_that_agree_have_no_spread_but_a_prior_with_some():
    population = Population([normal_profile(0.2, 0.3)] * 6)
    (mean, spread), (pooled, new) = population.estimates(), population.pooled()
    assert spread[:2] == (0, 0) and mean.estimate == pytest.approx(0.2, abs=0.003)
    assert new.upper > pooled[0].upper and pooled[0].upper > 0.2 + 1.96 * 0.3 / 6**0.5


def test_a_profile_goes_on_rising_or_stays_level():
    profile = Profile(np.arange(4.0), np.array([6, 3, 1, 0.0]), np.ones(4))
    assert profile.at(np.array([-2.0, 1, 9])) == pytest.approx([12, 3, 0])
    assert np.isnan(Population([profile, profile]).alone()[0].upper) and not profile.is_rough
    assert replace(profile, rise=np.array([0, 2, 0.5, 9])).is_rough


def test_sigma_r_of_the_asap_stocks_is_the_reference():
    reference = json.loads(shared("expected/models/pooled.json").read_bytes())["sigma_r"]
    fits = {n: fs.fit(shared(f"data/asap/{n}.dat"), fs.CatchAtAge()) for n in reference["profiles"]}
    found, expected = fs.pool(fits, "sigma_r", jobs=1), reference["pooled"]
    assert found.values["median"] == pytest.approx(expected["median"], rel=0.02)
    assert found.values["log_sd"] == pytest.approx(expected["sd_log"], rel=0.02)
    means = [own["posterior_mean_log"] for own in expected["stocks"].values()]
    assert np.log(found.rows["pooled"]).tolist() == pytest.approx(means, abs=0.03)
    assert not found.warnings


def test_the_profile_has_no_prior_on_the_parameter():
    """The default one, and the user's, would count once for each stock."""
    fit = fitted("delay-difference", 0, priors={"recruitment_sd": (2.0, 0.05)})[0]
    profile, plain = (profile_of(subject_of(f, "recruitment_sd")) for f in (fit, stocks()["s0"]))
    assert profile.at(plain.theta[2:-2]) == pytest.approx(plain.rise[2:-2], abs=0.3)
    held = [
        fitted("delay-difference", 0, fixed={"recruitment_sd": sd})[0].objective
        + stats.norm.logpdf(np.log(sd / 0.7), 0, 0.7)
        for sd in (0.3, 0.8)
    ]
    assert np.diff(plain.at(np.log([0.3, 0.8]))) == pytest.approx(np.diff(held), abs=0.02)


def test_the_log_forms_prior_on_a_variance_is_taken_out():
    name, stock = "relative_measurement_variance[catch]", between(aged_stock(0)[0], 2010, 2024)
    profile = profile_of(subject_of(fs.fit(stock, fs.KalmanEM()), name))
    ratios = 0.16 / np.exp(profile.theta[[1, -2]])
    held = [fs.fit(stock, fs.KalmanEM(fixed={name: 0.16 / ratio})).objective for ratio in ratios]
    expected = np.diff(held - 2 * (ratios - np.log(ratios)))
    assert np.diff(profile.rise[[1, -2]]) == pytest.approx(expected, abs=0.01)


def test_a_derived_growth_rate_has_its_profile():
    fit = fs.fit(shared("data/production/hake.csv"), fs.SurplusProduction())
    alone = Population([profile_of(subject_of(fit, "growth_rate"))]).alone()[0]
    assert np.exp(alone.estimate) == pytest.approx(fit.parameters["estimate"]["growth_rate"], 0.02)
    assert alone.lower < alone.estimate - 0.1


def test_the_command_pools_m_and_its_prior_serves_a_new_stock(tmp_path):
    for name, fit in stocks().items():
        fit.save(tmp_path / name)
    runs, out = [tmp_path / name for name in stocks()], tmp_path / "pooled"
    done = cli("pool", *runs, "--parameter", "natural_mortality", "--out", out, "--json")
    found = json.loads(done.out)
    assert done.status == 0 and [row["stock"] for row in found["rows"]] == [*stocks()]
    assert found["median_lower"] < 1 < found["median_upper"]
    assert "natural_mortality_factor" in done.err and (out / "report.html").exists()
    row = found["rows"][0]
    held = fitted("delay-difference", 0, fixed={"natural_mortality_factor": row["pooled"]})[0]
    assert row["biomass_pooled"] == pytest.approx(held.series["biomass"]["estimate"].iloc[-1], 0.01)
    assert fs.load(out).summary().startswith("pooled natural_mortality_factor of 5 stocks")
    new = fitted("delay-difference", 9, priors=found["prior"])[0]
    assert new.converged and new.parameters["se"]["natural_mortality_factor"] > 0


def test_an_m_far_from_the_given_one_and_few_stocks_are_warned_of():
    fits = []
    for seed in range(2):
        stock = aged_stock(seed)[0]
        given = stock.natural_mortality.holding(stock.natural_mortality.values / 2.5)
        fits.append(fs.fit(replace(stock, natural_mortality=given), fs.StateSpace()))
    found = fs.pool(fits, "natural_mortality_factor", jobs=1)
    assert found.values["median"] == pytest.approx(2.5, rel=0.2)
    assert {c.name for c in found.checks if c.status == "warn"} == {"mortality", "population"}


@pytest.mark.parametrize(
    ("parameter", "settings", "words"),
    [
        ("recruitment_s", {}, "recruitment_sd"),
        ("process_variance", {}, "follows from other parameters"),
        (None, {}, "name the parameter"),
        ("catchability", {"method": "least-squares"}, "has no likelihood"),
        ("catchability", {"catchability": 100.0}, "did not converge"),
    ],
)
def test_what_cannot_be_pooled_is_refused(parameter, settings, words):
    with pytest.raises(fs.InputError, match=words):
        fs.pool([fitted("delay-difference", 7, **settings)[0], stocks()["s0"]], parameter)


def test_one_stock_cannot_count_twice():
    with pytest.raises(fs.InputError, match="same data"):
        fs.pool([stocks()["s0"], stocks()["s1"], stocks()["s0"]], "index_sd")


def test_an_estimate_at_the_end_of_its_range_has_the_profile_of_one_inside():
    fits = (fitted("delay-difference", seed, recruitment="beverton-holt")[0] for seed in range(9))
    free = next(f for f in fits if f.converged and f.parameters["estimate"]["steepness"] > 0.999)
    held = fs.fit(free.data, replace(free.settings, steepness=0.7))
    one, other = Population([profile_of(subject_of(f, "steepness")) for f in (free, held)]).alone()
    assert one.lower == pytest.approx(other.lower, abs=0.1) and np.isnan(one.upper)
