"""The parameters that SAM estimated, bounded, held or tied together, in our names and scales."""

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
"""By kind of parameter, the function from SAM's scale to ours. For all others it is exp."""
_WIDEST, _WIDEST_SD = 30.0, float(np.log(1e4))
"""On SAM's scale, what stands for no bound on one side."""


def held_and_shared(
    config: Config, settings: dict[str, Any], values: Mapping[str, Any], maps: Mapping[str, Any]
) -> None:
    """Add to `settings` the parameters that SAM's `maps` hold or share.

    In a map, NA holds an element at its value, and elements with equal codes are shared.
    """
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
                    fixed[name] = _natural(name, number)
                else:
                    together.setdefault(code, []).append(name)
        shared += [names for names in together.values() if len(names) > 1]


def _natural(name: str, number: float) -> float:
    sign = -1 if name == "f_intercept[mean]" else 1
    return float(_NATURAL.get(name.partition("[")[0], np.exp)(sign * number))


def estimates(config: Config, values: Mapping[str, Any]) -> dict[str, float]:
    """SAM's estimates, by our names and on our scales.

    Empty if the `values` are only those that a search starts from, in which every logN is the same.
    """
    if not np.size(values.get("logN", ())) or np.ptp(values["logN"]) == 0:
        return {}
    by_name = {
        name: _natural(name, number)
        for key, places in config.parameters.items()
        for place, number in enumerate(np.ravel(values.get(key, ()), order="F"))
        for name in places.get(place, ())
    }
    return by_name if np.isfinite(list(by_name.values())).all() else {}


def bounds(
    config: Config, maps: Mapping[str, Any], lower: Mapping[str, Any], upper: Mapping[str, Any]
) -> dict[str, list[float]]:
    """The lower and upper bound of each parameter that has either, on our scales.

    As in R, a vector of limits is recycled over the elements that a map leaves to estimate.
    """
    by_name = {}
    for key in sorted({*lower, *upper} & config.parameters.keys()):
        places = config.parameters[key]
        codes = np.ravel(maps.get(key, np.arange(max(places, default=-1) + 1)))
        levels = np.unique(codes[~np.isnan(codes)]).tolist()
        lows, highs = (
            np.resize(given[key] if np.size(given.get(key, ())) else [unbounded], len(levels))
            for given, unbounded in ((lower, -np.inf), (upper, np.inf))
        )
        widest = _WIDEST_SD if "Sd" in key or "rho" in key.lower() else _WIDEST
        for place, code in enumerate(codes):
            if np.isnan(code):
                continue
            limits = np.array([lows[levels.index(code)], highs[levels.index(code)]])
            if not np.isfinite(limits).any():
                continue
            for name in places.get(place, ()):
                ends = np.nan_to_num(limits, posinf=widest, neginf=-widest)
                by_name[name] = sorted(_natural(name, end) for end in ends)
    return by_name
