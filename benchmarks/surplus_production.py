"""The cases in ``../shared/expected/production``, beside SPiCT's results and CPU seconds."""

import sys
import time

from common import HERE, print_table

import fishstate as fs
from fishstate.modelling.tracing import forget_graphs

sys.path.append(str(HERE.parent / "tests"))
from production_cases import NAMES, case, differences


def row(name):
    data, model, spict = case(name)
    forget_graphs()
    start = time.process_time()
    fit = fs.fit(data, model)
    seconds, (values, errors) = time.process_time() - start, differences(fit, spict)
    return {
        "case": name + " (failed)" * (not fit.converged),
        "objective less SPiCT's": f"{fit.objective - spict['objective']:.5f}",
        "status and advice": f"{values:.2%}",
        "standard errors": f"{errors:.1%}",
        "seconds": f"{seconds:.2f}",
        "SPiCT's": spict.get("cpu_seconds_without_report_covariance", ""),
    }


if __name__ == "__main__":
    row(NAMES[0])  # pays for the imports
    print_table("Largest differences from SPiCT, and CPU seconds", [*map(row, NAMES)])
