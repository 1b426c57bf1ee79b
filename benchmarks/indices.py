"""Speed and memory of `impute` and `recoveries`, on simulated data, against their targets."""

import tempfile
from pathlib import Path

import imputation_coverage
import numpy as np
import pandas as pd
import recoveries_comparison
from common import best_time, isolated, print_table

import fishstate as fs
from fishstate.progress import quiet

RECORDS = 1_000_000
TAG_CODES = 2_000


def time_imputation():
    _, table = imputation_coverage.simulate(500, 200, 0.1, np.random.default_rng(1))
    with quiet():
        seconds, result = best_time(lambda: fs.impute(table), repeats=1)
    return seconds, result.converged


def time_smoothing(method):
    _, counts = recoveries_comparison.simulate(40, 200, 5, 0.05, 0, np.random.default_rng(1))
    seconds, result = best_time(lambda: fs.smooth_recoveries(counts, method=method), repeats=3)
    return seconds, result.converged


def write_records(folder):
    """Simulated RMIS files, as wide as real ones: 12 fisheries over 10 years."""
    generator = np.random.default_rng(1)
    codes = np.array([f"{20000 + k:06d}" for k in range(TAG_CODES)])
    broods = 1998 + np.arange(TAG_CODES) % 8
    releases = {"tag_code_or_release_id": codes, "brood_year": broods, "cwt_1st_mark_count": 50_000}
    pd.DataFrame(releases).to_csv(folder / "releases.csv", index=False)
    tag = generator.integers(TAG_CODES, size=RECORDS)
    year = broods[tag] + generator.integers(2, 5, RECORDS)
    day = generator.normal(210, 40, RECORDS).clip(0, 364).astype("timedelta64[D]")
    date = pd.DatetimeIndex((year - 1970).astype("datetime64[Y]") + day)
    records = {
        "record_code": "R",
        "reporting_agency": "NONE",
        "recovery_id": np.arange(RECORDS),
        "run_year": year,
        "recovery_date": date.year * 10_000 + date.month * 100 + date.day,
        "fishery": generator.choice([10, 11, 15, 20, 22, 23, 25, 40, 45, 46, 50, 54], RECORDS),
        "recovery_location_code": np.char.add(
            "2MS", generator.integers(5_000, size=RECORDS).astype(str)
        ),
        "tag_status": 1,
        "tag_code": codes[tag],
        "estimated_number": generator.uniform(1, 20, RECORDS).round(2),
        **{f"other_{k}": "ab" for k in range(33)},
    }
    pd.DataFrame(records).to_csv(folder / "recoveries.csv", index=False)


def time_records(folder):
    def work():
        return fs.smooth_recoveries(folder / "recoveries.csv", releases=folder / "releases.csv")

    with quiet():
        seconds, result = best_time(work, repeats=1)
    return seconds, result.converged and result.values["records"]["used"] == RECORDS


def row(task, target, work, *arguments):
    (seconds, is_sound), megabytes = isolated(work, *arguments)
    return {"task": task, "target": target, "seconds": seconds, "MB": megabytes, "ok": is_sound}


if __name__ == "__main__":
    task = "200 series by 500 years, 10% missing, with intervals and validation"
    print_table("Imputation", [row(task, "30 s", time_imputation)])
    rows = [
        row(f"40 regions by 200 periods, {method}", "3 s", time_smoothing, method)
        for method in ("kernel", "yee")
    ]
    with tempfile.TemporaryDirectory() as scratch:
        write_records(Path(scratch))
        rows.append(row("a million RMIS records", "30 s, 1 GB", time_records, Path(scratch)))
    print_table("Tag recoveries", rows)
