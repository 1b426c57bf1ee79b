"""Settings of the stochastic reference points."""

from dataclasses import dataclass
from typing import Literal

from fishstate import limits
from fishstate.errors import InputError
from fishstate.settings import Settings, setting

CurveName = Literal["segmented", "ricker", "beverton-holt"]


@dataclass(frozen=True, kw_only=True)
class LongTermSettings(Settings):
    """What a long simulation draws from."""

    biology_years: tuple[int, int] | None = setting(
        None,
        "First and last year from which weights, maturity and M are drawn. Default: the last "
        "ten with catch.",
    )
    selectivity_years: tuple[int, int] | None = setting(
        None, "The same for selectivity and the landed fraction. Default: the last five with catch."
    )
    recruitment_years: tuple[int, int] | None = setting(
        None,
        "Years of the recruitments that curves are fitted to. Default: all, to the last catch.",
    )
    autocorrelation: float | None = setting(
        None,
        "Of recruitment about its curve. Default: that of each replicate's residuals.",
        minimum=-0.99,
        maximum=0.99,
    )
    force: bool = setting(False, "Use a fit that did not converge, and mark the result.")


@dataclass(frozen=True, kw_only=True)
class EquilibriumSettings(LongTermSettings):
    """Stochastic reference points, as ICES' EqSim gives them."""

    limit_biomass: float | None = setting(
        None,
        "Blim, which is a judgement. Default: the run's. With none, the candidates are shown, and "
        "only Fmsy is found.",
        above=0,
    )
    trigger_biomass: float | None = setting(
        None,
        "MSY Btrigger. Default: Bpa, or more for a stock that has long been fished under Fmsy.",
        above=0,
    )
    curves: tuple[CurveName, ...] = setting(
        ("segmented", "ricker", "beverton-holt"),
        "Stock-recruit curves, of which each replicate takes the most likely.",
    )
    advice_sd: float = setting(
        0.212, "The sd of each year's new error in log F.", minimum=0, maximum=2
    )
    advice_autocorrelation: float = setting(
        0.423, "That of the error in F.", minimum=0, maximum=0.99
    )
    biomass_sd: float | None = setting(
        None,
        "Of the log of the last spawning biomass, for Bpa. Default: the fit's, or 0.2 if that "
        "is under 0.1.",
        minimum=0,
        maximum=2,
    )
    replicates: int = setting(1000, "Simulated stocks.", minimum=10, maximum=10_000)
    years: int = setting(
        200, "Years to simulate, of which the last quarter count.", minimum=40, maximum=limits.YEARS
    )

    def _unused(self) -> dict[str, str]:
        unused: dict[str, str] = {}
        if self.limit_biomass is None:
            unused |= dict.fromkeys(("trigger_biomass", "biomass_sd"), "there is no limit_biomass")
        if self.advice_sd == 0:
            unused["advice_autocorrelation"] = "advice_sd is 0"
        return unused

    def _check(self) -> None:
        if not self.curves:
            raise InputError("setting curves: name at least one.")
        limits.require_within(self.replicates * self.years, 4_000_000, "replicates times years")
        if (self.trigger_biomass or float("inf")) < (self.limit_biomass or 0):
            raise InputError("trigger_biomass cannot be below limit_biomass.")
