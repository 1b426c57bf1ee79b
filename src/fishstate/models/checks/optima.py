"""What to say where searches from different starts end at different optima."""

from collections.abc import Sequence
from typing import NamedTuple

from fishstate.results.checks import SUPPORT, Check, warning
from fishstate.results.text import shown

SAME = 0.01
"""Two optima whose log-likelihoods differ by less than this are the same."""
MATTERS = 0.05
"""The relative difference in biomass from which another optimum is worth a warning."""


class Optimum(NamedTuple):
    """Where a search ended: the objective there, and the biomass in the last year."""

    objective: float
    biomass: float


def optima_checks(ends: Sequence[Optimum], starts: int) -> list[Check]:
    """Warn of an optimum that fits nearly as well as the best, with a different biomass.

    Args:
        ends: The optimum of each search that reached one. The fit is the lowest of them.
        starts: How many searches there were.
    """
    best = min(ends)
    others = [end for end in ends if end.objective > best.objective + SAME]
    rivals = [
        end
        for end in others
        if end.objective < best.objective + SUPPORT
        and abs(end.biomass / best.biomass - 1) > MATTERS
    ]
    if not rivals:
        message = (
            f"{len(ends) - len(others)} of {starts} starts end at this optimum, and none at "
            "another that fits about as well with a different stock."
        )
        return [Check("optima", "pass", message)]
    rival = min(rivals)
    message = (
        f"There are several optima. This one has the lowest objective, {best.objective:.2f}, and a "
        f"last biomass of {shown(best.biomass)}. Another fits nearly as well, at "
        f"{rival.objective:.2f}, with {shown(rival.biomass)} "
        f"({rival.biomass / best.biomass - 1:+.0%}). The intervals allow for only one. Run the "
        "diagnostic jitter, and report both."
    )
    return [warning("optima", message)]
