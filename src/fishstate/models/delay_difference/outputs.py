"""Results and checks that both forms of the delay-difference model give."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.errors import spans
from fishstate.inference.estimation import Estimate, delta_variance
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.problem import Problem
from fishstate.models.delay_difference.equations import Life, RecruitedBiomass
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import (
    ASSUMED_MORTALITY,
    ASSUMED_RHO,
    SCALE_REMEDY,
)
from fishstate.results.checks import Check, failure, warning
from fishstate.results.tables import parameter_row

_LAGS = 10
_LIFETIMES = 5.0
"""A series is short if it spans fewer mean lives, 1 / M, than this."""


def correlations(life: Life) -> tuple[float, pd.DataFrame]:
    """The correlations of unfished biomass (Appendix 1).

    Returns:
        That with the same year's recruitment, and a table of those with itself at each lag.
    """
    life = life._replace(natural=np.ravel(life.natural).item())
    covariances = life.stationary_covariance(np.exp(-life.natural), _LAGS + 1)[0, :-1]
    table = {"lag": np.arange(_LAGS + 1), "correlation": covariances / covariances[0]}
    return float(covariances[0] ** -0.5), pd.DataFrame(table)


def derived_row(
    problem: Problem[RecruitedBiomass], estimate: Estimate, quantity: Callable[[Any], Value]
) -> tuple[float, ...]:
    """A row of the table of parameters, for a `quantity` of the model."""

    def at(x: Array) -> Array:
        return np.ravel(quantity(problem.numeric(x).model))

    se = float(np.sqrt(delta_variance(at, estimate)[0]))
    return parameter_row(at(estimate.x).item(), se, fixed=se == 0)


def life_rows(
    problem: Problem[RecruitedBiomass], estimate: Estimate
) -> dict[str, tuple[float, ...]]:
    """Natural mortality, with any factor on it, and growth."""
    given = zip(("natural_mortality", "rho", "omega"), problem.dynamics.given_life, strict=True)
    rows = {name: parameter_row(value, np.nan, fixed=True) for name, value in given}
    if not isinstance(problem.dynamics.mortality_factor, float):
        rows["natural_mortality"] = derived_row(problem, estimate, lambda model: model.life.natural)
    return rows


def prior_notes(problem: Problem[RecruitedBiomass], estimate: Estimate) -> list[str]:
    if (prior := problem.dynamics.cv_ratio_prior) is None:
        return []
    ratio = np.ravel(problem.numeric(estimate.x).model.cv_ratio()).item()
    return [
        "An index can seldom tell process from measurement error, so the variances rest partly on "
        f"a prior: the CV of recruitment is {prior[0]:g} times the index's, within a factor of "
        f"{np.exp(1.96 * prior[1]):.2g}. The estimate is {ratio:.2g} times. cv_ratio_prior sets it."
    ]


def fishing_checks(
    model: DelayDifference, fishing: "pd.Series[float]", share: "pd.Series[float]"
) -> Iterator[Check]:
    """Check for an F too high to believe, and for a catch too small a `share` to set the scale."""
    if (heavy := fishing.index[fishing > 2]).size:
        message = f"F is above 2 in {spans(heavy)}: the catch takes nearly the whole stock."
        yield warning("catch", f"{message} Check that catch, and the index around it.")
    if share.max() < 1e-3:
        message = "The catch never takes a thousandth of the estimated biomass."
        is_scaled = model.catchability is not None or model.fixed or model.priors
        verdict = warning if is_scaled else failure
        yield verdict("scale", f"{message} {SCALE_REMEDY}")


def assumption_checks(model: DelayDifference, data: CatchSeries, life: Life) -> list[Check]:
    messages = []
    if model.natural_mortality is None:
        messages.append(
            f"natural_mortality was not set, so {ASSUMED_MORTALITY} is assumed. "
            "The results depend on it: set it for this stock."
        )
    if model.rho is None and model.weight_at_age is None:
        messages.append(
            f"rho was not set, so {ASSUMED_RHO:g} (linear growth in weight) is assumed. "
            "Set rho and omega, or give weight_at_age."
        )
    if model.method == "least-squares-both" and not model.recruitment_indices:
        messages.append(
            "Kimura and others found least squares with both errors unstable: it treats every "
            "recruitment as a parameter, and its sum falls as catchability rises. Prefer kalman."
        )
    variances = (model.process_variance, model.measurement_variance, model.variance_ratio)
    if model.method == "least-squares" and any(value is not None for value in variances):
        messages.append("Least squares has no process error: the variance settings are not used.")
    return [
        *(warning("assumptions", text) for text in messages),
        *_short_series(model, data, np.ravel(life.natural).item()),
    ]


def _short_series(model: DelayDifference, data: CatchSeries, natural: float) -> list[Check]:
    known = {*model.fixed, *model.priors}
    is_anchored = model.catchability is not None or any(
        name.partition("[")[0] == "catchability" for name in known
    )
    if is_anchored or natural > 0.15 or len(data.years) * natural >= _LIFETIMES:
        return []
    message = (
        f"The stock's scale is weakly determined: these fish are long-lived (M {natural:.2g}), "
        "and "
        f"{len(data.years)} years show little of how they replace themselves. The size then rests "
        "on how depleted the stock first was, and on the index seeing old fish as well as young "
        "ones. Under a domed survey it comes out far too high. Set virgin or initial_f if you "
        "know them, and give the catchability a prior."
    )
    return [warning("weak scale", message)]
