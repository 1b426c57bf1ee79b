"""The model's parameters, with starting values taken roughly from the data."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fishstate.errors import InputError
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array

if TYPE_CHECKING:
    from fishstate.models.catch_at_age.observations import Observed
    from fishstate.models.catch_at_age.problem import Problem

STARTING_F = 0.3
LOWEST_SIGMA = 0.01
"""Standard deviations stop here: a joint likelihood or a log-uniform prior has no floor."""
SCALE_REMEDY = (
    "The data say little about the size of the stock. Add an index, simplify the selectivity, or "
    "give a catchability a prior."
)
_INITIAL_F = Parameter(
    "initial_f",
    STARTING_F,
    upper=5.0,
    edge="lower",
    remedy="Hold it with the setting fixed, or start from an unfished stock with virgin.",
    at_lower="The first year looks unfished: consider the setting virgin.",
)
_SPREADS = ("sigma_", "cv_scale[", "theta[")


def is_spread(name: str) -> bool:
    """Whether the parameter is a measure of variance."""
    return name.startswith(_SPREADS)


def parameter_list(problem: "Problem") -> list[Parameter]:
    """Those that no observation bears on are fixed."""
    model, catch = problem.model, problem.observed[0]
    if not catch.seen.any():
        raise InputError("the catch is zero or missing in every year, so nothing sets the scale.")
    numbers, years = problem.survivorship(STARTING_F), len(problem.years)
    everywhere = np.ones(years, dtype=bool)
    guess = _guess(catch, everywhere, numbers) + 1e-3
    per_recruit = STARTING_F * (numbers * guess) @ problem.life.catch_weights.mean(axis=0)
    recruits = float(catch.total[catch.seen].mean() / max(per_recruit, 1e-300))
    is_joint = model.method in ("penalized", "likelihood")
    remedy = "Use the method laplace." if is_joint else "Set sigma_r_prior, or hold it in fixed."
    held = problem.held_sigma
    sigma_r = _sigma("sigma_r", held or 0.7, years, remedy, fixed=held is not None)
    items = [
        Parameter("mean_recruitment", recruits, remedy=SCALE_REMEDY),
        replace(sigma_r, collapses=is_joint),
    ]
    if model.recruitment != "constant":
        remedy = "Hold it with the setting fixed, give it a prior, or use constant recruitment."
        scale = Logit(0.2, 1.0 if model.recruitment == "beverton-holt" else 20.0)
        items.append(Parameter("steepness", 0.7, scale, edge="upper", remedy=remedy, information=1))
    for name, values in problem.covariates.items():
        unit = Linear(2.0 ** -np.round(np.log2(values.std())))
        items.append(Parameter(f"effect[{name}]", 0.0, unit, remedy="Remove this covariate."))
    if not model.virgin:
        # Deviations this wide leave no trace of the equilibrium that they are about.
        is_idle = model.fixed.get("sigma_initial", 1.0) > 5
        items += [
            replace(_INITIAL_F, fixed=is_idle, at_upper=_why_no_old_fish(problem)),
            Parameter("sigma_initial", 1.0, fixed=True),
        ]
    if model.fishing != "exact-catch":
        # Maximised jointly with F, this would collapse as sigma_r can.
        remedy = "Hold it with the setting fixed."
        items.append(_sigma("sigma_f", 0.5 if is_joint else 0.3, years, remedy, fixed=is_joint))
    if model.fishing == "effort":
        effort = problem.fleet.annual.column("effort")
        typical = float(np.median(effort[effort > 0])) if (effort > 0).any() else 1.0
        items.append(Parameter("effort_catchability", STARTING_F / typical, remedy=SCALE_REMEDY))
    for k, curve in enumerate(problem.blocks):
        rows = problem.block == k
        items += curve.parameters(_guess(catch, rows, numbers), fixed=not catch.size[rows].any())
    for item, source in zip(problem.observed, problem.sources, strict=True):
        if item is not catch:
            items += _index_parameters(item, recruits * numbers, model.scale_cvs)
        if source.curve is not None:
            guess = _guess(item, everywhere, numbers)
            items += source.curve.parameters(guess, fixed=not item.size.any())
        if source.has_ages and model.composition == "dirichlet-multinomial":
            items.append(_theta(item))
    return items


def _why_no_old_fish(problem: "Problem") -> str:
    """The cause, and a remedy, for an `initial_f` that rises without limit."""
    sampled = problem.years[problem.observed[0].size > 0]
    if sampled.size and sampled[0] > problem.years[0] + 2:
        return (
            f"The catch has no ages before {sampled[0]}, so nothing shows how many old fish there "
            f"were in {problem.years[0]}, and the fit does without them. Set first_year = "
            f"{sampled[0]}; or, if it was hardly fished before, hold initial_f at 0.01."
        )
    return (
        "The first years have far fewer old fish than any steady fishing would leave. Free them "
        "from that equilibrium, by holding sigma_initial at 10 with the setting fixed."
    )


def _guess(item: "Observed", rows: NDArray[np.bool_], numbers: Array) -> Array:
    """Selectivity as the ages seen over those in a stock at equilibrium, at most 1."""
    ratios = item.shares[rows].sum(axis=0) / numbers
    return np.asarray(ratios / ratios.max()) if ratios.any() else np.ones(len(numbers))


def _sigma(name: str, start: float, count: int, remedy: str, *, fixed: bool = False) -> Parameter:
    return Parameter(
        name,
        start,
        fixed=fixed,
        lower=LOWEST_SIGMA,
        upper=10.0,
        edge="lower",
        remedy=remedy,
        information=1.5 * max(count, 2),
    )


def _index_parameters(item: "Observed", numbers: Array, scale_cvs: bool) -> list[Parameter]:
    name, count = item.name, int(item.seen.sum())
    ratios = (item.total / (item.weights @ numbers))[item.seen]
    start = float(np.exp(np.log(ratios).mean())) if count else 1.0
    items = [Parameter(f"catchability[{name}]", start, fixed=not count, remedy=SCALE_REMEDY)]
    if item.sd is None or scale_cvs:
        key, start = ("sigma_index", 0.4) if item.sd is None else ("cv_scale", 1.0)
        remedy = "Give this index CVs, or hold this with the setting fixed."
        # One or two values, less their catchability, cannot show their own error.
        items.append(_sigma(f"{key}[{name}]", start, count, remedy, fixed=count < 3))
    return items


def _theta(item: "Observed") -> Parameter:
    return Parameter(
        f"theta[{item.name}]",
        0.1,
        fixed=not item.size.any(),
        upper=1000.0,
        edge="upper",
        remedy="Hold it with the setting fixed, or use the composition multinomial.",
        at_upper="These ages vary no more than a multinomial sample of their size would.",
        information=max(float(item.used.sum()) / 3, 2),
    )
