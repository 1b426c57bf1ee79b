"""Natural mortality as the given M times a factor, which may be estimated."""

from fishstate.inference.parameters import Parameter
from fishstate.models.settings import MORTALITY_FACTOR, MortalityModel

_RANGE = 0.05, 20.0


def mortality_factor(settings: MortalityModel, least: float = 0.0) -> Parameter | float:
    """1, unless the settings estimate the factor or name it. It stays above `least`."""
    if not settings._has_mortality_factor():
        return 1.0
    return Parameter(
        MORTALITY_FACTOR,
        1.0,
        lower=max(_RANGE[0], least),
        upper=_RANGE[1],
        remedy="One stock's data can seldom tell M from the stock's size. Give the factor a "
        "prior, such as the one that pool gives, or hold it with fixed.",
        information=100.0,
    )
