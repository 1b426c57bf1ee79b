"""Whether the warning of a weak scale marks the simulated stocks whose biomass is far out.

``python benchmarks/weak_scale.py [STOCKS]``. Each stock draws its F and its survey's dome. As in a
real one, its M is not quite the given one, and its fishery may miss old fish.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from common import HERE, print_table

from fishstate.parallel import results

sys.path.append(str(HERE.parent / "tests"))
from simulator import Kind, fitted

FAR = 1.3


def outcome(seed):
    rng, ages = np.random.default_rng([3, seed]), np.arange(8)
    f = np.exp(rng.uniform(np.log(0.08), np.log(0.7)))
    survey, fishery = (
        np.interp(ages, [0, 3, 7], [0.3, 1, oldest])
        for oldest in (min(rng.uniform(0.15, 1.3), 1), rng.uniform(0.5, 1))
    )
    kind = Kind(
        years=(30, 30),
        natural=0.2 * rng.lognormal(0, 0.2),
        given_natural=0.2,
        f=(f / 2, 1.5 * f, f),
        pattern=tuple(fishery),
        drift_sd=0.04,
        surveys=(("Trawl", 0.5, 5, 8, 0.01 * survey),),
    )
    fit, truth = fitted("kalman-em", seed, kind)
    last = fit.series["ssb"].iloc[-1]
    is_warned = any(c.name == "weak scale" and c.status == "warn" for c in fit.checks)
    is_light = fit.series["fbar"]["estimate"].iloc[-5:].mean() < 0.25
    return {
        "group": "warned" if is_warned else "light F, no dome" if is_light else "heavier F",
        "error": abs(np.log(last["estimate"] / truth.iloc[-1])),
        "covered": last["lower"] <= truth.iloc[-1] <= last["upper"],
        "converged": fit.converged,
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 240
    table = pd.DataFrame(results([partial(outcome, seed) for seed in range(count)], "Stocks", None))
    rows = [
        {
            "fits": group,
            "stocks": len(own),
            "median error": f"{np.expm1(own['error'].median()):.0%}",
            f"over {FAR} times off": f"{(own['error'] > np.log(FAR)).mean():.0%}",
            "coverage": f"{own['covered'].mean():.0%}",
        }
        for group, own in table[table["converged"]].groupby("group")
    ]
    print_table(f"Last biomass by kalman-em; {(~table['converged']).sum()} fits failed", rows)
