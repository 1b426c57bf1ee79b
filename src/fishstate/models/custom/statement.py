"""A user's model, joined to its data and to what the package needs of any model."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.editing import Data, simulated_name
from fishstate.data.frame import Frame
from fishstate.errors import InputError
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array, Index, Value, minimum
from fishstate.modelling import dynamics, writing
from fishstate.modelling.dynamics import Key, Observed, Step
from fishstate.modelling.problem import Problem
from fishstate.modelling.projection import Controls
from fishstate.modelling.simulation import History
from fishstate.models.custom.joining import joined, written_in
from fishstate.models.custom.roles import with_roles
from fishstate.models.fishery import Fishery

RESERVED = ("data", "times", "observed", "fields", "series", "slack", "reach", "is_first")
_CALLED_IN_A_FIT = {"penalty", "prior", "initial_states", "initial_guess", "equation_of"}
"""A method may have such a name, but a parameter or a state may not."""
FORECAST_NAMES = ("landings", "landed_fishing", "spawning_biomass")
_MOST_HARVESTED = 0.99


class Stated(Fishery):
    """What a user's class lacks. Where its catch is data, a forecast takes a share of biomass."""

    has_recruits = False
    report: tuple[str, ...]
    guesses: Array

    def initial_states(self) -> Array:
        return self.guesses

    def initial_guess(self, problem: Problem[Fishery], states: Array) -> list[Parameter]:
        return with_roles(problem)

    def catch(self, now: Step) -> Value:
        harvested = minimum(now.harvest_rate, _MOST_HARVESTED) * now.biomass if self.is_drawn else 0
        return now.reported_catch + harvested

    def fishing_mortality(self, now: Step) -> Value:
        return now.catch / now.biomass

    def recruitment(self, now: Step) -> Value:
        return np.nan

    def future_data(self, window: Index) -> dict[Key, Array]:
        return super().future_data(window) | {"reported_catch": np.zeros(1)}

    def controls(self, fishing: Value, pattern: Value) -> Controls:
        return {"harvest_rate" if "harvest_rate" in self.data else "fishing_mortality": fishing}

    def true_series(self, data: Data, history: History) -> dict[str, "pd.Series[float]"]:
        assert isinstance(data, Frame)
        tables = {name: history[name] for name in reported_names(data)}
        return {
            f"{name}[{k}]" if table.shape[1] > 1 else name: pd.Series(column, data.years)
            for name, table in tables.items()
            for k, column in enumerate(table.T)
        }

    def simulated(self, data: Data, history: History) -> Data:
        assert isinstance(data, Frame)
        table = data.table.frame()
        for name, series in self.observed.items():
            table[name] = np.where(series.seen, history["value", name], series.values)
        return replace(data, table=data.table.holding(table), name=simulated_name(data))


def declarations(model: writing.Model) -> dict[str, Any]:
    """Its parameters and states, in the order in which they were written."""
    found = {k: v for cls in reversed(type(model).__mro__) for k, v in vars(cls).items()} | vars(
        model
    )
    return {k: v for k, v in found.items() if isinstance(v, writing.Declared | writing.State)}


def has_fishery(model: writing.Model, data: Frame) -> bool:
    """Whether it names its biomass and catch, and so can give advice."""
    is_input = "catch" in data.table.columns and "catch" not in data.index_names
    is_modelled = hasattr(model, "catch") and hasattr(model, "fishing_mortality")
    return hasattr(model, "biomass") and (is_modelled or (is_input and not hasattr(model, "catch")))


def reported_names(data: Frame) -> list[str]:
    model = data.equations
    states = [name for name, item in declarations(model).items() if isinstance(item, writing.State)]
    fishery = ["biomass", "fishing_mortality", "catch"] * has_fishery(model, data)
    others = [model.report] if isinstance(model.report, str) else model.report
    return list(dict.fromkeys([*fishery, *states, *others]))


def stated(data: Frame, on_logs: Mapping[str, bool]) -> Stated:
    """`on_logs` says, for each column that is observed, whether it is fitted through its logs."""
    if (model := data.equations) is None:
        raise InputError(
            "a saved run never holds code, so this needs the model's class. In Python, open the "
            "run with fishstate.load(folder, model=YourModel)."
        )
    frame, own = data.table.frame(), copy(model)
    cls: type = type(model)
    own.__class__, guesses = joined(cls, Stated), []
    for name in sorted({*declarations(model), *vars(model)} & _CALLED_IN_A_FIT):
        raise InputError(f"the name {name} has a use of its own in every model. Rename yours.")
    for name, item in declarations(model).items():
        if isinstance(item, writing.Declared):
            setattr(own, name, item.parameter(name, frame))
            continue
        setattr(own, name, dynamics.State(item.size, item.positive))
        guesses.append(_guess(name, item, frame))
    own.times, own.guesses = data.years, np.hstack(guesses)
    own.report = (model.report,) if isinstance(model.report, str) else model.report
    # An observed column may share its name with a quantity that forecasts need.
    hidden = [name for name in on_logs if name in FORECAST_NAMES]
    columns = {"year": 1.0 * data.years} | {name: np.array(frame[name]) for name in frame}
    taken = {*written_in(cls), *vars(model), *hidden}
    own.data = {name: values for name, values in columns.items() if name not in taken}
    if has_fishery(model, data) and "catch" in own.data:
        own.data |= {"reported_catch": own.data.pop("catch"), "harvest_rate": 0.0 * data.years}
        own.data["reported_catch"][-1:] = np.nan_to_num(own.data["reported_catch"][-1:])
    own.observed = {
        name: Observed(frame[[name]].to_numpy(), (k, name), positive=is_log)
        for k, (name, is_log) in enumerate(on_logs.items(), start=2)
    }
    result: Stated = own
    return result


def _guess(name: str, state: writing.State, frame: Any) -> Array:
    start = state.start(frame) if callable(state.start) else state.start
    try:
        values = np.array(float(state.positive) if start is None else start, dtype=float)
        values = np.broadcast_to(
            values[:, None] if values.shape == (len(frame),) else values, (len(frame), state.size)
        )
    except (TypeError, ValueError):
        raise InputError(f"the start of {name} must be one number, or one for each time.") from None
    with np.errstate(all="ignore"):
        working = np.log(values) if state.positive else values
    if not np.isfinite(working).any(axis=0).all():
        raise InputError(f"the start of {name} must be finite{', and above 0' * state.positive}.")
    usual = np.nanmean(np.where(np.isfinite(working), working, np.nan), axis=0)
    return np.where(np.isfinite(working), working, usual)
