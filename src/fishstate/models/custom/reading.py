"""The data of a user's model, from a DataFrame, a file, or a dictionary of tables."""

import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fishstate import limits
from fishstate.data.labels import YEAR_HEADERS, parse_age
from fishstate.data.rows import YEAR, RowTable, Variable
from fishstate.errors import InputError, listing, located, spans
from fishstate.modelling.writing import Model, State
from fishstate.models.custom.declarations import axis_names, declared, listed_axes
from fishstate.readers.numbers import is_missing
from fishstate.readers.tables import ANY_HEADER, read_table

Parts = dict[str, "pd.Series[Any] | pd.DataFrame"]
"""By name, a column or a table, all with the same rows."""


def read_rows(data: Any, model: Model) -> tuple[RowTable, list[str]]:
    """The table, and any notes on reading it. A model with states gets its years in order."""
    groups, notes = axis_names(model), list[str]()
    has_states = bool(declared(model, State))
    if isinstance(data, Mapping):
        parts = _of_tables(data, groups, notes)
    else:
        parts = _of_frame(_as_frame(data, groups, notes))
    parts = _with_index(parts, is_time=has_states or YEAR in groups)
    variables = [
        _table(name, part, model, parts)
        if isinstance(part, pd.DataFrame)
        else _column(name, part, is_group=name in groups)
        for name, part in parts.items()
    ]
    count = len(variables[0].values)
    table = RowTable(_on_common_axes(variables, model), tuple(range(1, count + 1)))
    if has_states:
        _require_years(table)
    table = _pivoted(table, model)
    return _with_every_year(table) if has_states else table, notes


def _as_frame(data: Any, groups: Collection[str], notes: list[str]) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame | pd.Series):
        return pd.DataFrame(data)
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            f"found {type(data).__name__}, but the data must be a DataFrame, the path of a table, "
            "or a dictionary of those."
        )
    try:
        table = read_table(data)
    except InputError as error:
        if "found no header row" not in str(error):
            raise
        table = read_table(data, ANY_HEADER)
    notes += table.notes
    columns: dict[str, Any] = {}
    for header in table.headers:
        name = YEAR if header == table.find(*YEAR_HEADERS) else header
        texts = pd.Series([None if is_missing(x) else x for x in table.texts(header)], dtype=object)
        try:
            columns[name] = table.numbers(header)
        except InputError:
            is_meant_as_numbers = _is_mostly_numbers(texts.str.replace(",", "."))
            if is_meant_as_numbers and name not in groups and name in (*table.value_headers, YEAR):
                raise
            columns[name] = _as_words(texts)
        else:
            if (
                name in groups
                and name != YEAR
                and texts.nunique() > pd.Series(columns[name]).nunique()
            ):
                columns[name] = _as_words(texts)  # as numbers, 1.1 and 1.10 would be one level
    return pd.DataFrame(columns)


def in_natural_order(words: Collection[str]) -> list[str]:
    """By the alphabet, but with any numbers by their size: 5-15 comes before 15-25."""

    def parts(word: str) -> list[Any]:
        pieces = re.split(r"(\d+(?:\.\d+)?)", word)
        return [float(piece) if k % 2 else piece for k, piece in enumerate(pieces)]

    return sorted(sorted(words), key=parts)


def _as_words(column: "pd.Series[Any]") -> Any:
    words = column.astype(object).map(str, na_action="ignore")
    return pd.Categorical(words, in_natural_order(set(words.dropna())))


def _is_mostly_numbers(column: "pd.Series[Any]") -> bool:
    return bool(pd.to_numeric(column, errors="coerce").count() > column.count() / 2)


def _of_frame(frame: pd.DataFrame) -> Parts:
    """Each column of a DataFrame. Those with two levels of headers make up tables."""
    if repeated := [*frame.columns[frame.columns.duplicated()]]:
        raise InputError(f"column {listing(repeated)} appears more than once. Keep one.")
    if frame.empty:
        raise InputError("the table is empty.")
    return {str(name): frame[name] for name in frame.columns.get_level_values(0).unique()}


def _of_tables(tables: Mapping[Any, Any], groups: Collection[str], notes: list[str]) -> Parts:
    """Each table or column by its name, on the rows that any of them has."""
    parts: Parts = {}
    for name, given in tables.items():
        with located(name):
            if isinstance(given, list | np.ndarray):
                given = pd.Series(given) if np.ndim(given) == 1 else pd.DataFrame(given)
            part = given if isinstance(given, pd.Series) else _as_frame(given, groups, notes)
            if isinstance(part, pd.DataFrame):
                if years := _year_headers(part):
                    part = part.set_index(years[0]).rename_axis(index=YEAR)
                if part.shape[1] == 1 and not str(part.columns[0]).isdigit():
                    part = part.iloc[:, 0]
            if part.index.has_duplicates:
                raise InputError(
                    f"the row {part.index[part.index.duplicated()][0]} is repeated. Give a table "
                    "with one row for each year, and a column for each age or other label."
                )
        parts[str(name)] = part
    if not parts:
        raise InputError("the dictionary of tables is empty.")
    first, *others = parts
    index = parts[first].index
    for name in others:
        if index.intersection(parts[name].index).empty:
            raise InputError(
                f"{first} and {name} have no row in common. Index both by year. What is the same "
                "in all years, such as weight at age, can be a NumPy array outside the data."
            )
        index = index.union(parts[name].index)
    index = index.rename(next((x.index.name for x in parts.values() if x.index.name), None))
    return {name: part.reindex(index) for name, part in parts.items()}


def _year_headers(names: Any) -> list[Any]:
    return [name for name in names if str(name).strip().lower() in YEAR_HEADERS]


def _with_index(parts: Parts, *, is_time: bool) -> Parts:
    """The `parts`, with each named level of their index as a further column.

    If `is_time` and there is no column of years, the index gives the years.
    """
    index = next(iter(parts.values())).index
    named = {
        str(name): index.get_level_values(k)
        for k, name in enumerate(index.names)
        if name is not None
    }
    parts = {name: pd.Series(level, index) for name, level in named.items()} | parts
    if (headers := _year_headers(parts)) and YEAR not in parts:
        return {YEAR if name == headers[0] else name: part for name, part in parts.items()}
    if is_time and not headers and index.nlevels == 1:
        return {YEAR: pd.Series(index, index)} | parts
    return parts


def _column(name: str, column: "pd.Series[Any]", *, is_group: bool) -> Variable:
    """A column as numbers or text. One of mostly numbers may hold text only if it names groups."""
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    is_merged = is_group and name != YEAR and _would_merge(column)
    if is_category and not is_merged and pd.api.types.is_numeric_dtype(column.cat.categories):
        column = column.astype(float)
    if pd.api.types.is_numeric_dtype(column) and not is_merged:
        return Variable(name, column.to_numpy(float, na_value=np.nan))
    if (
        not (is_category or is_merged)
        and column.dtype.kind not in ("M", "m")  # dates and durations
        and _is_mostly_numbers(column)
    ):
        numbers = pd.to_numeric(column, errors="coerce")
        texts = column[numbers.isna()].dropna()
        if texts.empty:
            return Variable(name, numbers.to_numpy(float, na_value=np.nan))
        if not is_group:
            raise InputError(
                f"column {name!r}, row {texts.index[0]}: {texts.iloc[0]!r} is not a number. "
                "Correct it."
            )
    words = pd.Categorical(column) if is_category else _as_words(column)
    codes = np.where(words.codes < 0, np.nan, words.codes)
    return Variable(name, codes, tuple(map(str, words.categories)))


def _would_merge(column: "pd.Series[Any]") -> bool:
    """Whether labels that differ are one number, as 1.1 and 1.10 are, or tags of 18 digits."""
    numbers = pd.to_numeric(pd.Series(column.dropna().astype(object).unique()), errors="coerce")
    return bool(numbers.dropna().astype(float).duplicated().any())


def _table(name: str, table: pd.DataFrame, model: Model, parts: Parts) -> Variable:
    """A table of numbers, along the axis that its columns name or match."""
    columns = [_column(f"{name}, {label}", table[label], is_group=False) for label in table]
    for column in columns:
        if column.levels:
            raise InputError(
                f"column {column.name!r} is text. A table holds only numbers: remove it."
            )
    listed = listed_axes(model)
    open_axes = [axis for axis in axis_names(model) if axis not in parts and axis not in listed]
    headers = list(table.columns)
    matching = [axis for axis in listed if set(_labels(headers, axis)) <= set(listed[axis])]
    if table.columns.name is not None:
        axis = str(table.columns.name)
    elif matching:
        axis = matching[0]
    else:
        axis = open_axes[0] if len(open_axes) == 1 else name
    labels = _labels(headers, axis)
    if len(set(labels)) < len(labels):
        raise InputError(f"{name}: two of the columns {listing(headers)} mean the same. Keep one.")
    return Variable(name, np.hstack([column.values for column in columns]), (), axis, labels)


def _labels(headers: list[Any], axis: str) -> tuple[Any, ...]:
    """A table's headers as labels: numbers if all are, as ``Age 3`` and ``10+`` are for ages."""
    ages = [parse_age(header) for header in headers]
    if "age" in axis.lower() and None not in ages:
        return tuple(ages)
    with suppress(ValueError, TypeError):
        numbers = [float(header) for header in headers]
        return tuple(int(x) if x.is_integer() else x for x in numbers)
    return tuple(map(str, headers))


def labels_along(axis: str, variables: Collection[Variable], model: Model) -> tuple[Any, ...]:
    """The labels of an axis, as the class lists them.

    If it does not, they are those of all the tables along that axis, sorted if they are numbers.
    """
    if axis in listed_axes(model):
        return tuple(np.asarray(list(listed_axes(model)[axis])).tolist())
    labels = [
        *dict.fromkeys(
            x for variable in variables if variable.axis == axis for x in variable.labels
        )
    ]
    return tuple(labels if any(isinstance(x, str) for x in labels) else sorted(labels))


def _on_common_axes(variables: list[Variable], model: Model) -> tuple[Variable, ...]:
    """Tables that share an axis get their columns in the same order."""
    aligned = []
    for variable in variables:
        labels = labels_along(variable.axis, variables, model) if variable.labels else ()
        if unlisted := [label for label in variable.labels if label not in labels]:
            raise InputError(
                f"{variable.name} has the {variable.axis} {listing(unlisted)}, which axes does "
                "not list. Add it there, or remove that column."
            )
        others = [
            x for x in variables if x.labels and x.axis == variable.axis and x is not variable
        ]
        is_apart = others and not any(set(variable.labels) & set(x.labels) for x in others)
        if is_apart and variable.axis not in listed_axes(model):
            raise InputError(
                f"the columns of {variable.name} and of {others[0].name} have no label in common, "
                f"but both are taken as {variable.axis}. Name each table's axis, as in "
                f'table.columns.name = "length", or list the labels of {variable.axis} in axes.'
            )
        ordered = tuple(label for label in labels if label in variable.labels)
        places = [variable.labels.index(label) for label in ordered] or [0]
        aligned.append(replace(variable, values=variable.values[:, places], labels=ordered))
    return tuple(aligned)


def _require_years(table: RowTable) -> None:
    if table.row_years is not None:
        return
    if YEAR not in table.columns or table[YEAR].levels:
        raise InputError("a model with states needs a column year, or years as the table's index.")
    years = table[YEAR].values[:, 0]
    if (wrong := np.flatnonzero(~(years % 1 == 0))).size:
        raise InputError(
            f"row {spans(wrong + 1)}: every year must be a whole number, such as 1998."
        )
    first, last = int(years.min()), int(years.max())
    limits.require_within(last - first + 1, limits.YEARS, f"years ({first} to {last})")


def _pivoted(table: RowTable, model: Model) -> RowTable:
    """A long table, with a row for each year and age, as tables of years by ages.

    That is done for a column that the states are by, or that ``axes`` lists, if the model is by no
    other column.
    """
    wanted = [*axis_names(model, State), *listed_axes(model)]
    groups = {name for name in (*axis_names(model), *wanted) if name in table.columns} - {YEAR}
    years = table.row_years
    if years is None or len(groups) != 1 or (axis := groups.pop()) not in wanted:
        return table
    if any(variable.labels for variable in table.variables):
        return table
    keys = pd.MultiIndex.from_arrays([years, table[axis].shown(table[axis].values[:, 0])])
    if keys.has_duplicates or np.isnan(table[axis].values).any():
        return table
    variables = [Variable(YEAR, np.unique(years).astype(float))]
    for variable in table.variables:
        if variable.name not in (YEAR, axis) and not variable.levels:
            wide = pd.Series(variable.values[:, 0], keys).unstack()
            if table[axis].levels:
                wide = wide[_order_of_words(table[axis], years)]
            if wide.notna().any(axis=None):  # a survey may lack the oldest ages
                wide = wide.dropna(axis=1, how="all")
            variables.append(
                Variable(variable.name, wide.to_numpy(), (), axis, tuple(wide.columns.tolist()))
            )
    count = len(variables[0].values)
    return RowTable(_on_common_axes(variables, model), tuple(range(1, count + 1)))


def _order_of_words(column: Variable, years: Any) -> list[str]:
    """The order of a column's text labels.

    It is that of a Categorical, or else that of the rows, if that is the same in every year.
    """
    codes, in_rows = pd.factorize(column.shown(column.values[:, 0]))
    is_steady = pd.Series(codes).groupby(years).is_monotonic_increasing.all()
    has_numbers = all(re.search(r"\d", word) for word in column.levels)
    if is_steady and not has_numbers and [*column.levels] == in_natural_order(column.levels):
        return list(in_rows)
    return [word for word in column.levels if word in in_rows]


def _with_every_year(table: RowTable) -> RowTable:
    """If no year is repeated, the years in order, with a blank row for any that has none."""
    years = table.row_years
    assert years is not None
    if len(set(years)) < len(years):
        return table
    variables = []
    for variable in table.variables:
        values = np.full((len(table.years), variable.values.shape[1]), np.nan)
        values[years - years.min()] = variable.values
        if variable.name == YEAR:
            values[:, 0] = table.years
        variables.append(replace(variable, values=values))
    return RowTable(tuple(variables), tuple(range(1, len(table.years) + 1)))
