"""Whether the data ask for a catchability that depends on density: a second fit that has one."""

import json
from dataclasses import replace

from fishstate.models.checks.optima import SAME
from fishstate.models.fitting.steps import FitOptions, restricted
from fishstate.models.running.replicates import attempt
from fishstate.models.running.run import model_of
from fishstate.models.settings import AgeStructuredModel
from fishstate.results.checks import warning, worst_first
from fishstate.results.fit import Fit, estimated_biomass
from fishstate.results.text import shown

_LEAST_GAIN, _GAIN_A_POWER = 3.0, 2.0
"""The data ask for powers if the log-likelihood rises by the first, and the second for each."""
_MATTERS, _GRAVE_GAIN = 1.2, 5.0
"""It is a warning, not a note, from this factor on the last biomass and this gain a power."""


def best_with_powers(fit: Fit, options: FitOptions) -> Fit:
    """A fit that has powers, or a better one that starts from the fit without them.

    Powers can give the likelihood a second optimum. The trial below starts the same way.
    """
    model = model_of(fit)
    if not (isinstance(model, AgeStructuredModel) and model.catchability_powers):
        return fit
    if model != model._by_marginal_likelihood():
        return fit
    without = restricted(model, lambda name: not name.startswith("catchability_power"))
    without = replace(without, catchability_powers={})
    plain = attempt(without, fit.data, replace(options, extras=False)).fit
    other = plain and attempt(model, fit.data, replace(options, start=plain)).fit
    if other and (other.objective < fit.objective - SAME or not fit.converged):
        return other
    return fit


def with_density_trial(fit: Fit) -> Fit:
    """The fit with what the trial found, if its residuals gave a reason for one."""
    model, powers = model_of(fit), fit.values.get("powers_to_try")
    if not (powers and fit.converged):
        return fit
    assert isinstance(model, AgeStructuredModel)
    trial = replace(model, catchability_powers=powers)
    other = attempt(
        trial, fit.data, FitOptions(start=fit, errors=False, extras=False, is_lean=True)
    ).fit
    if other is None:
        return fit
    gain = fit.objective - other.objective
    if gain < _LEAST_GAIN + _GAIN_A_POWER * len(powers):
        return fit
    before, after = (float(estimated_biomass(each).iloc[-1]) for each in (fit, other))
    setting = ", ".join(
        f"{json.dumps(name, ensure_ascii=False)} = {json.dumps(ages)}"
        for name, ages in powers.items()
    )
    message = (
        "The data ask for a catchability that depends on density: it raises the log-likelihood by "
        f"{gain:.0f}, and takes the last spawning biomass from {shown(before)} to {shown(after)} "
        f"({after / before - 1:+.0%}). To fit it, set catchability_powers = {{{setting}}}."
    )
    if 1 / _MATTERS < after / before < _MATTERS or gain < _GRAVE_GAIN * len(powers):
        return replace(fit, notes=(*fit.notes, message))
    return replace(fit, checks=worst_first([*fit.checks, warning("density", message)]))
