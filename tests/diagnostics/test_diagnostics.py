import dataclasses
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.sandbox.stats.runs import runstest_1samp

import fishstate as fs
from fishstate import parallel
from fishstate.diagnostics.residuals import residual_tests
from fishstate.models.state_space.engine import ENGINE

from support import EXAMPLES, assert_same_result, cli, shared

STOCK = fs.read_stock(EXAMPLES / "simulated_stock")
YELLOWFIN = EXAMPLES / "yellowfin.csv"


@cache
def sound():
    return fs.fit(STOCK, fs.StateSpace())


def verdicts(fit, **options):
    """The worst status under each check's name."""
    checks = fs.diagnose(fit, jobs=1, **options).checks
    return {c.name: c.status for c in sorted(checks, key=lambda c: c.status == "fail")}


def scaled(stock, name, factor):
    """The stock with one fleet's numbers multiplied by a function of the year."""

    def change(source):
        values = source.at_age.values * np.reshape(factor(stock.years), (len(stock.years), -1))
        return (
            dataclasses.replace(source, at_age=source.at_age.holding(values))
            if source.name == name
            else source
        )

    return dataclasses.replace(
        stock, catch=[*map(change, stock.catch)], surveys=[*map(change, stock.surveys)]
    )


def test_cod_against_sam():
    fit = fs.fit(shared("data/stocks/cod"), fs.StateSpace(fbar_ages=(2, 4)))
    found = fs.diagnose(fit, only=["retro", "leave-out", "residuals"], jobs=1)
    expected = json.loads(shared("expected/cod_diagnostics.json").read_bytes())
    assert found.mohn_rho == pytest.approx(expected["mohn_rho"], abs=1e-4)
    retro = found.values["retro"]
    assert (retro["mohn_rho_years"]["fbar"], retro["last_catch_year"]) == (2015, 2014)
    assert retro["mohn_rho_last_catch_year"]["fbar"] == pytest.approx(0.001, abs=5e-4)
    left_out = found.values["leave_out"]
    assert left_out["year"] == expected["leave_out_year"]
    assert list(left_out["biomass"].values()) == pytest.approx(
        expected["leave_out_final_ssb"], rel=1e-4
    )
    sam = pd.read_csv(shared("expected/cod_residuals.csv")).query("year > 1965")
    both = sam.merge(found.residuals, on=["year", "fleet", "age"])
    assert len(both) == len(sam)
    assert both["residual_x"].corr(both["residual_y"]) > 0.98


def test_a_missing_observation_has_no_residual():
    stock = scaled(STOCK, "Spring", lambda years: np.where(years == 2005, np.nan, 1))
    residuals = fs.diagnose(fs.fit(stock, fs.StateSpace()), only="residuals").residuals
    assert residuals.query("year == 2005")["name"].unique().tolist() == ["catch", "Autumn"]
    assert residuals["residual"].abs().min() > 0


@pytest.mark.parametrize(
    "options", [{}, {"recruitment": "ricker", "observation_correlations": {"Spring": "all"}}]
)
def test_residuals_of_simulated_data_are_standard_normal(options):
    fixed = {"correlation_distance[Spring]": 0.5} if options else {}
    truth = fs.fit(STOCK, fs.StateSpace(**options, fixed=fixed))
    known = dataclasses.replace(truth.settings, fixed=dict(truth.parameters["estimate"]))
    fits = [fs.fit(fs.simulate(truth, seed=seed).data, known) for seed in range(8)]
    values = np.concatenate(
        [fs.diagnose(fit, only="residuals").residuals["residual"] for fit in fits]
    )
    assert abs(values.mean()) < 0.05 and values.std() == pytest.approx(1, abs=0.04)
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.05


def test_the_residual_tests_have_their_nominal_size():
    rng, years = np.random.default_rng(1), np.arange(30)
    table = pd.DataFrame(
        {
            "fleet": np.repeat(range(400), 120),
            "year": np.tile(years.repeat(4), 400),
            "age": np.tile(range(4), 12_000),
            "name": "x",
        }
    )
    tests = residual_tests(table.assign(residual=rng.normal(size=len(table))))
    rates = (tests["p_value"] < 0.05).groupby([tests["test"], tests["series"]]).mean()
    assert len(rates) == 5 and rates.between(0.02, 0.08).all()


def test_the_runs_statistic_is_statsmodels():
    values = np.sin(np.arange(40) / 2 + 0.1)
    table = pd.DataFrame(
        {"fleet": 2, "year": range(40), "age": np.nan, "name": "x", "residual": values}
    )
    found = residual_tests(table).query("test == 'runs'")["statistic"].item()
    signs = values > 0
    mixed = 2 * signs.sum() * (~signs).sum()
    continuity = 0.5 / np.sqrt(mixed * (mixed - 40) / (40**2 * 39))
    assert found - continuity == pytest.approx(runstest_1samp(values, 0, correction=False)[0])


def test_sound_stocks_mostly_pass():
    only = ["residuals", "retro", "leave-out", "hindcast", "profile"]
    fits = [fs.fit(fs.simulate(sound(), seed=seed).data, fs.StateSpace()) for seed in range(10)]
    failures = pd.DataFrame([verdicts(fit, only=only) for fit in fits]).eq("fail").sum()
    assert failures.drop("hindcast").max() <= 2 and failures["hindcast"] <= 4


def test_a_drifting_catchability_fails():
    stock = scaled(STOCK, "Spring", lambda years: np.exp(0.09 * np.maximum(years - 2008, 0)))
    found = verdicts(fs.fit(stock, fs.StateSpace()), only=["residuals", "leave-out", "hindcast"])
    for name in ("residuals autocorrelation", "residuals runs", "leave-out", "hindcast"):
        assert found[name] == "fail"


def test_hidden_catch_fails_the_retrospective():
    hard_fished = fs.StateSpace(last_year=2002)
    stock = scaled(STOCK, "catch", lambda years: np.where(years > 1996, 0.3, 1))
    assert verdicts(fs.fit(stock, hard_fished), only="retro")["retro"] == "fail"
    assert verdicts(fs.fit(STOCK, hard_fished), only="retro")["retro"] == "pass"


def test_outliers_fail_normality_and_a_wrong_catchability_fails_bias():
    stock = scaled(STOCK, "Autumn", lambda years: np.where(years == 2010, 15, 1))
    assert (
        verdicts(fs.fit(stock, fs.StateSpace()), only="residuals")["residuals normality"] == "fail"
    )
    wrong = {
        name: 0.012 for name in sound().parameters.index if name.startswith("catchability[Autumn")
    }
    assert (
        verdicts(fs.fit(STOCK, fs.StateSpace(fixed=wrong)), only="residuals")["residuals bias"]
        == "fail"
    )


def test_an_optimum_that_is_not_the_best_fails_jitter_and_profile():
    stopped = fs.fit(STOCK, fs.StateSpace(gradient_limit=1e9, fixed={"f_sd": 0.25}))
    poor = dataclasses.replace(stopped, settings=sound().settings)
    assert verdicts(poor, only="jitter", jitters=2)["jitter"] == "fail"
    assert verdicts(poor, only="profile", profile="survival_sd")["profile"] == "fail"
    assert verdicts(sound(), only="jitter", jitters=2)["jitter"] == "pass"


def test_a_scale_that_the_data_do_not_bound_fails_the_profile():
    short = fs.fit(
        YELLOWFIN,
        fs.DelayDifference(natural_mortality=0.6, rho=1, variance_ratio=0.01, last_year=1951),
    )
    assert short.converged and verdicts(short, only="profile")["profile"] == "fail"


def test_a_profile_is_the_refits_objective_and_its_sources_add_up():
    found = fs.diagnose(
        sound(), only="profile", profile_ranges={"survival_sd": (0.05, 0.2)}, jobs=1
    )
    points = found.tables["profile_points"].pivot(index="value", columns="source", values="rise")
    assert points.drop(columns="(total)").sum(axis=1).to_numpy() == pytest.approx(
        points["(total)"].to_numpy(), abs=1e-8
    )
    limit = found.values["profile"]["intervals"]["survival_sd"]["upper"]
    held = fs.fit(STOCK, fs.StateSpace(fixed={"survival_sd": limit}))
    assert held.objective - sound().objective == pytest.approx(1.92, abs=0.1)


def test_a_profile_keeps_the_prior():
    model = fs.DelayDifference(
        natural_mortality=0.6, variance_ratio=0.01, priors={"mean_recruitment": (290, 0.01)}
    )
    found = fs.diagnose(fs.fit(YELLOWFIN, model), only="profile", jobs=1).values["profile"][
        "intervals"
    ]
    assert list(found["mean_recruitment"].values()) == pytest.approx([284, 295.4], rel=0.003)


def test_a_peel_with_no_proper_optimum_stays_out_of_rho():
    # Two years earlier every catch is scaled, and nothing sets the stock's size.
    fit = fs.fit(STOCK, fs.StateSpace(catch_scaling="1989-2021"))
    refits = fs.diagnose(fit, only="retro", peels=2, jobs=1).tables["refits"]
    assert refits["converged"].tolist() == [True, False]
    assert "not positive definite" in refits["failure"][1]


def test_a_known_quantity_can_be_profiled():
    fit = fs.fit(YELLOWFIN, fs.DelayDifference(natural_mortality=0.6, rho=1, variance_ratio=0.01))
    points = fs.diagnose(
        fit, only="profile", profile_ranges={"natural_mortality": (0.3, 1.1)}, jobs=1
    ).tables["profile_points"]
    other = fs.fit(YELLOWFIN, fs.DelayDifference(natural_mortality=0.3, rho=1, variance_ratio=0.01))
    assert points["rise"][0] == pytest.approx(other.objective - fit.objective, abs=1e-6)


def test_mase_by_hand():
    model = {"natural_mortality": 0.6, "rho": 1, "variance_ratio": 0.01}
    table, errors = pd.read_csv(YELLOWFIN), []
    for year in (1966, 1967):
        blind = table.query(f"year <= {year}").assign(
            cpue=lambda t, y=year: t["cpue"].where(t["year"] < y)
        )
        predicted = (
            fs.fit(blind, fs.DelayDifference(**model)).tables["observations"]["predicted"].iloc[-1]
        )
        before, observed = table["cpue"][len(blind) - 2 : len(blind)]
        errors.append(np.abs(np.log(np.array([predicted, before]) / observed)))
    found = fs.diagnose(
        fs.fit(table, fs.DelayDifference(**model)), only="hindcast", peels=2, jobs=1
    )
    assert found.values["hindcast"]["mase"]["cpue"] == pytest.approx(
        np.divide(*np.sum(errors, axis=0)), rel=1e-4
    )


def test_the_self_test_passes_a_sound_model_and_fails_one_pinned_by_a_wrong_prior(monkeypatch):
    assert set(verdicts(sound(), only="self-test").values()) == {"pass"}
    # Simulated surveys count double, against priors that hold their catchabilities.
    table = sound().parameters["estimate"]
    priors = {name: (value, 0.01) for name, value in table.items() if "catchability" in name}
    simulate = ENGINE.simulate

    def doubled(fit, rng):
        simulation = simulate(fit, rng)
        data = scaled(
            scaled(simulation.data, "Spring", lambda y: 2 + 0 * y), "Autumn", lambda y: 2 + 0 * y
        )
        return dataclasses.replace(simulation, data=data)

    monkeypatch.setattr(ENGINE, "simulate", doubled)
    found = verdicts(fs.fit(STOCK, fs.StateSpace(priors=priors)), only="self-test", replicates=8)
    assert found["self-test bias"] == found["self-test coverage"] == "fail"


def test_a_refit_that_fails_is_counted_and_the_rest_go_on(monkeypatch):
    fit, original = sound(), ENGINE.fit

    def faulty(model, data, options):
        if data.years[-1] == 2022:
            raise np.linalg.LinAlgError("singular")
        return original(model, data, options)

    monkeypatch.setattr(ENGINE, "fit", faulty)
    found = fs.diagnose(fit, only="retro", jobs=1)
    assert found.values["retro"]["failed"] == 1 and np.isfinite(found.mohn_rho["ssb"])
    assert "1 of 5 refits failed. The first, peel 2" in found.warnings[0]


def test_checks_that_do_not_apply_say_why():
    fit = fs.fit(YELLOWFIN, fs.DelayDifference(variance_ratio=0.01))
    checks = fs.diagnose(fit, only=["leave-out", "retro"], peels=40).checks[1:]
    assert [(c.status, c.message[:12]) for c in checks] == [
        ("skip", "34 years of "),
        ("skip", "Leaving out "),
    ]


def test_results_do_not_depend_on_the_number_of_workers(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_STARTING", -1)
    options = {"peels": 2, "jitters": 2, "replicates": 3}
    assert_same_result(
        fs.diagnose(sound(), jobs=2, **options), fs.diagnose(sound(), jobs=1, **options)
    )


def test_diagnostics_add_to_the_run_and_an_interruption_leaves_it_whole(tmp_path, monkeypatch):
    sound().save(tmp_path)
    first = cli(
        "diagnose", tmp_path, "--only", "retro,residuals", "--peels", 2, "--json", "--no-report"
    )
    assert set(first.json["residuals"][0]) >= {"year", "fleet", "age", "residual"}
    assert (
        cli("diagnose", tmp_path, "--only", "hindcast,leave-out,profile", "--peels", 3).status == 0
    )
    saved = fs.load(tmp_path).diagnostics
    assert saved.mohn_rho == first.json["retro"]["mohn_rho"]
    assert (saved.values["ran"]["retro"]["peels"], saved.values["hindcast"]["peels"]) == (2, 3)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index(">Diagnostic checklist</h2>") < page.index(">Data</h2>")
    before = (tmp_path / "result.json").read_bytes()

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ENGINE, "fit", interrupted)
    assert cli("diagnose", tmp_path, "--jobs", 1).status == 130
    assert (tmp_path / "result.json").read_bytes() == before


def test_compare_gives_aic_only_for_the_same_observations(tmp_path):
    models = {
        "a": {},
        "b": {"recruitment": "ricker"},
        "c": {"drop_indices": "Autumn"},
        "d": {"priors": {"f_sd": (0.1, 1)}},
    }
    for name, options in models.items():
        fs.fit(STOCK, fs.StateSpace(**options)).save(tmp_path / name)
    done = cli(
        "compare", *(tmp_path / name for name in models), "--json", "--out", tmp_path / "all"
    )
    a, b, c, d = done.json["runs"]
    assert a["aic"] == pytest.approx(2 * sound().objective + 2 * len(sound().parameters))
    assert a["delta_aic"] - b["delta_aic"] == pytest.approx(a["aic"] - b["aic"])
    assert c["aic"] is d["aic"] is None and "No AIC for c, d" in done.err
    assert fs.load(tmp_path / "all").runs["run"].tolist() == list(models)
