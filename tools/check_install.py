"""Install a wheel and a git URL into clean environments, and run the main commands in each.

``python tools/check_install.py python3.11 python3.13``. The git URL sees committed work only.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def run(*words, folder):
    return subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def check(python, source):
    with tempfile.TemporaryDirectory() as folder:
        run(python, "-m", "venv", "env", folder=folder)
        scripts = Path(folder, "env", "Scripts" if os.name == "nt" else "bin")
        run(scripts / "pip", "install", "--quiet", source, folder=folder)
        command = scripts / "fishstate"
        result = json.loads(run(command, "demo", "--json", folder=folder))
        assert result["converged"] and Path(folder, "fishstate-demo", "report.html").exists()
        run(command, "examples", ".", folder=folder)
        run(
            command,
            "assess",
            "simulated_stock",
            "--config",
            "assess.toml",
            "--out",
            "run",
            folder=folder,
        )
        assert "MSY approach" in Path(folder, "run", "report.html").read_text(encoding="utf-8")
        run(command, "fit", "kalman-em", "simulated_stock", folder=folder)
        bayes = ["--method", "bayes", "--selectivity", "logistic", "--first-year", "2010"]
        run(command, "fit", "catch-at-age", "simulated_stock", *bayes, folder=folder)
        run(scripts / "python", "-c", "from fishstate.modelling import Model", folder=folder)
        print(f"{python}, {source}: objective {result['objective']:.6f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as built:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--quiet", ROOT, folder=built)
        for python in sys.argv[1:] or [sys.executable]:
            for source in (next(Path(built).glob("*.whl")), f"git+{ROOT.as_uri()}"):
                check(python, source)
