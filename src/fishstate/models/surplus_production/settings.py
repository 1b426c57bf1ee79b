"""Settings of the surplus production model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fishstate.errors import InputError, unknown
from fishstate.models.settings import SampledModel
from fishstate.settings import EMPTY, setting

STATE_PRIORS = ("biomass", "fishing_mortality", "b_over_bmsy", "f_over_fmsy")


@dataclass(frozen=True, kw_only=True)
class SurplusProduction(SampledModel):
    """Surplus production in continuous time, as in SPiCT (Pedersen and Berg 2017).

    Besides its parameters, `priors` may name ``growth_rate``, ``initial_depletion``,
    ``index_ratio`` (each index's sd over that of biomass) and ``catch_ratio`` (the catch's sd over
    that of F).
    """

    _name = "surplus-production"
    _ices_codes = ("B", "SPiCT")
    _reads = "series"
    _needs_every_catch = False
    _usual_framework = "ices"

    prior_set: Literal["spict", "guideline"] | None = setting(
        None,
        "The priors for whatever has no other. guideline adds biomass_sd (0.1, 0.5) and shape "
        "(2, 0.5) to SPiCT's. Default: spict; but guideline in assess, if no prior is given.",
    )
    optimum: Literal["best", "first"] = setting(
        "best", "best tries a second start, and takes the better end. first takes the first found."
    )
    no_priors: tuple[Literal["shape", "index_ratio", "catch_ratio"], ...] = setting(
        (),
        "Default priors to switch off. Their medians are 2, 1 and 1, each with an sd of 2 in "
        "the log.",
    )
    state_priors: Mapping[str, tuple[float, float, float]] = setting(
        EMPTY,
        "[time, median, sd of the log] of a prior on biomass, fishing_mortality, b_over_bmsy "
        "or f_over_fmsy. F is taken without its seasonal pattern.",
        above=0,
    )
    seasonal_status_prior: bool = setting(
        False, "Put a state prior on f_over_fmsy on the F of that season, which SPiCT does not."
    )
    shape_gamma_prior: tuple[float, float] | None = setting(
        None, "[shape, rate] of a gamma prior on the log of the shape.", above=0
    )
    peak_prior: tuple[float, float] | None = setting(
        None,
        "[mean, sd] of a normal prior on deterministic Bmsy over the carrying capacity.",
        above=0,
    )
    stabilise: bool = setting(True, "Add very wide priors, which only keep the search in bounds.")
    robust: tuple[str, ...] = setting(
        (), "Series whose errors are a mixture of two normals, to allow for outliers."
    )
    index_timing: Mapping[str, float] = setting(
        EMPTY,
        "For a yearly table: by index, the fraction of the year at which it is seen. Default: 0.",
        minimum=0,
        maximum=0.9999,
    )
    seasons: int | None = setting(
        None,
        "The parts of the year with their own level of F; 1 for none. Default: one for each catch "
        "in a usual year.",
        minimum=1,
        maximum=12,
    )
    recurring_gaps: Literal["closed", "missing"] = setting(
        "closed",
        "What a gap in the catch is that comes at the same time each year: a closed season, or "
        "catch that is not known.",
    )
    steps_per_year: int | None = setting(
        None,
        "Steps in which the equations are solved. Default: 16, or 4 under the method bayes; or "
        "more, until each catch lasts a whole number of steps.",
        minimum=1,
        maximum=64,
    )
    spin_up_years: float = setting(
        0.0, "Start the stock this long before the data.", minimum=0, maximum=200
    )
    reference_points: Literal["stochastic", "deterministic"] = setting(
        "stochastic", "The stochastic ones allow for the noise in biomass, which lowers them."
    )

    def _index_timing(self) -> Mapping[str, float]:
        return self.index_timing

    def _unused(self) -> dict[str, str]:
        unused = super()._unused()
        if "f_over_fmsy" not in self.state_priors:
            unused["seasonal_status_prior"] = "state_priors has no f_over_fmsy"
        return unused

    def _check(self) -> None:
        super()._check()
        for name in self.state_priors:
            if name not in STATE_PRIORS:
                raise InputError(f"setting state_priors: {unknown('quantity', name, STATE_PRIORS)}")
        for name, (median, _) in self.priors.items():
            if median <= 0 and "season" not in name:
                raise InputError(f"setting priors: the median of {name} must be above 0.")
        if {"growth_rate", "deterministic_msy"} <= {*self.fixed, *self.initial, *self.bounds}:
            raise InputError(
                "growth_rate and deterministic_msy follow from each other. Set one of them."
            )
