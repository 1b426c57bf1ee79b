"""Settings of `lengths`."""

from dataclasses import dataclass
from typing import Literal

from fishstate.errors import InputError
from fishstate.readers.settings import TextSettings
from fishstate.settings import setting

OF_LBSPR = (
    *("maturity_lengths", "lbspr", "growth_cv", "fecundity_power"),
    *("asymptotic_length_error", "m_over_k_error", "sample_size"),
)


@dataclass(frozen=True, kw_only=True)
class LengthSettings(TextSettings):
    """The stock's life history, and which lengths to use. All lengths are in the table's unit."""

    asymptotic_length: float | None = setting(None, "L∞, of von Bertalanffy's curve.", above=0)
    m_over_k: float = setting(
        1.5, "Natural mortality over the growth rate k.", minimum=0.1, maximum=10
    )
    maturity_lengths: tuple[float, float] | None = setting(
        None, "L50 and L95, at which 50% and 95% of fish are mature.", above=0
    )
    class_width: float | None = setting(
        None,
        "The width of a class of lengths. Default: that of the data, widened if they are very "
        "fine. For a rule it regroups only to find the length at first capture.",
        above=0,
    )
    length_offset: float = setting(
        0.0, "Added to each length, as to turn lower bounds into midpoints."
    )
    min_length: float = setting(0.0, "Shorter fish are left out.", minimum=0)
    first_year: int | None = setting(None, "The first year of lengths to use.")
    last_year: int | None = setting(None, "The last year of data to use.")
    drop_years: tuple[int, ...] = setting((), "Years whose lengths are left out.")
    categories: tuple[str, ...] = setting(
        (), "Those of the lengths to use, such as Landings. Default: all, summed."
    )
    lbspr: Literal["peer", "consistent"] = setting(
        "peer",
        "peer gives the R package's answers. consistent reads selectivity at the midpoint of each "
        "class throughout, and does not depend on the unit of length.",
    )
    growth_cv: float = setting(
        0.1, "How the asymptotic length varies among fish.", minimum=0.01, maximum=0.3
    )
    fecundity_power: float = setting(
        3.0, "Eggs are in proportion to length to this power.", minimum=0, maximum=10
    )
    asymptotic_length_error: float = setting(
        0.0,
        "How well asymptotic_length is known: the sd of its log, such as 0.05.",
        minimum=0,
        maximum=0.3,
    )
    m_over_k_error: float = setting(
        0.0, "How well m_over_k is known: the sd of its log, such as 0.2.", minimum=0, maximum=0.7
    )
    sample_size: float | None = setting(
        None,
        "The effective number of fish measured in a year, for the intervals. Default: the count of "
        "single fish; none for numbers by class, which may be raised.",
        minimum=10,
    )

    def _check(self) -> None:
        if self.maturity_lengths and self.maturity_lengths[0] >= self.maturity_lengths[1]:
            raise InputError("setting maturity_lengths: give L50 and then L95, which is longer.")
        if self.maturity_lengths and self.maturity_lengths[0] >= (self.asymptotic_length or 1e300):
            raise InputError(
                "setting maturity_lengths: L50 must be under asymptotic_length. Give both in the "
                "unit of the table."
            )
        if self.maturity_lengths and self.maturity_lengths[0] < (self.asymptotic_length or 0) / 10:
            raise InputError(
                "setting maturity_lengths: L50 is under a tenth of asymptotic_length, as if one "
                "were in centimetres and the other in millimetres. Give both in the unit of the "
                "table."
            )
