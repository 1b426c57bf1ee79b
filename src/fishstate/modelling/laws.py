"""The distributions that a user writes. Each becomes a `Distribution` once its size is known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from fishstate.inference import symbolic
from fishstate.inference.symbolic import Array, Value, is_symbolic, total
from fishstate.modelling import counts, distributions, samples, univariate
from fishstate.modelling.arrays import Quantity, in_order, quantity
from fishstate.modelling.axes import Axes, EquationError, common_shape
from fishstate.modelling.distributions import Distribution
from fishstate.modelling.entries import as_entries, as_rows
from fishstate.modelling.functions import Probability, log, sqrt

_TINY = 1e-30
"""Keeps the logit of a chance of exactly 0 or 1 finite."""


class Support(NamedTuple):
    """The values that a distribution can give: a test, and the rule in words."""

    holds: Callable[[Array], Any]
    words: str


ANY = Support(np.isfinite, "")
COUNTS = Support(lambda y: (y >= 0) & (y % 1 == 0), "must be whole numbers from 0 up")
POSITIVE = Support(lambda y: y > 0, "must be above 0; Hurdle takes zeros")
SHARES = Support(lambda y: (y > 0) & (y < 1), "must lie strictly between 0 and 1")
AMOUNTS = Support(lambda y: y >= 0, "cannot be under 0")


@dataclass(frozen=True, eq=False)
class Law:
    """A distribution as a user has written it.

    Attributes:
        parts: Its arguments, which broadcast to the size of what it is for.
        build: Gives the `Distribution` from the parts, each with a row for every entry.
        is_joint: Whether its entries depend on each other.
        is_for_hidden: Whether a state or an effect may have it.
    """

    name: str
    parts: Sequence[Quantity]
    build: Callable[..., Distribution]
    support: Support = ANY
    on_logs: bool = False
    is_joint: bool = False
    is_for_hidden: bool = False

    misuse = "a distribution is not a value. Return it, by the name of what it is for."

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", [quantity(part) for part in self.parts])
        common_shape(self.parts)

    @property
    def form(self) -> tuple[tuple[int, ...], Axes]:
        """The shape and axes of its arguments together."""
        return common_shape(self.parts)

    def bound(self, shape: tuple[int, ...], axes: Axes, rows: int | None = None) -> Distribution:
        """The `Distribution` of values of this shape.

        On numbers, each argument is repeated for so many `rows` of data.
        """
        values = []
        for part in self.parts:
            if part.size == 1:
                value = as_rows([part.entries.item()] * prod(shape))
            else:
                value = as_rows(list(np.broadcast_to(in_order(part, axes).entries, shape).flat))
            if rows is not None and not is_symbolic(value):
                value = np.broadcast_to(value, (len(value), rows, value.shape[2]))
            values.append(value)
        built = self.build(*values)
        return replace(built, shape=shape, axes=axes) if isinstance(built, Written) else built


# Correlations


@dataclass(frozen=True, eq=False)
class Pattern:
    """Correlations that follow from one number, for any count of entries."""

    form: Callable[[Value], distributions.Correlation]
    rho: Quantity

    misuse = "equal and autoregressive go in the argument correlation of Normal or LogNormal."


def equal(rho: Any) -> Any:
    """Every pair of entries correlates by `rho`."""
    return Pattern(distributions.Equal, _single(rho, "rho"))


def autoregressive(rho: Any) -> Any:
    """Entries that lie k places apart correlate by `rho` to the power k."""
    return Pattern(distributions.Chain, _single(rho, "rho"))


def _single(value: Any, name: str) -> Quantity:
    if (single := quantity(value)).size != 1:
        raise EquationError(f"{name} must be a single value, but is {single}.")
    return single


def _symmetric(matrix: Any, name: str) -> Quantity:
    square = quantity(matrix)
    if square.ndim != 2 or square.shape[0] != square.shape[1]:
        raise EquationError(
            f"{name} must be a square matrix, but is {square}. For one number, write "
            "correlation=equal(rho) or correlation=autoregressive(rho)."
        )
    for one, other in zip(square.entries.flat, square.entries.T.flat, strict=True):
        if not is_symbolic(one, other) and np.any(np.abs(one - other) > 1e-8 * np.abs(one) + 1e-12):
            raise EquationError(f"{name} must be symmetric.")
    return square


def _normal(kind: type[distributions.Normal], mean: Any, sd: Any, correlation: Any) -> Law:
    parts: list[Any] = [mean, sd]
    linked: distributions.Correlation | None = None
    if isinstance(correlation, Pattern):
        linked = correlation.form(as_rows(list(correlation.rho.entries.flat)))
    elif correlation is not None:
        matrix = _symmetric(correlation, "correlation")
        diagonal = [entry for entry in matrix.entries.diagonal() if not is_symbolic(entry)]
        if any(np.any(np.abs(entry - 1) > 1e-8) for entry in diagonal):
            raise EquationError(
                "correlation must have ones on its diagonal. MultivariateNormal takes a covariance."
            )
        linked = distributions.Matrix([list(row[: k + 1]) for k, row in enumerate(matrix.entries)])
        parts.append(matrix[0])  # which sets the size

    def build(mean: Value, sd: Value, *_: Value) -> Distribution:
        return kind(mean, sd, linked)

    options = {"on_logs": kind.on_logs, "is_joint": linked is not None, "is_for_hidden": True}
    return Law(kind.__name__, parts, build, ANY, **options)


# Values of any size


def Normal(mean: Any, sd: Any, correlation: Any = None) -> Any:
    """Normal errors: independent, or with a `correlation` that is a matrix or a pattern."""
    return _normal(distributions.Normal, mean, sd, correlation)


def LogNormal(median: Any, sd: Any, correlation: Any = None) -> Any:
    """Normal in the logarithm, whose density the objective has. `sd` is that of the logarithm."""
    return _normal(distributions.LogNormal, median, sd, correlation)


def MultivariateNormal(mean: Any, covariance: Any) -> Any:
    """Normal, with a matrix of covariances."""
    matrix = _symmetric(covariance, "covariance")
    sd = sqrt(np.diag(matrix))
    return Normal(mean, sd, matrix / np.outer(sd, sd))


def StudentT(location: Any, scale: Any, df: Any) -> Any:
    """`location` plus `scale` times Student's t with `df` degrees of freedom."""
    return Law("StudentT", (location, scale, df), univariate.StudentT, is_for_hidden=True)


def Gamma(mean: Any, *, shape: Any) -> Any:
    """For a value above zero. Its variance is mean² / `shape`."""
    return Law("Gamma", (mean, shape), univariate.Gamma, POSITIVE)


def Beta(mean: Any, *, precision: Any) -> Any:
    """For a proportion. Its variance is mean (1 − mean) / (1 + `precision`)."""
    mean, precision = quantity(mean), quantity(precision)
    return Law("Beta", (mean * precision, (1 - mean) * precision), univariate.Beta, SHARES)


# Counts


def Poisson(mean: Any) -> Any:
    """For a count."""
    return Law("Poisson", (mean,), counts.Poisson, COUNTS)


def NegativeBinomial(mean: Any, k: Any) -> Any:
    """For a count whose variance is mean + mean² / `k`."""
    mean, k = quantity(mean), quantity(k)
    return Law("NegativeBinomial", (mean, k / (k + mean)), counts.NegativeBinomial, COUNTS)


def Binomial(trials: Any, probability: Any) -> Any:
    """For the count of successes in so many `trials`."""
    return Law("Binomial", (trials, _logit(probability)), univariate.Binomial, COUNTS)


def Hurdle(probability: Any, positive: Any) -> Any:
    """Above zero with this `probability`, and then from the distribution `positive`.

    That is Gamma, LogNormal, Beta, or a Poisson or NegativeBinomial with its zeros left out.
    """
    kinds = ("Gamma", "LogNormal", "Beta", "Poisson", "NegativeBinomial")
    if not isinstance(positive, Law) or positive.name not in kinds or positive.is_joint:
        raise EquationError(f"the second argument of Hurdle must be one of {', '.join(kinds)}.")
    support = Support(
        lambda y: (y == 0) | (y > 0) & positive.support.holds(y),
        f"must be 0, or values above 0 that {positive.name} can give",
    )

    def build(logit: Value, *parts: Value) -> Distribution:
        return univariate.Hurdle(logit, positive.build(*parts))

    return Law("Hurdle", (_logit(probability), *positive.parts), build, support)


def _logit(probability: Any) -> Any:
    if isinstance(probability, Probability):
        return probability.logit
    return log(quantity(probability) + _TINY) - log(1 - quantity(probability) + _TINY)


# Compositions


def Multinomial(expected: Any, sample_size: Any = None) -> Any:
    """For a table of counts by class, in proportion to `expected`.

    With a `sample_size`, the table may hold shares or raised numbers instead.
    """
    return _counted("Multinomial", expected, sample_size, None)


def DirichletMultinomial(expected: Any, theta: Any, sample_size: Any = None) -> Any:
    """As `Multinomial`, but a sample of n is worth one of (1 + `theta` n) / (1 + `theta`)."""
    return _counted("DirichletMultinomial", expected, sample_size, theta)


def _counted(name: str, expected: Any, size: Any, theta: Any) -> Law:
    given = {key: x for key, x in {"sample_size": size, "theta": theta}.items() if x is not None}

    def build(expected: Value, *values: Value) -> Distribution:
        arguments = dict(zip(given, values, strict=True))
        return samples.Counted(expected, arguments.get("sample_size"), arguments.get("theta"))

    whole_counts = Support(
        COUNTS.holds, f"{COUNTS.words}, unless {name} is given the sample's size"
    )
    parts = [expected, *(_single(value, key) for key, value in given.items())]
    return Law(name, parts, build, whole_counts if size is None else AMOUNTS, is_joint=True)


def LogisticNormal(expected: Any, sd: Any, rho: Any = 0.0) -> Any:
    """For shares in proportion to `expected` times lognormal errors. A share of 0 is missing.

    The errors of neighbouring classes correlate by `rho`.
    """
    parts = (expected, _single(sd, "sd"), _single(rho, "rho"))
    return Law("LogisticNormal", parts, samples.Weighed, on_logs=True, is_joint=True)


# A density that the user writes


@dataclass(frozen=True)
class Written(Distribution):
    """A density that a user wrote. It has no draws, and no residuals."""

    log_density: Callable[[Any], Any]
    shape: tuple[int, ...] = ()
    axes: Axes = ()

    def cost(self, value: Value, seen: Value) -> Value:
        log_density = quantity(
            self.log_density(Quantity.of(as_entries(value), self.shape, self.axes))
        )
        logs = as_rows(list(log_density.entries.flat))
        if log_density.size == prod(self.shape):
            return -total(seen * logs)
        if log_density.size > 1:
            raise EquationError(
                f"a Density must give one value, or one an entry, but gives {log_density}."
            )
        # One density of all the entries means nothing where any is missing, so the cost there is
        # infinite.
        blanks = total(1 - seen + 0 * value)
        return -logs - symbolic.log(1 - symbolic.minimum(blanks, 1))


def Density(log_density: Callable[[Any], Any]) -> Any:
    """Your own: a function from a value to the logarithm of its density."""
    if not callable(log_density):
        raise EquationError("Density takes a function of the value, as in Density(lambda y: ...).")
    return Law("Density", (), lambda: Written(log_density), is_for_hidden=True)
