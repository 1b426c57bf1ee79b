"""Settings of `rule`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fishstate.errors import InputError
from fishstate.length_analysis.settings import LengthSettings
from fishstate.settings import EMPTY, setting

RuleName = Literal["rfb", "rb", "chr"]


@dataclass(frozen=True, kw_only=True)
class RuleSettings(LengthSettings):
    """Which of ICES' rules to apply, and its reference values."""

    rule: RuleName | None = setting(None, "Default: chosen from the data and growth_k.")
    growth_k: float | None = setting(None, "Von Bertalanffy's k, per year.", above=0, maximum=10)
    index: str | None = setting(None, "The column of the index, if there are several.")
    multiplier: float | None = setting(
        None,
        "m. Default: 0.5; but for rfb 0.95 if growth_k is under 0.2, and else 0.9.",
        above=0,
        maximum=2,
    )
    last_advice: float | None = setting(
        None,
        "A, the last advised catch. Default: that of last_advice_year in the column advice.",
        minimum=0,
    )
    last_advice_year: int | None = setting(
        None, "The year before the new advice. Default: the year after the last index."
    )
    catch_years: tuple[int, ...] = setting(
        (), "Years whose mean catch is A, in place of the last advice."
    )
    index_years: int = setting(
        1,
        "The index that is compared with its trigger is the mean of so many last years.",
        minimum=1,
        maximum=10,
    )
    loss_year: int | None = setting(
        None, "The year whose index is Iloss. Default: that of the lowest."
    )
    trigger_factor: float = setting(
        1.4, "w: the index's trigger is this times Iloss.", minimum=1, maximum=20
    )
    target_years: tuple[int, ...] = setting(
        (),
        "For chr, the years of the target harvest rate. Default: those with Lmean at LF=M or "
        "above.",
    )
    target_multiplier: float = setting(
        1.0, "For chr, a factor on that harvest rate.", above=0, maximum=5
    )
    capture_years: tuple[int, ...] = setting(
        (), "The years that give Lc, the length at first capture. Default: the last five."
    )
    capture_method: Literal["pooled", "mean", "annual"] = setting(
        "pooled",
        "pooled sums those years' numbers. mean averages their Lc. annual gives each year its own.",
    )
    length_at_capture: float | None = setting(None, "Lc, if it is agreed.", above=0)
    include_capture_length: bool = setting(
        True,
        "Whether fish of length Lc count in the mean length. ICES' guidance leaves them out, "
        "and its package does not.",
    )
    reference_length: float | None = setting(
        None, "The mean length that stands for Fmsy, if it is agreed. Default: LF=M.", above=0
    )
    discard_rate: float | None = setting(
        None,
        "The share of the catch that is discarded. Default: the mean of the data's last three "
        "years.",
        minimum=0,
        maximum=0.99,
    )
    discard_survival: float = setting(
        0.0,
        "The share of discards that survive. The rule then works on the dead catch.",
        minimum=0,
        maximum=1,
    )
    units: Mapping[str, str] = setting(EMPTY, "Units for labels, of 'biomass' and 'index'.")

    def _check(self) -> None:
        super()._check()
        if self.catch_years and self.last_advice is not None:
            raise InputError("catch_years and last_advice both set A. Keep one.")
        for key in self.units:
            if key not in ("biomass", "index"):
                raise InputError(
                    f"setting units: found {key!r}, but the keys are biomass and index."
                )
