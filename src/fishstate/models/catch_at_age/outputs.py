"""The series and tables of a catch-at-age fit, with intervals."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import catch_years
from fishstate.inference.symbolic import Array, Value, total
from fishstate.modelling.beliefs import Sample
from fishstate.modelling.compositions import LogisticNormal
from fishstate.modelling.distributions import Chain, Common, LogNormal
from fishstate.modelling.dynamics import Key, Step, pairs
from fishstate.modelling.problem import by_time
from fishstate.modelling.tables import Estimates, by_series
from fishstate.models.catch_at_age.methods import Outcome
from fishstate.models.catch_at_age.search import Fitting
from fishstate.results.tables import (
    PARAMETER_COLUMNS,
    Z95,
    long_table,
    parameter_row,
    parameter_table,
)

_COMPOSITION_COLUMNS = ("observed", "predicted", "effective_size", "residual")


def series_and_tables(
    fitting: Fitting, outcome: Outcome, x: Array, states: Array, *, is_lean: bool
) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
    """The series and the tables by name. `x` and `states` are the fit's point estimate."""
    problem, stock, belief = fitting.problem, fitting.stock, outcome.belief
    estimates, stated = Estimates(problem, belief, stock.years), problem.dynamics
    names = [name for name in stated.series if stated.log_fishing.size or name != "catch"]
    series = estimates.series(*names) | estimates.series("recruitment_deviation", positive=False)
    biomass = estimates.values("total_biomass")["total_biomass"][:, :, 0]
    derived = {"depletion": biomass[:, -1] / biomass[:, 0]}
    if isinstance(belief, Sample) or not problem.dynamics.is_penalized:
        # Their spread is not that of the estimate's own parameters.
        natural = problem.parameters.natural(belief.points()[0]).T
        by_parameter = zip(problem.parameters.names, natural, strict=True)
        free = [p.name for p in outcome.estimate.parameters if not p.fixed]
        names = free if isinstance(belief, Sample) else ["mean_recruitment", "sigma_r"]
        derived = {name: values for name, values in by_parameter if name in names} | derived
    rows = {name: (*map(float, belief.summary(values)), False) for name, values in derived.items()}
    if is_lean:
        return series, {"parameters": parameter_table(outcome.estimate, rows)}
    totals, sds = _totals(fitting, estimates)
    rows |= {f"sigma_index[{name}]": parameter_row(sd, np.nan) for name, sd in sds.items()}
    at_age = problem.numeric(x).values(states, "numbers", "fishing")
    compositions = _compositions(fitting, x, states)
    if stated.composition == "logistic-normal":
        rows |= _equivalent_thetas(fitting, compositions)
    return series, {
        "parameters": parameter_table(outcome.estimate, rows),
        "observations": totals,
        "compositions": compositions,
        "selectivity": _selectivity(fitting, estimates),
        "at_age": long_table(
            stock.years, stock.ages, numbers=at_age["numbers"], fishing_mortality=at_age["fishing"]
        ),
    }


def components(fitting: Fitting, outcome: Outcome, x: Array, states: Array) -> dict[str, float]:
    """The objective by source. The rest is the first year's ages, priors and the integration."""
    costs, stated = fitting.problem.numeric(x).costs(states), fitting.problem.dynamics
    parts = {source.name: costs.get(source.name, 0.0) for source in stated.sources}
    named = [
        (f"{s.name} ages", costs[s.name, "ages"])
        for s in stated.sources
        if (s.name, "ages") in costs
    ]
    named.append(("recruitment deviations", costs.get(("state", "recruits"), 0.0)))
    named.append(
        ("fishing deviations", costs.get(("state", "log_fishing"), 0.0) + costs["penalty",])
    )
    if stated.drift.size:
        named.append(("selectivity deviations", costs["state", "drift"]))
    rest = outcome.estimate.value - sum(parts.values()) - sum(cost for _, cost in named)
    for label, cost in (*named, ("other", rest)):
        parts[label] = parts.get(label, 0.0) + cost
    return parts


def _totals(fitting: Fitting, estimates: Estimates) -> tuple[pd.DataFrame, dict[str, float]]:
    """Each source's total beside its prediction.

    Where only a source's numbers at age are fitted, its total has no sd in the model, and takes
    that of its residuals. The second result has those sds for the indices, by name.
    """
    stated, years, sds = fitting.problem.dynamics, fitting.stock.years, dict[str, float]()
    fitted = estimates.observations(with_se=False)

    def expected(model: Any, now: Step) -> dict[Key, Value]:
        at_age = ((s, model.expected(now, s)[s.rows]) for s in model.sources if s.is_by_age)
        return {s.name: s.catchability * total(x * now["weights", s.name]) for s, x in at_age}

    parts, values = [], estimates.evaluate(expected)
    for sample, source in zip(stated.samples, stated.sources, strict=True):
        part = fitted[(fitted["name"] == source.name) & fitted["age"].isna()]
        if source.is_by_age:
            predicted = estimates.belief.summary(values[source.name]).estimate[:, 0]
            logs = np.log(np.where(sample.seen, sample.total, np.nan) / predicted)
            sd = max(float(np.sqrt(np.nansum(logs**2) / max(sample.seen.sum(), 1))), 1e-9)
            lower, upper = predicted * np.exp(Z95 * sd * np.array([[-1], [1]]))
            label = stated.observed[source.name, "ages"].source
            part = long_table(
                years,
                None,
                label,
                observed=sample.total,
                predicted=predicted,
                lower=lower,
                upper=upper,
                residual=logs / sd,
            )
            if source.timing is not None:  # an index
                sds[source.name] = sd
        if len(part):  # a year with no fishing shows its 0
            part = part.assign(observed=sample.total)
        if not sample.seen.any():  # nothing gives its catchability
            part = part.assign(predicted=np.nan, lower=np.nan, upper=np.nan)
        parts.append(part)
    return pd.concat(parts, ignore_index=True), sds


def _compositions(fitting: Fitting, x: Array, states: Array) -> pd.DataFrame:
    """Shares at age in each sample, with Pearson residuals, or those of their logs."""
    problem, years, columns = fitting.problem, fitting.stock.years, dict[Key, Any]()
    numeric = problem.numeric(x)
    now = numeric.steps(states)
    for key, law in pairs(numeric.model.observe(now)):
        if not isinstance(key, tuple):
            continue
        observed, sample = problem.dynamics.observed[key].values, law
        if isinstance(law, LogNormal):
            sd, chain = law.sd, law.correlation
            if isinstance(chain, Common):  # a year effect leaves the shares as they are
                sd, chain = sd * np.sqrt(1 - chain.share), chain.rest
            links = chain.links if isinstance(chain, Chain) else 0.0
            sample = LogisticNormal(np.exp(law.mean), now["seen", key], sd, links)
            observed = observed / np.nansum(observed, axis=1, keepdims=True)
        shares, size = (
            by_time(v, len(years))[0] for v in (sample.shares(), sample.effective_size())
        )
        errors = (observed - shares) / np.sqrt(shares * (1 - shares) / size)
        if isinstance(sample, LogisticNormal):
            logs = np.log(np.where(observed > 0, observed, np.nan) / shares)
            mean = np.nansum(logs, axis=1, keepdims=True) / (observed > 0).sum(
                axis=1, keepdims=True
            )
            errors = (logs - mean) / by_time(sample.sd, len(years))[0]
        values = observed, shares, size + 0 * shares, errors
        columns[key] = dict(zip(_COMPOSITION_COLUMNS, values, strict=True))
    table = by_series(problem, years, columns, _COMPOSITION_COLUMNS)
    return table.dropna(subset=["observed"]).reset_index(drop=True)


def _equivalent_thetas(fitting: Fitting, compositions: pd.DataFrame) -> dict[str, Any]:
    """The θ with which a Dirichlet-multinomial would weigh each source's ages as much."""
    rows, effective = {}, compositions.groupby("name")["effective_size"].median()
    for sample in (s for s in fitting.problem.dynamics.samples if s.name in effective):
        size, worth = np.median(sample.size[sample.size > 0]), effective[sample.name]
        rows[f"theta[{sample.name}]"] = parameter_row(
            np.clip((worth - 1) / max(size - worth, 1e-9), 0, 1000), np.nan
        )
    return rows


def _selectivity(fitting: Fitting, estimates: Estimates) -> pd.DataFrame:
    """The selectivity of each block in use, and of each index that has its own.

    For a fleet whose selectivity drifts, it is that of the last year with catch.
    """
    stock, age_rows = fitting.stock, dict[Key, Any]()

    def curves(model: Any, now: Step) -> dict[Key, Value]:
        values: dict[Key, Value] = {}
        for k, gear in enumerate(model.gears):
            for block in compress(gear.blocks, model.data["block", gear.name].any(axis=0)):
                is_drifting = gear.drift_rows is not None
                owner = gear.name if is_drifting else block.owner
                values[owner] = model.selectivity_of(now, k) if is_drifting else block.values()
                age_rows[owner] = slice(None)
        for index in (s for s in model.sources if s.selectivity and not s.sees_only_mature):
            values[index.name], age_rows[index.name] = index.selectivity.values(), index.rows
        return values

    rows, last = [], catch_years(stock)[-1] - stock.years[0]
    for owner, values in estimates.evaluate(curves).items():
        summary = estimates.belief.summary(values[:, last, age_rows[owner]])
        rows += [
            (owner, int(age), *row)
            for age, *row in zip(stock.ages[age_rows[owner]], *summary, strict=True)
        ]
    return pd.DataFrame(rows, columns=["name", "age", *PARAMETER_COLUMNS[:4]])
