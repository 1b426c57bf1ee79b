"""Simulate the bundled example stock: ``python tools/make_example_stock.py FOLDER``."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import fishstate as fs
from fishstate.api import prepared
from fishstate.inference.symbolic import Compiled
from fishstate.models.state_space.engine import simulation
from fishstate.models.state_space.equations import rho_transform
from fishstate.models.state_space.problem import Problem

SEED = 16


def free_running_states(problem, first, theta, rng):
    """States from `first` onward: each year's are those that give newly drawn process errors."""
    size, data = len(first), problem.data()
    graph, states = Compiled(problem.year.linearised), np.tile(first, (len(data), 1))
    local = problem.laplace(states).local(states.ravel(), theta)[1]
    for t in range(1, len(data)):
        target, states[t] = rng.standard_normal(size), states[t - 1]
        is_now = problem.rows[t] == t
        # The errors are linear in this year's states, unless recruits are of age 0.
        for _ in range(1 if is_now.sum() == 1 else 4):
            errors, slopes, *_ = graph(states[problem.rows[t]].ravel(), local[t], data[t])
            slope = slopes.reshape(size, -1, size)[:, is_now].sum(axis=1)
            states[t] += np.linalg.solve(slope, target - errors[0])
    return states


def simulated_stock(seed=SEED, years=36, ages=7, surveys=2, f_sd=0.12):
    """A cod-like stock with Beverton-Holt recruitment, from the state-space model."""
    age, year = np.arange(1, ages + 1), np.arange(2025 - years, 2025)

    def observed(rows, columns):
        return pd.DataFrame(1.0, index=rows, columns=columns)

    seasons = ["Spring", "Autumn", *(f"Survey {k}" for k in range(3, surveys + 1))][:surveys]
    weights = np.round(7 * (1 - np.exp(-2.1 * (age + 0.3) / ages)) ** 3, 3)
    template = fs.Stock(
        observed(year[:-1], age),
        natural_mortality=np.round(0.2 + 0.4 / age**2, 3) * 7 / ages,
        maturity=np.round(1 / (1 + np.exp(-12 * (age / ages - 0.45))), 2),
        stock_weights=weights,
        catch_weights=np.round(weights * 1.08, 3),
        surveys=[
            fs.Survey(
                name,
                observed(year[4 + 6 * (k % 2) : years - k % 2], age[: ages - 1 - k % 2]),
                timing=0.2 + 0.55 * (k % 2),
            )
            for k, name in enumerate(seasons)
        ],
        units={"numbers": "thousands", "biomass": "tonnes"},
    )
    problem = Problem(*prepared(template, fs.StateSpace(recruitment="beverton-holt")))
    natural = {"f_sd": f_sd, "recruitment_sd": 0.45, "survival_sd": 0.12, "observation_sd": 0.25}
    natural |= {"recruitment_a": 2.0, "recruitment_b": 3e-5, "catchability": 0.02}
    working = {name: np.log(value) for name, value in natural.items()}
    working["f_correlation"] = rho_transform(problem.structure).working(0.85)
    theta = np.array([working[name.partition("[")[0]] for name in problem.layout.names])
    fishing = 0.45 / (1 + np.exp(-11 * (age / ages - 0.3))) * 7 / ages
    mortality = np.cumsum(fishing + template.natural_mortality.values[0])
    first = np.concatenate([np.log(50_000) - np.append(0, mortality[:-1]), np.log(fishing[:-1])])
    rng = np.random.default_rng(seed)
    return simulation(problem, free_running_states(problem, first, theta, rng), theta, rng)


def _rounded(source):
    digits = np.vectorize(lambda value: float(f"{value:.4g}"))
    return replace(source, at_age=source.at_age.holding(digits(source.at_age.values)))


if __name__ == "__main__":
    stock = simulated_stock().data
    stock = replace(
        stock,
        catch=[_rounded(fleet) for fleet in stock.catch],
        surveys=[_rounded(survey) for survey in stock.surveys],
        name="a simulated stock",
        defaults={"fbar_ages": [3, 5]},
    )
    fs.write_stock(stock, sys.argv[1])
