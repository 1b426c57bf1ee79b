"""A stock and its settings as the arrays that the equations take."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fishstate.data.fleets import Survey
from fishstate.data.judging import closed_years, fished_ages
from fishstate.data.labels import YEAR_HEADERS
from fishstate.data.stock import Stock
from fishstate.data.summing import catch_weights, total_catch
from fishstate.data.table import YearTable, nearest
from fishstate.errors import InputError, located, spans, unknown
from fishstate.inference.symbolic import Array
from fishstate.models.kalman_em.equations import SPAWNING, Form, Series
from fishstate.models.kalman_em.settings import KalmanEM, Measure
from fishstate.models.preparation import fbar_ages, with_known_catchabilities
from fishstate.readers.tables import header_key, read_table
from fishstate.settings import InlineTable

_FORMS = ("separable", "smooth", "effort")


def completed(model: KalmanEM, stock: Stock) -> KalmanEM:
    """The settings with their tables read in and checked, and the defaults for this stock."""
    exploitation, covariates = model.exploitation, model.covariates
    with located("setting exploitation"):
        if isinstance(exploitation, str) and exploitation not in _FORMS:
            if exploitation.isalpha() and not Path(exploitation).exists():
                raise unknown("form", exploitation, [*_FORMS, "the path of a table"])
            with located(exploitation):
                exploitation = read_table(exploitation).inline()
                _rates(replace(model, exploitation=exploitation), stock)
    if isinstance(covariates, str):
        with located("setting covariates"):
            table = read_table(covariates)
            table.by_year()
            covariates = table.inline()
    measures: dict[str, Measure] = {
        survey.name: "spawning" if survey.total_in == "weight" else "numbers"
        for survey in stock.surveys
        if survey.at_age is None
    }
    for name in set(model.biomass_indices) - {*measures, *stock.excluded}:
        raise InputError(
            f"setting biomass_indices: {unknown('index with no ages', name, measures)}"
        )
    is_mature = stock.maturity.values.mean(axis=0) >= 0.5
    adult_age, order = model.adult_age, model.recruitment_order
    if adult_age is None:
        adult_age = int(stock.ages[is_mature.argmax() if is_mature.any() else -1])
    for key in ("adult_age", "plateau_age"):
        if (age := getattr(model, key)) is not None and age not in stock.ages:
            raise InputError(f"setting {key}: found {age}, but the ages are {spans(stock.ages)}.")
    model = replace(
        model,
        exploitation=exploitation,
        covariates=covariates,
        biomass_indices=measures | dict(model.biomass_indices),
        fbar_ages=fbar_ages(model, stock),
        adult_age=adult_age,
        plateau_age=int(stock.ages[-2]) if model.plateau_age is None else model.plateau_age,
        recruitment_order=int(model.recruitment == "trend") if order is None else order,
    )
    Inputs(model, stock)

    def catchability(survey: Survey, age: int | None, selectivity: float) -> tuple[str, float]:
        return f"catchability[{survey.name}{'' if age is None else f',{age}'}]", selectivity

    return with_known_catchabilities(model, stock, catchability)


def _rates(model: KalmanEM, stock: Stock) -> tuple[Form, Array]:
    """The form of exploitation, and its known factor by year and age."""
    fleet, source = total_catch(stock), model.exploitation
    is_caught = fleet.at_age.values > 0
    is_fished = is_caught.any(axis=0) if model.data_as_given else fished_ages(stock)
    if source in ("separable", "smooth"):
        # A year or an age with no catch at all was closed to fishing.
        is_open = is_caught.any(axis=1) | np.isnan(fleet.at_age.values).all(axis=1)
        is_open &= model.data_as_given | ~closed_years(stock)
        form: Form = "separable" if source == "separable" else "smooth"
        return form, np.outer(is_open, is_fished).astype(float)
    effort = fleet.annual.column("effort")
    if isinstance(source, InlineTable):
        table = read_table(source)
        if (header := table.find("effort")) is None:
            return "known", _known_rates(table.by_year_and_age(), stock, is_caught)
        effort = table.by_year([header]).on(stock.years)[:, 0]
    if (lacking := stock.years[is_caught.any(axis=1) & ~(effort > 0) | (effort < 0)]).size:
        raise InputError(
            f"effort must be above 0 in every year with catch, but is not in {spans(lacking)}. "
            "Give the path of a table with the columns year and effort, or use separable."
        )
    effort = np.where(np.isnan(effort) & (fleet.at_age.values == 0).all(axis=1), 0, effort)
    return "effort", np.outer(effort[nearest(np.isfinite(effort))], is_fished)


def _known_rates(table: YearTable, stock: Stock, is_caught: NDArray[np.bool_]) -> Array:
    table.require(
        (table.values >= 0) & (table.values < 1),
        "an exploitation rate is the share caught, from 0 to under 1. For F, give 1 - exp(-F)",
    )
    rates = table.on(stock.years, stock.ages)
    lacking = is_caught & np.isnan(rates) | is_caught.any(axis=0) & ~((rates > 0) & is_caught).any(
        axis=0
    )
    if lacking.any():
        years, ages = stock.years[lacking.any(axis=1)], stock.ages[lacking.any(axis=0)]
        raise InputError(
            f"there is catch but no exploitation rate in {spans(years)} at age {spans(ages)}. "
            "Add those rates, or set first_year and last_year."
        )
    rates[np.isnan(rates) & (total_catch(stock).at_age.values == 0)] = 0
    for column in rates.T:
        column[:] = column[nearest(np.isfinite(column))] if np.isfinite(column).any() else 0
    return rates


class Inputs:
    """What is known, by year.

    Attributes:
        reported: (years, series) as in the data.
        observed: The same, blank where there is nothing to fit: a closed fishery's zero catch,
            or a series that is never above zero.
        rate: The known factor of exploitation, by age.
        has_selectivity: By age, whether it has a selectivity of its own, if that is estimated.
        rows: The data of `equations`, each with a row per year.
    """

    def __init__(self, model: KalmanEM, stock: Stock) -> None:
        self.model, self.stock = model, stock
        self.catch = total_catch(stock).at_age.values
        if not (self.catch > 0).any():
            raise InputError(
                "there is no catch at age. This model needs it; for a total catch alone use the "
                "delay-difference model."
            )
        with located("setting exploitation"):
            self.form, self.rate = _rates(model, stock)
        assert model.plateau_age is not None
        is_fished, is_old = self.rate.any(axis=0), stock.ages >= model.plateau_age
        self.has_selectivity = is_fished & ((is_fished & is_old).cumsum() <= 1)
        self.fleets = ("catch", *stock.index_names)
        self.covariates, targets, environment = self._environment()
        self.recruitment_covariates = targets.pop("recruitment")  # a survey may have that name

        series = [Series(0, "catch", k, 0, targets["catch"]) for k in range(len(stock.ages))]
        columns, weights = [self.catch], {}
        for fleet, survey in enumerate(stock.surveys, start=1):
            own = survey.timing, targets.get(survey.name, ())
            if survey.at_age is None:
                series.append(Series(fleet, model.biomass_indices[survey.name], None, *own))
                columns.append(survey.annual.column("total"))
                weights[f"weights of {fleet}"] = (survey.weights or stock.stock_weights).values
            else:
                places = (survey.at_age.ages - stock.ages[0]).tolist()
                series += [Series(fleet, "survey", k, *own) for k in places]
                columns.append(survey.at_age.values)
        self.series, self.reported = tuple(series), np.column_stack(columns)
        self.observed = np.where((self.reported > 0).any(axis=0), self.reported, np.nan)
        self.observed[:, : len(stock.ages)][(self.rate == 0) & (self.catch == 0)] = np.nan
        self.seen = np.isfinite(self.observed)
        self._require_covariates(environment)

        rows = {name: getattr(stock, name).values for name in SPAWNING}
        rows["covariates"] = np.nan_to_num(environment)
        rows |= {f"next_{name}": np.vstack([table[1:], table[-1:]]) for name, table in rows.items()}
        rows["next_covariates"][-1] = 0
        self.rows: dict[str, Array] = rows | weights
        self.rows |= {"catch": np.nan_to_num(self.catch), "unreported": np.isnan(self.catch) * 1.0}
        self.rows |= {"rate": self.rate, "catch_weights": catch_weights(stock)}
        self.rows["fished"] = np.broadcast_to(self.rate.any(axis=0) * 1.0, self.rate.shape)
        self.rows["is_first"] = (stock.years == stock.years[0])[:, None] * 1.0

    def label(self, k: int) -> str:
        """Series `k` as it appears in the names of parameters."""
        series = self.series[k]
        name = self.fleets[series.fleet]
        return name if series.age is None else f"{name},{self.stock.ages[series.age]}"

    def columns(self, fleet: int) -> list[int]:
        """The positions of a fleet's series."""
        return [k for k, series in enumerate(self.series) if series.fleet == fleet]

    def _environment(self) -> tuple[list[str], dict[str, tuple[int, ...]], Array]:
        """The covariates' names, their positions by target, and their values less the mean."""
        model, choices = self.model, ["recruitment", *self.fleets]
        if model.covariates is None:
            return [], dict.fromkeys(choices, ()), np.zeros((len(self.catch), 0))
        with located("setting covariates"):
            table = read_table(model.covariates).by_year()
            names = [
                str(name) for name in table.columns if header_key(str(name)) not in YEAR_HEADERS
            ]
            values = table.on(self.stock.years, names)
            for name, column in zip(names, values.T, strict=True):
                if len(set(column[np.isfinite(column)])) < 2:
                    raise InputError(
                        f"{name} does not vary in {spans(self.stock.years)}. Remove it."
                    )
        with located("setting covariate_targets"):
            for name, target in model.covariate_targets.items():
                if name not in names:
                    raise unknown("covariate", name, names)
                if target not in (*choices, *self.stock.excluded):
                    raise unknown("target", target, choices)
        aims = [model.covariate_targets.get(name, "recruitment") for name in names]
        targets = {key: tuple(k for k, aim in enumerate(aims) if aim == key) for key in choices}
        return names, targets, values - np.nanmean(table.on(table.years, names), axis=0)

    def _require_covariates(self, environment: Array) -> None:
        needed = np.zeros(environment.shape, dtype=bool)
        needed[1:, list(self.recruitment_covariates)] = True
        for series, seen in zip(self.series, self.seen.T, strict=True):
            needed[:, list(series.covariates)] |= seen[:, None]
        for name, gaps in zip(self.covariates, (needed & np.isnan(environment)).T, strict=True):
            if gaps.any():
                raise InputError(
                    f"setting covariates: {name} has no value in {spans(self.stock.years[gaps])}. "
                    "Fill those years, or set first_year and last_year."
                )
