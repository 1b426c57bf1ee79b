"""What runs in a user's model or data, but is more likely a slip than meant."""

import inspect
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches

import numpy as np
import pandas as pd

from fishstate.data.rows import YEAR
from fishstate.errors import InputError, listing, spans
from fishstate.modelling.distributions import Chain
from fishstate.modelling.writing import Model
from fishstate.models.custom.declarations import asked_for, axis_names, has_method
from fishstate.models.custom.density import Density
from fishstate.models.custom.layout import Layout
from fishstate.models.custom.reading import in_natural_order
from fishstate.models.custom.statements import Method, Statement

_FEW_REPEATED_YEARS = 0.1
"""Up to this share of years with several rows looks like a slip, and more like a design."""
_LIKE_FIRST = ("first", "initial", "init", "initialise", "first_year", "initial_state")


def require_totals_once(density: Density) -> None:
    """A yearly value that was merged onto a long table would be counted once for each row."""
    table = density.layout.table
    if table.row_years is None:
        return
    for statement in density.observed:
        if statement.law.is_joint:
            continue
        values = table[statement.name].values
        years = np.repeat(table.row_years, values.shape[1])
        by_year = pd.Series(values.ravel()).groupby(years).agg(["count", "min", "max"])
        several = by_year[by_year["count"] > 1]
        if several["min"].nunique() > 3 and (several["min"] == several["max"]).all():
            raise InputError(
                f"{statement.name} has one value in each {YEAR}, repeated up to "
                f"{several['count'].max()} times, and each would count as an observation. Keep it "
                "in one row of each year, and leave the others blank."
            )


def doubts(density: Density) -> Iterator[str]:
    """A warning for each likely slip in the years, the labels and the observations."""
    layout = density.layout
    yield from _of_years(layout)
    yield from _of_labels(layout)
    for statement in density.statements:
        if statement.method is Method.OBSERVE:
            yield from _of_observations(statement, layout)
        yield from _of_order(statement, layout)


def _of_years(layout: Layout) -> Iterator[str]:
    if not layout.states or (row_years := layout.table.row_years) is None:
        return
    years, counts = np.unique(row_years, return_counts=True)
    if 0 < np.mean(counts > 1) <= _FEW_REPEATED_YEARS:
        yield (
            f"Only {spans(years[counts > 1])} has more than one row, and each is fitted. If "
            "that is a slip, keep one row for each year."
        )
    if [*inspect.signature(layout.model.step).parameters] == ["now", "last"]:
        yield "step takes the earlier year first. Write def step(self, last, now)."
    if type(layout.model).first is Model.first:
        for name in sorted(set(dir(layout.model)) - {"first", *asked_for(layout.model)}):
            is_like = not name.startswith("_") and get_close_matches(name, _LIKE_FIRST, cutoff=0.8)
            if is_like and has_method(layout.model, name):
                yield (
                    f"The model has a method {name} but none named first, so the first year's "
                    "states have a flat prior. If it is meant for them, name it first."
                )


def _of_labels(layout: Layout) -> Iterator[str]:
    for name in filter(layout.is_column, axis_names(layout.model)):
        alike: dict[object, list[str]] = {}
        for label in layout.table[name].levels:
            alike.setdefault(_normalised(label), []).append(label)
        for labels in [spellings for spellings in alike.values() if len(spellings) > 1][:3]:
            yield (
                f"In {name}, {listing(map(repr, labels))} are taken as different levels. If they "
                "are one, write them alike."
            )


def _normalised(label: str) -> object:
    """A label with no regard to case, to spaces round it, or to how a number is written."""
    try:
        return str(Decimal(label).normalize())
    except InvalidOperation:
        return label.strip().casefold()


def _of_observations(statement: Statement, layout: Layout) -> Iterator[str]:
    values, plate = layout.table[statement.name].values, statement.scope.plate
    if statement.law.on_logs and (negative := np.flatnonzero((values < 0).any(axis=1))).size:
        yield (
            f"In {plate.in_words(negative)}, {statement.name} is under 0, which "
            f"{statement.law.name} cannot give, and is taken as missing. If it is a log already, "
            "use Normal."
        )
    is_blank = np.isnan(values[statement.rows]).any(axis=1)
    if statement.law.name.endswith("Multinomial") and is_blank.any():
        yield (
            f"In {plate.in_words(statement.rows[is_blank])}, some classes of {statement.name} are "
            "blank, and are taken as not sampled. If none were found, write 0."
        )


def _of_order(statement: Statement, layout: Layout) -> Iterator[str]:
    """Warn of an autoregression along labels that are words, and so in alphabetical order."""
    if not isinstance(getattr(statement.distribution, "correlation", None), Chain):
        return
    block = (layout.states | layout.effects).get(statement.name)
    if statement.observations:
        axes = statement.observations.axes
    elif block:
        axes = block.axes
    else:
        return
    if not axes or not (axis := axes[-1]) or len(axis.labels) < 3:
        return
    words = [x for x in axis.labels if isinstance(x, str) and not x.strip()[-1:].isdigit()]
    words = [x for x in words if not x[:1].isdigit()]
    if len(words) == len(axis.labels) and words == in_natural_order(words):
        yield (
            f"The autoregression of {statement.name} takes {axis.name} in the order of the "
            f"alphabet: {listing(words)}. For another, give numbers or a pandas Categorical."
        )
