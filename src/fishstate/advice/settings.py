"""Settings of the advice."""

from dataclasses import dataclass
from typing import Literal

from fishstate import limits
from fishstate.advice.scenarios import Scenario, parse_scenario
from fishstate.errors import InputError
from fishstate.settings import InlineTable, Settings, setting


@dataclass(frozen=True, kw_only=True)
class AdviceSettings(Settings):
    """Reference points and catch scenarios."""

    framework: Literal["plain", "ices", "us"] = setting(
        "plain",
        "Whose advice to give. ices and us have their own defaults: an intermediate year at status "
        "quo, 5 average_years, resampled recruitment, 10,000 draws and one year of advice.",
    )
    average_years: int = setting(
        3,
        "The last years with catch over which biology, selectivity and status quo F are averaged.",
        minimum=1,
        maximum=limits.YEARS,
    )
    biology_years: tuple[int, int] | None = setting(
        None, "First and last year of mean biology. Default: the average_years."
    )
    selectivity_years: tuple[int, int] | None = setting(
        None, "The same for selectivity and recent F."
    )
    selectivity: Literal["mean", "random-walk"] = setting(
        "mean",
        "Under a framework, random-walk lets the state-space model's F at age go on changing.",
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
    match: Literal["median", "each"] | None = setting(
        None,
        "Whether the median meets a target, or each draw does. Default: median for ices, else "
        "each.",
    )
    intermediate: str | None = setting(
        None,
        "A scenario for the year after the last catch; advice is then for the year after that. "
        "With none, which is the plain default, advice is for the year after the last catch.",
    )
    years: int = setting(3, "Years of advice to project.", minimum=1, maximum=1000)
    draws: int = setting(2000, "Draws of the uncertainty.", minimum=20, maximum=limits.DRAWS)
    stochastic: bool = setting(True, "False projects the point estimate with no noise.")
    recruitment_years: tuple[int, int] | None = setting(
        None, "Resample future recruitment from these years. Default: use the model's recruitment."
    )
    spr_percentages: tuple[float, ...] = setting(
        (40.0,),
        "Percentages of unfished spawning biomass per recruit at which to find F.",
        minimum=1,
        maximum=99,
    )
    limit_biomass: float | None = setting(
        None,
        "Spawning biomass to stay above: Blim. rule=TARGET stops fishing there. Default, for the "
        "risk only: the lowest that was estimated.",
        minimum=0,
    )
    trigger_biomass: float | None = setting(
        None, "Spawning biomass under which a rule cuts F: MSY Btrigger.", above=0
    )
    precautionary_biomass: float | None = setting(None, "Bpa.", above=0)
    fmsy: float | None = setting(
        None,
        "The agreed Fmsy. Under ices, it and the other points default to the run's equilibrium.",
        above=0,
        maximum=5,
    )
    fmsy_lower: float | None = setting(None, "The lower end of its range.", above=0, maximum=5)
    fmsy_upper: float | None = setting(None, "The upper end.", above=0, maximum=5)
    fpa: float | None = setting(None, "Fpa, which is Fp05.", above=0, maximum=5)
    flim: float | None = setting(None, "Flim.", above=0, maximum=5)
    last_tac: float | None = setting(
        None, "The total allowable catch of the year before the advice.", above=0
    )
    last_advice: float | None = setting(None, "The catch that was advised for that year.", above=0)
    percentile: float = setting(
        35.0,
        "For surplus production under ices, that of the catch which is advised.",
        minimum=1,
        maximum=99,
    )
    trigger_fraction: float = setting(
        0.5, "There, the share of Bmsy under which F is cut.", above=0, maximum=2
    )
    limit_fraction: float = setting(
        0.3, "There, the share of Bmsy under which the advice is zero.", minimum=0, maximum=1
    )
    seasonal_f: Literal["start", "mean"] = setting(
        "start", "There, whether a target is F on 1 January, as in SPiCT, or the year's mean."
    )
    proxy: str = setting(
        "f40", "Under us, the F of the overfishing limit, unless fmsy is set: such as f35, or fmsy."
    )
    target_biomass: float | None = setting(
        None, "Under us, Bmsy. Default: the stock at that F with mean recruitment.", above=0
    )
    overfished_fraction: float = setting(
        0.5, "The share of it under which a stock is overfished.", above=0, maximum=1
    )
    abc: Literal["p-star", "fraction", "sloping"] = setting(
        "p-star", "Which rule gives the acceptable biological catch."
    )
    p_star: float = setting(0.4, "The accepted chance of overfishing.", above=0, maximum=0.5)
    ofl_sd: float | None = setting(
        None,
        "The sd of the log of the overfishing limit. Default: the forecast's, and at least 0.5.",
        minimum=0,
    )
    abc_fraction: float = setting(
        0.75, "The share of that F in the rules fraction and sloping.", above=0, maximum=1
    )
    slope_cutoff: float = setting(
        0.05,
        "The share of the target biomass at which the sloping rule reaches no fishing.",
        minimum=0,
        maximum=0.99,
    )
    rebuild_year: int | None = setting(
        None, "Under us, find the F that reaches the target biomass by this year."
    )
    rebuild_probability: float = setting(0.5, "With this probability.", minimum=0.01, maximum=0.99)
    force: bool = setting(False, "Give advice from a fit that did not converge, marked as such.")

    def _check(self) -> None:
        limits.require_within(len(self.scenarios), 200, "scenarios")
        limits.require_within(len(self.spr_percentages), 100, "spr_percentages")
        work = self.draws * self.stochastic * self.years * max(len(self.scenarios), 6)
        limits.require_within(work, limits.FORECAST_STEPS, "draws times years times scenarios")
        kinds = [t.kind for text in self._scenario_texts() for t in parse_scenario(text).targets]
        if (
            "rule" in kinds
            and self.framework != "ices"
            and None in (self.limit_biomass, self.trigger_biomass)
        ):
            raise InputError(
                "a rule needs both limit_biomass (which may be 0) and trigger_biomass."
            )
        least = (self.limit_biomass or 0) * (1 - 1e-12 * (self.framework == "ices"))
        if self.trigger_biomass is not None and self.trigger_biomass <= least:
            raise InputError("trigger_biomass must be above limit_biomass.")
        kind, point = parse_scenario(self.proxy).targets[0]
        if kind != "f" or not isinstance(point, str):
            raise InputError(
                "setting proxy: name a reference point, such as f35. A number goes in fmsy."
            )

    def _between(self) -> Scenario | None:
        """That of the intermediate year, if there is one."""
        text = self.intermediate
        return parse_scenario(text) if text and text != "none" else None

    def _scenario_texts(self) -> list[str]:
        return [*self.scenarios, *(own.name for own in [self._between()] if own)]
