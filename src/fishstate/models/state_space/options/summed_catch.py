"""The errors of a catch at age that is the sum of several gears' catches."""

from fishstate.modelling.distributions import Matrix, Triangle
from fishstate.modelling.dynamics import Step
from fishstate.models.fish.fishery import AgeStructured
from fishstate.models.state_space.fleets import Fleet
from fishstate.models.state_space.options import correlations


def covariance(model: AgeStructured, now: Step, summed: Fleet, catches: list[Fleet]) -> Matrix:
    """The covariance of the log of the `summed` catch at ages a and b, to first order:

        V(a, b) = Σ p(a) p(b) σ(a) σ(b) r(a, b)

    The sum is over its gears. p is a gear's share of the predicted catch, which is its share of
    F, and σ and r are those of the gear's own fleet in `catches`.
    """
    fishing = [model.of_fleet(now.fishing_if_open, gear)[summed.rows] for gear in summed.gears]
    summed_fishing = sum(fishing)
    lower: Triangle = [[0.0] * (a + 1) for a in range(len(summed.rows))]
    for gear, gear_fishing in zip(summed.gears, fishing, strict=True):
        fleet, share = catches[gear], gear_fishing / summed_fishing
        # For each age of the sum that this gear catches, its place among the gear's own ages.
        place = {a: fleet.rows.index(row) for a, row in enumerate(summed.rows) if row in fleet.rows}
        scaled_sd = {a: share[a] * fleet.errors.sd[place[a]] for a in place}
        r = correlations.estimated(fleet.errors)
        for a in place:
            for b in place:
                if b <= a:
                    lower[a][b] = lower[a][b] + scaled_sd[a] * scaled_sd[b] * r[place[a]][place[b]]
    return Matrix(lower)
