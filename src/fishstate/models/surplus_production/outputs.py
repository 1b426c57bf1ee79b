"""The series and tables of a surplus production fit, and its checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.intervals import TIME_TOLERANCE, is_closed
from fishstate.data.series import CatchSeries
from fishstate.data.timed import TOTALS
from fishstate.errors import listing, spans
from fishstate.inference.estimation import Estimate
from fishstate.inference.symbolic import Array, Value
from fishstate.modelling.beliefs import Belief
from fishstate.modelling.problem import Problem
from fishstate.modelling.tables import Estimates
from fishstate.models.fish.biology import HIGHEST_F
from fishstate.models.surplus_production import seasons
from fishstate.models.surplus_production.grid import catches
from fishstate.models.surplus_production.settings import SurplusProduction
from fishstate.models.surplus_production.statement import (
    SCALE_REMEDY,
    StatedProduction,
    chosen_priors,
)
from fishstate.results.checks import Check, Status, failure, warning
from fishstate.results.tables import Z95, parameter_table
from fishstate.results.text import shown

_POINTS = ("bmsy", "fmsy", "msy")
_DERIVED = ("growth_rate", "deterministic_msy", *_POINTS)
_LONGEST_GAP = 10
_WIDEST = 10
"""An interval's upper end over its lower: one order of magnitude."""
_RESTS_ON_PRIOR = 0.5
"""The share of the prior's variance that is left, above which the data add little to it."""


def results(
    model: SurplusProduction,
    data: CatchSeries,
    estimate: Estimate,
    problem: Problem[StatedProduction],
    belief: Belief,
) -> dict[str, Any]:
    """All of a fit's results, as arguments for `finished_fit`."""
    stated, grid = problem.dynamics, problem.dynamics.grid
    stock, seen = _Stock(problem, belief), stated.placed.dropna(subset="value")
    parts = _main_results(stock, estimate)
    caught = grid.years[:-1]
    year_ends = grid.nearest(caught) + grid.steps_per_year - 1
    parts["series"] |= Estimates(problem, belief, caught, year_ends).series("catch")
    status, priors = stock.status(), _priors(model, data, problem, belief)
    main = parts["tables"]
    parts["tables"] = {
        "parameters": main["parameters"],
        "observations": _observations(stated, problem, belief),
        "status": status.reset_index(),
        "priors": priors,
        "production": _production(problem, estimate),
        "yearly_means": main["yearly_means"],
    }
    parts["checks"] = [*_data_checks(model, data, seen), *parts["checks"]]
    if np.isfinite(estimate.value):
        peak = float(np.ravel(problem.numeric(estimate.x).model.peak)[0])
        fmsy = stock.derived["fmsy"][0]
        parts["checks"] += _checks(status.loc[stock.ratios], peak, fmsy, stock.has_status)
    parts["checks"] += _size_checks(status.loc["biomass"])
    notes = [*seasons.in_words(seen, model), *_notes(model, priors, estimate, stated)]
    return parts | {"notes": notes}


def lean_results(
    estimate: Estimate, problem: Problem[StatedProduction], belief: Belief
) -> dict[str, Any]:
    """The results that a diagnostic reads of a refit."""
    return _main_results(_Stock(problem, belief), estimate)


class _Stock:
    """Biomass, F and their ratios to the reference points.

    Attributes:
        fishing, ratios: The names of the F that is judged, and of B/Bmsy and F/Fmsy.
        last_row: The step of the last observation.
        derived: Estimate, standard error and limits of the reference points and their like.
        has_status: Whether the reference points are above zero.
    """

    def __init__(self, problem: Problem[StatedProduction], belief: Belief) -> None:
        self.problem, self.belief = problem, belief
        stated, grid = problem.dynamics, problem.dynamics.grid
        suffix = "_season_free" if stated.has_seasons else ""
        self.fishing = f"fishing_mortality{suffix}"
        self.ratios = ["b_over_bmsy", f"f_over_fmsy{suffix}"]
        self.names = [*dict.fromkeys([*stated.series, self.fishing, *self.ratios])]
        seen = stated.placed.dropna(subset="value")
        is_total = seen["series"].isin(TOTALS)
        last = np.where(is_total, seen["end"] - stated.step_length, seen["time"]).max()
        self.last_row = int((last - grid.start) * grid.steps_per_year + TIME_TOLERANCE)
        self.last_catch_year = int(seen["year"][seen["series"] == "catch"].max())
        self._last = Estimates(problem, belief, grid.years[-1:], np.array([self.last_row]))
        self.derived = _summaries(
            self._last,
            {name: lambda model, now, name=name: getattr(model, name) for name in _DERIVED},
        )
        self.has_status = all(self.derived[name][0] > 0 for name in _POINTS)

    def by_year(self) -> dict[str, pd.DataFrame]:
        """Each series at the start of each year."""
        grid = self.problem.dynamics.grid
        return self._series(
            Estimates(self.problem, self.belief, grid.years, grid.nearest(grid.years))
        )

    def status(self) -> pd.DataFrame:
        """At the last observation, a row for each quantity."""
        return pd.concat(self._series(self._last), names=["quantity"]).droplevel(1)

    def _series(self, estimates: Estimates) -> dict[str, pd.DataFrame]:
        series, stated = estimates.series(*self.names), self.problem.dynamics
        if stated.has_seasons and not stated.is_smooth:
            # F at an instant would be that of one season, and may be nothing.
            for name in ("fishing_mortality", "f_over_fmsy"):
                series[name] = series[f"{name}_season_free"].copy()
        return {name: table * self._blanking(name) for name, table in series.items()}

    def _blanking(self, name: str) -> float:
        """NaN for a ratio to a reference point that does not exist, and else 1."""
        return np.nan if "_over_" in name and not self.has_status else 1.0

    def yearly_means(self, x: Array) -> pd.DataFrame:
        """The mean of each series over each calendar year that the data cover."""
        stated, grid = self.problem.dynamics, self.problem.dynamics.grid
        path = self.problem.numeric(x).values(self.belief.centre(), *self.names)
        year_of_step = np.floor(grid.times + TIME_TOLERANCE).astype(int)
        years = np.arange(grid.years[0], int(grid.data_end + stated.step_length + TIME_TOLERANCE))
        is_in_year = year_of_step == years[:, None]
        shares = is_in_year / is_in_year.sum(axis=1, keepdims=True)
        means = {name: shares @ path[name][:, 0] * self._blanking(name) for name in self.names}
        return pd.DataFrame({"year": years, **means})


def _main_results(stock: _Stock, estimate: Estimate) -> dict[str, Any]:
    problem, grid = stock.problem, stock.problem.dynamics.grid
    rows = {
        name: (*values, False)
        for name, values in stock.derived.items()
        if name not in problem.places
    }
    if not stock.has_status:
        rows |= dict.fromkeys(_POINTS, (*[np.nan] * 4, False))
    checks = []
    if not np.isfinite(estimate.value):
        checks.append(failure("states", f"No start gave the states a proper mode. {SCALE_REMEDY}"))
    return {
        "series": stock.by_year(),
        "tables": {
            "parameters": parameter_table(estimate, rows),
            "yearly_means": stock.yearly_means(estimate.x),
        },
        "checks": checks,
        "values": {
            "last_catch_year": stock.last_catch_year,
            "status_time": float(grid.times[stock.last_row]),
            "last_estimate_year": min(int(grid.data_end + TIME_TOLERANCE), int(grid.years[-1])),
            "key_series": ["biomass", stock.fishing],
            "judged_series": stock.ratios if stock.has_status else ["biomass", stock.fishing],
        },
        "likelihood": None,
    }


def _summaries(estimates: Estimates, quantities: dict[str, Any]) -> dict[str, list[float]]:
    values = estimates.evaluate(
        lambda model, now: {name: quantity(model, now) for name, quantity in quantities.items()}
    )
    return {
        name: [float(x[0, 0]) for x in estimates.belief.summary(values[name])]
        for name in quantities
    }


def _observations(
    stated: StatedProduction, problem: Problem[StatedProduction], belief: Belief
) -> pd.DataFrame:
    rows = np.unique(stated.placed["row"])
    table = Estimates(problem, belief, rows, rows).observations().rename(columns={"year": "row"})
    placed = stated.placed.rename(columns={"series": "name"})[["year", "time", "name", "row"]]
    table = placed.merge(table).sort_values(["fleet", "time"], ignore_index=True)
    return table[["year", "fleet", "name", "age", "time", *table.columns[-5:]]]


def _production(problem: Problem[StatedProduction], estimate: Estimate) -> pd.DataFrame:
    model = problem.numeric(estimate.x).model
    biomass = np.linspace(1e-4, 1, 101) * model.carrying_capacity
    production = biomass * model.production_rate(np.log(biomass))
    return pd.DataFrame({"biomass": np.ravel(biomass), "production": np.ravel(production)})


def _priors(
    model: SurplusProduction, data: CatchSeries, problem: Problem[StatedProduction], belief: Belief
) -> pd.DataFrame:
    """Each prior beside its estimate. The very wide ones that only stabilise are left out."""
    grid, rows = problem.dynamics.grid, []

    def add(name: str, prior: tuple[float, ...], row: Any, quantity: Any) -> None:
        estimates = Estimates(problem, belief, grid.years[:1], np.array([row]))
        estimate, se, lower, upper = _summaries(estimates, {name: quantity})[name]
        median, sd = prior
        rows.append(
            (
                name,
                median,
                *median * np.exp([-Z95 * sd, Z95 * sd]),
                estimate,
                lower,
                upper,
                (se / estimate / sd) ** 2,
            )
        )

    indices = [name for name in data.index_names if name != "effort"]
    for name, prior in chosen_priors(model, data).items():
        if name == "initial_depletion":
            add(name, prior, 0, lambda stock, now: now.biomass / stock.carrying_capacity)
        elif name not in model.fixed:
            labels = [f"{name}[{index}]" for index in indices] if name == "index_ratio" else [name]
            for k, label in enumerate(labels):
                add(
                    label,
                    prior,
                    0,
                    lambda stock, now, name=name, k=k: stock.quantities_with_prior(name)[k],
                )
    for name, (time, *prior_at) in model.state_priors.items():
        add(
            f"{name}[{time:g}]",
            tuple(prior_at),
            grid.nearest(time),
            lambda stock, now, name=name: stock.state_with_prior(now, name),
        )
    columns = [
        "name",
        "prior",
        "prior_lower",
        "prior_upper",
        "estimate",
        "lower",
        "upper",
        "variance_left",
    ]
    return pd.DataFrame(rows, columns=columns)


def _data_checks(
    model: SurplusProduction, data: CatchSeries, seen: pd.DataFrame
) -> Iterator[Check]:
    if (misfit := seasons.misfit_of_steps(seen, model.steps_per_year or 1)) > 0.05:
        yield warning(
            "data",
            f"With {model.steps_per_year} steps a year, some catches are fitted over times that "
            f"are {misfit:.0%} or more off their own. Leave steps_per_year unset, or join catches.",
        )
    if unknown := seasons.recent_unknown_gaps(seen, model):
        yield warning(
            "data",
            f"There is no catch from {listing(unknown)}. It is taken as unknown, so the model "
            "assumes that fishing went on. If the fishery was closed, enter a small catch there.",
        )
    if data.timed:
        rows = data.timed.frame().query("series == 'catch' and value <= 0")
        if model.recurring_gaps == "closed":
            rows = rows[~is_closed(catches(seen), ((rows["time"] + rows["end"]) / 2).to_numpy())]
        zeros = rows["year"].tolist()
    else:
        zeros = data.years[data.catch.values[:, 0] == 0].tolist()
    if zeros:
        yield warning(
            "data",
            f"A catch of 0 in {spans(zeros)} is taken as missing, so the model assumes that "
            f"fishing went on. If the fishery was closed, enter a small catch instead.",
        )
    counts = seen.groupby("series").size()
    if len(lone := counts.index[counts < 3]):
        yield warning(
            "data",
            f"{listing(lone)} has under three values, which say nothing of the stock. Look for a "
            f"mistyped name, or leave it out with drop_indices.",
        )
    years = np.unique(seen["year"])
    if (gaps := np.diff(years)).max(initial=0) > _LONGEST_GAP:
        before, after = years[gaps.argmax() :][:2]
        yield warning(
            "data", f"Nothing is observed between {before} and {after}. Look for a mistyped time."
        )


def _size_checks(biomass: Value) -> list[Check]:
    if not biomass["upper"] > 1e4 * biomass["lower"]:
        return []
    message = (
        f"Biomass is known only to a factor of {(biomass['upper'] / biomass['estimate']):,.0f}, "
        "so use just the ratios."
    )
    return [warning("scale", f"{message} {SCALE_REMEDY}")]


def _checks(status: pd.DataFrame, peak: float, fmsy: float, is_defined: bool) -> Iterator[Check]:
    """Items 5 and 6 of the acceptance checklist."""
    message, doubt = f"Production peaks at {peak:.2f} of the carrying capacity.", ""
    if not 0.1 <= peak <= 0.9:
        doubt = " That is not a plausible curve. Fix shape at 2, or give it a tighter prior."
    elif fmsy > HIGHEST_F:
        doubt = f" But an Fmsy of {fmsy:.3g} is not plausible. Give growth_rate a prior."
    yield Check(
        "production curve", "warn" if doubt else "pass", message + doubt, peak, "0.1 to 0.9"
    )
    if not is_defined:
        message = (
            "The stochastic reference points are not above zero, since the noise in biomass "
            "outweighs its growth. So there is no status or advice. Give growth_rate a prior, or "
            "set reference_points to deterministic."
        )
        yield warning("status", message)
    elif np.isfinite(width := float((status["upper"] / status["lower"]).max(skipna=False))):
        message = f"The wider 95% interval of the final status is {shown(round(width, 1))}-fold."
        if width > _WIDEST:
            message += f" That is too uncertain for advice. {SCALE_REMEDY}"
        verdict: Status = "warn" if width > _WIDEST else "pass"
        yield Check("status", verdict, message, float(np.log10(width)), "at most 1, in log10")


def _notes(
    model: SurplusProduction, priors: pd.DataFrame, estimate: Estimate, stated: StatedProduction
) -> Iterator[str]:
    if len(resting := priors.loc[priors["variance_left"] > _RESTS_ON_PRIOR, "name"]):
        is_scale = resting.str.contains(
            "growth|capacity|msy|depletion|catchability|shape|biomass\\[|mortality"
        ).any()
        effect = (
            "So do the status and the advice" if is_scale else "So do the widths of the intervals"
        )
        yield f"These rest mostly on their priors: {listing(resting)}. {effect}."
    noise = estimate.parameters.names.index("biomass_sd")
    is_vague = estimate.covariance[noise, noise] > 0.7**2 or noise in estimate.held
    if is_vague and "biomass_sd" not in model.priors:
        yield (
            "The noise in biomass is poorly known, and tends to be estimated too low. The "
            "intervals may then be too narrow. Compare prior_set = guideline, or the method "
            "bayes."
        )
    if model.reference_points == "stochastic" and estimate.natural.get("shape", 2) < 1:
        yield (
            "The stochastic reference points were derived for a shape above 1. Compare the "
            "deterministic ones."
        )
    yield (
        f"The data end at {stated.grid.data_end:.6g}. Later values are forecasts, with F unchanged."
    )
