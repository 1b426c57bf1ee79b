"""Fish stock assessment from noisy, gappy data.

The names listed here are the public interface. Every submodule is private, and may change.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

# Names load on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "CatchAtAge": "models.catch_at_age.settings",
    "CatchSeries": "data.series",
    "DelayDifference": "models.delay_difference.settings",
    "Fit": "results.fit",
    "Fleet": "data.fleets",
    "InputError": "errors",
    "KalmanEM": "models.kalman_em.settings",
    "NotConvergedError": "errors",
    "Result": "results.result",
    "StateSpace": "models.state_space.settings",
    "Stock": "data.stock",
    "Survey": "data.fleets",
    "advise": "advice.run",
    "compare": "diagnostics.compare",
    "diagnose": "diagnostics.run",
    "fit": "api",
    "impute": "indices.imputation.run",
    "load": "api",
    "plot": "api",
    "read_sam_config": "api",
    "read_series": "readers.series",
    "read_stock": "readers.stock",
    "save": "api",
    "simulate": "api",
    "smooth_recoveries": "indices.recoveries.run",
    "study": "studies.run",
    "to_arviz": "models.catch_at_age.posterior",
    "write_stock": "readers.stock_writer",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("fishstate")
    if name not in _HOMES:
        raise AttributeError(f"module 'fishstate' has no attribute {name!r}")
    return getattr(_import_module(f"fishstate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
