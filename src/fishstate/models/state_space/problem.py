"""The model bound to a stock: the data of each year's term, and the Laplace approximation."""

from dataclasses import astuple

import numpy as np

from fishstate.data.editing import catch_years
from fishstate.data.judging import closed_years
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.errors import InputError, spans
from fishstate.inference.laplace import Laplace
from fishstate.inference.symbolic import Array, Compiled
from fishstate.models.population import LifeTable
from fishstate.models.state_space.equations import year_of
from fishstate.models.state_space.settings import StateSpace
from fishstate.models.state_space.structure import layout_of


class Problem:
    """Arrays have a row per year; observations run over fleets, and within them over ages."""

    def __init__(self, model: StateSpace, stock: Stock) -> None:
        self.model, self.stock = model, stock
        self.layout = layout_of(model, stock)
        self.structure = structure = self.layout.structure
        self.year = year_of(structure)
        self.life = LifeTable.by_year(stock)
        self.catch = total_catch(stock).at_age.values
        self.is_open = ~(closed_years(stock) & structure.has_closures)
        # A fishery that is closed when the catch ends is taken to stay so.
        last = catch_years(stock)[-1] - stock.years[0]
        self.is_open[last:] = self.is_open[last]
        self.fleet_names = ("catch", *stock.index_names)
        tables = [self.catch[:, structure.observers[0].ages]]
        for survey in stock.surveys:
            at_age = survey.at_age
            tables.append(
                survey.annual.on(stock.years, ["total"]) if at_age is None else at_age.values
            )
        values = np.hstack(tables)
        self.seen = values > 0
        self.observed = np.where(self.seen, values, np.nan)
        ends = np.cumsum([table.shape[1] for table in tables]).tolist()
        self.columns = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        now = np.arange(len(stock.years))
        lags = [0, 1, int(stock.ages[0])] if structure.needs_spawners else [0, 1]
        self.rows = np.maximum(now[:, None] - lags, 0)
        """For each year, the years whose states its term sees."""
        self.longest_lag = max(lags)
        self._require_spawners()

    def data(self, seen: Array | None = None) -> Array:
        """Each year's data, in the order that `Year` takes them."""
        count = len(self.rows)
        lives = np.hstack(astuple(self.life))[self.rows].reshape(count, -1)
        timing = np.tile([0.0, *(survey.timing for survey in self.stock.surveys)], (count, 1))
        logs = np.nan_to_num(np.log(self.observed))
        pairs = zip(self.stock.surveys, self.structure.observers[1:], strict=True)
        weights = [s.weights.values for s, observer in pairs if observer.is_weighed and s.weights]
        own = [logs, self.seen if seen is None else seen, timing, np.arange(count) > 0]
        return np.column_stack([lives, *own, self.is_open[self.rows], *weights])

    def laplace(self, states: Array) -> Laplace:
        """The marginal likelihood, whose first inner search starts from `states`."""
        structure, count = self.structure, len(self.rows)
        size = structure.states
        state_index = (self.rows[:, :, None] * size + np.arange(size)).reshape(count, -1)
        parameter_index = np.tile(np.arange(structure.shared_parameters), (count, 1))
        if structure.is_scaled:
            parameter_index = np.hstack([parameter_index, self.layout.scales])
        block = size * self.longest_lag
        return Laplace(
            self.year.term, state_index, parameter_index, self.data(), states.ravel(), block
        )

    def outputs_at(self, states: Array) -> Array:
        """The year's outputs at `states`, with every catchability, power and scale at 1."""
        graph = Compiled(self.year.outputs.map(len(states)))
        return graph(states[self.rows].reshape(len(states), -1), 0.0, self.data())[0]

    def _require_spawners(self) -> None:
        kinds = {observer.kind for observer in self.structure.observers}
        barren = ~(self.life.maturity * self.life.stock_weights).any(axis=1)
        if barren.any() and (self.structure.needs_spawners or "spawning" in kinds):
            raise InputError(
                f"there is no spawning biomass in {spans(self.stock.years[barren])}: maturity "
                "times stock weight is zero at every age. Correct those tables."
            )
