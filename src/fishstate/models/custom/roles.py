"""What each of a user's parameters does, as its equations show."""

from dataclasses import replace

import casadi as ca
import numpy as np

from fishstate.inference.parameters import LOG, Parameter
from fishstate.inference.symbolic import Value, column, symbol, tracing
from fishstate.modelling.dynamics import Dynamics, Step, pairs
from fishstate.modelling.problem import Problem
from fishstate.modelling.tracing import Trace

_LEAST_SD = 1e-3
"""The share of its starting value at which a standard deviation counts as zero."""


def symbolic_step(trace: Trace[Dynamics], lag: int = 0) -> Step:
    step = trace.step(lag, lambda more: symbolic_step(trace, lag + more))
    return trace.problem.give_states(step, symbol("states", trace.problem.width))


@tracing()
def with_roles(problem: Problem[Dynamics]) -> list[Parameter]:
    """A standard deviation gets a floor. One that serves only a column with no data is held."""
    trace = Trace(problem)
    model, now, series = trace.model, symbolic_step(trace), problem.dynamics.observed

    def used(values: list[Value]) -> Value:
        return np.array(ca.which_depends(column([0 * trace.x[0], *values]), trace.x, 1, False))

    observed = dict(pairs(model.observe(now)))
    laws = [
        law for own in (model.first(now), model.step(now.earlier(1), now)) for _, law in pairs(own)
    ]
    laws += [law for name, law in observed.items() if series[name].seen.any()]
    blank = [law for name, law in observed.items() if not series[name].seen.any()]

    def parts(own: list[Value], *names: str) -> Value:
        return used([getattr(law, name) for law in own for name in names if hasattr(law, name)])

    every = ("mean", "sd", "dispersion")
    is_idle = parts(blank, *every) & ~parts(laws, *every)
    is_sd = parts(laws, "sd") & ~parts(laws, "mean")
    return [
        replace(
            p, fixed=bool(idle), lower=_LEAST_SD * p.start if sd and p.transform == LOG else None
        )
        for p, idle, sd in zip(problem.parameters, is_idle, is_sd, strict=True)
    ]
