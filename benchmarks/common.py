"""Timing, memory and the TMB peer, for every benchmark."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SHARED = HERE.parent.parent / "shared"


def best_time(work, repeats=5):
    """The shortest of several runs, in seconds, and the last run's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_megabytes():
    """This process's peak resident memory, or NaN where /proc does not give it."""
    status = Path("/proc/self/status")
    lines = status.read_text(encoding="utf-8").splitlines() if status.exists() else []
    return next((int(x.split()[1]) / 1024 for x in lines if x.startswith("VmHWM")), float("nan"))


def _with_peak(work, arguments):
    return work(*arguments), peak_megabytes()


def isolated(work, *arguments):
    """The result of a module-level function in a new process, and that process's peak memory."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def tmb(template, data, parameters, random, repeats=3, lower=None, upper=None):
    """Fit ``TEMPLATE.cpp`` with TMB from `parameters`, standard errors included.

    Returns the best time in ``seconds``, without the compile; the ``objective``; and R's peak
    ``megabytes``. None if R is not installed.
    """
    if shutil.which("Rscript") is None:
        print("Rscript is not installed: install R and TMB (r-cran-tmb).", file=sys.stderr)
        return None
    folder = HERE.parent / "build" / "tmb"
    folder.mkdir(parents=True, exist_ok=True)
    source, copy = HERE / f"{template}.cpp", folder / f"{template}.cpp"
    if not copy.exists() or copy.read_bytes() != source.read_bytes():
        shutil.copy(source, copy)
    lines = [f"data <- {_r(data)}", f"parameters <- {_r(parameters)}"]
    lines += [f"random <- c({', '.join(map(json.dumps, random))})", f"repeats <- {repeats}"]
    lines += [f"lower <- {_r(-np.inf if lower is None else lower)}"]
    lines += [f"upper <- {_r(np.inf if upper is None else upper)}"]
    with tempfile.TemporaryDirectory() as scratch:
        inputs = Path(scratch) / "inputs.R"
        inputs.write_text("\n".join(lines), encoding="utf-8")
        command = ["Rscript", str(HERE / "tmb.R"), template, str(inputs)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr[-4000:])
    return json.loads(done.stdout.splitlines()[-1])


def _r(value):
    """A number, array or dictionary of them as R code. Integer arrays stay integer."""
    if isinstance(value, dict):
        return "list(" + ",\n".join(f"{key} = {_r(item)}" for key, item in value.items()) + ")"
    array = np.asarray(value)
    words = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}
    numbers = ",\n".join(
        words.get(repr(x), repr(x)) for x in array.ravel("F").astype(float).tolist()
    )
    vector = f"as.{'integer' if array.dtype.kind in 'ib' else 'numeric'}(c({numbers}))"
    return f"array({vector}, c{array.shape})" if array.ndim > 1 else vector


def print_table(title, rows):
    """Dictionaries with the same keys, as a Markdown table."""
    print(f"\n### {title}\n")
    print("| " + " | ".join(rows[0]) + " |\n|" + "---|" * len(rows[0]))
    for row in rows:
        cells = (
            f"{x:.3g}"
            if isinstance(x, float) and x < 1000
            else f"{x:.0f}"
            if isinstance(x, float)
            else str(x)
            for x in row.values()
        )
        print("| " + " | ".join(cells) + " |", flush=True)
