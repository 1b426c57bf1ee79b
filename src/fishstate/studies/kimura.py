"""The simulations of Kimura, Balsiger and Ito (1996): their Tables 2 to 4 and Figures 3 to 5."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from fishstate.data.series import CatchSeries
from fishstate.data.table import YearTable
from fishstate.inference.estimation import normal_draws
from fishstate.inference.symbolic import Array
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.delay_difference.statement import life_of
from fishstate.models.fish.biology import fishing_for_catch
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.replicates import (
    Replicate,
    attempt,
    parameter_scores,
    replicate_rng,
    series_scores,
)
from fishstate.studies.design import Design

_YEARS, _MEAN_CATCH, _CATCH_CV, _RECRUITMENT = 34, 141.8, 0.2, 250.0
_DERISO: dict[str, Any] = {"natural_mortality": 0.6, "rho": 1.0, "omega": 0.0}
_SCHNUTE: dict[str, Any] = {"natural_mortality": 0.3, "rho": 0.75, "omega": 0.75}
_SCENARIOS = {
    "S1": DelayDifference(**_DERISO, measurement_variance=1000, process_variance=1),
    "S2": DelayDifference(**_DERISO, measurement_variance=1, process_variance=1000),
    "S3": DelayDifference(**_DERISO, measurement_variance=500, process_variance=500),
    "SP1": DelayDifference(**_SCHNUTE, measurement_variance=1, process_variance=1000),
    "SP2": DelayDifference(**_DERISO, measurement_variance=500, process_variance=500),
}
_SHOWN_YEARS = (1, 17, 34)


def _biomass(model: DelayDifference, catches: Array, rng: np.random.Generator) -> list[float]:
    """The true biomass in each year of the `catches`.

    The stock is drawn from its unfished distribution a year before the first catch.
    """
    life, variance = life_of(model), cast(float, model.process_variance)
    unfished, last_survival = _RECRUITMENT * life.biomass_per_recruit(0), np.exp(-life.natural)
    covariance = variance * life.stationary_covariance(last_survival, 2)
    now, before, recruits = normal_draws(
        np.array([unfished, unfished, _RECRUITMENT]), covariance, 2, rng
    )[1]
    history = []
    for catch in (0.0, *catches):
        history.append(now)
        survival = np.exp(-life.natural - fishing_for_catch(catch, now, life.natural))
        carried = life.carried_over(now, before, recruits, survival, last_survival)
        recruits = _RECRUITMENT + np.sqrt(variance) * rng.standard_normal(2)[1]
        now, before, last_survival = carried + recruits, now, survival
    return history[1:]


def replicate(scenario: str, method: str, seed: int, number: int) -> Replicate:
    rng, _ = replicate_rng(seed, list(_SCENARIOS).index(scenario), number)
    model, spread = _SCENARIOS[scenario], np.sqrt(np.log1p(_CATCH_CV**2))
    catch = _MEAN_CATCH * np.exp(rng.normal(-(spread**2) / 2, spread, (_YEARS, 1)))
    biomass = pd.Series(_biomass(model, catch[:, 0], rng), range(1, _YEARS + 1))
    errors = np.sqrt(cast(float, model.measurement_variance)) * rng.standard_normal(_YEARS)
    index = (biomass + errors).where(lambda values: values > 0).to_numpy()[:, None]
    data = CatchSeries(YearTable(1, ["catch"], catch), YearTable(1, ["index"], index))
    truth = {
        "initial_biomass": _RECRUITMENT * life_of(model).biomass_per_recruit(0),
        "mean_recruitment": _RECRUITMENT,
        "catchability": 1.0,
    }

    unknown: dict[str, Any] = {"measurement_variance": None, "process_variance": None}
    if method == "least-squares":
        model = replace(model, method="least-squares", **unknown)
        truth["initial_biomass"] = biomass[1]  # this method's is B₁, the filter's B₀
    elif scenario == "SP2":
        model = replace(model, variance_ratio=1.0, **unknown)
    model = replace(model, correlated_errors=method == "kalman-exact")
    outcome = attempt(model, data, FitOptions(extras=False, is_lean=True))
    if outcome.fit is None:
        return Replicate(failure=outcome.failure)
    # The paper's B₁ is the projection of B₀, before the first index is seen.
    scores = series_scores(outcome.fit, "biomass_predicted", biomass, [1])
    scores |= parameter_scores(outcome.fit, truth)
    return Replicate(scores | series_scores(outcome.fit, "biomass", biomass, _SHOWN_YEARS))


DESIGN = Design(
    subject="Kimura, Balsiger and Ito 1996",
    identity="kimura-1996",
    scenarios=dict.fromkeys(_SCENARIOS, ("kalman", "least-squares")),
    usual=tuple(_SCENARIOS),
    methods=("kalman", "least-squares", "kalman-exact"),
    replicates=100,
    replicate=replicate,
    headline=("biomass_predicted[1]", "mean_recruitment", "catchability"),
    histograms=tuple(f"biomass[{year}]" for year in _SHOWN_YEARS),
)
