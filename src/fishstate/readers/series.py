"""A table of catch and indices, with a row per year."""

from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from fishstate.data.intervals import unrounded
from fishstate.data.labels import YEAR_HEADERS
from fishstate.data.series import CatchSeries
from fishstate.data.table import Array, YearTable
from fishstate.data.timed import TOTALS, Timed
from fishstate.errors import InputError, listing, located, spans
from fishstate.readers.tables import Table, TableSource, header_key, header_unit, read_table
from fishstate.readers.text import decoding

_NOT_INDICES = {"effort", "catch", "catches", "landings", "discards", "tac", "quota", "advice"}
_SAMPLING = {
    *("n", "obs", "month", "quarter", "season", "area", "samples", "sample_size", "n_obs"),
    *("tows", "hauls", "stations", "sets", "trips", "n_tows", "n_hauls", "n_stations"),
}
_RATES = {"per", "rate", "cpue", "lpue", "index", "survey"}
_SPREADS = {
    "se",
    "sd",
    "stderr",
    "var",
    "variance",
    "lower",
    "upper",
    "lo",
    "hi",
    "lcl",
    "ucl",
    "ci",
}


def read_series(source: TableSource, *, encoding: str | None = None) -> CatchSeries:
    """Read annual catch and indices from a CSV file, a workbook or a DataFrame.

    The columns are ``year``, ``catch`` and one or more indices, each with an optional
    ``NAME_cv``. A unit may follow a header in brackets, as in ``catch (t)``. A long table
    has instead a row per observation, with ``series``, ``time`` and ``value``. `encoding` is that
    of a text file, such as ``"cp1251"``; by default it is detected.
    """
    with decoding(encoding) as decoded:
        table = read_table(source, (*YEAR_HEADERS, "series"))
    name = Path(source).stem if isinstance(source, str | Path) else ""
    notes: list[str] = []
    if timed := _timed(table, notes):
        with located(table.place):
            try:
                catch_table, indices, cv = timed.yearly()
            except InputError as error:  # the lines that were passed over may be the cause
                raise InputError(" ".join([str(error), *table.notes])) from None
            zeros = (
                timed.frame().query("value <= 0 and series != 'catch'").groupby("series")["year"]
            )
            notes += [
                f"{series} is not above 0 in {spans(years)}: taken as missing."
                for series, years in zeros
            ]
            notes = [*decoded.notes, *table.notes, *notes]
            return CatchSeries(catch_table, indices, cv=cv, name=name, notes=notes, timed=timed)
    year, catch = table.require(*YEAR_HEADERS), table.require("catch")
    others = [header for header in table.headers if header not in (year, catch)]
    unused = [header for header in others if _is_no_index(header) or table.is_bookkeeping(header)]
    others = [header for header in others if header not in unused]
    spreads = [header for header in others if "cv" in _words(header)]
    names = {h: index_name(h) for h in others if h not in spreads}
    with located(table.place):
        _check_indices(names)
        indices = table.by_year(list(names))
        for header in names:
            if not (indices.column(header) > 0).any():
                raise InputError(f"index {header!r} has no values. Fill it in, or remove it.")
        units = {"biomass": table.unit(catch)} | {n: table.unit(h) for h, n in names.items()}
        notes = [*decoded.notes, *table.notes]
        if len(names) > 1:
            notes.append(f"The indices are {listing(names)}.")
        notes += [f"Column {header!r} is not used." for header in unused]
        return CatchSeries(
            table.by_year([catch]),
            YearTable(indices.first_year, list(names.values()), indices.values),
            cv=_cv_table(table, spreads, names),
            name=name,
            units={key: unit for key, unit in units.items() if unit},
            notes=notes,
        )


def _timed(table: Table, notes: list[str]) -> Timed | None:
    """The rows of a long table, or of a yearly one whose only index is its effort."""
    with located(table.place):
        if series := table.find("series"):
            return _long(table, series, notes)
        keys = [table.find(*YEAR_HEADERS), table.find("catch"), table.find("effort")]
        if None in keys or not all(
            h in keys or _is_no_index(h) or table.is_bookkeeping(h) for h in table.headers
        ):
            return None
        yearly = (
            table.by_year([str(key) for key in keys[1:]]).frame().set_axis(list(TOTALS), axis=1)
        )
        return Timed(yearly.reset_index(names="time").melt("time", var_name="series"))


def _long(table: Table, series: str, notes: list[str]) -> Timed:
    headers = {"time": table.find("time") or table.require(*YEAR_HEADERS, "time")}
    headers["value"] = table.require("value")
    headers |= {
        key: optional for key in ("duration", "sd_multiplier") if (optional := table.find(key))
    }
    unused = [header for header in table.headers if header not in (series, *headers.values())]
    for header in unused:
        if meant := get_close_matches(header_key(header), ("duration", "sd_multiplier"), 1, 0.7):
            raise InputError(f"column {header!r} is not known. Name it {meant[0]}, or remove it.")
    names = [name.lower() if name.lower() in TOTALS else name for name in table.texts(series)]
    rows = pd.DataFrame({"series": names} | {k: table.numbers(h) for k, h in headers.items()})
    if (year := table.find(*YEAR_HEADERS)) and year in unused:
        rows["time"] = _times(table.numbers(year), rows["time"].to_numpy(), table)
        unused.remove(year)
    if unused:
        notes.append(f"Not used: column {listing(unused)}.")
    is_index = ~rows["series"].isin(TOTALS)
    totals = "Only catch and effort are totals: add up all the catch, and name it catch"
    has_duration = rows.get("duration", 0) > 0
    faults = {
        "the series has no name. Give it one": rows["series"] == "",
        "it has no time. Give it one, such as 1998.5": rows["time"].isna(),
        f"it would be taken as an index. {totals}": is_index & rows["series"].map(_is_no_index),
        f"an index is seen at an instant, so leave its duration blank. {totals}": (
            is_index & has_duration
        ),
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            row = rows.index[is_wrong][0]
            place = f"line {table.rows[row][0]}"
            if names[row]:
                place += f", series {names[row]!r}"
            raise InputError(f"{place}: {fault}.")
    return Timed(_with_exact_intervals(_with_one_spelling(rows, notes), notes))


def _times(years: Array, times: Array, table: Table) -> Array:
    """The time of each row, from a column of years and one of times or fractions of a year."""
    if not (np.abs(times) > 1).any():
        return years + np.nan_to_num(times)
    disagrees = np.abs(times - years - 0.5) > 1.5
    if disagrees.any():
        k = int(np.argmax(disagrees))
        raise InputError(
            f"line {table.rows[k][0]}: found the year {years[k]:g} and the time {times[k]:g}. Give "
            "the time as a year, such as 1998.5, or as a fraction of one, such as 0.5."
        )
    return np.where(np.isnan(times), years, times)


def _with_one_spelling(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Names that differ only in case or spacing are one series, unless they share a time."""
    keys = rows["series"].str.casefold().str.replace(r"[\s_.\-]+", "", regex=True)
    for _, alike in rows.groupby(keys, sort=False):
        spellings = alike["series"].value_counts(sort=False)
        if len(spellings) == 1:
            continue
        names = listing(map(repr, spellings.index))
        if alike["time"].duplicated().any():
            notes.append(f"{names} share times, and so are taken as different series.")
        else:
            rows = rows.assign(series=rows["series"].replace(spellings.index, spellings.idxmax()))
            notes.append(f"{names} are taken as one series. If they are two, rename one.")
    return rows


def _with_exact_intervals(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The rows with rounded times of catch and effort made exact months or weeks."""
    if "duration" not in rows:
        return rows
    totals = rows[rows["series"].isin(TOTALS)]
    exact = unrounded(totals["time"].to_numpy(), totals["duration"].fillna(1.0).to_numpy())
    if exact is None:
        return rows
    times, durations, parts = exact
    rows = rows.copy()
    rows.loc[totals.index, "time"], rows.loc[totals.index, "duration"] = times, durations
    notes.append(f"The catch's times are taken as rounded from whole steps of 1/{parts} year.")
    return rows


def _words(header: str) -> set[str]:
    return set(header_key(header).split("_"))


def _is_no_index(header: str) -> bool:
    """Whether a column is effort, a record of sampling, or a catch that is no catch rate."""
    if header_key(header) in _SAMPLING:
        return True
    words = _words(header)
    return bool(words & _NOT_INDICES) and not words & _RATES and "/" not in index_name(header)


def could_be_an_index(header: str) -> bool:
    """Whether a column is neither a catch, a record of sampling, nor the error of an index."""
    return not (_is_no_index(header) or _words(header) & {"cv", *_SPREADS})


def index_name(header: str) -> str:
    unit = header_unit(header)
    return header[: header.rindex(unit)].rstrip(" ([") if unit else header


def _check_indices(names: dict[str, str]) -> None:
    if not names:
        raise InputError(
            "there is no index of abundance beside year and catch. Add a column such as 'cpue' "
            "(catch divided by effort) or a survey's biomass."
        )
    for header in names:
        if _words(header) & _SPREADS:
            raise InputError(
                f"column {header!r} looks like a standard error or a limit, not an index. Give "
                "it as a CV headed NAME_cv, or remove it. If it is an index, rename it."
            )


def _cv_table(table: Table, spreads: list[str], names: dict[str, str]) -> YearTable | None:
    if not spreads:
        return None
    owners = {f"{header_key(header)}_cv": name for header, name in names.items()}
    owners |= {f"cv_{header_key(header)}": name for header, name in names.items()}
    if len(names) == 1:
        owners["cv"] = next(iter(names.values()))
    for header in spreads:
        if header_key(header) not in owners:
            raise InputError(f"column {header!r} matches no index. Head it NAME_cv, or remove it.")
    given = table.by_year(spreads)
    scale = np.array([0.01 if table.unit(header) == "%" else 1.0 for header in spreads])
    return YearTable(
        given.first_year, [owners[header_key(h)] for h in spreads], given.values * scale
    )
