"""A forecast by simulation: the draws of the fitted stock, and what is assumed of them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate.advice.forecast import biology, practices
from fishstate.advice.forecast.base import (
    Forecaster,
    ForecastOptions,
    Thresholds,
)
from fishstate.advice.forecast.drawn_year import Assumptions, DrawnYear, median
from fishstate.advice.forecast.practices import Survivors
from fishstate.advice.points.checks import scale_checks
from fishstate.advice.points.deterministic import (
    deterministic_points,
    fitted_points,
    long_term_curves,
)
from fishstate.advice.points.record import Point, ReferencePoints
from fishstate.advice.timeline import Timeline, chosen_years
from fishstate.data.frame import Frame
from fishstate.data.stock import Stock
from fishstate.errors import InputError, listing, spans
from fishstate.models.forecasting.outlook import Outlook
from fishstate.models.forecasting.population import (
    Allocation,
    Future,
    Population,
    YearlyPopulation,
    selectivity_years,
)
from fishstate.models.running.run import engine_of
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, estimated_biomass

_POINT_DRAWS = 400
"""For the intervals of deterministic points, where those are not the heart of the advice."""


class DrawnForecaster(Forecaster):
    """Draws of one fit, for all its scenarios.

    Attributes:
        window, biology_years: The years of mean selectivity and recent F, and of mean biology.
        recruits: The estimates that are resampled, or that give the mean recruitment.
    """

    def __init__(
        self,
        fit: Fit,
        options: ForecastOptions,
        timeline: Timeline,
        seed: int,
        *,
        is_official: bool,
    ) -> None:
        self._fit, self._options, self._timeline, self._seed = fit, options, timeline, seed
        self._is_official = is_official
        if options.average_years > (count := len(timeline.span.catch_years)):
            raise InputError(f"setting average_years: the fit has only {count} years with catch.")
        self.window = self._years_of_selectivity()
        recent = timeline.span.recent_years(options.average_years)
        years = fit.data.years.tolist()
        self.biology_years = chosen_years("biology_years", options.biology_years, years, recent)
        self._recruit_years = self._years_of_recruits()
        self.recruits = np.full(1, np.nan)
        if self._recruit_years:
            estimates = fit.series["recruitment"]["estimate"]
            self.recruits = estimates.loc[list(self._recruit_years)].to_numpy(float)
        self._future_recruits = practices.future_recruits(options, self.recruits)
        practices.require_replaceable(options, fit, timeline.span.last_estimated_year)
        self._given_biology = biology.given_biology(options.forecast_biology, fit)
        year_start = timeline.span.year_start
        outlook = Outlook(
            self.biology_years,
            is_official,
            self._given_biology,
            year_start=year_start,
            from_last_catch=options.forecast_start == "last-catch",
            replaced=options.replace_recruitment or (),
        )
        self._uncertain = self._population(options.draws + 1, outlook)
        self._central = self._population(1, outlook)
        # The long term has mean biology, whatever the files or the user give for a single year.
        self._mean_outlook = Outlook(self.biology_years, year_start=year_start)
        self._has_yearly_biology = is_official or bool(self._given_biology)
        self._long_term = self._central
        if self._has_yearly_biology:
            self._long_term = self._population(1, self._mean_outlook)

    def _years_of_selectivity(self) -> range:
        """The years of mean selectivity and recent F.

        A model whose F is a process has estimated it in a year that only a survey has seen, so
        that year may be among them.
        """
        given, span = self._options.selectivity_years, self._timeline.span
        within = span.catch_years
        is_later = given is not None and given[1] > within[-1]
        if is_later and engine_of(self._fit).problem_of(self._fit).dynamics.forecasts_fishing:
            within = range(within[0], span.last_estimated_year + 1)
        usual = span.recent_years(self._options.average_years)
        return chosen_years("selectivity_years", given, within, usual)

    def _years_of_recruits(self) -> range:
        if "recruitment" not in self._fit.series:
            for key in ("recruitment_years", "forecast_recruitment"):
                if getattr(self._options, key):
                    raise InputError(f"setting {key}: this model has no recruits. Remove it.")
            return range(0)
        estimated = self._fit.series["recruitment"].index
        years = range(estimated[0], estimated[-1] + 1)
        return chosen_years("recruitment_years", self._options.recruitment_years, years, years)

    def _future(self, *labels: int) -> Future:
        """Every scenario meets the same chance events, so they differ by their fishing alone."""
        rng = np.random.default_rng([self._seed, *labels])
        return Future(rng, self._options.stochastic, self._future_recruits)

    def _population(self, draws: int, outlook: Outlook) -> Population:
        return engine_of(self._fit).population(
            self._fit, self.window, draws, self._future(0), outlook
        )

    def fit_points(self, percentages: Iterable[float]) -> ReferencePoints:
        stock = self._uncertain
        if self._has_yearly_biology:
            stock = self._population(min(self._options.draws, _POINT_DRAWS) + 1, self._mean_outlook)
        largest = estimated_biomass(self._fit).max()
        points = deterministic_points(stock, percentages, float(np.mean(self.recruits)), largest)
        return points | fitted_points(self._fit)

    def long_term_spawners(self, rate: float) -> float:
        """The long-term spawning biomass at a constant F, with mean recruitment if there is any."""
        stock, fishing = self._long_term, np.array([rate])
        if stock.model.has_recruits:
            return float(stock.per_recruit(fishing)[1][0] * np.mean(self.recruits))
        return float(stock.equilibrium(fishing)[1][0])

    def first_year(self, points: ReferencePoints, limit: Point) -> DrawnYear:
        options, first = self._options, self._timeline.first_year
        stock = self._uncertain if options.stochastic else self._central
        walks = options.selectivity == "random-walk"
        if walks and not (self._is_official and stock.model.forecasts_fishing):
            raise InputError(
                "selectivity = random-walk needs the state-space model and a framework."
            )
        last_catch = self._timeline.span.catch_years[-1]
        caught = range(min(self.window[0], last_catch), min(self.window[-1], last_catch) + 1)
        fleets = biology.catch_shares(self._fit, stock, caught)
        if options.fleet_shares:
            wanted = practices.wanted_shares(options.fleet_shares, fleets)
            assert isinstance(stock, YearlyPopulation)
            stock = replace(stock, allocation=Allocation(np.array([*fleets.values()]), wanted))
        assumed = Assumptions(
            future=lambda year: self._future(1, year - first),
            by_median=options.match == "median",
            is_official=self._is_official,
            walks=walks,
            last_estimated_year=self._timeline.span.last_estimated_year,
            thresholds=Thresholds(limit, points.value("btrigger")),
            fleets=fleets,
            is_weighted=bool(options.weighted_f) and isinstance(self._fit.data, Stock),
            survivors=Survivors.of(options, self._fit),
        )
        return DrawnYear.first(stock, assumed)

    def unused(self) -> dict[str, str]:
        options, unused = self._options, {}
        if not options.stochastic:
            unused["match"] = "there are no draws to match"
        if not isinstance(self._fit.data, Stock):
            unused |= dict.fromkeys(("selectivity", "weighted_f"), "this model has no ages")
        span = engine_of(self._fit).span(self._fit)
        if span.is_continuous or span.last_estimated_year < span.first_open_year:
            unused["forecast_start"] = "no whole year's stock is estimated after the last catch"
        if isinstance(options.forecast_recruitment, float) and not self._is_official:
            unused["recruitment_years"] = "forecast_recruitment is a number"
        if not isinstance(self._fit.data, Stock | Frame):
            unused["biology_years"] = "this model has no biology by year"
        if options.discard_survival and options.discard_rate is None:
            now = self._central.fished(np.array([0.1]))
            if np.allclose(now.landings, now.catch, rtol=1e-6):
                unused["discard_survival"] = "the data have no discards, so set discard_rate too"
        if not self._central.model.has_recruits:
            unused["spr_percentages"] = "this model has no recruits"
        if options.selectivity_years and (options.biology_years or "biology_years" in unused):
            unused["average_years"] = "the years to average over are set by name"
        return unused

    def as_values(self) -> dict[str, Any]:
        options = self._options
        recruitment = practices.recruitment_in_words(
            options, self._recruit_years, self._future_recruits
        )
        basis = "without noise"
        if options.stochastic:
            basis = f"medians of {options.draws:,} draws"
        window = [self.window[0], self.window[-1]]
        return {"window": window, "recruitment": recruitment, "forecast_basis": basis}

    def in_words(self) -> list[str]:
        fit, options, values, lines = self._fit, self._options, self.as_values(), []
        if not self._is_official:
            lines.append(f"Status quo F is the mean of {spans(self.window)}.")
        if isinstance(fit.data, Stock):
            if options.selectivity == "random-walk":
                lines.append("Selectivity is a random walk.")
            else:
                years = selectivity_years(fit, self.window)
                lines.append(f"Selectivity is the mean of {spans(years)}.")
            exceptions = self._exceptions_to_mean_biology()
            lines.append(f"Biology is the mean of {spans(self.biology_years)}{exceptions}.")
        if self._given_biology:
            lines.append("Reference points take the mean biology, and not forecast_biology.")
        if isinstance(fit.data, Frame):
            modelled = {*fit.data.index_names, "catch"}
            others = [name for name in (*fit.data.table.columns, "year") if name not in modelled]
            lines.append(
                f"Any use of {listing(others)} takes the mean of {spans(self.biology_years)}."
            )
        if "recruitment" in fit.series:
            lines.append(f"Recruitment is {values['recruitment']}.")
        if years_replaced := options.replace_recruitment:
            lines.append(f"That recruitment also replaces the estimate of {spans(years_replaced)}.")
        lines += self._practices_in_words()
        forecasts = f"Forecasts are {values['forecast_basis']}"
        if options.stochastic:
            how = "by the median" if options.match == "median" else "in every draw"
            forecasts += f", with each target met {how}"
        return [*lines, f"{forecasts}."]

    def _practices_in_words(self) -> Iterator[str]:
        options, unused = self._options, self.unused()
        if options.forecast_start == "last-catch" and "forecast_start" not in unused:
            yield "The forecast starts from the last year with catch, and not from later estimates."
        if options.weighted_f and "weighted_f" not in unused:
            yield "In the forecast, F is the mean weighted by the numbers at age."
        if options.discard_survival:
            yield (
                f"Catches include the {options.discard_survival:.0%} of discards that survive. F "
                "and dead_catch are of the fish that die."
            )
        if options.discard_rate is not None:
            yield f"Discards are {options.discard_rate:.1%} of the catch."
        if options.fleet_shares:
            shares = [f"{name} {share:.1%}" for name, share in options.fleet_shares.items()]
            yield f"The fleets take fixed shares of the catch: {listing(shares)}."

    def _exceptions_to_mean_biology(self) -> str:
        """A clause that says where a year does not take the mean biology, or nothing."""
        exceptions = {
            "the files give a year's own": self._is_official,
            "forecast_biology gives it": bool(self._given_biology),
            "it is fitted as a process": "biology" in self._fit.tables,
        }
        holding = [words for words, holds in exceptions.items() if holds]
        return f", unless {' or '.join(holding)}" if holding else ""

    def tables(self, points: ReferencePoints) -> dict[str, pd.DataFrame]:
        years = range(self._timeline.first_year, self._timeline.advice_year + 2)
        curves = long_term_curves(self._long_term, points)
        return {"per_recruit": curves} | biology.biology_table(self._fit, self._central, years)

    def checks(self) -> list[Check]:
        last_year = self._timeline.advice_year + self._options.years
        checks = biology.unused_years_checks(self._given_biology, last_year)
        if isinstance(value := self._options.forecast_recruitment, float):
            past = self._fit.series["recruitment"]["estimate"].to_numpy()
            checks += scale_checks("forecast_recruitment is", value, past, "past recruitments")
        if self._options.weighted_f and "weighted_f" not in self.unused():
            message = (
                "The status and the fit's own reference points are in the plain mean F, and only "
                "the forecast's F is weighted. Do not judge the one by points set for the other: a "
                "row at one of the fit's own points does not give the fishing that the point means."
            )
            checks.append(warning("weighted F", message))
        stock = self._uncertain
        spawners = stock.spawning_biomass(stock.recent_fishing)
        if not abs(np.log(ratio := median(spawners) / spawners[0])) < 0.15:
            message = (
                f"The median of the draws of {stock.year}'s biomass is {ratio:.2f} times its "
                "estimate, so the fit's uncertainty is large or far from normal. Compare with "
                "stochastic = false."
            )
            checks.append(warning("draws", message))
        return checks
