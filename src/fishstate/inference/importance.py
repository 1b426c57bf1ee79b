"""Maximum marginal likelihood by iterated importance sampling of the latent values.

With f(u, θ) the joint negative log density, and K draws u(k) from Laplace's normal approximation q,

    L(θ) ≈ (1 / K) Σ w(k),      w(k) = exp(−f(u(k), θ)) / q(u(k)).

The gradient of −log L is the mean of f's, weighted by w, and the effective sample size is
(Σ w)² / Σ w² (Skaug 2002; Maunder and Deriso 2003).
"""

from dataclasses import dataclass, replace

import numpy as np

from fishstate.inference.estimation import Estimate, Search
from fishstate.inference.kalman import LOG_2PI
from fishstate.inference.optimise import minimise
from fishstate.inference.riccati_laplace import RiccatiLaplace
from fishstate.inference.symbolic import Array, Compiled
from fishstate.progress import track

_CLOSE = 0.05
"""Standard errors from the optimum within which one more Newton step ends an iteration."""


@dataclass(frozen=True)
class Iterations:
    """What each iteration found. The first only moves the start, and is left out of averages.

    Attributes:
        x: The working parameters, a row per iteration; NaN from any that failed onward.
        effective: The effective sample size of the weights.
    """

    x: Array
    values: Array
    effective: Array

    @property
    def monte_carlo_error(self) -> Array:
        """The standard error of each parameter's mean over iterations, on the working scale."""
        return np.asarray(self.x[1:].std(axis=0, ddof=1) / np.sqrt(len(self.x) - 1))

    def averaged(self, start: Estimate) -> Estimate:
        """The estimate, which keeps the covariance of its start."""
        x = start.x.copy()
        x[start.varying] = self.x[1:, start.varying].mean(axis=0)
        return replace(start, x=x, value=float(self.values[1:].mean()))


class SampledLikelihood:
    """Minus the log marginal likelihood, from one sample of latent values about the `mode`.

    The sample comes in mirrored pairs, and shifts with the parameters as the mode does. Neither
    changes what is estimated, and both cut its Monte Carlo error.
    """

    def __init__(
        self, laplace: RiccatiLaplace, mode: Array, draws: int, rng: np.random.Generator
    ) -> None:
        root, self._slopes = laplace.conditional(mode)
        noise = rng.standard_normal(((draws + 1) // 2, len(root)))
        noise = np.vstack([noise, -noise])[:draws]
        self._x, centre = np.split(mode, [laplace.recursion.parameters])
        self._sample = centre + noise @ root.T
        constant = np.log(np.diag(root)).sum() + 0.5 * len(root) * LOG_2PI
        self._log_proposal = -0.5 * (noise**2).sum(axis=1) - constant
        self._joint = Compiled(laplace.recursion.quick_gradient)
        self._joint.inputs[1][...], self._joint.inputs[2][...] = laplace.data
        self.effective = np.nan

    def __call__(self, x: Array) -> tuple[float, Array]:
        moved = self._sample + self._slopes @ (x - self._x)
        points = np.hstack([np.tile(x, (len(moved), 1)), moved])
        costs, gradients = np.empty(len(points)), np.empty(points.shape)
        for k, point in enumerate(points):
            cost, gradient = self._joint(point)
            costs[k], gradients[k] = cost[0, 0], gradient
        logs = -costs - self._log_proposal
        weights = np.exp(logs - logs.max())
        self.effective = float(weights.sum() ** 2 / (weights @ weights))
        direct, latent = np.split(weights @ gradients / weights.sum(), [len(x)])
        return float(-logs.max() - np.log(weights.mean())), direct + latent @ self._slopes


def importance_sampling(
    laplace: RiccatiLaplace, start: Estimate, draws: int, iterations: int, rng: np.random.Generator
) -> Iterations:
    """Alternate between a new sample about the mode and the parameters that suit it best."""
    path = np.full((iterations, len(start.x)), np.nan)
    values, effective, x = np.full(iterations, np.nan), np.full(iterations, np.nan), start.x
    for k in track(range(iterations), "Importance sampling, iteration", iterations):
        if (mode := laplace.mode(x)) is None:
            break
        likelihood = SampledLikelihood(laplace, mode, draws, rng)
        if (best := _best(likelihood, x, start)) is None:
            break
        x, values[k] = best
        path[k], effective[k] = x, likelihood.effective
    return Iterations(path, values, effective)


def settled(
    laplace: RiccatiLaplace, rough: Estimate, draws: int, rng: np.random.Generator
) -> Estimate | None:
    """A start and a covariance from sampling alone, for where the Laplace approximation fails."""
    x = importance_sampling(laplace, rough, draws, 5, rng).x[-1]
    if not np.isfinite(x).all() or (mode := laplace.mode(x)) is None:
        return None
    search = Search(SampledLikelihood(laplace, mode, draws, rng), rough.parameters, _CLOSE / 100)
    return search.with_errors(search.optimum(x, rough.hessian))


def _best(likelihood: SampledLikelihood, x: Array, start: Estimate) -> tuple[Array, float] | None:
    """The optimum, sought in units of standard errors, where the curvature is close to 1."""
    parameters, varying = start.parameters, start.varying
    root = np.zeros((len(x), len(varying)))
    root[varying] = np.linalg.cholesky(start.covariance[np.ix_(varying, varying)])

    def placed(steps: Array) -> Array:
        return parameters.allowed(x + root @ steps)

    def objective(steps: Array) -> tuple[float, Array]:
        here = placed(steps)
        (value, gradient), (prior, slope) = likelihood(here), parameters.prior(here)
        return value + prior, ((gradient + slope) * (here == x + root @ steps)) @ root

    zero, reach = np.zeros(len(varying)), np.full(len(varying), 5.0)
    minimum = minimise(
        objective, zero, -reach, reach, np.eye(len(zero)), tolerance=_CLOSE, max_iterations=30
    )
    if minimum.largest_gradient > _CLOSE:
        return None
    return placed(minimum.x - minimum.gradient), minimum.value - 0.5 * float(
        np.sum(minimum.gradient**2)
    )
