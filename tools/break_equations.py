"""Break each model's equations, one way at a time, and list the breaks that no test notices.

``python tools/break_equations.py [MODEL ...]``. It works on a copy of the source.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
BREAKS = {
    "state_space": [
        ("gear, last.log_fishing[", "gear, 0.99 * last.log_fishing["),
        ("(last.fishing + last.natural)", "last.natural"),
        ("self._expected_log_survivors(last)", "self._expected_log_survivors(now)"),
        ("log_sum if self.plus_group else None", "None"),
        ("log_sum if self.plus_group else None", "log_sum"),
        ("now.earlier(self.recruitment_age).ssb", "last.ssb"),
        ("fleet.power * self._log_measured", "self._log_measured"),
        ("Chain(gear.rho)", "Equal(gear.rho)"),
        ("log_catch - log(now.catch_scale", "log_catch + log(now.catch_scale"),
        ("self.alive(now, 0.5)", "self.alive(now, fleet.timing)"),
        ("now.fishing_if_open * now.is_open", "now.fishing_if_open"),
        ("linear_sds(self.n_sd)", "0 * self.n_sd"),
        ("return np.log(recruits)", "return drawn"),
    ],
    "catch_at_age": [
        ("self.initial_f * undrifted.selectivity", "self.initial_f + 0 * undrifted.selectivity"),
        ("last.numbers * last.survival", "last.numbers * now.survival"),
        ("stack(last.past_spawners[1:], last.ssb)", "stack(last.ssb, last.past_spawners[1:])"),
        ("Normal(last.log_fishing, self.sigma_f)", "Normal(last.log_fishing, 2 * self.sigma_f)"),
        ("+ log(now.effort)", "+ 0.5 * log(now.effort)"),
        ('source.error_scale * now["sd", name]', 'source.error_scale + 0 * now["sd", name]'),
        ("selectivity * now.maturity if", "selectivity if"),
        ("self.alive(now, source.timing) if", "self.alive(now, 0.5) if"),
        ("+ environment - 0.5 * self.sigma_r**2", "+ environment"),
        ("self.sigma_r * now.relative_sigma_r", "self.sigma_r"),
        ("self.sigma_r**2 + past)", "self.sigma_r**2)"),
        ("now.spawners_at_age[1:]", "now.numbers[1:]"),
    ],
    "kalman_em": [
        ("return now.numbers - now.removed", "return now.numbers - now.caught"),
        ("stack(last.stock[:1], last.past_recruits[:-1])", "last.past_recruits"),
        ("return -total(past)", "return total(past)"),
        ("w - last * v for", "w + last * v for"),
        ("self.climate.size else now.covariates", "self.climate.size else last.covariates"),
        ("last.spawners_so_far[-1]", "last.spawners_so_far[0]"),
        ("now.numbers - timing * now.removed", "now.numbers - now.removed"),
        ("+ now.is_unreported * now.caught", ""),
        ("sin(now.common_exploitation) ** 2", "sin(now.common_exploitation)"),
        ("now.numbers[self.adult_row :]", "now.numbers[1:]"),
        ("maximum(stock, 0) if self.is_drawn else stock", "stock"),
        ("stack(recruits, drawn[1:])", "drawn"),
    ],
    "delay_difference": [
        ("(1 - self.rho * self.omega * s)", "(1 - self.omega * s)"),
        ("earlier * before + self.omega", "survival * before + self.omega"),
        ("covariance[0, 0] -= 1", "covariance[0, 0] -= 0"),
        ("square_root(covariance).T", "square_root(covariance)"),
        ("self.curve.recruits(before[-2])", "self.curve.recruits(before[0])"),
        ("self.curve.recruits(before[-1])", "self.curve.recruits(before[-2])"),
        ("self.correlated_errors or self.is_drawn", "self.correlated_errors"),
        ("self.life.carried_over(0, 0, sd, survival, 0)", "0 * sd"),
        ("last.is_first * before[0] + (1 - last.is_first) * biomass", "biomass"),
        ("* now.relative_variance[k]", ""),
        ("+ now.is_first * self.initial_f", ""),
        ("recruits - now.expected_recruits", "recruits"),
        ("survival = plug_in(survival)", "pass"),
        ("if self.exploitation_sd is None:  #", "if True:  #"),
        ("now.earlier_catch / last * this", "now.earlier_catch + 0 * last * this"),
    ],
    "surplus_production": [
        ("- self.biomass_sd**2 / 2", ""),
        ("self.fishing_sd * root", "self.fishing_sd"),
        ("now.log_biomass + now.log_rate + now.season", "now.log_biomass + now.log_rate"),
        ("times_counted * prior_cost", "prior_cost"),
        ("self.peak * (1 - loss)", "self.peak"),
        ("return rate - variance *", "return rate + variance *"),
    ],
}


def is_noticed(model, old, new):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "src", folder, dirs_exist_ok=True)
        file = Path(folder, "fishstate", "models", model, "equations.py")
        text = file.read_text(encoding="utf-8")
        assert old in text, f"{model} no longer has {old}"
        file.write_text(text.replace(old, new, 1), encoding="utf-8")
        tests = ROOT / "tests" / "models"
        own = "test_spict.py" if model == "surplus_production" else "test_equations.py"
        files = [tests / model / own, tests / "test_spread.py"]
        command = [sys.executable, "-m", "pytest", "-xq", "-k", model, *files]
        done = subprocess.run(command, env=os.environ | {"PYTHONPATH": folder}, capture_output=True)
    assert done.returncode in (0, 1), done.stdout.decode()
    return done.returncode == 1


if __name__ == "__main__":
    missed = 0
    for model in sys.argv[1:] or BREAKS:
        assert not is_noticed(model, "", ""), f"the tests of {model} fail with no break"
        for old, new in BREAKS[model]:
            if not is_noticed(model, old, new):
                missed += 1
                print(f"{model}: no test notices {old!r} -> {new!r}", flush=True)
    sys.exit(f"{missed} breaks went unnoticed." if missed else 0)
