"""Each framework's figures, against a projection written out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fishstate as fs
from fishstate.advice.equilibrium.recruitment import fitted_curves
from fishstate.advice.solving import highest_point

import awkward_stocks as hand
from awkward_stocks import fitted, warns

EXACT = {"stochastic": False, "draws": 20}
RECENT = range(2016, 2021)


class Projection:
    """From the last estimate of a state-space fit, at the mean of the last `count` recruitments."""

    def __init__(self, seed, count=10):
        fit, self.seed = fitted(seed=seed), seed
        self.pattern = hand.selectivity(fit, RECENT)
        self.recruits = fit.series["recruitment"]["estimate"].tail(count).mean()
        last = fit.data.years[-1]
        self.start = hand.at_age(fit, "numbers_at_age", [last])
        if last == 2020:
            rates = hand.at_age(fit, "fishing_mortality_at_age", [2020])
            self.start = hand.stepped(self.start, rates, self.recruits)
        # Advice is for 2022, or for the last year with a survey if that is later.
        if last < 2022:
            self.start = self.after(self.start, fit.series["fbar"]["estimate"][last])

    def after(self, numbers, rate):
        return hand.stepped(numbers, rate * self.pattern, self.recruits)

    def ssb(self, rate, years=0):
        numbers = self.start
        for _ in range(years):
            numbers = self.after(numbers, rate)
        return hand.spawners(numbers, rate * self.pattern, self.seed)

    def catch(self, rate, share=1.0):
        return hand.caught(self.start, rate * self.pattern) @ (share * hand.WEIGHTS)


def ices(seed, **options):
    return fs.advise(fitted(seed=seed), framework="ices", **EXACT | options)


@pytest.mark.parametrize("seed", [0, 1, 5, 8])
def test_the_msy_rule_on_its_line(seed):
    stock = Projection(seed)
    trigger = 1.6 * stock.ssb(0)
    rate = optimize.brentq(lambda f: f - 0.3 * stock.ssb(f) / trigger, 0, 0.3)
    advice = ices(
        seed, fmsy=0.3, trigger_biomass=trigger, limit_biomass=trigger / 8, fmsy_lower=0.2
    )
    table = advice.scenarios.set_index("scenario")
    assert table.loc["msy-rule", ["f", "catch", "ssb", "ssb_next"]].tolist() == pytest.approx(
        [rate, stock.catch(rate), stock.ssb(rate), stock.ssb(rate, 1)], rel=1e-5
    )
    landings = stock.catch(rate, hand.LANDED if seed % 3 != 1 else 1.0)
    assert table["landings"]["msy-rule"] == pytest.approx(landings)
    assert table["discards"]["msy-rule"] == pytest.approx(stock.catch(rate) - landings, abs=1e-4)
    assert table["ssb_change"]["fmsy"] == pytest.approx(stock.ssb(0.3, 1) / stock.ssb(0.3) - 1)
    assert table["f"]["scaled=fmsy-lower"] == pytest.approx(
        0.2 * table["ssb"]["scaled=fmsy-lower"] / trigger
    )
    assert advice.values["advised_catch"] == table["catch"]["msy-rule"]
    assert not warns(advice, "MSY rule's F")


@pytest.mark.parametrize(("seed", "years"), [(1, 1), (5, 0)])
def test_blim_is_tested_next_year_or_in_this_one_for_late_spawners(seed, years):
    stock = Projection(seed)
    limit = stock.ssb(0.35, years)
    advice = ices(seed, fmsy=0.9, trigger_biomass=limit, limit_biomass=limit, scenarios="msy-rule")
    assert advice.scenarios["f"][0] == pytest.approx(0.35, rel=1e-5)
    assert warns(advice, "is lowered to 0.35")


def test_the_us_rules():
    stock = Projection(1, count=99)
    unfished = hand.per_recruit(0 * stock.pattern, 1)[1]
    f35 = optimize.brentq(
        lambda f: hand.per_recruit(f * stock.pattern, 1)[1] - 0.35 * unfished, 0, 2
    )
    target, limit = 0.35 * unfished * stock.recruits, stock.catch(f35)
    advice = fs.advise(fitted(), framework="us", proxy="f35", p_star=0.3, slope_cutoff=0.1, **EXACT)
    table, found = advice.scenarios.set_index("scenario"), advice.values["us"]
    slope = (stock.ssb(f35) / target - 0.1) / 0.9
    assert 0 < slope < 1
    assert [found["ofl"], found["target_biomass"], found["ofl_sd"]] == pytest.approx(
        [limit, target, 0.5]
    )
    assert table["catch"]["abc"] == pytest.approx(limit * np.exp(0.5 * stats.norm.ppf(0.3)))
    assert table["f"][["fraction", "sloping"]].tolist() == pytest.approx(
        [0.75 * f35, 0.75 * f35 * slope]
    )
    assert advice.values["limit_biomass"] == pytest.approx(target / 2)
    sloped = fs.advise(
        fitted(), framework="us", proxy="f35", abc="sloping", slope_cutoff=0.1, **EXACT
    )
    assert sloped.values["us"]["ofl"] == pytest.approx(stock.catch(f35 * slope))
    assert sloped.values["advised_catch"] == pytest.approx(table["catch"]["sloping"])


def test_sigma_is_the_forecasts_own_where_that_is_above_a_half():
    model = fs.StateSpace(recruitment="constant", fixed={"survival_sd": 0.8})
    advice = fs.advise(fs.fit(hand.aged_stock(1), model), framework="us", advice_start=2026)
    assert advice.values["us"]["ofl_sd"] > 0.55
    row = advice.scenarios.set_index("scenario").loc["ofl"]
    spread = np.log(row["catch_upper"] / row["catch_lower"]) / (2 * 1.96)
    assert advice.values["us"]["ofl_sd"] == pytest.approx(spread, rel=0.1)


def test_the_abc_of_a_rebuilding_stock_is_the_lower_of_the_two():
    stock = Projection(1, count=99)
    options = {"framework": "us", "rebuild_year": 2026, **EXACT}
    low = fs.advise(fitted(), target_biomass=stock.ssb(0.05, 4), **options)
    assert low.values["us"]["rebuilding_f"] == pytest.approx(0.05, rel=1e-5)
    assert low.values["advised_catch"] == pytest.approx(stock.catch(0.05), rel=1e-5)
    earliest = next(k for k in range(9) if stock.ssb(0, k) >= stock.ssb(0.05, 4))
    assert low.values["us"]["earliest_rebuilt"] == 2022 + earliest
    assert "rebuilds the stock in time" in low.values["headline"] and not warns(low, "binds")
    assert low.tables["forecast"].query("scenario == 'rebuild'")["year"].max() == 2026
    easy = fs.advise(fitted(), target_biomass=stock.ssb(0.6, 4), **options)
    assert easy.values["advised_catch"] == easy.scenarios.set_index("scenario")["catch"]["p-star"]
    assert warns(easy, "which then binds") and "rebuilds" not in easy.values["headline"]
    never = fs.advise(fitted(), target_biomass=0.9999 * stock.ssb(0, 6), **options)
    assert never.values["advised_catch"] == 0 and warns(never, "not rebuilt until 2028")
    for year in (2022, 2123):
        with pytest.raises(fs.InputError, match="from 2023 to 2122"):
            fs.advise(fitted(), **options | {"rebuild_year": year})


@pytest.mark.parametrize("seed", [1, 5])
def test_the_points_per_recruit(seed):
    fit = fitted(seed=seed)
    pattern, points = (
        hand.selectivity(fit, [2018, 2019, 2020]),
        fs.advise(fit, **EXACT).reference_points,
    )

    def gain(f):
        return (
            hand.per_recruit((f + 1e-5) * pattern, seed)[0] - hand.per_recruit(f * pattern, seed)[0]
        )

    unfished, recruits = (
        hand.per_recruit(0 * pattern, seed)[1],
        np.exp(fit.parameters["estimate"]["recruitment_a"]),
    )
    fmax = optimize.brentq(gain, 0, 3)
    expected = {
        "f01": optimize.brentq(lambda f: gain(f) - 0.1 * gain(0), 0, 3),
        "fmax": fmax,
        "spr0": unfished,
        "b40": 0.4 * unfished * fit.series["recruitment"]["estimate"].mean(),
        "b0": unfished * recruits,
        "msy": hand.per_recruit(fmax * pattern, seed)[0] * recruits,
        "status_quo": fit.series["fbar"]["estimate"].loc[2018:2020].mean(),
    }
    assert points["estimate"][list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)


def test_intervals_of_points_hold_95_percent():
    fit = fitted()
    point = fs.advise(fit, average_years=1, draws=4000, scenarios="f=0").reference_points.loc[
        "status_quo"
    ]
    last = fit.series["fbar"].loc[2020]
    width = np.log(point["upper"] / point["lower"])
    assert width == pytest.approx(np.log(last["upper"] / last["lower"]), rel=0.05)


def test_surplus_productions_points_and_percentile_rule():
    fit = fitted("surplus-production")
    r, capacity, sd = fit.parameters["estimate"][["growth_rate", "carrying_capacity", "biomass_sd"]]
    rate, advice = (
        r / 2,
        fs.advise(fit, framework="ices", scenarios=["msy-rule", "fmsy", "ssb=same", "recent-mean"]),
    )
    expected = {
        "msy": r * capacity / 4 * (1 - sd**2 / (rate * (2 - rate))),
        "bmsy": capacity / 2 * (1 - sd**2 / (rate * (2 - rate) ** 2)),
        "fmsy": rate - sd**2 * (1 - rate) / (2 - rate) ** 2,
    }
    expected |= {"blim": 0.3 * expected["bmsy"], "btrigger": 0.5 * expected["bmsy"]}
    assert advice.reference_points["estimate"].to_dict() == pytest.approx(expected, rel=1e-9)
    table = advice.scenarios.set_index("scenario")
    biomass, catch = fit.series["biomass"]["estimate"][2021], 0
    for _ in range(4):
        catch += expected["fmsy"] * biomass / 4
        biomass *= np.exp((r * (1 - biomass / capacity) - expected["fmsy"] - sd**2 / 2) / 4)
    row = table.loc["fmsy"]
    assert [row["catch"], row["ssb_next"], row["f_over_fmsy"]] == pytest.approx([catch, biomass, 1])
    spread = np.log(row["catch_upper"] / row["catch"]) / stats.norm.ppf(0.975)
    assert table["catch"]["msy-rule"] == pytest.approx(
        catch * np.exp(spread * stats.norm.ppf(0.35))
    )
    assert table["ssb_change"]["ssb=same"] == pytest.approx(0, abs=1e-6)
    recent = np.trapezoid(fit.series["fishing_mortality"]["estimate"].loc[2016:2021]) / 5
    assert table["f"]["recent-mean"] == pytest.approx(recent, rel=0.015)
    assert fs.advise(fit, **EXACT).reference_points["estimate"]["b0"] == pytest.approx(capacity)


def test_surplus_production_under_its_trigger_and_its_limit():
    fit = fitted("surplus-production")
    ratio, fmsy = fit.series["b_over_bmsy"]["estimate"][2021], fit.parameters["estimate"]["fmsy"]

    def advised(**options):
        return fs.advise(
            fit,
            framework="ices",
            percentile=50,
            scenarios=["msy-rule", "multiplier=2", "rule=fmsy"],
            **options,
        ).scenarios

    cut = advised(trigger_fraction=2 * ratio)
    assert cut["f"][0] == pytest.approx(fmsy / 2, rel=1e-5)
    assert cut["f"][1] == pytest.approx(2 * fit.series["fishing_mortality"]["estimate"][2021])
    assert cut["f"][2] == pytest.approx(fmsy * (ratio - 0.3) / (2 * ratio - 0.3))
    assert advised(trigger_fraction=2, limit_fraction=1.01 * ratio)["catch"][0] == 0
    biomass = fit.series["biomass"]["estimate"][2021]
    agreed = advised(fmsy=0.2, trigger_biomass=4 * biomass, limit_biomass=0.9 * biomass)
    assert agreed["f"][0] == pytest.approx(0.05, rel=1e-5)
    row = agreed.iloc[1]
    spread = np.log(row["ssb_next_upper"] / row["ssb_next"]) / stats.norm.ppf(0.975)
    risk = stats.norm.cdf(np.log(0.9 * biomass / row["ssb_next"]) / spread)
    assert row["probability_below_limit"] == pytest.approx(risk) and 0.05 < risk < 0.99


@pytest.mark.parametrize("seed", [1, 5])
def test_the_equilibrium_has_the_spawners_and_landings_per_recruit(seed):
    fit, year = (
        fitted(seed=seed),
        dict.fromkeys(("biology_years", "selectivity_years"), (2020, 2020)),
    )
    found = fs.equilibrium(fit, advice_sd=0, replicates=100, years=60, curves="segmented", **year)
    pattern, curves = hand.selectivity(fit, [2020]), found.tables["curves"].query("0.05 < f < 0.4")
    yields, spawners = np.array([hand.per_recruit(f * pattern, seed) for f in curves["f"]]).T
    assert len(curves) > 3
    np.testing.assert_allclose(curves["catch"] / curves["ssb"], yields / spawners, rtol=0.03)
    np.testing.assert_allclose(curves["ssb"] / curves["recruitment"], spawners, rtol=0.12)
    assert (curves["landings"] < 0.97 * curves["catch"]).all() == (seed % 3 != 1)


@pytest.mark.parametrize("framework", ["plain", "us"])
def test_one_years_biology_moves_the_forecast_and_no_reference_point(framework):
    rows = [[2021, age, 0.9] for age in fitted().data.ages.tolist()]
    table = {"columns": ["year", "age", "natural_mortality"], "rows": rows}
    usual, die_off = (
        fs.advise(fitted(), framework=framework, scenarios="f40", **EXACT, **options)
        for options in ({}, {"forecast_biology": table})
    )
    assert die_off.reference_points["estimate"].equals(usual.reference_points["estimate"])
    assert die_off.values["status"] == usual.values["status"]
    assert die_off.scenarios["catch"][0] < 0.85 * usual.scenarios["catch"][0]


@pytest.mark.parametrize("peak", [0.02, 0.3, 1.7])
def test_the_search_for_the_highest_yield(peak):
    found = highest_point(lambda f: np.maximum(f * (2 * peak - f), 0), 1)
    assert found == pytest.approx(peak, rel=2e-3)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e5])
@pytest.mark.parametrize("name", ["ricker", "beverton-holt"])
def test_a_curve_with_no_noise_is_found_in_any_unit(name, unit):
    spawners = np.linspace(1, 20, 25)
    recruits = (
        9 * spawners * (np.exp(-0.1 * spawners) if name == "ricker" else 1 / (1 + spawners / 4))
    )
    pairs = pd.DataFrame({"ssb": unit * spawners, "recruitment": recruits})
    curves = fitted_curves(pairs, np.ones((1, 25)), [name], 0.0)
    found = [curves.median(np.array([unit * x]))[0] for x in spawners]
    np.testing.assert_allclose(found, recruits, rtol=0.02)
