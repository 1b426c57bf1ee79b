"""`assess` and the closed loop's refits in CPU time, beside an earlier commit.

    python benchmarks/refits.py [COMMIT] [--only WORDS]

Each case runs in a new process on one core, in the two versions by turns, and the shortest of
three runs counts. Loading the libraries is left out.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from common import HERE, SHARED, print_table

DATA = SHARED / "data"
ASSESSED = {
    "assess, North Sea whiting": DATA / "sam" / "ns_whiting_2018",
    "assess, Namibian hake": DATA / "production" / "hake.csv",
    "assess, summer flounder": DATA / "asap" / "summer_flounder.dat",
}
LOOPS = {
    "loop, state-space on cod, 100 replicates of 20 years": ("cod", 100, 20),
    "loop, surplus production on albacore, 10 of 20 years": ("albacore", 10, 20),
    "loop, surplus production on lobster, 10 of 20 years": ("lobster", 10, 20),
}


def measured(case):
    """The seconds, and the verdicts: of the checks that do not pass, or the refits that failed."""
    import fishstate as fs

    if case in ASSESSED:
        assess = fs.assess
        start = time.process_time()
        checks = assess(ASSESSED[case], jobs=1).diagnostics.checks
        return time.process_time() - start, sorted({c.name for c in checks if c.status == "fail"})
    stock, replicates, years = LOOPS[case]
    if stock == "cod":
        fit = fs.fit(DATA / "stocks" / "cod", fs.StateSpace(fbar_ages=(2, 4)))
        rule = {"targets": 0.31, "trigger_biomass": 150_000, "limit_biomass": 107_000}
        rule["recruitment_years"] = 1998, 2014
    else:
        fit = fs.fit(DATA / "production" / f"{stock}.csv", fs.SurplusProduction())
        rule = {"targets": 0.8 * float(fit.parameters["estimate"]["fmsy"])}
    evaluate = fs.evaluate
    start = time.process_time()
    rows = evaluate(fit, replicates=replicates, years=years, jobs=1, **rule).rows
    return time.process_time() - start, [f"{rows['failed'].sum()} refits"]


def in_version(source, case, cache):
    settings = {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    settings |= {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, __file__, "--case", case]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, check=True)
    return json.loads(done.stdout)


def compared(commit, only, repeats):
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "old.tar"
        subprocess.run(
            ["git", "archive", "-o", archive, commit, "src"], cwd=HERE.parent, check=True
        )
        with tarfile.open(archive) as packed:
            packed.extractall(folder, filter="data")
        for case in [name for name in (*ASSESSED, *LOOPS) if only in name]:
            sources = Path(folder) / "src", HERE.parent / "src"
            runs = [
                [in_version(source, case, folder) for source in sources] for _ in range(repeats)
            ]
            (before, failed_before), (now, failed) = map(min, zip(*runs, strict=True))
            yield {
                "work": case,
                "CPU seconds": now,
                f"at {commit}": before,
                "times as quick": before / now,
                "failed": ", ".join(failed),
                "failed before": ", ".join(failed_before),
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="d5128ca")
    parser.add_argument("--only", default="")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--case", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.case:
        print(json.dumps(measured(given.case)))
    else:
        print_table("Refits", list(compared(given.commit, given.only, given.repeats)))
