"""Save a small run of every kind, for a new format: ``python tools/make_fixtures.py FOLDER``.

The fixtures of a released format are never made again.
"""

import lzma
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import fishstate as fs
from fishstate.cli.examples import BUNDLED
from fishstate.data.editing import peeled
from fishstate.modelling import Effect, LogNormal, Model, Poisson, Positive, State

SHORT = {"first_year": 2006, "plus_age": 5}
STOCK, TUNA = BUNDLED / "simulated_stock", BUNDLED / "yellowfin.csv"


class Level(Model):
    level = State(positive=True, start=9000.0)
    sd = Positive(0.1)

    def step(self, last, now):
        return {"level": LogNormal(last.level, self.sd)}

    def observe(self, now):
        return {"cpue": LogNormal(now.level, 0.1)}


class Sites(Model):
    mean, sd = Positive(5), Positive(0.5)
    density = Effect("site", positive=True, start=5)

    def effects(self):
        return {"density": LogNormal(self.mean, self.sd)}

    def observe(self, row):
        return {"count": Poisson(self.density[row.site])}


def timed_tuna():
    """Yellowfin with its last years' catch split into quarters, and its index at mid-year."""
    table = pd.read_csv(TUNA)
    rows = [("cpue", year + 0.5, cpue, 0) for year, _, cpue in table.to_numpy()]
    for year, catch, _ in table.to_numpy():
        shares = (0.2, 0.3, 0.3, 0.2) if year > 1960 else (1,)
        rows += [("catch", year + k / 4, catch * x, 1 / len(shares)) for k, x in enumerate(shares)]
    return fs.read_series(pd.DataFrame(rows, columns=["series", "time", "value", "duration"]))


def stock_with_more():
    """With discards, weighted observations and tags, all made up."""
    stock = fs.read_stock(STOCK)
    (fleet,), (spring, autumn) = stock.catch, stock.surveys
    fleet = replace(fleet, landed_fraction=fleet.weights.frame() * 0 + np.linspace(0.3, 1, 7))
    spring = replace(spring, observation_weights=spring.at_age.frame() * 0 + 2)
    years = np.arange(2010, 2020)
    tags = {"release_year": years, "year_class": years - 3, "recapture_year": years + 1}
    tags |= {"released": 5e3, "scanned": 4e5, "recaptured": 20 + years * 7 % 11 * 4}
    return replace(stock, catch=[fleet], surveys=[spring, autumn], tags=pd.DataFrame(tags))


def managed_runs():
    def checked(fit):
        return {"diagnostics": fs.diagnose(fit, only=["residuals", "retro"], peels=1)}

    fit = fs.fit(stock_with_more(), fs.StateSpace(**SHORT, biology_processes=["stock_weights"]))
    points = fs.equilibrium(fit, limit_biomass=40_000, replicates=50, years=40)
    loop = {"targets": [0.2, 0.4], "years": 3, "replicates": 2, "limit_biomass": 40_000}
    yield (
        "state_space_managed",
        fit,
        checked(fit)
        | {
            "equilibrium": points,
            "advice": fs.advise(fit, framework="ices", equilibrium=points, draws=50, last_tac=2e4),
            "evaluation": fs.evaluate(fit, **loop),
        },
    )
    options = {"only": "residuals", "framework": "us", "draws": 50, "rebuild_year": 2030}
    yield "assess", fs.assess(STOCK, **SHORT, **options), {}
    coarse = {"steps_per_year": 4, "fixed": {"shape": 2, "catch_sd": 0.05}}
    for name, fit in {
        "surplus_production": fs.fit(timed_tuna(), fs.SurplusProduction(**coarse)),
        "surplus_production_bayes": fs.fit(
            TUNA, fs.SurplusProduction(**coarse, method="bayes", draws=30)
        ),
    }.items():
        yield name, fit, checked(fit) | {"advice": fs.advise(fit, framework="ices", force=True)}
    fit = fs.fit(TUNA, Level)
    yield "custom", fit, checked(fit)
    rng = np.random.default_rng(1)
    hauls = pd.DataFrame({"site": np.repeat(list("abcdef"), 8)})
    fit = fs.fit(hauls.assign(count=rng.poisson(np.repeat(rng.lognormal(2, 0.5, 6), 8))), Sites)
    yield "custom_rows", fit, checked(fit)
    old = fs.fit(peeled(fs.read_stock(STOCK), 1), fs.StateSpace(**SHORT))
    agreed = {
        "fmsy": 0.3,
        "limit_biomass": 4e4,
        "trigger_biomass": 6e4,
        "forecast_recruitment": "geometric-mean",
    }
    old = replace(old, advice=fs.advise(old, framework="ices", draws=50, **agreed))
    fit = fs.update(old, STOCK)
    yield "update", fit, checked(fit)


def runs():
    tuna = fs.DelayDifference(natural_mortality=0.6, rho=1)
    fits = {
        "delay_difference": fs.fit(TUNA, tuna),
        "state_space": fs.fit(STOCK, fs.StateSpace(**SHORT, recruitment="ricker")),
        "kalman_em": fs.fit(STOCK, fs.KalmanEM(**SHORT)),
        "catch_at_age": fs.fit(STOCK, fs.CatchAtAge(**SHORT)),
        "catch_at_age_bayes": fs.fit(
            STOCK, fs.CatchAtAge(**SHORT, method="bayes", draws=50, chains=2)
        ),
    }
    for name, fit in fits.items():
        only = [] if fit.converged else ["residuals"]
        parts = {"diagnostics": fs.diagnose(fit, only=only, peels=2, jitters=2, replicates=3)}
        yield name, fit, parts | {"advice": fs.advise(fit, draws=50, force=True)}
    yield "compare", fs.compare([fits["state_space"], fits["catch_at_age"]]), {}
    simulated = [fs.fit(fs.simulate(fits["delay_difference"], seed=k).data, tuna) for k in (1, 2)]
    yield "pool", fs.pool([fits["delay_difference"], *simulated], "recruitment_sd"), {}
    yield from managed_runs()
    series, lengths = BUNDLED / "simulated_series.csv", BUNDLED / "simulated_lengths.csv"
    life = {"asymptotic_length": 60, "first_year": 2020}
    yield "lengths", fs.lengths(lengths, **life, maturity_lengths=(30, 36), m_over_k_error=0.1), {}
    yield "rule", fs.rule(series, lengths, **life, growth_k=0.18), {}
    coarse = {"only": "residuals", "prior_set": "spict", "steps_per_year": 2}
    yield "assess_with_rule", fs.assess(series, lengths=lengths, asymptotic_length=60, **coarse), {}
    yield "impute", fs.impute(BUNDLED / "marlin.csv", draws=2), {}
    yield "recoveries", fs.smooth_recoveries(BUNDLED / "simulated_recoveries.csv"), {}
    yield "study", fs.study("kimura-1996", scenario="S1", replicates=3), {}


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True)
    for name, result, parts in runs():
        with tempfile.TemporaryDirectory() as folder:
            fs.save(result, folder, report=False, **parts)
            content = Path(folder, "result.json").read_bytes()
        (target / f"{name}.json.xz").write_bytes(lzma.compress(content))
