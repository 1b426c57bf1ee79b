"""What is pooled in one stock's fit: the parameter's name and scale, and the model to refit."""

from dataclasses import dataclass

import numpy as np

from fishstate.data.editing import Data
from fishstate.errors import InputError, unknown
from fishstate.inference.parameters import LOG, Logit, Transform
from fishstate.models.fitting.steps import restricted
from fishstate.models.running.run import engine_of, model_of
from fishstate.models.settings import MORTALITY_FACTOR, Model, MortalityModel
from fishstate.results.fit import Fit, bare_fit

_FIRST_STEP = 0.1
_VAGUE = 2.0
"""The standard error of θ from which an estimate counts as at an edge."""


@dataclass(frozen=True)
class Subject:
    """θ is the parameter on its working `scale`: its log, or its logit if it has an upper limit.

    Attributes:
        centre, se: The fit's θ, and its standard error or a guess at that.
        is_at_edge: Whether the estimate ran to an end of its range, or all but did.
        start: The fit, if a refit can start from it.
        dropped: Whether the settings had held or bounded the parameter, or given it a prior.
    """

    name: str
    scale: Transform
    model: Model
    data: Data
    centre: float
    se: float
    is_at_edge: bool
    start: Fit | None
    dropped: bool


def subject_of(fit: Fit, wanted: str) -> Subject:
    if not fit.converged:
        raise InputError(f"its fit did not converge. {fit.warnings[0]} Mend it, or leave it out.")
    given, estimated = model_of(fit), list(fit.parameters.index[: len(fit._state["x"])])
    name, model = _name_in(fit, estimated, wanted), given._by_marginal_likelihood()
    scale: Transform = LOG
    if name in estimated:
        low, high = fit._state["ranges"][estimated.index(name)]
        if low < 0:
            raise InputError(f"{name} can be negative, and only a positive parameter is pooled.")
        scale = Logit(float(low), float(high)) if np.isfinite(high) else LOG
    value, se = 1.0, np.nan
    if name in fit.parameters.index:
        value, se = (float(fit.parameters[key][name]) for key in ("estimate", "se"))
    centre = scale.working(value)
    is_free = name in estimated and not fit.parameters["fixed"][name]
    is_at_edge = bool(is_free and not 0 < se / scale.slope(centre) < _VAGUE)
    se = se / scale.slope(centre) if se > 0 else _FIRST_STEP
    start = bare_fit(fit) if model == given else None
    dropped = name in {*given.fixed, *given.bounds, *given.priors}
    model = restricted(model, lambda other: other != name)
    return Subject(name, scale, model, fit.data, centre, se, is_at_edge, start, dropped)


def _name_in(fit: Fit, estimated: list[str], wanted: str) -> str:
    """A name without its brackets serves where the fit has just one parameter of that kind."""
    known = [*estimated, *engine_of(fit).derived_with_priors]
    if isinstance(fit.settings, MortalityModel) and "natural_mortality" not in estimated:
        known.append(MORTALITY_FACTOR)
        wanted = MORTALITY_FACTOR if wanted == "natural_mortality" else wanted
    if wanted in known:
        return wanted
    if len(alike := [name for name in known if name.partition("[")[0] == wanted]) == 1:
        return alike[0]
    if alike:
        raise InputError(f"it has {len(alike)} of {wanted}. Name one, such as {alike[0]}.")
    if wanted in fit.parameters.index:
        raise InputError(
            f"{wanted} follows from other parameters or settings here, so it cannot be held at "
            "other values. Pool one that is estimated."
        )
    raise unknown("parameter", wanted, dict.fromkeys(known))
