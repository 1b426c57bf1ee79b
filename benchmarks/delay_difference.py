"""The delay-difference model on the yellowfin data, and at ten times the years."""

import numpy as np
import pandas as pd
from common import best_time, isolated, print_table

import fishstate as fs
from fishstate.cli.examples import BUNDLED
from fishstate.modelling.tracing import forget_graphs

BIOLOGY = {"natural_mortality": 0.6, "rho": 1.0}
KNOWN = {"process_variance": 32775, "measurement_variance": 4600}


def timed(data, settings):
    def cold():
        forget_graphs()
        return fs.fit(data, fs.DelayDifference(**BIOLOGY, **settings))

    seconds, fit = best_time(cold)
    assert fit.converged, fit.warnings
    return seconds


if __name__ == "__main__":
    table = pd.read_csv(BUNDLED / "yellowfin.csv")
    repeated = pd.concat([table, table[::-1]] * 5).assign(year=np.arange(1, 10 * len(table) + 1))
    cases = {
        "yellowfin, variances known": (table, KNOWN),
        "yellowfin, variances estimated": (table, {}),
        "yellowfin, least squares": (table, {"method": "least-squares"}),
        "yellowfin ten times over, variances known": (repeated, KNOWN),
    }
    rows = []
    for name, (frame, settings) in cases.items():
        seconds, megabytes = isolated(timed, fs.read_series(frame), settings)
        rows.append({"data": name, "years": len(frame), "s": seconds, "MB": megabytes})
    print_table("Delay-difference fit with standard errors", rows)
