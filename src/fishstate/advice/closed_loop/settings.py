"""Settings of a closed-loop evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from fishstate import limits
from fishstate.advice.equilibrium.settings import LongTermSettings
from fishstate.advice.plan import HELP, Plan
from fishstate.errors import InputError
from fishstate.settings import setting

Source = Literal["estimates", "recruitment", "process", "biology", "observations"]


@dataclass(frozen=True, kw_only=True)
class EvaluationSettings(LongTermSettings):
    """Harvest rules in closed loop."""

    targets: tuple[float, ...] = setting(
        (),
        "Values of F. Each is a rule with each trigger. Default, if there is no other rule: the "
        "run's Fmsy, or else its recent F.",
        minimum=0,
        maximum=5,
    )
    trigger_biomass: tuple[float, ...] = setting(
        (),
        "Spawning biomasses under which F falls in a line to the origin; 0 for none. Default: the "
        "run's MSY Btrigger, or else none.",
        minimum=0,
    )
    limit_biomass: float | None = setting(
        None,
        "Blim, for the risks. Default: each truth's own, or else its lowest estimate.",
        minimum=0,
    )
    fraction_below_limit: float | None = setting(
        None, "Under Blim, use this share of the target F, such as 0.25.", minimum=0, maximum=1
    )
    plan: Mapping[str, float] | None = setting(
        None, f"{HELP} Default, if there is no other rule: that of the run's advice.", minimum=0
    )
    constant_catches: tuple[float, ...] = setting((), "Each is a rule.", minimum=0)
    index_rules: tuple[str, ...] = setting(
        (),
        "Indices. Each is a rule that scales the last catch limit by that index's trend, once for "
        "each new value.",
    )
    index_years: tuple[int, int] = setting(
        (2, 3),
        "The trend is the mean of so many last values over that of so many before.",
        minimum=1,
    )
    ices_rules: tuple[Literal["rfb", "rb", "chr"], ...] = setting(
        (), "ICES' rules for stocks with few data. Each is a rule with each of the multipliers."
    )
    multipliers: tuple[float, ...] = setting(
        (), "Their m. Default: each rule's usual one.", above=0, maximum=2
    )
    rule_index: str | None = setting(None, "The index that they follow. Default: the first.")
    trigger_factor: float = setting(
        1.4, "Their trigger is this times the lowest index so far.", minimum=1, maximum=20
    )
    target_years: tuple[int, ...] = setting(
        (),
        "For chr, the years of the target harvest rate. Default: those with Lmean at LF=M or "
        "above.",
    )
    asymptotic_length: float | None = setting(
        None, "L∞, of the growth curve from which rfb and chr get lengths.", above=0
    )
    growth_k: float | None = setting(None, "Its k, per year.", above=0, maximum=10)
    growth_t0: float = setting(0.0, "Its t0.", minimum=-20, maximum=5)
    growth_cv: float = setting(0.1, "The CV of length at an age.", minimum=0.01, maximum=0.5)
    m_over_k: float = setting(
        1.5, "The M/k that the rules assume in LF=M.", minimum=0.1, maximum=10
    )
    length_sample_size: float = setting(
        1000.0, "The effective number of fish measured in a year.", minimum=10
    )
    change_limits: tuple[float, float] | None = setting(
        None,
        "The largest yearly fall and rise of the limit, such as [0.2, 0.25]. Waived under the "
        "trigger.",
        minimum=0,
    )
    banking: float = setting(
        0.0,
        "The share of the limit that is banked one year and borrowed the next. Not under the "
        "trigger.",
        minimum=0,
        maximum=0.45,
    )
    assessment: Literal["refit", "shortcut", "perfect"] = setting(
        "refit",
        "refit fits a model each year. shortcut sees the truth with error. perfect sees it as it "
        "is, with no lag.",
    )
    assessment_sd: float = setting(
        0.2, "For the shortcut, the sd of its error in log biomass.", minimum=0, maximum=2
    )
    assessment_autocorrelation: float = setting(
        0.5, "That of this error from year to year.", minimum=0, maximum=0.99
    )
    assessment_bias: float = setting(
        1.0, "Its median estimate over the truth.", minimum=0.1, maximum=10
    )
    average_years: int = setting(
        5, "The years over which a refit's forecast averages.", minimum=1, maximum=limits.YEARS
    )
    last_tac: float | None = setting(
        None,
        "The catch limit of the first year, from which a limit of change starts. Default: that of "
        "the run's advice if its plan is tested, or else the first year's catch.",
        minimum=0,
    )
    intermediate_catch: float | None = setting(
        None,
        "The limit already set for the loop's first year: that after the last catch, or the last "
        "with a survey if that is later. Default: the catch at the last F.",
        minimum=0,
    )
    catch_ratio: float = setting(
        1.0, "The median of reported catch over the limit.", minimum=0, maximum=10
    )
    catch_sd: float = setting(0.0, "The sd of the log of that ratio.", minimum=0, maximum=2)
    hidden_catch: float = setting(
        0.0, "Catch that is never reported, as a share of what is.", minimum=0, maximum=10
    )
    highest_f: float = setting(2.0, "The most that the fleets can fish.", above=0, maximum=5)
    curves: tuple[Literal["segmented", "ricker", "beverton-holt", "model"], ...] = setting(
        ("segmented",),
        "Stock-recruit curves, of which each replicate takes the most likely; or model, for the "
        "fit's own recruitment. A model with no ages always uses its own.",
    )
    noise: tuple[Source, ...] = setting(
        get_args(Source),
        "What is left to chance. process is the model's own noise in its states. The errors of "
        "assessment_sd and catch_sd come besides.",
    )
    years: int = setting(20, "Years under the rule.", minimum=1, maximum=500)
    periods: tuple[int, int] = setting(
        (5, 10), "The last years of the short and of the medium term.", minimum=1
    )
    replicates: int | None = setting(
        None,
        "Simulated stocks. Default: 1,000, or 100 with refits.",
        minimum=1,
        maximum=limits.REPLICATES,
    )

    def _unused(self) -> dict[str, str]:
        unused: dict[str, str] = {}
        if self.assessment != "shortcut":
            keys = ("assessment_sd", "assessment_autocorrelation", "assessment_bias")
            unused |= dict.fromkeys(keys, "the assessment is not the shortcut")
        if self.assessment != "refit":
            unused["average_years"] = "there are no refits"
        if not self.index_rules:
            unused["index_years"] = "there are no index_rules"
        if not self.ices_rules:
            keys = ("multipliers", "rule_index", "trigger_factor")
            unused |= dict.fromkeys(keys, "there are no ices_rules")
        if "chr" not in self.ices_rules:
            unused["target_years"] = "chr is not among the ices_rules"
        if not self._needs_lengths():
            growth = ("asymptotic_length", "growth_k", "growth_t0", "growth_cv", "m_over_k")
            unused |= dict.fromkeys((*growth, "length_sample_size"), "no rule needs lengths")
        if "model" in self.curves:
            reason = "recruitment is the fitted model's own"
            unused |= {"recruitment_years": reason, "autocorrelation": reason}
        elif "recruitment" not in self.noise:
            unused["autocorrelation"] = "recruitment has no noise"
        return unused

    def _needs_lengths(self) -> bool:
        return "rfb" in self.ices_rules or ("chr" in self.ices_rules and not self.target_years)

    def _check(self) -> None:
        if self._needs_lengths() and not (self.asymptotic_length and self.growth_k):
            raise InputError(
                "rfb and chr need lengths. Set asymptotic_length and growth_k, to simulate them."
            )
        if not self.curves or ("model" in self.curves and len(self.curves) > 1):
            raise InputError("setting curves: name one or more curves, or else just model.")
        if self.plan:
            Plan.of(self.plan)
        if self.periods[0] > self.periods[1]:
            raise InputError("setting periods: the short term must end first.")
        if self.change_limits and self.change_limits[0] > 1:
            raise InputError("setting change_limits: give shares, such as 0.2 for 20%.")
