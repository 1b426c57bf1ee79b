"""The series and tables of a surplus production fit, and its checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.intervals import SLACK, is_closed
from fishstate.data.series import CatchSeries
from fishstate.data.timed import TOTALS
from fishstate.errors import listing, spans
from fishstate.inference.estimation import Estimate
from fishstate.inference.symbolic import Value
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

_DERIVED = ("growth_rate", "deterministic_msy", "bmsy", "fmsy", "msy")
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
    stated, grid = problem.dynamics, problem.dynamics.grid
    free = "_season_free" if stated.has_seasons else ""
    ratios = ["b_over_bmsy", f"f_over_fmsy{free}"]
    names = [*dict.fromkeys([*stated.series, f"fishing_mortality{free}", *ratios])]
    series = Estimates(problem, belief, grid.years, grid.nearest(grid.years)).series(*names)
    caught = grid.years[:-1]
    series |= Estimates(
        problem, belief, caught, grid.nearest(caught) + grid.steps_per_year - 1
    ).series("catch")

    seen = stated.placed.dropna(subset="value")
    last = np.where(
        seen["series"].isin(TOTALS), seen["end"] - stated.step_length, seen["time"]
    ).max()
    row = int((last - grid.start) * grid.steps_per_year + SLACK)
    final = Estimates(problem, belief, grid.years[-1:], np.array([row]))
    status = pd.concat(final.series(*names), names=["quantity"]).droplevel(1)
    if stated.has_seasons and not stated.is_smooth:
        # F at an instant would be that of one season, and may be nothing.
        for name in ("fishing_mortality", "f_over_fmsy"):
            series[name], status.loc[name] = series[name + free].copy(), status.loc[name + free]
    derived = _summaries(
        final, {name: lambda own, now, name=name: getattr(own, name) for name in _DERIVED}
    )
    rows = {
        name: (*values, False) for name, values in derived.items() if name not in problem.places
    }
    is_defined = all(derived[name][0] > 0 for name in ("bmsy", "fmsy", "msy"))
    if not is_defined:
        for name in (name for name in names if "_over_" in name):
            series[name] *= np.nan
            status.loc[name] = np.nan
        rows |= dict.fromkeys(("bmsy", "fmsy", "msy"), (*[np.nan] * 4, False))
    priors = _priors(model, data, problem, belief)
    path = problem.numeric(estimate.x).values(belief.points()[1][0, :, 0], *names)
    means = (
        pd.DataFrame({name: values[:, 0] for name, values in path.items()})
        .groupby(np.floor(grid.times + SLACK).astype(int))
        .mean()
    )
    means = means.loc[grid.years[0] : int(grid.data_end + stated.step_length + SLACK) - 1]
    peak = float(np.ravel(problem.numeric(estimate.x).model.peak)[0])
    return {
        "series": series,
        "tables": {
            "parameters": parameter_table(estimate, rows),
            "observations": _observations(stated, problem, belief),
            "status": status.reset_index(),
            "priors": priors,
            "production": _production(problem, estimate),
            "yearly_means": means.where(
                is_defined | ~means.columns.str.contains("_over_") + np.zeros(means.shape, bool)
            )
            .rename_axis("year")
            .reset_index(),
        },
        "checks": [
            *_data_checks(model, data, seen),
            *_checks(model, estimate, status.loc[ratios], peak, derived["fmsy"][0], is_defined),
            *_size_checks(status.loc["biomass"]),
        ],
        "notes": [*seasons.in_words(seen, model), *_notes(model, priors, estimate, stated)],
        "values": {
            "last_catch_year": int(seen.query("series == 'catch'")["year"].max()),
            "status_time": float(grid.times[row]),
            "last_estimate_year": min(int(grid.data_end + SLACK), int(grid.years[-1])),
            "key_series": ["biomass", f"fishing_mortality{free}"],
            "judged_series": ratios if is_defined else ["biomass", f"fishing_mortality{free}"],
        },
        "likelihood": None,
    }


def _summaries(found: Estimates, quantities: dict[str, Any]) -> dict[str, list[float]]:
    values = found.evaluate(
        lambda model, now: {name: own(model, now) for name, own in quantities.items()}
    )
    return {
        name: [float(x[0, 0]) for x in found.belief.summary(values[name])] for name in quantities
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
        found = Estimates(problem, belief, grid.years[:1], np.array([row]))
        estimate, se, lower, upper = _summaries(found, {name: quantity})[name]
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
            add(name, prior, 0, lambda own, now: now.biomass / own.carrying_capacity)
        elif name not in model.fixed:
            labels = [f"{name}[{index}]" for index in indices] if name == "index_ratio" else [name]
            for k, label in enumerate(labels):
                add(label, prior, 0, lambda own, now, name=name, k=k: own.named(name)[k])
    for name, (time, *prior_at) in model.state_priors.items():
        add(
            f"{name}[{time:g}]",
            tuple(prior_at),
            grid.nearest(time),
            lambda own, now, name=name: now[name],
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


def _checks(
    model: SurplusProduction,
    estimate: Estimate,
    status: pd.DataFrame,
    peak: float,
    fmsy: float,
    is_defined: bool,
) -> Iterator[Check]:
    """Items 5 and 6 of the acceptance checklist."""
    if not np.isfinite(estimate.value):
        yield failure("states", f"No start gave the states a proper mode. {SCALE_REMEDY}")
        return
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
