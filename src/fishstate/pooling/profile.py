"""One stock's profile likelihood of the pooled parameter, by refits that start from each other."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from fishstate.inference.parameters import RANGE
from fishstate.inference.symbolic import Array
from fishstate.models.fitting.steps import FitOptions
from fishstate.models.running.replicates import attempt
from fishstate.models.running.run import engine_of
from fishstate.pooling.subject import Subject
from fishstate.results.fit import Fit, estimated_biomass, has_series, key_series

REACH = 4.0
"""How far θ is followed from the stock's own value."""
_ENOUGH = 10.0
"""The rise in the objective at which a walk stops."""
_SHORTEST, _LONGEST = 0.01, 0.5
_COARSE = 2.0
"""A step of more standard errors than this is too long."""
_LEVEL, _STRIDE = 0.01, 2.0
"""Near the edge of its range a profile is level for a long way, which is crossed in strides."""
_MOST_FAILURES = 2
_BUMP = 0.5
"""A point this far above, or below, both of its neighbours is not on their optimum."""


@dataclass(frozen=True)
class Profile:
    """By θ, the parameter on its working scale: the objective's `rise` and the last `biomass`.

    Attributes:
        failures: Why each refit that is left out failed.
    """

    theta: Array
    rise: Array
    biomass: Array
    failures: tuple[str, ...] = ()

    def at(self, theta: Array) -> Array:
        """A cubic spline through the rises. Beyond its ends it goes on rising, or stays level."""
        spline, (first, last) = CubicSpline(self.theta, self.rise), self.theta[[0, -1]]
        slopes = np.diff(self.rise) / np.diff(self.theta)
        beyond = min(slopes[0], 0) * np.minimum(theta - first, 0)
        beyond += max(slopes[-1], 0) * np.maximum(theta - last, 0)
        return np.asarray(np.maximum(spline(np.clip(theta, first, last)), -_BUMP) + beyond)

    def biomass_at(self, theta: float) -> float:
        return float(np.exp(np.interp(theta, self.theta, np.log(self.biomass))))

    @property
    def is_rough(self) -> bool:
        """Whether it has another dip that fits nearly as well as the lowest."""
        lowest = int(self.rise.argmin())
        for outward in (self.rise[lowest:], self.rise[lowest::-1]):
            dips = np.maximum.accumulate(outward) - outward
            if ((dips > _BUMP) & (outward < _ENOUGH / 2)).any():
                return True
        return False


def profile_of(subject: Subject) -> Profile:
    """Walk out to both sides, refine about the lowest point, and redo any that stands out."""
    walk = _Walk(subject)
    walk.refit(subject.centre, subject.start)
    for direction in (1, -1):
        walk.outward(direction)
    walk.mend_bumps()
    walk.refine()
    theta = np.array(sorted(walk.fits))
    objectives = np.array([walk.objectives[x] for x in theta])
    biomass = np.array([_last_biomass(walk.fits[x]) for x in theta])
    return Profile(theta, objectives - objectives.min(initial=np.inf), biomass, (*walk.failures,))


def _last_biomass(fit: Fit) -> float:
    """The last estimate of biomass. NaN for a user's model that has no biomass."""
    if not (has_series(fit) and key_series(fit)[0] in fit.series):
        return np.nan
    return float(estimated_biomass(fit).iloc[-1])


@dataclass
class _Walk:
    subject: Subject
    fits: dict[float, Fit] = field(default_factory=dict)
    objectives: dict[float, float] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def refit(self, theta: float, start: Fit | None) -> bool:
        """Fit with the parameter held at `theta`, and say whether that converged.

        The search is from `start`, or failing that afresh. The lower of this and any earlier fit
        at `theta` is kept.
        """
        subject, value = self.subject, float(self.subject.scale.natural(theta))
        engine = engine_of(subject.model)
        model = engine.holding(subject.model, subject.name, value)
        for origin in (start, None) if start else (None,):
            tried = attempt(
                model,
                subject.data,
                FitOptions(start=origin, errors=False, extras=False, is_lean=True),
            )
            if tried.fit:
                objective = tried.fit.objective - engine.built_in_prior(tried.fit, subject.name)
                if objective < self.objectives.get(theta, np.inf):
                    self.fits[theta], self.objectives[theta] = tried.fit, objective
                return True
        self.failures.append(f"at {value:.3g}: {tried.failure}")
        return False

    def outward(self, direction: int) -> None:
        """Each step aims to raise the root of twice the rise by 1, as a standard error would."""
        subject = self.subject
        theta, last, failures = subject.centre, subject.centre, 0
        step = float(np.clip(subject.se, _SHORTEST, _LONGEST))
        reach = RANGE + REACH if subject.is_at_edge else REACH
        while abs(theta - subject.centre) < reach and failures < _MOST_FAILURES:
            theta += direction * step
            if not self.refit(theta, self.fits.get(last, subject.start)):
                failures += 1
                continue
            rise = self.objectives[theta] - min(self.objectives.values())
            if rise > _ENOUGH:
                return
            change = abs(self.objectives[theta] - self.objectives.get(last, self.objectives[theta]))
            if subject.is_at_edge and change < _LEVEL:
                if abs(theta - subject.centre) > REACH and abs(theta) > RANGE:
                    return  # this way lies the edge itself
                step = min(2 * step, _STRIDE)
            else:
                wanted = np.sqrt(2 * rise) + 1 if rise else np.inf  # downhill, keep up the pace
                step *= float(np.clip(wanted / (change + 1e-9), 0.5, 1.5))
                step = float(np.clip(step, _SHORTEST, _LONGEST))
            last, failures = theta, 0

    def mend_bumps(self) -> None:
        """A point above both neighbours may have a better optimum, which the far one leads to."""
        points = sorted(self.fits)
        for before, theta, after in zip(points, points[1:], points[2:], strict=False):
            if self.objectives[theta] > max(self.objectives[x] for x in (before, after)) + _BUMP:
                self.refit(theta, self.fits[after if theta > self.subject.centre else before])

    def refine(self) -> None:
        """Halve the steps that rise too fast, where the likelihood is not negligible."""
        for _ in range(4):
            for ends in pairwise(sorted(self.fits)):
                inner, outer = sorted(ends, key=self.objectives.__getitem__)
                least = min(self.objectives.values())
                low, high = (self.objectives[x] - least for x in (inner, outer))
                is_coarse = np.sqrt(2 * high) - np.sqrt(2 * low) > _COARSE
                is_coarse |= low == 0 and high > _BUMP and ends[1] - ends[0] > _LONGEST / 2
                if is_coarse and low < _ENOUGH / 2 and ends[1] - ends[0] > _SHORTEST / 2:
                    self.refit(sum(ends) / 2, self.fits[inner])
