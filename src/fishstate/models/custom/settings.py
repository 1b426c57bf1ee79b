"""Settings of a model that a user wrote."""

from dataclasses import dataclass

from fishstate.models.settings import SampledModel


@dataclass(frozen=True, kw_only=True)
class Custom(SampledModel):
    """What a `fishstate.modelling.Model` was made with."""

    _name = "custom"
    _reads = "frame"
