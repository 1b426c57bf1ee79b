"""Bias and coverage of the models at their defaults, on the stocks of ``tests/simulator.py``.

``python benchmarks/simulated_truth.py [REPLICATES] [MODEL ...] [KIND ...]``
"""

import sys
from collections import Counter
from functools import partial

import pandas as pd
from common import HERE, print_table

from fishstate.parallel import results

sys.path.append(str(HERE.parent / "tests"))
from simulator import KINDS, MODELS, scores

PAPERS = {"catch-at-age": 60, "kalman-em": 60, "delay-difference": 200}
"""Each with its usual number of stocks. The error of a biomass model varies far more."""


def row(name, kind, replicates):
    tasks = [partial(scores, name, seed, KINDS[kind]) for seed in range(replicates)]
    table = pd.concat(results(tasks, f"{name}, {kind}", None))
    good = table[table["converged"]]
    last = good.loc[[good.index.max()]]
    warned = Counter(check for checks in last["warned"] for check in checks.split(", ") if check)
    return {
        "model": name,
        "stock": kind,
        "all years": f"{good['error'].median():+.1%}",
        "coverage": f"{good['covered'].mean():.0%}",
        "last year": f"{last['error'].median():+.1%}",
        "its coverage": f"{last['covered'].mean():.0%}",
        "failed": f"{replicates - len(last)} of {replicates}",
        "warnings": ", ".join(f"{check} {count}" for check, count in warned.most_common()),
    }


if __name__ == "__main__":
    words = sys.argv[1:]
    count = next((int(word) for word in words if word.isdigit()), None)
    rows = [
        row(name, kind, count or PAPERS.get(name, 200 if "delay" in name else 60))
        for name in [word for word in words if word in MODELS] or PAPERS
        for kind in [word for word in words if word in KINDS] or KINDS
    ]
    print_table("Median error of biomass in simulated stocks", rows)
