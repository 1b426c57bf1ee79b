"""The models, by the name that commands and saved runs use."""

from importlib import import_module

from fishstate.errors import unknown
from fishstate.models.settings import Model

MODELS = {
    "delay-difference": ("DelayDifference", "biomass from total catch and indices"),
    "kalman-em": ("KalmanEM", "catch at age with additive errors, by Kalman filter and EM"),
    "catch-at-age": ("CatchAtAge", "statistical catch at age with random recruitment"),
    "state-space": ("StateSpace", "log-scale state-space catch at age, as in SAM"),
}


def model_class(name: str) -> type[Model]:
    """The settings class of a model, from ``settings.py`` in the subpackage of that name."""
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    module = import_module(f"fishstate.models.{name.replace('-', '_')}.settings")
    cls: type[Model] = getattr(module, MODELS[name][0])
    return cls
