"""The uncertainty of anything that follows from a user's parameters, states and effects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import expit

from fishstate.inference.bordered import Bordered
from fishstate.inference.laplace import Laplace, Mode
from fishstate.inference.symbolic import Array, Index
from fishstate.modelling.beliefs import SkewedSample, Summary
from fishstate.modelling.plates import Graph
from fishstate.results.tables import interval

Scale: TypeAlias = Literal["plain", "log", "logit", "by sign"]
"""The scale on which an interval is symmetric.

With ``logit`` the graph gives a logit. ``by sign`` is log if all the values are above 0.
"""
_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Uncertainty:
    """A fit's working parameters `x` and `hidden` vector, with no errors to them.

    Attributes:
        idle: The parameters of which the data say nothing. Whatever needs one is NaN.
    """

    x: Array
    hidden: Array
    idle: Index

    def summary(self, graph: Graph, scale: Scale) -> Summary:
        """The estimate, standard error and interval of a graph's values, each (row, entry)."""
        summary = self._summary(graph, scale)
        if not self.idle.size:
            return summary
        idle_slopes = abs(graph.slopes(self.x, self.hidden)[1][:, self.idle]).sum(axis=1)
        is_unknown = np.reshape(idle_slopes > 0, summary.estimate.shape)
        return Summary(*(np.where(is_unknown, np.nan, statistic) for statistic in summary))

    def variances(self, graph: Graph) -> tuple[Array, Array]:
        """Two parts of each value's variance: given the parameters, and from their uncertainty."""
        unknown = np.full(graph.count, np.nan)
        return unknown, unknown

    def _summary(self, graph: Graph, scale: Scale) -> Summary:
        values = graph.values(self.x, self.hidden)
        se = np.sqrt(np.maximum(sum(self.variances(graph)), 0)).reshape(values.shape)
        is_log = scale == "log" or (scale == "by sign" and bool((values > 0).all()))
        lower, upper = interval(values, se, positive=is_log)
        if scale == "logit":
            probability = expit(values)
            return Summary(
                probability, probability * (1 - probability) * se, expit(lower), expit(upper)
            )
        return Summary(values, se, lower, upper)


@dataclass(frozen=True)
class AboutTheMode(Uncertainty):
    """The generalised delta method (Kass and Steffey 1989), as in TMB.

    For a quantity g of the hidden vector u and the parameters θ, whose `covariance` is Σ,

        Var g = g_u H⁻¹ g_uᵀ + d Σ dᵀ,      d = g_θ + g_u dû/dθ.
    """

    laplace: Laplace
    mode: Mode
    covariance: Array

    @cached_property
    def _sensitivity(self) -> Array:
        return self.laplace.sensitivity(self.mode)

    def variances(self, graph: Graph) -> tuple[Array, Array]:
        in_hidden, in_parameters = graph.slopes(self.x, self.hidden)
        assert isinstance(self.laplace.hessian, Bordered)
        added, step = np.empty(graph.count), _CELLS_AT_ONCE // max(len(self.x), 1)
        for start in range(0, graph.count, step):
            rows = slice(start, start + step)
            slopes = in_parameters[rows].toarray() + in_hidden[rows] @ self._sensitivity
            added[rows] = ((slopes @ self.covariance) * slopes).sum(axis=1)
        return self.laplace.hessian.variances(self.mode.factor, in_hidden), added


@dataclass(frozen=True)
class ByDraws(Uncertainty):
    """Uncertainty from a `sample` of the posterior."""

    sample: SkewedSample

    def _summary(self, graph: Graph, scale: Scale) -> Summary:
        step = max(len(self.sample.x) * graph.count // (8 * _CELLS_AT_ONCE), 1)
        pairs = zip(self.sample.x[::step], self.sample.states[::step], strict=True)
        values = np.array([graph.values(x, hidden) for x, hidden in pairs])
        return self.sample.summary(expit(values) if scale == "logit" else values)
