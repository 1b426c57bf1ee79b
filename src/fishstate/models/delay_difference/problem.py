"""The model bound to its data: parameters in, objective and states out."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from fishstate.data.series import CatchSeries
from fishstate.errors import InputError, unknown
from fishstate.inference.kalman import States, smooth
from fishstate.inference.parameters import LOG, Logit, Transform
from fishstate.inference.symbolic import Array, Compiled, Value, column, function, symbol
from fishstate.models import biology
from fishstate.models.delay_difference.equations import Life, stationary_covariance
from fishstate.models.delay_difference.graph import Shape, filter_graphs
from fishstate.models.delay_difference.growth import brody_growth, read_weights
from fishstate.models.delay_difference.settings import DelayDifference

ASSUMED_MORTALITY = 0.2
ASSUMED_RHO = 1.0


@dataclass(frozen=True)
class Trace:
    """One pass of the filter, by year, in the data's own units.

    Attributes:
        errors, variances: Of each index's one-step prediction (on the log scale, and relative to
            the unknown variance, for least squares).
        terms: The objective of each index, and last the penalty for a catch not supplied.
    """

    predicted: States
    filtered: States
    transitions: Array
    survival: Array
    mean_recruitment: Array
    errors: Array
    variances: Array
    terms: Array

    def smoothed(self) -> States:
        if not np.isfinite(self.predicted.covariance).all():
            return self.filtered
        return smooth(self.predicted, self.filtered, self.transitions[1:])[0]


def life_of(model: DelayDifference) -> Life:
    """Natural mortality and growth: as set, or from the weights, or as assumed."""
    natural = ASSUMED_MORTALITY if model.natural_mortality is None else model.natural_mortality
    rho, omega = ASSUMED_RHO if model.rho is None else model.rho, model.omega or 0.0
    if model.weight_at_age is not None:
        rho, omega = brody_growth(*read_weights(model.weight_at_age), model.recruitment_age or 1)
    if rho * np.exp(-natural) >= 1:
        raise InputError(
            f"with rho {rho:.3g} and natural_mortality {natural:g}, growth outruns death and an "
            f"unfished stock grows without limit. rho must be below {np.exp(natural):.3g}."
        )
    return Life(natural, rho, omega)


def by_index(
    key: str, value: float | Mapping[str, float] | None, data: CatchSeries
) -> list[float | None]:
    """A setting's value for each index."""
    if isinstance(value, Mapping):
        for name in set(value) - {*data.index_names, *data.excluded}:
            raise InputError(f"setting {key}: {unknown('index', name, data.index_names)}")
        return [value.get(name) for name in data.index_names]
    if value is not None and len(data.index_names) > 1:
        raise InputError(
            f"setting {key}: there are several indices, so say which has this value, as in "
            f'{key} = {{"{data.index_names[0]}" = {value:g}}}.'
        )
    return [value] * len(data.index_names)


class Problem:
    """The filter on one data set.

    Inside the graph, biomass is counted in mean catches and each index in its own mean, so that
    a change of units changes no step of the search.
    """

    def __init__(self, model: DelayDifference, data: CatchSeries) -> None:
        self.model, self.data, self.life = model, data, life_of(model)
        self.is_kalman = model.method == "kalman"
        self.catch = np.nan_to_num(data.catch.values[:, 0])
        self.seen = np.isfinite(data.indices.values)
        if not self.catch.any():
            raise InputError("every catch is zero, so nothing sets the scale of the biomass.")
        self.unit = float(self.catch.mean())
        counts = np.maximum(self.seen.sum(axis=0), 1)
        self.index_units = np.nansum(data.indices.values, axis=0) / counts + ~self.seen.any(axis=0)
        self.weights = self._weights()
        self.shape = Shape(
            len(data.index_names),
            model.recruitment,
            model.recruitment_age or 1,
            not self.is_kalman,
            model.correlated_errors,
        )
        self.initial_survival = float(biology.survival(model.initial_f, self.life.natural))
        self.prior = stationary_covariance(self.life, self.initial_survival, self.shape.lags)
        self.transforms = self._transforms()
        self._objective, self._trace = map(Compiled, filter_graphs(self.shape, len(self.catch)))
        self._inputs = Compiled(self._inputs_graph())
        scaled = np.where(self.seen, data.indices.values / self.index_units, 1.0)
        triples = np.stack([scaled, self.seen, self.weights], axis=2).reshape(len(scaled), -1)
        rows = np.column_stack([self.catch / self.unit, data.years == data.years[0], triples])
        self._objective.inputs[2][...] = self._trace.inputs[2][...] = rows
        self._offsets = self.seen * np.log(self.index_units) * self.is_kalman
        self._offset = float(self._offsets.sum())

    def named(self, stem: str) -> list[str]:
        """The name of a parameter that each index has."""
        names = self.data.index_names
        return [stem] if len(names) == 1 else [f"{stem}[{name}]" for name in names]

    def quantities(self, x: Value) -> dict[str, Value]:
        """Every parameter on its natural scale, with those that follow from the others."""
        values = {name: t.natural(x[k]) for k, (name, t) in enumerate(self.transforms.items())}
        if self.model.virgin:
            values["mean_recruitment"] = values["initial_biomass"] / self.life.biomass_per_recruit(
                0
            )
        if self.is_kalman and self.model.variance_ratio is not None:
            first = values[self.named("measurement_variance")[0]]
            values["process_variance"] = self.model.variance_ratio * first
        elif self.is_kalman and self.model.process_variance == 0:
            values["process_variance"] = 0.0
        return values

    def objective(self, x: Array) -> tuple[float, Array]:
        """The negative log-likelihood, or the sum of squares, and its gradient."""
        first, known, slopes = self._inputs(x)
        value, gradient = self._objective(first, known)
        return value.item() + self._offset, slopes @ gradient[0]

    def trace(self, x: Array) -> Trace:
        first, known, _ = self._inputs(x)
        carry, terms, mean, spread, transitions, errors, variances, expected = self._trace(
            first, known
        )
        size, unit = mean.shape[1], self.unit
        scale = self.index_units if self.is_kalman else 1.0
        return Trace(
            States(mean * unit, spread.reshape(-1, size, size) * unit**2),
            States(carry[:, :size] * unit, carry[:, size:-2].reshape(-1, size, size) * unit**2),
            transitions.reshape(-1, size, size).copy(),
            carry[:, -2].copy(),
            expected[:, 0] * unit,
            np.where(self.seen, errors * scale, np.nan),
            variances * scale**2,
            terms + np.pad(self._offsets, ((0, 0), (0, 1))),
        )

    def _weights(self) -> Array:
        """Each observation's variance relative to the others of its index."""
        squares = self.data.cv.values**2
        given = np.isfinite(squares)
        mean = np.nansum(squares, axis=0) / np.maximum(given.sum(axis=0), 1) + ~given.any(axis=0)
        squares = np.where(given, squares, mean)
        return np.asarray(squares / mean if self.is_kalman else squares)

    def _transforms(self) -> dict[str, Transform]:
        model, names = self.model, ["initial_biomass"]
        names += [] if model.virgin else ["mean_recruitment"]
        names += self.named("catchability")
        if self.is_kalman:
            is_own = model.variance_ratio is None and model.process_variance != 0
            names += ["process_variance"] * is_own + self.named("measurement_variance")
        transforms: dict[str, Transform] = dict.fromkeys(names, LOG)
        if model.recruitment != "constant":
            highest = 1.0 if model.recruitment == "beverton-holt" else 20.0
            transforms["steepness"] = Logit(0.2, max(highest, 1.01 * (model.steepness or 0)))
        return transforms

    def _inputs_graph(self) -> ca.Function:
        """From working parameters to the filter's first carry and known values."""
        x = symbol("x", len(self.transforms))
        values, unit = self.quantities(x), self.unit
        process = values.get("process_variance", 0.0) / unit**2
        mean = [values["initial_biomass"] / unit] * self.shape.lags + [0]
        spread = [process * entry for entry in self.prior.ravel().tolist()]
        first = column([*mean, *spread, self.initial_survival, self.initial_survival])
        scales = list(enumerate(self.index_units.tolist()))
        slopes = [values[self.named("catchability")[k]] * unit / scale for k, scale in scales]
        noise = [values.get(self.named("measurement_variance")[k], 0) / s**2 for k, s in scales]
        renewal = [values["mean_recruitment"] / unit, values.get("steepness", 0.0), process]
        known = column([*self.life, *renewal, *slopes, *noise])
        return function("inputs", [x], [first, known, ca.jacobian(column([first, known]), x)])
