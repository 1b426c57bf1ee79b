"""Tables as ICES' Transparent Assessment Framework keeps them: unrounded, with NA for missing."""

import pandas as pd

from fishstate.data.reported import reported_catch
from fishstate.data.stock import Stock
from fishstate.files import csv_bytes
from fishstate.results.at_age import fishing_at_age, numbers_at_age
from fishstate.results.fit import Fit, key_series, last_estimate_years

_OF_THE_STOCK = {
    "recruitment": "Rec",
    "total_biomass": "TSB",
    "ssb": "SSB",
    "biomass": "B",
    "b_over_bmsy": "BBmsy",
}
_OF_THE_CATCH = {
    "catch": "Removals",
    "fbar": "Fbar",
    "fishing_mortality": "F",
    "f_over_fmsy": "FFmsy",
}


def files(fit: Fit) -> dict[str, bytes]:
    tables = {"summary": _summary(fit), **_at_age(fit)}
    tables["parameter"] = fit.parameters.drop(columns="fixed").rename_axis("Parameter")
    if fit.diagnostics and (retro := fit.diagnostics.values.get("retro")):
        names = _OF_THE_STOCK | _OF_THE_CATCH
        rho = pd.Series(retro["mohn_rho"], name="rho", dtype=float).rename(names)
        tables["mohn"] = rho.rename_axis("Quantity").to_frame()
    return {f"{name}.csv": _csv(table) for name, table in tables.items()}


def _summary(fit: Fit) -> pd.DataFrame:
    """The series by year, with ``Catch`` as reported. F and removals end with the last catch."""
    columns, last_catch = {}, fit.values["last_catch_year"]
    for names, last in ((_OF_THE_STOCK, last_estimate_years(fit)[0]), (_OF_THE_CATCH, last_catch)):
        for name in names:
            if name not in fit.series:
                continue
            series = fit.series[name].loc[:last]
            for suffix, column in (("", "estimate"), ("_lo", "lower"), ("_hi", "upper")):
                columns[names[name] + suffix] = series[column]
    for name in key_series(fit):
        if name not in _OF_THE_STOCK and name not in _OF_THE_CATCH:
            columns[name] = fit.series[name]["estimate"].loc[:last_catch]
    reported = reported_catch(fit.data).loc[:last_catch].rename(columns=str.capitalize)
    return pd.DataFrame(columns).join(reported).rename_axis("Year")


def _at_age(fit: Fit) -> dict[str, pd.DataFrame]:
    if not isinstance(fit.data, Stock):
        return {}

    numbers, fishing = numbers_at_age(fit), fishing_at_age(fit)
    headings = [str(age) for age in fit.data.ages]
    if vars(fit.settings).get("plus_groups", {}).get("catch", True):
        headings[-1] += "+"
    tables = {"natage": numbers, "fatage": fishing.loc[: fit.values["last_catch_year"]]}
    return {k: t.set_axis(headings, axis=1).rename_axis("Year") for k, t in tables.items()}


def _csv(table: pd.DataFrame) -> bytes:
    flat = table.reset_index().astype(object)
    return csv_bytes([list(flat.columns), *flat.where(flat.notna(), "NA").to_numpy().tolist()])
