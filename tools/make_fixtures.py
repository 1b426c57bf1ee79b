"""Save a small run of every kind, for a new format: ``python tools/make_fixtures.py FOLDER``.

The fixtures of a released format are never made again.
"""

import lzma
import sys
import tempfile
from pathlib import Path

import fishstate as fs
from fishstate.cli.examples import BUNDLED

SHORT = {"first_year": 2006, "plus_age": 5}
STOCK = BUNDLED / "simulated_stock"


def runs():
    tuna = fs.DelayDifference(natural_mortality=0.6, rho=1, variance_ratio=0.01)
    fits = {
        "delay_difference": fs.fit(BUNDLED / "yellowfin.csv", tuna),
        "state_space": fs.fit(STOCK, fs.StateSpace(**SHORT, recruitment="ricker")),
        "kalman_em": fs.fit(STOCK, fs.KalmanEM(**SHORT)),
        "catch_at_age": fs.fit(STOCK, fs.CatchAtAge(**SHORT)),
        "catch_at_age_bayes": fs.fit(
            STOCK, fs.CatchAtAge(**SHORT, method="bayes", draws=50, chains=2)
        ),
    }
    for name, fit in fits.items():
        only = [] if fit.converged else ["residuals"]
        parts = {"diagnostics": fs.diagnose(fit, only=only, peels=2, jitters=2, replicates=3)}
        yield name, fit, parts | {"advice": fs.advise(fit, draws=50, force=True)}
    yield "compare", fs.compare([fits["state_space"], fits["catch_at_age"]]), {}
    yield "impute", fs.impute(BUNDLED / "marlin.csv", draws=2), {}
    yield "recoveries", fs.smooth_recoveries(BUNDLED / "simulated_recoveries.csv"), {}
    yield "study", fs.study("kimura-1996", scenario="S1", replicates=3), {}


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True)
    for name, result, parts in runs():
        with tempfile.TemporaryDirectory() as folder:
            fs.save(result, folder, report=False, **parts)
            content = Path(folder, "result.json").read_bytes()
        (target / f"{name}.json.xz").write_bytes(lzma.compress(content))
