"""The mode of a recursion's latent values, and the Laplace approximation about it.

The approximation and its gradient are as in `laplace`. Here the Hessian H of the n latent values is
dense, and `recursion` factors it in time linear in n. A point is (parameters + n,).
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fishstate.inference.kalman import LOG_2PI
from fishstate.inference.recursion import Recursion
from fishstate.inference.symbolic import Array, Compiled

_LONGEST_STEP = 2.0
_PRECISE = 1e-9
_FOLD = 30.0
"""Where a mode is about to vanish, its Hessian turns singular and the approximation has a false,
endless peak. The determinant's pull on the mode, usually below 1, then grows past this.
"""


class RiccatiLaplace:
    """Objectives in the parameters alone, for a recursion and its data.

    Attributes:
        latent: Where the next search for the mode starts. It follows the searches that go well.
        met_fold: Whether `marginal` has refused a point at which a mode is about to vanish.
    """

    def __init__(self, recursion: Recursion, data: tuple[Array, Array], latent: Array) -> None:
        self.recursion, self.data, self.latent = recursion, data, latent
        self._count = recursion.parameters
        self._gradient, self._factor = Compiled(recursion.gradient), Compiled(recursion.factor)
        self._solve = Compiled(recursion.solve)
        self._log_det: Compiled | None = None
        for compiled in (self._gradient, self._factor):
            compiled.inputs[1][...], compiled.inputs[2][...] = data
        self._is_factored = False
        self._lowest = np.inf
        self.met_fold = False
        self._tolerance = _PRECISE

    def joint(self, point: Array) -> tuple[float, Array]:
        """The cost at a point, and its gradient in parameters and latent values."""
        value, gradient = self._gradient(point)
        return float(value[0, 0]), gradient[0].copy()

    def profile(self, x: Array) -> tuple[float, Array]:
        """The cost with the latent values at their mode, and its gradient."""
        if (point := self.mode(x)) is None:
            return np.inf, np.full(len(x), np.nan)
        value, gradient = self.joint(point)
        return value, gradient[: len(x)]

    def marginal(self, x: Array) -> tuple[float, Array]:
        """Minus the log of the integral over the latent values, and its gradient."""
        point = self.mode(x)
        if point is None or not np.isfinite(half_log_det := self._factorise(point)):
            return np.inf, np.full(len(x), np.nan)
        if self._log_det is None:
            self._log_det = Compiled(self.recursion.log_det_gradient)
        value, gradient = self.joint(point)
        slopes = self._log_det(point, *self.data, self._factor.outputs[3])[0][0]
        # The mode moves with the parameters, and the determinant with the mode.
        pull = np.concatenate([0 * x, self._solve(slopes[len(x) :])[0][0]])
        if np.abs(pull).max() > _FOLD:
            self.met_fold = True
            return np.inf, np.full(len(x), np.nan)
        step = 1e-4 / max(np.abs(pull).max(), 1e-10)
        mixed = (self.joint(point + step * pull)[1] - self.joint(point - step * pull)[1]) / step
        value += half_log_det - 0.5 * len(self.latent) * LOG_2PI
        return value, (gradient + slopes - mixed / 2)[: len(x)]

    def mode(self, x: Array) -> Array | None:
        """The point with these parameters and the best latent values, if it can be found.

        Newton's method, which keeps an old factor of the Hessian while that serves.
        """
        point, count = np.concatenate([x, self.latent]), self._count
        value, gradient = self.joint(point)
        if not np.isfinite(value):
            self._is_factored = False
            return None
        is_fresh, previous, damping = False, np.inf, 0.0
        for _ in range(200):
            if not self._is_factored:
                damping, is_fresh, previous = self._damped(point, damping), True, np.inf
                if not self._is_factored:
                    break
            step = -self._solve(gradient[count:])[0][0]
            size = float(np.abs(step).max())
            if size < self._tolerance:
                point[count:] += step
                # A point far worse than the best may lie by another mode.
                if value < self._lowest + 100:
                    self.latent, self._lowest = point[count:].copy(), min(value, self._lowest)
                return point
            if not is_fresh and not size < min(0.2 * previous, 0.5):
                self._is_factored = False
                continue
            better = self._line_search(point, value, gradient, step, 25 if is_fresh else 1)
            if better is None and is_fresh:
                break
            if better is not None:
                point, value, gradient = better
            self._is_factored = better is not None and not damping
            is_fresh, previous = False, size
        self._is_factored = False
        return None

    @contextmanager
    def rough(self) -> Iterator[None]:
        """Find modes to fewer digits inside, which is enough far from the optimum."""
        self._tolerance = 1e-4
        try:
            yield
        finally:
            self._tolerance = _PRECISE

    def restart(self, latent: Array) -> None:
        """Search from these latent values, and forget how good earlier points were."""
        self.latent, self._lowest, self._is_factored = latent, np.inf, False

    def conditional(self, point: Array) -> tuple[Array, Array]:
        """At a mode: a root R of the latent values' covariance R Rᵀ given the parameters, and
        the slope of the mode in each parameter. Both are NaN if the point is no minimum.
        """
        count, size = self._count, self.recursion.latents
        if not np.isfinite(self._factorise(point)):
            return np.full((size, size), np.nan), np.full((size, count), np.nan)
        product = Compiled(self.recursion.root)
        product(None, *self._factor.outputs[1:3])
        root = np.column_stack([product(unit)[0][0].copy() for unit in np.eye(size)])
        return root, -root @ (root.T @ self._joint_slopes(point)[:, count:].T)

    def _joint_slopes(self, point: Array) -> Array:
        """Slopes of the joint gradient (columns) in each parameter (rows), by differences."""
        here, step = self.joint(point)[1], 1e-7
        shifts = step * np.eye(self._count, len(point))
        slopes = [self.joint(point + shift)[1] - here for shift in shifts]
        return np.reshape(slopes, shifts.shape) / step

    def curvatures(self, x: Array) -> tuple[Array, Array] | None:
        """The joint cost's Hessian in the parameters, and what moving the mode takes from it.

        As in `Laplace.curvatures`. It costs a fifteenth of differencing `marginal`.
        """
        point = self.mode(x)
        if point is None or not np.isfinite(self._factorise(point)):
            return None
        count, slopes = self._count, self._joint_slopes(point)
        in_parameters, mixed = slopes[:, :count], slopes[:, count:]
        through_mode = np.array([mixed @ self._solve(row)[0][0] for row in mixed])
        return (in_parameters + in_parameters.T) / 2, (through_mode + through_mode.T) / 2

    def _factorise(self, point: Array, damping: float = 0.0) -> float:
        half_log_det, *gains, _ = self._factor(point, None, None, damping)
        self._is_factored = bool(np.isfinite(half_log_det[0, 0]))
        self._solve.inputs[1][...], self._solve.inputs[2][...] = gains
        return float(half_log_det[0, 0])

    def _damped(self, point: Array, last: float) -> float:
        """Factor the Hessian with about the least damping that makes it positive definite."""
        damping = last / 8 if last > 0.5 else 0.0
        while not np.isfinite(self._factorise(point, damping)) and damping < 1e14:
            damping = max(4 * damping, 0.5)
        return damping

    def _line_search(
        self, point: Array, value: float, gradient: Array, step: Array, tries: int
    ) -> tuple[Array, float, Array] | None:
        length = min(1.0, _LONGEST_STEP / np.abs(step).max())
        slope, rounding = gradient[self._count :] @ step, 1e-11 * (1e3 + abs(value))
        for _ in range(tries):
            trial = point.copy()
            trial[self._count :] += length * step
            lower, slopes = self.joint(trial)
            if lower <= value + 0.1 * length * slope + rounding and np.isfinite(slopes).all():
                return trial, lower, slopes
            length *= 0.4
        return None
