"""The frameworks by name."""

from fishstate.advice.frameworks.base import Framework
from fishstate.advice.frameworks.ices import Ices, IcesPercentile
from fishstate.advice.frameworks.plain import Plain
from fishstate.advice.frameworks.us import UnitedStates
from fishstate.models.running.run import engine_of
from fishstate.results.fit import Fit
from fishstate.results.result import Result

FRAMEWORKS: dict[str, type[Framework]] = {"plain": Plain, "ices": Ices, "us": UnitedStates}


def framework_for(fit: Fit, name: str) -> type[Framework]:
    if name == "ices" and engine_of(fit).has_conditional_forecast:
        return IcesPercentile
    return FRAMEWORKS[name]


def framework_of(advice: Result) -> type[Framework]:
    """For the wording and rounding of finished advice."""
    return FRAMEWORKS[advice.values.get("framework", "plain")]
