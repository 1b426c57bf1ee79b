"""Settings of `pool`."""

from dataclasses import dataclass

from fishstate.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class PoolSettings(Settings):
    """What the stocks have in common."""

    parameter: str | None = setting(
        None,
        "The parameter to pool, which must be positive, such as sigma_r. natural_mortality_factor "
        "multiplies each stock's given M.",
    )
