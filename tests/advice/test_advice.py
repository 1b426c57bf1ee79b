import dataclasses

import numpy as np
import pytest
from scipy import optimize

import fishstate as fs

from support import EXAMPLES, assert_same_result, cli, shared

STOCK, YELLOWFIN = EXAMPLES / "simulated_stock", EXAMPLES / "yellowfin.csv"
BIOLOGY = {"natural_mortality": 0.6, "rho": 0.9, "omega": 0.3, "variance_ratio": 0.01}


@pytest.fixture(scope="module")
def fit():
    return fs.fit(STOCK, fs.StateSpace(recruitment="beverton-holt"))


def test_cods_reference_points():
    cod = fs.fit(shared("data/stocks/cod"), fs.StateSpace(fbar_ages=(2, 4)))
    advice = fs.advise(cod, draws=200)
    points = advice.reference_points
    assert points["estimate"][["f01", "fmax", "f40", "spr0"]].tolist() == pytest.approx(
        [0.19268, 0.32984, 0.17960, 3.46758], abs=1e-5
    )
    assert points["lower"]["fmax"] < 0.32 and points["upper"]["fmax"] > 0.34
    assert np.isnan(points["estimate"]["fmsy"]) and "no equilibrium" in points["reason"]["fmsy"]
    assert "2012-2014" in advice.summary()


@pytest.mark.parametrize(
    ("data", "model"),
    [
        (STOCK, fs.StateSpace(recruitment="beverton-holt")),
        (STOCK, fs.StateSpace(recruitment="ricker", last_year=2020)),
        (
            YELLOWFIN,
            fs.DelayDifference(
                **BIOLOGY, recruitment="beverton-holt", steepness=0.7, recruitment_age=2
            ),
        ),
        (YELLOWFIN, fs.DelayDifference(**BIOLOGY, recruitment="ricker", steepness=0.7)),
        (lambda: shared("data/stocks/herring"), fs.StateSpace(recruitment="beverton-holt")),
    ],
)
def test_a_long_projection_at_fmsy_settles_at_bmsy_and_msy(data, model):
    found = fs.fit(data() if callable(data) else data, model)
    options = {"years": 400, "stochastic": False, "draws": 20}
    advice = fs.advise(found, scenarios=["fmsy", "no-fishing"], **options)
    points, last = (
        advice.reference_points["estimate"],
        advice.tables["forecast"].groupby("scenario").last(),
    )
    assert last.loc["fmsy", ["ssb", "catch"]].tolist() == pytest.approx(
        points[["bmsy", "msy"]].tolist(), rel=1e-5
    )
    assert last["ssb"]["no-fishing"] == pytest.approx(points["b0"], rel=1e-5)
    nearby = fs.advise(
        found, scenarios=[f"f={points['fmsy'] * k}" for k in (0.95, 1.05)], **options
    )
    assert (nearby.tables["forecast"].groupby("scenario").last()["catch"] < points["msy"]).all()


def test_the_first_year_by_hand(fit):
    numbers = fit.tables["numbers_at_age"].query("year == 2024")["estimate"].to_numpy()
    rates = fit.tables["fishing_mortality_at_age"].query("2021 <= year <= 2023")
    rates = rates.groupby("age")["estimate"].mean().to_numpy()
    total = rates + fit.data.natural_mortality.values[-1]
    catch = numbers * rates / total * (1 - np.exp(-total)) @ fit.data.catch[0].weights.values[-1]
    alive = numbers * np.exp(-total)
    a, b = fit.parameters["estimate"][["recruitment_a", "recruitment_b"]]
    ssb = fit.series["ssb"]["estimate"][2024]
    older = np.array([np.exp(a) * ssb / (1 + b * ssb), *alive[:5], alive[5:].sum()])
    after = older @ (fit.data.maturity.values * fit.data.stock_weights.values)[-1]
    row = fs.advise(fit, scenarios="status-quo", stochastic=False, draws=20).scenarios.iloc[0]
    assert row[["year", "catch", "ssb_next", "ssb_change"]].tolist() == pytest.approx(
        [2024, catch, after, after / ssb - 1]
    )


def test_the_delay_difference_forecast_is_the_filters_prediction():
    model = fs.DelayDifference(**BIOLOGY, correlated_errors=True)
    short = fs.fit(YELLOWFIN, fs.DelayDifference(**vars(model) | {"last_year": 1966}))
    held = dict(short.parameters["estimate"][:4])
    longer = fs.fit(YELLOWFIN, fs.DelayDifference(**vars(model) | {"fixed": held}))
    row = fs.advise(short, scenarios="f=0.3", stochastic=False, draws=20).scenarios.iloc[0]
    assert row["ssb"] == pytest.approx(longer.series["biomass_predicted"]["estimate"][1967])


def test_delay_difference_per_recruit_is_that_of_its_age_structure():
    advice = fs.advise(
        fs.fit(YELLOWFIN, fs.DelayDifference(**BIOLOGY)), draws=20, spr_percentages=30
    )
    ages = np.arange(400)
    weights = 0.3 + 0.7 * np.cumsum(0.9**ages)

    def biomass(f):
        return weights @ np.exp(-(0.6 + f) * ages)

    expected = optimize.brentq(lambda f: biomass(f) - 0.3 * biomass(0), 0, 5)
    assert advice.reference_points["estimate"]["f30"] == pytest.approx(expected)
    assert advice.values["reference_points"]["fmax"]["reason"].startswith(
        "Yield per recruit has no maximum"
    )


def test_draws_carry_the_fits_uncertainty(fit):
    row = fs.advise(fit, scenarios="status-quo", draws=4000).tables["forecast"].iloc[0]
    width = np.log(fit.series["ssb"]["upper"] / fit.series["ssb"]["lower"])[2024]
    assert np.log(row["ssb_upper"] / row["ssb_lower"]) == pytest.approx(width, rel=0.08)


def test_draws_stay_on_a_curved_ridge():
    model = fs.DelayDifference(
        natural_mortality=0.3, rho=0.9, recruitment="beverton-holt", virgin=True
    )
    albacore = fs.fit(shared("data/series/polacheck_albacore.csv"), model)
    drawn, central = (
        fs.advise(albacore, scenarios="f=0.3", stochastic=s).scenarios for s in (True, False)
    )
    assert drawn["catch"].item() == pytest.approx(central["catch"].item(), rel=0.05)
    # For saithe a Beverton-Holt curve is barely different from constant recruitment.
    lower = [
        fs.advise(
            fs.fit(shared("data/stocks/saithe"), fs.StateSpace(recruitment=curve)),
            scenarios="f=0.3",
        ).tables["forecast"]["recruitment_lower"][1]
        for curve in ("beverton-holt", "constant")
    ]
    assert lower[0] == pytest.approx(lower[1], rel=0.1)


def test_a_weight_of_zero_stays_out_of_the_average(fit):
    fleet = fit.data.catch[0]
    weights = fleet.weights.frame()
    weights.loc[2023, 3] = 0
    stock = dataclasses.replace(fit.data, catch=[dataclasses.replace(fleet, weights=weights)])
    other = fs.fit(stock, fit.settings)
    found, expected = (fs.advise(f, scenarios="f=0.3", draws=20).scenarios for f in (other, fit))
    assert found["catch"].item() == pytest.approx(expected["catch"].item())
    assert any("is 0 in 2023" in message for message in other.warnings)


def test_each_kind_of_scenario(fit):
    scenarios = [
        "catch=20000",
        "catch=9000000",
        "multiplier=0.5",
        "status-quo",
        "f=0.3",
        "rule=0.3",
        "f35",
    ]
    ssb = fit.series["ssb"]["estimate"][2024]
    advice = fs.advise(
        fit, scenarios=scenarios, limit_biomass=ssb / 2, trigger_biomass=1.5 * ssb, draws=1000
    )
    table = advice.scenarios.set_index("scenario")
    assert table.loc[
        "catch=20000", ["catch_lower", "catch_upper", "shortfall"]
    ].tolist() == pytest.approx([20000, 20000, 0])
    assert table.loc["catch=9000000", ["shortfall", "probability_below_limit"]].tolist() == [1, 1]
    assert any("cannot supply the catch in 100.0%" in message for message in advice.warnings)
    assert table["f"]["multiplier=0.5"] == pytest.approx(table["f"]["status-quo"] / 2)
    assert table["f"]["rule=0.3"] == pytest.approx(
        0.3 * (table["ssb"]["rule=0.3"] / ssb - 0.5), rel=1e-3
    )
    assert table["f"]["f35"] == advice.reference_points["estimate"]["f35"]


def test_risk_is_the_share_of_draws_under_the_limit(fit):
    row = fs.advise(fit, scenarios="f=0.4").scenarios.iloc[0]
    for column, risk in (("ssb_next", 0.5), ("ssb_next_lower", 0.025)):
        again = fs.advise(fit, scenarios="f=0.4", limit_biomass=row[column]).scenarios
        assert again["probability_below_limit"].item() == pytest.approx(risk, abs=0.001)


def test_an_intermediate_year_and_resampled_recruitment(fit):
    advice = fs.advise(
        fit, intermediate="catch=15000", recruitment_years=(2000, 2001), scenarios="f01"
    )
    forecast = advice.tables["forecast"].set_index("year")
    assert advice.scenarios["year"].item() == 2025 and forecast["catch"][2024] == pytest.approx(
        15000
    )
    past = sorted(fit.series["recruitment"]["estimate"].loc[2000:2001])
    assert forecast.loc[2026, ["recruitment_lower", "recruitment_upper"]].tolist() == past


def test_save_load_and_rerun_give_identical_numbers(fit, tmp_path):
    advice = fs.advise(fit, draws=200, seed=4)
    fit.save(tmp_path)
    done = cli("advise", tmp_path, "--draws", 200, "--seed", 4, "--json")
    assert done.json["scenarios"][1]["catch"] == advice.scenarios["catch"][1]
    assert set(done.json["reference_points"]["fmsy"]) >= {"estimate", "lower", "upper"}
    assert_same_result(fs.load(tmp_path).advice, advice)
    assert {"kobe.png", "forecast_ssb.png", "per_recruit.png", "advice_scenarios.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }
    assert not fs.advise(fit, draws=200, seed=5).scenarios.equals(advice.scenarios)


def test_a_failed_fit_gives_advice_only_when_forced_and_then_marked(tmp_path):
    fs.fit(STOCK, fs.StateSpace(catch_scaling="1989-2023")).save(tmp_path)
    refused = cli("advise", tmp_path)
    assert (refused.status, refused.out, fs.load(tmp_path).advice) == (3, "", None)
    forced = cli("advise", tmp_path, "--force", "--json", "--draws", 50)
    assert forced.status == 3 and not forced.json["converged"]
    assert "FORCED" in forced.json["warnings"][0]
    assert "FORCED" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scenarios": ["half"]}, "is not a scenario"),
        ({"scenarios": ["catch=-5"]}, "is not a scenario"),
        ({"scenarios": ["rule=fmsy"]}, "needs both limit_biomass"),
        ({"limit_biomass": 2, "trigger_biomass": 1}, "must be above limit_biomass"),
        ({"average_years": 99}, "only 35 years"),
        ({"recruitment_years": (1900, 2000)}, "within 1989-2024"),
        ({"draws": 200_000, "years": 1000}, "more than the limit"),
    ],
)
def test_faulty_settings(fit, options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.advise(fit, **options)
