"""The time of twenty years of LBSPR, and its errors on a simulated catch."""

import sys
import time
from pathlib import Path

import fishstate as fs

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from length_simulator import LIFE, catch_at_length, true_spr  # noqa: E402

STOCKS = {
    "sbr.27.9": (62, 1.42, (33, 35), 2, 2000),
    "nep.fu.25_males": (86, 1.9, (25, 28.75), 1, 2000),
}
CASES = {
    "At equilibrium": {},
    "A year class of five times the usual, aged 3": {"strong_age": 3},
    "The same, aged 7": {"strong_age": 7},
    "Selectivity that falls by 80% at L∞": {"dome": 0.8},
}

if __name__ == "__main__":
    for stock, (linf, ratio, maturity, width, first) in STOCKS.items():
        path = ROOT.parent / f"shared/data/lengths/{stock}_lengths.csv"
        settings = {"asymptotic_length": linf, "m_over_k": ratio, "maturity_lengths": maturity}
        fs.lengths(path, **settings, class_width=width, first_year=first + 19)
        start = time.process_time()
        rows = fs.lengths(path, **settings, class_width=width, first_year=first).rows
        print(f"{stock}: {len(rows)} years in {time.process_time() - start:.2f} s")
    print(
        "| The catch | F/M | True SPR | Estimate | In the consistent form |\n|---|---|---|---|---|"
    )
    for name, case in CASES.items():
        for f in (0.15, 0.45):
            table, truth = catch_at_length(f, **case), true_spr(f, case.get("dome", 0))
            found = [
                fs.lengths(table, **LIFE, lbspr=x).rows["spr"][0] for x in ("peer", "consistent")
            ]
            print(f"| {name} | {f / 0.3:g} | {truth:.2f} | {found[0]:.2f} | {found[1]:.2f} |")
