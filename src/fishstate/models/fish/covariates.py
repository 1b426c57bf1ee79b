"""Environmental covariates, which add to recruitment or to what a fleet sees."""

import numpy as np

from fishstate.data.table import Array
from fishstate.errors import InputError, located, spans
from fishstate.inference.symbolic import Index
from fishstate.readers.tables import read_table
from fishstate.settings import InlineTable


def inline_covariates(source: str | InlineTable | None) -> InlineTable | None:
    """The setting with its table read in, so that a saved run needs no other file."""
    if source is None:
        return None
    with located("setting covariates"):
        table = read_table(source).by_year()
    rows = np.column_stack([table.years, table.values]).tolist()
    cells = tuple(tuple(None if np.isnan(x) else x for x in row) for row in rows)
    return InlineTable(("year", *map(str, table.columns)), cells)


def centred_covariates(source: str | InlineTable | None, years: Index) -> dict[str, Array]:
    """Each covariate in these years, less its mean over the whole table. NaN is missing."""
    if source is None:
        return {}
    with located("setting covariates"):
        table, centred = read_table(source).by_year(), {}
        for name, values in zip(table.columns, table.on(years).T, strict=True):
            if len(set(values[np.isfinite(values)])) < 2:
                raise InputError(f"{name} does not vary in {spans(years)}. Remove it.")
            centred[str(name)] = values - np.nanmean(table.column(name))
    return centred
