"""The fit of a user's model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.data.frame import Frame
from fishstate.data.labels import YEAR_HEADERS, year_table
from fishstate.errors import InputError
from fishstate.inference.estimation import Estimate
from fishstate.modelling import writing
from fishstate.modelling.banded import banded_laplace
from fishstate.modelling.beliefs import Belief, lags_used
from fishstate.modelling.dynamics import Dynamics, Key, Step, pairs
from fishstate.modelling.problem import Problem
from fishstate.modelling.tables import Estimates
from fishstate.models.custom.mistakes import observed_columns, require_finite
from fishstate.models.custom.settings import Custom
from fishstate.models.custom.statement import (
    FORECAST_NAMES,
    Stated,
    has_fishery,
    reported_names,
    stated,
)
from fishstate.models.fitting import configured
from fishstate.models.laplace_engine import LaplaceEngine
from fishstate.models.outlook import Outlook
from fishstate.models.population import NO_NOISE, Future, Population
from fishstate.models.running import model_of
from fishstate.readers.tables import read_table
from fishstate.readers.text import decoding
from fishstate.results.checks import failure
from fishstate.results.fit import Fit


def frame_for(data: Any, model: writing.Model, encoding: str | None) -> Frame:
    """A DataFrame, a file or a saved run's data, with the model's equations to go with it."""
    if isinstance(data, pd.DataFrame):
        has_years = set(YEAR_HEADERS) & {str(name).lower() for name in data}
        numbers = _numbers(data)
        if isinstance(data.index, pd.RangeIndex) and not has_years:
            numbers = numbers.set_axis(data.index.to_numpy())
        frame = Frame(year_table(numbers), ())
    elif isinstance(data, Frame):
        frame = data
    else:
        with decoding(encoding):
            frame = Frame(read_table(data).by_year(), ())
    if len(frame.years) < 3:
        raise InputError("a model of states through time needs at least three rows of data.")
    frame = replace(frame, equations=model, name=frame.name or type(model).__name__)
    observed = [name for name in observed_columns(frame) if name not in frame.excluded]
    return replace(frame, index_names=tuple(observed))


def _numbers(data: pd.DataFrame) -> pd.DataFrame:
    """The columns of numbers. One that is mostly numbers may hold no text."""
    numbers = data.select_dtypes(["number", "bool"]).copy()
    for name in data.select_dtypes(["object", "string"]):
        values = pd.to_numeric(data[name], errors="coerce")
        if values.count() > data[name].count() / 2:
            for row, text in data[name][values.isna()].dropna().items():
                raise InputError(
                    f"column {name!r}, row {row}: {text!r} is not a number. Correct it."
                )
            numbers[name] = values
    return numbers


def _state_model(settings: Custom, data: Frame) -> Stated:
    model = stated(data, observed_columns(data))

    def everything(own: Dynamics, now: Step) -> dict[Key, Any]:
        return dict(pairs(own.observe(now))) | {name: now[name] for name in model.report}

    with np.errstate(all="ignore"):
        model.reach = max(lags_used(Problem(model), everything))
    return model


class CustomEngine(LaplaceEngine[Custom, Stated]):
    def with_defaults(self, model: Custom, data: Frame) -> Custom:
        problem = Problem(stated(data, observed_columns(data)))
        start = configured(problem.parameters.items, model, data).start
        require_finite(problem, start, problem.dynamics.initial_states())
        return model

    def results(
        self,
        model: Custom,
        data: Frame,
        estimate: Estimate,
        problem: Problem[Stated],
        belief: Belief,
    ) -> dict[str, Any]:
        found, is_fished = Estimates(problem, belief, data.years), has_fishery(data.equations, data)
        series = {}
        for name, values in found.values(*reported_names(data)).items():
            is_positive = (
                problem.states[name].positive
                if name in problem.states
                else bool((values[0] > 0).all())
            )
            summary = np.stack(found.belief.summary(values, positive=is_positive), axis=-1)
            for k in range(values.shape[2]):
                table = pd.DataFrame(
                    summary[:, k],
                    pd.Index(data.years, name="year"),
                    ["estimate", "se", "lower", "upper"],
                )
                series[f"{name}[{k}]" if values.shape[2] > 1 else str(name)] = table
        parts: dict[str, Any] = {"series": series, "tables": {"observations": found.observations()}}
        if not np.isfinite(estimate.value):
            parts["checks"] = [failure("states", self.why_no_mode(data))]
        names = list(series)
        judged = {"key_series": (names * 2)[:2], "judged_series": names[: 2 if is_fished else 3]}
        zeros = [
            name
            for name, own in problem.dynamics.observed.items()
            if (own.values <= 0).any() and own.positive
        ]
        notes = [f"Values of {name} that are not above 0 are taken as missing." for name in zeros]
        return parts | {"values": judged, "notes": notes}

    def require_same_model(self, fit: Fit) -> None:
        """A class that has changed since the fit would give its estimates another meaning."""
        problem, state = self.problem_of(fit), fit._state
        names = list(fit.parameters.index[: len(state["x"])])
        is_same = names == problem.parameters.names and state["states"].shape[1] == problem.width
        if is_same and np.isfinite(fit.objective):
            prior = configured(problem.parameters.items, model_of(fit), fit.data).prior(state["x"])[
                0
            ]
            is_same = np.isclose(
                banded_laplace(problem, state["states"])(state["x"])[0] + prior,
                fit.objective,
                atol=1e-5,
                rtol=0,
            )
        if not is_same:
            raise InputError(
                "this class is not the model that the run was fitted with. Fit it again."
            )

    def why_no_mode(self, data: Any) -> str:
        return (
            "The data do not determine the states, so the fit cannot start. Give each State a "
            "better start, and give first a distribution for any that the data never show."
        )

    def population(
        self, fit: Fit, window: range, draws: int, future: Future, outlook: Outlook | None = None
    ) -> Population:
        if "fishing_mortality" not in fit.series or "catch" not in fit.series:
            raise InputError(
                "advice needs a model with a state or method named biomass, and either a column "
                "catch that it removes, or its own catch and fishing_mortality."
            )
        assert isinstance(fit.data, Frame)
        stock = super().population(fit, window, draws, future, outlook)
        model, columns = fit.data.equations, {*fit.data.table.columns} - {*fit.data.index_names}
        for name in (
            n for n in FORECAST_NAMES if n in columns or (n != "landings" and hasattr(model, n))
        ):
            raise InputError(f"advice has its own use for the name {name}. Rename yours.")
        if hasattr(model, "fishing_mortality") and not hasattr(model, "catch"):
            raise InputError(
                "where catch is a column, advice takes F to be catch over biomass. Rename your "
                "fishing_mortality, or give the model a catch that follows from it."
            )
        none, some = (np.full(draws, rate) for rate in (0.0, 0.1))
        left = [
            stock.following(f, NO_NOISE.chance(draws), None).spawning_biomass(f)[0]
            for f in (none, some)
        ]
        if not (stock.catch(some)[0] > stock.catch(none)[0] and left[1] < left[0]):
            raise InputError(
                "more fishing must give more catch and less biomass, and in this model it does "
                "not. Have step remove last.catch, or have both step and catch use "
                "fishing_mortality."
            )
        return stock


ENGINE = CustomEngine(_state_model)
