"""Install a wheel and a git URL into clean environments, and run every command in each.

``python tools/check_install.py python3.11 python3.13``. The git URL sees committed work only.
``python tools/check_install.py --no-install`` runs the commands with this Python's fishstate.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

CALLS = (
    "demo",
    "examples .",
    "convert simulated_stock stock.xlsx",
    "inspect stock.xlsx",
    "settings state-space simulated_stock",
    "assess simulated_stock --config assess.toml --out whole",
    # Last year's assessment, one step at a time, and then this year's.
    "fit state-space simulated_stock --last-year 2022 --units biomass=t --units numbers=thousands"
    " --out last --no-report",
    "diagnose last --only retro --peels 2 --no-report",
    "equilibrium last --limit-biomass 40000 --replicates 50 --no-report",
    "advise last --framework ices --draws 500 --no-report",
    "evaluate last --targets 0.3 --replicates 2 --years 6 --no-report",
    "update last simulated_stock --out this --no-report",
    "export whole --format sag --stock-code sim.27.0 --assessment-year 2024"
    " --contact assessor@example.org --out upload.xml",
    # The other models. Only the method bayes loads the sampler.
    "fit kalman-em simulated_stock --out kalman --no-report",
    "fit catch-at-age simulated_stock --method bayes --selectivity logistic --first-year 2010",
    "fit surplus-production yellowfin.csv --fixed shape=2 --priors growth_rate=0.8,0.5",
    "fit delay-difference yellowfin.csv --natural-mortality 0.6 --rho 1 --out tuna --no-report",
    "fit delay-difference simulated_series.csv --natural-mortality 0.3 --rho 1"
    " --out second_stock --no-report",
    "compare whole kalman",
    "pool tuna second_stock --parameter recruitment_sd",
    "study kimura-1996 --scenario S3 --replicates 3",
    "lengths simulated_lengths.csv --config few_data.toml",
    "rule simulated_series.csv --lengths simulated_lengths.csv --config few_data.toml",
    "impute marlin.csv",
    "recoveries simulated_recoveries.csv",
)
"""The arguments of each call of fishstate. They run in this order, in one folder."""


def run(*words, folder):
    return subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def run_every_command(*fishstate, folder):
    """Make the `CALLS` in an empty folder. `fishstate` is the words that start the program."""
    listed = set(re.findall(r"(?m)^  ([a-z][\w-]*)", run(*fishstate, "--help", folder=folder)))
    called = {call.split()[0] for call in CALLS}
    if listed != called:
        sys.exit(
            "CALLS must have each command of `fishstate --help`. "
            f"Not called: {sorted(listed - called)}. Not in the help: {sorted(called - listed)}."
        )
    for call in CALLS:
        print(f"fishstate {call}", flush=True)
        run(*fishstate, *call.split(), folder=folder)

    demo = json.loads(Path(folder, "fishstate-demo", "result.json").read_text(encoding="utf-8"))
    assert demo["converged"] and Path(folder, "fishstate-demo", "report.html").exists()
    assert "MSY approach" in Path(folder, "whole", "report.html").read_text(encoding="utf-8")
    print(f"Ran all {len(listed)} commands. The demo's objective is {demo['objective']:.6f}.")


def check_install(python, source):
    print(f"{python}, {source}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        run(python, "-m", "venv", "env", folder=folder)
        scripts = Path(folder, "env", "Scripts" if os.name == "nt" else "bin")
        run(scripts / "pip", "install", "--quiet", source, folder=folder)
        run(scripts / "python", "-c", "from fishstate.modelling import Model", folder=folder)
        run_every_command(scripts / "fishstate", folder=folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", default=[sys.executable], metavar="PYTHON")
    parser.add_argument("--no-install", action="store_true", help="use this Python's fishstate")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.no_install:
            run_every_command(sys.executable, "-m", "fishstate", folder=folder)
            return
        # A checkout on the path would be imported in place of the installed package.
        os.environ.pop("PYTHONPATH", None)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--quiet", ROOT, folder=folder)
        for python in arguments.pythons:
            for source in (next(Path(folder).glob("*.whl")), f"git+{ROOT.as_uri()}"):
                check_install(python, source)


if __name__ == "__main__":
    main()
