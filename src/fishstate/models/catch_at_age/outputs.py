"""The series and tables of a catch-at-age fit, with intervals."""

import numpy as np
import pandas as pd

from fishstate.inference.symbolic import Array, Compiled
from fishstate.models.catch_at_age.methods import Outcome
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.uncertainty import Sampled, Uncertainty
from fishstate.models.catch_at_age.unpenalized import DERIVED
from fishstate.results.tables import PARAMETER_COLUMNS, Z95, long_table, parameter_table


def series_and_tables(
    problem: Problem, outcome: Outcome
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    uncertainty, index = outcome.uncertainty, pd.Index(problem.years, name="year")
    names = ["ssb", "fbar", "recruitment", "total_biomass", "deviation"]
    names += ["catch"] * (problem.model.fishing != "exact-catch")
    values = {key: v[..., 0] for key, v in problem.evaluate(uncertainty.points, *names).items()}
    series = {
        name: pd.DataFrame(uncertainty.summary(v, positive=name != "deviation")._asdict(), index)
        for name, v in values.items()
    }
    series["recruitment_deviation"] = series.pop("deviation")
    derived = {"depletion": values["total_biomass"][:, -1] / values["total_biomass"][:, 0]}
    if problem.model.method == "likelihood":
        derived = dict(zip(DERIVED, np.exp(uncertainty.points.T), strict=False)) | derived
    at_age = problem.at(outcome.point, "numbers", "rates")
    return series, {
        "parameters": _parameters(outcome, derived),
        "observations": _totals(problem, outcome.point),
        "compositions": _compositions(problem, outcome.point),
        "selectivity": _selectivity(problem, uncertainty),
        "at_age": long_table(
            problem.years,
            problem.stock.ages,
            numbers=at_age["numbers"],
            fishing_mortality=at_age["rates"],
        ),
    }


def components(problem: Problem, outcome: Outcome) -> dict[str, float]:
    """The objective by source. The rest is the first year's ages, priors and the integration."""
    sources = problem.sources
    terms = problem.at(outcome.point, "terms")["terms"].sum(axis=0).tolist()
    parts: dict[str, float] = {}
    labels = [s.name for s in sources] + [f"{s.name} ages" for s in sources]
    labels += ["recruitment deviations", "fishing deviations", "other"]
    for label, term in zip(labels, [*terms, outcome.estimate.value - sum(terms)], strict=True):
        parts[label] = parts.get(label, 0.0) + term
    unused = {f"{s.name} ages" for s in sources if not s.has_ages} - {s.name for s in sources}
    return {label: value for label, value in parts.items() if label not in unused}


def _parameters(outcome: Outcome, derived: dict[str, Array]) -> pd.DataFrame:
    estimate, uncertainty = outcome.estimate, outcome.uncertainty
    rows = {}
    if isinstance(uncertainty, Sampled):
        natural = estimate.parameters.natural(uncertainty.points[:, : len(estimate.x)]).T
        pairs = zip(estimate.parameters, natural, strict=True)
        derived = {item.name: draws for item, draws in pairs if not item.fixed} | derived
    for name, values in derived.items():
        rows[name] = (*map(float, uncertainty.summary(values)), False)
    return parameter_table(estimate, rows)


def _totals(problem: Problem, point: Array) -> pd.DataFrame:
    count, tables = len(problem.sources), []
    values = problem.at(point, *(f"{key} {k}" for k in range(count) for key in ("total", "log_sd")))
    for k, item in enumerate(problem.observed):
        predicted, sd = values[f"total {k}"][:, 0], np.exp(values[f"log_sd {k}"][:, 0])
        if not item.seen.any():  # nothing gives its catchability
            predicted = predicted + np.nan
        columns = {
            "observed": item.total,
            "predicted": predicted,
            "lower": predicted * np.exp(-Z95 * sd),
            "upper": predicted * np.exp(Z95 * sd),
            "residual": np.log(np.where(item.seen, item.total, np.nan) / predicted) / sd,
        }
        tables.append(long_table(problem.years, None, (k + 1, item.name), **columns))
    fitted = tables[problem.model.fishing == "exact-catch" :]
    return pd.concat(fitted, ignore_index=True) if fitted else tables[0].iloc[:0]


def _compositions(problem: Problem, point: Array) -> pd.DataFrame:
    """Shares at age in each sample, with Pearson residuals."""
    values = problem.at(point, *(f"at_age {k}" for k in range(len(problem.sources))))
    tables = []
    for k, item in enumerate(problem.observed):
        expected = values[f"at_age {k}"] * item.used
        predicted = expected / expected.sum(axis=1, keepdims=True)
        theta = problem.theta(point, k)
        size = item.size if theta is None else (1 + theta * item.size) / (1 + theta)
        size = np.broadcast_to(size[:, None], predicted.shape)
        table = long_table(
            problem.years,
            problem.stock.ages,
            (k + 1, item.name),
            observed=item.shares,
            predicted=predicted,
            effective_size=size,
            residual=(item.shares - predicted) / np.sqrt(predicted * (1 - predicted) / size),
        )
        tables.append(table[item.used.ravel()])
    return pd.concat(tables, ignore_index=True)


def _selectivity(problem: Problem, uncertainty: Uncertainty) -> pd.DataFrame:
    """Of each block in use, and of each index that has its own."""
    curves, compiled = problem.graph.curves, Compiled(problem.graph.selectivity)
    values = np.array([compiled(x)[0].copy() for x in uncertainty.points[:, : len(problem.items)]])
    summary = np.stack(uncertainty.summary(values), axis=-1)
    shown = {f"block {k}": np.ones_like(problem.observed[0].ages) for k in set(problem.block)}
    shown |= {f"curve {k}": item.ages for k, item in enumerate(problem.observed)}
    rows = [
        (curve.owner, int(age), *row)
        for (key, curve), block in zip(curves.items(), summary, strict=True)
        if key in shown and curve.pattern != "spawning"
        for age, row in zip(problem.stock.ages[shown[key]], block[shown[key]], strict=True)
    ]
    return pd.DataFrame(rows, columns=["name", "age", *PARAMETER_COLUMNS[:4]])
