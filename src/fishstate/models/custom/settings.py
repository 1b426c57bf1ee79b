"""Settings of a model that a user wrote."""

from dataclasses import dataclass

from fishstate.models.settings import SampledModel
from fishstate.settings import setting


@dataclass(frozen=True, kw_only=True)
class Custom(SampledModel):
    """The settings with which a `fishstate.modelling.Model` was made."""

    _name = "custom"
    _reads = "frame"

    relative_priors: bool = setting(
        False,
        "Take the sd of a prior on a Real parameter as a multiple of the size of its start, if "
        "that is over 1, as runs of format 2 did.",
    )
