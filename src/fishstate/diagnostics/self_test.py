"""The self-test: simulate from the fit, refit, and see whether the truth comes back."""

from functools import partial

import numpy as np
from scipy import stats

from fishstate.diagnostics.part import Findings, Plan, skipped
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.replicates import Replicate, self_replicate, summarised
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit, key_series


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if not fit.converged:
        return skipped("self-test", "A fit that did not converge cannot serve as the truth.")
    numbers = range(1, settings.replicates + 1)
    tasks = {f"replicate {k}": partial(self_replicate, fit, None, seed, k) for k in numbers}
    return Plan(tasks, partial(_findings, fit, settings))


def _findings(fit: Fit, settings: DiagnoseSettings, replicates: list[Replicate]) -> Findings:
    year = fit.values["last_catch_year"]
    name = f"{key_series(fit)[0]}[{year}]"
    table = summarised(replicates, [name])
    row, level = table.iloc[0], settings.p_value
    count, failed = int(row["fits"]), int(row["failed"])
    values = {"replicates": len(replicates), "failed": failed}
    if count < 2 or 2 * failed > len(replicates):
        message = (
            f"{failed} of {len(replicates)} simulated data sets could not be fitted, so data like "
            "these rarely determine this model. See the refits."
        )
        return Findings([Check("self-test", "fail", message)], {"self_test_summary": table}, values)
    truth, estimate = np.array([r.scores[name][:2] for r in replicates if not r.failure]).T
    usual: Status = "warn" if 10 * failed > len(replicates) else "pass"
    over = (
        f"over {count} replicates ({failed} more failed)" if failed else f"over {count} replicates"
    )

    bias, p = (
        float(row["median_error"]),
        stats.binomtest(int((estimate > truth).sum()), len(truth)).pvalue,
    )
    message = f"The median error in {year}'s biomass is {bias:+.1%} {over}; sign test p = {p:.2g}."
    is_biased = abs(bias) > settings.bias_limit and p < level
    message += " Allow for that bias in advice, or simplify the model." * bool(is_biased)
    threshold = f"within ±{settings.bias_limit:g}, or p at least {level:g}"
    checks = [Check("self-test bias", "fail" if is_biased else usual, message, bias, threshold)]

    coverage, least = float(row["coverage"]), float(stats.binom.ppf(level, count, 0.95)) / count
    message = f"The 95% interval of {year}'s biomass covers the truth in {coverage:.0%} {over}."
    is_narrow = not coverage >= least
    message += " The intervals are too narrow: prefer profile intervals." * is_narrow
    status: Status = "fail" if is_narrow else usual
    checks.append(Check("self-test coverage", status, message, coverage, f"at least {least:.2f}"))
    values |= {"bias": bias, "coverage": coverage}  # type: ignore[dict-item]
    return Findings(checks, {"self_test_summary": table}, values)
