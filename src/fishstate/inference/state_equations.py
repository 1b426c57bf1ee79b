"""A state-space equation written once as a symbolic expression, with all its derivatives."""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from fishstate.inference.filtering import Equation, Linear
from fishstate.inference.symbolic import Array, Compiled, Value, function, symbol


class Equations:
    """`value` as a function of one time's `state`, `coefficients` and `data`."""

    def __init__(self, value: Value, state: Value, coefficients: Value, data: Value) -> None:
        slope = ca.jacobian(value, state)
        self.is_linear = not ca.depends_on(slope, state)
        self.rows, self.states = slope.shape
        self._state, self._coefficients = state, coefficients
        self._inputs = [state, ca.vertcat(coefficients, data)]
        # Row by row, each with its slopes and then its value.
        self._local = ca.vec(ca.horzcat(slope, value).T)
        self.local = function("local", self._inputs, [self._local])

    def _weighted(self, name: str, variables: Value) -> ca.Function:
        weights = symbol("weights", self._local.numel())
        gradient = ca.gradient(ca.dot(weights, self._local), variables)
        return function(name, [*self._inputs, weights], [gradient])

    @cached_property
    def second_order(self) -> ca.Function:
        return self._weighted("second_order", self._state)

    @cached_property
    def in_coefficients(self) -> ca.Function:
        return self._weighted("in_coefficients", self._coefficients)

    @cached_property
    def sensitivity(self) -> tuple[ca.Function, NDArray[np.intp]]:
        """Nonzero derivatives of `local` in the coefficients; each one's row, column and slot."""
        jacobian = ca.jacobian(self._local, self._coefficients)
        entries, slots = np.array(jacobian.sparsity().get_triplet(), dtype=np.intp).reshape(2, -1)
        values = ca.SX(ca.vertcat(*jacobian.nonzeros(), 0))
        places = np.array([*np.divmod(entries, self.states + 1), slots])
        return function("sensitivity", self._inputs, [values]), places


class Mapped:
    """`Equations` over a run of times, as a function of one vector of parameters.

    Args:
        places: (times, coefficients): which parameter each coefficient is at each time.
        data: (times, data).
    """

    def __init__(self, graph: Equations, places: NDArray[np.intp], data: Array) -> None:
        self.graph, self.places, self._data = graph, places, data
        self._compiled: dict[str, Compiled] = {}

    def given(self, parameters: Array) -> Array:
        """Each time's coefficients and data."""
        return np.concatenate([parameters[self.places], self._data], axis=1)

    def _over_times(self, graph: ca.Function, *arguments: Array) -> Array:
        if graph.name() not in self._compiled:
            self._compiled[graph.name()] = Compiled(graph.map(len(self._data)))
        return self._compiled[graph.name()](*arguments)[0].copy()

    def linearised(self, parameters: Array, states: Array) -> tuple[Array, Array]:
        """Values (times, rows) and slopes (times, rows, states) at these states."""
        local = self._over_times(self.graph.local, states, self.given(parameters))
        local = local.reshape(len(states), self.graph.rows, -1)
        return local[:, :, -1], np.ascontiguousarray(local[:, :, :-1])

    def equation(self, parameters: Array) -> Equation:
        """The equation for the filter."""
        if not self.graph.is_linear:
            return Curved(self.graph, self.given(parameters))
        offset, matrix = self.linearised(parameters, np.zeros((len(self._data), self.graph.states)))
        return Linear(matrix, offset)

    def gradient(self, parameters: Array, states: Array, weights: tuple[Array, Array]) -> Array:
        """The gradient in the parameters, from those in the values and slopes at `states`."""
        side_by_side = np.concatenate([weights[1], weights[0][:, :, None]], axis=2)
        arguments = states, self.given(parameters), side_by_side.reshape(len(states), -1)
        by_time = self._over_times(self.graph.in_coefficients, *arguments)
        return np.bincount(self.places.ravel(), by_time.ravel(), len(parameters)).astype(float)

    def sensitivity(self, parameters: Array, states: Array) -> Array:
        """The derivatives that `Equations.sensitivity` lists, by time."""
        return self._over_times(self.graph.sensitivity[0], states, self.given(parameters))[:, :-1]


class Curved:
    """An `Equation` evaluated one time at a time, from each time's coefficients and data."""

    def __init__(self, graph: Equations, given: Array) -> None:
        self._graph, self._given = graph, given
        self._local = Compiled(graph.local)

    def at(self, t: int, state: Array) -> tuple[Array, Array]:
        local = self._local(state, self._given[t])[0].reshape(self._graph.rows, -1).copy()
        return local[:, -1], local[:, :-1]

    @cached_property
    def _second_order(self) -> Compiled:
        return Compiled(self._graph.second_order)

    def second_order(self, t: int, state: Array, weights: Array) -> Array:
        self._second_order.inputs[2].reshape(self._graph.rows, -1)[:, :-1] = weights
        return self._second_order(state, self._given[t])[0].flatten()
