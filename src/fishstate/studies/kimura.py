"""The simulations of Kimura, Balsiger and Ito (1996): their Tables 2 to 4 and Figures 3 to 5."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.data.series import CatchSeries
from fishstate.data.table import YearTable
from fishstate.models.delay_difference.engine import simulation
from fishstate.models.delay_difference.problem import Problem
from fishstate.models.delay_difference.settings import DelayDifference
from fishstate.models.protocol import FitOptions
from fishstate.models.replicates import (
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


def replicate(scenario: str, method: str, seed: int, number: int) -> Replicate:
    rng, _ = replicate_rng(seed, list(_SCENARIOS).index(scenario), number)
    model, spread = _SCENARIOS[scenario], np.sqrt(np.log1p(_CATCH_CV**2))
    catch = _MEAN_CATCH * np.exp(rng.normal(-(spread**2) / 2, spread, (_YEARS, 1)))
    data = CatchSeries(YearTable(1, ["catch"], catch), YearTable(1, ["index"], np.ones_like(catch)))
    problem = Problem(model, data)
    truth = {
        "initial_biomass": _RECRUITMENT * problem.life.biomass_per_recruit(0),
        "mean_recruitment": _RECRUITMENT,
        "catchability": 1.0,
    }
    x = np.log([truth.get(name) or getattr(model, name) for name in problem.transforms])
    simulated = simulation(
        problem, x, problem.weights * np.asarray(model.measurement_variance), rng
    )
    biomass = simulated.series["biomass"]

    unknown: dict[str, Any] = {"measurement_variance": None, "process_variance": None}
    if method == "least-squares":
        model = replace(model, method="least-squares", **unknown)
        truth["initial_biomass"] = biomass[1]  # this method's is B₁, the filter's B₀
    elif scenario == "SP2":
        model = replace(model, variance_ratio=1.0, **unknown)
    model = replace(model, correlated_errors=method == "kalman-exact")
    found = attempt(model, simulated.data, FitOptions(extras=False))
    if found.fit is None:
        return Replicate(failure=found.failure)
    # The paper's B₁ is the projection of B₀, before the first index is seen.
    scores = series_scores(found.fit, "biomass_predicted", biomass, [1])
    scores |= parameter_scores(found.fit, truth)
    return Replicate(scores | series_scores(found.fit, "biomass", biomass, _SHOWN_YEARS))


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
