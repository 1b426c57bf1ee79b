"""From a fit to reference points and a table of catch scenarios."""

from dataclasses import replace
from typing import Any

import numpy as np

from fishstate.advice import assumptions, checks, ices
from fishstate.advice.forecast import Basis, Year, forecast_table, median, project
from fishstate.advice.production import fitted_points, production_advice
from fishstate.advice.reference import Point, curves, reference_points
from fishstate.advice.result import Advice, finished_advice
from fishstate.advice.scenarios import OF_THE_US, Scenario, Target, parse_scenario, table_scenarios
from fishstate.advice.settings import AdviceSettings
from fishstate.advice.sheet import intermediate_values, intermediate_words
from fishstate.advice.us import Council
from fishstate.data.frame import Frame
from fishstate.data.stock import Stock
from fishstate.errors import InputError, listing, located, spans
from fishstate.inference.symbolic import Array
from fishstate.models.biology import HIGHEST_F
from fishstate.models.outlook import Outlook
from fishstate.models.population import Future, Population, selectivity_years
from fishstate.models.running import engine_of, from_estimates
from fishstate.readers.tables import read_table
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit, key_series, label, last_years, part_of, require_fit
from fishstate.results.result import Result
from fishstate.results.text import shown
from fishstate.settings import checked_seed

_POINT_DRAWS = 400
"""For the intervals of reference points, where those are not the heart of the advice."""


def advise(
    fit: Fit, *, seed: int = 1, equilibrium: Result | None = None, **settings: Any
) -> Advice:
    """Reference points and catch scenarios. `settings` are those of ``fishstate advise``.

    The ICES framework takes any reference point that is not set from `equilibrium`, or else from
    that saved with the fit. Raises `NotConvergedError` for a fit that did not converge, unless
    ``force=True``.
    """
    require_fit(fit)
    chosen, seed = AdviceSettings(**settings), checked_seed(seed)
    found = checks.fit_checks(fit, force=chosen.force)
    simulated = part_of(fit, equilibrium, "equilibrium") or fit.equilibrium
    with from_estimates(fit, "forecast"):
        if fit.model == "surplus-production" and chosen.framework == "ices":
            return production_advice(fit, chosen, seed, found)
        return _Adviser(fit, _completed(chosen, fit), seed, simulated).advice(found)


def _completed(settings: AdviceSettings, fit: Fit) -> AdviceSettings:
    """With the defaults of their framework, and with any table read in."""
    if settings.forecast_biology is not None:
        with located("setting forecast_biology"):
            table = read_table(settings.forecast_biology).inline()
    else:
        table = None
    usual: dict[str, Any] = {}
    if settings.framework != "plain":
        usual = {"years": 1, "draws": 10_000, "intermediate": "status-quo"}
        usual["average_years"] = len(last_years(fit, 5))
        if "recruitment" in fit.series:
            years = fit.series["recruitment"].index.tolist()
            usual["recruitment_years"] = (
                years[-10 if settings.framework == "ices" else 0 :][0],
                years[-1],
            )
    usual["match"] = "median" if settings.framework == "ices" else "each"
    own = {key for key in settings._chosen() if getattr(settings, key) is not None}
    return replace(
        settings, forecast_biology=table, **{k: v for k, v in usual.items() if k not in own}
    )


class _Adviser:
    def __init__(
        self, fit: Fit, settings: AdviceSettings, seed: int, equilibrium: Result | None
    ) -> None:
        self.fit, self.settings, self.seed = fit, settings, seed
        self.is_official = settings.framework != "plain"
        self.biomass = fit.series[key_series(fit)[0]]["estimate"]
        caught = last_years(fit, 10**6)
        if settings.average_years > len(caught):
            raise InputError(
                f"setting average_years: the fit has only {len(caught)} years with catch."
            )
        recent = last_years(fit, settings.average_years)
        self.window = assumptions.chosen_years(
            "selectivity_years", settings.selectivity_years, caught, recent
        )
        self.biology = assumptions.chosen_years(
            "biology_years", settings.biology_years, fit.data.years.tolist(), recent
        )
        self.recruits = self._past_recruits()
        self.agreed = ices.agreed_points(
            settings, equilibrium if settings.framework == "ices" else None
        )

        stock = self.uncertain = self._population(settings.draws + 1)
        self.central, mean = self._population(1), float(np.mean(self.recruits))
        # The long term has mean biology, whatever the files give for the first year.
        self.steady = self._population(1, is_plain=True) if self.is_official else self.central
        few = (
            self._population(min(settings.draws, _POINT_DRAWS) + 1, is_plain=True)
            if self.is_official
            else stock
        )
        self.own_points = reference_points(few, self._percentages(), mean, self.biomass.max())
        if fit.model == "surplus-production":
            self.own_points |= fitted_points(fit)
        self.points = self.own_points | self.agreed
        self.stock = stock if settings.stochastic else self.central

    def _past_recruits(self) -> Array:
        if "recruitment" not in self.fit.series:
            if self.settings.recruitment_years:
                raise InputError(
                    "setting recruitment_years: this model has no recruits. Remove it."
                )
            return np.full(1, np.nan)
        recruits = self.fit.series["recruitment"]["estimate"]
        years = range(recruits.index[0], recruits.index[-1] + 1)
        years = assumptions.chosen_years(
            "recruitment_years", self.settings.recruitment_years, years, years
        )
        return np.asarray(recruits.loc[years[0] : years[-1]], dtype=float)

    def _future(self, *labels: int) -> Future:
        # Every scenario meets the same chance events, so that they differ by their fishing alone.
        resampled = self.recruits if self.settings.recruitment_years else None
        rng = np.random.default_rng([self.seed, *map(abs, labels)])
        return Future(rng, self.settings.stochastic, resampled)

    def _population(self, draws: int, *, is_plain: bool = False) -> Population:
        given = assumptions.given_biology(self.settings.forecast_biology, self.fit)  # type: ignore[arg-type]
        outlook = Outlook(self.biology, self.is_official and not is_plain, given)
        return engine_of(self.fit).population(
            self.fit, self.window, draws, self._future(0), outlook
        )

    def _percentages(self) -> list[float]:
        """40, those that are set, and those that a scenario names."""
        texts = [*self.settings._scenario_texts(), self.settings.proxy]
        values = [target.value for text in texts for target in parse_scenario(text).targets]
        named = [float(x[1:]) for x in values if isinstance(x, str) and x[1] in "123456789"]
        return sorted({40.0, *self.settings.spr_percentages, *named})

    def _point(self, name: str, text: str) -> float:
        if name in ices.SETTINGS and (name != "fmsy" or self.settings.framework == "ices"):
            ices.require(self.agreed, name)
        point = self.points.get(
            name if name in self.points or not name[1].isdigit() else f"f{float(name[1:]):g}"
        )
        if point is None or np.isnan(point.estimate):
            reason = "This model has no recruits." if point is None else point.reason
            raise InputError(f"scenario {text}: {name} is undefined. {reason}")
        return point.estimate

    def _targets(self, scenario: Scenario, council: Council | None = None) -> list[Target]:
        """With every name replaced by its value."""
        found = []
        for kind, value in scenario.targets:
            needs = {
                "msy-rule": ("btrigger", "blim"),
                "scaled": ("btrigger",),
                "rule": ("btrigger", "blim"),
            }
            ices.require(self.agreed, *needs.get(kind, ()))
            if kind in OF_THE_US:
                if council is None:
                    raise InputError(
                        f"scenario {scenario.name} is for the advice year of the framework us."
                    )
                found.append(council.target(kind))
            elif kind == "tac":
                if self.settings.last_tac is None:
                    raise InputError(f"scenario {scenario.name} needs the setting last_tac.")
                found.append(Target("catch", float(value) * self.settings.last_tac))
            elif isinstance(value, str):
                found.append(
                    Target(kind, value if value == "same" else self._point(value, scenario.name))
                )
            elif kind in ("f", "rule", "msy-rule", "scaled") and value > HIGHEST_F:
                raise InputError(f"scenario {scenario.name}: F can be at most {HIGHEST_F:g}.")
            else:
                found.append(Target(kind, value))
        return found

    def _us_points(self) -> tuple[float, float]:
        """The F and the biomass of MSY, or their proxies."""
        settings, name = self.settings, str(parse_scenario(self.settings.proxy).targets[0].value)
        name = name if "spr0" in self.points else "fmsy"
        rate = self._point("fmsy" if settings.fmsy else name, "ofl")
        if settings.target_biomass:
            return rate, settings.target_biomass
        if name == "fmsy" and not settings.fmsy:
            return rate, self.points["bmsy"].estimate
        per_recruit = getattr(self.steady, "per_recruit", None) if "spr0" in self.points else None
        at_rate = (per_recruit or self.steady.equilibrium)(np.array([rate]))[1][0]
        return rate, float(at_rate * (np.mean(self.recruits) if per_recruit else 1))

    def _limit(self) -> tuple[float, str]:
        if "blim" in self.agreed:
            return self.agreed["blim"].estimate, self.agreed["blim"].reason[:-1].lower()
        if self.settings.framework == "us":
            share = self.settings.overfished_fraction
            return share * self._us_points()[1], f"{share:g} of the target"
        return float(self.biomass.min()), "the lowest estimated"

    def _basis(self) -> Basis:
        settings, data = self.settings, self.fit.data
        walks = settings.selectivity == "random-walk"
        if walks and not (
            self.is_official
            and getattr(getattr(self.stock, "model", None), "forecasts_fishing", False)
        ):
            raise InputError(
                "selectivity = random-walk needs the state-space model and a framework."
            )
        before = data.f_before_spawning.on(self.biology).mean() if isinstance(data, Stock) else 0
        return Basis(
            future=lambda year: self._future(1, year),
            by_median=settings.match == "median",
            is_official=self.is_official,
            walks=walks,
            last_fitted=int(data.years[-1]),
            limit=self._limit()[0],
            trigger=self.agreed.get("btrigger", Point()).estimate,
            spawns_late=bool(before > 0.5),
            fleets=assumptions.catch_shares(self.fit, self.stock, self.window),
        )

    def _scenarios(self, year: Year, council: Council | None) -> list[Scenario]:
        settings, texts = self.settings, list(self.settings.scenarios)
        if not texts and council:
            texts = council.scenarios()
        elif not texts and settings.framework == "ices":
            ices.require(self.agreed, "fmsy", "btrigger", "blim")
            spawners = median(
                year.stock.spawning_biomass(self.agreed["fmsy"].estimate * year.levels)
            )
            texts = ices.usual_scenarios(
                settings, self.agreed, spawners < self.agreed["btrigger"].estimate
            )
        elif not texts:
            defined = [n for n, point in self.points.items() if n[0] == "f" and point.estimate > 0]
            texts = ["no-fishing", "status-quo", *defined]
            if settings.trigger_biomass and settings.limit_biomass is not None:
                texts += [f"rule={name}" for name in ("fmsy", "f40") if name in defined][:1]
        return table_scenarios(texts)

    def advice(self, found: list[Check]) -> Advice:
        fit, settings = self.fit, self.settings
        year, rows = Year.first(self.stock, self._basis()), []
        between = settings._between()
        for target in self._targets(between) if between else ():
            fishing, is_short = year.fishing(target)
            rows.append(year.row(fishing, is_short))
            year = year.after(fishing)
        council = (
            Council(year, settings, *self._us_points()) if settings.framework == "us" else None
        )
        scenarios, first = self._scenarios(year, council), year.stock.year
        forecasts = {}
        for scenario in scenarios:
            count = max(settings.years, len(scenario.targets)) + 1
            if scenario.name == "rebuild":
                count = max(count, (settings.rebuild_year or 0) - first + 1)
            forecasts[scenario.name] = rows + project(year, self._targets(scenario, council), count)
        forecast, values = forecast_table(forecasts), self._values(between, rows)
        kinds = {own.name: {target.kind for target in own.targets} for own in scenarios}
        found = [
            *found,
            *checks.draw_checks(self.uncertain),
            *checks.forecast_checks(fit, forecast, kinds),
        ]
        if not self.is_official or (council and settings.proxy == "fmsy" and not settings.fmsy):
            found += checks.msy_checks(self.own_points, self.steady, self.biomass.max())
        if council:
            values["us"], own = council.findings()
            found += own
            values["basis"] += _council_words(council, values["us"])
        if "msy-rule" in forecasts:
            found += self._rule_checks(year, forecasts["msy-rule"][len(rows)]["f"])
        tables = {"per_recruit": curves(self.steady, self.points)}
        tables |= assumptions.biology_table(fit, self.central, range(self.stock.year, first + 2))
        words = [ices.basis_in_words(own, first, self.is_official) for own in scenarios]
        return finished_advice(
            fit,
            settings,
            self.seed,
            found,
            self.points,
            forecast,
            words,
            tables,
            values | {"advice_year": first},
        )

    def _rule_checks(self, year: Year, advised: float) -> list[Check]:
        usual = median(year.fishing(Target("scaled", self.points["fmsy"].estimate))[0])
        if advised > usual - 1e-6:
            return []
        outcome = (
            f"is lowered to {advised:.3g}"
            if advised
            else "even no fishing does not reach it, so the advice is zero"
        )
        message = (
            f"The MSY rule's F of {usual:.3g} would leave the stock below Blim, and {outcome}."
        )
        return [warning("rule", message)]

    def _values(self, between: Scenario | None, rows: list[dict[str, float]]) -> dict[str, Any]:
        fit, settings, (limit, source) = self.fit, self.settings, self._limit()
        years, last = settings.recruitment_years, fit.values["last_catch_year"]
        values: dict[str, Any] = {
            "window": [self.window[0], self.window[-1]],
            "recruitment": "resampled from {}-{}".format(*years)
            if years
            else "that of the fitted model",
            "limit_biomass": limit,
            "limit_source": source,
            "forecast_basis": f"medians of {settings.draws:,} draws"
            if settings.stochastic
            else "without noise",
            "intermediate": intermediate_values(between, rows),
        }
        size = label(fit, key_series(fit)[0])
        lines = [f"{size} was {shown(self.biomass[last])} in {last}, the last year with catch."]
        if not self.is_official:
            lines.append(f"Status quo F is the mean of {spans(self.window)}.")
        if isinstance(fit.data, Stock):
            fished = f"the mean of {spans(selectivity_years(fit, self.window))}"
            lines.append(
                f"Selectivity is "
                f"{'a random walk' if settings.selectivity == 'random-walk' else fished}."
            )
            own = [
                *["the files give a year's own"] * self.is_official,
                *["forecast_biology gives it"] * bool(settings.forecast_biology),
                *["it is fitted as a process"] * ("biology" in fit.tables),
            ]
            unless = f", unless {' or '.join(own)}" * bool(own)
            lines.append(f"Biology is the mean of {spans(self.biology)}{unless}.")
        if isinstance(fit.data, Frame):
            given = {*fit.data.index_names, "catch"}
            others = [name for name in (*fit.data.table.columns, "year") if name not in given]
            lines.append(f"Any use of {listing(others)} takes the mean of {spans(self.biology)}.")
        if "recruitment" in fit.series:
            lines.append(f"Recruitment is {values['recruitment']}.")
        lines.append(f"The limit biomass is {shown(limit)}, {source}.")
        if source == "the lowest estimated":
            lines[-1] += (
                " That is no reference point, and a low risk of it is no sign of safety. Set "
                "limit_biomass."
            )
        met = {"median": "by the median", "each": "in every draw"}[str(settings.match)]
        lines.append(
            f"Forecasts are {values['forecast_basis']}"
            + f", with each target met {met}" * settings.stochastic
            + "."
        )
        return values | {"basis": lines + intermediate_words(values["intermediate"])}


def _council_words(council: Council, found: dict[str, Any]) -> list[str]:
    settings = council.settings
    lines = [
        f"The overfishing limit is the catch at F = {shown(found['limit_f'])}.",
        f"The stock is at {found['biomass_over_target']:.0%} of its target, "
        f"{shown(found['target_biomass'])}, and is "
        f"{'' if found['is_overfished'] else 'not '}overfished.",
        f"The acceptable biological catch is by {settings.abc}. P* is {settings.p_star:g} with an "
        f"sd of {found['ofl_sd']:.2f}, and the fraction of F is {settings.abc_fraction:g}. "
        f"Councils differ in these.",
    ]
    if settings.rebuild_year:
        lines.append(
            f"F = {shown(found['rebuilding_f'])} rebuilds by {settings.rebuild_year} with a "
            f"probability of {settings.rebuild_probability:.0%}."
            if found["rebuilding_f"]
            else f"No F rebuilds by {settings.rebuild_year}."
        )
    return lines
