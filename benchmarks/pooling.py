"""What pooling M does for simulated stocks, half of which are poor in data.

``python benchmarks/pooling.py [SETS]``. Each set has eight stocks, all given an M of 0.25. Their
true ones vary about 0.3, with an sd of 0.25 in the log.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import HERE, print_table

import fishstate as fs
from fishstate.parallel import results

sys.path.append(str(HERE.parent / "tests"))
from simulator import Kind, aged_stock

GIVEN, MEDIAN, SD = 0.25, 0.3, 0.25
RICH = Kind(years=(30, 30), given_natural=GIVEN, drift_sd=0.03)
POOR = replace(RICH, years=(18, 18), surveys=RICH.surveys[:1], survey_sd=0.45, f=(0.1, 0.5, 0.25))


def errors(number):
    rng, fits, truths = np.random.default_rng([4, number]), {}, {}
    for k, kind in enumerate([RICH, POOR] * 4):
        natural = MEDIAN * rng.lognormal(0, SD)
        stock, biomass = aged_stock(8 * number + k, replace(kind, natural=natural))
        if (fit := fs.fit(stock, fs.StateSpace(), jobs=1)).converged:
            fits[str(k)] = fit
            truths[str(k)] = "rich" if kind is RICH else "poor", natural / GIVEN, biomass.iloc[-1]
    rows = fs.pool(fits, "natural_mortality_factor", jobs=1).rows.set_index("stock")
    truth = pd.DataFrame(truths.values(), list(truths), ["data", "factor", "biomass"])
    found = {"data": truth["data"]}
    for how in ("alone", "pooled"):
        found[f"M {how}"] = np.log(rows[how] / truth["factor"])
        found[f"biomass {how}"] = np.log(rows[f"biomass_{how}"] / truth["biomass"])
    found["covered"] = truth["factor"].between(rows["pooled_lower"], rows["pooled_upper"])
    return pd.DataFrame(found)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 16
    table = pd.concat(results([partial(errors, number) for number in range(count)], "Sets", None))
    rows = [
        {"data": name, "stocks": len(own), "pooled M covered": f"{own['covered'].mean():.0%}"}
        | {
            column: f"{values.abs().median():.2f}, {np.sqrt((values**2).mean()):.2f}"
            for column, values in own.drop(columns=["data", "covered"]).items()
        }
        for name, own in table.groupby("data")
    ]
    print_table("Error in the log: the median of its size, and its root mean square", rows)
