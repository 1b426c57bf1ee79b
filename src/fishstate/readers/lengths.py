"""A table of lengths: long or wide, by category, as classes or as single fish."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from fishstate.data.labels import YEAR_HEADERS
from fishstate.data.lengths import Lengths
from fishstate.errors import InputError, listing, located, spans, unknown
from fishstate.readers.numbers import to_number
from fishstate.readers.tables import Table, TableSource, header_key, read_table
from fishstate.readers.text import decoding

_NAMES = (
    *("length", "lengths", "len", "lngt", "size", "tl", "fl", "cl", "ageorlength"),
    *(f"{a}{b}class" for a in ("length", "len", "lngt", "size") for b in ("", "_")),
    *(f"{a}{b}length" for a in ("mean", "mid", "total", "fork", "carapace") for b in ("", "_")),
)
_UNITS = ("mm", "cm")
LENGTH_HEADERS = (*_NAMES, *(f"{name}_{unit}" for name in _NAMES for unit in _UNITS))
_NUMBER_HEADERS = (
    *("number", "numbers", "n", "no", "num", "count", "counts", "frequency", "freq", "canum"),
    *("number_at_length", "numbers_at_length", "hlnoatlngt", "no_at_length"),
    *("numbercaught", "number_caught", "fish"),
)
_OF_A_FISH = re.compile(
    r"weight|wgt|wt|mass|age|sex|matur|^id$|_id$|month|quarter|day|haul|station|trip|depth|lat|lon"
)
"""Columns that are surely no count of fish."""
_FEW_GROUPS = 12
"""A column with no more values than this, such as the quarter, may divide classes into groups."""
_CLASS = re.compile(
    r"(?:l|len|length|x)?[\s._]*(\d+(?:[.,]\d+)?)\s*(?:[-–]\s*[\d.,]+|\+)?\s*(mm|cm)?",
    re.IGNORECASE,
)
_YEAR = re.compile(r"[xy]?([12]\d{3})(?:\.0)?", re.IGNORECASE)
_FEWEST_ACROSS = 5
_TOTALS = ("total", "sum", "all")


def read_lengths(
    source: TableSource, categories: Collection[str] = (), encoding: str | None = None
) -> Lengths:
    """The rows of each year and length are summed: all of them, or those of `categories`."""
    if isinstance(source, pd.DataFrame) and source.index.name is not None:
        source = source.reset_index()
    with decoding(encoding) as decoded:
        table = read_table(source, (*YEAR_HEADERS, *LENGTH_HEADERS))
    notes = [*decoded.notes, *table.notes]
    length, year = table.find(*LENGTH_HEADERS), table.find(*YEAR_HEADERS)
    with located(table.place):
        if length and year:
            rows, used = _long(table, year, length, notes)
        elif length:
            rows, used = _years_across(table, length, notes)
        else:
            rows, used = _lengths_across(table, table.require(*YEAR_HEADERS), notes)
        is_single = "number" not in rows
        rows = _chosen(
            rows.assign(number=1.0) if is_single else rows, table, used, categories, notes
        )
        _require_sound(rows, table)
        sums = rows[rows["number"] > 0].groupby(["year", "length"])["number"].sum().reset_index()
        name = Path(source).stem if isinstance(source, str | Path) else ""
        warnings = []
        if is_single and (unknown_columns := _possible_counts(table, used)):
            warnings.append(
                f"Each row is taken as one fish. If {listing(unknown_columns)} is a number of "
                "fish, head that column with number: every figure here is then wrong."
            )
        if empty := sorted({*rows["year"].astype(int)} - {*sums["year"].astype(int)}):
            warnings.append(f"The lengths have no fish in {spans(empty)}, which is left out.")
        labels = table.texts(length) if length else table.headers
        return Lengths(
            tuple(sums.itertuples(index=False, name=None)),
            name,
            _unit(table, length),
            are_single_fish=is_single,
            notes=tuple(notes),
            warnings=tuple(warnings),
            are_lower_bounds=any(re.search(r"\d\s*[-–]\s*\d", label) for label in labels),
        )


def is_of_lengths(source: TableSource, encoding: str | None) -> bool:
    """Whether a table has lengths, and no catch."""
    try:
        with decoding(encoding):
            table = read_table(source, (*YEAR_HEADERS, *LENGTH_HEADERS))
        if table.find("catch", "series") or table.find("landings"):
            return False
        classes = [header for header in table.headers if _lower_bound(header) is not None]
        return bool(table.find(*LENGTH_HEADERS)) or len(classes) >= _FEWEST_ACROSS
    except InputError:  # the reader of a series will say why
        return False


def _long(table: Table, year: str, length: str, notes: list[str]) -> tuple[pd.DataFrame, list[str]]:
    rows = pd.DataFrame({"year": table.numbers(year), "length": _lengths(table, length, notes)})
    if number := table.find(*_NUMBER_HEADERS[:-1]):
        return rows.assign(number=table.numbers(number)), [year, length, number]
    others = _possible_counts(table, [year, length])
    groups = {
        header: table.texts(header)
        for header in table.headers
        if table.is_text(header) or (header not in others and _has_few_values(table, header))
    }
    if others and not pd.concat([rows, pd.DataFrame(groups)], axis=1).duplicated().any():
        raise InputError(
            "no length is repeated in a year and category, so the rows seem to be classes. Head "
            f"the column of their numbers with number. The others are {listing(others)}."
        )
    notes.append("There is no column number, so each row is taken as one fish.")
    return rows, [year, length]


def _possible_counts(table: Table, used: Collection[str]) -> list[str]:
    """The columns of numbers whose headers do not say what they hold."""
    return [
        header
        for header in table.headers
        if header not in used
        and not table.is_text(header)
        and any(table.texts(header))
        and not _OF_A_FISH.search(header_key(header))
    ]


def _has_few_values(table: Table, header: str) -> bool:
    return len(set(table.texts(header))) <= _FEW_GROUPS


def _years_across(table: Table, length: str, notes: list[str]) -> tuple[pd.DataFrame, list[str]]:
    years = {h: int(match[1]) for h in table.headers if (match := _YEAR.fullmatch(h))}
    if not years:
        raise InputError("there are no years. Add a column year, or head a column with each year.")
    lengths = _lengths(table, length, notes)
    parts = [
        pd.DataFrame({"year": y, "length": lengths, "number": table.numbers(h)})
        for h, y in years.items()
    ]
    return pd.concat(parts), [length, *years]


def _lengths_across(table: Table, year: str, notes: list[str]) -> tuple[pd.DataFrame, list[str]]:
    classes = {h: x for h in table.headers if (x := _lower_bound(h)) is not None}
    if len(classes) < _FEWEST_ACROSS:
        raise InputError(
            f"there are no lengths among {listing(table.headers)}. Add a column length, or head a "
            "column with each length."
        )
    years = table.numbers(year)
    parts = [
        pd.DataFrame({"year": years, "length": x, "number": table.numbers(h)})
        for h, x in classes.items()
    ]
    return pd.concat(parts), [year, *classes]


def _lower_bound(text: str) -> float | None:
    match = _CLASS.fullmatch(text.strip())
    return to_number(match[1].replace(",", ".")) if match else None


def _lengths(table: Table, header: str, notes: list[str]) -> np.ndarray:
    """Numbers, or classes such as 20-24 and 50+. A row of totals gets −∞, and is left out."""
    texts = table.texts(header)
    is_total = np.array([text.lower() in _TOTALS for text in texts])
    bounds = [_lower_bound(text) for text in texts]
    has_classes = any(re.search(r"\d\s*[-–+]", text) for text in texts)
    if not (has_classes or is_total.any()) or None in np.array(bounds, object)[~is_total]:
        return table.numbers(header)
    if has_classes:
        notes.append("Each class of lengths is taken at its lower bound.")
    return np.where(is_total, -np.inf, np.array(bounds, float))


def _chosen(
    rows: pd.DataFrame, table: Table, used: list[str], categories: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """The rows of these categories, less any totals. Their index is their place in the table."""
    words = pd.DataFrame(
        {h: table.texts(h) for h in table.headers if h not in used}, range(len(table.rows))
    )
    known = sorted({x for name in words if table.is_text(str(name)) for x in words[name] if x})
    for name in categories:
        if name not in known:
            raise InputError(f"setting categories: {unknown('category', name, known)}")
    is_kept = pd.Series(True, words.index)
    for header in words:
        cells = words[header]
        if cells.isin(categories).any():
            is_kept &= cells.isin(categories)
        elif (is_total := cells.str.lower().isin(_TOTALS)).any() and not is_total.all():
            is_kept &= ~is_total
            notes.append(
                f"Rows whose {header} is {cells[is_total].iloc[0]} are left out, as sums of the "
                "others."
            )
    for header in words:
        if len(kinds := words[header][is_kept].unique()) > 1 and table.is_text(str(header)):
            notes.append(f"Summed over {header}: {listing(kinds)}. To choose, set categories.")
    if unused := [h for h in words if not table.is_text(str(h))]:
        notes.append(f"Not used: column {listing(unused)}.")
    rows = rows[is_kept[rows.index].to_numpy() & (rows["length"] != -np.inf)]
    if (is_blank := rows["length"].isna() & (rows["number"] > 0)).any():
        notes.append(f"Rows with no length are left out: {is_blank.sum()}.")
    return rows.dropna(subset=["length", "number"])


def _require_sound(rows: pd.DataFrame, table: Table) -> None:
    faults = {
        "every row needs a whole year, such as 1998": ~(rows["year"] % 1 == 0),
        "a length cannot be negative": rows["length"] < 0,
        "a number cannot be negative. Leave it blank if it is missing": rows["number"] < 0,
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            raise InputError(f"line {table.rows[rows.index[is_wrong][0]][0]}: {fault}.")


def _unit(table: Table, length: str | None) -> str:
    texts = [header_key(length), table.unit(length) or ""] if length else table.headers
    return next((unit for unit in _UNITS if any(x.lower().endswith(unit) for x in texts)), "")
