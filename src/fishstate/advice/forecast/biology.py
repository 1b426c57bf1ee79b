"""The biology and the fleets of a forecast: what the user gives, and what was used."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fishstate.data.stock import PROPORTIONS, Stock
from fishstate.data.summing import fleet_shares
from fishstate.data.table import Array, YearTable
from fishstate.errors import InputError, located, spans, unknown
from fishstate.models.forecasting.outlook import TABLES
from fishstate.models.forecasting.population import Population, YearlyPopulation
from fishstate.readers.tables import header_key, read_table
from fishstate.results.checks import Check, warning
from fishstate.results.fit import Fit
from fishstate.results.tables import long_table
from fishstate.settings import InlineTable


def given_biology(source: InlineTable | None, fit: Fit) -> dict[str, YearTable]:
    """The setting ``forecast_biology``, as a table of years by ages for each kind of biology."""
    if source is None:
        return {}
    with located("setting forecast_biology"):
        table, biology = read_table(source), {}
        keys = [table.require("year"), table.require("age")]
        frame = pd.DataFrame({header_key(h): table.numbers(h) for h in table.headers})
        if frame.duplicated(["year", "age"]).any() or frame[["year", "age"]].isna().any(axis=None):
            raise InputError("each row needs its own year and age.")
        if not frame["age"].isin(getattr(fit.data, "ages", frame["age"])).all():
            raise InputError("it has an age that the fit lacks. Remove those rows.")
        if (frame["year"] <= (last := fit.values["last_catch_year"])).any():
            raise InputError(f"the forecast starts after {last}. Remove the earlier years.")
        for name in (header_key(header) for header in table.headers if header not in keys):
            if name not in TABLES:
                raise unknown("column", name, TABLES)
            wide = frame.pivot(index="year", columns="age", values=name)
            biology[name] = YearTable.from_rows(wide.index, wide.columns.tolist(), wide)
            most = 1 if name in (*PROPORTIONS, "landed_fraction") else np.inf
            values = biology[name].values
            biology[name].require((values >= 0) & (values <= most), f"{name} lies from 0 to {most}")
    return biology


def unused_years_checks(given: Mapping[str, YearTable], last_year: int) -> list[Check]:
    """Warn of biology that is given for years after the `last_year` of the forecast."""
    late = {year for table in given.values() for year in table.observed_years if year > last_year}
    if not late:
        return []
    message = f"forecast_biology has no effect in {spans(late)}: the forecast ends in {last_year}."
    return [warning("settings", message)]


def catch_shares(fit: Fit, stock: Population, years: Sequence[int]) -> dict[str, Array]:
    """By fleet, its share of each row of the model's ``catch_by_fleet``; none for one fleet."""
    data = fit.data
    if not isinstance(data, Stock) or len(data.catch) == 1:
        return {}
    shares = fleet_shares(data, years, in_weight=True)
    if len(stock.model.fleet_names) > 1:
        shares = np.eye(len(data.catch)).repeat(len(data.ages), axis=1)
    return {fleet.name: share for fleet, share in zip(data.catch, shares, strict=True)}


def biology_table(fit: Fit, stock: Population, years: range) -> dict[str, pd.DataFrame]:
    """Selectivity and the stock's biology as the forecast has them, by year and age."""
    if not isinstance(fit.data, Stock) or not isinstance(stock, YearlyPopulation):
        return {}
    count, rows = len(fit.data.ages), []
    for year in years:
        now = stock.under(stock.data_of(year)).fished(np.array([0.01]))
        now.give(stock.foreseen.get(year, {}))
        known = {
            name: now[name]
            for name in TABLES
            if name in stock.model.data or (stock.model.fields and hasattr(stock.model, name))
        }
        known["selectivity"] = now.fishing / now.fbar
        rows.append({k: v[:, 0, 0] for k, v in known.items() if len(v) == count})
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return {"biology": long_table(np.array(years), fit.data.ages, None, **columns)}
