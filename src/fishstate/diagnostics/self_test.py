"""The self-test: simulate from the fit, refit, and see whether the truth comes back."""

from functools import partial

import numpy as np
from scipy import stats

from fishstate.diagnostics.part import Findings, Plan, skipped
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.models.running.replicates import (
    Replicate,
    scored_parameters,
    self_replicate,
    summarised,
)
from fishstate.results.checks import Check, Status
from fishstate.results.fit import Fit, has_series, key_series


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if not fit.converged:
        return skipped("self-test", "A fit that did not converge cannot serve as the truth.")
    if not _judged(fit):
        return skipped("self-test", "No parameter is estimated.")
    numbers = range(1, settings.replicates + 1)
    tasks = {f"replicate {k}": partial(self_replicate, fit, None, seed, k) for k in numbers}
    return Plan(tasks, partial(_findings, fit, settings))


def _findings(fit: Fit, settings: DiagnoseSettings, replicates: list[Replicate]) -> Findings:
    names = _judged(fit)
    table = summarised(replicates, list(names))
    failed = sum(bool(replicate.failure) for replicate in replicates)
    count, values = len(replicates) - failed, {"replicates": len(replicates), "failed": failed}
    if count < 2 or 2 * failed > len(replicates):
        message = (
            f"{failed} of {len(replicates)} simulated data sets could not be fitted, so data like "
            "these rarely determine this model. See the refits."
        )
        return Findings([Check("self-test", "fail", message)], {"self_test_summary": table}, values)
    usual: Status = "warn" if 10 * failed > len(replicates) else "pass"
    over = (
        f"over {count} replicates ({failed} more failed)" if failed else f"over {count} replicates"
    )
    # The worst of several quantities is judged at Bonferroni's level.
    rows, level = table.set_index("quantity").loc[list(names)], settings.p_value / len(names)
    signs = {name: _sign_test(replicates, name) for name in names}

    errors = rows["median_error"].to_dict()
    biased = [x for x in names if abs(errors[x]) > settings.bias_limit and signs[x] < level]
    name = min(biased or names, key=signs.__getitem__)
    bias, p = float(errors[name]), signs[name]
    message = f"The median error in {names[name]} is {bias:+.1%} {over}; sign test p = {p:.2g}."
    if biased:
        message += " Allow for that bias in advice, or simplify the model."
    threshold = f"within ±{settings.bias_limit:g}, or p at least {level:.2g}"
    checks = [Check("self-test bias", "fail" if biased else usual, message, bias, threshold)]

    name = str(rows["coverage"].fillna(0).idxmin())
    coverage, least = (
        float(rows["coverage"][name]),
        float(stats.binom.ppf(level, count, 0.95)) / count,
    )
    message = f"The 95% interval of {names[name]} covers the truth in {coverage:.0%} {over}."
    status = usual
    if not coverage >= least:
        status, message = (
            "fail",
            f"{message} The intervals are too narrow: prefer profile intervals.",
        )
    checks.append(Check("self-test coverage", status, message, coverage, f"at least {least:.2f}"))
    values |= {"bias": bias, "coverage": coverage}  # type: ignore[dict-item]
    return Findings(checks, {"self_test_summary": table}, values)


def _judged(fit: Fit) -> dict[str, str]:
    """What the test judges: the last biomass, or else the parameters.

    Each key is a name in the scores, and its value is that quantity in words.
    """
    if not has_series(fit):
        return {name: name for name in scored_parameters(fit).index}
    year, series = fit.values["last_catch_year"], key_series(fit)[0]
    is_biomass = series in ("ssb", "biomass")
    return {f"{series}[{year}]": f"{year}'s {'biomass' if is_biomass else series}"}


def _sign_test(replicates: list[Replicate], name: str) -> float:
    """The p-value that the estimate is as often above the truth as below it."""
    truth, estimate = np.array([r.scores[name][:2] for r in replicates if not r.failure]).T
    return float(stats.binomtest(int((estimate > truth).sum()), len(truth)).pvalue)
