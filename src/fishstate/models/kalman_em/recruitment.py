"""The parameters of recruitment's parts (eq. 30), and their starting values."""

from typing import Any

import numpy as np

from fishstate.data.stock import Stock
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Vector
from fishstate.models.fish.biology import Curve
from fishstate.models.kalman_em.exploitation import root_mean_square
from fishstate.models.kalman_em.settings import KalmanEM


def recruitment_parameters(
    settings: KalmanEM, stock: Stock, numbers: Array, size: float
) -> dict[str, Any]:
    """The model's attributes for recruitment, with starting values.

    Args:
        numbers: Rough numbers by year and age.
        size: That of a large change in recruitment, which sets the scale of the search.
    """
    relation, recruits = settings.recruitment, float(numbers[:, 0].mean())
    biomass = numbers * stock.stock_weights.values * stock.maturity.values
    spawners = float(root_mean_square(biomass.sum(axis=1, keepdims=True))[0])
    attributes: dict[str, Any] = {"mean_recruitment": 0.0, "recruitment_slope": None, "curve": None}
    has_mean = relation in ("trend", "linear") and settings.transition == "survival"
    if has_mean and not settings.recruitment_order:
        attributes["mean_recruitment"] = Parameter("mean_recruitment", recruits, Linear(size))
    if relation == "linear":
        attributes["recruitment_slope"] = Parameter(
            "recruitment_slope", 0.0, Linear(size / spawners)
        )
    elif relation != "trend":
        remedy = (
            "The data do not show the curve's shape. Hold it with fixed, or set recruitment to "
            "trend."
        )
        start = float(np.log(2 * recruits / spawners))
        a = Parameter("recruitment_a", start, Linear(), remedy=remedy)
        b = Parameter("recruitment_b", 0.8 / spawners, edge="lower", remedy=remedy)
        attributes["curve"] = Curve(relation, a, b)
    order = settings.recruitment_autoregression
    return attributes | {"autocorrelation": partial_autocorrelations("recruitment", "", order)}


def partial_autocorrelations(setting: str, prefix: str, order: int) -> Vector | None:
    """The parameters of an autoregressive part, of recruitment or of exploitation."""
    remedy = (
        f"Hold it with fixed, or lower {setting}_autoregression. If it is near 1, the part is a "
        f"random walk: raise {setting}_order instead."
    )
    items = [
        Parameter(
            f"{prefix}autocorrelation[{lag}]", 0.5 if lag == 1 else 0.0, Logit(-1, 1), remedy=remedy
        )
        for lag in range(1, order + 1)
    ]
    return Vector(items) if items else None
