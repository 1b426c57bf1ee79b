"""Settings of the advice. One that is left out is None, until the framework fills it in."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

from fishstate import limits
from fishstate.advice import plan as plans
from fishstate.advice.scenarios import MOST_SCENARIOS, Kind, Scenario, expanded, parse_scenario
from fishstate.errors import InputError
from fishstate.settings import InlineTable, Settings, setting

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class AdviceSettings(Settings):
    """Reference points and catch scenarios."""

    framework: Literal["plain", "ices", "us"] | None = setting(
        None,
        "Whose advice to give. plain singles out no rule. Default: that of the run's last advice, "
        "or else plain.",
    )
    remember: bool = setting(
        True,
        "Take whatever is not set from the run's last advice: its agreed reference points and, "
        "under the same framework, all its other settings.",
    )
    average_years: int | None = setting(
        None,
        "The last years with catch over which biology, selectivity and recent F are averaged. "
        "Default: 3 under plain, and 5 under ices and us.",
        minimum=1,
        maximum=limits.YEARS,
    )
    biology_years: tuple[int, int] | None = setting(
        None, "First and last year of mean biology. Default: the average_years."
    )
    selectivity_years: tuple[int, int] | None = setting(
        None,
        "First and last year of mean selectivity and recent F. For state-space they may include a "
        "year that only a survey has seen. Default: the average_years.",
    )
    selectivity: Literal["mean", "random-walk"] | None = setting(
        None,
        "Under ices and us, random-walk lets the state-space model's F at age go on changing. "
        "Default: mean.",
    )
    forecast_biology: str | InlineTable | None = setting(
        None,
        "A table with year, age and any of stock_weights, maturity and the like, for forecast "
        "years.",
    )
    scenarios: tuple[str, ...] = setting(
        (),
        "Any of no-fishing, status-quo, f=0.3, multiplier=0.8, catch=5000, f01, fmax, fmsy, f40 "
        "(or another percentage), landings=4000, ssb=blim, tac+15%, msy-rule and rule=TARGET. Join "
        "several years' with then. Default: the framework's table.",
    )
    extra_scenarios: tuple[str, ...] | None = setting(
        None,
        "Rows to add to the table, written as scenarios are. f=0:0.5:0.01 is a grid of F from 0 "
        "to 0.5 in steps of 0.01.",
    )
    plan: Mapping[str, float] | None = setting(None, plans.HELP, minimum=0)
    match: Literal["median", "each"] | None = setting(
        None,
        "Whether the median of the draws meets a target, or each draw does. Default: median under "
        "ices, and each under plain and us.",
    )
    intermediate: str | None = setting(
        None,
        "A scenario for the first year whose catch is not all in the data; advice is then for the "
        "year after that. Default: none under plain, and status-quo under ices and us.",
    )
    cap_intermediate: bool | None = setting(
        None, "Lower the fishing of the year before the advice, if its catch would exceed last_tac."
    )
    forecast_start: Literal["estimates", "last-catch"] | None = setting(
        None,
        "last-catch forecasts the year after the last catch afresh, recruits included, even if a "
        "survey has estimated it. Default: estimates.",
    )
    advice_start: float | None = setting(
        None,
        "The time at which the year of advice begins, such as 2027. Surplus production also takes "
        "a time within a year, such as 2025.5 for July to June. Default: when the intermediate "
        "years end.",
        minimum=-1e5,
        maximum=1e5,
    )
    years: int | None = setting(
        None,
        "Years of advice to project. Default: 3 under plain, and 1 under ices and us.",
        minimum=1,
        maximum=1000,
    )
    draws: int | None = setting(
        None,
        "Draws of the uncertainty. Default: 2,000 under plain, and 10,000 under ices and us.",
        minimum=20,
        maximum=limits.DRAWS,
    )
    stochastic: bool | None = setting(
        None, "False projects the point estimate with no noise. Default: true."
    )
    recruitment_years: tuple[int, int] | None = setting(
        None,
        "First and last year that future recruitment comes from. Default: the last ten under "
        "ices, and all under us; under plain the model's own recruitment goes on.",
    )
    forecast_recruitment: Literal["resample", "mean", "geometric-mean"] | float | None = setting(
        None,
        "How future recruitment comes from the recruitment_years, or else a number in the fit's "
        "unit. Default: resample.",
        above=0,
    )
    replace_recruitment: tuple[int, ...] | None = setting(
        None, "Years whose estimate of recruitment gives way to the forecast_recruitment."
    )
    weighted_f: bool | None = setting(
        None,
        "Every F of the forecast, target or result, is the mean weighted by the numbers at age. "
        "Default: the plain mean.",
    )
    discard_survival: float | None = setting(
        None,
        "The share of discards that live. The model's catch is then the dead catch, and the "
        "survivors are added to every catch of the forecast.",
        minimum=0,
        maximum=0.99,
    )
    discard_rate: float | None = setting(
        None,
        "The share of the whole catch that is discarded, dead or alive. Default: the data's.",
        minimum=0,
        maximum=0.99,
    )
    fleet_shares: Mapping[str, float] | None = setting(
        None,
        "By fleet, its fixed share of the catch in weight. Default: the recent mixture of F.",
        minimum=0,
        maximum=1,
    )
    rule_year: Literal["advice", "intermediate"] | None = setting(
        None,
        "The year whose spawning biomass the MSY rule and a plan test against their trigger. "
        "Default: advice.",
    )
    spr_percentages: tuple[float, ...] | None = setting(
        None,
        "Percentages of unfished spawning biomass per recruit at which to find F, besides 40.",
        minimum=1,
        maximum=99,
    )
    limit_biomass: float | None = setting(
        None,
        "Blim, the spawning biomass to stay above. rule=TARGET stops fishing there. Default: the "
        "run's; with none, the risk is that of falling below the lowest estimate.",
        minimum=0,
    )
    trigger_biomass: float | None = setting(
        None, "MSY Btrigger, the spawning biomass under which a rule cuts F.", above=0
    )
    precautionary_biomass: float | None = setting(
        None, "Bpa, the spawning biomass at which the chance of being under Blim is small.", above=0
    )
    fmsy: float | None = setting(
        None,
        "The agreed Fmsy. Under ices, it and the other points default to the run's equilibrium.",
        above=0,
        maximum=5,
    )
    fmsy_lower: float | None = setting(None, "The lower end of Fmsy's range.", above=0, maximum=5)
    fmsy_upper: float | None = setting(None, "The upper end of Fmsy's range.", above=0, maximum=5)
    fpa: float | None = setting(
        None,
        "Fpa or Fp05, the F with a long-term risk of 5% of being under Blim.",
        above=0,
        maximum=5,
    )
    flim: float | None = setting(
        None, "Flim, the F that would in the long term take the stock to Blim.", above=0, maximum=5
    )
    last_tac: float | None = setting(
        None, "The total allowable catch of the year before the advice.", minimum=0
    )
    last_advice: float | None = setting(
        None, "The catch that was advised for the year before the advice.", minimum=0
    )
    percentile: float | None = setting(
        None,
        "For surplus production under ices, the percentile of the catch that is advised. "
        "Default: 35.",
        minimum=1,
        maximum=99,
    )
    trigger_fraction: float | None = setting(
        None,
        "For surplus production under ices, the share of Bmsy under which F is cut. Default: 0.5.",
        above=0,
        maximum=2,
    )
    limit_fraction: float | None = setting(
        None,
        "For surplus production under ices, the share of Bmsy under which the advice is zero. "
        "Default: 0.3.",
        minimum=0,
        maximum=1,
    )
    seasonal_f: Literal["start", "mean"] | None = setting(
        None,
        "For surplus production with seasons under ices, whether a target is the F at the start "
        "of the year, as in SPiCT, or the year's mean. Default: start.",
    )
    proxy: str | None = setting(
        None,
        "Under us, the F of the overfishing limit, unless fmsy is set: such as f35, or fmsy. "
        "Default: f40.",
    )
    target_biomass: float | None = setting(
        None,
        "Under us, Bmsy. Default: the stock at the F of the overfishing limit, with mean "
        "recruitment.",
        above=0,
    )
    overfished_fraction: float | None = setting(
        None,
        "Under us, the share of the target biomass under which a stock is overfished. "
        "Default: 0.5.",
        above=0,
        maximum=1,
    )
    abc: Literal["p-star", "fraction", "sloping", "40-10"] | None = setting(
        None, "Under us, which rule gives the acceptable biological catch. Default: p-star."
    )
    p_star: float | None = setting(
        None, "Under us, the accepted chance of overfishing. Default: 0.4.", above=0, maximum=0.5
    )
    ofl_sd: float | None = setting(
        None,
        "Under us, the sd of the log of the overfishing limit. Default: the forecast's, and at "
        "least 0.5.",
        minimum=0,
    )
    buffers: Mapping[str, float] | None = setting(
        None,
        "Under us, by year, the acceptable catch as a share of the overfishing limit, in place of "
        "that from p_star. Later years take the last.",
        above=0,
        maximum=1,
    )
    abc_fraction: float | None = setting(
        None,
        "Under us, the share of the overfishing limit's F that the rules fraction and sloping "
        "take. Default: 0.75.",
        above=0,
        maximum=1,
    )
    slope_cutoff: float | None = setting(
        None,
        "Under us, the share of the target biomass at which the sloping rule reaches no fishing. "
        "Default: 0.05.",
        minimum=0,
        maximum=0.99,
    )
    rebuild_year: int | None = setting(
        None,
        "Under us, the year by which the stock is to reach the target biomass. The acceptable "
        "biological catch is then no more than the catch that rebuilds.",
    )
    rebuild_probability: float | None = setting(
        None,
        "Under us, the chance with which the stock is to be rebuilt by then. Default: 0.5.",
        minimum=0.01,
        maximum=0.99,
    )
    force: bool = setting(False, "Give advice from a fit that did not converge, marked as such.")

    def _check(self) -> None:
        count = len(expanded([*self.scenarios, *(self.extra_scenarios or ())]))
        limits.require_within(count, MOST_SCENARIOS, "scenarios")
        limits.require_within(len(self.spr_percentages or ()), 100, "spr_percentages")
        if self.stochastic is not False:
            work = (self.draws or 1) * (self.years or 1) * max(count, 6)
            limits.require_within(work, limits.FORECAST_STEPS, "draws times years times scenarios")
        self._named_scenarios()
        if self.plan:
            plans.Plan.of(self.plan)
        if self.cap_intermediate and self.last_tac is None:
            raise InputError("cap_intermediate needs the setting last_tac.")
        if not all(year.isdecimal() for year in self.buffers or ()):
            raise InputError("setting buffers: name each by its year, as in { 2026 = 0.93 }.")
        if (self.trigger_biomass or float("inf")) < (self.limit_biomass or 0):
            raise InputError("trigger_biomass must be above limit_biomass.")
        if self.proxy is not None:
            first = parse_scenario(self.proxy).targets[0]
            if first.kind != Kind.F or first.point is None:
                raise InputError(
                    "setting proxy: name a reference point, such as f35. A number goes in fmsy."
                )

    def _named_scenarios(self) -> list[Scenario]:
        """The scenarios that the user names, for the table and for the intermediate years."""
        texts = expanded([*self.scenarios, *(self.extra_scenarios or ())])
        named = [*map(parse_scenario, texts), intermediate_scenario(self.intermediate)]
        return [scenario for scenario in named if scenario]


def intermediate_scenario(text: str | None) -> Scenario | None:
    """The scenario that the setting ``intermediate`` gives, or None if it gives none."""
    if not text or text.strip().lower() == "none":
        return None
    return parse_scenario(text)


def filled(cls: type[T], settings: AdviceSettings, **defaults: Any) -> T:
    """A dataclass of options: from the `settings`, else the `defaults`, else the class's."""
    values = {item.name: getattr(settings, item.name) for item in fields(cls)}  # type: ignore[arg-type]
    return cls(**defaults | {name: value for name, value in values.items() if value is not None})
