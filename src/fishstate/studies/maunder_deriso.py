"""The simulations of Maunder and Deriso (2003): their Tables 2 to 5 and Figures 1 to 5."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.table import YearTable
from fishstate.models.catch_at_age.settings import CatchAtAge, Method
from fishstate.models.fitting.engine import Simulation
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.replicates import (
    Replicate,
    attempt,
    parameter_scores,
    replicate_rng,
    series_scores,
)
from fishstate.studies.design import Design


class _Scenario(NamedTuple):
    """How the data are simulated, and the prior that they are fitted with.

    `late_ages` and `uniform` are those of `paper_simulation`. `prior` is the model's
    `sigma_r_prior`.
    """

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

# The paper gives neither mean recruitment nor catchability, on which no relative error depends.
TRUTH = {
    "mean_recruitment": 1000.0,
    "sigma_r": 0.6,
    "catchability[cpue]": 0.01,
    "sigma_index[cpue]": 0.3,
}
EXPLOITATION = np.concatenate(
    [np.linspace(0.025, 0.25, 10), np.linspace(0.25, 0.05, 6)[1:], np.full(5, 0.05)]
)
_AGES, _NATURAL_MORTALITY, _SAMPLE_SIZE = np.arange(1, 11), 0.2, 50
_WEIGHTS = (1 - np.exp(-0.1 * _AGES)) ** 3


def paper_model(method: Method, sigma_r_prior: tuple[float, float] | None = None) -> CatchAtAge:
    """The estimator, complete, with the paper's starting values and the priors of its Table 1."""
    recruits = TRUTH["mean_recruitment"]
    starts = {} if method == "likelihood" else {"mean_recruitment": 1.5 * recruits, "sigma_r": 1.0}
    return CatchAtAge(
        method=method,
        sigma_r_prior=sigma_r_prior,
        virgin=True,
        catch_equation="exploitation",
        fishing="exact-catch",
        selectivity={"1": "flat"},
        index_selectivity={"cpue": "fishery"},
        composition="robust",
        fbar_ages=(1, 10),
        initial={name: value for name, value in TRUTH.items() if "cpue" in name} | starts,
        bounds={"mean_recruitment": (0.0, 2 * recruits)} if method == "bayes" else {},
        draws=400 if method == "bayes" else 1000,
    )


def paper_simulation(
    rng: np.random.Generator, *, late_ages: bool = False, uniform: bool = False
) -> tuple[Simulation, dict[str, float]]:
    """One replicate, and the true value of each parameter and of ``depletion``.

    Args:
        late_ages: Sample ages in the last ten years only.
        uniform: Draw recruitment evenly from 0 to twice its mean. The sd of its log is then 1.
    """
    years, sigma, sd = len(EXPLOITATION), TRUTH["sigma_r"], TRUTH["sigma_index[cpue]"]
    if uniform:
        factors = 2 * (1 - rng.random(years))
    else:
        factors = np.exp(rng.normal(0, sigma, years) - 0.5 * sigma**2)
    survival = np.exp(-_NATURAL_MORTALITY)
    numbers = np.tile(TRUTH["mean_recruitment"] * survival ** (_AGES - 1.0), (years, 1))
    numbers[0, -1] /= 1 - survival
    numbers[:, 0] *= factors
    for t in range(1, years):
        survivors = numbers[t - 1] * (1 - EXPLOITATION[t - 1]) * survival
        numbers[t, 1:] = [*survivors[:-2], survivors[-2:].sum()]
    biomass = numbers @ _WEIGHTS
    # The catch has no error. Its draws, of sd 0, still move the generator on for those that follow.
    catch = EXPLOITATION * biomass * np.exp(rng.normal(0, 0, years))
    samples = np.full(numbers.shape, np.nan)
    for t in range(10 if late_ages else 0, years):
        counts = rng.multinomial(_SAMPLE_SIZE, numbers[t] / numbers[t].sum())
        samples[t] = counts * catch[t] / (counts @ _WEIGHTS)
    index = TRUTH["catchability[cpue]"] * biomass * np.exp(rng.normal(-0.5 * sd**2, sd, years))

    annual = YearTable(
        1, ("total", "sample_size"), np.column_stack([catch, [_SAMPLE_SIZE] * years])
    )
    stock = Stock(
        [Fleet("catch", YearTable(1, _AGES.tolist(), samples), annual=annual)],
        natural_mortality=_NATURAL_MORTALITY,
        maturity=1.0,
        stock_weights=_WEIGHTS.tolist(),
        catch_weights=_WEIGHTS.tolist(),
        surveys=[Survey("cpue", timing=0.0, annual=YearTable(1, ("total",), index[:, None]))],
        name="Maunder and Deriso 2003 (simulated)",
    )
    series = {"total_biomass": biomass, "recruitment": numbers[:, 0]}
    truth = {"sigma_r": 1.0 if uniform else sigma, "depletion": biomass[-1] / biomass[0]}
    true_series = {name: pd.Series(values, stock.years) for name, values in series.items()}
    return Simulation(stock, true_series), TRUTH | truth


def replicate(scenario: str, method: str, seed: int, number: int) -> Replicate:
    late_ages, uniform, prior = _SCENARIOS[scenario]
    # Scenarios that differ only in the prior share their data.
    rng, fit_seed = replicate_rng(seed, late_ages, uniform, number)
    simulated, truth = paper_simulation(rng, late_ages=late_ages, uniform=uniform)
    model = paper_model(cast(Method, method), prior)
    outcome = attempt(model, simulated.data, FitOptions(seed=fit_seed, extras=False, is_lean=True))
    if outcome.fit is None:
        return Replicate(failure=outcome.failure)
    scores = parameter_scores(outcome.fit, truth)
    scores["sigma_r_at_zero"] = [0.0, float(scores["sigma_r"][1] < _ZERO), *[np.nan] * 3]
    recruits = simulated.series["recruitment"]
    return Replicate(scores | series_scores(outcome.fit, "recruitment", recruits, recruits.index))


DESIGN = Design(
    subject="Maunder and Deriso 2003",
    identity="maunder-deriso-2003",
    # The first method, likelihood, is left out where there is a prior on sigma_r.
    scenarios={name: _METHODS[1:] if s.prior else _METHODS for name, s in _SCENARIOS.items()},
    usual=("all-ages", "late-ages"),
    methods=_METHODS,
    replicates=500,
    replicate=replicate,
    headline=("mean_recruitment", "depletion", "sigma_r", "sigma_r_at_zero", "sigma_index[cpue]"),
)
