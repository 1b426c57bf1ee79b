"""From an objective to estimates, their covariance, and the parameters that are in trouble.

The covariance of the working parameters is the inverse of the objective's Hessian, among those
that are neither fixed nor held at an edge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fishstate.inference.optimise import (
    IsNear,
    Minimum,
    Objective,
    corrected_hessian,
    difference_hessian,
    minimise,
    positive_definite,
)
from fishstate.inference.parameters import FLAT, Parameters
from fishstate.inference.symbolic import Array

_FEWEST_MEAN_PARAMETERS = 6
"""With fewer parameters of the mean than this, a guess at their Hessian saves too little."""
_GUESS_ERROR, _QUICK_GUESS_ERROR = 0.012, 0.08
"""How wrong a corrected guess at the Hessian may be, in all its directions together."""
_NEARLY_THERE, _SAME_HESSIAN = 0.004, 0.015
"""On the working scale: the step at which a quick search takes the Hessian, and how far the
optimum may then lie from there. That far, the standard errors change by about 1%.
"""
_LEAST_GAIN, _SURPRISING_GAIN = 0.002, 1.0
"""Falls in the objective that a step promises: one that hardly matters, and one from afar."""
_NEAR_GRADIENT, _GRADIENT_AFTER_SURPRISE = 0.02, 0.001
Curvatures: TypeAlias = Callable[[Array], tuple[Array, Array] | None]
"""At a point, the two matrices of `Laplace.curvatures`."""


@dataclass(frozen=True)
class Estimate:
    """The optimum, on the working scale, with an entry for every parameter, fixed or not.

    Attributes:
        value: The objective, priors included.
        hessian: None when standard errors were not asked for.
        covariance: Zero for parameters that are fixed or held; NaN if it does not exist.
        held: Parameters at a bound or an edge, which the covariance treats as known.
        undetermined: Parameters along which the Hessian is not positive definite.
        unbounded: Parameters at a lower bound toward which the objective still falls steeply.
        curvature: A rough Hessian that the search built up, from which another may start.
    """

    parameters: Parameters
    x: Array
    value: float
    gradient: Array
    covariance: Array
    hessian: Array | None = None
    held: tuple[int, ...] = ()
    undetermined: tuple[int, ...] = ()
    unbounded: tuple[int, ...] = ()
    curvature: Array | None = None

    @property
    def natural(self) -> dict[str, float]:
        """Estimates on the natural scale, by name."""
        values = self.parameters.natural(self.x).tolist()
        return dict(zip(self.parameters.names, values, strict=True))

    @property
    def largest_gradient(self) -> float:
        return float(np.abs(self.gradient).max(initial=0))

    @property
    def varying(self) -> NDArray[np.intp]:
        """Positions of the parameters that have a variance."""
        return np.flatnonzero(np.diag(self.covariance) > 0)


class Search:
    """An objective as a function of the free parameters, with their priors added.

    Args:
        is_guided: Whether to work out `curvatures` anew after every long step. That pays where they
            cost no more than an evaluation or two.
    """

    def __init__(
        self,
        objective: Objective,
        parameters: Parameters,
        tolerance: float,
        curvatures: Curvatures | None = None,
        *,
        is_guided: bool = True,
    ) -> None:
        self._curvatures, self._is_guided = curvatures, is_guided
        self._is_mean = np.array([item.shifts_mean for item in parameters if not item.fixed], bool)
        self._objective = objective
        self.parameters = parameters
        self.tolerance = tolerance
        self._free = parameters.free

    def __call__(self, free: Array) -> tuple[float, Array]:
        x = self._whole(free)
        value, gradient = self._objective(x)
        prior, slope = self.parameters.prior(x)
        return value + prior, (gradient + slope)[self._free]

    def optimum(self, start: Array | None = None, curvature: Array | None = None) -> Estimate:
        """The local minimum from `start`, without standard errors."""
        return self._estimate(self._descend(start, curvature))

    def nearly(self, start: Array, curvature: Array | None) -> tuple[Estimate, Array | None]:
        """Search from the optimum of nearly the same data, until one more step will do.

        Returns the last point, and the end of that step; None if the search failed before then.
        After a long way the search's curvature cannot be trusted, and it may be crossing the
        plateau of an sd near zero. It then goes on until the gradient is far smaller.
        """
        gains = []

        def is_near(step: Array, gradient: Array) -> bool:
            gains.append(float(-gradient @ step) / 2)
            steepest = float(np.abs(gradient[step != 0]).max(initial=0))
            if max(gains) > _SURPRISING_GAIN:
                return steepest < _GRADIENT_AFTER_SURPRISE
            return steepest < _NEAR_GRADIENT and gains[-1] < _LEAST_GAIN

        end = self._descend(start, curvature, is_near)
        x = None if end.untaken is None else self._whole(end.x + end.untaken)
        return self._estimate(end), x

    def _descend(
        self, start: Array | None, curvature: Array | None, is_near: IsNear | None = None
    ) -> Minimum:
        start = (self.parameters.start if start is None else start)[self._free]
        if curvature is None:
            curvature = self._first_curvature(start)
        else:
            curvature = curvature[np.ix_(self._free, self._free)]
        end = self._minimise(start, curvature, is_near=is_near)
        for _ in range(3):
            if (better := self._off_plateau(end)) is None:
                break
            end = self._minimise(better, self._first_curvature(better), is_near=is_near)
        return end

    def with_errors(self, estimate: Estimate) -> Estimate:
        """Polish an optimum by Newton steps, and add the covariance."""
        pressure = np.isin(np.flatnonzero(self._free), estimate.unbounded).astype(float)
        minimum = Minimum(
            estimate.x[self._free], estimate.value, estimate.gradient[self._free], pressure
        )
        if not np.isfinite(minimum.value):
            return estimate
        hessian = self._hessian(minimum.x)
        for _ in range(3):
            if minimum.largest_gradient <= self.tolerance / 100 or not np.isfinite(hessian).all():
                break
            before, minimum = minimum, self._minimise(minimum.x, positive_definite(hessian))
            polished = self._minimise(minimum.x, positive_definite(hessian), polish=True)
            minimum = min(minimum, polished, key=lambda point: point.largest_gradient)
            if np.abs(minimum.x - before.x).max() < 1e-3:
                break
            hessian = self._hessian(minimum.x)
        return with_hessian(self._estimate(minimum), self._of_all(hessian))

    def quick_estimate(self, start: Array, curvature: Array | None) -> Estimate:
        """`optimum` and `with_errors` from a good start, with standard errors to about 1%.

        The Hessian is taken just short of the optimum, where it also serves for the last steps.
        """
        near = self._estimate(
            self._descend(start, curvature, lambda step, _: np.abs(step).max() < _NEARLY_THERE)
        )
        if not np.isfinite(near.value):
            return near
        free = near.x[self._free]
        hessian = self._hessian(free, is_quick=True)
        if not np.isfinite(hessian).all():
            return self.with_errors(self.optimum(near.x, near.curvature))
        end = self._minimise(free, positive_definite(hessian))
        if np.abs(end.x - free).max(initial=0) > _SAME_HESSIAN:
            return self.with_errors(self.optimum(self._whole(end.x), self._of_all(end.curvature)))
        return with_hessian(self._estimate(end), self._of_all(hessian))

    def _of_all(self, among_free: Array | None) -> Array:
        """A matrix of the free parameters, with zeros for the fixed ones."""
        whole = np.zeros((len(self.parameters),) * 2)
        whole[np.ix_(self._free, self._free)] = among_free
        return whole

    def _first_curvature(self, free: Array) -> Array:
        inside = np.clip(free, self.parameters.lower[self._free], self.parameters.upper[self._free])
        if (information := self._information(inside)) is not None:
            return information
        return np.diag(self.parameters.information[self._free])

    def _guess(self, free: Array) -> Array | None:
        """The average information (Gilmour and others 1995), from the states' own factor.

        Among parameters of the mean it is the Hessian but for the log determinant's small share.
        """
        with np.errstate(all="ignore"):
            curvatures = self._curvatures(self._whole(free)) if self._curvatures else None
        if curvatures is None or not np.isfinite(curvatures).all():
            return None
        joint, through_states = (part[np.ix_(self._free, self._free)] for part in curvatures)
        is_alike = self._is_mean == self._is_mean[:, None]
        priors = self.parameters.prior_curvature()[np.ix_(self._free, self._free)]
        return np.asarray(
            is_alike * (joint - through_states * np.where(self._is_mean, 1, 0.5)) + priors
        )

    def _information(self, free: Array) -> Array | None:
        return None if (guess := self._guess(free)) is None else positive_definite(guess)

    def _hessian(self, free: Array, *, is_quick: bool = False) -> Array:
        guess = self._guess(free) if self._is_mean.sum() >= _FEWEST_MEAN_PARAMETERS else None
        hessian = None
        if guess is not None:
            accuracy = (_QUICK_GUESS_ERROR, 0) if is_quick else (_GUESS_ERROR, 2)
            hessian = corrected_hessian(self, free, guess, self._is_mean, *accuracy)
        return difference_hessian(self, free) if hessian is None else hessian

    def _whole(self, free: Array) -> Array:
        x = self.parameters.start.copy()
        x[self._free] = free
        return x

    def _minimise(
        self, start: Array, curvature: Array, *, polish: bool = False, is_near: IsNear | None = None
    ) -> Minimum:
        lower, upper = self.parameters.lower[self._free], self.parameters.upper[self._free]
        if polish:  # one more Newton step, which gives several more digits
            return minimise(self, start, lower, upper, curvature, tolerance=0, max_iterations=1)
        return minimise(
            self,
            start,
            lower,
            upper,
            curvature,
            tolerance=self.tolerance,
            is_near=is_near,
            guide=self._information if self._is_guided else None,
        )

    def _estimate(self, minimum: Minimum) -> Estimate:
        parameters, x = self.parameters, self._whole(minimum.x)
        gradient = np.zeros(len(x))
        gradient[self._free] = minimum.gradient
        at_bound = self._free & ((x <= parameters.lower) | (x >= parameters.upper))
        covariance = np.full((len(x), len(x)), np.nan)
        held = tuple(np.flatnonzero(at_bound).tolist())
        # One observation that is fitted exactly gives a slope of 1 in the log of its sd.
        steep = np.broadcast_to(minimum.pressure, minimum.x.shape) > 0.4
        unbounded = tuple(np.flatnonzero(self._free)[steep].tolist())
        curvature = np.eye(len(x))
        if minimum.curvature is not None:
            curvature[np.ix_(self._free, self._free)] = minimum.curvature
        return Estimate(
            parameters,
            x,
            minimum.value,
            gradient,
            covariance,
            held=held,
            unbounded=unbounded,
            curvature=curvature,
        )

    def _off_plateau(self, minimum: Minimum) -> Array | None:
        """A better point, if a parameter stalled near an edge, where every gradient vanishes."""
        if not np.isfinite(minimum.value):
            return None
        starts = np.clip(self.parameters.start, self.parameters.lower, self.parameters.upper)
        items = [item for item in self.parameters if not item.fixed]
        for k, (item, start) in enumerate(zip(items, starts[self._free], strict=True)):
            distance = start - minimum.x[k]
            if item.edge is None or abs(distance) < 3:
                continue
            for back in np.arange(1.5, abs(distance), 1.5):
                x = minimum.x.copy()
                x[k] += np.sign(distance) * back
                with np.errstate(all="ignore"):
                    rise = self(x)[0] - minimum.value
                if rise < -1e-4:
                    return x
                if not rise < 0.05:
                    break
        return None


def with_hessian(estimate: Estimate, hessian: Array) -> Estimate:
    """The estimate with its covariance, or with the parameters that prevent one.

    A parameter that has run to its edge leaves a flat direction. It is held where it is, so that
    the other parameters still get standard errors.
    """
    items, held = estimate.parameters.items, list(estimate.held)
    unknown, flat = np.full_like(hessian, np.nan), min((p.flat for p in items), default=FLAT)
    estimate = replace(estimate, hessian=hessian, covariance=unknown, undetermined=())
    while True:
        rest = np.array([k for k, p in enumerate(items) if not p.fixed and k not in held], int)
        block = hessian[np.ix_(rest, rest)]
        if not np.isfinite(block).all():
            return replace(
                estimate, undetermined=tuple(rest[~np.isfinite(np.diag(block))].tolist())
            )
        values, vectors = np.linalg.eigh(block)
        if not rest.size or values[0] > flat:
            covariance = np.zeros_like(hessian)
            covariance[np.ix_(rest, rest)] = (vectors / values) @ vectors.T
            return replace(estimate, covariance=covariance, held=tuple(held))
        loading = np.linalg.norm(vectors[:, values <= flat], axis=1)
        involved = [int(rest[k]) for k in np.argsort(-loading) if loading[k] > 0.3 * loading.max()]
        edges = [k for k in involved if items[k].edge and _is_far_out(estimate, k)]
        if not edges or values[0] < -10 * FLAT:
            return replace(estimate, held=tuple(held), undetermined=tuple(involved))
        held.append(edges[0])


def side_of(estimate: Estimate, k: int) -> str:
    """Which end of its range parameter `k` has gone toward: ``lower`` or ``upper``."""
    parameters, x = estimate.parameters, estimate.x[k]
    is_low = x <= parameters.lower[k] or (x < min(parameters.start[k], parameters.upper[k]))
    return "lower" if is_low else "upper"


def _is_far_out(estimate: Estimate, k: int) -> bool:
    """Whether parameter `k` went toward its edge, and is not just flat where it started."""
    parameters = estimate.parameters
    moved = abs(estimate.x[k] - parameters.start[k])
    return bool(moved > 1) and parameters.items[k].edge in ("both", side_of(estimate, k))


def delta_variance(quantities: Callable[[Array], Array], estimate: Estimate) -> Array:
    """The variance that parameter uncertainty gives to `quantities`."""
    if np.isnan(estimate.covariance).any():
        return np.full_like(quantities(estimate.x), np.nan)
    varying = estimate.varying
    jacobian = slopes(quantities, estimate.x, varying)
    return np.asarray(
        ((jacobian @ estimate.covariance[np.ix_(varying, varying)]) * jacobian).sum(-1)
    )


def slopes(quantities: Callable[[Array], Array], x: Array, varying: NDArray[np.intp]) -> Array:
    """Central differences in the parameters at `varying`, along a new last axis."""
    if not varying.size:
        return np.zeros((*np.shape(quantities(x)), 0))
    shifts = 1e-5 * np.eye(len(x))[varying]
    return np.stack([quantities(x + s) - quantities(x - s) for s in shifts], -1) / 2e-5


def linear_sds(sds: Array) -> Array:
    """Lognormal draws of standard deviations, made normal. The last axis starts with the estimate.

    A poorly known sd may well be near zero, but the data rule out the huge values that a wide
    lognormal would give it.
    """
    estimate = sds[..., :1]
    return np.asarray(estimate * np.maximum(1 + np.log(sds / np.where(estimate, estimate, 1)), 0))


def normal_draws(mean: Array, covariance: Array, draws: int, rng: np.random.Generator) -> Array:
    """Rows drawn from a normal distribution that may be singular. Row 0 is the mean itself.

    A covariance that does not exist, as after a failed fit, counts as zero.
    """
    noise = rng.standard_normal((draws, len(mean)))
    noise[0] = 0
    return np.asarray(mean + noise @ square_root(np.nan_to_num(covariance)).T)


def square_root(covariance: Array) -> Array:
    """The L with ``L @ L.T`` equal to a covariance, or to each of a stack, singular or not."""
    sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))[..., None]
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / (scale * scale.mT))
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    return np.asarray(sd * (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT)
