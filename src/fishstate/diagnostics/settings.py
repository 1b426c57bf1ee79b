"""Settings of the diagnostics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fishstate import limits
from fishstate.errors import InputError
from fishstate.settings import EMPTY, Settings, setting

__all__ = ["DiagnoseSettings", "Settings"]

Name = Literal["residuals", "retro", "leave-out", "jitter", "profile", "hindcast", "self-test"]
SETTINGS_OF = {
    "residuals": ("p_value",),
    "retro": ("peels", "rho_limits"),
    "leave-out": ("p_value",),
    "jitter": ("jitters", "jitter_sd"),
    "profile": ("profile", "profile_ranges"),
    "hindcast": ("peels", "mase_limit"),
    "self-test": ("replicates", "p_value", "bias_limit"),
}
"""By diagnostic, the settings that it reads."""


@dataclass(frozen=True, kw_only=True)
class DiagnoseSettings(Settings):
    """Which diagnostics to run, how thoroughly, and their thresholds."""

    only: tuple[Name, ...] = setting(
        (),
        "Run only these: residuals, retro, leave-out, jitter, profile, hindcast, self-test. "
        "Default: all.",
    )
    peels: int = setting(5, "Years to peel, for retro and hindcast.", minimum=1, maximum=100)
    jitters: int = setting(10, "Number of jittered starts.", minimum=1, maximum=10_000)
    jitter_sd: float = setting(
        0.25, "Spread of the jitter, on the log scale for positive parameters.", above=0, maximum=5
    )
    profile: tuple[str, ...] = setting(
        (), "Parameters to profile. Default: one that sets the scale of the stock."
    )
    profile_ranges: Mapping[str, tuple[float, float]] = setting(
        EMPTY,
        "[lowest, highest] value of a profile, by name. Default: 3.5 standard errors each way.",
    )
    replicates: int = setting(
        30, "Simulated data sets in the self-test.", minimum=2, maximum=limits.REPLICATES
    )
    p_value: float = setting(0.05, "Level of each statistical test.", above=0, maximum=0.5)
    rho_limits: tuple[float, float] = setting(
        (-0.15, 0.20), "Acceptable range of Mohn's rho; for a short-lived stock, [-0.22, 0.30]."
    )
    mase_limit: float = setting(1.0, "Hindcast MASE must be under this.", above=0)
    bias_limit: float = setting(0.1, "Relative bias that the self-test tolerates.", minimum=0)

    def _unused(self) -> dict[str, str]:
        used = {key for name in self.only or SETTINGS_OF for key in SETTINGS_OF[name]}
        idle = [key for keys in SETTINGS_OF.values() for key in keys if key not in used]
        return dict.fromkeys(idle, "its diagnostic is not among those of only")

    def _check(self) -> None:
        ranges = {"rho_limits": self.rho_limits, **self.profile_ranges}
        for name, (low, high) in ranges.items():
            if low >= high:
                raise InputError(f"the range of {name} must give its lower end first.")
