"""ICES' advice from surplus production: a percentile of the catch at a target F."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from fishstate.advice.forecast import forecast_table, highest
from fishstate.advice.ices import basis_in_words
from fishstate.advice.reference import Point
from fishstate.advice.result import Advice, finished_advice
from fishstate.advice.scenarios import Target, table_scenarios
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.sheet import intermediate_values, intermediate_words
from fishstate.errors import InputError, NotConvergedError
from fishstate.inference.symbolic import Array
from fishstate.modelling.banded import banded_laplace, belief_at
from fishstate.modelling.beliefs import Belief, Sample, SkewedSample, Summary
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import continued
from fishstate.modelling.tables import Estimates
from fishstate.models.biology import HIGHEST_F
from fishstate.models.surplus_production.engine import ENGINE
from fishstate.models.surplus_production.statement import StatedProduction, state_model
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit
from fishstate.results.text import shown

_NO_FISHING = 1e-12


def fitted_points(fit: Fit) -> dict[str, Point]:
    """The model's own Fmsy, Bmsy and MSY."""
    reason = "The noise in biomass outweighs its growth."
    rows = fit.parameters.loc[["fmsy", "bmsy", "msy"], ["estimate", "lower", "upper"]]
    return {
        str(n): Point(*row) if row.iloc[0] > 0 else Point(reason=reason)
        for n, row in rows.iterrows()
    }


@dataclass(frozen=True)
class _Outcome:
    """The stock when log F is shifted at the start of some years."""

    problem: Problem[StatedProduction]
    belief: Belief

    def values(self, name: str, year: int) -> Array:
        grid = self.problem.dynamics.grid
        row = grid.nearest([year]) + (grid.steps_per_year - 1) * (name == "catch")
        return Estimates(self.problem, self.belief, np.array([year]), row).values(name)[name][
            :, 0, 0
        ]

    def summary(self, name: str, year: int) -> Summary:
        return self.belief.summary(self.values(name, year))

    def percentile(self, name: str, year: int, share: float) -> float:
        if isinstance(self.belief, Sample):
            return float(np.quantile(self.values(name, year), share))
        estimate, se, *_ = self.summary(name, year)
        return float(estimate * np.exp(ndtri(share) * se / estimate))

    def risk(self, year: int, limit: float) -> float:
        if isinstance(self.belief, Sample):
            return float(np.mean(self.values("b_over_bmsy", year) < limit))
        estimate, se, *_ = self.summary("b_over_bmsy", year)
        return float(ndtr(np.log(max(limit, 1e-300) / estimate) * estimate / se))


class _Manager:
    def __init__(self, fit: Fit, settings: AdviceSettings, seed: int) -> None:
        self.fit, self.settings, self.seed = fit, settings, seed
        self.fitted = ENGINE.problem_of(fit)
        self.first = self.fitted.dynamics.grid.until - 1
        self.between = settings._between()
        self.year = self.first + (len(self.between.targets) if self.between else 0)
        self.problem = Problem(state_model(fit.settings, fit.data, self.year + 2))  # type: ignore[arg-type]
        self.posterior: Any = ENGINE.belief(fit, self.fitted) if "draws" in fit._state else None
        self.fmsy = float(fit.parameters["estimate"]["fmsy"])

    def _paths(self, shifts: dict[int, float]) -> tuple[Problem[StatedProduction], Sample]:
        """The fitted states, or the posterior's, carried on with each shift counted as known."""
        problem, state = Problem(self.problem.dynamics), self.fit._state
        grid, rng = problem.dynamics.grid, np.random.default_rng(self.seed)
        for year, shift in shifts.items():
            problem.tables["management"][grid.nearest(year)] = shift
        paths = self.posterior or Sample(state["x"][None], state["states"][None])
        known = paths.states[:, : grid.nearest(self.first) + 1].copy()
        known[:, -1, problem.columns["log_rate"]] += shifts.get(self.first, 0)
        return problem, SkewedSample(
            *continued(problem, paths.x, known, rng if self.posterior else None)
        )

    def outcome(self, shifts: dict[int, float]) -> _Outcome:
        """Both processes keep their noise."""
        (problem, paths), state = self._paths(shifts), self.fit._state
        if self.posterior:
            return _Outcome(problem, paths)
        laplace = banded_laplace(problem, paths.states[0])
        if (mode := laplace.mode(state["x"])) is None:
            raise NotConvergedError("cannot forecast from this fit: its biomass has no best path.")
        return _Outcome(problem, belief_at(problem, laplace, mode, state["covariance"]))

    def shifted(
        self, shifts: dict[int, float], before: _Outcome, year: int, target: Target
    ) -> tuple[dict[int, float], float]:
        """The shifts with one that meets this year's target, and the F that it gives.

        `before` is the outcome of the `shifts` as they are.
        """
        settings = self.settings
        name = "fishing_mortality" + "_season_free" * (settings.seasonal_f == "mean")
        usual, (kind, value) = float(before.summary(name, year).estimate), target

        def at(rate: float) -> dict[int, float]:
            return shifts | {year: float(np.log(max(rate, _NO_FISHING) / usual))}

        def taking(catch: float) -> float:
            return highest(
                lambda rate: float(self._central_catch(at(rate), year)) - catch, HIGHEST_F
            )

        rate = self.fmsy if value == "fmsy" else value
        if isinstance(rate, str) or kind not in (
            "f",
            "multiplier",
            "catch",
            "landings",
            "tac",
            "msy-rule",
            "scaled",
        ):
            raise InputError(
                "for surplus production under ices, a scenario is msy-rule, fmsy, status-quo, "
                "no-fishing, or a value of f, multiplier or catch."
            )
        if kind == "tac" and not settings.last_tac:
            raise InputError("a scenario about the TAC needs the setting last_tac.")
        if kind in ("catch", "landings", "tac"):
            rate = taking(rate * ((settings.last_tac or 0) if kind == "tac" else 1))
        if kind in ("msy-rule", "scaled"):
            status = float(before.summary("b_over_bmsy", year).estimate)
            rate *= min(1, status / settings.trigger_fraction) * (status >= settings.limit_fraction)
        if kind == "msy-rule" and rate:
            rate = taking(
                self.outcome(at(rate)).percentile("catch", year, settings.percentile / 100)
            )
        rate *= usual if kind == "multiplier" else 1
        return at(rate), rate

    def _central_catch(self, shifts: dict[int, float], year: int) -> float:
        return float(np.median(_Outcome(*self._paths(shifts)).values("catch", year)))

    def row(self, outcome: _Outcome, year: int, *, is_fished: bool = True) -> dict[str, float]:
        row: dict[str, float] = {"year": year}
        names = {"catch": "catch", "f": "fishing_mortality_season_free", "ssb": "biomass"}
        for key, name in names.items():
            estimate, _, lower, upper = (
                float(x) * (is_fished or key == "ssb") for x in outcome.summary(name, year)
            )
            row |= {key: estimate, f"{key}_lower": lower, f"{key}_upper": upper}
        row["b_over_bmsy"] = float(outcome.summary("b_over_bmsy", year).estimate)
        row |= {"f_over_fmsy": row["f"] / self.fmsy, "landings": row["catch"], "shortfall": 0.0}
        return row | {"probability_below_limit": outcome.risk(year, self.settings.limit_fraction)}


def production_advice(fit: Fit, settings: AdviceSettings, seed: int, checks: list[Check]) -> Advice:
    points = fitted_points(fit)
    if np.isnan(points["fmsy"].estimate):
        raise NotConvergedError(
            f"this fit has no Fmsy, and so gives no advice. {points['fmsy'].reason} Give "
            "growth_rate a prior."
        )
    for key in settings._chosen() & {
        "fmsy",
        "limit_biomass",
        "trigger_biomass",
        "recruitment_years",
        "forecast_biology",
    }:
        if getattr(settings, key) is not None:
            raise InputError(
                f"setting {key}: surplus production has its own points. Use limit_fraction and "
                "trigger_fraction."
            )
    manager, shifts = _Manager(fit, settings, seed), dict[int, float]()
    year, between, before = manager.year, manager.between, manager.outcome(shifts)
    for own, target in enumerate(between.targets if between else (), start=manager.first):
        shifts = manager.shifted(shifts, before, own, target)[0]
        before = manager.outcome(shifts)
    earlier = [manager.row(before, own) for own in range(manager.first, year)]
    texts = settings.scenarios or ("msy-rule", "fmsy", "status-quo", "no-fishing")
    scenarios = table_scenarios(texts)
    rows = {}
    for scenario in scenarios:
        if scenario.targets[1:]:
            raise InputError(
                f"scenario {scenario.name}: this advice is for one year. Use intermediate for "
                "those before."
            )
        own_shifts, rate = manager.shifted(shifts, before, year, scenario.targets[0])
        outcome = manager.outcome(own_shifts)
        rows[scenario.name] = earlier + [
            manager.row(outcome, y, is_fished=rate > 0) for y in (year, year + 1)
        ]
    bmsy = points["bmsy"].estimate
    points["blim"] = Point(settings.limit_fraction * bmsy, reason="A share of Bmsy.")
    points["btrigger"] = Point(settings.trigger_fraction * bmsy, reason="A share of Bmsy.")
    values = _values(settings, manager, earlier, points["blim"].estimate)
    words = [basis_in_words(scenario, year, True) for scenario in scenarios]
    return finished_advice(
        fit,
        settings,
        seed,
        [*checks, *_season_checks(manager, before)],
        points,
        forecast_table(rows),
        words,
        {},
        values,
    )


def _values(
    settings: AdviceSettings, manager: _Manager, earlier: list[dict[str, float]], limit: float
) -> dict[str, Any]:
    between = intermediate_values(manager.between, earlier)
    basis = [
        f"The advice is the catch's percentile {settings.percentile:g} at Fmsy. That F falls in a "
        f"line to the origin below {settings.trigger_fraction:g} of Bmsy, and is zero below "
        f"{settings.limit_fraction:g} of it.",
        f"F stays at its last estimate until the start of {manager.first}.",
        *intermediate_words(between),
    ]
    return {
        "advice_year": manager.year,
        "limit_biomass": limit,
        "limit_source": "a share of Bmsy",
        "intermediate": between,
        "basis": basis,
    }


def _season_checks(manager: _Manager, outcome: _Outcome) -> list[Check]:
    mean, start = (
        outcome.summary(f"fishing_mortality{x}", manager.year).estimate
        for x in ("_season_free", "")
    )
    if manager.settings.seasonal_f == "mean" or abs(mean / start - 1) < 0.02:
        return []
    message = (
        f"As in SPiCT, each target is the F on 1 January. The year's mean F is then "
        f"{shown(float(mean / start))} times the target. To make it the mean, set seasonal_f = "
        f"mean."
    )
    return [warning("seasons", message)]
