"""Bias and coverage of every model at its defaults, on the stocks of ``tests/simulator.py``.

``python benchmarks/simulated_truth.py [REPLICATES] [MODEL ...]``
"""

import sys

import pandas as pd
from common import HERE, print_table

from fishstate.progress import quiet

sys.path.append(str(HERE.parent / "tests"))
from simulator import MODELS, scores


def row(name, replicates):
    with quiet():
        table = pd.concat(scores(name, seed) for seed in range(replicates))
    fits, good = table.groupby("seed").first(), table[table["converged"]]
    last = good.loc[[good.index.max()]]
    return {
        "model": name,
        "median error": f"{good['error'].median():+.1%}",
        "coverage": f"{good['covered'].mean():.0%}",
        "last year's error": f"{last['error'].median():+.1%}",
        "last year's coverage": f"{last['covered'].mean():.0%}",
        "failed": int((~fits["converged"]).sum()),
        "with a warning": int(fits["warned"].sum()),
    }


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 40)
    names = [word for word in sys.argv[1:] if word in MODELS] or MODELS
    print_table(f"Biomass in {count} simulated stocks", [row(name, count) for name in names])
