"""The simulator and the estimator of Maunder and Deriso's Appendix A."""

from functools import cache

import numpy as np

from fishstate.data.fleets import Fleet, Survey
from fishstate.data.stock import Stock
from fishstate.data.table import YearTable
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.settings import CatchAtAge, Method
from fishstate.models.catch_at_age.simulation import simulation
from fishstate.models.protocol import Simulation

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
_AGES = np.arange(1, 11)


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
    problem, years, sigma = _template(late_ages), len(EXPLOITATION), TRUTH["sigma_r"]
    if uniform:
        deviations = np.log(2 * (1 - rng.random(years))) + 0.5 * sigma**2
    else:
        deviations = rng.normal(0, sigma, years)
    point = np.concatenate([np.log([TRUTH[name] for name in problem.names]), np.zeros(years)])
    result = simulation(problem, point, EXPLOITATION, deviations, rng, mean_index=True)
    first, last = result.series["total_biomass"].iloc[[0, -1]]
    return result, TRUTH | {"sigma_r": 1.0 if uniform else sigma, "depletion": last / first}


@cache
def _template(late_ages: bool) -> Problem:
    """The paper's stock, with a 1 wherever it has an observation."""
    ones = np.ones((len(EXPLOITATION), 1))
    numbers = ones * np.ones(len(_AGES))
    numbers[: 10 * late_ages] = np.nan
    annual = YearTable(1, ("total", "sample_size"), ones * [1, 50])
    weights = ((1 - np.exp(-0.1 * _AGES)) ** 3).tolist()
    stock = Stock(
        [Fleet("catch", YearTable(1, _AGES.tolist(), numbers), annual=annual)],
        natural_mortality=0.2,
        maturity=1.0,
        stock_weights=weights,
        catch_weights=weights,
        surveys=[Survey("cpue", timing=0.0, annual=YearTable(1, ("total",), ones))],
        name="Maunder and Deriso 2003",
    )
    return Problem(paper_model("laplace"), stock)
