"""Advice, reference points and the closed loop on North Sea cod, against SAM and EqSim."""

import json
import time

from common import SHARED, isolated, print_table

import fishstate as fs

POINTS = {"limit_biomass": 107_000, "trigger_biomass": 150_000}
LOOP = {"recruitment_years": (1998, 2014), "limit_biomass": 107_000, "jobs": 1}
WORK = {
    "ICES' whole table, 10,000 draws": lambda fit: fs.advise(
        fit, framework="ices", fmsy=0.31, fmsy_lower=0.2, fmsy_upper=0.46, last_tac=4e4, **POINTS
    ),
    "All the stochastic points": lambda fit: fs.equilibrium(fit, **POINTS),
    "100 rules, shortcut, 1,000 replicates of 20 years": lambda fit: fs.evaluate(
        fit,
        assessment="shortcut",
        targets=[k / 20 for k in range(2, 12)],
        trigger_biomass=range(110_000, 210_000, 10_000),
        **LOOP,
    ),
    "One rule, refits, 100 replicates of 20 years": lambda fit: fs.evaluate(
        fit, targets=0.31, trigger_biomass=150_000, replicates=100, **LOOP
    ),
}


def timed(name):
    fit = fs.fit(SHARED / "data" / "stocks" / "cod", fs.StateSpace(fbar_ages=(2, 4)))
    start = time.process_time()
    result = WORK[name](fit)
    return time.process_time() - start, result


if __name__ == "__main__":
    rows, results = [], {}
    for name in WORK:
        (seconds, result), megabytes = isolated(timed, name)
        results[result.model] = result
        rows.append({"work": name, "CPU seconds": seconds, "MB": megabytes})
    print_table("From a fit of cod, on one core", rows)
    print(f"\nRefits that failed: {results['evaluate'].rows['failed'].sum()}.")
    eqsim = json.loads((SHARED / "expected" / "advice" / "eqsim_cod.json").read_bytes())["results"]
    eqsim["fp05"], ours = eqsim["fp05_with_advice_rule"], results["equilibrium"].reference_points
    names = ("fmsy", "fmsy_lower", "fmsy_upper", "fp05", "flim")
    rows = [{"point": n, "ours": ours["estimate"][n], "EqSim": eqsim[n]["mean"]} for n in names]
    print_table("Against EqSim", rows)
