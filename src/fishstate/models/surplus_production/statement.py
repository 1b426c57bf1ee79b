"""The model for given settings and data: its grid, its priors and its starting values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import Data, simulated_name
from fishstate.data.series import CatchSeries, with_timed
from fishstate.data.timed import TOTALS, Timed
from fishstate.errors import InputError, unknown
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, Vector
from fishstate.modelling.problem import Problem
from fishstate.modelling.simulation import History
from fishstate.models.fish.fishery import Fishery
from fishstate.models.surplus_production.equations import ProductionModel
from fishstate.models.surplus_production.grid import Grid, catches, observations
from fishstate.models.surplus_production.seasons import pattern_on
from fishstate.models.surplus_production.settings import SurplusProduction

USUAL_PRIORS = {"shape": (2.0, 2.0), "index_ratio": (1.0, 2.0), "catch_ratio": (1.0, 2.0)}
_NEAR_UNFISHED = float(np.exp(-0.2234))
_STABILISING = {
    "initial_depletion": _NEAR_UNFISHED,
    "initial_f": _NEAR_UNFISHED,
    "shape": 2.0,
    "index_ratio": 1.0,
    "catch_ratio": 1.0,
    "effort_sd": 0.4,
}
"""The medians of priors with an sd of 10 in the log, for whatever has no other."""
_UNUSED_SD = 0.2
"""As in SPiCT, the sd of effort where there is none, and that of an index where there is none."""
_ASSUMED_CATCH_MULTIPLIER = 0.01
"""Of the catch's sd. A catch that a forecast assumes is a precise observation."""
SCALE_REMEDY = (
    "The data have too little contrast to show the stock's size or its productivity. Give "
    "growth_rate or initial_depletion a prior, or fix shape at 2."
)
_SD_REMEDY = "Give it a prior, or hold it with fixed."


@dataclass(eq=False, kw_only=True)
class StatedProduction(ProductionModel):
    """The model with its starting values.

    Attributes:
        placed: The observations, as `Grid.placed` gives them.
        is_smooth: Whether the seasons are SPiCT's curve.
    """

    outside_equations = ("grid", "placed", "first_guess")

    grid: Grid
    placed: pd.DataFrame
    first_guess: float
    is_smooth: bool

    def initial_states(self) -> Array:
        """A stock that is the same throughout, and an F that takes its catches."""
        catch = catches(self.placed)
        time, end, value = (catch[key].to_numpy() for key in ("time", "end", "value"))
        rates = np.interp(self.times, (time + end) / 2, value / catch["duration"].to_numpy())
        biomass = self.first_guess
        rates = rates / max(self.usual_opening)
        return np.column_stack([np.log(biomass) + 0 * rates, np.log(rates / biomass)])

    def history(
        self,
        problem: Problem[Fishery],
        data: Data,
        x: Array,
        held: Mapping[Key, Array],
        rng: np.random.Generator,
    ) -> History:
        return History(problem, x, held, rng, problem.length)

    def true_series(self, data: Data, history: History) -> dict[str, "pd.Series[float]"]:
        years, names = self.grid.years, (*self.series, "fishing_mortality_season_free")
        return {
            name: pd.Series(history[name][self.grid.nearest(years), 0], years) for name in names
        }

    def simulated(self, data: Data, history: History) -> Data:
        assert isinstance(data, CatchSeries)
        table = self.placed.dropna(subset="value")
        drawn = {name: history["value", name][:, 0] for name in self.observed}
        table = table.assign(
            value=[
                drawn[name][row] for name, row in zip(table["series"], table["row"], strict=True)
            ]
        )
        return replace(with_timed(data, table), name=simulated_name(data))


def state_model(
    settings: SurplusProduction,
    data: CatchSeries,
    until: int | None = None,
    assumed: Sequence[tuple[float, float, float]] = (),
) -> StatedProduction:
    """The model for complete settings and these data.

    A forecast goes on `until` a later year, and may have the start, duration and size of `assumed`
    catches.
    """
    table = reported = observations(data, settings.index_timing)
    if assumed:
        rows = pd.DataFrame(assumed, columns=["time", "duration", "value"])
        rows = rows.assign(series="catch", sd_multiplier=_ASSUMED_CATCH_MULTIPLIER)
        table = Timed(pd.concat([table.dropna(subset="value"), rows])).frame()
    grid = Grid.of(reported, settings, until)
    if assumed:
        grid = replace(grid, data_end=max(grid.data_end, table["end"].max()))
    placed, names = grid.placed(table), ["catch", *data.index_names]
    length, pattern = len(grid.times), pattern_on(grid, reported, settings)
    tables: dict[Key, Any] = {"management": np.zeros(length), "log_opening": pattern.log_opening}
    if season_count := pattern.weights.shape[1]:
        tables["season_weights"] = pattern.weights
    observed: dict[Key, Observed] = {}
    for number, name in enumerate(names, start=1):
        is_of_series = placed["series"].to_numpy() == name
        values, multipliers, steps = (np.full(length, x) for x in (np.nan, 1.0, 1))
        at = placed["row"].to_numpy()[is_of_series]
        values[at], multipliers[at], steps[at] = (
            placed[key].to_numpy()[is_of_series] for key in ("value", "sd_multiplier", "steps")
        )
        observed[name] = Observed(values[:, None], (number, name), positive=True, apart=True)
        tables["multiplier", name] = multipliers
        if name in TOTALS:
            tables["covers", name] = np.arange(steps.max()) < steps[:, None]
    for name, (time, _, _) in settings.state_priors.items():
        if not grid.start - 0.5 <= time <= grid.data_end + 0.5:
            raise InputError(
                f"setting state_priors: the time of {name} must lie from {grid.start:g} to "
                f"{grid.data_end:g}."
            )
        tables["has_prior", name] = np.arange(length) == grid.nearest(time)

    stated = StatedProduction(
        times=grid.times,
        data=tables,
        observed=observed,
        step_length=1 / grid.steps_per_year,
        is_stochastic=settings.reference_points == "stochastic",
        usual_weights=pattern.weights[pattern.usual_year].tolist(),
        usual_opening=np.exp(pattern.log_opening[pattern.usual_year]).tolist(),
        has_closures=bool((pattern.log_opening < 0).any()),
        is_smooth=pattern.is_smooth,
        robust=settings.robust,
        log_priors=log_priors(settings, data),
        state_priors={name: prior[1:] for name, prior in settings.state_priors.items()},
        is_status_prior_seasonal=settings.seasonal_status_prior,
        shape_gamma_prior=settings.shape_gamma_prior,
        peak_prior=settings.peak_prior,
        grid=grid,
        placed=placed,
        **_parameters(settings, placed, names, season_count),
    )
    stated.reach = max([grid.steps_per_year, *placed["steps"]]) - 1
    return stated


def _parameters(
    settings: SurplusProduction, placed: pd.DataFrame, names: list[str], season_count: int
) -> dict[str, Any]:
    series, value, duration, year = (
        placed[key].to_numpy() for key in ("series", "value", "duration", "year")
    )
    rate, is_seen = value / np.where(duration > 0, duration, 1), ~np.isnan(value)
    rates = {name: rate[is_seen & (series == name)] for name in names}
    is_idle = {name: not len(rates[name]) for name in names}
    typical = {name: 1.0 if is_idle[name] else rates[name].mean() for name in names}
    largest = {name: 1.0 if is_idle[name] else rates[name].max() for name in names}
    chosen = {
        **{name: prior[0] for name, prior in settings.priors.items()},
        **settings.initial,
        **settings.fixed,
    }
    is_catch = is_seen & (series == "catch")
    yearly = np.bincount(year[is_catch] - year.min(), value[is_catch]).max()
    capacity = chosen.get("carrying_capacity", 4 * max(yearly, typical["catch"]))
    by_rate = "growth_rate" in {*settings.fixed, *settings.initial, *settings.bounds}

    def scale(name: str, start: float, idle: bool = False) -> Parameter:
        # The status can be of use where the stock's size is all but unknown, which has its warning.
        return Parameter(
            name, float(start), fixed=bool(idle), remedy=SCALE_REMEDY, shifts_mean=True, flat=1e-3
        )

    def sd(name: str, idle: bool = False) -> Parameter:
        return Parameter(name, 0.2, fixed=bool(idle), lower=1e-4, edge="lower", remedy=_SD_REMEDY)

    catchability, error_sd = {}, {"catch": sd("catch_sd")}
    for name in names[1:]:
        if name == "effort":
            catchability[name] = scale(
                "effort_catchability",
                2 * typical["catch"] / capacity / typical[name],
                is_idle[name],
            )
        else:
            catchability[name] = scale(
                f"catchability[{name}]", largest[name] / capacity, is_idle[name]
            )
        error_sd[name] = sd("effort_sd" if name == "effort" else f"index_sd[{name}]", is_idle[name])
    seasons = [
        Parameter(f"season[{k}]", 0.0, Linear(), shifts_mean=True, remedy="Set seasons to 1.")
        for k in range(1, season_count + 1)
    ]
    remedy = "Hold it with fixed, or remove the series from robust."
    return {
        "by_rate": by_rate,
        "productivity": scale("growth_rate", 0.4)
        if by_rate
        else scale("deterministic_msy", typical["catch"]),
        "carrying_capacity": scale("carrying_capacity", capacity),
        "shape": replace(scale("shape", 2.0), remedy="Fix it at 2, or give it a tighter prior."),
        "biomass_sd": sd("biomass_sd"),
        "fishing_sd": sd("fishing_sd"),
        "catchability": catchability,
        "error_sd": {"effort": _UNUSED_SD}
        | error_sd
        | ({"": _UNUSED_SD} if set(names) <= set(TOTALS) else {}),
        "seasons": Vector(seasons) if seasons else None,
        "robust_share": Parameter("robust_share", 0.95, Logit(), edge="upper", remedy=remedy)
        if settings.robust
        else None,
        "robust_factor": Parameter(
            "robust_factor", 15.0, Logit(1.0, 1e6), edge="lower", remedy=remedy
        )
        if settings.robust
        else None,
        "first_guess": capacity / 2,
    }


def chosen_priors(settings: SurplusProduction, data: CatchSeries) -> dict[str, tuple[float, float]]:
    """The defaults that are not switched off, and the user's, less any for an index left out."""
    indices = [name for name in data.index_names if name != "effort"]
    known = [
        *(
            "deterministic_msy",
            "growth_rate",
            "carrying_capacity",
            "initial_depletion",
            *USUAL_PRIORS,
        ),
        *("biomass_sd", "fishing_sd", "catch_sd"),
        *(f"{stem}[{name}]" for stem in ("catchability", "index_sd") for name in indices),
    ]
    if "effort" in data.index_names:
        known += ["effort_sd", "effort_catchability"]
    priors = {name: prior for name, prior in USUAL_PRIORS.items() if name not in settings.no_priors}
    for name, prior in settings.priors.items():
        if name in known:
            priors[name] = prior
        elif not any(
            name.endswith(f"[{index}]") or name.startswith(f"{index}_") for index in data.excluded
        ):
            raise InputError(f"setting priors: {unknown('quantity', name, known)}")
    return priors


def log_priors(settings: SurplusProduction, data: CatchSeries) -> dict[str, tuple[float, float]]:
    wide = {name: (median, 10.0) for name, median in _STABILISING.items() if settings.stabilise}
    if "fishing_mortality" in settings.state_priors:
        wide.pop("initial_f", None)
    return wide | chosen_priors(settings, data)
