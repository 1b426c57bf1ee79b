"""Slips of the hand: a year or a value in another unit than the rest of its table.

Real stocks have closures, freak surveys and huge year classes. So a value is doubted only where
it is far from both the same age in other years and the same fish a year apart, and far beyond
that table's usual scatter.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fishstate.data.fleets import Fleet, Survey, title
from fishstate.data.intervals import day_in_words
from fishstate.data.series import CatchSeries
from fishstate.data.stock import Stock
from fishstate.data.table import Array, YearTable, median_present
from fishstate.data.timed import TOTALS
from fishstate.errors import spans

_LEAST_FACTOR = 6.0
"""A slip is at least tenfold. This leaves room for the value's own error."""
_SCATTERS = 6.0
"""How many of the table's robust standard deviations a slip must lie out."""
_CLOSURE = 50.0
"""A catch may change by this factor for real, and stay there."""
_SMALL_CATCH = 0.15
"""A share of the usual catch. A catch that is under it, slip or not, is passed over."""
_SMALL_SHARE = 0.05
"""A value under this share of its year's sum moves nothing, and is often a single fish."""
_SUM_OF_PRODUCTS = 3.0
"""Numbers times weights are doubted if they depart from the reported total by this factor."""
_ALWAYS_TOO_HIGH = 40.0
"""A value this many times too high is doubted, however scattered its table is."""
_FEWEST_YEARS, _MOST_NAMED = 5, 3
_ADVICE = "Check it for a slip of the unit or of the decimal point."


class _Spell(NamedTuple):
    """Rows of a table that lie `shift` above the rest, in the log."""

    rows: range
    shift: float


def slips(data: Stock | CatchSeries) -> list[str]:
    """A warning for each likely slip, which names its table, its year and any age."""
    messages = _of_series(data) if isinstance(data, CatchSeries) else _of_stock(data)
    return [f"{message} {_ADVICE}" for message in messages]


def _of_series(data: CatchSeries) -> Iterator[str]:
    for name, parts in _parts_of(data).items():
        subject = f"The {name}" if name in TOTALS else f"The index {name}"
        by_years: dict[str, dict[float, float]] = defaultdict(dict)
        for start, values in parts.items():
            usual = float(values.median()) if name in TOTALS else None
            for years, shift in _odd_spells(values.to_frame(), usual).items():
                by_years[years][start] = shift
        for years, shifts in by_years.items():
            if len(shifts) > len(parts) / 2:
                yield _spell_in_words(subject, years, median(shifts.values()))
                continue
            for start, shift in shifts.items():
                yield _spell_in_words(f"{subject} from {day_in_words(start)}", years, shift)


def _parts_of(data: CatchSeries) -> dict[str, dict[float, "pd.Series[float]"]]:
    """Each series by year. A total that has the same parts each year is split by their starts."""
    if not data.timed:
        table = data.catch.frame().join(data.indices.frame())
        return {str(name): {0.0: table[name]} for name in table}
    parts = {}
    for name, rows in data.timed.frame().query("value > 0").groupby("series", sort=False):
        rates = rows["value"] / rows["duration"].where(rows["duration"] > 0, 1)
        starts = (rows["time"] - rows["year"]).round(3)
        if name not in TOTALS or starts.value_counts().median() < _FEWEST_YEARS:
            starts = pd.Series(0.0, starts.index)
        parts[str(name)] = {
            float(start): rates[starts == start].groupby(rows["year"]).mean()
            for start in starts.unique()
        }
    return parts


def _of_stock(stock: Stock) -> Iterator[str]:
    sources: list[Fleet | Survey] = [*stock.catch, *stock.summed_catch, *stock.surveys]
    caught = sum(fleet.at_age.frame().sum(axis=1).median() for fleet in stock.catch)
    landed = sum(fleet.annual.frame()["total"].fillna(0).median() for fleet in stock.catch)
    for source in sources:
        numbers, weight = (caught, landed) if isinstance(source, Fleet) else (None, None)
        if source.at_age is not None:
            yield from _odd_years(title(source), source.at_age.frame(), numbers)
            yield from _odd_values(title(source), source.at_age, are_numbers=True)
        totals = source.annual.frame()[["total"]]
        yield from _odd_years(f"{title(source)}, its total", totals, weight)
    biology = {"Stock weights": stock.stock_weights, "Natural mortality": stock.natural_mortality}
    for fleet in stock.catch:
        if fleet.weights is not None:
            yield from _sums_of_products(fleet, fleet.weights)
            if fleet.weights != stock.stock_weights:
                biology[f"{title(fleet)}, its weights"] = fleet.weights
    for subject, table in biology.items():
        yield from _odd_values(subject, table, are_numbers=False)


def _logs(values: Array) -> tuple[Array, Any]:
    """The logs of the rows that have any value above zero, and which rows those are."""
    has_value = (values > 0).any(axis=1)
    return np.log(np.where(values > 0, values, np.nan)[has_value]), has_value


def _scatter(values: Array) -> Any:
    """By column, a standard deviation that a few slips do not inflate."""
    return 1.48 * median_present(np.abs(values - median_present(values)))


def _earlier(table: Array, years: int, ages: int = 0) -> Array:
    """For each cell, the value so many years and ages before it, up to two either way."""
    rows, columns = table.shape
    padded = np.full((rows + 4, columns + 4), np.nan)
    padded[2:-2, 2:-2] = table
    return padded[2 - years : 2 - years + rows, 2 - ages : 2 - ages + columns]


def _odd_years(subject: str, table: pd.DataFrame, usual_catch: float | None) -> Iterator[str]:
    for years, shift in _odd_spells(table, usual_catch).items():
        yield _spell_in_words(subject, years, shift)


def _spell_in_words(subject: str, years: str, shift: float) -> str:
    return f"{subject}, {years}: {_in_words(shift)} the years beside."


def _odd_spells(table: pd.DataFrame, usual_catch: float | None) -> dict[str, float]:
    """The log of the factor by which each odd spell of years is out, by its years in words.

    A spell is odd if a jump at all ages parts it from the other years. For a table of catch,
    `usual_catch` is the median yearly catch of all the fleets.
    """
    shifts: dict[str, float] = {}
    logs, has_value = _logs(table.to_numpy(float))
    if len(logs) < _FEWEST_YEARS:
        return shifts
    years, steps = table.index[has_value], logs - _earlier(logs, 1, 1)
    at_age, along_cohorts = logs - _earlier(logs, 1), steps - median_present(steps)
    both = np.array([median_present(at_age, axis=1), median_present(along_cohorts, axis=1)])
    jumps = np.nan_to_num(median_present(both))
    scatters = np.full(len(jumps), _SCATTERS)
    # A high last year raises the advice, and no later one exposes it.
    if jumps[-1] > 2 * abs(jumps[-2]):
        scatters[-1] /= 2
    limit = np.maximum(np.log(_LEAST_FACTOR), scatters * _scatter(jumps))
    is_jump = (np.abs(jumps) > limit) & (np.fmin.reduce(both * np.sign(jumps)) > 0.6 * limit)
    for rows, shift in _spells(jumps, is_jump.tolist()):
        if usual_catch is not None:
            # Fisheries and fleets open and close, so years of other catch may well be real.
            is_plausible = len(rows) > 1 and abs(shift) < np.log(_CLOSURE)
            larger = table.loc[years[rows[0]]].sum() * max(1, np.exp(-shift))
            if is_plausible or larger < _SMALL_CATCH * usual_catch:
                continue
        shifts[spans(years[rows.start : rows.stop])] = shift
    return shifts


def _spells(jumps: Array, is_jump: list[bool]) -> list[_Spell]:
    """The runs of rows whose level is far from the level that most years have.

    The table is cut at each jump. A jump that is too small to count alone does count if a
    neighbouring one undoes it.
    """
    levels, level = np.zeros(len(jumps)), 0.0
    for row, jump in enumerate(jumps):
        is_undone = row + 1 < len(jumps) and is_jump[row + 1]
        is_undone = is_undone and abs(jump + jumps[row + 1]) < abs(jumps[row + 1]) / 2
        if abs(level + jump) < abs(level) / 2:
            level = 0.0
        elif is_jump[row]:
            level += jump
        elif is_undone and level == 0:
            level = (jump - jumps[row + 1]) / 2
        levels[row] = level
    distinct, counts = np.unique(levels, return_counts=True)
    shifts = levels - distinct[counts.argmax()]
    cuts = [0, *np.flatnonzero(np.diff(shifts)) + 1, len(shifts)]
    spells = [_Spell(range(start, end), shifts[start]) for start, end in pairwise(cuts)]
    return [spell for spell in spells if abs(spell.shift) > np.log(_LEAST_FACTOR)]


def _odd_values(subject: str, table: YearTable, *, are_numbers: bool) -> Iterator[str]:
    """Warnings of single values that stand out, once what their whole year shares is taken out."""
    logs, has_value = _logs(table.values)
    if len(logs) < _FEWEST_YEARS or logs.shape[1] < 3:
        return
    nearby = np.array([_earlier(logs, k) for k in (-2, -1, 1, 2)])
    comparisons = [logs - median_present(nearby)]
    if are_numbers:
        for k in (1, -1):
            step = logs - _earlier(logs, k, k)
            comparisons.append(step - median_present(step))
    departures = np.array(comparisons)
    departures -= median_present(departures, axis=2)[:, :, None]
    # A value stands out only as far as the comparison that is kindest to it.
    least = np.maximum(np.fmin.reduce(departures), 0) + np.minimum(np.fmax.reduce(departures), 0)
    odd = np.where((~np.isnan(departures)).sum(axis=0) >= (2 if are_numbers else 1), least, np.nan)
    limits = np.maximum(_SCATTERS * _scatter(departures[0]), np.log(_LEAST_FACTOR))
    is_odd = (np.abs(odd) > limits) | (odd > np.log(_ALWAYS_TOO_HIGH))
    if are_numbers:
        values = np.exp(logs)
        larger = np.fmax(values, values * np.exp(-odd))
        is_odd &= larger > _SMALL_SHARE * np.nansum(values, axis=1, keepdims=True)
    places = sorted(np.argwhere(is_odd).tolist(), key=lambda place: -abs(odd[*place]))
    for row, column in places[:_MOST_NAMED]:
        others = "that age in other years" + (", and its own cohort" if are_numbers else "")
        value, year = np.exp(logs[row, column]), table.years[has_value][row]
        yield (
            f"{subject}, {year}, age {table.columns[column]}: {value:.6g} is "
            f"{_in_words(odd[row, column])} what would fit {others}."
        )


def _sums_of_products(fleet: Fleet, weights: YearTable) -> Iterator[str]:
    """Warnings of years in which numbers times weights are far from the reported total."""
    products = np.nansum(fleet.at_age.values * weights.on(fleet.at_age.years), axis=1)
    reported = fleet.annual.on(fleet.at_age.years, ["total"])[:, 0]
    if not (is_known := (products > 0) & (reported > 0)).any():
        return
    years, shifts = fleet.at_age.years[is_known], np.log(products[is_known] / reported[is_known])
    usual = float(np.median(shifts))
    subject = f"{title(fleet)}: numbers times weights"
    if abs(usual) > np.log(_LEAST_FACTOR):
        yield f"{subject} are {_in_words(usual)} the reported total in most years."
    for sign in (1, -1):
        if (is_odd := sign * (shifts - usual) > np.log(_SUM_OF_PRODUCTS)).any():
            shift = float(np.median(shifts[is_odd])) - usual
            yield f"{subject} in {spans(years[is_odd])} are {_in_words(shift)} the reported total."


def _in_words(shift: float) -> str:
    """The factor exp(`shift`) in words, with the power of ten that it may stand for."""
    factor, power = np.exp(abs(shift)), 10 ** round(abs(shift) / np.log(10))
    likely = f" (a factor of {power:,}?)" if power > 1 else ""
    return f"{factor:,.0f} times{likely}" if shift > 0 else f"1/{factor:,.0f}{likely} of"
