"""The state-space model against TMB, as a whole process, and at larger sizes."""

import itertools
import shutil
import subprocess
import sys

import numpy as np
from common import HERE, SHARED, best_time, isolated, print_table, tmb

import fishstate as fs
from fishstate.api import prepared
from fishstate.inference.parameters import Parameters
from fishstate.modelling.tracing import forget_graphs
from fishstate.models.state_space.engine import ENGINE

sys.path.append(str(HERE.parent / "tools"))
from make_example_stock import simulated_stock

STOCKS = SHARED / "data" / "stocks"


def ours(stock, repeats=7):
    """Fit and standard errors, building the derivatives anew each time, as TMB tapes anew."""

    def cold():
        forget_graphs()
        return fs.fit(stock, fs.StateSpace())

    seconds, fit = best_time(cold, repeats)
    again, _ = best_time(lambda: fs.fit(stock, fs.StateSpace()), repeats)
    assert fit.converged, fit.warnings
    return seconds, again, fit.objective


def peer(stock):
    """The same fit by TMB, from the same starting values."""
    problem = ENGINE.problem(*prepared(stock, fs.StateSpace()))
    model, states = problem.dynamics, problem.dynamics.initial_states()
    guess = Parameters(model.initial_guess(problem, states))
    start = dict(zip(guess.names, guess.start, strict=True))
    slopes = [name for name in start if name.startswith("catchability")]
    columns = [
        (k, age, slopes.index(q.name) if k else 0)
        for k, fleet in enumerate(model.fleets)
        for age, q in zip(fleet.rows, fleet.catchability.entries, strict=True)
    ]
    observed = np.hstack([series.values for series in model.observed.values()])
    data = {
        "natural": model.data["natural_mortality"],
        "stock_weight": model.data["stock_weights"],
        "catch_weight": model.data["catch_weights"],
        "maturity": model.data["maturity"],
        "f_before": model.data["f_before_spawning"],
        "m_before": model.data["m_before_spawning"],
        "f_state": model.f_state,
        "fbar": model.fbar_rows,
        "timing": [fleet.timing for fleet in model.fleets],
        "place": [(year, *columns[k]) for year, k in np.argwhere(observed > 0)],
        "observed": np.log(observed[observed > 0]),
    }
    parameters = {
        "log_f_sd": start["f_sd"],
        "logit_rho": start["f_correlation"],
        "log_n_sd": [start["recruitment_sd"], start["survival_sd"]],
        "log_observation_sd": [start[f"observation_sd[{name}]"] for name in model.observed],
        "log_q": [start[name] for name in slopes],
        "log_n": states[:, : len(stock.ages)].T,
        "log_f": states[:, len(stock.ages) :].T,
    }
    return tmb("state_space", data, parameters, ["log_n", "log_f"], repeats=7)


def against_tmb():
    rows = []
    for name in ("cod", "herring"):
        stock = fs.read_stock(STOCKS / name)
        (seconds, again, objective), megabytes = isolated(ours, stock)
        row = {"stock": name, "fishstate s": seconds, "refit s": again, "MB": megabytes}
        if other := peer(stock):
            row |= {"TMB s": other["seconds"], "TMB MB": other["megabytes"]}
            row["times faster"] = other["seconds"] / seconds
            row["objectives differ by"] = abs(other["objective"] - objective)
        rows.append(row)
    print_table("State-space fit with standard errors, against TMB", rows)


def larger():
    rows = []
    for years, ages, surveys in ((50, 7, 2), (500, 7, 2), (50, 30, 10)):
        stock = simulated_stock(years=years, ages=ages, surveys=surveys, f_sd=0.03)
        (seconds, _, _), megabytes = isolated(ours, stock, 2)
        rows.append(
            {"years": years, "ages": ages, "surveys": surveys, "s": seconds, "MB": megabytes}
        )
    print_table("State-space fit of larger simulated stocks", rows)


def around_a_fit():
    fit = fs.fit(STOCKS / "cod", fs.StateSpace())
    parts = ["retro", "leave-out", "residuals", "jitter"]
    scenarios = ["no-fishing", "status-quo", "f01", "fmax", "f40", "f=0.5", "multiplier=0.8"]
    scenarios += ["catch=30000", "catch=60000", "rule=f40"]
    rule = {"limit_biomass": 100_000, "trigger_biomass": 150_000}

    def command(*words):
        line = [sys.executable, "-m", "fishstate", *map(str, words)]
        return lambda: subprocess.run(line, check=True, capture_output=True)

    run, seeds = HERE.parent / "build" / "cod", itertools.count()
    fit_with_report = command("fit", "state-space", STOCKS / "cod", "--out", run)
    work = {
        "5 peels, leave-out, residuals and 10 jitters on cod, one core": lambda: fs.diagnose(
            fit, only=parts, jobs=1
        ),
        "Advice on cod: 10 scenarios, 10 years, 5,000 draws": lambda: fs.advise(
            fit, scenarios=scenarios, years=10, draws=5000, **rule
        ),
        "Whole process: `fit state-space --json` on cod": command(
            "fit", "state-space", STOCKS / "cod", "--json"
        ),
        "The same with its report": lambda: (shutil.rmtree(run, True), fit_with_report()),
        "Whole process: `advise` on that run": lambda: command(
            "advise", run, "--seed", next(seeds)
        )(),
        "Whole process: `--help`": command("--help"),
        "Whole process: `fit state-space --help`": command("fit", "state-space", "--help"),
    }
    print_table("Around a fit", [{"work": k, "s": best_time(job, 3)[0]} for k, job in work.items()])


if __name__ == "__main__":
    against_tmb()
    larger()
    around_a_fit()
