"""ICES' rules by hand: their choice, the update, the upload, the closed loop and the ladder."""

from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fishstate as fs
from fishstate.advice.closed_loop import performance
from fishstate.advice.closed_loop.settings import EvaluationSettings
from fishstate.readers.workbook import read_sheets

from awkward_stocks import at_age, fitted
from support import EXAMPLES, assert_same_result, cli

SERIES = pd.read_csv(EXAMPLES / "simulated_series.csv").set_axis(
    ["year", "catch", "index", "advice"], axis=1
)
LENGTHS = pd.read_csv(EXAMPLES / "simulated_lengths.csv")
LIFE = {"asymptotic_length": 60, "growth_k": 0.18}


def series(index, **more):
    years = range(2021 - len(index), 2021)
    return pd.DataFrame({"year": years, "catch": 100.0, "index": index} | more)


@pytest.mark.parametrize(
    ("k", "lengths", "wanted"),
    [
        (0.19, LENGTHS, ("rfb", 0.95, [2026, 2027])),
        (0.2, LENGTHS, ("rfb", 0.9, [2026, 2027])),
        (None, LENGTHS, ("rfb", 0.9, [2026, 2027])),
        (0.32, LENGTHS, ("chr", 0.5, [2026])),
        (0.1, None, ("rb", 0.5, [2026, 2027])),
    ],
)
def test_the_rule_is_chosen_by_the_data_and_growth(k, lengths, wanted):
    found = fs.rule(SERIES, lengths, **LIFE | {"growth_k": k}).values
    assert (found["rule"], found["multiplier"], found["advice_years"]) == wanted


@pytest.mark.parametrize(
    ("index", "wanted"),
    [
        ([1, 2, 2, 2, 8, 8], 120),
        ([1, 2, 2, 2, 2, 2], 70),
        ([1, 2, np.nan, 4, 5, 7], 100),
        ([1, 2, 2, 2, 1.3, 1.2], 100 * 0.625 * 1.2 / 1.4 * 0.5),
    ],
)
def test_the_stability_clause_holds_only_above_the_trigger(index, wanted):
    found = fs.rule(series(index), last_advice=100)
    assert found.values["advised_catch"] == pytest.approx(wanted)
    assert any("no value in 2017" in text for text in found.warnings) == (wanted == 100)


def test_surviving_discards_leave_the_rule_and_come_back():
    table = series([1, 2, 2, 2, 4, 4], landings=60.0, discards=40.0)
    found = fs.rule(table, catch_years=[2019, 2020], discard_survival=0.5).values
    assert [found[key] for key in ("last_advice", "advised_catch", "landings")] == pytest.approx(
        [80, 100, 60]
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"growth_k": 0.45}, "other rules"),
        ({"asymptotic_length": None}, "needs asymptotic_length"),
        ({"rule": "chr", "asymptotic_length": 90}, "chr has no target"),
        ({"last_year": 2025}, "no value in 2025"),
        ({"loss_year": 1990}, "1990 lacks an index"),
        ({"last_year": 2010}, "no trend"),
    ],
)
def test_what_cannot_be_done_is_refused(settings, words):
    with pytest.raises(fs.InputError, match=words):
        fs.rule(SERIES, LENGTHS, **LIFE | settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"last_advice": 20}, "far from the A"),
        ({"last_year": 2020}, "A is the mean catch of 2018-2020"),
        ({"multiplier": 0.8}, "needs a simulation"),
        ({"drop_years": [2023, 2024]}, "last lengths are of 2022"),
        ({"target_years": [2010]}, "target_years has no effect"),
        ({"rule": "chr"}, "not tested chr"),
    ],
)
def test_doubts_are_said(settings, words):
    assert any(words in text for text in fs.rule(SERIES, LENGTHS, **LIFE | settings).warnings)
    assert not any(words in text for text in fs.rule(SERIES, LENGTHS, **LIFE).warnings)


@pytest.mark.parametrize("k", [0.18, 0.4])
def test_an_update_keeps_the_reference_values_and_follows_a_revised_index(k):
    life, year = LIFE | {"growth_k": k}, 2022 if k < 0.3 else 2023
    old = fs.rule(SERIES, LENGTHS, **life, last_year=year, last_advice=500)
    new_data = SERIES.drop(columns="advice").assign(index=3 * SERIES["index"])
    new_data.loc[new_data["year"] == 2024, "index"] = 0.1
    longer = LENGTHS.copy()
    longer.loc[longer["year"] > 2021, "length (cm)"] += 4
    new = fs.update(old, new_data, lengths=longer)
    before, after = (
        own.tables["reference_points"].set_index("name")["estimate"] for own in (old, new)
    )
    factors = {
        "index_trigger": 3,
        ("length_at_capture"): 1,
        "reference_length": 1,
        "harvest_rate": 1 / 3,
    }
    assert (after / before).to_dict() == pytest.approx(
        {name: factors[name] for name in before.index}
    )
    assert new.values["last_advice"] == old.values["advised_catch"]
    assert new.values["advice_years"][0] == 2026 and not any("already" in x for x in new.warnings)
    steps = new.tables["bridge"]
    assert steps["advised_catch"].iloc[[0, -1]].tolist() == pytest.approx(
        [x.values["advised_catch"] for x in (old, new)]
    )
    assert (
        "Discards" not in steps["step"].tolist()
        and "index" in new.tables["data_changes"]["table"].tolist()
    )
    assert fs.rule(new_data, longer, **life).values["index_trigger"] == pytest.approx(0.14)


def test_the_commands_write_the_sheet_the_upload_and_the_update(tmp_path):
    files = [EXAMPLES / "simulated_series.csv", "--lengths", EXAMPLES / "simulated_lengths.csv"]
    run, config = tmp_path / "run", ["--config", EXAMPLES / "few_data.toml"]
    assert cli("rule", *files, *config, "--last-year", 2023, "--out", run).status == 0
    advice = fs.load(run)
    assert fs.rule(advice.data, **vars(advice.settings)).values == advice.values
    sheet = dict(read_sheets(run / "rule.xlsx")["Components"])
    assert sheet["Catch advice for each of 2025 and 2026"] == pytest.approx(
        advice.values["advised_catch"], rel=1e-3
    )
    assert (run / "rule.png").exists()
    who = [
        "--stock-code",
        "x",
        "--assessment-year",
        2024,
        "--contact",
        "a@example.org",
        "--units",
        "biomass=kg",
    ]
    assert cli("export", run, "--format", "sag", *who, "--out", tmp_path / "a.xml").status == 0
    root = ElementTree.parse(tmp_path / "a.xml").getroot()
    assert [root.findtext(x) for x in ("StockCategory", "ModelName", "StockSizeUnits")] == [
        "3",
        "rfb",
        "kg per hour",
    ]
    assert float(root.findtext("CustomLimitValue1")) == pytest.approx(
        advice.values["index_trigger"]
    )
    last = {cell.tag: float(cell.text) for cell in root.findall("Fish_Data")[-1]}
    own = SERIES.set_index("year").loc[2023]
    wanted = {"Year": 2023, "StockSize": own["index"], "Catches": own["catch"] / 1000}
    assert last == pytest.approx(wanted | {"FishingPressure": 1 / advice.values["length_ratio"]})
    done = cli("update", run, *files, "--out", tmp_path / "next")
    assert done.status == 0 and "already holds for 2026" in done.err and "Kept as" in done.out


GROWTH = {"asymptotic_length": 50, "growth_k": 0.25}


@cache
def loop(rule, **more):
    options = {"noise": [], "replicates": 1, "years": 4, "intermediate_catch": 300.0}
    growth = GROWTH if rule == "rfb" else {}
    return fs.evaluate(fitted(), ices_rules=[rule], **options, **growth, **more).tables["years"]


def test_the_loops_first_limits_are_the_rules():
    fit = fitted()
    survey, weights = fit.data.surveys[0].at_age.frame(), fit.data.stock_weights.values[-1]
    table = pd.DataFrame(
        {"index": survey @ weights, "catch": fit.series["catch"]["estimate"]}
    ).reset_index()
    given = {"last_advice": 300, "multiplier": 0.9, "trigger_factor": 4}
    tuned = {"multipliers": 0.9, "trigger_factor": 4}
    limits = loop("rb", **tuned)["limit"]
    assert limits[1] == limits[2] == pytest.approx(fs.rule(table, **given).values["advised_catch"])
    assert limits[3] != limits[2] and limits[3] == limits[4]
    years = (2005, 2006, 2007)
    by_chr = fs.rule(table, **given, rule="chr", target_years=years).values["advised_catch"]
    assert loop("chr", **tuned, target_years=years)["limit"][1] == pytest.approx(by_chr, rel=1e-3)

    means, edges = 50 * (1 - np.exp(-0.25 * (fit.data.ages + 0.5))), np.arange(76)
    key = np.diff(stats.norm.cdf(edges, means[:, None], 0.1 * means[:, None]))
    samples = []
    for year in range(2016, 2021):
        numbers, rates = (
            at_age(fit, f"{name}_at_age", [year]) for name in ("numbers", "fishing_mortality")
        )
        mortality = rates + fit.data.natural_mortality.values[-1]
        caught = numbers * rates / mortality * (1 - np.exp(-mortality))
        samples.append(
            pd.DataFrame({"year": year, ("length"): edges[:-1] + 0.5, "number": caught @ key})
        )
    by_rfb = fs.rule(table, pd.concat(samples), **given, **GROWTH).values["advised_catch"]
    assert loop("rfb", **tuned)["limit"][1] == pytest.approx(by_rfb, rel=1e-4)


@pytest.mark.parametrize("model", ["state-space", "catch-at-age", "kalman-em"])
def test_a_higher_multiplier_has_more_risk(model):
    options = {"replicates": 60, "years": 16, "limit_biomass": 900, "multipliers": [0.6, 1.5]}
    found = fs.evaluate(fitted(model), ices_rules=["rfb"], **GROWTH, **options)
    low, high = found.rows.query("period == 'long'").to_dict("records")
    assert found.converged and (low["multiplier"], high["multiplier"]) == (0.6, 1.5)
    assert low["risk3"] < high["risk3"] and low["ssb"] > high["ssb"]


def test_the_loop_refuses_lengths_that_it_cannot_simulate():
    with pytest.raises(fs.InputError, match="Set asymptotic_length and growth_k"):
        fs.evaluate(fitted(), ices_rules=["rfb"])
    with pytest.raises(fs.InputError, match="simulated from ages"):
        fs.evaluate(fitted("surplus-production"), ices_rules=["rfb"], **GROWTH)


def test_the_ladder_keeps_a_fit_that_is_not_accepted_and_adds_the_rule(tmp_path):
    options = {"only": "residuals", "prior_set": "spict", "steps_per_year": 2}
    fit = fs.assess(SERIES, lengths=LENGTHS, **LIFE, **options, jobs=1)
    assert fit.model == "surplus-production" and "step 3" in fit.values["choice"]
    assert_same_result(fit.rule, fs.rule(SERIES, LENGTHS, **LIFE))
    fs.save(fit, tmp_path, jobs=1)
    assert fs.load(tmp_path).rule.values["advised_catch"] == fit.rule.values["advised_catch"]
    assert "It stands in for that of the fit" in (tmp_path / "report.html").read_text("utf-8")


def test_the_ladder_goes_down_to_a_rule_and_to_lengths_alone(tmp_path):
    found = fs.assess(SERIES.drop(columns="catch"), lengths=LENGTHS, **LIFE)
    assert found.model == "rule" and "step 3" in found.summary() and "No model" in found.warnings[0]
    last = LENGTHS.query("year > 2022")
    found = fs.assess(SERIES.drop(columns="index"), lengths=last, **LIFE)
    assert found.model == "lengths" and "step 4" in found.summary()
    last.to_csv(path := tmp_path / "lengths.csv", index=False)
    for _ in range(2):
        done = cli(
            "assess", path, "--asymptotic-length", 60, "--out", tmp_path / "run", "--no-report"
        )
        assert done.status == 0 and "lengths alone" in done.out
    with pytest.raises(fs.InputError, match="no index"):
        fs.assess(SERIES.drop(columns="index"))


def warned(result, words):
    return any(words in text for text in result.warnings)


def test_a_length_at_capture_in_another_unit_is_refused_even_when_carried_over():
    old = fs.rule(SERIES, LENGTHS, last_year=2022, catch_years=[2022], **LIFE)
    in_mm = LENGTHS.set_axis(["year", "length", "number"], axis=1).eval("length = 10 * length")
    with pytest.raises(fs.InputError, match="different units"):
        fs.update(old, SERIES, lengths=in_mm, asymptotic_length=600)


def test_advice_that_is_only_of_landings_is_raised_by_the_discards():
    index = [1, 2, 2, 2, 4, 4]
    table = series(index, landings=70.0, discards=30.0, advice_landings=70.0).drop(columns="catch")
    values = fs.rule(table, last_advice_year=2020).values
    assert (values["advised_catch"], values["landings"]) == pytest.approx((100, 70))
    assert values["advice_change"] == pytest.approx(0)
    landed = series(index, landings=70.0).drop(columns="catch")
    advice = fs.rule(landed, catch_years=[2020], discard_rate=0.3)
    assert advice.values["landings"] == pytest.approx(70) and warned(advice, "rate of 30.0%")


def test_an_index_at_its_trigger_keeps_the_stability_clause():
    advice = fs.rule(series([0.554, 2, 2, 2, 2, 0.7756]), last_advice=100)
    assert advice.values["advised_catch"] == pytest.approx(70)


@pytest.mark.parametrize(
    ("index", "words"),
    [([1, 2, 2, 2, 2, 0], "advice starts in 2021"), ([1, 2, 2, 2, 2, 2000], "30-fold in 2020")],
)
def test_an_odd_last_index_is_warned_of(index, words):
    assert warned(fs.rule(series(index), last_advice=100), words)
    assert not fs.rule(series([1, 2, 2, 2, 2, 2]), last_advice=100).warnings


def test_a_rule_warns_of_a_tiny_sample():
    fish = pd.DataFrame({"year": 2024, "length": [30, 35, 50]})
    assert warned(fs.rule(SERIES, fish, **LIFE), "fewer than 100 fish")


def test_the_change_in_catch_is_from_one_advice_to_the_next():
    catch = np.repeat(1.1 ** np.arange(6), 2)[1:, None]
    paths = dict.fromkeys(("catch", "landings", "ssb", "f", "failed"), catch)
    settings = EvaluationSettings(years=10, targets=0.2)
    rows = list(performance.by_period(paths, 2020, 0.0, settings, years_held=2))
    assert [row["catch_variability"] for row in rows] == pytest.approx([0.1] * len(rows))


def test_a_fit_too_short_to_peel_is_not_accepted():
    fit = fs.assess(SERIES.tail(6), replicates=2, jitters=1, jobs=1)
    assert "not accepted" in fit.values["choice"] and fit.rule is not None
