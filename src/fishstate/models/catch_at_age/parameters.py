"""What the model's parameters have in common: starting values, floors and remedies."""

from dataclasses import replace

from fishstate.inference.parameters import Parameter

STARTING_F = 0.3
LOWEST_SIGMA = 0.01
"""Standard deviations stop here: a joint likelihood or a log-uniform prior has no floor."""
SCALE_REMEDY = (
    "The data say little about the size of the stock. Add an index, simplify the selectivity, or "
    "give a catchability a prior."
)
HOLD = "Hold it with the setting fixed"


def sigma_parameter(
    name: str, start: float, count: int, remedy: str, *, fixed: bool = False
) -> Parameter:
    """A standard deviation, to be estimated from about `count` values."""
    item = Parameter(name, float(start), fixed=fixed, lower=LOWEST_SIGMA, upper=10.0, edge="lower")
    return replace(item, remedy=remedy, information=1.5 * max(count, 2))
