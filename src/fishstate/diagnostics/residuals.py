"""One-observation-ahead residuals, and tests of bias, autocorrelation, normality and runs."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from fishstate.diagnostics.part import Findings, Plan, skipped
from fishstate.diagnostics.settings import DiagnoseSettings
from fishstate.errors import NotConvergedError
from fishstate.inference.symbolic import Array
from fishstate.models.running.run import engine_of, from_estimates
from fishstate.results.checks import Check
from fishstate.results.fit import Fit

_FEWEST = 6
_OF_A_SEQUENCE = ("autocorrelation", "runs")
_ADVICE = {
    "bias": "Its observations lie to one side of their predictions: check fixed values, and for "
    "a trend that the model cannot follow.",
    "autocorrelation": "Along years, look for a change in catchability or selectivity, and split "
    "the series there. Along ages, let the fleet's errors be correlated.",
    "normality": "Look for outliers in the Q-Q plot, and for ages that need their own variance.",
    "runs": "Long runs of one sign suggest a drift, such as a changing catchability or unreported "
    "catch. Split the series, or leave it out.",
}


def plan(fit: Fit, settings: DiagnoseSettings, seed: int) -> Plan:
    if not np.isfinite(fit.objective):
        return skipped("residuals", "The fit has no estimates, and so no residuals.")
    return Plan({}, lambda _: _findings(fit, settings, seed))


def _findings(fit: Fit, settings: DiagnoseSettings, seed: int) -> Findings:
    try:
        with from_estimates(fit, "find residuals"):
            table = engine_of(fit).one_step_residuals(fit, np.random.default_rng(seed))
            rng = np.random.default_rng([seed, 1])
            process = engine_of(fit).process_residuals(fit, rng) if fit.converged else None
    except NotConvergedError as error:
        return Findings([Check("residuals", "fail", str(error).replace("cannot", "Cannot", 1))])
    table = table[np.isfinite(table["residual"])]
    table = table.sort_values(["year", "fleet", "age"], na_position="first", ignore_index=True)
    optional = [name for name in ("label", "row", "predicted") if name in table]
    table = table[["year", "fleet", "name", "age", *optional, "residual"]]
    tests = residual_tests(table)
    names = [test for test in _ADVICE if "row" not in table or test not in _OF_A_SEQUENCE]
    checks = [_check(test, tests[tests["test"] == test], settings.p_value) for test in names]
    tables = {"residuals": table, "residuals_tests": tests}
    if process is not None:
        tables["residuals_process"] = process
    return Findings(checks, tables)


def residual_tests(table: pd.DataFrame) -> pd.DataFrame:
    """Each test's statistic and p-value, for each fleet that has enough residuals."""
    rows = []
    for (_, is_total), part in table.groupby(["fleet", table["age"].isna()]):
        values, name = part["residual"].to_numpy(), part["name"].iloc[0]
        if len(values) < _FEWEST or np.ptp(values) == 0:
            continue
        by_age = list(_sequences(part, "age"))
        sample = values[:: -(-len(values) // 5000)]  # the most that Shapiro-Wilk's p is good for
        tests = [
            ("bias", name, values.mean(), stats.ttest_1samp(values, 0).pvalue),
            ("autocorrelation", f"{name}, along years", *_lag_one(by_age)),
            ("normality", name, *stats.shapiro(sample)),
            ("runs", name, *_runs(by_age)),
        ]
        if "row" in table:  # such rows are in no order
            tests = [row for row in tests if row[0] not in _OF_A_SEQUENCE]
        elif not is_total:
            along_ages = _lag_one(_sequences(part, "year"))
            tests.append(("autocorrelation", f"{name}, along ages", *along_ages))
        rows += [row for row in tests if np.isfinite(row[3])]
    return pd.DataFrame(rows, columns=["test", "series", "statistic", "p_value"])


def _sequences(part: pd.DataFrame, within: str) -> Iterator[Array]:
    return (rows.to_numpy() for _, rows in part.groupby(part[within].fillna(-1))["residual"])


def _lag_one(sequences: Iterable[Array]) -> tuple[float, float]:
    """The correlation of neighbours, pooled over sequences, and its two-sided p-value."""
    sequences = list(sequences)
    pooled = np.concatenate(sequences)
    pairs, mean = len(pooled) - len(sequences), pooled.mean()
    if pairs < _FEWEST - 1:
        return np.nan, np.nan
    products = sum((x[1:] - mean) @ (x[:-1] - mean) for x in sequences)
    correlation = products / pairs / pooled.var()
    # Taking off the mean gives independent values a correlation of −1/(n − 1).
    z = (correlation + 1 / (len(pooled) - 1)) * np.sqrt(pairs)
    return float(correlation), float(2 * special.ndtr(-abs(z)))


def _runs(sequences: Iterable[Array]) -> tuple[float, float]:
    """Wald and Wolfowitz's z for the runs of one sign, pooled, and the p-value of too few."""
    excess = variance = 0.0
    for values in sequences:
        signs, count = values > 0, len(values)
        mixed = 2.0 * signs.sum() * (~signs).sum()
        if count > 2 and mixed:
            excess += (signs[1:] != signs[:-1]).sum() - mixed / count
            variance += mixed * (mixed - count) / (count**2 * (count - 1))
    if variance == 0:
        return np.nan, np.nan
    z = (excess + 0.5) / np.sqrt(variance)
    return float(z), float(special.ndtr(z))


def _check(test: str, rows: pd.DataFrame, level: float) -> Check:
    """One verdict over all fleets, with Šidák's correction for their number."""
    name = f"residuals {test}"
    if rows.empty:
        return Check(name, "skip", f"No series has the {_FEWEST} varied residuals that this needs.")
    worst = rows.sort_values("p_value").iloc[0]
    p = float(-np.expm1(len(rows) * np.log1p(-min(worst["p_value"], 1 - 1e-16))))
    finding = f"p = {p:.2g} over {len(rows)} series; the worst is {worst['series']}."
    if p >= level:
        return Check(name, "pass", finding, p, f"p at least {level:g}")
    return Check(name, "fail", f"{finding} {_ADVICE[test]}", p, f"p at least {level:g}")
