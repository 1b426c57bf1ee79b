"""How the results move with the life history, and their intervals."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtri

from fishstate.inference.symbolic import Array
from fishstate.length_analysis.lbspr import Lbspr

Results = Callable[[float, float], pd.DataFrame]
"""By year, from a factor on L∞ and one on M/k."""
_NODES = {"asymptotic": np.linspace(-3, 3, 7), "m_over_k": np.linspace(-3, 3, 5)}
"""In standard deviations: where the model is fitted again."""
_POINTS = 4000
_SHARES = ("spr", "megaspawners")
FACTORS = {"asymptotic_length": (0.9, 1.1), "m_over_k": (0.75, 1.25)}


def sensitivity(results: Results, values: dict[str, float]) -> pd.DataFrame:
    """The results with L∞, and then M/k, lower and higher than their `values`."""
    parts = []
    for name, (low, high) in FACTORS.items():
        for factor in (low, 1.0, high):
            by_year = results(factor, 1.0) if name == "asymptotic_length" else results(1.0, factor)
            columns = by_year[["spr", "f_over_m", "mean_over_reference"]].reset_index()
            parts.append(columns.assign(setting=name, value=factor * values[name]))
    table = pd.concat(parts, ignore_index=True)
    return table[["setting", "value", "year", "spr", "f_over_m", "mean_over_reference"]]


def intervals(results: Results, sds: tuple[float, float], errors: pd.DataFrame) -> pd.DataFrame:
    """The 95% limits of each column of `errors`, which holds its standard errors from sampling.

    The logs of L∞ and M/k are independent and normal, with these `sds`. The model is fitted at a
    grid of both, and interpolated at evenly spread points, to which sampling error is added.
    """
    axes = [nodes if sd else np.zeros(1) for nodes, sd in zip(_NODES.values(), sds, strict=True)]
    factors = [np.exp(sd * axis) for sd, axis in zip(sds, axes, strict=True)]
    grid = np.array([[results(a, b)[errors.columns] for b in factors[1]] for a in factors[0]])
    points = _normal_lattice()
    places = np.column_stack(
        [np.clip(z, axis[0], axis[-1]) for z, axis in zip(points, axes, strict=False)]
    )
    values = (
        RegularGridInterpolator(axes, grid)(places) + points[2][:, None, None] * errors.to_numpy()
    )
    limits = np.maximum(np.quantile(values, [0.025, 0.975], axis=0), 0)
    columns = {
        f"{name}_{side}": np.minimum(limit[:, k], 1 if name in _SHARES else np.inf)
        for k, name in enumerate(errors)
        for side, limit in zip(("lower", "upper"), limits, strict=True)
    }
    return pd.DataFrame(columns, errors.index)


def _normal_lattice() -> Array:
    """(3, points): standard normal values that fill their space evenly, with no random numbers."""
    steps = np.sqrt([2.0, 3.0, 5.0])[:, None]
    return np.asarray(ndtri((0.5 + steps * np.arange(_POINTS)) % 1))


def sampling_errors(model: Lbspr, points: Array, sizes: Array) -> dict[str, Array]:
    """Standard errors of SPR and F/M by year, for multinomial samples of these `sizes`.

    The information in one fish is I = Σ ∇P ∇Pᵀ / P, for the shares P by class. By the delta
    method, Var g = ∇gᵀ I⁻¹ ∇g / size.
    """

    def slopes(function: Callable[[Array], Array]) -> Array:
        shifts = 1e-5 * np.eye(3)
        return np.stack([function(points + s) - function(points - s) for s in shifts], -1) / 2e-5

    roots = slopes(model.shares) / np.sqrt(model.shares(points) + 1e-9)[:, :, None]
    scale = np.linalg.norm(roots, axis=1) + 1e-12  # a knife edge has next to none in its width
    roots = roots / scale[:, None]
    inverse = np.linalg.pinv(roots.mT @ roots, 1e-8, hermitian=True)
    errors = {}
    for name, function in {"spr": model.spr, "f_over_m": lambda x: np.exp(x[:, 2])}.items():
        gradient = np.nan_to_num(slopes(function)) / scale
        errors[name] = np.sqrt(np.einsum("yi,yij,yj->y", gradient, inverse, gradient) / sizes)
    return errors


def smoothed(values: Array) -> Array:
    """The LBSPR package's smoother: a random walk with step variance 0.1, seen with variance 1.

    Its first state is N(0, 100), and these are the means given all the values.
    """
    steps = np.diff(np.eye(len(values)), axis=0)
    precision = np.eye(len(values)) + steps.T @ steps / 0.1
    precision[0, 0] += 1 / 100
    return np.asarray(np.linalg.solve(precision, values))
