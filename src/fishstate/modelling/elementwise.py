"""Functions of single entries, symbolic or numeric, under NumPy's and SciPy's names."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from fishstate.inference.symbolic import Value, exp, is_symbolic, log, log1p, maximum, minimum
from fishstate.modelling.compositions import log_gamma


def _either(
    on_symbols: Callable[..., Value], on_numbers: Callable[..., Any]
) -> Callable[..., Value]:
    """A function that takes symbols or numbers.

    A constant result is a Python float, since CasADi does not take NumPy's.
    """

    def function(*entries: Value) -> Value:
        if is_symbolic(*entries):
            return on_symbols(*entries)
        result = np.asarray(on_numbers(*entries), dtype=float)
        return result if result.ndim else float(result)

    return function


def softplus(x: Value) -> Value:
    """log(1 + exp(x)), which is x to 13 digits once x is over 30."""
    return log1p(exp(minimum(x, 30.0))) + maximum(x - 30.0, 0.0)


def _chosen(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


choose = _either(ca.if_else, _chosen)


def _unless_blank(test: Callable[..., Any]) -> Callable[..., Any]:
    """The `test` on numbers, but NaN wherever its answer depends on a value that is NaN."""

    def function(*entries: Any) -> Any:
        is_unknown = reduce(np.logical_or, map(np.isnan, entries))
        if test in (np.logical_and, np.logical_or):
            as_false, as_true = (test(*(np.nan_to_num(x, nan=k) for x in entries)) for k in (0, 1))
            is_unknown = as_false != as_true
        return np.where(is_unknown, np.nan, test(*entries))

    return function


_ON_SYMBOLS: dict[str, Callable[..., Value]] = {
    **{name: getattr(ca, name) for name in ("exp", "expm1", "log", "log1p", "log10", "sqrt")},
    **{name: getattr(ca, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(ca, name) for name in ("floor", "ceil", "sign", "fabs", "fmin", "fmax")},
    **{f"arc{name}": getattr(ca, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "tanh")},
    "arctan2": ca.atan2,
    "hypot": lambda x, y: ca.sqrt(x**2 + y**2),
    "log2": lambda x: ca.log(x) * float(1 / np.log(2)),
    "logaddexp": lambda x, y: x + softplus(y - x),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "absolute": ca.fabs,
    "floor_divide": lambda x, y: ca.floor(x / y),
    "remainder": lambda x, y: x - y * ca.floor(x / y),
    "minimum": ca.fmin,
    "maximum": ca.fmax,
    "isnan": lambda x: ca.logic_not(x <= np.inf),
}
_TESTS: dict[str, Callable[..., Value]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logical_and": ca.logic_and,
    "logical_or": ca.logic_or,
    "logical_not": ca.logic_not,
}
_OF_SCIPY: dict[str, Callable[..., Value]] = {
    "expit": lambda x: exp(-softplus(-x)),
    "logit": lambda p: log(p / (1 - p)),
    "erf": ca.erf,
    "ndtr": lambda x: 0.5 + 0.5 * ca.erf(x * 0.5**0.5),
    "gammaln": log_gamma,
}
FUNCTIONS = {name: _either(symbolic, getattr(np, name)) for name, symbolic in _ON_SYMBOLS.items()}
FUNCTIONS |= {
    name: _either(symbolic, _unless_blank(getattr(np, name))) for name, symbolic in _TESTS.items()
}
FUNCTIONS |= {
    name: _either(symbolic, getattr(special, name)) for name, symbolic in _OF_SCIPY.items()
}
FUNCTIONS |= {"bitwise_and": FUNCTIONS["logical_and"], "bitwise_or": FUNCTIONS["logical_or"]}
