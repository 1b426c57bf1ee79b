"""The points that a run has as it stands, for a command that is given none."""

import hashlib
import json

from fishstate.advice.frameworks.ices import PercentileRule
from fishstate.advice.points.agreed import agreed_points, remembered_points, signature
from fishstate.advice.points.deterministic import fitted_points
from fishstate.advice.points.record import ReferencePoints
from fishstate.advice.points.simulated import holding_points
from fishstate.advice.settings import AdviceSettings, filled
from fishstate.results.fit import Fit
from fishstate.results.result import Result


def agreed_in(fit: Fit, equilibrium: Result | None) -> ReferencePoints:
    """The points that the run's advice was given, unless a later `equilibrium` was given others."""
    return agreed_points(remembered_points(fit.advice, equilibrium, {}))


def model_points(fit: Fit) -> ReferencePoints:
    """The model's Fmsy, Bmsy and MSY, with Blim and MSY Btrigger as shares of that Bmsy."""
    fitted = fitted_points(fit)
    if not fitted.value("bmsy"):
        return ReferencePoints()
    settings = fit.advice.settings if fit.advice else AdviceSettings()
    assert isinstance(settings, AdviceSettings)
    return fitted | filled(PercentileRule, settings).points(fitted)


def run_points(fit: Fit) -> ReferencePoints:
    """The run's points: agreed ones first, then the equilibrium's that hold, then the model's."""
    agreed = agreed_in(fit, fit.equilibrium)
    return model_points(fit) | holding_points(fit.equilibrium, agreed) | agreed


def inputs_signature(fit: Fit, equilibrium: Result | None) -> str:
    """A short text that changes with whatever the run's points come from."""
    points = model_points(fit) | agreed_in(fit, equilibrium)
    content = [signature(equilibrium), {name: point.estimate for name, point in points.items()}]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]
