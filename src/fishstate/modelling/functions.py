"""The functions that a user writes equations with. Outside a model they take plain numbers too."""

from typing import Any

import numpy as np
from scipy import special

from fishstate.modelling.arrays import Quantity, elementwise, quantity
from fishstate.modelling.elementwise import FUNCTIONS


class Probability(Quantity):
    """A probability that keeps its `logit`, so that its log is exact even very near 0 or 1."""

    def __init__(self, logit: Quantity) -> None:
        super().__init__(elementwise(FUNCTIONS["expit"], logit).entries, logit.axes)
        self.entries.flags.writeable = False
        self.logit = logit


def _joined(x: Any) -> Any:
    """A list or array that holds quantities, as one quantity. Anything else is left as it is."""
    is_list = isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.dtype == object)
    return quantity(x) if is_list else x


def exp(x: Any) -> Any:
    """The exponential."""
    return np.exp(_joined(x))


def log(x: Any) -> Any:
    """The natural logarithm."""
    return np.log(_joined(x))


def sqrt(x: Any) -> Any:
    """The square root."""
    return np.sqrt(_joined(x))


def logistic(x: Any) -> Any:
    """1 / (1 + exp(−x))."""
    x = _joined(x)
    return Probability(x) if isinstance(x, Quantity) and x.size < 100 else special.expit(x)


def logit(p: Any) -> Any:
    """log(p / (1 − p))."""
    return p.logit if isinstance(p, Probability) else special.logit(_joined(p))


def normal_cdf(x: Any) -> Any:
    """The chance that a standard normal value is under `x`."""
    return special.ndtr(_joined(x))


def log_gamma(x: Any) -> Any:
    """The logarithm of the gamma function, for `x` above 0."""
    return special.gammaln(_joined(x))


def minimum(x: Any, y: Any) -> Any:
    """The smaller of two values, entry by entry."""
    return np.minimum(_joined(x), _joined(y))


def maximum(x: Any, y: Any) -> Any:
    """The larger of two values, entry by entry."""
    return np.maximum(_joined(x), _joined(y))


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """In place of ``if``, which cannot be used on a state, a parameter or the data."""
    return np.where(_joined(condition), _joined(if_true), _joined(if_false))


def stack(*values: Any) -> Any:
    """Several values or arrays, or a list of them, end to end."""
    if len(values) == 1 and not isinstance(values[0], list | tuple):
        return quantity(values[0])
    parts = values[0] if len(values) == 1 else values
    return Quantity(np.concatenate([quantity(part).entries.ravel() for part in parts]))


def total(x: Any) -> Any:
    """The sum of all the entries. For that along one axis, write ``x.sum("age")``."""
    return np.sum(_joined(x))
