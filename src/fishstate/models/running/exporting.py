"""A posterior in the form that ArviZ takes."""

from typing import Any

import numpy as np

from fishstate.errors import InputError
from fishstate.inference.nuts import inference_data
from fishstate.modelling.tables import Estimates
from fishstate.models.running.run import engine_of
from fishstate.results.fit import Fit

_STATISTICS = ("diverging", "energy", "lp", "tree_depth")


def to_arviz(fit: Fit) -> Any:
    """The draws of a fit by the method bayes, for ArviZ.

    They come as an ``InferenceData`` under ArviZ 0, and as a ``DataTree`` under ArviZ 1.
    The posterior has each free parameter on its natural scale. For catch-at-age it also has
    ``ssb``, ``fbar`` and ``recruitment`` by year.
    """
    if not isinstance(fit, Fit) or "draws" not in fit._state:
        raise InputError("only a fit by the method bayes has posterior draws.")
    engine, state, fixed = engine_of(fit), fit._state, fit.parameters["fixed"]
    draws = state["draws"]
    posterior = {
        item.name: item.transform.natural(draws[..., k])
        for k, item in enumerate(engine.parameters_of(fit))
        if not fixed[item.name]
    }
    names = ("ssb", "fbar", "recruitment") if fit.model == "catch-at-age" else ()
    if names:
        problem = engine.problem_of(fit)
        series = Estimates(problem, engine.belief(fit, problem), fit.data.years).values(*names)
        posterior |= {name: series[name].reshape(*draws.shape[:2], -1) for name in names}
    statistics: dict[str, Any] = {name: state[name] for name in _STATISTICS}
    statistics["diverging"] = np.greater(statistics["diverging"], 0)
    labels = {"coords": {"year": fit.data.years}, "dims": {name: ["year"] for name in names}}
    return inference_data({"posterior": posterior, "sample_stats": statistics}, **labels)
