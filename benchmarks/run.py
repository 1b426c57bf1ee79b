"""Run every benchmark, one after another, and print Markdown tables.

The peers need ``pip install ".[benchmarks]"``, and R with TMB (Debian's r-cran-tmb).
"""

import os
import subprocess
import sys
from pathlib import Path

NAMES = ("state_space", "official_stocks", "surplus_production", "management")
NAMES += ("catch_at_age", "kalman_em", "delay_difference", "indices", "own_models", "lengths")
NAMES += ("refits",)

if __name__ == "__main__":
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    scripts = [Path(__file__).with_name(f"{name}.py") for name in sys.argv[1:] or NAMES]
    codes = [subprocess.call([sys.executable, script], env=one_thread) for script in scripts]
    sys.exit(any(codes))
