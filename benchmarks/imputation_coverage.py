"""How often the 95% intervals of `impute` hold the value that was hidden, in simulated tables."""

import numpy as np
import pandas as pd
from common import print_table

import fishstate as fs
from fishstate.progress import quiet

CASES = {  # years, series, share missing, scale, tables
    "one series ends early": (42, 5, None, "linear", 200),
    "scattered": (40, 5, 0.15, "linear", 150),
    "scattered, log scale": (40, 5, 0.15, "log", 150),
    "short": (25, 4, 0.25, "linear", 150),
    "wide": (60, 10, 0.2, "linear", 30),
    "wide, few complete years": (40, 12, 0.3, "linear", 20),
    "very wide": (500, 200, 0.1, "linear", 1),
}


def simulate(years, series, missing, generator):
    """Series that share two factors, and the same with gaps."""
    factors = generator.normal(size=(years, 2)) @ generator.normal(size=(2, series))
    truth = 2 + 0.2 * (factors + generator.normal(size=(years, series)))
    hidden = generator.random(truth.shape) < (missing or 0)
    if missing is None:
        hidden[25:, -1] = True
    frame = pd.DataFrame(truth, pd.RangeIndex(1500, 1500 + years, name="year")).add_prefix("s")
    return frame, frame.mask(hidden)


def coverage(years, series, missing, scale, tables):
    generator, inside, ridges = np.random.default_rng(2007), [], []
    for seed in range(tables):
        truth, gappy = simulate(years, series, missing, generator)
        if scale == "log":
            truth, gappy = np.exp(truth), np.exp(gappy)
        result = fs.impute(gappy, scale=scale, seed=seed)
        ridges.append(result.values["ridge"] > 0)
        for name, rows in result.series.items():
            inside += list(truth[name].between(rows["lower"], rows["upper"])[rows["imputed"]])
    return {
        "years × series": f"{years} × {series}",
        "missing": f"{len(inside) / tables / years / series:.0%}",
        "tables": tables,
        "needed a ridge": sum(ridges),
        "values": len(inside),
        "covered": f"{np.mean(inside):.1%}",
    }


if __name__ == "__main__":
    with quiet():
        rows = [{"gaps": name, **coverage(*case)} for name, case in CASES.items()]
    print_table("Coverage of 95% intervals", rows)
