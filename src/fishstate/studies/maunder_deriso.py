"""The simulations of Maunder and Deriso (2003): their Tables 2 to 5 and Figures 1 to 5."""

from typing import NamedTuple, cast

import numpy as np

from fishstate.models.catch_at_age.paper import paper_model, paper_simulation
from fishstate.models.catch_at_age.settings import Method
from fishstate.models.protocol import FitOptions
from fishstate.models.replicates import (
    Replicate,
    attempt,
    parameter_scores,
    replicate_rng,
    series_scores,
)
from fishstate.studies.design import Design


class _Scenario(NamedTuple):
    late_ages: bool
    uniform: bool = False
    prior: tuple[float, float] | None = None


_SCENARIOS = {
    "all-ages": _Scenario(late_ages=False),
    "late-ages": _Scenario(late_ages=True),
    "all-ages-uniform": _Scenario(late_ages=False, uniform=True),
    "late-ages-uniform": _Scenario(late_ages=True, uniform=True),
    "late-ages-prior": _Scenario(late_ages=True, prior=(0.6, 0.2)),
    "late-ages-wrong-prior": _Scenario(late_ages=True, prior=(0.3, 0.2)),
}
_METHODS = ("likelihood", "penalized", "importance", "laplace", "bayes")
_ZERO = 0.02
"""An estimate of sigma_r under this has collapsed."""


def replicate(scenario: str, method: str, seed: int, number: int) -> Replicate:
    late_ages, uniform, prior = _SCENARIOS[scenario]
    # Scenarios that differ only in the prior share their data.
    rng, fit_seed = replicate_rng(seed, late_ages, uniform, number)
    simulated, truth = paper_simulation(rng, late_ages=late_ages, uniform=uniform)
    model = paper_model(cast(Method, method), prior)
    found = attempt(model, simulated.data, FitOptions(seed=fit_seed, extras=False))
    if found.fit is None:
        return Replicate(failure=found.failure)
    scores = parameter_scores(found.fit, truth)
    scores["sigma_r_at_zero"] = [0.0, float(scores["sigma_r"][1] < _ZERO), *[np.nan] * 3]
    recruits = simulated.series["recruitment"]
    return Replicate(scores | series_scores(found.fit, "recruitment", recruits, recruits.index))


DESIGN = Design(
    subject="Maunder and Deriso 2003",
    identity="maunder-deriso-2003",
    scenarios={name: _METHODS[bool(s.prior) :] for name, s in _SCENARIOS.items()},
    usual=("all-ages", "late-ages"),
    methods=_METHODS,
    replicates=500,
    replicate=replicate,
    headline=("mean_recruitment", "depletion", "sigma_r", "sigma_r_at_zero", "sigma_index[cpue]"),
)
