"""The assessments in ``../shared/data/sam``, beside SAM's results and CPU seconds.

``python benchmarks/official_stocks.py [NAME ...]``. Each time is the best of three first fits, with
standard errors: nothing is kept from one to the next.
"""

import json
import resource
import sys
import time

import numpy as np
from common import SHARED, print_table

import fishstate as fs
from fishstate.modelling.tracing import forget_graphs


def row(path):
    sam = json.loads((SHARED / "expected" / "sam" / f"{path.stem}.json").read_bytes())
    stock = fs.read_stock(path)
    seconds, gaps = np.inf, []
    for _ in range(3):
        forget_graphs()
        start = time.process_time()
        fit = fs.fit(stock, fs.StateSpace())
        seconds = min(seconds, time.process_time() - start)
    for name, theirs in sam["series"].items():
        ours = fit.series[name].loc[theirs["year"]]
        ratios = [
            ours["estimate"] / theirs["estimate"],
            ours["se"] / ours["estimate"] / theirs["log_se"],
        ]
        gaps.append(np.abs(np.array(ratios) - 1).max(axis=1))
    estimates, errors = np.max(gaps, axis=0)
    return {
        "assessment": path.stem + " (failed)" * (not fit.converged),
        "objective less SAM's": f"{fit.objective - sam['objective']:.5f}",
        "series": f"{estimates:.3%}",
        "standard errors": f"{errors:.1%}",
        "seconds": f"{seconds:.2f}",
        "SAM's": sam["sam_seconds"],
        "times as fast": round(sam["sam_seconds"] / seconds, 1),
    }


if __name__ == "__main__":
    paths = sorted((SHARED / "data" / "sam").glob("*.rds"))
    paths = [
        p for p in paths if p.stem in sys.argv[1:] or (not sys.argv[1:] and "_aln" not in p.stem)
    ]
    rows = [row(path) for path in paths]
    print_table("Largest differences from SAM, and CPU seconds", rows)
    print(f"\nMedian: {np.median([own['times as fast'] for own in rows]):.1f} times as fast.")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB.")
