"""The stock after the last catch, with its uncertainty, ready to be carried forward."""

from dataclasses import replace

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.inference.symbolic import Array
from fishstate.models.biology import curve_from_steepness
from fishstate.models.catch_at_age.problem import Problem
from fishstate.models.catch_at_age.uncertainty import Uncertainty
from fishstate.models.population import AgePopulation, CurveRenewal, LifeTable, selectivity_years
from fishstate.models.protocol import Future

_TINY = 1e-100
"""Keeps the logarithm finite where there is no fishing."""
_BATCH = 500


def final_population(
    problem: Problem, uncertainty: Uncertainty, window: range, draws: int, future: Future
) -> AgePopulation:
    stock, last = problem.stock, catch_years(problem.stock)[-1]
    batches = np.array_split(uncertainty.points, -(-len(uncertainty.points) // _BATCH))
    found = [_logs(problem, points, window, last) for points in batches]
    ends = np.cumsum([part.shape[1] for part in found[0].values()])
    logs = uncertainty.draws(
        np.vstack([np.hstack(list(f.values())) for f in found]), draws, future.rng
    )
    drawn = dict(zip(found[0], np.split(logs, ends[:-1], axis=1), strict=True))
    renewal = _renewal(problem, drawn.pop("parameters"))
    drawn = {name: np.exp(values) for name, values in drawn.items()}
    rows = list(problem.shape.fbar_rows)

    def scaled(selectivity: Array) -> Array:
        return np.asarray(selectivity / selectivity[:, rows].mean(axis=1, keepdims=True))

    before = AgePopulation(
        year=last,
        numbers=drawn["numbers"],
        selectivity=scaled(drawn["selectivity"]),
        recent_fishing=drawn["recent_fishing"][:, 0] * (drawn["recent_fishing"][:, 0] > _TINY),
        life=LifeTable.of_year(stock, last),
        renewal=renewal,
        past_spawners=tuple(drawn["past_spawners"].T),
        pulse=problem.shape.pulse,
    )
    after = replace(
        before.advanced(drawn["fbar"][:, 0], future),
        selectivity=scaled(drawn["recent_selectivity"]),
        life=LifeTable.averaged(stock, window),
    )
    if last == stock.years[-1]:
        return after
    # A survey after the last catch has already informed that year's recruitment.
    numbers = np.column_stack([drawn["next_recruits"], after.numbers[:, 1:]])
    return replace(after, numbers=numbers, unborn=False)


def _logs(problem: Problem, points: Array, window: range, last: int) -> dict[str, Array]:
    """What a forecast starts from, a row per point, on scales where it is close to normal."""
    values = problem.evaluate(points, "numbers", "selectivity", "level", "fbar", "ssb")
    row, recent = last - problem.years[0], np.array(window) - problem.years[0]
    fished = selectivity_years(problem.stock, window) - problem.years[0]
    born = np.maximum(np.arange(row - problem.stock.ages[0], row), 0)
    fishing = (values["level"] + _TINY) * values["selectivity"]
    positive = {
        "numbers": values["numbers"][:, row],
        "next_recruits": values["numbers"][:, row + 1 : row + 2, 0],
        "selectivity": values["selectivity"][:, row],
        "fbar": values["fbar"][:, row],
        "recent_selectivity": fishing[:, fished].mean(axis=1),
        "recent_fishing": values["fbar"][:, recent].mean(axis=1),
        "past_spawners": values["ssb"][:, born, 0],
    }
    logs = {name: np.log(part + _TINY**2) for name, part in positive.items()}
    return logs | {"parameters": points[:, : len(problem.items)]}


def _renewal(problem: Problem, working: Array) -> CurveRenewal:
    """Future covariates are unknown, so their past variation joins that of the deviations."""
    natural, curve = problem.natural(working), problem.model.recruitment
    variance = np.zeros(len(working))
    if problem.covariates:
        effects = [np.outer(natural[f"effect[{n}]"], x) for n, x in problem.covariates.items()]
        variance = np.sum(effects, axis=0).var(axis=1)
    recruits = natural["mean_recruitment"]
    spawners = recruits * problem.unfished_per_recruit()
    a, b = curve_from_steepness(curve, recruits, spawners, natural.get("steepness"))
    sd = np.sqrt(natural["sigma_r"] ** 2 + variance)
    return CurveRenewal(curve, a + variance / 2, b, sd, curve_is_mean=True)
