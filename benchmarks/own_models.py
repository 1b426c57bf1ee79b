"""The two large models of the nine beside TMB's times, and growth with ten times the fish.

Each fit runs in a fresh process, and includes reading the data, tracing and standard errors.
"""

import json
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import fishstate as fs

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
sys.path.insert(0, str(ROOT / "tests"))
from own_models import NINE  # noqa: E402


def measured(name, copies):
    """CPU seconds and peak megabytes. Each copy of the fish has 1% of noise of its own."""
    data = SHARED / f"data/models/{name}.csv"
    if copies > 1:
        real, rng = pd.read_csv(data), np.random.default_rng(1)
        data = pd.concat(real.assign(fish=real["fish"] + 100_000 * k) for k in range(copies))
        data["length"] *= rng.lognormal(0, 0.01, len(data))
    fs.fit(SHARED / "data/models/maturity.csv", NINE["maturity"])  # which imports what is needed
    start = time.process_time()
    fit = fs.fit(data, NINE[name])
    assert fit.converged
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    print("| Model | Copies of the data | CPU seconds | Peak MB | TMB's seconds |")
    print("|---" * 5 + "|")
    for name, copies in (
        ("cpue_delta_gamma", 1),
        ("growth_individual", 1),
        ("growth_individual", 10),
    ):
        with ProcessPoolExecutor(1) as pool:
            seconds, memory = pool.submit(measured, name, copies).result()
        peer = json.loads((SHARED / f"expected/models/{name}.json").read_bytes())
        theirs = peer["cpu_seconds"]["makeadfun_nlminb_sdreport"] if copies == 1 else ""
        print(f"| {name} | {copies} | {seconds:.2f} | {memory:.0f} | {theirs} |", flush=True)
