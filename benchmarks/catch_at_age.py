"""The catch-at-age model against TMB, against its time limits, and at ten times the years."""

import time
from dataclasses import replace

import numpy as np
from common import SHARED, best_time, isolated, print_table, tmb

import fishstate as fs
from fishstate import api
from fishstate.data.table import YearTable
from fishstate.modelling.problem import declared
from fishstate.modelling.tracing import forget_graphs
from fishstate.models.catch_at_age.search import Fitting
from fishstate.models.fitting.engine import simulated
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.run import engine_of, run_fit
from fishstate.progress import quiet
from fishstate.studies import maunder_deriso as paper


def case(name, method="laplace"):
    """Complete settings and data: the paper's simulated stock, or an ASAP3 file."""
    if name == "paper":
        data = paper.paper_simulation(np.random.default_rng(1))[0].data
        return paper.paper_model(method), data
    return api.prepared(SHARED / "data" / "asap" / f"{name}.dat", fs.CatchAtAge(method=method))


def from_scratch(model, data):
    """A fit with standard errors that builds its derivatives anew, as TMB's does."""
    forget_graphs()
    with quiet():
        return run_fit(model, data, FitOptions(extras=False))


def ours(name):
    model, data = case(name)
    seconds, fit = best_time(lambda: from_scratch(model, data), repeats=3)
    return seconds, fit.objective


def peer(name):
    """TMB's fit of the same data from the same starting values."""
    fitting, is_paper = Fitting(*case(name)), name == "paper"
    stock, model, parameters = fitting.stock, fitting.problem.dynamics, fitting.parameters()
    x, latent = fitting.rough_point(parameters, FitOptions())
    _, first, yearly = fitting.riccati.split(np.concatenate([x, latent]))
    start, observed = dict(zip(parameters.names, x, strict=True)), model.samples
    curves = [*model.gears[0].blocks, *(s.selectivity for s in model.sources if s.selectivity)]
    shape = [key for curve in curves for key in declared(curve)]
    held, keys = (
        np.ones((len(curves), len(stock.ages))),
        np.full((len(curves), len(stock.ages)), -1),
    )
    for row, curve in enumerate(curves):
        for age, entry in enumerate(curve.by_age.entries if curve.by_age else ()):
            if hasattr(entry, "name"):
                keys[row, age] = shape.index(entry.name)
            else:
                held[row, age] = entry
    own = [
        np.full(len(stock.years), curves.index(s.selectivity or curves[0])) for s in model.sources
    ]
    data = {
        "paper": is_paper,
        "M": stock.natural_mortality.values,
        "spawning": stock.stock_weights.values * stock.maturity.values,
        "weights": np.stack([item.weights for item in observed], axis=-1),
        "spawning_time": stock.m_before_spawning.values[0, 0],
        "shares": np.stack([item.shares for item in observed], axis=-1),
        "size": np.column_stack([item.size for item in observed]),
        "total": np.nan_to_num(np.column_stack([item.total for item in observed])),
        "sd": np.column_stack([item.size if item.sd is None else item.sd for item in observed]),
        "curve": np.column_stack([model.data["block", "catch"].argmax(axis=1), *own[1:]]),
        "timing": [0.0, *(survey.timing for survey in stock.surveys)],
        "held": held,
        "key": keys,
        "logistic": [shape.index(c.age_50.name) if c.age_50 else -1 for c in curves],
    }
    others = ["sigma_index[cpue]"] if is_paper else ["initial_f", "sigma_f"]
    values = {
        "log_mean": start["mean_recruitment"],
        "log_sigma_r": start["sigma_r"],
        "others": [start[key] for key in others],
        "log_q": [start[f"catchability[{key}]"] for key in stock.index_names],
        "shape": [start[key] for key in shape],
        "log_r": yearly[:, 0],
        "log_f": yearly[:, 1:].ravel(),
        "log_first": first,
    }
    random = ["log_r"] if is_paper else ["log_r", "log_f", "log_first"]
    return tmb("catch_at_age", data, values, random, repeats=1 if "haddock" in name else 3)


def against_tmb():
    for name in ("paper", "yellowtail", "georges_bank_haddock"):
        ((seconds, objective), megabytes), other = isolated(ours, name), peer(name)
        row = {"stock": name, "seconds": seconds, "MB": megabytes}
        if other:
            row |= {"TMB seconds": other["seconds"], "TMB MB": other["megabytes"]}
            row["times as fast"] = other["seconds"] / seconds
            row["objectives differ by"] = abs(objective - other["objective"])
        yield row


def whole_fit(name, method):
    """`fishstate.fit` with its profile of σ_R: a process's first, and the best of two more."""
    model, data = case(name, method)
    engine_of(model)
    with quiet():
        start = time.perf_counter()
        fit = fs.fit(data, model)
        first = time.perf_counter() - start
        later = best_time(lambda: fs.fit(data, model), repeats=2)[0]
    size = fit.values.get("effective_sample_size")
    return {"first": first, "later": later, "ESS": size or "-", "converged": fit.converged}


def time_limits():
    limits = [("paper", "laplace", 0.2), ("paper", "importance", 3), ("paper", "bayes", 15)]
    for name, method, limit in [*limits, ("georges_bank_haddock", "laplace", 20)]:
        row, megabytes = isolated(whole_fit, name, method)
        yield {"stock": name, "method": method, "limit": limit, **row, "MB": megabytes}


def lengthened(times):
    """A stock simulated from the yellowtail fit, with its years repeated."""
    model, stock = case("yellowtail")
    fit = from_scratch(model, stock)

    def tiled(table):
        return table and YearTable(1, table.columns, np.tile(table.values, (times, 1)))

    def longer(item, names=("at_age", "annual", "weights")):
        return replace(item, **{name: tiled(getattr(item, name)) for name in names})

    biology = {k: tiled(v) for k, v in vars(stock).items() if isinstance(v, YearTable)}
    sources = {"catch": [*map(longer, stock.catch)], "surveys": [*map(longer, stock.surveys)]}
    stock, rng = replace(stock, **sources, **biology), np.random.default_rng(1)
    problem = engine_of(model).problem(model, stock)
    yearly = np.tile(fit._state["yearly"], (times, 1))
    factors = np.exp(rng.normal(0, 0.8, len(yearly)) - np.exp(fit._state["theta"][1]) ** 2 / 2)
    held = {"older": np.exp(fit._state["first"])[None], "level": np.exp(yearly[:, 1])}
    held["recruits"] = np.exp(fit._state["theta"][0]) * factors
    data = simulated(problem, stock, fit._state["theta"], held, rng).data
    seconds, fit = best_time(lambda: from_scratch(model, data), repeats=2)
    return {"years": len(yearly), "seconds": seconds, "converged": fit.converged}


def growth():
    runs = [isolated(lengthened, times) for times in (1, 10)]
    for row, megabytes in runs:
        yield {**row, "times as long": row["seconds"] / runs[0][0]["seconds"], "MB": megabytes}


if __name__ == "__main__":
    print_table("Catch at age: Laplace fit with standard errors", list(against_tmb()))
    print_table("Catch at age: seconds for a whole fit", list(time_limits()))
    print_table("Catch at age: ten times the years (quadratic would be 100)", list(growth()))
