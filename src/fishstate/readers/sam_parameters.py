"""The parameters that an R script held or tied together, under our names and on our scales."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from fishstate.errors import InputError
from fishstate.readers.sam_config import Config

_FORECASTS = ("logFScaleMSY", "implicitFunctionDelta", "splinePenalty", "logScaleF")
_NATURAL: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(("f_correlation", "f_autocorrelation"), np.tanh),
    **dict.fromkeys(("tag_survival", "tag_dispersion"), expit),
    **dict.fromkeys(("recruitment_a", "correlation_factor", "component_correlation"), float),
    **dict.fromkeys(("biology_mean", "f_intercept"), float),
    "recruitment_autocorrelation": lambda x: np.tanh(x / 2),
    "component_sd": lambda x: np.exp(2 * x),
    "maturity_precision": lambda x: 1000 * expit(x),
}
"""From SAM's scale, by kind of parameter. All others are logs."""


def held_and_shared(
    config: Config, settings: dict[str, Any], values: Mapping[str, Any], maps: Mapping[str, Any]
) -> None:
    """Add to `settings`. In a map, NA holds an element at its value, and equal codes are shared."""
    fixed, shared = settings.setdefault("fixed", {}), settings.setdefault("shared", [])
    for key, codes in maps.items():
        numbers = np.ravel(values.get(key, ()), order="F")
        if key.startswith(_FORECASTS) or not numbers.size:
            continue
        if key == "logFecundityScaling" and np.isnan(codes).all() and not numbers.any():
            continue
        if key not in config.parameters:
            raise InputError(f"the map holds or shares {key}, which this model does not have.")
        together: dict[float, list[str]] = {}
        for place, (code, number) in enumerate(zip(np.ravel(codes), numbers, strict=True)):
            for name in config.parameters[key].get(place, ()):
                if np.isnan(code):
                    sign = -1 if name == "f_intercept[mean]" else 1
                    fixed[name] = float(_NATURAL.get(name.partition("[")[0], np.exp)(sign * number))
                else:
                    together.setdefault(code, []).append(name)
        shared += [names for names in together.values() if len(names) > 1]
