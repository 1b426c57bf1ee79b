"""The posterior of the parameters alone, with the states integrated out by Laplace's method.

The target is exp(−F(θ)) times the priors, with F as in `laplace`: the scheme of Monnahan and
Kristensen (2018) with the approximation turned on.
"""

import numpy as np

from fishstate.inference.estimation import Estimate
from fishstate.inference.nuts import ACCEPTANCE, DIVERGENT, Chains, run_chains
from fishstate.inference.optimise import Objective, positive_definite
from fishstate.inference.symbolic import Array


def sample_parameters(
    objective: Objective, mode: Estimate, counts: tuple[int, int], rng: np.random.Generator
) -> Chains:
    """Sample the parameters. `counts` is the number of chains, and of draws in each.

    Each parameter is uniform on its working scale, times its priors.

    The sampler works in coordinates in which the normal approximation at the `mode` is standard.
    """
    parameters, free = mode.parameters, mode.parameters.free
    assert mode.hessian is not None
    root = np.linalg.cholesky(
        np.linalg.inv(positive_definite(mode.hessian[np.ix_(free, free)], 0.25))
    )

    def point(standard: Array) -> Array:
        x = mode.x.copy()
        x[free] += root @ standard
        return x

    def log_density(standard: Array) -> tuple[float, Array]:
        x = point(standard)
        if ((x < parameters.lower) | (x > parameters.upper))[free].any():
            return -np.inf, 0 * standard
        with np.errstate(all="ignore"):
            (value, gradient), (prior, slope) = objective(x), parameters.prior(x)
        return -value - prior, -root.T @ (gradient + slope)[free]

    for acceptance in (0.85, ACCEPTANCE[-1]):
        chains = run_chains(
            lambda: log_density,
            lambda: point,
            (len(root), len(free)),
            counts,
            acceptance,
            rng,
            spread=0.3,
        )
        if chains.statistics["diverging"].mean() <= DIVERGENT:
            break
    return chains
