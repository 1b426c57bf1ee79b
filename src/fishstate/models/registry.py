"""The models by the name that commands and saved runs use, and the engine of each."""

from importlib import import_module
from typing import Any

from fishstate.errors import unknown
from fishstate.models.settings import Model

MODELS = {
    "delay-difference": ("DelayDifference", "biomass from total catch and indices"),
    "kalman-em": ("KalmanEM", "catch at age with additive errors, by Kalman filter and EM"),
    "catch-at-age": ("CatchAtAge", "statistical catch at age with random recruitment"),
    "state-space": ("StateSpace", "log-scale state-space catch at age, as in SAM"),
    "surplus-production": ("SurplusProduction", "biomass in continuous time, as in SPiCT"),
}
_ALL = MODELS | {"custom": ("Custom", "a model written in Python")}
ENGINES: dict[str, Any] = {}
"""By model, once it has been used. Importing an engine only then keeps ``--help`` quick."""


def model_class(name: str) -> type[Model]:
    """The settings class of a model, from ``settings.py`` in the subpackage of that name."""
    if name not in _ALL:
        raise unknown("model", name, MODELS)
    cls: type[Model] = getattr(_module(name, "settings"), _ALL[name][0])
    return cls


def engine_named(name: str) -> Any:
    """The ``ENGINE`` in ``engine.py`` of that subpackage."""
    if name not in ENGINES:
        ENGINES[name] = _module(name, "engine").ENGINE
    return ENGINES[name]


def _module(name: str, part: str) -> Any:
    return import_module(f"fishstate.models.{name.replace('-', '_')}.{part}")
