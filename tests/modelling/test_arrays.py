"""A user's arrays against NumPy's own, on symbols and on numbers."""

import warnings
from functools import partial

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy import special

from fishstate import modelling as m
from fishstate.modelling.arrays import Quantity, quantity
from fishstate.modelling.axes import Axis

AGES = (Axis("age", (1, 2, 3, 4)),)
MATRIX = np.random.default_rng(1).normal(size=(4, 4))


def filled(x):
    out = np.zeros_like(x)
    out[0], out[1:] = x.sum(), x[:-1] * 2
    out[-1] += x[-1]
    return out


def of_two(function, x):
    return function(3 * x, x[::-1] + 0.01)


UFUNCS = "exp expm1 log log1p log2 log10 sqrt sin cos tan sinh cosh tanh floor ceil sign fabs"
UFUNCS += " arcsin arccos arctan arcsinh arctanh square reciprocal absolute negative isnan"
BINARY = "arctan2 hypot logaddexp power minimum maximum fmin fmax remainder floor_divide"
EXPRESSIONS = [
    *(getattr(np, name) for name in UFUNCS.split()),
    *(partial(of_two, getattr(np, name)) for name in BINARY.split()),
    *(getattr(special, name) for name in ("expit", "logit", "erf", "ndtr", "gammaln")),
    *(m.logistic, m.logit, m.normal_cdf, m.log_gamma, m.total, np.cumsum, np.cumprod, np.diff),
    *(np.mean, np.prod, np.max, np.min, np.flip, np.diag, np.ones_like, filled),
    lambda x: MATRIX @ x - x @ MATRIX.T[:, :4] * 2 + x @ x,
    lambda x: (np.outer(x, x) @ MATRIX).sum(axis=0) + np.tril(x[:, None] / x).T.cumsum(axis=1),
    lambda x: np.arange(4) ** x / (2 - x) + 2**x % 1.2,
    lambda x: np.where((x > 0.3) & ~(x >= 0.6) | (x == x[0]), x, -1.0) + np.clip(x, 0.3, 0.5),
    lambda x: np.concatenate([x[[0, 0, 3]], [1.0], x[np.array([True, False, True, False])]]),
    lambda x: np.array([[x[0], 0], [x[1], x[2]]]) @ x[2:] + np.append(x[:1], 2),
    lambda x: np.roll(x, 1).reshape(2, 2)[..., 0] + sum(x) + np.stack([x, x]).mean(axis=1),
    lambda x: m.stack(x[-1], [1, 2], x[:2]) + m.exp([x[0], 1.0]).sum(),
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_is_numpys(expression):
    values, symbols = np.array([0.7, 0.2, 0.45, 0.55]), ca.SX.sym("x", 4)
    wanted = quantity(expression(values)).entries.astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        traced = quantity(expression(Quantity.of(symbols.elements(), [4], AGES)))
        numeric = quantity(expression(Quantity.of(list(values[:, None, None] + [0, 0]), [4], AGES)))
    graph = ca.Function("f", [symbols], [ca.SX(ca.vertcat(*traced.entries.flat))])
    assert traced.shape == numeric.shape == wanted.shape
    np.testing.assert_allclose(graph(values).full().ravel(), wanted.ravel(), atol=1e-8)
    first = [np.ravel(entry)[0] for entry in numeric.entries.flat]
    np.testing.assert_allclose(first, wanted.ravel(), atol=1e-8)


def test_labels_are_carried_and_looked_up():
    x = Quantity(quantity([10, 20, 30, 40]).entries, AGES)
    assert (2 * np.exp(x)).axes == (MATRIX @ x).axes == x.cumsum().axes == AGES
    assert x[1:].axes[0].labels == (2, 3, 4) and (x[1:] * x[:-1]).axes == (None,)
    assert x.at(2).entries.item() == 20 and x.at(range(3, 5)).sum("age").entries.item() == 70
    backwards = pd.Series({4: 4.0, 3: 3.0, 2: 2.0, 1: 1.0})
    assert (backwards * x).entries.tolist() == [10, 40, 90, 160]
    assert (x @ backwards).entries.item() == 300
    assert np.isnan(x[quantity(7)].entries.item()) and x[quantity(3)].entries.item() == 30


def test_a_chance_near_one_keeps_its_logit():
    assert m.logit(m.logistic(quantity(50.0))).entries.item() == 50
