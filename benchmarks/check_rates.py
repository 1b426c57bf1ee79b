"""How often each diagnostic fails on simulated stocks, sound and faulty."""

import dataclasses
import sys
from functools import partial

import numpy as np
import pandas as pd
from common import HERE, print_table

import fishstate as fs
from fishstate import parallel

sys.path.append(str(HERE.parent / "tools"))
from make_example_stock import simulated_stock

FAULTS = {
    "sound": ("catch", lambda years: 1.0 + 0 * years),
    "drifting catchability": ("Spring", lambda years: 1.08 ** np.maximum(years - 2008, 0)),
    "hidden catch": ("catch", lambda years: np.where(years > 2017, 0.3, 1.0)),
}
ONLY = ["residuals", "retro", "leave-out", "jitter", "profile", "hindcast"]


def failures(fault, seed):
    stock, (name, factor) = simulated_stock(seed, f_sd=0.08), FAULTS[fault]

    def changed(source):
        values = source.at_age.values * factor(stock.years)[:, None] ** (source.name == name)
        return dataclasses.replace(source, at_age=source.at_age.holding(values))

    stock = dataclasses.replace(
        stock, catch=[*map(changed, stock.catch)], surveys=[*map(changed, stock.surveys)]
    )
    fit = fs.fit(stock, fs.StateSpace(recruitment="beverton-holt"))
    if not fit.converged:
        return [("convergence", True)]
    only = ONLY + ["self-test"] * (fault == "sound" and seed < 40)
    checks = fs.diagnose(fit, only=only, jitters=3, seed=seed, jobs=1).checks
    return [(check.name, check.status == "fail") for check in checks if check.name != "refits"]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    rates = {}
    for fault in FAULTS:
        found = parallel.results([partial(failures, fault, s) for s in range(count)], fault, None)
        table = pd.DataFrame(
            [pair for pairs in found for pair in pairs], columns=["check", "fails"]
        )
        rates[fault] = table.groupby("check", sort=False)["fails"].mean().map("{:.0%}".format)
    rows = pd.DataFrame(rates).fillna("").rename_axis("check").reset_index().to_dict("records")
    print_table(f"Share of {count} simulated stocks on which each check fails", rows)
