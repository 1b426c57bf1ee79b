"""Starting values from the data, and what to try when a parameter is undetermined."""

from dataclasses import replace

import numpy as np

from fishstate.inference.parameters import Linear, Parameter, Parameters
from fishstate.inference.symbolic import Array
from fishstate.models import biology
from fishstate.models.fitting import configured
from fishstate.models.state_space.equations import SERIES, rho_transform
from fishstate.models.state_space.problem import Problem
from fishstate.models.state_space.structure import NONE

_USUAL_F = 0.4
_SMALLEST_SD = 1e-4


def _sd(start: float, remedy: str, at_zero: str = "") -> Parameter:
    item = Parameter("", start, lower=_SMALLEST_SD, upper=100, edge="lower", remedy=remedy)
    return replace(item, at_lower=f"{at_zero} {remedy}".strip())


_USUAL = {
    "f_sd": _sd(0.25, "Share it with other ages in f_variances, or hold it with fixed."),
    "recruitment_sd": _sd(0.7, "Hold it at a plausible value with fixed, or give it a prior."),
    "survival_sd": _sd(
        0.2, "If survival has no process error, hold it at a small value, such as 0.01, with fixed."
    ),
    "observation_sd": _sd(
        0.4,
        "Share the variance with other ages in observation_variances, hold it with fixed, or "
        "leave out a short survey with drop_indices.",
        "The model then follows those observations exactly.",
    ),
    "f_correlation": Parameter(
        "",
        0.6,
        lower=-0.9999,
        upper=0.9999,
        edge="both",
        remedy="Hold it with fixed, or set f_correlation to independent.",
        at_upper="F changes alike at all ages. Hold it near that value with fixed, or use fewer "
        "f_states.",
    ),
    "correlation_distance": Parameter(
        "",
        1.0,
        lower=1e-4,
        upper=50,
        edge="both",
        remedy="Share it with other ages, or remove the fleet from observation_correlations.",
        at_upper="A long distance means independent errors. Share it with other ages, or remove "
        "the fleet from observation_correlations.",
    ),
    "catchability": Parameter(
        "",
        1.0,
        remedy="Share it with a neighbouring age in catchabilities, or set a younger plus_age.",
    ),
    "catchability_power": Parameter("", 1.0, remedy="Remove it from catchability_powers."),
    "catch_scale": Parameter(
        "", 1.0, remedy="Scale fewer years, or group them, in catch_scaling: some must be trusted."
    ),
    "recruitment_a": Parameter(
        "", 0.0, Linear(), remedy="Set recruitment to constant or random-walk."
    ),
    "recruitment_b": Parameter(
        "",
        1.0,
        edge="both",
        remedy="The data do not show where the stock-recruit curve bends, so do not rely on its "
        "Fmsy. Hold b with fixed, or set recruitment to random-walk.",
    ),
}


def starting_states(problem: Problem) -> Array:
    """Log N and log F from a cohort analysis of the catch, by year."""
    structure, natural = problem.structure, problem.life.natural_mortality
    catch = _without_gaps(problem.catch)
    numbers = catch / biology.baranov_catch(1, _USUAL_F, natural)
    for _ in range(2):  # the second pass starts from the first's recent shares caught
        for row in range(len(catch) - 2, -1, -1):
            survivors = numbers[row + 1, 1:].copy()
            survivors[-1] *= catch[row, -2] / catch[row, -2:].sum()
            half = np.exp(natural[row, :-1] / 2)
            numbers[row, :-1] = (survivors * half + catch[row, :-1]) * half
        shares = catch / numbers * np.exp(natural / 2)
        numbers[-1] = catch[-1] * np.exp(natural[-1] / 2) / np.median(shares[-10:], axis=0)
    log_fishing = np.log(-np.log1p(-np.minimum(shares, 0.9)))
    state_of = np.array(structure.f_state)
    by_state = [log_fishing[:, state_of == k].mean(axis=1) for k in range(len(structure.f_sd))]
    return np.column_stack([np.log(numbers), *by_state])


def _without_gaps(catch: Array) -> Array:
    """The catch with gaps interpolated on the log scale, and a trace where there is never any."""
    rows, filled = np.arange(len(catch)), np.full(catch.shape, 1e-3 * catch[catch > 0].min())
    for age, seen in enumerate(catch.T > 0):
        if seen.any():
            filled[:, age] = np.exp(np.interp(rows, rows[seen], np.log(catch[seen, age])))
        elif age and np.isnan(catch[:, age]).all():
            filled[:, age] = filled[:, age - 1] / 2
    return filled


def parameters_of(problem: Problem, states: Array) -> Parameters:
    """The parameters, with catchabilities and the stock-recruit curve fitted to `states`."""
    structure, names = problem.structure, problem.layout.names
    items = [replace(_USUAL[name.partition("[")[0]], name=name) for name in names]
    values = problem.outputs_at(states)
    gaps = np.log(problem.observed) - values[:, -problem.observed.shape[1] :]
    counts = _observations_behind(problem)
    catchability = np.array([q for observer in structure.observers for q in observer.catchability])
    for k in set(catchability.tolist()) - {NONE}:
        if counts[k]:
            start = float(np.exp(np.nanmedian(gaps[:, catchability == k])))
            items[k] = replace(items[k], start=start)
    if structure.rho != NONE:
        items[structure.rho] = replace(items[structure.rho], transform=rho_transform(structure))
    if structure.curve:
        spawners = values[problem.rows[:, -1], SERIES.index("ssb")]
        b = 0.5 / spawners.mean() if structure.needs_spawners else 0.0
        shape = biology.log_recruitment(structure.mean_curve, 0, b, spawners)
        for k, start in zip(structure.curve, (np.mean(states[:, 0] - shape), b), strict=False):
            items[k] = replace(items[k], start=float(start))
    weights = {"catchability": 4.0, "catch_scale": 8.0, "catchability_power": 400.0}
    weights |= {"f_correlation": 0.05, "correlation_distance": 0.2, "recruitment_b": 0.2}
    for k, item in enumerate(items):
        information = max(counts[k] * weights.get(item.name.partition("[")[0], 1.0), 1.0)
        # A parameter that no observation bears on, as after a peel, stays where it is.
        items[k] = replace(item, fixed=not counts[k], information=information)
    return configured(items, problem.model)


def with_sds_scaled(parameters: Parameters, factor: float) -> Parameters:
    """The parameters with every free standard deviation started at `factor` times its value."""
    is_sd = [not p.fixed and p.name.partition("[")[0].endswith("_sd") for p in parameters]
    pairs = zip(parameters, is_sd, strict=True)
    return Parameters([replace(p, start=p.start * factor) if sd else p for p, sd in pairs])


def _observations_behind(problem: Problem) -> Array:
    """How many observations or process errors each parameter bears on."""
    structure, years = problem.structure, len(problem.seen)
    counts = np.zeros(len(problem.layout.names) + 1)  # the last takes whatever has no parameter
    np.add.at(counts, [*structure.f_sd, *structure.n_sd], years / 2)
    np.add.at(counts, np.array(structure.curve, dtype=int), years)
    counts[structure.rho] += years * len(structure.f_sd)
    for observer, columns in zip(structure.observers, problem.columns, strict=True):
        seen = problem.seen[:, columns]
        for places in (observer.sd, observer.catchability, observer.power):
            np.add.at(counts, list(places), seen.sum(axis=0))
        spanned = (seen.cumsum(axis=1) > 0) & (
            seen.cumsum(axis=1) < seen.sum(axis=1, keepdims=True)
        )
        np.add.at(
            counts, np.array(observer.distance, int), spanned.sum(axis=0)[: len(observer.distance)]
        )
    fished = structure.observers[0].ages
    np.add.at(counts, problem.layout.scales[:, fished], problem.seen[:, problem.columns[0]])
    return counts[:-1]
