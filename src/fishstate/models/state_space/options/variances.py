"""Observation variances that differ by year: given ones, weights, extra factors and links."""

from typing import Any

import numpy as np

from fishstate.data import fleets as sources
from fishstate.errors import located
from fishstate.inference.symbolic import Value, exp, log1p, sqrt
from fishstate.modelling.dynamics import Step
from fishstate.models.state_space.fleets import Errors
from fishstate.models.state_space.inputs import Inputs


def observation_sd(now: Step, errors: Errors, log_prediction: Value) -> Value:
    """By age, the sd of a log observation. Its variance follows the first rule that applies:

    1. a given variance, or σ² / w for a given weight w
    2. (σ k)², where `extra_variances` gives that year and age a factor k
    3. log(1 + α μ^(β − 1)), at the ages in `variance_links`; α takes the place of σ
    4. σ²

    `variance_tables` has settled which rule applies to each year and age. Outside its own cells a
    weight or factor is 1, and ``is_linked`` and a given variance are 0.
    """
    sd = errors.sd
    if "extra_sd" in errors.tables:
        sd = sd * now["extra_sd", errors.name]
    if "weight" in errors.tables:
        sd = sd / sqrt(now["weight", errors.name])
    if errors.power is not None:
        is_linked = now["is_linked", errors.name]
        linked_sd = sqrt(log1p(errors.sd * exp((errors.power - 1) * log_prediction)))
        sd = is_linked * linked_sd + (1 - is_linked) * sd
    if "variance" in errors.tables:
        given = now["variance", errors.name]
        sd = sqrt(given) + (given == 0) * sd  # a symbol cannot be tested with an if
    return sd


def variance_tables(
    inputs: Inputs,
    name: str,
    source: sources.Fleet | sources.Survey,
    labels: list[int] | None,
    is_linked: Value,
) -> dict[str, Any]:
    """The tables by year and age that `observation_sd` reads, for the rules that a fleet uses.

    Args:
        labels: The columns of the fleet's series; None for an index with no ages.
        is_linked: By age, whether it is in `variance_links`.
    """
    tables: dict[str, Any] = {}
    series = inputs.observed[name]
    has_no_rule = np.ones(series.values.shape, dtype=bool)
    for key, table, where_blank in (
        ("variance", source.log_variances, 0.0),
        ("weight", source.observation_weights, 1.0),
    ):
        if table:
            values = table.on(inputs.stock.years, labels)
            has_no_rule &= np.isnan(values)
            tables[key] = np.where(np.isnan(values), where_blank, values)
    if words := inputs.settings.extra_variances.get(name):
        with located(f"setting extra_variances, for {name}"):
            ages, seen = labels or inputs.ages[:1], series.seen & has_no_rule
            factors = inputs.by_year_and_age("extra_sd", name, words, ages, seen)
        if factors:
            factors.index[~has_no_rule] = -1
            has_no_rule &= factors.index < 0
            tables["extra_sd"] = factors
    if is_linked.any():
        tables["is_linked"] = has_no_rule & is_linked
    return tables
