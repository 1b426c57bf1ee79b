"""Surveys of separate spawning grounds, each in several time windows (SAM's component indices)."""

from dataclasses import dataclass, replace

import numpy as np

from fishstate.data.stock import Stock
from fishstate.data.table import YearTable
from fishstate.inference.parameters import Logit
from fishstate.inference.symbolic import Value, exp, log, stack, total
from fishstate.modelling.distributions import Equal, Normal
from fishstate.modelling.dynamics import Part, Step, Vector
from fishstate.models.state_space.fleets import Fleet
from fishstate.models.state_space.inputs import Inputs


@dataclass
class Grounds(Part):
    """How the spawning biomass is shared between the grounds.

    The state ``log_grounds`` is log G(k) for each ground k but the first, where G is the size of
    a ground over that of the first.

    Attributes:
        ratios: How many rows that state has. With under two grounds it has none.
        sd: Of a step in log G, by ground.
        rho: The correlation of any two grounds' steps; None with under three grounds.
    """

    ratios: int = 0
    sd: Value = None
    rho: Value = None

    def step_law(self, last: Step, now: Step) -> Normal:
        """log G(y) ~ Normal(log G(y − 1), sd² / n), with a flat first year.

        The walk takes one whole step from each year with data to the next, n years on.
        """
        correlation = None if self.rho is None else Equal(self.rho)
        return Normal(last.log_grounds, self.sd * now.ground_step, correlation)

    def log_spawners(self, now: Step, fleet: Fleet) -> Value:
        """log X by time window w, for the survey of ground k: X = S × G(k) / Σ G × W(w) / Σ W.

        W is the size of each of the ground's windows over that of its first, and is constant.
        """
        sizes = stack(1.0, exp(now.log_grounds)) if self.ratios else 1 + 0 * now.ssb
        share = sizes[[fleet.ground]] / total(sizes)
        return log(now.ssb * share) + log(fleet.windows / total(fleet.windows))


def seen_grounds(stock: Stock) -> list[str]:
    """The spawning grounds that share the stock. Nothing could tell the share of one never seen."""
    return [s.name for s in stock.surveys if s.by_window and (s.by_window.values > 0).any()]


def with_windows(inputs: Inputs, fleet: Fleet, by_window: YearTable) -> Fleet:
    """The `fleet` of a ground's survey, with its place among the grounds and its W."""
    counts = inputs.observed[fleet.name].seen.sum(axis=0)
    ratios = [
        inputs.sharing.one("window_ratio", count, f"{fleet.name},{window}")
        for window, count in zip(by_window.columns[1:], counts[1:], strict=True)
    ]
    names = seen_grounds(inputs.stock)
    ground = names.index(fleet.name) if fleet.name in names else 0
    return replace(fleet, ground=ground, windows=Vector([1.0, *ratios]))


def add_grounds(inputs: Inputs) -> Grounds:
    """The parameters of the grounds' walk. This adds its table ``ground_step``, which is 1 / √n."""
    names = seen_grounds(inputs.stock)
    if len(names) < 2:
        return Grounds()
    has_data = np.any([inputs.observed[name].seen.any(axis=1) for name in names], axis=0)
    surveyed = np.flatnonzero(has_data)
    intervals = np.diff(surveyed)
    years_per_step = np.ones(len(has_data))
    years_per_step[surveyed[0] + 1 : surveyed[-1] + 1] = np.repeat(intervals, intervals)
    inputs.data["ground_step"] = years_per_step**-0.5

    ratios, rho = len(names) - 1, None
    if ratios > 1:
        positive_definite = Logit(-1 / (ratios - 1), 1.0)
        rho = inputs.sharing.one("component_correlation", len(surveyed))
        rho = replace(rho, transform=positive_definite)
    sds = [inputs.sharing.one("component_sd", len(surveyed) / 2, name) for name in names[1:]]
    return Grounds(ratios, Vector(sds), rho)
