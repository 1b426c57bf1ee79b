"""The joint posterior of a recursion's parameters and latent values, by the No-U-Turn sampler.

The sampler is nutpie's form of that of Hoffman and Gelman (2014).
It works in coordinates in which the Laplace approximation is a standard normal. That is
only a change of variables, with its Jacobian, so the draws are of the exact posterior.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from itertools import count
from typing import Any

import casadi as ca
import numpy as np

from fishstate.inference.optimise import Objective, difference_hessian, minimise, positive_definite
from fishstate.inference.parameters import Parameters
from fishstate.inference.riccati_laplace import RiccatiLaplace
from fishstate.inference.symbolic import Array, Compiled, Value
from fishstate.progress import Progress

DIVERGENT = 0.01
"""The share of divergent transitions past which a run is repeated with shorter steps."""
ACCEPTANCE = (0.93, 0.99)
_BEND = 1.0
_FAR = 1e3
"""Stands in for the bound of a parameter that has none."""


@dataclass(frozen=True)
class Funnel:
    """Deviations whose standard deviation is a parameter, and which narrow as it shrinks.

    Attributes:
        position: Of the log of the standard deviation among the parameters.
        deviations: Gives a row of them for each row of points.
    """

    position: int
    deviations: Callable[[Array], Array]


@dataclass(frozen=True)
class Chains:
    """After warm-up: `points` by chain, draw and entry, and `statistics` by chain and draw."""

    points: Array
    statistics: dict[str, Array]

    def mixing(self, entries: Any) -> tuple[Array, Array]:
        """For these entries: R-hat, and the lesser of bulk and tail effective sample size."""
        arviz = imported("arviz")
        draws = arviz.convert_to_dataset(self.points[:, :, entries])
        with np.errstate(all="ignore"):
            sizes = [arviz.ess(draws, method=method)["x"].to_numpy() for method in ("bulk", "tail")]
            return arviz.rhat(draws)["x"].to_numpy(), np.minimum(*sizes)


def imported(name: str) -> Any:
    """ArviZ or nutpie, loaded only now, and without ArviZ's notice of its next version."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return import_module(name)


def inference_data(groups: dict[str, dict[str, Array]], **labels: Any) -> Any:
    """Groups of draws in ArviZ's container. Version 1 takes them as one argument."""
    arviz = imported("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)


class Posterior:
    """Free parameters are uniform on the working scale within their bounds, times their priors.

    Args:
        natural: Marks parameters on the log scale that are instead uniform on the natural scale.
    """

    def __init__(self, laplace: RiccatiLaplace, parameters: Parameters, natural: Any) -> None:
        self._laplace, self._parameters, self._free = laplace, parameters, parameters.free
        low, high = np.clip([parameters.lower, parameters.upper], -_FAR, _FAR)[:, self._free]
        self._middle, self._half = (high + low) / 2, (high - low) / 2
        unbounded = ca.SX.sym("unbounded", len(low))
        share = ca.tanh(unbounded / self._half)
        x = ca.SX(parameters.start)
        x[np.flatnonzero(self._free).tolist()] = self._middle + self._half * share
        cost = 2 * ca.sum1(ca.log(ca.cosh(unbounded / self._half))) - ca.dot(
            x, ca.DM(1.0 * natural)
        )
        for k, item in enumerate(parameters):
            if item.prior and not item.fixed:
                cost += 0.5 * ((x[k] - item.transform.working(item.prior[0])) / item.prior[1]) ** 2
        slopes = [ca.densify(ca.jacobian(x, unbounded)), ca.densify(ca.gradient(cost, unbounded))]
        self._bounded = ca.Function("bounded", [unbounded], [x, cost])
        self._slopes = Compiled(ca.Function("slopes", [unbounded], [x, cost, *slopes]))

    def sample(
        self,
        start: Array,
        curvature: Array,
        funnel: Funnel | None,
        *,
        draws: int,
        chains: int,
        rng: np.random.Generator,
    ) -> Chains | None:
        """Draws, or None if no mode to start from is found near the parameters `start`."""
        if (placing := self._placing(start, curvature, funnel)) is None:
            return None
        standard, weights = placing.mx_in(0), ca.MX.sym("weights", placing.numel_out(0))
        point, extra = placing(standard)
        pulled = ca.gradient(ca.dot(weights, point) + extra, standard)
        cost, gradient = self._laplace.recursion.quick_gradient(
            point, self._laplace.data[0], self._laplace.data[1].T
        )
        slopes = ca.densify(ca.substitute(pulled, weights, gradient))
        density = ca.Function("density", [standard], [-cost - extra, -slopes], {"cse": True})
        for acceptance in ACCEPTANCE:
            run = _run(density, placing, (chains, draws), acceptance, rng)
            if run.statistics["diverging"].mean() <= DIVERGENT:
                break
        return run

    def _marginal(self, unbounded: Array) -> tuple[float, Array]:
        x, cost, jacobian, slope = self._slopes(unbounded)
        value, gradient = self._laplace.marginal(x[0])
        return value + cost[0, 0], jacobian @ gradient + slope[0]

    def _placing(self, start: Array, curvature: Array, funnel: Funnel | None) -> ca.Function | None:
        """From standard coordinates to a point, and the cost of the priors and the Jacobian."""
        share = np.clip((start[self._free] - self._middle) / self._half, -0.999, 0.999)
        guess = curvature[np.ix_(self._free, self._free)] * np.outer(1 - share**2, 1 - share**2)
        guess, reach = positive_definite(guess, floor=0.3), 8 * self._half
        start, earlier = self._half * np.arctanh(share), self._laplace.latent
        minimum = minimise(self._marginal, start, -reach, reach, guess, tolerance=0.02)
        centre, hessian = minimum.x, difference_hessian(self._marginal, minimum.x, step=1e-4)
        if minimum.largest_gradient > 0.5 or not np.isfinite(hessian).all():
            centre, hessian = start, guess  # a rougher centre only slows the sampler
            self._laplace.restart(earlier)
        x = self._slopes(centre)[0][0].copy()
        if (mode := self._laplace.mode(x)) is None:
            return None
        root, slopes = self._laplace.conditional(mode)
        if not np.isfinite(slopes).all():
            return None
        standard = ca.MX.sym("standard", len(centre) + len(root))
        outer, inner = ca.vertsplit(standard, [0, len(centre), standard.numel()])
        spread = np.linalg.cholesky(np.linalg.inv(positive_definite(hessian, floor=0.1)))
        theta, cost = self._bounded(centre + ca.DM(spread) @ outer)
        latent = ca.DM(mode[len(x) :])
        if funnel is not None:
            slopes[:, funnel.position] = 0
            root, scales, centres = _narrowed(funnel, mode, root, slopes, theta)
            latent += ca.DM(root) @ centres
            inner, cost = scales * inner, cost - ca.sum1(ca.log(scales))
        shifts, log_slopes = _straightened(ca.DM(root) @ inner)
        latent, cost = latent + ca.DM(slopes) @ (theta - x) + shifts, cost - ca.sum1(log_slopes)
        return ca.Function("placing", [standard], [ca.vertcat(theta, latent), cost])


def _straightened(steps: Value) -> tuple[Value, Value]:
    """Shifts in logs that are linear in the amounts as these grow, and the log of their slopes.

    Data often fix a sum of amounts far better than any one of them. In logs that is a curved
    ridge, on which the sampler diverges.
    """
    at_centre = np.log1p(np.exp(_BEND))
    raised = ca.exp(_BEND + at_centre * (1 + np.exp(-_BEND)) * steps)
    amounts = ca.log1p(raised)
    return ca.log(amounts / at_centre), ca.log(raised / (1 + raised) / amounts)


def _narrowed(
    funnel: Funnel, mode: Array, root: Array, slopes: Array, theta: Value
) -> tuple[Array, Value, Value]:
    """A rotated root, and the scale and centre of each of its coordinates given the parameters.

    In the rotated coordinates the deviations' prior is diagonal, so that a normal approximation
    to the latent values has a closed form at every standard deviation.
    """
    size, k = len(mode) - len(root), funnel.position
    directions = np.block([[np.eye(size), slopes.T], [0 * slopes, root.T]])
    values = funnel.deviations(mode + 1e-6 * np.vstack([0 * mode, directions])) / np.exp(mode[k])
    by_parameter, by_latent = np.split((values[1:] - values[0]) / 1e-6, [size])
    shares, rotation = np.linalg.eigh(by_latent @ by_latent.T)
    loading = rotation.T @ by_latent
    ratio = ca.exp(2 * (mode[k] - theta[k]))
    # A deviation depends on its own standard deviation through the variance, if at all.
    correction = ca.DM(loading @ by_parameter[k]) * (1 - ratio) / 2
    by_parameter[k] = 0
    pull = loading @ values[0] + ca.DM(loading @ by_parameter.T) @ (theta - mode[:size])
    precision = 1 + (ratio - 1) * ca.DM(np.clip(shares, 0, 0.999))
    return root @ rotation, 1 / ca.sqrt(precision), ((1 - ratio) * pull - correction) / precision


def _run(
    density: ca.Function,
    placing: ca.Function,
    counts: tuple[int, int],
    acceptance: float,
    rng: np.random.Generator,
) -> Chains:
    def make_density() -> Objective:
        compiled = Compiled(density)

        def log_density(standard: Array) -> tuple[float, Array]:
            value, gradient = compiled(standard)
            return value.item(), gradient[0].copy()

        return log_density

    def make_point() -> Callable[[Array], Array]:
        compiled = Compiled(placing)
        return lambda standard: compiled(standard)[0][0].copy()

    sizes = density.numel_in(0), placing.numel_out(0)
    return run_chains(make_density, make_point, sizes, counts, acceptance, rng)


def run_chains(
    make_density: Callable[[], Objective],
    make_point: Callable[[], Callable[[Array], Array]],
    sizes: tuple[int, int],
    counts: tuple[int, int],
    acceptance: float,
    rng: np.random.Generator,
    spread: float = 1.0,
) -> Chains:
    """Sample a log density, and keep the point that each draw stands for.

    Args:
        sizes: Of a draw and of a point.
        counts: Of chains, and of draws in each.
        spread: The sd about zero of each chain's start.
    """
    nutpie, (chains, draws) = imported("nutpie"), counts
    warm_up = int(np.clip(draws // 3, 150, 1000))
    progress, done = Progress("NUTS", chains * (warm_up + draws)), count(1)

    def make_counted(*_: int) -> Callable[[Array], dict[str, Array]]:
        point = make_point()

        def counted(standard: Array) -> dict[str, Array]:
            progress.update(next(done))
            return {"point": point(standard)}

        return counted

    model = imported("nutpie.compiled_pyfunc").from_pyfunc(
        sizes[0],
        make_density,
        make_counted,
        [np.dtype("float64")],
        [sizes[1:]],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(0, spread, sizes[0]),
    )
    # The density is called through Python, where a second thread would only wait for the first.
    trace = nutpie.sample(
        model,
        draws=draws,
        tune=warm_up,
        chains=chains,
        cores=1,
        seed=int(rng.integers(2**62)),
        target_accept=acceptance,
        save_warmup=False,
        progress_bar=False,
    )
    if next(done) <= chains * (warm_up + draws):
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has
    names = {"diverging": "diverging", "energy": "energy", "lp": "logp", "tree_depth": "depth"}
    statistics = {key: trace.sample_stats[name].to_numpy() * 1.0 for key, name in names.items()}
    return Chains(trace.posterior["point"].to_numpy(), statistics)
