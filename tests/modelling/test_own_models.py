"""Models that users write: the manual's three against independent answers, and their mistakes."""

import contextlib
import math
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fishstate as fs
from fishstate.modelling import (
    LogNormal,
    Model,
    NegativeBinomial,
    Normal,
    Poisson,
    Positive,
    Real,
    State,
    exp,
    stack,
    total,
    where,
)

from support import EXAMPLES, ROOT, assert_same_result, cli

BLOCKS = re.findall(
    r"(?ms)^```python\n(.*?)^```", (ROOT / "docs" / "own-models.md").read_text("utf-8")
)
TUNA = pd.read_csv(EXAMPLES / "yellowfin.csv", index_col="year")
LOGS = np.log(TUNA[["cpue"]]).set_axis(["y"], axis=1)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """What the manual's page defines, and the ``folder`` that it ran in."""
    names = {"folder": tmp_path_factory.mktemp("page")}
    shutil.copy(EXAMPLES / "yellowfin.csv", names["folder"])
    with contextlib.chdir(names["folder"]):
        for code in BLOCKS:
            assert len(code.splitlines()) < 40
            exec(code, names)
    return names


def test_the_level_is_statsmodels(page):
    import statsmodels.api as sm

    fit, peer = (
        page["level"],
        sm.tsa.UnobservedComponents(LOGS["y"].to_numpy(), "llevel", use_exact_diffuse=True),
    )
    variances = fit.parameters["estimate"][["error_sd", "drift_sd"]].to_numpy() ** 2
    best = optimize.minimize(
        lambda x: -peer.loglike(np.exp(x)), [-4, -4], method="Nelder-Mead", tol=1e-9
    )
    np.testing.assert_allclose(variances, np.exp(best.x), rtol=1e-4)
    # statsmodels gives the first observation a normal density's constant. A flat prior has none.
    assert fit.objective == pytest.approx(best.fun - 0.5 * np.log(2 * np.pi), abs=1e-5)
    smoothed = peer.smooth(variances)
    np.testing.assert_allclose(
        fit.series["level"]["estimate"], smoothed.smoothed_state[0], atol=1e-5
    )
    residuals = fs.diagnose(fit, only="residuals").residuals["residual"].to_numpy()
    np.testing.assert_allclose(
        residuals[-30:], smoothed.standardized_forecasts_error[0, -30:], atol=1e-3
    )
    known = fs.fit(fit.data, page["Level"](fixed=dict(fit.parameters["estimate"])))
    np.testing.assert_allclose(
        known.series["level"]["se"] ** 2, smoothed.smoothed_state_cov[0, 0], rtol=1e-4
    )


def test_the_counts_against_quadrature(page):
    fit, grid = page["counts"], np.linspace(-3, 3, 601)

    def objective(log_mean, memory, sd):
        moves = stats.norm.pdf(grid[:, None], memory * grid, sd) * 0.01
        weights, total = stats.norm.pdf(grid, 0, sd / np.sqrt(1 - memory**2)) * 0.01, 0.0
        for hauls, count in page["survey"].to_numpy():
            weights = weights * stats.poisson.pmf(count, hauls * np.exp(log_mean + grid))
            total -= np.log(weights.sum())
            weights = moves @ weights / weights.sum()
        return total

    estimates = fit.parameters["estimate"].to_numpy()
    assert fit.converged and fit.objective == pytest.approx(objective(*estimates), abs=0.05)
    for shift in np.diag(0.1 * fit.parameters["se"]):
        assert min(objective(*estimates + shift), objective(*estimates - shift)) > objective(
            *estimates
        )


def test_the_schaefer_model_against_a_filter_on_a_grid(page):
    fit = page["fit"]
    capacity, growth, catchability, process_sd, index_sd = fit.parameters["estimate"]
    grid = np.log(capacity) + np.linspace(-2, 1, 601)
    weights, total = stats.norm.pdf(grid, np.log(capacity), process_sd) * 0.005, 0.0
    for catch, cpue in TUNA.to_numpy():
        weights = weights * stats.norm.pdf(np.log(cpue), np.log(catchability) + grid, index_sd)
        total -= np.log(weights.sum())
        left = np.exp(grid) * (1 + growth * (1 - np.exp(grid) / capacity)) - catch
        moves = stats.norm.pdf(grid[:, None], np.log(np.maximum(left, 1e-3)), process_sd) * 0.005
        weights = moves @ weights / weights.sum()
    total -= stats.norm.logpdf(np.log(growth), np.log(0.5), 0.5)
    assert fit.converged and fit.objective == pytest.approx(total, abs=0.05)
    points = page["advice"].reference_points["estimate"]
    assert points[["fmsy", "bmsy"]].tolist() == pytest.approx([growth / 2, capacity / 2], rel=1e-3)
    last = fit.series["biomass"]["estimate"].iloc[-1]
    after = last + growth * last * (1 - last / capacity) - TUNA["catch"].iloc[-1]
    row = fs.advise(fit, scenarios="f=0.2", stochastic=False).scenarios.iloc[0]
    assert row[["ssb", "catch"]].tolist() == pytest.approx([after, 0.2 * after])


def test_a_model_that_reports_more_still_gets_advice(page):
    class Reporting(page["Schaefer"]):
        report = ("biomass", "depletion")

        def depletion(self, now):
            return now.biomass / self.capacity

    fit = fs.fit(TUNA, Reporting(priors={"growth": (0.5, 0.5)}, fixed={"index_sd": 0.1}))
    rows = [fs.advise(x, scenarios="f=0.2", stochastic=False).scenarios for x in (fit, page["fit"])]
    assert "depletion" in fit.series and rows[0]["catch"][0] == pytest.approx(rows[1]["catch"][0])


def test_a_saved_run_opens_without_its_class_and_works_with_it(page):
    folder, fit = page["folder"] / "schaefer", page["fit"]
    assert "Schaefer" in (folder / "report.html").read_text(encoding="utf-8")
    assert "surplus" not in (folder / "result.json").read_text(encoding="utf-8")
    assert_same_result(bare := fs.load(folder), fit)
    with pytest.raises(fs.InputError, match="model=YourModel"):
        fs.advise(bare)
    assert "never holds code" in cli("diagnose", folder).err
    run = fs.load(folder, model=page["Schaefer"])
    assert_same_result(fs.advise(run, scenarios=["fmsy", "catch=150"]), page["advice"])
    assert fs.fit(run.data, run.settings).objective == pytest.approx(fit.objective)

    class Changed(page["Schaefer"]):
        def first(self, now):
            return {"biomass": LogNormal(self.capacity / 2, self.process_sd)}

    with pytest.raises(fs.InputError, match="not the model that the run was fitted with"):
        fs.load(folder, model=Changed)


@pytest.mark.parametrize("name", ["level", "counts", "fit"])
def test_every_diagnostic(page, name, tmp_path):
    found = fs.diagnose(page[name], peels=2, jitters=2, replicates=4, jobs=1)
    assert {"residuals", "retro_series", "profile_points", "self_test_summary"} <= set(found.tables)
    assert found.tables["refits"]["converged"].mean() > 0.8
    fs.save(page[name], tmp_path, diagnostics=found, report=name == "counts")


def test_simulated_counts_keep_their_covariate_and_their_mean(page):
    simulated = fs.simulate(page["counts"], seed=2)
    table = simulated.data.table.frame()
    assert (table["hauls"] == page["survey"]["hauls"]).all()
    expected = simulated.series["rate"] * table["hauls"]
    assert ((table["count"] - expected) ** 2 / expected).mean() == pytest.approx(1, abs=0.6)


def test_the_closed_loop(page):
    found = fs.evaluate(page["fit"], targets=0.15, years=3, replicates=1, noise=[])
    np.testing.assert_allclose(found.tables["years"]["f"][1:], 0.15, rtol=0.05)


class Walk(Model):
    level = State(start=9.0)
    sd = Positive(0.1)

    def step(self, last, now):
        return {"level": Normal(last.level, self.sd)}

    def observe(self, now):
        return {"y": Normal(now.level, 0.1)}


def test_nuts_gives_the_posterior_by_quadrature():
    prior = {"priors": {"sd": (0.3, 0.3)}}
    fit = fs.fit(LOGS, Walk(method="bayes", **prior))
    sds = np.geomspace(0.06, 0.4, 25)
    weights = np.exp([-fs.fit(LOGS, Walk(fixed={"sd": sd}, **prior)).objective for sd in sds])
    mean = np.average(sds, weights=weights)
    spread = np.average((sds - mean) ** 2, weights=weights) ** 0.5
    assert fit.converged and fit.tables["posterior"]["mean"].item() == pytest.approx(
        mean, abs=0.2 * spread
    )
    assert fit.parameters["se"]["sd"] == pytest.approx(spread, rel=0.15)
    draws = fs.to_arviz(fit).posterior["sd"]
    assert draws.shape == (2, 500)
    assert fit.parameters["estimate"]["sd"] == pytest.approx(np.median(draws))


def test_a_state_with_several_entries_and_gaps_in_the_data():
    class Pair(Model):
        parts = State(2, start=4.0)
        sd = Positive(0.1)

        def first(self, now):
            return {"parts": Normal(stack(4.0, 5.0), 1.0)}

        def step(self, last, now):
            return {"parts": Normal(last.parts, self.sd)}

        def observe(self, now):
            return {"y": Normal(total(now.parts), where(now.is_rough > 0, 0.1, 0.1))}

    class Sum(Walk):
        def first(self, now):
            return {"level": Normal(9.0, 2**0.5)}

    data = LOGS.assign(is_rough=1.0, y=LOGS["y"].mask(LOGS.index % 5 == 0))
    pair, whole = fs.fit(data, Pair), fs.fit(data, Sum)
    assert pair.objective == pytest.approx(whole.objective, abs=1e-6) and "parts[1]" in pair.series
    assert 2**0.5 * pair.parameters["estimate"]["sd"] == pytest.approx(
        whole.parameters["estimate"]["sd"], rel=1e-4
    )


def variant(**members):
    return type("Mine", (Walk,), members)


def stepping(mean):
    return variant(step=lambda self, last, now: {"level": Normal(mean(last), self.sd)})


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (stepping(lambda last: last.level if last.level > 9 else 9), r"line \d+.*Use where"),
        (stepping(lambda last: max(last.level, 9)), "minimum or maximum"),
        (stepping(lambda last: special.j0(last.level)), "cannot take the symbols"),
        (stepping(lambda last: math.sqrt(last.level)), "math module|cannot take"),
        (stepping(lambda last: last.levle), "levle.*level"),
        (stepping(lambda last: last.sd), "write self.sd"),
        (variant(step=lambda self, last, now: {"level": Normal(self.level, 1)}), "write now.NAME"),
        (variant(sd=Positive([1, 2])), "one number"),
        (variant(other=State()), "step gives the state other no distribution"),
        (variant(step=lambda self, last, now: {"level": last.level}), "needs a distribution"),
        (variant(step=lambda self, last, now: None), "must return a dictionary"),
        (variant(level=State(positive=True)), "cannot be Normal"),
        (variant(observe=lambda self, now: {"z": Normal(now.level, 1)}), "observe:.*z"),
        (
            variant(observe=lambda self, now: {"y": Normal(now.level, now.gappy)}),
            "of y is not finite.* 1940",
        ),
        (variant(observe=lambda self, now: {"y": Poisson(exp(now.level))}), "whole numbers.*1934"),
        (variant(sd=Positive(-1)), "sd starts at -1"),
        (Walk(fixed={"sds": 1}), "sds.*sd"),
    ],
)
def test_mistakes_are_put_in_the_users_terms(model, words):
    with pytest.raises(fs.InputError, match=words):
        fs.fit(LOGS.assign(gappy=np.where(LOGS.index == 1940, np.nan, 1)), model)


def test_a_parameter_that_the_data_cannot_show_fails_the_fit():
    fit = fs.fit(LOGS, variant(idle=Positive(1)))
    assert not fit.converged and "idle" in fit.warnings[0]
    with pytest.raises(fs.InputError, match="named biomass"):
        fs.advise(fs.fit(LOGS, Walk))


def test_overdispersed_counts(page):
    class Wide(page["Counts"]):
        k = Positive(5.0)

        def observe(self, now):
            return {"count": NegativeBinomial(now.rate * now.hauls, self.k)}

    fit = fs.fit(page["survey"], Wide(fixed={"k": 3, "sd": 1e-4, "memory": 0, "log_mean": 3}))
    hauls, counts = page["survey"].to_numpy().T
    expected = -stats.nbinom.logpmf(counts, 3, 3 / (3 + np.exp(3) * hauls)).sum()
    assert fit.objective == pytest.approx(expected, abs=1e-4)


def test_an_sd_may_go_to_zero_and_an_index_may_be_left_out():
    class Two(Walk):
        scale, first_sd, second_sd = Real(0.1), Positive(0.2), Positive(0.2)

        def observe(self, now):
            trend = now.level + 0.01 * (now.year - 1950)
            return {
                "y": Normal(trend, self.first_sd),
                "z": Normal(trend + self.scale, self.second_sd),
            }

    noise = np.random.default_rng(3).uniform(0, 0.3, (34, 2)) * (-1) ** np.arange(34)[:, None]
    noise[:, 1] *= -1
    fit = fs.fit(
        pd.DataFrame(
            9 + 0.01 * (LOGS.index.values[:, None] - 1950) + noise, LOGS.index, ["y", "z"]
        ),
        Two,
    )
    assert fit.converged and any("sd" in text and "zero" in text for text in fit.warnings)
    refits = fs.diagnose(fit, only="leave-out").tables["refits"]
    assert refits["converged"].iloc[1]


def test_advice_from_a_model_with_its_own_catch(page):
    class Continuous(page["Schaefer"]):
        fishing_mortality = State(positive=True, start=0.2)

        def step(self, last, now):
            rate = self.growth * (1 - last.biomass / self.capacity) - last.fishing_mortality
            return {
                "biomass": LogNormal(last.biomass * exp(rate), self.process_sd),
                "fishing_mortality": LogNormal(last.fishing_mortality, 0.3),
            }

        def catch(self, now):
            return now.fishing_mortality * now.biomass

        def observe(self, now):
            return super().observe(now) | {"landings": LogNormal(now.catch, 0.05)}

    fit = fs.fit(
        TUNA.assign(landings=TUNA["catch"]),
        Continuous(**page["fit"].data.equations._settings),
    )
    advice = fs.advise(fit, scenarios="fmsy", draws=50)
    assert advice.scenarios["f"][0] == pytest.approx(
        fit.parameters["estimate"]["growth"] / 2, rel=1e-3
    )
    assert advice.scenarios["discards"][0] == 0


def test_advice_is_refused_where_its_fishing_would_not_be_the_models(page):
    class Elsewhere(page["Schaefer"]):
        def step(self, last, now):
            return {
                "biomass": LogNormal(
                    last.biomass + 0.4 * self.capacity * self.growth - last.removed, 0.1
                )
            }

    class OwnRate(page["Schaefer"]):
        def fishing_mortality(self, now):
            return 2 * now.catch / now.biomass

    for model, words in {Elsewhere: "more fishing must give", OwnRate: "Rename your"}.items():
        fit = fs.fit(TUNA.assign(removed=TUNA["catch"]), model(fixed={"index_sd": 0.1}))
        with pytest.raises(fs.InputError, match=words):
            fs.advise(fit, force=True)
