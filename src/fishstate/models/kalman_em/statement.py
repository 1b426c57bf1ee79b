"""The model for given settings and a stock, with starting values from a cohort analysis."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fishstate.data.editing import Data, remarked, simulated
from fishstate.data.remarks import Remarks
from fishstate.data.stock import Stock
from fishstate.data.summing import total_catch
from fishstate.data.table import nearest
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.parameters import Linear, Logit, Parameter
from fishstate.inference.symbolic import Array
from fishstate.modelling.dynamics import Key, Observed, State, Varying, Vector, pairs
from fishstate.modelling.problem import Problem, by_time
from fishstate.modelling.simulation import History
from fishstate.models.biology import Curve
from fishstate.models.covariates import centred_covariates
from fishstate.models.fishery import Fishery, biology_tables, fbar_rows
from fishstate.models.kalman_em.covariances import Block
from fishstate.models.kalman_em.equations import EXPLOITATION_PARTS, PARTS, Fleet, KalmanEMModel
from fishstate.models.kalman_em.exploitation import Exploitation, root_mean_square
from fishstate.models.kalman_em.settings import Covariance, KalmanEM

USUAL_START = (0.3, 0.3, 0.3)
"""The last year's exploitation rate, and the CVs of process and measurement."""
_HIGHEST_RATE = 0.999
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
        """Catchabilities are fitted to the rough numbers."""
        numeric, starts = problem.at_start, dict[str, float]()
        now = numeric.steps(np.zeros((problem.length, problem.width)))
        now.give({name: law.mean for name, law in pairs(numeric.model.first(now))})
        laws = pairs(numeric.model.observe(now.give({"stock": self.rough_numbers.T[:, :, None]})))
        for own, (key, law) in zip(self.catchabilities, laws, strict=False):
            series, available = self.observed[key], by_time(law.mean, problem.length)[0]
            available = np.where(series.seen | ~series.seen.any(axis=0), available, np.nan)
            ratios = root_mean_square(series.values) / root_mean_square(available)
            starts |= {
                item.name: x
                for item, x in zip(own.entries if own else (), ratios.tolist(), strict=False)
            }
        return [
            replace(item, start=starts.get(item.name, item.start)) for item in problem.parameters
        ]

    def simulated(self, data: Data, history: History) -> Data:
        """With a note of how many normal draws were negative, and so set to zero."""
        cut = [(history["value", k] == 0) & series.seen for k, series in self.observed.items()]
        count = sum(int(own.sum()) for own in (*cut, history["stock"] == 0))
        note = f"Negative draws of numbers or observations were set to zero: {count}."
        return remarked(self.with_observations(data, history), Remarks([note] * bool(count)))

    def with_observations(self, data: Data, history: History) -> Stock:
        assert isinstance(data, Stock)
        catch, *surveys = (
            np.where(self.observed[name].seen, history["value", name], reported)
            for name, reported in self.reported.items()
        )
        return simulated(data, [total_catch(data)], [catch, *surveys])


def state_model(
    settings: KalmanEM, stock: Stock, start: tuple[float, ...] = USUAL_START
) -> StatedModel:
    """`settings` must have a number as their order of recruitment."""
    return Builder(settings, stock, *start).model()


def labels_of(name: Key, series: Observed) -> list[str]:
    """Each column of a series, as it appears in the names of parameters."""
    return [f"{name}"] if series.labels is None else [f"{name},{age}" for age in series.labels]


class Builder:
    """Of the form with constant errors. The log form replaces the methods that differ."""

    stated: ClassVar[type[StatedModel]] = StatedModel

    def __init__(self, settings: KalmanEM, stock: Stock, rate: float, *cvs: float) -> None:
        self.settings, self.stock, self.cvs = settings, stock, cvs
        self.fishery = fishery = Exploitation(settings, stock)
        self.numbers, self.rates = fishery.cohort_analysis(rate)
        usual = (
            self.numbers if rate == USUAL_START[0] else fishery.cohort_analysis(USUAL_START[0])[0]
        )
        self.sizes = root_mean_square(usual)
        self.covariates = centred_covariates(settings.covariates, stock.years)
        self.data: dict[Key, Any] = biology_tables(stock)
        self.data |= {"known_rate": fishery.rate, "is_unreported": np.isnan(fishery.catch)}
        if self.covariates:
            table = np.column_stack(list(self.covariates.values()))
            self.spreads = root_mean_square(
                table if settings.covariate_states else np.nan_to_num(table)
            )
        if self.covariates and not settings.covariate_states:
            self.data["covariates"] = np.nan_to_num(table)
        self.reported: dict[Key, Array] = {}
        self.observed: dict[Key, Observed] = {}

    def model(self) -> StatedModel:
        settings = self.settings
        stock = self.stock
        order = int(self.settings.recruitment_order or 0)
        self._require_targets()
        fleets = [self._fleet("catch", "catch", stock.ages, self.fishery.catch, 0.0)]
        for survey in stock.surveys:
            if (table := survey.at_age) is None:
                self.data["weights", survey.name] = (survey.weights or stock.stock_weights).values
            measure = "survey" if table else settings.biomass_indices[survey.name]
            values = table.values if table else survey.annual.on(stock.years, ["total"])
            fleets.append(
                self._fleet(survey.name, measure, table and table.ages, values, survey.timing)
            )
        targets = self._covariates_of("recruitment", stock.years > stock.years[0])
        relation = settings.recruitment
        extras = settings.recruitment_period or settings.recruitment_autoregression or targets
        is_trend = order > 0 and relation == "trend" and not extras
        sizes = {
            "stock": len(stock.ages),
            "past_recruits": (order - 1) * is_trend,
            "trend": order * (not is_trend),
            "seasonal": (settings.recruitment_period or 1) - 1,
            "autoregressive": settings.recruitment_autoregression,
            "past_spawners": max(int(stock.ages[0]) - 1, 0) * (relation != "trend"),
            "angle": int(settings.exploitation_order)
            * (self.fishery.form in ("smooth", "drifting")),
            "angle_seasonal": (settings.exploitation_period or 1) - 1,
            "angle_autoregressive": settings.exploitation_autoregression,
            "climate": 2 * len(self.covariates) * settings.covariate_states,
        }
        present = {name: n for name, n in sizes.items() if n}
        size, self.fleets = root_mean_square(self.numbers)[0], fleets
        form = self.form(present, order)
        if "climate" in present:
            form["first_sd"]["climate"] = np.tile(self.spreads, 2)[:, None, None]
        effects = [self._effect(k, "recruitment", size) for k in targets]
        return self.stated(
            times=stock.years,
            data=self.data,
            observed=self.observed,
            fbar_rows=fbar_rows(settings.fbar_ages, stock),
            is_trend=is_trend,
            recruitment_age=int(stock.ages[0]),
            adult_row=int(settings.adult_age or 0) - int(stock.ages[0]),
            recruitment_covariates=targets,
            fleets=fleets,
            **{name: State(n) for name, n in sizes.items()},  # type: ignore[arg-type]
            **form,
            catchabilities=[None, *map(self._catchabilities, fleets[1:])],
            effects=[self._effects_on(fleet) for fleet in fleets],
            process_errors=self.process_errors(present),
            measurement_errors=[self._measurement_errors(fleet.name) for fleet in fleets],
            mortality_rate=self._mortality(),
            recruitment_effects=Vector(effects) if effects else None,
            angle_autocorrelation=_partials(
                "exploitation", "angle_", settings.exploitation_autoregression
            ),
            **self._covariate_states(),
            transition=self._transition(),
            fishery=self.fishery,
            rough_numbers=self.numbers,
            sizes=self.sizes,
            reported=self.reported,
        )

    def form(self, present: dict[str, int], order: int) -> dict[str, Any]:
        """The first states, recruitment and selectivity."""
        found = self._first_states(present)
        found |= self.recruitment(order, root_mean_square(self.numbers)[0])
        return found | {"pulse": True, "age_pattern": self._selectivity()}

    def _transition(self) -> list[Vector]:
        """An unrestricted matrix starts as that of survival, with recruits like last year's."""
        if self.settings.transition == "survival":
            return []
        ages, remedy = self.stock.ages, "The data cannot fill so large a matrix. Set plus_age."
        start = np.eye(len(ages), k=-1)
        start[-1, -1] = 1
        start *= np.exp(-self.fishery.natural.mean(axis=0))
        start[0, 0] = 1
        scales = 0.3 * np.outer(self.sizes, 1 / self.sizes)
        item = Parameter("", 0.0, remedy=remedy, information=20)
        return [
            Vector(
                [
                    replace(
                        item,
                        name=f"transition[{to},{of}]",
                        start=float(start[i, j]),
                        transform=Linear(scales[i, j]),
                    )
                    for j, of in enumerate(ages)
                ]
            )
            for i, to in enumerate(ages)
        ]

    def _covariate_states(self) -> dict[str, Any]:
        """Each is seen with a small error, which is held since it is hard to tell from the rest."""
        errors, persistence = {}, []
        for k, (name, values) in enumerate(
            self.covariates.items() if self.settings.covariate_states else ()
        ):
            self.observed["covariate", name] = series = Observed(values[:, None], (0, name))
            own = ("",), np.arange(1), self.spreads[[k]], series.seen
            block = Block("covariate_error", name, "diagonal", *own).with_parameters(
                0.1, collapses=False
            )
            held = Vector([replace(item, fixed=True) for item in block.values.entries])
            errors["covariate", name] = [replace(block, values=held)]
            persistence.append(Parameter(f"persistence[{name}]", 0.3, Logit(-1, 1)))
        return {"covariate_errors": errors, "persistence": Vector(persistence) if errors else None}

    def _fleet(self, name: str, measure: str, ages: Any, values: Array, timing: float) -> Fleet:
        """A closed fishery's zeros are not fitted, nor is a series that is never above zero."""
        fitted = np.where((values > 0).any(axis=0), values, np.nan)
        if measure == "catch":
            fitted[(self.fishery.rate == 0) & (values == 0)] = np.nan
        labels = None if ages is None else ages.tolist()
        self.reported[name] = values
        self.observed[name] = series = Observed(
            fitted,
            (len(self.observed) + 1, name),
            labels,
            positive=self.settings.errors == "lognormal",
            amount=True,
        )
        rows = [age - int(self.stock.ages[0]) for age in labels or ()]
        covariates = (
            [] if name == "recruitment" else self._covariates_of(name, series.seen.any(axis=1))
        )
        return Fleet(name, measure, rows, timing, covariates)

    def _require_targets(self) -> None:
        choices = ["recruitment", "catch", *self.stock.index_names]
        with located("setting covariate_targets"):
            for name, target in self.settings.covariate_targets.items():
                if name not in self.covariates:
                    raise unknown("covariate", name, self.covariates)
                if target not in (*choices, *self.stock.excluded):
                    raise unknown("target", target, choices)

    def _covariates_of(self, target: str, is_needed: Array) -> list[int]:
        """The covariates that add to `target`, which must have values in the years needed."""
        found = []
        for k, (name, values) in enumerate(self.covariates.items()):
            if self.settings.covariate_targets.get(name, "recruitment") == target:
                found.append(k)
                gaps = self.stock.years[is_needed & np.isnan(values)]
                if gaps.size and not self.settings.covariate_states:
                    raise InputError(
                        f"setting covariates: {name} has no value in {spans(gaps)}. "
                        "Fill those years, set first_year and last_year, or set covariate_states."
                    )
        return found

    def _effect(self, k: int, target: str, size: float, *, fixed: bool = False) -> Parameter:
        scale = self.effect_scale(float(size), float(self.spreads[k]))
        name = f"effect[{list(self.covariates)[k]},{target}]"
        remedy = "Remove the covariate, or another that moves with it."
        return Parameter(name, 0.0, scale, fixed, remedy=remedy, information=50)

    def effect_scale(self, size: float, spread: float) -> Linear:
        return Linear(size / spread)

    def _effects_on(self, fleet: Fleet) -> list[Vector]:
        series = self.observed[fleet.name]
        own = zip(
            labels_of(fleet.name, self.observed[fleet.name]),
            root_mean_square(series.values),
            series.seen.any(axis=0),
            strict=True,
        )
        return [
            Vector([self._effect(k, label, size, fixed=not is_seen) for k in fleet.covariates])
            for label, size, is_seen in own
            if fleet.covariates
        ]

    def _catchabilities(self, fleet: Fleet) -> Vector:
        counts = zip(
            labels_of(fleet.name, self.observed[fleet.name]),
            self.observed[fleet.name].seen.sum(axis=0).tolist(),
            strict=True,
        )
        return Vector(
            [
                Parameter(
                    f"catchability[{label}]",
                    1.0,
                    fixed=not n,
                    remedy=SCALE_REMEDY,
                    information=1 + 5 * n,
                )
                for label, n in counts
            ]
        )

    def block(self, stem: str, owner: str, form: Covariance, *parts: Any) -> Block:
        cv, is_free_rate = self.cvs[stem == "measurement"], self.fishery.form == "separable"
        # With a free rate for each year, two ages' catches can be fitted exactly.
        return Block(stem, owner, form, *parts).with_parameters(cv, collapses=is_free_rate)

    def stock_errors(self, counted: Any) -> list[Block]:
        ages, form = self.stock.ages, self.settings.covariance or "diagonal"
        return [
            self.block(
                "process",
                "",
                form,
                tuple(map(str, ages)),
                np.arange(len(ages)),
                self.sizes,
                counted,
            )
        ]

    def process_errors(self, present: dict[str, int]) -> dict[str, list[Block]]:
        years = len(self.stock.years)
        counted = np.repeat(np.arange(years)[:, None] < years - 1, len(self.stock.ages), axis=1)
        blocks = {"stock": self.stock_errors(counted)}
        for name in filter(present.get, (*PARTS, *EXPLOITATION_PARTS)):
            size = np.array([self.sizes[0] / 3 if name in PARTS else 0.2])
            blocks[name] = [
                self.block(name, "", "diagonal", ("",), np.arange(1), size, counted[:, :1])
            ]
        if count := present.get("climate", 0) // 2:
            seen = np.repeat(counted[:, :1], count, axis=1)
            block = Block(
                "covariate",
                "",
                "diagonal",
                tuple(self.covariates),
                np.arange(count),
                self.spreads,
                seen,
            )
            blocks["climate"] = [block.with_parameters(0.9, collapses=False)]
        return blocks

    def _measurement_errors(self, name: str) -> list[Block]:
        """Ages with no data stay out of a full or equal covariance."""
        series = self.observed[name]
        form = self.settings.measurement_covariance or self.settings.covariance or "diagonal"
        is_used, sizes = series.seen.any(axis=0), root_mean_square(series.values)
        split: list[tuple[Any, Covariance]] = [(is_used, form), (~is_used, "diagonal")]
        if form == "diagonal" or len(is_used) == 1 or not is_used.any():
            split = [(is_used | True, "equal" if form == "equal" else "diagonal")]
        labels = np.array([*map(str, series.labels or ())] or [""])
        return [
            self.block(
                "measurement",
                name,
                kind,
                tuple(labels[k].tolist()),
                np.flatnonzero(k),
                sizes[k],
                series.seen[:, k],
            )
            for k, kind in split
            if k.any()
        ]

    def _first_states(self, present: dict[str, int]) -> dict[str, Any]:
        settings, spread = self.settings, 10 * self.sizes * max(self.settings.initial_cv, 1)
        # A cohort that is not seen before it is mixed into the plus group keeps its rough mean.
        seen = {
            f.rows[k] - t
            for f in self.fleets
            if f.rows
            for t, k in np.argwhere(self.observed[f.name].seen)
        }
        remedy = "The first years say little about this age. Set a later first_year, or plus_age."
        numbers = [
            Parameter(
                f"initial_numbers[{age}]",
                self.numbers[0, k],
                Linear(spread[k]),
                k not in seen,
                remedy=remedy,
                information=100,
            )
            for k, age in enumerate(self.stock.ages)
        ]
        values = {name: Vector([0.0] * size) for name, size in present.items()} | {
            "stock": Vector(numbers)
        }
        level = float(self.numbers[0, 0]) * (settings.recruitment == "trend")
        starts = {"past_recruits": level, "trend": level, "seasonal": 0.0}
        if "angle" in present:
            starts["angle_seasonal"] = 0.0
            starts["angle"] = float(np.arcsin(np.sqrt(self._rough_rates()[1][0])))
        remedy = "The first years do not determine it. Hold it with fixed, or use a lower order."
        for name in filter(present.get, starts):
            item = Parameter(
                "",
                starts[name],
                Linear(0.1 if name in EXPLOITATION_PARTS else spread[0]),
                remedy=remedy,
                information=100,
            )
            values[name] = Vector(
                [replace(item, name=f"initial_{name}[{lag}]") for lag in range(present[name])]
            )
        # With any variance in the first angle, the extended filter's likelihood would reward an
        # initial mean that is far from the truth, since it linearises there.
        sd = {
            k: np.full(n, self.sizes[0] * (k not in ("past_spawners", *EXPLOITATION_PARTS)))
            for k, n in present.items()
        }
        sd["stock"] = self.sizes
        return {
            "first_values": values,
            "first_sd": {k: settings.initial_cv * v[:, None, None] for k, v in sd.items()},
        }

    def _mortality(self) -> Parameter | None:
        if (given := self.settings.natural_mortality) is None:
            return None
        del self.data["natural_mortality"]
        remedy = "M is hard to tell from exploitation. Set it, or give it a prior."
        item = Parameter(
            "natural_mortality", float(self.fishery.natural[0, 0]), lower=1e-4, upper=5
        )
        return replace(item, fixed=given != "estimate", remedy=remedy, information=200)

    def recruitment(self, order: int, size: float) -> dict[str, Any]:
        relation, recruits = self.settings.recruitment, float(self.numbers[:, 0].mean())
        biomass = self.numbers * self.stock.stock_weights.values * self.stock.maturity.values
        spawners = float(root_mean_square(biomass.sum(axis=1, keepdims=True))[0])
        found: dict[str, Any] = {"mean_recruitment": 0.0, "recruitment_slope": None, "curve": None}
        if (
            order == 0
            and relation in ("trend", "linear")
            and self.settings.transition == "survival"
        ):
            found["mean_recruitment"] = Parameter("mean_recruitment", recruits, Linear(size))
        if relation == "linear":
            found["recruitment_slope"] = Parameter(
                "recruitment_slope", 0.0, Linear(size / spawners)
            )
        elif relation != "trend":
            remedy = (
                "The data do not show the curve's shape. Hold it with fixed, or set "
                "recruitment to trend."
            )
            a = Parameter(
                "recruitment_a", float(np.log(2 * recruits / spawners)), Linear(), remedy=remedy
            )
            found["curve"] = Curve(
                relation, a, Parameter("recruitment_b", 0.8 / spawners, edge="lower", remedy=remedy)
            )
        order = self.settings.recruitment_autoregression
        return found | {"autocorrelation": _partials("recruitment", "", order)}

    def _rough_rates(self) -> tuple[Array, Array]:
        """Selectivity with a top of 1, and the rate of each year that has catch."""
        rates = self.rates[self.fishery.has_catch]
        pattern = rates.mean(axis=0) / rates.mean(axis=0)[self.fishery.has_selectivity].max()
        return pattern, np.clip(rates @ pattern / (pattern @ pattern), 1e-3, 0.9)

    def _selectivity(self) -> Vector | float:
        """That of each fished age. A separable fishery also gets a rate for each fished year."""
        fishery = self.fishery
        is_own = self.fishery.has_selectivity
        has_catch = self.fishery.has_catch
        if fishery.form == "known":
            return 1.0
        self.data["is_fished"] = np.broadcast_to(fishery.rate.any(axis=0), fishery.rate.shape)
        (pattern, yearly), highest = self._rough_rates(), 1.0
        if fishery.form == "effort":
            highest = _HIGHEST_RATE / fishery.rate.max()
            usual = fishery.rate[has_catch].max(axis=1).mean()
            pattern = np.minimum(self.rates[has_catch].mean(axis=0) / usual, 0.9 * highest)
        item = Parameter("", 1, upper=highest, edge="both", remedy=SCALE_REMEDY, information=200)
        ages = zip(self.stock.ages[is_own], pattern[is_own].tolist(), strict=True)
        items = [replace(item, name=f"selectivity[{age}]", start=start) for age, start in ages]
        if fishery.form == "separable":
            item = replace(item, transform=Logit(), upper=_HIGHEST_RATE, information=30)
            years = zip(self.stock.years[has_catch], yearly.tolist(), strict=True)
            rates = [
                replace(item, name=f"exploitation[{year}]", start=start) for year, start in years
            ]
            # A year with no catch takes its neighbour's.
            self.data["yearly_rate"] = Varying(
                rates, (has_catch.cumsum() - 1)[nearest(has_catch), None]
            )
        return Vector(
            [items[max(k, 0)] for k in is_own.cumsum() - 1]
        )  # an unfished age's meets a 0


def _partials(setting: str, prefix: str, order: int) -> Vector | None:
    """The partial autocorrelations of an autoregressive part."""
    remedy = f"The data show no such autoregression. Lower {setting}_autoregression."
    items = [
        Parameter(
            f"{prefix}autocorrelation[{lag + 1}]", 0.5 * (lag == 0), Logit(-1, 1), remedy=remedy
        )
        for lag in range(order)
    ]
    return Vector(items) if items else None
