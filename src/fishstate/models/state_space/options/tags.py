"""Recaptures of tagged fish, as observations of the size of a year class."""

import numpy as np

from fishstate.data.stock import Stock
from fishstate.data.tags import TAGS, Tags
from fishstate.errors import InputError, spans
from fishstate.inference.symbolic import Value, exp
from fishstate.modelling.counts import NegativeBinomial
from fishstate.modelling.dynamics import Step, Varying
from fishstate.models.state_space.inputs import Inputs

_MOST_COLUMNS = 2000


def recaptures_law(now: Step, age_rows: list[int]) -> NegativeBinomial:
    """The recaptures of each record of this year's releases are negative binomial, with

        mean = s × released × scanned / (1000 N)        variance = mean / φ

    N is the year class at the start of the year of release, in thousands; `age_rows` has its row
    for each record. Each type of tag has its own survival s and dispersion φ.
    """
    mean = now.tag_survival * now.tag_effort * exp(-now.log_numbers[age_rows])
    return NegativeBinomial(mean, now.tag_dispersion)


def add_tags(inputs: Inputs, tags: Tags) -> list[int]:
    """Lay the records out by year of release, and return the row of the age in each column."""
    places, ages = tag_places(tags, inputs.stock)

    def by_year(values: Value, where_empty: float) -> Value:
        table = np.full((len(inputs.stock.years), len(ages)), where_empty)
        table[places] = values
        return table

    inputs.add_series(TAGS, by_year(tags.column("recaptured"), np.nan), ages, by_entry=True)
    # A cell with no record is not fitted, but it still needs a mean above 0.
    effort = tags.column("released") * tags.column("scanned") / 1000
    inputs.data["tag_effort"] = by_year(effort, 1e6)
    types, type_of_record, counts = np.unique(
        tags.column("type"), return_inverse=True, return_counts=True
    )
    for kind in ("tag_survival", "tag_dispersion"):
        parameters = [
            inputs.sharing.one(kind, count, f"{tag_type:g}")
            for tag_type, count in zip(types, counts, strict=True)
        ]
        inputs.data[kind] = Varying(parameters, by_year(type_of_record, -1))
    return [inputs.ages.index(age) for age in ages]


def tag_places(tags: Tags, stock: Stock) -> tuple[tuple[Value, Value], list[int]]:
    """The row and column of each record in a table by year of release, and each column's age.

    An age has as many columns as the most records that it has in any one year.
    """
    table = tags.frame()
    table["age"] = np.minimum(table["release_year"] - table["year_class"], stock.ages[-1])
    order = table.groupby(["release_year", "age"]).cumcount()
    widths = order.groupby(table["age"]).max() + 1
    if widths.sum() > _MOST_COLUMNS:
        raise InputError(
            f"the tags of ages {spans(widths.index)} have over {_MOST_COLUMNS:,} rows in a year of "
            "release. Add up those that differ only in their numbers."
        )
    columns = (widths.cumsum() - widths)[table["age"]].to_numpy() + order.to_numpy()
    rows = table["release_year"].to_numpy() - stock.years[0]
    return (rows, columns), np.repeat(widths.index, widths.to_numpy()).tolist()
