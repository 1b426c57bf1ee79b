"""The state-space model against TMB, as a whole process, and at larger sizes."""

import subprocess
import sys

import numpy as np
from common import HERE, SHARED, best_time, isolated, print_table, tmb

import fishstate as fs
from fishstate.api import prepared
from fishstate.models.state_space.equations import year_of
from fishstate.models.state_space.problem import Problem
from fishstate.models.state_space.start import parameters_of, starting_states

sys.path.append(str(HERE.parent / "tools"))
from make_example_stock import simulated_stock

STOCKS = SHARED / "data" / "stocks"


def ours(stock, repeats=7):
    """Fit and standard errors, building the derivatives anew each time, as TMB tapes anew."""

    def cold():
        year_of.cache_clear()
        return fs.fit(stock, fs.StateSpace())

    seconds, fit = best_time(cold, repeats)
    again, _ = best_time(lambda: fs.fit(stock, fs.StateSpace()), repeats)
    assert fit.converged, fit.warnings
    return seconds, again, fit.objective


def peer(stock):
    """The same fit by TMB, from the same starting values."""
    problem = Problem(*prepared(stock, fs.StateSpace()))
    structure, life, states = problem.structure, problem.life, starting_states(problem)
    start = parameters_of(problem, states).start
    slopes = sorted({q for observer in structure.observers[1:] for q in observer.catchability})
    columns = [
        (fleet, age, slopes.index(q) if fleet else 0)
        for fleet, observer in enumerate(structure.observers)
        for age, q in zip(observer.ages, observer.catchability, strict=True)
    ]
    data = {
        "natural": life.natural_mortality,
        "stock_weight": life.stock_weights,
        "catch_weight": life.catch_weights,
        "maturity": life.maturity,
        "f_before": life.f_before_spawning,
        "m_before": life.m_before_spawning,
        "f_state": structure.f_state,
        "fbar": structure.fbar,
        "timing": [0.0, *(survey.timing for survey in stock.surveys)],
        "place": [(year, *columns[k]) for year, k in np.argwhere(problem.seen)],
        "observed": np.log(problem.observed[problem.seen]),
    }
    parameters = {
        "log_f_sd": start[structure.f_sd[0]],
        "logit_rho": start[structure.rho],
        "log_n_sd": start[list(structure.n_sd[:2])],
        "log_observation_sd": start[[observer.sd[0] for observer in structure.observers]],
        "log_q": start[slopes],
        "log_n": states[:, : structure.ages].T,
        "log_f": states[:, structure.ages :].T,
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
        stock = simulated_stock(years=years, ages=ages, surveys=surveys, f_sd=0.03).data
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
        "Whole process: `--help`": command("--help"),
        "Whole process: `fit state-space --help`": command("fit", "state-space", "--help"),
    }
    print_table("Around a fit", [{"work": k, "s": best_time(job, 3)[0]} for k, job in work.items()])


if __name__ == "__main__":
    against_tmb()
    larger()
    around_a_fit()
