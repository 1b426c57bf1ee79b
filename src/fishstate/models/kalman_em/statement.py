"""What both forms state alike for given settings and a stock: their states and their fleets.

Starting values come from a cohort analysis.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fishstate.data.editing import Data, simulated
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.inference.parameters import Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, State, Vector
from fishstate.modelling.problem import Problem
from fishstate.modelling.simulation import History
from fishstate.models.fish import density
from fishstate.models.fish.fishery import Fishery, biology_tables, fbar_rows
from fishstate.models.fish.kinds import FleetKind
from fishstate.models.fish.mortality import mortality_factor
from fishstate.models.kalman_em.effects import Covariates
from fishstate.models.kalman_em.equations import Fleet, KalmanEMModel, labels_of
from fishstate.models.kalman_em.error_blocks import ConstantBlocks
from fishstate.models.kalman_em.exploitation import Exploitation, root_mean_square
from fishstate.models.kalman_em.recruitment import partial_autocorrelations
from fishstate.models.kalman_em.settings import KalmanEM

USUAL_START = (0.3, 0.3, 0.3)
"""The last year's exploitation rate, and the CVs of process and measurement."""
SCALE_REMEDY = (
    "The data may not show how large the stock is. Give known exploitation rates, hold a "
    "catchability or the last year's rate with fixed, or use the state-space model."
)


@dataclass(eq=False, kw_only=True)
class StatedModel(KalmanEMModel):
    """The model with its starting values.

    Attributes:
        rough_numbers: By year and age, from the cohort analysis.
        sizes: The usual abundance of each age.
        reported: Each series as in the data, with the zeros that are not fitted.
    """

    fishery: Exploitation
    rough_numbers: Array
    sizes: Array
    reported: dict[Key, Array]

    def initial_guess(
        self, problem: Problem[Fishery], states: Array | None = None
    ) -> list[Parameter]:
        """The parameters, with catchabilities that are fitted to the cohort analysis."""
        raise NotImplementedError

    def with_observations(self, data: Data, history: History) -> Stock:
        assert isinstance(data, Stock)
        catch, *surveys = (
            np.where(self.observed[name].seen, history["value", name], reported)
            for name, reported in self.reported.items()
        )
        return simulated(data, [total_catch(data)], [catch, *surveys])


class Builder:
    """Builds what both forms of the model share. A subclass supplies the rest in `form`.

    Args:
        rate: The last year's exploitation in the cohort analysis.
        cvs: At which the errors of process and of measurement start.
    """

    stated: ClassVar[type[StatedModel]]
    blocks_class: ClassVar[type[ConstantBlocks]]

    def __init__(self, settings: KalmanEM, stock: Stock, rate: float, *cvs: float) -> None:
        self.settings, self.stock = settings, stock
        self.fishery = fishery = Exploitation(settings, stock)
        self.numbers, self.rates = fishery.cohort_analysis(rate)
        usual = self.numbers
        if rate != USUAL_START[0]:
            usual = fishery.cohort_analysis(USUAL_START[0])[0]
        self.sizes = root_mean_square(usual)
        self.blocks = self.blocks_class(settings, stock, fishery.form, self.sizes, cvs)
        self.covariates = Covariates(settings, stock)
        self.data: dict[Key, Any] = biology_tables(stock)
        self.data |= {"known_rate": fishery.rate, "is_unreported": np.isnan(fishery.catch)}
        if self.covariates.names and not settings.covariate_states:
            self.data["covariates"] = self.covariates.table
        self.reported: dict[Key, Array] = {}
        self.observed: dict[Key, Observed] = {}
        self.fleets = self._fleets()

    def form(self, present: dict[str, int]) -> dict[str, Any]:
        """The first values of the states that are `present`, recruitment and selectivity."""
        raise NotImplementedError

    def model(self) -> StatedModel:
        settings, stock, covariates = self.settings, self.stock, self.covariates
        on_recruits = covariates.adding_to("recruitment", stock.years > stock.years[0])
        extras = settings.recruitment_period or settings.recruitment_autoregression or on_recruits
        is_trend = bool(
            settings.recruitment_order and settings.recruitment == "trend" and not extras
        )
        sizes = self._state_sizes(is_trend=is_trend)
        present = {name: size for name, size in sizes.items() if size}
        recruits = root_mean_square(self.numbers)[0]
        effects = [covariates.effect(k, "recruitment", recruits) for k in on_recruits]
        form = self.form(present)
        process_errors = self.blocks.process(present)
        if "climate" in present:
            form["first_sd"]["climate"] = np.tile(covariates.spreads, 2)[:, None, None]
            process_errors["climate"] = [covariates.process_errors(self.blocks.counted)]
        series = [(fleet, self.observed[fleet.name]) for fleet in self.fleets]
        return self.stated(
            times=stock.years,
            data=self.data,
            observed=self.observed,
            fbar_rows=fbar_rows(settings.fbar_ages, stock),
            mortality_factor=mortality_factor(settings),
            is_trend=is_trend,
            recruitment_age=int(stock.ages[0]),
            adult_row=int(settings.adult_age or 0) - int(stock.ages[0]),
            recruitment_covariates=on_recruits,
            fleets=self.fleets,
            **{name: State(size) for name, size in sizes.items()},  # type: ignore[arg-type]
            **form,
            catchabilities=[None, *(_catchabilities(*pair) for pair in series[1:])],
            effects=[covariates.effects_on(*pair) for pair in series],
            process_errors=process_errors,
            measurement_errors=[self.blocks.measurement(f.name, values) for f, values in series],
            mortality_rate=self._mortality(),
            recruitment_effects=Vector(effects) if effects else None,
            angle_autocorrelation=partial_autocorrelations(
                "exploitation", "angle_", settings.exploitation_autoregression
            ),
            **covariates.as_states(self.observed),
            fishery=self.fishery,
            rough_numbers=self.numbers,
            sizes=self.sizes,
            reported=self.reported,
        )

    def _state_sizes(self, *, is_trend: bool) -> dict[str, int]:
        """By state, its number of rows: 0 for one that the model does without."""
        settings, order = self.settings, int(self.settings.recruitment_order or 0)
        has_parents = settings.recruitment != "trend"
        is_smooth = self.fishery.form in ("smooth", "drifting")
        return {
            "stock": len(self.stock.ages),
            "past_recruits": order - 1 if is_trend else 0,
            "trend": 0 if is_trend else order,
            "seasonal": (settings.recruitment_period or 1) - 1,
            "autoregressive": settings.recruitment_autoregression,
            "past_spawners": max(int(self.stock.ages[0]) - 1, 0) if has_parents else 0,
            "angle": int(settings.exploitation_order) if is_smooth else 0,
            "angle_seasonal": (settings.exploitation_period or 1) - 1,
            "angle_autoregressive": settings.exploitation_autoregression,
            "climate": 2 * len(self.covariates.names) if settings.covariate_states else 0,
        }

    def _fleets(self) -> list[Fleet]:
        """The catch, and then each survey."""
        stock = self.stock
        density.require_surveys(self.settings.catchability_powers, stock)
        fleets = [self._fleet("catch", FleetKind.CATCH_AT_AGE, stock.ages, self.fishery.catch, 0.0)]
        for survey in stock.surveys:
            if survey.at_age is None:
                self.data["weights", survey.name] = (survey.weights or stock.stock_weights).values
                kind = FleetKind(self.settings.biomass_indices[survey.name])
                values = survey.annual.on(stock.years, ["total"])
                fleets.append(self._fleet(survey.name, kind, None, values, survey.timing))
            else:
                table = survey.at_age.ages, survey.at_age.values
                fleets.append(
                    self._fleet(survey.name, FleetKind.SURVEY_AT_AGE, *table, survey.timing)
                )
        return fleets

    def _fleet(self, name: str, kind: FleetKind, ages: Any, values: Array, timing: float) -> Fleet:
        """A closed fishery's zeros are not fitted, nor is a series that is never above zero."""
        fitted = np.where((values > 0).any(axis=0), values, np.nan)
        if kind is FleetKind.CATCH_AT_AGE:
            fitted[(self.fishery.rate == 0) & (values == 0)] = np.nan
        labels = None if ages is None else ages.tolist()
        is_log = self.settings.errors == "lognormal"
        self.reported[name] = values
        source = len(self.observed) + 1, name
        self.observed[name] = series = Observed(fitted, source, labels, is_log, amount=True)
        rows = [age - int(self.stock.ages[0]) for age in labels or ()]
        covariates = []
        if name != "recruitment":
            covariates = self.covariates.adding_to(name, series.seen.any(axis=1))
        words = self.settings.catchability_powers.get(name, ())
        if power := density.catchability_powers(name, words, labels, fitted):
            self.data["typical index", name] = density.typical_logs(fitted)
        return Fleet(name, kind, rows, timing, covariates, power)

    def _mortality(self) -> Parameter | None:
        if (given := self.settings.natural_mortality) is None:
            return None
        del self.data["natural_mortality"]
        remedy = "M is hard to tell from exploitation. Set it, or give it a prior."
        item = Parameter(
            "natural_mortality", float(self.fishery.natural[0, 0]), lower=1e-4, upper=5
        )
        return replace(item, fixed=given != "estimate", remedy=remedy, information=200)


def _catchabilities(fleet: Fleet, series: Observed) -> Vector:
    """A catchability for each age, which is held if that age was never seen."""
    counts = zip(labels_of(fleet.name, series), series.seen.sum(axis=0).tolist(), strict=True)
    item = Parameter("", 1.0, remedy=SCALE_REMEDY)
    return Vector(
        [
            replace(item, name=f"catchability[{label}]", fixed=not n, information=1 + 5 * n)
            for label, n in counts
        ]
    )
